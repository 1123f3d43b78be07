//! Rank tests that the groups of a life table do not differ.
//!
//! Each compares a group's failures with its share of a risk set. The log-rank test takes those who
//! are at risk. Gray's (1988) also keeps those who failed of another cause, as `Y (1 − F) / S`. The
//! test of mean numbers of recurrences keeps the dead, as `Y / S`.

use ndarray::{Array1, Array2, Axis};

use super::{Coding, LifeTable};
use crate::counting::{Group, failing, failure_points, hazard};
use crate::data::{Groups, Outcome, sort_by_code};
use crate::error::require;
use crate::inference::Test;
use crate::influence::{Mode, Tracked};
use crate::risk::RiskSets;
use crate::{Error, Result, linalg, memory};

/// The rows of all groups, within their strata.
struct Pooled {
    sets: RiskSets,
    /// The rows of each group that has any.
    groups: Vec<Vec<u32>>,
    coding: Coding,
    causes: Vec<u32>,
    weights: Vec<f64>,
    cluster: Groups,
}

impl Pooled {
    fn new(table: &LifeTable) -> Result<Self> {
        let all = &table.groups;
        let outcome =
            Outcome::stack(&all.iter().map(|own| &own.sets.outcomes[0]).collect::<Vec<_>>());
        let strata = all.iter().map(|own| own.strata.as_ref()).collect::<Option<Vec<_>>>();
        let strata =
            Groups::or_single(strata.map(|own| Groups::stack(&own)), "strata", outcome.rows())?;
        let (order, starts) = RiskSets::arrange(&[&outcome], &strata, |_| true);
        let group: Vec<u32> =
            all.iter().zip(0..).flat_map(|(own, k)| vec![k; own.sets.rows()]).collect();
        let (rows, ends) =
            sort_by_code(&(0..order.len() as u32).collect::<Vec<_>>(), all.len(), |row| {
                group[order[row] as usize]
            });
        let groups: Vec<_> = ends
            .windows(2)
            .filter(|own| own[0] < own[1])
            .map(|own| rows[own[0] as usize..own[1] as usize].to_vec())
            .collect();
        require((2..=200).contains(&groups.len()), "the test compares from 2 to 200 groups")?;
        let causes: Vec<u32> = all.iter().flat_map(|own| own.causes.iter().copied()).collect();
        let weights: Vec<f64> = all.iter().flat_map(|own| own.weights.iter().copied()).collect();
        let cluster =
            Groups::stack(&all.iter().map(|own| &own.cluster).collect::<Vec<_>>()).take(&order);
        let causes = order.iter().map(|&row| causes[row as usize]).collect();
        let weights = order.iter().map(|&row| weights[row as usize]).collect();
        let sets = RiskSets::new(&[&outcome], order, starts)?;
        memory::require(
            "the test",
            (600 * groups.len() * sets.points() + 200 * sets.rows()) as f64,
        )?;
        Ok(Self { sets, groups, coding: all[0].coding, causes, weights, cluster })
    }

    /// Each group's failures of `cause` less those expected, and its risk set at each point.
    fn scores<'a>(
        &self,
        weights: &Tracked<'a>,
        cause: Option<u32>,
    ) -> (Tracked<'a>, Vec<Tracked<'a>>) {
        let (sets, point_of) = (&self.sets, failure_points(&self.sets));
        let counts = |row: usize| self.coding.counts(self.causes[row], cause);
        let ends = |row: usize| self.coding.counts(self.causes[row], None);
        let lasts: Vec<usize> =
            (0..sets.strata()).filter_map(|own| sets.points_of(own).next_back()).collect();
        let mut carried = vec![1.0; sets.points()];
        lasts.iter().for_each(|&last| carried[last] = 0.0);
        let of_group = |rows: &Vec<u32>| {
            let group = Group::new(sets, rows, weights);
            let own = group.failing(&point_of, counts);
            if cause.is_none() {
                return (own.sum(), group.at_risk);
            }
            let kept = hazard(&group.failing(&point_of, ends), &group.at_risk).affine(1.0, -1.0);
            let survival = kept.running_products(&lasts).slice(0..sets.points());
            if self.coding == Coding::Recurrences {
                let inverse =
                    survival.map(|s| if s > 0.0 { (1.0 / s, -1.0 / s / s) } else { (1.0, 0.0) });
                return (own.sum(), group.at_risk.times(&inverse));
            }
            let masses = survival.times(&hazard(&own, &group.at_risk)).scaled(carried.clone());
            let incidence =
                Tracked::constant(carried.clone()).recurrence(&masses, 0.0).slice(0..sets.points());
            // Where survival has reached zero, those who enter later are all that is known.
            let ratio = incidence.zip(&survival, |f, s| {
                if s > 0.0 { ((1.0 - f) / s, -1.0 / s, (f - 1.0) / s / s) } else { (1.0, 0.0, 0.0) }
            });
            (own.sum(), group.at_risk.times(&ratio))
        };
        let (observed, at_risk): (Vec<_>, Vec<_>) = self.groups.iter().map(of_group).unzip();
        let total = Tracked::constant(vec![1.0; at_risk.len()]).combination(&at_risk);
        let rate = failing(sets, weights, counts).share_of(&total);
        let expected: Vec<_> = at_risk.iter().map(|own| own.times(&rate).sum()).collect();
        (Tracked::concat(&observed).minus(&Tracked::concat(&expected)), at_risk)
    }
}

