//! The crate as a Rust user sees it. One binary, so that it links once.

mod degenerate;
mod designs;
mod joint;
mod pairwise;
mod support;
