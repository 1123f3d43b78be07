//! The Nelson-Aalen jumps of weighted pairs, on one axis and on two.
//!
//! Those at risk are those who have yet to leave, less those who have yet to enter. So nothing
//! is sorted on one axis, and two sweeps serve on two. Weights are alike enough for the difference.

use rayon::prelude::*;

use crate::common::*;
use crate::data::Outcome;
use crate::influence::{NONE, Tracked};
use crate::risk::{Counter, Region, Spot, Sweeps};
use crate::states::counting::hazard;
use crate::surface::Jumps;

/// The weight at risk at each failure time of one outcome.
pub(super) struct Counted<'a> {
    times: Arc<Vec<Vec<f64>>>,
    /// The rows that fail, with their times' positions and their weights.
    failing: Vec<u32>,
    places: Vec<u32>,
    weights: Tracked<'a>,
    at_risk: Tracked<'a>,
}

impl<'a> Counted<'a> {
    pub(super) fn new(outcome: &Outcome, weights: &Tracked<'a>) -> Self {
        let fails =
            |&row: &u32| outcome.event[row as usize] && weights.values()[row as usize] > 0.0;
        let failing = Vec::from_iter((0..outcome.rows() as u32).filter(fails));
        let mut ranks = Vec::from_iter(failing.iter().map(|&row| outcome.exit[row as usize] - 1));
        ranks.par_sort_unstable();
        ranks.dedup();
        let times = ranks.iter().map(|&rank| outcome.times[rank as usize]).collect();
        let (count, counter) = (ranks.len(), Counter::new(ranks, outcome.rows()));
        // Sums run from the last time back, so they are exact where few are left.
        let reaching = |ends: &[u32]| {
            let from_last = |row: usize| match counter.below(ends[row]) {
                0 => NONE,
                reached => count as u32 - reached,
            };
            weights.sum_into(tabulate(ends.len(), from_last), count)
        };
        let changes = outcome
            .entry
            .iter()
            .fold(reaching(&outcome.exit), |sum, entry| sum.minus(&reaching(entry)));
        let at_risk =
            changes.cumulate(&[count.max(1)]).take(Vec::from_iter((0..count as u32).rev()));
        let places =
            tabulate(failing.len(), |k| counter.below(outcome.exit[failing[k] as usize]) - 1);
        let weights = weights.take(failing.clone());
        Self { times: Arc::new(vec![times]), failing, places, weights, at_risk }
    }

    /// The hazard of the failures in the rows that are `chosen`.
    pub(super) fn hazard(&self, chosen: impl Fn(usize) -> bool) -> Jumps<'a> {
        let place = |(&row, &place): (&u32, &u32)| if chosen(row as usize) { place } else { NONE };
        let places = Vec::from_iter(self.failing.iter().zip(&self.places).map(place));
        let sizes = hazard(&self.weights.sum_into(places, self.at_risk.len()), &self.at_risk);
        Jumps { times: Arc::clone(&self.times), sizes }
    }
}

/// The double failures in which one member is the earlier. The first member's include the ties.
pub(super) struct Triangle<'a> {
    rows: Vec<u32>,
    /// The ranks of the earlier time and of the later.
    pub(super) ranks: Vec<[u32; 2]>,
    /// With the earlier time first.
    pub(super) hazard: Jumps<'a>,
}

