//! The accelerated time model (9) of Prentice and Kalbfleisch: the mean number of events by time
//! `t` is `μ0(∫ exp(Z(u)'β) du)`, which for fixed covariates is `μ0(t exp(Z'β))`.

mod means;
mod ranks;
mod search;

use ndarray::{Array1, Array2, ArrayView2, Axis};
use serde::{Deserialize, Serialize};

use crate::data::{Column, Covariates, Groups, Outcome, Standardized, check_weights};
use crate::error::{check_rows, require};
use crate::inference::{Coefficients, Corrected, FewClusters};
use crate::numeric::linalg;
use crate::numeric::newton::Convergence;
use crate::recurrent::History;
use crate::regression::leverage::{Leverage, Loads, resting_on_few};
use crate::{Error, Result, memory};
pub use means::AftMeans;
use ranks::Ranks;

/// The weight of each event in the estimating function.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RankWeight {
    /// One.
    #[default]
    LogRank,
    /// The share of subjects at risk, which makes the function monotone.
    Gehan,
}

/// A fitted accelerated time model.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AftFit {
    ranks: Ranks,
    weight: RankWeight,
    /// In the units of the scaled design.
    beta: Array1<f64>,
    coefficients: Coefficients,
    convergence: Convergence,
    /// The inverse of minus the score's slope.
    bread: Option<Array2<f64>>,
    resting_on_few: Vec<usize>,
    stuck: Vec<usize>,
}

/// Fits the model, as one part named `name`, to independent subjects of equal weight.
///
/// The estimating function is a step function, so the estimate is a point where it crosses zero.
/// Its slope for the sandwich comes from a regression on random perturbations: `seed` changes the
/// errors a little, and the estimates not at all.
pub fn recurrent_aft(
    name: &str,
    history: &History,
    covariates: &Covariates,
    weight: RankWeight,
    seed: u64,
) -> Result<AftFit> {
    RecurrentAft::new(name, history, covariates).weight(weight).seed(seed).fit()
}

/// Lin and Wei's (1992) marginal accelerated model for clustered times, with one row for each member.
///
/// Survival is `S0(t exp(Z'β))`, so a positive coefficient makes failure come sooner. Each of the
/// `strata`, such as failure types, has its own `S0`. For the rest, see [`recurrent_aft`].
pub fn aft(
    name: &str,
    outcome: &Outcome,
    covariates: &Covariates,
    (cluster, strata): (Option<Groups>, Option<Groups>),
    weight: RankWeight,
    seed: u64,
) -> Result<AftFit> {
    let history = History::new(outcome.clone(), Groups::or_separate(None, "", outcome.rows())?)?;
    let cluster = crate::data::clusters_or_default(cluster, strata.as_ref(), None)?;
    RecurrentAft { weight, seed, cluster, strata, ..RecurrentAft::new(name, &history, covariates) }
        .fit()
}

/// [`recurrent_aft`], with clusters and sampling weights.
///
/// A subject whose covariates change must be observed from the origin without a gap, since its clock
/// depends on all of their values.
#[derive(Clone)]
pub struct RecurrentAft<'a> {
    name: &'a str,
    history: &'a History,
    covariates: &'a Covariates<'a>,
    weight: RankWeight,
    seed: u64,
    cluster: Option<Groups>,
    strata: Option<Groups>,
    weights: Option<Column<'a>>,
}

impl<'a> RecurrentAft<'a> {
    /// The log-rank weight and the seed zero.
    pub fn new(name: &'a str, history: &'a History, covariates: &'a Covariates<'a>) -> Self {
        Self {
            name,
            history,
            covariates,
            weight: RankWeight::LogRank,
            seed: 0,
            cluster: None,
            strata: None,
            weights: None,
        }
    }

    /// The weight of each event in the estimating function.
    #[must_use]
    pub fn weight(self, weight: RankWeight) -> Self {
        Self { weight, ..self }
    }

