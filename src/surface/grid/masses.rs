//! A survival function that is its margins plus some point masses, as Volterra's is, and the
//! integrals of its measures of dependence in `O(n log n)`.
//!
//! Two of the integrals are sums over the masses. In the others, a row's fall in `F` changes only at
//! its own masses, and `1 / F = ∫ exp(−s F) ds`. For one `s`, a mass multiplies the later columns by
//! one factor, which a tree over the columns does in logarithmic time.

use super::stream::{Integrals, Stream, places};
use crate::common::*;
use crate::data::Lattice;
use crate::numeric::lanes::add;
use crate::risk::PrefixSums;
use crate::surface::quadrature::{LANES, Vector, each, nodes};

/// Where `F` may be smaller than this, the factors would overflow.
const LEAST: f64 = 0.055;
/// The trees cost about as much for each row or mass as a pass does for this many cells.
const CELLS_PER_STEP: usize = 1500;

pub(crate) struct Masses {
    pub(crate) times: [Vec<f64>; 2],
    /// Before any failure and after each time.
    pub(crate) margins: [Vec<f64>; 2],
    /// The row and the column, from one, and the mass; in that order.
    pub(crate) cells: Vec<(usize, usize, f64)>,
}

/// A run of columns: the sum of their falls times `exp(−s F)`, and the factor that all of them have
/// gained beyond that in the runs beneath.
#[derive(Clone, Copy)]
struct ColumnRun {
    sum: Vector,
    factor: Vector,
}

impl ColumnRun {
    #[inline(always)]
    fn scale(&mut self, by: Vector) {
        (self.sum, self.factor) = (each(|m| self.sum[m] * by[m]), each(|m| self.factor[m] * by[m]));
    }
}

/// The tree over some columns before any mass. `margin` holds `F` before each and after the last.
#[inline(always)]
fn plant(margin: &[f64], rates: Vector) -> Vec<ColumnRun> {
    let size = (margin.len() - 1).next_power_of_two();
    let mut nodes = vec![ColumnRun { sum: [0.0; LANES], factor: [1.0; LANES] }; 2 * size];
    for (node, ends) in nodes[size..].iter_mut().zip(margin.windows(2)) {
        node.factor = rates.map(|s| (-s * ends[0]).exp());
        node.sum = node.factor.map(|factor| factor * (ends[0] - ends[1]));
    }
    for k in (1..size).rev() {
        nodes[k].sum = each(|m| nodes[2 * k].sum[m] + nodes[2 * k + 1].sum[m]);
    }
    nodes
}

/// The sum over the columns after a leaf.
#[inline(always)]
fn sum_after(tree: &[ColumnRun], mut node: usize) -> Vector {
    let mut later = [0.0; LANES];
    while node > 1 {
        let share = f64::from(node.is_multiple_of(2));
        later = each(|m| (later[m] + share * tree[node | 1].sum[m]) * tree[node / 2].factor[m]);
        node /= 2;
    }
    later
}

/// Takes a mass from a leaf's fall, and multiplies the columns after it by `factor`.
#[inline(always)]
fn add_mass(tree: &mut [ColumnRun], mut node: usize, mass: f64, factor: Vector) {
    tree[node].sum = each(|m| tree[node].sum[m] - mass * tree[node].factor[m]);
    while node > 1 {
        if node.is_multiple_of(2) {
            tree[node + 1].scale(factor);
        }
        node /= 2;
        tree[node].sum =
            each(|m| (tree[2 * node].sum[m] + tree[2 * node + 1].sum[m]) * tree[node].factor[m]);
    }
}

