//! What the rest of the crate stands on. Nothing here knows of a problem.

pub mod error;
pub(crate) mod graph;
pub mod matrix;
pub(crate) mod memory;
pub mod monitor;
