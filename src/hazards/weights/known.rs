//! Rows that stay in the risk set until the known end of their follow-up.
//!
//! These are Fine and Gray's censoring-complete data. Nothing is estimated, so the end of follow-up
//! may depend on the covariates in any way.

use crate::common::*;
use crate::data::{TIE_TOLERANCE, count_through};
use crate::error::check_rows;
use crate::hazards::solver::disturbance::Estimated;
use crate::hazards::solver::layers::Interval;
use crate::hazards::solver::part::Part;
use crate::influence::Tracked;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Known(Vec<Interval>);

impl Known {
    /// `retained` and `times` are by input row. Gives `events` its weights.
    pub(crate) fn weigh(
        events: &mut Part,
        retained: &[bool],
        times: ArrayView1<f64>,
    ) -> Result<Self> {
        check_length("the censoring times", retained.len(), times.len())?;
        let (outcome, mut valid) = (&events.sets.outcomes[0], vec![true; retained.len()]);
        let mut intervals = Vec::new();
        for (row, &input) in events.sets.order.iter().enumerate() {
            let (input, end) = (input as usize, times[input as usize]);
            if retained[input] {
                valid[input] = end * (1.0 + TIE_TOLERANCE) >= outcome.time(row);
                let places = outcome.exit[row]..count_through(&outcome.times, end) as u32;
                intervals
                    .extend((!places.is_empty()).then_some(Interval { row: row as u32, places }));
            }
        }
        check_rows(
            "a censoring time",
            "known, and no earlier than the row's own",
            valid.into_iter(),
        )?;
        let known = Self(intervals);
        events.weights.changing = Some(known.weights(events).changing);
        Ok(known)
    }

    pub(super) fn weights<'a>(&self, events: &Part) -> Estimated<'a> {
        let (sets, ones) = (&events.sets, |count: usize| Tracked::constant(vec![1.0; count]));
        let layer = (self.0.clone(), vec![[ones(self.0.len()), ones(sets.points())]]);
        let layers = (!self.0.is_empty()).then_some(layer).into_iter().collect();
        let mut weights = Estimated::new(sets, ones(sets.rows()), layers);
        weights.changing.with_rows = true;
        weights
    }
}
