//! The holes in some rows' follow-up, on one axis or several, and the mass that they hide.

use super::support::{Gap, Unseen};
use crate::assumptions::Change;
use crate::common::*;
use crate::data::{Lattice, Outcome, TIE_TOLERANCE, at_risk, count_through};

/// So many failures on each side of a hole tell its hazard.
const NEAR: f64 = 5.0;
/// The lattice on which the holes of a plane are looked for has about this many cells.
const CELLS: f64 = 4096.0;

/// Sums over some rows' follow-up, up to a time at which their risk set changes.
#[derive(Clone, Copy, Default)]
struct Step {
    time: f64,
    failures: f64,
    exposure: f64,
    hazard: f64,
    /// Just after the time.
    at_risk: f64,
}

/// Who was at risk when, on one axis.
pub(crate) struct Line(Vec<Step>);

impl Line {
    /// `changes` are in order of time.
    pub(crate) fn new(changes: &[Change]) -> Self {
        let (mut steps, mut now) = (Vec::new(), Step::default());
        for tied in changes.chunk_by(|a, b| a.time == b.time) {
            let failing: f64 = tied.iter().map(|change| change.failing).sum();
            now.exposure += now.at_risk * (tied[0].time - now.time);
            // A failure among a few must not take most of the mass.
            now.hazard += failing / now.at_risk.max(2.0 * NEAR);
            now.at_risk += tied.iter().map(|change| change.entering).sum::<f64>();
            (now.time, now.failures) = (tied[0].time, now.failures + failing);
            steps.push(now);
        }
        Self(steps)
    }

    fn through(&self, time: f64) -> Step {
        let count = self.0.partition_point(|step| step.time <= time * (1.0 + TIE_TOLERANCE));
        count.checked_sub(1).map_or(Step::default(), |k| self.0[k])
    }

    /// The failures for each unit of time at risk, around a time.
    fn rate_near(&self, time: f64) -> f64 {
        let failures = self.through(time).failures;
        let place = |count: f64| self.0.partition_point(|step| step.failures < count);
        let reaching = |count: f64| self.0[place(count).min(self.0.len() - 1)];
        let (from, to) = (reaching(failures - NEAR), reaching(failures + NEAR));
        (to.failures - from.failures) / (to.exposure - from.exposure)
    }

    /// The failures, and the time at risk.
    pub(crate) fn totals(&self) -> [f64; 2] {
        self.0.last().map_or([0.0; 2], |last| [last.failures, last.exposure])
    }

    /// Each stretch with nobody at risk, from the origin to infinity, with the rate of failure near it.
    pub(crate) fn vacancies(&self) -> Vec<[f64; 3]> {
        let Some(first) = self.0.first() else { return vec![[0.0, f64::INFINITY, 0.0]] };
        let next = |k: usize| self.0.get(k + 1).map_or(f64::INFINITY, |step| step.time);
        let empty = (0..self.0.len()).filter(|&k| self.0[k].at_risk == 0.0);
        let all = [[0.0, first.time]].into_iter().chain(empty.map(|k| [self.0[k].time, next(k)]));
        all.filter(|[from, to]| from < to)
            .map(|[from, to]| [from, to, self.rate_near(from)])
            .collect()
    }

    /// For each time, the share of the hazard since `start` that falls in holes. Without a start, a
    /// curve begins at the first entry, and has no value before it.
    pub(crate) fn unseen(&self, start: Option<f64>, times: impl Iterator<Item = f64>) -> Unseen {
        let (Some(first), Some(last)) = (self.0.first(), self.0.last()) else {
            return Unseen::default();
        };
        let (origin, slack) = (start.unwrap_or(first.time), 1.0 + TIE_TOLERANCE);
        if start.is_some() && origin * slack >= last.time {
            return Unseen::of(times.map(|_| Some((1.0, Gap::After(last.time)))));
        }
        let empty = self.0.windows(2).filter(|pair| pair[0].at_risk == 0.0);
        let between = |from, to| (from, to, Gap::Between(from, to));
        let inner = empty.map(|pair| between(pair[0].time, pair[1].time));
        let holes: Vec<_> = std::iter::once((origin, first.time, Gap::Before(first.time)))
            .chain(inner)
            .filter(|hole| hole.1 > origin * slack)
            .map(|(from, to, gap)| (from.max(origin), to, self.rate_near(to), gap))
            .collect();
        let begun = self.through(origin);
        Unseen::of(times.map(|t| {
            if t > 0.0 && t * slack < origin {
                return Some((1.0, Gap::Before(origin)));
            }
            let crossed = || holes.iter().take_while(|hole| hole.0 * slack < t);
            let length = |hole: &(f64, f64, f64, Gap)| hole.1.min(t) - hole.0;
            let gap = crossed().max_by(|a, b| length(a).total_cmp(&length(b)))?.3;
            let now = self.through(t);
            let missed: f64 = crossed().map(|hole| length(hole) * hole.2).sum();
            // Too few failures say nothing of the hazard's shape, so it is taken as constant.
            Some(match now.failures - begun.failures < NEAR || !missed.is_finite() {
                true => (crossed().map(length).sum::<f64>() / (t - origin), gap),
                false => (missed / (missed + now.hazard - begun.hazard), gap),
            })
        }))
    }

