//! The maximum of the frailty likelihood, and its profile in the variance.
//!
//! Newton's equations are solved by conjugate gradients, since a product with the information is
//! one pass over the rows. The information of the Cox model makes them converge in a few.

use super::likelihood::{Cohort, Likelihood};
use crate::common::*;
use crate::hazards::solver::fitted::Fitted;
use crate::numeric::conjugate::{Vectors, conjugate_gradients};
use crate::numeric::lanes::{WIDTH, add, scaled};

const MAX_ITERATIONS: usize = 200;
/// The variances that are told from zero and from infinity.
const RANGE: (f64, f64) = (1e-9, 1e3);

/// The Cox model's information, in factors.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Rough {
    inverse: Array2<f64>,
    /// The mean of each covariate in each risk set.
    means: Array2<f64>,
}

impl Rough {
    pub(super) fn new(cox: &Fitted) -> Result<Self> {
        let likelihood = cox.likelihood()?;
        let shape = (cox.part.sets.points(), cox.part.names.len());
        let mean =
            |(point, j): (usize, usize)| likelihood.mean(point, (j + 1) / WIDTH)[(j + 1) % WIDTH];
        Ok(Self { inverse: cox.inverse.clone(), means: linalg::tall(shape, mean) })
    }

    fn solve<const N: usize>(&self, at: &Likelihood, right: &[[f64; N]]) -> Vectors<N> {
        let (steps, (terms, logs)) = (&at.cohort.steps, right.split_at(at.cohort.terms()));
        let mut rest = terms.to_vec();
        for (step, &log) in steps.iter().zip(logs) {
            let means = self.means.row(step.point as usize);
            rest.iter_mut().zip(means).for_each(|(sum, mean)| add(sum, scaled(log, -mean)));
        }
        let combined = |weights: ArrayView1<f64>, vectors: &[[f64; N]]| {
            let mut sum = [0.0; N];
            weights.iter().zip(vectors).for_each(|(&w, &vector)| add(&mut sum, scaled(vector, w)));
            sum
        };
        let beta: Vectors<N> = self.inverse.outer_iter().map(|row| combined(row, &rest)).collect();
        let of_step = |k: usize| {
            let drift = combined(self.means.row(steps[k].point as usize), &beta);
            std::array::from_fn(|lane| logs[k][lane] / at.expected[k] - drift[lane])
        };
        beta.iter().copied().chain((0..steps.len()).map(of_step)).collect()
    }

    /// The inverse information about `ψ` at a fixed variance times some vectors, and whether that
    /// information is positive definite.
    pub(super) fn divide<const N: usize>(
        &self,
        at: &Likelihood,
        right: Vectors<N>,
        tolerance: f64,
    ) -> Result<(Vectors<N>, bool)> {
        conjugate_gradients(right, tolerance, |x| at.information(x), |x| self.solve(at, x))
    }
}

/// The maximum over `ψ` at one variance, as seen from nearby.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Ridge {
    pub(super) psi: Vec<f64>,
    pub(super) theta: f64,
    /// The profile log likelihood, its slope, and minus its second derivative.
    pub(super) value: f64,
    pub(super) slope: f64,
    pub(super) curvature: f64,
    /// The derivative of `psi` in the variance.
    pub(super) tangent: Vec<f64>,
}

pub(super) struct Search<'c, 'a> {
    pub(super) cohort: &'c Cohort<'a>,
    pub(super) rough: &'c Rough,
}

impl<'c, 'a> Search<'c, 'a> {
    fn ridge(&self, at: &Likelihood, tolerance: f64) -> Result<Ridge> {
        let solved = self.rough.divide(at, at.slopes.clone(), tolerance)?.0;
        let product = |a: usize, b: usize| {
            at.slopes.iter().zip(&solved).map(|(x, y)| x[a] * y[b]).sum::<f64>()
        };
        Ok(Ridge {
            psi: at.psi.iter().zip(&solved).map(|(psi, x)| psi + x[0]).collect(),
            theta: at.theta,
            value: at.value[0] + product(0, 0) / 2.0,
            slope: at.value[1] - product(0, 1),
            curvature: -at.value[2] - product(1, 1),
            tangent: solved.iter().map(|x| -x[1]).collect(),
        })
    }

