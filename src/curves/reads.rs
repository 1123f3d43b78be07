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
    /// What is read. For a band, a start or another level, give it to [`Analytic`].
    fn source(&self) -> impl Source;

    /// Any quantity. As in the methods below, those of a Cox or a frailty model come from `exp(−Λ)`.
    fn read(&self, quantity: Quantity, at: &[impl Times]) -> Result<Readout> {
        read(&self.source(), quantity, &Times::points(at), |request| request)
    }

    /// Each curve minus the last.
    fn difference(&self, quantity: Quantity, at: &[impl Times]) -> Result<Readout> {
        read(&self.source(), quantity, &Times::points(at), Request::difference)
    }

    /// Each curve over the last.
    fn ratio(&self, quantity: Quantity, at: &[impl Times]) -> Result<Readout> {
        read(&self.source(), quantity, &Times::points(at), Request::ratio)
    }

    /// The chance of being free of every event.
    fn survival(&self, at: &[impl Times]) -> Result<Readout> {
        self.read(Quantity::Survival, at)
    }

    /// The chance of having failed of the chosen cause, or of the chosen causes on both axes.
    fn incidence(&self, at: &[impl Times]) -> Result<Readout> {
        self.read(Quantity::Incidence, at)
    }

    /// The cumulative hazard.
    fn cumulative_hazard(&self, at: &[impl Times]) -> Result<Readout> {
        self.read(Quantity::CumulativeHazard, at)
    }

    /// The area under [`Self::survival`].
    fn restricted_mean(&self, until: &[f64]) -> Result<Readout> {
        self.read(Quantity::RestrictedMean, until)
    }

    /// The area under [`Self::incidence`].
    fn time_lost(&self, until: &[f64]) -> Result<Readout> {
        self.read(Quantity::TimeLost, until)
    }

    /// The chance of being in some states.
    fn probability(&self, at: &[f64]) -> Result<Readout> {
        self.read(Quantity::Probability, at)
    }

    /// The area under [`Self::probability`].
    fn time_in_state(&self, until: &[f64]) -> Result<Readout> {
        self.read(Quantity::TimeInState, until)
    }

    /// The mean number of recurrences.
    fn mean(&self, at: &[f64]) -> Result<Readout> {
        self.read(Quantity::Mean, at)
    }
}

fn read(
    source: &dyn Source,
    quantity: Quantity,
    at: &Array2<f64>,
    compare: fn(Request) -> Request,
) -> Result<Readout> {
    let nature = source.nature();
    let quantity = match quantity {
        Quantity::Survival if nature.is_breslow => Quantity::BreslowSurvival,
        Quantity::Incidence if nature.is_breslow => Quantity::BreslowIncidence,
        Quantity::RestrictedMean if nature.is_breslow => Quantity::BreslowRestrictedMean,
        Quantity::TimeLost if nature.is_breslow => Quantity::BreslowTimeLost,
        Quantity::Mean if nature.is_rate => Quantity::CumulativeHazard,
        other => other,
    };
    let request = compare(Request::new(quantity, at.view()));
    let estimates = Analytic::default().estimates(source, &request)?.estimates;
    Readout::new(source, &request, estimates, Variance::Robust)
}

impl<S: Source> Curves for S {
    fn source(&self) -> impl Source {
        self
    }
}
