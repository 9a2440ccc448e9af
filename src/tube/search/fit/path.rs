//! A noise-free run that keeps away from walls, by Gauss-Newton steps on its inputs (iterative LQR).
//!
//! For a linear system the problem is convex. The inputs' limits are walls like the others.

use ndarray::{Axis, s};
use rand::{Rng, RngExt};

use super::easing::Toll;
use super::riccati::{Linearised, Stage, Step};
use super::walls::{AMPLE, Loss, Walls};
use crate::dynamics::at_time;
use crate::support::error::Result;
use crate::support::matrix::{Matrix, row, rows, times};
use crate::tube::search::Setting;

/// The cost of a step at full input, beside a loss of about 1 for a wall that is a width too near.
const EFFORT: f64 = 0.02;
/// The most steps towards a cheaper path.
const TRADES: usize = 40;
/// A risk that is not worth lowering.
pub const NEGLIGIBLE: f64 = 1e-10;

#[derive(Debug, Clone)]
pub struct Path {
    /// For each time, the state and then the input.
    pub points: Matrix,
    /// Whether each state follows from the row before.
    is_run: bool,
    /// The cost of changing an input, against the mean cost of a step.
    damping: f64,
}

impl Path {
    /// A guess that stays at `point`, a state and an input.
    pub fn still(point: &[f64], steps: usize) -> Self {
        Self {
            points: Matrix::from_shape_fn((steps + 1, point.len()), |(_, at)| point[at]),
            is_run: false,
            damping: 0.0,
        }
    }

    /// From rows of which each state follows from the one before.
    pub fn of_run(points: Matrix) -> Self {
        Self { points, is_run: true, damping: 0.0 }
    }

    pub fn steps(&self) -> usize {
        self.points.nrows() - 1
    }

    /// Its first `kept` steps, and then a guess that stays there.
    pub fn resized(&self, kept: usize, steps: usize) -> Self {
        let states = |time: usize| time.min(kept);
        let points = Matrix::from_shape_fn((steps + 1, self.points.ncols()), |(time, at)| {
            self.points[[states(time), at]]
        });
        Self { points, is_run: self.is_run && steps <= kept, damping: self.damping }
    }

    /// Adds slow waves to the inputs, of up to `share` of their reach, to leave saddles and poor valleys.
    pub fn shake(&mut self, setting: &Setting, share: f64, random: &mut impl Rng) {
        let (states, steps) = (setting.start.len(), self.steps() as f64);
        for (mut inputs, reach) in
            self.points.slice_mut(s![.., states..]).columns_mut().into_iter().zip(setting.reach)
        {
            let (phase, turn) = (
                random.random_range(0.0..6.3),
                (steps.ln_1p() * random.random_range(0.0..0.8)).exp() * 2.0 / steps,
            );
            inputs
                .iter_mut()
                .enumerate()
                .for_each(|(time, u)| *u += share * reach * (phase + turn * time as f64).sin());
        }
        self.is_run = false;
    }

    /// The output after each transition.
    pub fn outputs(&self, setting: &Setting) -> Vec<Vec<f64>> {
        rows(&self.points).skip(1).map(|point| times(&setting.plant.task.output, point)).collect()
    }

    pub fn linearised(&self, setting: &Setting) -> Result<Linearised> {
        let (atoms, steps, mut values) = (&setting.plant.sketch.atoms, self.steps(), Vec::new());
        let jacobian = |(time, point): (usize, &[f64])| {
            values.clear();
            values.extend(point);
            at_time(atoms, time).jacobian(&mut values)
        };
        let jacobians = Vec::from_iter(
            rows(&self.points)
                .take(if atoms.len() == 1 && atoms[0].is_linear() { 1 } else { steps })
                .enumerate()
                .map(jacobian),
        );
        let defects = (!self.is_run).then(|| {
            let mut defects = -&self.points.slice(s![1.., ..setting.start.len()]);
            for (time, (point, mut defect)) in rows(&self.points).zip(defects.rows_mut()).enumerate() {
                defect
                    .iter_mut()
                    .zip(setting.advance(time, point, &mut values))
                    .for_each(|(defect, next)| *defect += next);
            }
            defects
        });
        setting.budget.spend(
            jacobians.len() as f64
                * (2.0 * setting.step_work() + (atoms[0].size() * atoms[0].variables) as f64 / 2.0),
        )?;
        Ok(Linearised { jacobians, steps, defects })
    }

