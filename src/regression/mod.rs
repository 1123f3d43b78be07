//! What every regression reports: its coefficients, their errors and tests, and its notices.

mod doubts;
pub(crate) mod leverage;
mod summary;

use crate::common::*;
use crate::inference::{Estimates, Test, normal_critical, wald_test};
pub(crate) use doubts::{few_clusters, why_unsettled};
use leverage::{FTest, FewClusters};
pub use summary::{Errors, PartCounts, Summary};

/// Some coefficients or combinations of them, each with its test of zero.
///
/// All but the estimate is NaN where a coefficient did not converge or is at the edge of its range.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Wald {
    /// The estimates, their errors and their intervals.
    pub estimates: Estimates,
    /// Each estimate over its error.
    pub statistic: Vec<f64>,
    /// Two-sided.
    pub p_value: Vec<f64>,
    /// With [`Errors::Corrected`], the degrees of freedom of each t distribution.
    pub df: Option<Vec<f64>>,
}

/// A fitted regression of any kind.
pub trait Regression: FewClusters {
    /// The coefficients, what they rest on, and what is doubtful about them.
    fn summary(&self) -> Summary;

    /// The covariance of the coefficients.
    ///
    /// # Errors
    /// If the model has no errors of that kind.
    fn covariance(&self, errors: Errors) -> Result<Array2<f64>> {
        let summary = self.summary();
        if errors != Errors::Corrected {
            return summary.covariance(errors).cloned();
        }
        let (size, known) = (summary.coefficients.terms.len(), summary.with_errors());
        let found = self.corrected(Array2::eye(size).select(Axis(0), &known).view())?.covariance;
        let place = |k: usize| known.binary_search(&k).ok();
        let entry = |(j, k)| place(j).zip(place(k)).map_or(f64::NAN, |both| found[both]);
        Ok(Array2::from_shape_fn((size, size), entry))
    }

    /// Each coefficient with its error, its interval and its test.
    ///
    /// # Errors
    /// If the model has no errors of that kind, or `level` is not between 0 and 1.
    fn tidy(&self, errors: Errors, level: f64) -> Result<Wald> {
        let size = self.summary().coefficients.terms.len();
        self.combinations(Array2::eye(size).view(), Array1::zeros(size).view(), errors, level)
    }

    /// The same for each row of `contrasts` times the coefficients, plus its `shift`.
    ///
    /// # Errors
    /// As [`Self::tidy`], and if the shapes do not agree.
    fn combinations(
        &self,
        contrasts: ArrayView2<f64>,
        shifts: ArrayView1<f64>,
        errors: Errors,
        level: f64,
    ) -> Result<Wald> {
        let (summary, z) = (self.summary(), normal_critical(level)?);
        check_length("each contrast", summary.coefficients.terms.len(), contrasts.ncols())?;
        check_length("the shifts", contrasts.nrows(), shifts.len())?;
        let (estimate, lacking) = (&summary.coefficients.estimate, summary.without_errors());
        // A weight of zero must not meet a coefficient that is infinite.
        let weights = |row: usize| contrasts.row(row).into_iter().copied().enumerate();
        let used = |row: usize| weights(row).filter(|term| term.1 != 0.0);
        let value = |row| used(row).fold(shifts[row], |sum, (k, w)| sum + w * estimate[k]);
        let values: Vec<f64> = (0..contrasts.nrows()).map(value).collect();
        let settled = |row: usize| lacking.iter().all(|&k| contrasts[(row, k)] == 0.0);
        let known = |&row: &usize| !values[row].is_nan() && settled(row);
        let known: Vec<usize> = (0..values.len()).filter(known).collect();
        let mut found = vec![[f64::NAN; 4]; values.len()];
        if errors == Errors::Corrected {
            let mut corrected = self.corrected(contrasts.select(Axis(0), &known).view())?;
            corrected.estimate = known.iter().map(|&row| values[row]).collect();
            let each = corrected.intervals(level)?.into_iter().zip(corrected.p_values());
            for (k, (&row, ((low, high), p_value))) in known.iter().zip(each).enumerate() {
                let error = corrected.covariance[(k, k)].sqrt();
                found[row] = [error, (high - low) / 2.0, p_value, corrected.df[k]];
            }
        } else {
            let covariance = summary.covariance(errors)?;
            for row in known {
                checkpoint()?;
                let terms: Vec<_> = used(row).collect();
                let with = |&(j, weight): &(usize, f64)| {
                    terms.iter().map(|&(k, other)| weight * other * covariance[(j, k)]).sum::<f64>()
                };
                let error = terms.iter().map(with).sum::<f64>().abs().sqrt();
                let p_value = libm::erfc((values[row] / error).abs() / std::f64::consts::SQRT_2);
                found[row] = [error, z * error, p_value, f64::NAN];
            }
        }
        let column = |k: usize| found.iter().map(|row| row[k]).collect::<Vec<_>>();
        let rows = || values.iter().zip(&found);
        let interval = rows().map(|(value, row)| (value - row[1], value + row[1])).collect();
        let statistic = rows().map(|(value, row)| value / row[0]).collect();
        let estimates = Estimates::with_limits(values, column(0), interval);
        let df = (errors == Errors::Corrected).then(|| column(3));
        Ok(Wald { estimates, statistic, p_value: column(2), df })
    }

    /// The Wald test that `contrasts · β = values`. The denominator's degrees of freedom are
    /// infinite, and the statistic is chi-squared, unless the errors are [`Errors::Corrected`].
    ///
    /// # Errors
    /// If the hypothesis involves a coefficient that has no error, or its covariance is singular.
    fn test(
        &self,
        contrasts: ArrayView2<f64>,
        values: ArrayView1<f64>,
        errors: Errors,
    ) -> Result<FTest> {
        let summary = self.summary();
        check_length("each contrast", summary.coefficients.terms.len(), contrasts.ncols())?;
        let involved = |k: &usize| contrasts.column(*k).iter().any(|&weight| weight != 0.0);
        let message = "the hypothesis involves a coefficient that did not converge";
        require(!summary.unsettled.iter().any(involved), message)?;
        let message = "the hypothesis involves a coefficient at the edge of its range, where a Wald test does not hold";
        require(!summary.boundary.iter().any(involved), message)?;
        if errors == Errors::Corrected {
            return self.corrected(contrasts)?.test(&values.to_vec());
        }
        let used: Vec<usize> = (0..contrasts.ncols()).filter(involved).collect();
        let covariance = summary.covariance(errors)?.select(Axis(0), &used).select(Axis(1), &used);
        let estimate = summary.coefficients.estimate.select(Axis(0), &used);
        let contrasts = contrasts.select(Axis(1), &used);
        let test = wald_test(estimate.view(), covariance.view(), contrasts.view(), values)?;
        let Test { statistic, df, p_value } = test;
        Ok(FTest { statistic, df, denominator_df: f64::INFINITY, p_value })
    }
}
