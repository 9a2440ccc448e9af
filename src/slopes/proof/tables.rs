//! One group of terms of `f`, linearised on each box that it depends on. Each entry errs outwards.
//!
//! An entry is the two ends, the centre, the radius, and a slope for each variable.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use super::field::Axis;
use super::images::{Boxes, Kind};
use crate::dynamics::{Group, Interval, Lone, Scratch};
use crate::support::error::Result;
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;

/// Groups are linearised on each orthant of their box for as long as a table takes at most this many.
const ORTHANTS: f64 = 3e6;
/// The cost of enclosing one node over one box, in multiply-adds.
const ENCLOSE: f64 = 500.0;

#[derive(Debug)]
pub struct Layout<const N: usize> {
    pub axis: usize,
    /// The draws come last in an entry, and are numbered apart.
    pub variables: Vec<usize>,
    pub draws: Vec<usize>,
    pub width: usize,
    /// By the cell, and by the step, the push and the piece.
    pub strides: [usize; N],
    pub move_strides: [usize; 3],
    size: usize,
    group: Group,
    /// For each of the group's variables, its stride and its ranges.
    ranges: Vec<(usize, Vec<Interval>)>,
    /// Room for the rounding of the sums that are still to come.
    slip: f64,
    has_wholes: bool,
}

impl<const N: usize> Layout<N> {
    pub fn new(
        group: &Group,
        axis: usize,
        (cells, kinds): (&[Axis; N], [Kind; N]),
        boxes: Boxes,
        slip: f64,
    ) -> Self {
        let (all, width) = (&group.variables, 4 + group.variables.len());
        let firsts = [N, N + boxes[0][0].len(), N + boxes[0][0].len() + boxes[1][0].len()];
        let owner = |variable: usize| firsts.iter().rposition(|&first| first <= variable);
        // The moves vary fastest, as one cell reads many.
        let (mut strides, mut move_strides, mut size) = ([0; N], [0; 3], width);
        for own in (0..3).rev().filter(|&own| all.iter().any(|&variable| owner(variable) == Some(own))) {
            (move_strides[own], size) = (size, size.saturating_mul(boxes[own].len()));
        }
        for &variable in all.iter().rev().filter(|&&variable| variable < N) {
            (strides[variable], size) = (size, size.saturating_mul(cells[variable].count()));
        }
        let ranges = |&variable: &usize| match owner(variable) {
            Some(own) => {
                (move_strides[own], boxes[own].iter().map(|sides| sides[variable - firsts[own]]).collect())
            }
            None => {
                let inset = if kinds[variable] == Kind::Whole { 0.5 } else { 0.0 };
                let sides = cells[variable]
                    .edges
                    .windows(2)
                    .map(|ends| Interval::new(ends[0] + inset, ends[1] - inset));
                (strides[variable], sides.collect())
            }
        };
        let (variables, draws) = all.split_at(all.partition_point(|&variable| variable < firsts[2]));
        let (variables, draws) = (variables.to_vec(), draws.iter().map(|draw| draw - firsts[2]).collect());
        let (group, ranges, has_wholes) =
            (group.clone(), all.iter().map(ranges).collect(), kinds.contains(&Kind::Whole));
        Self { axis, variables, draws, width, strides, move_strides, size, group, ranges, slip, has_wholes }
    }

    fn orthants(&self) -> Option<f64> {
        let orthants = 2f64.powi(self.ranges.len() as i32);
        ((self.size / self.width) as f64 * orthants <= ORTHANTS && !self.group.is_linear())
            .then_some(orthants)
    }

    /// The cost of one entry, in multiply-adds.
    fn work(&self, orthants: Option<f64>) -> f64 {
        ENCLOSE * (self.group.size() * self.width) as f64 * (orthants.unwrap_or(0.0) + 1.0) / 4.0
    }

    fn fill(
        &self,
        at: usize,
        entry: &mut [f64],
        is_split: bool,
        (ranges, scratch): &mut (Vec<Interval>, Scratch),
    ) {
        ranges.clear();
        ranges.extend(self.ranges.iter().map(|(stride, all)| all[at / stride % all.len()]));
        let (head, slopes) = entry.split_at_mut(4);
        let (range, rest) = if self.has_wholes && ranges.iter().all(|range| range.low == range.high) {
            let value = self.group.at_point(ranges, scratch);
            (value, value)
        } else {
            self.group.linearise(ranges, is_split, scratch, slopes)
        };
        let (range, pad) = (range.bounded(), self.slip * range.magnitude());
        head.copy_from_slice(&[range.low - pad, range.high + pad, rest.middle(), rest.radius() + pad]);
        for ((slope, range), _) in
            slopes.iter_mut().zip(&*ranges).zip(&self.variables).filter(|(_, v)| **v >= N)
        {
            *slope *= range.radius();
        }
    }

