//! Interpolation in relative risks, to rounding error.
//!
//! A prediction depends on a profile only through one relative risk for each part, and is smooth
//! in it except where a product limit is cut at zero. So the range of each risk is divided into
//! *cells* that end at those places, and the prediction is computed at Chebyshev nodes of each. A
//! *patch* is one cell on each axis.

use std::f64::consts::PI;

use crate::common::*;
use crate::influence::{Lane, Tracked, linear};
use crate::numeric::lanes::{ZERO, add, scaled};
use crate::runtime::{exit_point, in_chunks};
use crate::surface::Jumps;

/// The most that the cumulative hazard changes across a cell, unless the cell is relatively narrow.
const REACH: f64 = 4.0;
/// Enough nodes for thirteen digits at that reach.
const MOST: usize = 16;

/// The rows that are in the same stratum in every part.
#[derive(Default)]
pub(super) struct Kind<'a> {
    pub(super) rows: Arc<Vec<u32>>,
    /// For each exposure: its baseline, each row's relative risk, and the cells of that.
    pub(super) baselines: Vec<Jumps<'a>>,
    pub(super) risks: Vec<Tracked<'a>>,
    pub(super) cells: Vec<Arc<Cells>>,
    pub(super) stratum: usize,
}

/// The cells of one relative risk.
pub(super) struct Cells {
    edges: Vec<f64>,
    /// The nodes in each cell.
    pub(super) order: usize,
}

impl Cells {
    /// For risks up to `most`, of a baseline with these jumps. With `cut`, the prediction has a
    /// corner wherever a jump that is larger than all before it reaches one.
    pub(super) fn new(most: f64, jumps: &[f64], cut: bool) -> Self {
        let (total, most) = (jumps.iter().sum::<f64>(), (1.01 * most).max(1e-280));
        let (mut edges, mut largest) = (vec![0.0], 0.0);
        // A stratum may have no jumps yet, and their sum is then minus zero.
        let width = if total > 0.0 { (REACH / total).max(f64::MIN_POSITIVE) } else { most };
        while let Some(&last) = edges.last().filter(|&&last| last < most) {
            edges.push((last + width).max(1.5 * last).min(most));
        }
        let (reach, mut order, mut error) = ((most * total).min(REACH) / 4.0, 1, 1.0);
        while order < MOST && (order < 3 || error > 1e-13) {
            (error, order) = (error * reach / order as f64, order + 1);
        }
        for &jump in jumps.iter().filter(|_| cut) {
            edges.extend((jump > largest && jump * most > 1.0).then(|| 1.0 / jump));
            largest = jump.max(largest);
        }
        edges.sort_unstable_by(f64::total_cmp);
        edges.dedup_by(|later, earlier| *later <= *earlier * (1.0 + 1e-11));
        Self { edges, order }
    }

    pub(super) fn cell_of(&self, risk: f64) -> u32 {
        self.edges[1..self.edges.len() - 1].partition_point(|&edge| edge <= risk) as u32
    }

    pub(super) fn ends(&self, cell: u32) -> (f64, f64) {
        (self.edges[cell as usize], self.edges[cell as usize + 1])
    }

    fn angle(&self, node: usize) -> f64 {
        PI * (node as f64 + 0.5) / self.order as f64
    }

    pub(super) fn node(&self, cell: u32, node: usize) -> f64 {
        let (low, high) = self.ends(cell);
        low.midpoint(high) + (high - low) / 2.0 * self.angle(node).cos()
    }

    /// The Chebyshev polynomials at a risk, and their derivatives in it.
    #[inline(always)]
    fn basis(&self, cell: u32, risk: f64) -> [[f64; MOST]; 2] {
        let (low, high) = self.ends(cell);
        let (scale, [mut values, mut slopes]) = (2.0 / (high - low), [[0.0; MOST]; 2]);
        let x = (risk - low) * scale - 1.0;
        (values[0], values[1], slopes[1]) = (1.0, x, scale);
        for k in 2..self.order.min(MOST) {
            values[k] = 2.0 * x * values[k - 1] - values[k - 2];
            slopes[k] = 2.0 * (x * slopes[k - 1] + scale * values[k - 1]) - slopes[k - 2];
        }
        [values, slopes]
    }
}

/// Divides groups of rows by a further label of each, and numbers the new groups as they appear. Gives
/// each one's first row, former group and label.
pub(super) fn refine(groups: &mut [u32], label: impl Fn(usize) -> u32) -> Vec<(usize, u32, u32)> {
    let mut known = HashMap::new();
    let mut firsts = Vec::new();
    let mut last = None;
    for (row, group) in groups.iter_mut().enumerate() {
        let key = (*group, label(row));
        let add = || {
            firsts.push((row, key.0, key.1));
            firsts.len() as u32 - 1
        };
        *group = match last {
            Some((held, group)) if held == key => group,
            _ => *known.entry(key).or_insert_with(add),
        };
        last = Some((key, *group));
    }
    firsts
}

