use std::sync::Arc;

use ndarray::ArrayView2;
use serde::{Deserialize, Serialize};

use super::model::Estimate;
use super::{Exposure, HazardModel, Profile};
use crate::Result;
use crate::surface::{Evaluation, Quantity, Request, Source, Surface, Volterra};

/// A hazard model at some profiles, as a [`Source`] for bootstrap intervals and bands.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Surfaces<M = Arc<HazardModel>> {
    model: M,
    profiles: Vec<Profile>,
}

impl<M: std::borrow::Borrow<HazardModel>> Surfaces<M> {
    /// `model` may be a reference or an owner.
    pub fn new(model: M, profiles: Vec<Profile>) -> Result<Self> {
        model.borrow().check_profiles(&profiles)?;
        Ok(Self { model, profiles })
    }
}

impl<M: std::borrow::Borrow<HazardModel> + Sync> Source for Surfaces<M> {
    type Fit = Refits;

    fn surfaces(&self) -> usize {
        self.profiles.len()
    }

    fn axes(&self) -> usize {
        self.profiles[0].axes()
    }

    fn clusters(&self) -> usize {
        self.model.borrow().parts[0].part.cluster.count()
    }

    fn fit(&self, counts: Option<&[f64]>) -> Result<Refits> {
        let model = self.model.borrow();
        let paths = || self.profiles.iter().flat_map(|profile| &profile.exposures);
        let refit = |part: usize| {
            let needed = counts.filter(|_| paths().any(|path| path.part == part));
            needed.map(|counts| model.refit(part, counts)).transpose()
        };
        (0..model.parts.len()).map(refit).collect::<Result<_>>().map(Refits)
    }

    fn surface(&self, fit: &Refits, index: usize, ends: &[f64]) -> Result<impl Surface> {
        let jumps = |path: &Exposure| {
            let fitted = &self.model.borrow().parts[path.part];
            let estimate = fit.0[path.part].as_ref().unwrap_or(&fitted.estimate);
            Ok((path.mask(), fitted.part.jumps(estimate, path, ends)?))
        };
        let hazards = self.profiles[index].exposures.iter().map(jumps).collect::<Result<_>>()?;
        Ok(Volterra::new(ends.len(), hazards))
    }
}

/// The estimates of the parts that were fitted again.
pub struct Refits(Vec<Option<Estimate>>);

impl HazardModel {
    /// A quantity at each profile and at the points in the rows of `at`, profile by profile.
    pub fn evaluate(
        &self,
        quantity: Quantity,
        profiles: &[Profile],
        at: ArrayView2<f64>,
    ) -> Result<Vec<f64>> {
        let source = Surfaces::new(self, profiles.to_vec())?;
        Ok(Evaluation::new(source, Request::new(quantity, at))?.estimate().to_vec())
    }
}
