//! One backup of planes: `plane(x) <= E[next(f(x, u) + w)]` for every `x` in the cell, and the cell's action or
//! all inputs. Everything that a bound rests on is here, but for [`super::iteration`].

pub mod covers;
pub mod field;
pub mod frame;
pub mod images;
mod kernel;
mod measure;
pub mod moves;
pub mod reading;
pub mod smoothing;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

use crate::iteration::product::Product;
use crate::support::error::Result;
use crate::support::monitor::Monitor;
use field::{Axis, Cell, Field, Plane};
use frame::Resampling;
use images::Images;
use moves::Mover;
use reading::Reader;
use smoothing::Smoothing;

/// Charged at each pass, for the rounding of its sums. It also keeps planes clear of slow subnormal numbers.
const DUST: f64 = 1e-13;
/// Cells that one thread takes at a time.
pub const CHUNK: usize = 256;

/// The costs, in multiply-adds and for each axis, of a cell, a look-up, a read, and each box that a read meets.
const CELL_WORK: f64 = 220.0;
const LOOK_WORK: f64 = 50.0;
const READ_WORK: f64 = 330.0;
const BOX_WORK: f64 = 18.0;

/// Given the half-widths of a cell, changes its plane and its move.
pub type Update<'a, const N: usize> =
    &'a (dyn Fn(&mut Mover<N>, &[f64; N], &mut Plane<N>, &mut u16) -> f64 + Sync);

#[derive(Debug)]
pub struct Backup<const N: usize> {
    pub cells: [Axis; N],
    pub images: Images<N>,
    pub moves: usize,
    /// From the cells to the noise's own coordinates, if it has any.
    pub frame: Option<Resampling<N>>,
    pub smoothing: Smoothing<N>,
    /// See [`Reader`] and [`Mover`].
    pub grains: [f64; N],
    pub tolerance: f64,
    /// The planes of arriving in each cell, from the last row that was smoothed.
    pub arrivals: Vec<Plane<N>>,
    /// In multiply-adds.
    pub spent: f64,
}

impl<const N: usize> Backup<N> {
    /// Bounds the expected score after a transition from `row`, as a function of the mean.
    pub fn smooth(
        &mut self,
        product: &Product,
        row: usize,
        scores: &[Plane<N>],
        monitor: &Monitor,
    ) -> Result<()> {
        let (labels, cells) = (product.labels, &self.cells);
        self.arrivals.par_chunks_mut(CHUNK).enumerate().with_min_len(16).for_each(|(chunk, out)| {
            let (mut run, mut cell) = (labels.run_of(chunk * CHUNK), Cell::new(cells, chunk * CHUNK));
            for (at, out) in (chunk * CHUNK..).zip(out) {
                run += usize::from(labels.runs[run].end == at);
                let arrival = &product.arrivals[row][labels.runs[run].class];
                let planes = arrival.rows.iter().map(|row| scores[row * product.cells() + at]);
                *out = planes.reduce(|a, b| a.meet(b, &cell.halves)).unwrap_or(Plane::flat(arrival.cap));
                cell.advance();
            }
        });
        let planes = match &mut self.frame {
            Some(frame) => {
                self.spent += frame.run(&self.arrivals, monitor)?;
                &frame.planes
            }
            None => &self.arrivals,
        };
        self.spent += self.smoothing.work();
        self.smoothing.run(planes, monitor)
    }

    pub fn mover(&self) -> Mover<'_, N> {
        Mover::new(
            self.images.cursor(),
            Reader::new(self.smoothing.field(), self.grains),
            self.moves,
            self.tolerance,
        )
    }

    /// Calls `update` for each cell of the row that was smoothed, and adds up what it returns.
    pub fn each(
        &mut self,
        planes: &mut [Plane<N>],
        moves: &mut [u16],
        monitor: &Monitor,
        update: Update<N>,
    ) -> Result<f64> {
        let chunks = planes.par_chunks_mut(CHUNK).zip(moves.par_chunks_mut(CHUNK)).enumerate();
        let sums = chunks.map_init(
            || self.mover(),
            |mover, (chunk, (planes, moves))| {
                let (mut cell, mut sum) = (Cell::new(&self.cells, chunk * CHUNK), 0.0);
                let work = planes.len() as f64 * CELL_WORK * N as f64;
                for (plane, step) in planes.iter_mut().zip(moves) {
                    monitor.check()?;
                    mover.cursor.enter(&cell.index);
                    sum += update(mover, &cell.halves, plane, step);
                    cell.advance();
                }
                let looks = std::mem::take(&mut mover.looks) as f64 * LOOK_WORK * N as f64;
                Ok((sum, work + looks + reading_work(&mut mover.reader)))
            },
        );
        let sums = sums.collect::<Result<Vec<_>>>()?;
        self.spent += sums.iter().map(|sum| sum.1).sum::<f64>();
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
