//! Tall matrices stored four columns at a time.
//!
//! A risk-set sum treats each column alike, so four of them ride in one vector register, and
//! separate panels of four go to separate threads.

use crate::common::*;
use crate::runtime::{exit_point, in_chunks};

pub(crate) const WIDTH: usize = 4;
pub(crate) type Lane = [f64; WIDTH];
pub(crate) const ZERO: Lane = [0.0; WIDTH];

/// Rows handed to a thread at once. Fixed, so that sums do not depend on the thread count.
pub(crate) const CHUNK: usize = 8192;
/// Rows that stay in the cache while several panels are combined.
pub(crate) const RUN: usize = 256;

#[inline(always)]
pub(crate) fn add<const N: usize>(sum: &mut [f64; N], value: [f64; N]) {
    for k in 0..N {
        sum[k] += value[k];
    }
}

#[inline(always)]
pub(crate) fn scaled<const N: usize>(mut value: [f64; N], factor: f64) -> [f64; N] {
    value.iter_mut().for_each(|each| *each *= factor);
    value
}

/// The first `N` values, with zeros after the last.
#[inline(always)]
pub(crate) fn padded<const N: usize>(values: &[f64]) -> [f64; N] {
    std::array::from_fn(|k| values.get(k).copied().unwrap_or(0.0))
}

/// Adds each of `values` to the sum in the same place.
#[inline]
pub(crate) fn add_all<const N: usize>(sums: &mut [[f64; N]], values: &[[f64; N]]) {
    sums.iter_mut().zip(values).for_each(|(sum, &value)| add(sum, value));
}

/// `a x + b y`.
#[inline(always)]
pub(crate) fn blend(a: f64, x: Lane, b: f64, y: Lane) -> Lane {
    let mut sum = scaled(x, a);
    add(&mut sum, scaled(y, b));
    sum
}

#[inline(always)]
pub(crate) fn dot(x: Lane, y: Lane) -> f64 {
    (x[0] * y[0] + x[1] * y[1]) + (x[2] * y[2] + x[3] * y[3])
}

/// `value(0), value(1), ...`, computed in parallel.
pub(crate) fn tabulate<T: Copy + Send>(len: usize, value: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let mut values = if len == 0 { Vec::new() } else { vec![value(0); len] };
    update(&mut values, |k, slot| *slot = value(k));
    values
}

/// Calls `change(position, value)` on each value, in parallel.
pub(crate) fn update<T: Send>(values: &mut [T], change: impl Fn(usize, &mut T) + Sync) {
    in_chunks(values, CHUNK, &|first, chunk| {
        for (k, value) in chunk.iter_mut().enumerate() {
            change(first + k, value);
        }
    });
}

/// The sum of `len` contributions to a vector of `size` numbers, in a fixed order.
pub(crate) fn accumulate(
    len: usize,
    size: usize,
    contribute: impl Fn(usize, &mut [f64]) + Sync,
) -> Result<Vec<f64>> {
    accumulate_runs(len, size, &|run, sum| run.for_each(|i| contribute(i, sum)))
}

type Contribution<'a> = dyn Fn(Range<usize>, &mut [f64]) + Sync + 'a;

/// The same, where `contribute` takes a run of contributions that is short enough for the cache.
pub(crate) fn accumulate_runs(
    len: usize,
    size: usize,
    contribute: &Contribution,
) -> Result<Vec<f64>> {
    let chunk = CHUNK.max(len.div_ceil(((1 << 24) / size.max(1)).clamp(4, 64)));
    memory::require("the sums", 8.0 * size as f64 * (len.div_ceil(chunk) + 2) as f64)?;
    let partial = |first: usize| {
        let (mut sum, end) = (vec![0.0; size], len.min(first + chunk));
        for start in (first..end).step_by(RUN) {
            checkpoint()?;
            contribute(start..end.min(start + RUN), &mut sum);
        }
        Ok(sum)
    };
    let partials: Vec<_> = (0..len).step_by(chunk).in_parallel(partial)?;
    Ok((0..size).map(|k| partials.iter().fold(0.0, |sum, partial| sum + partial[k])).collect())
}

/// Sums that are added to in no order. The additions wait and are made a run at a time, in a loop
/// with no branches, so that their misses of the cache overlap.
pub(crate) struct ScatteredSums {
    sums: Vec<Lane>,
    waiting: Vec<(u32, Lane)>,
}

impl ScatteredSums {
    pub(crate) fn new(len: usize) -> Self {
        Self { sums: vec![ZERO; len], waiting: Vec::with_capacity(RUN) }
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, place: u32, value: Lane) {
        self.waiting.push((place, value));
        if self.waiting.len() == RUN {
            self.settle();
        }
    }

