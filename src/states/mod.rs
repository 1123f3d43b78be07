//! States and the transitions between them.

mod accrual;
pub(crate) mod counting;
mod transitions;

pub(crate) use accrual::Accrual;
pub(crate) use transitions::Transitions;
