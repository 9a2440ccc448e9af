//! The system that a simulation runs on, and who chooses its disturbances.

use rand::{Rng, RngExt};

use super::{Law, Memory, Strategy};
use crate::dynamics::{Dynamics, at_time};
use crate::noise::Noise;
use crate::support::matrix::{Matrix, row, rows, times};

/// A hard disturbance is judged by this many draws of the noise, each made this much larger.
const TRIALS: usize = 8;
const ENLARGED: f64 = 2.0;

/// `mean` plus the noise, plus one of the `rows` if there are any.
#[derive(Debug)]
pub struct Draw {
    pub mean: Vec<f64>,
    pub noise: Noise,
    pub rows: Matrix,
}

impl Draw {
    fn add(&self, x: &mut [f64], random: &mut impl Rng) {
        x.iter_mut().zip(&self.mean).for_each(|(x, mean)| *x += mean);
        self.noise.disturb(x, random);
        if self.rows.nrows() > 0 {
            let drawn = row(&self.rows, random.random_range(0..self.rows.nrows()));
            x.iter_mut().zip(drawn).for_each(|(x, entry)| *x += entry);
        }
    }
}

#[derive(Debug)]
pub struct World {
    /// For each time, or for all. Its variables are the states, the inputs, the disturbances and `draws` of noise.
    pub dynamics: Vec<Dynamics>,
    /// If 0, the noise is added.
    pub draws: usize,
    pub noise: Draw,
    /// The controller gets this matrix times the state, plus a draw.
    pub sensor: Option<(Matrix, Draw)>,
}

#[derive(Debug)]
pub struct Adversary {
    /// If `is_given`, the disturbance of each time, the last for ever. If not, those to choose from.
    pub pushes: Matrix,
    pub is_given: bool,
    /// A table's chances over `(rows, cells)`, and a typical step of each state, by which it chooses.
    pub values: Vec<f64>,
    pub scales: Vec<f64>,
}

impl World {
    /// Replaces `x` by the next state, before any wrapping. `values` is working space.
    pub fn advance(
        &self,
        time: usize,
        x: &mut [f64],
        (u, d): (&[f64], &[f64]),
        random: &mut impl Rng,
        values: &mut Vec<f64>,
    ) {
        let dynamics = at_time(&self.dynamics, time);
        if self.draws > 0 {
            let mut all = [u, d, &vec![0.0; self.draws]].concat();
            self.noise.add(&mut all[u.len() + d.len()..], random);
            return dynamics.advance(x, &all, values);
        }
        if d.is_empty() {
            dynamics.advance(x, u, values)
        } else {
            dynamics.advance(x, &[u, d].concat(), values)
        }
        self.noise.add(x, random);
    }

    pub fn measure(&self, x: &[f64], random: &mut impl Rng) -> Option<Vec<f64>> {
        let (matrix, noise) = self.sensor.as_ref()?;
        let mut y = times(matrix, x);
        noise.add(&mut y, random);
        Some(y)
    }
}

impl Adversary {
    /// How well a next state suits the controller: its chance in a table, or its nearness to a tube's path.
    fn comfort(&self, strategy: &Strategy, memory: &Memory, mut x: Vec<f64>) -> f64 {
        strategy.task.wrap(&mut x);
        match (&strategy.law, strategy.task.read(memory.location, &x)) {
            (Law::Tube(tracker, _), _) => {
                let time = (memory.place + 1).min(tracker.steps());
                tracker.align(time, &strategy.task, &mut x);
                let errors = x.iter().zip(row(&tracker.path, time)).zip(&self.scales);
                -errors
                    .filter(|(_, scale)| **scale > 0.0)
                    .map(|((x, path), scale)| ((x - path) / scale).powi(2))
                    .sum::<f64>()
            }
            (_, None) => 0.0,
            (_, location) if location == strategy.task.automaton.accepting => 1.0,
            (_, location) if location == strategy.task.automaton.rejecting => 0.0,
            (Law::Table(table), Some(location)) => {
                table.locations.binary_search(&location).map_or(0.0, |row| {
                    self.values.get(row * table.grid.cells() + table.nearest_cell(&x)).copied().unwrap_or(0.0)
                })
            }
            (Law::Parts(_), _) => 0.5,
        }
    }

    /// The row of the push that follows `last`. A hard one stays as it is unless another seems worse.
    pub fn choose<R: Rng + Clone>(
        &self,
        (world, strategy, memory): (&World, &Strategy, &Memory),
        (x, u): (&[f64], &[f64]),
        last: usize,
        random: &mut R,
    ) -> usize {
        let (time, mut values) = (memory.time - 1, Vec::new());
        if self.is_given || self.pushes.nrows() == 1 {
            return time.min(self.pushes.nrows() - 1);
        }
        let start = random.clone();
        let comforts = Vec::from_iter(rows(&self.pushes).map(|push| {
            *random = start.clone();
            let mut trial = |_| {
                let mut next = x.to_vec();
                world.advance(time, &mut next, (u, push), random, &mut values);
                next
            };
            let nexts = Vec::from_iter((0..TRIALS).map(&mut trial));
            let mean = Vec::from_iter(
                (0..x.len()).map(|axis| nexts.iter().map(|next| next[axis]).sum::<f64>() / TRIALS as f64),
            );
            let enlarged = |next: &Vec<f64>, by: f64| {
                next.iter().zip(&mean).map(|(x, mean)| mean + by * (x - mean)).collect()
            };
            let both = nexts.iter().flat_map(|next| [ENLARGED, -ENLARGED].map(|by| enlarged(next, by)));
            both.map(|next| self.comfort(strategy, memory, next)).sum::<f64>()
        }));
        (0..comforts.len())
            .fold(last, |worst, at| if comforts[at] < comforts[worst] - 1e-9 { at } else { worst })
    }
}
