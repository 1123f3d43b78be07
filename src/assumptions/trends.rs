//! Whether a column predicts who fails, is censored or enters, by the log-rank test for trend.

use crate::common::*;
use crate::data::{Covariates, Groups, Outcome};

/// The most rows that the check of the observation looks at.
const MOST_ROWS: usize = 50_000;

/// What happens to a row.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mark {
    Failure,
    Censoring,
    /// An entrant is compared with those who are under observation just after.
    Entry,
}

/// Some rows on the distinct times of their strata.
pub(super) struct Sample {
    /// By row: the times at which it is compared, and the one at which it is marked.
    rows: Vec<(Range<usize>, Option<usize>)>,
    times: usize,
    weights: Vec<f64>,
    /// By row: its cluster, numbered below the number of rows.
    cluster: Vec<u32>,
}

pub(super) struct Trend {
    /// The score over its error, which is the larger of the classical and the robust one.
    pub(super) z: f64,
    /// About the log hazard ratio for one standard deviation of the column.
    effect: f64,
}

fn cumulated(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut sums = vec![0.0];
    values.for_each(|value| sums.push(sums[sums.len() - 1] + value));
    sums
}

impl Sample {
    pub(super) fn new(
        outcome: &Outcome,
        rows: &[usize],
        strata: Option<&Groups>,
        mark: Mark,
    ) -> Self {
        let key = |row: usize, rank: u32| (strata.map_or(0, |strata| strata.codes[row]), rank);
        let ends = |&row: &usize| [key(row, outcome.span(row).start), key(row, outcome.exit[row])];
        let times = Groups::new(&rows.iter().flat_map(ends).collect::<Vec<_>>());
        let one = |(&row, ends): (&usize, &[u32])| {
            let (entry, exit, fails) = (ends[0] as usize, ends[1] as usize, outcome.event[row]);
            match mark {
                Mark::Failure => (entry + 1..exit + 1, fails.then_some(exit)),
                // Failures precede censorings at the same time.
                Mark::Censoring if fails => (entry + 1..exit, None),
                Mark::Censoring => (entry + 1..exit + 1, Some(exit)),
                Mark::Entry => (entry..exit, Some(entry)),
            }
        };
        Self {
            rows: rows.iter().zip(times.codes.chunks(2)).map(one).collect(),
            times: times.count(),
            weights: vec![1.0; rows.len()],
            cluster: (0..rows.len() as u32).collect(),
        }
    }

    /// At each time, the weighted sum of a value over the rows that are compared.
    fn compared(&self, value: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let mut steps = vec![0.0; self.times + 1];
        for (row, (times, _)) in self.rows.iter().enumerate().filter(|row| !row.1.0.is_empty()) {
            steps[times.start] += self.weights[row] * value(row);
            steps[times.end] -= self.weights[row] * value(row);
        }
        cumulated(steps.into_iter()).split_off(1)
    }

    /// At each time, the share of those compared that are marked.
    fn hazards(&self, at_risk: &[f64]) -> Vec<f64> {
        let mut hazards = vec![0.0; self.times];
        for ((_, marked), weight) in self.rows.iter().zip(&self.weights) {
            marked.iter().for_each(|&time| hazards[time] += weight / at_risk[time]);
        }
        hazards
    }

    /// Each row's mark, less the cumulative hazard of one.
    pub(super) fn residuals(&self) -> Vec<f64> {
        let hazard = cumulated(self.hazards(&self.compared(&|_| 1.0)).into_iter());
        let one = |(times, marked): &(Range<usize>, Option<usize>)| {
            f64::from(marked.is_some()) - (hazard[times.end] - hazard[times.start])
        };
        self.rows.iter().map(one).collect()
    }

    /// The sum over the rows of the cumulative hazard at their entry, in one stratum.
    pub(super) fn hazard_before_entry(&self) -> f64 {
        let hazard = cumulated(self.hazards(&self.compared(&|_| 1.0)).into_iter());
        self.rows.iter().map(|(times, _)| hazard[times.start]).sum()
    }

