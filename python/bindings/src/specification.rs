//! The columns and the options of a model, as Python gives them.

use cohazard::Error;
use cohazard::assumptions::Enrolled;
use cohazard::data::{Covariates, Groups};
use cohazard::hazards::{self, Varying};
use numpy::ToPyArray;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::convert::{Codes, Vector, texts, variant};
use crate::data::{Labels, Units};
use crate::run::to_python;

/// An array, or the attributes of `cohazard._formulas.indicators.Indicator`.
#[derive(FromPyObject)]
enum Column<'py> {
    Plain(Vector<'py>),
    Indicator { codes: Codes<'py>, level: u32 },
}

/// The fields of `cohazard._models.parts.Changing`.
#[derive(FromPyObject)]
struct Changing<'py>(String, Vector<'py>, usize, Py<PyAny>);

/// The attributes of `cohazard._models.parts.Arrays`.
#[derive(FromPyObject)]
pub struct Terms<'py> {
    pub part: String,
    columns: Vec<(String, Column<'py>)>,
    droppable: Vec<String>,
    changing: Vec<Changing<'py>>,
}

fn call(function: &Py<PyAny>, times: &[Vec<f64>]) -> cohazard::Result<Vec<f64>> {
    Python::attach(|py| {
        let values = || -> PyResult<Vec<f64>> {
            let arguments = PyTuple::new(py, times.iter().map(|axis| axis.to_pyarray(py)))?;
            Ok(function.bind(py).call1(arguments)?.extract::<Vector>()?.as_array().to_vec())
        };
        values().map_err(|error| Error::Invalid(error.value(py).to_string()))
    })
}

impl Terms<'_> {
    pub fn covariates(&self) -> Covariates<'_> {
        let all =
            self.columns.iter().fold(Covariates::none(), |all, (name, column)| match column {
                Column::Plain(values) => all.with(name, values.as_array()),
                Column::Indicator { codes, level } => {
                    all.with_level(name, codes.as_array(), *level)
                }
            });
        all.droppable(&texts(&self.droppable))
    }

    pub fn varying(&self) -> impl Iterator<Item = Varying<'_>> {
        self.changing.iter().map(|Changing(name, column, axes, function)| {
            Varying::vectorised(name, column.as_array(), *axes, |times| call(function, times))
                .in_part(&self.part)
        })
    }
}

/// Groups that notices may name: the attributes of `cohazard._intake.labels.Labels`.
pub struct Named(pub Groups);

impl<'py> FromPyObject<'_, 'py> for Named {
    type Error = PyErr;

    fn extract(labels: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let Labels(groups) = labels.extract()?;
        if groups.count() > 200 {
            return Ok(Self(groups));
        }
        let names =
            (0..groups.count()).map(|group| labels.call_method1("describe", (group,))?.extract());
        groups.named(&texts(&names.collect::<PyResult<Vec<_>>>()?)).map(Self).map_err(to_python)
    }
}

/// The value of `enrolled=`.
pub struct Enrolment(pub Enrolled);

impl<'py> FromPyObject<'_, 'py> for Enrolment {
    type Error = PyErr;

    fn extract(name: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        variant(&name.extract::<String>()?).map(Self)
    }
}

/// The attributes of `cohazard._intake.options.Options`.
#[derive(FromPyObject)]
pub struct Options<'py> {
    pub by: Option<Named>,
    pub strata: Option<Named>,
    pub subject: Option<Labels>,
    pub cluster: Option<Labels>,
    pub units: Option<Bound<'py, Units>>,
    pub weights: Option<Vector<'py>>,
    pub offset: Option<Vector<'py>>,
    pub enrolled: Option<Enrolment>,
    ties: String,
}

/// Calls a builder's method for each of the named options that was given.
macro_rules! given {
    ($builder:expr, $options:expr => $($name:ident),*) => {{
        let builder = $builder;
        $(let builder = $options.$name.iter().fold(builder, |so_far, value| so_far.$name(given!(@$name value)));)*
        builder
    }};
    (@units $value:ident) => { $value.get().0.clone() };
    (@enrolled $value:ident) => { $value.0 };
    (@weights $value:ident) => { $value.as_array() };
    (@offset $value:ident) => { $value.as_array() };
    (@$groups:ident $value:ident) => { $value.0.clone() };
}
pub(crate) use given;

impl Options<'_> {
    /// With the varying terms of some parts.
    pub fn with<'a>(&'a self, parts: &'a [Terms]) -> PyResult<hazards::Options<'a>> {
        let options = given!(hazards::Options::new(), self => strata, subject, cluster, units, weights, offset, enrolled);
        Ok(parts
            .iter()
            .flat_map(Terms::varying)
            .fold(options.ties(variant(&self.ties)?), hazards::Options::varying))
    }
}
