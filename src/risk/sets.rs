use super::{MAX_AXES, Region, Spot, Sweeps};
use crate::common::*;
use crate::data::{Groups, Outcome, sort_by_code};
use crate::numeric::between;
use crate::numeric::lanes::add;
use crate::runtime::exit_point;

/// The failure points of one to three outcomes, and who is at risk at each.
///
/// Rows are held in order of stratum and then of falling time on the first axis, so that a sweep
/// reads them in sequence. Points are in order of stratum and then of rising times.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RiskSets {
    /// The input row behind each row. Rows that lack an outcome, or are not kept, are left out.
    pub(crate) order: Vec<u32>,
    pub(crate) outcomes: Vec<Outcome>,
    pub(crate) row_starts: Vec<u32>,
    point_starts: Vec<u32>,
    /// Each point's place among the distinct times of each outcome.
    pub(crate) places: Vec<[u32; MAX_AXES]>,
    /// The rows that fail, in order of point.
    pub(crate) failing: Vec<u32>,
    failing_starts: Vec<u32>,
    pub(crate) sweeps: Sweeps,
}

impl RiskSets {
    /// The rows that have every outcome and are kept, in order, and where each stratum starts.
    pub(crate) fn arrange(
        outcomes: &[&Outcome],
        strata: &Groups,
        keep: impl Fn(usize) -> bool,
    ) -> (Vec<u32>, Vec<u32>) {
        let first = outcomes[0];
        let present = |row: usize| outcomes.iter().all(|axis| axis.exit[row] > 0) && keep(row);
        let by_time = match first.falling.as_ref().filter(|_| (0..first.rows()).all(present)) {
            Some(known) => known.to_vec(),
            None => {
                let kept = (0..first.rows() as u32).filter(|&row| present(row as usize));
                let times = first.times.len();
                sort_by_code(&Vec::from_iter(kept), times, |row| times as u32 - first.exit[row]).0
            }
        };
        if strata.count() == 1 {
            let starts = vec![0, by_time.len() as u32];
            return (by_time, starts);
        }
        sort_by_code(&by_time, strata.count(), |row| strata.codes[row])
    }

    /// `order` and `starts` are from [`Self::arrange`].
    pub(crate) fn new(outcomes: &[&Outcome], order: Vec<u32>, starts: Vec<u32>) -> Result<Self> {
        Self::build(outcomes, order, starts, true)
    }

    /// The rows and the points alone, for a caller that sums through [`Self::sweeps_over`].
    pub(crate) fn unswept(outcome: &Outcome, order: Vec<u32>) -> Result<Self> {
        let starts = vec![0, order.len() as u32];
        Self::build(&[outcome], order, starts, false)
    }

    fn build(
        outcomes: &[&Outcome],
        order: Vec<u32>,
        starts: Vec<u32>,
        swept: bool,
    ) -> Result<Self> {
        let mut sets = Self {
            outcomes: outcomes.iter().map(|outcome| outcome.take(&order)).collect(),
            order,
            row_starts: starts,
            point_starts: vec![0],
            places: Vec::new(),
            failing: Vec::new(),
            failing_starts: vec![0],
            sweeps: Sweeps::new(outcomes.len()),
        };
        for stratum in 0..sets.strata() {
            checkpoint()?;
            sets.add_stratum(sets.rows_of(stratum), swept);
        }
        Ok(sets)
    }

    fn region(&self, row: usize) -> Region {
        let mut region = Region { id: row as u32, from: [0; MAX_AXES], to: [1; MAX_AXES] };
        for (axis, outcome) in self.outcomes.iter().enumerate() {
            Range { start: region.from[axis], end: region.to[axis] } = outcome.span(row);
        }
        region
    }

    fn add_stratum(&mut self, rows: Range<usize>, swept: bool) {
        let fails = |&row: &usize| self.outcomes.iter().all(|outcome| outcome.event[row]);
        let corner = |row| (self.region(row).to.map(|end| end - 1), row as u32);
        let mut failures: Vec<_> = rows.clone().rev().filter(fails).map(corner).collect();
        failures.sort_by_key(|&(at, _)| at);
        let mut spots = Vec::new();
        for tied in failures.chunk_by(|a, b| a.0 == b.0) {
            spots.push(Spot { id: self.places.len() as u32, at: tied[0].0 });
            self.places.push(tied[0].0);
            self.failing.extend(tied.iter().map(|&(_, row)| row));
            self.failing_starts.push(self.failing.len() as u32);
        }
        self.point_starts.push(self.places.len() as u32);
        if spots.is_empty() || !swept {
            return;
        }
        if self.outcomes.len() == 1 && self.has_one_sweep() {
            self.sweeps.add_line(rows.start as u32, &self.outcomes[0].exit[rows], &spots);
        } else {
            let regions = tabulate(rows.len(), |k| self.region(rows.start + k));
            self.sweeps.extend(regions, spots);
        }
    }

