//! Weights that are estimated from the data and change with time.
//!
//! A model knows only that it has a [`Weighting`], which gives the weights under any weighting of
//! the clusters. That serves the bootstrap and the analytic errors alike.

pub(super) mod censoring;
pub(super) mod retained;
mod uncensored;

use serde::{Deserialize, Serialize};

use super::solver::disturbance::Estimated;
use super::solver::part::Part;
use crate::Result;
use crate::influence::Mode;
use censoring::Censoring;
use retained::Retention;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Weighting {
    Censoring(Box<Censoring>),
    Retention(Box<Retention>),
}

impl Weighting {
    /// The weights of the rows of `events`.
    pub(crate) fn estimate(&self, mode: Mode, events: &Part) -> Result<Estimated<'_>> {
        match self {
            Self::Censoring(own) => Ok(own.estimate(mode, events)?.0),
            Self::Retention(own) => own.estimate(mode, events),
        }
    }

    /// Whether residuals and their tests may take the weights as known. Weights with no regression
    /// behind them have little effect on a variance.
    pub(crate) fn is_slight(&self) -> bool {
        matches!(self, Self::Retention(_))
    }

    /// The least and the greatest weight, where that tells a user something.
    pub(crate) fn range(&self) -> Option<(f64, f64)> {
        match self {
            Self::Censoring(own) => Some(own.range),
            Self::Retention(_) => None,
        }
    }
}
