//! The curves of a life table, and their variances at every time.

use std::borrow::Borrow;
use std::sync::{Arc, OnceLock};

use ndarray::ArrayView2;
use serde::{Deserialize, Serialize};

use super::{Coding, Exits, LifeTable, Rows};
use crate::Result;
use crate::assumptions::ThinStretch;
use crate::curves::{Absent, Family, Followed, Quantity, Scope, Source, Surface, Unseen};
use crate::data::{Lattice, at_risk, count_through};
use crate::error::require;
use crate::influence::running::{Cluster, Integrals, variances};
use crate::influence::{Mode, Tracked};
use crate::risk::RiskSets;
use crate::states::counting::{failing, hazard};
use crate::states::{Accrual, Transitions};

/// Some groups of a [`LifeTable`], as a [`Source`].
///
/// It gives [`Quantity::Survival`] and [`Quantity::RestrictedMean`], which are of all causes, and
/// [`Quantity::Incidence`], [`Quantity::TimeLost`] and [`Quantity::CumulativeHazard`] of one. A table
/// of [recurrences](crate::recurrent::MeanFunction::table) has no causes to choose from. It gives
/// [`Quantity::Mean`], [`Quantity::MeanArea`] and [`Quantity::RateWhileAlive`], and its survival is
/// from death.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LifeCurves<M = Arc<LifeTable>> {
    table: M,
    groups: Vec<usize>,
    cause: Option<u32>,
}

impl<M: Borrow<LifeTable>> LifeCurves<M> {
    /// `table` may be a reference or an owner. With no `cause`, any failure counts.
    pub fn new(table: M, groups: Vec<usize>, cause: Option<usize>) -> Result<Self> {
        let all = table.borrow();
        require(
            !groups.is_empty() && groups.iter().all(|&group| group < all.groups.len()),
            "choose one or more groups of the table",
        )?;
        require(cause.is_none_or(|cause| cause < all.causes), "there is no such cause")?;
        let recurrent = all.groups[0].coding == Coding::Recurrences;
        require(!recurrent || cause.is_none(), "a table of recurrences has no causes")?;
        Ok(Self {
            table,
            groups,
            cause: cause.map(|cause| cause as u32).or(recurrent.then_some(0)),
        })
    }

    fn chosen(&self) -> impl Iterator<Item = &Rows> {
        self.groups.iter().map(|&group| &self.table.borrow().groups[group])
    }

    /// For each group, the distinct times at which a subject is censored.
    pub fn censoring_times(&self) -> Vec<Vec<f64>> {
        let mut times: Vec<_> = self.exits().into_iter().map(|own| own.censorings).collect();
        times.iter_mut().for_each(Vec::dedup);
        times
    }

    /// For each group, when its subjects fail and are censored.
    pub fn exits(&self) -> Vec<Exits> {
        self.chosen().map(|own| own.exits(self.cause)).collect()
    }
}

impl Rows {
    fn followed(&self) -> Followed<'_> {
        Followed { outcomes: vec![&self.sets.outcomes[0]], rows: 0..self.sets.rows() }
    }
}

impl<M: Borrow<LifeTable> + Sync> Source for LifeCurves<M> {
    fn surfaces(&self) -> usize {
        self.groups.len()
    }

    fn axes(&self) -> usize {
        1
    }

    fn clusters(&self) -> usize {
        self.table.borrow().groups[0].cluster.count()
    }

    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        Lattice::check(at, 1, self.groups.len())?;
        let mut counts = Vec::new();
        for own in self.chosen() {
            let count = |lattice: &Lattice| {
                Ok(at_risk(&[&own.sets.outcomes[0]], 0..own.sets.rows(), lattice))
            };
            counts.extend(Lattice::at_points(at, count)?.into_iter().map(|count| count as usize));
        }
        Ok(counts)
    }

    fn thin_stretches(&self, start: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        let after = start.unwrap_or(0.0).max(self.table.borrow().start.unwrap_or(0.0));
        let found = self
            .chosen()
            .filter_map(|own| own.sets.outcomes[0].thin_stretch(0..own.sets.rows(), after));
        Ok(vec![found.min_by(|a, b| a.from.total_cmp(&b.from))])
    }

    fn stratum_clusters(&self, most: usize) -> Result<Vec<usize>> {
        Ok(self.chosen().map(|own| own.cluster.among(0..own.sets.rows(), most)).collect())
    }

    fn failure_times(&self, surface: Option<usize>) -> Result<Vec<f64>> {
        let chosen = self.chosen().enumerate().filter(|each| surface.is_none_or(|k| k == each.0));
        let times = chosen.flat_map(|(_, own)| {
            let steps = move |&point: &usize| {
                own.coding == Coding::Causes
                    || own
                        .sets
                        .failures_at(point)
                        .any(|(_, row)| own.coding.counts(own.causes[row], Some(0)))
            };
            (0..own.sets.points()).filter(steps).map(|point| own.sets.time(point, 0))
        });
        Ok(Lattice::new(vec![times.collect()]).axes.remove(0))
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        let start = self.table.borrow().start.unwrap_or(0.0);
        let spans = self.chosen().map(|own| own.sets.outcomes[0].follow_up(0..own.sets.rows()));
        Ok(spans.map(|(first, last)| (if first < start { start } else { first }, last)).collect())
    }

    fn failures(&self, at: ArrayView2<f64>, chosen: bool) -> Result<Vec<usize>> {
        let of_group = |own: &Rows| {
            let counts = |row: usize| !chosen || own.coding.counts(own.causes[row], self.cause);
            own.followed().failures(at, &counts)
        };
        Ok(self.chosen().map(of_group).collect::<Result<Vec<_>>>()?.concat())
    }

    fn unseen(&self, scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let (start, times) = (scope.start.or(self.table.borrow().start), at.column(0).to_vec());
        let each: Vec<_> = self.chosen().map(|own| own.followed().unseen(start, &times)).collect();
        Ok(Unseen::concat(&each, at.nrows()))
    }

    fn takes_start(&self) -> bool {
        true
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        let own = self.table.borrow().start;
        let later = scope.start.zip(own).is_none_or(|(asked, own)| asked >= own);
        require(later, "a curve cannot start before its table does")?;
        let (scope, clusters) =
            (Scope { start: scope.start.or(own), ..scope.clone() }, mode.weights(self.clusters())?);
        let groups = self.chosen().map(|rows| (rows, OnceLock::new())).collect();
        Ok(Box::new(Weighted { groups, clusters, cause: self.cause, scope }))
    }
}

