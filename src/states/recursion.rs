//! The recursion for rows whose hazards are multiples of common ones, and its derivative.
//!
//! `N` bounds the number of transient states. The code is compiled for one, whose chance then stays
//! in a register, and for [`MOST_STATES`].

use super::flows::{Flow, Target};
use crate::common::*;
use crate::influence::{Derivative, Lane};
use crate::numeric::lanes::{ZERO, add, blend, padded, scaled};

/// The most transient states.
pub(crate) const MOST_STATES: usize = 32;

/// What happens to one transient state at one time.
#[derive(Clone, Copy, Default)]
struct Outflow {
    /// The share that stays.
    kept: f64,
    /// One, unless the hazards of leaving sum to more and are scaled by this.
    scale: f64,
    /// The counted hazards that leave, once scaled, and those that do not leave.
    leaving: f64,
    staying: f64,
}

/// The inputs of the derivative are the hazards, the risks, the weights and the first chances.
pub(super) struct Recursion<const N: usize> {
    pub(super) target: Target,
    /// By flow: its hazard at each time, and each row's multiple of that.
    pub(super) hazards: Vec<Arc<Vec<f64>>>,
    pub(super) risks: Vec<Arc<Vec<f64>>>,
    pub(super) weights: Arc<Vec<f64>>,
    pub(super) first: Arc<Vec<f64>>,
}

/// One flow of one row.
struct Rate<'r> {
    flow: Flow,
    hazard: &'r [f64],
    risk: f64,
}

impl<const N: usize> Recursion<N> {
    #[inline(always)]
    fn states(&self) -> Range<usize> {
        0..if N == 1 { 1 } else { self.first.len() }
    }

    fn times(&self) -> usize {
        self.hazards[0].len()
    }

