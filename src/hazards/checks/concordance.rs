//! Harrell's concordance of a part's linear predictor with its failures.
//!
//! A failure is compared with each row that is at risk then and does not fail with it. The sums over
//! those pairs are linear in the weights on either side, which gives their derivative.

use rayon::prelude::*;

use crate::common::*;
use crate::data::ordered;
use crate::hazards::HazardModel;
use crate::hazards::solver::{Estimated, Interval, Part};
use crate::inference::{Estimates, normal_critical};
use crate::influence::{Link, Mode, Tracked};
use crate::risk::PrefixSums;

/// Weight by rank.
struct Ranked(PrefixSums<f64>, Vec<f64>, f64);

impl Ranked {
    fn new(ranks: usize) -> Self {
        Self(PrefixSums::new(ranks), vec![0.0; ranks], 0.0)
    }

    fn add(&mut self, rank: u32, weight: f64) {
        self.0.add(rank as usize, weight);
        self.1[rank as usize] += weight;
        self.2 += weight;
    }

    /// The weight below a rank, with half of that at it, and the whole weight.
    fn below(&self, rank: u32) -> [f64; 2] {
        [self.0.before(rank as usize) + self.1[rank as usize] / 2.0, self.2]
    }
}

/// Each row's rank by linear predictor, within its stratum.
fn ranks(part: &Part, slopes: &[f64]) -> Vec<u32> {
    let predictor = |row| part.design.panels.dot_row(row, slopes);
    let mut keyed = tabulate(part.sets.rows(), |row| (ordered(predictor(row)), row as u32));
    let mut ranks = vec![0; keyed.len()];
    for rows in (0..part.sets.strata()).map(|stratum| part.sets.rows_of(stratum)) {
        keyed[rows.clone()].par_sort_unstable();
        for (tied, rank) in keyed[rows].chunk_by(|a, b| a.0 == b.0).zip(0..) {
            tied.iter().for_each(|&(_, row)| ranks[row as usize] = rank);
        }
    }
    ranks
}

/// The concordant and the comparable weight, between the failures and some intervals in order of row.
fn pairs<'a>(
    part: &Part,
    ranks: &[u32],
    failures: &Tracked<'a>,
    spans: &[Interval],
    weights: &Tracked<'a>,
) -> Result<[Tracked<'a>; 2]> {
    let (sets, outcome) = (&part.sets, &part.sets.outcomes[0]);
    let mut by_failure = vec![[0.0; 2]; failures.len()];
    let mut by_span = vec![[0.0; 2]; spans.len()];
    for stratum in 0..sets.strata() {
        let (rows, mut changes) = (sets.rows_of(stratum), Vec::new());
        let before = |row: usize| spans.partition_point(|span| (span.row as usize) < row);
        let ids = before(rows.start)..before(rows.end);
        for (id, Interval { row, places: span }) in ids.clone().zip(&spans[ids]) {
            let fails = outcome.event[*row as usize] && span.end == outcome.exit[*row as usize];
            let (id, end) = (id as u32, span.end - u32::from(fails));
            if span.start < end {
                // Twice the place, plus one for an entry.
                changes.extend([(2 * u64::from(span.start) + 1, id), (2 * u64::from(end), id)]);
            }
        }
        changes.par_sort_unstable();
        let [mut at_risk, mut failed] = [(); 2].map(|()| Ranked::new(rows.len()));
        let mut present = 0;
        let mut changes = changes.into_iter().peekable();
        for point in sets.points_of(stratum).map(Some).chain([None]) {
            checkpoint()?;
            let place = point.map_or(u64::MAX, |point| sets.places[point][0].into());
            while let Some((moment, id)) = changes.next_if(|change| change.0 / 2 <= place) {
                let enters = moment % 2 == 1;
                let (id, sign) = (id as usize, if enters { 1.0 } else { -1.0 });
                let rank = ranks[spans[id].row as usize];
                let [below, all] = failed.below(rank);
                by_span[id] = [by_span[id][0] - sign * (all - below), by_span[id][1] - sign * all];
                at_risk.add(rank, sign * weights.values()[id]);
                present += if enters { 1 } else { -1 };
            }
            for (k, row) in point.into_iter().flat_map(|point| sets.failures_at(point)) {
                by_failure[k] = if present > 0 { at_risk.below(ranks[row]) } else { [0.0; 2] };
                failed.add(ranks[row], failures.values()[k]);
            }
        }
    }
    Ok([0, 1].map(|k| {
        let sum = |side: &Tracked<'a>, slopes: &[[f64; 2]]| {
            side.scaled(slopes.iter().map(|both| both[k]).collect()).sum()
        };
        let first = sum(failures, &by_failure);
        first.plus(&sum(weights, &by_span)).with_values(first.values().to_vec())
    }))
}

