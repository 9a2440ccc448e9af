//! One axis of the cell method's lattice of means.
//!
//! Lattice point `j` stands for every mean in `[origin + j step, origin + (j + 1) step]`. The scores
//! are *eroded* before they are smoothed, each point taking the least score within a radius, so the
//! value at the middle of that interval is a lower bound over all of it. `docs/soundness.md` has
//! the proof.

use super::smoothing::{self, Accuracy};
use super::{Stencil, Step};
use crate::dynamics::Interval;
use crate::noise::{Law, REACH, TAIL};
use crate::policy::untagged;
use crate::support::error::Result;
use crate::support::monitor::Monitor;

/// Coordinates are relative to the grid's lower edge.
#[derive(Debug)]
pub struct Lattice {
    origin: f64,
    pub step: f64,
    count: usize,
    /// Each entry of the result is the least over this many consecutive intervals.
    pub window: usize,
    /// Whether there are means below, and above, the lattice.
    clipped: (bool, bool),
}

/// What the noise does along one axis.
#[derive(Debug)]
pub struct Shake<'a> {
    pub law: &'a Law,
    /// This axis's entry of each direction that has one.
    pub slants: Vec<f64>,
}

/// What takes the scores along one axis to the lattice, in the order of the fields.
#[derive(Debug)]
pub struct Steps {
    pub erosion: Step,
    /// The first half of a wide normal law, which shrinks the axis.
    pub gather: Option<Step>,
    pub spread: Step,
    pub window: Step,
}

impl Shake<'_> {
    fn slanted_reach(&self) -> f64 {
        REACH * self.slants.iter().map(|slant| slant.abs()).sum::<f64>()
    }

    /// The part of `means` that is worth a lattice, on a grid of width `span`.
    pub fn useful(&self, means: Interval, span: f64) -> Interval {
        let (low, high) = match self.law {
            Law::Normal(_) => self.law.reach(),
            Law::Table(table) => table.bulk(span, (-means.high, span - means.low)),
        };
        let (first, last) = (-high - self.slanted_reach(), span - low + self.slanted_reach());
        Interval::new(means.low.clamp(first, last), means.high.clamp(first, last))
    }
}

impl Lattice {
    /// A lattice over `useful`, a part of `means`, whose window holds any interval of `width`.
    pub fn new(means: Interval, useful: Interval, step: f64, width: f64) -> Self {
        let (origin, count) = (useful.low - step, (useful.width() / step).ceil() as usize + 2);
        let window = ((width / step + 1e-6).ceil() as usize).saturating_add(1).min(count + 2);
        Self { origin, step, count, window, clipped: (means.low < useful.low, means.high > useful.high) }
    }

    /// Stands in for a list of entries, which a "mean" names by its number.
    pub fn listed(entries: usize) -> Self {
        Self { origin: -0.5, step: 1.0, count: entries - 1, window: 1, clipped: (false, false) }
    }

    /// The number of entries that stand for the means below the lattice.
    fn padding(&self) -> usize {
        if self.clipped.0 { self.window } else { 0 }
    }

    /// The index of the last entry, which stands for the means above the lattice.
    pub fn last(&self) -> usize {
        self.padding() + self.count
    }

    /// The entry of a mean is the whole part of `mean / step + shift`, kept within `0..=last`.
    pub fn shift(&self) -> f64 {
        self.padding() as f64 - self.origin / self.step
    }

