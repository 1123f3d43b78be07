//! Products of tall matrices, and small dense factorisations, on faer.

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::DenseSolveCore;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use ndarray::{Array1, Array2};

use crate::Result;
use crate::lanes::accumulate_runs;

/// A term with a smaller share of information of its own is lost in rounding error.
const COLLINEAR: f64 = 1e-11;

/// `Σ_i a_i b_i'` over `rows` rows, where `fill(i, a, b)` writes both vectors over zeros.
pub(crate) fn cross_products(
    rows: usize,
    (left, right): (usize, usize),
    fill: impl Fn(usize, &mut [f64], &mut [f64]) + Sync,
) -> Result<Array2<f64>> {
    let sums = accumulate_runs(rows, left * right, |run, sums| {
        let (mut a, mut b) = (vec![0.0; run.len() * left], vec![0.0; run.len() * right]);
        for (k, row) in run.clone().enumerate() {
            fill(row, &mut a[k * left..][..left], &mut b[k * right..][..right]);
        }
        let a = MatRef::from_column_major_slice(&a, left, run.len());
        let b = MatRef::from_column_major_slice(&b, right, run.len());
        let sums = MatMut::from_column_major_slice_mut(sums, left, right);
        matmul(sums, Accum::Add, a, b.transpose(), 1.0, Par::Seq);
    })?;
    Ok(Array2::from_shape_fn((left, right), |(j, k)| sums[k * left + j]))
}

/// `Σ_i a_i a_i'` over `rows` rows, where `fill(i, a)` writes the vector.
pub(crate) fn gram(
    rows: usize,
    width: usize,
    fill: impl Fn(usize, &mut [f64]) + Sync,
) -> Result<Array2<f64>> {
    cross_products(rows, (width, width), |row, a, b| {
        fill(row, a);
        b.copy_from_slice(a);
    })
}

/// The inverse of a positive definite matrix, or `None` if it is not one to working precision.
pub(crate) fn inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    let size = matrix.nrows();
    let scale = matrix.diag().mapv(f64::sqrt);
    if !matrix.iter().all(|v| v.is_finite()) || !scale.iter().all(|&s| s > 0.0) {
        return None;
    }
    let balanced = Mat::from_fn(size, size, |i, j| matrix[(i, j)] / scale[i] / scale[j]);
    let factor = balanced.llt(Side::Lower).ok()?;
    if (0..size).any(|k| factor.L()[(k, k)].powi(2) < 1e-14) {
        return None;
    }
    let inverse = factor.inverse();
    Some(Array2::from_shape_fn((size, size), |(i, j)| inverse[(i, j)] / scale[i] / scale[j]))
}

/// The inverse of any square matrix that is far from singular.
pub(crate) fn general_inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    Some(inverse(&matrix.t().dot(matrix))?.dot(&matrix.t()))
}

/// The lower triangle `L` with `L L'` equal to a positive definite matrix.
pub(crate) fn cholesky(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    let size = matrix.nrows();
    let factor = Mat::from_fn(size, size, |i, j| matrix[(i, j)]).llt(Side::Lower).ok()?;
    Some(Array2::from_shape_fn((size, size), |at| factor.L()[at]))
}

/// A matrix `L` with `L L'` equal to a covariance, or to its diagonal if it is singular.
pub(crate) fn square_root(covariance: &Array2<f64>) -> Array2<f64> {
    cholesky(covariance).unwrap_or_else(|| Array2::from_diag(&covariance.diag().mapv(f64::sqrt)))
}

/// `A M A'`, exactly symmetric and with no variance below zero.
pub(crate) fn sandwich(bread: &Array2<f64>, meat: &Array2<f64>) -> Array2<f64> {
    let product = bread.dot(meat).dot(&bread.t());
    let mut symmetric = (&product + &product.t()) / 2.0;
    symmetric.diag_mut().mapv_inplace(|variance| if variance < 0.0 { 0.0 } else { variance });
    symmetric
}

/// The columns of a positive semi-definite matrix that earlier columns explain.
///
/// `magnitude` is the size that each diagonal entry had before any cancellation. The elimination
/// keeps the columns' order, so that the later of two equal terms is the one named.
pub(crate) fn dependent_columns(matrix: &Array2<f64>, magnitude: &Array1<f64>) -> Vec<usize> {
    let mut rest = matrix.clone();
    let mut dependent = Vec::new();
    for k in 0..rest.nrows() {
        let pivot = rest[(k, k)];
        if pivot.is_nan() || pivot <= COLLINEAR * magnitude[k] {
            dependent.push(k);
            continue;
        }
        let row = rest.row(k).to_owned();
        for i in k + 1..rest.nrows() {
            rest.row_mut(i).scaled_add(-row[i] / pivot, &row);
        }
    }
    dependent
}
