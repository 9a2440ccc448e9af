//! Certified temporal-logic control of stochastic systems.
pub mod automaton;
pub mod error;
pub mod formula;
pub mod monitor;
pub mod side;
