//! The corrected sandwich, for any regression that has one.

use cohazard::inference::{self, FewClusters};
use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{Matrix, NewMatrix, NewVector};
use crate::run::{run, to_python};

#[pyclass(frozen, module = "cohazard._core")]
pub struct Corrected(inference::Corrected);

pub fn corrected(model: &(impl FewClusters + Sync), contrasts: Matrix) -> PyResult<Corrected> {
    let (py, contrasts) = (contrasts.py(), contrasts.as_array());
    run(py, || model.corrected(contrasts).map(Corrected))
}

#[derive(IntoPyObject)]
struct FTest {
    statistic: f64,
    df: usize,
    p_value: f64,
    denominator_df: f64,
}

#[pymethods]
impl Corrected {
    #[getter]
    fn covariance<'py>(&self, py: Python<'py>) -> NewMatrix<'py> {
        self.0.covariance.to_pyarray(py)
    }

    #[getter]
    fn df<'py>(&self, py: Python<'py>) -> NewVector<'py> {
        self.0.df.to_pyarray(py)
    }

    #[getter]
    fn p_values<'py>(&self, py: Python<'py>) -> NewVector<'py> {
        self.0.p_values().into_pyarray(py)
    }

    fn intervals(&self, level: f64) -> PyResult<Vec<(f64, f64)>> {
        self.0.intervals(level).map_err(to_python)
    }

    fn test(&self, value: Vec<f64>) -> PyResult<FTest> {
        let inference::FTest { statistic, df, p_value, denominator_df, .. } =
            self.0.test(&value).map_err(to_python)?;
        Ok(FTest { statistic, df, p_value, denominator_df })
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Corrected>()
}
