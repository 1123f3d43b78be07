//! Each subject's place on the grid of failure times, in half steps.
//!
//! A subject who fails at the i-th time has level `2i − 1`, and one who outlives it but is gone
//! before the next has level `2i`. So those at risk at that time are the levels from `2i − 1` up,
//! and those who survive it are the levels from `2i` up. A missing outcome has level zero.

use crate::common::*;
use crate::curves::approximation::STEPS_FOR_ERRORS;
use crate::data::{Outcome, count_through, sort_by_code};
use crate::influence::Tracked;
use crate::numeric::{between, distinct};
use crate::risk::Counter;

#[derive(Clone)]
pub(crate) struct Levels {
    /// The distinct failure times, as far as they were asked for.
    pub(crate) times: Vec<f64>,
    pub(crate) of: Vec<u32>,
}

impl Levels {
    pub(crate) fn new(outcome: &Outcome, rows: &[u32], end: f64) -> Self {
        let last = count_through(&outcome.times, end) as u32;
        let exits =
            rows.iter().map(|&row| (outcome.exit[row as usize], outcome.event[row as usize]));
        let exits = exits.map(|(exit, event)| (exit, event && exit <= last));
        let places = distinct(exits.clone().filter(|exit| exit.1).map(|exit| exit.0 - 1).collect());
        let times = places.iter().map(|&place| outcome.times[place as usize]).collect();
        let counter = Counter::new(places, rows.len());
        let of = exits.map(|(exit, fails)| 2 * counter.below(exit) - u32::from(fails)).collect();
        Self { times, of }
    }

    /// The levels on some of the failure times alone. Whoever outlives those is censored after them.
    pub(crate) fn within(&self, times: Range<usize>) -> Self {
        let (low, high) = (2 * times.start as u32, 2 * times.end as u32);
        let of = self.of.iter().map(|level| level.clamp(&low, &high) - low).collect();
        Self { times: self.times[times].to_vec(), of }
    }

    /// The last of some number of failure times.
    pub(crate) fn time_of(&self, place: usize) -> f64 {
        place.checked_sub(1).map_or(f64::NEG_INFINITY, |place| self.times[place])
    }

    /// Whether few failures share their time with another, and none with many.
    pub(crate) fn is_nearly_untied(&self) -> bool {
        let mut counts = vec![0usize; self.times.len()];
        let failures = self.of.iter().filter(|&level| level % 2 == 1);
        failures.for_each(|&level| counts[level as usize / 2] += 1);
        counts.iter().map(|count| count * count).sum::<usize>() as f64 <= 1.1 * counts.len() as f64
    }

    /// About `size` numbers of failure times from zero to all, with those `wanted`. They lie closer
    /// near the origin, and where the number at risk falls fast.
    pub(crate) fn edges(&self, size: usize, wanted: &[usize]) -> Vec<usize> {
        let (count, left) = (self.times.len(), self.remaining(&vec![1.0; self.of.len()]));
        let fall = |place: usize| ((left[0] + 1.0) / (left[2 * place] + 1.0)).ln();
        let measure = |place: usize| {
            (place as f64 / count as f64).sqrt() + fall(place) / fall(count).max(1e-9)
        };
        let step = |place: usize| (measure(place) * size as f64 / 2.0) as usize;
        let edges = (1..count).filter(|&place| step(place) > step(place - 1));
        distinct(edges.chain(wanted.iter().copied()).chain([0, count]).collect())
    }

    /// The [`Self::edges`] of a grid that is fine enough for the errors at some `times`.
    pub(crate) fn error_edges(&self, times: &[f64]) -> Vec<usize> {
        self.edges(STEPS_FOR_ERRORS, &self.places(times))
    }

    /// The levels on some [`Self::edges`]. A failure moves to the next, and a censoring to the nearest.
    pub(crate) fn coarsened(&self, edges: &[usize]) -> Self {
        let coarse = |&level: &u32| {
            let place = level.div_ceil(2) as usize;
            let next = edges.partition_point(|&edge| edge < place);
            let earlier = level % 2 == 0 && next > 0 && 2 * place < edges[next - 1] + edges[next];
            2 * (next as u32 - u32::from(earlier)) - level % 2
        };
        let times = edges[1..].iter().map(|&edge| self.time_of(edge)).collect();
        Self { times, of: self.of.iter().map(coarse).collect() }
    }

    /// The highest level.
    pub(crate) fn top(&self) -> usize {
        2 * self.times.len()
    }

    /// How many failure times each of `times` has reached.
    pub(crate) fn places(&self, times: &[f64]) -> Vec<usize> {
        times.iter().map(|&t| count_through(&self.times, t)).collect()
    }

    /// For each failure time, the first of the ascending `times` that has reached it.
    pub(crate) fn blocks(&self, times: &[f64]) -> Vec<usize> {
        let places = self.places(times);
        (1..=self.times.len()).map(|i| places.partition_point(|&place| place < i)).collect()
    }

