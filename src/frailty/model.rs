//! The specification of a frailty model, the designs on which it is biased, and what it reports.

use super::{FrailtyFit, late_rows, maximize};
use crate::assumptions::{SIZE_TREND, TiedShare, Units, size_notice};
use crate::common::*;
use crate::data::{Covariates, Groups, Outcome};
use crate::hazards::margins::{independent, strata_notice};
use crate::hazards::{Hazard, HazardModel, Options, Ties};
use crate::inference::{Corrected, FewClusters};
use crate::notices::{Concern, Notice, counted, percent, rounded};
use crate::regression::{Errors, Regression, Summary};

const UNDECIDED: &str = "enter late, so give truncated=. It is True if a cluster is in the data only \
    because all its members were free of the event at entry. It is False if entry has nothing to do \
    with the frailty, as with a gap in the follow-up of recurrences. If each person is enrolled on \
    their own account, neither holds: use cox with cluster=.";
const ONLY_WHOLE: &str = "truncated=True holds only for clusters that are seen if all their members \
    survive to entry. If members who failed before entry are missing while their relatives stay, the \
    curves and the variance are biased. cox with cluster= holds for such data.";
const NOT_WHOLE: &str =
    "The clusters' sizes at each age of entry do not look like those of whole clusters.";
const OF_SIZE: &str = "That counts as frailty; add the size to the formula.";

/// A Cox model whose hazards within a cluster share a gamma frailty of mean one.
///
/// The coefficients are conditional on the frailty. Its variance is the term `"variance"` of the part
/// `"frailty"`.
#[derive(Clone)]
pub struct FrailtyCox<'a> {
    name: &'a str,
    outcome: &'a Outcome,
    covariates: Covariates<'a>,
    options: Options<'a>,
    truncated: Option<bool>,
    /// The rows that survived to their entry, if the caller has flagged them.
    pub(crate) selected: Option<&'a [bool]>,
}

impl<'a> FrailtyCox<'a> {
    /// The coefficients as the part `name`. It needs clusters.
    pub fn new(name: &'a str, outcome: &'a Outcome, covariates: Covariates<'a>) -> Self {
        Self { name, outcome, covariates, options: Options::new(), truncated: None, selected: None }
    }

    setters!(subject, cluster, strata, offset, ties, options);

    /// Whether a late entry is a selection of survivors, which must be said if any row has one.
    ///
    /// If it is, the frailty has its gamma law at the origin, and a cluster is taken to be seen only if
    /// *all* its members survive to entry. If not, it has that law among the clusters that are seen.
    #[must_use]
    pub fn truncated(self, truncated: bool) -> Self {
        Self { truncated: Some(truncated), ..self }
    }

    /// Maximises the full likelihood.
    ///
    /// # Errors
    /// As [`HazardModel::fit`]; with weights or no cluster of two; or if [`Self::truncated`] is needed.
    pub fn fit(&self) -> Result<FrailtyFit> {
        require(self.options.weights.is_none(), "a frailty model takes no weights")?;
        require(self.name != "frailty", "'frailty' is a part of this model; rename the outcome")?;
        let mut options = self.options.clone();
        let (units, cluster) = options.settle_members(self.outcome, false)?;
        let selected = self.entrants(&units, &cluster)?;
        let hazard = Hazard::new(self.name, &[self.outcome], self.covariates.clone(), options);
        let model = Arc::new(independent(hazard)?);
        let mut notices = units.notices.clone();
        if let Some(selected) = &selected {
            notices.extend(self.origin_notice());
            notices.push(Concern::Remark.says(format!(
                "The likelihood allows for {}, in clusters that are seen only if all their members survive to entry.",
                counted(selected.iter().filter(|&&late| late).count(), "late entrant")
            )));
        }
        notices.extend(ties_notice(&model).into_iter().chain(strata_notice(&model)));
        let fit = maximize(model, selected.as_deref())?;
        if !units.looks_cut {
            notices.extend(self.size_notice(&fit, &units, &cluster, selected.is_some())?);
        }
        Ok(FrailtyFit { notices, ..fit })
    }

    /// The rows that are in the data because they survived to their entry, if there are any.
    fn entrants(&self, units: &Units, cluster: &Groups) -> Result<Option<Vec<bool>>> {
        if let Some(selected) = self.selected {
            check_length("the selected rows", self.outcome.rows(), selected.len())?;
            return Ok(selected.contains(&true).then(|| selected.to_vec()));
        }
        if self.truncated == Some(false) || self.outcome.entry.is_none() {
            return Ok(None);
        }
        let entering = late_rows(self.outcome, cluster, units.subject.as_ref())?.entering;
        let count = entering.iter().filter(|&&late| late).count();
        let message = format!("{} {UNDECIDED}", counted(count, "row"));
        require(count == 0 || self.truncated.is_some(), &message)?;
        Ok((count > 0).then_some(entering))
    }

