//! Additive noise: `w = (independent entries) + sum of direction * standard normal`.
//!
//! Probabilities of intervals err downwards.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::support::matrix::Matrix;

/// A normal law has `TAIL` of its mass, or less, beyond `REACH` standard deviations on either side.
pub const REACH: f64 = 7.1;
pub const TAIL: f64 = 7e-13;

/// A law on the line, given by its distribution function at sorted knots. A repeated knot is an atom.
#[derive(Debug, Clone, Default)]
pub struct Table {
    pub knots: Vec<f64>,
    pub cdf: Vec<f64>,
    /// If 0, the function is linear between knots. If not, it is unknown there: mass between knots
    /// at most this far apart is spread evenly, which moves it by no more than `blur`, and other
    /// mass counts only towards intervals that hold both knots.
    pub blur: f64,
    /// Empty, or the law is unknown but for this: with `k` knots below `x`, the true `P(w < x)` is within `band[k]`
    /// of the table's. The table is then one of atoms, with the rest of its mass at infinity on either side.
    pub band: Vec<f64>,
}

/// This much mass lies somewhere from `low` to `high`.
#[derive(Debug, Clone, Copy)]
pub struct Piece {
    pub low: f64,
    pub high: f64,
    pub mass: f64,
}

/// The parts that an even stretch of a law is cut into, if it holds all the mass.
pub const PARTS: usize = 8192;

impl Table {
    /// At least the mass of any interval of this width that starts from `from` to `to`.
    fn densest(&self, width: f64, from: f64, to: f64) -> f64 {
        let last = self.knots.len() - 1;
        // The mass between one knot and the next counts whole.
        let below = |x: f64| self.cdf[self.knots.partition_point(|&knot| knot < x).saturating_sub(1)];
        let up_to = |x: f64| self.cdf[self.knots.partition_point(|&knot| knot <= x).min(last)];
        let ends = [from]
            .into_iter()
            .chain(self.knots.iter().copied().filter(|knot| (from..to).contains(knot)))
            .chain([to]);
        Vec::from_iter(ends)
            .windows(2)
            .map(|ends| up_to(ends[1] + width) - below(ends[0]))
            .fold(0.0, f64::max)
    }

    /// At most the chance of missing any interval of this width that starts from `from` to `to`.
    pub fn missing(&self, width: f64, from: f64, to: f64) -> f64 {
        let placed = self.cdf[self.knots.len() - 1] - self.cdf[0];
        if self.band.is_empty() { placed - self.densest(width, from, to) } else { 0.0 }
    }

    /// Its mass, in order.
    pub fn pieces(&self) -> Vec<Piece> {
        let mut found = Vec::new();
        for (ends, cdf) in self.knots.windows(2).zip(self.cdf.windows(2)).filter(|(_, cdf)| cdf[1] > cdf[0]) {
            let even = self.blur == 0.0 && ends[0] < ends[1];
            let parts = if even { ((cdf[1] - cdf[0]) * PARTS as f64).ceil() as usize } else { 1 };
            let at = |k: usize| {
                if k == parts { ends[1] } else { ends[0] + (ends[1] - ends[0]) * k as f64 / parts as f64 }
            };
            found.extend((0..parts).map(|k| Piece {
                low: at(k),
                high: at(k + 1),
                mass: (cdf[1] - cdf[0]) / parts as f64,
            }));
        }
        found
    }

    /// The support, cut to eight times `span`: around the median, as far as that keeps it within `wanted`.
    pub fn bulk(&self, span: f64, wanted: (f64, f64)) -> (f64, f64) {
        let last = self.knots.len() - 1;
        let median = self.knots[self.cdf.partition_point(|&p| p < 0.5).min(last)];
        let middle = median.min(wanted.1 - 4.0 * span).max(wanted.0 + 4.0 * span);
        let within = |end: f64| end.clamp(self.knots[0], self.knots[last]);
        (within(middle - 4.0 * span), within(middle + 4.0 * span))
    }
}

#[derive(Debug, Clone)]
pub enum Law {
    /// Centred, with this standard deviation, which may be 0.
    Normal(f64),
    Table(Table),
}

#[derive(Debug, Clone)]
pub struct Noise {
    pub laws: Vec<Law>,
    pub directions: Matrix,
}

pub fn normal_cdf(z: f64) -> f64 {
    libm::erfc(-z * std::f64::consts::FRAC_1_SQRT_2) / 2.0
}

