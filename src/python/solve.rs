use std::sync::{Mutex, PoisonError};

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::prelude::*;

use super::arguments::{Flat, Model, Spec};
use super::runtime::Runtime;
use crate::backup::{self, Backup, Exhaustive, Given, Stage, cell};
use crate::dynamics::{Dynamics, Interval};
use crate::error::Result;
use crate::grid::Grid;
use crate::iteration::end_components::EndComponents;
use crate::iteration::{self, Settings, Solution};
use crate::labels::Labels;
use crate::matrix::Matrix;
use crate::monitor::Monitor;
use crate::noise::Noise;
use crate::policy::Policy;
use crate::product::Product;
use crate::side::Side;

struct Answer {
    solution: Solution,
    locations: Vec<usize>,
    first: Vec<f64>,
    multiply_adds: f64,
    defined: bool,
}

impl Answer {
    fn find(
        product: Product,
        mut backup: Box<dyn Backup>,
        settings: Settings,
        ends: Option<EndComponents>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let solution = iteration::solve(&product, backup.as_mut(), settings, ends.as_ref(), monitor)?;
        let multiply_adds = backup.multiply_adds() * solution.backups as f64;
        drop(backup);
        let first = iteration::initial_values(&product, &solution.values);
        Ok(Self { solution, locations: product.locations, first, multiply_adds, defined: true })
    }

    fn into_dict(self, py: Python) -> PyResult<Bound<PyDict>> {
        let (dict, solution) = (PyDict::new(py), self.solution);
        dict.set_item("values", solution.values.into_pyarray(py))?;
        match solution.policy {
            Policy::Narrow(actions) => dict.set_item("policy", actions.into_pyarray(py))?,
            Policy::Wide(actions) => dict.set_item("policy", actions.into_pyarray(py))?,
        }
        dict.set_item("first", self.first.into_pyarray(py))?;
        dict.set_item("locations", self.locations)?;
        dict.set_item("status", solution.status as u8)?;
        dict.set_item("backups", solution.backups)?;
        dict.set_item("work", solution.work)?;
        dict.set_item("multiply_adds", self.multiply_adds)?;
        dict.set_item("defined", self.defined)?;
        Ok(dict)
    }
}

fn backup_of(model: Model, side: Side, given: Option<Given>, monitor: &Monitor) -> Result<Box<dyn Backup>> {
    match model {
        Model::Finite { model, .. } => Ok(Box::new(Exhaustive::new(model, side, given))),
        Model::Grid { model, scatter, .. } => backup::for_abstraction(model, &scatter, side, given, monitor),
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct ModelRequest {
    model: Model,
    side: Side,
    epsilon: f64,
    given: Option<Given>,
    blocked: Option<Flat<bool>>,
}

/// The paper's robust or optimistic operator.
#[pyfunction]
pub fn solve_model(
    py: Python<'_>,
    runtime: Runtime,
    spec: Spec,
    request: ModelRequest,
    settings: Settings,
) -> PyResult<Bound<'_, PyDict>> {
    let ModelRequest { model, side, epsilon, given, blocked } = request;
    let answer = runtime.run(py, |monitor| {
        let mut labels = match &model {
            Model::Finite { outputs, .. } => Labels::of_points(&spec.regions, outputs, epsilon, monitor)?,
            Model::Grid { model, output, .. } => {
                Labels::of_centres(&spec.regions, &model.grid, output, epsilon, monitor)?
            }
        };
        if let Some(Flat(blocked)) = blocked {
            labels = labels.block(&blocked);
        }
        let product = Product::new(&spec.automaton.get().0, &labels, side, false, monitor)?;
        let ends = match (&model, side, settings.horizon, settings.delta) {
            (Model::Finite { model, .. }, Side::Upper, None, 0.0) => {
                Some(EndComponents::new(&product, model, given.as_ref(), monitor)?)
            }
            _ => None,
        };
        Answer::find(product, backup_of(model, side, given, monitor)?, settings, ends, monitor)
    })?;
    answer.into_dict(py)
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct CellRequest {
    dynamics: Dynamics,
    noise: Noise,
    density: Vec<bool>,
    output: Matrix,
    grid: Grid,
    /// Whether leaving the grid is leaving the states.
    closed: bool,
    side: Side,
    moves: Vec<Vec<[f64; 2]>>,
    fineness: usize,
}

/// One bound of the cell method.
#[pyfunction]
pub fn solve_cells(
    py: Python<'_>,
    runtime: Runtime,
    spec: Spec,
    request: CellRequest,
    settings: Settings,
) -> PyResult<Bound<'_, PyDict>> {
    let CellRequest { ref dynamics, ref noise, ref grid, side, closed, fineness, .. } = request;
    let ranges = |ends: &Vec<[f64; 2]>| ends.iter().map(|&[low, high]| Interval::new(low, high)).collect();
    let moves: Vec<_> = request.moves.iter().map(ranges).collect();
    let outside = if closed { side.flip(0.0) } else { 0.0 };
    let answer = runtime.run(py, |monitor| {
        let labels = Labels::of_cells(&spec.regions, grid, &request.output, &request.density, monitor)?;
        let product = Product::new(&spec.automaton.get().0, &labels, side, closed, monitor)?;
        let problem = cell::Problem { dynamics, noise, grid, side, moves: &moves, outside, fineness };
        let (backup, defined) = cell::backup(&problem, monitor)?;
        Ok(Answer { defined, ..Answer::find(product, backup, settings, None, monitor)? })
    })?;
    answer.into_dict(py)
}

/// A model under a given policy.
#[pyclass(frozen, module = "surefoot._core")]
pub struct Chain {
    backup: Mutex<Box<dyn Backup>>,
    locations: usize,
}

#[pymethods]
impl Chain {
    #[new]
    fn new(py: Python, runtime: Runtime, model: Model, given: Given) -> PyResult<Self> {
        let locations = given.locations;
        let backup = runtime.run(py, |monitor| backup_of(model, Side::Lower, Some(given), monitor))?;
        Ok(Self { backup: Mutex::new(backup), locations })
    }

    /// The expectation of each location's row of `next`, under that location's policy.
    fn expect<'py>(
        &self,
        py: Python<'py>,
        runtime: Runtime,
        time: usize,
        next: Flat<f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (mut out, cells) = (vec![0.0; next.0.len()], next.0.len() / self.locations);
        runtime.run(py, |monitor| {
            let mut backup = self.backup.lock().unwrap_or_else(PoisonError::into_inner);
            let mut rows = next.0.chunks(cells).zip(out.chunks_mut(cells)).enumerate();
            rows.try_for_each(|(location, (next, out))| {
                backup.apply(Stage { time, location }, next, out, monitor)
            })
        })?;
        Ok(out.into_pyarray(py))
    }
}

/// Has each thread do about `count` multiply-adds in registers, for the benchmarks.
#[pyfunction]
pub fn spin(py: Python, runtime: Runtime, count: usize) -> PyResult<f64> {
    let one = |_| pulp::Arch::new().dispatch(crate::kernel::Spin(count));
    runtime.run(py, |_| Ok((0..rayon::current_num_threads()).into_par_iter().map(one).sum()))
}
