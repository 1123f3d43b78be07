//! Life tables: the Kaplan-Meier, Nelson-Aalen and Aalen-Johansen estimators, with clusters, weights
//! and delayed entry.
//!
//! ```
//! use cohazard::data::{Outcome, grid};
//! use cohazard::ndarray::aview1;
//! use cohazard::surface::{Analytic, Quantity, Request};
//! use cohazard::life_tables::{LifeCurves, LifeTable, TableOptions};
//!
//! let outcome = Outcome::new(aview1(&[1.0, 2.0, 3.0, 4.0]), aview1(&[true, false, true, true]))?;
//! let table = LifeTable::kaplan_meier(&outcome, TableOptions::new())?;
//! let request = Request::new(Quantity::Survival, grid(&[&[3.0]]).view());
//! let curve = Analytic::default().estimates(&LifeCurves::new(&table, vec![0], None)?, &request)?;
//! assert_eq!(curve.estimates.estimate, [0.375]);
//! # Ok::<(), cohazard::Error>(())
//! ```

mod curves;
mod exits;
mod quantiles;
mod ranks;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::data::{Causes, Column, Groups, Outcome, check_subjects, check_weights, count_through};
use crate::error::require;
use crate::risk::RiskSets;
use crate::{Result, memory};
pub use curves::LifeCurves;
pub use exits::Exits;
pub use ranks::{Compared, RankTest, RankVariance, Ranking};

/// What a [`LifeTable`] takes beyond its outcome.
#[derive(Debug, Clone, Default)]
pub struct TableOptions<'a> {
    by: Option<Groups>,
    strata: Option<Groups>,
    cluster: Option<Groups>,
    subject: Option<Groups>,
    weights: Option<Column<'a>>,
    start: Option<f64>,
}

impl<'a> TableOptions<'a> {
    /// One group of independent rows with equal weights.
    pub fn new() -> Self {
        Self::default()
    }

    /// Estimates one curve for each group.
    #[must_use]
    pub fn by(self, groups: Groups) -> Self {
        Self { by: Some(groups), ..self }
    }

    /// Makes the tests compare the groups within these strata. The curves are not affected.
    #[must_use]
    pub fn strata(self, strata: Groups) -> Self {
        Self { strata: Some(strata), ..self }
    }

    /// Lets the rows of one cluster depend on each other in any way.
    #[must_use]
    pub fn cluster(self, cluster: Groups) -> Self {
        Self { cluster: Some(cluster), ..self }
    }

    /// Names the start-stop rows of one subject, which is then the default cluster. They must not
    /// overlap, nor go on after a failure.
    #[must_use]
    pub fn subject(self, subject: Groups) -> Self {
        Self { subject: Some(subject), ..self }
    }

    /// Sampling weights. A row of weight zero takes no part.
    #[must_use]
    pub fn weights(self, weights: impl Into<Column<'a>>) -> Self {
        Self { weights: Some(weights.into()), ..self }
    }

    /// Makes everything conditional on being free of all events at this time.
    #[must_use]
    pub fn start(self, start: f64) -> Self {
        Self { start: Some(start), ..self }
    }
}

/// How a failure's code is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Coding {
    /// It is the cause, and every failure ends follow-up.
    Causes,
    /// 0 is a recurrence, 1 a death and 2 both. Death alone ends follow-up.
    Recurrences,
}

impl Coding {
    /// Whether a failure is of this cause, or with `None` whether it ends follow-up.
    fn counts(self, code: u32, cause: Option<u32>) -> bool {
        match self {
            Self::Causes => cause.is_none_or(|cause| cause == code),
            Self::Recurrences => code == 2 || code == cause.unwrap_or(1),
        }
    }
}

/// The rows of one group, in the order of its risk sets.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Rows {
    sets: RiskSets,
    coding: Coding,
    causes: Vec<u32>,
    weights: Vec<f64>,
    cluster: Groups,
    subject: Option<Groups>,
    strata: Option<Groups>,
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
    causes: usize,
    start: Option<f64>,
}

impl LifeTable {
    /// For an outcome with one cause.
    pub fn kaplan_meier(outcome: &Outcome, options: TableOptions) -> Result<Self> {
        Self::new(outcome, None, Coding::Causes, options)
    }

