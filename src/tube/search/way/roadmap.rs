//! Straight lines between landmarks, and the cheapest ways along them. It knows nothing of the dynamics.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::geometry::{Space, between, crossing};
use super::landmarks::{Landmark, names};
use crate::formula::Letter;
use crate::region::Regions;
use crate::support::error::Result;
use crate::tube::search::Budget;

const NEIGHBOURS: usize = 16;
/// Greater clearances are not told apart.
const CLEAR: f64 = 0.1;

#[derive(Debug)]
struct Edge {
    ends: [usize; 2],
    length: f64,
    /// Indices into [`Roadmap::letters`].
    letters: Vec<usize>,
    /// The names whose boundary is near, each with its distance.
    near: Vec<(Letter, f64)>,
    room: f64,
}

/// What it means to show a letter on the way.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rule {
    /// A factor on the cost. 0 forbids the letter.
    pub toll: u32,
    /// The names that must not change.
    pub hazards: Letter,
}

#[derive(Debug)]
pub struct Roadmap {
    /// The stations come first, and the start is the first of them.
    pub landmarks: Vec<Landmark>,
    pub stations: usize,
    pub letters: Vec<Letter>,
    edges: Vec<Edge>,
    touching: Vec<Vec<usize>>,
    /// How much each landmark has been tried, or those around it.
    pub wear: Vec<f64>,
}

/// The least of a convex function on `0..1`, roughly.
fn least(function: impl Fn(f64) -> f64) -> f64 {
    let (mut at, mut value, mut stride) = (0.5, function(0.5), 0.25);
    for _ in 0..7 {
        let better = [at - stride, at + stride]
            .into_iter()
            .map(|next| (next, function(next)))
            .find(|next| next.1 < value);
        ((at, value), stride) = (better.unwrap_or((at, value)), stride / 2.0);
    }
    value
}

impl Roadmap {
    pub fn new(
        space: &Space,
        regions: &Regions,
        [stations, others]: [Vec<Landmark>; 2],
        budget: &Budget,
    ) -> Result<Self> {
        let (metric, count) = (&space.metric, stations.len());
        let landmarks = [stations, others].concat();
        let length = |a: usize, b: usize| metric.length(&landmarks[a].point, &landmarks[b].point);
        let mut pairs = Vec::new();
        for a in 0..landmarks.len() {
            let mut others =
                Vec::from_iter((0..landmarks.len()).filter(|&b| b != a).map(|b| (length(a, b), b)));
            others.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            // A few far links keep the map in one piece where landmarks crowd.
            let linked = |&(rank, &(_, b)): &(usize, &(f64, usize))| {
                rank < NEIGHBOURS
                    || rank % 16 == 0 && rank < 100
                    || a.max(b) < count
                    || a < count && rank < 60
            };
            pairs.extend(others.iter().enumerate().filter(linked).map(|(_, &(_, b))| [a.min(b), a.max(b)]));
        }
        pairs.sort_unstable();
        pairs.dedup();

        let shapes = 0..metric.outlines.len();
        let distances = Vec::from_iter(
            landmarks
                .iter()
                .map(|l| Vec::from_iter(shapes.clone().map(|shape| metric.distance(shape, &l.point)))),
        );
        let all_names = metric.outlines.iter().fold(0, |all, outline| all | outline.name);
        let (mut numbers, mut letters) = (FxHashMap::default(), Vec::new());
        let (mut edges, mut touching) = (Vec::new(), vec![Vec::new(); landmarks.len()]);
        for ends in pairs.into_iter().take_while(|_| !budget.is_late()) {
            let ([a, b], length) = (ends.map(|end| &landmarks[end].point), length(ends[0], ends[1]));
            let crossings = Vec::from_iter(metric.outlines.iter().map(|outline| crossing(outline, a, b)));
            let mut cuts = Vec::from_iter(
                crossings.iter().flatten().flat_map(|&(enter, leave)| [enter, leave]).chain([0.0, 1.0]),
            );
            cuts.sort_unstable_by(f64::total_cmp);
            cuts.dedup();
            let middles = Vec::from_iter(cuts.windows(2).map(|cut| between(a, b, (cut[0] + cut[1]) / 2.0)));
            let number = |y: &Vec<f64>| {
                let letter = regions.letter(y);
                *numbers.entry(letter).or_insert_with(|| (letters.push(letter), letters.len() - 1).1)
            };
            let passing = |shape: usize| match ends.map(|end| distances[end][shape]) {
                [first, last] if first + last - length > 2.0 * CLEAR => CLEAR,
                [first, last] => {
                    least(|share| metric.distance(shape, &between(a, b, share))).min(first).min(last)
                }
            };
            let clearance = |name: Letter| match metric.shapes(name).any(|shape| crossings[shape].is_some()) {
                true => {
                    middles.iter().chain([a, b]).map(|y| -metric.nearest(name, y).1).fold(CLEAR, f64::min)
                }
                false => metric.shapes(name).map(passing).fold(CLEAR, f64::min),
            };
            let near =
                names(all_names).map(|name| (name, clearance(name))).filter(|near| near.1 < CLEAR).collect();
            ends.iter().for_each(|&end| touching[end].push(edges.len()));
            let room = space.room(a).0.min(space.room(b).0);
            edges.push(Edge { ends, length, letters: middles.iter().map(number).collect(), near, room });
            budget.spend(500.0 + 30.0 * (shapes.len() * a.len() * a.len()) as f64)?;
        }
        Ok(Self { wear: vec![0.0; landmarks.len()], landmarks, stations: count, letters, edges, touching })
    }

