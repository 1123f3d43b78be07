use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::data::{Column, Groups};

/// How failures at the same time enter the partial likelihood.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ties {
    /// Each of them sees the whole risk set, as in the papers.
    #[default]
    Breslow,
    /// They leave the risk set in equal shares.
    Efron,
}

type TimeFunction<'a> = Arc<dyn Fn(&[Vec<f64>]) -> Result<Vec<f64>> + Send + Sync + 'a>;

/// The term `column × function(t)`, or `column × function(t1, t2)` in a double-failure part.
///
/// The function is called during the fit only, at the failure times.
#[derive(Clone)]
pub struct Varying<'a> {
    pub(crate) name: String,
    pub(crate) column: Column<'a>,
    pub(crate) axes: usize,
    pub(crate) function: TimeFunction<'a>,
    pub(crate) part: Option<String>,
}

impl<'a> Varying<'a> {
    /// A term for the parts with `N` time axes, such as `|[t]| t.ln()` or `|[t1, t2]| t2 - t1`.
    pub fn new<const N: usize>(
        name: &str,
        column: impl Into<Column<'a>>,
        function: impl Fn([f64; N]) -> f64 + Send + Sync + 'a,
    ) -> Self {
        Self::vectorised(name, column, N, move |times| {
            let at = |point| function(std::array::from_fn(|axis| times[axis][point]));
            Ok((0..times[0].len()).map(at).collect())
        })
    }

    /// A term whose function takes all failure times at once, as one vector for each axis.
    pub fn vectorised(
        name: &str,
        column: impl Into<Column<'a>>,
        axes: usize,
        function: impl Fn(&[Vec<f64>]) -> Result<Vec<f64>> + Send + Sync + 'a,
    ) -> Self {
        let (name, column) = (name.to_owned(), column.into());
        Self { name, column, axes, function: Arc::new(function), part: None }
    }

    /// Confines the term to one part, in place of all the parts with its number of axes.
    #[must_use]
    pub fn in_part(mut self, part: &str) -> Self {
        self.part = Some(part.to_owned());
        self
    }

    pub(crate) fn applies_to(&self, part: &str, axes: usize) -> bool {
        self.axes == axes && self.part.as_ref().is_none_or(|wanted| wanted == part)
    }
}

/// What a proportional hazards model takes beyond its outcomes and covariates.
#[derive(Clone, Default)]
pub struct Options<'a> {
    pub(crate) strata: Option<Groups>,
    pub(crate) cluster: Option<Groups>,
    pub(crate) subject: Option<Groups>,
    pub(crate) weights: Option<Column<'a>>,
    pub(crate) offset: Option<Column<'a>>,
    pub(crate) varying: Vec<Varying<'a>>,
    pub(crate) ties: Ties,
    /// Whether a history has vouched for any rows that repeat an event.
    pub(crate) repeats: bool,
    pub(crate) may_be_empty: bool,
}

impl<'a> Options<'a> {
    /// One stratum, independent rows, equal weights and Breslow ties.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives each stratum its own baseline hazard.
    #[must_use]
    pub fn strata(self, strata: Groups) -> Self {
        Self { strata: Some(strata), ..self }
    }

    /// Names the start-stop rows of one subject, which must not overlap.
    #[must_use]
    pub fn subject(self, subject: Groups) -> Self {
        Self { subject: Some(subject), ..self }
    }

    /// Lets the rows of one cluster depend on each other in any way. By default each subject is a
    /// cluster, or each stratum if those are [matched sets](crate::data::matched_sets).
    #[must_use]
    pub fn cluster(self, cluster: Groups) -> Self {
        Self { cluster: Some(cluster), ..self }
    }

    /// Sampling weights. A row of weight zero takes no part.
    #[must_use]
    pub fn weights(self, weights: impl Into<Column<'a>>) -> Self {
        Self { weights: Some(weights.into()), ..self }
    }

    /// A term of the linear predictor whose coefficient is one.
    #[must_use]
    pub fn offset(self, offset: impl Into<Column<'a>>) -> Self {
        Self { offset: Some(offset.into()), ..self }
    }

    /// Adds a term that changes with time.
    #[must_use]
    pub fn varying(mut self, term: Varying<'a>) -> Self {
        self.varying.push(term);
        self
    }

    /// Lets a part with no terms have no failures. Its hazard is then zero.
    #[must_use]
    pub fn may_be_empty(self) -> Self {
        Self { may_be_empty: true, ..self }
    }

    /// The treatment of tied failures.
    #[must_use]
    pub fn ties(self, ties: Ties) -> Self {
        Self { ties, ..self }
    }
}
