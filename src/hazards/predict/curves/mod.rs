//! Errors and bands for cumulative hazards that need no bootstrap: sections 2.5, 2.6 and 4 of
//! Spiekerman and Lin, and the sandwich error in section 2.1 of Prentice and Zhao.

mod baseline;
mod compare;
mod influence;
mod multipliers;
mod single;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::{check_level, require};
use crate::hazards::{HazardModel, Profile};
use crate::surface::Quantity;
pub use compare::SupremumTest;
use influence::Influence;
pub use multipliers::Draws;

/// Which rows may depend on each other.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Variance {
    /// Those of one cluster.
    #[default]
    Robust,
    /// None. This is for comparison only.
    Naive,
}

/// The weight of a band for `log Λ`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BandShape {
    /// `Λ / (1 + n σ²)`, with `n` clusters.
    #[default]
    HallWellner,
    /// `Λ / σ`: a constant multiple of the pointwise limits.
    EqualPrecision,
}

#[derive(Debug, Clone, Copy)]
struct Band {
    shape: BandShape,
    from: f64,
    draws: Draws,
}

/// What to report of a curve.
#[derive(Debug, Clone, Copy)]
pub struct CurveOptions {
    quantity: Quantity,
    level: f64,
    variance: Variance,
    band: Option<Band>,
}

impl CurveOptions {
    /// [`Quantity::CumulativeHazard`] or [`Quantity::BreslowSurvival`], with robust 95% limits.
    pub fn new(quantity: Quantity) -> Self {
        Self { quantity, level: 0.95, variance: Variance::Robust, band: None }
    }

    /// The confidence level.
    #[must_use]
    pub fn level(self, level: f64) -> Self {
        Self { level, ..self }
    }

    /// The robust or the naive variance, for limits and bands alike.
    #[must_use]
    pub fn variance(self, variance: Variance) -> Self {
        Self { variance, ..self }
    }

    /// Adds a band from the time `from` to the largest time asked.
    #[must_use]
    pub fn band(self, shape: BandShape, from: f64, draws: Draws) -> Self {
        Self { band: Some(Band { shape, from, draws }), ..self }
    }

    fn check(&self, ends: &[f64]) -> Result<()> {
        check_level(self.level)?;
        check_quantity(self.quantity, ends.len())?;
        let plain = self.band.is_none() && self.variance == Variance::Robust;
        require(plain || ends.len() == 1, "multiplier bands and naive errors are for one outcome")?;
        let inside = self.band.is_none_or(|band| (0.0..=ends[0]).contains(&band.from));
        require(inside, "a band must start between the origin and the largest time asked")
    }
}

fn check_quantity(quantity: Quantity, axes: usize) -> Result<()> {
    let known = matches!(quantity, Quantity::CumulativeHazard | Quantity::BreslowSurvival);
    require(known, "only a cumulative hazard and exp(-Λ) have errors without a bootstrap")?;
    quantity.check(axes)
}

/// A quantity's value at a cumulative hazard, and its derivative there.
fn transform(quantity: Quantity, hazard: f64) -> (f64, f64) {
    match quantity {
        Quantity::BreslowSurvival => ((-hazard).exp(), -(-hazard).exp()),
        _ => (hazard, 1.0),
    }
}

impl HazardModel {
    /// The influence for checked profiles, and the largest time asked on each axis.
    fn influence(
        &self,
        profiles: &[Profile],
        at: ndarray::ArrayView2<f64>,
    ) -> Result<(Influence<'_>, Vec<f64>)> {
        crate::data::Lattice::check(at, self.check_profiles(profiles)?, profiles.len())?;
        let part = profiles[0].top().part;
        require(profiles.iter().all(|p| p.top().part == part), "the profiles must share a part")?;
        let ends = at.fold_axis(ndarray::Axis(0), 0.0, |end: &f64, &t| end.max(t)).to_vec();
        Ok((Influence::new(self.unweighted(part)?)?, ends))
    }
}
