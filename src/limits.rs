//! Sizes past which work is refused with [`Error::TooLarge`](crate::Error::TooLarge), before
//! anything is allocated for it.

/// Rows of the data.
pub const ROWS: f64 = 1e8;
/// Pairs of members, or combinations of start-stop rows, in one part.
pub const PAIRS: f64 = 5e7;
/// Coefficients of one model.
pub const TERMS: f64 = 2e3;
/// Rows times columns of one table of numbers: a design, or the influence of each subject.
pub const TABLE_CELLS: f64 = 1e9;
/// Values in one result, bootstrap replicates included.
pub const OUTPUT: f64 = 1e8;
/// Cells of a failure-time grid, or pairs of a row and a failure, visited in one pass.
pub const PASS: f64 = 1e11;
/// Cells of the three-way grid that the trivariate Dabrowska estimator visits.
pub const CUBE: f64 = 2e9;
/// Cells of a failure-time grid past which a lattice may stand in, if the request allows that.
pub const EXACT: f64 = 1e9;
