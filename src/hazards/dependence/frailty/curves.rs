//! Marginal and conditional curves of a frailty model, with errors from its information.
//!
//! The baseline is divided into blocks of points. The covariance of the blocks' totals, the
//! coefficients and the variance is exact. Within a block, the steps vary about its total as they
//! would in a Cox model. A small sample has a block for each point, and so no approximation.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2, s};
use serde::{Deserialize, Serialize};

use super::FrailtyFit;
use super::likelihood::{Cohort, Likelihood};
use super::search::Search;
use crate::assumptions::ThinStretch;
use crate::data::Lattice;
use crate::error::{check_size, require};
use crate::hazards::dependence::baseline::{Baseline, cumulated, drawn_strata};
use crate::hazards::{Exposure, Surfaces};
use crate::influence::{Mode, NONE, Tracked};
use crate::lanes::{WIDTH, ZERO, add, scaled};
use crate::runtime::Tasks;
use crate::surface::{Absent, Family, Quantity, Scope, Source, Surface};
use crate::{Error, Result, limits, linalg};

/// The blocks times the rows, and the least and the most blocks.
const EFFORT: (usize, usize, usize) = (4_000_000, 8, 400);

/// A frailty model at some profiles, as a [`Source`] of `exp(−Λ)` and of `Λ`.
///
/// Its errors come from the inverse information, or from a bootstrap.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FrailtyCurves {
    fit: Arc<FrailtyFit>,
    profiles: Surfaces,
    frailty: Option<f64>,
}

impl FrailtyCurves {
    /// The curves at one value of the frailty, or with `None` their mean over its law. `profiles`
    /// are those of [`FrailtyFit::without_frailty`].
    pub fn new(fit: Arc<FrailtyFit>, profiles: Surfaces, frailty: Option<f64>) -> Result<Self> {
        require(Arc::ptr_eq(profiles.model(), &fit.model), "the profiles are of another model")?;
        let valid = frailty.is_none_or(|own| own > 0.0 && own.is_finite());
        require(valid, "a frailty must be a positive number")?;
        fit.require_variance()?;
        Ok(Self { fit, profiles, frailty })
    }

    /// The blocks of the points that are read.
    fn blocks(&self, end: f64) -> Result<Vec<Range<usize>>> {
        let part = &self.fit.model.parts[0].part;
        let pieces = self.profiles.examples().iter().flat_map(|own| &own.top().pieces);
        let mut strata: Vec<_> = pieces.map(|piece| part.points_through(piece, end)).collect();
        strata.retain(|points| !points.is_empty());
        strata.sort_unstable_by_key(|points| points.start);
        strata.dedup();
        check_size(
            "the strata of these curves",
            strata.len() as f64,
            limits::TERMS,
            "ask for fewer at a time",
        )?;
        let each = (EFFORT.0 / part.sets.rows())
            .min(EFFORT.2)
            .div_ceil(strata.len().max(1))
            .max(EFFORT.1.min(64 / strata.len().max(1)))
            .max(1);
        let divide = |points: Range<usize>| {
            let count = each.min(points.len());
            // Early blocks are short, since a curve's variance is small there.
            let edge =
                move |k: usize| points.start + k + (points.len() - count) * k * k / (count * count);
            (0..count).map(move |k| edge(k)..edge(k + 1))
        };
        Ok(strata.into_iter().flat_map(divide).collect())
    }

