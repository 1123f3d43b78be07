//! Joint survival for many rows.
//!
//! Volterra's recursion is linear in its margins. So joint survival is
//! `S1 + S2 − 1 + M(S1 − ½) + M(S2 − ½)`, where `M` sums the masses that a margin gives the double
//! failures, and each term depends on two relative risks at most.

use std::collections::BTreeMap;

use super::nodes::{Kind, Nodes};
use crate::common::*;
use crate::data::Lattice;
use crate::influence::Tracked;
use crate::numeric::distinct;
use crate::surface::Order;

/// A margin at each cell and node of its risk.
type Margins<'a> = BTreeMap<(u32, usize), Tracked<'a>>;

/// The double failures of a kind, on a lattice.
pub(super) struct Doubles<'k, 'a> {
    kind: &'k Kind<'a>,
    lattice: &'k Lattice,
    order: Arc<Order>,
    cells: Arc<Vec<u32>>,
    /// For each margin, the number of its jumps before each double failure.
    places: [Arc<Vec<u32>>; 2],
}

impl<'k, 'a> Doubles<'k, 'a> {
    pub(super) fn new(kind: &'k Kind<'a>, lattice: &'k Lattice) -> Self {
        let doubles = &kind.baselines[2];
        let places = [0, 1].map(|axis| Arc::new(kind.baselines[axis].before(&doubles.times[axis])));
        let order = Order::new(doubles.times.to_vec());
        Self { kind, lattice, order, cells: Arc::new(doubles.cells(lattice)), places }
    }

    /// A margin less one half: on the lattice, and then just before each double failure.
    fn margin(&self, axis: usize, risk: f64) -> Tracked<'a> {
        let baseline = &self.kind.baselines[axis];
        let through = baseline.through(&self.lattice.axes[axis]);
        let on_lattice = self.lattice.cells_on(&[axis]).into_iter().map(|k| through[k as usize]);
        let places: Vec<u32> = on_lattice.chain(self.places[axis].iter().copied()).collect();
        baseline.sizes.scaled_product_limit(risk, places).affine(-0.5, 1.0)
    }

    /// A margin, or a sum of some, with the masses that it gives the double failures.
    fn joint(&self, margin: &Tracked<'a>, risk: f64) -> Result<Tracked<'a>> {
        let (sizes, cells) = (self.kind.baselines[2].sizes.affine(0.0, risk), self.lattice.cells());
        let masses = sizes.times(&self.order.solve(&margin.slice(cells..margin.len()), &sizes)?);
        let by_cell = masses.sum_into(Arc::clone(&self.cells), cells);
        Ok(by_cell.cumulate(&self.lattice.sides()).plus(&margin.slice(0..cells)))
    }

    /// The nodes of one margin's risk and the double failures', and the margin at each of its own.
    fn nodes(&self, axis: usize) -> Result<(Arc<Nodes>, [Tracked<'a>; 2], Margins<'a>)> {
        let risks = [axis, 2].map(|k| self.kind.risks[k].clone());
        let nodes = Nodes::new([axis, 2].map(|k| Arc::clone(&self.kind.cells[k])).into(), &risks);
        let cells = &nodes.axes[0];
        let each = nodes.patches.iter().flat_map(|patch| (0..cells.order).map(|k| (patch[0], k)));
        let needed = distinct(each.collect());
        let length = self.cells.len() + self.lattice.cells();
        memory::require("the margins", (64 * needed.len() * length) as f64)?;
        let margin =
            |(cell, k)| checkpoint().map(|()| ((cell, k), self.margin(axis, cells.node(cell, k))));
        let margins = needed.into_iter().in_parallel(margin)?.into_iter().collect();
        Ok((nodes, risks, margins))
    }

    /// Each row's survival at some cells of the lattice.
    pub(super) fn each(&self, cells: Vec<u32>) -> Result<Vec<f64>> {
        let (width, cells) = (cells.len(), Arc::new(cells));
        let read = |margin: &_, risk| Ok(self.joint(margin, risk)?.take(Arc::clone(&cells)));
        let mut values = vec![0.0; self.kind.rows.len() * width];
        for axis in 0..2 {
            let (nodes, _, margins) = self.nodes(axis)?;
            memory::require("the interpolation", (24 * nodes.count() * width) as f64)?;
            let mut sharing = BTreeMap::<_, Vec<usize>>::new();
            for node in 0..nodes.count() {
                sharing.entry(nodes.locate(node)[1]).or_default().push(node);
            }
            let margin = |node| &margins[&nodes.locate(node)[0]];
            let at_risk = |(_, alike): (_, Vec<usize>)| -> Result<Vec<_>> {
                let risk = nodes.risks_at(alike[0])[1];
                if width > 16 {
                    let line = |node| Ok((node, read(margin(node), risk)?.into_values()));
                    return alike.into_iter().map(line).collect();
                }
                // With few cells, one reverse pass gives the linear map that every margin shares.
                let inputs = Tracked::cluster_weights(margin(alike[0]).len());
                let map = read(&inputs, risk)?.influence()?.t().as_standard_layout().into_owned();
                let line = |node| (node, map.dot(&aview1(margin(node).values())).to_vec());
                Ok(alike.into_iter().map(line).collect())
            };
            let mut table = vec![0.0; nodes.count() * width];
            for (node, line) in sharing.into_iter().in_parallel(at_risk)?.concat() {
                table[node * width..][..width].copy_from_slice(&line);
            }
            let halves = nodes.interpolate(table, width);
            values.iter_mut().zip(halves).for_each(|(sum, half)| *sum += half);
        }
        Ok(values)
    }

    pub(super) fn mean(&self, weights: &Tracked<'a>) -> Result<Tracked<'a>> {
        let mut shares = Vec::new();
        let mut terms = BTreeMap::<_, (Vec<u32>, Vec<_>)>::new();
        let mut count = 0;
        for axis in 0..2 {
            let (nodes, risks, margins) = self.nodes(axis)?;
            shares.push(nodes.weights(weights, &risks));
            for node in 0..nodes.count() {
                let place = nodes.locate(node);
                let term = terms.entry(place[1]).or_default();
                term.0.push(count);
                term.1.push(margins[&place[0]].clone());
                count += 1;
            }
        }
        let shares = Tracked::concat(&shares);
        let length = self.cells.len() + self.lattice.cells();
        memory::require("the mean surface", (200 * terms.len() * length) as f64)?;
        let term = |((cell, k), (nodes, margins)): ((u32, usize), (Vec<u32>, Vec<_>))| {
            self.joint(&shares.take(nodes).combination(&margins), self.kind.cells[2].node(cell, k))
        };
        Ok(total(&terms.into_iter().in_parallel(term)?))
    }
}

pub(super) fn total<'a>(terms: &[Tracked<'a>]) -> Tracked<'a> {
    Tracked::constant(vec![1.0; terms.len()]).combination(terms)
}
