//! Backups: the maps from the scores after a transition to the scores before it.
//!
//! Each is monotone and errs downwards. The action that attains a score travels in its lowest bits,
//! so that one vector instruction compares both. Clearing those bits also errs downwards.

pub mod cell;
pub mod centres;
mod exhaustive;
pub mod finite;
mod images;
mod reading;
mod separable;

pub use exhaustive::{Exhaustive, Expectation, Given};

use crate::error::Result;
use crate::monitor::Monitor;

const MAX_ACTIONS: usize = 1 << 16;

/// Where in the product a backup is taken. Only a given policy needs to know.
#[derive(Debug, Clone, Copy)]
pub struct Stage {
    pub time: usize,
    pub location: usize,
}

pub trait Backup: Send {
    /// The action that each tag stands for.
    fn tags(&self) -> &[u16];

    /// The cost of one call, in multiply-adds.
    fn work(&self) -> f64;

    /// The multiply-adds that one call really performs in its convolutions.
    fn multiply_adds(&self) -> f64 {
        0.0
    }

    /// Whether the result depends on the time.
    fn varies(&self) -> bool {
        false
    }

    /// Writes the tagged score of each cell, given the score `next` of arriving in each.
    fn apply(&mut self, stage: Stage, next: &[f64], out: &mut [f64], monitor: &Monitor) -> Result<()>;
}

/// The bits that hold one of `tags` tags.
pub fn tag_mask(tags: usize) -> u64 {
    tags.next_power_of_two() as u64 - 1
}

/// A score that may be mixed with tagged ones: it has the tag 0, whatever the number of actions.
pub fn untagged(score: f64) -> f64 {
    tagged(score, tag_mask(MAX_ACTIONS), 0)
}

#[inline(always)]
fn tagged(score: f64, mask: u64, tag: usize) -> f64 {
    f64::from_bits(score.to_bits() & !mask | tag as u64)
}

fn plain_tags(actions: usize) -> Vec<u16> {
    (0..actions).map(|action| action as u16).collect()
}
