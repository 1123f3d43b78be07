//! The change in Dabrowska's log dependence when each subject is left out, in `O(n log n)`.
//!
//! In the integrand of [`series`](super::series), leaving a subject out multiplies the terms of the
//! cells before it on both axes by `e^s`, and changes those of its own row and column. So its change
//! is a sum over a corner of the grid. The sweep runs back along the first axis, and its trees keep
//! the sums of the rows that they have passed; a corner is then the final sum less the later rows.

use super::series::{Layout, survivors};
use crate::common::*;
use crate::data::Lattice;
use crate::numeric::distinct;
use crate::numeric::lanes::add_all;
use crate::runtime::exit_point;
use crate::surface::grid::levels::Levels;
use crate::surface::quadrature::{LANES, Vector, each, nodes};

/// A run of failures on the second axis.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct HistoryRun {
    /// The sum of their factors in the current row, and in the rows passed.
    now: Vector,
    past: Vector,
    /// What is owed to the runs beneath: `past` gains `credit × now`, and then `now` gains `factor`.
    /// At a leaf, `factor` is the discount by the weight beyond it.
    credit: Vector,
    factor: Vector,
}

const ZEROS: Vector = [0.0; LANES];
const EMPTY: HistoryRun =
    HistoryRun { now: ZEROS, past: ZEROS, credit: ZEROS, factor: [1.0; LANES] };

impl HistoryRun {
    #[inline(always)]
    fn apply(&mut self, credit: &Vector, factor: &Vector) {
        self.past = each(|m| self.past[m] + credit[m] * self.now[m]);
        self.credit = each(|m| self.credit[m] + credit[m] * self.factor[m]);
        self.now = each(|m| self.now[m] * factor[m]);
        self.factor = each(|m| self.factor[m] * factor[m]);
    }
}

#[inline(always)]
fn hand_down(tree: &mut [HistoryRun], node: usize) {
    let HistoryRun { credit, factor, .. } = tree[node];
    tree[2 * node..2 * node + 2].iter_mut().for_each(|child| child.apply(&credit, &factor));
    (tree[node].credit, tree[node].factor) = (EMPTY.credit, EMPTY.factor);
}

#[inline(always)]
fn add_up(tree: &mut [HistoryRun], node: usize) {
    tree[node].now = each(|m| tree[2 * node].now[m] + tree[2 * node + 1].now[m]);
    tree[node].past = each(|m| tree[2 * node].past[m] + tree[2 * node + 1].past[m]);
}

#[inline(always)]
fn total(weights: &Vector, values: &Vector) -> f64 {
    each(|m| weights[m] * values[m]).iter().sum()
}

/// Integrals over some values of `s`.
struct Sums {
    /// By subject and column of the lattice: the terms of its own row and the later ones, for the
    /// failures that it outlives on the second axis.
    later: Vec<f64>,
    /// For each row of the lattice and then for none, and by leaf: the terms of the later rows, and
    /// what those gain when the leaf's own subject is left out.
    columns: Vec<Vec<[f64; 2]>>,
}

/// What one subject's weight `w` does at each `s`.
struct Factors {
    weight: f64,
    /// `1 − e^{−s w}` and `e^{−s w}`.
    gone: Vector,
    kept: Vector,
    /// The integral's weights times `kept`.
    in_row: Vector,
}

/// The trees of one sweep, with its values of `s` and their weights in the integral.
struct Trees<'l> {
    layout: &'l Layout,
    rates: Vector,
    weights: Vector,
    nodes: Vec<HistoryRun>,
    /// By leaf: the weight of its failure.
    owned: Vec<f64>,
}

impl<'l> Trees<'l> {
    /// The trees that hold the subjects who outlive every failure on the first axis.
    #[inline(always)]
    fn new(layout: &'l Layout, rates: Vector, shares: Vector) -> Self {
        let (mut nodes, leaves) = (vec![EMPTY; layout.nodes()], layout.nodes() / 2);
        let (mut owned, mut held) = (vec![0.0; leaves], vec![[0.0; 2]; leaves]);
        for (k, subject) in layout.subjects.iter().enumerate() {
            let leaf = layout.leaf_of(subject);
            owned[leaf] += if subject.owns_leaf { subject.weight } else { 0.0 };
            held[leaf][usize::from(subject.owns_leaf)] +=
                if k < layout.settled { subject.weight } else { 0.0 };
        }
        let (mut beyond, mut weight, mut gone) = (0.0, 0.0, ZEROS);
        for &(start, size) in layout.trees.iter().rev() {
            let tree = &mut nodes[start..start + 2 * size];
            let leaves = tree[size..].iter_mut().zip(&held[start / 2..]);
            for (node, &[censored, failed]) in leaves.rev() {
                exit_point();
                if failed != weight && failed > 0.0 {
                    (weight, gone) = (failed, rates.map(|s| -(-s * failed).exp_m1()));
                }
                node.factor = rates.map(|s| (-s * (beyond + censored)).exp());
                node.now = each(|m| if failed > 0.0 { gone[m] * node.factor[m] } else { 0.0 });
                beyond += censored + failed;
            }
            (1..size).rev().for_each(|node| add_up(tree, node));
        }
        Self { layout, rates, weights: each(|m| shares[m] * rates[m].exp_m1()), nodes, owned }
    }

