//! The accelerated time model (9) of Prentice and Kalbfleisch: the mean number of events by time
//! `t` is `μ0(∫ exp(Z(u)'β) du)`, which for fixed covariates is `μ0(t exp(Z'β))`.

mod means;
mod model;
mod ranks;
mod search;

use crate::common::*;
use crate::data::Aliases;
use crate::inference::{Coefficients, Corrected, FewClusters};
use crate::notices::{Concern, Notice, quoted};
use crate::numeric::newton::Convergence;
use crate::regression::leverage::{self, Leverage, Loads};
use crate::regression::{PartCounts, Regression, Summary, why_unsettled};
pub use means::AftMeans;
pub use model::{Accelerated, Aft, RecurrentAft};
use ranks::{Equation, Ranks};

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
    aliases: Option<Aliases>,
    notices: Vec<Notice>,
    counts: PartCounts,
}

impl AftFit {
    /// Finds a point where the estimating function crosses zero.
    fn solve(
        name: &str,
        terms: Vec<String>,
        ranks: Ranks,
        weight: RankWeight,
        seed: u64,
        tied: bool,
    ) -> Result<Self> {
        let to_caller = ranks.design.to_caller(terms.len());
        let (ones, zero) = (vec![1.0; ranks.clusters()], Array1::zeros(terms.len()));
        let equation = Equation { ranks: &ranks, weight, copies: &ones };
        let mut root = search::solve(Equation { weight: RankWeight::Gehan, ..equation }, zero)?;
        if weight == RankWeight::LogRank {
            root = search::solve(equation, root.beta)?;
        }
        let bread = root.bread(equation, seed)?;
        let coefficients = Coefficients {
            parts: vec![name.to_owned(); terms.len()],
            terms,
            estimate: to_caller.dot(&root.beta),
            covariance: linalg::sandwich(&to_caller, &root.covariance(bread.as_ref())),
        };
        let stuck = if tied { root.stuck(equation)? } else { Vec::new() };
        let mut fit = Self {
            ranks,
            weight,
            beta: root.beta,
            coefficients,
            convergence: root.convergence,
            bread,
            resting_on_few: Vec::new(),
            stuck,
            aliases: None,
            notices: Vec::new(),
            counts: PartCounts { name: name.to_owned(), axes: 1, failures: 0 },
        };
        if let Some(Leverage { loads, inverse, to_caller, .. }) = fit.leverage()? {
            let never = || unreachable!("every row is in the sample");
            fit.resting_on_few = leverage::resting_on_few(&inverse, &to_caller, &loads, 1, never)?;
        }
        Ok(fit)
    }
}

impl Regression for AftFit {
    fn summary(&self) -> Summary {
        let search = &self.convergence;
        let mut summary = Summary::new(self.coefficients.clone(), self.clusters());
        summary.aliases.extend(self.aliases.clone());
        summary.notices = self.notices.clone();
        (summary.unsettled, summary.iterations) = (search.unsettled.clone(), search.iterations);
        summary.parts.push(self.counts.clone());
        if !search.converged() {
            let moving = quoted(search.unsettled.iter().map(|&k| &self.coefficients.terms[k]), 5);
            let example =
                "one level has no events, so that the estimating function never crosses zero";
            let message = format!("{moving} {}", why_unsettled(search.diverging, example));
            summary.notices.push(Concern::Convergence.says(message).in_part(&self.counts.name));
        }
        summary.with_doubts(&self.resting_on_few, true)
    }
}

impl FewClusters for AftFit {
    fn resting_on_few(&self) -> &[usize] {
        &self.resting_on_few
    }

    fn corrected(&self, contrasts: ArrayView2<f64>) -> Result<Corrected> {
        let lost = || Error::Numerical("the fit did not converge, so it has no errors".into());
        let leverage = self.leverage()?.ok_or_else(lost)?;
        Corrected::new(&[leverage], &self.coefficients.estimate, contrasts)
    }
}

impl AftFit {
    /// Each piece's share of the spread within the risk sets stands in for its share of the slope.
    fn leverage(&self) -> Result<Option<Leverage>> {
        let ones = vec![1.0; self.clusters()];
        let equation = Equation { ranks: &self.ranks, weight: self.weight, copies: &ones };
        let (scores, expected, exposure) = equation.residuals(&self.beta)?;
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
        Ok(Some(Leverage { loads, scores, inverse, to_caller }))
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
