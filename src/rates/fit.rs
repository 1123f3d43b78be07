//! The sums behind some rates, and what is estimated from them.
//!
//! Every estimate is `Σ share × events / exposure` over the cells of its group. Without a standard there
//! is one cell. The exposure is the person-time, or against a reference the events that are expected.

use ndarray::Array3;

use super::{Adjustment, Rates, limits};
use crate::assumptions::Units;
use crate::common::*;
use crate::data::{Causes, Groups};
use crate::inference::{Estimates, normal_critical};
use crate::notices::Notice;

/// What one rate rests on. Events and times are weighted.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sums {
    /// The subjects who pass through the group, if those were named.
    pub subjects: Option<usize>,
    /// The events of the cause.
    pub events: f64,
    /// The time at risk.
    pub person_time: f64,
    /// The crude rate.
    pub rate: f64,
    /// The events that the reference's rates would give.
    pub expected: Option<f64>,
}

/// A ratio or a difference of two groups' estimates.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Comparison {
    /// It holds the one value.
    pub estimates: Estimates,
    /// Two-sided, for equal rates.
    pub p_value: f64,
    /// What is doubtful about it.
    pub notices: Vec<Notice>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Rows {
    pub(super) causes: Causes,
    pub(super) adjustment: Adjustment,
    pub(super) per: f64,
    weights: Option<Vec<f64>>,
    subject: Option<Groups>,
    /// Where the errors are robust. It may be that each row is one.
    pub(super) cluster: Option<Groups>,
}

/// One group's cell, for one cause.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Cell {
    pub(super) events: f64,
    pub(super) exposure: f64,
    time: f64,
    /// The events, and the exposure, without their weights.
    pub(super) count: f64,
    seen: f64,
}

/// The result of [`Rates::fit`]. Its values run group by group, and within each cause by cause.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RateFit {
    pub(super) rows: Arc<Rows>,
    pub(super) by: Groups,
    /// By group, cause and cell of the standard.
    pub(super) cells: Array3<Cell>,
    pub(super) notices: Vec<Notice>,
}

impl Rows {
    pub(super) fn shares(&self) -> &[f64] {
        if let Adjustment::Standard(_, shares) = &self.adjustment { shares } else { &[1.0] }
    }

    /// Calls `visit(cause, cell of the standard, sums)` with what a row adds for each cause.
    #[inline]
    fn each_cause(&self, row: usize, mut visit: impl FnMut(usize, usize, Cell)) {
        let (outcome, weight) =
            (&self.causes.outcome, self.weights.as_ref().map_or(1.0, |all| all[row]));
        if weight == 0.0 || outcome.exit[row] == 0 {
            return;
        }
        let time = outcome.time(row) - outcome.entry_time(row);
        for cause in 0..self.causes.names().len() {
            let count = f64::from(outcome.event[row] && self.causes.codes[row] as usize == cause);
            let (cell, seen) = match &self.adjustment {
                Adjustment::None => (0, time),
                Adjustment::Standard(cells, _) => (cells.codes[row] as usize, time),
                Adjustment::Reference(cells, rates) => {
                    (0, time * rates[(cells.codes[row] as usize, cause)])
                }
            };
            let seen = seen / self.per;
            visit(
                cause,
                cell,
                Cell {
                    events: weight * count,
                    exposure: weight * seen,
                    time: weight * time,
                    count,
                    seen,
                },
            );
        }
    }

    /// Whether some subject has one cause twice.
    fn recur(&self) -> bool {
        let Some(subject) = &self.subject else { return false };
        let failures = (0..subject.codes.len()).filter(|&row| self.causes.outcome.event[row]);
        let mut seen = std::collections::HashSet::new();
        !failures.into_iter().all(|row| seen.insert((subject.codes[row], self.causes.codes[row])))
    }
}

impl Cell {
    fn add(&mut self, other: Self) {
        self.events += other.events;
        self.exposure += other.exposure;
        self.time += other.time;
        self.count += other.count;
        self.seen += other.seen;
    }
}

