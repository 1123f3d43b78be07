//! Curves and surfaces, the quantities that are read from them, and their errors.
//!
//! An estimator is a [`Source`]. Give it and a [`Request`] to [`Analytic`] for errors and bands from
//! each cluster's influence, or to [`Evaluation`] for the estimates alone or a bootstrap.

mod accrual;
mod analytic;
mod bands;
mod empirical;
mod evaluation;
mod grid;
mod heaps;
mod holes;
mod leeway;
mod order;
mod paired;
mod quadrature;
mod quantity;
mod region;
mod request;
mod shape;
mod source;
mod support;
#[cfg(test)]
pub(crate) mod tests;
mod transitions;
mod volterra;

pub(crate) use accrual::Accrual;
pub use analytic::{Analysis, Analytic, SupremumTest, Variance};
pub use bands::BandShape;
pub use empirical::{
    GroupSurfaces, JointSurvival, Method, PathSurfaces, PathSurvival, SurvivalOptions,
    pseudo_observations,
};
pub(crate) use empirical::{check_outcomes, jackknife};
pub use evaluation::Evaluation;
pub(crate) use holes::{Followed, Line};
pub(crate) use leeway::Leeway;
pub(crate) use order::Order;
pub(crate) use paired::Paired;
pub use quantity::Quantity;
pub use region::Resolution;
pub use request::Request;
pub use shape::{Shape, check_shape};
pub use source::Source;
pub(crate) use source::{Absent, Family, Scope, Surface};
pub(crate) use support::Unseen;
pub use support::{Gap, Support};
pub(crate) use transitions::Transitions;
pub(crate) use volterra::{Jumps, Volterra};
