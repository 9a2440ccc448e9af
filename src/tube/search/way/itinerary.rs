//! Timed ways through the output space whose word the automaton accepts, by A* over stations and locations.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use rand::{Rng, RngExt};
use rustc_hash::FxHashMap;

use super::geometry::{Metric, Space, between};
use super::landmarks::{HOPELESS, names};
use super::roadmap::{Roadmap, Rule};
use crate::controller::Task;
use crate::formula::Letter;
use crate::support::error::Result;
use crate::tube::search::Budget;

/// The cost of waiting, against that of moving for as long.
const WAITING: f64 = 0.3;
/// Factors on the cost of a letter that is fatal at other times, and of a line that avoids nothing.
const SUSPECT: u32 = 30;
const BLIND: f64 = 1e8;
/// The most work for one itinerary.
const MAX_WORK: f64 = 1e9;

/// A line with corners, taken at an even speed. With one corner, it is a wait.
#[derive(Debug, Clone)]
pub struct Leg {
    corners: Vec<Vec<f64>>,
    steps: usize,
}

impl Leg {
    fn lengths(&self, metric: &Metric) -> Vec<f64> {
        self.corners.windows(2).map(|pair| metric.length(&pair[0], &pair[1])).collect()
    }

    /// The point after each step.
    fn points(&self, metric: &Metric) -> Vec<Vec<f64>> {
        let lengths = self.lengths(metric);
        let at = |step: usize| {
            let mut rest = lengths.iter().sum::<f64>() * step as f64 / self.steps as f64;
            for (pair, &length) in self.corners.windows(2).zip(&lengths).filter(|_| step < self.steps) {
                if rest < length {
                    return between(&pair[0], &pair[1], rest / length);
                }
                rest -= length;
            }
            self.corners[self.corners.len() - 1].clone()
        };
        (1..=self.steps).map(at).collect()
    }
}

#[derive(Debug, Clone)]
pub struct Itinerary(Vec<Leg>);

impl Itinerary {
    /// The output after each transition.
    pub fn points(&self, metric: &Metric) -> Vec<Vec<f64>> {
        self.0.iter().flat_map(|leg| leg.points(metric)).collect()
    }

    pub fn steps(&self) -> usize {
        self.0.iter().map(|leg| leg.steps).sum()
    }

    /// The same way at other speeds. Its word need not be accepted.
    pub fn retimed(&self, most: usize, random: &mut impl Rng) -> Self {
        let mut legs = self.0.clone();
        let chosen = random.random_range(0..legs.len());
        let Leg { corners, steps } = legs[chosen].clone();
        if random.random_bool(0.2) {
            legs.insert(chosen + 1, Leg { corners: corners[corners.len() - 1..].to_vec(), steps: 0 });
        } else if corners.len() > 2 && steps > 3 && random.random_bool(0.3) {
            let cut = random.random_range(1..corners.len() - 1);
            let early = (steps * cut / (corners.len() - 1)).clamp(1, steps - 1);
            let halves = [(&corners[..=cut], early), (&corners[cut..], steps - early)];
            legs.splice(
                chosen..=chosen,
                halves.map(|(corners, steps)| Leg { corners: corners.to_vec(), steps }),
            );
        }
        let [gainer, loser] = [0; 2].map(|_| random.random_range(0..legs.len()));
        let share = random.random_range(0.05..0.45);
        let (free, mut change) =
            (most.saturating_sub(self.steps()), 1 + (share * legs[loser].steps as f64) as usize);
        let kind = random.random_range(0..3);
        if kind > 0 || free == 0 {
            change = change.min(legs[loser].steps.saturating_sub(1));
            legs[loser].steps -= change;
        } else {
            change = change.min(free);
        }
        if kind < 2 {
            legs[gainer].steps += change;
        }
        legs.retain(|leg| leg.steps > 0);
        Self(legs)
    }
}

/// A leg to a station, with its word.
struct Move {
    to: usize,
    cost: f64,
    leg: Leg,
    word: Vec<Letter>,
}

/// The same way at ever higher speeds.
type Moves = Rc<Vec<Vec<Move>>>;

