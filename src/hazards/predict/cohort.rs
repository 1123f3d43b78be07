//! Predictions for every row of a table, and their weighted mean, at the cost of a few profiles.
//!
//! Volterra's recursion is linear in its margins. So joint survival is
//! `S1 + S2 − 1 + M(S1 − ½) + M(S2 − ½)`, where `M` sums the masses that a margin gives the double
//! failures, and each term depends on two relative risks at most.

use std::collections::BTreeMap;
use std::sync::Arc;

use ndarray::ArrayView2;
use rayon::prelude::*;

use super::nodes::{Cells, Nodes};
use super::parameters::Parts;
use super::table::ProfileTable;
use crate::data::{Lattice, sort_by_code};
use crate::error::check_size;
use crate::influence::Tracked;
use crate::lanes::{CHUNK, Panels, ZERO};
use crate::runtime::{Task, checkpoint};
use crate::surface::{Jumps, Order, Quantity, Surface};
use crate::{Result, limits, memory};

/// The rows that are in the same stratum in every part.
struct Kind<'a> {
    rows: Arc<Vec<u32>>,
    /// For each exposure: its baseline, each row's relative risk, and the cells of that.
    baselines: Vec<Jumps<'a>>,
    risks: Vec<Tracked<'a>>,
    cells: Vec<Arc<Cells>>,
}

/// A margin at each cell and node of its risk.
type Margins<'a> = BTreeMap<(u32, usize), Tracked<'a>>;

/// The double failures of a kind, on a lattice.
struct Doubles<'k, 'a> {
    kind: &'k Kind<'a>,
    lattice: &'k Lattice,
    order: Arc<Order>,
    cells: Arc<Vec<u32>>,
    /// For each margin, the number of its jumps before each double failure.
    places: [Arc<Vec<u32>>; 2],
}

impl<'k, 'a> Doubles<'k, 'a> {
    fn new(kind: &'k Kind<'a>, lattice: &'k Lattice) -> Self {
        let own = &kind.baselines[2];
        let places = [0, 1].map(|axis| Arc::new(kind.baselines[axis].before(&own.times[axis])));
        Self {
            kind,
            lattice,
            order: Order::new(own.times.to_vec()),
            cells: Arc::new(own.cells(lattice)),
            places,
        }
    }

    /// A margin less one half: on the lattice, and then just before each double failure.
    fn margin(&self, axis: usize, risk: f64) -> Tracked<'a> {
        let own = &self.kind.baselines[axis];
        let through = own.through(&self.lattice.axes[axis]);
        let on_lattice =
            self.lattice.cells_on(&[axis]).into_iter().map(|place| through[place as usize]);
        let places: Vec<u32> = on_lattice.chain(self.places[axis].iter().copied()).collect();
        own.sizes.scaled_product_limit(risk, places).affine(-0.5, 1.0)
    }

    /// A margin, or a sum of some, with the masses that it gives the double failures.
    fn joint(&self, margin: &Tracked<'a>, risk: f64) -> Result<Tracked<'a>> {
        let (sizes, cells) = (self.kind.baselines[2].sizes.affine(0.0, risk), self.lattice.cells());
        let masses = sizes.times(&self.order.solve(&margin.slice(cells..margin.len()), &sizes)?);
        let masses =
            masses.sum_into(Arc::clone(&self.cells), cells).cumulate(&self.lattice.sides());
        Ok(masses.plus(&margin.slice(0..cells)))
    }

    /// The nodes of one margin's risk and the double failures', and the margin at each of its own.
    fn nodes(&self, axis: usize) -> Result<(Arc<Nodes>, [Tracked<'a>; 2], Margins<'a>)> {
        let risks = [axis, 2].map(|k| self.kind.risks[k].clone());
        let nodes = Nodes::new([axis, 2].map(|k| Arc::clone(&self.kind.cells[k])).into(), &risks);
        let cells = &nodes.axes[0];
        let mut own: Vec<_> = nodes
            .patches
            .iter()
            .flat_map(|patch| (0..cells.order).map(|k| (patch[0], k)))
            .collect();
        own.sort_unstable();
        own.dedup();
        memory::require(
            "the margins",
            (64 * own.len() * (self.cells.len() + self.lattice.cells())) as f64,
        )?;
        let margin =
            |(cell, k)| checkpoint().map(|()| ((cell, k), self.margin(axis, cells.node(cell, k))));
        let margins = own.into_par_iter().map(margin).collect::<Result<_>>()?;
        Ok((nodes, risks, margins))
    }

    fn mean(&self, weights: &Tracked<'a>) -> Result<Tracked<'a>> {
        let (mut shares, mut terms, mut count) =
            (Vec::new(), BTreeMap::<_, (Vec<u32>, Vec<_>)>::new(), 0);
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
        memory::require(
            "the mean surface",
            (200 * terms.len() * (self.cells.len() + self.lattice.cells())) as f64,
        )?;
        let term = |((cell, k), (own, margins)): ((u32, usize), (Vec<u32>, Vec<_>))| {
            self.joint(&shares.take(own).combination(&margins), self.kind.cells[2].node(cell, k))
        };
        Ok(total(&terms.into_par_iter().map(term).collect::<Result<Vec<_>>>()?))
    }
}

fn total<'a>(terms: &[Tracked<'a>]) -> Tracked<'a> {
    Tracked::constant(vec![1.0; terms.len()]).combination(terms)
}

