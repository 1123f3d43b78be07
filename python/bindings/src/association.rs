//! The cause-specific cross ratio.

use cohazard::association::{self, Bins, CauseCrossRatio, Competing, Precision};
use cohazard::resample::Replicates;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{
    Codes, Dict, Matrix, NewMatrix, NewVector, Notice, Test, Vector, estimate_columns, notices,
    variant,
};
use crate::jobs::{Batch, pickled};
use crate::run::run;
use crate::specification::{Options, given};

pickled!(CauseCrossRatioFit(association::CauseCrossRatioFit));

#[pymethods]
impl CauseCrossRatioFit {
    #[staticmethod]
    fn fit(
        py: Python,
        members: [(Vector, Codes); 2],
        causes: [u32; 2],
        edges: [Vec<f64>; 2],
        quantiles: bool,
        options: Options,
        exchangeable: bool,
    ) -> PyResult<Self> {
        let members = members
            .each_ref()
            .map(|(time, cause)| Competing { time: time.as_array(), cause: cause.as_array() });
        let bins = if quantiles { Bins::Quantiles(edges) } else { Bins::Cuts(edges) };
        let estimator =
            given!(CauseCrossRatio::new(members, causes).bins(bins), options => by, cluster);
        run(py, || {
            if exchangeable { estimator.exchangeable() } else { estimator }.fit().map(Self::from)
        })
    }

    fn replicates<'py>(&self, py: Python<'py>, batch: Batch) -> PyResult<NewMatrix<'py>> {
        batch.run(py, &*self.0)
    }

    fn notices(&self) -> Vec<Notice> {
        notices(&self.0.notices())
    }

    fn cuts(&self) -> [Vec<f64>; 2] {
        self.0.cuts().clone()
    }

    fn counts(&self) -> Vec<[u64; 2]> {
        self.0.counts().to_vec()
    }

    fn covariance<'py>(&self, py: Python<'py>) -> NewMatrix<'py> {
        self.0.covariance().into_pyarray(py)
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
                |ratio| self.0.sample_sizes_at(precision, ratio),
            )
        };
        Ok(run(py, sizes)?.into_pyarray(py))
    }
}
