//! Bounds on the probability that a stochastic system `x+ = f(x, u) + w` satisfies a co-safe LTL
//! formula, and controllers that attain the lower one.
//!
//! ```text
//! formula -> automaton ------------+
//! region + grid -> labels ---------+-> product -> iteration -> policy -> controller -> simulation
//! dynamics + noise -> kernel -> backup ------------^
//! ```
//!
//! [`solver`] runs that chain up to the policy, and [`tube`] is a route that needs no grid. Every
//! approximation errs in the direction that keeps a bound true: see [`side`].

pub mod abstraction;
pub mod automaton;
pub mod backup;
pub mod controller;
pub mod dynamics;
pub mod formula;
pub mod grid;
pub mod iteration;
pub mod kernel;
pub mod labels;
pub mod noise;
pub mod policy;
#[cfg(feature = "python")]
mod python;
pub mod region;
pub mod side;
pub mod slopes;
pub mod solver;
pub mod support;
pub mod tube;
