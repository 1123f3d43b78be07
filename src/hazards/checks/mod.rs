//! Residuals, and tests of a fitted model.

pub(super) mod residuals;
pub(super) mod score_tests;
