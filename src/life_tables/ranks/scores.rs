//! Each group's failures less its share of all, and that score as a sum over martingales.
//!
//! A group's share of a risk set is `Y ρ`. For the log-rank test `ρ` is one. Gray's test keeps
//! those who failed of another cause, with `ρ = (1 − F) / S`. The test of means keeps the dead,
//! with `ρ = 1 / S`. Both follow one recursion, whose derivative gives the effect of estimating
//! `ρ`.

use ndarray::{Array2, ArrayViewMut2};

use super::pooled::Pooled;
use crate::data::Event;
use crate::influence::Tracked;
use crate::states::counting::{Group, hazard};

/// One group, by point.
pub(super) struct Counts {
    pub(super) at_risk: Vec<f64>,
    /// The weight of the failures that are compared.
    failing: Vec<f64>,
    /// The hazard of whatever else ends follow-up.
    pub(super) other: Vec<f64>,
    /// The hazard of all that ends it.
    leaving: Vec<f64>,
    /// `ρ`, just before the point.
    pub(super) ratio: Vec<f64>,
}

/// The comparison of one kind of failure.
pub(super) struct Scores<'p> {
    pooled: &'p Pooled,
    pub(super) event: Event,
    pub(super) groups: Vec<Counts>,
    /// By point: whether it takes part.
    counted: Vec<bool>,
    /// By point: the sum of the groups' shares, and the failures over that.
    total: Vec<f64>,
    pub(super) rate: Vec<f64>,
    /// By point: its weight in the score.
    pub(super) emphasis: Vec<f64>,
}

/// By point, whether every group of its stratum has begun to enter.
fn after_entries(pooled: &Pooled) -> Vec<bool> {
    let (sets, mut latest) = (&pooled.sets, vec![0; pooled.sets.strata()]);
    let stratum = |row: &u32| sets.stratum_of_row(*row as usize);
    for rows in pooled.groups.iter().filter(|_| sets.outcomes[0].entry.is_some()) {
        for run in rows.chunk_by(|a, b| (*b as usize) < sets.rows_of(stratum(a)).end) {
            let first = run.iter().map(|&row| sets.outcomes[0].span(row as usize).start).min();
            latest[stratum(&run[0])] = latest[stratum(&run[0])].max(first.unwrap_or(0));
        }
    }
    let of_stratum = |k: usize| sets.points_of(k).map(move |point| (k, sets.places[point][0]));
    (0..sets.strata()).flat_map(of_stratum).map(|(k, place)| place >= latest[k]).collect()
}

impl<'p> Scores<'p> {
    /// With `aligned`, a test that depends on the groups' curves starts when all have entered.
    pub(super) fn new(pooled: &'p Pooled, event: Event, aligned: bool) -> Self {
        let (sets, points) = (&pooled.sets, pooled.sets.points());
        let competes = (0..sets.rows()).any(|row| Self::competes(pooled, event, row));
        let counted = if aligned && competes { after_entries(pooled) } else { vec![true; points] };
        let (total, rate, emphasis) = (vec![0.0; points], vec![0.0; points], Vec::new());
        let mut scores = Self { pooled, event, groups: Vec::new(), counted, total, rate, emphasis };
        let weights = Tracked::constant(pooled.weights.clone());
        for rows in &pooled.groups {
            let counts = scores.count(&Group::new(sets, rows, &weights));
            for point in 0..points {
                scores.total[point] += counts.at_risk[point] * counts.ratio[point];
                scores.rate[point] += counts.failing[point];
            }
            scores.groups.push(counts);
        }
        scores.rate.iter_mut().zip(&scores.total).for_each(|(rate, total)| *rate /= total);
        scores.emphasis = scores.counted.iter().map(|&counts| f64::from(counts)).collect();
        scores
    }

    /// Whether a row ends in a failure that takes it from the risk of `event`.
    pub(super) fn competes(pooled: &Pooled, event: Event, row: usize) -> bool {
        let recurs = event == Event::Recurrence;
        pooled.fails(row, Event::Leaving) && (recurs || !pooled.fails(row, event))
    }

    /// Whether a failure that is compared leaves its subject at risk.
    pub(super) fn recurs(&self) -> bool {
        self.event == Event::Recurrence
    }

