//! Products of tall matrices, and small dense factorisations.
//!
//! The matrices have one row for each term, so a few lines of Cholesky's method serve. A linear
//! algebra crate would take longer to compile than the rest of the dependencies together.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayRef2, ArrayView2, ArrayViewMut2, s};

use crate::Result;
use crate::numeric::lanes::accumulate_runs;
use crate::runtime::exit_point;

/// A term with a smaller share of information of its own is lost in rounding error.
const COLLINEAR: f64 = 1e-11;
/// The side of two blocks whose product takes about a tenth of a second.
const BLOCK: usize = 1024;

/// A tall matrix from its entries, row by row so that it can be stopped.
pub(crate) fn tall(shape: (usize, usize), entry: impl Fn((usize, usize)) -> f64) -> Array2<f64> {
    Array2::from_shape_fn(shape, |(row, column)| {
        if column == 0 {
            exit_point();
        }
        entry((row, column))
    })
}

/// The product of two matrices, block by block so that it can be stopped.
pub(crate) fn product(left: &ArrayRef2<f64>, right: &ArrayRef2<f64>) -> Array2<f64> {
    assert_eq!(left.ncols(), right.nrows());
    let blocks = |len: usize| (0..len).step_by(BLOCK).map(move |k| k..len.min(k + BLOCK));
    let mut all = Array2::zeros((left.nrows(), right.ncols()));
    for rows in blocks(left.nrows()) {
        for columns in blocks(right.ncols()) {
            let mut sums = all.slice_mut(s![rows.clone(), columns.clone()]);
            for inner in blocks(left.ncols()) {
                exit_point();
                let a = left.slice(s![rows.clone(), inner.clone()]);
                general_mat_mul(1.0, &a, &right.slice(s![inner, columns.clone()]), 1.0, &mut sums);
            }
        }
    }
    all
}

type Fill<'a> = dyn Fn(usize, &mut [f64], &mut [f64]) + Sync + 'a;

/// `Σ_i a_i b_i'` over `rows` rows. `fill(i, a, b)` writes `left` and `right` numbers over zeros.
pub(crate) fn cross_products(
    rows: usize,
    left: usize,
    right: usize,
    fill: &Fill,
) -> Result<Array2<f64>> {
    let sums = accumulate_runs(rows, left * right, &|run, sums| {
        let (mut a, mut b) = (vec![0.0; run.len() * left], vec![0.0; run.len() * right]);
        for (k, row) in run.clone().enumerate() {
            fill(row, &mut a[k * left..][..left], &mut b[k * right..][..right]);
        }
        let a = ArrayView2::from_shape((run.len(), left), &a).expect("a row for each");
        let b = ArrayView2::from_shape((run.len(), right), &b).expect("a row for each");
        let mut sums = ArrayViewMut2::from_shape((left, right), sums).expect("a sum for each");
        general_mat_mul(1.0, &a.t(), &b, 1.0, &mut sums);
    })?;
    Ok(Array2::from_shape_fn((left, right), |(j, k)| sums[j * right + k]))
}

/// `Σ_i a_i a_i'` over `rows` rows, where `fill(i, a)` writes the vector.
pub(crate) fn gram(
    rows: usize,
    width: usize,
    fill: impl Fn(usize, &mut [f64]) + Sync,
) -> Result<Array2<f64>> {
    cross_products(rows, width, width, &|row, a, b| {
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
    let scales = Array2::from_shape_fn((size, size), |(i, j)| scale[i] * scale[j]);
    let factor = cholesky(&(matrix / &scales))?;
    if factor.diag().iter().any(|pivot| pivot * pivot < 1e-14) {
        return None;
    }
    // Row `k` solves `L x = e_k`, so the rows' inner products are the inverse.
    let mut solved = Array2::<f64>::eye(size);
    for (k, mut x) in solved.outer_iter_mut().enumerate() {
        exit_point();
        for i in k..size {
            x[i] = (x[i] - factor.slice(s![i, k..i]).dot(&x.slice(s![k..i]))) / factor[(i, i)];
        }
    }
    Some(product(&solved, &solved.t()) / scales)
}

/// The inverse of any square matrix that is far from singular.
pub(crate) fn general_inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    Some(product(&inverse(&product(&matrix.t(), matrix))?, &matrix.t()))
}

/// The lower triangle `L` with `L L'` equal to a positive definite matrix.
pub(crate) fn cholesky(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    let size = matrix.nrows();
    let mut factor = Array2::<f64>::zeros((size, size));
    for (i, j) in (0..size).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        if j == 0 {
            exit_point();
        }
        let rest = matrix[(i, j)] - factor.slice(s![i, ..j]).dot(&factor.slice(s![j, ..j]));
        factor[(i, j)] = match i == j {
            true => (rest > 0.0 && rest.is_finite()).then(|| rest.sqrt())?,
            false => rest / factor[(j, j)],
        };
    }
    Some(factor)
}

/// A matrix `L` with `L L'` equal to a covariance, or to its diagonal if it is singular.
pub(crate) fn square_root(covariance: &Array2<f64>) -> Array2<f64> {
    cholesky(covariance).unwrap_or_else(|| Array2::from_diag(&covariance.diag().mapv(f64::sqrt)))
}

/// `A M A'`, exactly symmetric and with no variance below zero.
pub(crate) fn sandwich(bread: &Array2<f64>, meat: &Array2<f64>) -> Array2<f64> {
    let whole = product(&product(bread, meat), &bread.t());
    let mut symmetric = (&whole + &whole.t()) / 2.0;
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
        exit_point();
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

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn a_product_of_several_blocks_is_the_plain_one() {
        for (rows, inner, columns) in [(1030, 3, 1025), (2, 2050, 3), (2, 0, 3)] {
            let left = Array2::from_shape_fn((rows, inner), |(i, j)| ((i + 2 * j) % 7) as f64);
            let right = Array2::from_shape_fn((inner, columns), |(i, j)| ((3 * i + j) % 5) as f64);
            assert_eq!(product(&left, &right), left.dot(&right));
        }
    }

    #[test]
    fn only_abandoned_work_unwinds_from_an_inverse() {
        let monitor = std::sync::Arc::default();
        let pool = crate::runtime::pool(Some(1), &monitor).unwrap();
        let invert = || pool.install(|| std::panic::catch_unwind(|| inverse(&array![[4.0]])).ok());
        monitor.cancel();
        assert_eq!(invert(), Some(Some(array![[0.25]])));
        monitor.abandon();
        assert_eq!(invert(), None);
    }

    #[test]
    fn factorisations_match_closed_forms() {
        let matrix = array![[4.0, 2.0, -2.0], [2.0, 10.0, 2.0], [-2.0, 2.0, 6.0]];
        let factor = array![[2.0, 0.0, 0.0], [1.0, 3.0, 0.0], [-1.0, 1.0, 2.0]];
        assert_eq!(cholesky(&matrix), Some(factor));
        let gap = inverse(&matrix).unwrap().dot(&matrix) - Array2::<f64>::eye(3);
        assert!(gap.iter().all(|v| v.abs() < 1e-14));
        assert_eq!(inverse(&array![[1.0, 2.0], [2.0, 4.0]]), None);
        assert_eq!(cholesky(&array![[1.0, 2.0], [2.0, 1.0]]), None);
    }
}
