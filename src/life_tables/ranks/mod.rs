//! Rank tests that the groups of a life table do not differ.

mod pooled;
mod scores;
mod variance;

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use super::LifeTable;
use crate::data::Event;
use crate::error::require;
use crate::inference::Test;
use crate::influence::{Mode, Tracked};
use crate::numeric::linalg;
use crate::{Error, Result};
use pooled::Pooled;
use scores::Scores;
use variance::Parts;

/// What a rank test compares.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compared {
    /// Survival from all that ends follow-up: the log-rank test.
    Survival,
    /// The cumulative incidence of one cause: Gray's (1988) test.
    Incidence(usize),
    /// The mean number of recurrences.
    Mean,
    /// That mean and survival together.
    MeanAndSurvival,
}

/// The variance of a rank test's scores.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RankVariance {
    /// That which holds if the groups do not differ, with clusters, weights and recurrences allowed
    /// for. On independent rows it is the classical one.
    #[default]
    Null,
    /// The infinitesimal jackknife. It is far too small where a group has few failures, and its
    /// scores take each group's curve from its own first entry.
    Robust,
    /// The classical one, which needs independent subjects and no weights.
    Naive,
}

/// The specification of a rank test.
#[derive(Debug, Clone)]
pub struct RankTest {
    compared: Compared,
    variance: RankVariance,
    exponents: (f64, f64),
    groups: Option<Vec<usize>>,
}

/// The result of [`RankTest::run`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Ranking {
    /// It has fewer degrees of freedom where some groups never share a risk set.
    pub test: Test,
    /// For each group that has rows, its failures. With under five, the p-value is rough.
    pub events: Vec<usize>,
}

impl RankTest {
    /// A test of all groups, with the variance under the null and equal weight at all times.
    pub fn new(compared: Compared) -> Self {
        Self { compared, variance: RankVariance::Null, exponents: (0.0, 0.0), groups: None }
    }

    /// The variance of the scores.
    #[must_use]
    pub fn variance(self, variance: RankVariance) -> Self {
        Self { variance, ..self }
    }

    /// Fleming and Harrington's weight `S^rho (1 − S)^gamma`. `S` is the product limit of the pooled
    /// hazard that is compared, just before each time.
    #[must_use]
    pub fn weight(self, rho: f64, gamma: f64) -> Self {
        Self { exponents: (rho, gamma), ..self }
    }

    /// Compares these groups alone.
    #[must_use]
    pub fn groups(self, groups: Vec<usize>) -> Self {
        Self { groups: Some(groups), ..self }
    }

    /// The kinds of event whose rates are compared.
    fn events(&self, table: &LifeTable) -> Result<Vec<Event>> {
        let recurrent = table.states().has_recurrences();
        let (events, suits) = match self.compared {
            Compared::Survival => (vec![Event::Leaving], true),
            Compared::Incidence(cause) => (vec![table.event(Some(cause))?], true),
            Compared::Mean => (vec![Event::Recurrence], recurrent),
            Compared::MeanAndSurvival => (vec![Event::Recurrence, Event::Leaving], recurrent),
        };
        require(suits, "this test does not suit the table's events")?;
        Ok(events)
    }

    /// The positions of the chosen groups that have rows, and their rows.
    fn pool(&self, table: &LifeTable) -> Result<(Vec<usize>, Pooled)> {
        let count = table.groups.len();
        let known = self.groups.iter().flatten().all(|&group| group < count);
        require(known, "choose groups of the table")?;
        let chosen = |k: &usize| self.groups.as_ref().is_none_or(|groups| groups.contains(k));
        let filled = |k: &usize| table.groups[*k].sets.rows() > 0;
        let groups: Vec<usize> = (0..count).filter(chosen).filter(filled).collect();
        let pooled = Pooled::new(&groups.iter().map(|&k| &table.groups[k]).collect::<Vec<_>>())?;
        Ok((groups, pooled))
    }

    /// For each group of the table, the weight of its failures and of those that it would have if
    /// the groups did not differ. They ignore [`Self::weight`], and are zero for a group left out.
    ///
    /// # Errors
    /// If there are not 2 to 200 groups with rows, or the table has no such events.
    pub fn observed_and_expected(&self, table: &LifeTable) -> Result<Vec<[f64; 2]>> {
        let (event, (groups, pooled)) = (self.events(table)?[0], self.pool(table)?);
        let mut counts = vec![[0.0; 2]; table.groups.len()];
        let found = Scores::new(&pooled, event, true).observed_and_expected();
        groups.into_iter().zip(found).for_each(|(group, own)| counts[group] = own);
        Ok(counts)
    }

