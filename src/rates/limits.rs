//! Limits and tests for Poisson counts.

use statrs::distribution::{Beta, Binomial, ContinuousCDF, Discrete, DiscreteCDF, Gamma};

/// Where a rising function of `x ≥ 0` reaches `target`, to the last digit.
fn solve(target: f64, function: impl Fn(f64) -> f64) -> f64 {
    // Positive numbers are in the order of their bits.
    let (mut low, mut high) = (0, 1e100f64.to_bits());
    while high - low > 1 {
        let middle = low + (high - low) / 2;
        *(if function(f64::from_bits(middle)) < target { &mut low } else { &mut high }) = middle;
    }
    f64::from_bits(high)
}

/// A quantile of the gamma law with this mean and variance. With a mean of zero it is zero.
fn gamma_quantile(mean: f64, variance: f64, probability: f64) -> f64 {
    let shape = mean * mean / variance;
    // Far from the mean the series behind the distribution function is slow, and its value is known.
    let below = |law: Gamma, x: f64| if x > 100.0 * (shape + 10.0) { 1.0 } else { law.cdf(x) };
    Gamma::new(shape, 1.0)
        .map_or(mean, |law| solve(probability, |x| below(law, x)) * variance / mean)
}

/// Fay and Feuer's limits for a weighted sum of Poisson counts, whose `largest` weight is given. With
/// equal weights they are Garwood's exact limits.
pub(super) fn weighted_sum(sum: f64, variance: f64, largest: f64, level: f64) -> (f64, f64) {
    let tail = (1.0 - level) / 2.0;
    (
        gamma_quantile(sum, variance, tail),
        gamma_quantile(sum + largest, variance + largest * largest, 1.0 - tail),
    )
}

/// Clopper and Pearson's limits for the ratio of the means of two counts.
pub(super) fn ratio([first, second]: [f64; 2], level: f64) -> (f64, f64) {
    let odds = |a: f64, b: f64| {
        let share =
            Beta::new(a, b).map_or(0.0, |law| solve((1.0 - level) / 2.0, |x| law.cdf(x.min(1.0))));
        share / (1.0 - share)
    };
    (odds(first, second + 1.0), 1.0 / odds(second, first + 1.0))
}

/// The chance of a split of the events that is no likelier than theirs, if the first takes each with
/// the chance `share`.
pub(super) fn p_value([first, second]: [f64; 2], share: f64) -> f64 {
    let (count, total) = (first as u64, (first + second) as u64);
    let Ok(law) = Binomial::new(share, total) else { return f64::NAN };
    let (bound, mode) =
        (law.ln_pmf(count) + 1e-7, (((total + 1) as f64 * share) as u64).min(total));
    if law.ln_pmf(mode) <= bound {
        return 1.0;
    }
    let likelier = |k: &u64| law.ln_pmf(*k) > bound;
    let low = (0..=mode).rev().take_while(likelier).last().unwrap_or(mode);
    let high = (mode..=total).take_while(likelier).last().unwrap_or(mode);
    (low.checked_sub(1).map_or(0.0, |k| law.cdf(k)) + law.sf(high)).min(1.0)
}