    /// Fixes the perturbations behind the errors.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Groups of whole subjects that may depend on each other.
    #[must_use]
    pub fn cluster(self, cluster: Groups) -> Self {
        Self { cluster: Some(cluster), ..self }
    }

    /// Each subject's sampling weight, repeated in its rows.
    #[must_use]
    pub fn weights(self, weights: impl Into<Column<'a>>) -> Self {
        Self { weights: Some(weights.into()), ..self }
    }

    fn ranks(&self) -> Result<Ranks> {
        let Self { name, history, covariates, .. } = *self;
        let (outcome, weights) = (&history.outcome, self.weights.as_ref().map(|own| own.view()));
        covariates.check(outcome.rows())?;
        check_weights(weights, outcome.rows())?;
        require(!covariates.names.is_empty(), "an accelerated time model needs a covariate")?;
        let weight = |row: usize| weights.map_or(1.0, |all| all[row]);
        history.check_constant("the weight", "the same in all of a subject's rows", weight)?;
        for (name, column) in covariates.names.iter().zip(&covariates.columns) {
            history.check_repeats(&format!("'{name}'"), |row| column[row])?;
        }
        let mut sequence = history.sequence();
        sequence.retain(|&row| weight(row as usize) > 0.0);
        if !sequence.iter().any(|&row| outcome.event[row as usize]) {
            return Err(Error::NoEvents { part: name.to_owned(), kind: "events" });
        }
        let alike = |&a: &u32, &b: &u32| {
            covariates.columns.iter().all(|own| own[a as usize] == own[b as usize])
        };
        let (mut pieces, mut known) = (Vec::new(), vec![true; outcome.rows()]);
        for rows in sequence.chunk_by(|&a, &b| history.same_subject(a, b)) {
            let (before, mut reached) = (pieces.len(), 0);
            pieces.extend(rows.chunk_by(alike));
            for &row in rows.iter().filter(|_| pieces.len() > before + 1) {
                let span = outcome.span(row as usize);
                (known[row as usize], reached) = (span.start == reached, span.end);
            }
        }
        let requirement = "unbroken from time zero where covariates change, as the subject's clock needs all of their values";
        check_rows("a subject's follow-up", requirement, known.into_iter())?;
        let (first_rows, terms): (Vec<u32>, _) =
            (pieces.iter().map(|rows| rows[0]).collect(), &covariates.names);
        let bytes = 200 * outcome.rows() + 64 * (terms.len() + 4) * pieces.len();
        memory::require_on_each_thread("the fit", bytes as f64)?;
        let mut design =
            Standardized::new(&covariates.views(), &first_rows, &[0, first_rows.len() as u32], 0)?;
        let refuse = |dependent: Vec<usize>| {
            let terms: Vec<_> = dependent.into_iter().map(|k| terms[k].clone()).collect();
            if terms.is_empty() {
                Ok(())
            } else {
                Err(Error::Collinear { part: name.to_owned(), terms })
            }
        };
        refuse(design.make_independent(terms.len())?)?;
        let cluster =
            Groups::new(&history.clusters(self.cluster.as_ref())?.take(&first_rows).codes);
        require(
            self.cluster.is_none() || cluster.count() > 1,
            "a robust variance needs at least two clusters, and there is one",
        )?;
        let mut weights: Vec<f64> = first_rows.iter().map(|&row| weight(row as usize)).collect();
        let largest = weights.iter().copied().fold(0.0, f64::max);
        weights.iter_mut().for_each(|weight| *weight /= largest);
        let strata =
            Groups::or_single(self.strata.clone(), "strata", outcome.rows())?.take(&first_rows);
        let ranks = Ranks::new(history, &pieces, weights, cluster, strata, design, terms.len());
        refuse(if self.strata.is_some() { ranks.explained_by_strata()? } else { Vec::new() })?;
        Ok(ranks)
    }