    /// The run under `share` of a step's shifts, and all of its gains.
    pub fn follow(&self, setting: &Setting, step: &Step, share: f64) -> Result<Matrix> {
        let (n, mut points, mut values) = (setting.start.len(), self.points.clone(), Vec::new());
        let (mut point, mut error) = (row(&self.points, 0).to_vec(), vec![0.0; n]);
        for (time, gains) in step.gains.axis_iter(Axis(0)).enumerate() {
            let old = row(&self.points, time);
            error.iter_mut().zip(&point).zip(old).for_each(|((error, x), old)| *error = x - old);
            for (at, gain) in gains.rows().into_iter().enumerate() {
                let feedback: f64 = gain.iter().zip(&error).map(|(gain, error)| gain * error).sum();
                point[n + at] = old[n + at] - share * step.shifts[[time, at]] - feedback;
            }
            points.row_mut(time).iter_mut().zip(&point).for_each(|(entry, new)| *entry = *new);
            let next = Vec::from_iter(setting.advance(time, &point, &mut values));
            point[..n].copy_from_slice(&next);
        }
        points.row_mut(self.steps()).iter_mut().zip(&point).for_each(|(entry, new)| *entry = *new);
        setting.budget.spend(self.steps() as f64 * setting.step_work()).map(|()| points)
    }

    /// One step of Gauss and Newton. Returns the share of it that was taken, and of the cost that it saved.
    fn improve(
        &mut self,
        setting: &Setting,
        walls: &Walls,
        loss: Loss,
        toll: Option<Toll>,
    ) -> Result<(f64, f64)> {
        let (n, steps) = (setting.start.len(), self.steps());
        let effort = if let Loss::Shortfall(_) = loss { EFFORT } else { 0.0 };
        let used = |point: &[f64], at: usize| (point[n + at] - setting.rest[at]) / setting.reach[at];
        let cost = |points: &Matrix| {
            let squares = rows(points)
                .take(steps)
                .flat_map(|point| (0..setting.rest.len()).map(move |at| used(point, at).powi(2)));
            walls.loss(points, loss)
                + effort / 2.0 * squares.sum::<f64>()
                + toll.map_or(0.0, |toll| toll.total(points))
        };
        let before = cost(&self.points);
        let damping = (self.damping + 1e-7) * before / steps as f64;
        let model = self.linearised(setting)?;
        let add = |Stage { time, hessian, gradient, .. }: Stage| {
            let point = row(&self.points, time);
            for wall in walls.0[time]
                .iter()
                .filter(|wall| !wall.is_idle && (time < steps || wall.normal.iter().all(|term| term.0 < n)))
            {
                let [_, slope, bend] = loss.at(wall.margin(point) / wall.width);
                wall.normal.iter().for_each(|&(at, a)| gradient[at] -= slope * a / wall.width);
                wall.stiffen(bend / (wall.width * wall.width), hessian);
            }
            toll.iter().filter(|_| time < steps).for_each(|toll| toll.expand(point, hessian, gradient));
            if let Some(toll) = toll.filter(|_| time + 1 == steps) {
                toll.settle(&self.points, model.jacobian(time), hessian, gradient);
            }
            for (at, reach) in setting.reach.iter().enumerate() {
                gradient[n + at] += effort * used(point, at) / reach;
                hessian[[n + at, n + at]] += (effort + damping) / (reach * reach);
            }
        };
        let step = model.solve(add, setting.budget)?;
        let pass = 25.0 * (walls.count() * (steps + 1) / walls.0.len()) as f64;
        setting.budget.spend(3.0 * pass)?;

        let mut best = (if self.is_run { before } else { f64::INFINITY }, 0.0, None);
        let mut share = 1.0;
        while let Some(step) = step.as_ref().filter(|_| (0.003..5.0).contains(&share)) {
            let points = self.follow(setting, step, share)?;
            let (after, had_one) = (setting.budget.spend(pass).map(|()| cost(&points))?, best.2.is_some());
            if after < best.0 {
                best = (after, share, Some(points));
            } else if had_one {
                break;
            }
            // Newton's steps are too short on a tail that falls like an exponential.
            share = match (best.1 == share, loss) {
                (true, Loss::Risk(_)) if share >= 1.0 => 2.0 * share,
                (true, _) if self.is_run && (share < 1.0 || after < 0.9 * before) => break,
                _ => 0.4 * share,
            };
        }
        let (after, share, points) = best;
        let saved = if self.is_run { 1.0 - after / before } else { 1.0 };
        self.damping = if share > 0.3 { self.damping / 4.0 } else { (8.0 * self.damping).clamp(1e-3, 1e6) };
        if let Some(points) = points {
            (self.points, self.is_run) = (points, true);
        }
        Ok((share, saved))
    }

