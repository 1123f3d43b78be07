//! Inverse probability of censoring weights, section 6 of Prentice and Kalbfleisch.
//!
//! A Cox model of the censoring gives each row's chance of being still uncensored, as a product
//! limit. `exp(−Λ)` would overstate that chance wherever many drop out at one time.

use super::uncensored::{self, Dropouts, Extremes, Stint};
use crate::common::*;
use crate::data::Groups;
use crate::hazards::Hazard;
use crate::hazards::solver::{Estimated, Fitted, Influence, Part};
use crate::influence::{Mode, NONE, Tracked};
use crate::states::counting::failing;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Censoring {
    model: Fitted,
    /// The censoring model's rows in order of subject and time, each with its position in the
    /// model of the events unless it is the instant after an event.
    sequence: Vec<(u32, Option<u32>)>,
    /// By row of the censoring model.
    subject: Groups,
    /// The least and the greatest weight, over the first and last moments of each row.
    pub(crate) range: Extremes,
}

impl Censoring {
    /// Fits `censoring`, a model with one stratum whose first rows are those of `events`, and gives
    /// `events` its weights. `subject` is by row of `censoring`.
    pub(crate) fn weigh(events: &mut Part, censoring: Hazard, subject: &Groups) -> Result<Self> {
        let (model, _) = Fitted::new(Part::new(censoring)?)?;
        if let Some(&term) = model.summary.convergence.unsettled.first() {
            let term = &model.part.names[term];
            let message = format!("'{term}' did not converge in the censoring model; remove it");
            return Err(Error::Numerical(message));
        }
        let sets = &model.part.sets;
        let mut targets = vec![None; model.part.input_rows];
        events.sets.order.iter().zip(0..).for_each(|(&row, k)| targets[row as usize] = Some(k));
        let subject = subject.take(&sets.order);
        let rows = sets.order.iter().map(|&row| targets[row as usize]);
        let mut sequence: Vec<_> = (0..).zip(rows).collect();
        sequence.sort_unstable_by_key(|&(row, _): &(u32, _)| {
            let span = sets.outcomes[0].span(row as usize);
            (subject.codes[row as usize], span.start, span.end)
        });
        let censoring = Self { model, sequence, subject, range: (1.0, 1.0) };
        let (Estimated { changing, .. }, range) = censoring.estimate(Mode::Original, events)?;
        events.weights.changing = Some(changing);
        Ok(Self { range, ..censoring })
    }

    /// One over each row's chance of being still uncensored, stabilised by that chance under no
    /// covariates, with the range of those weights.
    pub(super) fn estimate(&self, mode: Mode, events: &Part) -> Result<(Estimated<'_>, Extremes)> {
        let (part, sets) = (&self.model.part, &self.model.part.sets);
        let refitted = match mode {
            Mode::Replicate(counts) => Some(self.model.refit(&part.resampled(counts))?),
            _ => None,
        };
        let estimate = refitted.as_ref().unwrap_or(&self.model.estimate);
        if !estimate.shifts.is_empty() {
            let message = "the censoring model's relative risks overflow; check it for outliers";
            return Err(Error::Numerical(message.into()));
        }
        let bytes = 700 * sets.rows() + 2000 * (sets.points() + events.sets.points());
        let bytes = bytes * if mode == Mode::Tracked { 4 } else { 1 };
        memory::require_on_each_thread("the censoring weights", bytes as f64)?;
        let parameters = match mode {
            Mode::Tracked => Influence::new(&self.model, 0..1)?.parameters(None),
            _ => Tracked::constant(estimate.parameters()),
        };
        let weights = mode.row_weights(&part.weights.values, &part.cluster)?;
        let dropouts = Dropouts {
            places: sets.places.iter().map(|place| place[0]).collect(),
            jumps: parameters.slice(part.names.len()..parameters.len()),
            shares: failing(sets, &weights, |_| true)
                .share_of(&weights.at_risk(&sets.sweeps, sets.points())),
        };
        let rows: Vec<u32> = self.sequence.iter().map(|each| each.0).collect();
        // A subject who is not in a bootstrap sample must not overflow its weights.
        let present = |&row: &u32| if weights.values()[row as usize] > 0.0 { row } else { NONE };
        let risks = part.relative_risks(&*part.design.panels, &parameters);
        let risks = risks.take(rows.iter().map(present).collect::<Vec<_>>());
        let subject = |k: usize| self.subject.codes[rows[k] as usize];
        let stint = |(k, &(place, row)): (usize, &(u32, Option<u32>))| Stint {
            ends_subject: k + 1 == rows.len() || subject(k + 1) != subject(k),
            exposed: sets.outcomes[0].span(place as usize),
            row,
        };
        let stints: Vec<_> = self.sequence.iter().enumerate().map(stint).collect();
        uncensored::weights(&events.sets, &stints, &risks, &dropouts)
    }
}
