use super::subjects::AFTER_DEATH;
use super::{History, RecurrentCox};
use crate::assumptions::Units;
use crate::common::*;
use crate::data::{Column, Covariates, Groups};
use crate::hazards::{HazardModel, Options};
use crate::inference::Test;
use crate::life_tables::{LifeTable, TableOptions};

/// The nonparametric mean number of events in each group. Strata concern the rank tests alone.
#[derive(Debug, Clone)]
pub struct MeanFunction<'a> {
    history: &'a History,
    by: Groups,
    strata: Option<Groups>,
    cluster: Option<Groups>,
    weights: Option<Column<'a>>,
}

impl<'a> MeanFunction<'a> {
    /// With `None`, all rows are one group.
    ///
    /// # Errors
    /// If `by` is not by the history's rows.
    pub fn new(history: &'a History, by: Option<Groups>) -> Result<Self> {
        let by = Groups::or_single(by, "by", history.outcome.rows())?;
        Ok(Self { history, by, strata: None, cluster: None, weights: None })
    }

    setters!(fields strata, cluster, weights);

    fn units(&self) -> Result<Arc<Units>> {
        let units = Units::of_rows(Some(self.history.subject.clone()), self.cluster.clone());
        if let Some(cluster) = &self.cluster {
            check_length("cluster", self.by.codes.len(), cluster.codes.len())?;
            let requirement = "the same in all of a subject's rows";
            self.history.check_constant("the cluster", requirement, |k| cluster.codes[k].into())?;
        }
        Ok(Arc::new(units))
    }

    /// The life table of the recurrences and of death, from which
    /// [`LifeCurves`](crate::life_tables::LifeCurves)
    /// reads the marginal mean, the area under it and the rate while alive.
    ///
    /// `death` marks the last row of each subject who dies. A recurrence at the time of death counts.
    ///
    /// # Errors
    /// If an option is not by the history's rows or changes within a subject where it may not, or
    /// as [`History::deaths`].
    pub fn table(&self, death: Option<ArrayView1<bool>>) -> Result<LifeTable> {
        let (history, rows) = (self.history, self.by.codes.len());
        let options = TableOptions::new().by(self.by.clone()).units(self.units()?);
        let mut options = self.strata.clone().into_iter().fold(options, TableOptions::strata);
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
    ///
    /// # Errors
    /// As [`RecurrentCox::fit`].
    pub fn fit(&self) -> Result<HazardModel> {
        let mut options = Options::new().units(self.units()?).strata(self.by.clone());
        options.weights = self.weights.as_ref().map(|weights| weights.view().into());
        let model = RecurrentCox::new("mean", self.history, Covariates::none());
        let mut model = model.options(options).fit()?;
        model.findings.is_grouped = true;
        Ok(model)
    }

    /// The log-rank test that all groups have the same mean function.
    ///
    /// # Errors
    /// As [`Self::table`] and [`LifeTable::mean_test`].
    pub fn test(&self) -> Result<Test> {
        self.table(None)?.mean_test()
    }
}
