//! Tubes: the search for one, and its proof.

use std::time::Instant;

use ndarray::Array3;
use numpy::{IntoPyArray, PyArray1, PyArray3};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::prelude::*;

use super::arguments::{Spec, array, deadline, item, matrix};
use super::runtime::Runtime;
use crate::dynamics::{Atoms, Dynamics};
use crate::noise::Noise;
use crate::support::matrix::{Matrix, dot, row, rows};
use crate::tube::proof::{Cause, Claim, Knobs, Outline, Sources, Spread, Verdict};
use crate::tube::search::{Budget, Toll, ease, search};
use crate::tube::{self, Model, Sketch, Tracker, Tube};

/// The columns of a table of claims before their weights: step, shape, and whether it is to be outside.
const HEAD: usize = 3;

#[pyclass(frozen, module = "surefoot._core")]
pub struct Plant(tube::Plant);

/// The claims of each step, from a table with a row for each claim.
pub fn claims(parts: &Bound<PyAny>, tracker: &Tracker, outlines: &[Outline]) -> PyResult<Vec<Vec<Claim>>> {
    let mut all = vec![Vec::new(); tracker.path.nrows().saturating_sub(1)];
    let damaged = || PyValueError::new_err("a stored claim is damaged");
    for row in rows(&matrix(parts, "claims")?) {
        let &[step, shape, outside] = row.first_chunk().ok_or_else(damaged)?;
        let weights = row[HEAD..].get(..outlines.get(shape as usize).ok_or_else(damaged)?.weights());
        let outside = if outside == 0.0 { None } else { Some(weights.ok_or_else(damaged)?.to_vec()) };
        all.get_mut(step as usize).ok_or_else(damaged)?.push(Claim { shape: shape as usize, outside });
    }
    Ok(all)
}

fn table(claims: &[Vec<Claim>]) -> Matrix {
    let listed = Vec::from_iter(
        claims.iter().enumerate().flat_map(|(step, all)| all.iter().map(move |claim| (step, claim))),
    );
    let width =
        listed.iter().filter_map(|(_, claim)| claim.outside.as_ref()).map(Vec::len).max().unwrap_or(0);
    Matrix::from_shape_fn((listed.len(), HEAD + width), |(at, column)| {
        let (step, Claim { shape, outside }) = listed[at];
        let head = [step as f64, *shape as f64, f64::from(outside.is_some())];
        head.iter().chain(outside.iter().flatten()).nth(column).copied().unwrap_or(0.0)
    })
}

fn into_dict(Tube { tracker, claims, knobs }: Tube, py: Python) -> PyResult<Bound<PyDict>> {
    let parts = PyDict::new(py);
    parts.set_item("path", tracker.path.into_pyarray(py))?;
    parts.set_item("feedforward", tracker.inputs.into_pyarray(py))?;
    parts.set_item("gains", tracker.gains.into_pyarray(py))?;
    parts.set_item("claims", table(&claims).into_pyarray(py))?;
    parts.set_item("range", knobs.range)?;
    parts.set_item("kink", knobs.kink)?;
    parts.set_item("cut", knobs.cut)?;
    Ok(parts)
}

