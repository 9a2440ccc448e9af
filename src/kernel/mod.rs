//! Expectations over a grid without a transition matrix.
//!
//! A [`Pipeline`] turns an array of scores into another by steps along one axis at a time. Every
//! step is monotone and errs downwards.

mod band;
pub mod lattice;
mod pass;
pub mod pointwise;
mod simd;
pub mod smoothing;
mod stencil;
mod step;

pub use band::{Band, Row};
pub(crate) use simd::vectorised;
pub use simd::{LANES, Lanes, Spin};
pub use stencil::Stencil;
pub use step::{Choice, Step};

use crate::grid::volume;
use crate::support::error::Result;
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;
use pass::Pass;

/// Multiply-adds, or their like, below which a loop is not worth sharing between threads.
const GRAIN: f64 = 60_000.0;

/// A transition kernel that can be asked about one state and action at a time.
pub trait Expectation: Send + Sync {
    type Scratch: Default;

    fn states(&self) -> usize;

    fn actions(&self) -> usize;

    /// The cost of one call of [`Self::of`], in multiply-adds.
    fn work(&self) -> f64;

    /// Does the work that all states share.
    fn prepare(&mut self, _next: &[f64], _monitor: &Monitor) -> Result<()> {
        Ok(())
    }

    /// Does the work that all actions of a state share.
    fn enter(&self, _state: usize, _scratch: &mut Self::Scratch) {}

    /// At most the expectation of `next`. `None` if the action is unavailable.
    fn of(&self, next: &[f64], state: usize, action: usize, scratch: &mut Self::Scratch) -> Option<f64>;
}

/// The least number of items for one thread, when each costs `work`.
pub fn grain(work: f64) -> usize {
    (GRAIN / work.max(1.0)).ceil() as usize
}

#[derive(Debug)]
enum Stage {
    Pass(Pass),
    Stencil(Stencil),
}

#[derive(Debug)]
pub struct Pipeline {
    /// Each stage with the shape of its input.
    stages: Vec<(Stage, Vec<usize>)>,
    /// The shape of the result.
    pub shape: Vec<usize>,
    buffers: [Vec<f64>; 2],
}

impl Pipeline {
    pub fn new(shape: &[usize]) -> Self {
        Self { stages: Vec::new(), shape: shape.to_vec(), buffers: Default::default() }
    }

    /// Appends a step. Consecutive steps along one axis share a pass over the array.
    pub fn push(&mut self, axis: usize, step: Step) {
        let before = self.shape.clone();
        self.shape[axis] = step.length(before[axis]);
        match self.stages.last_mut() {
            Some((Stage::Pass(pass), _)) if pass.axis == axis => pass.steps.push(step),
            _ => self.stages.push((Stage::Pass(Pass { axis, steps: vec![step] }), before)),
        }
    }

    pub fn smear(&mut self, stencil: Stencil) {
        let before = self.shape.clone();
        self.shape = stencil.shape(&before);
        self.stages.push((Stage::Stencil(stencil), before));
    }

    pub fn is_empty(&self) -> bool {
        self.stages.is_empty()
    }

    /// The cost of one run, in multiply-adds.
    pub fn work(&self) -> f64 {
        let work = |(stage, shape): &(Stage, Vec<usize>)| match stage {
            Stage::Pass(pass) => pass.work(shape),
            Stage::Stencil(stencil) => stencil.work(shape),
        };
        self.stages.iter().map(work).sum()
    }

    /// The multiply-adds that one run really performs.
    pub fn multiply_adds(&self) -> f64 {
        let count = |(stage, shape): &(Stage, Vec<usize>)| match stage {
            Stage::Pass(pass) => pass.multiply_adds(shape),
            Stage::Stencil(stencil) => stencil.work(shape) / stencil::TAP_COST,
        };
        self.stages.iter().map(count).sum()
    }

    fn buffer_sizes(&self) -> [f64; 2] {
        let sizes = self.stages.iter().skip(1).map(|(_, shape)| volume(shape));
        [0, 1].map(|parity| sizes.clone().skip(parity).step_by(2).fold(0.0, f64::max))
    }

    /// The bytes that intermediate arrays will take.
    pub fn bytes(&self) -> f64 {
        self.bytes_with(rayon::current_num_threads())
    }

    /// The same for a given number of threads.
    pub fn bytes_with(&self, threads: usize) -> f64 {
        let panels = self.stages.iter().map(|(stage, shape)| match stage {
            Stage::Pass(pass) => pass.bytes(shape, threads),
            Stage::Stencil(_) => 0.0,
        });
        8.0 * self.buffer_sizes().iter().sum::<f64>() + panels.fold(0.0, f64::max)
    }

    pub fn run(&mut self, input: &[f64], output: &mut [f64], monitor: &Monitor) -> Result<()> {
        if self.stages.len() > 1 && self.buffers[0].is_empty() {
            self.buffers = self.buffer_sizes().map(|size| zeros(size as usize));
        }
        let [mut write, mut read] = self.buffers.each_mut();
        for (at, (stage, shape)) in self.stages.iter().enumerate() {
            let from = if at == 0 { input } else { &read[..] };
            let to = if at + 1 == self.stages.len() { &mut *output } else { &mut write[..] };
            match stage {
                Stage::Pass(pass) => pass.run(shape, from, to, monitor),
                Stage::Stencil(stencil) => stencil.run(shape, from, to, monitor),
            }
            monitor.check()?;
            std::mem::swap(&mut read, &mut write);
        }
        Ok(())
    }
}
