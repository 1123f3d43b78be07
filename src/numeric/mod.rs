//! Arithmetic that knows nothing of statistics.

pub(crate) mod conjugate;
pub(crate) mod lanes;
pub(crate) mod linalg;
pub(crate) mod newton;

/// A sum smaller than this is the rounding error of the survival values that it comes from.
pub(crate) const NOISE: f64 = 1e-13;

/// The distinct values, ascending.
pub(crate) fn distinct<T: Ord>(mut values: Vec<T>) -> Vec<T> {
    values.sort_unstable();
    values.dedup();
    values
}

/// The range of one of some consecutive runs, given where each starts and where the last ends.
#[inline]
pub(crate) fn between(starts: &[u32], index: usize) -> std::ops::Range<usize> {
    starts[index] as usize..starts[index + 1] as usize
}

/// The range of each of those runs.
pub(crate) fn runs(starts: &[u32]) -> impl Iterator<Item = std::ops::Range<usize>> {
    starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize)
}

/// Zero in place of a value that is only rounding error.
pub(crate) fn denoised(value: f64) -> f64 {
    if value.abs() < NOISE { 0.0 } else { value }
}
