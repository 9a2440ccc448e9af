//! The noise of one step: a mean, a normal part, and independent tabulated laws around that mean.
//!
//! A tabulated law `w` is cut: its far ends are replaced by 0, and their chance is charged. For what
//! is left, [`Side::cumulant`] errs upwards on `ln E exp(t w)`. For `k` laws that are *tied*, which may depend on
//! each other in any way, it bounds `ln E exp(k t w) / k`: by Hölder's inequality those may be added.

use std::sync::OnceLock;

use crate::noise::{Law, Noise, Piece, Table};
use crate::support::matrix::Matrix;

/// The most mass that a law loses at either end, for each choice of cut.
pub const CUTS: [f64; 12] = [0.0, 1e-11, 1e-10, 1e-9, 1e-8, 3e-8, 1e-7, 3e-7, 1e-6, 1e-5, 1e-4, 1e-3];
/// Values that a law is spread over.
const NODES: usize = 300;
/// A cumulant is tabulated where `t` times the law's span is `2^k` times 1, 1.25, 1.5 or 1.75.
const FIRST: f64 = 1.0 / 65536.0;
const POINTS: usize = 105;
const QUARTER: u32 = 50;

/// The pieces without those that hold up to `cut` at either end.
fn trimmed(pieces: &[Piece], cut: f64) -> &[Piece] {
    let count = |pieces: &mut dyn Iterator<Item = &Piece>| {
        pieces
            .scan(0.0, |sum, piece| Some(std::mem::replace(sum, *sum + piece.mass) + piece.mass))
            .take_while(|&sum| sum <= cut)
            .count()
    };
    let first = count(&mut pieces.iter());
    &pieces[first..(pieces.len() - count(&mut pieces.iter().rev())).max(first)]
}

/// One tail of a cut law. The lower one is that of `-w`.
#[derive(Debug, Clone)]
pub struct Side {
    /// No value is above this.
    pub top: f64,
    span: f64,
    table: Vec<f64>,
}

fn point(at: usize) -> f64 {
    f64::from_bits(FIRST.to_bits() + ((at as u64) << QUARTER))
}

impl Side {
    /// From sorted values with their masses. The rest of the mass is at 0.
    fn new(values: &[(f64, f64)], scale: f64, tied: f64) -> Self {
        let (low, top) =
            (values.first().map_or(0.0, |v| v.0.min(0.0)), values.last().map_or(0.0, |v| v.0.max(0.0)));
        let span = top.max(-low).max(f64::MIN_POSITIVE);
        // Sharing each mass between the nodes around it keeps the mean, so convex functions only grow.
        let (from, to) = (libm::asinh(low / scale), libm::asinh(top / scale));
        let node =
            |k: usize| (scale * libm::sinh(from + (to - from) * k as f64 / NODES as f64)).clamp(low, top);
        let nodes: Vec<f64> = [low].into_iter().chain((1..NODES).map(node)).chain([top]).collect();
        let (mut masses, mut at) = (vec![0.0; nodes.len()], 0);
        for &(value, mass) in values {
            while nodes[at + 1] < value {
                at += 1;
            }
            let share = (value - nodes[at]) / (nodes[at + 1] - nodes[at]).max(f64::MIN_POSITIVE);
            masses[at] += mass * (1.0 - share);
            masses[at + 1] += mass * share;
        }
        let cumulant = |at: usize| {
            let t = tied * point(at) / span;
            let excess: f64 = nodes.iter().zip(&masses).map(|(v, mass)| mass * libm::expm1(t * v)).sum();
            // Where the sum overflows, or has lost its digits, the largest value still gives a bound.
            if excess.is_finite() && excess > -0.999 { libm::log1p(excess).min(t * top) } else { t * top }
        };
        Self { top, span, table: (0..POINTS).map(|at| cumulant(at) / tied).collect() }
    }

