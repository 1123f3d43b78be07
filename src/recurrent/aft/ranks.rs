//! The rank estimating function, from one sort of the rescaled times.

use ndarray::{Array1, Array2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::RankWeight;
use crate::Result;
use crate::assumptions::{Change, ThinStretch, thin_stretch};
use crate::data::{Standardized, ordered};
use crate::linalg::gram;
use crate::recurrent::History;
use crate::runtime::checkpoint;

/// What happens at a time, in the order in which a sweep back in time meets tied ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Mark {
    Exit,
    Entry,
    Event,
}

/// The design, and the moments at which each subject enters, has an event or leaves.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Ranks {
    pub(super) design: Standardized,
    /// One row for each subject.
    z: Array2<f64>,
    /// A log time, what happens then, and to whom.
    marks: Vec<(f64, Mark, u32)>,
}

/// Those at risk at some rescaled time.
struct AtRisk {
    count: f64,
    sums: Vec<f64>,
}

impl Ranks {
    pub(super) fn new(
        history: &History,
        subjects: &[&[u32]],
        design: Standardized,
        terms: usize,
    ) -> Self {
        let (outcome, mut marks) = (&history.outcome, Vec::new());
        for (rows, subject) in subjects.iter().zip(0..) {
            for unbroken in
                rows.chunk_by(|&a, &b| outcome.exit[a as usize] == outcome.span(b as usize).start)
            {
                let interval = |row: &u32| history.interval(*row as usize);
                let (start, stop) =
                    (interval(&unbroken[0]).0, interval(&unbroken[unbroken.len() - 1]).1);
                marks.extend((start > 0.0).then(|| (start.ln(), Mark::Entry, subject)));
                marks.push((stop.ln(), Mark::Exit, subject));
                let events = unbroken.iter().filter(|&&row| outcome.event[row as usize]);
                marks.extend(events.map(|row| (interval(row).1.ln(), Mark::Event, subject)));
            }
        }
        let z =
            Array2::from_shape_fn((subjects.len(), terms), |(k, j)| design.panels.get(k, j + 1));
        Self { design, z, marks }
    }

    pub(super) fn subjects(&self) -> usize {
        self.z.nrows()
    }

    /// Where some enter late: the median length of their time under observation, on the log scale.
    pub(super) fn window(&self) -> Option<f64> {
        let late = self.marks.windows(2).filter(|pair| pair[0].1 == Mark::Entry);
        let mut lengths: Vec<f64> = late.map(|pair| pair[1].0 - pair[0].0).collect();
        let middle = lengths.len() / 2;
        (!lengths.is_empty()).then(|| *lengths.select_nth_unstable_by(middle, f64::total_cmp).1)
    }

    /// The work of one evaluation.
    pub(super) fn size(&self) -> usize {
        self.marks.len()
    }

    /// Goes back through the rescaled times. `visit` gets each mark's log time, kind and subject,
    /// and those at risk once it is passed.
    fn sweep(
        &self,
        beta: &Array1<f64>,
        copies: &[f64],
        mut visit: impl FnMut(f64, Mark, usize, &AtRisk),
    ) -> Result<()> {
        checkpoint()?;
        let shifts: Vec<f64> = self.z.outer_iter().map(|z| z.dot(beta)).collect();
        let rescaled = |&(time, mark, subject): &(f64, Mark, u32)| {
            (time + shifts[subject as usize], mark, subject)
        };
        let mut marks: Vec<_> =
            self.marks.iter().filter(|m| copies[m.2 as usize] > 0.0).map(rescaled).collect();
        marks.par_sort_unstable_by_key(|&(time, mark, subject)| {
            u128::from(!ordered(time)) << 64 | (mark as u128) << 32 | u128::from(subject)
        });
        let mut at_risk = AtRisk { count: 0.0, sums: vec![0.0; beta.len()] };
        for (time, mark, subject) in
            marks.into_iter().map(|(time, mark, k)| (time, mark, k as usize))
        {
            if mark != Mark::Event {
                let change = if mark == Mark::Exit { copies[subject] } else { -copies[subject] };
                at_risk.count += change;
                at_risk
                    .sums
                    .iter_mut()
                    .zip(self.z.row(subject))
                    .for_each(|(sum, z)| *sum += change * z);
            }
            // A vast shift can round a subject's entry onto its event, which then has no risk set.
            if mark != Mark::Event || at_risk.count > 0.0 {
                visit(time, mark, subject, &at_risk);
            }
        }
        Ok(())
    }

    fn weight(&self, weight: RankWeight, at_risk: &AtRisk) -> f64 {
        if weight == RankWeight::Gehan { at_risk.count / self.subjects() as f64 } else { 1.0 }
    }

    /// `U(β) = Σ Q (Z − Z̄)` over the events.
    pub(super) fn score(
        &self,
        weight: RankWeight,
        beta: &Array1<f64>,
        copies: &[f64],
    ) -> Result<Array1<f64>> {
        let mut score = vec![0.0; beta.len()];
        self.sweep(beta, copies, |_, mark, subject, at_risk| {
            if mark == Mark::Event {
                let (q, share) =
                    (copies[subject] * self.weight(weight, at_risk), 1.0 / at_risk.count);
                let terms = score.iter_mut().zip(self.z.row(subject)).zip(&at_risk.sums);
                terms.for_each(|((score, z), sum)| *score += q * (z - sum * share));
            }
        })?;
        Ok(score.into())
    }

