//! Ways through the output space that satisfy the task. They know nothing of the dynamics.

pub mod geometry;
pub mod itinerary;
pub mod landmarks;
pub mod roadmap;
