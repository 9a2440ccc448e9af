//! Value iteration on the product: `score <- max(0, backup(arrive(score)) - delta)`.
//!
//! For an infinite horizon the scores start at 0 and only rise, so that at every moment
//! `score <= max(0, backup_policy(arrive(score)) - delta)`. The score is then a submartingale along
//! a run, gaining `delta` a step while it is positive. Being bounded, it cannot do so for ever: the
//! policy really attains its score, however early the iteration stops. To have this at `delta = 0`
//! too, where a loitering action would tie with a progressing one, a tiny `delta` is always charged.

pub mod end_components;
pub mod product;
pub mod stiff;
mod stopping;

pub use stopping::{Limits, Shares, Status};

use rayon::prelude::*;

use crate::backup::{Backup, Stage};
use crate::policy::{Action, Policy, tag_mask};
use crate::side::{Side, larger, smaller};
use crate::support::error::Result;
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;
use end_components::EndComponents;
use product::{CHUNK, Product};

/// The least charge for a step on a cycle. It is far above the rounding of one backup.
const MARGIN: f64 = 1e-12;
/// The least charge for any other step. It keeps scores clear of slow subnormal numbers.
const DUST: f64 = 1e-30;
/// The cost of a backup besides its kernel: for each cell, and once.
const CELL_WORK: f64 = 14.0;
const CALL_WORK: f64 = 3000.0;

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub delta: f64,
    /// A larger charge for steps on a cycle, which keeps a policy from waiting long for a tiny gain.
    pub impatience: f64,
    pub horizon: Option<usize>,
    pub limits: Limits,
    /// Whether the caller wants the policy.
    pub policy: bool,
    /// Whether the policy gets a blank, the largest number of its type, where the score is 0.
    pub blanks: bool,
}

#[derive(Debug)]
pub struct Solution {
    /// Probabilities of success over `(rows, cells)`.
    pub values: Vec<f64>,
    /// Actions over `(times, rows, cells)`, with one time for an infinite horizon.
    pub policy: Policy,
    pub status: Status,
    pub backups: u64,
    pub work: f64,
}

struct Driver<'a> {
    product: &'a Product<'a>,
    backup: &'a mut dyn Backup,
    settings: Settings,
    monitor: &'a Monitor,
    arrivals: Vec<f64>,
    fresh: Vec<f64>,
    backups: u64,
}

pub fn solve(
    product: &Product,
    backup: &mut dyn Backup,
    settings: Settings,
    ends: Option<&EndComponents>,
    monitor: &Monitor,
) -> Result<Solution> {
    let top =
        backup.tags().iter().map(|&action| usize::from(action) + 1).fold(backup.tags().len(), usize::max);
    let settings = Settings { blanks: settings.blanks && top <= u16::MAX.into(), ..settings };
    let narrow = top + usize::from(settings.blanks) <= 256;
    let entries = product.cells() as f64 * product.rows() as f64;
    let (layers, times) = settings.horizon.map_or((1.0, 1), |horizon| (2.0, horizon));
    let times = if settings.policy { times } else { 1 };
    let per_entry = 8.0 * layers + times as f64 * if narrow { 1.0 } else { 2.0 };
    monitor.reserve(entries * per_entry + 16.0 * product.cells() as f64, "the values and the policy")?;
    let buffer = || zeros(product.cells());
    let driver =
        Driver { product, backup, settings, monitor, arrivals: buffer(), fresh: buffer(), backups: 0 };
    if narrow { driver.run::<u8>(times, ends) } else { driver.run::<u16>(times, ends) }
}

/// The probability of success from each cell before its letter is read.
pub fn initial_values(product: &Product, values: &[f64]) -> Vec<f64> {
    let side = product.side;
    let mut first = zeros(product.cells());
    first.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, first)| {
        let mut run = product.labels.run_of(chunk * CHUNK);
        for (cell, value) in (chunk * CHUNK..).zip(first) {
            run += usize::from(product.labels.runs[run].end == cell);
            let arrival = &product.arrivals[product.rows()][product.labels.runs[run].class];
            let options = arrival.rows.iter().map(|row| values[row * product.cells() + cell]);
            *value = options.fold(side.flip(arrival.cap), if side == Side::Lower { smaller } else { larger });
        }
    });
    first
}

