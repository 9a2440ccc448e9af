//! Planes on one grid, from those on another that it maps into. They err downwards like any read.
//!
//! That takes a score to the coordinates in which correlated noise is independent, and a coarse result to a
//! finer grid.

use rayon::prelude::*;

use super::field::{Axis, Cell, Plane};
use super::images::{Images, Kind};
use super::reading::Reader;
use super::smoothing::Smoothing;
use super::{CHUNK, reading_work};
use crate::dynamics::Dynamics;
use crate::support::error::Result;
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;

#[derive(Debug)]
pub struct Resampling<const N: usize> {
    padding: Smoothing<N>,
    images: Images<N>,
    pub cells: [Axis; N],
    /// The result of the last run.
    pub planes: Vec<Plane<N>>,
}

impl<const N: usize> Resampling<N> {
    /// `map` takes the `cells` into the coordinates of `from`, beyond which the score is `outside`.
    pub fn new(
        from: &[Axis; N],
        cells: [Axis; N],
        map: &Dynamics,
        outside: [f64; N],
        monitor: &Monitor,
    ) -> Result<Self> {
        let count: f64 = cells.iter().map(|axis| axis.count() as f64).product();
        monitor.reserve(count * size_of::<Plane<N>>() as f64, "a second grid")?;
        let padding = Smoothing::new(from, [const { None }; N], outside, 0.0, monitor)?;
        let images = Images::new(map, &cells, [&[vec![]]; 3], [Kind::Quiet; N], monitor)?;
        Ok(Self { padding, images, cells, planes: zeros(count as usize) })
    }

    /// Returns its cost, in multiply-adds.
    pub fn run(&mut self, planes: &[Plane<N>], monitor: &Monitor) -> Result<f64> {
        self.padding.run(planes, monitor)?;
        let works = self.planes.par_chunks_mut(CHUNK).enumerate().map_init(
            || (self.images.cursor(), Reader::new(self.padding.field(), [f64::INFINITY; N])),
            |(cursor, reader), (chunk, planes)| {
                let mut cell = Cell::new(&self.cells, chunk * CHUNK);
                for plane in planes {
                    cursor.enter(&cell.index);
                    *plane = reader.read(&cursor.image(0, 0), &cell.halves);
                    cell.advance();
                }
                monitor.check().map(|()| reading_work(reader))
            },
        );
        Ok(self.padding.work() + works.collect::<Result<Vec<_>>>()?.iter().sum::<f64>())
    }
}
