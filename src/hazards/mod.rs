//! Proportional hazards models for single, double and triple failures.
//!
//! Every model is a [`HazardModel`]: a list of parts that share one solver and one sandwich
//! covariance, and differ only in their risk sets.

mod cox;
mod joint;
mod kernel;
mod likelihood;
mod model;
mod options;
mod part;
mod profile;
mod scores;
mod surfaces;

pub use cox::cox;
pub use joint::{JointCox, joint_parts};
pub use model::{HazardModel, PartSummary};
pub use options::{Options, Ties, Varying};
pub use part::Hazard;
pub use profile::{Exposure, Piece, Profile};
pub use surfaces::Surfaces;
