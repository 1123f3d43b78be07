//! Proportional hazards models for single, double and triple failures.
//!
//! Every model is a [`HazardModel`]: a list of parts that share one solver and one sandwich
//! covariance, and differ only in their risk sets.

mod bands;
mod censoring;
mod cox;
mod curves;
mod joint;
mod kernel;
mod layers;
mod likelihood;
mod model;
mod options;
mod pairwise;
mod part;
mod profile;
mod residuals;
mod score_tests;
mod scores;
mod surfaces;
mod uncensored;

pub use cox::cox;
pub use curves::{BandShape, CurveOptions, Draws, SupremumTest, Variance};
pub use joint::{JointCox, joint_parts};
pub use model::{HazardModel, PartSummary};
pub use options::{Options, Ties, Varying};
pub use pairwise::{Kind, PairwiseCox, PairwiseFit};
pub use part::Hazard;
pub use profile::{Exposure, Piece, Profile};
pub use residuals::Residual;
pub(crate) use score_tests::score_test_at_zero;
pub use score_tests::{ProportionalityTests, Trend};
pub use surfaces::Surfaces;
