//! Weighted sums of many vectors, which would take too much memory as separate steps.

use super::{Lane, Tracked, linear};
use crate::common::*;
use crate::numeric::lanes::{ZERO, add, blend, scaled};

/// `Σ loads × values`.
fn project(loads: &[Lane], values: &[f64]) -> Lane {
    loads.iter().zip(values).fold(ZERO, |sum, (&load, &value)| blend(1.0, sum, value, load))
}

impl<'a> Tracked<'a> {
    /// `Σ_k weight_k × term(k, shared)`, where these are the weights and each term has `len` values.
    ///
    /// A term must depend on the clusters through `shared` alone. It is made afresh in each pass,
    /// so only one is ever held.
    pub(crate) fn mixture(
        &self,
        shared: Vec<Self>,
        len: usize,
        term: impl Fn(usize, &[Self]) -> Result<Self> + Send + Sync + 'a,
    ) -> Result<Self> {
        let (weights, frozen): (_, Vec<_>) =
            (self.values(), shared.iter().map(Self::frozen).collect());
        let partial = |first: usize| {
            let mut sums = vec![0.0; len];
            for k in (first..weights.len()).step_by(16).filter(|&k| weights[k] != 0.0) {
                checkpoint()?;
                let each = term(k, &frozen)?;
                sums.iter_mut()
                    .zip(each.values())
                    .for_each(|(sum, value)| *sum += weights[k] * value);
            }
            Ok(sums)
        };
        let partials: Vec<_> = (0..16).in_parallel(partial)?;
        let values = (0..len).map(|j| partials.iter().map(|sums| sums[j]).sum()).collect();
        let inputs: Vec<&Self> = shared.iter().chain([self]).collect();
        if weights.is_empty() || !Self::any_tracked(&inputs) {
            return Ok(Self::constant(values));
        }
        let leaves: Vec<Self> =
            shared.iter().enumerate().map(|(k, each)| each.as_leaf(k)).collect();
        let own: f64 = leaves.iter().map(|leaf| leaf.len() as f64).sum();
        let work =
            weights.len() as f64 * (2.0 * (term(0, &leaves)?.plan().work() - own)).max(500.0);
        let derivative = linear(
            (self.shared_values(), leaves, term),
            move |(weights, leaves, term), changes| {
                let mut sums = vec![ZERO; len];
                for (k, &weight) in weights.iter().enumerate() {
                    let (each, own) = (term(k, leaves)?, changes[leaves.len()][k]);
                    let moved = each.plan().forward(changes)?.into_iter().zip(each.values());
                    for (sum, (change, &value)) in sums.iter_mut().zip(moved) {
                        add(sum, blend(weight, change, value, own));
                    }
                }
                Ok(sums)
            },
            |(weights, leaves, term), loads, inputs| {
                for (k, &weight) in weights.iter().enumerate() {
                    let each = term(k, leaves)?;
                    add(&mut inputs[leaves.len()][k], project(loads, each.values()));
                    each.plan().reverse(
                        loads.iter().map(|&load| scaled(load, weight)).collect(),
                        inputs,
                    )?;
                }
                Ok(())
            },
        );
        Ok(Self::step(values, &inputs, || derivative).costing(work))
    }

    /// `Σ_k weight_k × vectors[k]`, where these are the weights. Many such sums may share vectors.
    pub(crate) fn combination(&self, vectors: &[Self]) -> Self {
        let mut values = vec![0.0; vectors[0].len()];
        for (vector, weight) in vectors.iter().zip(self.values()) {
            values.iter_mut().zip(vector.values()).for_each(|(sum, value)| *sum += weight * value);
        }
        let work = (2 * values.len() * vectors.len()) as f64;
        Self::step(values, &vectors.iter().chain([self]).collect::<Vec<_>>(), || {
            let held: Vec<Arc<Vec<f64>>> = vectors.iter().map(Self::shared_values).collect();
            linear(
                (self.shared_values(), held),
                |(weights, vectors), changes| {
                    let mut sums = vec![ZERO; vectors[0].len()];
                    for (k, vector) in vectors.iter().enumerate() {
                        let (weight, own) = (weights[k], changes[vectors.len()][k]);
                        for ((sum, &change), &value) in
                            sums.iter_mut().zip(changes[k]).zip(vector.iter())
                        {
                            add(sum, blend(weight, change, value, own));
                        }
                    }
                    Ok(sums)
                },
                |(weights, vectors), loads, inputs| {
                    for (k, vector) in vectors.iter().enumerate() {
                        add(&mut inputs[vectors.len()][k], project(loads, vector));
                        inputs[k]
                            .iter_mut()
                            .zip(loads)
                            .for_each(|(sum, &load)| add(sum, scaled(load, weights[k])));
                    }
                    Ok(())
                },
            )
        })
        .costing(work)
    }
}
