//! The estimating equations (9): least squares for several responses that share their slopes.

use super::Link;
use crate::common::*;
use crate::data::Standardized;
use crate::numeric::linalg::cross_products;
use crate::numeric::newton::{Convergence, Local, Obstacle, maximize};

/// Responses with an intercept each, and the same slopes on one design.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Block {
    pub(super) design: usize,
    /// For each covariate: its parameter, and what one unit of that is in this design's units.
    pub(super) slopes: Vec<(usize, f64)>,
    /// The first intercept's parameter. The others follow it.
    pub(super) intercepts: usize,
    pub(super) links: Vec<Link>,
    /// The inverse of the responses' working covariance, unless that is the identity.
    pub(super) precision: Option<Array2<f64>>,
}

impl Block {
    /// The coefficient of each column of the design, with none for its ones.
    pub(super) fn slope_row(&self, design: &Standardized, theta: &Array1<f64>) -> Vec<f64> {
        let mut row = vec![0.0; design.panels.width()];
        self.slopes.iter().zip(1..).for_each(|(&(k, unit), j)| row[j] = theta[k] * unit);
        row
    }

    /// Adds `factor` times the derivative of one response's predictor, for a row of the design.
    #[inline]
    pub(super) fn add_gradient(
        &self,
        response: usize,
        x: impl Fn(usize) -> f64,
        factor: f64,
        to: &mut [f64],
    ) {
        to[self.intercepts + response] += factor;
        for (j, &(k, unit)) in self.slopes.iter().enumerate() {
            to[k] += factor * unit * x(j + 1);
        }
    }
}

/// A block with its data, at one value of the parameters.
pub(super) struct Equation<'a> {
    pub(super) block: &'a Block,
    design: &'a Standardized,
    pub(super) responses: &'a [Vec<f64>],
    /// The responses' intercepts, and the [`Block::slope_row`].
    intercepts: Vec<f64>,
    slopes: Vec<f64>,
}

/// One response's share of a row's equations.
struct Share {
    residual: f64,
    /// The first two derivatives of its mean.
    slope: f64,
    bend: f64,
    /// Its entry in the precision times all residuals, and times all slopes.
    weighted: [f64; 2],
}

impl<'a> Equation<'a> {
    pub(super) fn new(
        block: &'a Block,
        design: &'a Standardized,
        responses: &'a [Vec<f64>],
        theta: &Array1<f64>,
    ) -> Self {
        let intercepts = (0..block.links.len()).map(|k| theta[block.intercepts + k]).collect();
        Self { block, design, responses, intercepts, slopes: block.slope_row(design, theta) }
    }

    #[inline(always)]
    fn shares(&self, row: usize, index: f64, mut visit: impl FnMut(usize, Share)) {
        let (block, responses) = (self.block, 0..self.block.links.len());
        let share_of = |k: usize| {
            let [mean, slope, bend] = block.links[k].mean(self.intercepts[k] + index);
            let residual = self.responses[k][row] - mean;
            Share { residual, slope, bend, weighted: [residual, slope] }
        };
        let Some(precision) = &block.precision else {
            return responses.for_each(|k| visit(k, share_of(k)));
        };
        let all: Vec<Share> = responses.map(share_of).collect();
        for (k, (share, weights)) in all.iter().zip(precision.outer_iter()).enumerate() {
            let sum =
                |j: usize| all.iter().zip(weights).map(|(each, w)| w * each.weighted[j]).sum();
            visit(k, Share { weighted: [sum(0), sum(1)], ..*share });
        }
    }

    /// The sums of products of the responses' residuals, or of their means' slopes.
    pub(super) fn products(&self, counts: &[f64], of_slopes: bool) -> Result<Array2<f64>> {
        linalg::gram(counts.len(), self.block.links.len(), |row, to| {
            self.shares(row, self.design.panels.dot_row(row, &self.slopes), |k, share| {
                to[k] = counts[row].sqrt() * if of_slopes { share.slope } else { share.residual };
            });
        })
    }

