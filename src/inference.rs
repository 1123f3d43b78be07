//! Coefficients with their covariance, and tests on them.

use statrs::distribution::{ChiSquared, ContinuousCDF, Normal};

use crate::common::*;
use crate::error::check_level;
pub use crate::regression::leverage::{Corrected, FTest, FewClusters};
#[doc(hidden)]
pub use crate::released::inference::*;

const NO_TERM: &str = "there is no term to test";
/// The limits of a value that has none.
pub(crate) const NO_LIMITS: (f64, f64) = (f64::NAN, f64::NAN);

/// The coefficients of a regression, over all of its parts.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Coefficients {
    /// The part that each coefficient belongs to.
    pub parts: Vec<String>,
    /// The name of each coefficient within its part.
    pub terms: Vec<String>,
    /// The estimates.
    pub estimate: Array1<f64>,
    /// Their robust covariance, between parts too.
    pub covariance: Array2<f64>,
}

impl Coefficients {
    /// The robust standard errors.
    pub fn std_error(&self) -> Array1<f64> {
        self.covariance.diag().mapv(f64::sqrt)
    }

    /// The Wald test that `contrasts · β = value`.
    ///
    /// # Errors
    /// As for [`wald_test`].
    pub fn wald_test(&self, contrasts: ArrayView2<f64>, value: ArrayView1<f64>) -> Result<Test> {
        wald_test(self.estimate.view(), self.covariance.view(), contrasts, value)
    }
}

/// The Wald test that `contrasts · β = value`, from any estimate of `β` and its covariance.
///
/// # Errors
/// If the shapes do not agree, the hypothesis is not finite, or its covariance is singular.
pub fn wald_test(
    estimate: ArrayView1<f64>,
    covariance: ArrayView2<f64>,
    contrasts: ArrayView2<f64>,
    value: ArrayView1<f64>,
) -> Result<Test> {
    let size = estimate.len();
    require(covariance.dim() == (size, size), "the covariance does not match the estimate")?;
    check_length("each contrast", size, contrasts.ncols())?;
    check_length("the tested value", contrasts.nrows(), value.len())?;
    let finite = contrasts.iter().chain(value).all(|v| v.is_finite());
    require(finite, "a hypothesis must hold finite numbers")?;
    let side = contrasts.nrows() as f64;
    memory::require("the test", 48.0 * side * side.max(size as f64))?;
    let covariance = linalg::sandwich(&contrasts.to_owned(), &covariance.to_owned());
    Test::chi_squared(&(contrasts.dot(&estimate) - value), &covariance)
}

impl std::fmt::Display for Coefficients {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:<20} {:<16} {:>10} {:>10}", "part", "term", "estimate", "std_error")?;
        for (k, error) in self.std_error().iter().enumerate() {
            let (part, term, estimate) = (&self.parts[k], &self.terms[k], self.estimate[k]);
            write!(f, "\n{part:<20} {term:<16} {estimate:>10.4} {error:>10.4}")?;
        }
        Ok(())
    }
}

/// A chi-squared test.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Test {
    /// The test statistic.
    pub statistic: f64,
    /// Its degrees of freedom.
    pub df: usize,
    /// The chance of a larger statistic under the hypothesis.
    pub p_value: f64,
}

impl Test {
    /// The test that a normal vector with this covariance has mean zero.
    pub(crate) fn chi_squared(value: &Array1<f64>, covariance: &Array2<f64>) -> Result<Self> {
        require(!value.is_empty(), NO_TERM)?;
        let full_rank = linalg::dependent_columns(covariance, &covariance.diag().to_owned());
        let precision = linalg::inverse(covariance).filter(|_| full_rank.is_empty());
        let statistic = precision.map(|p| value.dot(&p.dot(value)).max(0.0));
        let singular = "the tested quantities have a singular covariance: one of them repeats the \
                        others, or there are too few clusters or events";
        let statistic = statistic.filter(|s| s.is_finite());
        Self::of_statistic(statistic.ok_or_else(|| Error::Numerical(singular.into()))?, value.len())
    }

    pub(crate) fn of_statistic(statistic: f64, df: usize) -> Result<Self> {
        let law = ChiSquared::new(df as f64).map_err(|_| Error::Invalid(NO_TERM.into()))?;
        let statistic = statistic.max(0.0);
        Ok(Self { statistic, df, p_value: law.sf(statistic) })
    }
}

/// The multiple of the standard error in a two-sided normal interval.
pub(crate) fn normal_critical(level: f64) -> Result<f64> {
    check_level(level)?;
    Ok(Normal::standard().inverse_cdf(0.5 + level / 2.0))
}

