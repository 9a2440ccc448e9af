//! Tubes: one path, feedback that keeps a run near it, and what the run then satisfies at each step.
//!
//! [`search`] proposes a [`Tube`] by any means, and [`proof`] bounds its risk. Only the proof has to be
//! right. `docs/tubes.md` has the theory.

pub mod proof;
pub mod search;

use ndarray::{Array3, Axis};

use crate::controller::Task;
use crate::dynamics::{Atoms, Sum};
use crate::region::Bounds;
use crate::support::matrix::{Matrix, row};
use proof::{Claim, Knobs, Outline, Sources};

/// A problem, in the form that tubes need. Its task's states do not wrap around.
#[derive(Debug)]
pub struct Plant {
    pub task: Task,
    pub inputs: Bounds,
    /// One for each shape of the regions.
    pub outlines: Vec<Outline>,
    pub model: Model,
    pub sketch: Sketch,
}

/// The system as it is, for the proof. After its states come *hidden* ones, which the controller does not see:
/// the noise that is not additive, the disturbances, and the parts of a filter.
#[derive(Debug)]
pub struct Model {
    /// For each time, or for all.
    pub atoms: Vec<Atoms>,
    pub noise: Sources,
    /// Takes a start to all the states.
    pub lift: Matrix,
    /// Which of them are drawn before the first step too, and how far a disturbance moves each.
    pub fresh: Vec<bool>,
    pub radii: Vec<f64>,
    /// What the controller takes for the system's own states.
    pub seen: Vec<Sum>,
}

/// The system as the search pictures it: `x+ = f(x, u) + w`.
#[derive(Debug)]
pub struct Sketch {
    /// For each time, or for all.
    pub atoms: Vec<Atoms>,
    /// The mean and the covariance of `w`, and the covariance of the error that the controller does not see.
    pub mean: Vec<f64>,
    pub typical: Matrix,
    pub unseen: Matrix,
}

impl Model {
    pub fn is_linear(&self) -> bool {
        self.atoms.iter().all(Atoms::is_linear)
    }

    /// Whether a proof has remainders beyond its rounding.
    pub fn has_remainders(&self) -> bool {
        !self.is_linear() || self.radii.iter().any(|&radius| radius > 0.0)
    }
}

impl Sketch {
    pub fn is_linear(&self) -> bool {
        self.atoms.iter().all(Atoms::is_linear)
    }
}

impl Plant {
    pub fn new(task: Task, inputs: Bounds, model: Model, sketch: Sketch) -> Self {
        Self { outlines: proof::outlines(&task.regions), task, inputs, model, sketch }
    }

    /// The numbers of states and of inputs.
    pub fn sizes(&self) -> (usize, usize) {
        (self.model.seen.len(), self.inputs.lower.len())
    }
}

/// The feedback `u = inputs[t] - gains[t] (x - path[t])`, before clipping. Its last row holds for ever.
#[derive(Debug, Clone)]
pub struct Tracker {
    pub path: Matrix,
    pub inputs: Matrix,
    pub gains: Array3<f64>,
}

impl Tracker {
    pub fn steps(&self) -> usize {
        self.path.nrows() - 1
    }

    pub fn fits(&self, states: usize, inputs: usize) -> bool {
        let times = self.path.nrows();
        times > 0
            && self.path.ncols() == states
            && self.inputs.dim() == (times, inputs)
            && self.gains.dim() == (times, inputs, states)
    }

    /// Moves each periodic entry of `x` by whole periods, to where it is nearest to the path.
    pub fn align(&self, time: usize, task: &Task, x: &mut [f64]) {
        for &(axis, (low, high)) in &task.seams {
            let turns = ((self.path[[time.min(self.steps()), axis]] - x[axis]) / (high - low)).round();
            x[axis] += turns * (high - low);
        }
    }

    pub fn input(&self, time: usize, x: &[f64]) -> Vec<f64> {
        let time = time.min(self.steps());
        let (centre, gains) = (row(&self.path, time), self.gains.index_axis(Axis(0), time));
        let each = row(&self.inputs, time).iter().zip(gains.rows());
        each.map(|(u, gain)| gain.iter().zip(x).zip(centre).fold(*u, |u, ((k, x), c)| u - k * (x - c)))
            .collect()
    }
}

#[derive(Debug, Clone)]
pub struct Tube {
    pub tracker: Tracker,
    /// What holds of the output after each transition.
    pub claims: Vec<Vec<Claim>>,
    pub knobs: Knobs,
}
