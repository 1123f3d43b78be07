//! Life tables: the Kaplan-Meier, Nelson-Aalen and Aalen-Johansen estimators, with clusters, weights
//! and delayed entry.
//!
//! ```
//! use cohazard::data::{Outcome, grid};
//! use cohazard::ndarray::aview1;
//! use cohazard::surface::{Analytic, Quantity, Request};
//! use cohazard::tables::{LifeCurves, LifeTable, TableOptions};
//!
//! let outcome = Outcome::new(aview1(&[1.0, 2.0, 3.0, 4.0]), aview1(&[true, false, true, true]))?;
//! let table = LifeTable::kaplan_meier(&outcome, TableOptions::new())?;
//! let request = Request::new(Quantity::Survival, grid(&[&[3.0]]).view());
//! let curve = Analytic::default().estimates(&LifeCurves::new(&table, vec![0], None)?, &request)?;
//! assert_eq!(curve.estimates.estimate, [0.375]);
//! # Ok::<(), cohazard::Error>(())
//! ```

mod curves;
mod quantiles;
mod ranks;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::data::{Causes, Column, Groups, Outcome, check_weights, count_through};
use crate::error::require;
use crate::risk::RiskSets;
use crate::{Result, memory};
pub use curves::LifeCurves;

/// What a [`LifeTable`] takes beyond its outcome.
#[derive(Debug, Clone, Default)]
pub struct TableOptions<'a> {
    by: Option<Groups>,
    strata: Option<Groups>,
    cluster: Option<Groups>,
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

/// The rows of one group, in the order of its risk sets.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Rows {
    sets: RiskSets,
    causes: Vec<u32>,
    weights: Vec<f64>,
    cluster: Groups,
    strata: Option<Groups>,
}

/// The size of one group of a [`LifeTable`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// The rows of positive weight that are followed past the start.
    pub rows: usize,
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
        Self::new(outcome, None, options)
    }

    /// For competing causes.
    pub fn aalen_johansen(causes: &Causes, options: TableOptions) -> Result<Self> {
        Self::new(&causes.outcome, Some(causes), options)
    }

    fn new(outcome: &Outcome, causes: Option<&Causes>, options: TableOptions) -> Result<Self> {
        let (count, weights, start) =
            (outcome.rows(), options.weights.as_ref().map(|own| own.view()), options.start);
        check_weights(weights, count)?;
        require(
            start.is_none_or(|start| start >= 0.0 && start.is_finite()),
            "the start must be finite and not negative",
        )?;
        require(
            !(0..count).any(|row| outcome.is_repeat(row)),
            "several events at one time need a model of recurrent events",
        )?;
        let by = Groups::or_single(options.by, "by", count)?;
        let cluster = Groups::or_separate(options.cluster, "cluster", count)?;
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
                causes: own
                    .iter()
                    .map(|&row| causes.map_or(0, |all| all.codes[row as usize]))
                    .collect(),
                weights: own
                    .iter()
                    .map(|&row| weights.map_or(1.0, |all| all[row as usize]))
                    .collect(),
                cluster: cluster.take(own),
                strata: strata.as_ref().map(|all| all.take(own)),
            })
        };
        let groups = starts.par_windows(2).map(group).collect::<Result<_>>()?;
        Ok(Self { groups, causes: causes.map_or(1, |all| all.names.len()), start })
    }

    /// The size of each group.
    pub fn tallies(&self) -> Vec<Tally> {
        let tally = |own: &Rows| {
            let mut events = vec![0; self.causes];
            own.sets.failing.iter().for_each(|&row| events[own.causes[row as usize] as usize] += 1);
            Tally { rows: own.sets.rows(), events }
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
