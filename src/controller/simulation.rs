//! Closed-loop runs on the concrete system.
//!
//! Each run has random streams of its own, so the result does not depend on the threads, and any
//! run can be played again to record it.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::controller::world::{Adversary, World};
use crate::controller::{Memory, Status, Strategy};
use crate::support::error::Result;
use crate::support::matrix::row;
use crate::support::monitor::Monitor;

#[derive(Debug)]
pub struct Experiment<'a> {
    pub strategy: &'a Strategy,
    pub world: &'a World,
    pub adversary: &'a Adversary,
    pub start: &'a [f64],
    /// The controller's first place, and the rest of its first memory.
    pub entry: usize,
    pub more: &'a [f64],
    pub seed: u64,
    /// The most transitions in a run.
    pub steps: usize,
}

#[derive(Debug, Clone, Copy)]
pub struct Outcome {
    pub status: Status,
    pub transitions: usize,
}

/// Arrays over `(runs, times, entries)`. A run that has ended keeps its last entries.
#[derive(Debug, Default)]
pub struct Paths {
    pub states: Vec<f64>,
    pub inputs: Vec<f64>,
    pub places: Vec<u64>,
}

impl Experiment<'_> {
    /// Calls `see` with each state, the input it gets and the controller's place.
    fn play(
        &self,
        run: usize,
        monitor: &Monitor,
        mut see: impl FnMut(&[f64], &[f64], usize),
    ) -> Result<Outcome> {
        let [mut random, coupling, mut spite] =
            [2 * run as u64, 2 * run as u64 + 1, !(run as u64)].map(|stream| {
                let mut random = ChaCha8Rng::seed_from_u64(self.seed);
                random.set_stream(stream);
                random
            });
        let Self { strategy, world, adversary, .. } = *self;
        let mut memory = Memory { place: self.entry, more: self.more.to_vec(), ..Memory::new(coupling) };
        // With a sensor the controller cannot tell how the run stands.
        let mut truth = world.sensor.is_some().then(|| memory.clone());
        let (mut x, mut values, mut push) = (self.start.to_vec(), Vec::new(), run % adversary.pushes.nrows());
        loop {
            monitor.check()?;
            let u = strategy.control(&mut memory, world.measure(&x, &mut random).as_deref().unwrap_or(&x));
            see(&x, &u, memory.place);
            truth.iter_mut().for_each(|truth| strategy.task.watch(truth, &x, 0));
            let (time, standing) = (memory.time - 1, truth.as_ref().unwrap_or(&memory));
            if standing.is_decided() || time >= self.steps {
                return Ok(Outcome { status: standing.status, transitions: time });
            }
            push = adversary.choose((world, strategy, &memory), (&x, &u), push, &mut spite);
            world.advance(time, &mut x, (&u, row(&adversary.pushes, push)), &mut random, &mut values);
            strategy.task.wrap(&mut x);
        }
    }

    pub fn outcomes(&self, runs: usize, monitor: &Monitor) -> Result<Vec<Outcome>> {
        monitor.reserve(50.0 * runs as f64, "the runs")?;
        let outcome = |run| self.play(run, monitor, |_, _, _| ()).inspect(|_| monitor.tick());
        (0..runs).into_par_iter().map(outcome).collect()
    }

    /// Records `self.steps + 1` times of each of the first `runs` runs.
    pub fn paths(&self, runs: usize, monitor: &Monitor) -> Result<Paths> {
        let (times, width) = (self.steps + 1, self.start.len() + self.strategy.inputs.lower.len() + 1);
        monitor.reserve(8.0 * runs as f64 * times as f64 * width as f64, "the trajectories of all runs")?;
        let mut paths = Paths::default();
        for run in 0..runs {
            let outcome = self.play(run, monitor, |x, u, place| {
                paths.states.extend(x);
                paths.inputs.extend(u);
                paths.places.push(place as u64);
            })?;
            for _ in outcome.transitions + 1..times {
                paths.states.extend_from_within(paths.states.len() - self.start.len()..);
                paths.inputs.extend_from_within(paths.inputs.len() - self.strategy.inputs.lower.len()..);
                paths.places.extend_from_within(paths.places.len() - 1..);
            }
        }
        Ok(paths)
    }
}