    #[inline(always)]
    pub fn start(&self, index: &[usize; N]) -> usize {
        (0..N).map(|axis| index[axis] * self.strides[axis]).sum()
    }

    #[inline(always)]
    pub fn shift(&self, step: usize, push: usize) -> usize {
        step * self.move_strides[0] + push * self.move_strides[1]
    }
}

#[derive(Debug)]
pub struct Table<const N: usize> {
    pub layout: Layout<N>,
    pub entries: Vec<f64>,
    pub work: f64,
}

impl<const N: usize> Table<N> {
    pub fn new(layout: Layout<N>, monitor: &Monitor) -> Result<Self> {
        monitor.reserve(8.0 * layout.size as f64, "the images of the cells")?;
        let (mut entries, orthants) = (zeros(layout.size), layout.orthants());
        let each = entries.par_chunks_mut(layout.width).enumerate().with_min_len(64);
        each.try_for_each_init(Default::default, |room, (at, entry)| {
            layout.fill(at * layout.width, entry, orthants.is_some(), room);
            monitor.check()
        })?;
        Ok(Self { work: layout.work(orthants) * (layout.size / layout.width) as f64, layout, entries })
    }

    /// The ends alone, of an axis that depends on no other.
    pub fn ends(
        lone: &Lone,
        axis: usize,
        cells: &[Axis; N],
        moves: &[Vec<Interval>],
        monitor: &Monitor,
    ) -> Result<Self> {
        let moves = if lone.is_moved() { moves } else { &moves[..1] };
        let ranges = lone.ranges(&cells[axis].edges, moves, monitor)?;
        let entries =
            ranges.iter().map(|range| range.bounded()).flat_map(|range| [range.low, range.high, 0.0, 0.0]);
        let mut layout = Layout::new(&Group::default(), axis, (cells, [Kind::Quiet; N]), [&[vec![]]; 3], 0.0);
        (layout.strides[axis], layout.move_strides[0]) =
            (4 * moves.len(), if lone.is_moved() { 4 } else { 0 });
        Ok(Self { layout, entries: entries.collect(), work: 10.0 * ENCLOSE * ranges.len() as f64 })
    }

    /// Leaves the ends to another table.
    pub fn without_ends(mut self) -> Self {
        self.entries.chunks_mut(self.layout.width).for_each(|entry| entry[..2].fill(0.0));
        self
    }

    pub fn ranges(&self) -> impl Iterator<Item = Interval> {
        self.entries.chunks(self.layout.width).map(|entry| Interval::new(entry[0], entry[1]))
    }
}

/// The table of a group with draws. It would be large, and few of its entries are read, so they are made on demand.
#[derive(Debug)]
pub struct Lazy<const N: usize> {
    pub layout: Layout<N>,
    /// Each holds the entries of all pieces.
    blocks: Vec<OnceLock<Box<[f64]>>>,
    length: usize,
    fresh: AtomicUsize,
    is_undefined: AtomicBool,
}

impl<const N: usize> Lazy<N> {
    pub fn new(layout: Layout<N>, monitor: &Monitor) -> Result<Self> {
        let length = layout.width * layout.ranges[layout.ranges.len() - 1].1.len();
        monitor.reserve(24.0 * (layout.size / length) as f64, "the images of the cells")?;
        let blocks = std::iter::repeat_with(OnceLock::new).take(layout.size / length).collect();
        Ok(Self { layout, blocks, length, fresh: 0.into(), is_undefined: false.into() })
    }

    /// The entries from `at` on.
    pub fn pieces(&self, at: usize) -> &[f64] {
        self.blocks[at / self.length].get_or_init(|| {
            let (mut block, mut room) = (vec![0.0; self.length], Default::default());
            for (piece, entry) in block.chunks_mut(self.layout.width).enumerate() {
                self.layout.fill(at + piece * self.layout.width, entry, false, &mut room);
                self.is_undefined.fetch_or(entry[0].is_nan(), Relaxed);
            }
            self.fresh.fetch_add(self.length, Relaxed);
            block.into()
        })
    }

    pub fn is_defined(&self) -> bool {
        !self.is_undefined.load(Relaxed)
    }

    /// Books the entries that were made since the last call, and returns their work.
    pub fn settle(&self, monitor: &Monitor) -> Result<f64> {
        let numbers = self.fresh.swap(0, Relaxed);
        monitor.reserve(8.5 * numbers as f64, "the images of the cells")?;
        Ok(self.layout.work(None) * (numbers / self.layout.width) as f64)
    }
}
