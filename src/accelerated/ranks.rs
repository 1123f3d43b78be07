//! The rank estimating function, from one sort of the rescaled times.
//!
//! A *piece* is a run of one subject's rows with the same covariates. Its clock runs at its own
//! speed, on from where that of the piece before it stopped.

use rayon::prelude::*;

use super::RankWeight;
use crate::common::*;
use crate::data::{Groups, Standardized, ordered};
use crate::numeric::linalg::gram;
use crate::recurrent::History;

/// What happens at a time, in the order in which a sweep back in time meets tied ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Mark {
    Exit,
    Entry,
    Event,
    /// An entry at the origin, which empties the risk set for the next stratum.
    Origin,
}

impl Mark {
    /// The change in the number at risk, going back in time.
    pub(super) fn change(self) -> f64 {
        [1.0, -1.0, 0.0, -1.0][self as usize]
    }
}

/// A mark on the rescaled logarithmic clock, with the number at risk just before its time.
#[derive(Clone, Copy)]
pub(super) struct Passed {
    pub(super) time: f64,
    pub(super) mark: Mark,
    pub(super) piece: u32,
    pub(super) at_risk: u32,
}

/// A mark as one number, which sorts by stratum and then back in time.
fn packed(stratum: u32, time: f64, mark: Mark, piece: u32) -> u128 {
    u128::from(stratum) << 98
        | u128::from(!ordered(time)) << 34
        | (mark as u128) << 32
        | u128::from(piece)
}

fn unpacked(key: u128) -> (f64, Mark, usize) {
    let bits = !((key >> 34) as u64);
    let marks = [Mark::Exit, Mark::Entry, Mark::Event, Mark::Origin];
    let time = f64::from_bits(if bits >> 63 == 1 { bits ^ 1 << 63 } else { !bits });
    (time, marks[(key >> 32) as usize & 3], key as u32 as usize)
}

/// The design, and the moments at which each piece enters, has an event or leaves.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Ranks {
    pub(super) design: Standardized,
    /// One row for each piece.
    z: Array2<f64>,
    /// By piece.
    pub(super) weights: Vec<f64>,
    pub(super) cluster: Groups,
    pub(super) strata: Groups,
    /// Each piece that follows another, with the log length of that other.
    later: Vec<(u32, f64)>,
    /// The log time since a piece's clock started, what happens then, and the piece.
    marks: Vec<(f64, Mark, u32)>,
}

/// Those at risk at some rescaled time.
struct AtRisk {
    /// Their number in the data, and their weight.
    rows: f64,
    count: f64,
    sums: Vec<f64>,
}

impl Ranks {
    /// A subject of several pieces must be observed without a gap from the origin.
    pub(super) fn new(
        history: &History,
        pieces: &[&[u32]],
        weights: Vec<f64>,
        cluster: Groups,
        strata: Groups,
        design: Standardized,
        terms: usize,
    ) -> Self {
        let (outcome, mut marks, mut later) = (&history.outcome, Vec::new(), Vec::new());
        let (interval, mut origin) = (|row: &u32| history.interval(*row as usize), 0.0);
        for (k, (rows, piece)) in pieces.iter().zip(0..).enumerate() {
            if k > 0 && history.same_subject(pieces[k - 1][0], rows[0]) {
                let start = interval(&rows[0]).0;
                later.push((piece, f64::ln(start - origin)));
                origin = start;
            } else {
                origin = 0.0;
            }
            let log = |time: f64| (time - origin).ln();
            let adjoin =
                |&a: &u32, &b: &u32| outcome.exit[a as usize] == outcome.span(b as usize).start;
            for unbroken in rows.chunk_by(adjoin) {
                let start = interval(&unbroken[0]).0;
                let stop = interval(&unbroken[unbroken.len() - 1]).1;
                marks.extend((start > 0.0).then(|| (log(start), Mark::Entry, piece)));
                let emptied = start == 0.0 && strata.count() > 1;
                marks.extend(emptied.then_some((f64::NEG_INFINITY, Mark::Origin, piece)));
                marks.push((log(stop), Mark::Exit, piece));
                let events = unbroken.iter().filter(|&&row| outcome.event[row as usize]);
                marks.extend(events.map(|row| (log(interval(row).1), Mark::Event, piece)));
            }
        }
        let z = Array2::from_shape_fn((pieces.len(), terms), |(k, j)| design.panels.get(k, j + 1));
        Self { design, z, weights, cluster, strata, later, marks }
    }

