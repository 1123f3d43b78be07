//! The Cox model of death, beside that of the recurrences.

use super::History;
use crate::assumptions::Units;
use crate::common::*;
use crate::data::{Covariates, Groups, Outcome, Spells};
use crate::hazards::{Hazard, HazardModel, Options};
use crate::inference::{Corrected, FewClusters};
use crate::regression::{Regression, Summary};

/// The unbroken spells of a history, with death as their event. `deaths` is by row.
pub(super) fn spells_until_death(history: &History, units: &Units, deaths: &[bool]) -> Spells {
    let mut spells = units.spells(&history.outcome);
    let mut died_at = vec![0; history.subject.count()];
    let subject = |row: usize| history.subject.codes[row] as usize;
    let dying = (0..deaths.len()).filter(|&row| deaths[row]);
    dying.for_each(|row| died_at[subject(row)] = history.outcome.exit[row]);
    let dies = |(&row, &exit): (&u32, &u32)| exit > 0 && died_at[subject(row as usize)] == exit;
    spells.outcome.event = spells.last.iter().zip(&spells.outcome.exit).map(dies).collect();
    spells
}

/// What the Cox model of death needs, from [`RecurrentCox::mortality`](super::RecurrentCox::mortality).
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Mortality {
    name: String,
    outcome: Outcome,
    terms: Vec<(String, Array1<f64>)>,
    droppable: Vec<String>,
    strata: Option<Groups>,
    cluster: Option<Groups>,
    weights: Option<Array1<f64>>,
}

/// The coefficients of the recurrences and then those of death, under one sandwich.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct WithDeath(Summary);

impl Mortality {
    /// With the terms, strata, clusters and weights of the recurrences, `events`.
    pub(super) fn new(events: &Hazard, Spells { last, outcome }: Spells) -> Self {
        let Covariates { names, columns, droppable, .. } = events.covariates.take(&last);
        let strata = events.options.strata.as_ref().map(|all| all.take(&last));
        let cluster = events.options.cluster.as_ref().map(|all| all.take(&last));
        let weights = events.options.weights_of(&last);
        let name = if events.name == "death" { "died" } else { "death" }.into();
        let terms = names.into_iter().zip(columns.into_iter().map(|x| x.into_owned())).collect();
        Self { name, outcome, terms, droppable, strata, cluster, weights }
    }

    /// Fits it as the part `"death"`, and joins it to the model of the `means`.
    ///
    /// # Errors
    /// As [`HazardModel::fit`], and if neither model has a coefficient.
    pub fn beside(&self, means: &HazardModel) -> Result<WithDeath> {
        let none = Covariates { droppable: self.droppable.clone(), ..Covariates::none() };
        let covariates = self.terms.iter().fold(none, |all, (name, x)| all.with(name, x.view()));
        let mut options = Options::within(self.cluster.clone());
        options.strata = self.strata.clone();
        options.weights = self.weights.as_ref().map(|all| all.view().into());
        let hazard = Hazard::new(&self.name, &[&self.outcome], covariates, options);
        let model = HazardModel::fit(vec![hazard])?;
        let [mut both, deaths] = [means, &model].map(|fit| fit.summary_of_parts("sandwich errors"));
        let (all, first) = (&mut both.coefficients, means.coefficients().terms.len());
        all.parts.extend(deaths.coefficients.parts);
        all.terms.extend(deaths.coefficients.terms);
        all.estimate = all.estimate.iter().copied().chain(deaths.coefficients.estimate).collect();
        all.covariance = means.joint_covariance(&model)?;
        both.add_detail("deaths", deaths.parts[0].failures as f64);
        both.iterations = both.iterations.max(deaths.iterations);
        both.unsettled.extend(deaths.unsettled.iter().map(|k| first + k));
        both.parts.extend(deaths.parts);
        both.aliases.extend(deaths.aliases);
        both.notices.extend(deaths.notices);
        let mut resting = means.resting_on_few().to_vec();
        resting.extend(model.resting_on_few().iter().map(|k| first + k));
        Ok(WithDeath(both.with_doubts(&resting, false)))
    }
}

impl FewClusters for WithDeath {
    fn resting_on_few(&self) -> &[usize] {
        &[]
    }

    fn corrected(&self, _: ArrayView2<f64>) -> Result<Corrected> {
        let message = "Recurrences and death together have the robust covariance only.";
        Err(Error::Invalid(message.into()))
    }
}

impl Regression for WithDeath {
    fn summary(&self) -> Summary {
        self.0.clone()
    }
}
