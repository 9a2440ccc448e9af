//! Noise that is not along the axes: `out(m) = E[in(m + round(w))]`. `w` is normal along a direction, or one of some rows.
//!
//! Rounding moves a point by at most half a lattice step along each axis that the direction
//! touches. The caller charges for that. Tails are dropped, which errs downwards.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::simd::multiply_add;
use super::{grain, vectorised};
use crate::grid::{ravel, strides, unravel, volume};
use crate::noise::{REACH, cut_line};
use crate::support::monitor::Monitor;

/// Each tap needs a load of its own.
pub const TAP_COST: f64 = 2.0;
const BLOCK: usize = 32;

#[derive(Debug)]
pub struct Stencil {
    /// How far it reads along each axis. The output is shorter by this much at both ends.
    reach: Vec<usize>,
    taps: Vec<(Vec<usize>, f64)>,
}

impl Stencil {
    /// The reach along an axis where the direction has this many lattice steps.
    pub fn reach(steps: f64) -> f64 {
        (REACH * steps.abs()).ceil()
    }

    /// `direction` is in lattice steps.
    pub fn new(direction: &[f64]) -> Self {
        let reach: Vec<usize> = direction.iter().map(|&d| Self::reach(d) as usize).collect();
        let halves =
            |(&d, &far): (&f64, &usize)| (0..2 * far).map(move |j| (j as f64 - far as f64 + 0.5) / d);
        let mut cuts = direction.iter().zip(&reach).flat_map(halves).collect();
        let mut taps = Vec::new();
        cut_line(&mut cuts, |t, mass| {
            let offsets =
                direction.iter().zip(&reach).map(|(d, &far)| ((t * d).round() + far as f64) as usize);
            taps.push((offsets.collect(), mass));
        });
        Self { reach, taps }
    }

    /// For equally likely `points`, in lattice steps, which lie within the reach of `direction`.
    pub fn of_points(direction: &[f64], points: impl ExactSizeIterator<Item = Vec<f64>>) -> Self {
        let reach: Vec<usize> = direction.iter().map(|&d| Self::reach(d) as usize).collect();
        let (mut counts, total) = (BTreeMap::new(), points.len() as f64);
        for point in points {
            let offsets = point.iter().zip(&reach).map(|(entry, &far)| (entry.round() + far as f64) as usize);
            *counts.entry(Vec::from_iter(offsets)).or_insert(0.0) += 1.0;
        }
        Self { reach, taps: counts.into_iter().map(|(offsets, count)| (offsets, count / total)).collect() }
    }

    pub fn shape(&self, input: &[usize]) -> Vec<usize> {
        input.iter().zip(&self.reach).map(|(length, reach)| length - 2 * reach).collect()
    }

    pub fn work(&self, input: &[usize]) -> f64 {
        TAP_COST * self.taps.len() as f64 * volume(&self.shape(input))
    }

    pub fn run(&self, shape: &[usize], input: &[f64], output: &mut [f64], monitor: &Monitor) {
        let (strides, after) = (strides(shape), self.shape(shape));
        let taps: Vec<_> =
            self.taps.iter().map(|(offsets, mass)| (ravel(offsets, &strides), *mass)).collect();
        let length = after[after.len() - 1];
        let rows = output[..after.iter().product()].par_chunks_mut(length).enumerate();
        rows.with_min_len(grain((length * taps.len()) as f64)).for_each(|(row, out)| {
            if monitor.check().is_ok() {
                smear(&taps, &input[ravel(&unravel(row * length, &after), &strides)..], out);
            }
        });
    }
}

vectorised! {
    fn smear(taps: &'a [(usize, f64)], input: &'a [f64], output: &'a mut [f64]) -> () {
        let Some(last) = output.len().checked_sub(BLOCK) else {
            for (at, out) in output.iter_mut().enumerate() {
                *out = taps.iter().map(|&(offset, mass)| mass * input[at + offset]).sum();
            }
            return;
        };
        for start in (0..last).step_by(BLOCK).chain([last]) {
            let mut sums = [0.0; BLOCK];
            for &(offset, mass) in taps {
                let values = &input[start + offset..][..BLOCK];
                for lane in 0..BLOCK {
                    sums[lane] = multiply_add::<S>(mass, values[lane], sums[lane]);
                }
            }
            output[start..][..BLOCK].copy_from_slice(&sums);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_is_read_within_half_a_step_of_where_it_lies() {
        let ramp = Vec::from_iter((-20..=20).map(f64::from));
        for row in [-2.9, -0.6, 0.4, 0.7, 3.95] {
            let (stencil, mut found) = (Stencil::of_points(&[1.0], [vec![row]].into_iter()), [0.0; 41]);
            stencil.run(&[41], &ramp, &mut found, &Monitor::default());
            let middle = found[stencil.shape(&[41])[0] / 2];
            assert!((middle - row).abs() <= 0.5, "{row} is read at {middle}");
        }
    }
}