/// Finds itineraries for one state of the roadmap.
pub struct Guide<'a> {
    pub task: &'a Task,
    pub space: &'a Space<'a>,
    pub roadmap: &'a Roadmap,
    pub distances: &'a [u32],
    /// The location after the start's letter, and the most steps from there.
    pub first: usize,
    pub most: usize,
    /// See [`Roadmap::ways`].
    pub wariness: f64,
}

impl Guide<'_> {
    /// Three ways to judge letters in a location: avoid the fatal ones; also those that lose progress; and
    /// also those that are `suspect`.
    fn rules(&self, location: usize, suspect: &[bool]) -> [Vec<Rule>; 3] {
        let automaton = &self.task.automaton;
        let all_names = Letter::MAX.checked_shr(Letter::BITS - automaton.names.len() as u32).unwrap_or(0);
        let rule = |letter: Letter, worst: u32, toll: u32| {
            let is_bad = |letter: Letter| self.distances[automaton.step(location, letter)] > worst;
            let hazards =
                names(all_names).filter(|name| is_bad(letter ^ name)).fold(0, |all, name| all | name);
            Rule { toll: if is_bad(letter) { 0 } else { toll }, hazards }
        };
        let each = |worst: u32, dear: u32| {
            let letters = self.roadmap.letters.iter().zip(suspect);
            letters.map(|(&letter, &suspect)| rule(letter, worst, if suspect { dear } else { 1 })).collect()
        };
        [each(HOPELESS - 1, 1), each(self.distances[location], 1), each(HOPELESS - 1, SUSPECT)]
    }

    /// The moves from a station. Without rules they are straight, whatever is in the way.
    fn moves(&self, from: usize, rules: Option<&[Rule]>, pace: f64, budget: &Budget) -> Result<Moves> {
        let (roadmap, metric) = (self.roadmap, &self.space.metric);
        let straight = || (0..roadmap.stations).map(|to| Some((BLIND, vec![from, to]))).collect();
        let ways: Vec<_> = rules.map_or_else(straight, |rules| roadmap.ways(from, rules, self.wariness));
        let mut all = Vec::new();
        for (to, (cost, way)) in
            ways.into_iter().enumerate().filter_map(|(to, way)| Some((to, way.filter(|_| to != from)?)))
        {
            let leg = Leg {
                corners: way.iter().map(|&at| roadmap.landmarks[at].point.clone()).collect(),
                steps: 0,
            };
            // Short legs take longer than their length says, for starting and stopping.
            let length: f64 = leg.lengths(metric).iter().sum();
            let usual = (pace * (length + 0.15 * length.sqrt())).ceil().max(1.0);
            let arrival = 0.1
                * ((self.wariness / roadmap.landmarks[to].depth).powi(2).min(1e4) + 5.0 * roadmap.wear[to]);
            let speeds =
                std::iter::successors(Some(usual), |&steps| (steps > 1.0).then_some((steps / 1.3).floor()));
            let timed = |steps: f64| {
                let leg = Leg { steps: steps as usize, ..leg.clone() };
                let word = leg.points(metric).iter().map(|y| self.task.regions.letter(y)).collect();
                Move {
                    to,
                    cost: (cost + steps / pace * WAITING) * (usual / steps).powi(2) + arrival,
                    leg,
                    word,
                }
            };
            if usual <= 4.0 * self.most as f64 {
                all.push(Vec::from_iter(speeds.map(timed)));
                budget.spend(4.0 * usual * (100.0 + 20.0 * metric.outlines.len() as f64))?;
            }
        }
        budget.spend(roadmap.work()).map(|()| Rc::new(all))
    }

    /// The location after a word, and the letters read until it was decided. `None` if it fails.
    fn read(&self, mut location: usize, word: &[Letter]) -> Option<(usize, usize)> {
        for (at, &letter) in word.iter().enumerate() {
            location = self.task.automaton.step(location, letter);
            match self.distances[location] {
                HOPELESS => return None,
                0 => return Some((location, at + 1)),
                _ => {}
            }
        }
        Some((location, word.len()))
    }

    /// The cheapest itinerary that takes about `pace` steps for a unit of length, where the task allows.
    pub fn find(&self, pace: f64, budget: &Budget) -> Result<Option<Itinerary>> {
        let (automaton, roadmap, before) = (&self.task.automaton, self.roadmap, budget.spent());
        let is_fatal = |letter: Letter, q: usize| {
            self.distances[q] < HOPELESS && self.distances[automaton.step(q, letter)] == HOPELESS
        };
        let suspect = Vec::from_iter(
            roadmap.letters.iter().map(|&letter| (0..automaton.locations()).any(|q| is_fatal(letter, q))),
        );
        let stay = |at: usize| {
            let point = &roadmap.landmarks[at].point;
            let (leg, word) =
                (Leg { corners: vec![point.clone()], steps: 1 }, vec![self.task.regions.letter(point)]);
            Rc::new(vec![vec![Move { to: at, cost: WAITING / pace * (1.0 + roadmap.wear[at]), leg, word }]])
        };
        let stays: Vec<Moves> = (0..roadmap.stations).map(stay).collect();
        let mut known: FxHashMap<(usize, Option<Vec<Rule>>), Moves> = FxHashMap::default();

        // An arrival is a station, a location, the time, the cost, and the arrival and move before it.
        let mut arrivals = vec![(0, self.first, 0, 0.0, None::<(usize, Moves, usize, usize)>)];
        let mut cheapest = FxHashMap::default();
        let mut open = BinaryHeap::from([(Reverse(0u32), 0usize)]);
        while let Some((_, index)) =
            open.pop().filter(|_| budget.spent() < before + MAX_WORK && !budget.is_late())
        {
            let (station, location, time, cost, _) = arrivals[index];
            if self.distances[location] == 0 {
                let back = std::iter::successors(arrivals[index].4.as_ref(), |(earlier, ..)| {
                    arrivals[*earlier].4.as_ref()
                });
                return Ok(Some(joined(back.map(|(_, moves, way, speed)| &moves[*way][*speed].leg))));
            }
            if cheapest.get(&(station, location)).is_some_and(|&least| least < cost) {
                continue;
            }
            let mut options = vec![stays[station].clone()];
            for rules in self.rules(location, &suspect).into_iter().map(Some).chain([None]) {
                let key = (station, rules);
                if !known.contains_key(&key) {
                    known.insert(key.clone(), self.moves(station, key.1.as_deref(), pace, budget)?);
                }
                if !options.iter().any(|moves| Rc::ptr_eq(moves, &known[&key])) {
                    options.push(known[&key].clone());
                }
            }
            let mut work = 500.0 + 30.0 * (roadmap.letters.len() * automaton.names.len()) as f64;
            for (moves, way) in options.iter().flat_map(|moves| (0..moves.len()).map(move |way| (moves, way)))
            {
                let mut speeds = moves[way]
                    .iter()
                    .enumerate()
                    .inspect(|(_, step)| work += 20.0 + 3.0 * step.word.len() as f64);
                let Some((speed, step, (next, taken))) =
                    speeds.find_map(|(speed, step)| Some((speed, step, self.read(location, &step.word)?)))
                else {
                    continue;
                };
                let (cost, left) = (cost + step.cost, self.distances[next] as usize);
                if time + taken + left <= self.most
                    && cheapest.get(&(step.to, next)).is_none_or(|&least| cost < least)
                {
                    cheapest.insert((step.to, next), cost);
                    // Single precision makes ties of equal estimates, and the latest arrival wins them.
                    open.push((
                        Reverse(((cost + left as f64 * WAITING / pace) as f32).to_bits()),
                        arrivals.len(),
                    ));
                    arrivals.push((
                        step.to,
                        next,
                        time + taken,
                        cost,
                        Some((index, moves.clone(), way, speed)),
                    ));
                }
            }
            budget.spend(work)?;
        }
        Ok(None)
    }
}

/// The itinerary of legs that are given from last to first, with each stay as one leg.
fn joined<'a>(backwards: impl Iterator<Item = &'a Leg>) -> Itinerary {
    let mut legs: Vec<Leg> = Vec::new();
    for leg in backwards {
        match legs.last_mut() {
            Some(later) if later.corners.len() == 1 && leg.corners.len() == 1 => later.steps += leg.steps,
            _ => legs.push(leg.clone()),
        }
    }
    legs.reverse();
    Itinerary(legs)
}
