//! Survival surfaces and the dependence measures read from them.

mod empirical;
mod evaluation;
mod quantity;
mod region;
mod shape;
mod stream;
mod volterra;

pub use empirical::{GroupSurfaces, JointSurvival, Method, SurvivalOptions, pseudo_observations};
pub(crate) use empirical::{check_outcomes, jackknife};
pub use evaluation::{Evaluation, Request, Source};
pub use quantity::Quantity;
pub(crate) use quantity::Surface;
pub use region::Resolution;
pub use shape::{Shape, check_shape};
pub(crate) use volterra::{Jumps, Volterra};
