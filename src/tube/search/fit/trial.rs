//! From the outputs of an itinerary to a tube: path, gains and claims are improved in turns, and the proof
//! says what they are worth.

use ndarray::{Array3, Axis, concatenate, s};
use rand::Rng;

use super::gains::{Feedback, Picture, regulator};
use super::knobs::best_proof;
use super::path::Path;
use super::walls::{Loss, Walls};
use crate::support::error::Result;
use crate::support::matrix::row;
use crate::tube::proof::{Claim, Knobs, Spread, Verdict};
use crate::tube::search::claiming::{claims, turn};
use crate::tube::search::way::geometry::limits;
use crate::tube::search::{Found, Setting};
use crate::tube::{Tracker, Tube};

const ROUNDS: usize = 12;
/// A sum of risks above this is not worth a proof. The proof's sum can be much smaller, as it pairs them.
const PROMISING: f64 = 30.0;
/// The steps that the law for the time after a tube looks ahead.
const HOLD: usize = 100;

/// How a nonlinear system gets its first path.
#[derive(Debug, Clone, Copy)]
pub struct Opening {
    /// In how many stages the itinerary is tracked. With none, the claims alone shape the path.
    pub stages: usize,
    pub shake: f64,
}

pub struct Trial<'a> {
    setting: &'a Setting<'a>,
    claims: Vec<Vec<Claim>>,
    path: Path,
    walls: Walls,
    picture: Picture,
    feedback: Feedback,
}

pub fn tube_of(path: &Path, gains: &Array3<f64>, claims: Vec<Vec<Claim>>, knobs: Knobs) -> Tube {
    let n = gains.dim().2;
    let part = |columns: std::ops::Range<usize>| {
        path.points.slice(s![.., columns]).as_standard_layout().into_owned()
    };
    let gains =
        concatenate![Axis(0), *gains, gains.slice(s![-1.., .., ..])].as_standard_layout().into_owned();
    Tube { tracker: Tracker { path: part(0..n), inputs: part(n..path.points.ncols()), gains }, claims, knobs }
}

/// The outputs that tell an itinerary apart: those that move, and those that obstacles limit.
fn tracked(setting: &Setting, points: &[Vec<f64>], claims: &[Vec<Claim>]) -> Vec<usize> {
    let space = setting.space;
    let is_tracked = |&axis: &usize| {
        points.iter().any(|y| (y[axis] - space.start[axis]).abs() > 0.01 * space.metric.units[axis])
            || claims
                .iter()
                .flatten()
                .any(|claim| claim.outside.is_some() && limits(&space.metric.outlines[claim.shape], axis))
    };
    (0..space.start.len()).filter(is_tracked).collect()
}

impl<'a> Trial<'a> {
    /// A trial whose path has been drawn towards `points`, if the dynamics let it start.
    pub fn new(
        setting: &'a Setting<'a>,
        points: &[Vec<f64>],
        claims: Vec<Vec<Claim>>,
        opening: Opening,
        random: &mut impl Rng,
    ) -> Result<Option<Self>> {
        let (steps, is_linear) = (claims.len(), setting.plant.sketch.is_linear());
        let guide = Walls::along(setting, &points[..steps], &tracked(setting, points, &claims));
        let mut path = Path::still(&[setting.start, &setting.rest].concat(), steps);
        let mut walls = Walls::of_claims(setting, &claims);
        if opening.stages == 0 {
            path.shake(setting, opening.shake, random);
            path.clear(setting, &walls, 15)?;
        }
        // Short stages keep a nonlinear path near the itinerary. The end of each is careless, and is dropped.
        for stage in 1..=opening.stages {
            let kept = if stage == 1 { 0 } else { path.steps() - path.steps() / (3 * stage - 3) };
            path = path.resized(kept, (steps * stage).div_ceil(opening.stages));
            if stage == 1 {
                path.shake(setting, opening.shake, random);
            }
            path.clear(setting, &guide, if is_linear { 1 } else { 8 })?;
        }
        if !path.clear(setting, &walls, usize::from(opening.stages == 0))? {
            return Ok(None);
        }
        let picture = Picture { floor: 2e-3, caution: 1.0, stiffness: 0.0 };
        let feedback = Feedback::tuned(setting, &path, &mut walls, picture, None, 1)?;
        Ok(feedback.map(|feedback| Self { setting, claims, path, walls, picture, feedback }))
    }

    fn loss(&self) -> f64 {
        self.walls.loss(&self.path.points, Loss::Risk(1.0))
    }

    /// Chooses the claims anew for the path as it is, which lets visits and corners move in time.
    fn reclaim(&mut self) -> Result<()> {
        let (setting, outputs) = (self.setting, self.path.outputs(self.setting));
        let units = |step: usize| {
            let each = row(&self.feedback.output_stds, step + 1).iter().zip(&setting.space.metric.units);
            each.map(|(std, unit)| std.hypot(0.1 * self.picture.floor * unit)).collect()
        };
        match claims(setting, &outputs, &units)? {
            Some(fresh) => self.claims = fresh,
            None => turn(setting.plant, &mut self.claims, &outputs, &units),
        }
        let (steps, mut walls) = (self.claims.len(), Walls::of_claims(setting, &self.claims));
        walls.inherit(&self.walls);
        self.path = self.path.resized(steps, steps);
        let (model, gains) =
            (self.path.linearised(setting)?, self.feedback.gains.slice(s![..steps, .., ..]).to_owned());
        self.feedback = Feedback::new(setting, &self.path, &model, gains, &mut walls, self.picture)?;
        self.walls = walls;
        setting.budget.spend(1000.0 * (steps * setting.plant.outlines.len()) as f64)
    }