    fn rates(&self, row: usize) -> Vec<Rate<'_>> {
        let flows = self.target.flows.iter().zip(&self.hazards).zip(&self.risks);
        flows.map(|((&flow, hazard), risks)| Rate { flow, hazard, risk: risks[row] }).collect()
    }

    /// The flows between two transient states, each with the state that it enters.
    #[inline(always)]
    fn moves<'r>(rates: &'r [Rate]) -> impl Iterator<Item = (&'r Rate<'r>, usize)> {
        let rates = if N == 1 { &[] } else { rates };
        rates.iter().filter_map(|rate| Some((rate, rate.flow.moves_to()?)))
    }

    #[inline(always)]
    fn outflows(&self, rates: &[Rate], time: usize, found: &mut [Outflow; N]) {
        self.states().for_each(|state| found[state] = Outflow::default());
        for Rate { flow, hazard, risk } in rates {
            // Until the second loop, `kept` holds the total hazard of leaving.
            let (sums, hazard) = (&mut found[flow.from % N], risk * hazard[time]);
            match (flow.leaves(), flow.counted) {
                (true, true) => {
                    (sums.kept, sums.leaving) = (sums.kept + hazard, sums.leaving + hazard)
                }
                (true, false) => sums.kept += hazard,
                (false, true) => sums.staying += hazard,
                (false, false) => {}
            }
        }
        for sums in &mut found[self.states()] {
            let total = sums.kept;
            // Shares that sum to one but for rounding leave nobody.
            (sums.kept, sums.scale) = (if total > 1.0 - 1e-13 { 0.0 } else { 1.0 - total }, 1.0);
            if total > 1.0 + 1e-13 {
                (sums.scale, sums.leaving) = (1.0 / total, sums.leaving / total);
            }
        }
    }

    /// Calls `visit(place, chances, value)` before any time and after each.
    #[inline(always)]
    pub(super) fn walk(&self, row: usize, mut visit: impl FnMut(usize, &[f64; N], f64)) {
        let (rates, mut out) = (self.rates(row), [Outflow::default(); N]);
        let mut chances: [f64; N] = padded(&self.first);
        let held: [f64; N] = padded(&self.target.held);
        let (mut carried, mut next) = (0.0, [0.0; N]);
        for time in 0..=self.times() {
            visit(time, &chances, self.states().fold(carried, |sum, k| sum + held[k] * chances[k]));
            if time == self.times() {
                break;
            }
            self.outflows(&rates, time, &mut out);
            for state in self.states() {
                carried += chances[state] * (out[state].leaving + out[state].staying);
                next[state] = chances[state] * out[state].kept;
            }
            for (Rate { flow, hazard, risk }, to) in Self::moves(&rates) {
                next[to] += chances[flow.from] * risk * hazard[time] * out[flow.from].scale;
            }
            // A subnormal number would slow every later step.
            self.states().for_each(|k| chances[k] = if next[k] < 1e-290 { 0.0 } else { next[k] });
        }
    }

    fn forward_row(&self, row: usize, changes: &[&[Lane]], sums: &mut [Lane]) {
        let (rates, flows, weight) = (self.rates(row), self.hazards.len(), self.weights[row]);
        let (mut of_chances, mut of_carried, mut out) = ([ZERO; N], ZERO, [Outflow::default(); N]);
        of_chances[self.states()].copy_from_slice(changes[2 * flows + 1]);
        let (mut of_total, mut next) = ([ZERO; N], [ZERO; N]);
        self.walk(row, |time, chances, value| {
            let held = |sum, k: usize| blend(1.0, sum, self.target.held[k], of_chances[k]);
            let of_value = self.states().fold(of_carried, held);
            add(&mut sums[time], blend(weight, of_value, value, changes[2 * flows][row]));
            if time == self.times() {
                return;
            }
            self.outflows(&rates, time, &mut out);
            self.states().for_each(|state| (of_total[state], next[state]) = (ZERO, ZERO));
            for (k, Rate { flow, hazard, risk }) in rates.iter().enumerate() {
                let change = blend(*risk, changes[k][time], hazard[time], changes[flows + k][row]);
                let (from, leaves) = (flow.from % N, flow.leaves());
                let scale = if leaves { out[from].scale } else { 1.0 };
                let flowing = scaled(change, chances[from] * scale);
                if leaves {
                    add(&mut of_total[from], flowing);
                }
                if flow.counted {
                    add(&mut of_carried, flowing);
                }
                if let Some(to) = flow.moves_to().filter(|_| N > 1) {
                    add(&mut next[to], flowing);
                }
            }
            // Where the hazards are scaled down, a change in their total moves every share of it.
            let lost = |state: usize| f64::from(out[state].scale < 1.0);
            for (Rate { flow, hazard, risk }, to) in Self::moves(&rates) {
                let (from, share) = (flow.from, risk * hazard[time] * out[flow.from].scale);
                let moved = blend(share, of_chances[from], -share * lost(from), of_total[from]);
                add(&mut next[to], moved);
            }
            for state in self.states() {
                let (Outflow { kept, leaving, staying, .. }, total) = (out[state], of_total[state]);
                let change = of_chances[state];
                add(
                    &mut of_carried,
                    blend(leaving + staying, change, -leaving * lost(state), total),
                );
                add(&mut next[state], blend(kept, change, lost(state) - 1.0, total));
            }
            self.states().for_each(|state| of_chances[state] = next[state]);
        });
    }

    /// `before` is space for the chances before each time.
    fn reverse_row(
        &self,
        row: usize,
        loads: &[Lane],
        inputs: &mut [Vec<Lane>],
        before: &mut [f64],
    ) {
        let (rates, flows, weight) = (self.rates(row), self.hazards.len(), self.weights[row]);
        let (width, mut on_weight) = (self.states().len(), ZERO);
        self.walk(row, |time, chances, value| {
            before[time * width..][..width].copy_from_slice(&chances[..width]);
            add(&mut on_weight, scaled(loads[time], value));
        });
        add(&mut inputs[2 * flows][row], on_weight);
        let (mut on_chances, mut on_carried, mut out) = ([ZERO; N], ZERO, [Outflow::default(); N]);
        // By state: the load on all that leaves it, and on its total hazard.
        let (mut on_left, mut on_total) = ([ZERO; N], [ZERO; N]);
        for time in (0..self.times()).rev() {
            add(&mut on_carried, loads[time + 1]);
            self.outflows(&rates, time, &mut out);
            for state in self.states() {
                add(&mut on_chances[state], scaled(loads[time + 1], self.target.held[state]));
                on_left[state] = scaled(on_carried, out[state].leaving);
            }
            for (Rate { flow, hazard, risk }, to) in Self::moves(&rates) {
                let share = risk * hazard[time] * out[flow.from].scale;
                add(&mut on_left[flow.from], scaled(on_chances[to], share));
            }
            for k in self.states() {
                on_total[k] = if out[k].scale < 1.0 { on_left[k] } else { on_chances[k] };
            }
            for (k, Rate { flow, hazard, risk }) in rates.iter().enumerate() {
                let from = flow.from % N;
                let mut load = scaled(on_carried, flow.counted.into());
                let mut mass = weight * before[time * width + from];
                if flow.leaves() {
                    (load, mass) = (blend(1.0, load, -1.0, on_total[from]), mass * out[from].scale);
                }
                if let Some(to) = flow.moves_to().filter(|_| N > 1) {
                    add(&mut load, on_chances[to]);
                }
                add(&mut inputs[k][time], scaled(load, mass * risk));
                add(&mut inputs[flows + k][row], scaled(load, mass * hazard[time]));
            }
            for state in self.states() {
                on_chances[state] =
                    blend(out[state].kept, on_chances[state], out[state].staying, on_carried);
                add(&mut on_chances[state], on_left[state]);
            }
        }
        for state in self.states() {
            let load = blend(weight, on_chances[state], weight * self.target.held[state], loads[0]);
            add(&mut inputs[2 * flows + 1][state], load);
        }
    }
}

impl<const N: usize> Derivative for Recursion<N> {
    fn forward(&self, changes: &[&[Lane]]) -> Result<Vec<Lane>> {
        let mut sums = vec![ZERO; self.times() + 1];
        for row in 0..self.weights.len() {
            checkpoint()?;
            self.forward_row(row, changes, &mut sums);
        }
        Ok(sums)
    }

    fn reverse(&self, loads: &[Lane], inputs: &mut [Vec<Lane>]) -> Result<()> {
        let mut before = vec![0.0; (self.times() + 1) * self.states().len()];
        for row in 0..self.weights.len() {
            checkpoint()?;
            self.reverse_row(row, loads, inputs, &mut before);
        }
        Ok(())
    }
}
