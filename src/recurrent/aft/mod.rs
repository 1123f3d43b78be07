//! The accelerated time model (9) of Prentice and Kalbfleisch: the mean number of events by time
//! `t` is `μ0(t exp(Z'β))`.

mod means;
mod ranks;
mod search;

use ndarray::{Array1, Array2, ArrayView2, Axis};
use serde::{Deserialize, Serialize};

use super::History;
use crate::data::{Covariates, Groups, Standardized};
use crate::error::{check_rows, require};
use crate::inference::{Coefficients, Corrected, FewClusters};
use crate::leverage::{Leverage, Loads, resting_on_few};
use crate::newton::Convergence;
use crate::{Error, Result, linalg, memory};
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

/// Fits the model, as one part named `name`, to covariates that are constant within a subject.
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
    covariates.check(history.outcome.rows())?;
    require(!covariates.names.is_empty(), "an accelerated time model needs a covariate")?;
    let sequence = history.sequence();
    let subjects: Vec<&[u32]> = sequence.chunk_by(|&a, &b| history.same_subject(a, b)).collect();
    let mut first_row: Vec<usize> = (0..history.outcome.rows()).collect();
    subjects
        .iter()
        .for_each(|rows| rows.iter().for_each(|&row| first_row[row as usize] = rows[0] as usize));
    for (name, column) in covariates.names.iter().zip(&covariates.columns) {
        let requirement =
            "constant within each subject, as this model takes baseline covariates only";
        let constant = first_row.iter().zip(column).map(|(&first, value)| column[first] == *value);
        check_rows(&format!("covariate '{name}'"), requirement, constant)?;
    }
    if !history.outcome.event.contains(&true) {
        return Err(Error::NoEvents { part: name.to_owned(), kind: "events" });
    }
    let first_rows: Vec<u32> = subjects.iter().map(|rows| rows[0]).collect();
    let terms = covariates.names.clone();
    let bytes = 200 * history.outcome.rows() + 64 * (terms.len() + 4) * subjects.len();
    memory::require_on_each_thread("the fit", bytes as f64)?;
    let mut design =
        Standardized::new(&covariates.views(), &first_rows, &[0, first_rows.len() as u32], 0)?;
    let dependent = design.make_independent(terms.len())?;
    if !dependent.is_empty() {
        let terms = dependent.into_iter().map(|k| terms[k].clone()).collect();
        return Err(Error::Collinear { part: name.to_owned(), terms });
    }
    let to_caller = design.to_caller(terms.len());
    let ranks = Ranks::new(history, &subjects, design, terms.len());
    let (ones, zero) = (vec![1.0; subjects.len()], Array1::zeros(terms.len()));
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

fn resting_on_few_of(
    all: &Loads,
    inverse: &Array2<f64>,
    to_caller: &Array2<f64>,
) -> Result<Vec<usize>> {
    resting_on_few((inverse, to_caller), (all, 1), || unreachable!("every row is in the sample"))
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
    /// Each subject's share of the spread within the risk sets stands in for its share of the slope.
    fn leverage(&self) -> Result<Option<Leverage>> {
        let ones = vec![1.0; self.subjects()];
        let (observed, expected, exposure) =
            self.ranks.residuals(self.weight, &self.beta, &ones)?;
        let scale =
            Array1::from_iter(exposure.iter().map(|&e| if e > 1e-12 { e.powf(-0.5) } else { 0.0 }));
        let values = &expected * &scale.insert_axis(Axis(1));
        let information = values.t().dot(&values);
        let (Some(bread), Some(inverse)) = (&self.bread, linalg::inverse(&information)) else {
            return Ok(None);
        };
        let to_caller = self.ranks.design.to_caller(self.beta.len()).dot(bread).dot(&information);
        let loads = Loads { values, cluster: Groups::or_separate(None, "subjects", ones.len())? };
        Ok(Some(Leverage { loads, scores: observed - expected, inverse, to_caller }))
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

    /// The number of subjects.
    pub fn subjects(&self) -> usize {
        self.ranks.subjects()
    }
}
