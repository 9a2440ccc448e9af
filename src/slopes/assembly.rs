//! From a request to its backup.

use super::Request;
use super::proof::branch::{After, Branch, Course, Landing, Mode, Pieces};
use super::proof::field::{Axis, Plane};
use super::proof::frame::Resampling;
use super::proof::images::{DRAWS, Images, Kind};
use super::proof::moves::Moves;
use super::proof::smoothing::Smoothing;
use super::proof::{Backup, covers};
use super::search::lattice;
use crate::dynamics::{Dynamics, Interval};
use crate::grid::volume;
use crate::labels::Labels;
use crate::region::Regions;
use crate::side::Side;
use crate::solver::Cells;
use crate::support::error::{Error, Result, refuse};
use crate::support::matrix::{Matrix, row};
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;

/// A look-up tries at most this many disturbances, beside the middle one.
const GLANCES: usize = 16;

impl Request {
    /// About the range of each mean.
    fn means(&self, dynamics: &[Dynamics], pieces: &Pieces) -> Vec<Interval> {
        lattice::means(dynamics, &self.cells.grid, [&self.cells.moves, &self.pushes, &pieces.boxes])
    }

    pub(super) fn course<'a>(
        &self,
        mode: &'a Mode,
        regions: &Regions,
        labels: &mut Labels,
        monitor: &Monitor,
    ) -> Result<Course<'a>> {
        if mode.dynamics[0].inputs > self.cells.moves[0].len() + self.pushes[0].len() + DRAWS {
            refuse!("cells serve up to {DRAWS} entries of noise that are not additive");
        }
        let pieces = Pieces::new(&mode.sources);
        let landing = mode.after.iter().any(|&after| after != After::Nothing).then(|| {
            let reaches = mode.noise.laws.iter().map(|law| Interval::new(law.reach().0, law.reach().1));
            let shaken = |(axis, means): (usize, Interval)| {
                let terms = row(&mode.frame, axis).iter().zip(reaches.clone());
                terms.fold(means, |sum, (&weight, reach)| sum + Interval::point(weight) * reach)
            };
            let wanted =
                Vec::from_iter(self.means(&mode.dynamics, &pieces).into_iter().enumerate().map(shaken));
            Landing::new(&self.cells, (&mode.after, &mode.density, &wanted), regions, labels, monitor)
        });
        let dynamics = mode.dynamics.iter().map(|dynamics| dynamics.mapped(&mode.inverse)).collect();
        Ok(Course { mode, dynamics, landing: landing.transpose()?, pieces })
    }

    pub(super) fn moves(&self, courses: &[Course]) -> Moves {
        let &Cells { ref grid, moves: ref given, side, .. } = &self.cells;
        let inputs = grid.dimension()..grid.dimension() + given[0].len();
        let disturbances = inputs.end..inputs.end + self.pushes[0].len();
        let tree =
            |whole: &Vec<Interval>, splits: &[usize], own, others: &std::ops::Range<usize>, count: usize| {
                let entries =
                    |course: &Course| covers::entries(&course.dynamics[0], grid, own, (others, count));
                covers::tree(whole.clone(), splits, courses.iter().map(entries).sum(), grid)
            };
        if side == Side::Upper {
            let (pushes, is_tree) = (self.pushes.clone(), given.len() == 1);
            let steps = match is_tree {
                true => tree(&given[0], &self.splits, &inputs, &disturbances, pushes.len()),
                false => given.clone(),
            };
            return Moves { side, steps, is_tree, glances: (0..pushes.len()).collect(), pushes };
        }
        let pushes = tree(&self.pushes[0], &self.push_splits, &disturbances, &inputs, given.len());
        let is_corner = |&at: &usize| {
            pushes[at].iter().zip(&pushes[0]).all(|(own, all)| own.low == all.low || own.high == all.high)
        };
        let corners = (pushes.len() / 2..pushes.len()).filter(|&at| at > 0).filter(is_corner).take(GLANCES);
        Moves {
            side,
            steps: given.clone(),
            is_tree: false,
            glances: [0].into_iter().chain(corners).collect(),
            pushes,
        }
    }

    fn branch<'a, const N: usize>(
        &self,
        course: &'a Course,
        cells: &[Axis; N],
        moves: &Moves,
        monitor: &Monitor,
    ) -> Result<Branch<'a, N>> {
        let (Course { mode, dynamics, pieces, landing }, Cells { whole, fineness, .. }) =
            (course, &self.cells);
        let kinds = std::array::from_fn(|axis| match mode.after[axis] {
            _ if whole[axis] => Kind::Whole,
            After::Wrap => Kind::Wrapped,
            _ if mode.noise.is_quiet(axis) => Kind::Quiet,
            _ => Kind::Noisy,
        });
        let before = monitor.booked();
        let images =
            Images::new(&dynamics[0], cells, [&moves.steps, &moves.pushes, &pieces.boxes], kinds, monitor)?;
        let (bytes, mut hull) = (monitor.booked() - before, images.hull);
        if dynamics.len() > 1 || !pieces.is_empty() {
            hull.copy_from_slice(&self.means(dynamics, pieces));
        }
        let grid = landing.as_ref().map_or(&self.cells.grid, |landing| &landing.grid);
        let own = Axis::of_grid::<N>(grid);
        let beyond: [f64; N] = std::array::from_fn(|axis| {
            landing.as_ref().map_or(self.cells.outside(), |landing| landing.beyond[axis])
        });
        let sheared =
            |axis: usize| Axis::new(covers::sheared(grid, axis, row(&mode.inverse, axis), *fineness as f64));
        let frame = (mode.frame != Matrix::eye(N)).then(|| {
            let map = Dynamics::identity(N).mapped(&mode.frame);
            Resampling::new(&own, std::array::from_fn(sheared), &map, beyond, monitor)
        });
        let frame = frame.transpose()?;
        let from = frame.as_ref().map_or(&own, |frame| &frame.cells);
        if !hull.iter().all(|hull| hull.width().is_finite()) {
            return Err(Error::TooLarge(
                "the dynamics overflow: rescale the states, or shrink their box".into(),
            ));
        }
        let course_of = |axis: usize| {
            let (own, law) = (&from[axis].edges, &mode.noise.laws[axis]);
            let (marks, count) = match &self.marks[axis] {
                marks if marks.is_empty() => (own, (fineness * grid.shape[axis]) as f64),
                marks => (marks, 0.0),
            };
            let ends = (own[0], own[own.len() - 1]);
            (!mode.noise.is_quiet(axis)).then(|| {
                let edges = lattice::edges(marks, count, hull[axis], ends, law, mode.grains[axis]);
                (law, if whole[axis] { lattice::around_wholes(edges, &cells[axis]) } else { edges })
            })
        };
        // A state beyond a sheared axis is beyond one of those that it mixes.
        let outside = std::array::from_fn(|axis| {
            let mixed = (0..N).filter(|&other| mode.inverse[[axis, other]] != 0.0);
            mixed.map(|other| beyond[other]).fold(1.0, f64::min)
        });
        let smoothing = Smoothing::new(from, std::array::from_fn(course_of), outside, self.reach, monitor)?;
        if landing.is_some() {
            monitor.reserve(volume(&grid.shape) * size_of::<Plane<N>>() as f64, "the extended grid")?;
        }
        let landed = landing.is_some().then(|| (own, zeros(grid.cells())));
        Ok(Branch { course, kinds, images, time: 0, bytes, landed, frame, smoothing })
    }

    pub(super) fn backup<'a, const N: usize>(
        &self,
        courses: &'a [Course],
        moves: &'a Moves,
        monitor: &Monitor,
    ) -> Result<Backup<'a, N>> {
        let cells = Axis::of_grid::<N>(&self.cells.grid);
        let branches = courses.iter().map(|course| self.branch(course, &cells, moves, monitor));
        let branches = branches.collect::<Result<Vec<_>>>()?;
        let spent = branches.iter().map(|branch| branch.images.work + 100.0 * branch.smoothing.taps()).sum();
        Ok(Backup {
            cells,
            branches,
            moves,
            tolerance: self.neglect,
            arrivals: zeros(self.cells.grid.cells()),
            spent,
        })
    }
}
