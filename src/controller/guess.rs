//! Actions for the cells where nothing is proven. Any are sound there, so this only has to be sensible.
//!
//! It is plain dynamic programming on the centres of a grid, with multilinear interpolation between them. A
//! cell that may show several letters gets the mean over them, so that neither a thin wall nor a small goal is
//! lost. Later success is discounted, so that no action waits.

use rayon::prelude::*;

use crate::automaton::Automaton;
use crate::dynamics::Dynamics;
use crate::grid::{Grid, strides, unravel, unravel_into};
use crate::iteration::product::{CHUNK, Product};
use crate::labels::{Labels, sides};
use crate::policy::Action;
use crate::region::Regions;
use crate::side::Side;
use crate::support::error::Result;
use crate::support::matrix::{Matrix, row, rows};
use crate::support::monitor::Monitor;

/// The most sweeps over a cycle of the automaton, and those that a cycle is expected to take.
const MAX_SWEEPS: usize = 250;
const USUAL_SWEEPS: f64 = 100.0;
/// The most pairs of a node and an action.
const MAX_IMAGES: f64 = 8e6;
/// An action replaces a gentler one only if it is better by this share.
const TIE: f64 = 1e-9;

#[derive(Debug)]
pub struct Guess {
    /// The next mean, the noise's own included.
    pub dynamics: Dynamics,
    /// A standard deviation for each axis.
    pub stds: Vec<f64>,
    pub output: Matrix,
    pub grid: Grid,
    pub actions: Matrix,
    /// The sorted locations that have a row in the policy.
    pub locations: Vec<usize>,
    pub horizon: Option<usize>,
    /// The most values to read. The nodes are fewer than the cells if it takes that.
    pub work: f64,
}

/// The centres of a grid, and one more beyond each side, which has the value 0.
struct Nodes {
    axes: Vec<Vec<f64>>,
    shape: Vec<usize>,
    strides: Vec<usize>,
}

impl Nodes {
    fn new(grid: &Grid) -> Self {
        let along = |edges: &Vec<f64>| {
            let centres = Vec::from_iter(edges.windows(2).map(|cell| cell[0] / 2.0 + cell[1] / 2.0));
            let [before, after] =
                [2.0 * edges[0] - centres[0], 2.0 * edges[edges.len() - 1] - centres[centres.len() - 1]];
            [&[before], &centres[..], &[after]].concat()
        };
        let axes = Vec::from_iter(grid.edges.iter().map(along));
        let shape = Vec::from_iter(axes.iter().map(Vec::len));
        Self { strides: strides(&shape), axes, shape }
    }

    /// The node below `x` along an axis, and the share of the way to the next. What is no number is outside.
    fn place(&self, axis: usize, x: f64) -> (usize, f32) {
        let nodes = &self.axes[axis];
        let below = nodes.partition_point(|&node| node <= x).clamp(1, nodes.len() - 1) - 1;
        (below, f64::max((x - nodes[below]) / (nodes[below + 1] - nodes[below]), 0.0).min(1.0) as f32)
    }

    /// Blurs `values` along an axis, by a rule of three points that has the noise's variance.
    fn blur(&self, axis: usize, std: f64, values: &mut Vec<f64>, spare: &mut Vec<f64>) {
        let (nodes, stride) = (&self.axes[axis], self.strides[axis]);
        let places =
            Vec::from_iter(nodes.iter().map(|node| [-1.73, 1.73].map(|z| self.place(axis, node + z * std))));
        spare.resize(values.len(), 0.0);
        spare.par_chunks_mut(stride).enumerate().with_min_len(CHUNK / stride + 1).for_each(|(line, out)| {
            let (index, first) = (line % nodes.len(), line - line % nodes.len());
            let at = |index: usize, offset: usize| values[(first + index) * stride + offset];
            for (offset, out) in out.iter_mut().enumerate().filter(|_| 0 < index && index + 1 < nodes.len()) {
                let read = |(below, share): (usize, f32)| {
                    at(below, offset) + f64::from(share) * (at(below + 1, offset) - at(below, offset))
                };
                *out = (4.0 * at(index, offset) + read(places[index][0]) + read(places[index][1])) / 6.0;
            }
            if index == 0 || index + 1 == nodes.len() {
                out.fill(0.0);
            }
        });
        std::mem::swap(values, spare);
    }
}

