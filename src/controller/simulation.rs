//! Closed-loop runs on the concrete system.
//!
//! Each run has random streams of its own, so the result does not depend on the threads, and any
//! run can be played again to record it.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::controller::{Memory, Status, Strategy};
use crate::noise::Noise;
use crate::support::error::Result;
use crate::support::monitor::Monitor;

#[derive(Debug)]
pub struct Experiment<'a> {
    pub strategy: &'a Strategy,
    pub noise: &'a Noise,
    pub start: &'a [f64],
    /// The controller's first place.
    pub entry: usize,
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
        let [mut random, coupling] = [0, 1].map(|stream| {
            let mut random = ChaCha8Rng::seed_from_u64(self.seed);
            random.set_stream(2 * run as u64 + stream);
            random
        });
        let (mut memory, mut x, mut values) =
            (Memory { place: self.entry, ..Memory::new(coupling) }, self.start.to_vec(), Vec::new());
        loop {
            monitor.check()?;
            let u = self.strategy.control(&mut memory, &x);
            see(&x, &u, memory.place);
            if memory.is_decided() || memory.time > self.steps {
                return Ok(Outcome { status: memory.status, transitions: memory.time - 1 });
            }
            self.strategy.dynamics.advance(&mut x, &u, &mut values);
            self.noise.disturb(&mut x, &mut random);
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
