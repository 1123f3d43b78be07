//! Between Python's values and the core's.

use cohazard::inference::{self, Estimates};
use cohazard::notices;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde::de::{DeserializeOwned, IntoDeserializer, value};

use crate::run::raise;

pub type Vector<'py> = PyReadonlyArray1<'py, f64>;
pub type Matrix<'py> = PyReadonlyArray2<'py, f64>;
pub type NewVector<'py> = Bound<'py, PyArray1<f64>>;
pub type NewMatrix<'py> = Bound<'py, PyArray2<f64>>;
pub type Dict<'py> = Bound<'py, PyDict>;
pub type Counts<'py> = Bound<'py, PyArray1<i64>>;
pub type Codes<'py> = PyReadonlyArray1<'py, u32>;
pub type NewCodes<'py> = Bound<'py, PyArray1<u32>>;
pub type Mask<'py> = PyReadonlyArray1<'py, bool>;
pub type NewMask<'py> = Bound<'py, PyArray1<bool>>;

pub fn texts(names: &[String]) -> Vec<&str> {
    names.iter().map(String::as_str).collect()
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

/// A dictionary of arrays, from some vectors by name.
macro_rules! columns {
    ($py:expr, $($name:expr => $values:expr),* $(,)?) => {{
        let columns = pyo3::types::PyDict::new($py);
        $(columns.set_item($name, numpy::PyArray1::from_iter($py, $values))?;)*
        columns
    }};
}
pub(crate) use columns;

records! {
    Test { statistic: f64, df: usize, p_value: f64 }
    Notice { concern: String, message: String, part: Option<String> }
}

pub fn notices(all: &[notices::Notice]) -> Vec<Notice> {
    let record = |each: &notices::Notice| Notice {
        concern: format!("{:?}", each.concern),
        message: each.message.clone(),
        part: each.part.clone(),
    };
    all.iter().map(record).collect()
}

impl From<inference::Test> for Test {
    fn from(test: inference::Test) -> Self {
        Self { statistic: test.statistic, df: test.df, p_value: test.p_value }
    }
}

pub fn counts(py: Python<'_>, counts: Vec<usize>) -> Counts<'_> {
    PyArray1::from_iter(py, counts.into_iter().map(|count| count as i64))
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
