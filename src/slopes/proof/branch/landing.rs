//! What comes after the noise: wrapping around, or clipping.
//!
//! The score of `y`, before that, is the score of the state that `y` becomes. So the grid is extended, and each of
//! its cells *stands for* a cell of the states, a point of one, or the outside. Beyond the extension the score is 0,
//! which errs downwards.

use rayon::prelude::*;

use crate::dynamics::Interval;
use crate::grid::{Grid, strides};
use crate::iteration::product::Product;
use crate::labels::{Labels, Run, sides};
use crate::region::{Regions, Span};
use crate::slopes::proof::CHUNK;
use crate::slopes::proof::field::{Axis, Cell, Plane};
use crate::solver::Cells;
use crate::support::error::Result;
use crate::support::monitor::Monitor;

/// The most turns to either side, and the most widths of the grid beyond a clip.
const TURNS: f64 = 6.0;
const FAR: f64 = 1e3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum After {
    Nothing,
    /// The grid spans one period.
    Wrap,
    Clip(Interval),
}

#[derive(Debug, Clone, Copy)]
struct Stand {
    /// None is outside the grid.
    cell: Option<usize>,
    /// Where in that cell its centre lands, and whether all of it lands there.
    offset: f64,
    is_pinned: bool,
    /// The states that it becomes.
    side: Span,
}

/// Edges that reach over `wanted`, and what each interval stands for.
fn wrapped(edges: &[f64], sides: &[Span], wanted: Interval) -> (Vec<f64>, Vec<Stand>) {
    let (count, period) = (sides.len() as isize, edges[sides.len()] - edges[0]);
    let edge = |at: isize| match edges.get(at as usize) {
        Some(&edge) => edge,
        None => edges[at.rem_euclid(count) as usize] + at.div_euclid(count) as f64 * period,
    };
    let most = TURNS as isize * count;
    let first = (1..=most).map(|back| -back).find(|&at| edge(at) <= wanted.low).unwrap_or(-most);
    let end = (count + 1..=count + most).find(|&at| edge(at) >= wanted.high).unwrap_or(count + most);
    let stand = |at: isize| {
        let cell = at.rem_euclid(count) as usize;
        // The upper end of the states is the lower one.
        let side = Span { high_open: sides[cell].high == edges[cell + 1], ..sides[cell] };
        Stand { cell: Some(cell), offset: 0.0, is_pinned: false, side }
    };
    ((first..=end).map(edge).collect(), (first..end).map(stand).collect())
}

fn clipped(
    cells: &Cells,
    axis: usize,
    density: bool,
    limits: Interval,
    wanted: Interval,
) -> (Vec<f64>, Vec<Stand>) {
    let (grid, whole, edges) = (&cells.grid, cells.whole[axis], &cells.grid.edges[axis]);
    let (inset, (bottom, top)) = (if whole { 0.5 } else { 0.0 }, grid.ends(axis));
    let (floor, ceiling) = (limits.low - inset, limits.high + inset);
    // The grid owns its upper end.
    let end = if ceiling > top && !whole { top.next_up() } else { top };
    let inner =
        edges[..edges.len() - 1].iter().copied().chain([end]).filter(|edge| (floor..=ceiling).contains(edge));
    let mut cuts = Vec::from_iter(inner.chain([floor, ceiling].map(|limit| limit.clamp(bottom, end))));
    cuts.sort_unstable_by(f64::total_cmp);
    cuts.dedup();
    let onwards = |from: f64, distance: f64| {
        let last = 1.5 * distance.min(FAR * (top - bottom)).max(grid.width(axis));
        let gone = std::iter::successors(Some(grid.width(axis)), |gone| Some(1.5 * gone));
        Vec::from_iter(gone.take_while(|&gone| gone <= last).map(move |gone| from + gone))
    };
    let (first, last) = (cuts[0], cuts[cuts.len() - 1]);
    let before = onwards(-first, first - wanted.low).into_iter().rev().map(|edge| -edge);
    let cuts = Vec::from_iter(before.chain(cuts).chain(onwards(last, wanted.high - last)));
    let stand = |ends: &[f64]| {
        let pin = (ends[1] <= floor).then_some(limits.low).or((ends[0] >= ceiling).then_some(limits.high));
        let (place, centre) = pin.map_or((ends[0], ends[0] / 2.0 + ends[1] / 2.0), |pin| (pin, pin));
        let (is_inside, cell) = (bottom <= place && place + inset <= top, grid.nearest(axis, place));
        let side = match pin {
            _ if !is_inside => Span::closed(bottom + inset, bottom + inset),
            Some(pin) => Span::closed(pin, pin),
            None if ends[1] > top => sides(&[ends[0], top], density, whole)[0],
            None => sides(&[ends[0], ends[1], f64::INFINITY], density, whole)[0],
        };
        let offset = centre - (edges[cell] / 2.0 + edges[cell + 1] / 2.0);
        Stand { cell: is_inside.then_some(cell), offset, is_pinned: pin.is_some(), side }
    };
    let stands = cuts.windows(2).map(stand).collect();
    (cuts, stands)
}

