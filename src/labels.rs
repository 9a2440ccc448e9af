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
        Self::by_rows(grid, monitor, |index, from, to| {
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

    /// The letters of whole cells. Along an axis where the noise has a `density`, a grid line is hit
    /// with probability 0 and is left out.
    pub fn of_cells(
        regions: &Regions,
        grid: &Grid,
        output: &Matrix,
        density: &[bool],
        monitor: &Monitor,
    ) -> Result<Self> {
        let last = grid.dimension() - 1;
        Self::by_rows(grid, monitor, |index, from, to| {
            let side = |axis: usize| {
                let (from, to) = if axis == last { (from, to) } else { (index[axis], index[axis] + 1) };
                let (low, high) = (grid.edges[axis][from], grid.edges[axis][to]);
                Span { low, high, low_open: density[axis], high_open: density[axis] || to < grid.shape[axis] }
            };
            let image: Vec<_> = rows(output).map(|row| image(row, side)).collect();
            if to - from == 1 { Some(regions.letters(Probe::Box(&image))) } else { certain(regions, &image) }
        })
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
        grid: &Grid,
        monitor: &Monitor,
        letters: impl Fn(&[usize], usize, usize) -> Option<Vec<Cube>> + Sync,
    ) -> Result<Self> {
        let length = grid.row_length();
        Self::collect(grid.cells() / length, monitor, |row| {
            let index = unravel(row * length, &grid.shape);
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

    fn push(&mut self, length: usize, letters: &[Cube]) {
        let class = self.known.get(letters).copied().unwrap_or_else(|| {
            self.known.insert(letters.to_vec(), self.classes.len());
            self.classes.push(letters.to_vec());
            self.classes.len() - 1
        });
        let end = self.cells() + length;
        match self.runs.last_mut() {
            Some(run) if run.class == class => run.end = end,
            _ => self.runs.push(Run { end, class }),
        }
    }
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
