//! One bound from start to end: labels, product, backup and iteration.

use crate::abstraction::{Abstraction, Scatter};
use crate::automaton::Automaton;
use crate::backup::finite::Finite;
use crate::backup::{Backup, Exhaustive, Given, Stage, cell, centres};
use crate::dynamics::{Dynamics, Interval};
use crate::grid::Grid;
use crate::iteration::end_components::EndComponents;
use crate::iteration::product::Product;
use crate::iteration::{self, Settings, Solution};
use crate::labels::Labels;
use crate::noise::Noise;
use crate::region::Regions;
use crate::side::Side;
use crate::support::error::Result;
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
        mut backup: Box<dyn Backup>,
        settings: Settings,
        ends: Option<EndComponents>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let solution = iteration::solve(&product, backup.as_mut(), settings, ends.as_ref(), monitor)?;
        let multiply_adds = backup.multiply_adds() * solution.backups as f64;
        drop(backup);
        let first = iteration::initial_values(&product, &solution.values);
        Ok(Self { solution, locations: product.locations, first, multiply_adds, defined: true })
    }
}

/// A model of the paper's method.
#[derive(Debug)]
pub enum Model {
    Finite { model: Finite, outputs: Matrix },
    Grid { model: Abstraction, scatter: Scatter, output: Matrix },
}

impl Model {
    fn backup(self, side: Side, given: Option<Given>, monitor: &Monitor) -> Result<Box<dyn Backup>> {
        match self {
            Model::Finite { model, .. } => Ok(Box::new(Exhaustive::new(model, side, given))),
            Model::Grid { model, scatter, .. } => centres::backup(model, &scatter, side, given, monitor),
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
        Answer::find(product, model.backup(side, given, monitor)?, settings, ends, monitor)
    }
}

/// One bound of the cell method. [`cell::Problem`] explains the fields that it shares.
#[derive(Debug)]
pub struct Cells {
    pub dynamics: Dynamics,
    pub noise: Noise,
    /// Whether the noise has a density along each axis.
    pub density: Vec<bool>,
    pub output: Matrix,
    pub grid: Grid,
    /// Whether leaving the grid is leaving the states. If not, nothing is known of such a run.
    pub closed: bool,
    pub side: Side,
    pub moves: Vec<Vec<Interval>>,
    pub fineness: usize,
}

impl Cells {
    pub fn solve(
        &self,
        automaton: &Automaton,
        regions: &Regions,
        settings: Settings,
        monitor: &Monitor,
    ) -> Result<Answer> {
        let &Self { ref dynamics, ref noise, ref grid, ref moves, side, closed, fineness, .. } = self;
        let labels = Labels::of_cells(regions, grid, &self.output, &self.density, monitor)?;
        // A location that cannot succeed still needs a row, if it is to have a sensible action.
        let product = Product::new(automaton, &labels, side, closed && !settings.blanks, monitor)?;
        let outside = if closed { side.flip(0.0) } else { 0.0 };
        let problem = cell::Problem { dynamics, noise, grid, side, moves, outside, fineness };
        let (backup, defined) = cell::backup(&problem, monitor)?;
        Ok(Answer { defined, ..Answer::find(product, backup, settings, None, monitor)? })
    }
}

/// A model under a given stationary policy.
pub struct Chain {
    backup: Box<dyn Backup>,
    locations: usize,
}

impl Chain {
    pub fn new(model: Model, given: Given, monitor: &Monitor) -> Result<Self> {
        Ok(Self { locations: given.locations, backup: model.backup(Side::Lower, Some(given), monitor)? })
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
    use crate::iteration::Limits;
    use crate::noise::{Law, normal_cdf};
    use crate::region::{Bounds, Shape};

    /// `x+ = w` on `-2..2` with `F goal`, `goal = [1, 2]`: each step hits the goal, leaves, or tries again.
    fn bound(side: Side, closed: bool) -> f64 {
        let cells = Cells {
            dynamics: Dynamics::new(vec![Node::Constant(0.0)], vec![0], 0).unwrap(),
            noise: Noise { laws: vec![Law::Normal(1.0)], directions: Matrix::zeros((0, 1)) },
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
        cells.solve(&automaton, &regions, settings, &Monitor::default()).unwrap().first[0]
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