    /// The times that stand for `count` equal shares of the failures' mass, each with its number of
    /// shares.
    fn quantiles(&self, count: usize) -> (Vec<f64>, Vec<f64>) {
        let risk = |step: &Step| -(-step.hazard).exp_m1();
        let whole = self.0.last().map_or(0.0, risk);
        let time = |k: usize| {
            let wanted = whole * (k as f64 + 0.5) / count as f64;
            self.0[self.0.partition_point(|step| risk(step) < wanted)].time
        };
        let times: Vec<f64> = (0..count).filter(|_| whole > 0.0).map(time).collect();
        times.chunk_by(|a, b| a == b).map(|tied| (tied[0], tied.len() as f64)).unzip()
    }
}

/// Some rows of one to three outcomes.
#[derive(Clone)]
pub(crate) struct Followed<'a> {
    pub(crate) outcomes: Vec<&'a Outcome>,
    pub(crate) rows: Range<usize>,
}

impl Followed<'_> {
    fn line(&self) -> Line {
        Line::new(&self.outcomes[0].changes(self.rows.clone()))
    }

    /// [`Line::unseen`] on the first axis, by whose falling times the rows must be ordered.
    pub(crate) fn unseen(&self, start: Option<f64>, times: &[f64]) -> Unseen {
        let (outcome, mut first) = (self.outcomes[0], 0);
        let delayed = self.rows.clone().filter(|_| outcome.entry.is_some());
        let mut rows = delayed.map(|row| outcome.span(row));
        let unbroken = rows.next().is_none_or(|span| {
            first = span.start;
            rows.all(|span| {
                let reaches = span.end >= first;
                first = first.min(span.start);
                reaches
            })
        });
        let first = outcome.time_of_rank(first);
        let last = self.rows.clone().next().map(|row| outcome.time(row));
        let slack = 1.0 + TIE_TOLERANCE;
        let inside = |start: f64| last.is_none_or(|last| start >= first && start * slack < last);
        if unbroken && start.is_none_or(inside) && times.iter().all(|&t| t >= first) {
            return Unseen::default();
        }
        self.line().unseen(start, times.iter().copied())
    }

    /// For each point, the share of the margins' product mass before it that lies in holes.
    pub(crate) fn unseen_jointly(&self, margins: &[Self], at: ArrayView2<f64>) -> Unseen {
        if self.outcomes.iter().all(|outcome| outcome.entry.is_none()) {
            return Unseen::default();
        }
        let side = CELLS.powf(1.0 / margins.len() as f64).round() as usize;
        let (axes, shares): (_, Vec<_>) =
            margins.iter().map(|margin| margin.line().quantiles(side)).unzip();
        let lattice = Lattice { axes };
        if lattice.cells() == 0 {
            return Unseen::default();
        }
        let counts = at_risk(&self.outcomes, self.rows.clone(), &lattice);
        let mut beyond: Vec<f64> = counts.iter().rev().copied().collect();
        lattice.cumulate(&mut beyond);
        beyond.reverse();
        let places: Vec<_> = (0..margins.len()).map(|axis| lattice.cells_on(&[axis])).collect();
        let along = |values: &[Vec<f64>], cell: usize| -> Vec<f64> {
            values.iter().zip(&places).map(|(axis, places)| axis[places[cell] as usize]).collect()
        };
        let (mut all, mut hidden, mut widest) = (Vec::new(), Vec::new(), 0.0f64);
        for cell in 0..lattice.cells() {
            all.push(along(&shares, cell).iter().product::<f64>());
            hidden.push(all[cell] * f64::from(counts[cell] == 0.0 && beyond[cell] > 0.0));
            let times = along(&lattice.axes, cell);
            let apart = times.iter().flat_map(|a| times.iter().map(move |b| a - b));
            widest = apart.filter(|_| counts[cell] > 0.0).fold(widest, f64::max);
        }
        [&mut all, &mut hidden].into_iter().for_each(|masses| lattice.cumulate(masses));
        Unseen::of(at.outer_iter().map(|point| {
            let cell = lattice.axes.iter().zip(point).try_fold(0, |cell, (times, &t)| {
                Some(cell * times.len() + count_through(times, t).checked_sub(1)?)
            })?;
            Some((hidden[cell] / all[cell], Gap::Apart(widest)))
        }))
    }

    /// For each point, the failures on any axis by then.
    pub(crate) fn single_failures(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        let mut counts = vec![0; at.nrows()];
        for (axis, &outcome) in self.outcomes.iter().enumerate() {
            let margin = Self { outcomes: vec![outcome], rows: self.rows.clone() };
            let more = margin.failures(at.slice(s![.., axis..=axis]), &|_| true)?;
            counts.iter_mut().zip(more).for_each(|(count, more)| *count += more);
        }
        Ok(counts)
    }

    /// For each point, the number of `chosen` rows that have failed on every axis by then.
    pub(crate) fn failures(
        &self,
        at: ArrayView2<f64>,
        chosen: &dyn Fn(usize) -> bool,
    ) -> Result<Vec<usize>> {
        let fails =
            |&row: &usize| self.outcomes.iter().all(|outcome| outcome.event[row]) && chosen(row);
        let count = |lattice: &Lattice| {
            let mut counts = vec![0.0; lattice.cells()];
            let cell = |row| {
                lattice.first_cell_from(self.outcomes.iter().map(|outcome| outcome.time(row)))
            };
            self.rows.clone().filter(fails).filter_map(cell).for_each(|cell| counts[cell] += 1.0);
            lattice.cumulate(&mut counts);
            Ok(counts)
        };
        Ok(Lattice::at_points(at, count)?.into_iter().map(|count| count as usize).collect())
    }
}
