//! Where to put the edges of a lattice of means, of a grid in the noise's coordinates, and of boxes of inputs.

use crate::dynamics::{Dynamics, Group, Interval};
use crate::grid::Grid;
use crate::kernel::lattice::Shake;
use crate::noise::Law;

/// The most parts into which an interval is cut to reach a count.
const MOST_PARTS: f64 = 8.0;
/// The entries that tables of images may have, on a grid of any size.
const MOST_IMAGES: usize = 2_000_000;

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

/// Edges that cover `row . x` on the grid, each interval as fine as the cells along `axis` that it meets.
pub fn sheared(grid: &Grid, axis: usize, row: &[f64], fineness: f64) -> Vec<f64> {
    let term =
        |other: usize| Interval::point(row[other]) * Interval::new(grid.ends(other).0, grid.ends(other).1);
    let others = Vec::from_iter((0..row.len()).filter(|&other| other != axis && row[other] != 0.0));
    let own = &grid.edges[axis];
    let Some(shift) = others.into_iter().map(term).reduce(|a, b| a + b) else { return own.clone() };
    let whole = shift + term(axis);
    let pad = 1e-13 * (shift.magnitude() + term(axis).magnitude());
    let least = whole.width() / (3.0 * grid.shape[axis] as f64);
    let mut edges = vec![whole.low - pad];
    while let Some(&edge) = edges.last().filter(|&&edge| edge <= whole.high + pad) {
        let met = grid.nearest(axis, edge - shift.high)..=grid.nearest(axis, edge - shift.low);
        let width = met.map(|cell| own[cell + 1] - own[cell]).fold(f64::INFINITY, f64::min);
        edges.push(edge + (width.max(least) / fineness).max(pad));
    }
    edges
}

/// The box, its halves along input `splits[0]`, their halves along `splits[1]`, and so on, level by level,
/// for as long as the tables of their images stay small.
pub fn tree(inputs: Vec<Interval>, splits: &[usize], dynamics: &Dynamics, grid: &Grid) -> Vec<Vec<Interval>> {
    let axes = grid.dimension();
    let moved = (0..axes)
        .flat_map(|axis| dynamics.groups(axis))
        .filter(|group| group.variables.last() >= Some(&axes));
    let entries =
        |group: Group| group.variables.iter().filter_map(|&axis| grid.shape.get(axis)).product::<usize>();
    let most = MOST_IMAGES.max(8 * grid.cells()) / moved.map(entries).sum::<usize>().max(1);
    let mut boxes = vec![inputs];
    for (level, &input) in splits.iter().enumerate().take_while(|&(level, _)| 4 << level <= most) {
        for parent in (1 << level) - 1..(2 << level) - 1 {
            let (mut left, mut right) = (boxes[parent].clone(), boxes[parent].clone());
            let middle = left[input].middle();
            (left[input].high, right[input].low) = (middle, middle);
            boxes.extend([left, right]);
        }
    }
    boxes
}
