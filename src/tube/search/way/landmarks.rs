//! Points worth going to. *Stations* lie deep in the letters that the automaton waits for. The other
//! points lie midway between obstacles, where a narrow passage gets as many as a wide one.

use rand::{Rng, RngExt};
use rustc_hash::FxHashSet;

use super::geometry::{Space, between, limits};
use crate::automaton::{Automaton, Cube, Node};
use crate::formula::Letter;

pub const HOPELESS: u32 = u32::MAX;
const MAX_TARGETS: usize = 150;
const MAX_STATIONS: usize = 60;
/// The depth that is enough for a station, and the clearance that is enough for another point.
const DEEP: f64 = 0.08;
const SAMPLES: usize = 900;
const MAX_POINTS: usize = 400;

/// The least number of letters from each location to acceptance.
pub fn distances(automaton: &Automaton) -> Vec<u32> {
    let mut sources = vec![Vec::new(); automaton.locations()];
    for location in 0..automaton.locations() {
        automaton
            .successors(location, Cube::ALL)
            .into_iter()
            .for_each(|next| sources[next as usize].push(location));
    }
    let mut distances = vec![HOPELESS; automaton.locations()];
    let mut open = std::collections::VecDeque::from_iter(automaton.accepting.map(|location| (location, 0)));
    while let Some((location, distance)) = open.pop_front() {
        if distances[location] == HOPELESS {
            distances[location] = distance;
            open.extend(sources[location].iter().map(|&source| (source, distance + 1)));
        }
    }
    distances
}

/// The single names of a letter.
pub fn names(letter: Letter) -> impl Iterator<Item = Letter> {
    (0..Letter::BITS - letter.leading_zeros()).map(|bit| 1 << bit).filter(move |name| letter & name != 0)
}

/// Which shapes a path may have to go round, or to stay within although they make no convex set.
fn barriers(space: &Space, automaton: &Automaton, distances: &[u32]) -> Vec<usize> {
    let (mut best, mut harmful, mut needed): (Vec<u32>, Letter, Letter) = (Vec::new(), 0, 0);
    for node in &automaton.nodes {
        best.push(match *node {
            Node::Leaf(location) => distances[location as usize],
            Node::Test { name, absent, present } => {
                let [without, with] = [absent, present].map(|child| best[child as usize]);
                harmful |= Letter::from(with > without) << name;
                needed |= Letter::from(without == HOPELESS && with < HOPELESS) << name;
                with.min(without)
            }
        });
    }
    let of = |letter: Letter| Vec::from_iter(names(letter).flat_map(|name| space.metric.shapes(name)));
    let tested = |node: &Node| if let Node::Test { name, .. } = *node { 1 << name } else { 0 };
    match of(needed).len() {
        0 => of(harmful),
        // Another name may stand in for the needed one, as in `G (a | b)`.
        _ if space.metric.outlines.len() > 1 => {
            of(automaton.nodes.iter().map(tested).fold(0, |all: Letter, name| all | name))
        }
        _ => vec![],
    }
}

/// Pairs of names that hold and names that do not, on the ways through the automaton's guards.
fn targets(automaton: &Automaton, distances: &[u32]) -> Vec<(Letter, Letter)> {
    let mut found = FxHashSet::default();
    // Ways with few names that hold come first, as most regions do not overlap.
    let mut open = std::collections::VecDeque::from_iter(automaton.roots.iter().map(|&root| (root, 0, 0)));
    for _ in 0..1_000_000 {
        let Some((at, holds, fails)): Option<(u32, Letter, Letter)> = open.pop_front() else { break };
        match automaton.nodes[at as usize] {
            Node::Leaf(location) if distances[location as usize] < HOPELESS => {
                _ = found.insert((holds, fails))
            }
            Node::Leaf(_) => {}
            Node::Test { name, absent, present } => {
                open.push_front((absent, holds, fails | 1 << name));
                open.push_back((present, holds | 1 << name, fails));
            }
        }
    }
    let mut sorted = Vec::from_iter(found);
    sorted.sort_unstable_by_key(|&(holds, fails)| (holds.count_ones(), holds, fails.count_ones(), fails));
    let ends = |same: &[(Letter, Letter)]| [same[same.len() - 1], same[0]];
    let mut kept = Vec::from_iter(sorted.chunk_by(|a, b| a.0 == b.0).flat_map(ends));
    kept.dedup();
    kept.truncate(MAX_TARGETS);
    kept
}

