//! The sum of a tube's risks. It errs upwards.
//!
//! Each risk is an event `direction * g > margin`. The chance of their union is at most the sum of the
//! chances that each one happens while some chosen earlier one does not (Hunter's bound). That is used
//! for normal noise, and the plain sum otherwise.

use super::spread::Spread;
use crate::noise::normal_cdf;
use crate::support::matrix::{Matrix, dot, times};

/// A risk is added as it is if it is below this, or below this share of the sum so far.
const WORTH_PAIRING: f64 = 1e-9;
const WORTH_A_SHARE: f64 = 1e-5;
/// The most events that are kept as partners for later ones.
const PARTNERS: usize = 32;

/// What a risk is the risk of.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cause {
    /// Not being in this shape, or being in it.
    Outside(usize),
    Inside(usize),
    /// Passing the upper, or else the lower, limit of a state or an input.
    State(usize, bool),
    Input(usize, bool),
    /// Taking another branch of `f` than the centre does.
    Branch,
    /// Leaving the range on which `f` was linearised.
    Range,
    /// A draw from the ends that were cut off a law.
    Tails,
    /// `f` is undefined or unbounded on the tube.
    Undefined,
    /// The claims do not make the automaton accept in time.
    Task,
}

/// The risk of one cause, and the step with the largest part of it.
#[derive(Debug, Clone, Copy)]
pub struct Share {
    pub cause: Cause,
    pub risk: f64,
    pub step: usize,
    peak: f64,
}

struct Event {
    /// The covariance of the present `g` with the event's standardised variable.
    link: Vec<f64>,
    level: f64,
    step: usize,
}

#[derive(Default)]
pub struct Ledger {
    pub total: f64,
    pub shares: Vec<Share>,
    pub step: usize,
    /// The number of events that were paired.
    pub pairings: usize,
    events: Vec<Event>,
}

/// At least `P(X > level, Y <= other)` for standard normal variables with this positive correlation.
/// Given `X`, the chance of `Y <= other` falls as `X` grows, so each slice is taken at its lower end.
fn first_crossing(level: f64, other: f64, correlation: f64) -> f64 {
    const SLICES: usize = 48;
    let rest = (1.0 - correlation * correlation).sqrt();
    let stays = |x: f64| normal_cdf((other - correlation * x) / rest);
    let span = ((other + 5.5 * rest) / correlation - level)
        .clamp(rest, (level * level + 14.0).sqrt() - level + rest);
    let (mut sum, mut from, mut beyond) = (0.0, level, normal_cdf(-level));
    for slice in 1..=SLICES {
        let share = slice as f64 / SLICES as f64;
        let to = level + span * share * share.sqrt();
        let next = normal_cdf(-to);
        sum += (beyond - next) * stays(from);
        (from, beyond) = (to, next);
    }
    sum + beyond * stays(from)
}

impl Ledger {
    pub fn add(&mut self, cause: Cause, risk: f64) {
        if risk == 0.0 {
            return;
        }
        self.total += risk;
        let Some(share) = self.shares.iter_mut().find(|share| share.cause == cause) else {
            return self.shares.push(Share { cause, risk, step: self.step, peak: risk });
        };
        share.risk += risk;
        if risk > share.peak {
            (share.peak, share.step) = (risk, self.step);
        }
    }

    /// Adds the event `sign * direction * g > margin`, whose chance is at most `chance`.
    pub fn charge(
        &mut self,
        cause: Cause,
        spread: &Spread,
        direction: &[f64],
        sign: f64,
        margin: f64,
        chance: f64,
    ) {
        if !spread.is_normal()
            || !margin.is_finite()
            || !(WORTH_PAIRING.max(WORTH_A_SHARE * self.total)..0.5).contains(&chance)
        {
            return self.add(cause, chance);
        }
        let unit = sign / spread.project(direction).variance.sqrt();
        let level = margin * unit.abs();
        let pairs = self.events.iter().map(|event| (event.level, unit * dot(direction, &event.link)));
        let gap = |&(other, correlation): &(f64, f64)| {
            (other - correlation * level) / (1.0 - correlation * correlation).sqrt()
        };
        let partner = pairs
            .filter(|(_, correlation)| (0.3..1.001).contains(correlation))
            .map(|(other, correlation)| (other, correlation.min(1.0 - 1e-12)))
            .min_by(|a, b| gap(a).total_cmp(&gap(b)));
        self.add(
            cause,
            partner
                .map_or(chance, |(other, correlation)| first_crossing(level, other, correlation).min(chance)),
        );

        self.pairings += 1;
        let link = spread.covariance_with(direction).iter().map(|entry| unit * entry).collect();
        self.events.push(Event { link, level, step: self.step });
        if self.events.len() > PARTNERS {
            let rarest =
                (0..self.events.len()).max_by(|&a, &b| self.events[a].level.total_cmp(&self.events[b].level));
            self.events.swap_remove(rarest.unwrap_or(0));
        }
    }

    /// Goes on to the step after `g+ = map * g + w`.
    pub fn advance(&mut self, map: &Matrix) {
        self.events.retain(|event| event.step == self.step);
        self.events.iter_mut().for_each(|event| event.link = times(map, &event.link));
        self.step += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_crossing_of_zero_has_sheppards_chance() {
        for correlation in [0.4, 0.9, 0.999, 1.0 - 1e-9] {
            let exact = f64::acos(correlation) / std::f64::consts::TAU;
            assert!((exact..1.1 * exact).contains(&first_crossing(0.0, 0.0, correlation)), "{correlation}");
        }
    }
}