    /// Whether each row is in one sweep at most, and so gets its sum in one share.
    pub(crate) fn has_one_sweep(&self) -> bool {
        self.outcomes.len() < 3 && self.outcomes.iter().all(|outcome| outcome.entry.is_none())
    }

    pub(crate) fn rows(&self) -> usize {
        self.order.len()
    }

    pub(crate) fn points(&self) -> usize {
        self.places.len()
    }

    pub(crate) fn strata(&self) -> usize {
        self.row_starts.len() - 1
    }

    /// Every loop over strata, profiles or the pieces of a path asks for these, so can stop here.
    pub(crate) fn rows_of(&self, stratum: usize) -> Range<usize> {
        exit_point();
        between(&self.row_starts, stratum)
    }

    pub(crate) fn points_of(&self, stratum: usize) -> Range<usize> {
        exit_point();
        between(&self.point_starts, stratum)
    }

    pub(crate) fn stratum_of_row(&self, row: usize) -> usize {
        self.row_starts.partition_point(|&start| start as usize <= row) - 1
    }

    pub(crate) fn stratum_of_point(&self, point: usize) -> usize {
        self.point_starts.partition_point(|&start| start as usize <= point) - 1
    }

    /// Whether a row is at risk at a point of its own stratum.
    #[inline]
    pub(crate) fn holds(&self, row: usize, point: usize) -> bool {
        self.outcomes.iter().zip(&self.places[point]).all(|(o, place)| o.span(row).contains(place))
    }

    /// The failures at a point: each one's position in `failing`, and its row.
    #[inline]
    pub(crate) fn failures_at(&self, point: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
        between(&self.failing_starts, point).map(|k| (k, self.failing[k] as usize))
    }

    #[inline]
    pub(crate) fn time(&self, point: usize, axis: usize) -> f64 {
        self.outcomes[axis].times[self.places[point][axis] as usize]
    }

    /// Whether the other sets have the same rows, times and strata.
    pub(crate) fn has_rows_of(&self, other: &Self) -> bool {
        let alike = |(a, b): (&Outcome, &Outcome)| {
            (&a.times, &a.entry, &a.exit, &a.event) == (&b.times, &b.entry, &b.exit, &b.event)
        };
        (&self.order, &self.row_starts) == (&other.order, &other.row_starts)
            && self.outcomes.iter().zip(&other.outcomes).all(alike)
    }

    /// On one axis, the sweeps of `count` other intervals over these points. `interval` gives the
    /// row and the places of each, in order of row.
    pub(crate) fn sweeps_over(
        &self,
        count: usize,
        interval: impl Fn(usize) -> (u32, Range<u32>),
    ) -> Sweeps {
        let (mut sweeps, mut ids) = (Sweeps::new(1), (0..count).peekable());
        while let Some(&first) = ids.peek() {
            let stratum = self.stratum_of_row(interval(first).0 as usize);
            let (end, mut regions) = (self.rows_of(stratum).end as u32, Vec::new());
            while let Some(id) = ids.next_if(|&id| interval(id).0 < end) {
                let (mut from, mut to) = ([0; MAX_AXES], [1; MAX_AXES]);
                Range { start: from[0], end: to[0] } = interval(id).1;
                regions.push(Region { id: id as u32, from, to });
            }
            let spot = |point: usize| Spot { id: point as u32, at: self.places[point] };
            if !self.points_of(stratum).is_empty() {
                sweeps.extend(regions, self.points_of(stratum).map(spot).collect());
            }
        }
        sweeps
    }

    /// For each point, the sum of `value(row)` over the rows at risk there.
    pub(crate) fn gather<const N: usize>(
        &self,
        value: impl Fn(usize) -> Option<[f64; N]>,
    ) -> Vec<[f64; N]> {
        self.sweeps.gather(self.points(), value)
    }

    /// For each row, the sum of `value(point)` over the points at which it is at risk.
    pub(crate) fn scatter<const N: usize>(
        &self,
        value: impl Fn(usize) -> [f64; N],
    ) -> Vec<[f64; N]> {
        let mut sums = vec![[0.0; N]; self.rows()];
        let receive = |row: usize, share| add(&mut sums[row], share);
        self.sweeps.scatter(self.points(), value, |_| true, receive);
        sums
    }
}
