//! Predictions for every row of a table, and their weighted mean, at the cost of a few profiles.

use super::causes::{Causes, copy_rows, of_rows};
use super::doubles::{Doubles, total};
use super::nodes::{Cells, Kind, Nodes};
use super::parameters::Parts;
use super::table::ProfileTable;
use crate::common::*;
use crate::curves::Quantity;
use crate::data::{Lattice, sort_by_code};
use crate::error::check_size;
use crate::influence::Tracked;
use crate::numeric::between;

pub(super) struct Cohort<'a> {
    pub(super) parts: Arc<Parts<'a>>,
    pub(super) table: &'a ProfileTable,
    /// Empty where the rows must be computed one by one.
    kinds: Vec<Kind<'a>>,
    /// By row, the first that equals it, where the kinds hold those rows alone.
    originals: Option<Arc<Vec<u32>>>,
}

impl<'a> Cohort<'a> {
    pub(super) fn new(parts: &Arc<Parts<'a>>, table: &'a ProfileTable) -> Result<Self> {
        let (example, quantity) = (&table.examples[0], parts.scope.quantity);
        let masks: Vec<usize> = example.exposures.iter().map(|path| path.mask()).collect();
        let is_of_causes =
            matches!(quantity, Quantity::Survival | Quantity::Incidence | Quantity::Probability);
        let chosen = match masks[..] {
            _ if quantity.is_average() => Vec::new(),
            _ if parts.is_of_hazard() => vec![masks.len() - 1],
            _ if example.axes() == 1 => (0..masks.len()).filter(|_| is_of_causes).collect(),
            _ if quantity != Quantity::Survival && quantity.given().is_none() => Vec::new(),
            [1, 2, 3] => vec![0, 1, 2],
            [2, 1, 3] => vec![1, 0, 2],
            _ => Vec::new(),
        };
        let fits = || chosen.iter().map(|&k| parts.get(example.exposures[k].part));
        let mut cohort =
            Self { parts: Arc::clone(parts), table, kinds: Vec::new(), originals: None };
        if fits().all(|fit| fit.is_proportional()) && !chosen.is_empty() {
            let terms: usize = fits().map(|fit| fit.part.names.len() + 12).sum();
            let points: usize = fits().map(|fit| fit.part.sets.points()).sum();
            let of_kinds = 64 * points + 1024 * chosen.len() * table.kinds.count();
            let mut rows = Vec::from_iter(0..table.rows as u32);
            // Many transitions are too many axes to interpolate on, so each row takes its own walk.
            if parts.scope.wiring.is_some() {
                let places;
                (rows, places) = table.distinct(0..table.rows);
                cohort.originals =
                    Some(Arc::new(places.iter().map(|&k| rows[k as usize]).collect()));
            }
            memory::require("the cohort", (8 * terms * rows.len() + of_kinds) as f64)?;
            let (order, starts) =
                sort_by_code(&rows, table.kinds.count(), |row| table.kinds.codes[row]);
            let kind = |k: usize| cohort.kind(k, order[between(&starts, k)].to_vec(), &chosen);
            cohort.kinds = (0..table.kinds.count()).in_parallel(kind)?;
        }
        Ok(cohort)
    }

