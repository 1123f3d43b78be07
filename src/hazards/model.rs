//! A set of hazard parts, fitted one by one and joined by one sandwich covariance.

use ndarray::{Array1, Array2, Axis, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::censoring::Censoring;
use super::likelihood::Likelihood;
use super::part::{Hazard, Part, Weights};
use super::scores::Scores;
use crate::error::{check_length, check_size, require};
use crate::inference::Coefficients;
use crate::lanes::tabulate;
use crate::newton::{Convergence, Maximum, maximize};
use crate::resample::{Replicates, Statistic, check_counts};
use crate::runtime::Task;
use crate::{Error, Result, limits, linalg};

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

/// Coefficients in the solver's units, and the baseline's jump at each failure point.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub(crate) beta: Array1<f64>,
    pub(crate) jumps: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Fitted {
    pub(crate) part: Part,
    pub(crate) estimate: Estimate,
    /// The inverse information, in the solver's units.
    pub(crate) inverse: Array2<f64>,
    pub(crate) summary: PartSummary,
}

fn solve<'a>(
    part: &'a Part,
    weights: &'a Weights,
    start: Array1<f64>,
) -> Result<(Estimate, Maximum<Likelihood<'a>>)> {
    let maximum = maximize(start, Likelihood::objective(part, weights))?
        .map_err(|obstacle| obstacle.into_error(&part.name, |k| part.names[k].clone()))?;
    let jumps = tabulate(part.sets.points(), |point| maximum.extra.jump(point));
    Ok((Estimate { beta: maximum.at.clone(), jumps }, maximum))
}

impl Fitted {
    pub(crate) fn new(part: Part) -> Result<(Self, Scores)> {
        let (estimate, maximum) = solve(&part, &part.weights, Array1::zeros(part.names.len()))?;
        let scores = Scores::by_cluster(&maximum.extra, &part.terms)?;
        let summary = PartSummary {
            name: part.name.clone(),
            rows: part.sets.rows(),
            events: part.sets.failing.len(),
            log_likelihood: maximum.value,
            null_log_likelihood: maximum.start_value,
            convergence: maximum.convergence,
        };
        let inverse = maximum.inverse_curvature;
        Ok((Self { part, estimate, inverse, summary }, scores))
    }

    /// The fit with other weights, started from this one. It must converge.
    pub(crate) fn refit(&self, weights: &Weights) -> Result<Estimate> {
        let (estimate, maximum) = solve(&self.part, weights, self.estimate.beta.clone())?;
        let failed = || Error::Numerical(format!("part '{}' did not converge", self.part.name));
        maximum.convergence.converged().then_some(estimate).ok_or_else(failed)
    }

    pub(crate) fn likelihood(&self) -> Result<Likelihood<'_>> {
        Likelihood::finite(&self.part, &self.estimate.beta)
    }
}

/// A fitted proportional hazards model with one or more parts.
///
/// Each part solves its own estimating equation under working independence, (4) of Prentice and
/// Zhao. The sandwich (5) gives the covariance of all coefficients, within and between parts.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct HazardModel {
    pub(crate) parts: Vec<Fitted>,
    pub(crate) coefficients: Coefficients,
    naive: Array2<f64>,
    clusters: usize,
    pub(crate) censoring: Option<Box<Censoring>>,
}

impl HazardModel {
    /// Fits any parts whose rows belong to the same clusters.
    ///
    /// [`cox`](super::cox) and [`JointCox`](super::JointCox) build the usual sets of parts.
    pub fn fit(hazards: Vec<Hazard>) -> Result<Self> {
        let terms = |hazard: &Hazard| hazard.covariates.names.len() + hazard.options.varying.len();
        let total = hazards.iter().map(terms).sum::<usize>() as f64;
        let remedy = "use fewer terms or parts";
        check_size("the number of terms", total, limits::TERMS, remedy)?;
        let rows = |hazard: &Hazard| hazard.outcomes.first().map_or(0, |outcome| outcome.rows());
        let cells = hazards.iter().map(|hazard| (rows(hazard) * (terms(hazard) + 4)) as f64).sum();
        check_size("the designs' total size", cells, limits::TABLE_CELLS, remedy)?;
        let task = (hazards.len() > 1).then(|| Task::begin(hazards.len()));
        let fit = |hazard| {
            let fitted = Fitted::new(Part::new(hazard)?)?;
            task.as_ref().map_or(Ok(()), Task::advance).map(|()| fitted)
        };
        let fits: Vec<_> = hazards.into_par_iter().with_max_len(1).map(fit).collect();
        Self::join(fits.into_iter().collect::<Result<_>>()?)
    }