#[derive(Debug, Clone)]
pub struct Landmark {
    pub point: Vec<f64>,
    pub depth: f64,
}

/// A point near `seed` that is deep in a target, by projecting on one failed condition at a time.
/// If there is a `chosen` shape, it stands for its name.
fn settle(
    space: &Space,
    (holds, fails): (Letter, Letter),
    chosen: Option<usize>,
    seed: &[f64],
) -> Option<Landmark> {
    let metric = &space.metric;
    let shape_for = |name: Letter, y: &[f64]| match chosen {
        Some(shape) if metric.outlines[shape].name == name => (shape, metric.distance(shape, y)),
        _ => metric.nearest(name, y),
    };
    let reach = |depth: f64, seed: &[f64]| {
        let mut y = seed.to_vec();
        for _ in 0..20 + 3 * y.len() {
            let conditions = names(holds)
                .map(|name| (shape_for(name, &y), -1.0))
                .chain(names(fails).map(|name| (metric.nearest(name, &y), 1.0)));
            let worst = conditions
                .map(|((shape, distance), sign)| (sign * distance, shape, sign))
                .min_by(|a, b| a.0.total_cmp(&b.0));
            let (room, axis, inwards) = space.room(&y);
            match worst {
                Some((margin, shape, sign)) if margin < room.min(0.9 * depth) => {
                    let gap = metric.gap(shape, &y);
                    y.iter_mut()
                        .zip(gap.away)
                        .for_each(|(y, away)| *y += (sign * depth - gap.distance) * away);
                }
                _ if room < 0.9 * depth => y[axis] += inwards * (depth - room) * metric.units[axis],
                _ => return Some(Landmark { point: y, depth }),
            }
        }
        None
    };
    let mut depths = (0..30).map(|level| DEEP * 0.6f64.powi(level));
    reach(1e-9, seed).map(|shallow| {
        depths
            .find_map(|depth| reach(depth, seed).or_else(|| reach(depth, &shallow.point)))
            .unwrap_or(shallow)
    })
}

/// Moves `seed` to the outside of the nearest barrier, or deeper into it, until another is as near.
fn retract(space: &Space, barriers: &[usize], seed: &[f64], sign: f64) -> Option<Landmark> {
    let metric = &space.metric;
    let nearness = |shape: usize, y: &[f64]| metric.distance(shape, y).abs();
    let gap = metric
        .gap(*barriers.iter().min_by(|&&a, &&b| nearness(a, seed).total_cmp(&nearness(b, seed)))?, seed);
    let at = |depth: f64| {
        Vec::from_iter(seed.iter().zip(&gap.away).map(|(y, away)| y + (sign * depth - gap.distance) * away))
    };
    let is_clear = |y: &[f64], depth: f64| {
        space.room(y).0 >= depth && barriers.iter().all(|&shape| nearness(shape, y) >= 0.95 * depth)
    };
    let (mut low, mut high) = (1e-5, 1.1 * DEEP);
    if !is_clear(&at(low), low) {
        return None;
    }
    for _ in 0..8 {
        let middle = (low * high).sqrt();
        (low, high) = if is_clear(&at(middle), middle) { (middle, high) } else { (low, middle) };
    }
    Some(Landmark { point: at(low), depth: low })
}

