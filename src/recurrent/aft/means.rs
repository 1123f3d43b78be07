use std::borrow::Borrow;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::{AftFit, search};
use crate::assumptions::ThinStretch;
use crate::data::{Lattice, TIE_TOLERANCE};
use crate::error::{check_length, require};
use crate::influence::{Mode, Tracked};
use crate::surface::{
    Evaluation, Family, Jumps, Quantity, Request, Scope, Source, Surface, Volterra,
};
use crate::{Error, Result};

/// An accelerated time model at some profiles, as a [`Source`] whose cumulative hazard is the mean
/// number of events.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AftMeans<M = Arc<AftFit>> {
    fit: M,
    /// In the units of the scaled design.
    profiles: Array2<f64>,
}

impl<M: Borrow<AftFit>> AftMeans<M> {
    /// One profile in each row. A row of zeros gives the baseline mean function.
    pub fn new(fit: M, profiles: ArrayView2<f64>) -> Result<Self> {
        let AftFit { ranks, beta, .. } = fit.borrow();
        check_length("each profile", beta.len(), profiles.ncols())?;
        let finite = !profiles.is_empty() && profiles.iter().all(|value| value.is_finite());
        require(finite, "there must be at least one profile, with finite values")?;
        let row =
            |values: ndarray::ArrayView1<f64>| ranks.design.row(0, (1..).zip(values.to_vec()));
        let rows: Vec<_> = profiles.outer_iter().map(row).collect();
        let profiles = Array2::from_shape_fn(profiles.dim(), |(k, j)| rows[k][j + 1]);
        Ok(Self { fit, profiles })
    }

    /// The earliest stretch that some profile's mean crosses with few subjects at risk or none, on
    /// that profile's own clock.
    pub fn thin_stretch(&self) -> Result<Option<ThinStretch>> {
        let fit = self.fit.borrow();
        let fastest = self.profiles.dot(&fit.beta).fold(f64::NEG_INFINITY, |a, &b| a.max(b)).exp();
        let own = |each: ThinStretch| ThinStretch {
            from: each.from / fastest,
            to: each.to / fastest,
            ..each
        };
        Ok(fit.ranks.thin_stretch(&fit.beta)?.map(own))
    }

    /// The subjects at risk at each time once it is rescaled, profile by profile.
    pub fn at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        Lattice::check(at, 1, self.profiles.nrows())?;
        let fit = self.fit.borrow();
        let steps = fit.ranks.baseline(&fit.beta, &vec![1.0; fit.clusters()])?;
        let count = |time: f64| {
            steps[..steps.partition_point(|step| step.0 >= time - TIE_TOLERANCE)]
                .last()
                .map_or(0, |step| step.1 as usize)
        };
        Ok(self
            .profiles
            .dot(&fit.beta)
            .iter()
            .flat_map(|shift| at.iter().map(move |t| t.ln() + shift))
            .map(count)
            .collect())
    }
}

impl<M: Borrow<AftFit> + Sync> Source for AftMeans<M> {
    fn surfaces(&self) -> usize {
        self.profiles.nrows()
    }

    fn axes(&self) -> usize {
        1
    }

    fn clusters(&self) -> usize {
        self.fit.borrow().clusters()
    }

    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        self.at_risk(at)
    }

    fn thin_stretches(&self, _: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        Ok(vec![self.thin_stretch()?])
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        scope.refuse_start()?;
        let AftFit { ranks, weight, beta, .. } = self.fit.borrow();
        let smooth = !matches!(mode, Mode::Tracked | Mode::Naive);
        require(
            smooth,
            "a rank estimate has no derivative, so this curve's errors need a bootstrap",
        )?;
        let (counts, mut beta) = (mode.weights(ranks.clusters())?, beta.clone());
        if mode != Mode::Original {
            let root = search::solve(ranks, *weight, counts.values(), beta)?;
            if !root.convergence.converged() {
                return Err(Error::Numerical("the replicate did not converge".into()));
            }
            beta = root.beta;
        }
        let steps = ranks.baseline(&beta, counts.values())?;
        Ok(Box::new(Shifted { shifts: self.profiles.dot(&beta), steps, subjects: counts.len() }))
    }
}

/// The baseline, and each profile's shift of its logarithmic clock.
struct Shifted {
    shifts: Array1<f64>,
    steps: Vec<(f64, f64, f64)>,
    subjects: usize,
}

impl<'a> Family<'a> for Shifted {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let events = self.steps.iter().rev().filter(|step| step.2 > 0.0);
        let (times, sizes) =
            events.map(|step| ((step.0 - self.shifts[index]).exp(), step.2)).unzip();
        Ok(Box::new(Volterra::new(1, vec![(1, Jumps::new(vec![times], Tracked::constant(sizes)))])))
    }

    fn units(&self, _: usize) -> usize {
        self.subjects
    }
}

impl AftFit {
    /// The mean number of events by each time, for the profile in each row, profile by profile.
    pub fn mean(&self, profiles: ArrayView2<f64>, at: &[f64]) -> Result<Vec<f64>> {
        let request = Request::new(Quantity::CumulativeHazard, crate::data::grid(&[at]).view());
        Ok(Evaluation::new(AftMeans::new(self, profiles)?, request)?.estimate().to_vec())
    }
}
