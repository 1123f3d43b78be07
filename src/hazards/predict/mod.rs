//! Curves and surfaces of a fitted model.

pub(super) mod curves;
pub(super) mod profile;
pub(super) mod surfaces;
