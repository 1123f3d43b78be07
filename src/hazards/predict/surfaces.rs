use std::sync::Arc;

use ndarray::ArrayView2;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::hazards::solver::fitted::Estimate;
use crate::hazards::{Exposure, HazardModel, Profile};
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
            let again = |counts: &[f64]| {
                let own = &model.parts[part].part;
                let drawn = |row: usize| counts[own.cluster.codes[row] as usize] > 0.0;
                let strata = (0..own.sets.strata()).map(|s| own.sets.rows_of(s).any(drawn));
                Ok(Refit { estimate: model.refit(part, counts)?, drawn: strata.collect() })
            };
            needed.map(again).transpose()
        };
        (0..model.parts.len()).map(refit).collect::<Result<_>>().map(Refits)
    }

    fn surface(&self, fit: &Refits, index: usize, ends: &[f64]) -> Result<impl Surface> {
        let jumps = |path: &Exposure| {
            let fitted = &self.model.borrow().parts[path.part];
            let estimate = fit.0[path.part].as_ref().map_or(&fitted.estimate, |own| &own.estimate);
            Ok((path.mask(), fitted.part.jumps(estimate, path, ends)?))
        };
        let drawn = |path: &Exposure| {
            let refit = fit.0[path.part].as_ref();
            refit.is_none_or(|refit| path.pieces.iter().all(|piece| refit.drawn[piece.stratum]))
        };
        let paths = &self.profiles[index].exposures;
        let points = |path: &Exposure| self.model.borrow().parts[path.part].part.sets.points();
        let bytes = 160 * paths.iter().map(points).sum::<usize>();
        crate::memory::require_on_each_thread("the surface", bytes as f64)?;
        let hazards = paths.iter().map(jumps).collect::<Result<_>>()?;
        Ok(paths.iter().all(drawn).then(|| Volterra::new(ends.len(), hazards)))
    }
}

struct Refit {
    estimate: Estimate,
    /// Whether the sample holds somebody from each stratum.
    drawn: Vec<bool>,
}

/// The parts that were fitted again.
pub struct Refits(Vec<Option<Refit>>);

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
