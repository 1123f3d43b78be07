use rayon::prelude::*;

use crate::common::*;
use crate::error::{check_rows, check_size};

/// Two times are tied when they differ by no more than this share of the smaller one.
pub const TIE_TOLERANCE: f64 = 1e-11;

/// A right-censored time for each row, sorted once and kept as integer ranks.
///
/// A row is at risk on `(entry, time]`, and from the origin itself when it has no delayed entry.
/// Failures precede censorings at the same time.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Outcome {
    /// The distinct times, ascending. A row is at risk at the places `entry..exit` of it.
    pub(crate) times: Arc<Vec<f64>>,
    pub(crate) entry: Option<Vec<u32>>,
    /// Zero where the outcome is missing.
    pub(crate) exit: Vec<u32>,
    pub(crate) event: Vec<bool>,
    /// Nobody is at risk after this time.
    pub(super) horizon: f64,
    /// The rows by falling time and then by number, if sorting the times left those at hand.
    #[serde(skip)]
    pub(crate) falling: Option<Arc<Vec<u32>>>,
}

impl Outcome {
    /// Times that end in a failure where `event` is true, and in censoring elsewhere.
    ///
    /// # Errors
    /// If there are no rows, the lengths differ, or a time is NaN, negative or infinite.
    pub fn new(time: ArrayView1<f64>, event: ArrayView1<bool>) -> Result<Self> {
        check_rows("time", "a number", time.iter().map(|t| !t.is_nan()))?;
        Self::partly_observed(None, time, event)
    }

    /// Rows that are at risk on `(entry, time]`: delayed entry, or start-stop rows.
    ///
    /// # Errors
    /// As for [`Self::new`], and if an entry is invalid or is not earlier than its time.
    pub fn with_entry(
        entry: ArrayView1<f64>,
        time: ArrayView1<f64>,
        event: ArrayView1<bool>,
    ) -> Result<Self> {
        check_rows("time", "a number", time.iter().map(|t| !t.is_nan()))?;
        check_rows("entry", "a number", entry.iter().map(|t| !t.is_nan()))?;
        Self::partly_observed(Some(entry), time, event)
    }

    /// An outcome that is missing where `time` is NaN: such a row is never at risk for it.
    /// A NaN in `entry` means that the row is at risk from the origin.
    ///
    /// # Errors
    /// As for [`Self::with_entry`], but not for a NaN.
    pub fn partly_observed(
        entry: Option<ArrayView1<f64>>,
        time: ArrayView1<f64>,
        event: ArrayView1<bool>,
    ) -> Result<Self> {
        Self::build(entry, time, event, false)
    }

    /// Start-stop rows of recurrent events, for a [`History`](crate::recurrent::History). They are
    /// read as by [`Self::partly_observed`], but a row with an event may also start where it stops.
    /// It then stands for a further event at the time of the subject's previous one.
    ///
    /// # Errors
    /// As for [`Self::partly_observed`], but not for such a row.
    pub fn recurrent(
        entry: Option<ArrayView1<f64>>,
        time: ArrayView1<f64>,
        event: ArrayView1<bool>,
    ) -> Result<Self> {
        Self::build(entry, time, event, true)
    }

    fn build(
        entry: Option<ArrayView1<f64>>,
        time: ArrayView1<f64>,
        event: ArrayView1<bool>,
        repeats: bool,
    ) -> Result<Self> {
        let rows = time.len();
        require(rows > 0, "there are no rows")?;
        check_size("the number of rows", rows as f64, limits::ROWS, "analyse a sample")?;
        check_length("event", rows, event.len())?;
        let valid = |&t: &f64| t.is_nan() || (t >= 0.0 && t.is_finite());
        check_rows("time", "finite and not negative", time.iter().map(valid))?;
        if let Some(entry) = entry {
            check_length("entry", rows, entry.len())?;
            check_rows("entry", "finite and not negative", entry.iter().map(valid))?;
        }
        let values = if entry.is_some() { 2 * rows } else { rows };
        memory::require("sorting the times", 44.0 * values as f64)?;
        let (times, mut ranks, falling) = rank(time, entry);
        let mut starts = ranks.split_off(rows);
        ranks.shrink_to_fit();
        if let Some(entry) = entry {
            let repeat = |row: usize| repeats && event[row] && time[row] > 0.0;
            let precedes = (0..rows)
                .map(|row| ranks[row] == 0 || starts[row] < ranks[row] + u32::from(repeat(row)));
            check_rows("entry", "earlier than time", precedes)?;
            let from_origin = (0..rows).filter(|&row| entry[row] == 0.0 || ranks[row] == 0);
            from_origin.for_each(|row| starts[row] = 0);
        }
        Ok(Self {
            times: Arc::new(times),
            entry: starts.iter().any(|&start| start > 0).then_some(starts),
            event: event.iter().zip(&ranks).map(|(&failed, &exit)| failed && exit > 0).collect(),
            exit: ranks,
            horizon: f64::INFINITY,
            falling: falling.map(Arc::new),
        })
    }

