//! The abstraction's expectation from any one cell and action, for any `A` and any [`Scatter`].
//!
//! A pipeline first turns the scores into a *field*, shared by all cells and actions. Each axis of
//! the field holds cells, smoothed nodes (see [`super::smoothing`]) or snapped means, and the
//! expectation is a weighted sum over a small box of it. Mass that leaves the grid scores 0.

use std::f64::consts::FRAC_1_SQRT_2;

use super::smoothing::{Accuracy, Nodes, bands, direct_taps, piece_weights};
use super::{Expectation, Pipeline, Step};
use crate::abstraction::{Abstraction, Scatter};
use crate::grid::{strides, unravel_into, volume};
use crate::noise::{Law, REACH, cut_line};
use crate::support::error::Result;
use crate::support::matrix::{dot, norm, row, rows};
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;

#[derive(Debug)]
enum Reader {
    Cells {
        law: Law,
        edges: Vec<f64>,
    },
    /// The mean moves by `lean` times the standardised noise of the earlier axes.
    Nodes {
        nodes: Nodes,
        outer: f64,
        lean: Vec<f64>,
    },
    Snapped {
        first: f64,
        count: f64,
        snap: u32,
    },
}

#[derive(Debug)]
pub struct Pointwise {
    model: Abstraction,
    lines: Vec<Vec<(usize, f64)>>,
    readers: Vec<Reader>,
    pipeline: Pipeline,
    strides: Vec<usize>,
    field: Vec<f64>,
}

#[derive(Debug, Default)]
pub struct Scratch {
    index: Vec<usize>,
    centre: Vec<f64>,
    drift: Vec<f64>,
    mean: Vec<f64>,
    noise: Vec<f64>,
    weights: Vec<(usize, Vec<f64>)>,
    /// For each line, the cells that it crosses, as parts of a flat index, with their probabilities.
    crossings: Vec<Vec<(usize, f64)>>,
}

impl Pointwise {
    pub fn new(model: Abstraction, scatter: &Scatter, monitor: &Monitor) -> Result<Self> {
        let mut pipeline = Pipeline::new(&model.grid.shape);
        let (mut readers, mut spreads) = (Vec::new(), Vec::new());
        let snap = model.snap.filter(|&snap| {
            let points = volume(&model.grid.shape) * f64::from(snap).powi(model.grid.dimension() as i32);
            points < (4.0 * volume(&model.grid.shape)).max(2e7)
        });
        for axis in 0..model.grid.dimension() {
            let edges = model.grid.offsets(axis);
            let (low, high) = model.mean_range(axis);
            let (bottom, top) = model.grid.ends(axis);
            let smoothed = |inner: f64, outer: f64, lean: &[f64]| {
                let reach = REACH * (outer + norm(lean));
                let nodes =
                    Nodes::new(&edges, inner, low - bottom - reach, high - bottom + reach, Accuracy::FULL);
                Reader::Nodes { nodes, outer, lean: lean.to_vec() }
            };
            let reader = match (scatter, snap) {
                (Scatter::Independent(stds), Some(snap)) => {
                    let reach = REACH * stds[axis] + model.grid.width(axis);
                    let index =
                        |mean: f64| model.snapped_index(axis, mean.clamp(bottom - reach, top + reach), snap);
                    let (first, count) = (index(low), index(high) - index(low) + 1.0);
                    monitor.reserve(400.0 * count, "the lattice of means")?;
                    let offset = |j: usize| model.snapped_offset(axis, first + j as f64, snap);
                    let means: Vec<f64> = (0..count as usize).map(offset).collect();
                    let (gather, spread) =
                        bands(&Law::Normal(stds[axis]), &edges, &means, 0.0, Accuracy::FULL, monitor)?;
                    gather.into_iter().for_each(|band| pipeline.push(axis, Step::Weigh(band)));
                    spreads.push((axis, spread));
                    Reader::Snapped { first, count, snap }
                }
                (Scatter::Independent(stds), None) => {
                    let (law, half) = (Law::Normal(stds[axis]), stds[axis] * FRAC_1_SQRT_2);
                    // A weight from `erfc` costs as much as several from the nodes' recurrence.
                    if direct_taps(&law, &edges) > 12.0 {
                        smoothed(half, half, &[])
                    } else {
                        Reader::Cells { law, edges: edges.clone() }
                    }
                }
                (Scatter::Correlated { inner, factor }, _) if inner[axis] > 0.0 => {
                    smoothed(inner[axis], factor[[axis, axis]], &row(factor, axis)[..axis])
                }
                _ => Reader::Cells { law: Law::Normal(0.0), edges: edges.clone() },
            };
            if let Reader::Nodes { nodes, .. } = &reader {
                monitor.reserve(400.0 * nodes.count, "the kernel of narrow correlated noise")?;
                pipeline.push(axis, Step::Weigh(nodes.gather(&edges, 0.0, monitor)?));
            }
            readers.push(reader);
        }
        spreads.into_iter().rev().for_each(|(axis, band)| pipeline.push(axis, Step::Weigh(band)));
        let size = if pipeline.is_empty() { 0.0 } else { volume(&pipeline.shape) };
        monitor.reserve(pipeline.bytes() + 8.0 * size, "the kernel")?;
        let lines = if let Scatter::Lines(groups) = scatter { groups.clone() } else { Vec::new() };
        let strides = strides(&pipeline.shape);
        Ok(Self { model, lines, readers, pipeline, strides, field: zeros(size as usize) })
    }

