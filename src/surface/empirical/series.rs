//! Dabrowska's estimator in `O(n log n)`, for grids too large to visit.
//!
//! The factor of a tied cell is the product of the factors that result from breaking its ties in
//! any order. So the logarithm of the dependence is a sum over a failure `k` on the first axis and
//! a failure `l` on the second, each at risk at the other's time. With `ρ` the weight beyond both,
//! the term is `log(1 + w_k / ρ)` if they are one subject, and otherwise
//!
//! `log[ρ (ρ + w_k + w_l) / ((ρ + w_k) (ρ + w_l))] = −∫ e^{−sρ} (1 − e^{−s w_k}) (1 − e^{−s w_l}) ds / s`.
//!
//! For one `s` the integrand is a product over subjects, which a sweep of the first axis sums with
//! a segment tree on the second.

use crate::common::*;
use crate::data::Lattice;
use crate::risk::PrefixSums;
use crate::runtime::{exit_point, join};
use crate::surface::grid::levels::Levels;
use crate::surface::quadrature::{LANES, Vector, each, nodes};

/// A run of the second axis. `gone` is `1 − e^{−s w}` for all the weight in it, a form that keeps
/// its digits for small `s`. `sum` adds up its failures' factors, discounted by what follows them.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct DiscountedRun {
    sum: Vector,
    gone: Vector,
}

impl DiscountedRun {
    #[inline(always)]
    fn then(&self, later: &Self) -> Self {
        Self {
            sum: each(|m| self.sum[m] * (1.0 - later.gone[m]) + later.sum[m]),
            gone: each(|m| self.gone[m] * (1.0 - later.gone[m]) + later.gone[m]),
        }
    }
}

/// A leaf is one failure on the second axis and the censorings up to the next.
#[derive(Clone, Copy)]
pub(super) struct Subject {
    pub(super) index: u32,
    pub(super) weight: f64,
    /// The column of the lattice, each of which has a tree, and the leaf in it.
    pub(super) column: u32,
    pub(super) leaf: u32,
    pub(super) owns_leaf: bool,
    /// If it fails on the first axis, the row of the lattice.
    pub(super) row: Option<u32>,
}

pub(super) struct Layout {
    /// Latest first on the first axis. The first `settled` outlive every failure on it.
    pub(super) subjects: Vec<Subject>,
    pub(super) settled: usize,
    /// For each column, where its tree starts and how many leaves it has room for.
    pub(super) trees: Vec<(usize, usize)>,
    pub(super) rows: usize,
}

impl Layout {
    pub(super) fn nodes(&self) -> usize {
        self.trees.iter().map(|tree| 2 * tree.1).sum()
    }

    /// A subject's leaf, counted over all the trees.
    #[inline]
    pub(super) fn leaf_of(&self, subject: &Subject) -> usize {
        self.trees[subject.column as usize].0 / 2 + subject.leaf as usize
    }

