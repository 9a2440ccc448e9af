//! The letters that each cell can show. Cells with the same letters form a class, and classes are
//! stored as runs of consecutive cells.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::automaton::Cube;
use crate::grid::{Grid, unravel};
use crate::region::{Probe, Regions, Span};
use crate::support::error::Result;
use crate::support::matrix::{Matrix, norm, row, rows, times};
use crate::support::monitor::Monitor;

#[derive(Debug, Clone, Copy)]
pub struct Run {
    /// One past the last cell.
    pub end: usize,
    pub class: usize,
}

#[derive(Debug, Default)]
pub struct Labels {
    /// The letters of each class. A class with none is blocked: entering it fails.
    pub classes: Vec<Vec<Cube>>,
    pub runs: Vec<Run>,
    known: FxHashMap<Vec<Cube>, usize>,
}

/// Runs whose classes have no number yet: a length and its letters.
type Stretch = Vec<(usize, Vec<Cube>)>;

impl Labels {
    /// The paper's `L(N_eps(y))` for each of a finite model's outputs.
    pub fn of_points(regions: &Regions, outputs: &Matrix, radius: f64, monitor: &Monitor) -> Result<Self> {
        Self::collect(outputs.nrows(), monitor, |state| {
            vec![(1, regions.letters(Probe::Ball { centre: row(outputs, state), radius }))]
        })
    }

    /// The same for the output of each cell's centre.
    pub fn of_centres(
        regions: &Regions,
        grid: &Grid,
        output: &Matrix,
        radius: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let last = grid.dimension() - 1;
        Self::by_rows(&grid.shape, monitor, |index, from, to| {
            let mut x: Vec<f64> = index.iter().enumerate().map(|(a, &i)| grid.centre(a, i)).collect();
            x[last] = grid.centre(last, from);
            let centre = times(output, &x);
            if to - from == 1 {
                return Some(regions.letters(Probe::Ball { centre: &centre, radius }));
            }
            x[last] = grid.centre(last, to - 1);
            let pad = radius + 1e-12 * (radius + norm(&centre));
            let ends = centre.iter().zip(times(output, &x));
            let hull: Vec<_> = ends.map(|(a, b)| Span::closed(a.min(b) - pad, a.max(b) + pad)).collect();
            certain(regions, &hull)
        })
    }

    /// The letters of whole cells, which have these `sides` along each axis.
    pub fn of_cells(
        regions: &Regions,
        sides: &[Vec<Span>],
        output: &Matrix,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (last, shape) = (sides.len() - 1, Vec::from_iter(sides.iter().map(Vec::len)));
        let is_rising = sides[last].is_sorted_by(|a, b| a.low < b.low && a.high <= b.low);
        Self::by_rows(&shape, monitor, |index, from, to| {
            let stretch = &sides[last][from..to];
            let hull = match is_rising {
                true => stretch[0].hull(stretch[to - from - 1]),
                false => stretch.iter().fold(stretch[0], |hull, &side| hull.hull(side)),
            };
            let side = |axis: usize| if axis == last { hull } else { sides[axis][index[axis]] };
            let image: Vec<_> = rows(output).map(|row| image(row, side)).collect();
            if to - from == 1 { Some(regions.letters(Probe::Box(&image))) } else { certain(regions, &image) }
        })
    }

    /// The runs of other labels, with their classes numbered as here. Those that are new are added.
    pub fn adopt(&mut self, other: &Self) -> Vec<Run> {
        other.runs.iter().map(|run| Run { class: self.class(&other.classes[run.class]), ..*run }).collect()
    }

    /// The same labels, with the marked cells blocked.
    pub fn block(&self, blocked: &[bool]) -> Self {
        let mut labels = Self::default();
        let mut start = 0;
        for run in &self.runs {
            for group in blocked[start..run.end].chunk_by(|a, b| a == b) {
                labels.push(group.len(), if group[0] { &[] } else { &self.classes[run.class] });
            }
            start = run.end;
        }
        labels
    }

    pub fn cells(&self) -> usize {
        self.runs.last().map_or(0, |run| run.end)
    }

