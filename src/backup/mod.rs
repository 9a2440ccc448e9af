//! Backups: the maps from the scores after a transition to the scores before it.
//!
//! Each is monotone and errs downwards. The action that attains a score travels in its lowest bits,
//! so that one vector instruction compares both. Clearing those bits also errs downwards.

pub mod cell;
pub mod centres;
mod exhaustive;
pub mod finite;
mod separable;

pub use exhaustive::{Exhaustive, Given};

use crate::support::error::Result;
use crate::support::monitor::Monitor;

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

    /// Empty, or the most that arriving in each cell may score.
    fn caps(&self) -> &[f64] {
        &[]
    }

    /// Writes the tagged score of each cell, given the score `next` of arriving in each.
    fn apply(&mut self, stage: Stage, next: &[f64], out: &mut [f64], monitor: &Monitor) -> Result<()>;
}

fn plain_tags(actions: usize) -> Vec<u16> {
    (0..actions).map(|action| action as u16).collect()
}