    fn kind(&self, index: usize, rows: Vec<u32>, chosen: &[usize]) -> Result<Kind<'a>> {
        let stratum = self.table.examples[index].stratum();
        let mut kind = Kind { rows: Arc::new(rows), stratum, ..Kind::default() };
        for &k in chosen {
            checkpoint()?;
            let path = &self.table.examples[index].exposures[k];
            let fit = self.parts.get(path.part);
            let baseline = fit.jumps(path, fit.select(path, &self.parts.scope, true)?, &fit.vector);
            let risks = self.table.exposures[k].risks(fit.part, &kind.rows, &fit.vector);
            let most = risks.values().iter().copied().fold(0.0, f64::max);
            let cut = path.axes.len() == 1 && !self.parts.is_of_hazard();
            kind.cells.push(Arc::new(Cells::new(most, baseline.sizes.values(), cut)));
            kind.baselines.push(baseline);
            kind.risks.push(risks);
        }
        Ok(kind)
    }

    /// [`ProfileTable::distinct`] of all rows, unless they are too many to compute one by one.
    fn distinct(&self) -> Result<(Vec<u32>, Vec<u32>)> {
        let (distinct, places) = self.table.distinct(0..self.table.rows);
        let paths = self.parts.needed(&self.table.examples[0]).iter();
        let points = |part: usize| self.parts.get(part).part.sets.points();
        let each: usize = paths.map(|path| points(path.part) * path.axes.len().pow(4)).sum();
        let work = 10.0 * distinct.len() as f64 * each as f64;
        let remedy = "with terms that vary in time, three outcomes, a joint incidence or a measure of dependence each distinct profile is computed by itself, so use fewer";
        check_size("the work for these profiles", work, limits::PASS, remedy)?;
        Ok((distinct, places))
    }

    /// The scope's quantity for each row at each point.
    pub(super) fn each(&self, at: ArrayView2<f64>) -> Result<Vec<f64>> {
        let (quantity, width) = (self.parts.scope.quantity, at.nrows());
        if self.kinds.is_empty() {
            let (distinct, places) = self.distinct()?;
            let task = Task::begin(distinct.len());
            let one = |&row: &u32| {
                let profile = self.table.profile(row as usize);
                let surface = self.parts.surface(&profile, &self.parts.vectors(&profile))?;
                let values = Lattice::tracked_at_points(at, |grid| surface.read(quantity, grid))?;
                task.advance().map(|()| values.into_values())
            };
            let found: Vec<_> = distinct.iter().in_parallel(one)?;
            return Ok(places.iter().flat_map(|&place| &found[place as usize]).copied().collect());
        }
        let one = |kind: &Kind<'a>| {
            let Some(given) = quantity.given() else { return self.of_kind(kind, at) };
            let mut margin = at.to_owned();
            margin.column_mut(1 - given).fill(f64::NEG_INFINITY);
            let read = |at: ArrayView2<f64>| self.of_kind(kind, at).map(Tracked::constant);
            Ok(Quantity::conditional(&read(at)?, &read(margin.view())?).into_values())
        };
        let mut values = vec![0.0; self.table.rows * width];
        for (kind, table) in self.kinds.iter().zip(self.kinds.iter().in_parallel(one)?) {
            copy_rows(&mut values, &kind.rows, &table, width);
        }
        for (row, &original) in self.originals.iter().flat_map(|all| all.iter().enumerate()) {
            let first = original as usize * width;
            values.copy_within(first..first + width, row * width);
        }
        Ok(values)
    }

    fn of_kind(&self, kind: &Kind<'a>, at: ArrayView2<f64>) -> Result<Vec<f64>> {
        let (jumps, width) = (&kind.baselines[0], at.nrows());
        if self.parts.is_of_hazard() {
            let hazard = Lattice::tracked_at_points(at, |lattice| Ok(jumps.cumulative(lattice)))?;
            let value = |hazard: f64| self.parts.scope.quantity.of_hazard(hazard).0;
            let of_row = |&risk: &f64| hazard.values().iter().map(move |base| value(risk * base));
            return Ok(kind.risks[0].values().iter().flat_map(of_row).collect());
        }
        if self.table.examples[0].axes() == 1 {
            return Causes::new(kind, &self.parts.scope)?
                .each(self.parts.scope.quantity, &at.column(0).to_vec());
        }
        let mut values = vec![0.0; kind.rows.len() * width];
        for (lattice, points, cells) in Lattice::batches(at) {
            let table = Doubles::new(kind, &lattice).each(cells)?;
            for (values, line) in values.chunks_mut(width).zip(table.chunks(points.len())) {
                points.iter().zip(line).for_each(|(&point, &value)| values[point as usize] = value);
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
            let (parts, table, grid) = (Arc::clone(&self.parts), self.table, lattice.clone());
            let (distinct, places) = self.distinct()?;
            let weights = weights.sum_into(places, distinct.len());
            let vectors = parts.vectors(&table.examples[0]);
            return weights.mixture(vectors, lattice.cells(), move |k, vectors| {
                parts.surface(&table.profile(distinct[k] as usize), vectors)?.read(quantity, &grid)
            });
        }
        let merged = self.originals.clone().map(|rows| weights.sum_into(rows, weights.len()));
        let of_kind = |kind: &Kind<'a>| {
            let weights = of_rows(merged.as_ref().unwrap_or(weights), &kind.rows);
            let baseline = &kind.baselines[0];
            if quantity == Quantity::CumulativeHazard {
                let risk = weights.times(&kind.risks[0]).sum();
                return Ok(baseline.cumulative(lattice).times(&risk));
            }
            if lattice.axes.len() > 1 {
                return Doubles::new(kind, lattice).mean(&weights);
            }
            if !quantity.is_of_hazard() {
                return Causes::new(kind, &self.parts.scope)?.sum(
                    quantity,
                    &weights,
                    &lattice.axes[0],
                );
            }
            let nodes = Nodes::new(kind.cells.clone(), &kind.risks);
            let shares = nodes.weights(&weights, &kind.risks);
            let term = move |node, shared: &[Tracked<'a>]| {
                let hazards = shared[0].affine(0.0, nodes.risks_at(node)[0]);
                Ok(hazards.map(|hazard| quantity.of_hazard(hazard)))
            };
            shares.mixture(vec![baseline.cumulative(lattice)], lattice.cells(), term)
        };
        Ok(total(&self.kinds.iter().in_parallel(of_kind)?))
    }
}
