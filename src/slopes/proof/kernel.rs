//! The weights that smooth one axis: exact ones at the lattice's edges, and between them the most by which a
//! chord can overstate a step or a ramp. The latter err upwards, as they are subtracted.

use rayon::prelude::*;

use super::field::Axis;
use super::measure::Measure;
use crate::kernel::{Band, Row};
use crate::noise::Law;
use crate::support::error::Result;
use crate::support::monitor::Monitor;

/// The weights of one axis.
#[derive(Debug)]
pub struct Kernel {
    /// For each lattice edge: each cell's probability, with the outside's part as the constant, and its first
    /// moment in half-widths.
    pub mass: Band,
    pub moment: Band,
    /// For each lattice interval, the loss for a unit of each face's step up, step down and upward bend, and
    /// of each cell's tilt.
    pub losses: [Band; 4],
    /// The scores of the means below and above the lattice.
    pub beyond: [f64; 2],
}

/// The indices of the `points` from `low` to `high`, and one more on each side.
fn within(points: &[f64], low: f64, high: f64) -> std::ops::Range<usize> {
    let end = points.partition_point(|&point| point <= high);
    points.partition_point(|&point| point < low).saturating_sub(1)..points.len().min(end + 1)
}

impl Kernel {
    /// From `cells` to the lattice with the edges `means`. A normal law is cut at `reach` standard deviations.
    pub fn new(
        cells: &Axis,
        means: &[f64],
        law: &Law,
        outside: f64,
        reach: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (measure, edges) = (Measure::new(law, reach), &cells.edges);
        let (bottom, top) = (edges[0], edges[cells.count()]);
        let ((low, high), total) = match measure.is_banded() {
            true => ((f64::NEG_INFINITY, f64::INFINITY), 1.0),
            false => (measure.support(), measure.total()),
        };
        let size =
            [bottom, top, means[0], means[means.len() - 1]].map(f64::abs).into_iter().fold(0.0, f64::max);
        let slip = 16.0 * f64::EPSILON * size;
        let faces = |from: f64, to: f64| within(edges, from + low - slip, to + high + slip);
        let taps: usize = means.windows(2).map(|ends| faces(ends[0], ends[1]).len()).sum();
        monitor.reserve(120.0 * taps as f64, "the kernel")?;

        let at_edge = |&mean: &f64| {
            let near = faces(mean, mean);
            let found = Vec::from_iter(edges[near.clone()].iter().map(|edge| measure.at(edge - mean)));
            let missing = measure.at(bottom - mean).0 + total - measure.at(top - mean).0;
            let mut rows = [outside * missing, 0.0].map(|constant| Row {
                start: near.start,
                constant,
                ..Row::default()
            });
            for (ends, half) in found.windows(2).zip(&cells.halves[near.start.min(cells.count())..]) {
                let ((before, start), (after, end)) = (ends[0], ends[1]);
                let mass = after - before;
                rows[0].weights.push(mass);
                rows[1].weights.push((before + after - (end - start) / half).min(mass).max(-mass));
                // The difference of two integrals loses digits, and no tilt is above 1.
                rows[0].constant -= (4.0 * f64::EPSILON * (start.abs() + end.abs()) / half).min(2.0 * mass);
            }
            monitor.check().map(|()| rows)
        };
        let between = |ends: &[f64]| {
            let near = faces(ends[0], ends[1]);
            let mut rows = [0; 4].map(|_| Row { start: near.start, ..Row::default() });
            for face in near.clone() {
                let (from, to) = (edges[face] - ends[1], edges[face] - ends[0]);
                let values = [from, to].map(|x| measure.at(x).0);
                let (above, below) = measure.wobble(from, to, values, slip);
                let (doubt, mass) = (measure.doubt(from - slip, to + slip), values[1] - values[0]);
                rows[0].weights.push(above + doubt);
                rows[1].weights.push(below + doubt);
                rows[2].weights.push((to - from) * (mass / 8.0 + (above + below) / 4.0).min(mass / 4.0));
                if face + 1 < near.end {
                    rows[3].weights.push(2.0 * measure.doubt(from, edges[face + 1] - ends[0]));
                }
            }
            monitor.check().map(|()| rows)
        };
        let [mass, moment] = bands(means.par_iter().map(at_edge).collect::<Result<_>>()?);
        let losses = bands(means.par_windows(2).map(between).collect::<Result<_>>()?);

        // From beyond the lattice, all that is counted is the chance of landing outside the grid.
        let (short, far) = (bottom - means[0] - slip, top - means[means.len() - 1] + slip);
        let (width, clear) = (top - bottom + 2.0 * slip, law.blur());
        let mut beyond = [law.mass(f64::NEG_INFINITY, short - clear), law.mass(far + clear, f64::INFINITY)];
        if let Law::Table(table) = law {
            beyond[0] = beyond[0].max(table.missing(width, short, f64::INFINITY));
            beyond[1] = beyond[1].max(table.missing(width, f64::NEG_INFINITY, far - width));
        }
        Ok(Self { mass, moment, losses, beyond: beyond.map(|mass| outside * mass) })
    }

    /// The multiply-adds for one line.
    pub fn taps(&self, axes: usize) -> usize {
        axes * self.mass.taps() + self.moment.taps() + self.losses.iter().map(Band::taps).sum::<usize>()
    }
}

fn bands<const K: usize>(rows: Vec<[Row; K]>) -> [Band; K] {
    std::array::from_fn(|at| Band::of_rows(&Vec::from_iter(rows.iter().map(|rows| &rows[at]))))
}
