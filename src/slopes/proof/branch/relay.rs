//! For `x+ = g(z, v)` with `z = f(x, u, d)`: the expectation over the draws `v`, on a lattice of `z`.
//!
//! It is then taken once for all actions, and not for each. Beyond the lattice the score is 0, which errs downwards.

use rayon::prelude::*;

use super::{Expectation, Pieces};
use crate::dynamics::Dynamics;
use crate::slopes::proof::DUST;
use crate::slopes::proof::field::{Axis, Cell, Field, Plane};
use crate::slopes::proof::images::{Images, Kind};
use crate::slopes::proof::reading::Reader;
use crate::slopes::proof::smoothing::Smoothing;
use crate::support::error::Result;
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;

/// Boxes of the lattice that one thread takes at a time.
const CHUNK: usize = 32;

#[derive(Debug)]
pub struct Relay<'a, const N: usize> {
    pub cells: [Axis; N],
    pub images: Images<N>,
    pieces: &'a Pieces,
    planes: Vec<Plane<N>>,
    /// About what each plane lost to the pieces.
    losses: Vec<f64>,
    padding: Smoothing<N>,
}

impl<'a, const N: usize> Relay<'a, N> {
    pub fn new(
        map: &Dynamics,
        pieces: &'a Pieces,
        cells: [Axis; N],
        kinds: [Kind; N],
        monitor: &Monitor,
    ) -> Result<Self> {
        let count: f64 = cells.iter().map(|axis| axis.count() as f64).product();
        monitor.reserve(count * (8 + size_of::<Plane<N>>()) as f64, "the lattice of means")?;
        let padding = Smoothing::new(&cells, [const { None }; N], [0.0; N], 0.0, monitor)?;
        let images = Images::new(map, &cells, [&[vec![]], &[vec![]], &pieces.boxes], kinds, monitor)?;
        Ok(Self {
            cells,
            images,
            pieces,
            planes: zeros(count as usize),
            losses: zeros(count as usize),
            padding,
        })
    }

    /// Reads `field`, which has these `grains`, and returns the work.
    pub fn run(
        &mut self,
        field: Field<N>,
        grains: [f64; N],
        tolerance: f64,
        monitor: &Monitor,
    ) -> Result<f64> {
        let chunks = self.planes.par_chunks_mut(CHUNK).zip(self.losses.par_chunks_mut(CHUNK)).enumerate();
        let works = chunks.map_init(
            || {
                Expectation::new(
                    1.0,
                    self.images.cursor(),
                    Reader::new(field, grains),
                    self.pieces,
                    tolerance,
                )
            },
            |expectation, (chunk, (planes, losses))| {
                let mut cell = Cell::new(&self.cells, chunk * CHUNK);
                for (plane, loss) in planes.iter_mut().zip(losses) {
                    expectation.cursor.enter(&cell.index);
                    *plane =
                        expectation.leaning(0, 0, &cell.halves, false).unwrap_or_default().least().less(DUST);
                    *loss = expectation.loss;
                    cell.advance();
                }
                monitor.check().map(|()| expectation.take_work())
            },
        );
        let work: f64 = works.collect::<Result<Vec<_>>>()?.iter().sum();
        self.padding.run(&self.planes, monitor)?;
        Ok(work + self.padding.work() + self.images.settle(monitor)?)
    }

    /// The result of the last run.
    pub fn field(&self) -> Field<'_, N> {
        self.padding.field()
    }

    /// About what that lost at `z`.
    pub fn loss(&self, z: &[f64; N]) -> f64 {
        let own = Field::new(&self.cells, &self.planes);
        self.losses[own.position(&own.locate(z))].max(0.0)
    }
}
