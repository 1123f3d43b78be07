//! The numbers and the notices of a fitted regression.

use std::fmt;

use crate::common::*;
use crate::data::Aliases;
use crate::inference::Coefficients;
use crate::notices::Notice;

/// A covariance of the coefficients.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Errors {
    /// The sandwich over clusters, or a bootstrap that has taken its place.
    #[default]
    Robust,
    /// The inverse information, which is right only if the model is.
    Naive,
    /// The sandwich corrected for each cluster's leverage, with t and F tests. It suits few
    /// clusters and rare levels.
    Corrected,
}

/// What one hazard of a model rests on.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PartCounts {
    /// The part's name.
    pub name: String,
    /// The number of its outcomes.
    pub axes: usize,
    /// The failures on all of those. A pair that enters in both orders counts once.
    pub failures: usize,
}

/// The result of [`Regression::summary`](super::Regression::summary). Positions are those of
/// `coefficients`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The terms that were estimated, with the covariance that serves by default.
    pub coefficients: Coefficients,
    /// Which covariance that is.
    pub errors: Errors,
    /// The other of the robust and the naive covariance, if the model has it.
    pub other_covariance: Option<Array2<f64>>,
    /// Its hazards, or the parts that count failures as hazards do.
    pub parts: Vec<PartCounts>,
    /// For each part that had to leave out some terms, how those follow from the rest.
    pub aliases: Vec<Aliases>,
    /// The coefficients that are no slopes.
    pub intercepts: Vec<usize>,
    /// Those that did not converge.
    pub unsettled: Vec<usize>,
    /// Those at the edge of their range, which are results but have no errors.
    pub boundary: Vec<usize>,
    /// The number of clusters that take part.
    pub clusters: usize,
    /// The iterations of the slowest part.
    pub iterations: usize,
    /// Further numbers, such as the log likelihood.
    pub details: Vec<(String, f64)>,
    /// What is doubtful about the fit, and how it was made.
    pub notices: Vec<Notice>,
}

impl Summary {
    /// Robust errors, and nothing else to report.
    pub(crate) fn new(coefficients: Coefficients, clusters: usize) -> Self {
        Self { coefficients, clusters, ..Self::default() }
    }

    pub(crate) fn add_detail(&mut self, name: &str, value: f64) {
        self.details.push((name.to_owned(), value));
    }

    pub(super) fn covariance(&self, errors: Errors) -> Result<&Array2<f64>> {
        let default = (errors == self.errors).then_some(&self.coefficients.covariance);
        let lacking = || Error::Invalid(format!("this model has no {errors:?} errors"));
        default.or(self.other_covariance.as_ref()).ok_or_else(lacking)
    }

    pub(super) fn without_errors(&self) -> Vec<usize> {
        [&self.unsettled[..], &self.boundary].concat()
    }

    pub(super) fn with_errors(&self) -> Vec<usize> {
        let lacking = self.without_errors();
        (0..self.coefficients.terms.len()).filter(|k| !lacking.contains(k)).collect()
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.coefficients)?;
        self.notices.iter().try_for_each(|notice| write!(out, "\n{notice}"))
    }
}
