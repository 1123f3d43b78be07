use cohazard::association::{self, Bins, CauseCrossRatio, Competing, Precision};
use cohazard::resample::Replicates;
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::convert::{
    Dict, Matrix, NewMatrix, NewVector, TestRow, Vector, estimate_columns, matrix, picklable,
    test_row, variant,
};
use crate::data::{Labels, groups};
use crate::jobs::batch;
use crate::run::run;

#[pyclass(frozen, module = "cohazard._core")]
pub struct CauseCrossRatioFit(association::CauseCrossRatioFit);

picklable!(CauseCrossRatioFit {
    #[staticmethod]
    fn fit(
        py: Python,
        members: [(Vector, PyReadonlyArray1<u32>); 2],
        causes: [u32; 2],
        bins: (bool, [Vec<f64>; 2]),
        by: Option<Labels>,
        exchangeable: bool,
    ) -> PyResult<Self> {
        let members = members.each_ref().map(|(time, cause)| Competing { time: time.as_array(), cause: cause.as_array() });
        let bins = if bins.0 { Bins::Quantiles(bins.1) } else { Bins::Cuts(bins.1) };
        let mut estimator = CauseCrossRatio::new(members, causes).bins(bins);
        if let Some(by) = groups(&by)? {
            estimator = estimator.by(by);
        }
        run(py, || if exchangeable { estimator.exchangeable() } else { estimator }.fit().map(Self))
    }

    fn replicates<'py>(&self, py: Python<'py>, plan: (usize, u64), span: (usize, usize)) -> PyResult<NewMatrix<'py>> {
        batch(py, &self.0, plan, span)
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

    fn estimates<'py>(&self, py: Python<'py>, scale: &str, rows: Option<Matrix>, level: f64, tau: bool) -> PyResult<Dict<'py>> {
        let (scale, replicates) = (variant(scale)?, rows.map(|rows| Replicates::new(rows.as_array().to_owned())));
        let ratios = run(py, || match &replicates {
            Some(replicates) => self.0.bootstrap_estimates(replicates, level),
            None => self.0.estimates(scale, level),
        })?;
        estimate_columns(py, if tau { self.0.kendall_tau(ratios) } else { ratios })
    }

    fn contrast<'py>(&self, py: Python<'py>, versus: u32, level: f64) -> PyResult<Dict<'py>> {
        estimate_columns(py, run(py, || self.0.contrast(versus, level))?)
    }

    fn tests(&self, py: Python, hypothesis: &str) -> PyResult<Vec<Option<TestRow>>> {
        let hypothesis = variant(hypothesis)?;
        run(py, || Ok(self.0.tests(hypothesis).into_iter().map(|test| test.map(test_row)).collect()))
    }

    fn sample_sizes<'py>(&self, py: Python<'py>, wanted: f64, relative: bool) -> PyResult<NewVector<'py>> {
        let precision = if relative { Precision::Relative(wanted) } else { Precision::Absolute(wanted) };
        Ok(run(py, || self.0.sample_sizes(precision))?.into_pyarray(py))
    }
});

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<CauseCrossRatioFit>()
}
