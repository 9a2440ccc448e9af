//! The range of an entry of `f` that depends on no other state, with no allowance for rounding where there is none.
//!
//! Along an axis without noise, the least excess takes an image into the next cell. So sums and products that
//! are exact stay so, and a cell is taken without the upper face, which it does not own.

use rayon::prelude::*;

use super::enclosure::{Group, Scratch};
use super::{Binary, Dynamics, Interval};
use crate::support::error::Result;
use crate::support::monitor::Monitor;

#[derive(Debug)]
pub struct Lone {
    states: usize,
    whole: Group,
    groups: Vec<Group>,
}

impl Dynamics {
    pub fn lone(&self, axis: usize) -> Option<Lone> {
        let (states, groups) = (self.states(), self.groups(axis));
        let whole = self.whole(axis);
        whole.variables.iter().all(|&variable| variable == axis || variable >= states).then_some(Lone {
            states,
            whole,
            groups,
        })
    }
}

impl Lone {
    /// Whether it depends on no more than the first `inputs`.
    pub fn is_within(&self, inputs: usize) -> bool {
        self.whole.variables.iter().all(|&variable| variable < self.states + inputs)
    }

    pub fn is_moved(&self) -> bool {
        self.whole.variables.last().is_some_and(|&variable| variable >= self.states)
    }

    /// Over `(cells, moves)`: an interval that holds the entry for every state that the cell owns.
    pub fn ranges(&self, edges: &[f64], moves: &[Vec<Interval>], monitor: &Monitor) -> Result<Vec<Interval>> {
        let count = (edges.len() - 1) * moves.len();
        monitor.reserve(64.0 * count as f64, "the images of the cells")?;
        let range = |scratch: &mut Scratch, at: usize| {
            monitor.check().map(|()| self.range(edges, at / moves.len(), &moves[at % moves.len()], scratch))
        };
        (0..count).into_par_iter().with_min_len(64).map_init(Scratch::default, range).collect()
    }

    fn range(&self, edges: &[f64], cell: usize, inputs: &[Interval], scratch: &mut Scratch) -> Interval {
        let (low, high) = (edges[cell], edges[cell + 1]);
        let ranges = |group: &Group, high: f64| {
            let range = |&variable: &usize| {
                variable.checked_sub(self.states).map_or(Interval::new(low, high), |input| inputs[input])
            };
            Vec::from_iter(group.variables.iter().map(range))
        };
        let mut range = self.whole.result(&ranges(&self.whole, high), exactly, scratch);
        if cell + 2 < edges.len() {
            // What only the face attains is left out. Nothing else is, however near to it.
            let owned = self.whole.result(&ranges(&self.whole, high.next_down()), exactly, scratch);
            range = owned.hull(Interval::new(range.low.next_up(), range.high.next_down()));
        }
        let sum = self
            .groups
            .iter()
            .fold(Interval::ZERO, |sum, group| sum + group.enclose(&ranges(group, high), scratch));
        if range.is_bounded() { range.pairwise(sum, f64::max, f64::min) } else { sum }
    }
}

/// Rounds outwards only the ends that were rounded.
fn exactly(function: Binary, a: Interval, b: Interval) -> Interval {
    let rounded = function.over(a, b);
    let sum = |a: f64, b: f64| (a + b - a == b && a + b - b == a).then_some(a + b);
    let product = |a: f64, b: f64| {
        let is_exact = a == 0.0 || b == 0.0 || a.abs() == 1.0 || b.abs() == 1.0;
        (is_exact || ((a * b).abs() > 1e-280 && libm::fma(a, b, -a * b) == 0.0)).then_some(a * b)
    };
    let scaled = |factor: f64, other: Interval| {
        let ends = [product(factor, other.low), product(factor, other.high)];
        if factor < 0.0 { [ends[1], ends[0]] } else { ends }
    };
    let [low, high] = match function {
        _ if !rounded.is_bounded() => return rounded,
        Binary::Add => [sum(a.low, b.low), sum(a.high, b.high)],
        Binary::Subtract => [sum(a.low, -b.high), sum(a.high, -b.low)],
        Binary::Multiply if a.low == a.high => scaled(a.low, b),
        Binary::Multiply if b.low == b.high => scaled(b.low, a),
        _ => return rounded,
    };
    Interval::new(low.unwrap_or(rounded.low), high.unwrap_or(rounded.high))
}
