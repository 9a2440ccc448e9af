//! One bound from start to end: labels, product, backup and iteration.

use crate::abstraction::{Abstraction, Scatter};
use crate::automaton::Automaton;
use crate::backup::finite::Finite;
use crate::backup::{Backup, Exhaustive, Given, Stage, cell, centres};
use crate::dynamics::{Dynamics, Interval};
use crate::grid::Grid;
use crate::iteration::end_components::EndComponents;
use crate::iteration::product::Product;
use crate::iteration::stiff::{Certified, Groups};
use crate::iteration::{self, Limits, Settings, Solution, Status};
use crate::kernel::smoothing::Accuracy;
use crate::labels::{Labels, sides};
use crate::noise::{Noise, REACH};
use crate::policy::Steering;
use crate::region::Regions;
use crate::side::Side;
use crate::support::error::{Error, Result};
use crate::support::matrix::Matrix;
use crate::support::monitor::Monitor;

#[derive(Debug)]
pub struct Answer {
    pub solution: Solution,
    /// The location of each row of the solution.
    pub locations: Vec<usize>,
    /// The bound from each cell before its letter is read.
    pub first: Vec<f64>,
    pub multiply_adds: f64,
    /// Whether `f` is defined and bounded on all cells and moves.
    pub defined: bool,
}

impl Answer {
    fn find(
        product: Product,
        mut backup: Box<dyn Backup + '_>,
        settings: Settings,
        monitor: &Monitor,
    ) -> Result<Self> {
        let solution = iteration::solve(&product, backup.as_mut(), settings, None, monitor)?;
        let multiply_adds = backup.multiply_adds() * solution.backups as f64;
        drop(backup);
        Ok(Self::of(product, solution, multiply_adds))
    }

    fn of(product: Product, solution: Solution, multiply_adds: f64) -> Self {
        let first = iteration::initial_values(&product, &solution.values);
        Self { solution, locations: product.locations, first, multiply_adds, defined: true }
    }
}

/// A model of the paper's method.
#[derive(Debug)]
pub enum Model {
    Finite { model: Finite, outputs: Matrix },
    Grid { model: Abstraction, scatter: Scatter, output: Matrix },
}

impl Model {
    fn backup(
        self,
        side: Side,
        given: Option<Given>,
        accuracy: Accuracy,
        monitor: &Monitor,
    ) -> Result<Box<dyn Backup>> {
        match self {
            Model::Finite { model, .. } => Ok(Box::new(Exhaustive::new(model, side, given))),
            Model::Grid { model, scatter, .. } => {
                centres::backup(model, &scatter, side, given, accuracy, monitor)
            }
        }
    }
}

/// The paper's robust or optimistic operator.
#[derive(Debug)]
pub struct Operator {
    pub model: Model,
    pub side: Side,
    pub epsilon: f64,
    pub given: Option<Given>,
    /// The states that fail a run.
    pub blocked: Option<Vec<bool>>,
}

impl Operator {
    pub fn solve(
        self,
        automaton: &Automaton,
        regions: &Regions,
        settings: Settings,
        monitor: &Monitor,
    ) -> Result<Answer> {
        let Self { model, side, epsilon, given, blocked } = self;
        let mut labels = match &model {
            Model::Finite { outputs, .. } => Labels::of_points(regions, outputs, epsilon, monitor)?,
            Model::Grid { model, output, .. } => {
                Labels::of_centres(regions, &model.grid, output, epsilon, monitor)?
            }
        };
        if let Some(blocked) = blocked {
            labels = labels.block(&blocked);
        }
        let product = Product::new(automaton, &labels, side, false, monitor)?;
        let ends = match (&model, side, settings.horizon, settings.delta) {
            (Model::Finite { model, .. }, Side::Upper, None, 0.0) => {
                Some(EndComponents::new(&product, model, given.as_ref(), monitor)?)
            }
            _ => None,
        };
        match model {
            Model::Finite { model, .. } if settings.horizon.is_none() => {
                let solution = settle(&product, &model, given.as_ref(), ends.as_ref(), settings, monitor)?;
                Ok(Answer::of(product, solution, 0.0))
            }
            _ => {
                // A run that pays `delta` a step takes at most `1 / delta` of them on average.
                let loss = settings.horizon.map_or(settings.delta * settings.limits.tolerance, |_| 0.0);
                Answer::find(
                    product,
                    model.backup(side, given, Accuracy::losing(loss), monitor)?,
                    settings,
                    monitor,
                )
            }
        }
    }
}