/// One group's counts under one weighting of the clusters. The hazards begin at the point `first`.
struct Counts<'a> {
    at_risk: Tracked<'a>,
    total: Tracked<'a>,
    /// The hazards of the other causes, if there may be any, and of the chosen one.
    transitions: Transitions<'a>,
    /// The rate of any recurrences. `transitions` is then of death.
    rate: Option<Tracked<'a>>,
    first: usize,
}

impl<'a> Counts<'a> {
    fn accrual(&self) -> Option<Accrual<'a>> {
        Some(Accrual { rate: self.rate.clone()?, alive: self.transitions.clone() })
    }
}

struct Weighted<'a> {
    groups: Vec<(&'a Rows, OnceLock<Counts<'a>>)>,
    clusters: Tracked<'a>,
    cause: Option<u32>,
    scope: Scope,
}

impl<'a> Weighted<'a> {
    fn counts(&self, index: usize) -> &Counts<'a> {
        let (rows, sets) = (self.groups[index].0, &self.groups[index].0.sets);
        self.groups[index].1.get_or_init(|| {
            let weights =
                self.clusters.take(rows.cluster.codes.clone()).scaled(rows.weights.clone());
            let times: Vec<f64> = (0..sets.points()).map(|point| sets.time(point, 0)).collect();
            let first = self.scope.start.map_or(0, |start| count_through(&times, start));
            let at_risk = weights.at_risk(&sets.sweeps, sets.points());
            let share = |chosen: &dyn Fn(usize) -> bool| {
                hazard(&failing(sets, &weights, chosen), &at_risk).slice(first..times.len())
            };
            let counts = |row: usize, cause| rows.coding.counts(rows.causes[row], cause);
            let total = share(&|row| counts(row, None));
            // Several recurrences at one time may make a rate above one.
            let rate = (rows.coding == Coding::Recurrences).then(|| {
                failing(sets, &weights, |row| counts(row, self.cause))
                    .share_of(&at_risk)
                    .slice(first..times.len())
            });
            let hazards = match self.cause.filter(|_| rate.is_none()) {
                Some(cause) => {
                    [false, true].map(|own| share(&|row| (rows.causes[row] == cause) == own)).into()
                }
                None => vec![total.clone()],
            };
            // Nobody has a recurrence before the first entry, so that is no time alive either.
            let entered =
                rate.as_ref().map_or(0.0, |_| sets.outcomes[0].follow_up(0..sets.rows()).0);
            let start = self.scope.start.unwrap_or(0.0).max(if entered.is_finite() {
                entered
            } else {
                0.0
            });
            let transitions =
                Transitions { times: Arc::new(times[first..].to_vec()), hazards, start };
            Counts { at_risk, total, transitions, rate, first }
        })
    }
}

/// A curve's influence, as integrals against the martingales of all causes and of the chosen one.
struct Martingales<'r, const M: usize> {
    rows: &'r Rows,
    cause: Option<u32>,
    /// By point: the weight of each integral on any failure, and on one of the chosen cause.
    integrands: Vec<[[f64; M]; 2]>,
    /// By point: the two hazards.
    hazards: Vec<[f64; 2]>,
    factors: Vec<[f64; M]>,
}

