//! Breslow's likelihood for one binary exposure.
//!
//! With the odds `o` of being exposed among those at risk at each case, it is
//! `D β − Σ log(1 + o exp β)`, where `D` of those cases were exposed.

use super::PairEstimate;
use crate::inference::Test;

/// Sums run in this many lanes, which the compiler does at once.
const LANES: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Counts {
    pub(super) cases: usize,
    pub(super) exposed: usize,
    /// The cases at which all who were at risk were exposed. They tell nothing.
    pub(super) certain: usize,
}

/// Visits the odds by lanes. Those past the end are zero, which adds nothing.
#[inline(always)]
fn by_lanes(odds: &[f64], mut visit: impl FnMut(&[f64; LANES])) {
    let (whole, rest) = odds.as_chunks();
    whole.iter().for_each(&mut visit);
    visit(&std::array::from_fn(|k| rest.get(k).copied().unwrap_or(0.0)));
}

/// The expected number of exposed cases at a hazard ratio, and its variance.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn moments(odds: &[f64], ratio: f64) -> (f64, f64) {
    let (mut mean, mut variance) = ([0.0; LANES], [0.0; LANES]);
    by_lanes(odds, |odds| {
        for k in 0..LANES {
            let (raised, other) = (odds[k] * ratio, 1.0 / (1.0 + odds[k] * ratio));
            mean[k] += raised * other;
            variance[k] += raised * other * other;
        }
    });
    (mean.iter().sum(), variance.iter().sum())
}

/// `Σ log((1 + o ratio) / (1 + o))`, with one logarithm for many terms.
fn log_gain(odds: &[f64], ratio: f64) -> f64 {
    let of = |some: &[f64]| {
        let mut products = [1.0; LANES];
        by_lanes(some, |odds| {
            (0..LANES).for_each(|k| products[k] *= (1.0 + odds[k] * ratio) / (1.0 + odds[k]))
        });
        products.iter().product::<f64>().ln()
    };
    // No factor is further from one than the ratio, so this many cannot overflow.
    let safe = (600.0 / ratio.ln().abs()).clamp(1.0, 256.0) as usize;
    odds.chunks(safe).map(of).sum()
}

/// The estimate and its information, where it is finite. Newton's steps are taken on the logit of
/// the expected share, which is nearly linear in the coefficient.
fn solve(odds: &[f64], exposed: f64) -> (f64, f64) {
    let all = odds.len() as f64;
    let (mut beta, mut low, mut high) = (0.0f64, -60.0, 60.0);
    for _ in 0..200 {
        let (mean, variance) = moments(odds, beta.exp());
        let gap = (exposed / mean * (all - mean) / (all - exposed)).ln();
        let step = gap * mean * (all - mean) / all / variance;
        if step.abs() < 1e-11 {
            return (beta + step, variance);
        }
        *(if mean > exposed { &mut high } else { &mut low }) = beta;
        beta = if low < beta + step && beta + step < high {
            beta + step
        } else {
            f64::midpoint(low, high)
        };
    }
    (beta, moments(odds, beta.exp()).1)
}

/// The estimate, its error, and the rise of the log likelihood from zero.
fn maximum(odds: &[f64], exposed: usize) -> [f64; 3] {
    match exposed {
        _ if odds.is_empty() => [f64::NAN; 3],
        0 => [f64::NEG_INFINITY, f64::NAN, odds.iter().map(|o| o.ln_1p()).sum()],
        _ if exposed == odds.len() => {
            [f64::INFINITY, f64::NAN, odds.iter().map(|o| o.recip().ln_1p()).sum()]
        }
        _ => {
            let (beta, information) = solve(odds, exposed as f64);
            [beta, information.sqrt().recip(), exposed as f64 * beta - log_gain(odds, beta.exp())]
        }
    }
}

pub(super) fn estimate(counts: Counts, odds: &[f64], min_cases: usize) -> PairEstimate {
    let shown = |count: usize| (count >= min_cases).then_some(count);
    let found = shown(counts.exposed).map(|exposed| maximum(odds, exposed - counts.certain));
    let [estimate, std_error, rise] = found.unwrap_or([f64::NAN; 3]);
    let test = Test::of_statistic(2.0 * rise, 1).ok().filter(|_| !rise.is_nan());
    PairEstimate {
        cases: shown(counts.cases),
        exposed_cases: shown(counts.exposed),
        estimate,
        std_error,
        p_value: test.map_or(f64::NAN, |test| test.p_value),
        is_tested: !odds.is_empty() && odds.len() + counts.certain >= min_cases,
    }
}
