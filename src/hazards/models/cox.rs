//! The marginal Cox model.

use crate::assumptions::size_notice;
use crate::common::*;
use crate::data::{Covariates, Outcome};
use crate::hazards::{Hazard, HazardModel, Options, working};

const OF_SIZE: &str = "The weighted equations count those less, so they are biased. Add the size to \
    the formula, or use working='independence'.";

/// The marginal Cox model (3) of Spiekerman and Lin.
///
/// Failure types with their own baselines are strata. Coefficients by type are products of a
/// covariate with the type's indicator.
#[derive(Clone)]
pub struct Cox<'a> {
    name: &'a str,
    outcome: &'a Outcome,
    covariates: Covariates<'a>,
    options: Options<'a>,
    exchangeable: bool,
}

impl<'a> Cox<'a> {
    /// One part named `name`.
    pub fn new(name: &'a str, outcome: &'a Outcome, covariates: Covariates<'a>) -> Self {
        Self { name, outcome, covariates, options: Options::new(), exchangeable: false }
    }

    setters!(subject, cluster, strata, weights, offset, varying, ties, options);

    /// Solves Cai and Prentice's weighted equations, with an exchangeable correlation.
    ///
    /// They can be more precise where the dependence is strong and a covariate varies within
    /// clusters. They assume more: a member's hazard must depend neither on the other members'
    /// covariates nor on their number. Rows enter at the origin, ties are Breslow's, and a cluster's
    /// rows share one weight.
    #[must_use]
    pub fn exchangeable(self) -> Self {
        Self { exchangeable: true, ..self }
    }

    /// Maximises the partial likelihood, with a sandwich over clusters.
    ///
    /// # Errors
    /// As [`HazardModel::fit`], and if a subject's rows overlap or lie in several clusters.
    pub fn fit(&self) -> Result<HazardModel> {
        let mut options = self.options.clone();
        let units = options.settle(self.outcome, false)?;
        let hazard = Hazard::new(self.name, &[self.outcome], self.covariates.clone(), options);
        let mut model =
            if self.exchangeable { working::fit(hazard)? } else { HazardModel::fit(vec![hazard])? };
        let strata = self.options.strata.as_ref();
        let mut notices = units.marginal_notices(self.outcome, &[&self.covariates], strata)?;
        if !units.recur(self.outcome) {
            notices.extend(model.ties_notice("ties='efron'"));
        }
        if let Some(cluster) = units.cluster.as_ref().filter(|_| self.exchangeable) {
            let sizes = cluster.sizes();
            let by_row = Array1::from_iter(cluster.codes.iter().map(|&code| sizes[code as usize]));
            notices.extend(size_notice(model.size_trend(0, by_row.view())?, OF_SIZE));
        }
        model.findings.notices = notices;
        Ok(model)
    }
}
