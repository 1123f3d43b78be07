//! Proportional hazards models for single, double and triple failures.
//!
//! Every model is a [`HazardModel`]: a list of parts that share one solver and one sandwich
//! covariance, and differ only in their risk sets.

mod checks;
mod hazard;
mod layout;
pub(crate) mod margins;
mod model;
mod models;
mod options;
mod predict;
pub(crate) mod solver;
mod weights;
pub(crate) mod working;

#[doc(hidden)]
pub use crate::released::hazards::*;
pub use checks::residuals::Residual;
pub use checks::score_tests::{ProportionalityTests, Trend};
pub use hazard::Hazard;
pub use layout::{Layout, Reading};
pub use model::HazardModel;
pub use models::competing::{competing_cox, fine_gray, fine_gray_until, joint_competing_cox};
pub use models::cox::cox;
pub use models::joint::{JointCox, joint_parts};
pub use models::pairwise::{Kind, PairwiseCox, PairwiseFit};
pub use options::{Options, Ties, Varying};
pub use predict::curves::CurveOptions;
pub use predict::profile::{Exposure, Piece, Profile};
pub use predict::standardized::Standardization;
pub use predict::surfaces::Surfaces;
pub use predict::table::{ExposureColumns, ProfileTable};
pub use solver::fitted::PartSummary;
pub(crate) use weights::Stay;
pub use working::cox_exchangeable;
