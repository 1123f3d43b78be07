use ndarray::Array1;

use super::{History, RecurrentCox};
use crate::Result;
use crate::data::{Covariates, Groups};
use crate::error::{check_size, require};
use crate::hazards::{Hazard, HazardModel, Options, score_test_at_zero};
use crate::inference::Test;

/// The nonparametric mean number of events in each group.
#[derive(Debug, Clone)]
pub struct MeanFunction<'a> {
    history: &'a History,
    by: Groups,
}

impl<'a> MeanFunction<'a> {
    /// With `None`, all rows are one group.
    pub fn new(history: &'a History, by: Option<Groups>) -> Result<Self> {
        Ok(Self { history, by: Groups::or_single(by, "by", history.outcome.rows())? })
    }

    /// A model with the one part `"mean"`, no terms, and the groups as its strata. Its cumulative
    /// hazard is the mean function, with errors that are robust to dependence within a subject.
    pub fn fit(&self) -> Result<HazardModel> {
        let options = Options::new().strata(self.by.clone());
        RecurrentCox::new("mean", self.history, Covariates::none()).options(options).fit()
    }

    /// The robust log-rank test that all groups have the same mean function.
    pub fn test(&self) -> Result<Test> {
        let (groups, remedy) = (self.by.count(), "use fewer groups");
        require(groups > 1, "there must be at least two groups to compare")?;
        check_size(
            "groups times rows",
            (groups * self.by.codes.len()) as f64,
            crate::limits::TABLE_CELLS,
            remedy,
        )?;
        crate::memory::require("the test", (24 * (groups + 10) * self.by.codes.len()) as f64)?;
        let indicator =
            |group| Array1::from_iter(self.by.codes.iter().map(|&own| f64::from(own == group)));
        let add = |all: Covariates<'static>, group: u32| {
            all.with(&format!("group {group}"), indicator(group))
        };
        let covariates = (1..groups as u32).fold(Covariates::none(), add);
        let options =
            Options { repeats: true, ..Options::new().cluster(self.history.subject.clone()) };
        score_test_at_zero(Hazard::new("mean", &[&self.history.outcome], covariates, options))
    }
}
