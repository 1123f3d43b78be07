//! Which states are asked about, and from where.

use crate::common::*;
use crate::data::States;

/// The states whose chance is read, and what is known at the start.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct StateQuery {
    states: Option<Vec<String>>,
    given: Option<String>,
    start: Option<f64>,
}

impl StateQuery {
    /// A curve for each state. They begin from the states of those who are under observation just
    /// after the start.
    pub fn each() -> Self {
        Self::default()
    }

    /// One curve, of being in any of these states.
    pub fn of(states: &[&str]) -> Self {
        Self { states: Some(states.iter().map(|&name| name.to_owned()).collect()), ..Self::each() }
    }

    /// Begins from this state instead. That assumes that the future depends on the present state
    /// alone, unless the table is a [landmark](super::StateTable::landmark).
    pub fn given(self, state: &str) -> Self {
        Self { given: Some(state.to_owned()), ..self }
    }

    /// Begins at this time, in place of the first entry. A move at that very time has been made.
    pub fn start(self, start: f64) -> Self {
        Self { start: Some(start), ..self }
    }

    pub(super) fn resolve(&self, states: &States) -> Result<Question> {
        let count = states.names().len();
        let sets = match &self.states {
            None => (0..count).map(|state| vec![state]).collect(),
            Some(names) => {
                vec![names.iter().map(|name| states.state(name)).collect::<Result<Vec<_>>>()?]
            }
        };
        require(!sets[0].is_empty(), "choose one or more states")?;
        let given = self.given.as_ref().map(|name| states.state(name)).transpose()?;
        let is_open = given.is_none_or(|state| !states.is_absorbing(state));
        require(is_open, "the given state is absorbing, so nothing follows it")?;
        check_start(self.start)?;
        let flags = |set: Vec<usize>| (0..count).map(|state| set.contains(&state)).collect();
        Ok(Question { targets: sets.into_iter().map(flags).collect(), given, start: self.start })
    }
}

pub(super) fn check_start(start: Option<f64>) -> Result<()> {
    let valid = start.is_none_or(|start| start >= 0.0 && start.is_finite());
    require(valid, "the start must be finite and not negative")
}

/// A query with its states by position.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Question {
    /// For each curve, whether each state counts.
    pub(super) targets: Vec<Vec<bool>>,
    pub(super) given: Option<usize>,
    pub(super) start: Option<f64>,
}
