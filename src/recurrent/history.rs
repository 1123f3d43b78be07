//! What is known of a subject's events when each of its rows begins.

use rayon::prelude::*;

use crate::common::*;
use crate::data::{Groups, Outcome, TIE_TOLERANCE, sort_by_code};
use crate::error::{check_rows, check_size};

/// Start-stop rows of recurrent events, each with the events that came before it.
///
/// A subject's rows may leave gaps, in which it is not observed, but may not overlap. Several
/// events at one time are rows of no length after the first, made by [`Outcome::recurrent`]. Each of
/// them has the history, and must have the covariates, of the row that ends in the first.
#[derive(Debug, Clone)]
pub struct History {
    pub(crate) outcome: Outcome,
    pub(crate) subject: Groups,
    prior_events: Vec<u32>,
    last_event: Vec<f64>,
    /// Whether no later row of the subject follows.
    is_final: Vec<bool>,
    /// Each further event at one time, after the row of the event before it.
    pub(crate) repeats: Vec<[u32; 2]>,
}

/// A piece of a row, on which a subject's history does not change.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Episode {
    /// The row that it comes from.
    pub row: usize,
    /// It covers `(start, stop]`.
    pub start: f64,
    /// Its end.
    pub stop: f64,
    /// Whether an event occurs at its end.
    pub event: bool,
    /// The number of events up to its start.
    pub prior_events: u32,
    /// The time of the last of them, or zero.
    pub last_event: f64,
    /// The time from then to its start.
    pub time_since_event: f64,
    /// Whether all of it lies within the window after an event.
    pub recent_event: bool,
}

const ANCHORED: &str = "a further event after a row of its subject that ends in an event then";

/// Whether `later` is past `earlier` by more than rounding.
fn precedes(earlier: f64, later: f64) -> bool {
    earlier * (1.0 + TIE_TOLERANCE) < later
}

/// Makes values equal that differ by no more than their two `error`s.
fn tie(values: &mut [f64], error: impl Fn(usize) -> f64) {
    let known = values.iter().enumerate().filter(|(_, value)| !value.is_nan());
    let mut sorted: Vec<_> = known.map(|(k, &value)| (value, k)).collect();
    sorted.par_sort_unstable_by_key(|&(value, k)| (value.to_bits(), k));
    let (mut first, mut reach) = (0.0, f64::NEG_INFINITY);
    for (value, k) in sorted {
        if value - error(k) > reach {
            (first, reach) = (value, value + error(k));
        }
        values[k] = first;
    }
}

impl History {
    /// Rows may come in any order. One whose outcome is missing is a gap in observation.
    ///
    /// # Errors
    /// If `subject` is not by the same rows, a subject's rows overlap, or a row of no length
    /// follows no event.
    pub fn new(outcome: Outcome, subject: Groups) -> Result<Self> {
        let rows = outcome.rows();
        check_length("subject", rows, subject.codes.len())?;
        memory::require("the history", 64.0 * rows as f64)?;
        let mut history = Self {
            outcome,
            subject,
            prior_events: vec![0; rows],
            last_event: vec![0.0; rows],
            is_final: vec![false; rows],
            repeats: Vec::new(),
        };
        let (mut apart, mut anchored) = (vec![true; rows], vec![true; rows]);
        let sequence = history.sequence();
        let Self { outcome, subject, prior_events, last_event, is_final, repeats } = &mut history;
        for run in
            sequence.chunk_by(|&a, &b| subject.codes[a as usize] == subject.codes[b as usize])
        {
            is_final[run[run.len() - 1] as usize] = true;
            anchored[run[0] as usize] = !outcome.is_repeat(run[0] as usize);
            let mut count = 0;
            for (before, row) in run.windows(2).map(|pair| (pair[0] as usize, pair[1] as usize)) {
                let (event, repeat) = (outcome.event[before], outcome.is_repeat(row));
                count += u32::from(event);
                apart[row] = outcome.span(row).start >= outcome.exit[before];
                anchored[row] = !repeat || (event && outcome.exit[before] == outcome.exit[row]);
                repeats.extend(repeat.then_some([before as u32, row as u32]));
                prior_events[row] = if repeat { prior_events[before] } else { count };
                last_event[row] =
                    if event && !repeat { outcome.time(before) } else { last_event[before] };
            }
        }
        check_rows("an interval", "clear of the same subject's earlier ones", apart.into_iter())?;
        check_rows("a row of no length", ANCHORED, anchored.into_iter())?;
        Ok(history)
    }