    /// The steps for a grid with these `edges`, and `outside` beyond it.
    pub fn steps(&self, edges: &[f64], shake: &Shake, outside: f64, monitor: &Monitor) -> Result<Steps> {
        let span = edges[edges.len() - 1];
        let slip = 1e-14 * (span + self.origin.abs() + self.step * self.count as f64);
        let radius = self.step / 2.0 * (1 + shake.slants.len()) as f64 + shake.law.blur() + slip;
        let (cuts, erosion) = erode(edges, radius, outside);

        let margin: f64 = shake.slants.iter().map(|slant| Stencil::reach(slant / self.step)).sum();
        monitor.reserve(400.0 * (self.count as f64 + 2.0 * margin), "the lattice of means")?;
        let middle = |j: usize| self.origin + (j as f64 - margin + 0.5) * self.step;
        let means: Vec<f64> = (0..self.count + 2 * margin as usize).map(middle).collect();
        let (gather, spread) = smoothing::bands(shake.law, &cuts, &means, outside, Accuracy::FULL, monitor)?;

        // From beyond the lattice, all that is counted is the chance of landing outside the grid.
        let clear = shake.slanted_reach() + shake.law.blur() + slip;
        let end = self.origin + self.count as f64 * self.step;
        let beyond = |clipped: bool, mass: f64| match clipped {
            true => untagged(outside * mass * (1.0 - 2.0 * TAIL * shake.slants.len() as f64)),
            false => 1.0,
        };
        // A wide law has much mass on either side, but little on any stretch as short as the grid.
        let missing = |clipped: bool, from: f64, to: f64| match shake.law {
            Law::Table(table) if clipped => table.missing(span + 2.0 * clear, from, to),
            _ => 0.0,
        };
        let short = shake.law.mass(f64::NEG_INFINITY, -self.origin - clear);
        let below =
            beyond(self.clipped.0, short.max(missing(self.clipped.0, -self.origin - clear, f64::INFINITY)));
        let far = shake.law.mass(span - end + clear, f64::INFINITY);
        let above = beyond(self.clipped.1, far.max(missing(self.clipped.1, f64::NEG_INFINITY, -end - clear)));
        let window = Step::Window { length: self.window, below: (self.padding(), below), above };
        Ok(Steps { erosion, gather: gather.map(Step::Weigh), spread: Step::Weigh(spread), window })
    }
}

/// The cuts between which the eroded scores are constant, and the step that computes them.
fn erode(edges: &[f64], radius: f64, outside: f64) -> (Vec<f64>, Step) {
    // Each edge comes within the radius at one cut, and is left behind at another.
    let (mut entered, mut left) = (0, 0);
    let (mut cuts, mut ranges) = (Vec::new(), Vec::new());
    while left < edges.len() {
        if entered < edges.len() && edges[entered] - radius <= edges[left] + radius {
            cuts.push(edges[entered] - radius);
            entered += 1;
        } else {
            cuts.push(edges[left] + radius);
            left += 1;
        }
        let cap = if left == 0 || entered == edges.len() { outside } else { 1.0 };
        ranges.push((left.saturating_sub(1), entered.min(edges.len() - 1), cap));
    }
    ranges.pop();
    (cuts, Step::Least(ranges))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Pipeline;
    use crate::noise::{Table, normal_cdf};

    /// Checks `P(m + w >= 5)` on a grid over `0..10`, at both ends of each lattice interval.
    fn check_step(shake: Shake, chance: impl Fn(f64) -> f64) {
        let (means, monitor) = (Interval::new(4.013, 6.0), Monitor::default());
        let lattice = Lattice::new(means, means, 0.1, 0.0);
        let Steps { erosion, spread, .. } = lattice.steps(&[0.0, 5.0, 10.0], &shake, 1.0, &monitor).unwrap();
        let mut pipeline = Pipeline::new(&[2]);
        pipeline.push(0, erosion);
        pipeline.push(0, spread);
        shake.slants.iter().for_each(|slant| pipeline.smear(Stencil::new(&[slant / 0.1])));
        let mut found = vec![0.0; lattice.count];
        pipeline.run(&[0.0, 1.0], &mut found, &monitor).unwrap();
        for (at, found) in found.into_iter().enumerate() {
            let mean = lattice.origin + 0.1 * at as f64;
            assert!(found <= chance(mean) + 1e-12 && found >= chance(mean - 0.7) - 1e-9, "{mean} {found}");
        }
    }

    #[test]
    fn rounding_a_direction_to_the_lattice_is_charged() {
        check_step(Shake { law: &Law::Normal(0.0), slants: vec![0.2] }, |mean| {
            normal_cdf((mean - 5.0) / 0.2)
        });
        check_step(Shake { law: &Law::Normal(0.01), slants: vec![0.2] }, |mean| {
            normal_cdf((mean - 5.0) / 0.2f64.hypot(0.01))
        });
    }

    #[test]
    fn spreading_a_table_evenly_is_charged() {
        // All the mass really lies just above the first knot.
        let law = Law::Table(Table { knots: vec![0.0, 0.5], cdf: vec![0.0, 1.0], blur: 0.5, band: vec![] });
        check_step(Shake { law: &law, slants: vec![] }, |mean| f64::from(mean >= 5.0));
    }
}
