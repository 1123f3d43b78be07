//! Products of tall matrices, and small dense factorisations, on faer.

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::DenseSolveCore;
use faer::{Accum, Mat, MatRef, Par, Side};
use ndarray::{Array1, Array2};
use rayon::prelude::*;

use crate::Result;
use crate::lanes::CHUNK;
use crate::runtime::checkpoint;

/// Rows that are gathered for one matrix product, few enough to stay in cache.
const BLOCK: usize = 256;

/// A term with a smaller share of information of its own is lost in rounding error.
const COLLINEAR: f64 = 2e-12;

/// `Σ_i a_i b_i'` over `rows` rows, where `fill(i, a, b)` writes every place of both vectors.
pub(crate) fn cross_products(
    rows: usize,
    (left, right): (usize, usize),
    fill: impl Fn(usize, &mut [f64], &mut [f64]) + Sync,
) -> Result<Array2<f64>> {
    sum_blocks(rows, (left, right), |block, a, b, sum| {
        for (k, row) in block.clone().enumerate() {
            fill(row, &mut a[k * left..][..left], &mut b[k * right..][..right]);
        }
        add_product(sum, a, b, block.len());
    })
}

/// `Σ_i a_i a_i'` over `rows` rows, where `fill(i, a)` writes every place of the vector.
pub(crate) fn gram(
    rows: usize,
    width: usize,
    fill: impl Fn(usize, &mut [f64]) + Sync,
) -> Result<Array2<f64>> {
    sum_blocks(rows, (width, width), |block, a, _, sum| {
        for (k, row) in block.clone().enumerate() {
            fill(row, &mut a[k * width..][..width]);
        }
        add_product(sum, a, a, block.len());
    })
}

fn add_product(sum: &mut Mat<f64>, a: &[f64], b: &[f64], rows: usize) {
    let (left, right) = sum.shape();
    let a = MatRef::from_column_major_slice(&a[..left * rows], left, rows);
    let b = MatRef::from_column_major_slice(&b[..right * rows], right, rows);
    matmul(sum.as_mut(), Accum::Add, a, b.transpose(), 1.0, Par::Seq);
}

/// The pieces depend on the shape alone, so the sum does not depend on the thread count.
fn sum_blocks(
    rows: usize,
    (left, right): (usize, usize),
    add_block: impl Fn(std::ops::Range<usize>, &mut [f64], &mut [f64], &mut Mat<f64>) + Sync,
) -> Result<Array2<f64>> {
    let most = ((1 << 24) / (left * right).max(1)).clamp(4, 64);
    let piece = rows.div_ceil(most).max(CHUNK);
    let partial = |first: usize| {
        let block = BLOCK.min(rows);
        let (mut a, mut b) = (vec![0.0; block * left], vec![0.0; block * right]);
        let mut sum = Mat::zeros(left, right);
        let end = rows.min(first + piece);
        for start in (first..end).step_by(BLOCK) {
            checkpoint()?;
            add_block(start..end.min(start + BLOCK), &mut a, &mut b, &mut sum);
        }
        Ok(sum)
    };
    let partials: Vec<_> =
        (0..rows).into_par_iter().step_by(piece).map(partial).collect::<Result<_>>()?;
    Ok(Array2::from_shape_fn((left, right), |at| partials.iter().fold(0.0, |s, m| s + m[at])))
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

/// A matrix `L` with `L L'` equal to a covariance, or to its diagonal if it is singular.
pub(crate) fn square_root(covariance: &Array2<f64>) -> Array2<f64> {
    let size = covariance.nrows();
    match Mat::from_fn(size, size, |i, j| covariance[(i, j)]).llt(Side::Lower) {
        Ok(factor) => Array2::from_shape_fn((size, size), |at| factor.L()[at]),
        Err(_) => Array2::from_diag(&covariance.diag().mapv(f64::sqrt)),
    }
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
