//! Whether the future depends on the past beyond the present state, and whether that matters.
//!
//! The chances of the states need no Markov assumption while those who enter the study are like
//! those who are in it. A chance from a given state does need it.

use crate::common::*;
use crate::data::{Follows, Groups, Moves, States, succession};
use crate::inference::normal_critical;
use crate::numeric::distinct;
use crate::risk::RiskSets;

/// The chance of a false alarm, over all transitions.
const ALARM: f64 = 0.002;
/// With fewer moves, a robust score is not near enough to normal.
const LEAST_MOVES: usize = 20;

/// A hazard that depends on when its state was entered.
#[derive(Debug, Clone)]
pub(super) struct Memory {
    pub(super) name: String,
    pub(super) z: f64,
}

impl Memory {
    /// The clearest of some hazards' scores, unless chance explains it.
    pub(super) fn clearest(all: Vec<Self>) -> Result<Option<Self>> {
        let critical = normal_critical(1.0 - ALARM / all.len().max(1) as f64)?;
        let clear = all.into_iter().filter(|each| each.z.abs() > critical);
        Ok(clear.max_by(|a, b| a.z.abs().total_cmp(&b.z.abs())))
    }
}

/// By row: when its subject entered its state, or was first seen there. It is zero in a state that
/// no transition leads to.
pub(super) fn arrivals(
    moves: &Moves,
    states: &States,
    subject: Option<&Groups>,
) -> Result<Vec<f64>> {
    let outcome = &moves.outcome;
    let follows = subject.map_or(Ok(Vec::new()), |ids| succession(outcome, ids))?;
    let is_entered = |state| states.transitions().iter().any(|each| each.to == state);
    let entered: Vec<bool> = (0..states.names().len()).map(is_entered).collect();
    let mut times = vec![0.0; outcome.rows()];
    let falling =
        RiskSets::arrange(&[outcome], &Groups::or_single(None, "", times.len())?, |_| true).0;
    for row in falling.into_iter().rev().map(|row| row as usize) {
        let state = moves.held[row];
        let stay = follows
            .get(row)
            .and_then(|link| link.row())
            .filter(|&k| moves.held[k] == state && !outcome.event[k]);
        times[row] =
            stay.map_or(outcome.entry_time(row) * f64::from(entered[state as usize]), |k| times[k]);
    }
    Ok(times)
}

/// The robust score test, as a z statistic, of a further covariate that is given by input row. The
/// rest are by row of the `sets`, and `risks` include the `weights`.
pub(super) fn score(
    sets: &RiskSets,
    [weights, risks]: [&[f64]; 2],
    cluster: &Groups,
    column: &[f64],
) -> f64 {
    let x = |row: usize| column[sets.order[row] as usize];
    if sets.failing.len() < LEAST_MOVES || (0..sets.rows()).all(|row| x(row) == x(0)) {
        return 0.0;
    }
    let sums = sets.gather(|row| Some([risks[row], risks[row] * x(row)]));
    let (mut scores, mut steps) = (vec![0.0; cluster.count()], Vec::new());
    for (point, [total, moment]) in sums.into_iter().enumerate() {
        let (mean, mut jump) = (moment / total, 0.0);
        for (_, row) in sets.failures_at(point) {
            scores[cluster.codes[row] as usize] += weights[row] * (x(row) - mean);
            jump += weights[row] / total;
        }
        steps.push([jump, jump * mean]);
    }
    for (row, [hazard, moment]) in sets.scatter(|point| steps[point]).into_iter().enumerate() {
        scores[cluster.codes[row] as usize] -= risks[row] * (x(row) * hazard - moment);
    }
    let spread = scores.iter().map(|score| score * score).sum::<f64>().sqrt();
    let size = sets.failing.iter().map(|&row| weights[row as usize] * x(row as usize)).sum::<f64>();
    // Where all at risk are alike, the scores are rounding error.
    if spread > 1e-10 * size { scores.iter().sum::<f64>() / spread } else { 0.0 }
}

/// A state that some transition leads to, and in which under half as many enter the study late as
/// its share of those under observation would give.
pub(super) fn shunned(moves: &Moves, states: &States, follows: &[Follows]) -> Option<usize> {
    let (outcome, count) = (&moves.outcome, states.names().len());
    let entry = outcome.entry.as_ref()?;
    let goes_on = |row: usize| matches!(follows.get(row), Some(Follows::Directly(_)));
    let late: Vec<usize> =
        (0..entry.len()).filter(|&row| entry[row] > 0 && !goes_on(row)).collect();
    let mut ranks: Vec<u32> = late.iter().map(|&row| entry[row]).collect();
    let seen = |state: usize| late.iter().filter(|&&row| moves.held[row] as usize == state).count();
    ranks.sort_unstable();
    // A few quantiles of the late entries stand for all, and `reached[k]` of them precede rank `k`.
    let marks =
        Vec::from_iter(ranks.iter().copied().skip(ranks.len() / 64).step_by(ranks.len() / 32 + 1));
    let places = distinct(marks.clone());
    let reached: Vec<u8> = (0..=outcome.times.len() as u32)
        .map(|rank| places.partition_point(|&k| k < rank) as u8)
        .collect();
    let mut changes = Array2::<f64>::zeros((places.len() + 1, count));
    for (row, &state) in moves.held.iter().enumerate() {
        changes[(reached[entry[row] as usize] as usize, state as usize)] += 1.0;
        changes[(reached[outcome.exit[row] as usize] as usize, state as usize)] -= 1.0;
    }
    changes.accumulate_axis_inplace(Axis(0), |before, now| *now += before);
    let expected = |state: usize| {
        let present = marks.iter().map(|&mark| changes.row(reached[mark as usize] as usize));
        present.map(|all| all[state] / all.sum()).sum::<f64>() * late.len() as f64
            / marks.len() as f64
    };
    let entered = distinct(states.transitions().iter().map(|each| each.to).collect());
    entered
        .into_iter()
        .find(|&state| expected(state) > 20.0 && 2.0 * (seen(state) as f64) < expected(state))
}
