//! Sets of boxes that must leave nothing out: the states in the noise's coordinates, and the inputs.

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
