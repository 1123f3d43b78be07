//! The variance of a chain's curve at every time, from one pass over the rows.
//!
//! Let `u` hold the transient states' chances and then the sum that the counted flows have carried.
//! Each time multiplies `u` by a matrix, and `Φ` is the product of those so far. A cluster's
//! influence on `u` is `A Φ`, where `A` integrates its martingales against `Φ⁻¹`. That is the form
//! that [`running`](crate::influence::running) takes. Before `Φ` becomes hard to invert, it is
//! multiplied into `A` and begins again from the identity.

use super::Chain;
use super::flows::{Flow, Target};
use crate::Result;
use crate::curves::Quantity;
use crate::influence::running::{
    Cluster, Exposed, Integrals, Point, Square, identity, multiplied, times_matrix, variances,
};
use crate::numeric::lanes::{add, padded, scaled};
use crate::risk::RiskSets;

/// The largest entry on the diagonal of `Φ⁻¹`. The sums lose twice its digits.
const LARGEST: f64 = 100.0;

/// The rows whose counts gave a chain's hazards.
pub(crate) struct Observed<'r> {
    pub(crate) sets: &'r RiskSets,
    /// The points of `sets` that come before the chain's first time.
    pub(crate) skipped: usize,
    /// By transient state and point: the weight at risk.
    pub(crate) at_risk: Vec<&'r [f64]>,
    pub(crate) clusters: usize,
    pub(crate) exposed: &'r dyn Fn(usize) -> Exposed,
    /// The flow that a failing row takes.
    pub(crate) flow_of: &'r dyn Fn(usize) -> usize,
    /// The rows whose states gave the first chances, if those were estimated.
    pub(crate) first: &'r [u32],
}

/// `M` is the length of `u`. Without counted flows, it needs no place for their sum.
struct Martingales<'r, const M: usize> {
    rows: &'r Observed<'r>,
    hazards: Vec<&'r [f64]>,
    /// By flow: what a unit of it adds to `u`, and then to `A` at the current time.
    effects: Vec<(Flow, [f64; M])>,
    integrands: Vec<[f64; M]>,
    /// Each curve is `u` times one of these.
    readings: Vec<[f64; M]>,
    now: [f64; M],
    product: Square<M>,
    inverse: Square<M>,
}

/// `step⁻¹ right`, for a step that keeps over half of each state, and so needs no pivots.
fn divided<const M: usize>(mut step: Square<M>, mut right: Square<M>) -> Square<M> {
    for pivot in 0..M {
        let inverse = 1.0 / step[pivot][pivot];
        let (row, of_right) = (scaled(step[pivot], inverse), scaled(right[pivot], inverse));
        for other in 0..M {
            let factor = -step[other][pivot];
            add(&mut step[other], scaled(row, factor));
            add(&mut right[other], scaled(of_right, factor));
        }
        (step[pivot], right[pivot]) = (row, of_right);
    }
    right
}

impl<'r, const M: usize> Martingales<'r, M> {
    fn new(chain: &'r Chain, rows: &'r Observed<'r>, targets: &[Target], first: &[f64]) -> Self {
        let flows = &targets.iter().find(|target| target.counts()).unwrap_or(&targets[0]).flows;
        let effect = |&flow: &Flow| {
            let mut effect = [0.0; M];
            effect[flow.from] -= 1.0;
            flow.to.into_iter().for_each(|to| effect[to] += 1.0);
            effect[M - 1] += f64::from(flow.counted);
            (flow, effect)
        };
        let reading = |target: &Target| {
            let mut reading: [f64; M] = padded(&target.held);
            reading[M - 1] += f64::from(target.counts());
            reading
        };
        Self {
            rows,
            hazards: chain.hazards.iter().map(|hazard| hazard.values()).collect(),
            effects: flows.iter().map(effect).collect(),
            integrands: vec![[0.0; M]; flows.len()],
            readings: targets.iter().map(reading).collect(),
            now: padded(first),
            product: identity(),
            inverse: identity(),
        }
    }
}

