//! Stretches of time at which few rows are at risk, or none.

use crate::common::*;
use crate::data::Outcome;

/// A risk set smaller than this is thin, if one ten times as large comes later.
const FEW: f64 = 5.0;

/// A stretch of time that a curve crosses with few rows or none at risk, before more enter.
///
/// Failures there are missed, or each takes a large share of the curve. Every later value carries
/// that error, and its standard error does not show it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ThinStretch {
    /// Where it starts.
    pub from: f64,
    /// Where it ends.
    pub to: f64,
    /// The most rows that are at risk in it.
    pub at_risk: usize,
}

/// The first thin stretch among all rows of an outcome with delayed entry.
pub fn first_thin_stretch(outcome: &Outcome) -> Option<ThinStretch> {
    outcome.thin_stretch(0..outcome.rows(), 0.0)
}

/// A moment at which the risk set changes, once its failures are counted.
pub(crate) struct Change {
    pub(crate) time: f64,
    pub(crate) entering: f64,
    pub(crate) failing: f64,
}

/// The first thin stretch that reaches past `after`, from changes in order of time.
///
/// One with nobody at risk counts, unless it is the short wait for the first entry. One with a few
/// counts if it holds a failure, or if at the overall rate a tenth of a failure for each row would
/// be missed in it.
pub(crate) fn thin_stretch(changes: &[Change], after: f64) -> Option<ThinStretch> {
    let (mut count, mut start, mut steps) = (0.0, None, Vec::new());
    for tied in changes.chunk_by(|a, b| a.time == b.time) {
        let (to, failing) = (tied[0].time, tied.iter().map(|each| each.failing).sum::<f64>());
        // A curve that is asked to start at some time must be supported from then on.
        if let Some(from) = start.or((after > 0.0).then_some(after)).filter(|_| to > after) {
            steps.push((f64::max(from, after), to, count, failing));
        }
        count += tied.iter().map(|each| each.entering).sum::<f64>();
        start = Some(to);
    }
    let total = |term: fn(&(f64, f64, f64, f64)) -> f64| steps.iter().map(term).sum::<f64>();
    let rate = total(|step| step.3) / total(|step| (step.1 - step.0) * step.2);
    let crowded = steps.iter().rposition(|step| step.2 >= 10.0 * FEW).unwrap_or(0);
    let stretch = |steps: &[(f64, f64, f64, f64)]| ThinStretch {
        from: steps[0].0,
        to: steps[steps.len() - 1].1,
        at_risk: steps.iter().map(|step| step.2 as usize).max().unwrap_or(0),
    };
    let matters = |steps: &&[(f64, f64, f64, f64)]| {
        let length = steps[steps.len() - 1].1 - steps[0].0;
        steps[0].2 < FEW && (steps.iter().any(|step| step.3 > 0.0) || rate * length > 0.1)
    };
    let thin = steps[..crowded].chunk_by(|a, b| (a.2 < FEW) == (b.2 < FEW)).find(matters);
    let span = steps.last().map_or(0.0, |last| last.1 - after);
    let is_wait = |step: &(f64, f64, f64, f64)| step.0 == after && step.1 - after < 0.02 * span;
    let empty = steps.chunks(1).find(|step| step[0].2 == 0.0 && !is_wait(&step[0]));
    [empty, thin].into_iter().flatten().map(stretch).min_by(|a, b| a.from.total_cmp(&b.from))
}

impl Outcome {
    /// The first thin stretch past `after` among some rows.
    pub(crate) fn thin_stretch(&self, rows: Range<usize>, after: f64) -> Option<ThinStretch> {
        self.entry.as_ref()?;
        thin_stretch(&self.changes(rows), after)
    }

    /// By rank of time: how many of some rows start then, stop then, and fail then.
    pub(super) fn traffic(&self, rows: impl Iterator<Item = usize>) -> Vec<[u32; 3]> {
        let mut counts = vec![[0; 3]; self.times.len() + 1];
        for row in rows {
            counts[self.span(row).start as usize][0] += 1;
            counts[self.exit[row] as usize][1] += 1;
            counts[self.exit[row] as usize][2] += u32::from(self.event[row]);
        }
        counts
    }

    /// How the risk set of some rows changes, in order of time.
    pub(crate) fn changes(&self, rows: Range<usize>) -> Vec<Change> {
        let at = |k, entering, failing| Change { time: self.time_of_rank(k), entering, failing };
        if self.times.len() <= 4 * rows.len() {
            let counts = self.traffic(rows.filter(|&row| self.exit[row] > 0));
            let used = (0..).zip(counts).filter(|each| each.1 != [0; 3]);
            let used = used.map(|(rank, counts)| (rank, counts.map(f64::from)));
            return used.map(|(rank, [on, off, failing])| at(rank, on - off, failing)).collect();
        }
        let ends = |row| [(self.span(row).start, 1, false), (self.exit[row], -1, self.event[row])];
        let mut marks: Vec<(u32, i8, bool)> = rows.flat_map(ends).collect();
        marks.sort_unstable_by_key(|mark| mark.0);
        marks.into_iter().map(|(rank, step, fails)| at(rank, step.into(), fails.into())).collect()
    }
}
