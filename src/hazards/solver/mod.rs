//! The partial likelihood of one part, its maximum, and its scores.

mod bands;
mod disturbance;
mod expansion;
pub(crate) mod fitted;
mod indicators;
mod influence;
mod kernel;
mod layers;
mod levels;
mod likelihood;
pub(crate) mod part;
mod scores;
mod wide;

pub(super) use disturbance::{Estimated, TrackedLayer};
pub use fitted::PartSummary;
pub(super) use fitted::{Estimate, Fitted, Working};
pub(super) use influence::Influence;
pub(super) use layers::Interval;
pub(super) use likelihood::Likelihood;
pub(super) use part::{Part, Terms, relative_risk};
pub(super) use scores::Scores;
pub(super) use wide::Solved;
