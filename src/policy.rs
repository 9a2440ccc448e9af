//! Tables of actions, in the narrowest type that holds them, and the tags by which an action travels in
//! the lowest bits of a score.

use crate::side::larger;

const MAX_ACTIONS: usize = 1 << 16;

#[derive(Debug, Clone)]
pub enum Policy {
    Narrow(Vec<u8>),
    Wide(Vec<u16>),
}

impl Policy {
    pub fn get(&self, at: usize) -> usize {
        match self {
            Policy::Narrow(actions) => actions[at].into(),
            Policy::Wide(actions) => actions[at].into(),
        }
    }

    pub fn set(&mut self, at: usize, action: usize) {
        match self {
            Policy::Narrow(actions) => actions[at] = action as u8,
            Policy::Wide(actions) => actions[at] = action as u16,
        }
    }

    /// Sets the entries from `start` on. The largest number stays the largest.
    pub fn write(&mut self, start: usize, new: &[u16]) {
        match self {
            Policy::Narrow(actions) => {
                actions[start..].iter_mut().zip(new).for_each(|(old, &new)| *old = new as u8)
            }
            Policy::Wide(actions) => actions[start..][..new.len()].copy_from_slice(new),
        }
    }

    /// Puts the first action wherever there is none of these many.
    pub fn fill_blanks(&mut self, actions: usize) {
        for at in 0..self.entries() {
            if self.get(at) >= actions {
                self.set(at, 0);
            }
        }
    }

    pub fn entries(&self) -> usize {
        match self {
            Policy::Narrow(actions) => actions.len(),
            Policy::Wide(actions) => actions.len(),
        }
    }

    pub fn largest(&self) -> usize {
        match self {
            Policy::Narrow(actions) => actions.iter().max().map_or(0, |&action| action.into()),
            Policy::Wide(actions) => actions.iter().max().map_or(0, |&action| action.into()),
        }
    }
}

/// How a lower bound comes by its actions.
#[derive(Debug, Default)]
pub enum Steering {
    /// Those that do best.
    #[default]
    Free,
    /// Those that do best after a price for each step. It is the sum of an entry for the cell, one for the action,
    /// and one for both if there are such, and none is negative. If there are `caps`, arriving in a cell scores no more than
    /// its own. Flat scores remain bounds, but planes do not.
    Priced { cells: Vec<f64>, actions: Vec<f64>, both: Vec<f32>, caps: Vec<f64> },
    /// Those of a policy over `(times, rows, cells)`, with a row for each of these sorted locations.
    Given { policy: Policy, locations: Vec<usize>, cells: usize },
}

impl Steering {
    #[inline(always)]
    pub fn price(&self, cell: usize, action: usize) -> f64 {
        let Steering::Priced { cells, actions, both, .. } = self else { return 0.0 };
        let mixed = both.get(cell * actions.len() + action).map_or(0.0, |&price| price.into());
        cells[cell] + actions[action] + mixed
    }

    /// Takes the prices of an action off the scores of the cells from `first` on.
    #[inline(always)]
    pub fn charge(&self, first: usize, action: usize, scores: &mut [f64]) {
        match self {
            Steering::Priced { cells, actions, both, .. } if both.is_empty() => {
                let each = scores.iter_mut().zip(&cells[first..]);
                each.for_each(|(score, price)| *score = larger(*score - price - actions[action], 0.0));
            }
            Steering::Priced { .. } => {
                let each = scores.iter_mut().zip(first..);
                each.for_each(|(score, cell)| *score = larger(*score - self.price(cell, action), 0.0));
            }
            _ => {}
        }
    }

    pub fn caps(&self) -> &[f64] {
        if let Steering::Priced { caps, .. } = self { caps } else { &[] }
    }

    /// Whether a given policy changes with the time.
    pub fn varies(&self) -> bool {
        matches!(self, Steering::Given { policy, locations, cells } if policy.entries() > locations.len() * cells)
    }

    /// If a policy is given, its entry. That may be no action.
    pub fn given(&self, (time, location): (usize, usize), cell: usize) -> Option<usize> {
        let Steering::Given { policy, locations, cells } = self else { return None };
        let layer = if self.varies() { time * locations.len() } else { 0 };
        Some(
            locations
                .binary_search(&location)
                .map_or(usize::MAX, |row| policy.get((layer + row) * cells + cell)),
        )
    }
}

/// A tagged score less a price, with the same tag.
#[inline(always)]
pub fn charged(score: f64, mask: u64, price: f64) -> f64 {
    f64::from_bits(larger(score - price, 0.0).to_bits() & !mask | score.to_bits() & mask)
}

/// An entry of a [`Policy`].
pub trait Action: Copy + Default + Send + Sync + Into<usize> {
    fn from_bits(bits: u64) -> Self;

    fn table(actions: Vec<Self>) -> Policy;
}

impl Action for u8 {
    #[inline(always)]
    fn from_bits(bits: u64) -> Self {
        bits as u8
    }

    fn table(actions: Vec<Self>) -> Policy {
        Policy::Narrow(actions)
    }
}

impl Action for u16 {
    #[inline(always)]
    fn from_bits(bits: u64) -> Self {
        bits as u16
    }

    fn table(actions: Vec<Self>) -> Policy {
        Policy::Wide(actions)
    }
}

/// The bits that hold one of `tags` tags.
pub fn tag_mask(tags: usize) -> u64 {
    tags.next_power_of_two() as u64 - 1
}

/// A score that may be mixed with tagged ones: it has the tag 0, whatever the number of actions.
pub fn untagged(score: f64) -> f64 {
    tagged(score, tag_mask(MAX_ACTIONS), 0)
}

#[inline(always)]
pub fn tagged(score: f64, mask: u64, tag: usize) -> f64 {
    f64::from_bits(score.to_bits() & !mask | tag as u64)
}
