//! Start-stop rows that lead from one state to another.

use super::states::position;
use super::{Follows, Outcome, States, check_weights};
use crate::common::*;
use crate::error::check_rows;

/// Rows that each hold one state, and that may end in a move to another.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Moves {
    /// Its events are the moves.
    pub(crate) outcome: Outcome,
    pub(crate) held: Vec<u32>,
    /// By row: the state just after it.
    pub(crate) reached: Vec<u32>,
    names: Vec<String>,
    absorbing: Option<Vec<usize>>,
}

impl Moves {
    /// The events of `outcome` are the moves. `held` holds each row's state as a position in
    /// `names`, and `to` the state that a moving row enters. A move to the state that is held
    /// already is no move.
    ///
    /// # Errors
    /// If there are not 2 to 100 different names, or a state is not one of them.
    pub fn new(mut outcome: Outcome, held: Vec<u32>, to: &[u32], names: &[&str]) -> Result<Self> {
        check_length("the states", outcome.rows(), held.len())?;
        check_length("the next states", outcome.rows(), to.len())?;
        require((2..=100).contains(&names.len()), "there must be from 2 to 100 states")?;
        let is_new = |k: usize| !names[..k].contains(&names[k]) && !names[k].contains("->");
        require((0..names.len()).all(is_new), "states need different names, without '->'")?;
        let reached = tabulate(to.len(), |k| if outcome.event[k] { to[k] } else { held[k] });
        let known = held.iter().zip(&reached).map(|(&a, &b)| (a.max(b) as usize) < names.len());
        check_rows("a state", "one of those that are named", known)?;
        outcome.event = tabulate(to.len(), |row| held[row] != reached[row]);
        let single = !(0..to.len()).any(|row| outcome.is_repeat(row));
        require(single, "a subject makes one move at a time")?;
        let names = names.iter().map(|&name| name.to_owned()).collect();
        Ok(Self { outcome, held, reached, names, absorbing: None })
    }

    /// Says at which states follow-up ends. By default they are those at which most histories stop.
    ///
    /// # Errors
    /// If a state is unknown.
    pub fn absorbing(self, states: &[&str]) -> Result<Self> {
        let states = states.iter().map(|name| position("state", &self.names, name));
        Ok(Self { absorbing: Some(states.collect::<Result<_>>()?), ..self })
    }

    /// The states, with the transitions that some row of positive weight makes. `follows` is the
    /// [`succession`](super::succession) of the rows, or is empty if each is a subject.
    ///
    /// # Errors
    /// If the arguments are not by row.
    pub fn states(&self, follows: &[Follows], weights: Option<ArrayView1<f64>>) -> Result<States> {
        let (rows, count) = (self.held.len(), self.names.len());
        check_length("the succession", if follows.is_empty() { 0 } else { rows }, follows.len())?;
        check_weights(weights, rows)?;
        // By state: the histories that stop on entering it, and the stays that are seen in it.
        let (mut stops, mut stays, mut made) =
            (vec![0; count], vec![0; count], vec![0; count * count]);
        for row in (0..rows).filter(|&row| self.outcome.exit[row] > 0) {
            let (from, to) = (self.held[row] as usize, self.reached[row] as usize);
            let earlier = follows.get(row).and_then(|link| link.row());
            stays[from] += i64::from(earlier.is_none_or(|k| self.held[k] as usize != from));
            earlier
                .iter()
                .for_each(|&k| stops[self.reached[k] as usize] -= i64::from(self.outcome.event[k]));
            stops[to] += i64::from(from != to);
            made[from * count + to] +=
                usize::from(from != to && weights.is_none_or(|w| w[row] > 0.0));
        }
        let moves = (0..count * count).filter(|&k| made[k] > 0).map(|k| [k / count, k % count]);
        let moves: Vec<_> = moves.collect();
        // That some leave a state is a reason to think that they can.
        let is_transient = |&state: &usize| match &self.absorbing {
            Some(absorbing) => !absorbing.contains(&state),
            None if follows.is_empty() => stays[state] > 0,
            None if moves.iter().any(|each| each[0] == state) => stops[state] <= 4 * stays[state],
            None => stops[state] < stays[state],
        };
        Ok(States::new(self.names.clone(), &moves, (0..count).filter(is_transient).collect()))
    }

    /// Refuses a history that cannot be. After a gap, a subject may be seen in another state.
    pub(crate) fn check(&self, states: &States, follows: &[Follows]) -> Result<()> {
        let rows = || 0..self.held.len();
        let has_ended = |state: u32| states.is_absorbing(state as usize);
        let is_open = |row: usize| {
            let earlier = follows.get(row).and_then(|link| link.row());
            let ended =
                has_ended(self.held[row]) || earlier.is_some_and(|k| has_ended(self.reached[k]));
            !ended || self.outcome.exit[row] == 0
        };
        check_rows("a row", "before its subject's absorbing state", rows().map(is_open))?;
        let goes_on = |row: usize| match follows.get(row) {
            Some(&Follows::Directly(earlier)) => self.reached[earlier as usize] == self.held[row],
            _ => true,
        };
        check_rows(
            "a row's state",
            "the one that its subject's last row led to",
            rows().map(goes_on),
        )
    }

    /// The outcome of one transition. The rows of other states lack it.
    pub(crate) fn of(&self, from: usize, to: usize) -> Outcome {
        let (mut outcome, rows) = (self.outcome.clone(), self.held.len());
        let inside = |row: usize| self.held[row] as usize == from;
        outcome.exit = tabulate(rows, |row| self.outcome.exit[row] * u32::from(inside(row)));
        outcome.event = tabulate(rows, |row| inside(row) && self.reached[row] as usize == to);
        for entry in outcome.entry.iter_mut() {
            entry.iter_mut().zip(0..).for_each(|(start, row)| *start *= u32::from(inside(row)));
        }
        outcome
    }
}
