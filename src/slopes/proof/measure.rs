//! A law on the line, as the steps and ramps of a score see it.
//!
//! The law is cut to where nearly all its mass is, which errs downwards for any score. `F(x)` is the mass
//! that is left below `x`, and `I` an integral of `F`. A table is read as linear between its knots, and
//! [`Measure::doubt`] bounds how far the true `F` can be from that.

use std::f64::consts::TAU;

use crate::noise::{Law, Table, normal_cdf};

/// The most knots that are read to bound one stretch of a table, and the knots that share a bound on doubt.
const SCAN: usize = 128;

#[derive(Debug)]
pub enum Measure<'a> {
    Normal { std: f64, reach: f64, tail: f64 },
    Table { table: &'a Table, integrals: Vec<f64>, doubts: Vec<f64> },
}

fn density(z: f64) -> f64 {
    libm::exp(-z * z / 2.0) / TAU.sqrt()
}

impl<'a> Measure<'a> {
    /// A normal law is cut at `reach` standard deviations, of which it must have some.
    pub fn new(law: &'a Law, reach: f64) -> Self {
        let table = match law {
            &Law::Normal(std) => return Self::Normal { std, reach, tail: normal_cdf(-reach) },
            Law::Table(table) => table,
        };
        let Table { knots, cdf, blur, .. } = table;
        // Summed outwards from the median, as a far tail would leave no digits for the rest.
        let (mut integrals, median) =
            (vec![0.0; knots.len()], cdf.partition_point(|&p| p < 0.5).min(knots.len() - 1));
        let area = |at: usize| (knots[at] - knots[at - 1]) * ((cdf[at - 1] + cdf[at]) / 2.0 - cdf[0]);
        (median + 1..knots.len()).for_each(|at| integrals[at] = integrals[at - 1] + area(at));
        (1..=median).rev().for_each(|at| integrals[at - 1] = integrals[at] - area(at));
        let unplaced =
            |at: usize| if *blur > 0.0 && knots[at] > knots[at - 1] { cdf[at] - cdf[at - 1] } else { 0.0 };
        let masses = Vec::from_iter((1..knots.len()).map(unplaced));
        let doubts = masses.chunks(SCAN).map(|block| block.iter().copied().fold(0.0, f64::max)).collect();
        Self::Table { table, integrals, doubts }
    }

    /// Beyond these, `F` is constant.
    pub fn support(&self) -> (f64, f64) {
        match self {
            Self::Normal { std, reach, .. } => (-reach * std, reach * std),
            Self::Table { table, .. } => (table.knots[0], table.knots[table.knots.len() - 1]),
        }
    }

    /// Whether the law is known only within a band. It may then have mass anywhere, and none is cut off: what `F`
    /// leaves out lies at infinity.
    pub fn is_banded(&self) -> bool {
        matches!(self, Self::Table { table, .. } if !table.band.is_empty())
    }

    pub fn total(&self) -> f64 {
        match self {
            Self::Normal { tail, .. } => 1.0 - 2.0 * tail,
            Self::Table { table, .. } => table.cdf[table.cdf.len() - 1] - table.cdf[0],
        }
    }

    /// `F(x)` and `I(x)`.
    pub fn at(&self, x: f64) -> (f64, f64) {
        let (low, high) = self.support();
        match *self {
            Self::Normal { .. } if x <= low => (0.0, 0.0),
            Self::Table { ref integrals, .. } if x <= low => (0.0, integrals[0]),
            Self::Normal { .. } if x >= high => (self.total(), x * self.total()),
            Self::Normal { std, reach, tail } => {
                let below = normal_cdf(x / std) - tail;
                (below, x * below + std * (density(x / std) - density(reach)))
            }
            Self::Table { ref integrals, .. } if x > high => {
                (self.total(), integrals[integrals.len() - 1] + (x - high) * self.total())
            }
            Self::Table { table: Table { knots, cdf, .. }, ref integrals, .. } => {
                let at = knots.partition_point(|&knot| knot < x) - 1;
                let (start, length) = (cdf[at] - cdf[0], x - knots[at]);
                let rise = (cdf[at + 1] - cdf[at]) * length / (knots[at + 1] - knots[at]);
                (start + rise, integrals[at] + length * (start + rise / 2.0))
            }
        }
    }

    /// At least how far the true distribution function is from `F`, anywhere from `low` to `high`.
    pub fn doubt(&self, low: f64, high: f64) -> f64 {
        let Self::Table { table: Table { knots, band, .. }, doubts, .. } = self else { return 0.0 };
        if self.is_banded() {
            let (first, last) =
                (knots.partition_point(|&knot| knot < low), knots.partition_point(|&knot| knot <= high));
            return band[first..=last].iter().copied().fold(0.0, f64::max);
        }
        let block = |x: f64| knots[1..knots.len() - 1].partition_point(|&knot| knot < x) / SCAN;
        doubts[block(low)..=block(high)].iter().copied().fold(0.0, f64::max)
    }

    /// At least how far `F` gets above, and below, its chord over `low..=high`, where it has the values `ends`.
    /// An atom within `slip` of that interval counts as lying on either side.
    pub fn wobble(&self, low: f64, high: f64, ends: [f64; 2], slip: f64) -> (f64, f64) {
        let slope = if high > low { (ends[1] - ends[0]) / (high - low) } else { 0.0 };
        let chord = |x: f64| ends[0] + slope * (x.clamp(low, high) - low);
        let (mut above, mut below) = (0.0f64, 0.0f64);
        // Between two points, `F` lies between its values at them.
        let mut between = |(a, least): (f64, f64), (b, most): (f64, f64)| {
            (above, below) = (above.max(most - chord(a)), below.max(chord(b) - least));
        };
        match *self {
            Self::Normal { std, reach, .. } => {
                // The distance is greatest where the density is the chord's slope, or at a cut.
                let touch = (-2.0 * libm::log(slope * std * TAU.sqrt())).max(0.0).sqrt().min(reach);
                for x in [-reach, -touch, touch, reach].map(|z| z * std) {
                    if low < x && x < high {
                        let point = (x, self.at(x).0);
                        between(point, point);
                    }
                }
            }
            Self::Table { table: Table { knots, cdf, .. }, .. } => {
                let first = knots.partition_point(|&knot| knot < low - slip);
                let end = knots.partition_point(|&knot| knot <= high + slip);
                let (stride, point) =
                    ((end - first).div_ceil(SCAN), |at: usize| (knots[at], cdf[at] - cdf[0]));
                for at in (first..end).step_by(stride.max(1)) {
                    between(point(at), point((at + stride - 1).min(end - 1)));
                }
            }
        }
        (above, below)
    }
}
