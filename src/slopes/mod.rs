//! The cell method with slopes: each cell holds a plane below the score, so that the gap falls with the square
//! of the cells' width. `docs/slopes.md` has the method and its proof.

// Loops over the axes are short and of a fixed length, and index several arrays alike.
#![allow(clippy::needless_range_loop)]

mod iteration;
mod proof;
mod search;

pub use search::survey::Strains;

use rayon::prelude::*;

use crate::automaton::Automaton;
use crate::dynamics::{Dynamics, Interval};
use crate::grid::Grid;
use crate::iteration::product::Product;
use crate::iteration::{Settings, Solution, Status, initial_values};
use crate::policy::Policy;
use crate::region::Regions;
use crate::side::Side;
use crate::solver::{Answer, Cells};
use crate::support::error::{Error, Result, refuse};
use crate::support::matrix::{Matrix, row, rows};
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;
use iteration::{BLANK, Driver};
use proof::field::{Axis, Cell, Plane};
use proof::frame::Resampling;
use proof::images::Images;
use proof::smoothing::Smoothing;
use proof::{Backup, CHUNK, covers};
use search::lattice;
use search::survey::{PROBE_WORK, Survey, Walk};

/// The most starts at which convergence is watched.
const WATCHED: usize = 16;

/// One bound.
#[derive(Debug)]
pub struct Request {
    /// Its noise has no directions, and is in the coordinates `z` with `x = frame z`. For the upper bound its one
    /// move holds all inputs, and `splits` says how that is cut up: see [`covers::tree`].
    pub cells: Cells,
    pub frame: Matrix,
    pub inverse: Matrix,
    pub splits: Vec<usize>,
    /// A typical size of the noise along each axis, and the standard deviations at which normal laws are cut.
    pub grains: Vec<f64>,
    pub reach: f64,
    /// A gain in one step that is not worth a read.
    pub neglect: f64,
    /// The edges wanted for the lattice along each axis. Where there are none, it follows the cells.
    pub marks: Vec<Vec<f64>>,
    pub earlier: Option<Earlier>,
    /// See [`Survey`].
    pub probes: Matrix,
    pub inputs: Vec<Interval>,
    pub spacing: Vec<f64>,
    /// How many new probes to make, from which states, and how many of those states are of interest themselves.
    pub wanted: usize,
    pub starts: Matrix,
    pub watched: usize,
}

/// The same bound of the same problem on another grid of the same box, as in [`Found`].
#[derive(Debug)]
pub struct Earlier {
    pub grid: Grid,
    pub locations: Vec<usize>,
    /// Over `(rows, cells)`, and over the entries of a plane unless they are level.
    pub planes: Vec<f64>,
}

#[derive(Debug)]
pub struct Found {
    /// Its values hold on whole cells, but `first` is a mean over each. After [`Status::OutOfTime`] they may be trivial.
    pub answer: Answer,
    /// Over `(rows, cells, 1 + axes)`: the bound on success at the cell's centre, and its slopes.
    pub planes: Vec<f64>,
    pub lattice: Vec<Vec<f64>>,
    pub strains: Strains,
    pub probes: Matrix,
}

impl Request {
    pub fn solve(
        &self,
        automaton: &Automaton,
        regions: &Regions,
        settings: Settings,
        monitor: &Monitor,
    ) -> Result<Found> {
        let labels = self.cells.labels(regions, monitor)?;
        let product = self.cells.product(automaton, &labels, settings, monitor)?;
        match self.cells.grid.dimension() {
            1 => self.solve_in::<1>(&product, settings, monitor),
            2 => self.solve_in::<2>(&product, settings, monitor),
            3 => self.solve_in::<3>(&product, settings, monitor),
            4 => self.solve_in::<4>(&product, settings, monitor),
            _ => refuse!("slopes serve up to 4 states"),
        }
    }