    /// The cheapest way from one station to each, with its cost. `wariness` is the clearance that doubles a cost.
    pub fn ways(&self, from: usize, rules: &[Rule], wariness: f64) -> Vec<Option<(f64, Vec<usize>)>> {
        let cost = |edge: &Edge| {
            let rules = edge.letters.iter().map(|&letter| rules[letter]);
            let toll =
                rules.clone().try_fold(1, |most, rule| (rule.toll > 0).then_some(rule.toll.max(most)))?;
            let hazards = rules.fold(0, |all, rule| all | rule.hazards);
            let clearance = edge
                .near
                .iter()
                .filter(|near| near.0 & hazards != 0)
                .fold(edge.room, |least, near| least.min(near.1));
            let wear = 1.0 + self.wear[edge.ends[0]].min(self.wear[edge.ends[1]]);
            Some(
                edge.length
                    * f64::from(toll)
                    * wear
                    * (1.0 + (wariness / clearance.max(1e-3 * wariness)).powi(2)),
            )
        };
        let mut reached = vec![None; self.landmarks.len()];
        // Costs are positive, so they are ordered like their bits.
        let mut open = BinaryHeap::from([Reverse((0u64, from, from))]);
        while let Some(Reverse((bits, at, before))) = open.pop() {
            if reached[at].is_some() {
                continue;
            }
            reached[at] = Some((f64::from_bits(bits), before));
            for edge in self.touching[at].iter().map(|&edge| &self.edges[edge]) {
                let next = edge.ends[0] + edge.ends[1] - at;
                if let Some(cost) = reached[next].is_none().then(|| cost(edge)).flatten() {
                    open.push(Reverse(((f64::from_bits(bits) + cost).to_bits(), next, at)));
                }
            }
        }
        let way = |to: usize| {
            let back = std::iter::successors(Some(to), |&at| {
                reached[at].filter(|_| at != from).map(|(_, before)| before)
            });
            reached[to].map(|(cost, _)| (cost, Vec::from_iter(back).into_iter().rev().collect()))
        };
        (0..self.stations).map(way).collect()
    }

    /// The cost of one call of [`Self::ways`].
    pub fn work(&self) -> f64 {
        80.0 * self.edges.len() as f64
    }

    /// Makes the landmarks around `y` dearer, so that the next way is another.
    pub fn wear_around(&mut self, space: &Space, y: &[f64], radius: f64, amount: f64) {
        for (wear, landmark) in self.wear.iter_mut().zip(&self.landmarks) {
            *wear += amount * f64::from(space.metric.length(y, &landmark.point) < radius);
        }
    }
}
