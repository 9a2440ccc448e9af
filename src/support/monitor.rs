//! The link between a long computation and its caller: cancellation, progress and memory.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::support::error::{Error, Result};

#[derive(Debug)]
pub struct Monitor {
    cancelled: AtomicBool,
    steps: AtomicU64,
    reserved: AtomicU64,
    memory: u64,
}

impl Default for Monitor {
    fn default() -> Self {
        Self::new(u64::MAX)
    }
}

impl Monitor {
    /// A monitor for a computation that may use `memory` bytes.
    pub fn new(memory: u64) -> Self {
        Self { cancelled: false.into(), steps: 0.into(), reserved: 0.into(), memory }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Fails once the caller has cancelled. Cheap enough for every chunk of a parallel loop.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Counts one backup, or one simulated run.
    pub fn tick(&self) {
        self.steps.fetch_add(1, Relaxed);
    }

    pub fn steps(&self) -> u64 {
        self.steps.load(Relaxed)
    }

    /// The bytes that are not booked yet.
    pub fn free(&self) -> f64 {
        self.memory.saturating_sub(self.reserved.load(Relaxed)) as f64
    }

    /// Gives back bytes that were booked.
    pub fn release(&self, bytes: f64) {
        self.reserved.fetch_sub(bytes as u64, Relaxed);
    }

    /// The bytes that are booked.
    pub fn booked(&self) -> f64 {
        self.reserved.load(Relaxed) as f64
    }

    /// Books `bytes` for `purpose` before they are allocated. A float, so that no product overflows.
    pub fn reserve(&self, bytes: f64, purpose: &str) -> Result<()> {
        let total = self.reserved.load(Relaxed) as f64 + bytes;
        if total > self.memory as f64 || total.is_nan() {
            return Err(Error::TooLarge(format!(
                "this needs at least {:.1} GB of memory (the last part for {purpose}) and {:.1} GB \
                 is available: use fewer cells, actions or runs, a shorter horizon or a smaller formula",
                total / 1e9,
                self.memory as f64 / 1e9
            )));
        }
        self.reserved.fetch_add(bytes as u64, Relaxed);
        Ok(())
    }
}