/// A cause's name, an index, whether that is of an upper limit, the risk and the step.
type Blame = (&'static str, usize, bool, f64, usize);

fn shares(verdict: &Verdict) -> Vec<Blame> {
    let each = verdict.shares.iter().map(|share| {
        let (name, index, upper) = match share.cause {
            Cause::Outside(shape) => ("outside", shape, false),
            Cause::Inside(shape) => ("inside", shape, false),
            Cause::State(axis, upper) => ("state", axis, upper),
            Cause::Input(input, upper) => ("input", input, upper),
            Cause::Branch => ("branch", 0, false),
            Cause::Range => ("range", 0, false),
            Cause::Tails => ("tails", 0, false),
            Cause::Undefined => ("undefined", 0, false),
            Cause::Task => ("task", 0, false),
        };
        (name, index, upper, share.risk, share.step)
    });
    each.collect()
}

impl Plant {
    fn tube(&self, parts: &Bound<PyAny>) -> PyResult<Tube> {
        let tracker: Tracker = parts.extract()?;
        let claims = claims(parts, &tracker, &self.0.outlines)?;
        let knobs =
            Knobs { range: item(parts, "range")?, kink: item(parts, "kink")?, cut: item(parts, "cut")? };
        Ok(Tube { tracker, claims, knobs }.checked(&self.0)?)
    }
}

#[pymethods]
impl Plant {
    #[new]
    fn new(py: Python, spec: Spec, parts: &Bound<PyAny>) -> PyResult<Self> {
        let (task, inputs, own) = (spec.task(parts)?, item(parts, "inputs")?, parts.get_item("model")?);
        let atoms = |of: &Bound<PyAny>| -> PyResult<Vec<Atoms>> {
            let dynamics: Vec<Dynamics> = item(of, "dynamics")?;
            Ok(py.detach(|| dynamics.iter().map(Atoms::new).collect()))
        };
        let (noise, tied): (Noise, Vec<f64>) = (item(&own, "noise")?, item(&own, "tied")?);
        let mut seen = Atoms::new(&item(&own, "seen")?).outputs;
        seen.truncate(task.output.ncols());
        let model = Model {
            atoms: atoms(&own)?,
            noise: py.detach(|| Sources::new(&noise, &tied)),
            lift: matrix(&own, "lift")?,
            fresh: item(&own, "fresh")?,
            radii: item(&own, "radii")?,
            seen,
        };
        // A system without hidden states is its own sketch.
        let sketch = match parts.get_item("sketch")? {
            none if none.is_none() => Sketch {
                atoms: model.atoms.clone(),
                mean: model.noise.mean.clone(),
                typical: model.noise.typical.clone(),
                unseen: Matrix::zeros((0, 0)),
            },
            own => Sketch {
                atoms: atoms(&own)?,
                mean: vec![0.0; model.seen.len()],
                typical: matrix(&own, "typical")?,
                unseen: matrix(&own, "unseen")?,
            },
        };
        Ok(Self(tube::Plant::new(task, inputs, model, sketch)))
    }

    /// The parts of a tube from the request's `start`, if there is one, and the work that was spent.
    fn search<'py>(
        &self,
        py: Python<'py>,
        runtime: Runtime,
        request: &Bound<PyAny>,
    ) -> PyResult<(Option<Bound<'py, PyDict>>, f64)> {
        let (start, reach): (Vec<f64>, Vec<f64>) = (item(request, "start")?, item(request, "reach")?);
        let (aim, fewest) = (item(request, "aim")?, item(request, "fewest")?);
        let (work, end): (f64, Option<Instant>) = (item(request, "work")?, deadline(request)?);
        let (found, spent) = runtime.run(py, |monitor| {
            let budget = Budget::new(work, end, monitor);
            Ok((search(&self.0, &start, &reach, (aim, fewest), &budget)?, budget.spent()))
        })?;
        Ok((found.map(|found| into_dict(found.tube, py)).transpose()?, spent))
    }

    /// The parts of a tube that is cheaper by the request's `cost`, within its `risk`, and the work that was spent.
    fn ease<'py>(
        &self,
        py: Python<'py>,
        runtime: Runtime,
        tube: &Bound<PyAny>,
        request: &Bound<PyAny>,
    ) -> PyResult<(Bound<'py, PyDict>, f64)> {
        let (tube, reach, steps): (_, Vec<f64>, Vec<f64>) =
            (self.tube(tube)?, item(request, "reach")?, item(request, "steps")?);
        let (cost, risk, work, end) =
            (item(request, "cost")?, item(request, "risk")?, item(request, "work")?, deadline(request)?);
        let (encore, stillness): (_, Vec<f64>) = (item(request, "encore")?, item(request, "stillness")?);
        let (tube, spent) = runtime.run(py, |monitor| {
            let (budget, toll) = (
                Budget::new(work, end, monitor),
                Toll { cost: &cost, steps: &steps, price: 1.0, encore, stillness: &stillness },
            );
            Ok((ease(&self.0, tube, (&reach, toll), risk, &budget)?, budget.spent()))
        })?;
        Ok((into_dict(tube, py)?, spent))
    }

    /// The risk from each of the starts, or infinity where it is above that start's `enough`.
    fn risks<'py>(
        &self,
        py: Python<'py>,
        runtime: Runtime,
        tube: &Bound<PyAny>,
        location: usize,
        starts: &Bound<PyAny>,
        enough: Vec<f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (tube, starts): (Tube, Matrix) = (self.tube(tube)?, array(starts)?);
        let risks: Vec<f64> = runtime.run(py, |monitor| {
            let risk = |(at, &enough)| {
                Ok(tube.prove(&self.0, location, row(&starts, at), enough, &mut |_, _, _| (), monitor)?.risk)
            };
            enough.par_iter().enumerate().map(risk).collect()
        })?;
        Ok(risks.into_pyarray(py))
    }

    /// Where the risk from the tube's own start lies.
    fn shares(&self, py: Python, runtime: Runtime, tube: &Bound<PyAny>) -> PyResult<Vec<Blame>> {
        let tube = self.tube(tube)?;
        let start = row(&tube.tracker.path, 0);
        Ok(shares(
            &runtime.run(py, |monitor| tube.prove(&self.0, 0, start, 1.0, &mut |_, _, _| (), monitor))?,
        ))
    }

    /// Over `(times, directions, 2)`: the least and the greatest value of each direction times the state, each
    /// passed with about the chance `risk`. They are NaN once the proof has broken down.
    fn extents<'py>(
        &self,
        py: Python<'py>,
        runtime: Runtime,
        tube: &Bound<PyAny>,
        directions: &Bound<PyAny>,
        risk: f64,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let (tube, directions): (Tube, Matrix) = (self.tube(tube)?, array(directions)?);
        let mut extents = Array3::from_elem((tube.tracker.path.nrows(), directions.nrows(), 2), f64::NAN);
        let mut watch = |time: usize, centre: &[f64], spread: &Spread| {
            for (at, direction) in rows(&directions).enumerate() {
                for (end, sign) in [-1.0, 1.0].into_iter().enumerate() {
                    let reach = spread.project(direction).quantile(sign, risk).0 + spread.reach(direction);
                    extents[[time, at, end]] = dot(direction, centre) + sign * reach;
                }
            }
        };
        runtime.run(py, |monitor| {
            tube.prove(&self.0, 0, row(&tube.tracker.path, 0), 10.0, &mut watch, monitor)
        })?;
        Ok(extents.into_pyarray(py))
    }
}