    /// For `t >= 0`. The cumulant is convex, so it lies below its chords.
    #[inline]
    pub fn cumulant(&self, t: f64) -> f64 {
        let scaled = t * self.span;
        if scaled <= FIRST {
            return self.table[0] * scaled / FIRST;
        }
        let bits = scaled.to_bits() - FIRST.to_bits();
        let (at, share) = (
            (bits >> QUARTER) as usize,
            (bits & ((1 << QUARTER) - 1)) as i64 as f64 / (1u64 << QUARTER) as f64,
        );
        match self.table.get(at..at + 2) {
            Some(ends) => ends[0] + share * (ends[1] - ends[0]),
            None => t * self.top,
        }
    }

    /// A `bias` and a `variance` with `cumulant(t) <= bias t + variance t^2 / 2` for all `t >= 0`.
    fn envelope(&self) -> (f64, f64) {
        let bias = (self.table[0] / FIRST).max(0.0);
        // `cumulant(t) / t` rises with `t`, so its value at a point bounds it on the stretch before.
        let within = (1..POINTS).map(|at| (self.table[at] / point(at) - bias) / point(at - 1));
        let most = within.fold(self.top / self.span / point(POINTS - 1), f64::max);
        (bias * self.span, 2.0 * most * self.span * self.span)
    }
}

/// A tabulated law after a cut.
#[derive(Debug, Clone)]
pub struct Cut {
    pub axis: usize,
    /// The chance of the values that were replaced by 0.
    pub lost: f64,
    /// For positive and for negative multiples.
    pub sides: [Side; 2],
    /// A typical variance. No bound rests on it.
    pub typical: f64,
    /// For any `t`, the cumulant is at most `bias |t| + variance t^2 / 2`.
    pub bias: f64,
    pub variance: f64,
}

#[derive(Debug)]
struct Tabulated {
    axis: usize,
    pieces: Vec<Piece>,
    variance: f64,
    tied: f64,
    /// If the law is known only within a band: its largest and its least form, and the chance of what they miss.
    band: Option<([Vec<Piece>; 2], f64)>,
}

/// The extreme laws in a table's band, for a draw that is clamped to its knots, and the chance of that.
fn extremes(Table { knots, cdf, band, .. }: &Table) -> ([Vec<Piece>; 2], f64) {
    let last = knots.len() - 1;
    let form = |sign: f64| {
        let mut before = 0.0;
        let atom = |at: usize| {
            let up_to = if at == last { 1.0 } else { (cdf[at] + sign * band[at + 1]).clamp(before, 1.0) };
            Piece { low: knots[at], high: knots[at], mass: up_to - std::mem::replace(&mut before, up_to) }
        };
        (1..=last).step_by(2).map(atom).collect()
    };
    ([form(-1.0), form(1.0)], cdf[0] + band[0] + 1.0 - cdf[last] + band[last + 1])
}

#[derive(Debug)]
pub struct Sources {
    /// Any constants would do. These are near the tables' means.
    pub mean: Vec<f64>,
    /// The covariance of the normal part.
    pub normal: Matrix,
    /// A covariance like that of all the noise. No bound rests on it.
    pub typical: Matrix,
    tables: Vec<Tabulated>,
    cuts: [OnceLock<Vec<Cut>>; CUTS.len()],
}

impl Sources {
    /// For each axis, `tied` is the number of laws that are tied with its own, that one included.
    pub fn new(noise: &Noise, tied: &[f64]) -> Self {
        let mut normal = noise.directions.t().dot(&noise.directions).as_standard_layout().into_owned();
        let (mut mean, mut tables) = (vec![0.0; noise.laws.len()], Vec::new());
        for (axis, law) in noise.laws.iter().enumerate() {
            match law {
                Law::Normal(std) => normal[[axis, axis]] += std * std,
                Law::Table(table)
                    if law.is_constant() && table.cdf[table.cdf.len() - 1] - table.cdf[0] == 1.0 =>
                {
                    mean[axis] = table.knots[0];
                }
                Law::Table(table) => {
                    let pieces = table.pieces();
                    let bulk = trimmed(&pieces, 1e-5);
                    let total = bulk.iter().map(|piece| piece.mass).sum::<f64>().max(f64::MIN_POSITIVE);
                    let expect = |of: &dyn Fn(f64) -> f64| {
                        bulk.iter().map(|p| p.mass * of(p.low / 2.0 + p.high / 2.0)).sum::<f64>() / total
                    };
                    mean[axis] = expect(&|value| value);
                    tables.push(Tabulated {
                        axis,
                        variance: tied[axis] * expect(&|value| (value - mean[axis]).powi(2)),
                        pieces,
                        tied: tied[axis],
                        band: (!table.band.is_empty()).then(|| extremes(table)),
                    });
                }
            }
        }
        let mut typical = normal.clone();
        tables.iter().for_each(|table| typical[[table.axis, table.axis]] += table.variance);
        Self { mean, normal, typical, tables, cuts: Default::default() }
    }

