//! What is read from a curve or a surface, and its errors.
//!
//! [`Curves`] has the common reads, such as `fit.survival(&[5.0, 10.0])`.
//!
//! For the rest, an estimator is a [`Source`]. Give it and a [`Request`] to [`Analytic`] for errors
//! and bands from each cluster's influence, or to [`Evaluation`] for the estimates alone or a
//! bootstrap.

mod analytic;
pub(crate) mod approximation;
mod areas;
mod bands;
mod evaluation;
mod heaps;
mod holes;
mod liability;
mod quantity;
mod reads;
pub(crate) mod region;
mod request;
mod review;
mod shape;
mod source;
mod support;

pub use analytic::{Analysis, Analytic, SupremumTest, Variance};
pub(crate) use approximation::Approximation;
pub use bands::BandShape;
pub use evaluation::Evaluation;
pub(crate) use holes::{Followed, Line};
pub use quantity::Quantity;
pub use reads::{Curves, Times};
pub use region::Resolution;
pub use request::Request;
pub(crate) use review::FEW_IN_STRATUM;
pub use review::{Readout, empty_notices, stretch_notice};
pub use shape::{Shape, check_shape};
pub use source::Source;
pub(crate) use source::{Absent, Behind, Family, Nature, Scope, Surface, forward};
pub(crate) use support::{FEW_PAIRS, Unseen};
pub use support::{Gap, Support};
