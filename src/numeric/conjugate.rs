//! Large symmetric systems that are known only by their products with vectors.

use crate::common::*;
use crate::numeric::lanes::{Lane, WIDTH, ZERO, add};

const MAX_ITERATIONS: usize = 5000;

/// `N` vectors side by side.
pub(crate) type Vectors<const N: usize> = Vec<[f64; N]>;

/// The product of each vector of `a` with its fellow in `b`.
pub(crate) fn dots<const N: usize>(a: &[[f64; N]], b: &[[f64; N]]) -> [f64; N] {
    let mut sums = [0.0; N];
    a.iter().zip(b).for_each(|(a, b)| add(&mut sums, std::array::from_fn(|k| a[k] * b[k])));
    sums
}

/// Solves `N` systems with one matrix by preconditioned conjugate gradients, until each residual is
/// `tolerance` of its start. `rough` solves a like system that is positive definite.
///
/// The flag is false if the matrix proved not to be positive definite, or the tolerance was not
/// reached. Each vector then still has a positive product with its right side.
pub(crate) fn conjugate_gradients<const N: usize>(
    mut residual: Vectors<N>,
    tolerance: f64,
    apply: impl Fn(&[[f64; N]]) -> Result<Vectors<N>>,
    rough: impl Fn(&[[f64; N]]) -> Vectors<N>,
) -> Result<(Vectors<N>, bool)> {
    let (mut solution, mut direction) = (vec![[0.0; N]; residual.len()], rough(&residual));
    let mut sizes = dots(&residual, &direction);
    let goals = sizes.map(|size| size * tolerance * tolerance);
    let (mut live, mut sound) = (sizes.map(|size| size > 0.0), sizes.iter().all(|s| *s >= 0.0));
    for iteration in 0..MAX_ITERATIONS {
        if !live.contains(&true) {
            return Ok((solution, sound));
        }
        checkpoint()?;
        let product = apply(&direction)?;
        let (curvatures, mut lengths) = (dots(&direction, &product), [0.0; N]);
        for k in 0..N {
            if live[k] && curvatures[k] > 0.0 {
                lengths[k] = sizes[k] / curvatures[k];
            } else if live[k] {
                (lengths[k], live[k], sound) = (f64::from(iteration == 0), false, false);
            }
        }
        let moves = solution.iter_mut().zip(&mut residual).zip(direction.iter().zip(product));
        for ((value, left), (along, taken)) in moves {
            add(value, std::array::from_fn(|k| lengths[k] * along[k]));
            add(left, std::array::from_fn(|k| -lengths[k] * taken[k]));
        }
        let smoothed = rough(&residual);
        let now = dots(&residual, &smoothed);
        live = std::array::from_fn(|k| live[k] && now[k] > goals[k]);
        for (along, fresh) in direction.iter_mut().zip(smoothed) {
            let next =
                |k: usize| if live[k] { fresh[k] + now[k] / sizes[k] * along[k] } else { 0.0 };
            *along = std::array::from_fn(next);
        }
        sizes = now;
    }
    Ok((solution, false))
}

/// The first column of the inverse of `T + shift`, where the symmetric tridiagonal `T` has in each
/// row its diagonal and the entry after it. `None` unless that is positive definite.
fn first_column(rows: &[(f64, f64)], shift: f64) -> Option<Vec<f64>> {
    let (mut pivots, mut below) = (vec![0.0; rows.len()], f64::INFINITY);
    for (pivot, &(diagonal, next)) in pivots.iter_mut().zip(rows).rev() {
        below = Some(diagonal + shift - next * next / below).filter(|pivot| *pivot > 0.0)?;
        *pivot = below;
    }
    let mut right = 1.0;
    let entry = |(pivot, &(_, next)): (f64, &(f64, f64))| {
        let solved = right / pivot;
        right = -next * solved;
        solved
    };
    Some(pivots.into_iter().zip(rows).map(entry).collect())
}

