//! One backup of planes: `plane(x) <= E[next(x+)]` for every `x` in the cell, and the cell's action or
//! all inputs. Everything that a bound rests on is here, but for [`super::iteration`].

pub mod branch;
mod choices;
pub mod covers;
pub mod field;
pub mod frame;
pub mod images;
mod kernel;
mod measure;
pub mod moves;
pub mod reading;
pub mod smoothing;
mod tables;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

use crate::iteration::product::Product;
use crate::support::error::Result;
use crate::support::monitor::Monitor;
use branch::Branch;
use field::{Axis, Cell, Field, Plane};
use moves::{Mover, Moves};
use reading::Reader;

/// Charged at each pass, for the rounding of its sums. It also keeps planes clear of slow subnormal numbers.
const DUST: f64 = 1e-13;
/// Cells that one thread takes at a time.
pub const CHUNK: usize = 256;

/// The costs, in multiply-adds and for each axis, of a cell, a read, and each box that a read meets.
const CELL_WORK: f64 = 220.0;
const READ_WORK: f64 = 330.0;
const BOX_WORK: f64 = 18.0;

/// Changes a cell's plane and its move.
pub type Update<'a, const N: usize> = &'a (dyn Fn(&mut Mover<N>, &mut Plane<N>, &mut u16) -> f64 + Sync);

#[derive(Debug)]
pub struct Backup<'a, const N: usize> {
    pub cells: [Axis; N],
    pub branches: Vec<Branch<'a, N>>,
    pub moves: &'a Moves<'a>,
    /// A gain below this is not worth a read.
    pub tolerance: f64,
    /// The planes of arriving in each cell, from the last row that was smoothed.
    pub arrivals: Vec<Plane<N>>,
    /// In multiply-adds.
    pub spent: f64,
}

impl<const N: usize> Backup<'_, N> {
    /// Makes the dynamics those of `time`.
    pub fn enter(&mut self, time: usize, monitor: &Monitor) -> Result<()> {
        for branch in &mut self.branches {
            self.spent += branch.enter(time, &self.cells, self.moves, monitor)?;
        }
        Ok(())
    }

    /// Whether they change with the time.
    pub fn varies(&self) -> bool {
        self.branches.iter().any(|branch| branch.course.dynamics.len() > 1)
    }

    /// Bounds the expected score after a transition from `row`, as a function of the mean.
    pub fn smooth(
        &mut self,
        product: &Product,
        row: usize,
        scores: &[Plane<N>],
        monitor: &Monitor,
    ) -> Result<()> {
        let (labels, cells, caps) = (product.labels, &self.cells, self.moves.steering.caps());
        self.arrivals.par_chunks_mut(CHUNK).enumerate().with_min_len(16).for_each(|(chunk, out)| {
            let (mut run, mut cell) = (labels.run_of(chunk * CHUNK), Cell::new(cells, chunk * CHUNK));
            for (at, out) in (chunk * CHUNK..).zip(out) {
                run += usize::from(labels.runs[run].end == at);
                let arrival = &product.arrivals[row][labels.runs[run].class];
                let planes = arrival.rows.iter().map(|row| scores[row * product.cells() + at]);
                *out = planes.reduce(|a, b| a.meet(b, &cell.halves)).unwrap_or(Plane::flat(arrival.cap));
                *out = out.capped(caps.get(at));
                cell.advance();
            }
        });
        for branch in &mut self.branches {
            self.spent +=
                branch.smooth((product, row), (scores, caps), &self.arrivals, self.tolerance, monitor)?;
        }
        Ok(())
    }

    pub fn mover(&self) -> Mover<'_, N> {
        let branches = self.branches.iter().map(|branch| branch.expectation(self.tolerance));
        Mover::new(self.moves, branches.collect(), self.tolerance)
    }

    /// Calls `update` for each cell of the row that was smoothed, and adds up what it returns. If `wanted` is not
    /// empty, the cells that it does not mark score 0.
    pub fn each(
        &mut self,
        planes: &mut [Plane<N>],
        moves: &mut [u16],
        wanted: &[bool],
        monitor: &Monitor,
        update: Update<N>,
    ) -> Result<f64> {
        // Cells of other systems than plain ones are fewer, and cost more.
        let length = if wanted.is_empty() { CHUNK } else { CHUNK / 16 };
        let chunks = planes.par_chunks_mut(length).zip(moves.par_chunks_mut(length)).enumerate();
        let sums = chunks.map_init(
            || self.mover(),
            |mover, (chunk, (planes, moves))| {
                let (mut cell, mut sum) = (Cell::new(&self.cells, chunk * length), 0.0);
                let work = planes.len() as f64 * CELL_WORK * N as f64;
                for ((plane, step), at) in planes.iter_mut().zip(moves).zip(chunk * length..) {
                    monitor.check()?;
                    if wanted.get(at) == Some(&false) {
                        *plane = Plane::default();
                    } else {
                        mover.enter(at, &cell.index, &cell.halves);
                        sum += update(mover, plane, step);
                    }
                    cell.advance();
                }
                Ok((sum, work + mover.take_work()))
            },
        );
        let sums = sums.collect::<Result<Vec<_>>>()?;
        self.spent += sums.iter().map(|sum| sum.1).sum::<f64>();
        for branch in &mut self.branches {
            let before = monitor.booked();
            self.spent += branch.images.settle(monitor)?;
            branch.bytes += monitor.booked() - before;
        }
        Ok(sums.iter().map(|sum| sum.0).sum())
    }

    pub fn field<'a>(&'a self, planes: &'a [Plane<N>]) -> Field<'a, N> {
        Field::new(&self.cells, planes)
    }
}

/// The cost of the reads since the last call.
fn reading_work<const N: usize>(reader: &mut Reader<N>) -> f64 {
    let (reads, boxes) = (std::mem::take(&mut reader.reads), std::mem::take(&mut reader.boxes));
    N as f64 * (READ_WORK * reads as f64 + BOX_WORK * boxes as f64)
}