impl HazardModel {
    /// Harrell's C for a part with one outcome, with a robust error and an interval made for
    /// `log(−log C)`. Pairs are formed within strata, and weighted as in the part's risk sets.
    ///
    /// # Errors
    /// If the part is unknown or has several outcomes or a varying term, or `level` is invalid.
    pub fn concordance(&self, part: usize, level: f64) -> Result<Estimates> {
        let (z, fitted) = (normal_critical(level)?, self.fitted(part)?);
        let (part, sets) = (fitted.part.dense()?, &fitted.part.sets);
        require(sets.outcomes.len() == 1, "concordance is for a single failure hazard")?;
        let message = "a model with terms that vary with time has no fixed ranking";
        require(part.factors.is_empty(), message)?;
        memory::require("the concordance", 400.0 * sets.rows() as f64)?;
        let ranks = ranks(part, &part.fixed_slopes(&fitted.estimate.beta));
        let weights = Mode::Tracked.row_weights(&part.weights.values, &part.cluster)?;
        let (mut failures, mut found) = (weights.take(sets.failing.clone()), Vec::new());
        let estimated = self.estimated_weights(Mode::Tracked)?;
        if let Some(Estimated { changing, sources }) = &estimated {
            failures = failures.times(&sources[0].take(sets.failing.clone()));
            let of_point = |point| sets.failures_at(point).map(move |_| point as u32);
            let points: Vec<u32> = (0..sets.points()).flat_map(of_point).collect();
            let layers = changing.layers.iter().flat_map(|layer| vec![layer; layer.products.len()]);
            for (layer, [shares, curve]) in layers.zip(sources[1..].as_chunks().0) {
                let rows: Vec<u32> = layer.intervals.iter().map(|interval| interval.row).collect();
                let at_risk = weights.take(rows).times(shares);
                let failing = failures.times(&curve.take(points.clone()));
                found.push(pairs(part, &ranks, &failing, &layer.intervals, &at_risk)?);
            }
        }
        if estimated.is_none_or(|estimated| estimated.changing.with_rows) {
            let whole = |row| Interval { row: row as u32, places: sets.outcomes[0].span(row) };
            let spans: Vec<_> = (0..sets.rows()).map(whole).collect();
            found.push(pairs(part, &ranks, &failures, &spans, &weights)?);
        }
        let side = |k: usize| Vec::from_iter(found.iter().map(|both| both[k].clone()));
        let [concordant, comparable] = [0, 1].map(|k| Tracked::concat(&side(k)).sum());
        let share = concordant.over(&comparable).revised(|share| share.clamp(0.0, 1.0));
        let (value, error) = (share.values()[0], share.variances()?[0].sqrt());
        let std_error = Some(vec![error]);
        let interval = Some(vec![Link::Survival.around(value, z * error)]);
        let estimates = Estimates { std_error, interval, ..Estimates::bare(vec![value]) };
        Ok(estimates.without_false_certainty(|_| false))
    }
}
