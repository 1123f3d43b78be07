//! Curves and surfaces of a fitted model.

pub(super) mod averaged;
mod baseline;
mod causes;
mod cohort;
pub(super) mod curves;
mod doubles;
pub(super) mod nodes;
mod parameters;
pub(super) mod profile;
pub(super) mod standardized;
mod support;
pub(super) mod surfaces;
pub(super) mod table;
