use ndarray::{ArrayBase, ArrayView1, ArrayView2, Axis, CowRepr, Ix1};
use rayon::prelude::*;

use crate::error::{check_length, check_rows, check_size};
use crate::{Result, limits};

/// One number for each row, made from an owned array or from a view.
// Spelled out because ndarray's own alias, `CowArray`, is invariant in its lifetime.
pub type Column<'a> = ArrayBase<CowRepr<'a, f64>, Ix1, f64>;

/// Named columns of covariates, borrowed or owned. Models add their own baseline or intercepts.
#[derive(Debug, Clone, Default)]
pub struct Covariates<'a> {
    pub(crate) names: Vec<String>,
    pub(crate) columns: Vec<Column<'a>>,
}

impl<'a> Covariates<'a> {
    /// No covariates.
    pub fn none() -> Self {
        Self::default()
    }

    /// The columns of a matrix, in any memory layout.
    pub fn new(names: &[&str], matrix: ArrayView2<'a, f64>) -> Result<Self> {
        check_length("the list of covariate names", matrix.ncols(), names.len())?;
        let add = |so_far: Self, (k, name): (usize, &&str)| {
            so_far.with(name, matrix.index_axis_move(Axis(1), k))
        };
        Ok(names.iter().enumerate().fold(Self::none(), add))
    }

    /// These covariates and one more.
    #[must_use]
    pub fn with(mut self, name: &str, column: impl Into<Column<'a>>) -> Self {
        self.names.push(name.to_owned());
        self.columns.push(column.into());
        self
    }

    pub(crate) fn views(&self) -> Vec<ArrayView1<'_, f64>> {
        self.columns.iter().map(|column| column.view()).collect()
    }

    pub(crate) fn check(&self, rows: usize) -> Result<()> {
        let (terms, remedy) = (self.names.len() as f64, "use fewer terms or levels");
        check_size("the number of terms", terms, limits::TERMS, remedy)?;
        check_size("the design's size", terms * rows as f64, limits::TABLE_CELLS, remedy)?;
        let check = |(name, column): (&String, &Column)| {
            let what = format!("covariate '{name}'");
            check_length(&what, rows, column.len())?;
            // Squares of larger values would overflow.
            let valid = |value: &f64| value.abs() < 1e150;
            if column.fold(true, |all, value| all & valid(value)) {
                return Ok(());
            }
            check_rows(&what, "finite and below 1e150 in size", column.iter().map(valid))
        };
        let checks: Vec<_> = self.names.par_iter().zip(&self.columns).map(check).collect();
        checks.into_iter().collect()
    }
}

pub(crate) fn check_weights(weights: Option<ArrayView1<f64>>, rows: usize) -> Result<()> {
    let Some(weights) = weights else { return Ok(()) };
    check_length("weights", rows, weights.len())?;
    let valid = weights.iter().map(|w| *w == 0.0 || (1e-100..1e100).contains(w));
    check_rows("weights", "zero, or between 1e-100 and 1e100", valid)
}
