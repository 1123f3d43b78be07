//! What the joint incidences of identical and fraternal twins say together: heritability, and
//! whether the two have the same risk.
//!
//! The liability is that of having had the disease by an age, in a world with death.

mod components;
mod margins;

use crate::common::*;
use crate::curves::{Analytic, Quantity, Readout, Request, Variance};
use crate::inference::{Estimates, NO_LIMITS, Test, normal_critical, quantile};
use crate::influence::{Draws, Link, Tracked};
use crate::notices::{Concern, Notice, some};
use crate::surface::{GroupSurfaces, JointSurvival};
pub use components::Components;
use components::Fit;
pub use margins::{MarginTest, margin_test, pooling_notice};

/// A model, or the equality of pooled margins, is doubted at a p-value below this.
const REJECTED: f64 = 0.001;

fn diagonal(ages: &[f64]) -> Array2<f64> {
    Array2::from_shape_fn((ages.len(), 2), |(k, _)| ages[k])
}

/// The shares of the variance of liability, from two groups of a joint incidence.
#[derive(Debug, Clone)]
#[must_use]
pub struct Heritability<'a> {
    pairs: &'a JointSurvival,
    groups: [usize; 2],
    model: Components,
    level: f64,
    start: Option<f64>,
    band: Option<Draws>,
}

/// The result of [`Heritability::at`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Shares {
    /// Age by age, and within each by [`Components::names`].
    ///
    /// The limits are those of the least squares profile within the bounds. The errors are those of
    /// the estimate before it is bounded.
    pub estimates: Estimates,
    /// By age: whether a share would have been negative, so that the others were fitted again.
    pub bounded: Vec<bool>,
    /// Why some values are NaN, or may mislead.
    pub notices: Vec<Notice>,
}

impl<'a> Heritability<'a> {
    /// The ACE model with 95% limits. The groups are given by position.
    pub fn new(pairs: &'a JointSurvival, identical: usize, fraternal: usize) -> Self {
        let groups = [identical, fraternal];
        Self { pairs, groups, model: Components::Ace, level: 0.95, start: None, band: None }
    }

    setters!(fields start);

    /// Another model.
    pub fn model(self, model: Components) -> Self {
        Self { model, ..self }
    }

    /// The confidence level.
    pub fn level(self, level: f64) -> Self {
        Self { level, ..self }
    }

    /// Adds limits for each component that hold at all the ages asked at once.
    pub fn band(self, draws: Draws) -> Self {
        Self { band: Some(draws), ..self }
    }

    /// The two groups' correlations at each age, with their covariance and notices.
    fn correlations(&self, ages: &[f64]) -> Result<(Readout, Array2<f64>)> {
        self.pairs.require_one_cause()?;
        require(
            self.groups[0] != self.groups[1],
            "the two kinds of twins must be different groups",
        )?;
        let source = GroupSurfaces::new(self.pairs, vec![0, 1], self.groups.to_vec())?;
        let request = Request::new(Quantity::Tetrachoric, diagonal(ages).view());
        let request = self.start.into_iter().fold(request, Request::start);
        let (values, covariance) = Analytic::jointly(&source, &request)?;
        let errors = covariance.diag().mapv(f64::sqrt).to_vec();
        let limits =
            values.iter().zip(&errors).map(|(&r, &e)| Link::Correlation.around(r, e)).collect();
        let estimates = Estimates::with_limits(values, errors, limits);
        Ok((Readout::new(&source, &request, estimates, Variance::Robust)?, covariance))
    }

    /// The shares at some ages.
    ///
    /// # Errors
    /// Unless the estimate is the joint incidence of one cause, with these two groups; or if an age
    /// or an option is not valid.
    pub fn at(&self, ages: &[f64]) -> Result<Shares> {
        let (z, count) = (normal_critical(self.level)?, ages.len());
        let (Readout { estimates: found, mut notices, .. }, covariance) =
            self.correlations(ages)?;
        let fit = |age: usize| {
            let both = [age, count + age];
            let known = found.std_error.iter().all(|errors| both.iter().all(|&k| errors[k] > 0.0));
            let covariance = covariance.select(Axis(0), &both).select(Axis(1), &both);
            Fit::new(self.model, both.map(|k| found.estimate[k]), &covariance).filter(|_| known)
        };
        let fits = Vec::from_iter((0..count).map(fit));
        let width = self.model.names().len();
        let cells = || fits.iter().flat_map(|fit| (0..width).map(move |k| (fit.as_ref(), k)));
        let numbers = |read: fn(&Fit, usize) -> f64| {
            cells().map(|(fit, k)| fit.map_or(f64::NAN, |fit| read(fit, k))).collect()
        };
        let limits = |critical: &[f64]| {
            cells()
                .map(|(fit, k)| fit.map_or(NO_LIMITS, |fit| fit.limits(k, critical[k])))
                .collect()
        };
        let mut estimates =
            Estimates::with_limits(numbers(Fit::share), numbers(Fit::error), limits(&[z; 3]));
        if let Some(draws) = self.band {
            let critical = |k| Ok(self.critical(&fits, k, &covariance, draws)?.max(z));
            estimates.band = Some(limits(&(0..width).map(critical).collect::<Result<Vec<_>>>()?));
        }
        notices.extend(self.misfit(&fits, ages));
        let bounded = fits.iter().map(|fit| fit.as_ref().is_some_and(Fit::is_bounded)).collect();
        Ok(Shares { estimates, bounded, notices })
    }

    /// The multiple of its errors that one component stays within at all ages.
    fn critical(
        &self,
        fits: &[Option<Fit>],
        component: usize,
        covariance: &Array2<f64>,
        draws: Draws,
    ) -> Result<f64> {
        let mut loads = Array2::zeros((fits.len(), covariance.nrows()));
        for (age, fit) in fits.iter().enumerate() {
            let slopes = fit.as_ref().map_or([0.0; 2], |fit| fit.standardized_slopes(component));
            [loads[(age, age)], loads[(age, fits.len() + age)]] = slopes;
        }
        let known = covariance.mapv(|value| if value.is_finite() { value } else { 0.0 });
        // Neighbouring ages may have the very same estimate.
        let correlation = linalg::sandwich(&loads, &known) + Array2::<f64>::eye(fits.len()) * 1e-8;
        let errors =
            Tracked::cluster_weights(fits.len()).transformed(linalg::square_root(&correlation));
        Ok(quantile(&errors.suprema(draws)?, self.level))
    }

    fn misfit(&self, fits: &[Option<Fit>], ages: &[f64]) -> Option<Notice> {
        let rejected = |fit: &Fit| {
            Test::of_statistic(fit.distance(), 1).is_ok_and(|test| test.p_value < REJECTED)
        };
        let poor = fits.iter().zip(ages).filter(|(fit, _)| fit.as_ref().is_some_and(rejected));
        let poor = Vec::from_iter(poor.map(|(_, age)| format!("{age:?}")));
        (!poor.is_empty()).then(|| {
            Concern::Assumption.says(format!(
                "At {}, no {} model gives the two tetrachoric correlations (p < {REJECTED}), so its \
                 shares and their limits mislead. Check which group is which, and try another model.",
                some(poor.into_iter(), 5),
                self.model.names().concat()
            ))
        })
    }
}
