//! Tall matrices stored four columns at a time.
//!
//! A risk-set sum treats each column alike, so four of them ride in one vector register, and
//! separate panels of four go to separate threads.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub(crate) const WIDTH: usize = 4;
pub(crate) type Lane = [f64; WIDTH];
pub(crate) const ZERO: Lane = [0.0; WIDTH];

/// Rows handed to a thread at once. Fixed, so that sums do not depend on the thread count.
pub(crate) const CHUNK: usize = 8192;

#[inline(always)]
pub(crate) fn add<const N: usize>(sum: &mut [f64; N], value: [f64; N]) {
    for k in 0..N {
        sum[k] += value[k];
    }
}

#[inline(always)]
pub(crate) fn scaled<const N: usize>(value: [f64; N], factor: f64) -> [f64; N] {
    value.map(|v| v * factor)
}

/// `a x + b y`.
#[inline(always)]
pub(crate) fn blend(a: f64, x: Lane, b: f64, y: Lane) -> Lane {
    std::array::from_fn(|k| a * x[k] + b * y[k])
}

#[inline(always)]
pub(crate) fn dot(x: Lane, y: Lane) -> f64 {
    (x[0] * y[0] + x[1] * y[1]) + (x[2] * y[2] + x[3] * y[3])
}

/// `value(0), value(1), ...`, computed in parallel.
pub(crate) fn tabulate<T: Send>(len: usize, value: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
    (0..len).into_par_iter().with_min_len(CHUNK).map(value).collect()
}

/// The sum of `len` contributions to a vector of `size` numbers, in a fixed order.
pub(crate) fn accumulate(
    len: usize,
    size: usize,
    contribute: impl Fn(usize, &mut [f64]) + Sync,
) -> Vec<f64> {
    let chunk = CHUNK.max(len.div_ceil(256));
    let partial = |piece: usize| {
        let mut sum = vec![0.0; size];
        (piece * chunk..len.min((piece + 1) * chunk)).for_each(|i| contribute(i, &mut sum));
        sum
    };
    let partials: Vec<_> = (0..len.div_ceil(chunk)).into_par_iter().map(partial).collect();
    (0..size).map(|k| partials.iter().fold(0.0, |sum, partial| sum + partial[k])).collect()
}

/// Column `c` is place `c % 4` of panel `c / 4`. Places past the last column hold zeros.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Panels(pub(crate) Vec<Vec<Lane>>);

impl Panels {
    /// The number of columns, padding included.
    pub(crate) fn width(&self) -> usize {
        self.0.len() * WIDTH
    }

    #[inline(always)]
    pub(crate) fn get(&self, row: usize, column: usize) -> f64 {
        self.0[column / WIDTH][row][column % WIDTH]
    }

    /// Writes one row, times `factor`, to `out`.
    #[inline(always)]
    pub(crate) fn copy_row(&self, row: usize, factor: f64, out: &mut [f64]) {
        for (lane, panel) in out.as_chunks_mut::<WIDTH>().0.iter_mut().zip(&self.0) {
            *lane = scaled(panel[row], factor);
        }
    }

    /// The product of one row with a vector of `width()` numbers.
    #[inline(always)]
    pub(crate) fn dot_row(&self, row: usize, vector: &[f64]) -> f64 {
        let lanes = vector.as_chunks::<WIDTH>().0;
        lanes.iter().zip(&self.0).map(|(&lane, panel)| dot(lane, panel[row])).sum()
    }
}