    /// The covariance of the coefficients, the variance, and the totals of the blocks of steps.
    fn covariance(&self, at: &Likelihood, block_of: &[u32], blocks: usize) -> Result<Array2<f64>> {
        let (FrailtyFit { rough, top, inverse, .. }, terms) = (&*self.fit, at.cohort.terms());
        let steps = || {
            let blocks = at.cohort.steps.iter().map(|step| block_of[step.point as usize] as usize);
            blocks.zip(&at.sizes).zip(terms..).filter(move |own| own.0.0 != NONE as usize)
        };
        // One column for each block, with the variance held.
        let solve = |first: usize| {
            let mut right = vec![ZERO; at.psi.len()];
            for ((block, &size), k) in steps().filter(|own| own.0.0 / WIDTH == first / WIDTH) {
                right[k][block % WIDTH] = size;
            }
            let solved = rough.divide(at, right, 1e-7)?.0;
            let mut column = [&solved[..terms], &vec![ZERO; 1 + blocks]].concat();
            steps().for_each(|((block, &size), k)| {
                add(&mut column[terms + 1 + block], scaled(solved[k], size))
            });
            Ok(column)
        };
        let columns: Vec<_> = (0..blocks).step_by(WIDTH).in_parallel(solve)?;
        let mut slopes = [&top.tangent[..terms], &[1.0], &vec![0.0; blocks]].concat();
        steps().for_each(|((block, size), k)| slopes[terms + 1 + block] += size * top.tangent[k]);
        let entry = |(j, k): (usize, usize)| match j.max(k).checked_sub(terms + 1) {
            Some(block) => {
                columns[block / WIDTH][j.min(k)][block % WIDTH]
                    + slopes[j] * slopes[k] * inverse[(terms, terms)]
            }
            None => inverse[(j, k)],
        };
        Ok(Array2::from_shape_fn((slopes.len(), slopes.len()), entry))
    }

    /// The coefficients, the variance and the jumps, as functions of independent standard errors.
    fn tracked<'a>(&self, cohort: &Cohort, end: f64) -> Result<[Tracked<'a>; 3]> {
        let (fit, blocks, terms) = (&*self.fit, self.blocks(end)?, cohort.terms());
        let (at, points) = (
            Likelihood::new(cohort, fit.top.psi.clone(), fit.top.theta)?,
            cohort.part.sets.points(),
        );
        let mut block_of = vec![NONE; points];
        blocks.iter().zip(0..).for_each(|(own, block)| block_of[own.clone()].fill(block));
        let mut covariance = self.covariance(&at, &block_of, blocks.len())?;
        // A variance of zero is taken as known.
        covariance[(terms, terms)] += f64::from(at.theta == 0.0);
        let lost =
            || Error::Numerical("the information is singular, so the curves have no errors".into());
        let mut root = linalg::cholesky(&covariance).ok_or_else(lost)?;
        root.slice_mut(s![terms, terms]).mapv_inplace(|own| own * f64::from(at.theta > 0.0));

        let (size, jumps) = (root.nrows(), by_point(cohort, |k| at.sizes[k]));
        let variances = by_point(cohort, |k| at.sizes[k].powi(2) / cohort.steps[k].failures);
        let errors = Tracked::cluster_weights(size + points);
        let exact = errors.slice(0..size).transformed(root);
        let beta = exact.slice(0..terms).with_values(at.psi[..terms].to_vec());
        let (theta, tangent) = (exact.slice(terms..terms + 1), &fit.top.tangent);
        let along = |slopes: Vec<f64>| theta.take(vec![0; slopes.len()]).scaled(slopes);
        let held = beta.minus(&along(tangent[..terms].to_vec()));
        let drift = held.transformed(fit.rough.means.clone()).scaled(jumps.clone());
        let drift = drift.minus(&along(by_point(cohort, |k| at.sizes[k] * tangent[terms + k])));
        let own = errors
            .slice(size..size + points)
            .scaled(variances.iter().map(|own| own.sqrt()).collect())
            .minus(&drift);
        let mut shares = variances;
        for block in &blocks {
            let total: f64 = shares[block.clone()].iter().sum();
            shares[block.clone()].iter_mut().for_each(|share| *share /= total);
        }
        let lacking =
            exact.slice(terms + 1..size).minus(&own.sum_into(block_of.clone(), blocks.len()));
        let jumps = own.plus(&lacking.take(block_of).scaled(shares)).with_values(jumps);
        Ok([beta, theta.with_values(vec![at.theta]), jumps])
    }
}

/// The sum of a value over each point's steps.
fn by_point(cohort: &Cohort, value: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut sums = vec![0.0; cohort.part.sets.points()];
    cohort.steps.iter().enumerate().for_each(|(k, step)| sums[step.point as usize] += value(k));
    sums
}

