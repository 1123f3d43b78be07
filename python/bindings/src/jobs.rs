//! Statistics that can be sent to a worker and resampled there.

use cohazard::hazards::Surfaces;
use cohazard::recurrent::AftMeans;
use cohazard::resample::{Bootstrap, Replicates, Statistic};
use cohazard::surface::{self, Evaluation, GroupSurfaces};
use numpy::ToPyArray;
use pyo3::prelude::*;
use serde::{Deserialize, Serialize};

use crate::convert::{
    Dict, Matrix, NewMatrix, NewVector, estimate_columns, matrix, picklable, variant,
};
use crate::run::run;

/// The attributes of `cohazard._curves.Request`.
#[derive(FromPyObject)]
pub struct Request<'py> {
    pub quantity: String,
    pub at: Matrix<'py>,
    pub difference: bool,
    pub band: bool,
    pub band_from: Option<Vec<f64>>,
}

impl Request<'_> {
    pub fn build(self) -> PyResult<surface::Request> {
        let mut request = surface::Request::new(variant(&self.quantity)?, self.at.as_array());
        if self.difference {
            request = request.difference();
        }
        Ok(if self.band { request.band(self.band_from) } else { request })
    }
}

#[derive(Serialize, Deserialize)]
pub enum Work {
    Profiles(Evaluation<Surfaces>),
    Means(Evaluation<AftMeans>),
    Groups(Evaluation<GroupSurfaces>),
}

/// Applies one expression to whichever evaluation the work holds.
macro_rules! with_evaluation {
    ($work:expr, $evaluation:ident => $body:expr) => {
        match $work {
            Work::Profiles($evaluation) => $body,
            Work::Groups($evaluation) => $body,
            Work::Means($evaluation) => $body,
        }
    };
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct Job(pub Work);

/// Computes the replicates `start..stop`.
pub fn batch<'py>(
    py: Python<'py>,
    statistic: &dyn Statistic,
    (replicates, seed): (usize, u64),
    (start, stop): (usize, usize),
) -> PyResult<NewMatrix<'py>> {
    Ok(matrix(py, run(py, || Bootstrap::new(replicates, seed).run_batch(statistic, start..stop))?))
}

picklable!(Job {
    fn estimate<'py>(&self, py: Python<'py>) -> NewVector<'py> {
        with_evaluation!(&self.0, evaluation => evaluation.estimate().to_pyarray(py))
    }

    fn resolutions(&self) -> Vec<(bool, Vec<usize>)> {
        let resolutions = with_evaluation!(&self.0, evaluation => evaluation.resolutions());
        resolutions.into_iter().map(|each| (each.exact, each.sides.clone())).collect()
    }

    fn replicates<'py>(
        &self,
        py: Python<'py>,
        plan: (usize, u64),
        span: (usize, usize),
    ) -> PyResult<NewMatrix<'py>> {
        with_evaluation!(&self.0, evaluation => batch(py, evaluation, plan, span))
    }

    fn summarize<'py>(&self, rows: Matrix<'py>, level: f64, interval: &str) -> PyResult<Dict<'py>> {
        let (replicates, interval) = (Replicates::new(rows.as_array().to_owned()), variant(interval)?);
        let work = || with_evaluation!(&self.0, each => each.summarize(&replicates, level, interval));
        estimate_columns(rows.py(), run(rows.py(), work)?)
    }
});

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Job>()
}