    pub(super) fn trend(&self, column: &[f64]) -> Trend {
        let centre = column.iter().sum::<f64>() / column.len() as f64;
        let squares = column.iter().map(|value| (value - centre).powi(2)).sum::<f64>();
        let x = |row: usize| (column[row] - centre) / (squares / column.len() as f64).sqrt();
        let at_risk = self.compared(&|_| 1.0);
        let (sums, squares) = (self.compared(&x), self.compared(&|row| x(row).powi(2)));
        let (hazards, mean) = (self.hazards(&at_risk), |time: usize| sums[time] / at_risk[time]);
        let marked = |time: &usize| hazards[*time] > 0.0;
        let spread = |t: usize| hazards[t] * (1.0 - hazards[t]) * (squares[t] - sums[t] * mean(t));
        let information: f64 = (0..self.times).filter(marked).map(spread).sum();
        let hazard = cumulated(hazards.iter().copied());
        let drift = (0..self.times).map(|t| if marked(&t) { hazards[t] * mean(t) } else { 0.0 });
        let (drift, mut scores) = (cumulated(drift), vec![0.0; self.rows.len()]);
        for (row, (times, marked)) in self.rows.iter().enumerate() {
            let over = |sums: &[f64]| sums[times.end] - sums[times.start];
            let observed = marked.map_or(0.0, |time| x(row) - mean(time));
            scores[self.cluster[row] as usize] +=
                self.weights[row] * (observed - x(row) * over(&hazard) + over(&drift));
        }
        let score: f64 = scores.iter().sum();
        let robust: f64 = scores.iter().map(|score| score * score).sum();
        Trend { z: score / information.max(robust).max(1.0).sqrt(), effect: score / information }
    }
}

/// The result of [`uneven_observation`]: the positions of some columns.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnevenObservation {
    /// Those that predict when a row is censored.
    pub censoring: Vec<usize>,
    /// Those that predict when it enters.
    pub entry: Vec<usize>,
}

/// The columns on which the censoring or the entry depends, within `strata`.
///
/// Fine and Gray's model, Ghosh and Lin's and the Lehmann models assume that there are none. Each
/// row of `outcome` is one unbroken spell, and its event is whatever ends it but a censoring. A
/// column is named if its score is four errors from zero, and a standard deviation of it changes
/// the log hazard by more than `least`.
///
/// # Errors
/// If the arguments are not by the same rows.
pub fn uneven_observation(
    outcome: &Outcome,
    columns: &Covariates,
    strata: Option<&Groups>,
    cluster: Option<&Groups>,
    weights: Option<&[f64]>,
    least: f64,
) -> Result<UnevenObservation> {
    columns.check(outcome.rows())?;
    let lengths = strata.into_iter().chain(cluster).map(|groups| groups.codes.len());
    for length in lengths.chain(weights.map(<[f64]>::len)) {
        check_length("the strata, clusters or weights", outcome.rows(), length)?;
    }
    let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
    // An odd step, so that rows which alternate between two kinds are both looked at.
    let rows = (0..outcome.rows()).step_by((outcome.rows() / MOST_ROWS) | 1);
    let rows: Vec<usize> = rows.filter(|&row| outcome.exit[row] > 0 && weight(row) > 0.0).collect();
    let unit = rows.iter().map(|&row| weight(row)).sum::<f64>() / rows.len() as f64;
    let predictors = |mark: Mark| {
        let mut sample = Sample::new(outcome, &rows, strata, mark);
        sample.weights = rows.iter().map(|&row| weight(row) / unit).collect();
        if let Some(cluster) = cluster {
            let codes: Vec<u32> = rows.iter().map(|&row| cluster.codes[row]).collect();
            sample.cluster = Groups::new(&codes).codes;
        }
        let mut found = Vec::new();
        for (position, column) in columns.columns.iter().enumerate() {
            checkpoint()?;
            let trend = sample.trend(&rows.iter().map(|&row| column[row]).collect::<Vec<_>>());
            found.extend((trend.z.abs() > 4.0 && trend.effect.abs() > least).then_some(position));
        }
        Ok::<_, Error>(found)
    };
    let entry = if outcome.entry.is_some() { predictors(Mark::Entry)? } else { Vec::new() };
    Ok(UnevenObservation { censoring: predictors(Mark::Censoring)?, entry })
}
