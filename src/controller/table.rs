//! The law that reads its action from a table over the cells of a grid.

use super::{Memory, Refinement, Status, Step, Strategy};
use crate::grid::Grid;
use crate::policy::Policy;
use crate::support::matrix::{Matrix, row};

#[derive(Debug, Clone)]
pub struct Table {
    pub grid: Grid,
    pub actions: Matrix,
    /// The sorted locations that have a row in the policy.
    pub locations: Vec<usize>,
    pub policy: Policy,
    /// Without one, the policy is read at the measured state's own cell.
    pub refinement: Option<Refinement>,
}

impl Table {
    pub fn fits(&self, strategy: &Strategy) -> bool {
        let (task, states, inputs) = (&strategy.task, strategy.dynamics.states(), strategy.dynamics.inputs);
        let entries =
            self.locations.len() as f64 * self.grid.cells() as f64 * task.horizon.unwrap_or(1) as f64;
        self.actions.ncols() == inputs
            && self.locations.is_sorted_by(|a, b| a < b)
            && self.locations.iter().all(|&location| location < task.automaton.locations())
            && self.policy.entries() as f64 == entries
            && self.policy.largest() < self.actions.nrows()
            && match &self.refinement {
                Some(refinement) => refinement.fits(states, inputs, &self.actions),
                None => self.grid.dimension() == states,
            }
    }

    /// The cell whose values hold for a run that starts at `x`.
    pub fn first_cell(&self, x: &[f64]) -> Option<usize> {
        match &self.refinement {
            Some(refinement) => refinement.first_cell(x),
            None => self.grid.locate(x),
        }
    }

    pub fn nearest_cell(&self, x: &[f64]) -> usize {
        self.refinement.as_ref().map_or_else(|| self.grid.nearest_cell(x), |refinement| refinement.anchor(x))
    }

    /// The input at `time`, in a run that is not decided.
    pub fn input(&self, strategy: &Strategy, memory: &mut Memory, time: usize, x: &[f64]) -> Vec<f64> {
        let cell = match (&self.refinement, memory.last.take()) {
            (Some(refinement), Some(Step { action, error, mut expected })) => {
                expected.iter_mut().zip(x).for_each(|(entry, x)| *entry = x - *entry);
                let next = refinement.follow(memory.place, action, &error, &expected, &mut memory.random);
                next.filter(|&cell| refinement.relates(x, cell))
            }
            _ => self.first_cell(x),
        };
        memory.place = cell.unwrap_or_else(|| {
            memory.status = Status::Uncertified;
            self.nearest_cell(x)
        });
        let action = self.locations.binary_search(&memory.location).map_or(0, |row| {
            let time = if strategy.task.horizon.is_some() { time } else { 0 };
            self.policy.get((time * self.locations.len() + row) * self.grid.cells() + memory.place)
        });
        let Some(refinement) = &self.refinement else { return row(&self.actions, action).to_vec() };
        let error = refinement.error(x, memory.place);
        let u = strategy.admissible(refinement.interface(row(&self.actions, action), memory.place, &error));
        let mut expected = x.to_vec();
        strategy.dynamics.advance(&mut expected, &u, &mut Vec::new());
        memory.last = Some(Step { action, error, expected });
        u
    }
}