/// Some rows' places among the nodes. Within a patch the first axis is slowest.
pub(super) struct Nodes {
    pub(super) axes: Vec<Arc<Cells>>,
    /// The cells of each patch that holds a row.
    pub(super) patches: Vec<Vec<u32>>,
    pub(super) patch_of: Vec<u32>,
    risks: Vec<Arc<Vec<f64>>>,
}

/// Space for the products of one polynomial on each axis, and for their derivatives in each risk.
struct Products(Vec<Vec<f64>>);

impl Nodes {
    pub(super) fn new(axes: Vec<Arc<Cells>>, risks: &[Tracked]) -> Arc<Self> {
        let (mut patches, mut patch_of) = (vec![Vec::new()], vec![0; risks[0].len()]);
        let risks: Vec<_> = risks.iter().map(Tracked::shared_values).collect();
        for (axis, risks) in axes.iter().zip(&risks) {
            let finer = refine(&mut patch_of, |row| axis.cell_of(risks[row]));
            let extended = |(_, old, cell)| [&patches[old as usize][..], &[cell]].concat();
            patches = finer.into_iter().map(extended).collect();
        }
        Arc::new(Self { axes, patches, patch_of, risks })
    }

    /// The nodes in one patch.
    pub(super) fn size(&self) -> usize {
        self.axes.iter().fold(1, |size, axis| size.saturating_mul(axis.order))
    }

    pub(super) fn count(&self) -> usize {
        self.patches.len() * self.size()
    }

    /// A node's cell and number within it, on each axis.
    pub(super) fn locate(&self, node: usize) -> Vec<(u32, usize)> {
        let (cells, mut stride) = (&self.patches[node / self.size()], self.size());
        let on_axis = |(axis, &cell): (&Arc<Cells>, &u32)| {
            stride /= axis.order;
            (cell, node / stride % axis.order)
        };
        self.axes.iter().zip(cells).map(on_axis).collect()
    }

    /// A node's risk on each axis.
    pub(super) fn risks_at(&self, node: usize) -> Vec<f64> {
        let places = self.axes.iter().zip(self.locate(node));
        places.map(|(axis, (cell, k))| axis.node(cell, k)).collect()
    }

    fn products(&self, derivatives: bool) -> Products {
        Products(vec![vec![0.0; self.size()]; 1 + usize::from(derivatives) * self.axes.len()])
    }

    /// Fills in a row's products, and gives the first node of its patch.
    #[inline(always)]
    fn fill(&self, row: usize, products: &mut Products) -> usize {
        self.fill_axes(row, self.axes.len(), products) * self.size()
    }

    /// Fills in a row's products over the first `count` axes, and gives its patch.
    #[inline(always)]
    fn fill_axes(&self, row: usize, count: usize, Products(products): &mut Products) -> usize {
        let (patch, mut done) = (self.patch_of[row] as usize, 1);
        for (k, axis) in self.axes[..count].iter().enumerate().rev() {
            let basis = axis.basis(self.patches[patch][k], self.risks[k][row]);
            for (which, product) in products.iter_mut().enumerate() {
                let factors = &basis[usize::from(which == k + 1)];
                if done == 1 {
                    product[..axis.order].copy_from_slice(&factors[..axis.order]);
                    continue;
                }
                let (inner, rest) = product.split_at_mut(done);
                for (block, factor) in rest.chunks_exact_mut(done).zip(&factors[1..axis.order]) {
                    block.iter_mut().zip(&*inner).for_each(|(slot, value)| *slot = value * factor);
                }
                inner.iter_mut().for_each(|value| *value *= factors[0]);
            }
            done *= axis.order;
        }
        patch
    }

    /// Takes `width` values at each node to the polynomials' coefficients, or applies the transpose.
    fn transform(&self, data: &mut [f64], width: usize, transposed: bool) {
        let mut stride = width;
        for axis in self.axes.iter().rev() {
            let n = axis.order;
            let entry = |power: usize, node| {
                (power as f64 * axis.angle(node)).cos() * (1 + power.min(1)) as f64 / n as f64
            };
            let cell = |k| if transposed { entry(k % n, k / n) } else { entry(k / n, k % n) };
            let matrix: Vec<f64> = (0..n * n).map(cell).collect();
            for block in data.chunks_exact_mut(stride * n) {
                exit_point();
                let old = block.to_vec();
                for (new, weights) in block.chunks_exact_mut(stride).zip(matrix.chunks_exact(n)) {
                    new.fill(0.0);
                    for (old, weight) in old.chunks_exact(stride).zip(weights) {
                        new.iter_mut().zip(old).for_each(|(sum, value)| *sum += weight * value);
                    }
                }
            }
            stride *= n;
        }
    }

