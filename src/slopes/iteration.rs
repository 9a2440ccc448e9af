//! Value iteration on planes.
//!
//! Whatever is below the true chance of an event stays below it in a backup. So every iterate of the upper bound
//! is valid, and so is every iterate of the lower for a *fixed* policy, and the better of two such planes. But a
//! backup of planes is not monotone, so an iterate for a changing policy proves nothing of the last one. On a
//! cycle the lower bound therefore first seeks a policy, and then starts again from 0 to prove it.

use std::time::Instant;

use super::proof::field::Plane;
use super::proof::moves::Mover;
use super::proof::{Backup, Update};
use super::search::survey::Survey;
use crate::iteration::product::Product;
use crate::iteration::{Limits, Settings, Shares, Status};
use crate::policy::{Policy, Steering};
use crate::side::Side;
use crate::support::error::Result;
use crate::support::monitor::Monitor;

/// No move: the plane is 0.
pub const BLANK: u16 = u16::MAX;
/// The least charge for a step while a policy is sought, which makes it prefer progress to waiting.
const MARGIN: f64 = 1e-10;
/// The search picks new actions in one of this many sweeps, and may take this share of the work and the time.
const REFRESH: usize = 4;
const SEARCH: f64 = 0.6;
/// In this many sweeps, planes from another grid settle so fast that a slow rise would pass for none.
const SETTLING: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Sweep {
    /// Takes the best move in each cell.
    Choose,
    /// Keeps each cell's action, if it has one.
    Follow,
    /// Keeps the policy as it is, and charges nothing.
    Prove,
}

pub struct Driver<'a, const N: usize> {
    pub product: &'a Product<'a>,
    pub backup: Backup<'a, N>,
    pub survey: Survey<'a>,
    pub settings: Settings,
    /// The cells whose scores matter most.
    pub watched: Vec<usize>,
    /// Over `(rows, cells)`. Without a horizon they may start as any bound on the same score.
    pub scores: Vec<Plane<N>>,
    pub moves: Vec<u16>,
    /// Empty, or over `(rows, cells)`: those that need a score.
    pub wanted: Vec<bool>,
    pub backups: u64,
    pub monitor: &'a Monitor,
}

/// The plane of the best move, less `charge`.
fn best<const N: usize>(
    side: Side,
    mover: &mut Mover<N>,
    stage: (usize, usize),
    charge: f64,
) -> (Plane<N>, u16) {
    let (plane, step) = mover.best(stage);
    let plane = plane.less(charge);
    (plane, if side == Side::Lower && plane.value == 0.0 { BLANK } else { step as u16 })
}

