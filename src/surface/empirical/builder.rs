//! The specification of a surface without covariates.

use super::{JointSurvival, Method, PathSurvival, SurvivalOptions};
use crate::common::*;
use crate::data::{Causes, Groups, Outcome};

/// The estimators of a surface without covariates, which share their groups, clusters and weights.
///
/// [`joint_notices`](crate::assumptions::joint_notices) says whether the outcomes suit them.
#[derive(Debug, Clone, Default)]
pub struct Nonparametric<'a> {
    options: SurvivalOptions<'a>,
}

impl<'a> Nonparametric<'a> {
    /// One group of independent rows, one for each subject.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(by, cluster, weights, enrolled);

    /// For a joint incidence, gives the groups within each of these pools the same margins.
    #[must_use]
    pub fn pooled_margins(mut self, pools: Groups) -> Self {
        self.options.pools = Some(pools);
        self
    }

    /// The joint survival of two or three right-censored outcomes.
    ///
    /// # Errors
    /// With delayed entry, an outcome without events, or arguments of different lengths.
    pub fn survival(self, outcomes: &[&Outcome], method: Method) -> Result<JointSurvival> {
        JointSurvival::new(outcomes, SurvivalOptions { method, ..self.options })
    }

    /// The joint incidence of a cause in each member, as [`JointSurvival::of_causes`] describes it.
    ///
    /// # Errors
    /// As that does.
    pub fn incidence(
        self,
        members: [&Causes; 2],
        causes: [&str; 2],
        exchangeable: bool,
    ) -> Result<JointSurvival> {
        let options = SurvivalOptions { method: Method::Volterra, ..self.options };
        JointSurvival::of_causes(members, causes, exchangeable, options)
    }

    /// Van der Laan's estimate, as [`JointSurvival::repaired`] describes it.
    ///
    /// # Errors
    /// As [`Self::survival`], and if the cuts or the censoring times are not valid.
    pub fn repaired(
        self,
        outcomes: [&Outcome; 2],
        censoring: [ArrayView1<f64>; 2],
        cuts: Option<[Vec<f64>; 2]>,
    ) -> Result<JointSurvival> {
        JointSurvival::repaired(outcomes, censoring, cuts, self.options)
    }

    /// The path estimate, for pairs that enter late and together.
    ///
    /// # Errors
    /// If a row lacks an outcome, or its two entries differ.
    pub fn path(self, outcomes: [&Outcome; 2]) -> Result<PathSurvival> {
        PathSurvival::new(outcomes, self.options)
    }
}
