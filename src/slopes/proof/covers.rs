//! Sets of boxes that must leave nothing out: the states in the noise's coordinates, the inputs, and the disturbances.

use std::ops::Range;

use crate::dynamics::{Dynamics, Group, Interval};
use crate::grid::Grid;

/// The entries that tables of images may have, on a grid of any size.
const MOST_IMAGES: usize = 2_000_000;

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

/// The entries that the tables of images take for each box of some `variables`, given how many the `others` have.
pub fn entries(
    dynamics: &Dynamics,
    grid: &Grid,
    variables: &Range<usize>,
    (others, count): (&Range<usize>, usize),
) -> usize {
    let uses =
        |group: &Group, range: &Range<usize>| group.variables.iter().any(|variable| range.contains(variable));
    let size = |group: Group| {
        let cells: usize = group.variables.iter().filter_map(|&axis| grid.shape.get(axis)).product();
        cells * if uses(&group, others) { count } else { 1 }
    };
    let groups = (0..grid.dimension()).flat_map(|axis| dynamics.groups(axis));
    groups.filter(|group| uses(group, variables)).map(size).sum()
}

/// The box, its halves along side `splits[0]`, their halves along `splits[1]`, and so on, level by level,
/// for as long as tables with these `entries` for each stay small.
pub fn tree(whole: Vec<Interval>, splits: &[usize], entries: usize, grid: &Grid) -> Vec<Vec<Interval>> {
    let most = MOST_IMAGES.max(8 * grid.cells()) / entries.max(1);
    let mut boxes = vec![whole];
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
