//! The search for a tube. It only proposes, so nothing here has to be right. It is seeded.
//!
//! ```text
//! landmarks -> roadmap -> itinerary -> claims -> path <-> gains -> proof
//! ```
//!
//! An itinerary is geometry alone. Each is tried at ever slower paces, then the best has its legs retimed,
//! and then the places that it used are made dearer so that the next one differs.

mod budget;
mod claiming;
mod gains;
mod geometry;
mod itinerary;
mod knobs;
mod landmarks;
mod path;
mod riccati;
mod roadmap;
mod trial;
mod walls;

pub use budget::Budget;

use std::hash::BuildHasher;

use ndarray::Array3;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::proof::{Knobs, Verdict};
use super::{Plant, Tracker, Tube};
use crate::support::error::Result;
use crate::support::matrix::{Matrix, row, rows, times};
use gains::{Feedback, Picture};
use geometry::Space;
use itinerary::{Guide, Itinerary};
use landmarks::HOPELESS;
use path::Path;
use roadmap::Roadmap;
use trial::{Opening, Trial};
use walls::Walls;

/// A risk below this share of the aim is not lowered further.
const AMPLE: f64 = 0.01;
/// The most steps of a tube, beyond the least that its automaton needs.
const MAX_STEPS: usize = 20_000;
/// The clearances that successive itineraries ask for.
const WARINESS: [f64; 4] = [0.02, 0.05, 0.004, 0.02];
/// Each pace takes this many times the steps of the last.
const SLOWER: f64 = 1.35;

#[derive(Debug, Clone)]
pub struct Found {
    pub tube: Tube,
    pub verdict: Verdict,
    /// The proven risk if it is below 1. Otherwise, 1 and how far the path is from keeping its claims.
    score: f64,
}

/// What all parts of one search share.
struct Setting<'a> {
    plant: &'a Plant,
    start: &'a [f64],
    /// The location after the start's letter.
    first: usize,
    space: &'a Space<'a>,
    /// The admissible input that is nearest to 0, and half of each input's range.
    rest: Vec<f64>,
    reach: &'a [f64],
    /// The entries of each output that are not 0.
    outputs: Vec<Vec<(usize, f64)>>,
    /// The risk that is not worth lowering.
    ample: f64,
    budget: &'a Budget<'a>,
}

impl Setting<'_> {
    /// The next mean from a state and an input. `values` is working space.
    fn advance<'a>(&'a self, point: &[f64], values: &'a mut Vec<f64>) -> impl Iterator<Item = f64> {
        values.clear();
        values.extend(point);
        self.plant.atoms.at(values).zip(&self.plant.noise.mean).map(|(next, mean)| next + mean)
    }

    /// The cost of one call of [`Self::advance`].
    fn step_work(&self) -> f64 {
        150.0 + 1.5 * self.plant.atoms.size() as f64 + 20.0 * self.plant.atoms.nonlinear.len() as f64
    }
}

struct Search<'a> {
    setting: &'a Setting<'a>,
    /// The most steps, and the risk that is good enough.
    most: usize,
    aim: f64,
    random: ChaCha8Rng,
    /// The claims that a linear system has been tried with.
    tried: FxHashSet<u64>,
    best: Option<Found>,
}

/// The best tube from `start` that the budget finds. It stops once its risk is at most `aim`.
///
/// `reach` is half of each input's range, or a typical size where that is infinite. A tube that proves nothing
/// is still the best guess at a controller. There is none if the task is decided at once.
pub fn search(
    plant: &Plant,
    start: &[f64],
    reach: &[f64],
    aim: f64,
    budget: &Budget,
) -> Result<Option<Found>> {
    let (task, distances) = (&plant.task, landmarks::distances(&plant.task.automaton));
    let Some(first) = task.read(0, start).filter(|&first| (1..HOPELESS).contains(&distances[first])) else {
        return Ok(None);
    };
    let space = Space::new(plant, start);
    let rest = plant
        .inputs
        .lower
        .iter()
        .zip(&plant.inputs.upper)
        .map(|(&low, &high)| 0f64.clamp(low, high))
        .collect();
    let outputs = rows(&task.output)
        .map(|row| row.iter().copied().enumerate().filter(|term| term.1 != 0.0).collect())
        .collect();
    let setting =
        &Setting { plant, start, first, space: &space, rest, reach, outputs, ample: AMPLE * aim, budget };

    let (least, width) = (distances[first] as usize, plant.atoms.variables as f64);
    let step_bytes = 1000.0
        + 600.0 * width
        + 40.0 * width * width
        + 200.0 * plant.outlines.iter().map(|o| o.faces.len()).sum::<usize>() as f64;
    let most = task
        .horizon
        .unwrap_or(usize::MAX)
        .min(least + MAX_STEPS)
        .min((budget.monitor.free() / step_bytes) as usize);
    if most == 0 {
        return Ok(None);
    }
    if reach.is_empty() {
        return unsteered(setting, most);
    }
    let mut search = Search {
        setting,
        most,
        aim,
        random: ChaCha8Rng::seed_from_u64(0),
        tried: FxHashSet::default(),
        best: None,
    };
    search.run(&distances)?;
    if search.best.is_none() {
        // With no way in sight, a controller should at least stay where it is.
        let (steps, opening) = (most.min(50), Opening { stages: 1, shake: 0.0 });
        let trial = Trial::new(
            setting,
            &vec![space.start.clone(); steps],
            vec![vec![]; steps],
            opening,
            &mut search.random,
        )?;
        search.best = trial.map(|trial| trial.run(0.0)).transpose()?;
    }
    if let Some(found) = &mut search.best {
        trial::hold(setting, &mut found.tube.tracker)?;
    }
    Ok(search.best)
}