    fn count(&self, group: &Group) -> Counts {
        let (pooled, event) = (self.pooled, self.event);
        let failing = |chosen: &dyn Fn(usize) -> bool| group.failing(&pooled.point_of, chosen);
        let share = |chosen: &dyn Fn(usize) -> bool| hazard(&failing(chosen), &group.at_risk);
        let mut counts = Counts {
            at_risk: group.at_risk.values().to_vec(),
            failing: failing(&|row| pooled.fails(row, event)).into_values(),
            other: share(&|row| Self::competes(pooled, event, row)).into_values(),
            leaving: share(&|row| pooled.fails(row, Event::Leaving)).into_values(),
            ratio: vec![1.0; pooled.sets.points()],
        };
        for stratum in 0..pooled.sets.strata() {
            let points = pooled.sets.points_of(stratum);
            for point in points.clone().take(points.len().saturating_sub(1)) {
                // Once all have left, those who enter later are all that is known.
                if self.counted[point] && counts.leaving[point] < 1.0 {
                    let beyond_one = counts.ratio[point] - 1.0 + counts.other[point];
                    counts.ratio[point + 1] = 1.0 + beyond_one / (1.0 - counts.leaving[point]);
                }
            }
        }
        counts
    }

    /// Weights each point by `S^rho (1 − S)^gamma`, with `S` the pooled curve just before it.
    pub(super) fn emphasize(&mut self, rho: f64, gamma: f64) {
        for stratum in 0..self.pooled.sets.strata() {
            let mut free = 1.0f64;
            for point in self.pooled.sets.points_of(stratum).filter(|&point| self.counted[point]) {
                self.emphasis[point] = free.powf(rho) * (1.0 - free).powf(gamma);
                free *= (1.0 - self.rate[point]).max(0.0);
            }
        }
    }

    fn share(&self, group: usize, point: usize) -> f64 {
        self.groups[group].at_risk[point] * self.groups[group].ratio[point] / self.total[point]
    }

    /// Each group's failures and those expected, with each point's emphasis.
    pub(super) fn observed_and_expected(&self) -> Vec<[f64; 2]> {
        let of_group = |group: usize| {
            let term = |point: usize| {
                let expected = self.share(group, point) * self.total[point] * self.rate[point];
                [self.groups[group].failing[point], expected].map(|n| n * self.emphasis[point])
            };
            (0..self.total.len()).map(term).fold([0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]])
        };
        (0..self.groups.len()).map(of_group).collect()
    }

    /// The number of each group's rows that fail where they are compared.
    pub(super) fn events(&self) -> Vec<usize> {
        let counts = |&&row: &&u32| {
            self.pooled.fails(row as usize, self.event)
                && self.counted[self.pooled.point_of[row as usize] as usize]
        };
        self.pooled.groups.iter().map(|rows| rows.iter().filter(counts).count()).collect()
    }

    /// A matrix whose rank is the number of comparisons that the risk sets allow.
    pub(super) fn overlap(&self) -> Array2<f64> {
        let shares = Array2::from_shape_fn((self.total.len(), self.groups.len()), |(point, k)| {
            self.share(k, point) * f64::from(self.emphasis[point] * self.rate[point] > 0.0)
        });
        let products = shares.t().dot(&shares);
        Array2::from_diag(&products.sum_axis(ndarray::Axis(1))) - products
    }

    /// Writes, by point, what a failure in `group` adds to each group's score: one that is compared
    /// in `compared`, and one that competes in `other`. A last column is for the plain sum of
    /// failures.
    pub(super) fn integrands(
        &self,
        group: usize,
        mut compared: ArrayViewMut2<f64>,
        mut other: ArrayViewMut2<f64>,
    ) {
        let (sets, counts, groups) = (&self.pooled.sets, &self.groups[group], self.groups.len());
        for stratum in 0..sets.strata() {
            // By column: how much of the score still to come is lost for each unit of `ρ`.
            let mut later = vec![0.0; groups + 1];
            for point in sets.points_of(stratum).rev().filter(|&point| self.counted[point]) {
                let (at_risk, kept) = (counts.at_risk[point], 1.0 - counts.leaving[point]);
                let after = counts.ratio.get(point + 1).copied().unwrap_or(1.0);
                for (k, later) in later.iter_mut().enumerate() {
                    let excess = || f64::from(k == group) - self.share(k, point);
                    let direct = self.emphasis[point] * if k < groups { excess() } else { 1.0 };
                    *later = if kept > 0.0 { *later / kept } else { 0.0 };
                    if at_risk > 0.0 {
                        let through = if self.recurs() { 0.0 } else { after - 1.0 };
                        compared[(point, k)] = direct - *later * through / at_risk;
                        other[(point, k)] = -*later * after / at_risk;
                    }
                    *later += direct * at_risk * self.rate[point];
                }
            }
        }
    }
}