impl RateFit {
    pub(super) fn new(given: &Rates, units: &Units, by: Groups) -> Result<Self> {
        let mut rows = Rows {
            causes: given.causes.clone(),
            adjustment: given.adjustment.clone(),
            per: given.per,
            weights: given.weights.as_ref().map(|all| all.to_vec()),
            subject: units.subject.clone(),
            cluster: None,
        };
        let weighted = rows.weights.iter().flatten().any(|&weight| weight != 0.0 && weight != 1.0);
        if weighted || given.cluster.is_some() || units.is_grouped() || rows.recur() {
            rows.cluster =
                Some(Groups::or_separate(units.cluster.clone(), "cluster", by.codes.len())?);
        }
        let mut fit = Self::of(Arc::new(rows), by)?;
        fit.notices = fit.doubts(units)?;
        Ok(fit)
    }

    fn of(rows: Arc<Rows>, by: Groups) -> Result<Self> {
        let shape = (by.count(), rows.causes.names().len(), rows.shares().len());
        memory::require("the table of rates", 80.0 * shape.0 as f64 * (shape.1 * shape.2) as f64)?;
        let mut cells = Array3::<Cell>::default(shape);
        for (row, &group) in by.codes.iter().enumerate() {
            rows.each_cause(row, |cause, cell, sums| {
                cells[(group as usize, cause, cell)].add(sums)
            });
        }
        checkpoint().map(|()| Self { rows, by, cells, notices: Vec::new() })
    }

    /// The same rates in coarser groups. `groups` holds the new group of each present one.
    ///
    /// # Errors
    /// If it has another length.
    pub fn merged(&self, groups: &Groups) -> Result<Self> {
        check_length("the list of groups", self.by.count(), groups.codes.len())?;
        Self::of(Arc::clone(&self.rows), groups.take(&self.by.codes))
    }

    /// What is doubtful about the rates, and how their limits were made.
    pub fn notices(&self) -> &[Notice] {
        &self.notices
    }

    pub(super) fn total(&self, group: usize, cause: usize) -> Cell {
        let mut total = Cell::default();
        self.cells.slice(s![group, cause, ..]).iter().for_each(|&cell| total.add(cell));
        total
    }

    pub(super) fn values(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        ndarray::indices((self.cells.dim().0, self.cells.dim().1)).into_iter()
    }

    /// By group, how many of some `units` have a row in it.
    pub(super) fn distinct(&self, units: &Groups) -> Vec<usize> {
        let (mut counts, mut latest) = (vec![0; self.by.count()], vec![u32::MAX; self.by.count()]);
        let counted = |row: &usize| self.rows.weights.as_ref().is_none_or(|all| all[*row] > 0.0);
        for row in units.members().0.into_iter().map(|row| row as usize).filter(counted) {
            let (group, unit) = (self.by.codes[row] as usize, units.codes[row]);
            counts[group] += usize::from(std::mem::replace(&mut latest[group], unit) != unit);
        }
        counts
    }

    /// The events and the person-time behind each estimate.
    pub fn sums(&self) -> Vec<Sums> {
        let subjects = self.rows.subject.as_ref().map(|ids| self.distinct(ids));
        let compared = matches!(self.rows.adjustment, Adjustment::Reference(..));
        let sums = |(group, cause)| {
            let Cell { events, exposure, time, .. } = self.total(group, cause);
            let (subjects, expected) =
                (subjects.as_ref().map(|all| all[group]), compared.then_some(exposure));
            Sums {
                subjects,
                events,
                person_time: time,
                rate: events / time * self.rows.per,
                expected,
            }
        };
        self.values().map(sums).collect()
    }

    /// The cells that have a share, each with what one event adds to the estimate.
    fn weighed(&self, group: usize, cause: usize) -> impl Iterator<Item = (Cell, f64)> {
        let cells = self.cells.slice(s![group, cause, ..]).into_iter().zip(self.rows.shares());
        let weight = |cell: &Cell, share: f64| {
            if cell.exposure > 0.0 { share / cell.exposure } else { f64::NAN }
        };
        cells.filter(|each| *each.1 > 0.0).map(move |(cell, &share)| (*cell, weight(cell, share)))
    }

