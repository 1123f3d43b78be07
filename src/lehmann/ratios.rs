//! The weighted cross ratios of section 3.4, on a grid within whose cells the hazards are constant.

use crate::common::*;

/// The weight of the cross ratio at a point.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RatioWeight {
    /// The product of the two single failure hazards, which gives (6).
    #[default]
    Hazards,
    /// That times the joint survival, which gives Prentice and Zhao's average.
    Survival,
}

/// The function `φ` of the ratio that is averaged. The average is taken back to a ratio.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RatioMean {
    /// The ratio itself.
    #[default]
    Arithmetic,
    /// Its logarithm.
    Geometric,
    /// Its reciprocal.
    Harmonic,
}

/// How the ratios of some cells are averaged.
pub(super) type Average = (RatioWeight, RatioMean);

/// The weighted mean over some cells, from the log of the survival at their corners.
pub(super) fn weighted_mean(
    log: &Array2<f64>,
    cells: impl Iterator<Item = (usize, usize)>,
    (weight, mean): Average,
) -> f64 {
    let (mut sum, mut total) = (0.0, 0.0);
    for (k, l) in cells {
        let first = [l, l + 1].map(|l| log[(k, l)] - log[(k + 1, l)]);
        let second = [k, k + 1].map(|k| log[(k, l)] - log[(k, l + 1)]);
        let hazards = [first, second].map(|sides| sides[0].midpoint(sides[1]));
        let [near, far] = [l, l + 1].map(|l| log[(k, l)].midpoint(log[(k + 1, l)]));
        let centre = near.midpoint(far);
        // The mean of an exponential over a cell exceeds its value at the centre.
        let excess =
            |hazard: f64| if hazard == 0.0 { 1.0 } else { (hazard / 2.0).sinh() / (hazard / 2.0) };
        let survival = match weight {
            RatioWeight::Hazards => 1.0,
            RatioWeight::Survival => centre.exp() * excess(hazards[0]) * excess(hazards[1]),
        };
        let independent = hazards[0] * hazards[1];
        let joint = independent + (first[0] - first[1]);
        total += survival * independent;
        sum += survival
            * match mean {
                RatioMean::Arithmetic => joint,
                _ if joint <= 0.0 || independent <= 0.0 => f64::NAN,
                RatioMean::Geometric => independent * (joint / independent).ln(),
                RatioMean::Harmonic => independent * independent / joint,
            };
    }
    match mean {
        _ if total <= 0.0 => f64::NAN,
        RatioMean::Arithmetic => sum / total,
        RatioMean::Geometric => (sum / total).exp(),
        RatioMean::Harmonic => total / sum,
    }
}
