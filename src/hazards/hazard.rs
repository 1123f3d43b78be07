//! The specification of one part of a model.

use super::{Options, Varying};
use crate::common::*;
use crate::data::{Covariates, Outcome};

/// One part of a [`HazardModel`](super::HazardModel): the hazard that a row fails on all of the given
/// outcomes.
#[derive(Clone)]
pub struct Hazard<'a> {
    pub(crate) name: String,
    pub(crate) outcomes: Vec<&'a Outcome>,
    pub(crate) covariates: Covariates<'a>,
    pub(crate) options: Options<'a>,
}

impl<'a> Hazard<'a> {
    /// A single, double or triple failure hazard, for one, two or three outcomes.
    pub fn new(
        name: &str,
        outcomes: &[&'a Outcome],
        covariates: Covariates<'a>,
        options: Options<'a>,
    ) -> Self {
        Self { name: name.to_owned(), outcomes: outcomes.to_vec(), covariates, options }
    }

    /// The same part without some of its covariates.
    pub(crate) fn without(&self, dropped: &[String]) -> Hazard<'_> {
        let covariates = self.covariates.without(dropped);
        Hazard::new(&self.name, &self.outcomes, covariates, self.options.clone())
    }

    /// With each level of a factor as a plain column.
    pub(crate) fn dense(self) -> Result<Self> {
        Ok(Self { covariates: self.covariates.dense()?, ..self })
    }

    /// The number of terms that are kept as columns.
    pub(crate) fn terms(&self) -> usize {
        self.covariates.names.len() + self.options.varying.len()
    }

    pub(crate) fn rows(&self) -> usize {
        self.outcomes.first().map_or(0, |outcome| outcome.rows())
    }

    /// About the most memory that the part's own arrays take while they are built.
    pub(crate) fn bytes(&self) -> f64 {
        let late = self.outcomes.iter().filter(|outcome| outcome.entry.is_some()).count();
        let sweeps = 60 * self.outcomes.len() * self.outcomes.len().max(2) / 2 + 50 * late;
        (self.rows() * (8 * (self.terms() + 4) + 50 + sweeps)) as f64
    }
}

/// The terms that go into each of some parts, which are given by name and number of axes. A term that
/// goes into none is refused.
pub(crate) fn varying_of<'a, 'p>(
    terms: &[Varying<'a>],
    parts: impl Iterator<Item = (&'p str, usize)> + Clone,
) -> Result<Vec<Vec<Varying<'a>>>> {
    for term in terms {
        let used = parts.clone().any(|(name, axes)| term.applies_to(name, axes));
        require(used, &format!("term '{}' suits no part of the model", term.name))?;
    }
    let suited = |(name, axes)| terms.iter().filter(move |term| term.applies_to(name, axes));
    Ok(parts.map(|part| suited(part).cloned().collect()).collect())
}
