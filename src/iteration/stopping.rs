//! When to stop iterating. Scores are valid after any number of sweeps, so these rules trade only
//! tightness for time, and none of them is an error bound.

use std::time::Instant;

use super::product::Product;

/// How an iteration ended, from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Converged,
    /// The scores still creep, too slowly to be worth following.
    Stalled,
    OutOfWork,
    OutOfTime,
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// Converged once the extrapolated rest of the rise is below this.
    pub tolerance: f64,
    /// Never stalled while three times as many sweeps would gain more than this.
    pub stall: f64,
    /// Work that may be spent in all, in multiply-adds.
    pub work: f64,
    /// Work that is too cheap to save: until it is spent, only rounding stops the iteration.
    pub free_work: f64,
    pub deadline: Option<Instant>,
}

impl Limits {
    pub fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }

    /// Judges the largest rise of each sweep so far.
    pub fn judge(&self, rises: &[f64], spent: f64) -> Option<Status> {
        const SPAN: usize = 4;
        let sweeps = rises.len();
        let rise = rises[sweeps - 1];
        if rise < 1e-15 {
            return Some(Status::Converged);
        }
        if sweeps > SPAN && spent > self.free_work {
            let ratio = (rise / rises[sweeps - 1 - SPAN]).powf(1.0 / SPAN as f64);
            let remaining = if ratio < 1.0 { ratio / (1.0 - ratio) } else { f64::INFINITY };
            if rise * remaining.clamp(1.0, 1e5) < self.tolerance {
                let is_near = rise * remaining < self.tolerance || rise < 1e-13;
                return Some(if is_near { Status::Converged } else { Status::Stalled });
            }
            // What is not worth more sweeps grows with their number, and at once if the end is far off.
            let count = sweeps as f64;
            let far_off = sweeps >= 30 && remaining > 2.0 * count;
            let small =
                if far_off { self.stall } else { self.stall.min(self.tolerance * (count / 200.0).powi(4)) };
            if rise * remaining.clamp(1.0, 2.0 * count) < small {
                return Some(Status::Stalled);
            }
        }
        (spent > self.work).then_some(Status::OutOfWork)
    }
}

/// How the cycles of a product share its limits.
#[derive(Debug)]
pub struct Shares {
    limits: Limits,
    left: f64,
}

impl Shares {
    pub fn new(limits: Limits, product: &Product, components: &[Vec<usize>]) -> Self {
        let left = components.iter().filter(|rows| product.is_cyclic(rows)).count() as f64;
        Self { limits: Limits { tolerance: limits.tolerance / left.max(1.0), ..limits }, left }
    }

    /// The limits of the next cycle. It may use a good part of the work that is left, but not starve later ones.
    pub fn take(&mut self, spent: f64) -> Limits {
        let work = (self.limits.work - spent) * (2.0 / (self.left + 1.0));
        self.left -= 1.0;
        Limits { work, ..self.limits }
    }
}
