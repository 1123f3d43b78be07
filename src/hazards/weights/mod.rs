//! Weights that are estimated from the data and change with time.

pub(super) mod censoring;
pub(super) mod uncensored;
