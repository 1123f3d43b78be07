//! What makes a rank test unreliable.

use super::{Compared, RankTest, RankVariance};
use crate::common::*;
use crate::curves::{FEW_IN_STRATUM, Source};
use crate::life_tables::{LifeCurves, LifeTable};
use crate::notices::{Concern, FEW_EVENTS, Notice, counted, quoted, rounded};

impl RankTest {
    /// `events` holds those of each of the `groups`.
    pub(super) fn doubts(
        &self,
        table: &LifeTable,
        groups: &[usize],
        events: &[usize],
    ) -> Result<Vec<Notice>> {
        let curves = LifeCurves::new(table, groups.to_vec(), None)?;
        let robust = self.variance == RankVariance::Robust;
        let few = groups.iter().zip(events).filter(|(_, count)| **count < FEW_EVENTS);
        let few = Vec::from_iter(few.map(|(&group, _)| table.by.name(group)));
        let mut notices = Vec::new();
        // What is taken from the residuals needs several clusters in each group.
        let (tallies, clusters) = (table.tallies(), curves.stratum_clusters(FEW_IN_STRATUM)?);
        let thin = groups.iter().zip(clusters).filter(|&(&group, count)| {
            count < FEW_IN_STRATUM && (robust || count < tallies[group].subjects)
        });
        let least = thin.map(|group| group.1).min();
        if !few.is_empty() {
            notices.push(Concern::SmallSample.says(format!(
                "The group {} has under {FEW_EVENTS} events, so the p-value is {}. expected() has the counts.",
                quoted(&few, 5),
                if robust { "far too small at times" } else { "rough" }
            )));
        } else if let Some(least) = least.filter(|_| self.variance != RankVariance::Naive) {
            let clusters = counted(least, "cluster");
            notices.push(Concern::SmallSample.says(format!(
                "A group holds only {clusters}, so the test is unreliable. Merge groups."
            )));
        }
        if robust && self.compared != Compared::Survival {
            let latest = curves.follow_up()?.iter().fold(0.0, |most: f64, span| most.max(span.0));
            let by_group = |time: f64| curves.failures(ndarray::aview2(&[[time]]), false);
            let by = |time: f64| by_group(time).map(|counts| counts.iter().sum::<usize>());
            notices.extend((latest > 0.0 && 50 * by(latest)? > by(1e300)?).then(|| {
                Concern::Assumption.says(format!(
                    "One group first enters at {}, and kind='robust' takes each curve from its own \
                     first entry, so it may find a difference that is not there. Drop kind=.",
                    rounded(latest, 6)
                ))
            }));
        }
        Ok(notices)
    }
}
