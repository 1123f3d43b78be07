//! What every regression shares.

pub(crate) mod leverage;
