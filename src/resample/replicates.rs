use statrs::distribution::{ContinuousCDF, Normal};

use crate::common::*;
use crate::inference::{Estimates, NO_LIMITS, Scale, normal_critical, quantile};

/// How a pointwise interval is made from bootstrap replicates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Interval {
    /// The estimate, plus and minus a multiple of the replicates' standard deviation.
    #[default]
    Normal,
    /// Quantiles of the replicates.
    Percentile,
    /// Quantiles of the replicates, shifted for the share of them below the estimate.
    BiasCorrected,
}

/// A statistic in each bootstrap sample, one sample in each row.
#[derive(Debug, Clone)]
pub struct Replicates(Array2<f64>);

impl Replicates {
    /// Replicates from the rows of all batches, in order.
    pub fn new(rows: Array2<f64>) -> Self {
        Self(rows)
    }

    /// The values. NaN marks those that could not be computed.
    pub fn values(&self) -> ArrayView2<'_, f64> {
        self.0.view()
    }

    pub(crate) fn width(&self) -> usize {
        self.0.ncols()
    }

    /// The number of samples in which nothing could be computed.
    pub fn failed(&self) -> usize {
        self.0.outer_iter().filter(|row| row.iter().all(|value| value.is_nan())).count()
    }

    fn sorted(&self, column: usize) -> Vec<f64> {
        let mut values = self.0.column(column).to_vec();
        values.retain(|value| !value.is_nan());
        values.sort_unstable_by(f64::total_cmp);
        values
    }

    pub(crate) fn quantile(&self, column: usize, probability: f64) -> f64 {
        quantile(&self.sorted(column), probability)
    }

    /// The covariance over the samples in which every value is finite.
    ///
    /// # Errors
    /// If there are fewer than two such samples.
    pub fn covariance(&self) -> Result<Array2<f64>> {
        let cells = 2.0 * self.0.len() as f64 + (self.width() as f64).powi(2);
        memory::require("the replicates' covariance", 8.0 * cells)?;
        let whole = |&row: &usize| self.0.row(row).iter().all(|value| value.is_finite());
        let rows = self.0.select(Axis(0), &(0..self.0.nrows()).filter(whole).collect::<Vec<_>>());
        let too_few = || Error::Numerical("fewer than two bootstrap replicates succeeded".into());
        let mean = rows.mean_axis(Axis(0)).filter(|_| rows.nrows() > 1).ok_or_else(too_few)?;
        let centred = &rows - &mean;
        Ok(linalg::product(&centred.t(), &centred) / (rows.nrows() - 1) as f64)
    }

    /// Standard errors and intervals for `estimate`, which matches the first columns.
    ///
    /// On the log scale the error is the estimate times the deviation of the logarithms, and a
    /// replicate of zero counts towards the quantiles only.
    ///
    /// # Errors
    /// If there are more estimates than columns, or `level` is not between 0 and 1.
    pub fn summarize(
        &self,
        estimate: &[f64],
        scale: Scale,
        interval: Interval,
        level: f64,
    ) -> Result<Estimates> {
        require(estimate.len() <= self.width(), "there are more estimates than replicated values")?;
        let (z, normal) = (normal_critical(level)?, Normal::standard());
        let (mut errors, mut limits, mut used) = (Vec::new(), Vec::new(), Vec::new());
        for (column, &value) in estimate.iter().enumerate() {
            checkpoint()?;
            let sorted = if value.is_nan() { Vec::new() } else { self.sorted(column) };
            let on_scale: Vec<f64> =
                sorted.iter().map(|&v| scale.apply(v)).filter(|v| v.is_finite()).collect();
            let deviation = if on_scale.len() < 2 { f64::NAN } else { aview1(&on_scale).std(1.0) };
            errors.push(match scale {
                Scale::Plain => deviation,
                Scale::Log if value > 0.0 => deviation * value,
                Scale::Log => f64::NAN,
            });
            used.push(on_scale.len());
            let between = |low: f64, high: f64| (quantile(&sorted, low), quantile(&sorted, high));
            limits.push(match interval {
                _ if sorted.len() < 2 => NO_LIMITS,
                Interval::Normal => scale.around(value, z * deviation),
                Interval::Percentile => between(0.5 - level / 2.0, 0.5 + level / 2.0),
                Interval::BiasCorrected => {
                    let ranks = sorted.partition_point(|&v| v < value)
                        + sorted.partition_point(|&v| v <= value);
                    let most = 2 * sorted.len();
                    let share = ranks.clamp(1, most - 1) as f64 / most as f64;
                    let bias = 2.0 * normal.inverse_cdf(share);
                    between(normal.cdf(bias - z), normal.cdf(bias + z))
                }
            });
        }
        let estimates = Estimates::with_limits(estimate.to_vec(), errors, limits);
        Ok(Estimates { replicates: Some(used), ..estimates })
    }
}