    fn backup<const N: usize>(
        &self,
        dynamics: &Dynamics,
        moves: &[Vec<Interval>],
        monitor: &Monitor,
    ) -> Result<Backup<N>> {
        let &Cells { ref grid, ref noise, fineness, .. } = &self.cells;
        let (cells, outside) = (Axis::of_grid::<N>(grid), self.cells.outside());
        let is_quiet = |axis: usize| noise.is_quiet(axis);
        let images = Images::new(dynamics, &cells, moves, std::array::from_fn(is_quiet), monitor)?;
        let sheared =
            |axis: usize| Axis::new(covers::sheared(grid, axis, row(&self.inverse, axis), fineness as f64));
        let frame = (self.frame != Matrix::eye(N)).then(|| {
            Resampling::new(
                &cells,
                std::array::from_fn(sheared),
                &Dynamics::identity(N).mapped(&self.frame),
                outside,
                monitor,
            )
        });
        let frame = frame.transpose()?;
        let from = frame.as_ref().map_or(&cells, |frame| &frame.cells);
        if !images.hull.iter().all(|hull| hull.width().is_finite()) {
            return Err(Error::TooLarge(
                "the dynamics overflow: rescale the states, or shrink their box".into(),
            ));
        }
        let course = |axis: usize| {
            let (own, law) = (&from[axis].edges, &noise.laws[axis]);
            let (marks, count) = match &self.marks[axis] {
                marks if marks.is_empty() => (own, (fineness * grid.shape[axis]) as f64),
                marks => (marks, 0.0),
            };
            let ends = (own[0], own[own.len() - 1]);
            (!is_quiet(axis))
                .then(|| (law, lattice::edges(marks, count, images.hull[axis], ends, law, self.grains[axis])))
        };
        let smoothing = Smoothing::new(from, std::array::from_fn(course), outside, self.reach, monitor)?;
        let (grains, spent) =
            (std::array::from_fn(|axis| self.grains[axis] / 2.0), images.work + 100.0 * smoothing.taps());
        Ok(Backup {
            cells,
            images,
            moves: moves.len(),
            frame,
            smoothing,
            grains,
            tolerance: self.neglect,
            arrivals: zeros(grid.cells()),
            spent,
        })
    }

    /// The scores to start from. Only cycles need any.
    fn first_scores<const N: usize>(
        &self,
        product: &Product,
        settings: &Settings,
        monitor: &Monitor,
    ) -> Result<Vec<Plane<N>>> {
        let (side, mut scores) = (product.side, zeros(product.rows() * product.cells()));
        let cyclic =
            Vec::from_iter(product.components().into_iter().filter(|rows| product.is_cyclic(rows)).flatten());
        let (Some(earlier), None, false) = (&self.earlier, settings.horizon, cyclic.is_empty()) else {
            return Ok(scores);
        };
        let (from, to) = (Axis::of_grid(&earlier.grid), Axis::of_grid(&self.cells.grid));
        let mut resampling = Resampling::<N>::new(&from, to, &Dynamics::identity(N), 0.0, monitor)?;
        for row in cyclic {
            let Ok(old) = earlier.locations.binary_search(&product.locations[row]) else { continue };
            let length = earlier.planes.len() / earlier.locations.len();
            let plane = |entries: &[f64]| {
                let slope = |axis: usize| entries.get(1 + axis).map_or(0.0, |&slope| side.sign() * slope);
                Plane { value: side.flip(entries[0]), slopes: std::array::from_fn(slope) }.less(0.0)
            };
            let planes =
                earlier.planes[old * length..][..length].chunks(length / earlier.grid.cells()).map(plane);
            resampling.run(&Vec::from_iter(planes), monitor)?;
            scores[row * product.cells()..][..product.cells()].copy_from_slice(&resampling.planes);
        }
        Ok(scores)
    }

