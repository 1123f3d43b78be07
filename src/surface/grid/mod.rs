//! Recursions over the whole grid of failure times, which is never stored.

pub(super) mod levels;
pub(super) mod masses;
pub(super) mod recursions;
pub(super) mod slopes;
pub(super) mod stream;