impl<'a> Triangle<'a> {
    fn new(outcomes: &[Outcome; 2], first: usize, weights: &Tracked<'a>) -> Self {
        let (early, late) = (&outcomes[first], &outcomes[1 - first]);
        let present =
            |&row: &usize| early.exit[row].min(late.exit[row]) > 0 && weights.values()[row] > 0.0;
        let all = || (0..weights.len()).filter(present);
        let inside = |&row: &usize| {
            early.event[row] && late.event[row] && early.exit[row] + first as u32 <= late.exit[row]
        };
        let key = |row: usize| ([early.exit[row], late.exit[row]], row as u32);
        let mut failures = Vec::from_iter(all().filter(inside).map(key));
        failures.par_sort_unstable();
        let (ranks, rows): (Vec<[u32; 2]>, Vec<u32>) = failures.into_iter().unzip();
        let summed = |leaving: bool| {
            let mut regions = Vec::with_capacity(weights.len());
            let mut add = |row: usize, a: u32, b: u32| {
                regions.push(Region { id: row as u32, from: [0; 3], to: [a, b, 1] })
            };
            for row in all() {
                let (Range { start, end }, other) = (early.span(row), late.span(row));
                let ends = if leaving { [end, start] } else { [start, end] };
                add(row, ends[0], other.end);
                // The later time is past any entry that the earlier one is.
                if other.start > start {
                    add(row, ends[1], other.start);
                }
            }
            let spot =
                |(ranks, id): (&[u32; 2], u32)| Spot { id, at: [ranks[0] - 1, ranks[1] - 1, 0] };
            let mut sweeps = Sweeps::new(2);
            sweeps.extend(regions, ranks.iter().zip(0..).map(spot).collect());
            weights.at_risk(sweeps, rows.len())
        };
        let at_risk = match outcomes.iter().any(|each| each.entry.is_some()) {
            true => summed(true).minus(&summed(false)),
            false => summed(true),
        };
        let times = [0, 1].map(|k| tabulate(ranks.len(), |j| early.time_of_rank(ranks[j][k])));
        let hazard = Jumps::new(times.into(), hazard(&weights.take(rows.clone()), &at_risk));
        Self { rows, ranks, hazard }
    }
}

/// All double failures: those of the first member's triangle, and then the second's.
pub(super) struct Doubles<'a> {
    /// The second is left out where it mirrors the first.
    triangles: Vec<Triangle<'a>>,
    /// The failures of the last of those that make up the second.
    seconds: Vec<u32>,
}

impl<'a> Doubles<'a> {
    /// `outcomes` share their list of times. If `symmetric`, each pair is there in both orders.
    pub(super) fn new(outcomes: &[Outcome; 2], weights: &Tracked<'a>, symmetric: bool) -> Self {
        let sides = 0..2 - usize::from(symmetric);
        let triangles = Vec::from_iter(sides.map(|first| Triangle::new(outcomes, first, weights)));
        let ranks = triangles[triangles.len() - 1].ranks.iter().zip(0..);
        let seconds = ranks.filter(|(ranks, _)| ranks[0] < ranks[1]).map(|each| each.1).collect();
        Self { triangles, seconds }
    }

    fn last(&self) -> &Triangle<'a> {
        &self.triangles[self.triangles.len() - 1]
    }

    /// A value for each, from those of a member's triangle.
    pub(super) fn each(
        &self,
        of: impl Fn(usize, &Triangle<'a>) -> Result<Tracked<'a>>,
    ) -> Result<Tracked<'a>> {
        let first = of(0, &self.triangles[0])?;
        let second = match &self.triangles[1..] {
            [own] => of(1, own)?,
            _ => first.take(self.seconds.clone()),
        };
        Ok(Tracked::concat(&[first, second]))
    }

    /// With the members' times in their own order.
    pub(super) fn hazard(&self) -> Result<Jumps<'a>> {
        let times = |member: usize| {
            let seconds =
                self.seconds.iter().map(|&j| self.last().hazard.times[1 - member][j as usize]);
            self.triangles[0].hazard.times[member].iter().copied().chain(seconds).collect()
        };
        Ok(Jumps::new(vec![times(0), times(1)], self.each(|_, own| Ok(own.hazard.sizes.clone()))?))
    }

    /// For each, a member's flag, from those by member and pair.
    pub(super) fn flags(&self, member: usize, flags: &[Vec<bool>; 2]) -> Vec<bool> {
        let mirror = if self.triangles.len() == 1 { 1 - member } else { member };
        let seconds =
            self.seconds.iter().map(|&j| flags[mirror][self.last().rows[j as usize] as usize]);
        self.triangles[0]
            .rows
            .iter()
            .map(|&row| flags[member][row as usize])
            .chain(seconds)
            .collect()
    }
}
