//! The specification of a copula model, and what it reports.

use super::{Copula, CopulaFit, PART, join};
use crate::assumptions::{Enrolled, TiedShare, size_notice};
use crate::common::*;
use crate::curves::Line;
use crate::data::{Aliases, Covariates, Outcome, without_aliased};
use crate::hazards::margins::{independent, strata_notice};
use crate::hazards::{Hazard, HazardModel, Options, Ties};
use crate::notices::{Concern, Notice, counted, quoted, rounded};
use crate::regression::{Regression, Summary};

const SEPARATELY: &str = "with delayed entry, a copula model needs members who were enrolled \
    separately, each whatever had become of the others, and must be told so with \
    enrolled='separately'. If a cluster is in the data only because all its members were free of \
    the event at entry, Cox margins are biased; use frailty_cox(truncated=True) or \
    joint_incidence(enrolled='together')";

/// The copula at the entries needs each member's chance of reaching its own, from the origin.
fn origin_notice(model: &HazardModel) -> Option<Notice> {
    let sets = &model.parts[0].part.sets;
    let unsure_until = |stratum: usize| {
        let (outcome, rows) = (&sets.outcomes[0], sets.rows_of(stratum));
        let holes = Line::new(&outcome.changes(rows.clone())).vacancies().into_iter();
        let missed = holes.filter(|[from, to, rate]| to.is_finite() && (to - from) * rate > 0.05);
        let thin = outcome.thin_stretch(rows, 0.0).filter(|stretch| stretch.at_risk > 0);
        missed.map(|hole| hole[1]).chain(thin.map(|stretch| stretch.to)).reduce(f64::max)
    };
    (0..sets.strata()).filter_map(unsure_until).reduce(f64::max).map(|time| {
        Concern::Assumption.says(format!(
            "Few are at risk, or nobody, for a stretch that ends at {}. The dependence rests on each \
             member's chance of reaching its entry from the origin, which the data then do not give, \
             and its error does not show that.",
            rounded(time, 4)
        ))
    })
}

/// Marginal Cox models joined by a copula within clusters, as the part `"dependence"`.
///
/// With late entry the dependence comes from the likelihood of each pair, given its two entries. The
/// covariance is the infinitesimal jackknife of both stages.
#[derive(Clone)]
pub struct CopulaCox<'a> {
    name: &'a str,
    outcome: &'a Outcome,
    covariates: Covariates<'a>,
    dependence: Covariates<'a>,
    copula: Copula,
    options: Options<'a>,
}

impl<'a> CopulaCox<'a> {
    /// Margins as the part `name`, and Clayton's copula with one parameter. It needs clusters.
    pub fn new(name: &'a str, outcome: &'a Outcome, covariates: Covariates<'a>) -> Self {
        let (dependence, copula) = (Covariates::none(), Copula::Clayton);
        Self { name, outcome, covariates, dependence, copula, options: Options::new() }
    }

    setters!(subject, cluster, strata, weights, offset, ties, enrolled, options);

    /// Terms of the copula's linear predictor, beside its intercept.
    #[must_use]
    pub fn dependence(self, dependence: Covariates<'a>) -> Self {
        Self { dependence, ..self }
    }

    /// The family.
    #[must_use]
    pub fn copula(self, copula: Copula) -> Self {
        Self { copula, ..self }
    }

