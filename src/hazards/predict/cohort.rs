//! Predictions for every row of a table, and their weighted mean, at the cost of a few profiles.

use super::causes::Causes;
use super::doubles::{Doubles, total};
use super::nodes::{Cells, Kind, Nodes};
use super::parameters::Parts;
use super::table::ProfileTable;
use crate::common::*;
use crate::curves::Quantity;
use crate::data::{Lattice, sort_by_code};
use crate::error::check_size;
use crate::influence::Tracked;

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
            _ if example.axes() == 1 => (0..masks.len())
                .filter(|_| matches!(quantity, Quantity::Survival | Quantity::Incidence))
                .collect(),
            _ if quantity != Quantity::Survival && quantity.given().is_none() => Vec::new(),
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
            let points =
                chosen.iter().map(|&k| parts.get(example.exposures[k].part).part.sets.points());
            let of_kinds = 64 * points.sum::<usize>() + 1024 * chosen.len() * table.kinds.count();
            memory::require("the cohort", (8 * terms * table.rows + of_kinds) as f64)?;
            let rows: Vec<u32> = (0..table.rows as u32).collect();
            let (order, starts) =
                sort_by_code(&rows, table.kinds.count(), |row| table.kinds.codes[row]);
            let kind = |k: usize| {
                cohort.kind(k, order[starts[k] as usize..starts[k + 1] as usize].to_vec(), &chosen)
            };
            cohort.kinds = (0..table.kinds.count()).in_parallel(kind)?;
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
            let risks = columns.risks(own.part, &kind.rows, &own.vector);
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
        let remedy = "with terms that vary in time, three outcomes, a joint incidence or a measure of dependence each distinct profile is computed by itself, so use fewer";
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
            let (distinct, places) = self.table.distinct(0..self.table.rows);
            self.check_direct(distinct.len())?;
            let task = Task::begin(distinct.len());
            let one = |&row: &u32| {
                let profile = self.table.profile(row as usize);
                let surface = self.parts.surface(&profile, &self.parts.vectors(&profile))?;
                let values =
                    Lattice::tracked_at_points(at, |lattice| surface.read(quantity, lattice))?;
                task.advance().map(|()| values.into_values())
            };
            let found: Vec<_> = distinct.iter().in_parallel(one)?;
            return Ok(places.iter().flat_map(|&place| &found[place as usize]).copied().collect());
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
        for (kind, own) in self.kinds.iter().zip(self.kinds.iter().in_parallel(one)?) {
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
            let value = |hazard: f64| self.parts.scope.quantity.of_hazard(hazard).0;
            let of_row = |&risk: &f64| hazard.values().iter().map(move |own| value(risk * own));
            return Ok(kind.risks[0].values().iter().flat_map(of_row).collect());
        }
        if self.table.examples[0].axes() == 1 {
            return Causes::new(kind)?.each(self.parts.scope.quantity, &at.column(0).to_vec());
        }
        let mut values = vec![0.0; kind.rows.len() * width];
        for (lattice, points, cells) in Lattice::batches(at) {
            let own = Doubles::new(kind, &lattice).each(cells)?;
            for (values, own) in values.chunks_mut(width).zip(own.chunks(points.len())) {
                points.iter().zip(own).for_each(|(&point, &value)| values[point as usize] = value);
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
            let (distinct, firsts) = table.distinct(0..table.rows);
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
            if lattice.axes.len() > 1 {
                return Doubles::new(kind, lattice).mean(&weights);
            }
            if !quantity.is_of_hazard() {
                return Causes::new(kind)?.sum(quantity, &weights, &lattice.axes[0]);
            }
            let nodes = Nodes::new(kind.cells.clone(), &kind.risks);
            let shares = nodes.weights(&weights, &kind.risks);
            let term = move |node, shared: &[Tracked<'a>]| {
                Ok(shared[0]
                    .affine(0.0, nodes.risks_at(node)[0])
                    .map(|hazard| quantity.of_hazard(hazard)))
            };
            shares.mixture(vec![own.cumulative(lattice)], lattice.cells(), term)
        };
        Ok(total(&self.kinds.iter().in_parallel(of_kind)?))
    }
}
