//! Choices that make a bound tight, and that no bound rests on.

pub mod lattice;
pub mod survey;