    /// The observed rows, in order of subject and time.
    pub(crate) fn sequence(&self) -> Vec<u32> {
        let exit = &self.outcome.exit;
        let observed = Vec::from_iter((0..exit.len() as u32).filter(|&k| exit[k as usize] > 0));
        let place = |row: usize| 2 * exit[row] + u32::from(self.outcome.is_repeat(row));
        if observed.is_sorted_by_key(|&k| (self.subject.codes[k as usize], place(k as usize))) {
            return observed;
        }
        let (by_time, _) = sort_by_code(&observed, 2 * self.outcome.times.len() + 2, place);
        sort_by_code(&by_time, self.subject.count(), |row| self.subject.codes[row]).0
    }

    /// Refuses values by row unless each further event at one time has those of the first.
    pub(crate) fn check_repeats(&self, what: &str, value: impl Fn(usize) -> f64) -> Result<()> {
        let is_alike = |&[a, b]: &[u32; 2]| value(a as usize) == value(b as usize);
        if self.repeats.iter().all(is_alike) {
            return Ok(());
        }
        let mut alike = vec![true; self.outcome.rows()];
        self.repeats.iter().for_each(|pair| alike[pair[1] as usize] = is_alike(pair));
        check_rows(what, "the same for all of a subject's events at one time", alike.into_iter())
    }

    /// By row, the number of events at its stop up to and including its own.
    pub fn events_at_stop(&self) -> Vec<u32> {
        let mut counts: Vec<u32> = self.outcome.event.iter().map(|&event| event.into()).collect();
        self.repeats.iter().for_each(|&[a, b]| counts[b as usize] += counts[a as usize]);
        counts
    }

    /// Whether the rows share their times on a large scale, as they do on a calendar.
    pub(crate) fn has_ties(&self) -> bool {
        let mut seen = vec![false; self.outcome.times.len() + 1];
        let events = self.outcome.exit.iter().zip(&self.outcome.event).filter(|each| *each.1);
        let tied = events.clone().filter(|(k, _)| std::mem::replace(&mut seen[**k as usize], true));
        10 * tied.count() > events.count()
    }

    pub(crate) fn same_subject(&self, a: u32, b: u32) -> bool {
        self.subject.codes[a as usize] == self.subject.codes[b as usize]
    }

    /// An observed row's start and stop.
    pub(crate) fn interval(&self, row: usize) -> (f64, f64) {
        (self.outcome.entry_time(row), self.outcome.time(row))
    }

    /// Some of the rows. Each keeps the history that all rows gave it.
    ///
    /// # Errors
    /// If the rows are unknown or not in rising order, or a further event lacks the row before it.
    pub fn select(&self, rows: &[u32]) -> Result<Self> {
        require(rows.is_sorted_by(|a, b| a < b), "the chosen rows must be in rising order")?;
        let chosen = || rows.iter().map(|&row| row as usize);
        let place = |row: u32| rows.binary_search(&row).ok().map(|place| place as u32);
        let repeats = self.repeats.iter().filter_map(|&[a, b]| Some((place(a), place(b)?)));
        let repeats = repeats.map(|(a, b)| Some([a?, b])).collect::<Option<_>>();
        let orphan = || Error::Invalid(format!("a row of no length must be {ANCHORED}"));
        Ok(Self {
            repeats: repeats.ok_or_else(orphan)?,
            outcome: self.outcome.select(rows)?,
            subject: self.subject.take(rows),
            prior_events: chosen().map(|row| self.prior_events[row]).collect(),
            last_event: chosen().map(|row| self.last_event[row]).collect(),
            is_final: chosen().map(|row| self.is_final[row]).collect(),
        })
    }