pub(super) struct Cohort<'a> {
    parts: Arc<Parts<'a>>,
    table: &'a ProfileTable,
    /// Empty where the rows must be computed one by one.
    kinds: Vec<Kind<'a>>,
}

impl<'a> Cohort<'a> {
    pub(super) fn new(parts: &Arc<Parts<'a>>, table: &'a ProfileTable) -> Result<Self> {
        let (example, quantity) = (&table.examples[0], parts.scope.quantity);
        let masks: Vec<usize> = example.exposures.iter().map(|path| path.mask()).collect();
        let chosen = match masks[..] {
            _ if quantity.is_average() => Vec::new(),
            _ if parts.is_of_hazard() => vec![masks.len() - 1],
            [1] => vec![0],
            [1, 2, 3] => vec![0, 1, 2],
            [2, 1, 3] => vec![1, 0, 2],
            _ => Vec::new(),
        };
        let smooth = chosen.iter().all(|&k| parts.get(example.exposures[k].part).is_proportional());
        let mut cohort = Self { parts: Arc::clone(parts), table, kinds: Vec::new() };
        if smooth && !chosen.is_empty() {
            let terms: usize = chosen
                .iter()
                .map(|&k| parts.get(example.exposures[k].part).part.names.len() + 12)
                .sum();
            memory::require("the cohort", (8 * terms * table.rows) as f64)?;
            let rows: Vec<u32> = (0..table.rows as u32).collect();
            let (order, starts) =
                sort_by_code(&rows, table.kinds.count(), |row| table.kinds.codes[row]);
            let kind = |k: usize| {
                cohort.kind(k, order[starts[k] as usize..starts[k + 1] as usize].to_vec(), &chosen)
            };
            cohort.kinds =
                (0..table.kinds.count()).into_par_iter().map(kind).collect::<Result<_>>()?;
        }
        Ok(cohort)
    }