/// A finite model without a horizon. It counts as converged only where that is shown.
fn settle(
    product: &Product,
    model: &Finite,
    given: Option<&Given>,
    ends: Option<&EndComponents>,
    settings: Settings,
    monitor: &Monitor,
) -> Result<Solution> {
    let (side, limits) = (product.side, settings.limits);
    let mut backup = Exhaustive::new(model.clone(), side, given.cloned());
    let mut iterate = |work: f64| {
        iteration::solve(
            product,
            &mut backup,
            Settings { limits: Limits { work, ..limits }, ..settings },
            ends,
            monitor,
        )
    };
    let scores = |solution: &Solution| Vec::from_iter(solution.values.iter().map(|&value| side.flip(value)));

    let mut solution = iterate(limits.free_work)?;
    let groups = match Groups::new(product, model, given, ends, settings.delta, monitor) {
        Err(Error::TooLarge(_)) => None,
        groups => Some(groups?),
    };
    let is_near = |solution: &Solution| {
        let sweeps = 20 + solution.backups as usize / product.rows().max(1) / 20;
        groups.as_ref().map_or(Ok(false), |groups| {
            groups.are_within(&scores(solution), 3.0 * limits.tolerance, sweeps, &limits, monitor)
        })
    };
    if solution.status == Status::Converged && is_near(&solution)? {
        return Ok(solution);
    }
    let certified =
        groups.as_ref().map_or(Ok(None), |groups| groups.solve(&scores(&solution), &limits, monitor))?;
    let is_converged = if let Some(Certified { scores: better, actions, loss }) = certified {
        // The larger of two valid scores is valid, with its own action.
        for (entry, value) in
            solution.values.iter_mut().enumerate().filter(|(at, value)| better[*at] > side.flip(**value))
        {
            *value = side.flip(better[entry]);
            if side == Side::Lower {
                solution.policy.set(entry, actions[entry]);
            }
        }
        solution.status = Status::Stalled;
        loss <= 3.0 * limits.tolerance
    } else {
        if solution.status == Status::OutOfWork && !limits.is_late() {
            solution = iterate(limits.work)?;
        }
        is_near(&solution)?
    };
    let otherwise = if limits.is_late() { Status::OutOfTime } else { solution.status.max(Status::Stalled) };
    Ok(Solution { status: if is_converged { Status::Converged } else { otherwise }, ..solution })
}

/// What one bound of the cell method is computed on. [`cell::Problem`] explains the fields that it shares.
#[derive(Debug)]
pub struct Cells {
    /// Whether the noise has a density along each axis, and whether the state is a whole number. See [`sides`].
    pub density: Vec<bool>,
    pub whole: Vec<bool>,
    pub output: Matrix,
    pub grid: Grid,
    /// Whether leaving the grid is leaving the states. If not, nothing is known of such a run.
    pub closed: bool,
    pub side: Side,
    pub moves: Vec<Vec<Interval>>,
    pub fineness: usize,
    pub steering: Steering,
}

impl Cells {
    pub fn labels(&self, regions: &Regions, monitor: &Monitor) -> Result<Labels> {
        let along = |axis: usize| sides(&self.grid.edges[axis], self.density[axis], self.whole[axis]);
        Labels::of_cells(
            regions,
            &Vec::from_iter((0..self.grid.dimension()).map(along)),
            &self.output,
            monitor,
        )
    }

    pub fn product<'a>(
        &self,
        automaton: &Automaton,
        labels: &'a Labels,
        settings: Settings,
        monitor: &Monitor,
    ) -> Result<Product<'a>> {
        // A location that cannot succeed still needs a row, if it is to have a sensible action.
        Product::new(automaton, labels, self.side, self.closed && !settings.blanks, monitor)
    }

    /// The score of leaving the grid.
    pub fn outside(&self) -> f64 {
        if self.closed { self.side.flip(0.0) } else { 0.0 }
    }
}

/// One bound of flat cells, for `x+ = f(x, u) + w`.
#[derive(Debug)]
pub struct FlatCells {
    pub cells: Cells,
    pub dynamics: Dynamics,
    pub noise: Noise,
    /// If it has any, `w` is one of them plus the noise, which then has no directions.
    pub rows: Matrix,
}

