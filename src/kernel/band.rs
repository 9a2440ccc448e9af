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

impl Pair {
    /// Weights of 0 at the ends of a row are left out.
    fn new(two: [&Row; 2]) -> Self {
        let span = |row: &&Row| {
            let is_used = |weight: &f64| *weight != 0.0;
            Some((
                row.start + row.weights.iter().position(is_used)?,
                row.start + row.weights.iter().rposition(is_used)? + 1,
            ))
        };
        let (start, end) =
            two.iter().filter_map(span).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0, 0));
        let at = |row: &Row, j: usize| row.weights.get(j.wrapping_sub(row.start)).copied().unwrap_or(0.0);
        let weights = (start..end).map(|j| two.map(|row| at(row, j))).collect();
        Self { start, weights, constants: two.map(|row| row.constant) }
    }

    #[inline(always)]
    fn add<S: pulp::Simd>(
        &self,
        input: &[Lanes],
        [Lanes(mut first), Lanes(mut second)]: [Lanes; 2],
    ) -> [Lanes; 2] {
        for (weights, Lanes(values)) in self.weights.iter().zip(&input[self.start..]) {
            for lane in 0..LANES {
                first[lane] = multiply_add::<S>(weights[0], values[lane], first[lane]);
            }
            for lane in 0..LANES {
                second[lane] = multiply_add::<S>(weights[1], values[lane], second[lane]);
            }
        }
        [Lanes(first), Lanes(second)]
    }

    /// The two sums for a single line, which holds each of its entries twice. The lanes run along it.
    #[inline(always)]
    fn along<S: pulp::Simd>(&self, line: &[[f64; 2]]) -> [f64; 2] {
        let (weights, line) =
            (self.weights.as_flattened(), line[self.start..][..self.weights.len()].as_flattened());
        let ((weights, last_weights), (line, last_values)) =
            (weights.as_chunks::<LANES>(), line.as_chunks::<LANES>());
        let mut sums = [0.0; LANES];
        for (weights, values) in weights.iter().zip(line) {
            for lane in 0..LANES {
                sums[lane] = multiply_add::<S>(weights[lane], values[lane], sums[lane]);
            }
        }
        let rest = last_weights.as_chunks::<2>().0.iter().zip(last_values.as_chunks::<2>().0);
        let rest = rest.map(|(weights, values)| [weights[0] * values[0], weights[1] * values[1]]);
        sums.as_chunks::<2>().0.iter().copied().chain(rest).fold([0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]])
    }
}

impl Band {
    pub fn new(rows: usize, monitor: &Monitor, row: impl Fn(usize) -> Row + Sync) -> Result<Self> {
        let pair = |first: usize| {
            Pair::new([&row(first), &if first + 1 < rows { row(first + 1) } else { Row::default() }])
        };
        let pairs = (0..rows.div_ceil(2))
            .into_par_iter()
            .with_min_len(16)
            .map(|at| monitor.check().map(|()| pair(2 * at)));
        Ok(Self { pairs: pairs.collect::<Result<_>>()?, rows })
    }

    pub fn of_rows(rows: &[&Row]) -> Self {
        let pair = |two: &[&Row]| Pair::new([two[0], two.get(1).unwrap_or(&&Row::default())]);
        Self { pairs: rows.chunks(2).map(pair).collect(), rows: rows.len() }
    }

    /// Multiply-adds for one line.
    pub fn taps(&self) -> usize {
        self.pairs.iter().map(|pair| 2 * pair.weights.len()).sum()
    }

    /// `output` needs room for an even number of rows.
    #[inline(always)]
    pub fn apply<S: pulp::Simd>(&self, input: &[Lanes], output: &mut [Lanes]) {
        for (pair, two) in self.pairs.iter().zip(output.as_chunks_mut::<2>().0) {
            *two = pair.add::<S>(input, pair.constants.map(|constant| Lanes([constant; LANES])));
        }
    }

    /// For an array that is a single line, with the constants times `constant`.
    #[inline(always)]
    pub fn apply_to_line<S: pulp::Simd>(&self, input: impl Iterator<Item = f64>, constant: f64) -> Vec<f64> {
        let (line, mut output) =
            (Vec::from_iter(input.map(|entry| [entry; 2])), Vec::with_capacity(self.rows + 1));
        for pair in &self.pairs {
            let sums = pair.along::<S>(&line);
            output.extend([0, 1].map(|row| sums[row] + constant * pair.constants[row]));
        }
        output.truncate(self.rows);
        output
    }

    /// Adds to `output`, with the constants times `constant`. If `is_alone`, only the first lane counts.
    #[inline(always)]
    pub fn add<S: pulp::Simd>(&self, input: &[Lanes], output: &mut [Lanes], constant: f64, is_alone: bool) {
        if is_alone {
            let sums = self.apply_to_line::<S>(input.iter().map(|row| row.0[0]), constant);
            return output.iter_mut().zip(sums).for_each(|(row, sum)| row.0[0] += sum);
        }
        for (pair, two) in self.pairs.iter().zip(output.as_chunks_mut::<2>().0) {
            for (row, own) in two.iter_mut().zip(pair.constants) {
                row.merge(&Lanes([constant * own; LANES]), |a, b| a + b);
            }
            *two = pair.add::<S>(input, *two);
        }
    }
}
