//! How a change in estimated weights moves a part's score and its baseline's jumps.

use super::influence::Influence;
use super::layers::{Changing, Interval, Layer, Product};
use crate::common::*;
use crate::influence::{Derivative, Lane, Tracked};
use crate::numeric::lanes::{WIDTH, ZERO, add, blend, scaled};
use crate::risk::RiskSets;

/// Weights that change with time, and the tracked vectors behind them: the factors at exit, and
/// then the shares and the curve of each product of each layer.
pub(crate) struct Estimated<'a> {
    pub(crate) changing: Changing,
    pub(crate) sources: Vec<Tracked<'a>>,
}

/// A layer's intervals, in order of row, and the shares and curve of each of its products.
pub(crate) type TrackedLayer<'a> = (Vec<Interval>, Vec<[Tracked<'a>; 2]>);

impl<'a> Estimated<'a> {
    pub(crate) fn new(sets: &RiskSets, exits: Tracked<'a>, tracked: Vec<TrackedLayer<'a>>) -> Self {
        let at_exit = exits.shared_values();
        let mut layers = Vec::new();
        let mut sources = vec![exits];
        for (intervals, products) in tracked {
            let product = |[shares, curve]: &[Tracked; 2]| Product {
                shares: shares.shared_values(),
                curve: curve.shared_values(),
            };
            layers.push(Layer::new(sets, intervals, products.iter().map(product).collect()));
            sources.extend(products.into_flattened());
        }
        Self { changing: Changing { with_rows: false, layers, at_exit }, sources }
    }

    /// Each row counts once over its own interval, and then stays at risk in these layers.
    pub(crate) fn staying(sets: &RiskSets, layers: Vec<TrackedLayer<'a>>) -> Self {
        let mut weights = Self::new(sets, Tracked::constant(vec![1.0; sets.rows()]), layers);
        weights.changing.with_rows = true;
        weights
    }
}

/// Adds to each sum the lane in the same place, times that place's factor.
fn add_scaled(sums: &mut [Lane], lanes: &[Lane], factor: impl Fn(usize) -> f64) {
    lanes.iter().enumerate().for_each(|(k, &lane)| add(&mut sums[k], scaled(lane, factor(k))));
}

struct Disturbance<'a> {
    influence: Arc<Influence<'a>>,
    changing: Changing,
    /// Whether the factors at exit are estimated, and not constants.
    exits_move: bool,
}

impl Disturbance<'_> {
    /// Each product's layer, shares and curve, and the place of its shares among the sources.
    fn products(&self) -> impl Iterator<Item = (&Layer, &[f64], &[f64], usize)> {
        let layers = self.changing.layers.iter();
        let all = layers.flat_map(|layer| layer.products.iter().map(move |each| (layer, each)));
        let sources = (1..).step_by(2);
        all.zip(sources).map(|((layer, each), k)| (layer, &each.shares[..], &each.curve[..], k))
    }

    /// The terms that have one function of time, each with its column.
    fn terms_of(&self, function: usize) -> Vec<(usize, usize)> {
        let terms = self.influence.fitted.part.terms.list.iter().enumerate();
        terms.filter(|each| each.1.function == function).map(|(j, term)| (j, term.column)).collect()
    }

    /// Calls `visit(equation, row, slope)` with the derivatives in each failure's factor at exit.
    fn failures(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let (part, likelihood) = (&self.influence.fitted.part, &self.influence.likelihood);
        for point in (0..part.sets.points()).take_while(|_| self.exits_move) {
            for (_, row) in part.sets.failures_at(point) {
                let weight = part.weights.values[row];
                visit(part.names.len() + point, row, weight * likelihood.points[point].1);
                for (j, term) in part.terms.list.iter().enumerate() {
                    let mean = likelihood.mean(point, term.column / WIDTH)[term.column % WIDTH];
                    let excess = part.design.panels.get(row, term.column) - mean;
                    visit(j, row, weight * excess * part.terms.at(term.function, point));
                }
            }
        }
    }

    /// Calls `visit(equation, slope)` for each equation's derivative in a point's total risk.
    fn pressures(&self, point: usize, mut visit: impl FnMut(usize, f64)) {
        let influence = &self.influence;
        visit(influence.fitted.part.names.len() + point, -influence.pressure(point));
        influence.drifts(point, visit);
    }
}

