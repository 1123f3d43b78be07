//! The checked rows of a multi-state analysis.

use super::markov::{self, Memory};
use crate::assumptions::Units;
use crate::common::*;
use crate::data::{Covariates, Groups, Moves, Outcome, States};
use crate::notices::{Concern, Notice, quoted};
use crate::states::MOST_STATES;

/// What one group of subjects was seen to do.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MoveCounts {
    /// The rows of positive weight that are followed past the start.
    pub rows: usize,
    /// The subjects behind those.
    pub subjects: usize,
    /// By transition: how often it was made.
    pub moves: Vec<usize>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Histories {
    pub(super) moves: Moves,
    pub(super) states: States,
    pub(super) weights: Option<Vec<f64>>,
    pub(super) cluster: Groups,
    pub(super) subject: Option<Groups>,
    /// The groups of an estimate without covariates, or the strata of a regression.
    pub(super) groups: Groups,
    /// A state in which far fewer enter the study than are in it at the time.
    pub(super) shunned: Option<usize>,
    pub(super) enters_in_several_states: bool,
    #[serde(skip)]
    pub(super) memory: OnceLock<Option<Memory>>,
}

impl Histories {
    pub(super) fn new(
        moves: &Moves,
        units: &Units,
        groups: Groups,
        weights: Option<ArrayView1<f64>>,
    ) -> Result<Self> {
        let (rows, states) = (moves.held.len(), moves.states(&units.follows, weights)?);
        moves.check(&states, &units.follows)?;
        require(!states.transitions().is_empty(), "no row of positive weight ends in a move")?;
        let message = format!("there may be at most {MOST_STATES} states that are not absorbing");
        require(states.transient().len() <= MOST_STATES, &message)?;
        memory::require("the histories", 200.0 * rows as f64)?;
        let mut firsts = (0..rows).filter(|&row| units.is_first(row)).map(|row| moves.held[row]);
        let first = firsts.next();
        Ok(Self {
            enters_in_several_states: firsts.any(|state| Some(state) != first),
            shunned: markov::shunned(moves, &states, &units.follows),
            moves: moves.clone(),
            states,
            weights: weights.map(|weights| weights.to_vec()),
            cluster: Groups::or_separate(units.cluster.clone(), "cluster", rows)?,
            subject: units.subject.clone(),
            groups,
            memory: OnceLock::new(),
        })
    }

    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    /// The transition of a row that ends in a move, and has a positive weight.
    pub(super) fn transition(&self, row: usize) -> usize {
        let made = (self.moves.held[row] as usize, self.moves.reached[row] as usize);
        self.states.transitions().partition_point(|each| (each.from, each.to) < made)
    }

    pub(super) fn outcome_of(&self, transition: usize) -> Outcome {
        let transition = self.states.transitions()[transition];
        self.moves.of(transition.from, transition.to)
    }

    /// Of some rows that have a positive weight.
    pub(super) fn count(&self, rows: &[u32]) -> MoveCounts {
        let mut moves = vec![0; self.states.transitions().len()];
        let moving =
            rows.iter().map(|&row| row as usize).filter(|&row| self.moves.outcome.event[row]);
        moving.for_each(|row| moves[self.transition(row)] += 1);
        let subjects = self.subject.as_ref().map_or(rows.len(), |ids| ids.take(rows).occupied());
        MoveCounts { rows: rows.len(), subjects, moves }
    }

    /// Each subject's follow-up until a state in which they would not have entered the study. The
    /// check of a joint entry looks for relatives who are missing for that reason.
    fn until_lost(&self) -> Outcome {
        let Self { moves, states, shunned, .. } = self;
        let beyond = shunned.map(|state| states.reached_from(state));
        let beyond = beyond.filter(|all| all.contains(&false));
        let is_lost = |state: u32| {
            let state = state as usize;
            states.is_absorbing(state)
                || *shunned == Some(state)
                || beyond.as_ref().is_some_and(|all| all[state])
        };
        let mut outcome = moves.outcome.clone();
        for row in 0..outcome.rows() {
            outcome.exit[row] *= u32::from(!is_lost(moves.held[row]));
            outcome.event[row] &= outcome.exit[row] > 0 && is_lost(moves.reached[row]);
        }
        outcome
    }

    /// What is doubtful about the rows, in a model that compares these `covariates`.
    pub(super) fn notices(&self, units: &Units, covariates: &[&Covariates]) -> Result<Vec<Notice>> {
        let Self { moves, states, .. } = self;
        let outcome = self.until_lost();
        let mut notices = units.marginal_notices(&outcome, covariates, Some(&self.groups))?;
        let is_entered = |state: usize| states.transitions().iter().any(|each| each.to == state);
        let is_held = |state: usize| moves.held.contains(&(state as u32));
        let unheld =
            states.transient().iter().filter(|&&state| is_entered(state) && !is_held(state));
        let unheld = quoted(unheld.map(|&state| &states.names()[state]), 5);
        notices.extend((!unheld.is_empty()).then(|| {
            Concern::Remark
                .says(format!("Nobody is followed in {unheld}, so no move out of it is seen."))
        }));
        Ok(notices)
    }
}
