//! Short ways to the errors and bands of a hazard model's curves and surfaces.

use crate::common::*;
use crate::curves::{Analytic, BandShape, Quantity, Request, SupremumTest, Variance};
use crate::hazards::{HazardModel, Profile, Surfaces};
use crate::inference::Estimates;
use crate::influence::Draws;

/// What to report of a curve.
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct CurveOptions {
    quantity: Quantity,
    errors: Analytic,
    band: Option<(BandShape, f64)>,
}

impl CurveOptions {
    /// Any quantity, with robust 95% limits.
    pub fn new(quantity: Quantity) -> Self {
        Self { quantity, errors: Analytic::default(), band: None }
    }

    /// The confidence level.
    pub fn level(self, level: f64) -> Self {
        Self { errors: self.errors.level(level), ..self }
    }

    /// The robust or the naive variance, for limits and bands alike.
    pub fn variance(self, variance: Variance) -> Self {
        Self { errors: self.errors.variance(variance), ..self }
    }

    /// Adds a band from the time `from` to the largest time asked. It has this shape for a curve of
    /// one outcome, and constant width for a surface or a difference.
    pub fn band(self, shape: BandShape, from: f64, draws: Draws) -> Self {
        Self { band: Some((shape, from)), errors: self.errors.draws(draws), ..self }
    }

    fn request(&self, at: ArrayView2<f64>) -> Request {
        let request = Request::new(self.quantity, at);
        self.band.into_iter().fold(request, |all, (_, from)| all.band(Some(vec![from; at.ncols()])))
    }
}

impl HazardModel {
    /// A quantity with its errors from each cluster's influence, profile by profile. For a
    /// cumulative hazard they are those of Spiekerman and Lin's section 2.5.
    ///
    /// # Errors
    /// As [`Self::evaluate`], and if the options are out of range or do not suit the quantity.
    pub fn curves(
        &self,
        profiles: &[Profile],
        at: ArrayView2<f64>,
        options: CurveOptions,
    ) -> Result<Estimates> {
        let shape = options.band.filter(|_| at.ncols() == 1).map(|band| band.0);
        let errors = shape.into_iter().fold(options.errors, Analytic::shape);
        let source = Surfaces::new(self, profiles.to_vec())?;
        Ok(errors.estimates(&source, &options.request(at))?.estimates)
    }

    /// The robust covariance of the values of [`Self::curves`], between times and profiles.
    ///
    /// # Errors
    /// As [`Self::evaluate`].
    pub fn curve_covariance(
        &self,
        quantity: Quantity,
        profiles: &[Profile],
        at: ArrayView2<f64>,
    ) -> Result<Array2<f64>> {
        Analytic::covariance(&Surfaces::new(self, profiles.to_vec())?, &Request::new(quantity, at))
    }

    /// The first profile's curve minus the second's, with robust limits. A band has constant
    /// width, whatever shape is asked.
    ///
    /// # Errors
    /// As [`Self::curves`].
    pub fn curve_difference(
        &self,
        profiles: &[Profile; 2],
        at: ArrayView2<f64>,
        options: CurveOptions,
    ) -> Result<Estimates> {
        let source = Surfaces::new(self, profiles.to_vec())?;
        Ok(options.errors.estimates(&source, &options.request(at).difference())?.estimates)
    }

    /// The supremum test that two curves of one outcome are equal from `from` to `until`, section 4
    /// of Spiekerman and Lin. With `None`, the range ends at the earlier of their last failures.
    ///
    /// # Errors
    /// As [`Self::evaluate`], and if the profiles have several axes.
    pub fn equality_test(
        &self,
        quantity: Quantity,
        profiles: &[Profile; 2],
        (from, until): (f64, Option<f64>),
        draws: Draws,
    ) -> Result<SupremumTest> {
        require(self.check_profiles(profiles)? == 1, "this test is for the curves of one outcome")?;
        let (source, until) = (Surfaces::new(self, profiles.to_vec())?, until.map(|t| vec![t]));
        let request = Request::new(quantity, ndarray::aview2(&[[from]])).band(Some(vec![from]));
        Analytic::default().draws(draws).equality_test(&source, &request, until.as_deref())
    }
}
