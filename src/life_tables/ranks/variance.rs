//! The covariance of the scores if the groups do not differ.
//!
//! The jackknife's vanishes when a small group happens to have no failures. So each subject's own
//! part is taken from the pooled hazard, as in the classical test, and only the products between
//! the subjects of a cluster are taken from the residuals.

use super::pooled::Pooled;
use super::scores::Scores;
use crate::common::*;
use crate::influence::Tracked;
use crate::states::counting::Group;

/// Where the classical part needs a correction, it and the subjects' own squares count equally
/// when the smallest group expects this many independent failures.
const EVEN: f64 = 50.0;

/// Sums over the groups. Each score has a column for each group, and one for the sum of failures.
pub(super) struct Parts<'s> {
    pooled: &'s Pooled,
    /// The first is of the failures that are compared. A second is of the deaths that compete.
    scores: &'s [Scores<'s>],
    /// Whether some subject has several failures.
    repeated: bool,
    classical: Array2<f64>,
    /// By subject: its residual, and the part of that which was expected of the first score.
    residuals: Array2<f64>,
    loads: Array2<f64>,
}

fn squares(rows: &Array2<f64>) -> Array2<f64> {
    rows.t().dot(rows)
}

impl<'s> Parts<'s> {
    /// With `independent`, clusters and recurrences are ignored.
    pub(super) fn new(pooled: &'s Pooled, scores: &'s [Scores], independent: bool) -> Result<Self> {
        let (subjects, mut failed) = (pooled.subject.count(), vec![false; pooled.subject.count()]);
        let mut failing = (0..pooled.sets.rows()).filter(|&row| pooled.fails(row, scores[0].event));
        let subject = |row: usize| pooled.subject.codes[row] as usize;
        let repeated = failing.any(|row| std::mem::replace(&mut failed[subject(row)], true));
        let weighted = pooled.weights.iter().any(|&weight| weight != pooled.weights[0]);
        let clustered = pooled.cluster.occupied() < pooled.subject.occupied();
        let needed = usize::from(!independent && (repeated || weighted || clustered));
        let columns = scores.len() * (pooled.groups.len() + 1);
        memory::require("the test", (24 * needed * subjects * columns) as f64)?;
        let mut parts = Self {
            pooled,
            scores,
            repeated,
            classical: Array2::zeros((columns, columns)),
            residuals: Array2::zeros((needed * subjects, columns)),
            loads: Array2::zeros((needed * usize::from(repeated) * subjects, columns)),
        };
        let squared = Tracked::constant(pooled.weights.iter().map(|w| w * w).collect());
        let at_risk = |rows: &Vec<u32>| Group::new(&pooled.sets, rows, &squared).at_risk;
        let squared: Vec<_> = pooled.groups.iter().map(at_risk).collect();
        // The hypergeometric factor n / (n − 1), with the effective number at risk.
        let finite = |point: usize| {
            let total: f64 = scores[0].groups.iter().map(|group| group.at_risk[point]).sum();
            let count =
                total * total / squared.iter().map(|group| group.values()[point]).sum::<f64>();
            count / (count - 1.0).max(1.0)
        };
        let finite: Array1<f64> = (0..pooled.sets.points()).map(finite).collect();
        for (group, squared) in squared.iter().enumerate() {
            checkpoint()?;
            parts.add(group, &(&finite * &aview1(squared.values())));
        }
        Ok(parts)
    }

    /// `exposure` is the group's sum of squared weights at each point.
    fn add(&mut self, group: usize, exposure: &Array1<f64>) {
        let (first, width) = (&self.scores[0], self.pooled.groups.len() + 1);
        let shape = (exposure.len(), self.classical.ncols());
        let (mut compared, mut other) = (Array2::zeros(shape), Array2::zeros(shape));
        let columns = s![.., ..width];
        first.integrands(group, compared.slice_mut(columns), other.slice_mut(columns));
        let counts = &first.groups[group];
        let hazard = &aview1(&counts.ratio) * &aview1(&first.rate);
        let mut competing = Array1::from(counts.other.clone());
        if let Some(deaths) = self.scores.get(1) {
            let mut unused = Array2::zeros((shape.0, width));
            deaths.integrands(group, other.slice_mut(s![.., width..]), unused.view_mut());
            competing = Array1::from(deaths.rate.clone());
        }
        if !self.residuals.is_empty() {
            self.add_residuals(group, [&compared, &other], [&hazard, &competing]);
        }
        let rows = compared.outer_iter_mut().zip(other.outer_iter_mut());
        for (point, (mut compared, mut other)) in rows.enumerate() {
            let spared = if self.repeated { 1.0 } else { (1.0 - hazard[point]).max(0.0) };
            // One who fails of the cause cannot fail of another then, so that is given the first.
            let room = if first.recurs() { 1.0 } else { spared };
            let given = if room > 0.0 { (competing[point] / room).min(1.0) } else { 0.0 };
            compared.scaled_add(if first.recurs() { 0.0 } else { -given }, &other);
            compared *= (exposure[point] * hazard[point] * spared).sqrt();
            other *= (exposure[point] * room * given * (1.0 - given)).sqrt();
        }
        self.classical += &squares(&compared);
        if competing.iter().any(|&hazard| hazard > 0.0) {
            self.classical += &squares(&other);
        }
    }

