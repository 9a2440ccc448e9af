//! The tube of a system with inputs. Each way is tried at ever slower paces, then the best has its legs retimed,
//! and then the places that it used are made dearer so that the next way differs.

use std::hash::BuildHasher;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::fit::trial::{self, Opening, Trial};
use super::way::itinerary::{Guide, Itinerary};
use super::way::landmarks;
use super::way::roadmap::Roadmap;
use super::{Found, Setting, claiming};
use crate::support::error::Result;
use crate::support::matrix::{row, times};

/// The clearances that successive itineraries ask for.
const WARINESS: [f64; 4] = [0.02, 0.05, 0.004, 0.02];
/// Each pace takes this many times the steps of the last.
const SLOWER: f64 = 1.35;

struct Search<'a> {
    setting: &'a Setting<'a>,
    /// The fewest steps that are wanted, the most that are allowed, and the risk that is good enough.
    fewest: usize,
    most: usize,
    aim: f64,
    random: ChaCha8Rng,
    /// The claims that a linear system has been tried with.
    tried: FxHashSet<u64>,
    best: Option<Found>,
}

pub fn tube(
    setting: &Setting,
    distances: &[u32],
    (fewest, most): (usize, usize),
    aim: f64,
) -> Result<Option<Found>> {
    let mut search = Search {
        setting,
        fewest,
        most,
        aim,
        random: ChaCha8Rng::seed_from_u64(0),
        tried: FxHashSet::default(),
        best: None,
    };
    search.run(distances)?;
    if search.best.is_none() {
        // With no way in sight, a controller should at least stay where it is.
        let (steps, opening) = (most.min(50), Opening { stages: 1, shake: 0.0 });
        let trial = Trial::new(
            setting,
            &vec![setting.space.start.clone(); steps],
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
            let patience = if self.score() < 1.0 || plant.sketch.is_linear() { 5 } else { 20 };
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
        while !self.is_over(self.setting.ample) && pace < 10.0 * self.most as f64 + 100.0 {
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
            if itinerary.steps() < self.fewest && !is_last {
                (fitted, pace) = (Some(pace), pace * SLOWER.sqrt());
                continue;
            }
            let least = best.as_ref().map_or(f64::INFINITY, |best| best.1);
            let score = self.attempt(&itinerary, round)?;
            let steps = itinerary.steps() as f64;
            fitted = Some(pace);
            pace *= if score.is_none_or(|score| score > 1e6) { SLOWER * SLOWER } else { SLOWER };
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
            let patience = if self.score() <= self.aim {
                1
            } else if least < 1.0 {
                3
            } else {
                8
            };
            if is_last || is_stuck || worse >= patience {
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
        let Some(claims) = claiming::claims(setting, &points, &units)? else {
            return Ok(None);
        };
        let is_linear = setting.plant.sketch.is_linear();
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
            least = least.min(found.score);
            if found.score < self.score() {
                self.best = Some(found);
            }
        }
        Ok(Some(least))
    }
}
