//! Estimates that know their derivative in each cluster's weight, and the inference that follows.
//!
//! The standard error of an estimate is its infinitesimal jackknife: the root sum of squares of
//! those derivatives. A band or a supremum test multiplies them by normal draws. Nothing is fitted
//! again, and no table of clusters by values is formed.
//!
//! An estimator computes with [`Tracked`] vectors, starting from [`Tracked::cluster_weights`]. Each
//! operation records its own [`Derivative`], so the estimate comes with everything that is needed.
//!
//! ```
//! use cohazard::influence::Tracked;
//!
//! // The mean of one number for each cluster.
//! let (weights, x) = (Tracked::cluster_weights(4), [1.0, 2.0, 3.0, 6.0]);
//! let mean = weights.scaled(x.to_vec()).sum().over(&weights.sum());
//! assert_eq!(mean.values(), [3.0]);
//! assert!((mean.variances()?[0] - 14.0 / 16.0).abs() < 1e-15);
//! # Ok::<(), cohazard::Error>(())
//! ```

mod errors;
mod graph;
mod link;
mod mixtures;
mod operations;
mod recurrences;
pub(crate) mod running;

use crate::data::Groups;
use crate::{Error, Result};
pub use errors::Draws;
pub(crate) use errors::{check_work, widen};
pub(crate) use graph::linear;
pub use graph::{Derivative, Lane, Tracked};
pub(crate) use link::Link;
pub(crate) use operations::NONE;

/// The weighting of the clusters under which an estimate is wanted.
#[derive(Debug, Clone, Copy, PartialEq)]
#[doc(hidden)]
pub enum Mode<'c> {
    /// One each, with no derivative.
    Original,
    /// A bootstrap sample's counts.
    Replicate(&'c [f64]),
    /// One each, with the derivative.
    Tracked,
    /// As if each failure were a cluster, and the model were right.
    Naive,
}

impl Mode<'_> {
    /// The weight of each cluster, for an estimator that has no naive variance.
    pub(crate) fn weights<'a>(self, clusters: usize) -> Result<Tracked<'a>> {
        match self {
            Self::Original => Ok(Tracked::constant(vec![1.0; clusters])),
            Self::Replicate(counts) => Ok(Tracked::constant(counts.to_vec())),
            Self::Tracked => Ok(Tracked::cluster_weights(clusters)),
            Self::Naive => Err(Error::Invalid("this estimate has robust errors only".into())),
        }
    }

    /// The weight of each row: its own, times that of its cluster.
    pub(crate) fn row_weights<'a>(self, given: &[f64], cluster: &Groups) -> Result<Tracked<'a>> {
        if self == Self::Original {
            return Ok(Tracked::constant(given.to_vec()));
        }
        let drawn = self.weights(cluster.count())?.take(cluster.codes.clone());
        Ok(if given.iter().all(|&w| w == 1.0) { drawn } else { drawn.scaled(given.to_vec()) })
    }
}