impl Driver<'_> {
    fn run<A: Action>(mut self, times: usize, ends: Option<&EndComponents>) -> Result<Solution> {
        let entries = self.product.rows() * self.product.cells();
        let (mut scores, mut policy) = (zeros(entries), zeros::<A>(times * entries));
        if self.settings.blanks {
            policy.par_chunks_mut(CHUNK).for_each(|actions| actions.fill(A::from_bits(!0)));
        }
        let status = match self.settings.horizon {
            _ if entries == 0 => Status::Converged,
            Some(horizon) => self.bounded(horizon, &mut scores, &mut policy)?,
            None => self.unbounded(&mut scores, &mut policy, ends)?,
        };
        let (side, tags) = (self.product.side, self.backup.tags());
        scores.par_iter_mut().with_min_len(CHUNK).for_each(|score| *score = side.flip(*score));
        let action =
            |tag: &mut A| *tag = tags.get((*tag).into()).map_or(*tag, |&action| A::from_bits(action.into()));
        policy.par_iter_mut().with_min_len(CHUNK).for_each(action);
        Ok(Solution {
            values: scores,
            policy: A::table(policy),
            status,
            backups: self.backups,
            work: self.spent(),
        })
    }

    /// The work so far, in multiply-adds.
    fn spent(&self) -> f64 {
        self.backups as f64 * (self.backup.work() + CELL_WORK * self.product.cells() as f64 + CALL_WORK)
    }

    /// Leaves the tagged backup of `row` in `self.fresh`.
    fn back_up(&mut self, time: usize, row: usize, scores: &[f64]) -> Result<()> {
        self.monitor.check()?;
        self.monitor.tick();
        self.backups += 1;
        self.product.arrive(row, scores, &mut self.arrivals);
        self.arrivals
            .iter_mut()
            .zip(self.backup.caps())
            .for_each(|(score, &cap)| *score = smaller(*score, cap));
        let stage = Stage { time, location: self.product.locations[row] };
        self.backup.apply(stage, &self.arrivals, &mut self.fresh, self.monitor)
    }

    /// Takes over the fresh scores that are no lower than `row`'s, and returns the largest rise.
    /// Given the scores of a `later` time, it takes over all, and returns 0 only if they equal those.
    fn raise<A: Action>(
        &self,
        row: usize,
        charge: f64,
        scores: &mut [f64],
        policy: &mut [A],
        later: Option<&[f64]>,
    ) -> f64 {
        let cells = row * self.product.cells()..(row + 1) * self.product.cells();
        let (mask, blank) = (tag_mask(self.backup.tags().len()), if self.settings.blanks { !0 } else { 0 });
        let chunks =
            scores[cells.clone()].par_chunks_mut(CHUNK).zip(policy[cells.clone()].par_chunks_mut(CHUNK));
        let chunks = chunks.zip(self.fresh.par_chunks(CHUNK)).enumerate().with_min_len(2);
        let rises = chunks.map(|(chunk, ((scores, policy), fresh))| {
            if later.is_some() {
                scores.fill(0.0);
            }
            let rise = pulp::Arch::new().dispatch(Raise { scores, policy, fresh, mask, blank, charge });
            later.map_or(rise, |later| f64::from(!later[cells.start + chunk * CHUNK..].starts_with(scores)))
        });
        rises.reduce(|| 0.0, larger)
    }

    fn unbounded<A: Action>(
        &mut self,
        scores: &mut [f64],
        policy: &mut [A],
        ends: Option<&EndComponents>,
    ) -> Result<Status> {
        let (product, limits) = (self.product, self.settings.limits);
        let components = product.components();
        let mut shares = Shares::new(limits, product, &components);
        let mut status = Status::Converged;
        for rows in components {
            let cyclic = product.is_cyclic(&rows);
            let charge =
                self.settings.delta.max(if cyclic { MARGIN.max(self.settings.impatience) } else { DUST });
            let before = self.spent();
            let own = cyclic.then(|| shares.take(before));
            let mut rises = Vec::new();
            let ended = loop {
                let mut rise = 0.0;
                for &row in &rows {
                    if limits.is_late() {
                        return Ok(Status::OutOfTime);
                    }
                    self.back_up(0, row, scores)?;
                    rise = larger(rise, self.raise(row, charge, scores, policy, None));
                }
                rises.push(larger(rise, ends.map_or(0.0, |ends| ends.deflate(product, &rows, scores))));
                let verdict =
                    own.map_or(Some(Status::Converged), |own| own.judge(&rises, self.spent() - before));
                if let Some(ended) = verdict {
                    break ended;
                }
            };
            status = status.max(ended);
        }
        Ok(status)
    }

    fn bounded<A: Action>(
        &mut self,
        horizon: usize,
        scores: &mut Vec<f64>,
        policy: &mut [A],
    ) -> Result<Status> {
        let (product, entries) = (self.product, scores.len());
        let (cells, unfinished) = (product.cells(), product.side.flip(0.0));
        let timed = self.settings.policy;
        scores.par_chunks_mut(CHUNK).for_each(|scores| scores.fill(unfinished));
        let mut earlier = zeros(entries);
        let mut changed = vec![true; product.rows()];
        for time in (0..horizon).rev() {
            let slot = if timed { time * entries } else { 0 };
            if self.settings.limits.is_late() {
                // The steps done so far are a policy for a shorter horizon, and say nothing of failure.
                policy.copy_within(slot + if timed { entries } else { 0 }.., 0);
                scores.iter_mut().for_each(|score| *score *= 1.0 - unfinished);
                return Ok(Status::OutOfTime);
            }
            let mut changing = vec![false; product.rows()];
            for (row, changing) in changing.iter_mut().enumerate() {
                let own = row * cells..(row + 1) * cells;
                if time + 1 == horizon
                    || self.backup.varies()
                    || product.successors(row).any(|next| changed[next])
                {
                    self.back_up(time, row, scores)?;
                    let charge = self.settings.delta.max(DUST);
                    *changing =
                        self.raise(row, charge, &mut earlier, &mut policy[slot..], Some(scores)) > 0.0;
                } else {
                    self.monitor.check()?;
                    earlier[own.clone()].copy_from_slice(&scores[own.clone()]);
                    if timed {
                        policy.copy_within(
                            slot + entries + own.start..slot + entries + own.end,
                            slot + own.start,
                        );
                    }
                }
            }
            std::mem::swap(scores, &mut earlier);
            changed = changing;
        }
        Ok(Status::Converged)
    }
}

/// The loop of [`Driver::raise`] over one chunk.
struct Raise<'a, A> {
    scores: &'a mut [f64],
    policy: &'a mut [A],
    fresh: &'a [f64],
    mask: u64,
    blank: u64,
    charge: f64,
}

impl<A: Action> pulp::WithSimd for Raise<'_, A> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> f64 {
        // Positive floats are ordered like their bits, and a maximum of integers vectorises.
        let mut rise = 0;
        for ((score, action), fresh) in self.scores.iter_mut().zip(self.policy).zip(self.fresh) {
            let (bits, old) = (fresh.to_bits(), *score);
            let new = larger(smaller(f64::from_bits(bits & !self.mask), 1.0) - self.charge, 0.0);
            let tag = bits & self.mask | std::hint::select_unpredictable(new > 0.0, 0, self.blank);
            *action = std::hint::select_unpredictable(new >= old, A::from_bits(tag), *action);
            *score = larger(new, old);
            rise = rise.max((new - old).to_bits() as i64);
        }
        f64::from_bits(rise as u64)
    }
}
