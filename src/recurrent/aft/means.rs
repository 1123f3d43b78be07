use std::borrow::Borrow;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::{AftFit, search};
use crate::assumptions::ThinStretch;
use crate::data::{Lattice, TIE_TOLERANCE};
use crate::error::{check_length, require};
use crate::surface::{Evaluation, Jumps, Quantity, Request, Source, Surface, Volterra};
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
        let steps = fit.ranks.baseline(&fit.beta, &vec![1.0; fit.subjects()])?;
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
    type Fit = (Array1<f64>, Vec<(f64, f64, f64)>);

    fn surfaces(&self) -> usize {
        self.profiles.nrows()
    }

    fn axes(&self) -> usize {
        1
    }

    fn clusters(&self) -> usize {
        self.fit.borrow().subjects()
    }

    fn fit(&self, counts: Option<&[f64]>) -> Result<Self::Fit> {
        let AftFit { ranks, weight, beta, .. } = self.fit.borrow();
        let Some(counts) = counts else {
            return Ok((beta.clone(), ranks.baseline(beta, &vec![1.0; ranks.subjects()])?));
        };
        let root = search::solve(ranks, *weight, counts, beta.clone())?;
        if !root.convergence.converged() {
            return Err(Error::Numerical("the replicate did not converge".into()));
        }
        let steps = ranks.baseline(&root.beta, counts)?;
        Ok((root.beta, steps))
    }

    fn surface(&self, (beta, steps): &Self::Fit, index: usize, _: &[f64]) -> Result<impl Surface> {
        let shift = self.profiles.row(index).dot(beta);
        let events = steps.iter().rev().filter(|step| step.2 > 0.0);
        let (times, sizes) = events.map(|step| ((step.0 - shift).exp(), step.2)).unzip();
        Ok(Volterra::new(1, vec![(1, Jumps { times: vec![times], sizes })]))
    }
}

impl AftFit {
    /// The mean number of events by each time, for the profile in each row, profile by profile.
    pub fn mean(&self, profiles: ArrayView2<f64>, at: &[f64]) -> Result<Vec<f64>> {
        let request = Request::new(Quantity::CumulativeHazard, crate::data::grid(&[at]).view());
        Ok(Evaluation::new(AftMeans::new(self, profiles)?, request)?.estimate().to_vec())
    }
}
