//! The model of several outcomes of one subject.

use crate::common::*;
use crate::data::{Causes, Covariates, Outcome};
use crate::hazards::{HazardModel, Member, Options, Plan, joint_parts};

/// The single, double and triple failure hazard models of Prentice and Zhao.
///
/// Each outcome is a part under its own name, and each pair or triple is a part named like
/// `"first:second"`. With subjects, the rows are start-stop rows, in which an outcome is missing after
/// its end. A pair's term is then the mean of its values at the two times.
#[derive(Clone)]
pub struct JointCox<'a> {
    members: Vec<Member<'a>>,
    covariates: Covariates<'a>,
    by_part: Vec<(String, Covariates<'a>)>,
    options: Options<'a>,
    order: usize,
    pairs: Option<Vec<(usize, usize)>>,
}

impl<'a> JointCox<'a> {
    /// All margins and all pairs of the named outcomes, with the same covariates in each.
    pub fn new(outcomes: &[(&'a str, &'a Outcome)], covariates: Covariates<'a>) -> Self {
        let members = outcomes.iter().map(|&(name, outcome)| Member::new(name, outcome)).collect();
        let options = Options::new();
        Self { members, covariates, by_part: Vec::new(), options, order: 2, pairs: None }
    }

    /// The same for outcomes with competing causes. Each cause has a part like `"first=1"`, and each
    /// pair of causes one like `"first=1:second=2"`. A part with no terms may have no failures.
    pub fn competing(outcomes: &[(&str, &Causes)], covariates: Covariates<'a>) -> Self {
        let members = outcomes.iter().map(|&(name, causes)| Member::new(name, causes.clone()));
        Self { members: members.collect(), ..Self::new(&[], covariates) }
    }

    setters!(subject, cluster, strata, weights, varying, enrolled, options);

    /// Gives one part its own covariates.
    #[must_use]
    pub fn covariates(mut self, part: &str, covariates: Covariates<'a>) -> Self {
        self.by_part.push((part.to_owned(), covariates));
        self
    }

    /// With 3, adds the triple failure hazards of section 6.2.
    #[must_use]
    pub fn order(self, order: usize) -> Self {
        Self { order, ..self }
    }

    /// Fits the double failure hazards of these pairs of outcomes only, given by position.
    #[must_use]
    pub fn pairs(self, pairs: &[(usize, usize)]) -> Self {
        Self { pairs: Some(pairs.to_vec()), ..self }
    }

    /// The parts and their rows.
    ///
    /// # Errors
    /// As [`joint_parts`] and [`Plan::joint`].
    pub fn plan(&self) -> Result<Plan> {
        let sets = joint_parts(self.members.len(), self.order, self.pairs.as_deref())?;
        let members = self.members.iter().map(|each| each.clone().options(self.options.clone()));
        Plan::joint(members.collect(), &sets)
    }

    /// Solves equation (4), with the sandwich (5).
    ///
    /// # Errors
    /// As [`Self::plan`] and [`Plan::fit`], and if covariates were given for a part that is not there.
    pub fn fit(&self) -> Result<HazardModel> {
        let plan = self.plan()?;
        let mut covariates = vec![&self.covariates; plan.parts().len()];
        for (name, given) in &self.by_part {
            let position = plan.parts().iter().position(|part| part.name == *name);
            let lacking = || Error::Invalid(format!("the model has no part '{name}'"));
            covariates[position.ok_or_else(lacking)?] = given;
        }
        let means = covariates.into_iter().enumerate().map(|(k, given)| plan.averaged(k, given));
        plan.fit(means.collect::<Result<_>>()?, &plan.averaged_varying(&self.options.varying)?)
    }
}
