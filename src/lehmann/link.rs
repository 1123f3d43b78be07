use serde::{Deserialize, Serialize};

/// The function of a mean that is linear in the covariates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Link {
    /// `log(−log μ)`, which gives the Lehmann model. It is not the `cloglog` of GLM packages.
    #[default]
    LogLog,
    /// `log(μ / (1 − μ))`.
    Logit,
    /// `log μ`.
    Log,
    /// `μ`.
    Identity,
    /// `log(log μ)`, for a dependence ratio above one.
    DoubleLog,
}

impl Link {
    pub(super) fn apply(self, mean: f64) -> f64 {
        match self {
            Self::LogLog => (-mean.ln()).ln(),
            Self::Logit => (mean / (1.0 - mean)).ln(),
            Self::Log => mean.ln(),
            Self::Identity => mean,
            Self::DoubleLog => mean.ln().ln(),
        }
    }

    /// The two limits, in either order, that lie `margin` from a mean to first order. They are
    /// symmetric on this scale, or on the plain one if the mean is outside the link's domain.
    pub(super) fn around(self, mean: f64, margin: f64) -> [f64; 2] {
        let link = if self.apply(mean).is_finite() { self } else { Self::Identity };
        let centre = link.apply(mean);
        let margin = margin / link.mean(centre)[1].abs();
        [centre - margin, centre + margin].map(|limit| link.mean(limit)[0])
    }

    /// The mean at a linear predictor, and its first two derivatives.
    #[inline]
    pub(super) fn mean(self, predictor: f64) -> [f64; 3] {
        let power = |sign: f64| {
            let log = sign * predictor.min(300.0).exp();
            let mean = log.exp();
            [mean, mean * log, mean * log * (1.0 + log)]
        };
        match self {
            Self::LogLog => power(-1.0),
            Self::DoubleLog => power(1.0),
            Self::Logit => {
                let mean = 1.0 / (1.0 + (-predictor).exp());
                [mean, mean * (1.0 - mean), mean * (1.0 - mean) * (1.0 - 2.0 * mean)]
            }
            Self::Log => [predictor.exp(); 3],
            Self::Identity => [predictor, 1.0, 0.0],
        }
    }
}

/// How the link of the dependence ratio `S / (S1 S2)` is chosen: remark 4 of the paper.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DependenceLink {
    /// One for all points, by the side of one on which the mean ratio over all of them lies.
    #[default]
    Common,
    /// One for each point, by its own mean ratio.
    ByPoint,
    /// `log(log ·)`, for ratios above one.
    Positive,
    /// `log(−log ·)`, for ratios below one.
    Negative,
}

impl DependenceLink {
    pub(super) fn choose(self, means: &[f64]) -> Vec<Link> {
        let overall = means.iter().sum::<f64>() / means.len() as f64;
        let positive = |&mean: &f64| match self {
            Self::Common => overall >= 1.0,
            Self::ByPoint => mean >= 1.0,
            forced => forced == Self::Positive,
        };
        let link = |mean| if positive(mean) { Link::DoubleLog } else { Link::LogLog };
        means.iter().map(link).collect()
    }
}
