//! Large symmetric systems that are known only by their products with vectors.

use crate::Result;
use crate::lanes::add;
use crate::runtime::checkpoint;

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
        for (along, own) in direction.iter_mut().zip(smoothed) {
            let next = |k: usize| if live[k] { own[k] + now[k] / sizes[k] * along[k] } else { 0.0 };
            *along = std::array::from_fn(next);
        }
        sizes = now;
    }
    Ok((solution, false))
}