    fn solve_in<const N: usize>(
        &self,
        product: &Product,
        settings: Settings,
        monitor: &Monitor,
    ) -> Result<Found> {
        let &Cells { ref grid, ref noise, side, .. } = &self.cells;
        let (dynamics, horizon) = (&self.cells.dynamics.mapped(&self.inverse), settings.horizon);
        let moves = &match side {
            Side::Lower => self.cells.moves.clone(),
            Side::Upper => covers::tree(self.cells.moves[0].clone(), &self.splits, dynamics, grid),
        };
        if moves.len() >= usize::from(BLANK) {
            refuse!("slopes serve up to {} actions", BLANK - 1);
        }
        let (entries, is_wide) = (product.rows() * product.cells(), moves.len() >= 256);
        let times = if settings.policy || self.wanted > 0 { horizon.unwrap_or(1) } else { 0 };
        let planes = size_of::<Plane<N>>() as f64
            * (entries as f64 * horizon.map_or(1.0, |_| 2.0) + grid.cells() as f64);
        let actions = times as f64 * if is_wide { 2.0 } else { 1.0 };
        monitor.reserve(planes + entries as f64 * (18.0 + actions), "the values and the policy")?;

        let backup = self.backup::<N>(dynamics, moves, monitor)?;
        let mut driver = Driver {
            product,
            survey: Survey::new(&self.probes, &backup, (dynamics, moves), (&self.inputs, &self.spacing)),
            backup,
            settings,
            watched: rows(&self.starts)
                .take(self.watched.min(WATCHED))
                .filter_map(|x| grid.locate(x))
                .collect(),
            scores: self.first_scores(product, &settings, monitor)?,
            moves: vec![BLANK; entries],
            backups: 0,
            monitor,
        };
        let mut policy = if is_wide {
            Policy::Wide(zeros(times * entries))
        } else {
            Policy::Narrow(zeros(times * entries))
        };
        let status = match horizon {
            Some(horizon) => driver.bounded(horizon, &mut policy)?,
            None => driver.unbounded()?,
        };
        if horizon.is_none() && times > 0 {
            policy.write(0, &driver.moves);
        }
        let Driver { backup, survey, mut scores, backups, .. } = driver;
        if status == Status::OutOfTime && horizon.is_some() {
            scores.fill(Plane::default());
        }

        let walk = Walk { product, grid, dynamics, noise, frame: &self.frame, moves, horizon };
        let probes = walk.probes(&self.starts, self.wanted, |time, row, cell| {
            policy.get(horizon.map_or(0, |_| time) * entries + row * product.cells() + cell)
        });
        if !settings.blanks && side == Side::Lower {
            policy.fill_blanks(moves.len());
        }
        let work = backup.spent + PROBE_WORK * (N * (probes.nrows() + self.probes.nrows())) as f64;
        let bounded = |axis: &Axis| axis.edges[1..axis.count()].to_vec();
        let (lattice, defined) = (backup.smoothing.axes.iter().map(bounded).collect(), backup.images.defined);
        drop(backup);
        let first =
            initial_values(product, &Vec::from_iter(scores.iter().map(|plane| side.flip(plane.value))));
        let values = whole_cells(&mut scores, &Axis::of_grid(grid), side);
        let solution = Solution { values, policy, status, backups, work };
        let answer =
            Answer { solution, locations: product.locations.clone(), first, multiply_adds: 0.0, defined };
        Ok(Found { answer, planes: Plane::flatten(scores), lattice, strains: survey.strains, probes })
    }
}

/// Turns scores into bounds on success, and returns those that hold on whole cells.
fn whole_cells<const N: usize>(scores: &mut [Plane<N>], cells: &[Axis; N], side: Side) -> Vec<f64> {
    let mut values = zeros(scores.len());
    values.par_chunks_mut(CHUNK).zip(scores.par_chunks_mut(CHUNK)).enumerate().for_each(
        |(chunk, (values, planes))| {
            let mut cell = Cell::new(cells, chunk * CHUNK);
            for (value, plane) in values.iter_mut().zip(planes) {
                *value = side.flip((plane.value - plane.tilt(&cell.halves)).clamp(0.0, 1.0));
                *plane = Plane {
                    value: side.flip(plane.value.min(1.0)),
                    slopes: plane.slopes.map(|slope| side.sign() * slope),
                };
                cell.advance();
            }
        },
    );
    values
}
