//! Inverse probability of censoring weights, section 6 of Prentice and Kalbfleisch.
//!
//! With `Λ` the baseline hazard of a Cox model of the censoring and `ρ` a row's relative risk in
//! it, the row's weight at time `u` is a constant times `exp(ρ Λ(u−))`. That has the form of a
//! time-varying term, so the weights are exact at every time without cutting any row.

use serde::{Deserialize, Serialize};

use super::kernel::Factor;
use super::model::{Estimate, Fitted};
use super::part::{Hazard, Part, Weights};
use super::{HazardModel, Ties};
use crate::error::require;
use crate::{Error, Result};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Censoring {
    model: Fitted,
    /// The censoring model's rows in order of subject and time, each with its position in the
    /// model of the events unless it is the instant after an event.
    sequence: Vec<(u32, Option<u32>)>,
    /// The least and the greatest weight, over the first and last moments of each row.
    pub(crate) range: (f64, f64),
}

impl Censoring {
    /// For each of the distinct times and one more, the sum of the jumps before it.
    fn before(&self, jumps: impl Iterator<Item = f64>) -> Vec<f64> {
        let sets = &self.model.part.sets;
        let mut sums = vec![0.0; sets.outcomes[0].times.len() + 1];
        sets.places.iter().zip(jumps).for_each(|(place, jump)| sums[place[0] as usize + 1] = jump);
        (1..sums.len()).for_each(|k| sums[k] += sums[k - 1]);
        sums
    }

    /// Divides `weights` by each row's chance of being still uncensored, and stabilises them by
    /// that chance under no covariates. `own` are the censoring model's weights.
    fn apply(
        &self,
        estimate: &Estimate,
        own: &Weights,
        events: &Part,
        weights: &mut Weights,
    ) -> Result<(f64, f64)> {
        let (part, sets) = (&self.model.part, &self.model.part.sets);
        let hazard = self.before(estimate.jumps.iter().copied());
        let at_risk = sets.gather(|row| Some([own.values[row]]));
        let marginal = self.before(at_risk.iter().enumerate().map(|(point, [total])| {
            let leaving: f64 = sets.failures_at(point).map(|(_, row)| own.values[row]).sum();
            if leaving > 0.0 { leaving / total } else { 0.0 }
        }));
        let (slopes, mut risks) =
            (part.fixed_slopes(&estimate.beta), vec![0.0; events.sets.rows()]);
        let mut range = (f64::INFINITY, 0.0f64);
        let subject = |pair: &(u32, _)| part.cluster.codes[pair.0 as usize];
        for rows in self.sequence.chunk_by(|a, b| subject(a) == subject(b)) {
            let mut so_far = 0.0;
            for (row, target) in rows.iter().map(|&(row, target)| (row as usize, target)) {
                let (risk, span) =
                    (part.design.panels.dot_row(row, &slopes).exp(), sets.outcomes[0].span(row));
                let level = so_far - risk * hazard[span.start as usize];
                so_far = level + risk * hazard[span.end as usize];
                let Some(target) = target.map(|target| target as usize) else { continue };
                for place in [span.start, events.sets.outcomes[0].exit[target] - 1]
                    .map(|place| place as usize)
                {
                    let weight = (level + risk * hazard[place] - marginal[place]).exp();
                    range = (range.0.min(weight), range.1.max(weight));
                }
                if risk * hazard[span.end as usize] > 600.0 || range.1 > 1e100 {
                    let message = "the censoring weights overflow; simplify the censoring model";
                    return Err(Error::Numerical(message.into()));
                }
                risks[target] = risk;
                weights.values[target] *= level.exp();
            }
        }
        let at_points =
            |sums: &[f64]| events.sets.places.iter().map(|place| sums[place[0] as usize]).collect();
        let stabiliser = (Factor::new(vec![-1.0; risks.len()]), at_points(&marginal));
        weights.tilts = vec![(Factor::new(risks), at_points(&hazard)), stabiliser];
        Ok(range)
    }

    /// Applies the weights of a censoring model that is fitted again to a bootstrap sample.
    pub(crate) fn resample(
        &self,
        counts: &[f64],
        events: &Part,
        weights: &mut Weights,
    ) -> Result<()> {
        let own = self.model.part.resampled(counts);
        self.apply(&self.model.refit(&own)?, &own, events, weights).map(drop)
    }
}

impl HazardModel {
    /// Fits `events` with weights from `censoring`, a model with one stratum whose first rows are
    /// those of `events`. Subjects are clusters.
    pub(crate) fn fit_weighted(events: Hazard, censoring: Hazard) -> Result<Self> {
        let (mut part, (model, _)) = (Part::new(events)?, Fitted::new(Part::new(censoring)?)?);
        require(part.ties == Ties::Breslow, "censoring weights take Breslow ties only")?;
        if let Some(&term) = model.summary.convergence.unsettled.first() {
            let term = &model.part.names[term];
            return Err(Error::Numerical(format!(
                "'{term}' did not converge in the censoring model; remove it"
            )));
        }
        let mut targets = vec![None; model.part.input_rows];
        part.sets.order.iter().zip(0..).for_each(|(&row, k)| targets[row as usize] = Some(k));
        let own = &model.part;
        let mut sequence: Vec<_> =
            (0..).zip(own.sets.order.iter().map(|&row| targets[row as usize])).collect();
        sequence.sort_unstable_by_key(|&(row, _): &(u32, _)| {
            let span = own.sets.outcomes[0].span(row as usize);
            (own.cluster.codes[row as usize], span.start, span.end)
        });
        let mut censoring = Censoring { model, sequence, range: (1.0, 1.0) };
        let mut weights = part.weights.clone();
        censoring.range = censoring.apply(
            &censoring.model.estimate,
            &censoring.model.part.weights,
            &part,
            &mut weights,
        )?;
        let unweighted = std::mem::replace(&mut part.weights, weights);
        let (mut fitted, scores) = Fitted::new(part)?;
        // Replicates start from the sampling weights alone.
        fitted.part.weights = unweighted;
        let mut model = Self::join(vec![(fitted, scores)])?;
        model.censoring = Some(Box::new(censoring));
        Ok(model)
    }

    /// The range of the stabilised censoring weights, if the model has such weights.
    pub fn censoring_weight_range(&self) -> Option<(f64, f64)> {
        self.censoring.as_ref().map(|censoring| censoring.range)
    }
}
