//! Controllers, simulations, and `f` at given points.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::arguments::{Flat, Spec, item, matrix};
use super::runtime::Runtime;
use super::tubes::claims;
use crate::controller::simulation::Experiment;
use crate::controller::world::{Adversary, World};
use crate::controller::{self, Law, Memory, Part, STATUSES, Step};
use crate::dynamics::Dynamics;
use crate::formula::Letter;
use crate::tube::Tracker;
use crate::tube::proof::{cube, outlines};

type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// A controller's memory as plain values: status, time, location, place, last step, the position
/// in its random stream, the number of its strategy, and the rest.
type Plain = (usize, usize, usize, usize, Option<(usize, Vec<f64>, Vec<f64>)>, u128, usize, Vec<f64>);

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Runs {
    world: World,
    adversary: Adversary,
    #[pyo3(default)]
    more: Vec<f64>,
    start: Vec<f64>,
    #[pyo3(default)]
    entry: usize,
    seed: u64,
    steps: usize,
}

#[pyclass(frozen, module = "surefoot._core")]
pub struct Strategy(Arc<controller::Strategy>);

fn part(parts: Bound<PyAny>) -> PyResult<Part> {
    let options =
        item::<Vec<Py<Strategy>>>(&parts, "options")?.iter().map(|option| option.get().0.clone()).collect();
    Ok(Part { states: item(&parts, "states")?, inputs: item(&parts, "inputs")?, options })
}

impl Strategy {
    fn experiment<'a>(&'a self, runs: &'a Runs) -> Experiment<'a> {
        Experiment {
            strategy: &self.0,
            world: &runs.world,
            adversary: &runs.adversary,
            more: &runs.more,
            start: &runs.start,
            entry: runs.entry,
            seed: runs.seed,
            steps: runs.steps,
        }
    }
}

#[pymethods]
impl Strategy {
    #[new]
    fn new(spec: Spec, parts: &Bound<PyAny>) -> PyResult<Self> {
        let task = spec.task(parts)?;
        let law = if parts.contains("grid")? {
            Law::Table(Box::new(parts.extract()?))
        } else if parts.contains("parts")? {
            Law::Parts(item::<Vec<_>>(parts, "parts")?.into_iter().map(part).collect::<PyResult<_>>()?)
        } else {
            let (tracker, outlines): (Tracker, _) = (parts.extract()?, outlines(&task.regions));
            let cubes =
                claims(parts, &tracker, &outlines)?.iter().map(|claims| cube(&outlines, claims)).collect();
            Law::Tube(Box::new(tracker), cubes)
        };
        let (dynamics, inputs, feedback) =
            (item(parts, "dynamics")?, item(parts, "inputs")?, item(parts, "feedback")?);
        let (points, filter) = (matrix(parts, "points")?, item(parts, "filter")?);
        let strategy = controller::Strategy { task, dynamics, inputs, points, filter, law, feedback };
        Ok(Self(Arc::new(strategy.checked()?)))
    }

    /// For each state: the location after reading it from `location`, and its cell. -1 is none.
    fn locate<'py>(&self, py: Python<'py>, location: usize, states: Flat<f64>) -> Array<'py, i64> {
        let cell = |x: &[f64]| if let Law::Table(table) = &self.0.law { table.first_cell(x) } else { None };
        let both = |x: &[f64]| [self.0.task.read(location, x), cell(x)];
        let found = || states.0.chunks(self.0.dynamics.states()).flat_map(both);
        py.detach(|| Vec::from_iter(found().map(|index| index.map_or(-1, |index| index as i64))))
            .into_pyarray(py)
    }

    fn control<'py>(
        &self,
        py: Python<'py>,
        seed: u64,
        memory: Plain,
        x: Vec<f64>,
    ) -> PyResult<(Plain, Array<'py, f64>)> {
        if !x.iter().all(|entry| entry.is_finite()) {
            return Err(PyValueError::new_err("x contains NaN or an infinity: every entry must be finite"));
        }
        let (status, time, location, place, last, position, own, more) = memory;
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_word_pos(position);
        let last = last.map(|(action, error, expected)| Step { action, error, expected });
        let memory =
            STATUSES.get(status).map(|&status| Memory { status, time, location, place, last, random, more });
        let foreign =
            || PyValueError::new_err("this is no memory of this controller: start from zeros, or reset it");
        let mut memory = memory.filter(|memory| self.0.admits(memory)).ok_or_else(foreign)?;
        let u = self.0.control(&mut memory, &x);
        let Memory { status, time, location, place, last, random, more } = memory;
        let last = last.map(|step| (step.action, step.error, step.expected));
        Ok((
            (status as usize, time, location, place, last, random.get_word_pos(), own, more),
            u.into_pyarray(py),
        ))
    }

    /// For each step of a tube, the names that must hold after it, and those that may.
    fn cubes(&self) -> Vec<(Letter, Letter)> {
        let Law::Tube(_, cubes) = &self.0.law else { return vec![] };
        cubes.iter().map(|cube| (cube.holds, cube.unsure)).collect()
    }

    /// The last status and the number of transitions of each run.
    fn outcomes<'py>(
        &self,
        py: Python<'py>,
        runtime: Runtime,
        runs: Runs,
        count: usize,
    ) -> PyResult<Array<'py, i64>> {
        let outcomes = runtime.run(py, |monitor| self.experiment(&runs).outcomes(count, monitor))?;
        let pairs = outcomes.iter().flat_map(|outcome| [outcome.status as i64, outcome.transitions as i64]);
        Ok(Vec::from_iter(pairs).into_pyarray(py))
    }

    fn paths<'py>(
        &self,
        py: Python<'py>,
        runtime: Runtime,
        runs: Runs,
        count: usize,
    ) -> PyResult<(Array<'py, f64>, Array<'py, f64>, Array<'py, u64>)> {
        let paths = runtime.run(py, |monitor| self.experiment(&runs).paths(count, monitor))?;
        Ok((paths.states.into_pyarray(py), paths.inputs.into_pyarray(py), paths.places.into_pyarray(py)))
    }
}

/// `f(x, u)` for rows that each hold a state and then an input.
#[pyfunction]
pub fn advance(py: Python<'_>, dynamics: Dynamics, mut rows: Flat<f64>) -> Array<'_, f64> {
    let (states, mut values, mut means) = (dynamics.states(), Vec::new(), Vec::new());
    for row in rows.0.chunks_exact_mut((states + dynamics.inputs).max(1)) {
        let (x, u) = row.split_at_mut(states);
        dynamics.advance(x, u, &mut values);
        means.extend_from_slice(x);
    }
    means.into_pyarray(py)
}