    /// Compares the groups, within any strata of the table.
    ///
    /// Incidences and means are compared from the time by which every group has begun to enter.
    ///
    /// # Errors
    /// As [`Self::observed_and_expected`], and [`Error::Numerical`] if no two groups are at risk
    /// together at a failure.
    pub fn run(&self, table: &LifeTable) -> Result<Ranking> {
        let (rho, gamma) = self.exponents;
        let valid = [rho, gamma].iter().all(|own| own.is_finite() && *own >= 0.0);
        require(valid, "the exponents of the weight must not be negative")?;
        let (events, (_, pooled)) = (self.events(table)?, self.pool(table)?);
        let (robust, naive) =
            (self.variance == RankVariance::Robust, self.variance == RankVariance::Naive);
        let plain = !naive || pooled.weights.iter().all(|&weight| weight == 1.0);
        require(plain, "the naive test takes no weights")?;
        let mut scores: Vec<_> =
            events.iter().map(|&event| Scores::new(&pooled, event, !robust)).collect();
        scores.iter_mut().for_each(|own| own.emphasize(rho, gamma));
        let (kept, groups) = (comparable(&scores)?, pooled.groups.len());
        let (values, covariance) = if robust {
            let weights = Mode::Tracked.row_weights(&pooled.weights, &pooled.cluster)?;
            let one = |own: &Scores| pooled.tracked_scores(&weights, own.event, &own.emphasis);
            let all = Tracked::concat(&scores.iter().map(one).collect::<Vec<_>>());
            let all = all.take(kept.iter().map(|&k| k as u32).collect::<Vec<_>>());
            (all.values().to_vec(), all.covariance()?)
        } else {
            let all: Vec<_> = scores.iter().flat_map(Scores::observed_and_expected).collect();
            let columns: Vec<usize> = kept.iter().map(|k| k + k / groups).collect();
            let covariance = Parts::new(&pooled, &scores, naive)?.covariance(&columns);
            (kept.iter().map(|&k| all[k][0] - all[k][1]).collect(), covariance)
        };
        let clusters = if naive { usize::MAX } else { pooled.cluster.occupied() };
        let test = chi_squared(&values.into(), &covariance, clusters)?;
        Ok(Ranking { test, events: scores[0].events() })
    }
}

fn independent_columns(matrix: &Array2<f64>) -> Vec<usize> {
    let size = matrix.diag().fold(1e-200, |a: f64, &b| a.max(b));
    let dependent = linalg::dependent_columns(matrix, &Array1::from_elem(matrix.nrows(), size));
    (0..matrix.nrows()).filter(|k| !dependent.contains(k)).collect()
}

/// The scores that are free to vary: all but one of each set of groups that share risk sets.
fn comparable(scores: &[Scores]) -> Result<Vec<usize>> {
    let mut kept = Vec::new();
    for (block, own) in scores.iter().enumerate() {
        let first = block * own.groups.len();
        kept.extend(independent_columns(&own.overlap()).into_iter().map(|k| first + k));
    }
    let message = "the groups are never at risk together at a failure, within a stratum, so they \
                   cannot be compared";
    if kept.is_empty() { Err(Error::Numerical(message.into())) } else { Ok(kept) }
}

fn chi_squared(scores: &Array1<f64>, covariance: &Array2<f64>, clusters: usize) -> Result<Test> {
    let kept = independent_columns(covariance);
    if kept.is_empty() || clusters <= kept.len() {
        let message = "the groups have too few clusters or events to be compared";
        return Err(Error::Numerical(message.into()));
    }
    let covariance = covariance.select(Axis(0), &kept).select(Axis(1), &kept);
    Test::chi_squared(&scores.select(Axis(0), &kept), &covariance)
}

/// The usual tests. [`RankTest`] has their options and their errors.
impl LifeTable {
    /// For a table of recurrences, the test that all groups have the same mean function.
    pub fn mean_test(&self) -> Result<Test> {
        Ok(RankTest::new(Compared::Mean).run(self)?.test)
    }

    /// The same together with the log-rank test of death, from the joint covariance of their scores.
    pub fn joint_test(&self) -> Result<Test> {
        Ok(RankTest::new(Compared::MeanAndSurvival).run(self)?.test)
    }

    /// The log-rank test of equal survival, which allows for clusters and weights.
    pub fn log_rank(&self) -> Result<Test> {
        Ok(RankTest::new(Compared::Survival).run(self)?.test)
    }

    /// Gray's test that one cause has the same cumulative incidence in all groups.
    pub fn gray(&self, cause: usize) -> Result<Test> {
        Ok(RankTest::new(Compared::Incidence(cause)).run(self)?.test)
    }

    /// The log-rank test with its hypergeometric variance, which needs independent rows.
    pub fn naive_log_rank(&self) -> Result<Test> {
        Ok(RankTest::new(Compared::Survival).variance(RankVariance::Naive).run(self)?.test)
    }
}