    /// Each row's `width` values, from those at each node.
    pub(super) fn interpolate(&self, mut table: Vec<f64>, width: usize) -> Vec<f64> {
        self.transform(&mut table, width, false);
        let count = self.count();
        let by_value = tabulate(table.len(), |k| table[k % count * width + k / count]);
        let mut values = vec![0.0; self.patch_of.len() * width];
        in_chunks(&mut values, 256 * width, &|start, values| {
            let mut products = self.products(false);
            for (row, values) in (start / width..).zip(values.chunks_mut(width)) {
                exit_point();
                let first = self.fill(row, &mut products);
                for (value, coefficients) in values.iter_mut().zip(by_value.chunks(count)) {
                    *value =
                        aview1(&products.0[0]).dot(&aview1(&coefficients[first..][..self.size()]));
                }
            }
        });
        values
    }

    /// The weight of each node in a weighted sum over the rows.
    pub(super) fn weights<'a>(
        self: &Arc<Self>,
        weights: &Tracked<'a>,
        risks: &[Tracked<'a>],
    ) -> Tracked<'a> {
        let (mut sums, mut products) = (vec![0.0; self.count()], self.products(false));
        for (row, weight) in weights.values().iter().enumerate().filter(|each| *each.1 != 0.0) {
            exit_point();
            let first = self.fill(row, &mut products);
            let terms = sums[first..].iter_mut().zip(&products.0[0]);
            terms.for_each(|(sum, value)| *sum += weight * value);
        }
        self.transform(&mut sums, 1, true);
        let derivative = linear(
            (Arc::clone(self), weights.shared_values()),
            |(nodes, weights), changes| forward(nodes, weights, changes),
            |(nodes, weights), loads, inputs| reverse(nodes, weights, loads, inputs),
        );
        let inputs: Vec<_> = [weights].into_iter().chain(risks).collect();
        Tracked::step(sums, &inputs, || derivative)
            .costing((weights.len() * self.size() * inputs.len()) as f64)
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn forward(nodes: &Nodes, weights: &[f64], changes: &[&[Lane]]) -> Result<Vec<Lane>> {
    let (mut sums, mut products) = (vec![ZERO; nodes.count()], nodes.products(true));
    for (row, &weight) in weights.iter().enumerate() {
        if row % 4096 == 0 {
            checkpoint()?;
        }
        let first = nodes.fill(row, &mut products);
        for (k, product) in products.0.iter().enumerate() {
            let change = scaled(changes[k][row], if k == 0 { 1.0 } else { weight });
            let terms = sums[first..].iter_mut().zip(product);
            terms.for_each(|(sum, &value)| add(sum, scaled(change, value)));
        }
    }
    nodes.transform(sums.as_flattened_mut(), 4, true);
    Ok(sums)
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn reverse(nodes: &Nodes, weights: &[f64], loads: &[Lane], inputs: &mut [Vec<Lane>]) -> Result<()> {
    // The last axis is summed first, which leaves few products to form.
    let (last, size) = (nodes.axes.len() - 1, nodes.size());
    let (axis, mut loads) = (&nodes.axes[last], loads.to_vec());
    let mut products = Products(vec![vec![1.0; size / axis.order]; last + 1]);
    let mut inner = vec![[ZERO; 2]; size / axis.order];
    nodes.transform(loads.as_flattened_mut(), 4, false);
    for (row, &weight) in weights.iter().enumerate() {
        if row % 4096 == 0 {
            checkpoint()?;
        }
        let patch = nodes.fill_axes(row, last, &mut products);
        let [values, slopes] = axis.basis(nodes.patches[patch][last], nodes.risks[last][row]);
        for (both, block) in inner.iter_mut().zip(loads[patch * size..].chunks_exact(axis.order)) {
            let mut sums = [ZERO; 2];
            for ((&load, &value), &slope) in block.iter().zip(&values).zip(&slopes) {
                add(&mut sums[0], scaled(load, value));
                add(&mut sums[1], scaled(load, slope));
            }
            *both = sums;
        }
        for (k, input) in inputs.iter_mut().enumerate() {
            let (outer, which) = if k > last { (&products.0[0], 1) } else { (&products.0[k], 0) };
            let mut sum = ZERO;
            let terms = inner.iter().zip(outer);
            terms.for_each(|(both, &value)| add(&mut sum, scaled(both[which], value)));
            add(&mut input[row], scaled(sum, if k == 0 { 1.0 } else { weight }));
        }
    }
    Ok(())
}

/// `Σ weight × term(risk, shared)` over some rows, for a term with `len` values that is as smooth in
/// the risk as `exp(−risk × hazard)` is.
pub(crate) fn over_risks<'a>(
    [weights, risks]: [Tracked<'a>; 2],
    hazard: f64,
    shared: Vec<Tracked<'a>>,
    len: usize,
    term: impl Fn(f64, &[Tracked<'a>]) -> Tracked<'a> + Send + Sync + 'a,
) -> Result<Tracked<'a>> {
    let (most, risks) = (risks.values().iter().copied().fold(0.0, f64::max), [risks]);
    let nodes = Nodes::new(vec![Arc::new(Cells::new(most, &[hazard], false))], &risks);
    let shares = nodes.weights(&weights, &risks);
    shares.mixture(shared, len, move |node, shared| Ok(term(nodes.risks_at(node)[0], shared)))
}
