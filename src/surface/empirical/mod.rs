//! Nonparametric estimators of a joint survival function: section 5 of Prentice and Kalbfleisch,
//! and section 3.4 of Prentice and Zhao.

mod builder;
mod coarse;
mod counts;
mod cube;
mod groups;
mod incidence;
mod jackknife;
mod leaving;
mod pairs;
mod path;
mod repaired;
mod sample;
mod series;
mod together;

use crate::assumptions::Enrolled;
use crate::common::*;
use crate::curves::{Curves, Evaluation, Quantity, Request};
use crate::data::{Column, Groups, Outcome, check_weights, sort_by_code};
use crate::numeric::between;
pub use builder::Nonparametric;
pub use groups::GroupSurfaces;
use groups::{check_groups, count_at_risk};
pub use incidence::Concordant;
use incidence::Design;
pub(crate) use jackknife::jackknife;
pub use jackknife::pseudo_observations;
pub use path::{PathSurfaces, PathSurvival};
use repaired::Repair;
use sample::Sample;

/// An estimator of the joint survival function. All three have Kaplan-Meier margins.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    /// Dabrowska's product, for two or three outcomes. It is zero from the first cell of the
    /// grid that nobody is known to outlive.
    #[default]
    Dabrowska,
    /// The Volterra recursion on the empirical hazards, for two or three outcomes. It gains no
    /// joint mass where nobody is at risk.
    Volterra,
    /// Prentice and Cai's, for two outcomes. It is zero from the first cell with nobody at risk.
    PrenticeCai,
}

/// What [`JointSurvival`] takes beyond its outcomes.
#[derive(Debug, Clone, Default)]
pub struct SurvivalOptions<'a> {
    method: Method,
    by: Option<Groups>,
    cluster: Option<Groups>,
    weights: Option<Column<'a>>,
    enrolled: Option<Enrolled>,
    pools: Option<Groups>,
}

impl<'a> SurvivalOptions<'a> {
    /// One group of independent rows with equal weights.
    pub fn new(method: Method) -> Self {
        Self { method, ..Self::default() }
    }

    setters!(fields by, cluster, weights, enrolled);
}

/// Ranked data from which joint survival is estimated at whatever points are asked.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct JointSurvival {
    method: Method,
    /// Rows are in order of group.
    outcomes: Vec<Outcome>,
    starts: Vec<u32>,
    weights: Vec<f64>,
    cluster: Groups,
    /// Of a joint incidence.
    design: Option<Design>,
    repair: Option<Repair>,
}

/// Refuses outcomes that the estimators without covariates cannot take.
pub(crate) fn check_outcomes(outcomes: &[&Outcome]) -> Result<usize> {
    let early = outcomes.iter().all(|outcome| outcome.entry.is_none());
    require(early, "this estimator does not support delayed entry")?;
    check_events(outcomes)
}

/// The number of rows, if the outcomes agree on it and each has a failure.
fn check_events(outcomes: &[&Outcome]) -> Result<usize> {
    let rows = outcomes[0].rows();
    for (number, outcome) in (1..).zip(outcomes) {
        check_length("an outcome", rows, outcome.rows())?;
        if !outcome.event.contains(&true) {
            return Err(Error::NoEvents { part: format!("outcome {number}"), kind: "events" });
        }
    }
    Ok(rows)
}

impl JointSurvival {
    /// Two or three right-censored outcomes, one row for each subject.
    #[doc(hidden)]
    pub fn new(outcomes: &[&Outcome], options: SurvivalOptions) -> Result<Self> {
        let most = if options.method == Method::PrenticeCai { 2 } else { 3 };
        let message = "this estimator takes two outcomes, or three with Dabrowska or Volterra";
        require((2..=most).contains(&outcomes.len()), message)?;
        check_outcomes(outcomes)?;
        Ok(Self::arranged(outcomes, options)?.0)
    }

    /// Also gives the input row behind each row.
    fn arranged(outcomes: &[&Outcome], options: SurvivalOptions) -> Result<(Self, Vec<u32>)> {
        let rows = check_events(outcomes)?;
        let weights = options.weights.as_ref().map(|weights| weights.view());
        check_weights(weights, rows)?;
        let weight = |&row: &u32| weights.map_or(1.0, |weights| weights[row as usize]);
        let groups = Groups::or_single(options.by, "by", rows)?;
        memory::require("the fit", 64.0 * rows as f64)?;
        let kept: Vec<u32> = (0..rows as u32).filter(|row| weight(row) > 0.0).collect();
        let (order, starts) = sort_by_code(&kept, groups.count(), |row| groups.codes[row]);
        let estimate = Self {
            method: options.method,
            repair: None,
            design: None,
            outcomes: outcomes.iter().map(|outcome| outcome.take(&order)).collect(),
            starts,
            weights: order.iter().map(weight).collect(),
            cluster: Groups::or_separate(options.cluster, "cluster", rows)?.take(&order),
        };
        Ok((estimate, order))
    }

    pub(crate) fn groups(&self) -> usize {
        self.starts.len() - 1
    }

    fn rows_of(&self, group: usize) -> Range<usize> {
        between(&self.starts, group)
    }

    /// A quantity of all the outcomes at the points in the rows of `at`, group by group.
    ///
    /// # Errors
    /// If the points are invalid, or the estimate does not have that quantity.
    pub fn evaluate(&self, quantity: Quantity, at: ArrayView2<f64>) -> Result<Vec<f64>> {
        Ok(Evaluation::new(self.source(), Request::new(quantity, at))?.estimate().to_vec())
    }
}