    /// The terms that the strata and earlier terms explain.
    pub(super) fn explained_by_strata(&self) -> Result<Vec<usize>> {
        let mut first = vec![0; self.strata.count()];
        self.strata.codes.iter().enumerate().for_each(|(piece, &k)| first[k as usize] = piece);
        let within = gram(self.z.nrows(), self.z.ncols(), |piece, row| {
            let anchor = self.z.row(first[self.strata.codes[piece] as usize]);
            let pairs = self.z.row(piece).into_iter().zip(anchor);
            row.iter_mut().zip(pairs).for_each(|(x, (z, anchor))| *x = z - anchor);
        })?;
        Ok(linalg::dependent_columns(&within, &within.diag().to_owned()))
    }

    pub(super) fn clusters(&self) -> usize {
        self.cluster.count()
    }

    pub(super) fn subjects(&self) -> usize {
        self.z.nrows() - self.later.len()
    }

    /// Where some enter late: the median length of their time under observation, on the log scale.
    pub(super) fn window(&self) -> Option<f64> {
        let late =
            self.marks.windows(2).filter(|pair| pair[0].1 == Mark::Entry && pair[0].0.is_finite());
        let mut lengths: Vec<f64> = late.map(|pair| pair[1].0 - pair[0].0).collect();
        let middle = lengths.len() / 2;
        (!lengths.is_empty()).then(|| *lengths.select_nth_unstable_by(middle, f64::total_cmp).1)
    }

    /// The work of one evaluation.
    pub(super) fn size(&self) -> usize {
        self.marks.len()
    }

    /// The [`packed`] marks of the pieces that have a mass, on the rescaled clock and in order.
    fn rescaled(&self, beta: &Array1<f64>, masses: &[f64]) -> Vec<u128> {
        let shifts: Vec<f64> = self.z.outer_iter().map(|z| z.dot(beta)).collect();
        // A piece starts at the very number at which the one before it stops.
        let clock = |starts: &[f64], time: f64, piece: usize| match starts.get(piece) {
            Some(&start) if start.is_finite() => {
                let length = time + shifts[piece];
                start.max(length) + (-(start - length).abs()).exp().ln_1p()
            }
            _ => time + shifts[piece],
        };
        let mut starts =
            vec![f64::NEG_INFINITY; if self.later.is_empty() { 0 } else { shifts.len() }];
        for &(piece, length) in &self.later {
            starts[piece as usize] = clock(&starts, length, piece as usize - 1);
        }
        let rescaled = |&(time, mark, piece): &(f64, Mark, u32)| {
            let time = clock(&starts, time, piece as usize);
            packed(self.strata.codes[piece as usize], time, mark, piece)
        };
        let mut marks: Vec<_> =
            self.marks.iter().filter(|m| masses[m.2 as usize] > 0.0).map(rescaled).collect();
        marks.par_sort_unstable();
        marks
    }

    /// Goes back through the rescaled times. `visit` gets each mark's log time, kind and piece,
    /// and those at risk once it is passed.
    fn sweep(
        &self,
        beta: &Array1<f64>,
        masses: &[f64],
        mut visit: impl FnMut(f64, Mark, usize, &AtRisk),
    ) -> Result<()> {
        checkpoint()?;
        let mut at_risk = AtRisk { rows: 0.0, count: 0.0, sums: vec![0.0; beta.len()] };
        for (time, mark, piece) in self.rescaled(beta, masses).into_iter().map(unpacked) {
            if mark != Mark::Event {
                let change = if mark == Mark::Exit { masses[piece] } else { -masses[piece] };
                if at_risk.rows == 0.0 {
                    at_risk.count = 0.0;
                    at_risk.sums.fill(0.0);
                }
                at_risk.rows += change.signum();
                at_risk.count += change;
                for (sum, z) in at_risk.sums.iter_mut().zip(self.z.row(piece)) {
                    *sum += change * z;
                }
            }
            // A vast shift can round a piece's entry onto its event, which then has no risk set.
            if mark != Mark::Event || (at_risk.rows > 0.0 && at_risk.count > 0.0) {
                visit(time, mark, piece, &at_risk);
            }
        }
        Ok(())
    }

    /// Each stratum's marks, back in time, for the pieces that have a mass.
    pub(super) fn passed(&self, beta: &Array1<f64>, masses: &[f64]) -> Result<Vec<Vec<Passed>>> {
        let mut strata = vec![Vec::new(); self.strata.count()];
        self.sweep(beta, masses, |time, mark, piece, at_risk| {
            let passed = Passed { time, mark, piece: piece as u32, at_risk: at_risk.rows as u32 };
            strata[self.strata.codes[piece] as usize].push(passed);
        })?;
        Ok(strata)
    }
}

/// The estimating function of a sample that holds each cluster `copies` times.
#[derive(Clone, Copy)]
pub(super) struct Equation<'a> {
    pub(super) ranks: &'a Ranks,
    pub(super) weight: RankWeight,
    pub(super) copies: &'a [f64],
}

