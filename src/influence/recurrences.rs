//! Steps in which a value depends on others of its own vector, or on a risk set.

use super::operations::{carry_back, carry_forward, pick, spread};
use super::{Tracked, linear};
use crate::common::*;
use crate::numeric::lanes::{ZERO, add, blend, scaled};
use crate::risk::Sweeps;

impl<'a> Tracked<'a> {
    /// The first value, and then each less the one before.
    pub(crate) fn increments(&self) -> Self {
        let before: Vec<_> = (0..self.len() as u32).map(|k| k.wrapping_sub(1)).collect();
        self.minus(&self.take(before))
    }

    /// `y_0 = first` and `y_{k+1} = factor_k y_k + added_k`, where these are the factors.
    pub(crate) fn recurrence(&self, added: &Self, first: f64) -> Self {
        let mut values = vec![first];
        for (k, (factor, added)) in self.values().iter().zip(added.values()).enumerate() {
            let next = factor * values[k] + added;
            // A subnormal number would slow every later step.
            values.push(if next.abs() < 1e-200 { 0.0 } else { next });
        }
        let kept = if Self::any_tracked(&[self, added]) { values.clone() } else { Vec::new() };
        let derivative = linear(
            (self.shared_values(), kept),
            |(factors, values), changes| {
                let mut moved = vec![ZERO];
                for k in 0..factors.len() {
                    moved.push(blend(factors[k], moved[k], values[k], changes[0][k]));
                    add(&mut moved[k + 1], changes[1][k]);
                }
                Ok(moved)
            },
            |(factors, values), loads, inputs| {
                let mut load = ZERO;
                for k in (0..factors.len()).rev() {
                    add(&mut load, loads[k + 1]);
                    add(&mut inputs[0][k], scaled(load, values[k]));
                    add(&mut inputs[1][k], load);
                    load = scaled(load, factors[k]);
                }
                Ok(())
            },
        );
        Self::step(values, &[self, added], || derivative)
    }

    /// The product limit of these jumps times a constant, after each of some numbers of them. It
    /// keeps nothing as long as the jumps, so one baseline can serve many risks.
    pub(crate) fn scaled_product_limit(&self, risk: f64, places: Vec<u32>) -> Self {
        fn products(jumps: &[f64], risk: f64) -> Vec<f64> {
            let mut last = 1.0;
            let next = |jump: &f64| {
                last *= (1.0 - risk * jump).max(0.0);
                last
            };
            [1.0].into_iter().chain(jumps.iter().map(next)).collect()
        }
        fn slopes(jumps: &[f64], risk: f64) -> impl Fn(usize) -> (f64, f64) {
            let before = products(jumps, risk);
            move |k| match risk * jumps[k] {
                jump if jump > 1.0 => (0.0, 0.0 * before[k]),
                jump => (1.0 - jump, -risk * before[k]),
            }
        }
        let all = products(self.values(), risk);
        self.unary_step(
            places.iter().map(|&place| all[place as usize]).collect(),
            (self.shared_values(), risk, places),
            |(jumps, risk, places), changes| {
                pick(&carry_forward(changes, slopes(jumps, *risk)), places)
            },
            |(jumps, risk, places), loads, sums| {
                let mut all = vec![ZERO; jumps.len() + 1];
                spread(loads, places, &mut all);
                carry_back(&all, sums, slopes(jumps, *risk));
            },
        )
    }

    /// For each value `x`, the sum of `coefficients[power][place] × x^power` at its place.
    pub(crate) fn polynomial(&self, coefficients: &[Self], places: Vec<u32>) -> Self {
        let both = |(&x, &place): (&f64, &u32)| {
            let terms = coefficients.iter().rev().map(|term| term.values()[place as usize]);
            terms.fold((0.0, 0.0), |(value, slope), term| (value * x + term, slope * x + value))
        };
        let (values, slopes): (Vec<_>, Vec<_>) =
            self.values().iter().zip(&places).map(both).unzip();
        let work = (self.len() * coefficients.len()) as f64;
        let derivative = linear(
            (self.shared_values(), slopes, places),
            |(x, slopes, places), changes| {
                let one = |k: usize| {
                    let terms = changes[1..].iter().rev().map(|term| term[places[k] as usize]);
                    let of_terms = terms.fold(ZERO, |sum, term| blend(x[k], sum, 1.0, term));
                    blend(1.0, of_terms, slopes[k], changes[0][k])
                };
                Ok((0..x.len()).map(one).collect())
            },
            |(x, slopes, places), loads, inputs| {
                for (k, mut load) in loads.iter().copied().enumerate() {
                    add(&mut inputs[0][k], scaled(load, slopes[k]));
                    for term in &mut inputs[1..] {
                        add(&mut term[places[k] as usize], load);
                        load = scaled(load, x[k]);
                    }
                }
                Ok(())
            },
        );
        let inputs: Vec<_> = [self].into_iter().chain(coefficients).collect();
        Self::step(values, &inputs, || derivative).costing(work)
    }

    /// For each of `points` points, the sum of these values over the rows at risk there.
    pub(crate) fn at_risk(
        &self,
        sweeps: impl Borrow<Sweeps> + Send + Sync + 'a,
        points: usize,
    ) -> Self {
        let values = sweeps.borrow().gather_from::<1>(points, self.values().as_chunks().0);
        let (by_row, by_point) = sweeps.borrow().cost();
        let step = self.unary_step(
            values.into_flattened(),
            (sweeps, points),
            |(sweeps, points), changes| sweeps.borrow().gather_from(*points, changes),
            |(sweeps, _), loads, sums| sweeps.borrow().scatter_into(loads, sums),
        );
        step.costing(by_row + by_point)
    }
}