    /// Also gives the sum of the terms of single subjects in each block of the lattice.
    pub(super) fn new(
        axes: [&Levels; 2],
        weights: &[f64],
        places: &[Vec<usize>; 2],
    ) -> (Self, Vec<f64>) {
        let block = |axis: usize, level: u32| {
            places[axis].partition_point(|&place| 2 * place < level as usize)
        };
        let (mut leaves, mut last, mut count) = (vec![0; places[1].len()], None, 0);
        let mut located = vec![None; weights.len()];
        for k in axes[1].sorted().0.into_iter().map(|k| k as usize) {
            let owns_leaf = axes[1].of[k] % 2 == 1;
            if owns_leaf {
                let column = block(1, axes[1].of[k]);
                last = Some((column as u32, leaves[column]));
                (leaves[column], count) = (leaves[column] + 1, count + 1);
            }
            located[k] = last.map(|(column, leaf)| (column, leaf, owns_leaf, count));
        }
        let mut blocks = vec![0.0; places[0].len() * places[1].len()];
        let (mut beyond, mut subjects, mut settled) = (PrefixSums::new(count), Vec::new(), 0);
        for k in axes[0].sorted().0.into_iter().rev().map(|k| k as usize) {
            exit_point();
            let (level, weight) = (axes[0].of[k], weights[k]);
            let Some((column, leaf, owns_leaf, rank)) = located[k].filter(|_| level > 0) else {
                continue;
            };
            let row = (level % 2 == 1).then(|| block(0, level) as u32);
            if let (Some(row), true) = (row, owns_leaf) {
                let rest: f64 = beyond.before(count - rank + 1);
                blocks[row as usize * places[1].len() + column as usize] += (weight / rest).ln_1p();
            }
            beyond.add(count - rank, weight);
            settled += usize::from(level as usize == axes[0].top());
            subjects.push(Subject { index: k as u32, weight, column, leaf, owns_leaf, row });
        }
        let mut start = 0;
        let tree = |leaves: u32| {
            let size = (leaves as usize).next_power_of_two();
            start += 2 * size;
            (start - 2 * size, size)
        };
        let trees = leaves.into_iter().map(tree).collect();
        (Self { subjects, settled, trees, rows: places[0].len() }, blocks)
    }
}

/// The integral's share from the nodes `rates`, for each block of the lattice.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn sweep(layout: &Layout, rates: Vector, shares: Vector) -> Result<Vec<f64>> {
    let columns = layout.trees.len();
    let mut nodes = vec![DiscountedRun::default(); layout.nodes()];
    let mut blocks = vec![0.0; layout.rows * columns];
    let (mut weight, mut gone) = (0.0, [0.0; LANES]);
    for (k, subject) in layout.subjects.iter().enumerate() {
        if k % 65536 == 0 {
            checkpoint()?;
        }
        if k == layout.settled {
            for &(start, size) in &layout.trees {
                for node in (1..size).rev() {
                    nodes[start + node] =
                        nodes[start + 2 * node].then(&nodes[start + 2 * node + 1]);
                }
            }
        }
        if subject.weight != weight {
            (weight, gone) = (subject.weight, each(|m| -(-rates[m] * subject.weight).exp_m1()));
        }
        let (start, size) = layout.trees[subject.column as usize];
        let leaf = size + subject.leaf as usize;
        if let Some(row) = subject.row {
            // Only the failures up to the subject's own leaf count, but all the weight after them.
            let (mut seen, mut node) = (nodes[start + leaf], leaf);
            while node > 1 {
                let sibling = &nodes[start + (node ^ 1)];
                let weight_only = DiscountedRun { sum: [0.0; LANES], gone: sibling.gone };
                seen = if node % 2 == 1 { sibling.then(&seen) } else { seen.then(&weight_only) };
                node /= 2;
            }
            let mut factor = each(|m| gone[m] * shares[m]);
            for (column, tree) in layout.trees.iter().enumerate().rev() {
                let run =
                    if column == subject.column as usize { &seen } else { &nodes[tree.0 + 1] };
                if column <= subject.column as usize {
                    blocks[row as usize * columns + column] +=
                        each(|m| factor[m] * run.sum[m]).iter().sum::<f64>();
                }
                factor = each(|m| factor[m] * (1.0 - run.gone[m]));
            }
        }
        let tree = &mut nodes[start..start + 2 * size];
        tree[leaf] = match subject.owns_leaf {
            true => DiscountedRun { sum: gone, gone }.then(&tree[leaf]),
            false => tree[leaf].then(&DiscountedRun { sum: [0.0; LANES], gone }),
        };
        let mut node = if k < layout.settled { 0 } else { leaf / 2 };
        while node > 0 {
            tree[node] = tree[2 * node].then(&tree[2 * node + 1]);
            node /= 2;
        }
    }
    Ok(blocks)
}

