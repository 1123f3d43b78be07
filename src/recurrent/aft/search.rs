//! Where a step function of several variables crosses zero, and its slope there.
//!
//! Newton's method on slopes taken across about one standard error gets close. In a small sample
//! the steps are coarse at that scale, and the ellipsoid method, which needs signs only, finishes.

use ndarray::{Array1, Array2, Axis};
use rand_distr::{Distribution, StandardNormal};
use rayon::prelude::*;

use super::RankWeight;
use super::ranks::Ranks;
use crate::newton::Convergence;
use crate::resample::generator;
use crate::runtime::Task;
use crate::{Error, Result, linalg};

/// The score's squared length in its own standard deviations, below which a point is a root.
const CLOSE: f64 = 1e-6;
const MAX_ITERATIONS: usize = 40;
/// The most marks that the ellipsoid method may sort in all.
const EFFORT: usize = 200_000_000;

pub(super) struct Root {
    pub(super) beta: Array1<f64>,
    pub(super) convergence: Convergence,
    /// A first covariance, which sets the size of later perturbations.
    rough: Array2<f64>,
}

/// The inverse of any square matrix that is far from singular.
fn inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    Some(linalg::inverse(&matrix.t().dot(matrix))?.dot(&matrix.t()))
}

struct Search<'a> {
    ranks: &'a Ranks,
    weight: RankWeight,
    copies: &'a [f64],
}

impl Search<'_> {
    fn score(&self, beta: &Array1<f64>) -> Result<Array1<f64>> {
        self.ranks.score(self.weight, beta, self.copies)
    }

    /// Minus the score's slope, by least squares on its changes across each row of `steps`.
    fn slope(&self, beta: &Array1<f64>, steps: &Array2<f64>) -> Result<Option<Array2<f64>>> {
        let task = Task::begin(steps.nrows());
        let change = |k: usize| {
            let change =
                (self.score(&(beta - &steps.row(k)))? - self.score(&(beta + &steps.row(k)))?) / 2.0;
            task.advance().map(|()| change)
        };
        let changes: Vec<_> =
            (0..steps.nrows()).into_par_iter().map(change).collect::<Result<_>>()?;
        let changes = Array2::from_shape_fn(steps.dim(), |(k, j)| changes[k][j]);
        Ok(linalg::inverse(&steps.t().dot(steps)).map(|spread| changes.t().dot(steps).dot(&spread)))
    }

    /// Shrinks an ellipsoid around a crossing, keeping the half that the score points into.
    fn narrow(&self, mut centre: Array1<f64>, mut shape: Array2<f64>) -> Result<Array1<f64>> {
        let p = centre.len() as f64;
        for _ in 0..(28.0 * p * (p + 1.0)) as usize {
            let score = self.score(&centre)?;
            let reach = score.dot(&shape.dot(&score));
            if reach.is_nan() || reach <= 0.0 {
                break;
            }
            let step = shape.dot(&score) / reach.sqrt();
            centre.scaled_add(1.0 / (p + 1.0), &step);
            let cut = step.view().insert_axis(Axis(1)).dot(&step.view().insert_axis(Axis(0)));
            shape = if p == 1.0 {
                shape / 4.0
            } else {
                (shape - cut * (2.0 / (p + 1.0))) * (p * p / (p * p - 1.0))
            };
        }
        Ok(centre)
    }

    /// The terms whose score does not change sign across the point.
    fn uncrossed(
        &self,
        beta: &Array1<f64>,
        errors: &Array1<f64>,
        noise: &Array1<f64>,
    ) -> Result<Vec<usize>> {
        let mut terms = Vec::new();
        for j in 0..beta.len() {
            let mut step = Array1::zeros(beta.len());
            step[j] = 3.0 * errors[j];
            if self.score(&(beta - &step))?[j] <= noise[j]
                || self.score(&(beta + &step))?[j] >= -noise[j]
            {
                terms.push(j);
            }
        }
        Ok(terms)
    }
}

pub(super) fn solve(
    ranks: &Ranks,
    weight: RankWeight,
    copies: &[f64],
    mut beta: Array1<f64>,
) -> Result<Root> {
    let (search, p) = (Search { ranks, weight, copies }, beta.len());
    let variance = ranks.variance(weight, &beta, copies)?;
    let precision = linalg::inverse(&variance).ok_or_else(|| {
        Error::Numerical("there are too few events or subjects for these terms".into())
    })?;
    let merit = |score: &Array1<f64>| score.dot(&precision.dot(score));
    let (mut score, mut widths) = (search.score(&beta)?, Array1::from_elem(p, 0.5));
    let (mut rough, mut iterations) = (Array2::eye(p), 0);
    while iterations < MAX_ITERATIONS {
        let Some(bread) =
            search.slope(&beta, &Array2::from_diag(&widths))?.as_ref().and_then(inverse)
        else {
            break;
        };
        rough = linalg::sandwich(&bread, &variance);
        let (mut step, errors) = (bread.dot(&score), rough.diag().mapv(f64::sqrt));
        let resolved = widths.iter().zip(&errors).all(|(width, error)| *width <= 2.0 * error);
        widths = errors;
        if merit(&score) <= CLOSE && resolved {
            break;
        }
        iterations += 1;
        step /= step.fold(2.0, |most: f64, each| most.max(each.abs())) / 2.0;
        let mut improved = false;
        for _ in 0..4 {
            let trial = search.score(&(&beta + &step))?;
            if merit(&trial) < merit(&score) {
                (beta, score, improved) = (beta + &step, trial, true);
                break;
            }
            step /= 2.0;
        }
        if !improved && resolved {
            break;
        }
    }
    if merit(&score) > CLOSE && 28 * p * (p + 1) * ranks.size() <= EFFORT {
        let centre = search.narrow(beta.clone(), &rough * (4.0 + 4.0 * merit(&score)))?;
        let there = search.score(&centre)?;
        if merit(&there) <= merit(&score).max(0.25) {
            (beta, score) = (centre, there);
        }
    }
    let mut unsettled =
        search.uncrossed(&beta, &widths, &variance.diag().mapv(|v| 1e-9 * v.sqrt()))?;
    if unsettled.is_empty() && merit(&score) > 1.0 {
        unsettled = (0..p).collect();
    }
    Ok(Root { beta, convergence: Convergence { iterations, unsettled }, rough })
}

impl Root {
    /// The sandwich, with the slope from perturbations that are about as large as the errors.
    pub(super) fn covariance(
        &self,
        ranks: &Ranks,
        weight: RankWeight,
        seed: u64,
    ) -> Result<Array2<f64>> {
        let (copies, p) = (vec![1.0; ranks.subjects()], self.beta.len());
        // A small sample has a rough score, and can afford more draws.
        let count = (10_000_000 / ranks.size()).clamp(25, 1000) + 5 * p;
        let mut generator = generator(seed, 0);
        let draws =
            Array2::from_shape_simple_fn((count, p), || StandardNormal.sample(&mut generator));
        let steps = draws.dot(&linalg::square_root(&self.rough).t());
        let slope = Search { ranks, weight, copies: &copies }.slope(&self.beta, &steps)?;
        match slope.as_ref().and_then(inverse) {
            Some(bread) => {
                Ok(linalg::sandwich(&bread, &ranks.variance(weight, &self.beta, &copies)?))
            }
            None if !self.convergence.converged() => Ok(self.rough.clone()),
            None => Err(Error::Numerical("the estimating function is flat at its root".into())),
        }
    }
}
