//! The checks that several estimators make, as notices.

use super::pairs::many_missed;
use super::{entry_is_shared, failure_censors, lone_rows_differ, uneven_observation};
use crate::Result;
use crate::data::{Covariates, Groups, Outcome};
use crate::notices::{Concern, Notice, quoted};

/// A cluster's size matters if its score test is this many errors from zero.
pub(crate) const SIZE_TREND: f64 = 3.0;

const SHARED_ENTRY: &str = "share their entry, or hardly any who enters late lacks one of the two. \
    If a pair is in the data only because it was free of both outcomes at entry, and the outcomes \
    depend on each other, then the single failure hazards and every survival value and measure of \
    dependence are biased. The double failure hazard is not. Keep those who had one outcome before \
    entry, with that outcome missing; or use joint_incidence(enrolled='together') or \
    joint_survival(method='path'), which allow for a common entry.";

const TOGETHER: &str = "The pairs were enrolled together, so their single failure hazards are not \
    those of the population, and nor is any risk, survival value or measure of dependence from this \
    model. The double failure hazard and its ratios are right. For risks, use \
    joint_incidence(enrolled='together').";

/// How the members of a pair came to be in a register that they entered late.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Enrolled {
    /// Only if both were free of every event at entry.
    Together,
    /// Each who was free of every event at entry, whatever had become of the other.
    Separately,
}

impl Enrolled {
    /// The doubt about a model whose single failure hazards come from its own rows.
    pub(crate) fn margins_notice() -> Notice {
        Concern::Assumption.says(TOGETHER)
    }
}

/// Whether the data look as if the pairs entered together. It takes more to doubt the user's word.
fn look_together(first: &Outcome, second: &Outcome, enrolled: Option<Enrolled>) -> Result<bool> {
    Ok(match enrolled {
        None => entry_is_shared(first, second)?,
        Some(Enrolled::Separately) => entry_is_shared(first, second)? && many_missed(first, second),
        Some(Enrolled::Together) => false,
    })
}

/// A fault of the data that an estimator of several outcomes allows for by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Allowed {
    /// None.
    Nothing,
    /// Pairs that are seen only if both are free of their events at one entry.
    SharedEntry,
    /// Rows that lack one outcome, and have another hazard of the other.
    LoneRows,
}

/// What several named outcomes, with one row for each subject, show to be amiss.
///
/// # Errors
/// If the outcomes are not of the same rows.
pub fn joint_notices(outcomes: &[(&str, &Outcome)], allowed: Allowed) -> Result<Vec<Notice>> {
    enrolled_notices(outcomes, allowed, None)
}

/// The same where it may be known how the subjects were enrolled.
///
/// # Errors
/// If the outcomes are not of the same rows.
pub fn enrolled_notices(
    outcomes: &[(&str, &Outcome)],
    allowed: Allowed,
    enrolled: Option<Enrolled>,
) -> Result<Vec<Notice>> {
    let (mut messages, mut entry_matters) = (Vec::new(), allowed != Allowed::SharedEntry);
    for (k, (first, a)) in outcomes.iter().enumerate() {
        for (second, b) in outcomes[..k].iter().chain(&outcomes[k + 1..]) {
            if failure_censors(a, b)? {
                messages.push(format!(
                    "A failure of '{first}' ends the follow-up of '{second}', as death does. The \
                     method needs each outcome to be followed after the other's failure, so its \
                     joint results are biased. Replace '{second}' by the first of the two events \
                     ('{second} or {first}'), or treat them as competing risks."
                ));
            }
            if entry_matters && look_together(a, b, enrolled)? {
                entry_matters = false;
                messages.push(format!("'{first}' and '{second}' {SHARED_ENTRY}"));
            }
            if allowed != Allowed::LoneRows && lone_rows_differ(a, b)? {
                messages.push(format!(
                    "The rows that lack '{second}' have another hazard of '{first}' than those that \
                     have both. They count in the margin, so every joint result is biased. Drop them."
                ));
            }
        }
    }
    Ok(messages.into_iter().map(|message| Concern::Assumption.says(message)).collect())
}

/// The same for the two members of each pair. `all_paired` is false if many members are alone.
pub(crate) fn member_notices(
    [first, second]: &[Outcome; 2],
    all_paired: bool,
    enrolled: Option<Enrolled>,
) -> Result<Vec<Notice>> {
    let mut notices = Vec::new();
    if failure_censors(first, second)? || failure_censors(second, first)? {
        notices.push(Concern::Assumption.says(
            "One member's failure ends the follow-up of the others. The method needs each member to \
             be followed after another's failure, so its results are biased. Model the first \
             failure in each cluster instead.",
        ));
    }
    if all_paired && look_together(first, second, enrolled)? {
        notices.push(Concern::Assumption.says(format!("The members of a cluster {SHARED_ENTRY}")));
    }
    Ok(notices)
}

/// Unbroken spells, whose censoring and entry a model needs to be independent of covariates.
pub(crate) struct Observation<'o> {
    pub(crate) spells: &'o Outcome,
    /// The groups within which that is needed.
    pub(crate) strata: Option<&'o Groups>,
    pub(crate) cluster: Option<&'o Groups>,
    pub(crate) weights: Option<&'o [f64]>,
    /// About the bias, in standard errors, if a standard deviation of a covariate multiplies the
    /// censoring's hazard by e.
    pub(crate) reach: f64,
}

impl Observation<'_> {
    pub(crate) fn notice(&self, columns: &Covariates, remedy: &str) -> Result<Option<Notice>> {
        if columns.names.is_empty() || self.reach == 0.0 {
            return Ok(None);
        }
        // A smaller effect biases a coefficient by under half of its error, or by very little.
        let least = (0.5 / self.reach).max(0.03);
        let Self { spells, strata, cluster, weights, .. } = *self;
        let found = uneven_observation(spells, columns, strata, cluster, weights, least)?;
        let named = |(what, terms): (&str, Vec<usize>)| {
            let names = quoted(terms.iter().map(|&k| &columns.names[k]), 5);
            (!terms.is_empty()).then(|| format!("the {what} on {names}"))
        };
        let kinds = [("censoring", found.censoring), ("entry", found.entry)];
        let faults: Vec<_> = kinds.into_iter().filter_map(named).collect();
        Ok((!faults.is_empty()).then(|| {
            Concern::Assumption.says(format!(
                "Who is under observation depends on the covariates: {}. This model assumes that it \
                 does not, so its results are biased. {remedy}.",
                faults.join(" and ")
            ))
        }))
    }
}

/// `trend` is the z statistic of the cluster's size as a further covariate.
pub(crate) fn size_notice(trend: f64, consequence: &str) -> Option<Notice> {
    let direction = if trend > 0.0 { "higher" } else { "lower" };
    (trend.abs() > SIZE_TREND).then(|| {
        Concern::Assumption.says(format!(
            "The members of large clusters have a {direction} hazard than those of small ones. {consequence}"
        ))
    })
}