    /// The index of the run that holds `cell`.
    pub fn run_of(&self, cell: usize) -> usize {
        self.runs.partition_point(|run| run.end <= cell)
    }

    /// Halves each row of the grid until `letters` has an answer. It must have one for a single cell.
    fn by_rows(
        shape: &[usize],
        monitor: &Monitor,
        letters: impl Fn(&[usize], usize, usize) -> Option<Vec<Cube>> + Sync,
    ) -> Result<Self> {
        let length = shape[shape.len() - 1];
        Self::collect(shape.iter().product::<usize>() / length, monitor, |row| {
            let index = unravel(row * length, shape);
            let (mut stretch, mut open) = (Stretch::new(), vec![(0, length)]);
            while let Some((from, to)) = open.pop().filter(|_| monitor.check().is_ok()) {
                match (letters(&index, from, to), stretch.last_mut()) {
                    (Some(found), Some((count, previous))) if found == *previous => *count += to - from,
                    (Some(found), _) => stretch.push((to - from, found)),
                    (None, _) => open.extend([((from + to) / 2, to), (from, (from + to) / 2)]),
                }
            }
            stretch
        })
    }

    fn collect(count: usize, monitor: &Monitor, stretch: impl Fn(usize) -> Stretch + Sync) -> Result<Self> {
        const BATCH: usize = 1 << 14;
        let mut labels = Self::default();
        for start in (0..count).step_by(BATCH) {
            let batch: Vec<_> = (start..count.min(start + BATCH)).into_par_iter().map(&stretch).collect();
            monitor.check()?;
            for (length, letters) in batch.iter().flatten() {
                labels.push(*length, letters);
            }
        }
        Ok(labels)
    }

    fn class(&mut self, letters: &[Cube]) -> usize {
        self.known.get(letters).copied().unwrap_or_else(|| {
            self.known.insert(letters.to_vec(), self.classes.len());
            self.classes.push(letters.to_vec());
            self.classes.len() - 1
        })
    }

    fn push(&mut self, length: usize, letters: &[Cube]) {
        let (class, end) = (self.class(letters), self.cells() + length);
        match self.runs.last_mut() {
            Some(run) if run.class == class => run.end = end,
            _ => self.runs.push(Run { end, class }),
        }
    }
}

/// What the cells between these edges hold. Where the noise has a `density`, a grid line is hit with probability 0
/// and is left out. Along an axis of `whole` numbers, the edges lie halfway between two.
pub fn sides(edges: &[f64], density: bool, whole: bool) -> Vec<Span> {
    let side = |cell: usize| match (edges[cell], edges[cell + 1]) {
        (low, high) if whole => Span::closed(low + 0.5, high - 0.5),
        (low, high) => Span { low, high, low_open: density, high_open: density || cell + 2 < edges.len() },
    };
    (0..edges.len() - 1).map(side).collect()
}

fn certain(regions: &Regions, spans: &[Span]) -> Option<Vec<Cube>> {
    let cube = regions.rough(Probe::Box(spans));
    (cube.unsure == 0).then(|| vec![cube])
}

/// The range of `row * x` over a box.
fn image(row: &[f64], side: impl Fn(usize) -> Span) -> Span {
    let mut sum = Span::default();
    for (axis, &weight) in row.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
        let Span { low, high, low_open, high_open } = side(axis);
        // A product that misses a region's face by its own rounding must not make the cell ambiguous.
        let slip = if low_open && weight.abs() != 1.0 { 4.0 * f64::EPSILON } else { 0.0 };
        let (low, high) = (low + slip * low.abs(), high - slip * high.abs());
        let (low, high) = ((weight * low, low_open), (weight * high, high_open));
        let (low, high) = if weight > 0.0 { (low, high) } else { (high, low) };
        sum = Span {
            low: sum.low + low.0,
            high: sum.high + high.0,
            low_open: sum.low_open || low.1,
            high_open: sum.high_open || high.1,
        };
    }
    // Rounding may close a sliver up; an empty span would block the cell.
    if sum.low < sum.high { sum } else { Span::closed(sum.high, sum.low) }
}
