//! Tables of actions, in the narrowest type that holds them, and the tags by which an action travels in
//! the lowest bits of a score.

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
