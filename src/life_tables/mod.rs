//! Life tables: the Kaplan-Meier, Nelson-Aalen and Aalen-Johansen estimators, with clusters,
//! weights and delayed entry.
//!
//! ```
//! use cohazard::ndarray::aview1;
//! use cohazard::prelude::*;
//!
//! let outcome = Outcome::new(aview1(&[1.0, 2.0, 3.0, 4.0]), aview1(&[true, false, true, true]))?;
//! assert_eq!(KaplanMeier::new(&outcome).fit()?.survival(&[3.0])?.estimate, [0.375]);
//! # Ok::<(), cohazard::Error>(())
//! ```

mod curves;
mod exits;
mod quantiles;
mod ranks;

use crate::assumptions::Units;
use crate::common::*;
use crate::data::{Causes, Column, Event, Groups, Outcome, States};
use crate::data::{check_groups, check_weights, count_through};
use crate::notices::Notice;
use crate::regression::few_clusters;
use crate::risk::RiskSets;
pub use curves::LifeCurves;
pub use exits::Exits;
pub use ranks::{Compared, PairedRanking, RankTest, RankVariance, Ranking};

/// What a [`LifeTable`] takes beyond its outcome.
#[derive(Debug, Clone, Default)]
pub struct TableOptions<'a> {
    pub(crate) by: Option<Groups>,
    pub(crate) strata: Option<Groups>,
    pub(crate) cluster: Option<Groups>,
    pub(crate) subject: Option<Groups>,
    pub(crate) units: Option<Arc<Units>>,
    pub(crate) weights: Option<Column<'a>>,
    pub(crate) start: Option<f64>,
}

impl<'a> TableOptions<'a> {
    /// One group of independent rows with equal weights.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(fields by, strata, cluster, subject, units, weights, start);
}

/// Kaplan and Meier's estimate of survival, with Nelson and Aalen's of the cumulative hazard.
///
/// Strata concern the rank tests alone.
#[derive(Debug, Clone)]
pub struct KaplanMeier<'a> {
    outcome: &'a Outcome,
    options: TableOptions<'a>,
}

impl<'a> KaplanMeier<'a> {
    /// One group of independent rows.
    pub fn new(outcome: &'a Outcome) -> Self {
        Self { outcome, options: TableOptions::new() }
    }

    setters!(by, strata, subject, cluster, weights, start);

    /// Sorts the rows into risk sets.
    ///
    /// # Errors
    /// If the options are not by row, or a subject's rows overlap or go on after a failure.
    pub fn fit(self) -> Result<LifeTable> {
        LifeTable::new(&Causes::single(self.outcome, "events"), self.options)
    }
}

/// Aalen and Johansen's estimate of the risk of each of several competing causes.
#[derive(Debug, Clone)]
pub struct CumulativeIncidence<'a> {
    causes: &'a Causes,
    options: TableOptions<'a>,
}

impl<'a> CumulativeIncidence<'a> {
    /// One group of independent rows.
    pub fn new(causes: &'a Causes) -> Self {
        Self { causes, options: TableOptions::new() }
    }

    setters!(by, strata, subject, cluster, weights, start);
    setters!(all TableOptions<'a>);

    /// Sorts the rows into risk sets.
    ///
    /// # Errors
    /// As [`KaplanMeier::fit`].
    pub fn fit(self) -> Result<LifeTable> {
        LifeTable::new(self.causes, self.options)
    }
}

/// The rows of one group, in the order of its risk sets.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Rows {
    sets: RiskSets,
    states: States,
    /// The transition of each row that fails.
    transitions: Vec<u32>,
    weights: Vec<f64>,
    cluster: Groups,
    subject: Option<Groups>,
    strata: Option<Groups>,
}

impl Rows {
    /// Whether a row ends in an event of some kind.
    fn has(&self, row: usize, event: Event) -> bool {
        self.sets.outcomes[0].event[row] && self.states.is(self.transitions[row], event)
    }
}

/// The size of one group of a [`LifeTable`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// The rows of positive weight that are followed past the start.
    pub rows: usize,
    /// The subjects behind those.
    pub subjects: usize,
    /// Their failures of each cause.
    pub events: Vec<usize>,
}

/// Ranked data, from which [`LifeCurves`] reads survival and incidence at whatever times are asked.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LifeTable {
    groups: Vec<Rows>,
    /// Without its rows, for its names.
    by: Groups,
    start: Option<f64>,
    notices: Vec<Notice>,
}