/// The tube of a system without inputs: its own run, for long enough to settle in what it has to reach.
fn unsteered(setting: &Setting, most: usize) -> Result<Option<Found>> {
    let Setting { plant, start, budget, .. } = *setting;
    let (task, n, mut values) = (&plant.task, start.len(), Vec::new());
    let (mut states, mut location, mut end) = (start.to_vec(), setting.first, most);
    while states.len() <= end * n {
        let next = Vec::from_iter(setting.advance(&states[states.len() - n..], &mut values));
        let Some(after) = task.read(location, &next) else { break };
        if Some(after) == task.automaton.accepting && after != location {
            end = end.min(3 * states.len() / n + 50);
        }
        location = after;
        states.extend(next);
        budget.spend(setting.step_work())?;
    }
    if Some(location) != task.automaton.accepting {
        return Ok(None);
    }
    let mut path = Path::still(start, states.len() / n - 1);
    path.points = Matrix::from_shape_vec(path.points.dim(), states).expect("a row for each time");
    let (steps, picture) = (path.steps(), Picture { floor: 0.0, caution: 1.0, stiffness: 0.0 });
    let (model, mut walls) = (path.linearised(setting)?, Walls::limits(setting, steps));
    let stds =
        Feedback::new(setting, &path, &model, Array3::zeros((steps, 0, n)), &mut walls, picture)?.output_stds;
    let units = |step: usize| {
        row(&stds, step + 1)
            .iter()
            .zip(&setting.space.metric.units)
            .map(|(std, unit)| std.hypot(1e-9 * unit))
            .collect()
    };

    // A later visit may be deeper, but the way to it has risks too.
    let (outputs, mut best) = (path.outputs(setting), None::<Found>);
    for length in std::iter::successors(Some(steps), |&length| (length > 1).then_some(length * 4 / 5)) {
        let Some(claims) = claiming::claims(plant, setting.first, &outputs[..length], &units, budget)? else {
            break;
        };
        let times = claims.len() + 1;
        if best.as_ref().is_some_and(|best| best.tube.claims.len() == claims.len()) {
            continue;
        }
        let tracker = Tracker {
            path: path.resized(times - 1, times - 1).points,
            inputs: Matrix::zeros((times, 0)),
            gains: Array3::zeros((times, 0, n)),
        };
        let mut tube = Tube { tracker, claims, knobs: Knobs::USUAL };
        let verdict = knobs::best_proof(setting, &mut tube)?;
        let score = verdict.risk;
        best = best.filter(|best| best.score < score).or(Some(Found { tube, verdict, score }));
        if score < setting.ample || budget.is_spent() {
            break;
        }
    }
    Ok(best)
}

