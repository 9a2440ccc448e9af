//! Controllers, simulations, and `f` at given points.

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::arguments::{Flat, Spec, item};
use super::runtime::Runtime;
use super::tubes::claims;
use crate::controller::simulation::Experiment;
use crate::controller::{self, Law, Memory, Status, Step};
use crate::dynamics::Dynamics;
use crate::noise::Noise;
use crate::tube::Tracker;
use crate::tube::proof::{cube, outlines};

type Array<'py, T> = Bound<'py, PyArray1<T>>;

const STATUSES: [Status; 4] = [Status::Running, Status::Satisfied, Status::Violated, Status::Uncertified];

/// A controller's memory as plain values: status, time, location, place, last step, and the position
/// in its random stream.
type Plain = (usize, usize, usize, usize, Option<(usize, Vec<f64>, Vec<f64>)>, u128);

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Runs {
    noise: Noise,
    start: Vec<f64>,
    #[pyo3(default)]
    entry: usize,
    seed: u64,
    steps: usize,
}

#[pyclass(frozen, module = "surefoot._core")]
pub struct Strategy(controller::Strategy);

impl Strategy {
    fn experiment<'a>(&'a self, runs: &'a Runs) -> Experiment<'a> {
        Experiment {
            strategy: &self.0,
            noise: &runs.noise,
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
        } else {
            let (tracker, outlines): (Tracker, _) = (parts.extract()?, outlines(&task.regions));
            let cubes =
                claims(parts, &tracker, &outlines)?.iter().map(|claims| cube(&outlines, claims)).collect();
            Law::Tube(Box::new(tracker), cubes)
        };
        let (dynamics, inputs, feedback) =
            (item(parts, "dynamics")?, item(parts, "inputs")?, item(parts, "feedback")?);
        let strategy = controller::Strategy { task, dynamics, inputs, law, feedback };
        Ok(Self(strategy.checked()?))
    }

    /// For each state: the location after reading it from `location`, and its cell. -1 is none.
    fn locate<'py>(&self, py: Python<'py>, location: usize, states: Flat<f64>) -> Array<'py, i64> {
        let cell = |x: &[f64]| if let Law::Table(table) = &self.0.law { table.first_cell(x) } else { None };
        let both = |x: &[f64]| [self.0.task.read(location, x), cell(x)];
        let found = || states.0.chunks(self.0.dynamics.states()).flat_map(both);
        py.detach(|| Vec::from_iter(found().map(|index| index.map_or(-1, |index| index as i64))))
            .into_pyarray(py)
    }

    fn control(&self, seed: u64, memory: Plain, x: Vec<f64>) -> PyResult<(Plain, Vec<f64>)> {
        let (status, time, location, place, last, position) = memory;
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_word_pos(position);
        let last = last.map(|(action, error, expected)| Step { action, error, expected });
        let memory =
            STATUSES.get(status).map(|&status| Memory { status, time, location, place, last, random });
        let foreign =
            || PyValueError::new_err("this is no memory of this controller: start from zeros, or reset it");
        let mut memory = memory.filter(|memory| self.0.admits(memory)).ok_or_else(foreign)?;
        let u = self.0.control(&mut memory, &x);
        let Memory { status, time, location, place, last, random } = memory;
        let last = last.map(|step| (step.action, step.error, step.expected));
        Ok(((status as usize, time, location, place, last, random.get_word_pos()), u))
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
