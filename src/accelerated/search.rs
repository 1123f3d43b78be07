//! Where a step function of several variables crosses zero, and its slope there.
//!
//! Newton's method on slopes taken across about one standard error gets close. In a small sample
//! the steps are coarse at that scale, and the ellipsoid method, which needs signs only, finishes.
//!
//! With delayed entry a large coefficient pulls the subjects' windows apart, until each is alone in
//! its risk set and the score fades to zero. So there the score is divided by the spread within
//! the risk sets, which keeps its roots and makes it nearly linear.

use rand_distr::{Distribution, StandardNormal};

use super::ranks::Equation;
use crate::common::*;
use crate::numeric::linalg::product;
use crate::numeric::newton::Convergence;
use crate::resample::generator;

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
    /// The score's variance there.
    variance: Array2<f64>,
}

struct Search<'a> {
    equation: Equation<'a>,
    /// With delayed entry, the spread at which the score is left as it is.
    spread: Option<Array2<f64>>,
}

impl<'a> Search<'a> {
    /// A search that starts at `beta`.
    fn new(equation: Equation<'a>, beta: &Array1<f64>) -> Result<Self> {
        let spread = equation.ranks.window().map(|_| equation.score(beta, beta.len()));
        Ok(Self { equation, spread: spread.transpose()?.map(|both| both.1) })
    }

    /// NaN where the risk sets have come apart.
    fn score(&self, beta: &Array1<f64>) -> Result<Array1<f64>> {
        let Some(reference) = &self.spread else { return Ok(self.equation.score(beta, 0)?.0) };
        let (score, spread) = self.equation.score(beta, beta.len())?;
        let left = spread.diag().iter().zip(reference.diag()).all(|(now, then)| *now > 1e-6 * then);
        Ok(match linalg::inverse(&spread).filter(|_| left) {
            Some(inverse) => reference.dot(&inverse.dot(&score)),
            None => score * f64::NAN,
        })
    }

    /// Minus the score's slope, by least squares on its changes across each row of `steps`.
    fn slope(&self, beta: &Array1<f64>, steps: &Array2<f64>) -> Result<Option<Array2<f64>>> {
        let task = Task::begin(steps.nrows());
        let change = |k: usize| {
            let change =
                (self.score(&(beta - &steps.row(k)))? - self.score(&(beta + &steps.row(k)))?) / 2.0;
            task.advance().map(|()| change)
        };
        let changes: Vec<_> = (0..steps.nrows()).in_parallel(change)?;
        let changes = Array2::from_shape_fn(steps.dim(), |(k, j)| changes[k][j]);
        let defined = |&k: &usize| changes.row(k).iter().all(|change| change.is_finite());
        let usable: Vec<usize> = (0..steps.nrows()).filter(defined).collect();
        let (changes, steps) = (changes.select(Axis(0), &usable), steps.select(Axis(0), &usable));
        Ok(linalg::inverse(&product(&steps.t(), &steps))
            .map(|spread| product(&product(&changes.t(), &steps), &spread)))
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
            shape = match p == 1.0 {
                true => shape / 4.0,
                false => (shape - cut * (2.0 / (p + 1.0))) * (p * p / (p * p - 1.0)),
            };
        }
        Ok(centre)
    }

    /// Each term's score when its coefficient alone is lowered by its `step`, and when it is raised.
    fn across(&self, beta: &Array1<f64>, steps: &Array1<f64>) -> Result<Vec<(f64, f64)>> {
        let steps = Array2::from_diag(steps);
        let at = |moved: Array1<f64>, j: usize| self.score(&moved).map(|score| score[j]);
        let sides = |(j, step)| Ok((at(beta - &step, j)?, at(beta + &step, j)?));
        steps.outer_iter().enumerate().map(sides).collect()
    }

    /// The terms whose score does not change sign across a root, given their errors.
    fn uncrossed(
        &self,
        beta: &Array1<f64>,
        errors: &Array1<f64>,
        noise: &Array1<f64>,
    ) -> Result<Vec<usize>> {
        let sides = self.across(beta, &(3.0 * errors))?;
        let crosses = |j: usize| {
            let (below, above) = sides[j];
            // A rate that falls steeply after a late entry makes the score rise through its root.
            let rises = self.spread.is_some() && below < -noise[j] && above > noise[j];
            rises || (below > noise[j] && above < -noise[j])
        };
        Ok((0..beta.len()).filter(|&j| !crosses(j)).collect())
    }
}

