//! One *branch* of a step, which is taken with a known chance: `x+ = after(f_t(x, u, d, v) + w)`.
//!
//! The draws `v` and the additive noise `w` are independent. Scores go back through `after`, then through `w` to a
//! lattice, and are read there for each piece of `v`. Each stage errs downwards.

mod expectation;
mod landing;
mod pieces;
mod relay;

pub use expectation::{Expectation, Leaning};
pub use landing::{After, Landing};
pub use pieces::{Pieces, Source};
pub use relay::Relay;

use super::field::{Axis, Field, Plane};
use super::frame::Resampling;
use super::images::{Images, Kind};
use super::moves::Moves;
use super::reading::Reader;
use super::smoothing::Smoothing;
use crate::dynamics::{Dynamics, at_time};
use crate::iteration::product::Product;
use crate::noise::Noise;
use crate::support::error::Result;
use crate::support::matrix::Matrix;
use crate::support::monitor::Monitor;

/// A branch as it is given.
#[derive(Debug)]
pub struct Mode {
    /// At most its chance.
    pub weight: f64,
    /// For each time, or for all.
    pub dynamics: Vec<Dynamics>,
    /// If there is one, the dynamics take no draws. It takes their result, and the draws.
    pub relay: Option<Dynamics>,
    /// Each source of draws, with the number of pieces for which to tabulate images.
    pub sources: Vec<(Source, usize)>,
    /// It has no directions, and is in the coordinates `z` with `x = frame z`.
    pub noise: Noise,
    pub frame: Matrix,
    pub inverse: Matrix,
    /// For each axis: a typical size of that noise, and whether it has a density.
    pub grains: Vec<f64>,
    pub density: Vec<bool>,
    pub after: Vec<After>,
}

impl Mode {
    /// Those of a [`Reader`].
    fn grains<const N: usize>(&self) -> [f64; N] {
        std::array::from_fn(|axis| self.grains[axis] / 2.0)
    }

    /// Whether a draw of the relay enters this axis.
    pub fn is_relayed(&self, axis: usize) -> bool {
        self.relay.as_ref().and_then(|relay| relay.lone(axis)).is_some_and(|lone| lone.is_moved())
    }
}

/// The parts of a branch that do not depend on the number of axes.
#[derive(Debug)]
pub struct Course<'a> {
    pub mode: &'a Mode,
    /// The mode's, in the noise's coordinates.
    pub dynamics: Vec<Dynamics>,
    /// Of the draws that those take, and of those that the relay takes.
    pub pieces: Pieces,
    pub relayed: Pieces,
    pub landing: Option<Landing>,
}

#[derive(Debug)]
pub struct Branch<'a, const N: usize> {
    pub course: &'a Course<'a>,
    pub kinds: [Kind; N],
    /// The images at one time, that time, and their bytes.
    pub images: Images<N>,
    pub time: usize,
    pub bytes: f64,
    /// The landing's axes, and the planes of arriving there.
    pub landed: Option<([Axis; N], Vec<Plane<N>>)>,
    /// From the cells to the noise's own coordinates, if it has any.
    pub frame: Option<Resampling<N>>,
    pub smoothing: Smoothing<N>,
    pub relay: Option<Relay<'a, N>>,
}

impl<const N: usize> Branch<'_, N> {
    /// Makes the images those of `time`, and returns the work.
    pub fn enter(&mut self, time: usize, cells: &[Axis; N], moves: &Moves, monitor: &Monitor) -> Result<f64> {
        let Course { dynamics, pieces, .. } = self.course;
        if dynamics.len() == 1
            || at_time(dynamics, std::mem::replace(&mut self.time, time)) == at_time(dynamics, time)
        {
            return Ok(0.0);
        }
        let (boxes, defined) = ([&moves.steps[..], &moves.pushes, &pieces.boxes], self.images.defined);
        let before = monitor.booked();
        self.images = Images::new(at_time(dynamics, time), cells, boxes, self.kinds, monitor)?;
        self.images.defined &= defined;
        monitor.release(std::mem::replace(&mut self.bytes, monitor.booked() - before));
        Ok(self.images.work)
    }

    /// Bounds the expected score after a transition from `row`, as a function of the mean, and returns the work.
    /// `arrivals` are the planes of arriving in the states' own cells. The `scores` come with any caps on those.
    pub fn smooth(
        &mut self,
        from: (&Product, usize),
        scores: (&[Plane<N>], &[f64]),
        arrivals: &[Plane<N>],
        tolerance: f64,
        monitor: &Monitor,
    ) -> Result<f64> {
        let (mut planes, mut work) = (arrivals, self.smoothing.work());
        if let (Some(landing), Some((axes, landed))) = (&self.course.landing, &mut self.landed) {
            landing.arrive(axes, from, scores, landed);
            work += 60.0 * (N * landed.len()) as f64;
            planes = landed;
        }
        if let Some(frame) = &mut self.frame {
            work += frame.run(planes, monitor)?;
            planes = &frame.planes;
        }
        self.smoothing.run(planes, monitor)?;
        let (field, grains) = (self.smoothing.field(), self.course.mode.grains());
        Ok(work
            + self.relay.as_mut().map_or(Ok(0.0), |relay| relay.run(field, grains, tolerance, monitor))?)
    }

    /// What the images read.
    pub fn field(&self) -> Field<'_, N> {
        self.relay.as_ref().map_or(self.smoothing.field(), Relay::field)
    }

    pub fn is_defined(&self) -> bool {
        self.images.defined && self.relay.as_ref().is_none_or(|relay| relay.images.defined)
    }

    pub fn expectation(&self, tolerance: f64) -> Expectation<'_, N> {
        let Course { mode, pieces, .. } = self.course;
        Expectation::new(
            mode.weight,
            self.images.cursor(),
            Reader::new(self.field(), mode.grains()),
            pieces,
            tolerance,
        )
    }
}