impl Search<'_> {
    fn score(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.score)
    }

    fn is_over(&self, aim: f64) -> bool {
        self.score() <= aim || self.setting.budget.is_spent()
    }

    fn run(&mut self, distances: &[u32]) -> Result<()> {
        let Setting { plant, space, first, budget, .. } = *self.setting;
        let task = &plant.task;
        let marks = landmarks::landmarks(space, &task.automaton, distances, &mut self.random);
        let mut roadmap = Roadmap::new(space, &task.regions, marks, budget)?;
        let mut idle = 0;
        for round in 0.. {
            let (before, wariness) = (self.score(), WARINESS[round % WARINESS.len()]);
            let guide = Guide { task, space, roadmap: &roadmap, distances, first, most: self.most, wariness };
            let Some((itinerary, score)) = self.pace(&guide, round)? else {
                idle += 1;
                if idle > 2 * WARINESS.len() || budget.is_spent() {
                    break;
                }
                roadmap.wear.iter_mut().for_each(|wear| *wear *= self.random.random_range(0.0..2.0));
                continue;
            };
            let itinerary = self.retime(itinerary, score, round)?;
            idle = if self.score() < 0.9 * before { 0 } else { idle + 1 };
            let patience = if self.score() < 1.0 || plant.atoms.is_linear() { 5 } else { 20 };
            if self.is_over(self.aim) || idle >= patience {
                break;
            }
            let points = itinerary.points(&space.metric);
            for y in points.iter().step_by(points.len().div_ceil(30)) {
                roadmap.wear_around(space, y, 0.08, 0.5);
            }
            if let Some(y) = self.weak_spot() {
                roadmap.wear_around(space, &y, 0.1, 5.0);
            }
        }
        Ok(())
    }

    /// Where the best tube has most of its risk.
    fn weak_spot(&self) -> Option<Vec<f64>> {
        let Found { tube, verdict, .. } = self.best.as_ref()?;
        let worst = verdict.shares.iter().max_by(|a, b| a.risk.total_cmp(&b.risk))?;
        Some(times(&self.setting.plant.task.output, row(&tube.tracker.path, worst.step)))
    }

    /// Tries ever slower paces, and returns the best itinerary with its score.
    fn pace(&mut self, guide: &Guide, round: usize) -> Result<Option<(Itinerary, f64)>> {
        let budget = self.setting.budget;
        let (mut best, mut worse): (Option<(Itinerary, f64)>, _) = (None, 0);
        let (mut pace, mut fitted) = (1.0 + 0.1 * (round % 4) as f64, None);
        while !self.is_over(self.setting.ample) && worse < 3 && pace < 10.0 * self.most as f64 + 100.0 {
            let mut found = guide.find(pace, budget)?;
            let is_last = found.is_none();
            if let (None, Some(mut fast)) = (&found, fitted) {
                for _ in 0..5 {
                    let middle = f64::sqrt(fast * pace);
                    match guide.find(middle, budget)? {
                        Some(itinerary) => (fast, found) = (middle, Some(itinerary)),
                        None => pace = middle,
                    }
                }
            }
            let Some(itinerary) = found else { break };
            let least = best.as_ref().map_or(f64::INFINITY, |best| best.1);
            let score = self.attempt(&itinerary, round)?;
            let steps = itinerary.steps() as f64;
            fitted = Some(pace);
            pace *= if score.is_none_or(|score| score > 1e4) { SLOWER * SLOWER } else { SLOWER };
            if let Some(score) = score {
                // Paces that are far too fast all fail alike, so only a tube that nearly works can get worse.
                worse = if score < 0.8 * least {
                    0
                } else {
                    worse + usize::from(least < 100.0 || steps > 2000.0)
                };
                best = if score < least { Some((itinerary, score)) } else { best };
            }
            let is_stuck = score.is_none() && pace > 20.0 * steps;
            if is_last || is_stuck || (worse > 0 && self.score() <= self.aim) {
                break;
            }
        }
        Ok(best)
    }

    /// Changes the times of single legs at random, and keeps what lowers the score.
    fn retime(&mut self, mut itinerary: Itinerary, mut score: f64, round: usize) -> Result<Itinerary> {
        let patience = if score > 10.0 * self.score() { 2 } else { 6 + 2 * round.min(4) };
        let mut idle = 0.0;
        while idle < patience as f64 && !self.is_over(self.aim) {
            let other = itinerary.retimed(self.most, &mut self.random);
            let Some(new) = self.attempt(&other, round)? else {
                idle += 0.1;
                continue;
            };
            idle = if new < 0.85 * score { 0.0 } else { idle + 1.0 };
            if new < score {
                (itinerary, score) = (other, new);
            }
        }
        Ok(itinerary)
    }

    /// The score of an itinerary, or `None` if it is no new way to satisfy the task.
    fn attempt(&mut self, itinerary: &Itinerary, round: usize) -> Result<Option<f64>> {
        let (setting, metric) = (self.setting, &self.setting.space.metric);
        let mut points = itinerary.points(metric);
        points.truncate(self.most);
        let units = |_| metric.units.clone();
        let Some(claims) = claiming::claims(setting.plant, setting.first, &points, &units, setting.budget)?
        else {
            return Ok(None);
        };
        let is_linear = setting.plant.atoms.is_linear();
        let key = (FxBuildHasher.hash_one(format!("{claims:.2?}")), if is_linear { 0 } else { round });
        if !self.tried.insert(FxBuildHasher.hash_one(key)) {
            return Ok(None);
        }
        let shake = if is_linear { 0.0 } else { [0.02, 0.3, 0.1, 0.8][round % 4] };
        let mut least = f64::MAX;
        for &stages in if is_linear { &[1][..] } else { &[[5, 0], [1, 0], [10, 2]][round % 3] } {
            if self.is_over(self.setting.ample) {
                break;
            }
            let trial =
                Trial::new(setting, &points, claims.clone(), Opening { stages, shake }, &mut self.random)?;
            let Some(found) = trial.map(|trial| trial.run(self.score())).transpose()? else { continue };
            if std::env::var("TRACE").is_ok() {
                eprintln!(
                    "R{round} T {} stages {stages} score {:.3e} spent {:.3} end {:.2?}",
                    claims.len(),
                    found.score,
                    setting.budget.spent() / 1e9,
                    points.last()
                );
            }
            least = least.min(found.score);
            if found.score < self.score() {
                self.best = Some(found);
            }
        }
        Ok(Some(least))
    }
}