impl Masses {
    pub(crate) fn stream(&self) -> Stream<'_> {
        Stream::new(self.times.clone(), self.margins.clone(), |columns| {
            let inside = self.cells.iter().filter(|cell| columns.contains(&(cell.1 - 1)));
            let inside: Vec<_> = inside.map(|&(i, j, mass)| (i, j - columns.start, mass)).collect();
            let mut cells = inside.into_iter().peekable();
            Box::new(move |i, previous, row| {
                let (mut change, mut from) = (row[0] - previous[0], 1);
                while from < row.len() {
                    let cell = cells.next_if(|cell| cell.0 == i);
                    let (to, mass) = cell.map_or((row.len(), 0.0), |cell| (cell.1, cell.2));
                    let pairs = row[from..to].iter_mut().zip(&previous[from..to]);
                    pairs.for_each(|(f, p)| *f = p + change);
                    (change, from) = (change + mass, to);
                }
            })
        })
    }

    /// Bounds on `F`, from blocks within which each of its three terms is monotone.
    fn range(&self) -> Option<(f64, f64)> {
        const BLOCKS: usize = 256;
        let steps = self.times.each_ref().map(|times| times.len().div_ceil(BLOCKS).max(1));
        let (mut sums, [first, second]) = (vec![0.0; (BLOCKS + 1) * (BLOCKS + 1)], &self.margins);
        for &(i, j, mass) in &self.cells {
            sums[i.div_ceil(steps[0]) * (BLOCKS + 1) + j.div_ceil(steps[1])] += mass;
        }
        Lattice { axes: vec![vec![0.0; BLOCKS + 1]; 2] }.cumulate(&mut sums);
        let end = |margin: &[f64], place: usize| margin[place.min(margin.len() - 1)];
        let margins =
            |i: usize, j: usize| end(first, i * steps[0]) + end(second, j * steps[1]) - 1.0;
        let (mut low, mut high) = (1.0f64, 1.0f64);
        for (i, j) in ndarray::indices((BLOCKS, BLOCKS)) {
            low = low.min(margins(i + 1, j + 1) + sums[i * (BLOCKS + 1) + j]);
            high = high.max(margins(i, j) + sums[(i + 1) * (BLOCKS + 1) + j + 1]);
        }
        (low >= LEAST && high < 1.1 && self.cells.iter().all(|cell| cell.2 >= 0.0))
            .then_some((low, high))
    }

    /// By block of the lattice: `Σ F(Δ, −) F(−, Δ) exp(−s F(−, −))` for each of some `s`.
    #[inline(always)]
    fn sweep(&self, places: &[Vec<usize>; 2], rates: Vector) -> Result<Vec<Vector>> {
        let ([first, second], width) = (&self.margins, places[1].len());
        let start = |block: usize| block.checked_sub(1).map_or(0, |block| places[1][block]);
        let tree = |block: usize| plant(&second[start(block)..=places[1][block]], rates);
        let mut trees: Vec<Vec<ColumnRun>> = (0..width).map(tree).collect();
        let mut sums = vec![[0.0; LANES]; places[0].len() * width];
        let (mut cells, mut row) = (&self.cells[..], 0);
        for i in 1..first.len() {
            if i % 4096 == 0 {
                checkpoint()?;
            }
            row += places[0][row..].partition_point(|&place| place < i);
            let count = cells.iter().take_while(|cell| cell.0 == i).count();
            let in_row = cells.split_off(..count).unwrap_or_default();
            let locate = |j: usize, trees: &[Vec<ColumnRun>]| {
                let block = places[1].partition_point(|&place| place < j);
                (block, trees[block].len() / 2 + j - 1 - start(block))
            };
            let common = rates.map(|s| (s * (1.0 - first[i - 1])).exp());
            let mut credit = |block: usize, fall: f64, sum: Vector| {
                add(&mut sums[row * width + block], each(|m| fall * (common[m] * sum[m])));
            };
            let (mut fall, mut passed) = (first[i - 1] - first[i], in_row.iter().peekable());
            for (block, tree) in trees.iter().enumerate() {
                credit(block, fall, tree[1].sum);
                while let Some(&(_, j, mass)) = passed.next_if(|cell| cell.1 <= places[1][block]) {
                    credit(block, -mass, sum_after(tree, locate(j, &trees).1));
                    fall -= mass;
                }
            }
            for &(_, j, mass) in in_row {
                let ((block, leaf), factor) = (locate(j, &trees), rates.map(|s| (-s * mass).exp()));
                trees[block + 1..].iter_mut().for_each(|tree| tree[1].scale(factor));
                add_mass(&mut trees[block], leaf, mass, factor);
            }
        }
        Ok(sums)
    }

    /// The integrals by the trees, on a lattice that ends where the times do.
    fn by_trees(&self, lattice: &Lattice, low: f64, high: f64) -> Result<Vec<Integrals>> {
        let places = places(&self.times, lattice);
        let mut sums = [(); 4].map(|()| vec![0.0; lattice.cells()]);
        let mut earlier = PrefixSums::new(self.times[1].len() + 1);
        for row in self.cells.chunk_by(|a, b| a.0 == b.0) {
            for &(i, j, mass) in row {
                let block = |axis: usize, k| places[axis].partition_point(|&place| place < k);
                let cell = block(0, i) * places[1].len() + block(1, j);
                let margins = self.margins[0][i - 1] + self.margins[1][j - 1] - 1.0;
                let before: f64 = earlier.before(j);
                sums[0][cell] += mass;
                sums[2][cell] += (margins + before) * mass;
            }
            row.iter().for_each(|&(_, j, mass)| earlier.add(j, mass));
        }
        // The first rate is zero to rounding error, and so gives the discordant mass.
        let nodes = nodes(low, high);
        let pass = |&(rates, shares): &(Vector, Vector)| {
            let integral =
                |sum: Vector| [each(|m| sum[m] * shares[m] * rates[m]).iter().sum(), sum[0]];
            Ok(sweep(self, &places, rates)?.into_iter().map(integral).collect())
        };
        let passes: Vec<Vec<[f64; 2]>> = nodes.iter().in_parallel(pass)?;
        sums[1] =
            (0..lattice.cells()).map(|k| passes.iter().map(|pass| pass[k][0]).sum()).collect();
        sums[3] = passes[0].iter().map(|cell| cell[1]).collect();
        sums.iter_mut().for_each(|table| lattice.cumulate(table));
        let integrals = |cell: usize| Integrals::new(sums.each_ref().map(|table| table[cell]));
        Ok((0..lattice.cells()).map(integrals).collect())
    }

    /// The integrals from the origin to each point of a lattice that ends where the times do.
    pub(crate) fn integrals(&self, lattice: &Lattice) -> Result<Vec<Integrals>> {
        let [rows, columns] = self.times.each_ref().map(Vec::len);
        let cost = (CELLS_PER_STEP + 30 * lattice.axes[1].len()) * (rows + self.cells.len());
        match (rows * columns > cost).then(|| self.range()).flatten() {
            Some((low, high)) => self.by_trees(lattice, low, high),
            None => self.stream().integrals(lattice),
        }
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn sweep(masses: &Masses, places: &[Vec<usize>; 2], rates: Vector) -> Result<Vec<Vector>> {
    masses.sweep(places, rates)
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    #[test]
    fn the_trees_equal_the_pass_over_the_grid() {
        for seed in 0..40 {
            let generator = &mut crate::resample::generator(seed, 0);
            let sides = [(); 2].map(|()| generator.random_range(1..300));
            let reach = [0.1, 0.4][seed as usize % 2];
            let margins = sides.map(|side| {
                let mut left = vec![1.0];
                for k in 0..side {
                    let fall = 2.0 * reach * generator.random::<f64>() / (side + 3) as f64;
                    left.push(left[k] - fall);
                }
                left
            });
            let mut place = |axis: usize| generator.random_range(1..=sides[axis]);
            let mut cells: Vec<_> =
                (0..400).map(|_| (place(0), place(1), reach / 2000.0)).collect();
            cells.sort_by_key(|cell| (cell.0, cell.1));
            let times = sides.map(|side| (1..=side).map(|t| t as f64).collect());
            let masses = Masses { times, margins, cells };
            let axes =
                sides.map(|side| [0.0, 0.3, 0.301, 0.7, 1.0].map(|t| t * side as f64).into());
            let lattice = Lattice::new(axes.into());
            let (low, high) = masses.range().unwrap();
            let fast = masses.by_trees(&lattice, low, high).unwrap();
            let exact = masses.stream().integrals(&lattice).unwrap();
            for (fast, exact) in fast.into_iter().zip(exact) {
                let [fast, exact] = [fast, exact]
                    .map(|sum| [sum.mass, sum.independent_mass, sum.concordant, sum.discordant]);
                let close = (0..4).all(|k| (fast[k] - exact[k]).abs() < 1e-12);
                assert!(close, "{fast:?} is not {exact:?}");
            }
        }
    }
}