/// The quantile of sorted values, interpolated between order statistics. NaN if there are none.
pub(crate) fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let Some(last) = sorted.len().checked_sub(1) else { return f64::NAN };
    let place = probability * last as f64;
    let (low, high) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
    if low == high { low } else { low + place.fract() * (high - low) }
}

/// Estimates at a list of places, with whatever uncertainty is available. NaN marks a value that
/// does not exist for these data, such as a ratio with nothing in its denominator.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Estimates {
    /// The point estimates.
    pub estimate: Vec<f64>,
    /// Their standard errors.
    pub std_error: Option<Vec<f64>>,
    /// Pointwise lower and upper confidence limits.
    pub interval: Option<Vec<(f64, f64)>>,
    /// Simultaneous lower and upper confidence limits.
    pub band: Option<Vec<(f64, f64)>>,
    /// For a bootstrap, the number of replicates in which each value could be computed.
    pub replicates: Option<Vec<usize>>,
}

impl Estimates {
    pub(crate) fn bare(estimate: Vec<f64>) -> Self {
        Self { estimate, ..Self::default() }
    }

    pub(crate) fn with_limits(
        estimate: Vec<f64>,
        errors: Vec<f64>,
        limits: Vec<(f64, f64)>,
    ) -> Self {
        Self { std_error: Some(errors), interval: Some(limits), ..Self::bare(estimate) }
    }

    pub(crate) fn withdraw_error(&mut self, value: usize) {
        self.std_error.iter_mut().for_each(|errors| errors[value] = f64::NAN);
        self.interval.iter_mut().for_each(|limits| limits[value] = NO_LIMITS);
    }

    pub(crate) fn withdraw_error_and_band(&mut self, value: usize) {
        self.withdraw_error(value);
        self.band.iter_mut().for_each(|limits| limits[value] = NO_LIMITS);
    }

    /// Withdraws each error and interval of no width, unless the value is `settled` by its place.
    /// One subject at risk gives such an interval, and it says nothing of the truth.
    pub(crate) fn without_false_certainty(mut self, settled: impl Fn(f64) -> bool) -> Self {
        let (Some(errors), Some(limits)) = (&mut self.std_error, &mut self.interval) else {
            return self;
        };
        for ((&value, error), limits) in self.estimate.iter().zip(errors).zip(limits) {
            if limits.1 - limits.0 <= 1e-12 * value.abs() && !settled(value) {
                (*error, *limits) = (f64::NAN, NO_LIMITS);
            }
        }
        self
    }

    /// The estimates of a monotone function, which returns its value and its derivative.
    pub(crate) fn transformed(mut self, function: impl Fn(f64) -> (f64, f64)) -> Self {
        for (error, &value) in self.std_error.iter_mut().flatten().zip(&self.estimate) {
            *error *= function(value).1.abs();
        }
        for limits in self.interval.iter_mut().chain(&mut self.band).flatten() {
            let (low, high) = (function(limits.0).0, function(limits.1).0);
            *limits = if low <= high { (low, high) } else { (high, low) };
        }
        self.estimate.iter_mut().for_each(|value| *value = function(*value).0);
        self
    }

    /// Estimates with normal intervals on `scale`.
    pub(crate) fn normal(
        estimate: Vec<f64>,
        std_error: Vec<f64>,
        scale: Scale,
        level: f64,
    ) -> Result<Self> {
        let z = normal_critical(level)?;
        let limits = |(&value, &error): (&f64, &f64)| match scale {
            Scale::Log if error == 0.0 => (value, value),
            Scale::Log => scale.around(value, z * error / value),
            Scale::Plain => scale.around(value, z * error),
        };
        let interval = estimate.iter().zip(&std_error).map(limits).collect();
        Ok(Self::with_limits(estimate, std_error, interval))
    }
}

/// The scale on which an estimate is taken to be normal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scale {
    /// The estimate itself.
    Plain,
    /// Its logarithm.
    Log,
}

impl Scale {
    pub(crate) fn apply(self, value: f64) -> f64 {
        if self == Self::Log { value.ln() } else { value }
    }

    /// The limits at `margin` on this scale either side of `value`.
    pub(crate) fn around(self, value: f64, margin: f64) -> (f64, f64) {
        match self {
            Self::Plain => (value - margin, value + margin),
            Self::Log if value > 0.0 => (value * (-margin).exp(), value * margin.exp()),
            Self::Log => NO_LIMITS,
        }
    }
}
