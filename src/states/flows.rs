//! Transitions, merged where the quantity that is read cannot tell them apart.

use std::collections::HashMap;
use std::fmt;

use crate::data::{Event, States, Transition};
use crate::influence::Tracked;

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
    fn new(states: &States, transition: &Transition, counted: bool) -> Self {
        let from = states.place(transition.from).expect("a state that is left is transient");
        Self { from, to: states.place(transition.to), counted }
    }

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
        let (mut list, mut of_transition) = (Vec::new(), Vec::new());
        for transition in states.transitions() {
            let flow = Flow::new(states, transition, transition.is(counted));
            let known = list.iter().position(|other| *other == flow);
            of_transition.push(known.unwrap_or(list.len()));
            list.extend(known.is_none().then_some(flow));
        }
        Self { list, of_transition }
    }
}

/// A curve, as the chance of being in some transient states plus all that some flows have carried.
#[derive(Debug, Clone)]
pub(crate) struct Target {
    /// Its flows, of which the `counted` ones are added up.
    pub(crate) flows: Vec<Flow>,
    /// By transient state: one if it is included, and otherwise zero.
    pub(crate) held: Vec<f64>,
}

impl Target {
    /// The chance of being in one of the `chosen` states, with a flow for each transition.
    pub(crate) fn of(states: &States, chosen: &[bool]) -> Self {
        let flow = |each: &Transition| {
            Flow::new(states, each, chosen[each.to] && states.is_absorbing(each.to))
        };
        let held = states.transient().iter().map(|&state| f64::from(chosen[state])).collect();
        Self { flows: states.transitions().iter().map(flow).collect(), held }
    }

    pub(super) fn counts(&self) -> bool {
        self.flows.iter().any(|flow| flow.counted)
    }
}

/// What makes a profile's hazards the transitions between some states, in place of competing causes.
pub(crate) struct Wiring {
    pub(crate) target: Target,
    /// By stratum: each transient state's chance at the start.
    pub(crate) first: HashMap<usize, Tracked<'static>>,
    pub(crate) start: f64,
}

impl fmt::Debug for Wiring {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.target.fmt(out)
    }
}
