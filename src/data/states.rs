//! The states that a subject may be in, and the transitions between them.

use serde::{Deserialize, Serialize};

/// A move from one state to another, each given by its position.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Transition {
    /// The state that is left.
    pub from: usize,
    /// The state that is entered. For a plain recurrence it is the same.
    pub to: usize,
    /// Whether a recurrence happens with it.
    pub recurs: bool,
}

/// A kind of event. Each transition is of that kind or is not.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Event {
    /// Any change of state.
    Leaving,
    /// A move into one state.
    Entering(usize),
    Recurrence,
}

impl Transition {
    #[inline]
    pub(crate) fn is(self, event: Event) -> bool {
        match event {
            Event::Leaving => self.from != self.to,
            Event::Entering(state) => self.from != state && self.to == state,
            Event::Recurrence => self.recurs,
        }
    }
}

/// Named states and the transitions that can happen. Each failure in the data is one transition.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct States {
    names: Vec<String>,
    transitions: Vec<Transition>,
}

impl States {
    /// A first state with no name, from which each cause leads to a state of its own.
    pub(crate) fn competing(causes: &[&str]) -> Self {
        let into = |to| Transition { from: 0, to, recurs: false };
        Self {
            names: [""].iter().chain(causes).map(|&name| name.to_owned()).collect(),
            transitions: (1..=causes.len()).map(into).collect(),
        }
    }

    /// Alive and dead. The transitions are a recurrence, a death, and both at once.
    pub(crate) fn recurrent() -> Self {
        let moves = [(0, true), (1, false), (1, true)];
        Self {
            names: vec!["alive".into(), "dead".into()],
            transitions: moves.map(|(to, recurs)| Transition { from: 0, to, recurs }).into(),
        }
    }

    /// The name of each state.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The transitions.
    pub fn transitions(&self) -> &[Transition] {
        &self.transitions
    }

    /// Whether the transition with this number is an event of some kind.
    #[inline]
    pub(crate) fn is(&self, transition: u32, event: Event) -> bool {
        self.transitions.get(transition as usize).is_some_and(|found| found.is(event))
    }

    pub(crate) fn has_recurrences(&self) -> bool {
        self.transitions.iter().any(|transition| transition.recurs)
    }

    /// The states that some transition starts from. The others are absorbing.
    pub(crate) fn transient(&self) -> Vec<usize> {
        let is_left = |state: &usize| self.transitions.iter().any(|each| each.from == *state);
        (0..self.names.len()).filter(is_left).collect()
    }
}