impl LifeTable {
    /// For start-stop rows of recurrences, and by row whether it ends in death.
    pub(crate) fn of_recurrences(
        events: &Outcome,
        deaths: &[bool],
        options: TableOptions,
    ) -> Result<Self> {
        let (mut outcome, both) = (events.clone(), events.event.iter().zip(deaths));
        let codes = both.map(|(&event, &dies)| u32::from(dies) << u32::from(event)).collect();
        outcome.event.iter_mut().zip(deaths).for_each(|(event, dies)| *event |= dies);
        let failures = Causes { outcome, codes, states: States::recurrent() };
        let mut table = Self::new(&failures, options)?;
        table.notices.extend(few_clusters(table.clusters(), false));
        Ok(table)
    }

    pub(crate) fn new(failures: &Causes, options: TableOptions) -> Result<Self> {
        let Causes { outcome, codes, states } = failures;
        let TableOptions { by, strata, cluster, subject, units, weights, start } = options;
        let (count, weights) = (outcome.rows(), weights.as_ref().map(|column| column.view()));
        check_weights(weights, count)?;
        let valid = start.is_none_or(|start| start >= 0.0 && start.is_finite());
        require(valid, "the start must be finite and not negative")?;
        check_groups("by", count, by.as_ref())?;
        let units =
            units.map_or_else(|| Units::new(outcome, subject, cluster).map(Arc::new), Ok)?;
        let mut notices = Vec::new();
        // A history has checked the subjects of recurrences.
        if !states.has_recurrences() {
            let single = !(0..count).any(|row| outcome.is_repeat(row));
            require(single, "several events at one time need a model of recurrent events")?;
            units.check(outcome, true)?;
            notices = units.marginal_notices(outcome, &[], by.as_ref())?;
        }
        let by = Groups::or_single(by, "by", count)?;
        let cluster = Groups::or_separate(units.cluster.clone(), "cluster", count)?;
        check_groups("strata", count, strata.as_ref())?;
        memory::require("the life table", 160.0 * count as f64)?;
        let passed = start.map_or(0, |start| count_through(&outcome.times, start) as u32);
        let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
        let keep = |row: usize| outcome.exit[row] > passed && weight(row) > 0.0;
        let (order, starts) = RiskSets::arrange(&[outcome], &by, keep);
        require(!order.is_empty(), "no row of positive weight is followed past the start")?;
        let group = |ends: &[u32]| {
            let rows = &order[ends[0] as usize..ends[1] as usize];
            Ok(Rows {
                sets: RiskSets::new(&[outcome], rows.to_vec(), vec![0, rows.len() as u32])?,
                states: states.clone(),
                transitions: rows.iter().map(|&row| codes[row as usize]).collect(),
                weights: rows.iter().map(|&row| weight(row as usize)).collect(),
                cluster: cluster.take(rows),
                subject: units.subject.as_ref().map(|all| all.take(rows)),
                strata: strata.as_ref().map(|all| all.take(rows)),
            })
        };
        Ok(Self { groups: starts.windows(2).in_parallel(group)?, by: by.take(&[]), start, notices })
    }

    /// What is doubtful about the rows.
    pub fn notices(&self) -> &[Notice] {
        &self.notices
    }

    /// The states, and the transitions between them.
    pub fn states(&self) -> &States {
        &self.groups[0].states
    }

    /// The event of one cause. With `None` it is a recurrence if any, and else any failure.
    fn event(&self, cause: Option<usize>) -> Result<Event> {
        let states = self.states();
        if states.has_recurrences() {
            require(cause.is_none(), "a table of recurrences has no causes")?;
            return Ok(Event::Recurrence);
        }
        let Some(cause) = cause else { return Ok(Event::Leaving) };
        require(cause < states.transitions().len(), "there is no such cause")?;
        Ok(Event::Entering(cause + 1))
    }

    /// The size of each group.
    pub fn tallies(&self) -> Vec<Tally> {
        let recurrences = self.states().has_recurrences().then_some(Event::Recurrence);
        let entries = (1..self.states().names().len()).map(Event::Entering);
        let events = recurrences.into_iter().chain(entries);
        let tally = |group: &Rows| {
            let failing = || group.sets.failing.iter();
            let count = |event| failing().filter(|&&row| group.has(row as usize, event)).count();
            let rows = group.sets.rows();
            let subjects = group.subject.as_ref().map_or(rows, Groups::occupied);
            Tally { rows, subjects, events: events.clone().map(count).collect() }
        };
        self.groups.iter().map(tally).collect()
    }

    /// The number of clusters that take part.
    pub fn clusters(&self) -> usize {
        let mut seen = vec![false; self.groups[0].cluster.count()];
        let codes = self.groups.iter().flat_map(|group| &group.cluster.codes);
        codes.for_each(|&code| seen[code as usize] = true);
        seen.into_iter().filter(|&seen| seen).count()
    }
}