    /// NaN if some cell that has a share has no exposure.
    pub(super) fn estimate(&self, group: usize, cause: usize) -> f64 {
        self.weighed(group, cause).map(|(cell, weight)| weight * cell.events).sum()
    }

    fn poisson_variance(&self, group: usize, cause: usize) -> f64 {
        self.weighed(group, cause).map(|(cell, weight)| weight * weight * cell.events).sum()
    }

    /// The robust variances of `count` sums of estimates. `load(group, cause)` says which sum an estimate
    /// enters, and with what weight.
    fn robust_variances(
        &self,
        cluster: &Groups,
        count: usize,
        load: &dyn Fn(usize, usize) -> Option<(usize, f64)>,
    ) -> Vec<f64> {
        let (mut variances, mut sums, mut touched) =
            (vec![0.0; count], vec![0.0; count], Vec::new());
        let rows = cluster.members().0;
        for members in
            rows.chunk_by(|&a, &b| cluster.codes[a as usize] == cluster.codes[b as usize])
        {
            for &row in members {
                let group = self.by.codes[row as usize] as usize;
                self.rows.each_cause(row as usize, |cause, cell, added| {
                    let (all, share) =
                        (&self.cells[(group, cause, cell)], self.rows.shares()[cell]);
                    if let Some((k, weight)) = load(group, cause).filter(|_| share > 0.0) {
                        let residual = added.events - added.exposure * all.events / all.exposure;
                        sums[k] += weight * share / all.exposure * residual;
                        touched.push(k);
                    }
                });
            }
            touched.drain(..).for_each(|k| variances[k] += std::mem::take(&mut sums[k]).powi(2));
        }
        variances
    }

    /// Each rate or ratio, with its error and its limits. Robust limits are made on the log scale, and
    /// with no events they are Poisson's.
    ///
    /// # Errors
    /// If `level` is not between 0 and 1.
    pub fn estimates(&self, level: f64) -> Result<Estimates> {
        let (z, (groups, causes, _)) = (normal_critical(level)?, self.cells.dim());
        let own_place = |group, cause| Some((group * causes + cause, 1.0));
        let robust = self.rows.cluster.as_ref().map(|all| {
            (self.robust_variances(all, groups * causes, &own_place), self.distinct(all))
        });
        let (mut estimates, mut errors, mut intervals) = (Vec::new(), Vec::new(), Vec::new());
        for (k, (group, cause)) in self.values().enumerate() {
            checkpoint()?;
            let estimate = self.estimate(group, cause);
            let (error, interval) = match &robust {
                _ if estimate.is_nan() => (f64::NAN, (f64::NAN, f64::NAN)),
                Some((_, clusters)) if clusters[group] < 2 => (f64::NAN, (f64::NAN, f64::NAN)),
                Some((variances, _)) if estimate > 0.0 => {
                    let factor = (z * variances[k].sqrt() / estimate).exp();
                    (variances[k].sqrt(), (estimate / factor, estimate * factor))
                }
                _ => {
                    let weights = self
                        .weighed(group, cause)
                        .map(|(cell, weight)| weight * cell.exposure / cell.seen);
                    let variance = self.poisson_variance(group, cause);
                    let interval = limits::weighted_sum(
                        estimate,
                        variance,
                        weights.fold(0.0, f64::max),
                        level,
                    );
                    (if estimate > 0.0 { variance.sqrt() } else { f64::NAN }, interval)
                }
            };
            estimates.push(estimate);
            errors.push(error);
            intervals.push(interval);
        }
        Ok(Estimates {
            std_error: Some(errors),
            interval: Some(intervals),
            ..Estimates::bare(estimates)
        })
    }

