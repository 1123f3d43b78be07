//! Residuals, and tests of a fitted model.

mod concordance;
mod design;
mod nested;
pub(super) mod residuals;
pub(super) mod score_tests;
