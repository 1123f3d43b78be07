//! Transitions, merged where the quantity that is read cannot tell them apart.

use crate::data::{Event, States};

/// Some transitions out of one transient state that have the same effect.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Flow {
    /// Positions among the transient states. `to` is `None` for an absorbing state.
    pub(crate) from: usize,
    pub(crate) to: Option<usize>,
    /// Whether they are the events that are asked about.
    pub(crate) counted: bool,
}

impl Flow {
    #[inline(always)]
    pub(crate) fn leaves(self) -> bool {
        self.to != Some(self.from)
    }

    /// The other transient state that it leads to, if any.
    #[inline(always)]
    pub(super) fn moves_to(self) -> Option<usize> {
        self.to.filter(|_| self.leaves())
    }
}

/// The flows of some states.
pub(crate) struct Flows {
    pub(crate) list: Vec<Flow>,
    /// By transition: its flow.
    pub(crate) of_transition: Vec<usize>,
}

impl Flows {
    pub(crate) fn new(states: &States, counted: Event) -> Self {
        let transient = states.transient();
        let place = |state: usize| transient.binary_search(&state).ok();
        let (mut list, mut of_transition) = (Vec::new(), Vec::new());
        for transition in states.transitions() {
            let from = place(transition.from).expect("a state that is left is transient");
            let flow = Flow { from, to: place(transition.to), counted: transition.is(counted) };
            let known = list.iter().position(|other| *other == flow);
            of_transition.push(known.unwrap_or(list.len()));
            list.extend(known.is_none().then_some(flow));
        }
        Self { list, of_transition }
    }
}

/// A curve, as the chance of being in some transient states plus all that some flows have carried.
#[derive(Debug, Clone)]
pub(super) struct Target {
    /// Its flows, of which the `counted` ones are added up.
    pub(super) flows: Vec<Flow>,
    /// By transient state: one if it is included, and otherwise zero.
    pub(super) held: Vec<f64>,
}