/// The scores of the `groups` sum to zero for each kind of failure, and a group that is never at risk beside another adds nothing.
fn test(scores: &[f64], covariance: &Array2<f64>, groups: usize, clusters: usize) -> Result<Test> {
    let (scores, size) =
        (Array1::from(scores.to_vec()), covariance.diag().fold(0.0, |a: f64, &b| a.max(b)));
    let dependent =
        linalg::dependent_columns(covariance, &Array1::from_elem(scores.len(), size.max(1e-200)));
    let kept: Vec<usize> =
        (0..scores.len()).filter(|k| !dependent.contains(k) && (k + 1) % groups > 0).collect();
    if kept.is_empty() || clusters <= kept.len() {
        return Err(Error::Numerical(
            "the groups have too few clusters or events to be compared".into(),
        ));
    }
    Test::chi_squared(
        &scores.select(Axis(0), &kept),
        &covariance.select(Axis(0), &kept).select(Axis(1), &kept),
    )
}

impl LifeTable {
    fn robust_test(&self, causes: &[Option<u32>]) -> Result<Test> {
        let pooled = Pooled::new(self)?;
        let weights = Mode::Tracked.row_weights(&pooled.weights, &pooled.cluster)?;
        let each: Vec<_> = causes.iter().map(|&cause| pooled.scores(&weights, cause).0).collect();
        let scores = Tracked::concat(&each);
        test(scores.values(), &scores.covariance()?, pooled.groups.len(), self.clusters())
    }

    fn require_coding(&self, coding: Coding) -> Result<()> {
        require(self.groups[0].coding == coding, "this test does not suit the events of this table")
    }

    /// For a table of recurrences, the robust test that all groups have the same mean function.
    pub fn mean_test(&self) -> Result<Test> {
        self.require_coding(Coding::Recurrences)?;
        self.robust_test(&[Some(0)])
    }

    /// The same together with the log-rank test of death, from the joint covariance of their scores.
    pub fn joint_test(&self) -> Result<Test> {
        self.require_coding(Coding::Recurrences)?;
        self.robust_test(&[Some(0), None])
    }

    /// The log-rank test of equal survival, with a variance that is robust to clusters and weights.
    pub fn log_rank(&self) -> Result<Test> {
        self.robust_test(&[None])
    }

    /// Gray's test that one cause has the same cumulative incidence in all groups, with a robust
    /// variance.
    pub fn gray(&self, cause: usize) -> Result<Test> {
        require(cause < self.causes, "there is no such cause")?;
        self.require_coding(Coding::Causes)?;
        self.robust_test(&[Some(cause as u32)])
    }

    /// The log-rank test with its hypergeometric variance, which needs independent rows.
    pub fn naive_log_rank(&self) -> Result<Test> {
        self.require_coding(Coding::Causes)?;
        let pooled = Pooled::new(self)?;
        require(
            pooled.weights.iter().all(|&weight| weight == 1.0),
            "the naive log-rank test takes no weights",
        )?;
        let (scores, at_risk) = pooled.scores(&Tracked::constant(pooled.weights.clone()), None);
        let mut covariance = Array2::zeros((at_risk.len(), at_risk.len()));
        for point in 0..pooled.sets.points() {
            let own: Vec<f64> = at_risk.iter().map(|group| group.values()[point]).collect();
            let (total, failing) =
                (own.iter().sum::<f64>(), pooled.sets.failures_at(point).count() as f64);
            let spread = failing * (total - failing) / (total - 1.0).max(1.0) / (total * total);
            for ((j, k), sum) in covariance.indexed_iter_mut() {
                *sum += spread * own[j] * (if j == k { total } else { 0.0 } - own[k]);
            }
        }
        test(scores.values(), &covariance, at_risk.len(), usize::MAX)
    }
}