    pub fn is_normal(&self) -> bool {
        self.tables.is_empty()
    }

    /// The tabulated laws, each less up to `CUTS[level]` at either end.
    pub fn cut(&self, level: usize) -> &[Cut] {
        let cut = |&Tabulated { axis, ref pieces, variance: typical, tied, ref band }: &Tabulated| {
            let (kept, mean) = (trimmed(pieces, CUTS[level]), self.mean[axis]);
            let lost = (1.0 - kept.iter().map(|piece| piece.mass).sum::<f64>()).max(0.0);
            let (largest, least, lost) =
                band.as_ref().map_or((kept, kept, lost), |([largest, least], lost)| (largest, least, *lost));
            let rising = Vec::from_iter(largest.iter().map(|piece| (piece.high - mean, piece.mass)));
            let falling = Vec::from_iter(least.iter().rev().map(|piece| (mean - piece.low, piece.mass)));
            let widest = rising.iter().chain(&falling).fold(1e-290, |most, (value, _)| value.abs().max(most));
            let sides =
                [rising, falling].map(|values| Side::new(&values, typical.sqrt().max(1e-9 * widest), tied));
            let [up, down] = sides.each_ref().map(Side::envelope);
            Cut { axis, lost, sides, typical, bias: up.0.max(down.0), variance: up.1.max(down.1) }
        };
        self.cuts[level].get_or_init(|| self.tables.iter().map(cut).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sources(knots: Vec<f64>, cdf: Vec<f64>, blur: f64) -> Sources {
        Sources::new(
            &Noise {
                laws: vec![Law::Table(Table { knots, cdf, blur, band: vec![] })],
                directions: Matrix::zeros((0, 1)),
            },
            &[1.0],
        )
    }

    #[test]
    fn the_cumulant_of_a_uniform_law_is_bounded_closely() {
        let sources = sources(vec![-1.0, 1.0], vec![0.0, 1.0], 0.0);
        let cut = &sources.cut(0)[0];
        for t in (0..400).map(|k| 0.01 * 1.025f64.powi(k)) {
            let exact = (t.sinh() / t).ln();
            for side in &cut.sides {
                assert!((exact..1.02 * exact + 2e-3 * t).contains(&side.cumulant(t)), "{t}");
            }
            assert!(exact <= cut.bias * t + cut.variance * t * t / 2.0);
        }
    }

    #[test]
    fn mass_between_knots_is_put_where_it_harms_most() {
        let sources = sources(vec![-1.0, 1.0], vec![0.0, 1.0], 2.0);
        let cut = &sources.cut(0)[0];
        assert!(cut.sides.iter().all(|side| side.cumulant(3.0) > 2.999) && cut.bias > 0.999);
    }

    #[test]
    fn each_tail_of_an_unknown_law_is_its_worst() {
        let (knots, cdf) = (vec![-1.0, -1.0, 1.0, 1.0], vec![0.1, 0.5, 0.5, 0.9]);
        let law = Law::Table(Table { knots, cdf, blur: 0.0, band: vec![0.1; 5] });
        let sources = Sources::new(&Noise { laws: vec![law], directions: Matrix::zeros((0, 1)) }, &[1.0]);
        let (cut, worst) = (&sources.cut(0)[0], (0.6 * 1f64.exp() + 0.4 * (-1f64).exp()).ln());
        assert!(cut.sides.iter().all(|side| (worst - 1e-9..1.02 * worst).contains(&side.cumulant(1.0))));
        assert!((cut.lost - 0.4).abs() < 1e-12);
    }
}