    /// The same outcome with follow-up ended at `tau`, so that later failures are censored.
    ///
    /// # Errors
    /// If `tau` is negative or NaN.
    pub fn until(mut self, tau: f64) -> Result<Self> {
        require(tau >= 0.0, "tau must not be negative")?;
        let last = count_through(&self.times, tau) as u32;
        self.event.iter_mut().zip(&self.exit).for_each(|(event, &exit)| *event &= exit <= last);
        self.horizon = self.horizon.min(tau);
        Ok(self)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.exit.len()
    }

    /// Whether each row ends in a failure.
    pub fn events(&self) -> &[bool] {
        &self.event
    }

    /// Whether each row is ever at risk. One that lacks the outcome is not.
    pub fn observed(&self) -> impl Iterator<Item = bool> {
        self.exit.iter().map(|&exit| exit > 0)
    }

    /// The places of `times` at which a row is at risk.
    #[inline]
    pub(crate) fn span(&self, row: usize) -> Range<u32> {
        self.entry.as_ref().map_or(0, |entry| entry[row])..self.exit[row]
    }

    /// The time of a rank that counts from one. Rank zero is the origin.
    #[inline]
    pub(crate) fn time_of_rank(&self, rank: u32) -> f64 {
        rank.checked_sub(1).map_or(0.0, |place| self.times[place as usize])
    }

    pub(crate) fn time(&self, row: usize) -> f64 {
        self.time_of_rank(self.exit[row])
    }

    pub(crate) fn entry_time(&self, row: usize) -> f64 {
        self.time_of_rank(self.span(row).start)
    }

    /// Whether a row is a further event at the time of another, with no time at risk of its own.
    #[inline]
    pub(crate) fn is_repeat(&self, row: usize) -> bool {
        self.event[row] && self.span(row).is_empty()
    }

    /// The outcome of some rows, which may repeat.
    ///
    /// # Errors
    /// If a row does not exist.
    pub fn select(&self, rows: &[u32]) -> Result<Self> {
        let exists = rows.iter().map(|&row| (row as usize) < self.rows());
        check_rows("a chosen row", "one of the rows", exists)?;
        memory::require("the chosen rows", 9.0 * rows.len() as f64)?;
        Ok(self.take(rows))
    }

    /// The first entry and the last exit among some rows. NaN if there are none.
    pub(crate) fn follow_up(&self, rows: Range<usize>) -> (f64, f64) {
        let first = rows.clone().map(|row| self.span(row).start).min();
        let last = self.exit[rows].iter().max();
        first.zip(last).map_or((f64::NAN, f64::NAN), |(first, &last)| {
            (self.time_of_rank(first), self.time_of_rank(last).min(self.horizon))
        })
    }

