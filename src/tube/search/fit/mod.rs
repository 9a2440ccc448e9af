//! Fits a path, gains and the proof's knobs to the dynamics.

pub mod easing;
pub mod gains;
pub mod knobs;
pub mod path;
mod riccati;
pub mod trial;
pub mod walls;