    /// By row, the number of earlier events: `N(t−)` throughout the row.
    pub fn prior_events(&self) -> &[u32] {
        &self.prior_events
    }

    /// By row, the time of the last earlier event, or zero if there is none.
    pub fn last_event(&self) -> &[f64] {
        &self.last_event
    }

    /// The rows on the scale of time since the last event.
    pub(crate) fn gap_times(&self) -> Result<Outcome> {
        let since = |row: usize| {
            let ((start, stop), last) = (self.interval(row), self.last_event[row]);
            let entry = if start > last { start - last } else { f64::NAN };
            (entry, if self.outcome.exit[row] > 0 { stop - last } else { f64::NAN })
        };
        let rows = self.outcome.rows();
        let (mut start, stop): (Vec<_>, Vec<_>) = (0..rows).map(since).unzip();
        start.extend(stop);
        // A gap carries the rounding error of the total times, which may be far larger than its own.
        tie(&mut start, |k| 1e-14 * self.last_event[k % rows]);
        let stop = start.split_off(rows);
        Outcome::recurrent(Some((&start).into()), (&stop).into(), (&self.outcome.event).into())
    }

    /// The row behind each row of a model of the censoring: every row, and then once more each
    /// row that ends in an event.
    ///
    /// An event precedes a censoring at the same time, so the second copy stands for the instant
    /// after the event, and its covariates should count that event.
    pub fn censoring_rows(&self) -> Vec<u32> {
        let rows = 0..self.outcome.rows() as u32;
        rows.clone().chain(rows.filter(|&row| self.outcome.event[row as usize])).collect()
    }

    /// The end of follow-up as the outcome of [`Self::censoring_rows`].
    ///
    /// `dropout` says of each subject's last row whether its end counts. With `None` all count,
    /// but for those at the latest time of all, which is taken as the study's planned end.
    ///
    /// # Errors
    /// If `dropout` is not by the history's rows.
    pub fn censoring(&self, dropout: Option<ArrayView1<bool>>) -> Result<Outcome> {
        let (given, rows) = (&self.outcome, self.censoring_rows());
        check_length("dropout", given.rows(), dropout.map_or(given.rows(), |flags| flags.len()))?;
        let last = given.exit.iter().copied().max().unwrap_or(0);
        let (mut outcome, mut entry) = (given.take(&rows), Vec::new());
        let mut followed = vec![false; given.rows()];
        self.repeats.iter().for_each(|&[before, _]| followed[before as usize] = true);
        for (k, row) in rows.into_iter().map(|row| row as usize).enumerate() {
            let (span, instant) = (given.span(row), k >= given.rows());
            let before_event = given.event[row] && !instant;
            let counts = dropout.map_or(span.end < last, |flags| flags[row]);
            let start = span.start.min(span.end.saturating_sub(1));
            entry.push(if instant { span.end - 1 } else { start });
            outcome.exit[k] -= u32::from(before_event);
            // Of several events at one time, the last alone is followed by an instant.
            outcome.exit[k] *= u32::from(!(instant && followed[row]));
            outcome.event[k] = self.is_final[row] && counts && !before_event;
        }
        outcome.entry = Some(entry);
        Ok(outcome)
    }

