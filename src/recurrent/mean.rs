use ndarray::ArrayView1;

use super::subjects::AFTER_DEATH;
use super::{History, RecurrentCox};
use crate::Result;
use crate::data::{Column, Covariates, Groups};
use crate::error::check_length;
use crate::hazards::{HazardModel, Options};
use crate::inference::Test;
use crate::life_tables::{LifeTable, TableOptions};

/// The nonparametric mean number of events in each group.
#[derive(Debug, Clone)]
pub struct MeanFunction<'a> {
    history: &'a History,
    by: Groups,
    cluster: Option<Groups>,
    weights: Option<Column<'a>>,
}

impl<'a> MeanFunction<'a> {
    /// With `None`, all rows are one group.
    pub fn new(history: &'a History, by: Option<Groups>) -> Result<Self> {
        Ok(Self {
            history,
            by: Groups::or_single(by, "by", history.outcome.rows())?,
            cluster: None,
            weights: None,
        })
    }

    /// Groups of whole subjects that may depend on each other, such as the patients of a centre.
    #[must_use]
    pub fn cluster(self, cluster: Groups) -> Self {
        Self { cluster: Some(cluster), ..self }
    }

    /// Sampling weights.
    #[must_use]
    pub fn weights(self, weights: impl Into<Column<'a>>) -> Self {
        Self { weights: Some(weights.into()), ..self }
    }

    fn options(&self) -> Result<Options<'_>> {
        let options = Options::new().cluster(self.history.clusters(self.cluster.as_ref())?);
        Ok(self.weights.iter().fold(options, |own, weights| own.weights(weights.view())))
    }

    /// The life table of the recurrences and of death, from which [`LifeCurves`](crate::life_tables::LifeCurves)
    /// reads the marginal mean, the area under it and the rate while alive.
    ///
    /// `death` marks the last row of each subject who dies. A recurrence at the time of death counts.
    pub fn table(&self, death: Option<ArrayView1<bool>>) -> Result<LifeTable> {
        let (history, rows) = (self.history, self.by.codes.len());
        let cluster = history.clusters(self.cluster.as_ref())?;
        let mut options = TableOptions::new()
            .by(self.by.clone())
            .cluster(cluster)
            .subject(history.subject.clone());
        history.check_repeats("the group", |row| self.by.codes[row].into())?;
        if let Some(weights) = &self.weights {
            check_length("weights", rows, weights.len())?;
            history.check_repeats("the weight", |row| weights[row])?;
            if death.is_some() {
                history.check_constant("the weight", AFTER_DEATH, |row| weights[row])?;
            }
            options = options.weights(weights.view());
        }
        let deaths = death.map_or_else(|| Ok(vec![false; rows]), |flags| history.deaths(flags))?;
        if death.is_some() {
            history.check_constant("the group", AFTER_DEATH, |row| self.by.codes[row].into())?;
        }
        LifeTable::of_recurrences(&history.outcome, &deaths, options)
    }

    /// A model with the one part `"mean"`, no terms, and the groups as its strata. Its cumulative
    /// hazard is the mean function, with errors that are robust to dependence within a subject.
    /// Death counts as a censoring here and in [`Self::test`]; [`Self::table`] allows for it.
    pub fn fit(&self) -> Result<HazardModel> {
        let options = self.options()?.strata(self.by.clone());
        RecurrentCox::new("mean", self.history, Covariates::none()).options(options).fit()
    }

    /// The log-rank test that all groups have the same mean function.
    pub fn test(&self) -> Result<Test> {
        self.table(None)?.mean_test()
    }
}