/// The middle of the gap between the barrier nearest to `seed` and the next, and whether that is at a corner.
/// Those at corners are the mouths of a passage, from where one sees both through it and out of it.
fn bridge(space: &Space, barriers: &[usize], seed: &[f64]) -> Option<(Landmark, bool)> {
    let metric = &space.metric;
    let nearest = |y: &[f64], skip: Option<usize>| {
        let each = barriers
            .iter()
            .filter(|&&shape| Some(shape) != skip)
            .map(|&shape| (shape, metric.distance(shape, y).abs()));
        each.min_by(|a, b| a.1.total_cmp(&b.1))
    };
    let onto = |shape: usize, y: &[f64]| {
        let gap = metric.gap(shape, y);
        let is_corner = gap.weights.iter().filter(|&&weight| weight != 0.0).count() > 1;
        (Vec::from_iter(y.iter().zip(&gap.away).map(|(y, away)| y - gap.distance * away)), is_corner)
    };
    let first = nearest(seed, None)?.0;
    let mut near = onto(first, seed).0;
    let (other, (room, axis, inwards)) = (nearest(&near, Some(first)), space.room(&near));
    let mut far = near.clone();
    match other {
        Some((second, distance)) if distance < room => far = onto(second, &near).0,
        _ => far[axis] -= inwards * room * metric.units[axis],
    }
    let is_corner = onto(first, seed).1;
    near = onto(first, &far).0;
    let (point, depth) = (between(&near, &far, 0.5), metric.length(&near, &far) / 2.0);
    let is_clear = space.room(&point).0 >= 0.9 * depth && nearest(&point, None)?.1 >= 0.9 * depth;
    (is_clear && (1e-9..DEEP).contains(&depth)).then_some((Landmark { point, depth }, is_corner))
}

/// The start and the other stations, and then the other points.
pub fn landmarks(
    space: &Space,
    automaton: &Automaton,
    distances: &[u32],
    random: &mut impl Rng,
) -> [Vec<Landmark>; 2] {
    let (metric, barriers) = (&space.metric, barriers(space, automaton, distances));
    let varied = Vec::from_iter(
        (0..space.start.len())
            .map(|axis| barriers.iter().any(|&shape| limits(&metric.outlines[shape], axis))),
    );
    let mut sample = || {
        let each = space.sides.iter().zip(&space.start).zip(&varied);
        Vec::from_iter(each.map(
            |(([low, high], &start), &varied)| {
                if varied { low + (high - low) * random.random::<f64>() } else { start }
            },
        ))
    };
    let is_new = |known: &[Landmark], new: &Landmark, apart: f64| {
        known.iter().all(|old| metric.length(&old.point, &new.point) >= apart)
    };

    let mut stations = vec![Landmark { point: space.start.clone(), depth: DEEP }];
    let targets = targets(automaton, distances);
    for seed in
        [space.start.clone(), sample(), sample()].into_iter().take(if barriers.is_empty() { 1 } else { 3 })
    {
        for &target in &targets {
            let shapes = names(target.0).flat_map(|name| metric.shapes(name)).map(Some);
            for chosen in shapes.chain((target.0 == 0).then_some(None)).take(MAX_STATIONS / 3) {
                let found = settle(space, target, chosen, &seed)
                    .filter(|new| is_new(&stations, new, 0.85 * new.depth));
                stations.extend(found.filter(|_| stations.len() < MAX_STATIONS));
            }
        }
    }
    let mut others: Vec<Landmark> = Vec::new();
    let mut bridges = Vec::from_iter(
        (0..SAMPLES).take_while(|_| !barriers.is_empty()).filter_map(|_| bridge(space, &barriers, &sample())),
    );
    bridges.sort_by_key(|&(_, is_corner)| !is_corner);
    for (new, is_corner) in bridges {
        let apart = if is_corner { new.depth } else { new.depth.max(0.03) };
        if others.len() < MAX_POINTS / 3 && is_new(&others, &new, apart) {
            others.push(new);
        }
    }
    for at in (0..SAMPLES).take_while(|_| !barriers.is_empty()) {
        let found = retract(space, &barriers, &sample(), if at % 4 == 3 { -1.0 } else { 1.0 });
        let found = found.filter(|new| is_new(&others, new, (0.5 * new.depth).max(0.01)));
        others.extend(found.filter(|_| others.len() < MAX_POINTS));
    }
    [stations, others]
}