    fn add_residuals(&mut self, group: usize, terms: [&Array2<f64>; 2], rates: [&Array1<f64>; 2]) {
        let (pooled, sets, event) = (self.pooled, &self.pooled.sets, self.scores[0].event);
        let [compared, other] = [0, 1].map(|k| {
            let mut sums = Array2::zeros((sets.points() + 1, terms[k].ncols()));
            let expected = terms[k] * &rates[k].view().insert_axis(Axis(1));
            sums.slice_mut(s![1.., ..]).assign(&expected);
            sums.accumulate_axis_inplace(Axis(0), |before, sum| *sum += before);
            sums
        });
        for row in pooled.groups[group].iter().map(|&row| row as usize) {
            let points = sets.points_of(sets.stratum_of_row(row));
            let span = sets.outcomes[0].span(row);
            let [from, to] = [span.start, span.end].map(|place| {
                points.start + sets.places[points.clone()].partition_point(|at| at[0] < place)
            });
            let (subject, weight) = (pooled.subject.codes[row] as usize, pooled.weights[row]);
            let happened = [pooled.fails(row, event), Scores::competes(pooled, event, row)];
            for column in 0..compared.ncols() {
                let over = |sums: &Array2<f64>| sums[(to, column)] - sums[(from, column)];
                let term = |k: usize| terms[k][(pooled.point_of[row] as usize, column)];
                let observed: f64 = (0..2).filter(|&k| happened[k]).map(term).sum();
                let expected = over(&compared);
                self.residuals[(subject, column)] += weight * (observed - expected - over(&other));
                if self.repeated {
                    self.loads[(subject, column)] += weight * expected;
                }
            }
        }
    }

    /// What the subjects add by themselves, given the sum of their residuals' squares.
    ///
    /// Recurrences are overdispersed, and weights may depend on the outcome. Either is measured on
    /// the sum of failures, over all groups. Groups with many failures then speak for themselves.
    fn own_part(&self, found: &Array2<f64>) -> Array2<f64> {
        let sum = self.pooled.groups.len();
        let (classical, excess) = (&self.classical, found[(sum, sum)] - self.classical[(sum, sum)]);
        let noise =
            self.residuals.column(sum).fold(0.0, |all, residual| all + residual.powi(4)).sqrt();
        let weighted = self.pooled.weights.iter().any(|&weight| weight != self.pooled.weights[0]);
        let mut dispersion = found[(sum, sum)] / classical[(sum, sum)];
        let pooled = if self.repeated {
            let loads = squares(&self.loads);
            classical + &loads * (excess.max(0.0) / loads[(sum, sum)])
        } else if weighted && excess.abs() > 4.0 * noise {
            classical * std::mem::replace(&mut dispersion, 1.0)
        } else {
            return classical.clone();
        };
        let counts = self.scores[0].observed_and_expected();
        let expected = || counts.iter().map(|count| count[1]);
        let least = expected().fold(f64::INFINITY, f64::min) / expected().sum::<f64>();
        let events: usize = self.scores[0].events().iter().sum();
        let failures = least * events as f64 / dispersion.max(1.0);
        (found * failures + pooled * EVEN) / (failures + EVEN)
    }

    /// The covariance of some columns.
    pub(super) fn covariance(&self, columns: &[usize]) -> Array2<f64> {
        let chosen = |all: &Array2<f64>| all.select(Axis(0), columns).select(Axis(1), columns);
        if self.residuals.is_empty() {
            return chosen(&self.classical);
        }
        let mut cluster_of = vec![0; self.pooled.subject.count()];
        let rows = self.pooled.subject.codes.iter().zip(&self.pooled.cluster.codes);
        rows.for_each(|(&subject, &cluster)| cluster_of[subject as usize] = cluster as usize);
        let mut totals = Array2::zeros((self.pooled.cluster.count(), self.residuals.ncols()));
        for (residual, cluster) in self.residuals.outer_iter().zip(cluster_of) {
            totals.row_mut(cluster).scaled_add(1.0, &residual);
        }
        let (found, whole) = (squares(&self.residuals), squares(&totals));
        let covariance = chosen(&(&whole - &found + self.own_part(&found)));
        // Products that are negative, as between a treated and an untreated eye, may outweigh it.
        let magnitude = chosen(&self.classical).diag().to_owned();
        let lost = linalg::dependent_columns(&covariance, &magnitude);
        if lost.is_empty() { covariance } else { chosen(&whole) }
    }
}
