//! One part's solution, with what the sandwich needs of it.

use super::part::{Part, Weights};
use super::{Likelihood, Scores};
use crate::common::*;
use crate::data::ROUNDS;
use crate::numeric::lanes::Panels;
use crate::numeric::newton::{Convergence, Maximum, Obstacle, maximize, moving};
use crate::regression::leverage::{Leverage, Loads, resting_on_few};

/// What one part's fit rests on, and how it went.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PartSummary {
    /// The part's name.
    pub name: String,
    /// The rows that have all of its outcomes and a positive weight.
    pub rows: usize,
    /// The rows that fail on all of its outcomes.
    pub events: usize,
    /// The log partial likelihood at the estimates, under working independence.
    pub log_likelihood: f64,
    /// The same with every coefficient at zero.
    pub null_log_likelihood: f64,
    /// How the search ended. Positions count within the part.
    pub convergence: Convergence,
}

impl PartSummary {
    pub(super) fn new<T>(part: &Part, maximum: &Maximum<T>) -> Self {
        Self {
            name: part.name.clone(),
            rows: part.sets.rows(),
            events: part.sets.failing.len(),
            log_likelihood: maximum.value,
            null_log_likelihood: maximum.start_value,
            convergence: maximum.convergence.clone(),
        }
    }
}

/// Coefficients in the solver's units, and the baseline's jump at each failure point.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub(crate) beta: Array1<f64>,
    pub(crate) jumps: Vec<f64>,
    /// By point, the linear predictor that its jump belongs to. Empty where that is zero at all.
    pub(crate) shifts: Vec<f64>,
}

impl Estimate {
    /// The coefficients and then the jumps.
    pub(crate) fn parameters(&self) -> Vec<f64> {
        self.beta.iter().chain(&self.jumps).copied().collect()
    }

    /// `likelihood` is at `beta`.
    pub(crate) fn at(likelihood: &Likelihood, beta: Array1<f64>) -> Self {
        let jumps = tabulate(likelihood.points.len(), |point| likelihood.jump(point));
        let shifts = likelihood.kernel.bands.as_ref().map(|bands| bands.of_point.clone());
        Self { beta, jumps, shifts: shifts.unwrap_or_default() }
    }
}

/// What a fit by the weighted equations of Cai and Prentice keeps of them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Working {
    pub(crate) correlation: f64,
    /// Each cluster's influence on the coefficients, times the partial likelihood's information.
    /// So they stand in for its scores.
    pub(crate) influence: Panels,
}

impl Working {
    pub(crate) fn scores(&self, terms: usize) -> Scores {
        Scores { panels: self.influence.clone(), columns: (0..terms).collect() }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Fitted {
    pub(crate) part: Part,
    pub(crate) estimate: Estimate,
    /// The inverse information, in the solver's units.
    pub(crate) inverse: Array2<f64>,
    pub(crate) summary: PartSummary,
    pub(crate) resting_on_few: Vec<usize>,
    /// Present if the coefficients solve weighted equations in place of the score.
    pub(crate) working: Option<Working>,
}

impl Part {
    fn refuse(&self, obstacle: Obstacle) -> Error {
        obstacle.into_error(&self.name, |k| self.names[k].clone())
    }

    /// Rewrites the design so that no term nearly stands in for others.
    fn disentangle(&mut self) -> Result<()> {
        let (zero, fixed) = (Array1::zeros(self.names.len()), self.fixed_terms());
        for _ in 0..ROUNDS {
            let likelihood = Likelihood::finite(self, &zero)?;
            let local = likelihood.derivatives(&self.terms, &likelihood.observed(&self.terms)?)?;
            let information = local.curvature.slice(s![..fixed, ..fixed]);
            if !self.design.disentangle(information, local.size, &self.sets.row_starts) {
                break;
            }
        }
        Ok(())
    }
}

impl Fitted {
    pub(crate) fn new(part: Part) -> Result<(Self, Scores)> {
        Self::mending(part.fixed_terms(), part)
    }

    /// The first `mendable` terms are disentangled if they need it.
    fn mending(mendable: usize, mut part: Part) -> Result<(Self, Scores)> {
        let zero = Array1::zeros(part.names.len());
        let objective = Likelihood::objective(&part, &part.weights);
        let maximum = match maximize(zero, mendable, objective)? {
            Ok(maximum) => maximum,
            Err(Obstacle::Entangled) => {
                part.disentangle()?;
                return Self::mending(0, part);
            }
            Err(obstacle) => return Err(part.refuse(obstacle)),
        };
        let likelihood = &maximum.extra;
        let estimate = Estimate::at(likelihood, maximum.at.clone());
        let (stride, to_caller) = (Loads::stride(part.sets.rows()), part.to_caller());
        let (scores, sample) = Scores::with_loads(likelihood, stride)?;
        let (mut summary, inverse) = (PartSummary::new(&part, &maximum), maximum.inverse_curvature);
        let convergence = &mut summary.convergence;
        let all = || Ok(Scores::with_loads(likelihood, 1)?.1);
        let resting_on_few = resting_on_few(&inverse, &to_caller, &sample, stride, all)?;
        if part.design.is_mixed() && !convergence.converged() {
            let columns = to_caller.select(Axis(1), &convergence.unsettled);
            let step = columns.dot(&maximum.step.select(Axis(0), &convergence.unsettled));
            convergence.unsettled = moving(&(step * part.terms.scales()));
        }
        Ok((Self { part, estimate, inverse, summary, resting_on_few, working: None }, scores))
    }

    /// The fit with other weights, started from this one. It must converge.
    pub(crate) fn refit(&self, weights: &Weights) -> Result<Estimate> {
        let objective = Likelihood::objective(&self.part, weights);
        let maximum = maximize(self.estimate.beta.clone(), 0, objective)?
            .map_err(|obstacle| self.part.refuse(obstacle))?;
        let failed = || Error::Numerical(format!("part '{}' did not converge", self.part.name));
        let Maximum { at, convergence, extra, .. } = maximum;
        convergence.converged().then(|| Estimate::at(&extra, at)).ok_or_else(failed)
    }

    pub(crate) fn leverage(&self) -> Result<Leverage> {
        let (scores, loads) = Scores::with_loads(&self.likelihood()?, 1)?;
        let terms = self.part.names.len();
        let scores = self.working.as_ref().map_or(scores, |working| working.scores(terms));
        let (inverse, to_caller) = (self.inverse.clone(), self.part.to_caller());
        Ok(Leverage { loads, scores: scores.matrix(self.part.cluster.count()), inverse, to_caller })
    }

    pub(crate) fn likelihood(&self) -> Result<Likelihood<'_>> {
        Likelihood::finite(&self.part, &self.estimate.beta)
    }
}