    fn factors(&self, weight: f64) -> Factors {
        let kept = self.rates.map(|s| (-s * weight).exp());
        let gone = self.rates.map(|s| -(-s * weight).exp_m1());
        Factors { weight, gone, kept, in_row: each(|m| self.weights[m] * kept[m]) }
    }

    /// One entry of [`Sums::columns`], for the rows passed so far.
    #[inline(always)]
    fn snapshot(&mut self) -> Vec<[f64; 2]> {
        let mut sums = Vec::with_capacity(self.owned.len());
        let (mut last, mut gain) = (0.0, ZEROS);
        for &(start, size) in &self.layout.trees {
            exit_point();
            let tree = &mut self.nodes[start..start + 2 * size];
            (1..size).for_each(|node| hand_down(tree, node));
            for (node, &weight) in tree[size..].iter().zip(&self.owned[start / 2..]) {
                if weight != last && weight > 0.0 {
                    gain = each(|m| self.weights[m] / (self.rates[m] * weight).exp_m1());
                    last = weight;
                }
                sums.push([total(&self.weights, &node.past), total(&gain, &node.past)]);
            }
        }
        sums
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn sweep(layout: &Layout, rates: Vector, shares: Vector) -> Result<Sums> {
    let (mut trees, width) = (Trees::new(layout, rates, shares), layout.trees.len());
    let (weights, mut factors) = (trees.weights, trees.factors(0.0));
    let mut sums = Sums { later: vec![0.0; layout.subjects.len() * width], columns: Vec::new() };
    for (k, subject) in layout.subjects.iter().enumerate().skip(layout.settled) {
        if k % 16384 == 0 {
            checkpoint()?;
        }
        while subject.row.is_some_and(|row| sums.columns.len() + (row as usize) < layout.rows) {
            sums.columns.push(trees.snapshot());
        }
        if subject.weight != factors.weight {
            factors = trees.factors(subject.weight);
        }
        let (Factors { gone, kept, in_row, .. }, fails) = (&factors, subject.row.is_some());
        let credit = if fails { gone } else { &EMPTY.credit };
        let outlive = |node: &mut HistoryRun| {
            let row = if fails { total(in_row, &node.now) } else { 0.0 };
            node.apply(credit, kept);
            row + total(&weights, &node.past)
        };
        let (column, later) = (subject.column as usize, &mut sums.later[k * width..][..width]);
        for (sum, tree) in later.iter_mut().zip(&layout.trees[..column]) {
            *sum = outlive(&mut trees.nodes[tree.0 + 1]);
        }
        let (start, size) = layout.trees[column];
        let tree = &mut trees.nodes[start..start + 2 * size];
        let leaf = size + subject.leaf as usize;
        for level in (0..size.ilog2()).rev() {
            hand_down(tree, leaf >> (level + 1));
            if leaf >> level & 1 == 1 {
                later[column] += outlive(&mut tree[(leaf >> level) - 1]);
            }
        }
        if subject.owns_leaf {
            let node = &mut tree[leaf];
            node.now = each(|m| gone[m] * node.factor[m]);
            // The term of a double failure has the other sign.
            node.past = node.now.map(|term| if fails { -term } else { 0.0 });
        } else {
            later[column] += outlive(&mut tree[leaf]);
        }
        (1..=size.ilog2()).for_each(|level| add_up(tree, leaf >> level));
    }
    let last = trees.snapshot();
    sums.columns.resize(layout.rows + 1, last);
    // The lattice's first row was passed last, but before the end.
    sums.columns[..layout.rows].reverse();
    Ok(sums)
}

/// The sum of the sweeps over all `passes`, in their order. Only a few are held at once.
fn integrate(layout: &Layout, passes: &[(Vector, Vector)]) -> Result<Option<Sums>> {
    let (task, mut all) = (Task::begin(passes.len()), None::<Sums>);
    let pass = |&(rates, shares): &_| task.advance().and_then(|()| sweep(layout, rates, shares));
    for batch in passes.chunks(rayon::current_num_threads().min(4)) {
        for more in batch.iter().in_parallel(pass)? {
            let Some(sums) = &mut all else {
                all = Some(more);
                continue;
            };
            sums.later.iter_mut().zip(more.later).for_each(|(sum, more)| *sum += more);
            sums.columns.iter_mut().zip(more.columns).for_each(|(sums, more)| add_all(sums, &more));
        }
    }
    Ok(all)
}

/// The changes at some corners, at each of which the weight `fewest` or more outlives both times.
fn at_corners(
    axes: [&Levels; 2],
    counts: &[f64],
    corners: &[[usize; 2]],
    fewest: f64,
) -> Result<Vec<Vec<f64>>> {
    let places = [0, 1].map(|axis| distinct(corners.iter().map(|corner| corner[axis]).collect()));
    let axes = [0, 1].map(|axis| axes[axis].within(0..places[axis][places[axis].len() - 1]));
    let (layout, width) = (Layout::new(axes.each_ref(), counts, &places).0, places[1].len());
    let bytes =
        (size_of::<HistoryRun>() + 8 * layout.rows) * layout.nodes() + 16 * width * counts.len();
    memory::require_on_each_thread("the pseudo-observations", bytes as f64)?;
    let passes = nodes((fewest - 1.0).max(1.0), counts.iter().sum());
    let Some(Sums { later, columns }) = integrate(&layout, &passes)? else { return Ok(Vec::new()) };
    let running = |leaves: &Vec<[f64; 2]>| {
        let mut sums = vec![0.0];
        leaves.iter().for_each(|terms| sums.push(sums[sums.len() - 1] + terms[0]));
        sums
    };
    let (before, last): (Vec<Vec<f64>>, _) = (columns.iter().map(running).collect(), layout.rows);
    let at_corner = |corner: &[usize; 2]| {
        let [row, column] =
            [0, 1].map(|axis| places[axis].partition_point(|&place| place < corner[axis]));
        let (start, size) = layout.trees[column];
        let by_subject = tabulate(layout.subjects.len(), |k| {
            let subject = &layout.subjects[k];
            let leaf = layout.leaf_of(subject);
            let end = (leaf + usize::from(!subject.owns_leaf)).min(start / 2 + size);
            let passed = match (axes[0].of[subject.index as usize] as usize) < 2 * corner[0] {
                true => later[k * width..][..=column].iter().sum(),
                false => before[row][end],
            };
            let in_column = subject.owns_leaf && subject.column as usize <= column;
            passed - before[last][end]
                + if in_column { columns[last][leaf][1] - columns[row][leaf][1] } else { 0.0 }
        });
        let mut changes = vec![0.0; counts.len()];
        for (subject, change) in layout.subjects.iter().zip(by_subject) {
            changes[subject.index as usize] = change;
        }
        changes
    };
    Ok(corners.iter().map(at_corner).collect())
}

/// For each corner of the grid, each subject's change; or none where the corner lies on an axis, or
/// nobody outlives it.
pub(super) fn changes(
    axes: [&Levels; 2],
    counts: &[f64],
    corners: &[[usize; 2]],
) -> Result<Vec<Vec<f64>>> {
    let one = Lattice { axes: vec![vec![0.0]; 2] };
    let alive = corners.iter().in_parallel(|corner| match corner.contains(&0) {
        true => Ok(0.0),
        false => Ok(survivors(axes, counts, &corner.map(|place| vec![place]), &one)[0]),
    })?;
    // A corner that few outlive needs large `s`, at which the cells beyond it would swamp the sums.
    let (rich, sparse): (Vec<usize>, Vec<usize>) =
        (0..corners.len()).filter(|&k| alive[k] > 0.0).partition(|&k| alive[k] > 40.0);
    let mut all = vec![Vec::new(); corners.len()];
    for batch in sparse.chunks(1).chain(rich.chunks(32)) {
        let chosen: Vec<_> = batch.iter().map(|&k| corners[k]).collect();
        let fewest = batch.iter().map(|&k| alive[k]).fold(f64::INFINITY, f64::min);
        for (&k, changes) in batch.iter().zip(at_corners(axes, counts, &chosen, fewest)?) {
            all[k] = changes;
        }
    }
    Ok(all)
}