    /// Fills in the weights along `axis`, given the mean and the noise of the earlier axes.
    fn weigh(&self, axis: usize, scratch: &mut Scratch) {
        let (start, weights) = &mut scratch.weights[axis];
        let mean = scratch.mean[axis];
        *start = match &self.readers[axis] {
            Reader::Cells { law, edges } => piece_weights(law, edges, mean, weights),
            Reader::Nodes { nodes, outer, lean } => {
                nodes.weights(mean + dot(lean, &scratch.noise), *outer, weights).0
            }
            Reader::Snapped { .. } => unreachable!("snapped fields are read directly"),
        };
    }

    fn leans(&self, axis: usize) -> bool {
        matches!(&self.readers[axis], Reader::Nodes { lean, .. } if lean.iter().any(|&l| l != 0.0))
    }

    /// Sums over `axis` and the later ones.
    fn contract(&self, field: &[f64], axis: usize, scratch: &mut Scratch) -> f64 {
        if self.leans(axis) {
            self.weigh(axis, scratch);
        }
        let (start, ref weights) = scratch.weights[axis];
        if axis + 1 == self.readers.len() {
            return unrolled_dot(weights, &field[start..]);
        }
        let mut sum = 0.0;
        for at in 0..weights.len() {
            if let Reader::Nodes { nodes, outer, lean } = &self.readers[axis] {
                let mean = scratch.mean[axis] + dot(lean, &scratch.noise);
                scratch.noise[axis] = (nodes.position(start + at) - mean) / outer;
            }
            let rest = &field[(start + at) * self.strides[axis]..];
            sum += scratch.weights[axis].1[at] * self.contract(rest, axis + 1, scratch);
        }
        sum
    }

    /// Follows each line of the noise through the cells.
    fn traverse(&self, field: &[f64], scratch: &mut Scratch) -> f64 {
        let Scratch { mean, noise: cuts, crossings, .. } = scratch;
        let grid = &self.model.grid;
        crossings.resize(self.lines.len(), Vec::new());
        for (line, crossed) in self.lines.iter().zip(&mut *crossings) {
            cuts.clear();
            for &(axis, slope) in line.iter().filter(|(_, slope)| *slope != 0.0) {
                let (bottom, reach) = (grid.edges[axis][0], REACH * slope.abs());
                let near = |offset: f64| grid.nearest(axis, bottom + mean[axis] + offset);
                let edges = &grid.edges[axis][near(-reach)..=near(reach) + 1];
                cuts.extend(edges.iter().map(|edge| (edge - bottom - mean[axis]) / slope));
            }
            crossed.clear();
            cut_line(cuts, |t, mass| {
                let part = |&(axis, slope): &(usize, f64)| {
                    self.model.index_at(axis, mean[axis], t * slope).map(|index| index * self.strides[axis])
                };
                crossed.extend(line.iter().map(part).sum::<Option<usize>>().map(|start| (start, mass)));
            });
        }
        sum_over(crossings, field)
    }
}

