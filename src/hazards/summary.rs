//! What a hazard model reports, and what it finds doubtful in its own fit.

use super::solver::{Part, PartSummary};
use super::{HazardModel, Ties};
use crate::assumptions::TiedShare;
use crate::inference::FewClusters;
use crate::notices::{Concern, Notice, counted, percent, quoted, rounded};
use crate::regression::{PartCounts, Regression, Summary, why_unsettled};

/// By the number of a part's axes: what it counts, and how many of those a coefficient needs.
const FAILURES: [(&str, usize); 3] = [("event", 3), ("double failure", 10), ("triple failure", 10)];
/// A censoring weight above this lets a few subjects dominate.
const EXTREME_WEIGHT: f64 = 50.0;

impl HazardModel {
    /// The summary, short of the notices on its sandwich. `errors` is what to call the errors.
    pub(crate) fn summary_of_parts(&self, errors: &str) -> Summary {
        let mut summary = Summary::new(self.coefficients.clone(), self.clusters());
        summary.aliases = self.findings.aliases.clone();
        summary.notices = self.findings.notices.clone();
        let mut first = 0;
        for (index, fitted) in self.parts[..self.reported].iter().enumerate() {
            let Part { name, names: terms, .. } = &fitted.part;
            let PartSummary { events, convergence: search, .. } = &fitted.summary;
            let failures = *self.findings.failures.get(index).unwrap_or(events);
            let axes = fitted.part.sets.outcomes.len();
            if !search.converged() {
                let moving = quoted(search.unsettled.iter().map(|&k| &terms[k]), 5);
                let why = why_unsettled(search.diverging, "one level has no failures (separation)");
                let message = format!("In part '{name}', {moving} {why}");
                summary.notices.push(Concern::Convergence.says(message).in_part(name));
            }
            let (noun, needed) = FAILURES[axes - 1];
            if failures < needed * terms.len() {
                let message = format!(
                    "Part '{name}' has {} for {}, so its {errors} are unreliable. Give that part fewer terms.",
                    counted(failures, noun),
                    counted(terms.len(), "coefficient")
                );
                summary.notices.push(Concern::SmallSample.says(message).in_part(name));
            }
            summary
                .intercepts
                .extend(first..first + self.findings.intercepts.get(index).unwrap_or(&0));
            summary.unsettled.extend(search.unsettled.iter().map(|k| first + k));
            summary.iterations = summary.iterations.max(search.iterations);
            summary.parts.push(PartCounts { name: name.clone(), axes, failures });
            first += terms.len();
        }
        summary
    }

    /// Tied failures draw a log hazard ratio towards zero. That is said if it passes its error.
    /// `remedy` is what to use in place of Breslow's ties.
    pub(crate) fn ties_notice(&self, remedy: &str) -> Option<Notice> {
        let (all, errors) = (&self.coefficients, self.coefficients.std_error());
        let precision = |k: usize| all.estimate[k].abs() / (errors[k] + 1e-150);
        self.parts[..self.reported].iter().find_map(|fitted| {
            let part = &fitted.part;
            let is_clear = |&k: &usize| all.parts[k] == part.name && precision(k) > 3.0;
            let clear = || (0..all.terms.len()).filter(is_clear);
            let tied = clear().next().map(|_| TiedShare::of(&part.sets))?;
            let (lost, remedy) = match part.ties {
                Ties::Efron => (tied.mean_square / 4.0, "finer times"),
                Ties::Breslow => (tied.mean / 2.0, remedy),
            };
            let shrunk = clear().filter(|&k| lost * precision(k) > 0.7);
            let shrunk = quoted(shrunk.map(|k| &all.terms[k]), 5);
            (lost > 0.02 && !shrunk.is_empty()).then(|| {
                Concern::Assumption.says(format!(
                    "The times are coarse: at a typical failure in part '{}', {} of those at risk \
                     fail at once. That draws {shrunk} towards zero, by roughly {}. Use {remedy}.",
                    part.name,
                    percent(tied.mean),
                    percent(lost)
                ))
            })
        })
    }

    /// The same fit with some notices on its rows, and then any on its ties.
    pub(crate) fn with_notices(mut self, notices: Vec<Notice>, remedy: &str) -> Self {
        self.findings.notices.extend(notices);
        self.findings.notices.extend(self.ties_notice(remedy));
        self
    }
}

impl Regression for HazardModel {
    fn summary(&self) -> Summary {
        let mut summary =
            self.summary_of_parts("sandwich errors").with_doubts(self.resting_on_few(), true);
        if let Some(correlation) = self.working_correlation() {
            // Weighted equations have neither a likelihood nor an information.
            summary.add_detail("working_correlation", correlation);
            let remark =
                format!("The equations are weighted by a working correlation of {correlation:.3}.");
            summary.notices.push(Concern::Remark.says(remark));
            return summary;
        }
        summary.other_covariance = Some(self.naive_covariance().clone());
        if let [only] = self.parts()[..] {
            summary.add_detail("log_likelihood", only.log_likelihood);
            summary.add_detail("null_log_likelihood", only.null_log_likelihood);
        }
        self.findings.deaths.iter().for_each(|&deaths| summary.add_detail("deaths", deaths as f64));
        if let Some((least, most)) = self.censoring_weight_range() {
            summary.add_detail("min_weight", least);
            summary.add_detail("max_weight", most);
            let [from, to] = [least, most].map(|weight| rounded(weight, 3));
            let range = format!("Censoring weights range from {from} to {to}.");
            let advice = " A few subjects may dominate the fit; simplify the censoring model.";
            summary.notices.push(match most > EXTREME_WEIGHT {
                true => Concern::SmallSample.says(range + advice),
                false => Concern::Remark.says(range),
            });
        }
        summary
    }
}
