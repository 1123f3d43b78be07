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
mod plan;
mod predict;
pub(crate) mod solver;
mod summary;
mod weights;
mod working;

#[doc(hidden)]
pub use crate::released::hazards::*;
pub use checks::residuals::Residual;
pub use checks::score_tests::{ProportionalityTests, Trend};
pub use hazard::Hazard;
pub(crate) use hazard::varying_of;
pub use layout::{Layout, Reading};
pub use model::HazardModel;
pub use models::competing::{CompetingCox, FineGray};
pub use models::cox::Cox;
pub use models::joint::JointCox;
pub use models::pairwise::{Kind, PairwiseCox, PairwiseFit};
pub use options::{Options, Ties, Varying};
pub use plan::{Member, Plan, PlannedPart, joint_parts};
pub use predict::averaged::Averaged;
#[doc(hidden)]
pub use predict::curves::CurveOptions;
pub(crate) use predict::nodes::over_risks;
pub use predict::profile::{Exposure, Piece, Profile};
pub use predict::standardized::Standardization;
pub use predict::surfaces::Surfaces;
pub use predict::table::{ExposureColumns, ProfileTable};
pub use solver::PartSummary;
pub(crate) use weights::Stay;
