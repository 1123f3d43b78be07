//! The accelerated time model (9) of Prentice and Kalbfleisch: the mean number of events by time
//! `t` is `μ0(t exp(Z'β))`.

mod means;
mod ranks;
mod search;

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use super::History;
use crate::data::{Covariates, Standardized};
use crate::error::{check_rows, require};
use crate::inference::Coefficients;
use crate::newton::Convergence;
use crate::{Error, Result, linalg};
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
    let design =
        Standardized::new(&covariates.views(), &first_rows, &[0, first_rows.len() as u32], 0)?;
    let (panels, terms) = (&design.panels, covariates.names.clone());
    let spread = panels.gram(|_| 1.0)?;
    let dependent = linalg::dependent_columns(&spread, &spread.diag().to_owned());
    let collinear: Vec<_> =
        dependent.iter().filter_map(|&column| terms.get(column - 1).cloned()).collect();
    if !collinear.is_empty() {
        return Err(Error::Collinear { part: name.to_owned(), terms: collinear });
    }
    let scale = Array1::from(design.scale[1..=terms.len()].to_vec());
    let ranks = Ranks::new(history, &subjects, design, terms.len());
    let (ones, zero) = (vec![1.0; subjects.len()], Array1::zeros(terms.len()));
    let mut root = search::solve(&ranks, RankWeight::Gehan, &ones, zero)?;
    if weight == RankWeight::LogRank {
        root = search::solve(&ranks, weight, &ones, root.beta)?;
    }
    let covariance: Array2<f64> =
        root.covariance(&ranks, weight, seed)? / &scale / scale.view().insert_axis(Axis(1));
    let parts = vec![name.to_owned(); terms.len()];
    let coefficients = Coefficients { parts, terms, estimate: &root.beta / &scale, covariance };
    Ok(AftFit { ranks, weight, beta: root.beta, coefficients, convergence: root.convergence })
}

impl AftFit {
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
