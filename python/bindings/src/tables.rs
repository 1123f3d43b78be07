use std::sync::Arc;

use cohazard::tables::{self, Compared, LifeCurves, RankTest, TableOptions};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{Dict, NewVector, Test, estimate_columns, records, variant};
use crate::data::{Causes, Grouping, Labels, groups};
use crate::jobs::{Pickle, pickle, restore};
use crate::run::run;
use crate::sources::{Any, Source};

records! {
    Tally { rows: usize, subjects: usize, events: Vec<usize> }
    Exits<'py> { failures: NewVector<'py>, censorings: NewVector<'py> }
    Ranking { test: Test, events: Vec<usize> }
}

/// `quantity` is the core's name for the curves that are compared, or else "joint".
fn rank_test(quantity: &str, cause: usize) -> RankTest {
    RankTest::new(match quantity {
        "survival" => Compared::Survival,
        "incidence" => Compared::Incidence(cause),
        "mean" => Compared::Mean,
        _ => Compared::MeanAndSurvival,
    })
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct LifeTable(pub Arc<tables::LifeTable>);

#[pymethods]
impl LifeTable {
    #[new]
    fn restore(py: Python, version: &str, bytes: &[u8]) -> PyResult<Self> {
        restore(py, version, bytes).map(Self)
    }

    fn __getnewargs__(&self, py: Python) -> PyResult<Pickle> {
        pickle(py, &self.0)
    }

    #[staticmethod]
    fn fit(
        py: Python,
        causes: &Causes,
        grouping: Grouping,
        subject: Option<Labels>,
        strata: Option<Labels>,
        start: Option<f64>,
    ) -> PyResult<Self> {
        let Grouping { by, cluster, weights } = &grouping;
        let options = groups(by)?.into_iter().fold(TableOptions::new(), TableOptions::by);
        let options = groups(&strata)?.into_iter().fold(options, TableOptions::strata);
        let options = groups(cluster)?.into_iter().fold(options, TableOptions::cluster);
        let options = groups(&subject)?.into_iter().fold(options, TableOptions::subject);
        let options = weights.iter().fold(options, |own, weights| own.weights(weights.as_array()));
        let options = start.into_iter().fold(options, TableOptions::start);
        run(py, || Ok(Self(Arc::new(tables::LifeTable::aalen_johansen(&causes.0, options)?))))
    }

    fn curves(&self, py: Python, groups: Vec<usize>, cause: Option<usize>) -> PyResult<Source> {
        run(py, || Ok(Any::Life(LifeCurves::new(Arc::clone(&self.0), groups, cause)?).into()))
    }

    fn exits<'py>(
        &self,
        py: Python<'py>,
        groups: Vec<usize>,
        cause: Option<usize>,
    ) -> PyResult<Vec<Exits<'py>>> {
        let record = |own: tables::Exits| Exits {
            failures: own.failures.into_pyarray(py),
            censorings: own.censorings.into_pyarray(py),
        };
        let exits = run(py, || Ok(LifeCurves::new(&*self.0, groups, cause)?.exits()))?;
        Ok(exits.into_iter().map(record).collect())
    }

    fn tallies(&self) -> Vec<Tally> {
        self.0
            .tallies()
            .into_iter()
            .map(|own| Tally { rows: own.rows, subjects: own.subjects, events: own.events })
            .collect()
    }

    fn clusters(&self) -> usize {
        self.0.clusters()
    }

    fn quantiles<'py>(&self, py: Python<'py>, shares: Vec<f64>, level: f64) -> PyResult<Dict<'py>> {
        estimate_columns(py, run(py, || self.0.quantiles(&shares, level))?)
    }

    fn rank_test(
        &self,
        py: Python,
        quantity: &str,
        cause: usize,
        kind: &str,
        weight: [f64; 2],
        groups: Vec<usize>,
    ) -> PyResult<Ranking> {
        let test = rank_test(quantity, cause)
            .variance(variant(kind)?)
            .weight(weight[0], weight[1])
            .groups(groups);
        let found = run(py, || test.run(&self.0))?;
        Ok(Ranking { test: found.test.into(), events: found.events })
    }

    fn expected(&self, py: Python, quantity: &str, cause: usize) -> PyResult<Vec<[f64; 2]>> {
        run(py, || rank_test(quantity, cause).observed_and_expected(&self.0))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<LifeTable>()
}