    /// For competing causes.
    pub fn aalen_johansen(causes: &Causes, options: TableOptions) -> Result<Self> {
        Self::new(
            &causes.outcome,
            Some((&causes.codes, causes.names.len())),
            Coding::Causes,
            options,
        )
    }

    /// For start-stop rows of recurrences, and by row whether it ends in death.
    pub(crate) fn of_recurrences(
        events: &Outcome,
        deaths: &[bool],
        options: TableOptions,
    ) -> Result<Self> {
        let (mut outcome, both) = (events.clone(), events.event.iter().zip(deaths));
        let codes: Vec<u32> =
            both.map(|(&event, &dies)| u32::from(dies) << u32::from(event)).collect();
        outcome.event.iter_mut().zip(deaths).for_each(|(event, dies)| *event |= dies);
        Self::new(&outcome, Some((&codes, 2)), Coding::Recurrences, options)
    }

    fn new(
        outcome: &Outcome,
        causes: Option<(&[u32], usize)>,
        coding: Coding,
        options: TableOptions,
    ) -> Result<Self> {
        let (count, weights, start) =
            (outcome.rows(), options.weights.as_ref().map(|own| own.view()), options.start);
        check_weights(weights, count)?;
        require(
            start.is_none_or(|start| start >= 0.0 && start.is_finite()),
            "the start must be finite and not negative",
        )?;
        require(
            coding == Coding::Recurrences || !(0..count).any(|row| outcome.is_repeat(row)),
            "several events at one time need a model of recurrent events",
        )?;
        let by = Groups::or_single(options.by, "by", count)?;
        let subject = options.subject;
        // A history has checked the subjects of recurrences.
        if let Some(subject) = subject.as_ref().filter(|_| coding == Coding::Causes) {
            check_subjects(outcome, subject, options.cluster.as_ref(), true)?;
        }
        let cluster = options.cluster.or_else(|| subject.clone());
        let cluster = Groups::or_separate(cluster, "cluster", count)?;
        let strata =
            options.strata.map(|own| Groups::or_single(Some(own), "strata", count)).transpose()?;
        memory::require("the life table", 160.0 * count as f64)?;
        let passed = start.map_or(0, |start| count_through(&outcome.times, start) as u32);
        let keep =
            |row: usize| outcome.exit[row] > passed && weights.is_none_or(|own| own[row] > 0.0);
        let (order, starts) = RiskSets::arrange(&[outcome], &by, keep);
        require(!order.is_empty(), "no row of positive weight is followed past the start")?;
        let group = |ends: &[u32]| {
            let own = &order[ends[0] as usize..ends[1] as usize];
            Ok(Rows {
                sets: RiskSets::new(&[outcome], own.to_vec(), vec![0, own.len() as u32])?,
                coding,
                causes: own
                    .iter()
                    .map(|&row| causes.map_or(0, |all| all.0[row as usize]))
                    .collect(),
                weights: own
                    .iter()
                    .map(|&row| weights.map_or(1.0, |all| all[row as usize]))
                    .collect(),
                cluster: cluster.take(own),
                subject: subject.as_ref().map(|all| all.take(own)),
                strata: strata.as_ref().map(|all| all.take(own)),
            })
        };
        let groups = starts.par_windows(2).map(group).collect::<Result<_>>()?;
        Ok(Self { groups, causes: causes.map_or(1, |all| all.1), start })
    }

    /// The size of each group.
    pub fn tallies(&self) -> Vec<Tally> {
        let tally = |own: &Rows| {
            let codes = || own.sets.failing.iter().map(|&row| own.causes[row as usize]);
            let count =
                |cause| codes().filter(|&code| own.coding.counts(code, Some(cause))).count();
            let events = (0..self.causes as u32).map(count).collect();
            let rows = own.sets.rows();
            Tally { rows, subjects: own.subject.as_ref().map_or(rows, Groups::occupied), events }
        };
        self.groups.iter().map(tally).collect()
    }

    /// The number of clusters that take part.
    pub fn clusters(&self) -> usize {
        let mut seen = vec![false; self.groups[0].cluster.count()];
        self.groups
            .iter()
            .flat_map(|own| &own.cluster.codes)
            .for_each(|&code| seen[code as usize] = true);
        seen.into_iter().filter(|&seen| seen).count()
    }
}
