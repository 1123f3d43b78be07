//! Checks for assumptions that the data visibly break.
//!
//! No estimator refuses such data, since a user may know better. Call these before fitting; the
//! Python package turns them into warnings.

use crate::Result;
use crate::data::{Outcome, TIE_TOLERANCE};
use crate::error::check_length;

/// About how many rows of each kind a comparison looks at.
const SAMPLE: usize = 4096;
/// A risk set smaller than this is thin, if one ten times as large comes later.
const FEW: f64 = 5.0;

/// Whether a failure of `first` ends the follow-up of `second`, as death ends that of a disease.
///
/// The estimators of several outcomes need each outcome's censoring to be independent of the other
/// outcomes' failures. This compares the rows that fail of `first` while free of `second` with the
/// rows that do not fail then, and asks whether under half as many are followed on for `second`.
pub fn failure_censors(first: &Outcome, second: &Outcome) -> Result<bool> {
    check_length("an outcome", first.rows(), second.rows())?;
    let observed = |&row: &usize| first.exit[row] > 0 && second.exit[row] > 0;
    let (slack, step) = (1.0 + TIE_TOLERANCE, first.rows().div_ceil(4 * SAMPLE));
    // How long each row serves for comparison, and how long it is also followed for `second`.
    let (mut comparable, mut followed) = (Vec::new(), Vec::new());
    for row in (0..first.rows()).step_by(step).filter(observed) {
        let end = first.time(row) * if first.event[row] { 1.0 / slack } else { slack };
        let other = second.time(row) / slack;
        comparable.push(if second.event[row] { end.min(other) } else { end });
        followed.push(end.min(other));
    }
    comparable.sort_unstable_by(f64::total_cmp);
    followed.sort_unstable_by(f64::total_cmp);
    let beyond = |ends: &[f64], t: f64| (ends.len() - ends.partition_point(|&end| end <= t)) as f64;
    let (mut found, mut expected, mut variance) = (0.0, 0.0, 1.0);
    let failed = first.event.iter().zip(&second.exit).map(|(&event, &exit)| event & (exit > 0));
    // An odd step, so that rows which alternate between two kinds are both looked at.
    let step = (failed.map(usize::from).sum::<usize>() / SAMPLE) | 1;
    for row in (0..first.rows()).step_by(step).filter(|&row| first.event[row]).filter(observed) {
        let t = first.time(row);
        let (later, others) = (second.time(row) > t * slack, beyond(&comparable, t));
        if others > 0.0 && (later || !second.event[row]) {
            let share = beyond(&followed, t) / others;
            found += f64::from(later);
            expected += share;
            variance += share * (1.0 - share);
        }
    }
    Ok(found < expected / 2.0 && expected - found > 4.0 * variance.sqrt())
}

/// Whether most rows that enter late enter at the same time for both outcomes, at times that
/// differ between rows.
///
/// Such a pair is usually seen only if it is free of both outcomes then. If the outcomes depend on
/// each other, its single failure hazards are not those of the population. Data that also hold the
/// subjects who had one outcome before entry, with that outcome missing, are not counted.
pub fn entry_is_shared(first: &Outcome, second: &Outcome) -> Result<bool> {
    check_length("an outcome", first.rows(), second.rows())?;
    if first.entry.is_none() || second.entry.is_none() {
        return Ok(false);
    }
    let (mut late, mut shared, mut alone, mut times) = (0, 0, 0, (f64::INFINITY, 0.0f64));
    for row in (0..first.rows()).step_by(first.rows().div_ceil(4 * SAMPLE)) {
        let (a, b) = (first.entry_time(row), second.entry_time(row));
        times = (times.0.min(a.max(b)), times.1.max(a.max(b)));
        if a.max(b) > 0.0 {
            late += 1;
            shared += usize::from((a - b).abs() <= TIE_TOLERANCE * a);
            alone += usize::from(first.exit[row] == 0 || second.exit[row] == 0);
        }
    }
    Ok(2 * shared > late && 50 * alone < late && times.0 < times.1)
}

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
/// One with nobody at risk always counts. One with a few counts if it holds a failure, or if at the
/// overall rate a tenth of a failure for each row would be missed in it.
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
    let empty = steps.chunks(1).find(|step| step[0].2 == 0.0);
    [empty, thin].into_iter().flatten().map(stretch).min_by(|a, b| a.from.total_cmp(&b.from))
}

impl Outcome {
    /// The first thin stretch past `after` among some rows.
    pub(crate) fn thin_stretch(
        &self,
        rows: std::ops::Range<usize>,
        after: f64,
    ) -> Option<ThinStretch> {
        self.entry.as_ref()?;
        let change = |rank: u32, entering: f64, failing: f64| Change {
            time: self.time_of_rank(rank),
            entering,
            failing,
        };
        if self.times.len() <= 4 * rows.len() {
            let mut counts = vec![[0u32; 3]; self.times.len() + 1];
            for row in rows.filter(|&row| self.exit[row] > 0) {
                counts[self.span(row).start as usize][0] += 1;
                counts[self.exit[row] as usize][1] += 1;
                counts[self.exit[row] as usize][2] += u32::from(self.event[row]);
            }
            let used = (0..).zip(counts).filter(|each| each.1 != [0; 3]);
            let changes = used.map(|(rank, [on, off, failing])| {
                change(rank, f64::from(on) - f64::from(off), failing.into())
            });
            return thin_stretch(&changes.collect::<Vec<_>>(), after);
        }
        let mut marks: Vec<(u32, i8, bool)> = rows
            .flat_map(|row| {
                [(self.span(row).start, 1, false), (self.exit[row], -1, self.event[row])]
            })
            .collect();
        marks.sort_unstable_by_key(|mark| mark.0);
        let changes = marks
            .into_iter()
            .map(|(rank, step, fails)| change(rank, step.into(), f64::from(fails)));
        thin_stretch(&changes.collect::<Vec<_>>(), after)
    }
}
