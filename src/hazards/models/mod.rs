//! The usual sets of parts.

pub(super) mod competing;
pub(super) mod cox;
pub(super) mod joint;
pub(super) mod pairwise;
