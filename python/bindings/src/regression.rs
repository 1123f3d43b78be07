//! What any regression reports.

use std::sync::Arc;

use cohazard::{data, regression};
use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{
    Codes, Dict, Matrix, NewMask, NewMatrix, NewVector, Notice, Vector, estimate_columns, notices,
    records, variant,
};
use crate::jobs::pickled;
use crate::run::run;

records! {
    Findings<'py> {
        labels: Vec<(String, String)>,
        estimate: NewVector<'py>,
        kinds: Vec<&'static str>,
        parts: Vec<(String, usize, usize)>,
        aliases: Vec<(String, Aliases)>,
        intercepts: Vec<usize>,
        unsettled: Vec<usize>,
        boundary: Vec<usize>,
        clusters: usize,
        iterations: usize,
        details: Vec<(String, f64)>,
        notices: Vec<Notice>,
    }
}

#[derive(IntoPyObject)]
struct FTest {
    statistic: f64,
    df: usize,
    p_value: f64,
    denominator_df: f64,
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct Regression(pub Arc<dyn regression::Regression + Send + Sync>);

/// Declares a pickled class that gives its [`Regression`].
macro_rules! fitted {
    ($class:ident($inner:ty)) => {
        $crate::jobs::pickled!($class($inner));

        #[pymethods]
        impl $class {
            fn regression(&self) -> $crate::regression::Regression {
                $crate::regression::Regression(self.0.clone())
            }
        }
    };
}
pub(crate) use fitted;

#[pymethods]
impl Regression {
    fn findings<'py>(&self, py: Python<'py>) -> PyResult<Findings<'py>> {
        let found = run(py, || Ok(self.0.summary()))?;
        let kinds = if found.errors == regression::Errors::Naive {
            ["naive", "robust"]
        } else {
            ["robust", "naive"]
        };
        Ok(Findings {
            labels: found.coefficients.parts.into_iter().zip(found.coefficients.terms).collect(),
            estimate: found.coefficients.estimate.into_pyarray(py),
            kinds: kinds[..=usize::from(found.other_covariance.is_some())].into(),
            parts: found
                .parts
                .into_iter()
                .map(|part| (part.name, part.axes, part.failures))
                .collect(),
            aliases: found
                .aliases
                .into_iter()
                .map(|each| (each.part.clone(), each.into()))
                .collect(),
            intercepts: found.intercepts,
            unsettled: found.unsettled,
            boundary: found.boundary,
            clusters: found.clusters,
            iterations: found.iterations,
            details: found.details,
            notices: notices(&found.notices),
        })
    }

    fn covariance<'py>(&self, py: Python<'py>, kind: &str) -> PyResult<NewMatrix<'py>> {
        let errors = variant(kind)?;
        Ok(run(py, || self.0.covariance(errors))?.into_pyarray(py))
    }

    fn combinations<'py>(
        &self,
        contrasts: Matrix<'py>,
        shifts: Vector,
        kind: &str,
        level: f64,
    ) -> PyResult<Dict<'py>> {
        let (py, contrasts, shifts, errors) =
            (contrasts.py(), contrasts.as_array(), shifts.as_array(), variant(kind)?);
        let wald = run(py, || self.0.combinations(contrasts, shifts, errors, level))?;
        let columns = estimate_columns(py, wald.estimates)?;
        columns.set_item("statistic", wald.statistic.into_pyarray(py))?;
        columns.set_item("p_value", wald.p_value.into_pyarray(py))?;
        wald.df.iter().try_for_each(|df| columns.set_item("df", df.to_pyarray(py)))?;
        Ok(columns)
    }

    fn test(&self, contrasts: Matrix, values: Vector, kind: &str) -> PyResult<FTest> {
        let (py, contrasts, values, errors) =
            (contrasts.py(), contrasts.as_array(), values.as_array(), variant(kind)?);
        let test = run(py, || self.0.test(contrasts, values, errors))?;
        Ok(FTest {
            statistic: test.statistic,
            df: test.df,
            p_value: test.p_value,
            denominator_df: test.denominator_df,
        })
    }
}

pickled!(Aliases(data::Aliases));

#[pymethods]
impl Aliases {
    #[getter]
    fn terms(&self) -> Vec<String> {
        self.0.terms.clone()
    }

    #[getter]
    fn kept<'py>(&self, py: Python<'py>) -> NewMask<'py> {
        self.0.kept.to_pyarray(py)
    }

    fn have_curves<'py>(&self, values: Matrix<'py>, strata: Codes) -> PyResult<NewMask<'py>> {
        let (py, values, strata) = (values.py(), values.as_array(), strata.as_array().to_vec());
        Ok(run(py, || self.0.have_curves(values, &strata))?.into_pyarray(py))
    }

    fn estimable<'py>(&self, values: Matrix<'py>, strata: Option<Codes>) -> PyResult<NewMask<'py>> {
        let (py, values, strata) =
            (values.py(), values.as_array(), strata.map(|all| all.as_array().to_vec()));
        Ok(run(py, || self.0.estimable(values, strata.as_deref()))?.into_pyarray(py))
    }
}