    /// Adds to the objective, minus half the sum of squares, and to its derivatives. With
    /// `observed` the curvature is the true one, and otherwise its expectation.
    fn add_to(&self, local: &mut Local<()>, counts: &[f64], observed: bool) -> Result<()> {
        let (block, x) = (self.block, &self.design.panels);
        let (width, count) = (x.width(), block.links.len());
        let fill = |row: usize, left: &mut [f64], right: &mut [f64]| {
            let (copies, mut total, mut squares) = (counts[row], 0.0, 0.0);
            if copies > 0.0 {
                self.shares(row, x.dot_row(row, &self.slopes), |k, share| {
                    let [pull, slope] = share.weighted.map(|each| copies * each);
                    let bend = if observed { pull * share.bend } else { 0.0 };
                    let curvature = slope * share.slope - bend;
                    (right[width + k], right[width + count + k]) = (curvature, pull * share.slope);
                    (total, squares) = (total + curvature, squares + pull * share.residual);
                });
            }
            right[width + 2 * count] = squares;
            x.copy_row(row, 1.0, left);
            x.copy_row(row, total, right);
        };
        let sums = cross_products(counts.len(), width, width + 2 * count + 1, &fill)?;
        local.value -= sums[(0, width + 2 * count)] / 2.0;
        for k in 0..count {
            let intercept = block.intercepts + k;
            local.gradient[intercept] += sums[(0, width + count + k)];
            local.curvature[(intercept, intercept)] += sums[(0, width + k)];
            for (j, &(slope, unit)) in block.slopes.iter().enumerate() {
                local.gradient[slope] += unit * sums[(j + 1, width + count + k)];
                local.curvature[(slope, intercept)] += unit * sums[(j + 1, width + k)];
                local.curvature[(intercept, slope)] += unit * sums[(j + 1, width + k)];
            }
        }
        if let Some(precision) = &block.precision {
            // Each intercept's whole curvature is on the diagonal so far.
            let products = self.products(counts, true)? * precision;
            for ((k, l), &shared) in products.indexed_iter() {
                local.curvature[(block.intercepts + k, block.intercepts + l)] += shared;
                local.curvature[(block.intercepts + k, block.intercepts + k)] -= shared;
            }
        }
        for (j, &(first, a)) in block.slopes.iter().enumerate() {
            for (l, &(second, b)) in block.slopes.iter().enumerate() {
                local.curvature[(first, second)] += a * b * sums[(j + 1, l + 1)];
            }
        }
        Ok(())
    }

    /// Adds one row's load: the gradients of its fitted values, averaged by their squared slopes.
    pub(super) fn add_load(&self, row: usize, to: &mut [f64]) {
        let (block, x) = (self.block, &self.design.panels);
        let (index, mut total) = (x.dot_row(row, &self.slopes), 0.0);
        self.shares(row, index, |_, each| total += each.slope * each.weighted[1]);
        if total > 0.0 {
            self.shares(row, index, |k, each| {
                let share = each.slope * each.weighted[1] / total.sqrt();
                block.add_gradient(k, |column| x.get(row, column), share, to);
            });
        }
    }

    /// Adds one row's estimating function.
    pub(super) fn add_score(&self, row: usize, to: &mut [f64]) {
        let (block, x) = (self.block, &self.design.panels);
        let (index, mut total) = (x.dot_row(row, &self.slopes), 0.0);
        self.shares(row, index, |k, share| {
            to[block.intercepts + k] += share.weighted[0] * share.slope;
            total += share.weighted[0] * share.slope;
        });
        let terms = block.slopes.iter().zip(1..);
        terms.for_each(|(&(k, unit), j)| to[k] += total * unit * x.get(row, j));
    }
}

/// The objective of some equations in all of the parameters.
pub(super) fn evaluate(
    equations: &[Equation],
    theta: &Array1<f64>,
    counts: &[f64],
    observed: bool,
) -> Result<Local<()>> {
    let (gradient, size) = (Array1::zeros(theta.len()), counts.len() as f64);
    let (curvature, magnitude) = (Array2::zeros((theta.len(), theta.len())), gradient.clone());
    let mut local = Local { value: 0.0, gradient, curvature, magnitude, size, extra: () };
    for Equation { block, design, responses, .. } in equations {
        Equation::new(block, design, responses, theta).add_to(&mut local, counts, observed)?;
    }
    Ok(local)
}

/// Solves for the parameters `free`, from their present values, with the others held.
pub(super) fn solve(
    equations: &[Equation],
    theta: &mut Array1<f64>,
    free: Range<usize>,
    counts: &[f64],
) -> Result<std::result::Result<Convergence, Obstacle>> {
    let restricted = |values: &Array1<f64>| {
        let mut trial = theta.clone();
        trial.slice_mut(s![free.clone()]).assign(values);
        let with = |observed| -> Result<Local<()>> {
            let whole = evaluate(equations, &trial, counts, observed)?;
            let curvature = whole.curvature.slice(s![free.clone(), free.clone()]).to_owned();
            let gradient = whole.gradient.slice(s![free.clone()]).to_owned();
            Ok(Local { magnitude: curvature.diag().to_owned(), gradient, curvature, ..whole })
        };
        let mut local = with(true)?;
        if local.value.is_finite() && linalg::inverse(&local.curvature).is_none() {
            local = with(false)?;
        }
        Ok(local.value.is_finite().then_some(local))
    };
    Ok(maximize(theta.slice(s![free.clone()]).to_owned(), 0, restricted)?.map(|maximum| {
        theta.slice_mut(s![free]).assign(&maximum.at);
        maximum.convergence
    }))
}
