//! The third-order factor of Dabrowska's estimator for three outcomes.

use super::levels::Levels;
use crate::data::Lattice;
use crate::error::check_size;
use crate::runtime::Task;
use crate::{Result, limits};

/// The logarithm of `F123 F1 F2 F3 / (F12 F13 F23)` on a lattice that ends where the levels do.
///
/// A cell's factor is the bivariate factor of those who survive its first time, over that of those
/// at risk at it. It is zero when nobody outlives all three times.
pub(super) fn log_factor(
    axes: [&Levels; 3],
    weights: &[f64],
    lattice: &Lattice,
) -> Result<Vec<f64>> {
    let sides = axes.map(|axis| axis.times.len());
    let remedy = "round the times to a coarser unit, or use the Volterra estimator";
    let slab = sides[1] as f64 * sides[2] as f64;
    check_size("the cells of the three-way grid", slab * sides[0] as f64, limits::CUBE, remedy)?;
    check_size("the cells of one slab of the grid", slab, limits::CUBE / 200.0, remedy)?;
    crate::memory::require_on_each_thread("the three-way grid", 96.0 * slab)?;
    let blocks: [Vec<usize>; 3] = std::array::from_fn(|axis| {
        let places = axes[axis].places(&lattice.axes[axis]);
        (1..=sides[axis]).map(|i| places.partition_point(|&place| place < i)).collect()
    });
    let width = axes[2].top() + 1;
    let (order, starts) = axes[0].sort(&axes[0].everyone());
    let mut joined = vec![0.0; (axes[1].top() + 1) * width];
    let mut remaining = vec![0.0; joined.len() + width];
    let mut factors = |level: usize| -> Vec<f64> {
        for k in
            order[starts[level] as usize..starts[level + 1] as usize].iter().map(|&k| k as usize)
        {
            joined[axes[1].of[k] as usize * width + axes[2].of[k] as usize] += weights[k];
        }
        for line in (0..joined.len()).step_by(width).rev() {
            let mut sum = 0.0;
            for cell in (line..line + width).rev() {
                sum += joined[cell];
                remaining[cell] = remaining[cell + width] + sum;
            }
        }
        let corners = (1..=sides[1]).flat_map(|j| (1..=sides[2]).map(move |k| 2 * (j * width + k)));
        let factor = |c: usize| match remaining[c] > 0.0 {
            true => {
                remaining[c] * remaining[c - width - 1] / (remaining[c - 1] * remaining[c - width])
            }
            false => 0.0,
        };
        corners.map(factor).collect()
    };
    let (task, mut logs) = (Task::begin(sides[0]), vec![0.0; lattice.cells()]);
    let shape = [1, 2].map(|axis| lattice.axes[axis].len());
    for i in (1..=sides[0]).rev() {
        let (surviving, at_risk) = (factors(2 * i), factors(2 * i - 1));
        for (cell, (above, below)) in surviving.into_iter().zip(at_risk).enumerate() {
            if above != below || above == 0.0 {
                let (j, k) = (blocks[1][cell / sides[2]], blocks[2][cell % sides[2]]);
                let log = if above > 0.0 { (above / below).ln() } else { f64::NEG_INFINITY };
                logs[(blocks[0][i - 1] * shape[0] + j) * shape[1] + k] += log;
            }
        }
        task.advance()?;
    }
    lattice.cumulate(&mut logs);
    Ok(logs)
}