    /// Finds a point where the estimating function crosses zero.
    pub fn fit(&self) -> Result<AftFit> {
        let Self { name, history, weight, seed, .. } = *self;
        let (ranks, terms) = (self.ranks()?, self.covariates.names.clone());
        let to_caller = ranks.design.to_caller(terms.len());
        let (ones, zero) = (vec![1.0; ranks.clusters()], Array1::zeros(terms.len()));
        let mut root = search::solve(&ranks, RankWeight::Gehan, &ones, zero)?;
        if weight == RankWeight::LogRank {
            root = search::solve(&ranks, weight, &ones, root.beta)?;
        }
        let bread = root.bread(&ranks, weight, seed)?;
        let coefficients = Coefficients {
            parts: vec![name.to_owned(); terms.len()],
            terms,
            estimate: to_caller.dot(&root.beta),
            covariance: linalg::sandwich(&to_caller, &root.covariance(bread.as_ref())),
        };
        let stuck = if history.has_ties() { root.stuck(&ranks, weight)? } else { Vec::new() };
        let (beta, convergence, resting_on_few) = (root.beta, root.convergence, Vec::new());
        let mut fit =
            AftFit { ranks, weight, beta, coefficients, convergence, bread, resting_on_few, stuck };
        if let Some(Leverage { loads, inverse, to_caller, .. }) = fit.leverage()? {
            fit.resting_on_few = resting_on_few_of(&loads, &inverse, &to_caller)?;
        }
        Ok(fit)
    }
}

fn resting_on_few_of(
    all: &Loads,
    inverse: &Array2<f64>,
    to_caller: &Array2<f64>,
) -> Result<Vec<usize>> {
    resting_on_few(inverse, to_caller, all, 1, || unreachable!("every row is in the sample"))
}

impl FewClusters for AftFit {
    fn resting_on_few(&self) -> &[usize] {
        &self.resting_on_few
    }

    fn corrected(&self, contrasts: ArrayView2<f64>) -> Result<Corrected> {
        let lost = || Error::Numerical("the fit did not converge, so it has no errors".into());
        Corrected::new(
            &[self.leverage()?.ok_or_else(lost)?],
            &self.coefficients.estimate,
            contrasts,
        )
    }
}

impl AftFit {
    /// Each piece's share of the spread within the risk sets stands in for its share of the slope.
    fn leverage(&self) -> Result<Option<Leverage>> {
        let ones = vec![1.0; self.clusters()];
        let (observed, expected, exposure) =
            self.ranks.residuals(self.weight, &self.beta, &ones)?;
        let scale =
            |(&e, weight): (&f64, &f64)| if e > 1e-12 { weight.sqrt() * e.powf(-0.5) } else { 0.0 };
        let scale = Array1::from_iter(exposure.iter().zip(&self.ranks.weights).map(scale));
        let values = &expected * &scale.insert_axis(Axis(1));
        let information = linalg::product(&values.t(), &values);
        let (Some(bread), Some(inverse)) = (&self.bread, linalg::inverse(&information)) else {
            return Ok(None);
        };
        let to_caller = linalg::product(&self.ranks.design.to_caller(self.beta.len()), bread);
        let to_caller = linalg::product(&to_caller, &information);
        let loads = Loads { values, cluster: self.ranks.cluster.clone() };
        Ok(Some(Leverage {
            loads,
            scores: self.ranks.by_cluster(&observed, &expected),
            inverse,
            to_caller,
        }))
    }

    /// The positions of the coefficients that sit on a large step of the estimating function, where
    /// coarsely recorded times line up. They are drawn to that step, and their errors are too small.
    pub fn stuck_on_ties(&self) -> &[usize] {
        &self.stuck
    }

    /// The estimates and their robust covariance.
    pub fn coefficients(&self) -> &Coefficients {
        &self.coefficients
    }

    /// How the search ended.
    pub fn convergence(&self) -> &Convergence {
        &self.convergence
    }

    /// The number of clusters, which by default are the subjects.
    pub fn clusters(&self) -> usize {
        self.ranks.clusters()
    }

    /// The number of subjects.
    pub fn subjects(&self) -> usize {
        self.ranks.subjects()
    }
}
