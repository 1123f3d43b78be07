//! Weights that keep a row in the risk set after another event has ended its follow-up.
//!
//! With `Y` the weight under observation and `S` the Kaplan-Meier estimate for whatever ends
//! follow-up, `K(t) = Y(t) / S(t−)` is in proportion to the chance of being under observation. A row
//! that is removed at `T` stays with the weight `K(t) / K(T)`. That covers delayed entry and ties,
//! and needs no model of either.

use crate::common::*;
use crate::data::{Groups, Outcome, sort_by_code};
use crate::hazards::solver::{Estimated, Interval, Part};
use crate::influence::{Mode, NONE, Tracked};
use crate::numeric::between;
use crate::risk::RiskSets;
use crate::states::counting::{Group, failure_points, hazard};

/// Where everybody under observation fails, `K` would be infinite for whoever enters later. That
/// factor of `S` is passed over if no more than this share of the failures is still to come.
const TAIL: f64 = 0.05;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Retention {
    /// The part's rows in one stratum. Their points are the times of its events and of any that
    /// ends follow-up.
    sets: RiskSets,
    /// By row of `sets`: whether it ends in an event that ends follow-up.
    ends: Vec<bool>,
    /// The rows of `sets` in each group that has its own `K`.
    groups: Vec<Vec<u32>>,
    /// By row of the part: whether it stays at risk.
    retained: Vec<bool>,
}

impl Retention {
    /// `ends` and `retained` are by input row, like `groups`. Gives `events` its weights.
    pub(crate) fn weigh(
        events: &mut Part,
        ends: &[bool],
        retained: &[bool],
        groups: Option<Groups>,
    ) -> Result<Self> {
        let input = &events.sets.order;
        let groups = Groups::or_single(groups, "the censoring strata", ends.len())?;
        let mut outcome: Outcome = events.sets.outcomes[0].clone();
        outcome.event.iter_mut().zip(input).for_each(|(event, &row)| *event |= ends[row as usize]);
        let one = Groups::or_single(None, "", input.len())?;
        let (order, starts) = RiskSets::arrange(&[&outcome], &one, |_| true);
        let input_row = |row: usize| input[order[row] as usize] as usize;
        let all: Vec<u32> = (0..order.len() as u32).collect();
        let (rows, bounds) = sort_by_code(&all, groups.count(), |row| groups.codes[input_row(row)]);
        let retention = Self {
            ends: (0..order.len()).map(|row| ends[input_row(row)]).collect(),
            groups: (0..groups.count()).map(|k| rows[between(&bounds, k)].to_vec()).collect(),
            retained: input.iter().map(|&row| retained[row as usize]).collect(),
            sets: RiskSets::new(&[&outcome], order, starts)?,
        };
        events.weights.changing = Some(retention.estimate(Mode::Original, events)?.changing);
        Ok(retention)
    }

    /// A group's `K` at each point. `first` is the first point at which one of its rows is retained.
    fn observed<'a>(
        &self,
        group: &Group<'_, 'a>,
        point_of: &[u32],
        first: usize,
    ) -> Result<Tracked<'a>> {
        let (failing, points) = (group.failing(point_of, |row| self.ends[row]), self.sets.points());
        let ending = hazard(&failing, &group.at_risk);
        let from = |point: usize| failing.values()[point..].iter().sum::<f64>();
        let emptied = (first..points).find(|&point| ending.values()[point] == 1.0);
        if let Some(point) = emptied.filter(|&point| from(point + 1) > TAIL * from(0)) {
            return Err(Error::Numerical(format!(
                "everybody under observation fails at time {}, before more enter, so no later risk can be estimated; \
                 begin follow-up after that time, or merge censoring strata",
                self.sets.time(point, 0)
            )));
        }
        // A factor of zero before anybody is retained only changes the unit of `K`.
        let factors = ending.map(|h| if h < 1.0 { (1.0 - h, -1.0) } else { (1.0, 0.0) });
        Ok(group.at_risk.share_of(&factors.running_products(&[]).slice(0..points)))
    }

    pub(super) fn estimate<'a>(&self, mode: Mode, events: &Part) -> Result<Estimated<'a>> {
        let sets = &self.sets;
        let bytes = 150 * sets.rows() + 300 * sets.points() * self.groups.len();
        memory::require_on_each_thread("the weights of those who stay at risk", bytes as f64)?;
        let weight = |&row: &u32| events.weights.values[row as usize];
        let weights: Vec<f64> = sets.order.iter().map(weight).collect();
        let weights = mode.row_weights(&weights, &events.cluster.take(&sets.order))?;
        let point_of = failure_points(sets);
        let point_at = |place: &[u32; 3]| sets.places.partition_point(|at| at[0] < place[0]) as u32;
        let points: Vec<u32> = events.sets.places.iter().map(point_at).collect();
        let mut layers = Vec::new();
        for rows in &self.groups {
            let stays = |&(row, _): &(u32, u32)| self.retained[row as usize];
            let both = rows.iter().map(|&row| (sets.order[row as usize], row));
            let mut kept: Vec<_> = both.filter(stays).collect();
            if kept.is_empty() {
                continue;
            }
            kept.sort_unstable();
            let removed = |&(_, row): &(u32, u32)| {
                if weights.values()[row as usize] > 0.0 { point_of[row as usize] } else { NONE }
            };
            let removed: Vec<u32> = kept.iter().map(removed).collect();
            let first = removed.iter().min().map_or(0, |&first| first as usize);
            let observed = self.observed(&Group::new(sets, rows, &weights), &point_of, first)?;
            let inverse = |k: f64| if k > 0.0 { (1.0 / k, -1.0 / k / k) } else { (0.0, 0.0) };
            let product = [observed.take(removed).map(inverse), observed.take(points.clone())];
            let Outcome { exit, times, .. } = &events.sets.outcomes[0];
            let after = |row: u32| Interval { row, places: exit[row as usize]..times.len() as u32 };
            layers.push((kept.iter().map(|&(row, _)| after(row)).collect(), vec![product]));
        }
        Ok(Estimated::staying(&events.sets, layers))
    }
}