impl FlatCells {
    pub fn solve(
        &self,
        automaton: &Automaton,
        regions: &Regions,
        settings: Settings,
        monitor: &Monitor,
    ) -> Result<Answer> {
        let Self { cells, dynamics, noise, rows } = self;
        let far = |(_, axis)| {
            rows.column(axis).fold(0.0, |most, entry| entry.abs().max(most)) / REACH * (1.0 + 1e-9)
        };
        let reaching =
            || Noise { laws: noise.laws.clone(), directions: Matrix::from_shape_fn((1, rows.ncols()), far) };
        let noise = if rows.is_empty() { noise } else { &reaching() };
        let &Cells { ref grid, ref moves, ref steering, side, fineness, .. } = cells;
        let labels = cells.labels(regions, monitor)?;
        let product = cells.product(automaton, &labels, settings, monitor)?;
        let problem = cell::Problem {
            dynamics,
            noise,
            rows,
            steering,
            grid,
            side,
            moves,
            outside: cells.outside(),
            fineness,
        };
        let (backup, defined) = cell::backup(&problem, monitor)?;
        Ok(Answer { defined, ..Answer::find(product, backup, settings, monitor)? })
    }
}

/// A model under a given stationary policy.
pub struct Chain {
    backup: Box<dyn Backup>,
    locations: usize,
}

impl Chain {
    pub fn new(model: Model, given: Given, monitor: &Monitor) -> Result<Self> {
        Ok(Self {
            locations: given.locations,
            backup: model.backup(Side::Lower, Some(given), Accuracy::FULL, monitor)?,
        })
    }

    /// The expectation of each location's row of `next`, under that location's policy.
    pub fn expect(&mut self, next: &[f64], monitor: &Monitor) -> Result<Vec<f64>> {
        let (mut out, cells) = (vec![0.0; next.len()], next.len() / self.locations);
        for (location, (next, out)) in next.chunks(cells).zip(out.chunks_mut(cells)).enumerate() {
            self.backup.apply(Stage { time: 0, location }, next, out, monitor)?;
        }
        Ok(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dynamics::Node;
    use crate::noise::{Law, normal_cdf};
    use crate::policy::Steering;
    use crate::region::{Bounds, Shape};

    /// `x+ = w` on `-2..2` with `F goal`, `goal = [1, 2]`: each step hits the goal, leaves, or tries again.
    fn bound(side: Side, closed: bool) -> f64 {
        let dynamics = Dynamics::new(vec![Node::Constant(0.0)], vec![0], 0).unwrap();
        let noise = Noise { laws: vec![Law::Normal(1.0)], directions: Matrix::zeros((0, 1)) };
        let cells = Cells {
            whole: vec![false],
            steering: Steering::Free,
            density: vec![true],
            output: Matrix::eye(1),
            grid: Grid::new(vec![(-256..=256).map(|i| f64::from(i) / 128.0).collect()]).unwrap(),
            closed,
            side,
            moves: vec![vec![]],
            fineness: 8,
        };
        let regions = Regions(vec![(1, Shape::Box(Bounds { lower: vec![1.0], upper: vec![2.0] }))]);
        let limits = Limits { tolerance: 1e-9, stall: 0.0, work: 1e12, free_work: 0.0, deadline: None };
        let settings =
            Settings { delta: 0.0, impatience: 0.0, horizon: None, limits, policy: false, blanks: false };
        let automaton = Automaton::from_formula("F goal", None).unwrap();
        FlatCells { cells, dynamics, noise, rows: Matrix::zeros((0, 1)) }
            .solve(&automaton, &regions, settings, &Monitor::default())
            .unwrap()
            .first[0]
    }

    #[test]
    fn the_bounds_enclose_a_closed_form() {
        let (hits, leaves) = (normal_cdf(2.0) - normal_cdf(1.0), 2.0 * normal_cdf(-2.0));
        let exact = hits / (hits + leaves);
        assert!((exact - 1e-3..exact).contains(&bound(Side::Lower, true)));
        assert!((exact..exact + 1e-3).contains(&bound(Side::Upper, true)));
    }

    #[test]
    fn leaving_a_grid_within_the_states_counts_against_both_bounds() {
        assert_eq!(bound(Side::Lower, false), bound(Side::Lower, true));
        assert_eq!(bound(Side::Upper, false), 1.0);
    }
}
