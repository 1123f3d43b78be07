//! The chance of being in each state: Aalen and Johansen's recursion `p(t) = p(t−) (I + dA(t))`.
//!
//! Survival, competing risks, multi-state models and the mean number of recurrences before death
//! are all cases of it. The recursion carries the transient states alone. An absorbing state's chance
//! is the sum of what has flowed into it, and a mean number of recurrences is such a sum too.
//!
//! A model's hazards out of a state may sum to more than one at a time. They are then scaled down
//! to one, so that the chances always sum to one.

mod chain;
pub(crate) mod counting;
mod flows;
mod recursion;
#[cfg(test)]
mod tests;
mod variances;

pub(crate) use chain::Chain;
pub(crate) use flows::{Flows, Target, Wiring};
pub(crate) use recursion::MOST_STATES;
pub(crate) use variances::Observed;
