//! The states that a subject may be in, and the transitions between them.

use crate::common::*;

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
    /// The states in which a subject may be followed, ascending. The others are absorbing.
    transient: Vec<usize>,
}

impl States {
    pub(super) fn new(names: Vec<String>, moves: &[[usize; 2]], transient: Vec<usize>) -> Self {
        let transition = |&[from, to]: &[usize; 2]| Transition { from, to, recurs: false };
        Self { names, transitions: moves.iter().map(transition).collect(), transient }
    }

    /// A first state with no name, from which each cause leads to a state of its own.
    pub(crate) fn competing(causes: &[&str]) -> Self {
        let into = |to| Transition { from: 0, to, recurs: false };
        Self {
            names: [""].iter().chain(causes).map(|&name| name.to_owned()).collect(),
            transitions: (1..=causes.len()).map(into).collect(),
            transient: vec![0],
        }
    }

    /// Alive and dead. The transitions are a recurrence, a death, and both at once.
    pub(crate) fn recurrent() -> Self {
        let moves = [(0, true), (1, false), (1, true)];
        Self {
            names: vec!["alive".into(), "dead".into()],
            transitions: moves.map(|(to, recurs)| Transition { from: 0, to, recurs }).into(),
            transient: vec![0],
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

    /// The name of each transition, such as `"well->ill"`.
    pub fn transition_names(&self) -> Vec<String> {
        let name =
            |each: &Transition| format!("{}->{}", self.names[each.from], self.names[each.to]);
        self.transitions.iter().map(name).collect()
    }

    /// Whether follow-up ends at the state with this position.
    pub fn is_absorbing(&self, state: usize) -> bool {
        self.place(state).is_none()
    }

    /// A state's position among the transient ones.
    pub(crate) fn place(&self, state: usize) -> Option<usize> {
        self.transient.binary_search(&state).ok()
    }

    pub(crate) fn state(&self, name: &str) -> Result<usize> {
        position("state", &self.names, name)
    }

    pub(crate) fn transition(&self, name: &str) -> Result<usize> {
        position("transition", &self.transition_names(), name)
    }

    /// By state: whether some transitions, or none, lead to it from this one.
    pub(crate) fn reached_from(&self, state: usize) -> Vec<bool> {
        let mut reached = vec![false; self.names.len()];
        reached[state] = true;
        while let Some(next) = self.transitions.iter().find(|k| reached[k.from] && !reached[k.to]) {
            reached[next.to] = true;
        }
        reached
    }

    /// Whether the transition with this number is an event of some kind.
    #[inline]
    pub(crate) fn is(&self, transition: u32, event: Event) -> bool {
        self.transitions.get(transition as usize).is_some_and(|found| found.is(event))
    }

    pub(crate) fn has_recurrences(&self) -> bool {
        self.transitions.iter().any(|transition| transition.recurs)
    }

    pub(crate) fn transient(&self) -> &[usize] {
        &self.transient
    }
}

/// The position of a name among those of some kind of thing.
pub(super) fn position(kind: &str, names: &[String], name: &str) -> Result<usize> {
    let found = names.iter().position(|known| known == name);
    found.ok_or_else(|| Error::Invalid(format!("there is no {kind} '{name}'")))
}