impl<const N: usize> Driver<'_, N> {
    fn own(&self, row: usize) -> std::ops::Range<usize> {
        row * self.product.cells()..(row + 1) * self.product.cells()
    }

    /// Backs up a row from the scores of a `later` time, or else from the present ones.
    fn back_up(&mut self, row: usize, later: Option<&[Plane<N>]>, update: Update<N>) -> Result<f64> {
        self.monitor.tick();
        self.backups += 1;
        self.backup.smooth(self.product, row, later.unwrap_or(&self.scores), self.monitor)?;
        let own = self.own(row);
        let wanted = self.wanted.get(own.clone()).unwrap_or(&[]);
        self.backup.each(&mut self.scores[own.clone()], &mut self.moves[own], wanted, self.monitor, update)
    }

    fn measure(&mut self, time: usize, row: usize) {
        let (own, stage) = (self.own(row), (time, self.product.locations[row]));
        self.survey.measure(&self.backup, self.product, stage, &self.scores[own.clone()], &self.moves[own]);
    }

    /// For each time, the rows that need a score. If the dynamics vary, no time repeats another, so only those
    /// that a run can be in get one. It starts in one of the `first` locations.
    fn needed(&self, horizon: usize, first: &[u32]) -> Vec<Vec<bool>> {
        let product = self.product;
        let first = product.locations.iter().map(|&location| first.contains(&(location as u32))).collect();
        let next = |now: &Vec<bool>| {
            let mut next = vec![false; now.len()];
            (0..now.len())
                .filter(|&row| now[row])
                .flat_map(|row| product.successors(row))
                .for_each(|row| next[row] = true);
            Some(next)
        };
        std::iter::successors(Some(first), next)
            .take(if self.backup.varies() { horizon } else { 0 })
            .collect()
    }

    /// Fills `policy`, which is over `(times, rows, cells)` or empty. If time runs out, nothing is proven.
    pub fn bounded(&mut self, horizon: usize, first: &[u32], policy: &mut Policy) -> Result<Status> {
        let (product, side, entries) = (self.product, self.product.side, self.scores.len());
        self.scores.fill(Plane::flat(side.flip(0.0)));
        let (mut later, mut changed) = (self.scores.clone(), vec![true; product.rows()]);
        let (needed, limits) = (self.needed(horizon, first), self.settings.limits);
        for time in (0..horizon).rev() {
            self.backup.enter(time, self.monitor)?;
            let mut changing = vec![false; product.rows()];
            for row in 0..product.rows() {
                if limits.is_late() {
                    return Ok(Status::OutOfTime);
                }
                if needed.get(time).is_some_and(|needed| !needed[row]) {
                    if needed.get(time + 1).is_none_or(|needed| needed[row]) {
                        let own = self.own(row);
                        self.moves[own].fill(BLANK);
                        self.forget(&[row]);
                        changing[row] = true;
                    }
                    continue;
                }
                let is_due = time + 1 == horizon
                    || self.backup.varies()
                    || self.backup.moves.steering.varies()
                    || product.successors(row).any(|next| changed[next]);
                if is_due || self.survey.visits(time, product.locations[row]) {
                    let changes = self.back_up(row, Some(&later), &|mover, plane, step| {
                        if limits.is_late() {
                            return 0.0;
                        }
                        let before = *plane;
                        (*plane, *step) = best(side, mover, (time, product.locations[row]), 0.0);
                        f64::from(*plane != before)
                    })?;
                    if limits.is_late() {
                        return Ok(Status::OutOfTime);
                    }
                    changing[row] = changes > 0.0 || (time + 1 == horizon && !self.wanted.is_empty());
                    self.measure(time, row);
                }
            }
            for own in (0..product.rows()).filter(|&row| changing[row]).map(|row| self.own(row)) {
                later[own.clone()].copy_from_slice(&self.scores[own]);
            }
            if policy.entries() > 0 {
                policy.write(time * entries, &self.moves);
            }
            changed = changing;
        }
        Ok(Status::Converged)
    }

    pub fn unbounded(&mut self) -> Result<Status> {
        let (product, limits) = (self.product, self.settings.limits);
        let components = product.components();
        let mut shares = Shares::new(limits, product, &components);
        let mut status = Status::Converged;
        for rows in components {
            if limits.is_late() {
                status = Status::OutOfTime;
                if product.side == Side::Lower {
                    self.forget(&rows);
                }
            } else if product.is_cyclic(&rows) {
                status = status.max(self.cycle(&rows, shares.take(self.backup.spent))?);
            } else {
                self.sweep(&rows, Sweep::Choose)?;
                self.measure(0, rows[0]);
            }
        }
        Ok(status)
    }

    fn forget(&mut self, rows: &[usize]) {
        for &row in rows {
            let own = self.own(row);
            self.scores[own].fill(Plane::default());
        }
    }

    fn cycle(&mut self, rows: &[usize], limits: Limits) -> Result<Status> {
        let status = if self.product.side == Side::Upper {
            self.iterate(rows, &[Sweep::Choose], limits)?
        } else {
            let (before, now) = (self.backup.spent, Instant::now());
            let deadline =
                limits.deadline.map(|deadline| now + deadline.saturating_duration_since(now).mul_f64(SEARCH));
            let mut sweeps = [Sweep::Follow; REFRESH];
            sweeps[0] = Sweep::Choose;
            let (steering, actions) = (self.backup.moves.steering, self.backup.moves.steps.len());
            match steering {
                Steering::Priced { .. } => return self.iterate(rows, &sweeps, limits),
                Steering::Free if actions > 1 => {
                    self.iterate(rows, &sweeps, Limits { work: SEARCH * limits.work, deadline, ..limits })?;
                }
                _ => {
                    let cells = self.product.cells();
                    for (&row, cell) in rows.iter().flat_map(|row| (0..cells).map(move |cell| (row, cell))) {
                        let action = steering.given((0, self.product.locations[row]), cell).unwrap_or(0);
                        self.moves[row * self.product.cells() + cell] =
                            if action < actions { action as u16 } else { BLANK };
                    }
                }
            }
            self.forget(rows);
            let work = (limits.work - (self.backup.spent - before)).max((1.0 - SEARCH) * limits.work);
            self.iterate(rows, &[Sweep::Prove], Limits { work, ..limits })?
        };
        for &row in rows {
            if self.survey.visits(0, self.product.locations[row]) {
                self.backup.smooth(self.product, row, &self.scores, self.monitor)?;
                self.measure(0, row);
            }
        }
        Ok(status)
    }

    /// Repeats the `sweeps` until the limits end that.
    fn iterate(&mut self, rows: &[usize], sweeps: &[Sweep], limits: Limits) -> Result<Status> {
        let (before, mut rises) = (self.backup.spent, Vec::new());
        loop {
            let mut rise = 0.0;
            for &sweep in sweeps {
                if !limits.is_late() {
                    rise += self.sweep(rows, sweep)?;
                }
                if limits.is_late() {
                    return Ok(Status::OutOfTime);
                }
            }
            rises.push(rise);
            let free_work =
                if rises.len() * sweeps.len() < SETTLING { f64::INFINITY } else { limits.free_work };
            if let Some(ended) = (Limits { free_work, ..limits }).judge(&rises, self.backup.spent - before) {
                return Ok(ended);
            }
        }
    }

    /// Replaces the planes that rise on average, and skips those that cannot. Returns by how much they rose: over
    /// all cells, or at a watched one.
    fn sweep(&mut self, rows: &[usize], sweep: Sweep) -> Result<f64> {
        let (side, mut rise) = (self.product.side, 0.0f64);
        let (is_cyclic, limits) = (self.product.is_cyclic(rows), self.settings.limits);
        let is_sought = side == Side::Lower && sweep != Sweep::Prove && is_cyclic;
        let charge = if is_sought { MARGIN.max(self.settings.impatience) } else { 0.0 };
        for &row in rows {
            let watch = |driver: &Self| {
                Vec::from_iter(
                    driver.watched.iter().map(|cell| driver.scores[driver.own(row).start + cell].value),
                )
            };
            let (before, stage) = (watch(self), (0, self.product.locations[row]));
            let sum = self.back_up(row, None, &|mover, plane, step| {
                let (fresh, own) = match (sweep, *step) {
                    _ if is_cyclic && limits.is_late() => return 0.0,
                    (Sweep::Prove, BLANK) => return 0.0,
                    (_, own) if own != BLANK && plane.value > 1.0 - MARGIN => return 0.0,
                    (Sweep::Choose, _) | (_, BLANK) => best(side, mover, stage, charge),
                    (_, own) => (mover.read(usize::from(own)).less(charge), own),
                };
                let rise = fresh.value - plane.value;
                if rise >= 0.0 || *step == BLANK {
                    *step = own;
                }
                if rise >= 0.0 {
                    *plane = fresh;
                }
                rise.max(0.0)
            })?;
            let watched = watch(self).into_iter().zip(before).map(|(after, before)| after - before);
            rise = watched.fold(rise.max(sum / self.product.cells() as f64), f64::max);
        }
        Ok(rise)
    }
}