/// The multilinear interpolant in the box that starts at `values[0]`.
fn interpolate(values: &[f64], strides: &[usize], shares: &[f32]) -> f64 {
    let mix = |low: f64, high: f64, share: f32| low + f64::from(share) * (high - low);
    match *shares {
        [share] => mix(values[0], values[1], share),
        [across, share] => mix(
            mix(values[0], values[1], share),
            mix(values[strides[0]], values[strides[0] + 1], share),
            across,
        ),
        _ => {
            let [low, high] =
                [0, strides[0]].map(|skip| interpolate(&values[skip..], &strides[1..], &shares[1..]));
            mix(low, high, shares[0])
        }
    }
}

impl Guess {
    /// Some of the grid's edges, so that there are at most `most` cells.
    fn coarsened(&self, most: f64) -> Result<Grid> {
        let mut shape = self.grid.shape.clone();
        while shape.iter().product::<usize>() as f64 > most.max(1.0) {
            let widest = (0..shape.len()).max_by_key(|&axis| shape[axis]).unwrap_or(0);
            shape[widest] -= shape[widest].div_ceil(20);
        }
        let thinned = |(edges, count): (&Vec<f64>, usize)| {
            (0..=count).map(|at| edges[at * (edges.len() - 1) / count]).collect()
        };
        Grid::new(self.grid.edges.iter().zip(shape).map(thinned).collect())
    }

    /// The actions, from the gentlest to the strongest.
    fn order(&self) -> Vec<usize> {
        let largest = Vec::from_iter(
            self.actions.columns().into_iter().map(|column| column.fold(1e-300, |most, u| u.abs().max(most))),
        );
        let sizes = Vec::from_iter(
            rows(&self.actions)
                .map(|u| u.iter().zip(&largest).map(|(u, most)| (u / most).powi(2)).sum::<f64>()),
        );
        let mut order = Vec::from_iter(0..sizes.len());
        order.sort_by(|&a, &b| sizes[a].total_cmp(&sizes[b]));
        order
    }

    /// Replaces each entry of `policy` that is no action. It is over `(times, rows, cells)`.
    pub fn fill<A: Action>(
        &self,
        automaton: &Automaton,
        regions: &Regions,
        policy: &mut [A],
        monitor: &Monitor,
    ) -> Result<()> {
        let (order, axes) = (self.order(), self.grid.dimension());
        let is_blank = |action: A| action.into() >= order.len();
        if !policy.par_iter().with_min_len(CHUNK).any(|&action| is_blank(action)) {
            return Ok(());
        }
        let returns =
            |&&q: &&usize| automaton.successors(q, crate::automaton::Cube::ALL).contains(&(q as u32));
        let cycles = self.locations.iter().filter(returns).count() as f64;
        let sweeps = self.locations.len() as f64 * if cycles > 0.0 { USUAL_SWEEPS } else { 1.0 };
        let reads = order.len() as f64 * (sweeps * (4.0 + 2f64.powi(axes as i32)) + 100.0);
        let bytes = 200.0 + 10.0 * automaton.locations() as f64 + (4 * (axes + 1) * order.len()) as f64;
        let grid = self.coarsened(
            (self.work / reads).min(MAX_IMAGES / order.len() as f64).min(0.5 * monitor.free() / bytes),
        )?;
        let is_worthwhile =
            grid.shape.iter().map(|&count| count as f64 + 2.0).product::<f64>() < 1e7 && grid.cells() > 1;
        let (locations, choices) = if is_worthwhile {
            self.solve(automaton, regions, &grid, &order, monitor)?
        } else {
            Default::default()
        };

        // For each axis and cell, its share of the number of the nearest node.
        let steps = strides(&grid.shape);
        let along = |axis: usize| {
            self.grid.edges[axis]
                .windows(2)
                .map(|cell| steps[axis] * grid.nearest(axis, cell[0] / 2.0 + cell[1] / 2.0))
                .collect()
        };
        let (offsets, length): (Vec<Vec<usize>>, _) =
            ((0..axes).map(along).collect(), self.grid.row_length());
        let lines = self.grid.cells() / length;
        let each = policy.par_chunks_mut(length).enumerate().with_min_len(CHUNK / length + 1);
        each.try_for_each_init(
            || vec![0; axes],
            |index, (line, actions)| {
                unravel_into(line % lines * length, &self.grid.shape, index);
                let first: usize =
                    index.iter().zip(&offsets).take(axes - 1).map(|(&at, offsets)| offsets[at]).sum();
                let row = locations.binary_search(&self.locations[line / lines % self.locations.len()]);
                for (action, offset) in
                    actions.iter_mut().zip(&offsets[axes - 1]).filter(|(action, _)| is_blank(**action))
                {
                    *action = A::from_bits(
                        row.map_or(order[0], |row| choices[row * grid.cells() + first + offset].into())
                            as u64,
                    );
                }
                monitor.check()
            },
        )
    }