    fn settle(&mut self) {
        let sums = &mut self.sums[..];
        self.waiting.iter().for_each(|&(place, value)| add(&mut sums[place as usize], value));
        self.waiting.clear();
    }

    pub(crate) fn finish(mut self) -> Vec<Lane> {
        self.settle();
        self.sums
    }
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

    /// Writes `weight × exp(row · slopes)` for the rows from `first` on. No weight gives no risk.
    pub(crate) fn risks(&self, first: usize, slopes: &[f64], weights: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        let lanes = slopes.as_chunks::<WIDTH>().0;
        for (panel, &lane) in self.0.iter().zip(lanes).filter(|(_, lane)| **lane != ZERO) {
            add_products(&panel[first..], lane, out);
        }
        for (risk, &weight) in out.iter_mut().zip(&weights[first..]) {
            *risk = if weight == 0.0 || *risk == 0.0 { weight } else { weight * risk.exp() };
        }
    }

    /// `Σ w x x'` over the rows, with `w = weight(row)`.
    pub(crate) fn gram(&self, weight: impl Fn(usize) -> f64 + Sync) -> Result<Array2<f64>> {
        self.gram_by_runs(&|run, weights| {
            weights.iter_mut().zip(run).for_each(|(slot, row)| *slot = weight(row));
        })
    }

    /// The same, where `weigh` writes the weights of a run of rows.
    fn gram_by_runs(&self, weigh: &Contribution) -> Result<Array2<f64>> {
        let (rows, width) = (self.0.first().map_or(0, Vec::len), self.width());
        let sums = accumulate_runs(rows, width * width, &|run, sums| {
            let mut weights = [0.0; RUN];
            weigh(run.clone(), &mut weights);
            for (a, left) in self.0.iter().enumerate() {
                exit_point();
                for (b, right) in self.0[..=a].iter().enumerate() {
                    let block = outer_sum(&left[run.clone()], &right[run.clone()], &weights);
                    for (k, lane) in block.into_iter().enumerate() {
                        add(&mut sums[(a * WIDTH + k) * width..].as_chunks_mut().0[b], lane);
                    }
                }
            }
        })?;
        Ok(Array2::from_shape_fn((width, width), |(j, k)| sums[j.max(k) * width + j.min(k)]))
    }

    /// Adds to each row's lane the sum over the columns of its value times that column's lane.
    pub(crate) fn add_product(&self, by_column: &[Lane], sums: &mut [Lane]) {
        for (run, sums) in sums.chunks_mut(RUN).enumerate() {
            for (panel, lanes) in self.0.iter().zip(by_column.as_chunks().0) {
                add_combinations(&panel[run * RUN..], lanes, sums);
            }
        }
    }

    /// `Σ x g'` over the rows, for one lane `g` of each.
    pub(crate) fn cross(&self, lanes: &[Lane]) -> Result<Array2<f64>> {
        let sums = accumulate_runs(lanes.len(), self.width() * WIDTH, &|run, sums| {
            for (sums, panel) in sums.as_chunks_mut().0.chunks_mut(WIDTH).zip(&self.0) {
                add_all(sums, &outer_sum(&panel[run.clone()], &lanes[run.clone()], &[1.0; RUN]));
            }
        })?;
        Ok(Array2::from_shape_fn((self.width(), WIDTH), |(j, k)| sums[j * WIDTH + k]))
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add_products(rows: &[Lane], lane: Lane, out: &mut [f64]) {
    out.iter_mut().zip(rows).for_each(|(sum, &row)| *sum += dot(row, lane));
}

/// `Σ w a b'`. With so few columns, packing them for a general product would cost more than this.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn outer_sum(left: &[Lane], right: &[Lane], weights: &[f64]) -> [Lane; WIDTH] {
    let mut sums = [ZERO; WIDTH];
    for ((a, &b), &weight) in left.iter().zip(right).zip(weights) {
        let weighted = scaled(b, weight);
        for k in 0..WIDTH {
            add(&mut sums[k], scaled(weighted, a[k]));
        }
    }
    sums
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add_combinations(rows: &[Lane], lanes: &[Lane; WIDTH], sums: &mut [Lane]) {
    for (sum, row) in sums.iter_mut().zip(rows) {
        add(sum, blend(row[0], lanes[0], row[1], lanes[1]));
        add(sum, blend(row[2], lanes[2], row[3], lanes[3]));
    }
}
