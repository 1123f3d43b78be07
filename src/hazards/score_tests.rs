//! Cluster-robust score tests: of coefficients, and of proportional hazards.

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use super::HazardModel;
use super::likelihood::Likelihood;
use super::part::{Hazard, Part, Terms};
use super::scores::Scores;
use crate::error::require;
use crate::inference::Test;
use crate::newton::{Local, maximize};
use crate::{Error, Result, linalg};

/// The function of time along which a coefficient is suspected to drift.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Trend {
    /// The weighted mid-rank among all failures, which no outlying time can dominate.
    #[default]
    Rank,
    /// `log t`, as in section 3.2 of Spiekerman and Lin.
    Log,
    /// `t`.
    Identity,
}

/// Tests of proportional hazards. `None` marks one that the data cannot support.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ProportionalityTests {
    /// One for each term that does not already vary with time, with its name.
    pub terms: Vec<(String, Option<Test>)>,
    /// All of those terms together.
    pub global: Option<Test>,
}

fn block(matrix: &Array2<f64>, rows: &[usize], columns: &[usize]) -> Array2<f64> {
    matrix.select(Axis(0), rows).select(Axis(1), columns)
}

/// The scores of some terms, less the part that estimating the others explains.
struct EfficientScore {
    value: Array1<f64>,
    covariance: Array2<f64>,
    /// Whether each tested term has information of its own.
    informative: Vec<bool>,
}

impl EfficientScore {
    fn new(
        likelihood: &Likelihood,
        terms: &Terms,
        tested: &[usize],
        free: &[usize],
    ) -> Result<Self> {
        let Local { gradient, curvature: information, magnitude, .. } =
            likelihood.derivatives(terms, &likelihood.observed(terms)?)?;
        let inverse = linalg::inverse(&block(&information, free, free)).ok_or_else(|| {
            Error::Numerical("the information of the other terms is singular".into())
        })?;
        let identity = Array2::eye(terms.list.len());
        let explained =
            block(&information, tested, free).dot(&inverse).dot(&identity.select(Axis(0), free));
        let projection = identity.select(Axis(0), tested) - explained;
        let left = linalg::sandwich(&projection, &information);
        let meat = Scores::by_cluster(likelihood, terms)?.outer_products()?;
        Ok(Self {
            value: projection.dot(&gradient),
            covariance: linalg::sandwich(&projection, &meat),
            informative: left
                .diag()
                .iter()
                .zip(tested)
                .map(|(left, &k)| *left > 1e-10 * magnitude[k])
                .collect(),
        })
    }

    fn test(&self, which: &[usize]) -> Result<Test> {
        Test::chi_squared(
            &self.value.select(Axis(0), which),
            &block(&self.covariance, which, which),
        )
    }
}

fn trend_values(likelihood: &Likelihood, trend: Trend) -> Result<Vec<f64>> {
    let sets = &likelihood.part.sets;
    let times = (0..sets.points()).map(|point| sets.time(point, 0));
    let values: Array1<f64> = match trend {
        Trend::Identity => times.collect(),
        Trend::Log => times.map(f64::ln).collect(),
        Trend::Rank => {
            let mut by_time = vec![0.0; sets.outcomes[0].times.len()];
            sets.places
                .iter()
                .zip(&likelihood.points)
                .for_each(|(at, point)| by_time[at[0] as usize] += point.0);
            let mut total = 0.0;
            for failing in &mut by_time {
                total += *failing;
                *failing = total - *failing / 2.0;
            }
            sets.places.iter().map(|at| by_time[at[0] as usize]).collect()
        }
    };
    let finite = values.iter().all(|value| value.is_finite());
    require(finite, "a failure at time zero has no logarithm; use the rank trend")?;
    Ok((&values - values[values.len() / 2]).to_vec())
}

/// The robust score test that all coefficients of a part are zero, which needs no fit.
pub(crate) fn score_test_at_zero(hazard: Hazard) -> Result<Test> {
    let part = Part::new(hazard)?;
    let all: Vec<usize> = (0..part.names.len()).collect();
    let likelihood = Likelihood::finite(&part, &Array1::zeros(all.len()))?;
    EfficientScore::new(&likelihood, &part.terms, &all, &[])?.test(&all)
}

impl HazardModel {
    /// The robust score test that the coefficients at these positions of a part are zero. The
    /// part's other coefficients are estimated under that hypothesis.
    pub fn score_test(&self, part: usize, tested: &[usize]) -> Result<Test> {
        let fitted = self.unweighted(part)?;
        let (part, count) = (&fitted.part, fitted.part.names.len());
        require(tested.iter().all(|&k| k < count), "a tested term is not in the part")?;
        let free: Vec<usize> = (0..count).filter(|k| !tested.contains(k)).collect();
        let embed = Array2::<f64>::eye(count).select(Axis(1), &free);
        let mut objective = Likelihood::objective(part, &part.weights);
        let restricted = |beta: &Array1<f64>| {
            Ok(objective(&embed.dot(beta))?.map(|whole| Local {
                gradient: whole.gradient.select(Axis(0), &free),
                curvature: block(&whole.curvature, &free, &free),
                magnitude: whole.magnitude.select(Axis(0), &free),
                ..whole
            }))
        };
        let maximum = maximize(Array1::zeros(free.len()), restricted)?
            .map_err(|obstacle| obstacle.into_error(&part.name, |k| part.names[free[k]].clone()))?;
        let score = EfficientScore::new(&maximum.extra, &part.terms, tested, &free)?;
        score.test(&(0..tested.len()).collect::<Vec<_>>())
    }

    /// For each term of a single failure part, the robust score test for adding `term × trend`.
    pub fn proportionality_tests(&self, part: usize, trend: Trend) -> Result<ProportionalityTests> {
        let fitted = self.unweighted(part)?;
        let (part, likelihood) = (&fitted.part, fitted.likelihood()?);
        require(part.sets.outcomes.len() == 1, "this test is for a single failure hazard")?;
        let (mut terms, values) = (part.terms.clone(), trend_values(&likelihood, trend)?);
        let fixed: Vec<_> = part.terms.list.iter().filter(|term| term.function == 0).collect();
        require(!fixed.is_empty(), "the model has no term to test")?;
        fixed.iter().for_each(|term| terms.push(term.column, term.scale, values.clone()));
        let positions: Vec<usize> = (0..terms.list.len()).collect();
        let (free, tested) = positions.split_at(part.names.len());
        let score = EfficientScore::new(&likelihood, &terms, tested, free)?;
        let usable: Vec<usize> = (0..fixed.len()).filter(|&k| score.informative[k]).collect();
        let single = |k: usize| {
            (part.names[k].clone(), score.test(&[k]).ok().filter(|_| score.informative[k]))
        };
        Ok(ProportionalityTests {
            terms: (0..fixed.len()).map(single).collect(),
            global: score.test(&usable).ok(),
        })
    }
}