impl Equation<'_> {
    /// Each piece's weight in the sample.
    fn masses(&self) -> Vec<f64> {
        let pieces = self.ranks.weights.iter().zip(&self.ranks.cluster.codes);
        pieces.map(|(weight, &k)| weight * self.copies[k as usize]).collect()
    }

    /// The weight `Q` of an event.
    fn weight(&self, at_risk: &AtRisk) -> f64 {
        let share = || at_risk.count / self.ranks.subjects() as f64;
        if self.weight == RankWeight::Gehan { share() } else { 1.0 }
    }

    /// `U(β) = Σ Q (Z − Z̄)` over the events, and for the first `p` terms `Σ Q Var(Z)`, which is
    /// their *spread* within the risk sets.
    pub(super) fn score(&self, beta: &Array1<f64>, p: usize) -> Result<(Array1<f64>, Array2<f64>)> {
        let (mut score, masses) = (vec![0.0; beta.len()], self.masses());
        let (mut squares, mut spread) = (vec![0.0; p * p], vec![0.0; p * p]);
        self.ranks.sweep(beta, &masses, |_, mark, piece, at_risk| {
            if p == 0 && mark != Mark::Event {
                return;
            }
            let z = self.ranks.z.row(piece);
            let pairs = (0..p).flat_map(|j| (0..=j).map(move |k| (j, k)));
            if mark != Mark::Event {
                let change = if mark == Mark::Exit { masses[piece] } else { -masses[piece] };
                return pairs.for_each(|(j, k)| squares[j * p + k] += change * z[j] * z[k]);
            }
            let (q, share) = (masses[piece] * self.weight(at_risk), 1.0 / at_risk.count);
            let terms = score.iter_mut().zip(z).zip(&at_risk.sums);
            terms.for_each(|((score, z), sum)| *score += q * (z - sum * share));
            let mean = |j: usize| at_risk.sums[j] * share;
            pairs.for_each(|(j, k)| {
                spread[j * p + k] += q * (squares[j * p + k] * share - mean(j) * mean(k))
            });
        })?;
        Ok((score.into(), Array2::from_shape_fn((p, p), |(j, k)| spread[j.max(k) * p + j.min(k)])))
    }

    /// Each cluster's `U_i = Σ ∫ Q (Z − Z̄) dM`, and each piece's `∫ Q (Z − Z̄) Y dμ` and `∫ Q Y dμ`.
    pub(super) fn residuals(
        &self,
        beta: &Array1<f64>,
    ) -> Result<(Array2<f64>, Array2<f64>, Vec<f64>)> {
        let Ranks { z, weights, cluster, .. } = self.ranks;
        let [mut observed, mut expected] = [(); 2].map(|()| Array2::<f64>::zeros(z.dim()));
        let (mut hazard, mut drift) = (0.0, Array1::zeros(beta.len()));
        let (mut exposure, mut open) = (vec![0.0; z.nrows()], vec![0.0; z.nrows()]);
        let masses = self.masses();
        self.ranks.sweep(beta, &masses, |_, mark, piece, at_risk| {
            if mark == Mark::Event {
                let q = self.weight(at_risk);
                let jump = q * masses[piece] / at_risk.count;
                hazard += jump;
                for (j, sum) in at_risk.sums.iter().enumerate() {
                    observed[(piece, j)] += q * (z[(piece, j)] - sum / at_risk.count);
                    drift[j] += jump * sum / at_risk.count;
                }
            } else {
                let sign = if mark == Mark::Exit { 1.0 } else { -1.0 };
                open[piece] += sign;
                exposure[piece] -= sign * hazard;
                expected.row_mut(piece).scaled_add(sign, &drift);
            }
        })?;
        // Those who never entered late are at risk all the way back to the origin.
        for (piece, mut row) in expected.outer_iter_mut().enumerate() {
            exposure[piece] += open[piece] * hazard;
            row.scaled_add(-open[piece], &drift);
            row.scaled_add(exposure[piece], &z.row(piece));
        }
        let mut scores = Array2::zeros((cluster.count(), z.ncols()));
        for ((piece, j), value) in observed.indexed_iter() {
            scores[(cluster.codes[piece] as usize, j)] +=
                weights[piece] * (value - expected[(piece, j)]);
        }
        Ok((scores, expected, exposure))
    }

    /// `Σ U_i U_i'`.
    pub(super) fn variance(&self, beta: &Array1<f64>) -> Result<Array2<f64>> {
        let scores = self.residuals(beta)?.0;
        gram(scores.nrows(), beta.len(), |k, row| {
            row.iter_mut().zip(scores.row(k)).for_each(|(x, u)| *x = self.copies[k].sqrt() * u);
        })
    }
}
