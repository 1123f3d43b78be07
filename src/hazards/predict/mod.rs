//! Curves and surfaces of a fitted model.

mod baseline;
mod cohort;
pub(super) mod curves;
mod nodes;
mod parameters;
pub(super) mod profile;
pub(super) mod standardized;
pub(super) mod surfaces;
pub(super) mod table;
