//! When a search must stop. Work is counted, in about nanoseconds, so that results repeat.

use std::cell::Cell;
use std::time::Instant;

use crate::support::error::Result;
use crate::support::monitor::Monitor;

#[derive(Debug)]
pub struct Budget<'a> {
    pub monitor: &'a Monitor,
    limit: f64,
    deadline: Option<Instant>,
    spent: Cell<f64>,
}

impl<'a> Budget<'a> {
    pub fn new(limit: f64, deadline: Option<Instant>, monitor: &'a Monitor) -> Self {
        Self { monitor, limit, deadline, spent: Cell::new(0.0) }
    }

    /// Fails once the caller has cancelled.
    pub fn spend(&self, work: f64) -> Result<()> {
        self.spent.set(self.spent.get() + work);
        self.monitor.check()
    }

    pub fn spent(&self) -> f64 {
        self.spent.get()
    }

    pub fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }

    pub fn is_spent(&self) -> bool {
        self.spent() > self.limit || self.is_late()
    }
}
