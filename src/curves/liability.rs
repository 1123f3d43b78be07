//! The correlation of two normal liabilities, from the chances of passing their thresholds.
//!
//! With `ρ = sin θ`, the chance of passing both rises from the product of the margins at the rate
//! `exp(−(h² + k² − 2 h k sin θ) / (2 cos² θ)) / 2π` in `θ`, which is smooth and bounded.

use std::f64::consts::{FRAC_PI_2, TAU};

use statrs::distribution::{ContinuousCDF, Normal};

use crate::common::*;
use crate::influence::Tracked;

/// The nodes and the weights of the Gauss-Legendre rule with five points on `(−1, 1)`.
const RULE: [(f64, f64); 5] = [
    (-0.906_179_845_938_664, 0.236_926_885_056_189_1),
    (-0.538_469_310_105_683_1, 0.478_628_670_499_366_5),
    (0.0, 0.568_888_888_888_888_9),
    (0.538_469_310_105_683_1, 0.478_628_670_499_366_5),
    (0.906_179_845_938_664, 0.236_926_885_056_189_1),
];
/// The widest stretch of `θ` that one such rule covers.
const PANEL: f64 = 0.04;

fn rate([h, k]: [f64; 2], angle: f64) -> f64 {
    let (sine, cosine) = angle.sin_cos();
    (-((h - k * sine) / cosine).powi(2) / 2.0 - k * k / 2.0).exp() / TAU
}

fn rise(thresholds: [f64; 2], from: f64, to: f64) -> f64 {
    let panels = ((to - from).abs() / PANEL).ceil().max(1.0);
    let half = (to - from) / panels / 2.0;
    let panel = |k: usize| {
        let middle = from + half * (2 * k + 1) as f64;
        RULE.iter()
            .map(|(node, weight)| weight * rate(thresholds, middle + half * node))
            .sum::<f64>()
    };
    half * (0..panels as usize).map(panel).sum::<f64>()
}

/// The correlation, and its derivatives in the three chances. NaN unless every cell of their table
/// has some chance.
fn solve(joint: f64, first: f64, second: f64) -> (f64, [f64; 3]) {
    let least = 1e-9 * first.min(second);
    let cells = [joint, first - joint, second - joint, 1.0 - first - second + joint];
    if !cells.iter().all(|&cell| cell > least.max(0.0)) {
        return (f64::NAN, [0.0; 3]);
    }
    let normal = Normal::standard();
    let [h, k] = [first, second].map(|chance| normal.inverse_cdf(chance));
    let (mut low, mut high, mut angle, mut chance) = (-FRAC_PI_2, FRAC_PI_2, 0.0, first * second);
    for _ in 0..100 {
        *(if chance > joint { &mut high } else { &mut low }) = angle;
        let step = (joint - chance) / rate([h, k], angle);
        if step.abs() < 1e-14 {
            break;
        }
        let next = if low < angle + step && angle + step < high {
            angle + step
        } else {
            low.midpoint(high)
        };
        (chance, angle) = (chance + rise([h, k], angle, next), next);
    }
    let (sine, cosine) = angle.sin_cos();
    let slope = cosine / rate([h, k], angle);
    let given = |own: f64, other: f64| -slope * normal.cdf((other - sine * own) / cosine);
    (sine, [slope, given(h, k), given(k, h)])
}

pub(super) fn tetrachoric<'a>(
    joint: &Tracked<'a>,
    first: &Tracked<'a>,
    second: &Tracked<'a>,
) -> Tracked<'a> {
    let [both, a, b] = [joint, first, second].map(Tracked::values);
    let solved = tabulate(both.len(), |cell| solve(both[cell], a[cell], b[cell]));
    let through = |chance: &Tracked<'a>, k: usize| {
        chance.scaled(solved.iter().map(|cell| cell.1[k]).collect())
    };
    let sum = through(joint, 0).plus(&through(first, 1)).plus(&through(second, 2));
    sum.with_values(solved.iter().map(|cell| cell.0).collect())
}
