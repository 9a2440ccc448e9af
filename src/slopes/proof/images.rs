//! Sets that hold `f(cell, move)`, as an affine map of the cell and the move, and a remainder.
//!
//! Each group of terms (see [`crate::dynamics`]) has a table over only what it depends on: some axes of the cell,
//! the *step* (a box of inputs), the *push* (one of disturbances), and the *piece* of the draws. All err outwards.

use super::field::Axis;
use super::tables::{Layout, Lazy, Table};
use crate::dynamics::{Dynamics, Interval, Lone};
use crate::support::error::Result;
use crate::support::monitor::Monitor;

/// The inputs that keep a column of their own. The effect of any others joins the remainder.
pub const PUSHES: usize = 3;
/// The most entries of the noise that are not additive.
pub const DRAWS: usize = 6;

/// The steps, the pushes and the pieces.
pub type Boxes<'a> = [&'a [Vec<Interval>]; 3];

/// What the images along an axis need.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Noisy,
    /// Without noise, the last place of an end matters.
    Quiet,
    /// The cells hold whole numbers, and their edges lie halfway between two.
    Whole,
    /// It wraps around, which rounds.
    Wrapped,
}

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
    fn add(&mut self, table: &Layout<N>, entries: &[f64], at: usize) {
        let (axis, entry) = (table.axis, &entries[at..][..table.width]);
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

#[derive(Debug)]
pub struct Images<const N: usize> {
    /// The tables that depend on neither the move nor the last axis, on the last axis, and on a cell and the move.
    outer: Vec<Table<N>>,
    inner: Vec<Table<N>>,
    mixed: Vec<Table<N>>,
    /// Those that depend on the piece.
    drawn: Vec<Lazy<N>>,
    /// The sum of those that depend on the step alone.
    level: Vec<Image<N>>,
    /// Holds every image that is defined, but for the terms with a draw.
    pub hull: [Interval; N],
    pub defined: bool,
    /// The cost of making them, in multiply-adds.
    pub work: f64,
}

impl<const N: usize> Images<N> {
    pub fn new(
        dynamics: &Dynamics,
        cells: &[Axis; N],
        boxes: Boxes,
        kinds: [Kind; N],
        monitor: &Monitor,
    ) -> Result<Self> {
        let (mut tables, mut drawn, moves, mut level) = (Vec::new(), Vec::new(), boxes[0], Image::ZERO);
        for axis in 0..N {
            let is_exact = |lone: &Lone| kinds[axis] == Kind::Quiet && lone.is_within(moves[0].len());
            let (groups, lone) = (dynamics.groups(axis), dynamics.lone(axis).filter(is_exact));
            if kinds[axis] == Kind::Wrapped {
                let ends = &cells[axis].edges;
                let seam = 8.0 * f64::EPSILON * (ends[0].abs() + ends[ends.len() - 1].abs());
                (level.low[axis], level.high[axis], level.radius[axis]) = (-seam, seam, seam);
            }
            for group in &groups {
                let slip = 4.0 * f64::EPSILON * groups.len() as f64;
                let layout = Layout::new(group, axis, (cells, kinds), boxes, slip);
                if layout.draws.is_empty() {
                    let table = Table::new(layout, monitor)?;
                    tables.push(if lone.is_some() { table.without_ends() } else { table });
                } else {
                    drawn.push(Lazy::new(layout, monitor)?);
                }
            }
            tables.extend(lone.map(|lone| Table::ends(&lone, axis, cells, moves, monitor)).transpose()?);
        }
        let (level, hull) = (vec![level; moves.len()], [Interval::ZERO; N]);
        let mut images = Self {
            outer: vec![],
            inner: vec![],
            mixed: vec![],
            drawn,
            level,
            hull,
            defined: true,
            work: 0.0,
        };
        for table in tables {
            let hull = table.ranges().filter(|range| range.is_bounded()).reduce(Interval::hull);
            images.hull[table.layout.axis] = images.hull[table.layout.axis] + hull.unwrap_or(Interval::ZERO);
            images.defined &= table.ranges().all(Interval::is_bounded);
            images.work += table.work;
            match (table.layout.move_strides, table.layout.strides) {
                ([0, 0, _], strides) if strides[N - 1] == 0 => images.outer.push(table),
                ([0, 0, _], _) => images.inner.push(table),
                ([stride, 0, _], strides) if strides == [0; N] => {
                    images
                        .level
                        .iter_mut()
                        .enumerate()
                        .for_each(|(at, image)| image.add(&table.layout, &table.entries, at * stride));
                }
                _ => images.mixed.push(table),
            }
        }
        Ok(images)
    }

    /// Books the entries that were made on demand since the last call, and returns their work.
    pub fn settle(&mut self, monitor: &Monitor) -> Result<f64> {
        self.defined &= self.drawn.iter().all(Lazy::is_defined);
        self.drawn.iter().map(|table| table.settle(monitor)).sum()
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
            self.images
                .outer
                .iter()
                .for_each(|table| self.outer.add(&table.layout, &table.entries, table.layout.start(index)));
        }
        self.still = self.outer;
        self.images
            .inner
            .iter()
            .for_each(|table| self.still.add(&table.layout, &table.entries, table.layout.start(index)));
        self.starts.clear();
        self.starts.extend(self.images.mixed.iter().map(|table| table.layout.start(index)));
        self.starts.extend(self.images.drawn.iter().map(|table| table.layout.start(index)));
    }

    /// Without the terms that depend on a draw.
    #[inline(always)]
    pub fn image(&self, step: usize, push: usize) -> Image<N> {
        let mut image = self.still.plus(&self.images.level[step]);
        for (table, start) in self.images.mixed.iter().zip(&self.starts) {
            image.add(&table.layout, &table.entries, start + table.layout.shift(step, push));
        }
        image
    }

    /// Adds those terms to `image`. Its centre is then for the piece's middle, and the result has its slope by each draw.
    pub fn add_drawn(&self, image: &mut Image<N>, [step, push, piece]: [usize; 3]) -> [[f64; N]; DRAWS] {
        let mut columns = [[0.0; N]; DRAWS];
        for (table, start) in self.images.drawn.iter().zip(&self.starts[self.images.mixed.len()..]) {
            let layout = &table.layout;
            let (entries, at) = (table.pieces(start + layout.shift(step, push)), piece * layout.width);
            image.add(layout, entries, at);
            for (&draw, slope) in layout.draws.iter().zip(&entries[at + 4 + layout.variables.len()..]) {
                columns[draw][layout.axis] += slope;
            }
        }
        columns
    }

    /// The centre of [`Self::image`].
    #[inline(always)]
    pub fn centre(&self, step: usize, push: usize) -> [f64; N] {
        let level = &self.images.level[step].centre;
        let mut centre = std::array::from_fn(|axis| self.still.centre[axis] + level[axis]);
        for (table, start) in self.images.mixed.iter().zip(&self.starts) {
            centre[table.layout.axis] += table.entries[start + table.layout.shift(step, push) + 2];
        }
        centre
    }
}
