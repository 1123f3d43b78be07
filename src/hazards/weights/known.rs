//! Rows that stay in the risk set until the known end of their follow-up.
//!
//! These are Fine and Gray's censoring-complete data. Nothing is estimated, so the end of follow-up
//! may depend on the covariates in any way.

use crate::common::*;
use crate::data::{TIE_TOLERANCE, count_through};
use crate::error::check_rows;
use crate::hazards::solver::{Estimated, Interval, Part};
use crate::influence::Tracked;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Known(Vec<Interval>);

impl Known {
    /// `stays` marks the rows that are retained. It and `ends` are by input row. Gives `events` its
    /// weights.
    pub(crate) fn weigh(events: &mut Part, stays: &[bool], ends: ArrayView1<f64>) -> Result<Self> {
        check_length("the censoring times", stays.len(), ends.len())?;
        let (outcome, mut valid) = (&events.sets.outcomes[0], vec![true; stays.len()]);
        let mut intervals = Vec::new();
        for (&input, row) in events.sets.order.iter().zip(0..).filter(|(k, _)| stays[**k as usize])
        {
            let end = ends[input as usize];
            valid[input as usize] = end * (1.0 + TIE_TOLERANCE) >= outcome.time(row as usize);
            let places = outcome.exit[row as usize]..count_through(&outcome.times, end) as u32;
            intervals.extend((!places.is_empty()).then_some(Interval { row, places }));
        }
        let requirement = "known, and no earlier than the row's own";
        check_rows("a censoring time", requirement, valid.into_iter())?;
        let known = Self(intervals);
        events.weights.changing = Some(known.weights(events).changing);
        Ok(known)
    }

    pub(super) fn weights<'a>(&self, events: &Part) -> Estimated<'a> {
        let (sets, ones) = (&events.sets, |count: usize| Tracked::constant(vec![1.0; count]));
        let layer = (self.0.clone(), vec![[ones(self.0.len()), ones(sets.points())]]);
        Estimated::staying(sets, (!self.0.is_empty()).then_some(layer).into_iter().collect())
    }
}
