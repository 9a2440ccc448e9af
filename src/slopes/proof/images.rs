//! Sets that hold `f(cell, move)`, as an affine map of the cell and the move, and a remainder.
//!
//! Each group of terms (see [`crate::dynamics`]) has a table over only what it depends on. All err outwards.

use rayon::prelude::*;

use super::field::Axis;
use crate::dynamics::{Dynamics, Group, Interval, Lone, Scratch};
use crate::support::error::Result;
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;

/// The inputs that keep a column of their own. The effect of any others joins the remainder.
pub const PUSHES: usize = 3;
/// Groups are linearised on each orthant of their box for as long as a table takes at most this many.
const ORTHANTS: f64 = 3e6;
/// The cost of enclosing one node over one box, in multiply-adds.
const ENCLOSE: f64 = 500.0;

/// `centre + jacobian (x - x0) + pushes z + r`, with `x0` the cell's centre, `|z| <= 1` and `|r| <= radius`.
/// It lies from `low` to `high`. Matrices are stored by columns.
#[derive(Debug, Clone, Copy)]
pub struct Image<const N: usize> {
    pub low: [f64; N],
    pub high: [f64; N],
    pub centre: [f64; N],
    pub radius: [f64; N],
    pub jacobian: [[f64; N]; N],
    pub pushes: [[f64; N]; PUSHES],
}

impl<const N: usize> Image<N> {
    pub const ZERO: Self = {
        let zero = [0.0; N];
        Self {
            low: zero,
            high: zero,
            centre: zero,
            radius: zero,
            jacobian: [zero; N],
            pushes: [zero; PUSHES],
        }
    };

    #[inline(always)]
    fn add(&mut self, table: &Table<N>, at: usize) {
        let (axis, entry) = (table.axis, &table.entries[at..][..4 + table.variables.len()]);
        self.low[axis] += entry[0];
        self.high[axis] += entry[1];
        self.centre[axis] += entry[2];
        self.radius[axis] += entry[3];
        for (&variable, &slope) in table.variables.iter().zip(&entry[4..]) {
            match variable.checked_sub(N) {
                None => self.jacobian[variable][axis] += slope,
                Some(input) if input < PUSHES => self.pushes[input][axis] += slope,
                Some(_) => self.radius[axis] += slope.abs(),
            }
        }
    }

    #[inline(always)]
    fn plus(mut self, other: &Self) -> Self {
        for axis in 0..N {
            self.low[axis] += other.low[axis];
            self.high[axis] += other.high[axis];
            self.centre[axis] += other.centre[axis];
            self.radius[axis] += other.radius[axis];
            (0..PUSHES).for_each(|input| self.pushes[input][axis] += other.pushes[input][axis]);
        }
        self
    }
}

/// For each cell and move: the ends, the centre, the radius, and a slope for each variable.
#[derive(Debug)]
struct Table<const N: usize> {
    axis: usize,
    variables: Vec<usize>,
    strides: [usize; N],
    move_stride: usize,
    entries: Vec<f64>,
    work: f64,
}

impl<const N: usize> Table<N> {
    /// `slip` is room for the rounding of the sums that are still to come.
    fn new(
        group: &Group,
        axis: usize,
        cells: &[Axis; N],
        moves: &[Vec<Interval>],
        slip: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (variables, width) = (group.variables.clone(), 4 + group.variables.len());
        // The moves vary fastest, as one cell reads many.
        let is_moved = variables.iter().any(|&variable| variable >= N);
        let (mut strides, mut size) = ([0; N], width * if is_moved { moves.len() } else { 1 });
        for &variable in variables.iter().rev().filter(|&&variable| variable < N) {
            (strides[variable], size) = (size, size.saturating_mul(cells[variable].count()));
        }
        monitor.reserve(8.0 * size as f64, "the images of the cells")?;
        let (count, orthants) = ((size / width) as f64, 2f64.powi(variables.len() as i32));
        let is_split = count * orthants <= ORTHANTS && !group.is_linear();
        let work =
            ENCLOSE * count * (group.size() * width) as f64 * if is_split { orthants + 1.0 } else { 1.0 }
                / 4.0;

        let mut entries = zeros(size);
        entries.par_chunks_mut(width).enumerate().with_min_len(64).try_for_each_init(
            || (Vec::new(), Scratch::default()),
            |(ranges, scratch), (at, entry)| {
                ranges.clear();
                ranges.extend(variables.iter().map(|&variable| match cells.get(variable) {
                    Some(axis) => {
                        let cell = at * width / strides[variable] % axis.count();
                        Interval::new(axis.edges[cell], axis.edges[cell + 1])
                    }
                    None => moves[at % moves.len()][variable - N],
                }));
                let (head, slopes) = entry.split_at_mut(4);
                let (range, rest) = group.linearise(ranges, is_split, scratch, slopes);
                let (range, pad) = (range.bounded(), slip * range.magnitude());
                head.copy_from_slice(&[
                    range.low - pad,
                    range.high + pad,
                    rest.middle(),
                    rest.radius() + pad,
                ]);
                for ((slope, range), _) in
                    slopes.iter_mut().zip(&*ranges).zip(&variables).filter(|(_, v)| **v >= N)
                {
                    *slope *= range.radius();
                }
                monitor.check()
            },
        )?;
        Ok(Self { axis, variables, strides, move_stride: if is_moved { width } else { 0 }, entries, work })
    }