    /// The score, and `Σ Q Var(Z)` over the events: how much the risk sets differ within themselves.
    pub(super) fn score_and_spread(
        &self,
        weight: RankWeight,
        beta: &Array1<f64>,
        copies: &[f64],
    ) -> Result<(Array1<f64>, Array2<f64>)> {
        let p = beta.len();
        let (mut score, mut squares, mut spread) =
            (vec![0.0; p], vec![0.0; p * p], vec![0.0; p * p]);
        self.sweep(beta, copies, |_, mark, subject, at_risk| {
            let (z, pairs) =
                (self.z.row(subject), (0..p).flat_map(|j| (0..=j).map(move |k| (j, k))));
            if mark != Mark::Event {
                let change = if mark == Mark::Exit { copies[subject] } else { -copies[subject] };
                return pairs.for_each(|(j, k)| squares[j * p + k] += change * z[j] * z[k]);
            }
            let (q, share) = (copies[subject] * self.weight(weight, at_risk), 1.0 / at_risk.count);
            let mean = |j: usize| at_risk.sums[j] * share;
            (0..p).for_each(|j| score[j] += q * (z[j] - mean(j)));
            pairs.for_each(|(j, k)| {
                spread[j * p + k] += q * (squares[j * p + k] * share - mean(j) * mean(k))
            });
        })?;
        Ok((score.into(), Array2::from_shape_fn((p, p), |(j, k)| spread[j.max(k) * p + j.min(k)])))
    }

    /// Each subject's `∫ Q (Z − Z̄) dN`, its `∫ Q (Z − Z̄) Y dμ`, and its `∫ Q Y dμ`.
    pub(super) fn residuals(
        &self,
        weight: RankWeight,
        beta: &Array1<f64>,
        copies: &[f64],
    ) -> Result<(Array2<f64>, Array2<f64>, Vec<f64>)> {
        let (mut observed, mut expected) =
            (Array2::zeros(self.z.dim()), Array2::zeros(self.z.dim()));
        let (mut hazard, mut drift) = (0.0, Array1::zeros(beta.len()));
        let (mut exposure, mut open) = (vec![0.0; self.subjects()], vec![0.0; self.subjects()]);
        self.sweep(beta, copies, |_, mark, subject, at_risk| {
            if mark == Mark::Event {
                let q = self.weight(weight, at_risk);
                let jump = q * copies[subject] / at_risk.count;
                hazard += jump;
                for (j, sum) in at_risk.sums.iter().enumerate() {
                    observed[(subject, j)] += q * (self.z[(subject, j)] - sum / at_risk.count);
                    drift[j] += jump * sum / at_risk.count;
                }
            } else {
                let sign = if mark == Mark::Exit { 1.0 } else { -1.0 };
                open[subject] += sign;
                exposure[subject] -= sign * hazard;
                expected.row_mut(subject).scaled_add(sign, &drift);
            }
        })?;
        // Those who never entered late are at risk all the way back to the origin.
        for (subject, mut row) in expected.outer_iter_mut().enumerate() {
            exposure[subject] += open[subject] * hazard;
            row.scaled_add(-open[subject], &drift);
            row.scaled_add(exposure[subject], &self.z.row(subject));
        }
        Ok((observed, expected, exposure))
    }

    /// `Σ U_i U_i'`, where `U_i = ∫ Q (Z_i − Z̄) dM_i`.
    pub(super) fn variance(
        &self,
        weight: RankWeight,
        beta: &Array1<f64>,
        copies: &[f64],
    ) -> Result<Array2<f64>> {
        let (observed, expected, _) = self.residuals(weight, beta, copies)?;
        gram(self.subjects(), beta.len(), |k, row| {
            for (j, value) in row.iter_mut().enumerate() {
                *value = copies[k].sqrt() * (observed[(k, j)] - expected[(k, j)]);
            }
        })
    }

    /// The first stretch of rescaled time with few subjects at risk or none.
    pub(super) fn thin_stretch(&self, beta: &Array1<f64>) -> Result<Option<ThinStretch>> {
        let (mut changes, mut before) = (Vec::new(), 0.0);
        self.sweep(beta, &vec![1.0; self.subjects()], |time, mark, _, at_risk| {
            let failing = f64::from(mark == Mark::Event);
            changes.push(Change { time: time.exp(), entering: before - at_risk.count, failing });
            before = at_risk.count;
        })?;
        changes.extend((before > 0.0).then_some(Change {
            time: 0.0,
            entering: before,
            failing: 0.0,
        }));
        changes.reverse();
        Ok(thin_stretch(&changes, 0.0))
    }

    /// Back in time: each mark's rescaled log time, the number at risk just before that time, and
    /// the jump of the baseline mean there.
    pub(super) fn baseline(
        &self,
        beta: &Array1<f64>,
        copies: &[f64],
    ) -> Result<Vec<(f64, f64, f64)>> {
        let mut steps = Vec::new();
        self.sweep(beta, copies, |time, mark, subject, at_risk| {
            let jump = if mark == Mark::Event { copies[subject] / at_risk.count } else { 0.0 };
            steps.push((time, at_risk.count, jump));
        })?;
        Ok(steps)
    }
}