    /// The frailest fail before anyone is seen too, and the data hold no hazard for that time.
    fn origin_notice(&self) -> Option<Notice> {
        let (outcome, strata) = (self.outcome, self.options.strata.as_ref());
        let rows = || (0..outcome.rows()).filter(|&row| outcome.exit[row] > 0);
        let stratum = |row: usize| strata.map_or(0, |strata| strata.codes[row] as usize);
        let mut first = vec![f64::INFINITY; strata.map_or(1, Groups::count)];
        rows()
            .for_each(|row| first[stratum(row)] = first[stratum(row)].min(outcome.entry_time(row)));
        let unseen = rows().map(|row| first[stratum(row)]).sum::<f64>() / rows().count() as f64;
        // The rate over the first tenth of the failures stands for that before the first entry.
        let mut times: Vec<f64> =
            rows().filter(|&row| outcome.event[row]).map(|row| outcome.time(row)).collect();
        let tenth = (times.len() - 1).div_ceil(10);
        let early = *times.select_nth_unstable_by(tenth, f64::total_cmp).1;
        let exposed = |row| (outcome.time(row).min(early) - outcome.entry_time(row)).max(0.0);
        let exposure: f64 = rows().map(exposed).sum();
        (times.iter().filter(|&&time| time <= early).count() as f64 * unseen > 0.05 * exposure).then(|| {
            Concern::Assumption.says(format!(
                "Nobody is seen before the time {}{}, so the hazard until then counts as zero, and the \
                 frailty has its gamma law there and not at the origin. If many fail earlier, the \
                 coefficients are too small and the curves are biased. Add clusters that are followed \
                 from earlier, or use cox.",
                rounded(unseen, 3),
                strata.map_or("", |_| " in a typical stratum")
            ))
        })
    }

    fn size_notice(
        &self,
        fit: &FrailtyFit,
        units: &Units,
        cluster: &Groups,
        selects: bool,
    ) -> Result<Option<Notice>> {
        let sizes = units.sizes(cluster);
        if !selects {
            let by_row: Vec<f64> = cluster.codes.iter().map(|&code| sizes[code as usize]).collect();
            return Ok(size_notice(fit.model.size_trend(0, (&by_row).into())?, OF_SIZE));
        }
        // Selection alone makes large clusters healthier, so the frailty must be allowed for.
        let (trend, mut entries) = (fit.size_trend(&sizes), vec![0.0; sizes.len()]);
        for row in (0..cluster.codes.len()).filter(|&row| units.is_first(row)) {
            let code = cluster.codes[row] as usize;
            entries[code] += self.outcome.entry_time(row) / sizes[code];
        }
        Ok(match trend.abs() <= SIZE_TREND && fit.lacks_members(&sizes, &entries) {
            true => Some(Concern::Assumption.says(format!("{NOT_WHOLE} {ONLY_WHOLE}"))),
            false => size_notice(trend, if trend < 0.0 { ONLY_WHOLE } else { OF_SIZE }),
        })
    }
}

/// A remark if the variance is low by a tenth, and a warning if that passes its error.
fn ties_notice(model: &HazardModel) -> Option<Notice> {
    let (part, tied) = (&model.parts[0].part, TiedShare::of(&model.parts[0].part.sets));
    // The share of the variance that is lost, roughly, in simulated pairs with a variance of one.
    let (breslow, efron) = (5.0 * tied.mean, 2.5 * tied.mean_square);
    let lost = if part.ties == Ties::Breslow { breslow } else { efron };
    let is_clear = lost > 3.5 / (part.sets.failing.len() as f64).sqrt();
    (lost >= 0.1).then(|| {
        if is_clear { Concern::Assumption } else { Concern::Remark }.says(format!(
            "The times are coarse: at a typical failure, {} of those at risk fail at once. That draws \
             the frailty's variance and the coefficients towards zero. Use {}, or copula_cox with ties='efron'.",
            percent(tied.mean),
            if efron > 0.1 { "finer times" } else { "ties='efron'" }
        ))
    })
}

impl FewClusters for FrailtyFit {
    fn resting_on_few(&self) -> &[usize] {
        &[]
    }

    fn corrected(&self, _: ArrayView2<f64>) -> Result<Corrected> {
        Err(Error::Invalid("a frailty model has naive and robust errors only".into()))
    }
}

impl Regression for FrailtyFit {
    fn summary(&self) -> Summary {
        let mut summary = self.model.summary_of_parts("errors");
        let last = self.coefficients.terms.len() - 1;
        summary.notices.extend(self.notices.clone());
        if self.convergence.unsettled.contains(&last) {
            summary.notices.push(Concern::Convergence.says(format!(
                "The frailty's variance did not converge, as when {}. Check for rows that are repeated, or use cox with cluster=.",
                if self.convergence.diverging { "the members of each cluster fail together" } else { "the data are too few" }
            )));
        }
        if summary.clusters < 10 {
            summary.notices.push(Concern::SmallSample.says(format!(
                "With only {}, the variance tends to be too small, and so do the errors of terms that \
                 are the same within a cluster. Consider strata=.",
                counted(summary.clusters, "cluster")
            )));
        }
        summary.add_detail("log_likelihood", self.log_likelihood());
        let without = self.model.parts[0].summary.log_likelihood;
        summary.add_detail("log_likelihood_without_frailty", without);
        Summary {
            coefficients: self.coefficients.clone(),
            errors: Errors::Naive,
            other_covariance: Some(self.robust.clone()),
            unsettled: self.convergence.unsettled.clone(),
            iterations: self.convergence.iterations,
            intercepts: vec![last],
            boundary: Vec::from_iter((self.top.theta == 0.0).then_some(last)),
            ..summary
        }
    }
}
