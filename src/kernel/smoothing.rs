//! `W(m) = E[G(m + w)]` along one axis, for `G` constant between edges, at given means `m`.
//!
//! A normal kernel that is wide against the cells has low rank. Its variance is split in two: the
//! first half is integrated exactly onto a few coarse *nodes*, and the second half by the trapezoid
//! rule from there. By Poisson's summation formula that rule errs, for every point of `G`'s domain,
//! by a factor of at most `1 + 2 exp(-2 pi^2 s^2 / step^2)`, where `s` is the standard deviation of
//! the product of the two densities. The weights are scaled down by more than that, and tails are
//! dropped, so the result errs downwards, by under 1e-11 at full accuracy.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

use super::Band;
use super::band::Row;
use crate::noise::{Law, REACH, TAIL, normal_cdf};
use crate::support::error::Result;
use crate::support::monitor::Monitor;

/// How much of a split kernel is given up for speed.
#[derive(Debug, Clone, Copy)]
pub struct Accuracy {
    /// Each half is cut at `reach` standard deviations, beyond which at most `tail` lies on either side.
    reach: f64,
    tail: f64,
    /// The nodes' spacing over the standard deviation of one half: `2 exp(-pi^2 / spacing^2) < aliasing`.
    spacing: f64,
    aliasing: f64,
}

impl Accuracy {
    pub const FULL: Self = Self { reach: REACH, tail: TAIL, spacing: 0.594, aliasing: 2e-12 };

    /// One that loses at most about `loss` along an axis.
    pub fn losing(loss: f64) -> Self {
        if loss < 2e-11 {
            return Self::FULL;
        }
        let (aliasing, reach) = (loss.min(1e-6) / 4.0, (-2.0 * libm::log(loss.min(1e-6))).sqrt());
        Self { reach, tail: normal_cdf(-reach), spacing: PI / libm::log(2.6 / aliasing).sqrt(), aliasing }
    }
}

/// The probability of each piece from `mean`, written to `weights`. Returns the first piece's index.
pub fn piece_weights(law: &Law, edges: &[f64], mean: f64, weights: &mut Vec<f64>) -> usize {
    let (low, high) = law.reach();
    let start = edges[1..].partition_point(|&edge| edge - mean <= low);
    let end = edges[..edges.len() - 1].partition_point(|&edge| edge - mean <= high).max(start);
    weights.clear();
    let mut before = law.below(edges[start] - mean).1;
    for &edge in &edges[start + 1..end + 1] {
        let (least, most) = law.below(edge - mean);
        weights.push((least - before).max(0.0));
        before = most;
    }
    start
}

/// One exact row. `outside` is the score beyond the edges.
fn direct_row(law: &Law, edges: &[f64], mean: f64, outside: f64) -> Row {
    let mut weights = Vec::new();
    let start = piece_weights(law, edges, mean, &mut weights);
    let beyond =
        law.mass(f64::NEG_INFINITY, edges[0] - mean) + law.mass(edges[edges.len() - 1] - mean, f64::INFINITY);
    Row { start, weights, constant: outside * beyond }
}

/// Evenly spaced points at which a function is known after smoothing by `N(0, inner^2)`.
#[derive(Debug, Clone, Copy)]
pub struct Nodes {
    origin: f64,
    step: f64,
    inner: f64,
    accuracy: Accuracy,
    pub count: f64,
}

impl Nodes {
    /// Covers the part of `low..high` from which the edges are within reach.
    pub fn new(edges: &[f64], inner: f64, low: f64, high: f64, accuracy: Accuracy) -> Self {
        let origin = low.max(edges[0] - accuracy.reach * inner);
        let end = high.min(edges[edges.len() - 1] + accuracy.reach * inner);
        let step = accuracy.spacing * inner;
        Self { origin, step, inner, accuracy, count: ((end - origin) / step).ceil().max(0.0) + 1.0 }
    }

    pub fn gather(&self, edges: &[f64], outside: f64, monitor: &Monitor) -> Result<Band> {
        let law = Law::Normal(self.inner);
        Band::new(self.count as usize, monitor, |node| {
            let (mean, reach) = (self.position(node), self.accuracy.reach * self.inner);
            let mut row = direct_row(&law, edges, mean, outside);
            let pieces = row.weights.iter_mut().zip(edges[row.start..].windows(2));
            pieces
                .filter(|(_, ends)| ends[1] < mean - reach || ends[0] > mean + reach)
                .for_each(|(weight, _)| *weight = 0.0);
            row
        })
    }