    /// The rows in order of subject and time, cut where the `window` after an event closes and
    /// at each multiple of `step`. Nothing in an episode depends on what happens after its start.
    ///
    /// # Errors
    /// If a length is not positive, or the step is so short that the rows would be too many.
    pub fn episodes(&self, window: Option<f64>, step: Option<f64>) -> Result<Vec<Episode>> {
        let positive = [window, step].iter().flatten().all(|x| *x > 0.0 && x.is_finite());
        require(positive, "window and step must be positive")?;
        let sequence = self.sequence();
        let pieces = |(from, to): (f64, f64)| 1.0 + step.map_or(0.0, |step| (to - from) / step);
        let size: f64 = sequence.iter().map(|&row| pieces(self.interval(row as usize))).sum();
        check_size("the number of rows after cutting", size, limits::ROWS, "use a longer step")?;
        let end = self.outcome.times.last().copied().unwrap_or(0.0);
        let resolved = step.is_none_or(|step| step > 100.0 * TIE_TOLERANCE * end);
        require(resolved, "step is lost in rounding")?;
        memory::require("the rows after cutting", 200.0 * size)?;
        let mut episodes: Vec<Episode> = Vec::with_capacity(size as usize);
        for row in sequence.into_iter().map(|row| row as usize) {
            let (prior_events, last_event) = (self.prior_events[row], self.last_event[row]);
            let closes = window.filter(|_| prior_events > 0).map(|window| last_event + window);
            let (mut start, end) = self.interval(row);
            if let Some(&first) = episodes.last().filter(|_| self.outcome.is_repeat(row)) {
                episodes.push(Episode { row, start, ..first });
                continue;
            }
            loop {
                let next =
                    |step: f64| ((start * (1.0 + TIE_TOLERANCE) / step).floor() + 1.0) * step;
                let cuts = [closes, step.map(next)].into_iter().flatten();
                let inside = cuts.filter(|&cut| precedes(start, cut) && precedes(cut, end));
                let stop = inside.fold(end, f64::min);
                episodes.push(Episode {
                    row,
                    start,
                    stop,
                    event: stop == end && self.outcome.event[row],
                    prior_events,
                    last_event,
                    time_since_event: start - last_event,
                    recent_event: closes.is_some_and(|closes| !precedes(closes, stop)),
                });
                if stop == end {
                    break;
                }
                start = stop;
            }
        }
        Ok(episodes)
    }
}

/// One start-stop row.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct StartStop {
    /// The subject's position.
    pub subject: usize,
    /// The row covers `(start, stop]`.
    pub start: f64,
    /// Its end.
    pub stop: f64,
    /// Whether an event occurs at its end.
    pub event: bool,
}

/// Start-stop rows from the time and the subject of each event, and each subject's end of
/// follow-up. A subject whose follow-up ends at zero has no row. A further event at one time is a
/// row of no length, for [`Outcome::recurrent`].
///
/// # Errors
/// If the lengths do not agree, an end is negative or not finite, or an event lies outside follow-up.
pub fn intervals_from_times(
    subject: &Groups,
    time: ArrayView1<f64>,
    end: ArrayView1<f64>,
) -> Result<Vec<StartStop>> {
    check_length("the event times", subject.codes.len(), time.len())?;
    check_length("the ends of follow-up", subject.count(), end.len())?;
    let valid = end.iter().map(|t| t.is_finite() && *t >= 0.0);
    check_rows("the end of follow-up", "finite and not negative", valid)?;
    let within = |(&t, &k): (&f64, &u32)| t > 0.0 && !precedes(end[k as usize], t);
    let requirement = "above zero and not after its subject's end of follow-up";
    check_rows("an event's time", requirement, time.iter().zip(&subject.codes).map(within))?;
    let (mut events, starts) = subject.members();
    memory::require("the start-stop rows", 100.0 * (time.len() + end.len()) as f64)?;
    let mut rows = Vec::with_capacity(time.len() + end.len());
    for (subject, span) in starts.windows(2).enumerate() {
        let run = &mut events[span[0] as usize..span[1] as usize];
        run.sort_by(|&a, &b| time[a as usize].total_cmp(&time[b as usize]));
        let mut start = 0.0;
        for event in run.iter().map(|&event| event as usize) {
            let stop = if precedes(start, time[event]) { time[event] } else { start };
            rows.push(StartStop { subject, start, stop, event: true });
            start = stop;
        }
        if precedes(start, end[subject]) {
            rows.push(StartStop { subject, start, stop: end[subject], event: false });
        }
    }
    Ok(rows)
}
