//! Controllers: a law, and the memory that a run needs to follow it.

mod filter;
pub mod guess;
mod parts;
mod refinement;
pub mod simulation;
mod table;
pub mod world;

pub use filter::Filter;
pub use parts::Part;
pub use refinement::Refinement;
pub use table::Table;

use std::borrow::Cow;

use rand_chacha::ChaCha8Rng;

use crate::automaton::{Automaton, Cube};
use crate::dynamics::Dynamics;
use crate::formula::Letter;
use crate::region::{Bounds, Regions, wrapped};
use crate::support::error::{Result, refuse};
use crate::support::matrix::{Matrix, rows, times};
use crate::tube::Tracker;

/// What a run has to do.
#[derive(Debug, Clone)]
pub struct Task {
    pub automaton: Automaton,
    pub regions: Regions,
    pub output: Matrix,
    pub states: Bounds,
    pub horizon: Option<usize>,
    /// Each periodic axis, with the ends of its period.
    pub seams: Vec<(usize, (f64, f64))>,
}

impl Task {
    /// The location after reading `x`. `None` if `x` has left the states.
    pub fn read(&self, location: usize, x: &[f64]) -> Option<usize> {
        let inside = x.iter().all(|entry| entry.is_finite()) && self.states.contains(x);
        inside.then(|| self.automaton.step(location, self.letter(x)))
    }

    pub fn wrap(&self, x: &mut [f64]) {
        self.seams.iter().for_each(|&(axis, ends)| x[axis] = wrapped(x[axis], ends));
    }

    /// Reads the next state of a run. It cannot be satisfied before the time `earliest`.
    pub fn watch(&self, memory: &mut Memory, x: &[f64], earliest: usize) {
        let (time, automaton) = (memory.time, &self.automaton);
        memory.time += 1;
        if !memory.is_decided() {
            let (location, is_last) = (self.read(memory.location, x), Some(time) == self.horizon);
            memory.location = location.unwrap_or(memory.location);
            memory.status = match location {
                Some(_) if location == automaton.accepting && (time >= earliest || is_last) => {
                    Status::Satisfied
                }
                Some(_) if location != automaton.rejecting && !is_last => memory.status,
                _ => Status::Violated,
            };
        }
    }

    fn letter(&self, x: &[f64]) -> Letter {
        self.regions.letter(&times(&self.output, x))
    }
}

#[derive(Debug, Clone)]
pub struct Strategy {
    pub task: Task,
    /// The mean of the next state, the noise's own mean included. Only a refinement rests on it.
    pub dynamics: Dynamics,
    pub inputs: Bounds,
    /// If it has rows, they are the only admissible inputs.
    pub points: Matrix,
    /// With one, the controller gets measurements, and acts on its estimate.
    pub filter: Option<Filter>,
    pub law: Law,
    /// The user's own feedback, which is already part of `dynamics`. Its variables are as many unused
    /// ones as there are inputs, and then the states.
    pub feedback: Option<Dynamics>,
}

#[derive(Debug, Clone)]
pub enum Law {
    Table(Box<Table>),
    /// With the letters that its claims allow after each transition.
    Tube(Box<Tracker>, Vec<Cube>),
    Parts(Vec<Part>),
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
    /// A table's cell, or a tube's step.
    pub place: usize,
    pub last: Option<Step>,
    pub random: ChaCha8Rng,
    /// A filter's prediction, or the memories of parts.
    pub more: Vec<f64>,
}

/// In the order of their numbers.
pub const STATUSES: [Status; 4] = [Status::Running, Status::Satisfied, Status::Violated, Status::Uncertified];

impl Memory {
    pub fn new(random: ChaCha8Rng) -> Self {
        Self { status: Status::Running, time: 0, location: 0, place: 0, last: None, random, more: vec![] }
    }

    pub fn is_decided(&self) -> bool {
        matches!(self.status, Status::Satisfied | Status::Violated)
    }
}

