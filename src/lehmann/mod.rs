//! The simple and the generalized Lehmann models of Travis-Lumer et al., fitted by regressing
//! pseudo-observations at a few points of the plane.

mod equations;
mod fit;
mod layout;
mod link;
mod predict;
mod ratios;
mod validity;
mod working;

pub use fit::report::pseudo_notices;
pub use fit::{Lehmann, LehmannFit};
pub use layout::default_points;
pub use link::{DependenceLink, Link};
pub use predict::Prediction;
pub use ratios::{RatioMean, RatioWeight};
pub use validity::Validity;
pub use working::Working;
