//! Weighted counts of some rows at each point of one axis: what life tables are made of.

use crate::influence::{NONE, Tracked};
use crate::risk::RiskSets;

/// For each point, the sum of `weights` over the rows that fail there and are `chosen`.
pub(crate) fn failing<'a>(
    sets: &RiskSets,
    weights: &Tracked<'a>,
    chosen: impl Fn(usize) -> bool,
) -> Tracked<'a> {
    let (mut rows, mut points) = (Vec::new(), Vec::new());
    for point in 0..sets.points() {
        for (_, row) in sets.failures_at(point).filter(|failure| chosen(failure.1)) {
            rows.push(row as u32);
            points.push(point as u32);
        }
    }
    weights.take(rows).sum_into(points, sets.points())
}

/// The share of those at risk who fail. It is exactly one where all do, whatever the rounding.
pub(crate) fn hazard<'a>(failing: &Tracked<'a>, at_risk: &Tracked<'a>) -> Tracked<'a> {
    failing.share_of(at_risk).revised(|share| if share > 1.0 - 1e-13 { 1.0 } else { share })
}

/// One group of the rows of some risk sets, counted at the points of all groups.
pub(crate) struct Group<'s, 'a> {
    sets: &'s RiskSets,
    rows: &'s [u32],
    weights: Tracked<'a>,
    pub(crate) at_risk: Tracked<'a>,
}

impl<'s, 'a> Group<'s, 'a> {
    /// `rows` ascend, and `weights` are those of all rows.
    pub(crate) fn new(sets: &'s RiskSets, rows: &'s [u32], weights: &Tracked<'a>) -> Self {
        let weights =
            if rows.len() == weights.len() { weights.clone() } else { weights.take(rows.to_vec()) };
        let sweeps = match rows.len() == sets.rows() {
            true => sets.sweeps.clone(),
            false => {
                sets.sweeps_over(rows.len(), |k| (rows[k], sets.outcomes[0].span(rows[k] as usize)))
            }
        };
        Self { sets, rows, at_risk: weights.at_risk(sweeps, sets.points()), weights }
    }

    /// For each point, the weight of the `chosen` rows that fail there.
    pub(crate) fn failing(&self, point_of: &[u32], chosen: impl Fn(usize) -> bool) -> Tracked<'a> {
        let point = |&row: &u32| if chosen(row as usize) { point_of[row as usize] } else { NONE };
        self.weights.sum_into(self.rows.iter().map(point).collect::<Vec<_>>(), self.sets.points())
    }
}

/// For each row, the point at which it fails, or [`NONE`].
pub(crate) fn failure_points(sets: &RiskSets) -> Vec<u32> {
    let mut point_of = vec![NONE; sets.rows()];
    for point in 0..sets.points() {
        sets.failures_at(point).for_each(|(_, row)| point_of[row] = point as u32);
    }
    point_of
}