    fn tube(&self, knobs: Knobs) -> Tube {
        tube_of(&self.path, &self.feedback.gains, self.claims.clone(), knobs)
    }

    /// Tells the walls how much of their margins the proof's remainders take.
    fn learn(&mut self, tube: &Tube) -> Result<()> {
        let (setting, points, walls) = (self.setting, &self.path.points, &mut self.walls);
        let mut watch = |time: usize, centre: &[f64], spread: &Spread| {
            for wall in &mut walls.0[time] {
                let mut direction = vec![0.0; centre.len()];
                for &(at, weight) in wall.normal.iter() {
                    match at.checked_sub(setting.start.len()) {
                        None => direction[at] += weight,
                        Some(input) => direction
                            .iter_mut()
                            .zip(tube.tracker.gains.slice(s![time, input, ..]))
                            .for_each(|(d, k)| *d -= weight * k),
                    }
                }
                let drift: f64 =
                    direction.iter().zip(centre).zip(row(points, time)).map(|((d, c), x)| d * (c - x)).sum();
                // Remainders that have run away say nothing of the next tube's.
                wall.taken = (drift + spread.reach(&direction)).min(10.0 * wall.std).max(0.0);
            }
        };
        let verdict = tube.prove(setting.plant, 0, setting.start, 1e3, &mut watch, setting.budget.monitor)?;
        setting.budget.spend(2.0 * verdict.work)
    }

    /// The best tube of some rounds. It stops early if it is far from matching the score `rival`.
    pub fn run(mut self, rival: f64) -> Result<Found> {
        let (setting, is_linear) = (self.setting, self.setting.plant.sketch.is_linear());
        let mut best =
            Found { tube: self.tube(Knobs::USUAL), verdict: Verdict::unproven(), score: f64::INFINITY };
        let (mut loss, mut idle) = (f64::INFINITY, 0);
        for round in 0..ROUNDS {
            setting.budget.monitor.tick();
            if loss > PROMISING {
                self.path.clear(setting, &self.walls, if round == 0 { 40 } else { 20 })?;
            }
            if self.loss() < 100.0 * PROMISING {
                self.path.polish(setting, &self.walls, 15)?;
            }
            self.reclaim()?;
            let rounds = if self.loss() < 10.0 * PROMISING { 12 } else { 1 };
            if round > 0 && setting.plant.model.has_remainders() && loss < PROMISING {
                self.learn(&self.tube(best.tube.knobs))?;
            }
            if let Some(tuned) = Feedback::tuned(
                setting,
                &self.path,
                &mut self.walls,
                self.picture,
                Some(&self.feedback),
                rounds,
            )? {
                self.feedback = tuned;
            }
            loss = self.loss();
            // Many small risks add up to much, but can still be paired, and a floor can hide a narrow gap.
            let nearest = self.walls.margins(&self.path.points).map(|(_, z)| z).fold(f64::INFINITY, f64::min);
            let is_blurred = nearest > -0.5
                && self
                    .walls
                    .margins(&self.path.points)
                    .any(|(wall, z)| z < 3.0 && wall.width > 2.0 * wall.std);

            let mut tube = self.tube(best.tube.knobs);
            let verdict = if loss < PROMISING || nearest > 1.5 {
                best_proof(setting, &mut tube)?
            } else {
                Verdict::unproven()
            };
            let (risk, score) = (verdict.risk, if verdict.risk < 1.0 { verdict.risk } else { 1.0 + loss });
            idle = if score < best.score * if score < 1.0 && score > 0.02 { 0.95 } else { 0.7 } {
                0
            } else {
                idle + 1
            };
            if score < best.score {
                best = Found { tube, verdict, score };
            }
            let is_hopeless = loss > PROMISING || best.score > 100.0 * rival;
            let patience = if is_hopeless && !is_blurred { 1 } else { 3 };
            if best.score < setting.ample
                || idle >= patience
                || setting.budget.is_spent()
                || !loss.is_finite()
            {
                break;
            }
            if loss < 10.0 * PROMISING || is_blurred {
                self.picture.floor = (self.picture.floor / 5.0).max(1e-8);
            }
            if loss < PROMISING && risk > 10.0 * loss {
                self.picture.caution *= if loss < 1e-6 { 1.4 } else { 1.0 };
                self.picture.stiffness =
                    if is_linear { 0.0 } else { (3.0 * self.picture.stiffness).clamp(0.5, 50.0) };
            }
        }
        Ok(best)
    }
}

/// Makes the tube's last row a law that holds the state near the end of the path.
pub fn hold(setting: &Setting, tracker: &mut Tracker) -> Result<()> {
    let last = tracker.steps();
    let path = Path::still(&[row(&tracker.path, last), row(&tracker.inputs, last)].concat(), HOLD);
    let step =
        regulator(setting, &path, &path.linearised(setting)?, &Walls::limits(setting, HOLD), &[], None)?;
    if let Some(step) = step {
        let gains: &mut Array3<f64> = &mut tracker.gains;
        gains.index_axis_mut(Axis(0), last).assign(&step.gains.index_axis(Axis(0), 0));
        tracker.inputs.row_mut(last).scaled_add(-1.0, &step.shifts.row(0));
    }
    Ok(())
}
