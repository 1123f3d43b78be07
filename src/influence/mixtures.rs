//! Weighted sums of many vectors, which would take too much memory as separate steps.

use super::{Lane, Tracked, linear};
use crate::common::*;
use crate::numeric::lanes::{ZERO, add, blend, scaled};

/// `Σ loads × values`.
fn project(loads: &[Lane], values: &[f64]) -> Lane {
    loads.iter().zip(values).fold(ZERO, |sum, (&load, &value)| blend(1.0, sum, value, load))
}

fn add_weighted(sums: &mut [f64], weight: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
}

/// Adds the change in `weight × values`, given that in each of the two.
fn add_change(sums: &mut [Lane], weight: f64, of_weight: Lane, values: &[f64], of_values: &[Lane]) {
    for (sum, (&change, &value)) in sums.iter_mut().zip(of_values.iter().zip(values)) {
        add(sum, blend(weight, change, value, of_weight));
    }
}

impl<'a> Tracked<'a> {
    /// `Σ_k weight_k × term(k, shared)`, where these are the weights. Each term has `len` values.
    ///
    /// A term must depend on the clusters through `shared` alone. It is made afresh in each pass,
    /// so only one is ever held.
    pub(crate) fn mixture(
        &self,
        shared: Vec<Self>,
        len: usize,
        term: impl Fn(usize, &[Self]) -> Result<Self> + Send + Sync + 'a,
    ) -> Result<Self> {
        let weights = self.values();
        let frozen: Vec<_> = shared.iter().map(Self::frozen).collect();
        let partial = |first: usize| {
            let mut sums = vec![0.0; len];
            for k in (first..weights.len()).step_by(16).filter(|&k| weights[k] != 0.0) {
                checkpoint()?;
                add_weighted(&mut sums, weights[k], term(k, &frozen)?.values());
            }
            Ok(sums)
        };
        let partials: Vec<_> = (0..16).in_parallel(partial)?;
        let values = (0..len).map(|j| partials.iter().map(|sums| sums[j]).sum()).collect();
        let inputs: Vec<&Self> = shared.iter().chain([self]).collect();
        if weights.is_empty() || !Self::any_tracked(&inputs) {
            return Ok(Self::constant(values));
        }
        let leaves: Vec<Self> = shared.iter().zip(0..).map(|(each, k)| each.as_leaf(k)).collect();
        let of_leaves: f64 = leaves.iter().map(|leaf| leaf.len() as f64).sum();
        let of_term = (2.0 * (term(0, &leaves)?.plan().work() - of_leaves)).max(500.0);
        let work = weights.len() as f64 * of_term;
        let derivative = linear(
            (self.shared_values(), leaves, term),
            move |(weights, leaves, term), changes| {
                let mut sums = vec![ZERO; len];
                for (k, &weight) in weights.iter().enumerate() {
                    let each = term(k, leaves)?;
                    let moved = each.plan().forward(changes)?;
                    add_change(&mut sums, weight, changes[leaves.len()][k], each.values(), &moved);
                }
                Ok(sums)
            },
            |(weights, leaves, term), loads, inputs| {
                for (k, &weight) in weights.iter().enumerate() {
                    let each = term(k, leaves)?;
                    add(&mut inputs[leaves.len()][k], project(loads, each.values()));
                    let weighted = loads.iter().map(|&load| scaled(load, weight)).collect();
                    each.plan().reverse(weighted, inputs)?;
                }
                Ok(())
            },
        );
        Ok(Self::step(values, &inputs, || derivative).costing(work))
    }

    /// `Σ_k weight_k × vectors[k]`, where these are the weights. Many such sums may share vectors.
    pub(crate) fn combination(&self, vectors: &[Self]) -> Self {
        let mut values = vec![0.0; vectors[0].len()];
        for (vector, &weight) in vectors.iter().zip(self.values()) {
            add_weighted(&mut values, weight, vector.values());
        }
        let work = (2 * values.len() * vectors.len()) as f64;
        let inputs: Vec<_> = vectors.iter().chain([self]).collect();
        let derivative = linear(
            (self.shared_values(), Vec::from_iter(vectors.iter().map(Self::shared_values))),
            |(weights, vectors), changes| {
                let mut sums = vec![ZERO; vectors[0].len()];
                for (k, vector) in vectors.iter().enumerate() {
                    add_change(
                        &mut sums,
                        weights[k],
                        changes[vectors.len()][k],
                        vector,
                        changes[k],
                    );
                }
                Ok(sums)
            },
            |(weights, vectors), loads, inputs| {
                for (k, vector) in vectors.iter().enumerate() {
                    add(&mut inputs[vectors.len()][k], project(loads, vector));
                    let sums = inputs[k].iter_mut().zip(loads);
                    sums.for_each(|(sum, &load)| add(sum, scaled(load, weights[k])));
                }
                Ok(())
            },
        );
        Self::step(values, &inputs, || derivative).costing(work)
    }
}