#[derive(Debug)]
pub struct Landing {
    pub grid: Grid,
    /// The score beyond it, along each axis.
    pub beyond: Vec<f64>,
    stands: Vec<Vec<Stand>>,
    /// The classes of its cells, among those of the states' own.
    runs: Vec<Run>,
    strides: Vec<usize>,
    outside: f64,
}

impl Landing {
    /// One that reaches over `wanted`. `density` is that of the noise before it. Its letters join the `labels`.
    pub fn new(
        cells: &Cells,
        (after, density, wanted): (&[After], &[bool], &[Interval]),
        regions: &Regions,
        labels: &mut Labels,
        monitor: &Monitor,
    ) -> Result<Self> {
        let along = |axis: usize| {
            let edges = &cells.grid.edges[axis];
            let sides = sides(edges, density[axis], cells.whole[axis]);
            let own = |(cell, side)| Stand { cell: Some(cell), offset: 0.0, is_pinned: false, side };
            match after[axis] {
                After::Nothing => (edges.clone(), sides.into_iter().enumerate().map(own).collect()),
                After::Wrap => wrapped(edges, &sides, wanted[axis]),
                After::Clip(limits) => clipped(cells, axis, density[axis], limits, wanted[axis]),
            }
        };
        let (edges, stands): (_, Vec<Vec<Stand>>) = (0..after.len()).map(along).unzip();
        let sides = Vec::from_iter(stands.iter().map(|axis| axis.iter().map(|stand| stand.side).collect()));
        let (grid, outside) = (Grid::new(edges)?, cells.outside());
        let runs = labels.adopt(&Labels::of_cells(regions, &sides, &cells.output, monitor)?);
        let beyond = after.iter().map(|&after| if after == After::Nothing { outside } else { 0.0 }).collect();
        Ok(Self { grid, beyond, stands, runs, strides: strides(&cells.grid.shape), outside })
    }

    /// Writes the plane of arriving in each of its cells, which have these `axes`, from `row`.
    pub fn arrive<const N: usize>(
        &self,
        axes: &[Axis; N],
        (product, row): (&Product, usize),
        (scores, caps): (&[Plane<N>], &[f64]),
        out: &mut [Plane<N>],
    ) {
        out.par_chunks_mut(CHUNK).enumerate().with_min_len(16).for_each(|(chunk, out)| {
            let mut run = self.runs.partition_point(|run| run.end <= chunk * CHUNK);
            let mut cell = Cell::new(axes, chunk * CHUNK);
            for (at, out) in (chunk * CHUNK..).zip(out) {
                run += usize::from(self.runs[run].end == at);
                let stands: [&Stand; N] = std::array::from_fn(|axis| &self.stands[axis][cell.index[axis]]);
                let source: Option<usize> =
                    (0..N).map(|axis| Some(stands[axis].cell? * self.strides[axis])).sum();
                let arrival = &product.arrivals[row][self.runs[run].class];
                *out = source.map_or(Plane::flat(self.outside), |source| {
                    let planes = arrival.rows.iter().map(|row| {
                        let mut plane = scores[row * product.cells() + source];
                        for (slope, stand) in plane.slopes.iter_mut().zip(stands) {
                            plane.value += *slope * stand.offset;
                            *slope = if stand.is_pinned { 0.0 } else { *slope };
                        }
                        plane.less(0.0)
                    });
                    planes
                        .reduce(|a, b| a.meet(b, &cell.halves))
                        .unwrap_or(Plane::flat(arrival.cap))
                        .capped(caps.get(source))
                });
                cell.advance();
            }
        });
    }
}
