//! Tubes: one path, feedback that keeps a run near it, and what the run then satisfies at each step.
//!
//! [`search`] proposes a [`Tube`] by any means, and [`proof`] bounds its risk. Only the proof has to be
//! right. `docs/tubes.md` has the theory.

pub mod proof;
pub mod search;

use ndarray::{Array3, Axis};

use crate::controller::Task;
use crate::dynamics::{Atoms, Dynamics};
use crate::noise::Noise;
use crate::region::Bounds;
use crate::support::matrix::{Matrix, row};
use proof::{Claim, Knobs, Outline, Sources};

/// A problem, in the form that tubes need.
#[derive(Debug)]
pub struct Plant {
    pub task: Task,
    pub atoms: Atoms,
    pub inputs: Bounds,
    pub noise: Sources,
    /// One for each shape of the regions.
    pub outlines: Vec<Outline>,
}

impl Plant {
    pub fn new(task: Task, dynamics: &Dynamics, inputs: Bounds, noise: &Noise) -> Self {
        let outlines = proof::outlines(&task.regions);
        Self { task, atoms: Atoms::new(dynamics), inputs, noise: Sources::new(noise), outlines }
    }

    /// The numbers of states and of inputs.
    pub fn sizes(&self) -> (usize, usize) {
        (self.atoms.outputs.len(), self.inputs.lower.len())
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