impl<const T: usize, const M: usize> Integrals<T, M> for Martingales<'_, M> {
    fn exposed(&self, row: usize) -> Exposed {
        (self.rows.exposed)(row)
    }

    fn first(&self) -> impl Iterator<Item = (usize, [f64; M])> {
        let rows = || self.rows.first.iter().map(|&row| (self.rows.exposed)(row as usize));
        let total: f64 = rows().map(|row| row.risk).sum();
        rows().map(move |row| {
            let mut excess = scaled(self.now, -1.0);
            excess[row.state] += 1.0;
            (row.cluster, scaled(excess, row.risk / total))
        })
    }

    fn advance(&mut self, point: usize) -> Point<T, M> {
        let mut found = Point { restart: None, pressure: [[0.0; M]; T] };
        let Some(time) = point.checked_sub(self.rows.skipped) else { return found };
        let mut step = identity();
        for ((flow, effect), hazard) in self.effects.iter().zip(&self.hazards) {
            add(&mut step[flow.from], scaled(*effect, hazard[time]));
        }
        // Shares that sum to one but for rounding leave nobody.
        (0..T).for_each(|k| step[k][k] = if step[k][k] < 1e-13 { 0.0 } else { step[k][k] });
        self.product = multiplied(&self.product, &step);
        self.inverse = divided(step, self.inverse);
        if (0..T).any(|k| step[k][k] <= 0.5 || self.inverse[k][k].abs() > LARGEST) {
            found.restart = Some(self.product);
            (self.product, self.inverse) = (identity(), identity());
        }
        for (k, (flow, effect)) in self.effects.iter().enumerate() {
            let at_risk = self.rows.at_risk[flow.from][point];
            let share = if at_risk > 0.0 { self.now[flow.from] / at_risk } else { 0.0 };
            self.integrands[k] = scaled(times_matrix(effect, &self.inverse), share);
            add(&mut found.pressure[flow.from], scaled(self.integrands[k], self.hazards[k][time]));
        }
        self.now = times_matrix(&self.now, &step);
        found
    }

    fn factors(&self) -> impl Iterator<Item = [f64; M]> {
        let dot =
            |row: [f64; M], reading: &[f64; M]| row.iter().zip(reading).map(|(a, b)| a * b).sum();
        self.readings.iter().map(move |reading| self.product.map(|row| dot(row, reading)))
    }

    fn contribution(&self, _: usize, _: usize, row: usize) -> [f64; M] {
        scaled(self.integrands[(self.rows.flow_of)(row)], (self.rows.exposed)(row).risk)
    }
}

impl Chain<'_> {
    /// The variance after each time, or NaN where rounding error could spoil it.
    pub(crate) fn variances(&self, quantity: Quantity, rows: &Observed) -> Result<Vec<f64>> {
        if quantity != Quantity::CumulativeHazard {
            return self.swept(&[self.target(quantity)?], self.first.values(), rows);
        }
        // It is what the flows would carry if each state stayed full.
        let states = self.first.len();
        let flows = self.flows.iter().map(|&flow| Flow { to: Some(flow.from), ..flow }).collect();
        self.swept(&[Target { flows, held: vec![0.0; states] }], &vec![1.0; states], rows)
    }

    /// The same for each of some targets. Those that count the same flows, or none, share a pass.
    pub(crate) fn variances_of(
        &self,
        targets: &[Target],
        rows: &Observed,
    ) -> Result<Vec<Vec<f64>>> {
        let (mut found, mut left) =
            (vec![Vec::new(); targets.len()], Vec::from_iter(0..targets.len()));
        while let Some(&lead) = left.iter().find(|&&k| targets[k].counts()).or(left.first()) {
            let joins =
                |&k: &usize| !targets[k].counts() || targets[k].flows == targets[lead].flows;
            let together: Vec<usize>;
            (together, left) = left.into_iter().partition(joins);
            let chosen = Vec::from_iter(together.iter().map(|&k| targets[k].clone()));
            let all = self.swept(&chosen, self.first.values(), rows)?;
            for (place, &k) in together.iter().enumerate() {
                found[k] = all.iter().skip(place).step_by(chosen.len()).copied().collect();
            }
        }
        Ok(found)
    }

    /// Time by time, and within each target by target.
    fn swept(&self, targets: &[Target], first: &[f64], rows: &Observed) -> Result<Vec<f64>> {
        let sweep = match first.len() {
            1 if !targets.iter().any(Target::counts) => Self::sweep::<1, 1, 2>,
            1 => Self::sweep::<1, 2, 3>,
            2 => Self::sweep::<2, 3, 5>,
            3 | 4 => Self::sweep::<4, 5, 9>,
            5..=8 => Self::sweep::<8, 9, 17>,
            9..=16 => Self::sweep::<16, 17, 33>,
            _ => return Ok(vec![f64::NAN; self.times.len() * targets.len()]),
        };
        Ok(sweep(self, rows, targets, first)?.split_off(rows.skipped * targets.len()))
    }

    fn sweep<const T: usize, const M: usize, const N: usize>(
        &self,
        rows: &Observed,
        targets: &[Target],
        first: &[f64],
    ) -> Result<Vec<f64>> {
        crate::memory::require("the errors", (8 * (N + 1) * rows.clusters) as f64)?;
        let mut integrals = Martingales::<M>::new(self, rows, targets, first);
        variances::<T, M, N>(&mut integrals, rows.sets, 0, &mut vec![Cluster::EMPTY; rows.clusters])
    }
}