    /// The error of `weights[0]` times one group's estimate, plus `weights[1]` times another's.
    fn error_of_sum(&self, groups: [usize; 2], cause: usize, weights: [f64; 2]) -> f64 {
        let Some(cluster) = &self.rows.cluster else {
            return (0..2)
                .map(|k| weights[k].powi(2) * self.poisson_variance(groups[k], cause))
                .sum::<f64>()
                .sqrt();
        };
        let load = |group, other| {
            groups.iter().position(|&each| each == group && other == cause).map(|k| (0, weights[k]))
        };
        let clusters = self.distinct(cluster);
        if groups.iter().any(|&group| clusters[group] < 2) {
            f64::NAN
        } else {
            self.robust_variances(cluster, 1, &load)[0].sqrt()
        }
    }

    fn pair(&self, groups: [usize; 2], cause: usize) -> Result<[f64; 2]> {
        let known =
            groups.iter().all(|&group| group < self.by.count()) && cause < self.cells.dim().1;
        require(
            known && groups[0] != groups[1],
            "a comparison is of two different groups, for one of the causes",
        )?;
        Ok(groups.map(|group| self.estimate(group, cause)))
    }

    /// The group `first` over the group `second`. For Poisson counts the limits and the test are exact,
    /// given the total. For robust or directly standardised rates they are normal on the log scale.
    ///
    /// # Errors
    /// If there are no two such groups or no such cause, or `level` is not between 0 and 1.
    pub fn ratio(
        &self,
        first: usize,
        second: usize,
        cause: usize,
        level: f64,
    ) -> Result<Comparison> {
        let ([a, b], z) = (self.pair([first, second], cause)?, normal_critical(level)?);
        let relative = self.error_of_sum([first, second], cause, [1.0 / a, -1.0 / b]);
        let exact = self.rows.cluster.is_none() && self.rows.shares().len() == 1;
        let mut interval = (a / b * (-z * relative).exp(), a / b * (z * relative).exp());
        let mut p_value = two_sided((a / b).ln() / relative);
        if exact && !(a / b).is_nan() {
            let [one, other] = [first, second].map(|group| self.total(group, cause));
            let (events, scale) = ([one.events, other.events], other.exposure / one.exposure);
            let (low, high) = limits::ratio(events, level);
            (interval, p_value) =
                ((low * scale, high * scale), limits::p_value(events, 1.0 / (1.0 + scale)));
        }
        let notices = self.doubts_of_pair([first, second], cause, exact, a / b);
        Ok(Comparison::new(a / b, a / b * relative, interval, p_value, notices))
    }

    /// The group `first` minus the group `second`, with normal limits.
    ///
    /// # Errors
    /// As [`Self::ratio`].
    pub fn difference(
        &self,
        first: usize,
        second: usize,
        cause: usize,
        level: f64,
    ) -> Result<Comparison> {
        let ([a, b], z) = (self.pair([first, second], cause)?, normal_critical(level)?);
        let error = Some(self.error_of_sum([first, second], cause, [1.0, -1.0]))
            .filter(|&error| error > 0.0);
        let (gap, error) = (a - b, error.unwrap_or(f64::NAN));
        let notices = self.doubts_of_pair([first, second], cause, false, gap);
        Ok(Comparison::new(
            gap,
            error,
            (gap - z * error, gap + z * error),
            two_sided(gap / error),
            notices,
        ))
    }
}

impl Comparison {
    fn new(
        estimate: f64,
        error: f64,
        interval: (f64, f64),
        p_value: f64,
        notices: Vec<Notice>,
    ) -> Self {
        // A ratio to no events has no value, though its exact test and its lower limit do.
        let [estimate, error] = [estimate, error].map(|x| if x.is_finite() { x } else { f64::NAN });
        let (std_error, interval) = (Some(vec![error]), Some(vec![interval]));
        Self {
            estimates: Estimates { std_error, interval, ..Estimates::bare(vec![estimate]) },
            p_value,
            notices,
        }
    }
}

fn two_sided(z: f64) -> f64 {
    libm::erfc(z.abs() / std::f64::consts::SQRT_2)
}
