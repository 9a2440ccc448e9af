//! A finite model with sparse rows. No row sums to more than 1, and an empty row is unavailable.

use crate::kernel::Expectation;

/// Row `action * states + state` is `starts[row]..starts[row + 1]` of `targets` and `masses`.
#[derive(Debug, Clone)]
pub struct Finite {
    pub states: usize,
    pub starts: Vec<usize>,
    pub targets: Vec<usize>,
    pub masses: Vec<f64>,
}

impl Finite {
    pub fn row(&self, state: usize, action: usize) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let row = action * self.states + state;
        let entries = self.starts[row]..self.starts[row + 1];
        self.targets[entries.clone()].iter().copied().zip(self.masses[entries].iter().copied())
    }
}

impl Expectation for Finite {
    type Scratch = ();

    fn states(&self) -> usize {
        self.states
    }

    fn actions(&self) -> usize {
        (self.starts.len() - 1) / self.states
    }

    fn work(&self) -> f64 {
        20.0 + 10.0 * self.masses.len() as f64 / self.starts.len() as f64
    }

    fn of(&self, next: &[f64], state: usize, action: usize, _: &mut ()) -> Option<f64> {
        let row = self.row(state, action);
        (row.len() > 0).then(|| row.map(|(target, mass)| mass * next[target]).sum())
    }
}
