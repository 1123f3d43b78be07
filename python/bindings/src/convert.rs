//! Between Python's values and the core's.

use cohazard::assumptions::ThinStretch;
use cohazard::data::Covariates;
use cohazard::inference::{self, Estimates};
use cohazard::ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde::de::{DeserializeOwned, IntoDeserializer, value};

use crate::run::raise;

pub type Vector<'py> = PyReadonlyArray1<'py, f64>;
pub type Matrix<'py> = PyReadonlyArray2<'py, f64>;
pub type NewVector<'py> = Bound<'py, PyArray1<f64>>;
pub type NewMatrix<'py> = Bound<'py, PyArray2<f64>>;
pub type Dict<'py> = Bound<'py, PyDict>;
/// Named columns.
pub type Columns<'py> = Vec<(String, Vector<'py>)>;
pub type Counts<'py> = Bound<'py, PyArray1<i64>>;

pub fn covariates<'a>(columns: &'a Columns) -> Covariates<'a> {
    columns.iter().fold(Covariates::none(), |all, (name, column)| all.with(name, column.as_array()))
}

/// The variant of an enum with this name.
pub fn variant<T: DeserializeOwned>(name: &str) -> PyResult<T> {
    T::deserialize(name.into_deserializer())
        .map_err(|error: value::Error| raise("InputError", error.to_string()))
}

/// Declares a struct that reaches Python as the record of the same name in `cohazard._records`.
macro_rules! records {
    ($($name:ident $(<$life:lifetime>)? { $($field:ident: $kind:ty),* $(,)? })*) => {$(
        pub struct $name $(<$life>)? { $(pub $field: $kind),* }

        impl<'py> IntoPyObject<'py> for $name $(<$life>)? {
            type Target = PyAny;
            type Output = Bound<'py, PyAny>;
            type Error = PyErr;

            fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
                let fields = pyo3::types::PyDict::new(py);
                $(fields.set_item(stringify!($field), self.$field)?;)*
                let class = py.import("cohazard._records")?.getattr(stringify!($name))?;
                class.call((), Some(&fields))
            }
        }
    )*};
}
pub(crate) use records;

records! {
    Search { iterations: usize, unsettled: Vec<usize>, diverging: bool }
    Test { statistic: f64, df: usize, p_value: f64 }
    Coefficients<'py> { parts: Vec<String>, terms: Vec<String>, estimate: NewVector<'py>, covariance: NewMatrix<'py> }
    Stretch { start: f64, end: f64, at_risk: usize }
}

impl From<&cohazard::Convergence> for Search {
    fn from(own: &cohazard::Convergence) -> Self {
        Self {
            iterations: own.iterations,
            unsettled: own.unsettled.clone(),
            diverging: own.diverging,
        }
    }
}

impl From<ThinStretch> for Stretch {
    fn from(own: ThinStretch) -> Self {
        Self { start: own.from, end: own.to, at_risk: own.at_risk }
    }
}

impl From<inference::Test> for Test {
    fn from(own: inference::Test) -> Self {
        Self { statistic: own.statistic, df: own.df, p_value: own.p_value }
    }
}

pub fn counts(py: Python<'_>, counts: Vec<usize>) -> Counts<'_> {
    PyArray1::from_iter(py, counts.into_iter().map(|count| count as i64))
}

pub fn coefficient_table<'py>(py: Python<'py>, all: &inference::Coefficients) -> Coefficients<'py> {
    let (estimate, covariance) = (all.estimate.to_pyarray(py), all.covariance.to_pyarray(py));
    Coefficients { parts: all.parts.clone(), terms: all.terms.clone(), estimate, covariance }
}

pub fn matrix(py: Python<'_>, values: Array2<f64>) -> NewMatrix<'_> {
    values.into_pyarray(py)
}

/// The columns of a result table, under their public names.
pub fn estimate_columns(py: Python<'_>, estimates: Estimates) -> PyResult<Dict<'_>> {
    let columns = PyDict::new(py);
    columns.set_item("estimate", estimates.estimate.into_pyarray(py))?;
    if let Some(errors) = estimates.std_error {
        columns.set_item("std_error", errors.into_pyarray(py))?;
    }
    for (name, limits) in [("conf", estimates.interval), ("band", estimates.band)] {
        let Some(limits) = limits else { continue };
        let (low, high): (Vec<_>, Vec<_>) = limits.into_iter().unzip();
        columns.set_item(format!("{name}_low"), low.into_pyarray(py))?;
        columns.set_item(format!("{name}_high"), high.into_pyarray(py))?;
    }
    if let Some(replicates) = estimates.replicates {
        columns.set_item("replicates", counts(py, replicates))?;
    }
    Ok(columns)
}
