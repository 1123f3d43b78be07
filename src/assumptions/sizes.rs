//! Whether the members of large clusters fail at another rate than those of small ones.

/// What some rows of one cluster and of one size add to the score of a log hazard.
pub(crate) struct Share {
    pub(crate) cluster: usize,
    pub(crate) size: f64,
    pub(crate) expected: f64,
    pub(crate) residual: f64,
}

/// The score of the size as a further covariate, over its robust error. It is zero where all
/// clusters have one size, and positive where the large ones have the higher hazard.
pub(crate) fn size_trend(shares: &[Share], clusters: usize) -> f64 {
    if shares.iter().all(|share| share.size == shares[0].size) {
        return 0.0;
    }
    let total = |term: fn(&Share) -> f64| shares.iter().map(term).sum::<f64>();
    let centre = total(|share| share.size * share.expected) / total(|share| share.expected);
    let mut scores = vec![0.0; clusters];
    shares.iter().for_each(|share| scores[share.cluster] += (share.size - centre) * share.residual);
    scores.iter().sum::<f64>() / scores.iter().map(|score| score * score).sum::<f64>().sqrt()
}

/// The weighted covariance of the clusters' sizes with some values, over its robust error.
pub(crate) fn weighted_trend(sizes: &[f64], values: &[f64], weights: &[f64]) -> f64 {
    let weighted = || values.iter().zip(weights).map(|(value, weight)| value * weight);
    let mean = weighted().sum::<f64>() / weights.iter().sum::<f64>();
    let share = |(cluster, &size): (usize, &f64)| {
        let weight = weights[cluster];
        Share { cluster, size, expected: weight, residual: weight * (values[cluster] - mean) }
    };
    let varies = values.iter().any(|&value| (value - mean).abs() > 1e-9 * mean.abs());
    let shares: Vec<_> = sizes.iter().enumerate().map(share).collect();
    if varies { size_trend(&shares, sizes.len()) } else { 0.0 }
}