    fn kind(&self, index: usize, rows: Vec<u32>, chosen: &[usize]) -> Result<Kind<'a>> {
        let mut kind = Kind {
            rows: Arc::new(rows),
            baselines: Vec::new(),
            risks: Vec::new(),
            cells: Vec::new(),
        };
        for &k in chosen {
            checkpoint()?;
            let (path, columns) =
                (&self.table.examples[index].exposures[k], &self.table.exposures[k]);
            let own = self.parts.get(path.part);
            let baseline = own.jumps(path, own.select(path, &self.parts.scope, None)?, &own.vector);
            let mut design =
                Panels(vec![vec![ZERO; kind.rows.len()]; own.part.design.panels.0.len()]);
            let mut runs: Vec<Vec<_>> = kind.rows.chunks(CHUNK).map(|_| Vec::new()).collect();
            for panel in &mut design.0 {
                runs.iter_mut().zip(panel.chunks_mut(CHUNK)).for_each(|(run, own)| run.push(own));
            }
            runs.into_par_iter().zip(kind.rows.par_chunks(CHUNK)).for_each(|(mut panels, rows)| {
                for (place, &row) in rows.iter().enumerate() {
                    let values = own.part.design_row(&columns.piece(row as usize));
                    panels
                        .iter_mut()
                        .zip(values.as_chunks().0)
                        .for_each(|(panel, lane)| panel[place] = *lane);
                }
            });
            let risks = own.part.relative_risks(design, &own.vector);
            let (most, cut) =
                (risks.values().iter().copied().fold(0.0, f64::max), path.axes.len() == 1);
            kind.cells.push(Arc::new(Cells::new(
                most,
                baseline.sizes.values(),
                cut && !self.parts.is_of_hazard(),
            )));
            kind.baselines.push(baseline);
            kind.risks.push(risks);
        }
        Ok(kind)
    }

    /// Refuses to compute this many profiles one by one.
    fn check_direct(&self, profiles: usize) -> Result<()> {
        let paths = self.parts.needed(&self.table.examples[0]).iter();
        let points: usize = paths
            .map(|path| self.parts.get(path.part).part.sets.points() * path.axes.len().pow(4))
            .sum();
        let remedy = "with terms that vary in time, three outcomes or a measure of dependence each distinct profile is computed by itself, so use fewer";
        check_size(
            "the work for these profiles",
            10.0 * profiles as f64 * points as f64,
            limits::PASS,
            remedy,
        )
    }

    /// The scope's quantity for each row at each point.
    pub(super) fn each(&self, at: ArrayView2<f64>) -> Result<Vec<f64>> {
        let (quantity, width) = (self.parts.scope.quantity, at.nrows());
        if self.kinds.is_empty() {
            let firsts = self.table.duplicates();
            let distinct: Vec<u32> =
                (0..).zip(&firsts).filter(|each| each.0 == *each.1).map(|each| each.0).collect();
            self.check_direct(distinct.len())?;
            let task = Task::begin(distinct.len());
            let one = |&row: &u32| {
                let profile = self.table.profile(row as usize);
                let surface = self.parts.surface(&profile, &self.parts.vectors(&profile))?;
                let values =
                    Lattice::tracked_at_points(at, |lattice| surface.read(quantity, lattice))?;
                task.advance().map(|()| values.into_values())
            };
            let found: Vec<_> = distinct.par_iter().map(one).collect::<Result<_>>()?;
            let own = |first: &u32| &found[distinct.partition_point(|row| row < first)];
            return Ok(firsts.iter().flat_map(own).copied().collect());
        }
        let one = |kind: &Kind<'a>| {
            let Some(given) = quantity.given() else { return self.of_kind(kind, at) };
            let mut margin = at.to_owned();
            margin.column_mut(1 - given).fill(f64::NEG_INFINITY);
            let [joint, margin] =
                [at, margin.view()].map(|at| self.of_kind(kind, at).map(Tracked::constant));
            Ok(Quantity::conditional(&joint?, &margin?).into_values())
        };
        let mut values = vec![0.0; self.table.rows * width];
        for (kind, own) in
            self.kinds.iter().zip(self.kinds.par_iter().map(one).collect::<Result<Vec<_>>>()?)
        {
            for (&row, own) in kind.rows.iter().zip(own.chunks(width)) {
                values[row as usize * width..][..width].copy_from_slice(own);
            }
        }
        Ok(values)
    }

    fn of_kind(&self, kind: &Kind<'a>, at: ArrayView2<f64>) -> Result<Vec<f64>> {
        let (own, width) = (&kind.baselines[0], at.nrows());
        if self.parts.is_of_hazard() {
            let hazard = Lattice::tracked_at_points(at, |lattice| Ok(own.cumulative(lattice)))?;
            let breslow = self.parts.scope.quantity == Quantity::BreslowSurvival;
            let value = |hazard: f64| if breslow { (-hazard).exp() } else { hazard };
            let of_row = |&risk: &f64| hazard.values().iter().map(move |own| value(risk * own));
            return Ok(kind.risks[0].values().iter().flat_map(of_row).collect());
        }
        let interpolate =
            |nodes: &Nodes, at_node: &(dyn Fn(usize) -> Result<Tracked<'a>> + Sync)| {
                memory::require("the interpolation", (24 * nodes.count() * width) as f64)?;
                let values = (0..nodes.count())
                    .into_par_iter()
                    .map(|node| checkpoint().and(at_node(node)).map(Tracked::into_values));
                Ok(nodes.interpolate(values.collect::<Result<Vec<_>>>()?.concat(), width))
            };
        if kind.risks.len() == 1 {
            let (nodes, places) =
                (Nodes::new(kind.cells.clone(), &kind.risks), own.through(&at.column(0).to_vec()));
            return interpolate(&nodes, &|node| {
                Ok(own.sizes.scaled_product_limit(nodes.risks_at(node)[0], places.clone()))
            });
        }
        let (mut values, batches) = (vec![0.0; kind.rows.len() * width], Lattice::batches(at));
        for (lattice, points, cells) in batches {
            let (doubles, cells) = (Doubles::new(kind, &lattice), Arc::new(cells));
            for axis in 0..2 {
                let (nodes, _, margins) = doubles.nodes(axis)?;
                let at_node = |node: usize| {
                    let own =
                        doubles.joint(&margins[&nodes.locate(node)[0]], nodes.risks_at(node)[1])?;
                    Ok(own.take(Arc::clone(&cells)).sum_into(points.clone(), width))
                };
                values
                    .iter_mut()
                    .zip(interpolate(&nodes, &at_node)?)
                    .for_each(|(sum, half)| *sum += half);
            }
        }
        Ok(values)
    }

    /// `Σ weight × quantity` over the rows, for a cumulative hazard or a survival.
    pub(super) fn sum(
        &self,
        quantity: Quantity,
        weights: &Tracked<'a>,
        lattice: &Lattice,
    ) -> Result<Tracked<'a>> {
        if self.kinds.is_empty() {
            let (parts, table, own) = (Arc::clone(&self.parts), self.table, lattice.clone());
            let mut firsts = table.duplicates();
            let distinct: Vec<u32> =
                (0..).zip(&firsts).filter(|each| each.0 == *each.1).map(|each| each.0).collect();
            firsts
                .iter_mut()
                .for_each(|first| *first = distinct.partition_point(|row| row < first) as u32);
            self.check_direct(distinct.len())?;
            let (weights, vectors) =
                (weights.sum_into(firsts, distinct.len()), parts.vectors(&table.examples[0]));
            return weights.mixture(vectors, lattice.cells(), move |k, vectors| {
                parts.surface(&table.profile(distinct[k] as usize), vectors)?.read(quantity, &own)
            });
        }
        let of_kind = |kind: &Kind<'a>| {
            let whole = kind.rows.len() == weights.len();
            let weights =
                if whole { weights.clone() } else { weights.take(Arc::clone(&kind.rows)) };
            let own = &kind.baselines[0];
            if quantity == Quantity::CumulativeHazard {
                return Ok(own.cumulative(lattice).times(&weights.times(&kind.risks[0]).sum()));
            }
            if kind.risks.len() > 1 {
                return Doubles::new(kind, lattice).mean(&weights);
            }
            let nodes = Nodes::new(kind.cells.clone(), &kind.risks);
            let (shares, risk) =
                (nodes.weights(&weights, &kind.risks), move |node| nodes.risks_at(node)[0]);
            if quantity == Quantity::BreslowSurvival {
                let term = move |node, shared: &[Tracked<'a>]| {
                    Ok(shared[0].affine(0.0, -risk(node)).exp())
                };
                return shares.mixture(vec![own.cumulative(lattice)], lattice.cells(), term);
            }
            let places = own.through(&lattice.axes[0]);
            let term = move |node, shared: &[Tracked<'a>]| {
                Ok(shared[0].scaled_product_limit(risk(node), places.clone()))
            };
            shares.mixture(vec![own.sizes.clone()], lattice.cells(), term)
        };
        Ok(total(&self.kinds.par_iter().map(of_kind).collect::<Result<Vec<_>>>()?))
    }
}
