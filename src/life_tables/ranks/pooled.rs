//! The rows of the groups that are compared, in common risk sets.

use crate::common::*;
use crate::data::{Event, Groups, Outcome, States, sort_by_code};
use crate::influence::Tracked;
use crate::life_tables::Rows;
use crate::numeric::runs;
use crate::risk::RiskSets;
use crate::states::counting::{Group, failing, failure_points, hazard};

/// The rows of some groups, within their strata. All that is by row is in the order of `sets`.
pub(super) struct Pooled {
    pub(super) sets: RiskSets,
    /// The rows of each group.
    pub(super) groups: Vec<Vec<u32>>,
    pub(super) states: States,
    pub(super) transitions: Vec<u32>,
    pub(super) weights: Vec<f64>,
    pub(super) cluster: Groups,
    pub(super) subject: Groups,
    /// By row: the point at which it fails, if it does.
    pub(super) point_of: Vec<u32>,
}

impl Pooled {
    pub(super) fn new(all: &[&Rows]) -> Result<Self> {
        require((2..=200).contains(&all.len()), "the test compares from 2 to 200 groups")?;
        let outcomes: Vec<_> = all.iter().map(|rows| &rows.sets.outcomes[0]).collect();
        let outcome = Outcome::stack(&outcomes);
        let stacked = |groups: fn(&Rows) -> Option<&Groups>| {
            let parts: Option<Vec<_>> = all.iter().map(|rows| groups(rows)).collect();
            parts.map(|parts| Groups::stack(&parts))
        };
        let strata = stacked(|rows| rows.strata.as_ref());
        let strata = Groups::or_single(strata, "strata", outcome.rows())?;
        let (order, starts) = RiskSets::arrange(&[&outcome], &strata, |_| true);
        let group =
            Vec::from_iter(all.iter().zip(0..).flat_map(|(rows, k)| vec![k; rows.sets.rows()]));
        let code = |row: usize| group[order[row] as usize];
        let (rows, ends) = sort_by_code(&Vec::from_iter(0..order.len() as u32), all.len(), code);
        let groups: Vec<_> = runs(&ends).map(|run| rows[run].to_vec()).collect();
        let transitions: Vec<u32> =
            all.iter().flat_map(|rows| &rows.transitions).copied().collect();
        let weights: Vec<f64> = all.iter().flat_map(|rows| &rows.weights).copied().collect();
        let cluster =
            Groups::stack(&Vec::from_iter(all.iter().map(|rows| &rows.cluster))).take(&order);
        let subject = stacked(|rows| rows.subject.as_ref()).map(|subject| subject.take(&order));
        let subject = Groups::or_separate(subject, "subject", order.len())?;
        let transitions = order.iter().map(|&row| transitions[row as usize]).collect();
        let weights = order.iter().map(|&row| weights[row as usize]).collect();
        let sets = RiskSets::new(&[&outcome], order, starts)?;
        let bytes = 600 * groups.len() * sets.points() + 200 * sets.rows();
        memory::require("the test", bytes as f64)?;
        let (states, point_of) = (all[0].states.clone(), failure_points(&sets));
        Ok(Self { sets, groups, states, transitions, weights, cluster, subject, point_of })
    }

    /// Whether a row ends in an event of some kind.
    pub(super) fn fails(&self, row: usize, event: Event) -> bool {
        self.sets.outcomes[0].event[row] && self.states.is(self.transitions[row], event)
    }

    /// Each group's events of some kind less those expected, with the derivative that the jackknife
    /// needs. `emphasis` is the weight of each point.
    pub(super) fn tracked_scores<'a>(
        &self,
        weights: &Tracked<'a>,
        event: Event,
        emphasis: &[f64],
    ) -> Tracked<'a> {
        let (sets, point_of) = (&self.sets, &self.point_of);
        let counts = |row: usize| self.states.is(self.transitions[row], event);
        let ends = |row: usize| self.states.is(self.transitions[row], Event::Leaving);
        let lasts: Vec<usize> =
            (0..sets.strata()).filter_map(|stratum| sets.points_of(stratum).next_back()).collect();
        let mut carried = vec![1.0; sets.points()];
        lasts.iter().for_each(|&last| carried[last] = 0.0);
        let of_group = |rows: &Vec<u32>| {
            let group = Group::new(sets, rows, weights);
            let events = group.failing(point_of, counts);
            let observed = events.scaled(emphasis.to_vec()).sum();
            if event == Event::Leaving {
                return (observed, group.at_risk);
            }
            let kept = hazard(&group.failing(point_of, ends), &group.at_risk).affine(1.0, -1.0);
            let survival = kept.running_products(&lasts).slice(0..sets.points());
            if event == Event::Recurrence {
                let inverse =
                    survival.map(|s| if s > 0.0 { (1.0 / s, -1.0 / s / s) } else { (1.0, 0.0) });
                return (observed, group.at_risk.times(&inverse));
            }
            let masses = survival.times(&hazard(&events, &group.at_risk)).scaled(carried.clone());
            let incidence =
                Tracked::constant(carried.clone()).recurrence(&masses, 0.0).slice(0..sets.points());
            // Where survival has reached zero, those who enter later are all that is known.
            let ratio = incidence.zip(&survival, |f, s| {
                if s > 0.0 { ((1.0 - f) / s, -1.0 / s, (f - 1.0) / s / s) } else { (1.0, 0.0, 0.0) }
            });
            (observed, group.at_risk.times(&ratio))
        };
        let (observed, at_risk): (Vec<_>, Vec<_>) = self.groups.iter().map(of_group).unzip();
        let total = Tracked::constant(vec![1.0; at_risk.len()]).combination(&at_risk);
        let rate = failing(sets, weights, counts).share_of(&total).scaled(emphasis.to_vec());
        let expected: Vec<_> = at_risk.iter().map(|group| group.times(&rate).sum()).collect();
        Tracked::concat(&observed).minus(&Tracked::concat(&expected))
    }
}
