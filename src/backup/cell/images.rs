//! Intervals that hold `f(cell, move)` for every cell and move, in tables no larger than they must be.
//!
//! A *move* is one action for the lower bound, and a box of inputs for the upper. Each group of
//! terms (see [`crate::dynamics`]) has a table over only the axes that it depends on.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::Problem;
use crate::dynamics::{Dynamics, Group, Interval, Lone, Scratch};
use crate::grid::{Grid, ravel, strides, unravel, unravel_into, volume};
use crate::kernel::Step;
use crate::support::error::Result;
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;

const CHUNK: usize = 2048;
/// The most runs of cells, for each cell, that get an entry of their own.
const RUNS: usize = 4;

#[derive(Debug)]
pub struct Table {
    pub lows: Vec<f64>,
    pub highs: Vec<f64>,
    /// One for each axis of the grid, 0 where the table does not depend on it.
    pub strides: Vec<usize>,
    pub move_stride: usize,
}

/// The tables that add up to one axis of the image.
#[derive(Debug)]
pub struct Image(pub Vec<Table>);

impl Table {
    fn new(group: &Group, grid: &Grid, moves: &[Vec<Interval>], monitor: &Monitor) -> Result<Self> {
        let axes = grid.dimension();
        let used = |variable: usize| group.variables.contains(&variable);
        let moved = group.variables.iter().any(|&variable| variable >= axes);
        let mut shape = vec![if moved { moves.len() } else { 1 }];
        shape.extend((0..axes).map(|axis| if used(axis) { grid.shape[axis] } else { 1 }));
        monitor.reserve(16.0 * volume(&shape), "the images of the cells")?;

        let size = shape.iter().product();
        let (mut lows, mut highs) = (zeros(size), zeros(size));
        let chunks = lows.par_chunks_mut(CHUNK).zip(highs.par_chunks_mut(CHUNK)).enumerate();
        chunks.try_for_each(|(chunk, (lows, highs))| {
            let (mut index, mut ranges, mut scratch) = (shape.clone(), Vec::new(), Scratch::default());
            for ((at, low), high) in (chunk * CHUNK..).zip(lows).zip(highs) {
                unravel_into(at, &shape, &mut index);
                ranges.clear();
                ranges.extend(group.variables.iter().map(|&variable| match grid.edges.get(variable) {
                    Some(edges) => Interval::new(edges[index[variable + 1]], edges[index[variable + 1] + 1]),
                    None => moves[index[0]][variable - axes],
                }));
                let range = group.enclose(&ranges, &mut scratch);
                // An unbounded input may well move the mean without bound.
                let known = range.is_bounded() || (moved && group.is_linear());
                Interval { low: *low, high: *high } = if known { range } else { Interval::UNDEFINED };
            }
            monitor.check()
        })?;
        let mut strides = strides(&shape);
        (0..shape.len()).filter(|&at| shape[at] == 1).for_each(|at| strides[at] = 0);
        Ok(Self { lows, highs, move_stride: strides.remove(0), strides })
    }

    #[inline(always)]
    pub fn start(&self, index: &[usize], step: usize) -> usize {
        ravel(index, &self.strides) + step * self.move_stride
    }

    /// Whether it is the same for all cells.
    #[inline(always)]
    pub fn is_level(&self) -> bool {
        self.strides.iter().all(|&stride| stride == 0)
    }

    /// The lower ends for 0, the upper ends for 1.
    #[inline(always)]
    pub fn end(&self, end: usize) -> &[f64] {
        if end == 0 { &self.lows } else { &self.highs }
    }

    fn entries(&self) -> impl ParallelIterator<Item = Interval> {
        self.lows
            .par_iter()
            .zip(&self.highs)
            .with_min_len(CHUNK)
            .map(|(&low, &high)| Interval::new(low, high))
    }
}

impl Image {
    /// The image along `axis`, measured from the grid's lower edge.
    pub fn new(
        dynamics: &Dynamics,
        axis: usize,
        grid: &Grid,
        moves: &[Vec<Interval>],
        monitor: &Monitor,
    ) -> Result<Self> {
        let groups = dynamics.groups(axis);
        let tables = groups.iter().map(|group| Table::new(group, grid, moves, monitor));
        let mut image = Self(tables.collect::<Result<_>>()?);
        let bottom = vec![-grid.edges[axis][0]];
        image.0.push(Table {
            lows: bottom.clone(),
            highs: bottom,
            strides: vec![0; grid.dimension()],
            move_stride: 0,
        });
        // Room for the rounding of every sum and scaling that is still to come.
        let slip = 4.0 * f64::EPSILON * image.0.len() as f64;
        for table in &mut image.0 {
            table.lows.par_iter_mut().with_min_len(CHUNK).for_each(|low| *low -= slip * low.abs());
            table.highs.par_iter_mut().with_min_len(CHUNK).for_each(|high| *high += slip * high.abs());
        }
        Ok(image)
    }

