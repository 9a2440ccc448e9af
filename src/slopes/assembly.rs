//! From a request to its backup.

use super::Request;
use super::proof::branch::{After, Branch, Course, Landing, Mode, Pieces, Relay};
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

/// About the range of each mean, from that of the dynamics.
fn relayed(mode: &Mode, pieces: &Pieces, sides: Vec<Interval>) -> Vec<Interval> {
    let Some(relay) = &mode.relay else { return sides };
    let means = lattice::means(std::slice::from_ref(relay), &sides, [&[vec![]], &[vec![]], &pieces.boxes]);
    (0..sides.len()).map(|axis| if mode.is_relayed(axis) { means[axis] } else { sides[axis] }).collect()
}

/// The boxes from `first` on that touch a corner of them all, and one in the middle.
fn corners(boxes: &[Vec<Interval>], first: usize) -> Vec<usize> {
    let whole = |side: usize| boxes[0][side].hull(boxes[boxes.len() - 1][side]);
    let touches =
        |(side, own): (usize, &Interval)| own.low <= whole(side).low || own.high >= whole(side).high;
    let middle = if first == 0 { boxes.len() / 2 } else { 0 };
    let corners =
        (first..boxes.len()).filter(|&at| at != middle && boxes[at].iter().enumerate().all(touches));
    corners.take(GLANCES).chain([middle]).collect()
}

impl Request {
    /// About the range of each entry of the dynamics.
    fn means(&self, dynamics: &[Dynamics], pieces: &Pieces) -> Vec<Interval> {
        let grid = &self.cells.grid;
        let sides = Vec::from_iter(
            (0..grid.dimension()).map(|axis| Interval::new(grid.ends(axis).0, grid.ends(axis).1)),
        );
        lattice::means(dynamics, &sides, [&self.cells.moves, &self.pushes, &pieces.boxes])
    }

    pub(super) fn course<'a>(
        &self,
        mode: &'a Mode,
        regions: &Regions,
        labels: &mut Labels,
        monitor: &Monitor,
    ) -> Result<Course<'a>> {
        let (all, none) = (Pieces::new(&mode.sources), Pieces::new(&[]));
        if all.boxes[0].len() > DRAWS {
            refuse!("cells serve up to {DRAWS} entries of noise that are not additive");
        }
        let (pieces, later) = if mode.relay.is_some() { (none, all) } else { (all, none) };
        let landing = mode.after.iter().any(|&after| after != After::Nothing).then(|| {
            let reaches = mode.noise.laws.iter().map(|law| Interval::new(law.reach().0, law.reach().1));
            let shaken = |(axis, means): (usize, Interval)| {
                let terms = row(&mode.frame, axis).iter().zip(reaches.clone());
                terms.fold(means, |sum, (&weight, reach)| sum + Interval::point(weight) * reach)
            };
            let wanted = Vec::from_iter(
                relayed(mode, &later, self.means(&mode.dynamics, &pieces))
                    .into_iter()
                    .enumerate()
                    .map(shaken),
            );
            Landing::new(&self.cells, (&mode.after, &mode.density, &wanted), regions, labels, monitor)
        });
        let dynamics = mode.dynamics.iter().map(|dynamics| dynamics.mapped(&mode.inverse)).collect();
        Ok(Course { mode, dynamics, landing: landing.transpose()?, pieces, relayed: later })
    }

    pub(super) fn moves(&self, courses: &[Course]) -> Moves<'_> {
        let &Cells { ref grid, moves: ref given, ref steering, side, .. } = &self.cells;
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
            return Moves { steering, side, steps, is_tree, glances: corners(&pushes, 0), pushes };
        }
        let pushes = tree(&self.pushes[0], &self.push_splits, &disturbances, &inputs, given.len());
        Moves {
            steering,
            side,
            steps: given.clone(),
            is_tree: false,
            glances: corners(&pushes, pushes.len() / 2),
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
        let (Course { mode, dynamics, pieces, relayed: later, landing }, Cells { whole, fineness, .. }) =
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
        let means = relayed(mode, later, hull.to_vec());
        let course_of = |axis: usize| {
            let (own, law) = (&from[axis].edges, &mode.noise.laws[axis]);
            let (marks, count) = match &self.marks[axis] {
                _ if mode.is_relayed(axis) => (own, (2 * grid.shape[axis]) as f64),
                marks if marks.is_empty() => (own, (fineness * grid.shape[axis]) as f64),
                marks => (marks, 0.0),
            };
            let ends = (own[0], own[own.len() - 1]);
            (!mode.noise.is_quiet(axis)).then(|| {
                let edges = lattice::edges(marks, count, means[axis], ends, law, mode.grains[axis]);
                (law, if whole[axis] { lattice::around_wholes(edges, &cells[axis]) } else { edges })
            })
        };
        // A state beyond a sheared axis is beyond one of those that it mixes.
        let outside = std::array::from_fn(|axis| {
            let mixed = (0..N).filter(|&other| mode.inverse[[axis, other]] != 0.0);
            mixed.map(|other| beyond[other]).fold(1.0, f64::min)
        });
        let smoothing = Smoothing::new(from, std::array::from_fn(course_of), outside, self.reach, monitor)?;
        // Along an axis without a draw, the relay's boxes are those that it reads, so that nothing is lost.
        let along = |axis: usize| {
            let own = &smoothing.axes[axis].edges;
            let marks = if mode.is_relayed(axis) { &self.marks[axis] } else { &own[1..own.len() - 1] };
            Axis::new(lattice::across(hull[axis], marks, 2 * self.cells.grid.shape[axis]))
        };
        let kind = |axis: usize| if mode.is_relayed(axis) { kinds[axis] } else { Kind::Quiet };
        let relay =
            |map| Relay::new(map, later, std::array::from_fn(along), std::array::from_fn(kind), monitor);
        let relay = mode.relay.as_ref().map(relay).transpose()?;
        if landing.is_some() {
            monitor.reserve(volume(&grid.shape) * size_of::<Plane<N>>() as f64, "the extended grid")?;
        }
        let landed = landing.is_some().then(|| (own, zeros(grid.cells())));
        Ok(Branch { course, kinds, images, time: 0, bytes, landed, frame, smoothing, relay })
    }

    pub(super) fn backup<'a, const N: usize>(
        &self,
        courses: &'a [Course],
        moves: &'a Moves<'a>,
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
