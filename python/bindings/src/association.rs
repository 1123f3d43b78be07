use cohazard::association::{self, Bins, CauseCrossRatio, Competing, Precision};
use cohazard::resample::Replicates;
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::convert::{
    Dict, Matrix, NewMatrix, NewVector, Test, Vector, estimate_columns, matrix, variant,
};
use crate::data::{Labels, groups};
use crate::jobs::{Batch, Pickle, pickle, restore};
use crate::run::run;

#[pyclass(frozen, module = "cohazard._core")]
pub struct CauseCrossRatioFit(association::CauseCrossRatioFit);

#[pymethods]
impl CauseCrossRatioFit {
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
        members: [(Vector, PyReadonlyArray1<u32>); 2],
        causes: [u32; 2],
        edges: [Vec<f64>; 2],
        quantiles: bool,
        by: Option<Labels>,
        exchangeable: bool,
    ) -> PyResult<Self> {
        let members = members
            .each_ref()
            .map(|(time, cause)| Competing { time: time.as_array(), cause: cause.as_array() });
        let bins = if quantiles { Bins::Quantiles(edges) } else { Bins::Cuts(edges) };
        let mut estimator = CauseCrossRatio::new(members, causes).bins(bins);
        if let Some(by) = groups(&by)? {
            estimator = estimator.by(by);
        }
        run(py, || if exchangeable { estimator.exchangeable() } else { estimator }.fit().map(Self))
    }

    fn replicates<'py>(&self, py: Python<'py>, batch: Batch) -> PyResult<NewMatrix<'py>> {
        batch.run(py, &self.0)
    }

    fn cuts(&self) -> [Vec<f64>; 2] {
        self.0.cuts().clone()
    }

    fn counts(&self) -> Vec<[u64; 2]> {
        self.0.counts().to_vec()
    }

    fn covariance<'py>(&self, py: Python<'py>) -> NewMatrix<'py> {
        matrix(py, self.0.covariance())
    }

    fn estimates<'py>(
        &self,
        py: Python<'py>,
        scale: &str,
        rows: Option<Matrix>,
        level: f64,
        tau: bool,
    ) -> PyResult<Dict<'py>> {
        let (scale, replicates) =
            (variant(scale)?, rows.map(|rows| Replicates::new(rows.as_array().to_owned())));
        let ratios = run(py, || match &replicates {
            Some(replicates) => self.0.bootstrap_estimates(replicates, level),
            None => self.0.estimates(scale, level),
        })?;
        estimate_columns(py, if tau { self.0.kendall_tau(ratios) } else { ratios })
    }

    fn contrast<'py>(&self, py: Python<'py>, versus: u32, level: f64) -> PyResult<Dict<'py>> {
        estimate_columns(py, run(py, || self.0.contrast(versus, level))?)
    }

    fn tests(&self, py: Python, hypothesis: &str) -> PyResult<Vec<Option<Test>>> {
        let hypothesis = variant(hypothesis)?;
        run(py, || {
            Ok(self.0.tests(hypothesis).into_iter().map(|test| test.map(Test::from)).collect())
        })
    }

    fn sample_sizes<'py>(
        &self,
        py: Python<'py>,
        wanted: f64,
        relative: bool,
        ratio: Option<f64>,
    ) -> PyResult<NewVector<'py>> {
        let precision =
            if relative { Precision::Relative(wanted) } else { Precision::Absolute(wanted) };
        let sizes = || {
            ratio.map_or_else(
                || self.0.sample_sizes(precision),
                |own| self.0.sample_sizes_at(precision, own),
            )
        };
        Ok(run(py, sizes)?.into_pyarray(py))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<CauseCrossRatioFit>()
}
