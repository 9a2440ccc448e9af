//! The backup that tries each action in each state, or follows a given policy.

use rayon::prelude::*;

use super::{Backup, Stage, plain_tags};
use crate::kernel::{Expectation, grain};
use crate::policy::{tag_mask, tagged};
use crate::side::Side;
use crate::support::error::Result;
use crate::support::monitor::Monitor;

/// A policy over `(times, locations, states)`, where `times` is 1 or the horizon.
#[derive(Debug, Clone)]
pub struct Given {
    pub times: usize,
    pub locations: usize,
    /// The action of each entry, if the policy is deterministic.
    pub actions: Vec<u16>,
    /// Otherwise, the probability of each action in each entry.
    pub weights: Vec<f64>,
}

impl Given {
    /// The actions taken, each with its probability.
    pub fn mixture(
        &self,
        stage: Stage,
        state: usize,
        model: &impl Expectation,
    ) -> impl Iterator<Item = (usize, f64)> {
        let entry =
            (stage.time.min(self.times - 1) * self.locations + stage.location) * model.states() + state;
        let row = self.weights.get(entry * model.actions()..).unwrap_or(&[]).iter().take(model.actions());
        let certain = self.actions.get(entry).map(|&action| (action as usize, 1.0));
        certain.into_iter().chain(row.copied().enumerate().filter(|&(_, weight)| weight > 0.0))
    }
}

#[derive(Debug)]
pub struct Exhaustive<E> {
    model: E,
    side: Side,
    given: Option<Given>,
    tags: Vec<u16>,
}

impl<E: Expectation> Exhaustive<E> {
    pub fn new(model: E, side: Side, given: Option<Given>) -> Self {
        let tags = plain_tags(if given.is_some() { 1 } else { model.actions() });
        Self { model, side, given, tags }
    }

    fn score(&self, stage: Stage, next: &[f64], state: usize, scratch: &mut E::Scratch) -> f64 {
        self.model.enter(state, scratch);
        let mut expect = |action| self.model.of(next, state, action, scratch);
        // With no action to take, the run ends, and fails.
        let stuck = self.side.flip(0.0);
        if let Some(given) = &self.given {
            let mixture = given.mixture(stage, state, &self.model);
            return mixture.map(|(action, weight)| weight * expect(action).unwrap_or(stuck)).sum();
        }
        let mask = tag_mask(self.tags.len());
        let scores = (0..self.tags.len()).filter_map(|action| Some(tagged(expect(action)?, mask, action)));
        scores.reduce(|a, b| self.side.prefer(a, b)).unwrap_or(stuck)
    }
}

impl<E: Expectation> Backup for Exhaustive<E> {
    fn tags(&self) -> &[u16] {
        &self.tags
    }

    fn work(&self) -> f64 {
        self.model.work() * (self.model.states() * self.tags.len()) as f64
    }

    fn varies(&self) -> bool {
        self.given.as_ref().is_some_and(|given| given.times > 1)
    }

    fn apply(&mut self, stage: Stage, next: &[f64], out: &mut [f64], monitor: &Monitor) -> Result<()> {
        self.model.prepare(next, monitor)?;
        let chunk = grain(self.work() / out.len() as f64);
        out.par_chunks_mut(chunk).enumerate().try_for_each_init(E::Scratch::default, |scratch, (at, out)| {
            for (state, out) in (at * chunk..).zip(out) {
                *out = self.score(stage, next, state, scratch);
            }
            monitor.check()
        })
    }
}