impl Law {
    /// Two values that enclose `P(w < x)`, up to the law's blur.
    pub fn below(&self, x: f64) -> (f64, f64) {
        let exactly = |p| (p, p);
        match self {
            Law::Normal(0.0) => exactly(if x > 0.0 { 1.0 } else { 0.0 }),
            Law::Normal(std) => exactly(normal_cdf(x / std)),
            Law::Table(Table { knots, cdf, blur, band }) => {
                let next = knots.partition_point(|&knot| knot < x);
                if let Some(doubt) = band.get(next) {
                    return (cdf[next.saturating_sub(1)] - doubt, cdf[next.saturating_sub(1)] + doubt);
                }
                if next == 0 || next == knots.len() {
                    return exactly(cdf[next.saturating_sub(1)]);
                }
                let length = knots[next] - knots[next - 1];
                if *blur > 0.0 && length > *blur {
                    return (cdf[next - 1], cdf[next]);
                }
                exactly(cdf[next - 1] + (cdf[next] - cdf[next - 1]) * (x - knots[next - 1]) / length)
            }
        }
    }

    /// At most `P(low <= w < high)`, up to the law's blur.
    pub fn mass(&self, low: f64, high: f64) -> f64 {
        (self.below(high).0 - self.below(low).1).max(0.0)
    }

    pub fn blur(&self) -> f64 {
        match self {
            Law::Normal(_) => 0.0,
            Law::Table(table) => table.blur,
        }
    }

    /// An interval with all but a negligible part of the mass.
    pub fn reach(&self) -> (f64, f64) {
        match self {
            Law::Normal(std) => (-REACH * std, REACH * std),
            Law::Table(Table { knots, .. }) => (knots[0], knots[knots.len() - 1]),
        }
    }

    pub fn is_constant(&self) -> bool {
        let (low, high) = self.reach();
        low == high
    }

    fn sample(&self, random: &mut impl Rng) -> f64 {
        match self {
            Law::Normal(0.0) => 0.0,
            Law::Normal(std) => std * random.sample::<f64, _>(StandardNormal),
            Law::Table(Table { knots, cdf, .. }) => {
                let p = cdf[0] + (cdf[cdf.len() - 1] - cdf[0]) * random.random::<f64>();
                let next = cdf.partition_point(|&c| c <= p).clamp(1, cdf.len() - 1);
                let share = (p - cdf[next - 1]) / (cdf[next] - cdf[next - 1]).max(f64::MIN_POSITIVE);
                knots[next - 1] + (knots[next] - knots[next - 1]) * share.min(1.0)
            }
        }
    }
}

impl Noise {
    /// Whether nothing is added along this axis.
    pub fn is_quiet(&self, axis: usize) -> bool {
        let is_known = !matches!(&self.laws[axis], Law::Table(table) if !table.band.is_empty());
        is_known
            && self.laws[axis].reach() == (0.0, 0.0)
            && self.directions.column(axis).iter().all(|&entry| entry == 0.0)
    }

    pub fn disturb(&self, x: &mut [f64], random: &mut impl Rng) {
        for (entry, law) in x.iter_mut().zip(&self.laws) {
            *entry += law.sample(random);
        }
        for direction in self.directions.rows() {
            let z: f64 = random.sample(StandardNormal);
            x.iter_mut().zip(direction).for_each(|(entry, d)| *entry += z * d);
        }
    }
}

/// Cuts the line `t * direction`, `t` standard normal, at the values `cuts` of `t`. Calls `piece`
/// with the middle of each part within reach and its probability.
pub fn cut_line(cuts: &mut Vec<f64>, mut piece: impl FnMut(f64, f64)) {
    cuts.retain(|t| t.abs() < REACH);
    cuts.extend([-REACH, REACH]);
    cuts.sort_unstable_by(f64::total_cmp);
    let mut before = normal_cdf(-REACH);
    for ends in cuts.windows(2).filter(|ends| ends[0] < ends[1]) {
        let after = normal_cdf(ends[1]);
        piece((ends[0] + ends[1]) / 2.0, (after - before).max(0.0));
        before = after;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_is_as_small_as_stated() {
        assert!(normal_cdf(-REACH) < TAIL);
    }

    #[test]
    fn mass_between_distant_knots_counts_only_whole() {
        let law = Law::Table(Table {
            knots: vec![0.0, 0.1, 5.0],
            cdf: vec![0.0, 0.5, 1.0],
            blur: 0.1,
            band: vec![],
        });
        assert_eq!(law.mass(0.05, 4.0), 0.25);
        assert_eq!(law.mass(1.0, 6.0), 0.0);
        assert_eq!(law.mass(0.05, 6.0), 0.75);
    }
}
