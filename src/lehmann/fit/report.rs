//! What a Lehmann model reports, and the designs on which it is biased.

use super::{Lehmann, LehmannFit};
use crate::assumptions::{Allowed, Observation, joint_notices};
use crate::common::*;
use crate::curves::empty_notices;
use crate::data::{Covariates, Outcome, TIE_TOLERANCE};
use crate::notices::{Concern, Notice, quoted};
use crate::regression::{Regression, Summary, why_unsettled};

const NO_SOLUTION: &str = "did not converge. The dependence step has no solution: at some point or for \
    some covariate values the ratio S / (S1 S2) is on the side of 1 that its link cannot reach. Give \
    the dependence fewer terms, or change the points or dependence_link.";

/// What is doubtful about the [pseudo-observations](crate::surface::pseudo_observations) of two named
/// outcomes at the points in the rows of `at`.
///
/// # Errors
/// If the outcomes are not of the same rows, or the points are not pairs.
pub fn pseudo_notices(outcomes: [(&str, &Outcome); 2], at: ArrayView2<f64>) -> Result<Vec<Notice>> {
    check_length("each point", 2, at.ncols())?;
    let mut notices = joint_notices(&outcomes, Allowed::Nothing)?;
    let time = |outcome: &Outcome, row: usize| {
        if outcome.exit[row] > 0 { outcome.time(row) * (1.0 + TIE_TOLERANCE) } else { 0.0 }
    };
    let reaches =
        |k: usize, row: usize| (0..2).all(|axis| time(outcomes[axis].1, row) >= at[(k, axis)]);
    let empty: Vec<bool> =
        (0..at.nrows()).map(|k| !(0..outcomes[0].1.rows()).any(|row| reaches(k, row))).collect();
    notices.extend(empty_notices(at, &empty, &[], None));
    Ok(notices)
}

impl Lehmann<'_> {
    /// `kept` holds the rows that take part.
    pub(super) fn notices(&self, fit: &LehmannFit, kept: &[u32]) -> Result<Vec<Notice>> {
        let mut notices =
            pseudo_notices([0, 1].map(|k| (self.outcomes[k].0, &fit.outcomes[k])), fit.points())?;
        let mut columns = Covariates::none();
        let terms = self.covariates.iter().flat_map(|each| each.names.iter().zip(&each.columns));
        for (name, column) in terms {
            if !columns.names.contains(name) {
                columns = columns.with(name, column.view());
            }
        }
        let columns = if fit.kept.is_some() { columns.take(kept) } else { columns };
        // The pseudo-observations are made from all subjects together.
        for spells in &fit.outcomes {
            let reach = (spells.event.iter().filter(|&&fails| fails).count() as f64).sqrt() / 2.0;
            let cluster = Some(&fit.cluster);
            let observation = Observation { spells, strata: None, cluster, weights: None, reach };
            let remedy = "Use joint_cox, or joint_survival with by=";
            if let Some(found) = observation.notice(&columns, remedy)? {
                notices.push(found);
                break;
            }
        }
        Ok(notices)
    }
}

impl Regression for LehmannFit {
    fn summary(&self) -> Summary {
        let search = &self.convergence;
        let mut summary = Summary::new(self.coefficients(), self.cluster_count());
        (summary.aliases, summary.notices) = (self.aliases.clone(), self.notices.clone());
        (summary.unsettled, summary.iterations) = (search.unsettled.clone(), search.iterations);
        let slopes = || self.blocks.iter().flat_map(|block| &block.slopes);
        let is_intercept = |k: &usize| slopes().all(|slope| slope.0 != *k);
        summary.intercepts = (0..summary.coefficients.terms.len()).filter(is_intercept).collect();
        summary.add_detail("points", self.points().nrows() as f64);
        let (part, term) = (|k: usize| &self.labels[k].0, |&k: &usize| &self.labels[k].1);
        for moving in search.unsettled.chunk_by(|&j, &k| part(j) == part(k)) {
            let why = match &**part(moving[0]) {
                "dependence" => NO_SOLUTION.into(),
                _ => why_unsettled(search.diverging, "survival is 0 or 1 for some level"),
            };
            let terms = quoted(moving.iter().map(term), 5);
            let message = format!("In part '{}', {terms} {why}", part(moving[0]));
            summary.notices.push(Concern::Convergence.says(message));
        }
        let weak = self.weakly_identified();
        if !weak.is_empty() && search.unsettled.iter().all(|&k| part(k) != "dependence") {
            summary.notices.push(Concern::Convergence.says(format!(
                "The dependence step is weakly identified: the data barely determine {}, and neither \
                 the estimates nor the errors of that part can be trusted. Give the dependence fewer \
                 terms, or use later points.",
                quoted(weak.iter().map(term), 5)
            )));
        }
        let resting = self.resting_on_few.iter().copied().filter(|k| !weak.contains(k));
        summary.with_doubts(&Vec::from_iter(resting), true)
    }
}