/// The sum over every combination of one crossing from each line.
fn sum_over(crossings: &[Vec<(usize, f64)>], field: &[f64]) -> f64 {
    let Some((first, rest)) = crossings.split_first() else { return field[0] };
    first.iter().map(|&(start, mass)| mass * sum_over(rest, &field[start..])).sum()
}

fn unrolled_dot(weights: &[f64], values: &[f64]) -> f64 {
    let ((fours, rest), (others, tail)) =
        (weights.as_chunks::<4>(), values[..weights.len()].as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in fours.iter().zip(others) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    sums.iter().sum::<f64>() + dot(rest, tail)
}

impl Expectation for Pointwise {
    type Scratch = Scratch;

    fn states(&self) -> usize {
        self.model.grid.cells()
    }

    fn actions(&self) -> usize {
        self.model.shifts.nrows()
    }

    fn work(&self) -> f64 {
        let taps = self.readers.iter().map(|reader| match reader {
            Reader::Cells { law, edges } => direct_taps(law, edges),
            Reader::Nodes { nodes, outer, .. } => nodes.taps(*outer),
            Reader::Snapped { .. } => 1.0,
        });
        let line = 1e4 * self.lines.len() as f64;
        line + 40.0 * taps.clone().sum::<f64>() + 4.0 * taps.product::<f64>()
    }

    fn prepare(&mut self, next: &[f64], monitor: &Monitor) -> Result<()> {
        self.pipeline.run(next, &mut self.field, monitor)
    }

    fn enter(&self, state: usize, scratch: &mut Scratch) {
        let Abstraction { grid, a, .. } = &self.model;
        scratch.index.resize(a.nrows(), 0);
        scratch.weights.resize(a.nrows(), Default::default());
        unravel_into(state, &grid.shape, &mut scratch.index);
        scratch.centre.clear();
        scratch.centre.extend(scratch.index.iter().enumerate().map(|(axis, &i)| grid.centre(axis, i)));
        scratch.drift.clear();
        scratch.drift.extend(rows(a).map(|row| dot(row, &scratch.centre)));
    }

    #[inline]
    fn of(&self, next: &[f64], _: usize, action: usize, scratch: &mut Scratch) -> Option<f64> {
        let field = if self.pipeline.is_empty() { next } else { &self.field };
        let means = scratch.drift.iter().zip(row(&self.model.shifts, action)).map(|(a, b)| a + b).enumerate();
        if let Reader::Snapped { .. } = self.readers[0] {
            let mut flat = 0;
            for ((axis, mean), reader) in means.zip(&self.readers) {
                let Reader::Snapped { first, count, snap } = *reader else { unreachable!("all axes snap") };
                let index = self.model.snapped_index(axis, mean, snap) - first;
                if !(0.0..count).contains(&index) {
                    return Some(0.0);
                }
                flat += index as usize * self.strides[axis];
            }
            return Some(field[flat]);
        }
        scratch.mean.clear();
        scratch.mean.extend(means.map(|(axis, mean)| self.model.offset(axis, mean)));
        if !self.lines.is_empty() {
            return Some(self.traverse(field, scratch));
        }
        scratch.noise.resize(self.readers.len(), 0.0);
        (0..self.readers.len()).filter(|&axis| !self.leans(axis)).for_each(|axis| self.weigh(axis, scratch));
        Some(self.contract(field, 0, scratch))
    }
}