    /// Fits the margins, and then the dependence.
    ///
    /// # Errors
    /// As [`HazardModel::fit`]; with no cluster of two; with delayed entry, unless the members were
    /// [enrolled](Self::enrolled) separately; if a member's covariates change; or if the weight or a
    /// term of the dependence differs within a cluster.
    pub fn fit(&self) -> Result<CopulaFit> {
        require(self.name != PART, "'dependence' is a part of this model; rename the outcome")?;
        self.dependence.check(self.outcome.rows())?;
        let mut options = self.options.clone();
        let (units, cluster) = options.settle_members(self.outcome, true)?;
        let late = units.enter_late(self.outcome);
        require(!late || options.enrolled == Some(Enrolled::Separately), SEPARATELY)?;
        let hazard = Hazard::new(self.name, &[self.outcome], self.covariates.clone(), options);
        let model = Arc::new(independent(hazard)?);
        let parts = [(PART, &*self.dependence.droppable)];
        let (mut fit, dropped) = without_aliased(&parts, &mut |dropped| {
            join(&model, self.copula, &self.dependence.without(&dropped[0]), &units)
        })?;
        let sizes = units.sizes(&cluster);
        let by_row: Vec<f64> = cluster.codes.iter().map(|&code| sizes[code as usize]).collect();
        let paired = || Ok((0..by_row.len()).filter(|&row| by_row[row] > 1.0).collect());
        fit.aliases = Aliases::find(PART, &self.dependence, &dropped[0], None, paired)?;
        fit.notices.extend(self.ties_notice(&model).or_else(|| model.ties_notice("ties='efron'")));
        fit.notices.extend(strata_notice(&model));
        if late {
            fit.notices.extend(units.marginal_notices(self.outcome, &[&self.covariates], None)?);
            fit.notices.extend(origin_notice(&model));
        } else {
            let trend = model.size_trend(0, (&by_row).into())?;
            let consequence = "That counts as dependence; add the size to the formula.";
            fit.notices.extend(size_notice(trend, consequence));
        }
        let alone = sizes.iter().filter(|&&size| size == 1.0).count();
        let verb = if alone == 1 { "informs" } else { "inform" };
        let message = format!("{} of one row {verb} the margins alone.", counted(alone, "cluster"));
        fit.notices.extend((alone > 0).then(|| Concern::Remark.says(message)));
        Ok(fit)
    }

    /// Breslow's ties shrink the slopes, and the rest of a strong effect hides the dependence.
    fn ties_notice(&self, model: &HazardModel) -> Option<Notice> {
        let (part, all) = (&model.parts[0].part, model.coefficients());
        let terms = self.covariates.terms();
        let kept = || terms.iter().filter(|term| all.terms.contains(term.0)).zip(&all.estimate);
        let rows = (0..self.outcome.rows()).step_by(self.outcome.rows() / 10_000 + 1);
        let predictors =
            rows.map(|row| kept().map(|(term, slope)| slope * term.1(row)).sum::<f64>());
        let spread = Array1::from_iter(predictors).var(0.0);
        let least = (2.0 / (part.sets.failing.len() as f64).sqrt()).max(0.05);
        (part.ties == Ties::Breslow && spread > 0.1 && spread * TiedShare::of(&part.sets).mean > least).then(|| {
            Concern::Assumption.says(
                "The times are coarse and the covariates' effects are strong, so Breslow's ties draw \
                 the coefficients and the dependence towards zero. Use ties='efron'.",
            )
        })
    }
}

impl Regression for CopulaFit {
    fn summary(&self) -> Summary {
        let mut summary = self.model.summary_of_parts("sandwich errors");
        let first = summary.coefficients.terms.len();
        let moving = self.convergence.unsettled.iter().map(|k| first + k);
        let remark = "The errors of the dependence allow for the estimation of the margins.";
        summary.notices.push(Concern::Remark.says(remark));
        if !self.convergence.converged() {
            summary.notices.push(Concern::Convergence.says(format!(
                "In part '{PART}', {} did not converge and may be infinite, as when the members of each \
                 cluster fail together. Give the dependence fewer terms, and check for rows that are repeated.",
                quoted(moving.clone().map(|k| &self.coefficients.terms[k]), 5)
            )));
        }
        if !self.on_boundary.is_empty() {
            summary.notices.push(Concern::Remark.says(
                "Some clusters, or all, are estimated to be independent. That is the edge of the \
                 copula's range, so a coefficient is infinite; kendall_tau() has the limits.",
            ));
        }
        summary.notices.extend(self.notices.clone());
        summary.aliases.extend(self.aliases.clone());
        summary.unsettled.extend(moving);
        summary.iterations = summary.iterations.max(self.convergence.iterations);
        summary.add_detail("log_likelihood_gain", self.log_likelihood_gain());
        let (coefficients, boundary) = (self.coefficients.clone(), self.on_boundary.clone());
        Summary { coefficients, boundary, intercepts: vec![first], ..summary }
            .with_doubts(&self.resting_on_few, true)
    }
}
