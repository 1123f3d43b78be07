//! The working covariance `V` of one subject's pseudo-observations in (9).

use crate::common::*;

/// A form of working covariance, which is estimated from the residuals. Any gives consistent slopes
/// and valid errors. One that is closer to the truth can give smaller errors.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Working {
    /// The identity.
    #[default]
    Independence,
    /// One variance, and one correlation between any two points.
    Exchangeable,
    /// A variance for each point, and a covariance for each two.
    Unstructured,
}

impl Working {
    /// The inverse of `V`, scaled to a mean variance of one, from the residuals' sums of products.
    pub(super) fn precision(self, products: &Array2<f64>) -> Result<Array2<f64>> {
        let count = products.nrows() as f64;
        let mut covariance = products * (count / products.diag().sum());
        if self == Self::Exchangeable {
            let correlation = (covariance.sum() - count) / (count * (count - 1.0)).max(1.0);
            covariance.fill(correlation);
            covariance.diag_mut().fill(1.0);
        }
        let sound = linalg::dependent_columns(&covariance, &(&covariance.diag() * 1e3)).is_empty();
        let message = "the working covariance is singular, since some points have the same \
                       pseudo-observations; use points that lie further apart";
        let inverse = linalg::inverse(&covariance).filter(|_| sound);
        inverse.ok_or_else(|| Error::Numerical(message.into()))
    }
}
