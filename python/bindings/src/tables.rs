use std::sync::Arc;

use cohazard::tables::{self, LifeCurves, TableOptions};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{Dict, NewVector, Test, Vector, estimate_columns, records};
use crate::data::{Causes, Labels, groups};
use crate::jobs::{Pickle, pickle, restore};
use crate::run::run;
use crate::sources::{Any, Source};

records! {
    Tally { rows: usize, events: Vec<usize> }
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
        by: Option<Labels>,
        strata: Option<Labels>,
        cluster: Option<Labels>,
        weights: Option<Vector>,
        start: Option<f64>,
    ) -> PyResult<Self> {
        let options = groups(&by)?.into_iter().fold(TableOptions::new(), TableOptions::by);
        let options = groups(&strata)?.into_iter().fold(options, TableOptions::strata);
        let options = groups(&cluster)?.into_iter().fold(options, TableOptions::cluster);
        let options = weights.iter().fold(options, |own, weights| own.weights(weights.as_array()));
        let options = start.into_iter().fold(options, TableOptions::start);
        run(py, || Ok(Self(Arc::new(tables::LifeTable::aalen_johansen(&causes.0, options)?))))
    }

    fn curves(&self, py: Python, groups: Vec<usize>, cause: Option<usize>) -> PyResult<Source> {
        run(py, || Ok(Any::Life(LifeCurves::new(Arc::clone(&self.0), groups, cause)?).into()))
    }

    fn censoring_times<'py>(
        &self,
        py: Python<'py>,
        groups: Vec<usize>,
    ) -> PyResult<Vec<NewVector<'py>>> {
        let times = run(py, || Ok(LifeCurves::new(&*self.0, groups, None)?.censoring_times()))?;
        Ok(times.into_iter().map(|own| own.into_pyarray(py)).collect())
    }

    fn tallies(&self) -> Vec<Tally> {
        self.0
            .tallies()
            .into_iter()
            .map(|own| Tally { rows: own.rows, events: own.events })
            .collect()
    }

    fn clusters(&self) -> usize {
        self.0.clusters()
    }

    fn quantiles<'py>(&self, py: Python<'py>, shares: Vec<f64>, level: f64) -> PyResult<Dict<'py>> {
        estimate_columns(py, run(py, || self.0.quantiles(&shares, level))?)
    }

    fn log_rank(&self, py: Python, naive: bool) -> PyResult<Test> {
        run(py, || if naive { self.0.naive_log_rank() } else { self.0.log_rank() }).map(Test::from)
    }

    fn mean_test(&self, py: Python, with_death: bool) -> PyResult<Test> {
        run(py, || if with_death { self.0.joint_test() } else { self.0.mean_test() })
            .map(Test::from)
    }

    fn gray(&self, py: Python, cause: usize) -> PyResult<Test> {
        run(py, || self.0.gray(cause)).map(Test::from)
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<LifeTable>()
}
