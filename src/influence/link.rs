//! The scales on which estimates are taken to be normal.

use crate::inference::NO_LIMITS;

/// A function of an estimate that has no bounds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Link {
    Plain,
    Log,
    /// `log(−log S)`, for the chance of outliving a time.
    Survival,
    /// `log(−log(1 − F))`, for the chance of failing by it.
    Risk,
    /// Fisher's, for a correlation.
    Correlation,
}

impl Link {
    /// The cumulative hazard that a value stands for, and its derivative.
    pub(crate) fn hazard(self, value: f64) -> (f64, f64) {
        match self {
            Self::Survival => (0.0 - value.ln(), -1.0 / value),
            Self::Risk => (0.0 - (-value).ln_1p(), 1.0 / (1.0 - value)),
            _ => (value, 1.0),
        }
    }

    /// The limits of a value, from those of its cumulative hazard.
    pub(crate) fn limits_of_hazard(self, (low, high): (f64, f64)) -> (f64, f64) {
        match self {
            Self::Survival => ((-high).exp(), (-low).exp()),
            Self::Risk => (-(-low).exp_m1(), -(-high).exp_m1()),
            _ => (low, high),
        }
    }

    /// The limits that lie `margin` from a value, to first order, and are symmetric on this scale.
    pub(crate) fn around(self, value: f64, margin: f64) -> (f64, f64) {
        match self {
            _ if margin == 0.0 => (value, value),
            Self::Plain => (value - margin, value + margin),
            Self::Correlation if value.abs() < 1.0 => {
                let (centre, margin) = (value.atanh(), margin / (1.0 - value * value));
                ((centre - margin).tanh(), (centre + margin).tanh())
            }
            Self::Correlation => NO_LIMITS,
            _ => match self.hazard(value) {
                (hazard, slope) if hazard > 0.0 && hazard.is_finite() => {
                    let factor = (margin * slope.abs() / hazard).exp();
                    self.limits_of_hazard((hazard / factor, hazard * factor))
                }
                _ => NO_LIMITS,
            },
        }
    }
}
