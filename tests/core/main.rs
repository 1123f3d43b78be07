//! The crate as a Rust user sees it. One binary, so that it links once.

mod accelerated;
mod competing;
mod cox;
mod degenerate;
mod dependence;
mod designs;
mod joint;
mod life_tables;
mod multi_state;
mod pairwise;
mod rates;
mod recurrent;
mod refusals;
mod support;
mod surfaces;