    /// The locations that have a row, and the best action over `(rows, cells)` of this grid.
    fn solve(
        &self,
        automaton: &Automaton,
        regions: &Regions,
        grid: &Grid,
        order: &[usize],
        monitor: &Monitor,
    ) -> Result<(Vec<usize>, Vec<u16>)> {
        let (nodes, cells, axes) = (Nodes::new(grid), grid.cells(), grid.dimension());
        let sides = Vec::from_iter(grid.edges.iter().map(|edges| sides(edges, true, false)));
        let labels = Labels::of_cells(regions, &sides, &self.output, monitor)?;
        let product = Product::new(automaton, &labels, Side::Lower, false, monitor)?;
        let padded = |cell: usize| {
            unravel(cell, &grid.shape).iter().zip(&nodes.strides).map(|(at, stride)| (at + 1) * stride).sum()
        };
        let padded: Vec<usize> = (0..cells).into_par_iter().with_min_len(CHUNK).map(padded).collect();

        let (mut corners, mut shares) =
            (vec![0u32; cells * order.len()], vec![0f32; cells * order.len() * axes]);
        let images =
            corners.par_chunks_mut(order.len()).zip(shares.par_chunks_mut(order.len() * axes)).enumerate();
        images.try_for_each_init(Vec::new, |values, (cell, (corners, shares))| {
            let centre = Vec::from_iter(
                unravel(cell, &grid.shape).iter().zip(&nodes.axes).map(|(at, axis)| axis[at + 1]),
            );
            let mut x = centre.clone();
            for ((corner, shares), &action) in corners.iter_mut().zip(shares.chunks_mut(axes)).zip(order) {
                x.copy_from_slice(&centre);
                self.dynamics.advance(&mut x, row(&self.actions, action), values);
                for (axis, share) in shares.iter_mut().enumerate() {
                    let place = nodes.place(axis, x[axis]);
                    (*corner, *share) = (*corner + (place.0 * nodes.strides[axis]) as u32, place.1);
                }
            }
            monitor.check()
        })?;

        let discount = 1.0 - 0.5 / self.horizon.unwrap_or(MAX_SWEEPS).clamp(10, MAX_SWEEPS) as f64;
        let (mut values, mut choices) =
            (vec![0.0; product.rows() * cells], vec![order[0] as u16; product.rows() * cells]);
        let (mut next, mut spare) = (vec![0.0; nodes.shape.iter().product()], Vec::new());
        let mut back_up = |row: usize| {
            let mut start = 0;
            for run in &labels.runs {
                let targets = labels.classes[run.class]
                    .iter()
                    .flat_map(|&cube| automaton.successors(product.locations[row], cube));
                let targets = Vec::from_iter(targets.map(|q| {
                    (Some(q as usize) == automaton.accepting, product.locations.binary_search(&(q as usize)))
                }));
                for cell in start..run.end {
                    let each = targets.iter().map(|(accepts, row)| {
                        row.map_or(f64::from(*accepts), |row| values[row * cells + cell])
                    });
                    next[padded[cell]] = each.sum::<f64>() / targets.len().max(1) as f64;
                }
                start = run.end;
            }
            for (axis, &std) in
                self.stds.iter().enumerate().filter(|&(axis, &std)| std > 0.02 * grid.width(axis))
            {
                nodes.blur(axis, std, &mut next, &mut spare);
            }
            let own = values[row * cells..][..cells].par_iter_mut().zip(&mut choices[row * cells..][..cells]);
            let images = corners.par_chunks(order.len()).zip(shares.par_chunks(order.len() * axes));
            let rises = own.zip(images).with_min_len(CHUNK / order.len() + 1).map(
                |((value, choice), (corners, shares))| {
                    let (before, mut best) = (*value, 1e-280);
                    for ((&corner, shares), &action) in corners.iter().zip(shares.chunks(axes)).zip(order) {
                        let found = interpolate(&next[corner as usize..], &nodes.strides, shares);
                        if found > best * (1.0 + TIE) {
                            (best, *value, *choice) = (found, discount * found, action as u16);
                        }
                    }
                    *value > 1.01 * before
                },
            );
            monitor.tick();
            monitor.check().map(|()| rises.reduce(|| false, |a, b| a | b))
        };
        for rows in product.components() {
            for _ in 0..if product.is_cyclic(&rows) { MAX_SWEEPS } else { 1 } {
                if !rows.iter().try_fold(false, |rising, &row| back_up(row).map(|rose| rising | rose))? {
                    break;
                }
            }
        }
        Ok((product.locations, choices))
    }
}
