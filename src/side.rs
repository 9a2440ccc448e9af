//! Which bound is being computed.
//!
//! Every backup errs downwards. A lower bound iterates on the probability of success `V`, and an
//! upper bound on the probability of failure `1 - V`, so that erring downwards is safe for both.
//! The iterated quantity is called the *score*.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Lower,
    Upper,
}

impl Side {
    /// Turns a probability of success into a score, and a score back.
    #[inline(always)]
    pub fn flip(self, value: f64) -> f64 {
        match self {
            Side::Lower => value,
            Side::Upper => 1.0 - value,
        }
    }

    /// What [`Self::flip`] does to a slope.
    pub fn sign(self) -> f64 {
        self.flip(1.0) - self.flip(0.0)
    }

    /// The one of two scores that the controller prefers.
    #[inline(always)]
    pub fn prefer(self, a: f64, b: f64) -> f64 {
        match self {
            Side::Lower => larger(a, b),
            Side::Upper => smaller(a, b),
        }
    }

    /// A score that every action is at least as good as.
    #[inline(always)]
    pub fn hopeless(self) -> f64 {
        match self {
            Side::Lower => -1.0,
            Side::Upper => 2.0,
        }
    }
}

/// `f64::min` without its care for NaN, which makes it one vector instruction.
#[inline(always)]
pub fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
pub fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}
