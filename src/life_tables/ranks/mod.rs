//! Rank tests that the groups of a life table do not differ.

mod doubts;
mod pooled;
mod scores;
mod variance;

use super::LifeTable;
use crate::common::*;
use crate::data::Event;
use crate::inference::Test;
use crate::influence::{Mode, Tracked};
use crate::notices::{Concern, Notice, counted};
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
#[must_use]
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
    /// What is doubtful about the test.
    pub notices: Vec<Notice>,
}

/// The result of [`RankTest::pairwise`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PairedRanking {
    /// Each pair of groups that have rows.
    pub pairs: Vec<[usize; 2]>,
    /// `None` for a pair that cannot be compared.
    pub tests: Vec<Option<Test>>,
    /// Holm's p-values, with NaN for such a pair.
    pub adjusted: Vec<f64>,
    /// What is doubtful about the tests.
    pub notices: Vec<Notice>,
}

impl RankTest {
    /// A test of all groups, with the variance under the null and equal weight at all times.
    pub fn new(compared: Compared) -> Self {
        Self { compared, variance: RankVariance::Null, exponents: (0.0, 0.0), groups: None }
    }

    /// The variance of the scores.
    pub fn variance(self, variance: RankVariance) -> Self {
        Self { variance, ..self }
    }

    /// Fleming and Harrington's weight `S^rho (1 − S)^gamma`. `S` is the product limit of the
    /// pooled hazard that is compared, just before each time.
    pub fn weight(self, rho: f64, gamma: f64) -> Self {
        Self { exponents: (rho, gamma), ..self }
    }

    /// Compares these groups alone.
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

    /// The positions of the chosen groups that have rows.
    fn chosen(&self, table: &LifeTable) -> Result<Vec<usize>> {
        let count = table.groups.len();
        let known = self.groups.iter().flatten().all(|&group| group < count);
        require(known, "choose groups of the table")?;
        let chosen = |k: &usize| self.groups.as_ref().is_none_or(|groups| groups.contains(k));
        Ok((0..count).filter(chosen).filter(|&k| table.groups[k].sets.rows() > 0).collect())
    }

    /// For each group of the table, the weight of its failures and of those that it would have if
    /// the groups did not differ. They ignore [`Self::weight`], and are zero for a group left out.
    ///
    /// # Errors
    /// If there are not 2 to 200 groups with rows, or the table has no such events.
    pub fn observed_and_expected(&self, table: &LifeTable) -> Result<Vec<[f64; 2]>> {
        let (event, groups) = (self.events(table)?[0], self.chosen(table)?);
        let pooled = pool(table, &groups)?;
        let mut counts = vec![[0.0; 2]; table.groups.len()];
        let found = Scores::new(&pooled, event, true).observed_and_expected();
        groups.into_iter().zip(found).for_each(|(group, pair)| counts[group] = pair);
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
        let groups = self.chosen(table)?;
        let (test, events) = self.compare(table, &groups)?;
        let apart = (self.compared != Compared::MeanAndSurvival && test.df < groups.len() - 1).then(|| {
            Concern::Assumption.says(format!(
                "Some groups are never at risk together at a failure, within a stratum. They are not \
                 compared, so the test has {} degree(s) of freedom.",
                test.df
            ))
        });
        let notices = apart.into_iter().chain(self.doubts(table, &groups, &events)?).collect();
        Ok(Ranking { test, events, notices })
    }