    /// [`Self::surviving_shares`], with their derivative.
    pub(crate) fn tracked_shares<'a>(&self, weights: &Tracked<'a>) -> Tracked<'a> {
        let top = self.top() as u32;
        let from_top: Vec<u32> = self.of.iter().map(|level| top - level).collect();
        let remaining = weights.sum_into(from_top, self.top() + 1).cumulate(&[self.top() + 1]);
        let every_other =
            |first: u32| (first..=top).step_by(2).map(|level| top - level).collect::<Vec<_>>();
        remaining.take(every_other(2)).share_of(&remaining.take(every_other(1)))
    }

    /// The Kaplan-Meier estimate at some times, with its derivative.
    pub(crate) fn tracked_survival<'a>(&self, weights: &Tracked<'a>, times: &[f64]) -> Tracked<'a> {
        let places = self.places(times).into_iter().map(|place| place as u32);
        self.tracked_shares(weights).running_products(&[]).take(Vec::from_iter(places))
    }

    /// The weight at each level or above.
    pub(crate) fn remaining(&self, weights: &[f64]) -> Vec<f64> {
        let mut remaining = vec![0.0; self.top() + 1];
        self.of.iter().zip(weights).for_each(|(&level, w)| remaining[level as usize] += w);
        (0..self.top()).rev().for_each(|level| remaining[level] += remaining[level + 1]);
        remaining
    }

    /// The share of those at risk who survive each failure time.
    pub(crate) fn surviving_shares(&self, weights: &[f64]) -> Vec<f64> {
        self.remaining(weights)[1..].chunks_exact(2).map(|pair| pair[1] / pair[0]).collect()
    }

    /// The Kaplan-Meier estimate before any failure and after each failure time.
    pub(crate) fn kaplan_meier(&self, weights: &[f64]) -> Vec<f64> {
        let mut survival = vec![1.0];
        for share in self.surviving_shares(weights) {
            survival.push(survival[survival.len() - 1] * share);
        }
        survival
    }

    /// `subjects` in order of level, and where each level starts among them.
    pub(crate) fn sort(&self, subjects: &[u32]) -> (Vec<u32>, Vec<u32>) {
        sort_by_code(subjects, self.top() + 1, |subject| self.of[subject])
    }

    /// The same for all subjects.
    pub(crate) fn sorted(&self) -> (Vec<u32>, Vec<u32>) {
        self.sort(&Vec::from_iter(0..self.of.len() as u32))
    }
}

/// The weight at each level of the second axis or above, as the first axis is walked.
#[derive(Clone)]
pub(crate) struct Walk {
    /// Each subject's level on the second axis and weight, by rising level on both axes.
    subjects: Arc<[(usize, f64)]>,
    starts: Arc<[u32]>,
    /// For each level on the first axis, one past the highest second level at it or above.
    extent: Arc<[usize]>,
    /// Of those at risk at the current failure time on the first axis.
    pub(crate) at_risk: Vec<f64>,
    /// Of those who survive it.
    pub(crate) surviving: Vec<f64>,
}

impl Walk {
    pub(crate) fn new([first, second]: [&Levels; 2], weights: &[f64]) -> Self {
        let (order, starts) = first.sort(&second.sorted().0);
        let subject = |&k: &u32| (second.of[k as usize] as usize, weights[k as usize]);
        let subjects: Vec<_> = order.iter().map(subject).collect();
        let mut extent = vec![0; first.top() + 2];
        for level in (0..=first.top()).rev() {
            let highest = subjects[between(&starts, level)].last();
            extent[level] = highest.map_or(0, |subject| subject.0 + 1).max(extent[level + 1]);
        }
        let surviving = second.remaining(weights);
        let (subjects, starts, extent) = (subjects.into(), starts.into(), extent.into());
        Self { subjects, starts, extent, at_risk: surviving.clone(), surviving }
    }

    /// Moves to the `i`-th failure time from the one before.
    pub(crate) fn advance(&mut self, i: usize) {
        let leaving = |level: usize| &self.subjects[between(&self.starts, level)];
        subtract(&self.surviving, leaving(2 * i - 2), self.extent[2 * i - 1], &mut self.at_risk);
        subtract(&self.at_risk, leaving(2 * i - 1), self.extent[2 * i], &mut self.surviving);
    }
}

/// Past `extent` nobody is left, and an exact zero is written in place of a rounded one.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn subtract(before: &[f64], leaving: &[(usize, f64)], extent: usize, after: &mut [f64]) {
    let (mut end, mut gone) = (extent, 0.0);
    after[extent..].fill(0.0);
    for (from, weight) in leaving.iter().rev().map(|&(level, w)| (level + 1, w)).chain([(0, 0.0)]) {
        let from = from.min(end);
        let pairs = after[from..end].iter_mut().zip(&before[from..end]);
        pairs.for_each(|(new, old)| *new = old - gone);
        (end, gone) = (from, gone + weight);
    }
}