impl Derivative for Disturbance<'_> {
    fn forward(&self, changes: &[&[Lane]]) -> Result<Vec<Lane>> {
        let (part, likelihood) = (&self.influence.fitted.part, &self.influence.likelihood);
        let (kernel, risk) = (&likelihood.kernel, &likelihood.risk);
        let mut moved = vec![ZERO; part.names.len() + part.sets.points()];
        self.failures(|j, row, slope| add(&mut moved[j], scaled(changes[0][row], slope)));
        let mut totals = vec![ZERO; part.sets.points()];
        let mut exposed = vec![vec![ZERO; part.sets.rows()]; part.terms.functions.len() + 1];
        for (layer, shares, curve, k) in self.products() {
            let row = |id: usize| layer.intervals[id].row as usize;
            let [on_shares, on_curve] = [changes[k], changes[k + 1]];
            let plain = kernel.gather_layer(layer, |id| [shares[id] * risk[row(id)]])?;
            let changed = kernel.gather_layer(layer, |id| scaled(on_shares[id], risk[row(id)]))?;
            for (point, total) in totals.iter_mut().enumerate() {
                add(total, blend(curve[point], changed[point], plain[point][0], on_curve[point]));
            }
            for (function, sums) in exposed.iter_mut().enumerate() {
                let jump = |point| likelihood.jump(point) * part.terms.at(function, point);
                let plain = kernel.scatter_layer(layer, |point| [curve[point] * jump(point)])?;
                let changed = kernel.scatter_layer(layer, |d| scaled(on_curve[d], jump(d)))?;
                for (id, &share) in shares.iter().enumerate() {
                    add(&mut sums[row(id)], blend(share, changed[id], plain[id][0], on_shares[id]));
                }
            }
        }
        for (point, total) in totals.into_iter().enumerate() {
            self.pressures(point, |j, slope| add(&mut moved[j], scaled(total, slope)));
        }
        let design = &part.design.panels;
        for (function, exposed) in exposed.iter().enumerate() {
            let terms = self.terms_of(function);
            for (row, &exposure) in exposed.iter().enumerate() {
                for &(j, column) in &terms {
                    add(&mut moved[j], scaled(exposure, -risk[row] * design.get(row, column)));
                }
            }
        }
        Ok(moved)
    }

    fn reverse(&self, loads: &[Lane], inputs: &mut [Vec<Lane>]) -> Result<()> {
        let (part, likelihood) = (&self.influence.fitted.part, &self.influence.likelihood);
        let (kernel, risk) = (&likelihood.kernel, &likelihood.risk);
        self.failures(|j, row, slope| add(&mut inputs[0][row], scaled(loads[j], slope)));
        let mut totals = vec![ZERO; part.sets.points()];
        for (point, total) in totals.iter_mut().enumerate() {
            self.pressures(point, |equation, slope| add(total, scaled(loads[equation], slope)));
        }
        let by_row = |function: usize| -> Vec<Lane> {
            let terms = self.terms_of(function);
            let step = |row: usize, sum, &(j, column): &(usize, usize)| {
                blend(1.0, sum, -risk[row] * part.design.panels.get(row, column), loads[j])
            };
            let load = |row| terms.iter().fold(ZERO, |sum, term| step(row, sum, term));
            (0..part.sets.rows()).map(load).collect()
        };
        let exposed: Vec<_> = (0..=part.terms.functions.len()).map(by_row).collect();
        for (layer, shares, curve, k) in self.products() {
            let row = |id: usize| layer.intervals[id].row as usize;
            let load = |point: usize| scaled(totals[point], curve[point]);
            add_scaled(&mut inputs[k], &kernel.scatter_layer(layer, load)?, |id| risk[row(id)]);
            let plain = kernel.gather_layer(layer, |id| [shares[id] * risk[row(id)]])?;
            add_scaled(&mut inputs[k + 1], &totals, move |point| plain[point][0]);
            for (function, exposed) in exposed.iter().enumerate() {
                let jump = |point| likelihood.jump(point) * part.terms.at(function, point);
                let plain = kernel.scatter_layer(layer, |point| [curve[point] * jump(point)])?;
                for (id, [sum]) in plain.into_iter().enumerate() {
                    add(&mut inputs[k][id], scaled(exposed[row(id)], sum));
                }
                let load = |id: usize| scaled(exposed[row(id)], shares[id]);
                add_scaled(&mut inputs[k + 1], &kernel.gather_layer(layer, load)?, jump);
            }
        }
        Ok(())
    }
}

impl<'a> Influence<'a> {
    /// The parameters, allowing for any weights that were estimated.
    pub(crate) fn parameters(self: &Arc<Self>, estimated: Option<Estimated<'a>>) -> Tracked<'a> {
        let equations = self.equations();
        let Some(Estimated { changing, sources }) = estimated else {
            return self.solved(&equations);
        };
        let work = 8.0 * sources.iter().map(Tracked::len).sum::<usize>() as f64;
        let (influence, exits_move) = (Arc::clone(self), sources[0].is_tracked());
        // The part's equations, with Breslow ties, as functions of the weights alone.
        let disturbed = Tracked::step(vec![0.0; self.len()], &Vec::from_iter(&sources), || {
            Disturbance { influence, changing, exits_move }
        });
        self.solved(&equations.plus(&disturbed.costing(work)))
    }
}