    /// Seeks ample margins. Walls are first seen from afar and then ever more sharply, as in a barrier method.
    pub fn clear(&mut self, setting: &Setting, walls: &Walls, rounds: usize) -> Result<bool> {
        let shortfall = |points: &Matrix| walls.margins(points).map(|(_, z)| AMPLE - z).fold(0.0, f64::max);
        let mut smooth = f64::INFINITY;
        for _ in (0..rounds).take_while(|_| !setting.budget.is_spent()) {
            let short = shortfall(&self.points);
            let finest = (0.02 * short).max(1.0);
            smooth = smooth.min(0.3 * short).max(finest);
            let (share, saved) = self.improve(setting, walls, Loss::Shortfall(smooth), None)?;
            if smooth <= 1.5 * finest && saved < 0.01 && (share > 0.3 || self.damping > 1.0)
                || self.damping >= 1e6
            {
                break;
            }
            smooth *= if share > 0.3 || saved < 0.05 { 0.5 } else { 1.0 };
        }
        self.damping = self.damping.min(1.0);
        Ok(self.is_run)
    }

    /// Lowers the sum of the toll and the walls' risks, in units of `risk`.
    pub fn trade(&mut self, setting: &Setting, walls: &Walls, risk: f64, toll: Toll) -> Result<()> {
        let mut idle = 0;
        for _ in (0..TRADES).take_while(|_| !setting.budget.is_spent()) {
            let (share, saved) = self.improve(setting, walls, Loss::Risk(risk), Some(toll))?;
            setting.budget.spend(self.points.len() as f64 * 3.0 * setting.step_work())?;
            idle = if saved < 0.002 && (share > 0.3 || self.damping > 10.0) { idle + 1 } else { 0 };
            if idle > 1 {
                break;
            }
        }
        self.damping = self.damping.min(1.0);
        Ok(())
    }

    /// Lowers the sum of the walls' risks.
    pub fn polish(&mut self, setting: &Setting, walls: &Walls, rounds: usize) -> Result<()> {
        for _ in (0..rounds).take_while(|_| !setting.budget.is_spent()) {
            let risk = walls.loss(&self.points, Loss::Risk(1.0));
            if risk < NEGLIGIBLE {
                break;
            }
            let (share, saved) = self.improve(setting, walls, Loss::Risk(risk), None)?;
            if saved < 0.01 && (share > 0.3 || self.damping > 1.0) {
                break;
            }
        }
        self.damping = self.damping.min(1.0);
        Ok(())
    }
}