    /// Two outcomes with one list of times, so that their ranks can be compared.
    pub(crate) fn on_one_grid(both: [&Self; 2]) -> [Self; 2] {
        let mut times = [&both[0].times[..], &both[1].times[..]].concat();
        times.sort_by(f64::total_cmp);
        times.dedup_by(|time, kept| *time <= *kept * (1.0 + TIE_TOLERANCE));
        let (times, late) = (Arc::new(times), both.iter().any(|each| each.entry.is_some()));
        both.map(|own| {
            let (mut ranks, mut rank) = (vec![0], 0);
            for &time in own.times.iter() {
                rank += times[rank..].iter().take_while(|&&known| known <= time).count();
                ranks.push(rank as u32);
            }
            let entries = || tabulate(own.rows(), |row| ranks[own.span(row).start as usize]);
            Self {
                times: Arc::clone(&times),
                entry: late.then(entries),
                exit: tabulate(own.rows(), |row| ranks[own.exit[row] as usize]),
                event: own.event.clone(),
                horizon: own.horizon,
                falling: None,
            }
        })
    }

    /// The same times, with rows that are at risk in these spans of them. An empty one is missing.
    pub(crate) fn respanned(&self, rows: impl Iterator<Item = (Range<u32>, bool)>) -> Self {
        let present = |(span, fails): (Range<u32>, bool)| match span.is_empty() {
            true => (0, (0, false)),
            false => (span.start, (span.end, fails)),
        };
        let (entries, (exit, event)): (Vec<u32>, _) = rows.map(present).unzip();
        let entry = entries.iter().any(|&entry| entry > 0).then_some(entries);
        let times = Arc::clone(&self.times);
        Self { times, entry, exit, event, horizon: self.horizon, falling: None }
    }

    /// Several selections of one outcome's rows, one after another.
    pub(crate) fn stack(parts: &[&Self]) -> Self {
        let mut all = Self { falling: None, ..parts[0].clone() };
        for part in &parts[1..] {
            all.entry.iter_mut().zip(&part.entry).for_each(|(entry, more)| entry.extend(more));
            all.exit.extend(&part.exit);
            all.event.extend(&part.event);
        }
        all
    }

    pub(crate) fn take(&self, rows: &[u32]) -> Self {
        let pick = |values: &Vec<u32>| tabulate(rows.len(), |k| values[rows[k] as usize]);
        Self {
            times: Arc::clone(&self.times),
            entry: self.entry.as_ref().map(pick),
            exit: pick(&self.exit),
            event: tabulate(rows.len(), |k| self.event[rows[k] as usize]),
            horizon: self.horizon,
            falling: None,
        }
    }
}

/// A key that sorts as the number does.
#[inline]
pub(crate) fn ordered(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

/// The distinct times, and for each time and then each entry its rank from one, or zero for NaN.
/// Where ties are few, also the rows by falling time.
///
/// A tie is measured from the first time in it, so that close times do not form a chain.
fn rank(
    time: ArrayView1<f64>,
    entry: Option<ArrayView1<f64>>,
) -> (Vec<f64>, Vec<u32>, Option<Vec<u32>>) {
    let count = time.len() + entry.map_or(0, |entry| entry.len());
    let values = time.iter().chain(entry.iter().flatten()).zip(0u32..);
    let mut keyed = Vec::with_capacity(count);
    keyed.extend(values.filter(|(t, _)| !t.is_nan()).map(|(&t, at)| ((t + 0.0).to_bits(), at)));
    keyed.par_sort_unstable_by_key(|&(bits, _)| bits);
    let (mut times, mut ranks) = (Vec::new(), vec![0; count]);
    let mut reach = f64::NEG_INFINITY;
    for (bits, at) in &mut keyed {
        let time = f64::from_bits(*bits);
        if time > reach {
            times.push(time);
            reach = time * (1.0 + TIE_TOLERANCE);
        }
        (*bits, ranks[*at as usize]) = (times.len() as u64, times.len() as u32);
    }
    let falling = (8 * times.len() > count).then(|| {
        let mut rows = Vec::with_capacity(time.len());
        for tied in keyed.chunk_by_mut(|a, b| a.0 == b.0).rev() {
            tied.sort_unstable();
            rows.extend(tied.iter().map(|key| key.1).filter(|&at| (at as usize) < time.len()));
        }
        rows
    });
    (times, ranks, falling)
}

/// How many of the ascending `times` are earlier than `t` or tied with it.
pub(crate) fn count_through(times: &[f64], t: f64) -> usize {
    times.partition_point(|&time| time <= t * (1.0 + TIE_TOLERANCE))
}