/// Searches again from each root until the score's variance there is the one that was assumed.
/// Under a strong effect it is many times smaller than at the start.
pub(super) fn solve(equation: Equation, beta: Array1<f64>) -> Result<Root> {
    let variance = equation.variance(&beta)?;
    let width = equation.ranks.window().map_or(0.5, |window| window.min(0.5));
    let rough = Array2::eye(beta.len()) * width * width;
    let mut root = Root { beta, convergence: Convergence::default(), rough, variance };
    for round in 0..4 {
        let (assumed, before) = (root.variance.diag().to_owned(), root.convergence.iterations);
        root = match search_from(equation, &root) {
            Err(Error::Numerical(_)) if round > 0 => break,
            other => other?,
        };
        root.convergence.iterations += before;
        let ratios = &root.variance.diag() / &assumed;
        if root.convergence.diverging || ratios.iter().all(|ratio| (0.5..2.0).contains(ratio)) {
            break;
        }
    }
    Ok(root)
}

fn search_from(equation: Equation, start: &Root) -> Result<Root> {
    let (mut beta, variance, p) = (start.beta.clone(), &start.variance, start.beta.len());
    let search = Search::new(equation, &beta)?;
    let too_few = "there are too few events or subjects for these terms";
    let precision = linalg::inverse(variance).ok_or_else(|| Error::Numerical(too_few.into()))?;
    let merit = |score: &Array1<f64>| score.dot(&precision.dot(score));
    let (mut score, mut widths) = (search.score(&beta)?, start.rough.diag().mapv(f64::sqrt));
    let (mut rough, mut iterations) = (start.rough.clone(), 0);
    while iterations < MAX_ITERATIONS {
        let slope = search.slope(&beta, &Array2::from_diag(&widths))?;
        let Some(bread) = slope.as_ref().and_then(linalg::general_inverse) else { break };
        rough = linalg::sandwich(&bread, variance);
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
    if merit(&score) > CLOSE && 28 * p * (p + 1) * equation.ranks.size() <= EFFORT {
        let centre = search.narrow(beta.clone(), &rough * (4.0 + 4.0 * merit(&score)))?;
        let there = search.score(&centre)?;
        if merit(&there) <= merit(&score).max(0.25) {
            (beta, score) = (centre, there);
        }
    }
    let mut unsettled =
        search.uncrossed(&beta, &widths, &variance.diag().mapv(|v| 1e-9 * v.sqrt()))?;
    let diverging = !unsettled.is_empty();
    if !diverging && merit(&score) > 1.0 {
        unsettled = (0..p).collect();
    }
    let variance = equation.variance(&beta)?;
    let convergence = Convergence { iterations, unsettled, diverging };
    Ok(Root { beta, convergence, rough, variance })
}

impl Root {
    /// The inverse of minus the score's slope, from perturbations about as large as the errors.
    /// `None` for a search that failed and left no slope.
    pub(super) fn bread(&self, equation: Equation, seed: u64) -> Result<Option<Array2<f64>>> {
        let p = self.beta.len();
        // A small sample has a rough score, and can afford more draws.
        let count = (10_000_000 / equation.ranks.size()).clamp(22, 1000) + 5 * p;
        let mut generator = generator(seed, 0);
        let draws =
            Array2::from_shape_simple_fn((count, p), || StandardNormal.sample(&mut generator));
        let steps = product(&draws, &linalg::square_root(&self.rough).t());
        let slope = Search::new(equation, &self.beta)?.slope(&self.beta, &steps)?;
        match slope.as_ref().and_then(linalg::general_inverse) {
            None if self.convergence.converged() => {
                let message = "the estimating function has no single root, as when one level has no \
                               failures; merge levels or remove the term";
                Err(Error::Numerical(message.into()))
            }
            bread => Ok(bread),
        }
    }

    pub(super) fn covariance(&self, bread: Option<&Array2<f64>>) -> Array2<f64> {
        bread.map_or_else(|| self.rough.clone(), |bread| linalg::sandwich(bread, &self.variance))
    }

    /// The terms whose score leaps across zero by more than its own standard deviation, as it does
    /// where coarse times line up. The estimate sticks at such a step, and its error means nothing.
    pub(super) fn stuck(&self, equation: Equation) -> Result<Vec<usize>> {
        let steps = self.rough.diag().mapv(|variance| 0.05 * variance.sqrt());
        let sides = Search { equation, spread: None }.across(&self.beta, &steps)?;
        let leaps = |&j: &usize| (sides[j].0 - sides[j].1).powi(2) > self.variance[(j, j)];
        Ok((0..sides.len()).filter(leaps).collect())
    }
}