    /// The ends alone, of an axis that depends on no other.
    fn ends(
        lone: &Lone,
        axis: usize,
        cells: &Axis,
        moves: &[Vec<Interval>],
        monitor: &Monitor,
    ) -> Result<Self> {
        let moves = if lone.is_moved() { moves } else { &moves[..1] };
        let ranges = lone.ranges(&cells.edges, moves, monitor)?;
        let entries = ranges
            .iter()
            .map(|range| range.bounded())
            .flat_map(|range| [range.low, range.high, 0.0, 0.0])
            .collect();
        let (mut strides, work) = ([0; N], 10.0 * ENCLOSE * ranges.len() as f64);
        strides[axis] = 4 * moves.len();
        Ok(Self {
            axis,
            variables: vec![],
            strides,
            move_stride: if lone.is_moved() { 4 } else { 0 },
            entries,
            work,
        })
    }

    /// Leaves the ends to another table.
    fn without_ends(mut self) -> Self {
        self.entries.chunks_mut(4 + self.variables.len()).for_each(|entry| entry[..2].fill(0.0));
        self
    }

    #[inline(always)]
    fn start(&self, index: &[usize; N]) -> usize {
        (0..N).map(|axis| index[axis] * self.strides[axis]).sum()
    }

    fn ranges(&self) -> impl Iterator<Item = Interval> {
        self.entries.chunks(4 + self.variables.len()).map(|entry| Interval::new(entry[0], entry[1]))
    }
}

#[derive(Debug)]
pub struct Images<const N: usize> {
    /// The tables that depend on neither the move nor the last axis, on the last axis, and on a cell and the move.
    outer: Vec<Table<N>>,
    inner: Vec<Table<N>>,
    mixed: Vec<Table<N>>,
    /// The sum of those that depend on the move alone.
    level: Vec<Image<N>>,
    /// Holds every image that is defined.
    pub hull: [Interval; N],
    pub defined: bool,
    /// The cost of making them, in multiply-adds.
    pub work: f64,
}

impl<const N: usize> Images<N> {
    /// Along an axis that `is_quiet`, the last place of an end matters.
    pub fn new(
        dynamics: &Dynamics,
        cells: &[Axis; N],
        moves: &[Vec<Interval>],
        is_quiet: [bool; N],
        monitor: &Monitor,
    ) -> Result<Self> {
        let mut tables = Vec::new();
        for axis in 0..N {
            let (groups, lone) = (dynamics.groups(axis), dynamics.lone(axis).filter(|_| is_quiet[axis]));
            for group in &groups {
                let slip = 4.0 * f64::EPSILON * groups.len() as f64;
                let table = Table::new(group, axis, cells, moves, slip, monitor)?;
                tables.push(if lone.is_some() { table.without_ends() } else { table });
            }
            tables
                .extend(lone.map(|lone| Table::ends(&lone, axis, &cells[axis], moves, monitor)).transpose()?);
        }
        let (level, hull) = (vec![Image::ZERO; moves.len()], [Interval::ZERO; N]);
        let mut images =
            Self { outer: vec![], inner: vec![], mixed: vec![], level, hull, defined: true, work: 0.0 };
        for table in tables {
            let hull = table.ranges().filter(|range| range.is_bounded()).reduce(Interval::hull);
            images.hull[table.axis] = images.hull[table.axis] + hull.unwrap_or(Interval::ZERO);
            images.defined &= table.ranges().all(Interval::is_bounded);
            images.work += table.work;
            match (table.move_stride, table.strides) {
                (0, strides) if strides[N - 1] == 0 => images.outer.push(table),
                (0, _) => images.inner.push(table),
                (stride, strides) if strides == [0; N] => {
                    images
                        .level
                        .iter_mut()
                        .enumerate()
                        .for_each(|(at, image)| image.add(&table, at * stride));
                }
                _ => images.mixed.push(table),
            }
        }
        Ok(images)
    }

    pub fn cursor(&self) -> Cursor<'_, N> {
        Cursor {
            images: self,
            line: [usize::MAX; N],
            outer: Image::ZERO,
            still: Image::ZERO,
            starts: Vec::new(),
        }
    }
}

/// The images of one cell at a time.
#[derive(Debug)]
pub struct Cursor<'a, const N: usize> {
    images: &'a Images<N>,
    line: [usize; N],
    outer: Image<N>,
    still: Image<N>,
    starts: Vec<usize>,
}

impl<const N: usize> Cursor<'_, N> {
    #[inline(always)]
    pub fn enter(&mut self, index: &[usize; N]) {
        if self.line[0] == usize::MAX || self.line[..N - 1] != index[..N - 1] {
            (self.line, self.outer) = (*index, Image::ZERO);
            self.images.outer.iter().for_each(|table| self.outer.add(table, table.start(index)));
        }
        self.still = self.outer;
        self.images.inner.iter().for_each(|table| self.still.add(table, table.start(index)));
        self.starts.clear();
        self.starts.extend(self.images.mixed.iter().map(|table| table.start(index)));
    }

    #[inline(always)]
    pub fn image(&self, step: usize) -> Image<N> {
        let mut image = self.still.plus(&self.images.level[step]);
        for (table, start) in self.images.mixed.iter().zip(&self.starts) {
            image.add(table, start + step * table.move_stride);
        }
        image
    }

    /// The centre of [`Self::image`].
    #[inline(always)]
    pub fn centre(&self, step: usize) -> [f64; N] {
        let level = &self.images.level[step].centre;
        let mut centre = std::array::from_fn(|axis| self.still.centre[axis] + level[axis]);
        for (table, start) in self.images.mixed.iter().zip(&self.starts) {
            centre[table.axis] += table.entries[start + step * table.move_stride + 2];
        }
        centre
    }
}