    /// For an axis without noise that depends on no other: the step that takes the least score over each run
    /// of cells that some image meets, and in place of the image, which of those runs it meets.
    pub fn of_runs(
        lone: &Lone,
        axis: usize,
        problem: &Problem,
        monitor: &Monitor,
    ) -> Result<Option<(Self, Step)>> {
        let &Problem { grid, moves, outside, .. } = problem;
        let (moves, (bottom, top)) = (if lone.is_moved() { moves } else { &moves[..1] }, grid.ends(axis));
        let run = |range: &Interval| {
            let cells = (grid.nearest(axis, range.low), grid.nearest(axis, range.high) + 1);
            let (start, end) = if range.high < bottom || range.low > top { (0, 0) } else { cells };
            (start, end, range.low < bottom || range.high > top)
        };
        let ranges = lone.ranges(&grid.edges[axis], moves, monitor)?;
        let runs = Vec::from_iter(BTreeSet::from_iter(ranges.iter().map(run)));
        if runs.len() > RUNS * (grid.shape[axis] + 2) || !ranges.iter().all(|range| range.is_bounded()) {
            return Ok(None);
        }
        let (cells, mut strides) = (grid.shape[axis], vec![0; grid.dimension()]);
        let entry = |at: usize| {
            runs.partition_point(|other| *other < run(&ranges[at % cells * moves.len() + at / cells])) as f64
        };
        let lows = Vec::from_iter((0..ranges.len()).map(entry));
        strides[axis] = usize::from(cells > 1);
        let table = Table {
            highs: lows.clone(),
            lows,
            strides,
            move_stride: if lone.is_moved() { cells } else { 0 },
        };
        let step = Step::Least(
            runs.into_iter()
                .map(|(start, end, leaves)| (start, end, if leaves { outside } else { 1.0 }))
                .collect(),
        );
        Ok(Some((Self(vec![table]), step)))
    }

    pub fn at(&self, index: &[usize], step: usize) -> Interval {
        self.0.iter().fold(Interval::ZERO, |sum, table| {
            let at = table.start(index, step);
            Interval::new(sum.low + table.lows[at], sum.high + table.highs[at])
        })
    }

    /// Holds every image that is defined.
    pub fn hull(&self) -> Interval {
        let hull =
            |table: &Table| table.entries().filter(|entry| !entry.is_undefined()).reduce_with(Interval::hull);
        self.0.iter().filter_map(hull).fold(Interval::ZERO, |sum, part| sum + part)
    }

    pub fn is_defined(&self) -> bool {
        !self.0.iter().any(|table| table.entries().any(Interval::is_undefined))
    }

    /// Whether the image is the sum of a part that depends on `axis` of the cell and a part that
    /// depends on the move.
    pub fn is_separate(&self, axis: usize) -> bool {
        self.0.iter().all(|table| {
            let mut strides = table.strides.iter().enumerate();
            strides.all(|(other, &stride)| stride == 0 || (other == axis && table.move_stride == 0))
        })
    }

    /// What a move adds to a separate image, in a form that can be compared.
    pub fn effect(&self, step: usize) -> Vec<u64> {
        let ends =
            |table: &Table| [&table.lows, &table.highs].map(|end| end[step * table.move_stride].to_bits());
        self.0.iter().flat_map(ends).collect()
    }

    pub fn widest(&self) -> f64 {
        self.0.iter().map(|table| table.entries().map(Interval::width).reduce(|| 0.0, f64::max)).sum()
    }

    /// The widths of an evenly spread sample of the images that are defined.
    pub fn sampled_widths(&self, grid: &Grid, moves: usize) -> Vec<f64> {
        let sample = (0..1000).map(|at| {
            let pick = |ratio: f64, count: usize| ((at as f64 * ratio).fract() * count as f64) as usize;
            let index = unravel(pick(0.754_877_666_246_692_7, grid.cells()), &grid.shape);
            self.at(&index, pick(0.569_840_290_998_053_3, moves)).width()
        });
        sample.filter(|width| !width.is_nan()).collect()
    }

    /// A width that most images stay within.
    pub fn typical_width(&self, grid: &Grid, moves: usize) -> f64 {
        let mut widths = self.sampled_widths(grid, moves);
        widths.sort_unstable_by(f64::total_cmp);
        widths.get(widths.len() * 3 / 4).copied().unwrap_or(0.0)
    }

    /// Replaces each end `x` by `x * scale + shift`.
    pub fn transform(&mut self, scale: f64, shift: f64) {
        let last = self.0.len() - 1;
        for (at, table) in self.0.iter_mut().enumerate() {
            let shift = if at == last { shift } else { 0.0 };
            table
                .lows
                .par_iter_mut()
                .chain(&mut table.highs)
                .with_min_len(CHUNK)
                .for_each(|end| *end = *end * scale + shift);
        }
    }
}
