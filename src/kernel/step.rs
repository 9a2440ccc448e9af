//! Monotone maps from one line of an array to another: weighted sums, minima and choices.

use super::simd::{LANES, Lanes};
use super::{Band, vectorised};
use crate::policy::charged;
use crate::side::{Side, larger, smaller};

/// The cost of a comparison, in multiply-adds.
pub const COMPARE: f64 = 2.5;

/// For each output row, the best of `variants` input rows, tagged with which one it was.
#[derive(Debug)]
pub struct Choice {
    pub side: Side,
    pub variants: usize,
    pub rows: Vec<u32>,
    /// Each value is masked with `keep`, then `variant * stride` is added to its bits.
    pub keep: u64,
    pub stride: u64,
    /// Empty, or what each variant costs. Only a lower bound has prices, and they leave the bits of `tags` alone.
    pub prices: Vec<f64>,
    pub tags: u64,
}

#[derive(Debug)]
pub enum Step {
    Weigh(Band),
    /// For each `(start, end, cap)`, the least of `cap` and the rows `start..end`.
    Least(Vec<(usize, usize, f64)>),
    /// Puts `below.0` rows of `below.1` first and one row of `above` last, then takes the least of
    /// each `length` consecutive rows, or of as many as are left.
    Window {
        length: usize,
        below: (usize, f64),
        above: f64,
    },
    Choose(Choice),
}

impl Step {
    /// The number of output rows for `rows` input rows.
    pub fn length(&self, rows: usize) -> usize {
        match self {
            Step::Weigh(band) => band.rows,
            Step::Least(ranges) => ranges.len(),
            Step::Window { below, .. } => below.0 + rows + 1,
            Step::Choose(choice) => choice.rows.len() / choice.variants,
        }
    }

    /// The cost for one line, in multiply-adds.
    pub fn work(&self, rows: usize) -> f64 {
        match self {
            Step::Weigh(band) => (band.taps() + 2 * band.rows) as f64,
            Step::Least(ranges) => COMPARE * ranges.iter().map(|(a, b, _)| b - a + 1).sum::<usize>() as f64,
            Step::Window { length, .. } => COMPARE * (rows * (2 + length.ilog2() as usize)) as f64,
            Step::Choose(choice) => COMPARE * choice.rows.len() as f64,
        }
    }

    #[inline(always)]
    pub fn apply<S: pulp::Simd>(&self, input: &[Lanes], output: &mut [Lanes]) {
        match *self {
            Step::Weigh(ref band) => band.apply::<S>(input, output),
            Step::Least(ref ranges) => {
                for (&(start, end, cap), out) in ranges.iter().zip(output) {
                    let mut least = Lanes([cap; LANES]);
                    for row in &input[start..end] {
                        least.merge(row, smaller);
                    }
                    *out = least;
                }
            }
            Step::Window { length, below: (count, below), above } => {
                let rows = count + input.len() + 1;
                output[..count].fill(Lanes([below; LANES]));
                output[count..rows - 1].copy_from_slice(input);
                output[rows - 1] = Lanes([above; LANES]);
                let mut covered = 1;
                while covered < length {
                    let step = covered.min(length - covered);
                    for row in 0..rows.saturating_sub(step) {
                        let later = output[row + step];
                        output[row].merge(&later, smaller);
                    }
                    covered += step;
                }
            }
            Step::Choose(ref choice) => match choice.side {
                _ if !choice.prices.is_empty() => choice.apply::<true>(input, output, larger),
                Side::Lower => choice.apply::<false>(input, output, larger),
                Side::Upper => choice.apply::<false>(input, output, smaller),
            },
        }
    }
}

vectorised! {
    /// A step for an array that is a single line. Its loops run along the line.
    pub fn step_line(step: &'a Step, input: &'a [f64]) -> Vec<f64> {
        match *step {
            Step::Weigh(ref band) => band.apply_to_line::<S>(input.iter().copied(), 1.0),
            Step::Least(ref ranges) => {
                ranges.iter().map(|&(start, end, cap)| input[start..end].iter().copied().fold(cap, smaller)).collect()
            }
            Step::Window { length, below: (count, below), above } => {
                let (mut line, mut covered) = ([&vec![below; count], input, &[above]].concat(), 1);
                while covered < length.min(line.len()) {
                    let step = covered.min(length - covered);
                    let least = Vec::from_iter(line.iter().zip(&line[step..]).map(|(&a, &b)| smaller(a, b)));
                    line[..least.len()].copy_from_slice(&least);
                    covered += step;
                }
                line
            }
            Step::Choose(ref choice) => {
                let best = |rows: &[u32]| {
                    let tagged = rows.iter().enumerate().map(|(variant, &row)| match choice.prices.is_empty() {
                        true => choice.tagged::<false>(input[row as usize], variant),
                        false => choice.tagged::<true>(input[row as usize], variant),
                    });
                    tagged.fold(choice.side.hopeless(), |best, value| choice.side.prefer(best, value))
                };
                choice.rows.chunks_exact(choice.variants).map(best).collect()
            }
        }
    }
}

impl Choice {
    #[inline(always)]
    fn tagged<const PRICED: bool>(&self, value: f64, variant: usize) -> f64 {
        let value = if PRICED { charged(value, self.tags, self.prices[variant]) } else { value };
        f64::from_bits((value.to_bits() & self.keep) + variant as u64 * self.stride)
    }

    #[inline(always)]
    fn apply<const PRICED: bool>(
        &self,
        input: &[Lanes],
        output: &mut [Lanes],
        pick: impl Fn(f64, f64) -> f64,
    ) {
        for (rows, out) in self.rows.chunks_exact(self.variants).zip(output) {
            let mut best = Lanes([self.side.hopeless(); LANES]);
            for (variant, &row) in rows.iter().enumerate() {
                best.merge(&input[row as usize], |best, value| {
                    pick(best, self.tagged::<PRICED>(value, variant))
                });
            }
            *out = best;
        }
    }

    /// The best so far stays in registers: updating it in memory becomes a masked store, which is slow.
    #[inline(always)]
    fn apply_to_row<const PRICED: bool>(
        &self,
        row: usize,
        input: &[f64],
        out: &mut [f64],
        pick: impl Fn(f64, f64) -> f64,
    ) {
        let (rows, length) = (&self.rows[row * self.variants..][..self.variants], out.len());
        for block in 0..length.div_ceil(LANES) {
            let (start, mut best) = ((block * LANES).min(length - LANES), [self.side.hopeless(); LANES]);
            for (variant, &from) in rows.iter().enumerate() {
                let values = &input[from as usize * length + start..][..LANES];
                for lane in 0..LANES {
                    best[lane] = pick(best[lane], self.tagged::<PRICED>(values[lane], variant));
                }
            }
            out[start..][..LANES].copy_from_slice(&best);
        }
    }
}

vectorised! {
    /// One output row of a choice, for an array whose rows are as long as `out`, which has at least `LANES` entries.
    pub fn choose_row(choice: &'a Choice, row: usize, input: &'a [f64], out: &'a mut [f64]) -> () {
        match choice.side {
            _ if !choice.prices.is_empty() => choice.apply_to_row::<true>(row, input, out, larger),
            Side::Lower => choice.apply_to_row::<false>(row, input, out, larger),
            Side::Upper => choice.apply_to_row::<false>(row, input, out, smaller),
        }
    }
}
