//! The cell method with slopes: each cell holds a plane below the score, so that the gap falls with the square
//! of the cells' width. `docs/slopes.md` has the method and its proof.

// Loops over the axes are short and of a fixed length, and index several arrays alike.
#![allow(clippy::needless_range_loop)]

mod assembly;
mod iteration;
mod proof;
mod search;

pub use proof::branch::{After, Mode, Source};
pub use search::survey::Strains;

use std::collections::BTreeSet;

use rayon::prelude::*;

use crate::automaton::{Automaton, Cube};
use crate::dynamics::{Dynamics, Interval};
use crate::grid::Grid;
use crate::iteration::product::Product;
use crate::iteration::{Settings, Solution, Status, initial_values};
use crate::labels::{Labels, sides};
use crate::policy::Policy;
use crate::region::Regions;
use crate::side::Side;
use crate::solver::{Answer, Cells};
use crate::support::error::{Result, refuse};
use crate::support::matrix::{Matrix, rows};
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;
use iteration::{BLANK, Driver};
use proof::CHUNK;
use proof::branch::{Branch, Course};
use proof::field::{Axis, Cell, Plane};
use proof::frame::Resampling;
use proof::moves::Moves;
use search::survey::{PROBE_WORK, Survey, Walk};

/// The most starts at which convergence is watched.
const WATCHED: usize = 16;

/// One bound.
#[derive(Debug)]
pub struct Request {
    /// For the upper bound its moves cover the inputs. If there is just one, `splits` says how that is cut up: see
    /// [`proof::covers::tree`].
    pub cells: Cells,
    pub splits: Vec<usize>,
    /// The same for the disturbances: one box that holds all for the lower bound, and some of them for the upper.
    pub pushes: Vec<Vec<Interval>>,
    pub push_splits: Vec<usize>,
    /// One of them is taken at each step.
    pub modes: Vec<Mode>,
    /// Whether a row needs scores only in the cells where a letter leads to it.
    pub is_sparse: bool,
    /// The standard deviations at which normal laws are cut.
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
        let mut labels = self.cells.labels(regions, monitor)?;
        let courses = self.modes.iter().map(|mode| self.course(mode, regions, &mut labels, monitor));
        let courses = courses.collect::<Result<Vec<_>>>()?;
        let product = self.cells.product(automaton, &labels, settings, monitor)?;
        let (moves, first) = (self.moves(&courses), automaton.successors(0, Cube::ALL));
        let wanted =
            if self.is_sparse { self.wanted_cells(automaton, regions, &product, monitor)? } else { vec![] };
        let parts = (&product, &courses[..], &moves);
        match self.cells.grid.dimension() {
            1 => self.solve_in::<1>(parts, (&first, wanted), settings, monitor),
            2 => self.solve_in::<2>(parts, (&first, wanted), settings, monitor),
            3 => self.solve_in::<3>(parts, (&first, wanted), settings, monitor),
            4 => self.solve_in::<4>(parts, (&first, wanted), settings, monitor),
            _ => refuse!("slopes serve up to 4 states"),
        }
    }

    /// Over `(rows, cells)`: whether some letter of the cell, its faces included, leads to the row.
    fn wanted_cells(
        &self,
        automaton: &Automaton,
        regions: &Regions,
        product: &Product,
        monitor: &Monitor,
    ) -> Result<Vec<bool>> {
        let Cells { grid, whole, output, .. } = &self.cells;
        let sides =
            Vec::from_iter(grid.edges.iter().zip(whole).map(|(edges, &whole)| sides(edges, false, whole)));
        let labels = Labels::of_cells(regions, &sides, output, monitor)?;
        monitor.reserve(product.rows() as f64 * product.cells() as f64, "the values")?;
        let rows = |cubes: &Vec<Cube>| {
            let targets = |q: usize| cubes.iter().flat_map(move |&cube| automaton.successors(q, cube));
            let targets = BTreeSet::from_iter((0..automaton.locations()).flat_map(targets));
            Vec::from_iter(
                targets.into_iter().filter_map(|q| product.locations.binary_search(&(q as usize)).ok()),
            )
        };
        let (rows, mut start) = (Vec::from_iter(labels.classes.iter().map(rows)), 0);
        let mut wanted = vec![false; product.rows() * product.cells()];
        for run in &labels.runs {
            rows[run.class].iter().for_each(|row| wanted[row * product.cells()..][start..run.end].fill(true));
            start = run.end;
        }
        Ok(wanted)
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
        let mut resampling = Resampling::<N>::new(&from, to, &Dynamics::identity(N), [0.0; N], monitor)?;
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
        (product, courses, all): (&Product, &[Course], &Moves),
        (first, wanted): (&[u32], Vec<bool>),
        settings: Settings,
        monitor: &Monitor,
    ) -> Result<Found> {
        let (&Cells { ref grid, side, .. }, horizon, moves) = (&self.cells, settings.horizon, &all.steps);
        if moves.len() >= usize::from(BLANK) {
            refuse!("slopes serve up to {} actions", BLANK - 1);
        }
        let (entries, is_wide) = (product.rows() * product.cells(), moves.len() >= 256);
        let times = if settings.policy || self.wanted > 0 { horizon.unwrap_or(1) } else { 0 };
        let planes = size_of::<Plane<N>>() as f64
            * (entries as f64 * horizon.map_or(1.0, |_| 2.0) + grid.cells() as f64);
        let actions = times as f64 * if is_wide { 2.0 } else { 1.0 };
        monitor.reserve(planes + entries as f64 * (18.0 + actions), "the values and the policy")?;

        let backup = self.backup::<N>(courses, all, monitor)?;
        let mut driver = Driver {
            product,
            survey: Survey::new(&self.probes, &backup, (&self.inputs, &self.spacing)),
            backup,
            settings,
            watched: rows(&self.starts)
                .take(self.watched.min(WATCHED))
                .filter_map(|x| grid.locate(x))
                .collect(),
            scores: self.first_scores(product, &settings, monitor)?,
            moves: vec![BLANK; entries],
            wanted,
            backups: 0,
            monitor,
        };
        let mut policy = if is_wide {
            Policy::Wide(zeros(times * entries))
        } else {
            Policy::Narrow(zeros(times * entries))
        };
        let status = match horizon {
            Some(horizon) => driver.bounded(horizon, first, &mut policy)?,
            None => driver.unbounded()?,
        };
        if horizon.is_none() && times > 0 {
            policy.write(0, &driver.moves);
        }
        let Driver { backup, survey, mut scores, backups, .. } = driver;
        if status == Status::OutOfTime && horizon.is_some() {
            scores.fill(Plane::default());
        }

        let walk = Walk { product, grid, courses, moves: all, horizon };
        let probes = walk.probes(&self.starts, self.wanted, |time, row, cell| {
            policy.get(horizon.map_or(0, |_| time) * entries + row * product.cells() + cell)
        });
        if !settings.blanks && side == Side::Lower {
            policy.fill_blanks(moves.len());
        }
        let work = backup.spent + PROBE_WORK * (N * (probes.nrows() + self.probes.nrows())) as f64;
        let bounded = |axis: &Axis| axis.edges[1..axis.count()].to_vec();
        let lattice = backup.branches[0].field().axes.iter().map(bounded).collect();
        let defined = backup.branches.iter().all(Branch::is_defined);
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
