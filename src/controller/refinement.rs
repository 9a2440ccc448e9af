//! The paper's control refinement: an abstract run kept beside the concrete one.
//!
//! With `e = x - P xh - state_offset`, the input is `u = R uh + Q xh + input_offset - K e`. After
//! each step the noise `w` is recovered from the measured state, and the abstract noise is drawn
//! from the maximal coupling of `w - F e` with a standard normal vector.

use rand::{Rng, RngExt};

use crate::abstraction::Abstraction;
use crate::grid::{strides, unravel};
use crate::support::matrix::{Matrix, accumulate, dot, norm, row, times};

/// How far the first state of a run may miss the ellipsoid by rounding, and the later ones.
const FIRST_SLIP: f64 = 1e-12;
const SLIP: f64 = 1e-9;

#[derive(Debug, Clone)]
pub struct Refinement {
    pub model: Abstraction,
    /// The abstract noise is this times a standard normal vector.
    pub abstract_gain: Matrix,
    /// Takes the concrete noise, less its mean, to that standard normal vector.
    pub whitening: Matrix,
    /// States are related if `|metric * e| <= 1`.
    pub metric: Matrix,
    /// Takes `x - state_offset` to the abstract point that is nearest in that metric.
    pub projection: Matrix,
    pub p: Matrix,
    pub q: Matrix,
    pub r: Matrix,
    pub k: Matrix,
    pub f: Matrix,
    pub state_offset: Vec<f64>,
    pub input_offset: Vec<f64>,
}

impl Refinement {
    pub fn fits(&self, states: usize, inputs: usize, actions: &Matrix) -> bool {
        let (order, noises) = (self.model.grid.dimension(), self.whitening.nrows());
        let shapes = [
            (&self.model.a, order, order),
            (&self.model.shifts, actions.nrows(), order),
            (&self.abstract_gain, order, noises),
            (&self.whitening, noises, states),
            (&self.metric, states, states),
            (&self.projection, order, states),
            (&self.p, states, order),
            (&self.q, inputs, order),
            (&self.r, inputs, inputs),
            (&self.k, inputs, states),
            (&self.f, noises, states),
        ];
        shapes.iter().all(|&(matrix, rows, columns)| matrix.dim() == (rows, columns))
            && (self.state_offset.len(), self.input_offset.len()) == (states, inputs)
    }

    fn centred(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(&self.state_offset).map(|(x, offset)| x - offset).collect()
    }

    pub fn error(&self, x: &[f64], cell: usize) -> Vec<f64> {
        let mut error = self.centred(x);
        accumulate(&mut error, -1.0, &self.p, &self.model.grid.point(cell));
        error
    }

    fn distance(&self, x: &[f64], cell: usize) -> f64 {
        norm(&times(&self.metric, &self.error(x, cell)))
    }

    /// The cell for a run that starts at `x`, if one is related to it.
    pub fn first_cell(&self, x: &[f64]) -> Option<usize> {
        Some(self.anchor(x)).filter(|&cell| self.distance(x, cell) <= 1.0 + FIRST_SLIP)
    }

    pub fn relates(&self, x: &[f64], cell: usize) -> bool {
        self.distance(x, cell) <= 1.0 + SLIP
    }

    /// The cell nearest to `x` in the relation's metric, by descent from its projection.
    pub fn anchor(&self, x: &[f64]) -> usize {
        let grid = &self.model.grid;
        let mut cell = grid.nearest_cell(&times(&self.projection, &self.centred(x)));
        let mut least = self.distance(x, cell);
        loop {
            let (index, before) = (unravel(cell, &grid.shape), cell);
            for (axis, stride) in strides(&grid.shape).into_iter().enumerate() {
                let down = (index[axis] > 0).then(|| before - stride);
                let up = (index[axis] + 1 < grid.shape[axis]).then_some(before + stride);
                for other in down.into_iter().chain(up) {
                    let distance = self.distance(x, other);
                    if distance < least * (1.0 - SLIP) {
                        (cell, least) = (other, distance);
                    }
                }
            }
            if cell == before {
                return cell;
            }
        }
    }

    pub fn interface(&self, action: &[f64], cell: usize, error: &[f64]) -> Vec<f64> {
        let mut u = self.input_offset.clone();
        accumulate(&mut u, 1.0, &self.r, action);
        accumulate(&mut u, 1.0, &self.q, &self.model.grid.point(cell));
        accumulate(&mut u, -1.0, &self.k, error);
        u
    }

    /// The next cell, if it is on the grid. `surprise` is the next state less its mean.
    pub fn follow(
        &self,
        cell: usize,
        action: usize,
        error: &[f64],
        surprise: &[f64],
        random: &mut impl Rng,
    ) -> Option<usize> {
        let noise = couple(times(&self.whitening, surprise), &times(&self.f, error), random);
        let Abstraction { grid, a, shifts, .. } = &self.model;
        let centre = grid.point(cell);
        (0..a.nrows()).try_fold(0, |next, axis| {
            let mean = self.model.offset(axis, dot(row(a, axis), &centre) + shifts[[action, axis]]);
            let index = self.model.index_at(axis, mean, dot(row(&self.abstract_gain, axis), &noise))?;
            Some(next * grid.shape[axis] + index)
        })
    }
}

/// Given a standard normal `w`, returns a standard normal vector that is `w - shift` as often as
/// possible, and otherwise the mirror image of `w` along `shift`.
fn couple(mut w: Vec<f64>, shift: &[f64], random: &mut impl Rng) -> Vec<f64> {
    let (along, size) = (dot(&w, shift), dot(shift, shift));
    if size > 0.0 {
        let meets = random.random::<f64>() < (along - size / 2.0).exp();
        let share = if meets { 1.0 } else { 2.0 * along / size };
        w.iter_mut().zip(shift).for_each(|(w, shift)| *w -= share * shift);
    }
    w
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::noise::normal_cdf;

    #[test]
    fn the_coupling_is_maximal_and_keeps_the_law() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(2);
        let (runs, shift) = (200_000, [0.6, -0.8]);
        let (mut met, mut below) = (0, [0; 3]);
        for _ in 0..runs {
            let w: Vec<f64> = (0..2).map(|_| random.sample(rand_distr::StandardNormal)).collect();
            let coupled = couple(w.clone(), &shift, &mut random);
            met += usize::from(coupled[0] == w[0] - shift[0]);
            for (count, level) in below.iter_mut().zip([-1.0, 0.0, 1.0]) {
                *count += usize::from(dot(&coupled, &shift) < level);
            }
        }
        let near = |count: usize, p: f64| (count as f64 / runs as f64 - p).abs() < 0.005;
        assert!(near(met, 2.0 * normal_cdf(-0.5)));
        assert!(below.iter().zip([-1.0, 0.0, 1.0]).all(|(&count, level)| near(count, normal_cdf(level))));
    }
}
