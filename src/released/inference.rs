//! What `cohazard::inference` held.

use crate::common::*;
use crate::inference::{Estimates, Scale};

/// As [`Regression::combinations`](crate::regression::Regression::combinations), from bare arrays.
pub fn combinations(
    estimate: ArrayView1<f64>,
    covariance: ArrayView2<f64>,
    (contrasts, shifts): (ArrayView2<f64>, ArrayView1<f64>),
    level: f64,
) -> Result<Estimates> {
    let size = estimate.len();
    require(covariance.dim() == (size, size), "the covariance does not match the estimate")?;
    check_length("each contrast", size, contrasts.ncols())?;
    check_length("the shifts", contrasts.nrows(), shifts.len())?;
    let errors = contrasts.outer_iter().map(|row| row.dot(&covariance.dot(&row)).abs().sqrt());
    let values = (contrasts.dot(&estimate) + shifts).to_vec();
    Estimates::normal(values, errors.collect(), Scale::Plain, level)
}
