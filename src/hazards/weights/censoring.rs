//! Inverse probability of censoring weights, section 6 of Prentice and Kalbfleisch.
//!
//! A Cox model of the censoring gives each row's chance of being still uncensored, as a product
//! limit. `exp(−Λ)` would overstate that chance wherever many drop out at one time.

use serde::{Deserialize, Serialize};

use super::uncensored::{self, Dropouts, Stint};
use crate::error::require;
use crate::hazards::solver::fitted::{Estimate, Fitted};
use crate::hazards::solver::part::{Hazard, Part, Weights};
use crate::hazards::{HazardModel, Ties};
use crate::{Error, Result, memory};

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
    /// Divides `weights` by each row's chance of being still uncensored, and stabilises them by
    /// that chance under no covariates. The censoring model was fitted with `case_weights`.
    fn apply(
        &self,
        estimate: &Estimate,
        case_weights: &Weights,
        events: &Part,
        weights: &mut Weights,
    ) -> Result<(f64, f64)> {
        let (part, sets) = (&self.model.part, &self.model.part.sets);
        if !estimate.shifts.is_empty() {
            let message = "the censoring model's relative risks overflow; check it for outliers";
            return Err(Error::Numerical(message.into()));
        }
        let bytes = 400 * sets.rows() + 2000 * (sets.points() + events.sets.points());
        memory::require_on_each_thread("the censoring weights", bytes as f64)?;
        let at_risk = sets.gather(|row| Some([case_weights.values[row]]));
        let share = |(point, [total]): (usize, &[f64; 1])| {
            let leaving: f64 =
                sets.failures_at(point).map(|(_, row)| case_weights.values[row]).sum();
            if leaving > 0.0 { leaving / total } else { 0.0 }
        };
        let dropouts = Dropouts {
            places: sets.places.iter().map(|place| place[0]).collect(),
            jumps: estimate.jumps.clone(),
            shares: at_risk.iter().enumerate().map(share).collect(),
        };
        let slopes = part.fixed_slopes(&estimate.beta);
        let subject = |k: usize| part.cluster.codes[self.sequence[k].0 as usize];
        let stint = |(k, &(own, row)): (usize, &(u32, Option<u32>))| {
            // A subject who is not in a bootstrap sample must not overflow its weights.
            let present = case_weights.values[own as usize] > 0.0;
            let predictor = part.design.panels.dot_row(own as usize, &slopes);
            Stint {
                starts_subject: k == 0 || subject(k - 1) != subject(k),
                risk: if present { predictor.exp() } else { 0.0 },
                exposed: sets.outcomes[0].span(own as usize),
                row,
            }
        };
        let stints: Vec<_> = self.sequence.iter().enumerate().map(stint).collect();
        let (changing, range) = uncensored::weights(&events.sets, &stints, &dropouts)?;
        weights.changing = Some(changing);
        Ok(range)
    }

    /// Applies the weights of a censoring model that is fitted again to a bootstrap sample.
    pub(crate) fn resample(
        &self,
        counts: &[f64],
        events: &Part,
        weights: &mut Weights,
    ) -> Result<()> {
        let drawn = self.model.part.resampled(counts);
        self.apply(&self.model.refit(&drawn)?, &drawn, events, weights).map(drop)
    }
}

impl HazardModel {
    /// Fits `events` with weights from `censoring`, a model with one stratum whose first rows are
    /// those of `events`. Subjects are clusters.
    pub(crate) fn fit_weighted(events: Hazard, censoring: Hazard) -> Result<Self> {
        memory::require("the fit", events.bytes() + censoring.bytes())?;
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
        part.weights = weights;
        let mut model = Self::join(vec![Fitted::new(part)?])?;
        model.censoring = Some(Box::new(censoring));
        Ok(model)
    }

    /// The range of the stabilised censoring weights, if the model has such weights.
    pub fn censoring_weight_range(&self) -> Option<(f64, f64)> {
        self.censoring.as_ref().map(|censoring| censoring.range)
    }
}
