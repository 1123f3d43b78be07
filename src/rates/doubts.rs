//! What is doubtful about some rates.

use super::{Adjustment, RateFit};
use crate::assumptions::Units;
use crate::common::*;
use crate::notices::{Concern, Notice, counted, percent, rounded, some};
use crate::regression::few_clusters;

const FEW_EVENTS: f64 = 5.0;

impl RateFit {
    pub(super) fn doubts(&self, units: &Units) -> Result<Vec<Notice>> {
        let mut notices = Vec::new();
        if let Some(cluster) = &self.rows.cluster {
            notices = units.marginal_notices(&self.rows.causes.outcome, &[], Some(&self.by))?;
            notices.insert(
                0,
                Concern::Remark.says("The limits are robust, and are made on the log scale."),
            );
            notices.extend(
                few_clusters(cluster.occupied(), false)
                    .or_else(|| self.small_groups(&self.distinct(cluster))),
            );
        }
        notices.extend(
            [self.undefined(), self.coarse_times(), self.other_unit()].into_iter().flatten(),
        );
        Ok(notices)
    }

    fn named(&self, groups: impl Iterator<Item = usize>) -> String {
        let mut groups = Vec::from_iter(groups);
        groups.dedup();
        some(groups.into_iter().map(|group| format!("'{}'", self.by.name(group))), 5)
    }

    fn small_groups(&self, clusters: &[usize]) -> Option<Notice> {
        let few =
            self.named((0..clusters.len()).filter(|&group| (1..10).contains(&clusters[group])));
        (!few.is_empty()).then(|| Concern::SmallSample.says(format!(
            "The group {few} holds under 10 clusters, so its robust limits are too narrow, and with \
             one they are null. Merge some groups."
        )))
    }

    fn undefined(&self) -> Option<Notice> {
        let lost = self.named(
            self.values()
                .filter(|&(group, cause)| self.estimate(group, cause).is_nan())
                .map(|each| each.0),
        );
        let (concern, why) = match self.rows.adjustment {
            Adjustment::None => (Concern::UndefinedEstimate, "it has no person-time"),
            Adjustment::Reference(..) => (Concern::UndefinedEstimate, "no event is expected in it"),
            Adjustment::Standard(..) => (
                Concern::Support,
                "it has no person-time in some cell of the standard. Merge cells, keep to those that \
                 every group passes through, or use reference=",
            ),
        };
        (!lost.is_empty()).then(|| {
            concern.says(format!("The estimate of the group {lost} is null, since {why}."))
        })
    }

    /// An event that is recorded at the end of a step has been given up to a step too much person-time.
    fn coarse_times(&self) -> Option<Notice> {
        let outcome = &self.rows.causes.outcome;
        let mut counts = vec![0.0; outcome.times.len() + 1];
        (0..outcome.rows())
            .filter(|&row| outcome.event[row])
            .for_each(|row| counts[outcome.exit[row] as usize] += 1.0);
        let (mut previous, mut excess) = (None, 0.0);
        for (rank, &count) in counts.iter().enumerate().filter(|each| *each.1 > 0.0) {
            let time = outcome.time_of_rank(rank as u32);
            let earliest = previous.unwrap_or_else(|| outcome.follow_up(0..outcome.rows()).0);
            excess += if count >= FEW_EVENTS { count * (time - earliest) / 2.0 } else { 0.0 };
            previous = Some(time);
        }
        let seen = (0..outcome.rows()).filter(|&row| outcome.exit[row] > 0);
        let share =
            excess / seen.map(|row| outcome.time(row) - outcome.entry_time(row)).sum::<f64>();
        (share > 0.01 && share * counts.iter().sum::<f64>().sqrt() > 0.5).then(|| Concern::Assumption.says(format!(
            "The events are heaped at a few times. If each happened somewhere in the step before it was \
             recorded, the rates are too low by about {}. Date each at the middle of its step.",
            percent(share)
        )))
    }

    /// A reference in another unit is off by a power of ten, which no cohort is.
    fn other_unit(&self) -> Option<Notice> {
        let Adjustment::Reference(..) = self.rows.adjustment else { return None };
        let (events, expected) = self
            .cells
            .fold((0.0, 0.0), |sums, cell| (sums.0 + cell.events, sums.1 + cell.exposure));
        (events.max(expected) > 20.0 && !(0.03..30.0).contains(&(events / expected))).then(|| Concern::Assumption.says(format!(
            "There are {} events where {} are expected. The reference's rates are read as per {} units \
             of person-time; if they have another unit, give that as per=.",
            rounded(events, 4),
            rounded(expected, 3),
            self.rows.per
        )))
    }

    pub(super) fn doubts_of_pair(
        &self,
        groups: [usize; 2],
        cause: usize,
        exact: bool,
        estimate: f64,
    ) -> Vec<Notice> {
        let fewest = groups
            .map(|group| self.total(group, cause).count)
            .into_iter()
            .fold(f64::INFINITY, f64::min);
        if estimate.is_nan() {
            return vec![Concern::UndefinedEstimate.says(
                "The comparison is null: a group has no estimate, or neither has an event.",
            )];
        }
        Vec::from_iter((!exact && fewest < FEW_EVENTS).then(|| Concern::SmallSample.says(format!(
            "A group has only {}, so the limits and the p-value are rough. Those of a ratio of crude \
             rates are exact, without clusters or weights.",
            counted(fewest as usize, "event")
        ))))
    }
}
