//! Tables of actions, in the narrowest type that holds them.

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
