//! Controllers: a policy table, and the memory that a run needs to read it.

mod refinement;
pub mod simulation;

pub use refinement::Refinement;

use rand_chacha::ChaCha8Rng;

use crate::automaton::Automaton;
use crate::dynamics::Dynamics;
use crate::grid::Grid;
use crate::policy::Policy;
use crate::region::{Bounds, Regions};
use crate::support::error::{Result, refuse};
use crate::support::matrix::{Matrix, row, times};

/// What a run has to do.
#[derive(Debug, Clone)]
pub struct Task {
    pub automaton: Automaton,
    pub regions: Regions,
    pub output: Matrix,
    pub states: Bounds,
    pub horizon: Option<usize>,
}

impl Task {
    /// The location after reading `x`. `None` if `x` has left the states.
    pub fn read(&self, location: usize, x: &[f64]) -> Option<usize> {
        let inside = x.iter().all(|entry| entry.is_finite()) && self.states.contains(x);
        inside.then(|| self.automaton.step(location, self.regions.letter(&times(&self.output, x))))
    }
}

#[derive(Debug, Clone)]
pub struct Strategy {
    pub task: Task,
    /// The mean of the next state, the noise's own mean included.
    pub dynamics: Dynamics,
    pub inputs: Bounds,
    pub grid: Grid,
    pub actions: Matrix,
    /// The sorted locations that have a row in the policy.
    pub locations: Vec<usize>,
    pub policy: Policy,
    /// Without one, the policy is read at the measured state's own cell.
    pub refinement: Option<Refinement>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Running,
    Satisfied,
    Violated,
    /// Still running, but the bound no longer covers this run.
    Uncertified,
}

/// The last step of a refined controller.
#[derive(Debug, Clone, Default)]
pub struct Step {
    pub action: usize,
    pub error: Vec<f64>,
    pub expected: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Memory {
    pub status: Status,
    /// The number of states read.
    pub time: usize,
    pub location: usize,
    pub cell: usize,
    pub last: Option<Step>,
    pub random: ChaCha8Rng,
}

impl Memory {
    pub fn new(random: ChaCha8Rng) -> Self {
        Self { status: Status::Running, time: 0, location: 0, cell: 0, last: None, random }
    }

    pub fn is_decided(&self) -> bool {
        matches!(self.status, Status::Satisfied | Status::Violated)
    }
}

impl Strategy {
    /// Checks that the parts fit together, as they may come from a file.
    pub fn checked(self) -> Result<Self> {
        let (states, inputs) = (self.dynamics.states(), self.dynamics.inputs);
        let Task { automaton, regions, output, horizon, .. } = &self.task;
        let entries = self.locations.len() as f64 * self.grid.cells() as f64 * horizon.unwrap_or(1) as f64;
        let fits = output.ncols() == states
            && regions.0.iter().all(|(_, shape)| shape.has_dimension(output.nrows()))
            && self.task.states.has_dimension(states)
            && self.inputs.has_dimension(inputs)
            && self.actions.ncols() == inputs
            && self.locations.is_sorted_by(|a, b| a < b)
            && self.locations.iter().all(|&location| location < automaton.locations())
            && self.policy.entries() as f64 == entries
            && self.policy.largest() < self.actions.nrows()
            && match &self.refinement {
                Some(refinement) => refinement.fits(states, inputs, &self.actions),
                None => self.grid.dimension() == states,
            };
        if !fits {
            refuse!("the parts of the stored controller do not fit together");
        }
        Ok(self)
    }

    /// The cell whose values hold for a run that starts at `x`.
    pub fn first_cell(&self, x: &[f64]) -> Option<usize> {
        match &self.refinement {
            Some(refinement) => refinement.first_cell(x),
            None => self.grid.locate(x),
        }
    }

    fn nearest_cell(&self, x: &[f64]) -> usize {
        self.refinement.as_ref().map_or_else(|| self.grid.nearest_cell(x), |refinement| refinement.anchor(x))
    }

    /// Reads the next state and returns the input.
    pub fn control(&self, memory: &mut Memory, x: &[f64]) -> Vec<f64> {
        let time = memory.time;
        memory.time += 1;
        if !memory.is_decided() {
            let automaton = &self.task.automaton;
            let location = self.task.read(memory.location, x);
            memory.location = location.unwrap_or(memory.location);
            memory.status = match location {
                Some(_) if location == automaton.accepting => Status::Satisfied,
                Some(_) if location != automaton.rejecting && Some(time) != self.task.horizon => {
                    memory.status
                }
                _ => Status::Violated,
            };
        }
        if memory.is_decided() {
            if time == 0 {
                memory.cell = self.nearest_cell(x);
            }
            return self.admissible(vec![0.0; self.dynamics.inputs]);
        }
        let cell = match (&self.refinement, memory.last.take()) {
            (Some(refinement), Some(Step { action, error, mut expected })) => {
                expected.iter_mut().zip(x).for_each(|(entry, x)| *entry = x - *entry);
                let next = refinement.follow(memory.cell, action, &error, &expected, &mut memory.random);
                next.filter(|&cell| refinement.relates(x, cell))
            }
            _ => self.first_cell(x),
        };
        memory.cell = cell.unwrap_or_else(|| {
            memory.status = Status::Uncertified;
            self.nearest_cell(x)
        });
        let action = self.locations.binary_search(&memory.location).map_or(0, |row| {
            let time = if self.task.horizon.is_some() { time } else { 0 };
            self.policy.get((time * self.locations.len() + row) * self.grid.cells() + memory.cell)
        });
        let Some(refinement) = &self.refinement else {
            return self.admissible(row(&self.actions, action).to_vec());
        };
        let error = refinement.error(x, memory.cell);
        let u = self.admissible(refinement.interface(row(&self.actions, action), memory.cell, &error));
        let mut expected = x.to_vec();
        self.dynamics.advance(&mut expected, &u, &mut Vec::new());
        memory.last = Some(Step { action, error, expected });
        u
    }

    /// The nearest input. It is `u` itself, up to rounding, while the bound covers the run.
    fn admissible(&self, mut u: Vec<f64>) -> Vec<f64> {
        for ((entry, lower), upper) in u.iter_mut().zip(&self.inputs.lower).zip(&self.inputs.upper) {
            *entry = entry.max(lower.max(f64::MIN)).min(upper.min(f64::MAX));
        }
        u
    }
}
