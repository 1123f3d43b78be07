//! The common reads of any curve or surface, each in one call.

use ndarray::aview2;

use super::{Analytic, Quantity, Readout, Request, Source, Variance};
use crate::common::*;

/// Some times of one outcome, such as `&[5.0, 10.0]`, or points of several, such as
/// `&[[5.0, 5.0]]`.
pub trait Times: Sized {
    /// One row for each.
    fn points(all: &[Self]) -> Array2<f64>;
}

impl Times for f64 {
    fn points(all: &[Self]) -> Array2<f64> {
        aview1(all).insert_axis(Axis(1)).to_owned()
    }
}

impl<const N: usize> Times for [f64; N] {
    fn points(all: &[Self]) -> Array2<f64> {
        aview2(all).to_owned()
    }
}

/// Estimates with robust 95% limits, curve by curve and within each time by time.
///
/// # Errors
/// Each method fails if the estimate has no such quantity, or the times do not suit it.
pub trait Curves {
    /// What is read. For a band, a contrast, a start or another level, give it to [`Analytic`].
    fn source(&self) -> impl Source;

    /// Any quantity.
    fn read(&self, quantity: Quantity, at: &[impl Times]) -> Result<Readout> {
        read(&self.source(), quantity, &Times::points(at))
    }

    /// The chance of being free of every event. For a Cox or a frailty model it is `exp(−Λ)`.
    fn survival(&self, at: &[impl Times]) -> Result<Readout> {
        let breslow = self.source().nature().is_breslow;
        self.read(if breslow { Quantity::BreslowSurvival } else { Quantity::Survival }, at)
    }

    /// The chance of having failed of the chosen cause, or of the chosen causes on both axes.
    fn incidence(&self, at: &[impl Times]) -> Result<Readout> {
        let breslow = self.source().nature().is_breslow;
        self.read(if breslow { Quantity::BreslowIncidence } else { Quantity::Incidence }, at)
    }

    /// The cumulative hazard.
    fn cumulative_hazard(&self, at: &[impl Times]) -> Result<Readout> {
        self.read(Quantity::CumulativeHazard, at)
    }

    /// The area under [`Self::survival`].
    fn restricted_mean(&self, until: &[f64]) -> Result<Readout> {
        let breslow = self.source().nature().is_breslow;
        let area = if breslow { Quantity::BreslowRestrictedMean } else { Quantity::RestrictedMean };
        self.read(area, until)
    }

    /// The area under [`Self::incidence`].
    fn time_lost(&self, until: &[f64]) -> Result<Readout> {
        let breslow = self.source().nature().is_breslow;
        self.read(if breslow { Quantity::BreslowTimeLost } else { Quantity::TimeLost }, until)
    }

    /// The mean number of recurrences.
    fn mean(&self, at: &[f64]) -> Result<Readout> {
        let rate = self.source().nature().is_rate;
        self.read(if rate { Quantity::CumulativeHazard } else { Quantity::Mean }, at)
    }
}

fn read(source: &dyn Source, quantity: Quantity, at: &Array2<f64>) -> Result<Readout> {
    let request = Request::new(quantity, at.view());
    let estimates = Analytic::default().estimates(source, &request)?.estimates;
    Readout::new(source, &request, estimates, Variance::Robust)
}

impl<S: Source> Curves for S {
    fn source(&self) -> impl Source {
        self
    }
}
