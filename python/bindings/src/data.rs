use cohazard::{data, inference, limits, memory};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::convert::{Dict, Matrix, Test, Vector, estimate_columns};
use crate::run::{run, to_python};

#[pyclass(frozen, module = "cohazard._core")]
pub struct Outcome(pub data::Outcome);

#[pymethods]
impl Outcome {
    #[new]
    fn new(
        py: Python,
        entry: Option<Vector>,
        time: Vector,
        event: PyReadonlyArray1<bool>,
        tau: Option<f64>,
        repeats: bool,
    ) -> PyResult<Self> {
        let entry = entry.as_ref().map(|entry| entry.as_array());
        let (time, event) = (time.as_array(), event.as_array());
        run(py, || {
            let build =
                if repeats { data::Outcome::recurrent } else { data::Outcome::partly_observed };
            let outcome = build(entry, time, event)?;
            Ok(Self(if let Some(tau) = tau { outcome.until(tau)? } else { outcome }))
        })
    }

    /// Which rows fail, and which are observed.
    fn status<'py>(&self, py: Python<'py>) -> [Bound<'py, PyArray1<bool>>; 2] {
        [self.0.events().to_vec(), self.0.observed().collect()].map(|own| own.into_pyarray(py))
    }

    fn select(&self, py: Python, rows: PyReadonlyArray1<u32>) -> PyResult<Self> {
        let rows = rows.as_array();
        run(py, || self.0.select(&rows.to_vec()).map(Self))
    }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct Causes(pub data::Causes);

#[pymethods]
impl Causes {
    #[new]
    fn new(
        py: Python,
        outcome: &Outcome,
        codes: PyReadonlyArray1<u32>,
        names: Vec<String>,
    ) -> PyResult<Self> {
        let (codes, names): (_, Vec<_>) =
            (codes.as_array(), names.iter().map(String::as_str).collect());
        run(py, || data::Causes::new(outcome.0.clone(), codes.to_vec(), &names).map(Self))
    }

    fn of(&self, cause: usize) -> PyResult<Outcome> {
        self.0.of(cause).map(Outcome).map_err(to_python)
    }
}

/// Any object with the attributes `codes` and `count`.
#[derive(FromPyObject)]
pub struct Labels<'py> {
    codes: PyReadonlyArray1<'py, u32>,
    count: usize,
}

impl Labels<'_> {
    pub fn groups(&self) -> PyResult<data::Groups> {
        data::Groups::from_codes(self.codes.as_array(), self.count).map_err(to_python)
    }
}

/// The attributes of `cohazard._intake.grouping.Grouping`.
#[derive(FromPyObject)]
pub struct Grouping<'py> {
    pub by: Option<Labels<'py>>,
    pub cluster: Option<Labels<'py>>,
    pub weights: Option<Vector<'py>>,
}

pub fn groups(labels: &Option<Labels>) -> PyResult<Option<data::Groups>> {
    labels.as_ref().map(Labels::groups).transpose()
}

type Rows<'py> = Vec<Bound<'py, PyArray1<u32>>>;

#[pyfunction]
fn pairs_within<'py>(
    py: Python<'py>,
    cluster: Labels,
    types: Option<Labels>,
) -> PyResult<Rows<'py>> {
    let (cluster, types) = (cluster.groups()?, groups(&types)?);
    let pairs = run(py, || data::pairs_within(&cluster, types.as_ref()))?;
    Ok(pairs.into_iter().map(|rows| rows.into_pyarray(py)).collect())
}

#[pyfunction]
fn rows_across<'py>(py: Python<'py>, subjects: Vec<Labels>) -> PyResult<Rows<'py>> {
    let subjects = subjects.iter().map(Labels::groups).collect::<PyResult<Vec<_>>>()?;
    let chosen = run(py, || data::rows_across(&subjects.iter().collect::<Vec<_>>()))?;
    Ok(chosen.into_iter().map(|rows| rows.into_pyarray(py)).collect())
}

#[pyfunction]
fn wald_test(
    py: Python,
    estimate: Vector,
    covariance: Matrix,
    contrasts: Matrix,
    value: Vector,
) -> PyResult<Test> {
    let (estimate, covariance) = (estimate.as_array(), covariance.as_array());
    let (contrasts, value) = (contrasts.as_array(), value.as_array());
    run(py, || inference::wald_test(estimate, covariance, contrasts, value).map(Test::from))
}

#[pyfunction]
fn combinations<'py>(
    estimate: Vector<'py>,
    covariance: Matrix,
    contrasts: Matrix,
    shifts: Vector,
    level: f64,
) -> PyResult<Dict<'py>> {
    let (py, estimate, covariance) = (estimate.py(), estimate.as_array(), covariance.as_array());
    let contrasts = (contrasts.as_array(), shifts.as_array());
    estimate_columns(
        py,
        run(py, || inference::combinations(estimate, covariance, contrasts, level))?,
    )
}

#[pyfunction]
fn require_memory(what: &str, bytes: f64) -> PyResult<()> {
    memory::require_elsewhere(what, bytes).map_err(to_python)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("TIE_TOLERANCE", data::TIE_TOLERANCE)?;
    module.add("MAX_ROWS", limits::ROWS)?;
    module.add("MAX_TERMS", limits::TERMS)?;
    module.add("MAX_TABLE_CELLS", limits::TABLE_CELLS)?;
    module.add("MAX_OUTPUT", limits::OUTPUT)?;
    module.add_class::<Outcome>()?;
    module.add_class::<Causes>()?;
    module.add_function(wrap_pyfunction!(combinations, module)?)?;
    module.add_function(wrap_pyfunction!(require_memory, module)?)?;
    module.add_function(wrap_pyfunction!(pairs_within, module)?)?;
    module.add_function(wrap_pyfunction!(rows_across, module)?)?;
    module.add_function(wrap_pyfunction!(wald_test, module)?)
}