/// The weight that outlives both times at each point of the lattice.
pub(super) fn survivors(
    axes: [&Levels; 2],
    weights: &[f64],
    places: &[Vec<usize>; 2],
    lattice: &Lattice,
) -> Vec<f64> {
    let mut sums = vec![0.0; lattice.cells()];
    for (k, weight) in weights.iter().enumerate() {
        let reached = |axis: usize| {
            places[axis].partition_point(|&place| 2 * place <= axes[axis].of[k] as usize)
        };
        let [row, column] = [0, 1].map(|axis| places[axis].len() - reached(axis));
        if row < places[0].len() && column < places[1].len() {
            sums[row * places[1].len() + column] += weight;
        }
    }
    lattice.cumulate(&mut sums);
    sums.reverse();
    sums
}

/// Survival on a lattice that ends where the levels do.
pub(super) fn dabrowska(
    axes: [&Levels; 2],
    weights: &[f64],
    lattice: &Lattice,
) -> Result<Vec<f64>> {
    let places = [0, 1].map(|axis| axes[axis].places(&lattice.axes[axis]));
    let ((layout, mut logs), survivors) =
        join(|| Layout::new(axes, weights, &places), || survivors(axes, weights, &places, lattice));
    let total: f64 = weights.iter().sum();
    let fewest = survivors.iter().filter(|&&weight| weight > 0.0).fold(total, |a, &b| a.min(b));
    let bytes = layout.nodes() * size_of::<DiscountedRun>();
    memory::require_on_each_thread("Dabrowska's series", bytes as f64)?;
    let passes = nodes(fewest, total);
    let task = Task::begin(passes.len());
    let pass = |&(rates, shares): &(Vector, Vector)| {
        let blocks = sweep(&layout, rates, shares)?;
        task.advance().map(|()| blocks)
    };
    for blocks in passes.iter().in_parallel(pass)? {
        logs.iter_mut().zip(blocks).for_each(|(log, integral)| *log -= integral);
    }
    lattice.cumulate(&mut logs);
    let [first, second] = axes.map(|axis| axis.kaplan_meier(weights));
    let value = |(cell, (log, alive)): (usize, (f64, f64))| {
        let (i, j) = (places[0][cell / places[1].len()], places[1][cell % places[1].len()]);
        if alive > 0.0 { first[i] * second[j] * log.exp() } else { 0.0 }
    };
    Ok(logs.into_iter().zip(survivors).enumerate().map(value).collect())
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::data::Outcome;

    #[test]
    fn equals_the_recursion_with_ties_weights_and_empty_corners() {
        for seed in 0..300 {
            let generator = &mut crate::resample::generator(seed, 0);
            let n = generator.random_range(1..400);
            let distinct = [4.0, 30.0, 1e9][seed as usize % 3];
            let mut uniform = |_| generator.random::<f64>();
            let shared = Array1::from_shape_fn(n, &mut uniform) * (seed % 5) as f64;
            let rows: Vec<u32> = (0..n as u32).collect();
            let axes = [(); 2].map(|()| {
                let time =
                    (Array1::from_shape_fn(n, &mut uniform) + &shared) / (1 + seed % 5) as f64;
                let time = time.mapv(|t| (t * distinct).floor() / distinct);
                let event = Array1::from_shape_fn(n, |k| uniform(k) < 0.7);
                Levels::new(&Outcome::new(time.view(), event.view()).unwrap(), &rows, 0.95)
            });
            let spread = if seed % 2 == 0 { 0.0 } else { 8.0 };
            let weights: Vec<f64> = (0..n).map(|k| (spread * uniform(k)).exp()).collect();
            let lattice = Lattice::new(vec![vec![0.0, 0.2, 0.21, 0.6, 0.95]; 2]);
            let fast = dabrowska(axes.each_ref(), &weights, &lattice).unwrap();
            let stream = crate::surface::grid::recursions::dabrowska(axes.each_ref(), &weights);
            for (fast, exact) in fast.iter().zip(stream.survival(&lattice).unwrap()) {
                let close = (fast - exact).abs() <= 1e-10 * exact;
                assert!(close, "seed {seed}: {fast} is not {exact}");
            }
        }
    }
}
