//! Weights that are estimated from the data and change with time.
//!
//! A model knows only that it has a [`Weighting`], which gives the weights under any weighting of
//! the clusters. That serves the bootstrap and the analytic errors alike.

mod censoring;
mod known;
mod retained;
mod uncensored;

use super::solver::{Estimated, Part};
use crate::common::*;
use crate::data::Groups;
use crate::influence::Mode;
pub(super) use censoring::Censoring;
pub(super) use known::Known;
pub(super) use retained::Retention;

/// How long a row stays at risk after another event has ended its follow-up. All is by input row.
pub(crate) enum Stay<'a> {
    /// For good, weighted by its estimated chance of being under observation. `ends` marks the
    /// events that end follow-up, and `groups` have their own chances.
    Weighted { ends: &'a [bool], groups: Option<Groups> },
    /// Until the time at which its follow-up would have ended.
    Until(ArrayView1<'a, f64>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Weighting {
    Censoring(Box<Censoring>),
    Retention(Box<Retention>),
    Known(Known),
}

impl Weighting {
    /// The weights of the rows of `events`.
    pub(crate) fn estimate(&self, mode: Mode, events: &Part) -> Result<Estimated<'_>> {
        match self {
            Self::Censoring(weights) => Ok(weights.estimate(mode, events)?.0),
            Self::Retention(weights) => weights.estimate(mode, events),
            Self::Known(weights) => Ok(weights.weights(events)),
        }
    }

    /// Whether residuals and their tests may take the weights as known. Weights with no regression
    /// behind them have little effect on a variance.
    pub(crate) fn is_slight(&self) -> bool {
        !matches!(self, Self::Censoring(_))
    }
}