    /// The trapezoid weights of `N(mean, outer^2)`, for `outer >= inner`. Returns the first node's
    /// index and the weight that falls on nodes that do not exist.
    pub fn weights(&self, mean: f64, outer: f64, weights: &mut Vec<f64>) -> (usize, f64) {
        weights.clear();
        let Accuracy { reach, tail, aliasing, .. } = self.accuracy;
        let (centre, step) = ((mean - self.origin) / self.step, self.step / outer);
        let (first, last) = ((centre - reach / step).floor() + 1.0, (centre + reach / step).floor());
        if last < 0.0 || first >= self.count {
            return (0, 1.0 - 2.0 * tail);
        }
        let z = (first - centre) * step;
        let mut weight = (1.0 - aliasing) * step / TAU.sqrt() * libm::exp(-z * z / 2.0);
        let (mut ratio, curve) = (libm::exp(-z * step - step * step / 2.0), libm::exp(-step * step));
        let mut missing = 0.0;
        for node in first as i64..=last as i64 {
            if (0..self.count as i64).contains(&node) {
                weights.push(weight)
            } else {
                missing += weight
            }
            weight *= ratio;
            ratio *= curve;
        }
        (first.max(0.0) as usize, missing)
    }

    pub fn position(&self, node: usize) -> f64 {
        self.origin + node as f64 * self.step
    }

    pub fn taps(&self, outer: f64) -> f64 {
        (2.0 * self.accuracy.reach * outer / self.step).min(self.count)
    }
}

/// How many pieces a row of this law touches, roughly.
pub fn direct_taps(law: &Law, edges: &[f64]) -> f64 {
    let (low, high) = law.reach();
    let pieces = (edges.len() - 1) as f64;
    (1.0 + pieces * (high - low) / (edges[edges.len() - 1] - edges[0])).min(pieces)
}

/// The bands whose product gives `W` at the sorted `means`: the first is there if it saves work.
pub fn bands(
    law: &Law,
    edges: &[f64],
    means: &[f64],
    outside: f64,
    accuracy: Accuracy,
    monitor: &Monitor,
) -> Result<(Option<Band>, Band)> {
    let rows = means.len() as f64;
    let direct = rows * direct_taps(law, edges);
    if let (&Law::Normal(std @ f64::MIN_POSITIVE..), [low, .., high]) = (law, means) {
        let half = std * FRAC_1_SQRT_2;
        let nodes = Nodes::new(edges, half, low - REACH * half, high + REACH * half, accuracy);
        let split = nodes.count * direct_taps(&Law::Normal(half), edges) + rows * nodes.taps(half);
        if split < 0.9 * direct {
            monitor.reserve(10.0 * split, "the kernel")?;
            let spread = Band::new(means.len(), monitor, |row| {
                let mut weights = Vec::new();
                let (start, missing) = nodes.weights(means[row], half, &mut weights);
                Row { start, weights, constant: outside * missing * (1.0 - accuracy.tail) }
            });
            return Ok((Some(nodes.gather(edges, outside, monitor)?), spread?));
        }
    }
    monitor.reserve(10.0 * direct, "the kernel")?;
    Ok((None, Band::new(means.len(), monitor, |row| direct_row(law, edges, means[row], outside))?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{Pipeline, Step};

    #[test]
    fn the_spacing_keeps_aliasing_within_its_charge() {
        for Accuracy { spacing, aliasing, .. } in [0.0, 1e-10, 1e-8, 1.0].map(Accuracy::losing) {
            assert!(2.0 * (-(PI / spacing).powi(2)).exp() < 0.8 * aliasing);
        }
    }

    #[test]
    fn the_split_kernel_is_just_below_the_exact_one() {
        let edges: Vec<f64> = (0..=400).map(|i| i as f64 * 0.05).collect();
        let means: Vec<f64> = (0..2000).map(|i| -12.0 + i as f64 * 0.0217).collect();
        let monitor = Monitor::default();
        let scores = [(0.0, 0..400), (1.0, 0..400), (0.0, 200..201), (1.0, 17..90)];
        for ((outside, ones), loss) in
            scores.into_iter().flat_map(|scores| [(scores.clone(), 1e-11), (scores, 1e-8)])
        {
            let (gather, spread) =
                bands(&Law::Normal(1.0), &edges, &means, outside, Accuracy::losing(loss), &monitor).unwrap();
            let mut pipeline = Pipeline::new(&[400]);
            pipeline.push(0, Step::Weigh(gather.unwrap()));
            pipeline.push(0, Step::Weigh(spread));
            let scores: Vec<f64> = (0..400).map(|i| f64::from(ones.contains(&i))).collect();
            let mut found = vec![0.0; means.len()];
            pipeline.run(&scores, &mut found, &monitor).unwrap();
            for (mean, found) in means.iter().zip(found) {
                let within = |a: usize, b: usize| normal_cdf(edges[b] - mean) - normal_cdf(edges[a] - mean);
                let exact = within(ones.start, ones.end) + outside * (1.0 - within(0, 400));
                assert!(found <= exact + 2e-15 && found > exact - loss, "{mean} {found} {exact}");
            }
        }
    }
}
