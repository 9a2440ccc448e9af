//! A banded matrix with a constant term, applied to several lines of an array at once.

use rayon::prelude::*;

use super::simd::{LANES, Lanes, multiply_add};
use crate::support::error::Result;
use crate::support::monitor::Monitor;

/// `out[r] = constant[r] + sum_j weights[r][j] * in[start[r] + j]`.
#[derive(Debug, Clone, Default)]
pub struct Row {
    pub start: usize,
    pub weights: Vec<f64>,
    pub constant: f64,
}

/// Two rows over the hull of their bands, so that each loaded value is used twice.
#[derive(Debug)]
struct Pair {
    start: usize,
    weights: Vec<[f64; 2]>,
    constants: [f64; 2],
}

#[derive(Debug)]
pub struct Band {
    pairs: Vec<Pair>,
    pub rows: usize,
}

impl Band {
    pub fn new(rows: usize, monitor: &Monitor, row: impl Fn(usize) -> Row + Sync) -> Result<Self> {
        let pair = |first: usize| {
            let two = [row(first), if first + 1 < rows { row(first + 1) } else { Row::default() }];
            let used = || two.iter().filter(|row| !row.weights.is_empty());
            let start = used().map(|row| row.start).min().unwrap_or(0);
            let end = used().map(|row| row.start + row.weights.len()).max().unwrap_or(0);
            let at = |row: &Row, j: usize| row.weights.get(j.wrapping_sub(row.start)).copied().unwrap_or(0.0);
            let weights = (start..end).map(|j| [at(&two[0], j), at(&two[1], j)]).collect();
            Pair { start, weights, constants: [two[0].constant, two[1].constant] }
        };
        let pairs = (0..rows.div_ceil(2))
            .into_par_iter()
            .with_min_len(16)
            .map(|at| monitor.check().map(|()| pair(2 * at)));
        Ok(Self { pairs: pairs.collect::<Result<_>>()?, rows })
    }

    /// Multiply-adds for one line.
    pub fn taps(&self) -> usize {
        self.pairs.iter().map(|pair| 2 * pair.weights.len()).sum()
    }

    /// `output` needs room for an even number of rows.
    #[inline(always)]
    pub(super) fn apply<S: pulp::Simd>(&self, input: &[Lanes], output: &mut [Lanes]) {
        for (pair, two) in self.pairs.iter().zip(output.chunks_exact_mut(2)) {
            let (mut first, mut second) = ([pair.constants[0]; LANES], [pair.constants[1]; LANES]);
            for (weights, Lanes(values)) in pair.weights.iter().zip(&input[pair.start..]) {
                for lane in 0..LANES {
                    first[lane] = multiply_add::<S>(weights[0], values[lane], first[lane]);
                }
                for lane in 0..LANES {
                    second[lane] = multiply_add::<S>(weights[1], values[lane], second[lane]);
                }
            }
            (two[0], two[1]) = (Lanes(first), Lanes(second));
        }
    }
}