/// The first column of `T^(−1/2) = (2/π) ∫ (T + t²)⁻¹ dt`, by the trapezoidal rule in `log t`.
fn first_column_of_root(rows: &[(f64, f64)]) -> Option<Vec<f64>> {
    const STEP: f64 = 0.4;
    let mut sums = vec![0.0; rows.len()];
    for t in (-80..=60).map(|k| (f64::from(k) * STEP).exp()) {
        let weight = std::f64::consts::FRAC_2_PI * STEP * t;
        sums.iter_mut().zip(first_column(rows, t * t)?).for_each(|(sum, x)| *sum += weight * x);
    }
    Some(sums)
}

/// Adds each vector, times its own factor, to its sum.
fn add_each_scaled(sums: &mut [Lane], vectors: &[Lane], factors: Lane) {
    for (sum, lane) in sums.iter_mut().zip(vectors) {
        add(sum, std::array::from_fn(|k| lane[k] * factors[k]));
    }
}

/// The inverse square root of a matrix times four vectors, by Lanczos's method. `None` unless the
/// matrix is positive definite.
///
/// It stops where conjugate gradients would leave a residual of `allowed(the vector's length)`.
pub(crate) fn inverse_root(
    vectors: Vec<Lane>,
    allowed: fn(f64) -> f64,
    apply: &dyn Fn(&[Lane]) -> Vec<Lane>,
) -> Result<Option<Vec<Lane>>> {
    let (size, lengths) = (vectors.len(), dots(&vectors, &vectors).map(f64::sqrt));
    let (mut next, mut norms, mut live) = (vectors, lengths, lengths.map(|length| length > 0.0));
    let (mut basis, mut rows) = (Vec::<Vec<Lane>>::new(), [const { Vec::new() }; WIDTH]);
    while live.contains(&true) {
        checkpoint()?;
        if basis.len() % 8 == 0 {
            memory::require_on_each_thread("the errors", 32.0 * 12.0 * size as f64)?;
        }
        let factors: Lane = std::array::from_fn(|k| if live[k] { 1.0 / norms[k] } else { 0.0 });
        let mut direction = next;
        direction.iter_mut().for_each(|lane| *lane = std::array::from_fn(|k| lane[k] * factors[k]));
        next = apply(&direction);
        if let Some(last) = basis.last() {
            add_each_scaled(&mut next, last, norms.map(|norm| -norm));
        }
        let diagonal = dots(&direction, &next);
        add_each_scaled(&mut next, &direction, diagonal.map(|entry| -entry));
        norms = dots(&next, &next).map(f64::sqrt);
        for k in 0..WIDTH {
            if live[k] {
                rows[k].push((diagonal[k], norms[k]));
                let column = first_column(&rows[k], 0.0).filter(|_| basis.len() < MAX_ITERATIONS);
                let Some(column) = column else { return Ok(None) };
                live[k] = lengths[k] * norms[k] * column[basis.len()].abs() > allowed(lengths[k]);
            }
        }
        basis.push(direction);
    }
    let columns: Option<Vec<_>> = rows.iter().map(|rows| first_column_of_root(rows)).collect();
    let (Some(columns), mut sums) = (columns, vec![ZERO; size]) else { return Ok(None) };
    for (j, direction) in basis.iter().enumerate() {
        let factors = std::array::from_fn(|k| columns[k].get(j).map_or(0.0, |x| x * lengths[k]));
        add_each_scaled(&mut sums, direction, factors);
    }
    Ok(Some(sums))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inverse_root_of_a_diagonal_matrix_is_that_of_each_entry() {
        let entry = |k: usize| if k == 0 { 1e-5 } else { 1.0 - 0.9 / (k * k) as f64 };
        let vectors: Vec<Lane> = (0..500).map(|k| [1.0, f64::from(k).sin(), 0.0, -3.0]).collect();
        let times = |sign: f64| {
            move |x: &[Lane]| (0..500).map(|k| x[k].map(|x| x * sign * entry(k))).collect()
        };
        let found = inverse_root(vectors.clone(), |_| 1e-9, &times(1.0)).unwrap().unwrap();
        for (k, (found, given)) in found.iter().zip(&vectors).enumerate() {
            assert!((0..WIDTH).all(|j| (found[j] * entry(k).sqrt() - given[j]).abs() < 1e-7));
        }
        assert_eq!(inverse_root(vectors, |_| 1e-9, &times(-1.0)), Ok(None));
    }
}
