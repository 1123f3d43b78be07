//! Arithmetic that knows nothing of statistics.

pub(crate) mod conjugate;
pub(crate) mod lanes;
pub(crate) mod linalg;
pub(crate) mod newton;

/// A sum smaller than this is the rounding error of the survival values that it comes from.
pub(crate) const NOISE: f64 = 1e-13;

/// Zero in place of a value that is only rounding error.
pub(crate) fn denoised(value: f64) -> f64 {
    if value.abs() < NOISE { 0.0 } else { value }
}