impl Source for FrailtyCurves {
    fn surfaces(&self) -> usize {
        self.profiles.surfaces()
    }

    fn axes(&self) -> usize {
        1
    }

    fn clusters(&self) -> usize {
        self.profiles.clusters()
    }

    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        self.profiles.rows_at_risk(at)
    }

    fn thin_stretches(&self, start: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        self.profiles.thin_stretches(start)
    }

    fn failure_times(&self, surface: Option<usize>) -> Result<Vec<f64>> {
        self.profiles.failure_times(surface)
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        self.profiles.follow_up()
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        require(scope.quantity.is_of_hazard(), "a frailty model gives exp(-Λ) and Λ")?;
        let (FrailtyFit { model, entries, rough, top, .. }, mut drawn) = (&*self.fit, None);
        let part = &model.parts[0].part;
        let plain = |cohort: &Cohort, psi: &[f64], theta| {
            let (beta, logs) = psi.split_at(cohort.terms());
            [beta.to_vec(), vec![theta], by_point(cohort, |k| logs[k].exp())].map(Tracked::constant)
        };
        let [beta, theta, jumps] = match mode {
            Mode::Original => plain(&Cohort::new(part, entries, None)?, &top.psi, top.theta),
            Mode::Tracked | Mode::Naive => {
                self.tracked(&Cohort::new(part, entries, None)?, scope.ends[0])?
            }
            Mode::Replicate(counts) => {
                let (cohort, cox) =
                    (Cohort::new(part, entries, Some(counts))?, model.refit(0, counts)?);
                let (_, top, steps) =
                    Search { cohort: &cohort, rough }.maximize(&cox.beta.to_vec())?;
                steps.ok_or_else(|| Error::Numerical("the replicate did not converge".into()))?;
                drawn = Some(drawn_strata(part, counts));
                plain(&cohort, &top.psi, top.theta)
            }
        };
        let baseline = Baseline { part, beta, cumulative: cumulated(&part.sets, &jumps) };
        Ok(Box::new(Fitted { source: self, baseline, theta, start: scope.start, drawn }))
    }
}

struct Fitted<'a> {
    source: &'a FrailtyCurves,
    baseline: Baseline<'a>,
    theta: Tracked<'a>,
    start: Option<f64>,
    /// In a bootstrap sample, whether it holds somebody from each stratum.
    drawn: Option<Vec<bool>>,
}

impl<'a> Family<'a> for Fitted<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let path = self.source.profiles.profile(index).top().clone();
        if self
            .drawn
            .as_ref()
            .is_some_and(|drawn| path.pieces.iter().any(|own| !drawn[own.stratum]))
        {
            return Ok(Box::new(Absent));
        }
        let (baseline, theta) = (self.baseline.clone(), self.theta.clone());
        Ok(Box::new(Curve {
            baseline,
            theta,
            path,
            frailty: self.source.frailty,
            start: self.start,
        }))
    }

    fn units(&self, _: usize) -> usize {
        self.source.fit.model.clusters()
    }
}

struct Curve<'a> {
    baseline: Baseline<'a>,
    theta: Tracked<'a>,
    path: Exposure,
    frailty: Option<f64>,
    start: Option<f64>,
}

impl<'a> Curve<'a> {
    fn hazard(&self, times: &[f64]) -> Tracked<'a> {
        let hazard = self.baseline.hazard(&self.path, times);
        match self.frailty {
            Some(frailty) => hazard.affine(0.0, frailty),
            None => hazard.zip(&self.theta, |hazard, theta| {
                let [value, slope, _] = super::likelihood::damped(hazard, theta);
                (value, 1.0 / (1.0 + theta * hazard), slope)
            }),
        }
    }
}

impl<'a> Surface<'a> for Curve<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        if quantity != Quantity::CumulativeHazard {
            return quantity.derive(self, lattice);
        }
        let hazard = self.hazard(&lattice.axes[0]);
        Ok(self.start.map_or(hazard.clone(), |start| hazard.minus(&self.hazard(&[start]))))
    }

    fn steps(&self, _: usize) -> Vec<f64> {
        self.baseline.steps(&self.path, self.start)
    }
}