    pub(crate) fn join(fits: Vec<(Fitted, Scores)>) -> Result<Self> {
        let (parts, scores): (Vec<_>, Vec<_>) = fits.into_iter().unzip();
        require(!parts.is_empty(), "a model needs at least one part")?;
        let mut seen = vec![false; parts[0].part.cluster.count()];
        for Fitted { part, .. } in &parts {
            check_length("each part's list of clusters", seen.len(), part.cluster.count())?;
            part.cluster.codes.iter().for_each(|&cluster| seen[cluster as usize] = true);
        }
        let clusters = seen.iter().filter(|&&seen| seen).count();
        require(clusters > 1, "a robust variance needs at least two clusters, and there is one")?;

        let size = parts.iter().map(|fitted| fitted.part.names.len()).sum();
        let (mut bread, mut naive) = (Array2::zeros((size, size)), Array2::zeros((size, size)));
        let (mut labels, mut terms, mut estimate) = (Vec::new(), Vec::new(), Vec::new());
        for Fitted { part, estimate: Estimate { beta, .. }, inverse, .. } in &parts {
            let (scale, own) = (part.terms.scales(), terms.len()..terms.len() + beta.len());
            let rescaled = inverse / &scale.view().insert_axis(Axis(1));
            naive.slice_mut(s![own.clone(), own.clone()]).assign(&(&rescaled / &scale));
            bread.slice_mut(s![own.clone(), own]).assign(&rescaled);
            labels.extend(part.names.iter().map(|_| part.name.clone()));
            terms.extend(part.names.iter().cloned());
            estimate.extend(beta / scale);
        }
        let covariance = linalg::sandwich(&bread, &Scores::join(scores).outer_products()?);
        let coefficients =
            Coefficients { parts: labels, terms, estimate: estimate.into(), covariance };
        Ok(Self { parts, coefficients, naive, clusters, censoring: None })
    }

    /// The estimates and their robust covariance.
    pub fn coefficients(&self) -> &Coefficients {
        &self.coefficients
    }

    /// The inverse information, which is right only for independent rows. Zero between parts.
    pub fn naive_covariance(&self) -> &Array2<f64> {
        &self.naive
    }

    /// The counts and the convergence of each part.
    pub fn parts(&self) -> Vec<&PartSummary> {
        self.parts.iter().map(|fitted| &fitted.summary).collect()
    }

    /// The number of clusters that take part.
    pub fn clusters(&self) -> usize {
        self.clusters
    }

    /// The position of the part with this name.
    pub fn part_index(&self, name: &str) -> Result<usize> {
        let position = self.parts.iter().position(|fitted| fitted.part.name == name);
        position.ok_or_else(|| Error::Invalid(format!("the model has no part '{name}'")))
    }

    pub(crate) fn fitted(&self, part: usize) -> Result<&Fitted> {
        self.parts.get(part).ok_or_else(|| Error::Invalid(format!("there is no part {part}")))
    }

    /// A part for the methods whose formulas take the weights as known.
    pub(crate) fn unweighted(&self, part: usize) -> Result<&Fitted> {
        let message = "this would ignore that the censoring weights were estimated; only \
                       bootstrap errors are available for such a fit";
        require(self.censoring.is_none(), message)?;
        self.fitted(part)
    }

    /// One part's estimates in a bootstrap sample that holds each cluster `counts` times.
    pub(crate) fn refit(&self, part: usize, counts: &[f64]) -> Result<Estimate> {
        let fitted = self.fitted(part)?;
        let mut weights = fitted.part.resampled(counts);
        if let Some(censoring) = &self.censoring {
            censoring.resample(counts, &fitted.part, &mut weights)?;
        }
        fitted.refit(&weights)
    }

    /// The same fit with the covariance of its bootstrap replicates in place of the sandwich.
    pub fn with_bootstrap(mut self, replicates: &Replicates) -> Result<Self> {
        check_length("each replicate", self.width(), replicates.width())?;
        self.coefficients.covariance = replicates.covariance()?;
        Ok(self)
    }
}

/// The coefficients. A replicate estimates any censoring weights afresh.
impl Statistic for HazardModel {
    fn clusters(&self) -> usize {
        self.parts[0].part.cluster.count()
    }

    fn width(&self) -> usize {
        self.coefficients.estimate.len()
    }

    fn replicate(&self, counts: &[f64]) -> Result<Vec<f64>> {
        check_counts(counts, Statistic::clusters(self))?;
        let mut values = Vec::new();
        for (index, fitted) in self.parts.iter().enumerate() {
            values.extend(self.refit(index, counts)?.beta / fitted.part.terms.scales());
        }
        Ok(values)
    }
}
