//! Residuals, and tests of a fitted model.

mod concordance;
mod design;
mod nested;
pub(super) mod residuals;
mod retention;
pub(super) mod score_tests;