    /// Newton's method, in the variance too if it is `free`, until a step would gain less than
    /// `enough`. That step is taken. The count of steps is `None` if there is no maximum.
    fn climb(
        &self,
        mut at: Likelihood<'c, 'a>,
        free: bool,
        enough: f64,
    ) -> Result<(Ridge, Option<usize>)> {
        let mut gain = f64::INFINITY;
        for iteration in 0.. {
            let mut ridge = self.ridge(&at, if gain > 1.0 { 1e-3 } else { 1e-5 })?;
            let (theta, slope) = (at.theta, ridge.slope);
            let change = match ridge.curvature > 0.0 {
                _ if !free => 0.0,
                true => (slope / ridge.curvature).clamp(-0.75 * theta, 2.0 * theta),
                false => theta * if slope > 0.0 { 1.0 } else { -0.5 },
            };
            gain = ridge.value - at.value[0] + change * slope / 2.0;
            ridge.psi.iter_mut().zip(&ridge.tangent).for_each(|(psi, rate)| *psi += rate * change);
            (ridge.theta, ridge.value) = (theta + change, at.value[0] + gain);
            if gain < enough && (change.abs() < 0.1 * theta || !free) || free && theta < RANGE.0 {
                return Ok((ridge, Some(iteration)));
            }
            let moves = ridge.psi.iter().zip(&at.psi).map(|(to, from)| (to - from).abs());
            let length = moves.fold(4.0, f64::max);
            let (lowest, mut share) = (at.value[0] - 1e-13 * at.value[0].abs(), 4.0 / length);
            let from = at.psi;
            at = loop {
                checkpoint()?;
                if share * length < 1e-9 || iteration == MAX_ITERATIONS || theta > RANGE.1 {
                    return Ok((Ridge { psi: from, theta, ..ridge }, None));
                }
                let psi = from.iter().zip(&ridge.psi).map(|(from, to)| from + share * (to - from));
                let trial = Likelihood::new(self.cohort, psi.collect(), theta + share * change)?;
                if trial.value[0] >= lowest && trial.expected.iter().all(|count| count.is_normal())
                {
                    break trial;
                }
                share /= 2.0;
            };
        }
        unreachable!()
    }

    /// The log likelihood without frailty, and the maximum. `beta` is that of the Cox model.
    pub(super) fn maximize(&self, beta: &[f64]) -> Result<(f64, Ridge, Option<usize>)> {
        let mut psi = beta.to_vec();
        psi.resize(beta.len() + self.cohort.steps.len(), 0.0);
        let exposed = Likelihood::new(self.cohort, psi.clone(), 0.0)?.expected;
        let steps = self.cohort.steps.iter().zip(exposed);
        psi.truncate(beta.len());
        psi.extend(steps.map(|(step, exposed)| (step.failures / exposed).ln()));
        let null = Likelihood::new(self.cohort, psi.clone(), 0.0)?;
        let [value, slope, _] = null.value;
        if !value.is_finite() {
            return Err(Error::Numerical("the hazards overflow; check the covariates".into()));
        }
        if slope > 0.0 {
            let squares: f64 = null.totals.iter().map(|[all, before]| (all - before).powi(2)).sum();
            drop(null);
            let theta = (2.0 * slope / squares).clamp(1e-6, 2.0);
            let start = Likelihood::new(self.cohort, psi.clone(), theta)?;
            let (top, iterations) = self.climb(start, true, 1e-8)?;
            if top.theta > RANGE.0 && top.value > value || iterations.is_none() {
                return Ok((value, top, iterations));
            }
        }
        let tangent = vec![0.0; psi.len()];
        Ok((value, Ridge { psi, theta: 0.0, value, slope, curvature: f64::NAN, tangent }, Some(0)))
    }

    /// The profile at another variance.
    fn moved(&self, from: &Ridge, theta: f64) -> Result<Ridge> {
        let steepest = from.tangent.iter().fold(0.0, |most: f64, slope| most.max(slope.abs()));
        let change = (theta - from.theta).clamp(-1.0 / steepest, 1.0 / steepest);
        let psi = from.psi.iter().zip(&from.tangent).map(|(psi, slope)| psi + slope * change);
        match self.climb(Likelihood::new(self.cohort, psi.collect(), theta)?, false, 1e-4)? {
            (ridge, Some(_)) => Ok(ridge),
            _ => Ok(Ridge { theta, value: f64::NAN, ..from.clone() }),
        }
    }

    /// The variance on one side of the `top` at which the root of twice the fall in the profile is
    /// `|z|`. It lies above the top for a positive `z`.
    pub(super) fn limit(&self, top: &Ridge, z: f64) -> Result<f64> {
        let (mut inner, mut outer) = (top.theta, if z > 0.0 { f64::INFINITY } else { 0.0 });
        let margin = z / (top.theta * top.curvature.sqrt());
        let mut theta = match margin.is_finite() {
            true => top.theta * margin.clamp(-1.5, 1.0).exp(),
            false => top.theta.max(0.01) * 1.5f64.powf(z),
        };
        let mut ridge = top.clone();
        for _ in 0..100 {
            ridge = self.moved(&ridge, theta)?;
            if ridge.value.is_nan() {
                break;
            }
            let root = (2.0 * (top.value - ridge.value)).max(0.0).sqrt();
            *(if root < z.abs() { &mut inner } else { &mut outer }) = theta;
            let next = theta + (root - z.abs()) * root / ridge.slope;
            if root > 0.0 && (root - z.abs()).abs() < 2e-3 && next.is_finite() {
                return Ok(next.max(0.0));
            } else if inner > RANGE.1 {
                return Ok(f64::INFINITY);
            }
            let far = outer.min(4.0 * theta.max(inner));
            theta = if (next - inner) * (far - next) > 0.0 { next } else { inner.midpoint(far) };
        }
        Ok(f64::NAN)
    }
}