impl Strategy {
    /// Checks that the parts fit together, as they may come from a file.
    pub fn checked(self) -> Result<Self> {
        let (states, inputs) = (self.dynamics.states(), self.dynamics.inputs);
        let Task { regions, output, .. } = &self.task;
        let fits = output.ncols() == states
            && regions.0.iter().all(|(_, shape)| shape.has_dimension(output.nrows()))
            && self.task.states.has_dimension(states)
            && self.inputs.has_dimension(self.feedback.as_ref().map_or(inputs, Dynamics::states))
            && self.feedback.as_ref().is_none_or(|feedback| feedback.inputs == states)
            && match &self.law {
                Law::Table(table) => table.fits(&self),
                Law::Tube(tracker, cubes) => tracker.fits(states, inputs) && cubes.len() == tracker.steps(),
                Law::Parts(parts) => parts.iter().all(|part| part.fits(states, inputs)),
            };
        if !fits {
            refuse!("the parts of the stored controller do not fit together");
        }
        Ok(self)
    }

    /// Whether `memory` can be one of its own, as it may have come through other hands.
    pub fn admits(&self, memory: &Memory) -> bool {
        let states = self.dynamics.states();
        let (places, actions) = match &self.law {
            Law::Table(table) => (table.grid.cells(), table.actions.nrows()),
            Law::Tube(_, cubes) => (cubes.len() + 1, 0),
            Law::Parts(_) => (1, 0),
        };
        let has_more = match &self.law {
            Law::Parts(parts) => parts::admits(parts, memory),
            _ => memory.more.len() == if self.filter.is_some() { states } else { 0 },
        };
        has_more
            && memory.location < self.task.automaton.locations()
            && memory.place < places
            && memory.time < usize::MAX
            && (memory.is_decided() || self.task.horizon.is_none_or(|horizon| memory.time <= horizon))
            && memory.last.as_ref().is_none_or(|step| {
                step.action < actions && step.error.len() == states && step.expected.len() == states
            })
    }

    /// Reads the next state, or measurement, and returns the input.
    pub fn control(&self, memory: &mut Memory, given: &[f64]) -> Vec<f64> {
        let mut x = self
            .filter
            .as_ref()
            .map_or(Cow::from(given), |filter| filter.estimate(&memory.more, given).into());
        if !self.task.seams.is_empty() {
            self.task.wrap(x.to_mut());
        }
        // An estimate may seem to decide the task when the state has not, so a tube is then followed to its end.
        let (time, x) = (memory.time, &x[..]);
        let blind =
            if let (Law::Tube(_, cubes), Some(_)) = (&self.law, &self.filter) { cubes.len() } else { 0 };
        self.task.watch(memory, x, blind);
        let mut u = vec![0.0; self.inputs.lower.len()];
        match (&self.law, memory.is_decided() && time >= blind) {
            (Law::Table(table), true) if time == 0 => memory.place = table.nearest_cell(x),
            (_, true) => {}
            (Law::Table(table), false) => u = table.input(self, memory, time, x),
            (Law::Parts(parts), false) => parts::control(parts, memory, x, &mut u),
            (Law::Tube(tracker, cubes), false) => {
                let is_kept = |cube: &Cube| self.task.letter(x) & !cube.unsure == cube.holds;
                // A run without a guarantee may have joined the path further on.
                memory.place = (memory.place + usize::from(time > 0)).min(cubes.len());
                let is_off =
                    time >= cubes.len() || memory.place != time || (time > 0 && !is_kept(&cubes[time - 1]));
                if is_off && !memory.is_decided() {
                    memory.status = Status::Uncertified;
                }
                let mut aligned = Cow::from(x);
                if !self.task.seams.is_empty() {
                    tracker.align(memory.place, &self.task, aligned.to_mut());
                }
                u = tracker.input(memory.place, &aligned);
            }
        }
        if let Some(feedback) = &self.feedback {
            u.resize(feedback.states(), 0.0);
            feedback.advance(&mut u, x, &mut Vec::new());
        }
        let u = self.admissible(u);
        if let Some(filter) = &self.filter {
            memory.more = filter.predict(x, &u);
        }
        u
    }

    /// The nearest input. An entry that is no number counts as 0.
    fn admissible(&self, mut u: Vec<f64>) -> Vec<f64> {
        for ((entry, lower), upper) in u.iter_mut().zip(&self.inputs.lower).zip(&self.inputs.upper) {
            *entry =
                if entry.is_nan() { 0.0 } else { *entry }.max(lower.max(f64::MIN)).min(upper.min(f64::MAX));
        }
        let distance = |point: &[f64]| point.iter().zip(&u).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
        let nearest = rows(&self.points)
            .find(|point| *point == u)
            .or_else(|| rows(&self.points).min_by(|a, b| distance(a).total_cmp(&distance(b))));
        nearest.map(<[f64]>::to_vec).unwrap_or(u)
    }
}