impl<const M: usize> Integrals<M> for Martingales<'_, M> {
    fn sets(&self) -> &RiskSets {
        &self.rows.sets
    }

    fn row(&self, row: usize) -> (usize, f64) {
        (self.rows.cluster.codes[row] as usize, self.rows.weights[row])
    }

    fn pressure(&self, point: usize) -> [f64; M] {
        let ([any, own], [total, chosen]) = (self.integrands[point], self.hazards[point]);
        std::array::from_fn(|m| any[m] * total + own[m] * chosen)
    }

    fn contribution(&self, point: usize, _: usize, row: usize) -> [f64; M] {
        let ([any, own], rows) = (self.integrands[point], self.rows);
        let [ends, chosen] =
            [None, self.cause].map(|cause| rows.coding.counts(rows.causes[row], cause));
        let term = |counts: bool, value: f64| if counts { value } else { 0.0 };
        std::array::from_fn(|m| rows.weights[row] * (term(ends, any[m]) + term(chosen, own[m])))
    }

    fn factors(&self, point: usize) -> [f64; M] {
        self.factors[point]
    }
}

impl Weighted<'_> {
    /// The variance after each time. `terms(k)` gives the integrands and the factors at the k-th.
    fn variances<const M: usize>(
        &self,
        index: usize,
        terms: impl Fn(usize) -> ([[f64; M]; 2], [f64; M]),
    ) -> Result<Vec<f64>> {
        let (rows, counts) = (self.groups[index].0, self.counts(index));
        let hazards = &counts.transitions.hazards;
        let chosen = counts.rate.as_ref().unwrap_or(&hazards[hazards.len() - 1]);
        let (integrands, factors) =
            (vec![[[0.0; M]; 2]; counts.first], vec![[0.0; M]; counts.first]);
        let mut own = Martingales {
            rows,
            cause: self.cause,
            integrands,
            hazards: vec![[0.0; 2]; counts.first],
            factors,
        };
        for (k, at_risk) in counts.at_risk.values()[counts.first..].iter().enumerate() {
            let (integrands, factors) = terms(k);
            own.integrands.push(integrands.map(|each| each.map(|value| value / at_risk)));
            own.hazards.push([counts.total.values()[k], chosen.values()[k]]);
            own.factors.push(factors);
        }
        // A small group's clusters are numbered afresh, so that its work does not grow with the rest.
        let (mut count, renumbered) =
            (rows.cluster.count(), 20 * rows.sets.rows() < rows.cluster.count());
        let small = renumbered.then(|| Rows {
            cluster: crate::data::Groups::new(&rows.cluster.codes),
            ..rows.clone()
        });
        if let Some(small) = &small {
            (own.rows, count) = (small, small.cluster.count());
        }
        Ok(variances(&own, 0, &mut vec![Cluster::EMPTY; count])?.split_off(counts.first))
    }
}

impl<'a> Family<'a> for Weighted<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let rows = self.groups[index].0;
        Ok(
            match rows.cluster.codes.iter().any(|&code| self.clusters.values()[code as usize] > 0.0)
            {
                true => match self.counts(index).accrual() {
                    Some(accrual) => Box::new(accrual),
                    None => Box::new(self.counts(index).transitions.clone()),
                },
                false => Box::new(Absent),
            },
        )
    }

    fn is_quick(&self) -> bool {
        let recurrent = self.groups[0].0.coding == Coding::Recurrences;
        let accruing = if recurrent { Quantity::Mean } else { Quantity::Incidence };
        [Quantity::Survival, Quantity::CumulativeHazard, accruing].contains(&self.scope.quantity)
    }

    fn quick_variances(&self, index: usize, at: ArrayView2<f64>) -> Result<Vec<(f64, f64)>> {
        let (quantity, counts, surface) =
            (self.scope.quantity, self.counts(index), self.surface(index)?);
        let values = Lattice::tracked_at_points(at, |lattice| surface.read(quantity, lattice))?
            .into_values();
        let (own, total) = (&counts.transitions, counts.total.values());
        let (s, f) = (
            own.curve(Quantity::Survival)?.into_values(),
            counts
                .accrual()
                .map_or_else(|| own.curve(Quantity::Incidence), |mean| mean.curve())?
                .into_values(),
        );
        // Where all fail the martingale is zero, and so is this term of the product's derivative.
        let inverse = |k: usize| if total[k] < 1.0 { 1.0 / (1.0 - total[k]) } else { 0.0 };
        let found = match quantity {
            Quantity::CumulativeHazard => self.variances(index, |_| ([[0.0], [1.0]], [1.0])),
            Quantity::Survival => self.variances(index, |k| ([[inverse(k)], [0.0]], [s[k + 1]])),
            _ => self.variances(index, |k| {
                ([[f[k + 1] * inverse(k), inverse(k)], [s[k], 0.0]], [1.0, -f[k + 1]])
            }),
        }?;
        let both =
            |(value, place): (f64, u32)| match place.checked_sub(1).map(|k| found[k as usize]) {
                _ if value.is_nan()
                    || (matches!(quantity, Quantity::Incidence | Quantity::Mean)
                        && value == 0.0) =>
                {
                    (value, value)
                }
                Some(variance) if variance >= 0.0 || variance.is_nan() => {
                    (quantity.within_range(value), variance)
                }
                _ => (quantity.within_range(value), 0.0),
            };
        Ok(values.into_iter().zip(own.places(&at.column(0).to_vec())).map(both).collect())
    }

    fn units(&self, index: usize) -> usize {
        self.groups[index].0.cluster.occupied()
    }
}
