//! The partial likelihood of one part, its maximum, and its scores.

pub(super) mod bands;
pub(super) mod disturbance;
mod expansion;
pub(crate) mod fitted;
pub(super) mod indicators;
pub(super) mod influence;
pub(super) mod kernel;
pub(super) mod layers;
mod levels;
pub(super) mod likelihood;
pub(crate) mod part;
pub(super) mod scores;
pub(super) mod wide;
