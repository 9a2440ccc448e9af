//! Where to put the edges of a lattice of means. Any that are finite and rise are sound.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::dynamics::{Dynamics, Interval, at_time};
use crate::kernel::lattice::Shake;
use crate::noise::Law;
use crate::slopes::proof::field::Axis;
use crate::slopes::proof::images::Boxes;

/// The most parts into which an interval is cut to reach a count.
const MOST_PARTS: f64 = 8.0;

/// Edges that follow `marks` and cover the useful part of the `means`, for cells from `ends.0` to `ends.1`.
/// Intervals are cut evenly until there are about `count`.
pub fn edges(
    marks: &[f64],
    count: f64,
    means: Interval,
    ends: (f64, f64),
    law: &Law,
    grain: f64,
) -> Vec<f64> {
    let (bottom, span) = (ends.0, ends.1 - ends.0);
    let shifted = Interval::new(means.low - bottom, means.high - bottom);
    let useful = Shake { law, slants: vec![] }.useful(shifted, span);
    let pad = 1e-6 * span / marks.len() as f64 + 1e-13 * (bottom.abs() + useful.magnitude());
    let (low, high) = (bottom + useful.low - pad, bottom + useful.high + pad);

    // Far from the cells, a score changes slowly.
    let onwards = |from: f64, width: f64, to: f64| {
        let next = move |&gone: &f64| Some(gone + width * (1.0 + gone / grain.max(width)));
        let distances = std::iter::successors(Some(width), next).take_while(move |gone| from + gone < to);
        distances.take(marks.len() + 50).map(move |gone| from + gone)
    };
    let (last, mean) = (marks.len() - 1, (marks[marks.len() - 1] - marks[0]) / marks.len() as f64);
    let before =
        Vec::from_iter(onwards(-marks[0], (marks[1] - marks[0]).max(mean / 4.0), -low).map(|edge| -edge));
    let after = onwards(marks[last], (marks[last] - marks[last - 1]).max(mean / 4.0), high);
    let all = before.into_iter().rev().chain(marks.iter().copied()).chain(after);
    let inner = all.filter(|&edge| low + pad < edge && edge < high - pad);
    let coarse = Vec::from_iter([low].into_iter().chain(inner).chain([high]));

    let within = coarse.iter().filter(|&&edge| marks[0] <= edge && edge <= marks[last]).count();
    let parts = (count / within.max(1) as f64).round().clamp(1.0, MOST_PARTS);
    let cut = |ends: &[f64]| {
        let (start, step) = (ends[0], (ends[1] - ends[0]) / parts);
        (0..parts as usize).map(move |part| start + part as f64 * step)
    };
    let mut edges = Vec::from_iter(coarse.windows(2).flat_map(cut).chain([high]));
    edges.dedup_by(|later, earlier| *later <= earlier.next_up());
    edges
}

/// In place of `edges`, a short interval around each whole number between their ends, if each of the `cells` holds
/// just one. The score is level there, so nothing is lost.
pub fn around_wholes(edges: Vec<f64>, cells: &Axis) -> Vec<f64> {
    let (first, last) = (edges[0].floor(), edges[edges.len() - 1].ceil());
    if cells.halves.iter().any(|&half| half > 0.5) || last - first > 1000.0 + 20.0 * cells.count() as f64 {
        return edges;
    }
    (0..=(last - first) as usize).flat_map(|at| [-0.25, 0.25].map(|by| first + at as f64 + by)).collect()
}

/// For each axis, about the range of the mean over these `sides`, the boxes and all times. It is sampled.
pub fn means(dynamics: &[Dynamics], sides: &[Interval], boxes: Boxes) -> Vec<Interval> {
    let (mut random, mut values) = (ChaCha8Rng::seed_from_u64(0), Vec::new());
    let hull =
        |boxes: &[Vec<Interval>], at: usize| boxes.iter().fold(boxes[0][at], |hull, own| hull.hull(own[at]));
    let others = Vec::from_iter(
        boxes.into_iter().flat_map(|boxes| (0..boxes[0].len()).map(move |at| hull(boxes, at))),
    );
    let mut found = vec![Interval::new(f64::INFINITY, f64::NEG_INFINITY); sides.len()];
    for sample in 0..2000 + 32 * dynamics.len() {
        // Most lie at an end.
        let mut within =
            |side: &Interval| side.low + side.width() * random.random_range(-1.0..2.0f64).clamp(0.0, 1.0);
        let [mut x, u] = [sides, &others].map(|sides| Vec::from_iter(sides.iter().map(&mut within)));
        at_time(dynamics, sample % dynamics.len()).advance(&mut x, &u, &mut values);
        for (range, mean) in found.iter_mut().zip(x).filter(|(_, mean)| mean.is_finite()) {
            *range = range.hull(Interval::point(mean));
        }
    }
    let padded = |(axis, range): (usize, Interval)| {
        let pad = 0.05 * sides[axis].width().max(range.width());
        if range.is_bounded() { range + Interval::new(-pad, pad) } else { sides[axis] }
    };
    found.into_iter().enumerate().map(padded).collect()
}

/// Edges that span `whole`. They follow the `marks`, or are even if there are none.
pub fn across(whole: Interval, marks: &[f64], count: usize) -> Vec<f64> {
    let pad = 1e-9 * whole.width() + 1e-12 * whole.magnitude() + 1e-100;
    let even = Vec::from_iter((1..count).map(|at| whole.low + whole.width() * at as f64 / count as f64));
    let inner = if marks.is_empty() { &even } else { marks }
        .iter()
        .copied()
        .filter(|&mark| whole.low < mark && mark < whole.high);
    let mut edges = Vec::from_iter([whole.low - pad].into_iter().chain(inner).chain([whole.high + pad]));
    edges.dedup();
    edges
}
