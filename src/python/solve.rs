//! The solvers.

use std::sync::{Mutex, PoisonError};

use numpy::{Element, IntoPyArray, PyArray1, PyReadwriteArrayDyn};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::prelude::*;

use super::arguments::{Flat, Spec};
use super::runtime::Runtime;
use crate::backup::Given;
use crate::controller::guess::Guess;
use crate::iteration::Settings;
use crate::policy::{Action, Policy};
use crate::slopes::{Request, Strains};
use crate::solver::{self, Answer, FlatCells, Model, Operator};

fn into_dict(answer: Answer, py: Python) -> PyResult<Bound<PyDict>> {
    let (dict, solution) = (PyDict::new(py), answer.solution);
    dict.set_item("values", solution.values.into_pyarray(py))?;
    match solution.policy {
        Policy::Narrow(actions) => dict.set_item("policy", actions.into_pyarray(py))?,
        Policy::Wide(actions) => dict.set_item("policy", actions.into_pyarray(py))?,
    }
    dict.set_item("first", answer.first.into_pyarray(py))?;
    dict.set_item("locations", answer.locations)?;
    dict.set_item("status", solution.status as u8)?;
    dict.set_item("backups", solution.backups)?;
    dict.set_item("work", solution.work)?;
    dict.set_item("multiply_adds", answer.multiply_adds)?;
    dict.set_item("defined", answer.defined)?;
    Ok(dict)
}

#[pyfunction]
pub fn solve_model(
    py: Python<'_>,
    runtime: Runtime,
    spec: Spec,
    request: Operator,
    settings: Settings,
) -> PyResult<Bound<'_, PyDict>> {
    let automaton = &spec.automaton.get().0;
    into_dict(runtime.run(py, |monitor| request.solve(automaton, &spec.regions, settings, monitor))?, py)
}

#[pyfunction]
pub fn solve_cells(
    py: Python<'_>,
    runtime: Runtime,
    spec: Spec,
    request: FlatCells,
    settings: Settings,
) -> PyResult<Bound<'_, PyDict>> {
    let automaton = &spec.automaton.get().0;
    into_dict(runtime.run(py, |monitor| request.solve(automaton, &spec.regions, settings, monitor))?, py)
}

#[pyfunction]
pub fn solve_slopes(
    py: Python<'_>,
    runtime: Runtime,
    spec: Spec,
    request: Request,
    settings: Settings,
) -> PyResult<Bound<'_, PyDict>> {
    let automaton = &spec.automaton.get().0;
    let found = runtime.run(py, |monitor| request.solve(automaton, &spec.regions, settings, monitor))?;
    let (dict, Strains { cells, lattice, inputs }) = (into_dict(found.answer, py)?, found.strains);
    dict.set_item("planes", found.planes.into_pyarray(py))?;
    dict.set_item("probes", found.probes.into_pyarray(py))?;
    dict.set_item("lattice", found.lattice)?;
    dict.set_item("strains", (cells, lattice, inputs))?;
    Ok(dict)
}

/// Fills the blanks of `policy`, in place.
#[pyfunction]
pub fn guess(
    py: Python,
    runtime: Runtime,
    spec: Spec,
    request: Guess,
    policy: &Bound<PyAny>,
) -> PyResult<()> {
    fn fill<A: Action + Element>(
        py: Python,
        runtime: Runtime,
        spec: Spec,
        request: Guess,
        mut policy: PyReadwriteArrayDyn<A>,
    ) -> PyResult<()> {
        let (automaton, policy) = (&spec.automaton.get().0, policy.as_slice_mut()?);
        runtime.run(py, |monitor| request.fill(automaton, &spec.regions, policy, monitor))
    }
    match policy.extract() {
        Ok(narrow) => fill::<u8>(py, runtime, spec, request, narrow),
        Err(_) => fill::<u16>(py, runtime, spec, request, policy.extract()?),
    }
}

#[pyclass(frozen, module = "surefoot._core")]
pub struct Chain(Mutex<solver::Chain>);

#[pymethods]
impl Chain {
    #[new]
    fn new(py: Python, runtime: Runtime, model: Model, given: Given) -> PyResult<Self> {
        Ok(Self(Mutex::new(runtime.run(py, |monitor| solver::Chain::new(model, given, monitor))?)))
    }

    fn expect<'py>(
        &self,
        py: Python<'py>,
        runtime: Runtime,
        next: Flat<f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let chain = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(runtime.run(py, |monitor| chain().expect(&next.0, monitor))?.into_pyarray(py))
    }
}

/// Has each thread do about `count` multiply-adds in registers, for the benchmarks.
#[pyfunction]
pub fn spin(py: Python, runtime: Runtime, count: usize) -> PyResult<f64> {
    let one = |_| pulp::Arch::new().dispatch(crate::kernel::Spin(count));
    runtime.run(py, |_| Ok((0..rayon::current_num_threads()).into_par_iter().map(one).sum()))
}