    /// Tests each pair of groups by itself.
    ///
    /// # Errors
    /// If there are not 2 to 50 groups with rows, or the table has no such events.
    pub fn pairwise(&self, table: &LifeTable) -> Result<PairedRanking> {
        let (groups, mut found) = (self.chosen(table)?, PairedRanking::default());
        let message = "Pairwise tests are of at most 50 groups, and at least 2; merge some.";
        require((2..=50).contains(&groups.len()), message)?;
        let mut events = vec![usize::MAX; groups.len()];
        for (j, k) in (0..groups.len()).flat_map(|j| (j + 1..groups.len()).map(move |k| (j, k))) {
            found.pairs.push([groups[j], groups[k]]);
            found.tests.push(match self.compare(table, &[groups[j], groups[k]]) {
                Err(Error::Numerical(_)) => None,
                compared => {
                    let (test, counts) = compared?;
                    (events[j], events[k]) = (events[j].min(counts[0]), events[k].min(counts[1]));
                    Some(test)
                }
            });
        }
        let lost = found.tests.iter().filter(|test| test.is_none()).count();
        found.notices.extend((lost > 0).then(|| {
            Concern::UndefinedEstimate.says(format!(
                "{} of groups cannot be compared, and are null: they are never at risk together at a \
                 failure, or have too few clusters.",
                counted(lost, "pair")
            ))
        }));
        found.notices.extend(self.doubts(table, &groups, &events)?);
        Ok(PairedRanking { adjusted: holm(&found.tests), ..found })
    }

    /// The test of some groups, and the events of each.
    fn compare(&self, table: &LifeTable, groups: &[usize]) -> Result<(Test, Vec<usize>)> {
        let (rho, gamma) = self.exponents;
        let valid = [rho, gamma].iter().all(|power| power.is_finite() && *power >= 0.0);
        require(valid, "the exponents of the weight must not be negative")?;
        let (events, pooled) = (self.events(table)?, pool(table, groups)?);
        let robust = self.variance == RankVariance::Robust;
        let naive = self.variance == RankVariance::Naive;
        let plain = !naive || pooled.weights.iter().all(|&weight| weight == 1.0);
        require(plain, "the naive test takes no weights")?;
        let of_event = |&event: &Event| Scores::new(&pooled, event, !robust);
        let mut scores: Vec<_> = events.iter().map(of_event).collect();
        scores.iter_mut().for_each(|score| score.emphasize(rho, gamma));
        let (kept, groups) = (comparable(&scores)?, pooled.groups.len());
        let (values, covariance) = if robust {
            let weights = Mode::Tracked.row_weights(&pooled.weights, &pooled.cluster)?;
            let one =
                |score: &Scores| pooled.tracked_scores(&weights, score.event, &score.emphasis);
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
        Ok((test, scores[0].events()))
    }
}

fn pool(table: &LifeTable, groups: &[usize]) -> Result<Pooled> {
    Pooled::new(&groups.iter().map(|&k| &table.groups[k]).collect::<Vec<_>>())
}

fn holm(tests: &[Option<Test>]) -> Vec<f64> {
    let p_value = |k: usize| Some((tests[k]?.p_value, k));
    let mut rising: Vec<_> = (0..tests.len()).filter_map(p_value).collect();
    rising.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut adjusted, mut largest) = (vec![f64::NAN; tests.len()], 0.0f64);
    for (rank, &(p_value, k)) in rising.iter().enumerate() {
        largest = largest.max(p_value * (rising.len() - rank) as f64);
        adjusted[k] = largest.min(1.0);
    }
    adjusted
}

fn independent_columns(matrix: &Array2<f64>) -> Vec<usize> {
    let size = matrix.diag().fold(1e-200, |a: f64, &b| a.max(b));
    let dependent = linalg::dependent_columns(matrix, &Array1::from_elem(matrix.nrows(), size));
    (0..matrix.nrows()).filter(|k| !dependent.contains(k)).collect()
}

/// The scores that are free to vary: all but one of each set of groups that share risk sets.
fn comparable(scores: &[Scores]) -> Result<Vec<usize>> {
    let mut kept = Vec::new();
    for (block, score) in scores.iter().enumerate() {
        let first = block * score.groups.len();
        kept.extend(independent_columns(&score.overlap()).into_iter().map(|k| first + k));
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

/// The usual tests. [`RankTest`] has their options.
///
/// # Errors
/// Each fails as [`RankTest::run`] does.
impl LifeTable {
    /// For a table of recurrences, the test that all groups have the same mean function.
    pub fn mean_test(&self) -> Result<Test> {
        Ok(RankTest::new(Compared::Mean).run(self)?.test)
    }

    /// The same together with the log-rank test of death, from the covariance of all their scores.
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
