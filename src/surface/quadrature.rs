//! Integrals of `exp(−s x)` over `s`, which turn a function of a sum into a sum of products.
//!
//! The substitution `s = exp(t − exp(−t))` makes such an integrand die quickly at both ends, and the
//! trapezoidal rule then needs 30 to 90 values of `s` for 13 digits.

pub(super) const LANES: usize = 8;
const STEP: f64 = 0.25;

/// One number for each of the values of `s` that share a pass.
pub(super) type Vector = [f64; LANES];

#[inline(always)]
pub(super) fn each(value: impl FnMut(usize) -> f64) -> Vector {
    std::array::from_fn(value)
}

/// The values of `s`, and their weights in an integral over `ds / s`, for `x` from `low` to `high`.
/// The last pass is filled with weights of zero.
pub(super) fn nodes(low: f64, high: f64) -> Vec<(Vector, Vector)> {
    let last = (32.0 * high / low).ln();
    let pass = |pass: usize| {
        let t = each(|m| (pass * LANES + m) as f64 * STEP - 3.5);
        let shares = t.map(|t| if t > last { 0.0 } else { STEP * (1.0 + (-t).exp()) });
        (t.map(|t| (t.min(last) - (-t).exp()).exp() / high), shares)
    };
    (0..=((3.5 + last) / STEP) as usize / LANES).map(pass).collect()
}
