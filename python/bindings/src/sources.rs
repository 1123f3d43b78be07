//! Any curve or surface, and all that can be asked of it.

use std::ops::Deref;
use std::sync::Arc;

use cohazard::hazards::{CopulaSurfaces, FrailtyCurves, Standardization, Surfaces};
use cohazard::influence::Draws;
use cohazard::recurrent::AftMeans;
use cohazard::resample::Replicates;
use cohazard::surface::{self, Analytic, Evaluation, GroupSurfaces, PathSurfaces, Resolution};
use cohazard::tables::LifeCurves;
use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;
use serde::{Deserialize, Serialize};

use crate::convert::{
    Counts, Dict, Matrix, NewMatrix, NewVector, Stretch, counts, estimate_columns, matrix, records,
    variant,
};
use crate::jobs::{Batch, Pickle, pickle, restore};
use crate::run::run;

#[derive(Serialize, Deserialize)]
pub enum Any {
    Profiles(Surfaces),
    Standardized(Standardization),
    Means(AftMeans),
    Groups(GroupSurfaces),
    Life(LifeCurves),
    Paths(PathSurfaces),
    Copula(CopulaSurfaces),
    Frailty(FrailtyCurves),
}

impl Deref for Any {
    type Target = dyn surface::Source;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Profiles(own) => own,
            Self::Standardized(own) => own,
            Self::Means(own) => own,
            Self::Groups(own) => own,
            Self::Life(own) => own,
            Self::Paths(own) => own,
            Self::Copula(own) => own,
            Self::Frailty(own) => own,
        }
    }
}

/// The attributes of `cohazard._curves.request.Request`.
#[derive(FromPyObject)]
pub struct Request<'py> {
    quantity: String,
    at: Matrix<'py>,
    start: Option<f64>,
    contrast: Option<String>,
    band: bool,
    band_from: Option<Vec<f64>>,
    level: f64,
    kind: String,
    shape: Option<String>,
    draws: usize,
    seed: u64,
    exact: bool,
}

impl Request<'_> {
    fn build(&self) -> PyResult<surface::Request> {
        let request = surface::Request::new(variant(&self.quantity)?, self.at.as_array());
        let request = match self.contrast.as_deref() {
            Some("ratio") => request.ratio(),
            Some(_) => request.difference(),
            None => request,
        };
        let request = if self.exact { request } else { request.allow_lattice() };
        let request = self.start.into_iter().fold(request, surface::Request::start);
        Ok(if self.band { request.band(self.band_from.clone()) } else { request })
    }

    fn errors(&self) -> PyResult<Analytic> {
        let errors = Analytic::default().level(self.level).variance(variant(&self.kind)?);
        let shape = self.shape.as_deref().map(variant).transpose()?;
        Ok(shape.into_iter().fold(errors, Analytic::shape).draws(Draws::new(self.draws, self.seed)))
    }
}

fn warn_of_lattice(py: Python, request: &surface::Request) -> PyResult<()> {
    if request.used_lattice() {
        py.import("cohazard._curves.request")?.call_method0("warn_of_lattice")?;
    }
    Ok(())
}

records! {
    Shape { negative_cells: usize, negative_mass: f64, rising_steps: usize, largest_rise: f64, lowest: f64, grid: String }
    Supremum { statistic: f64, p_value: f64, start: f64, until: f64 }
    Support<'py> { start: Option<f64>, lost: Counts<'py>, doubtful: Counts<'py>, gap: Option<String> }
}

fn describe(resolution: &Resolution) -> String {
    let sides: Vec<_> = resolution.sides.iter().map(usize::to_string).collect();
    if resolution.exact { "exact".into() } else { format!("lattice {}", sides.join(" x ")) }
}

/// Adds `band_grid`, with one value for each band, if there are any.
fn with_grids<'py, 'r>(
    columns: Dict<'py>,
    grids: impl IntoIterator<Item = &'r Resolution>,
) -> PyResult<Dict<'py>> {
    let grids: Vec<_> = grids.into_iter().map(describe).collect();
    if !grids.is_empty() {
        columns.set_item("band_grid", grids)?;
    }
    Ok(columns)
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct Source(Arc<Any>);

impl From<Any> for Source {
    fn from(any: Any) -> Self {
        Self(Arc::new(any))
    }
}

impl Source {
    fn own(&self) -> &dyn surface::Source {
        &**self.0
    }
}

#[pymethods]
impl Source {
    fn at_risk<'py>(&self, at: Matrix<'py>) -> PyResult<Counts<'py>> {
        let (py, at) = (at.py(), at.as_array());
        Ok(counts(py, run(py, || self.own().rows_at_risk(at))?))
    }

    fn thin_stretches(&self, py: Python, start: Option<f64>) -> PyResult<Vec<Option<Stretch>>> {
        let found = run(py, || self.own().thin_stretches(start))?;
        Ok(found.into_iter().map(|each| each.map(Stretch::from)).collect())
    }

    fn stratum_clusters<'py>(&self, py: Python<'py>, most: usize) -> PyResult<Counts<'py>> {
        Ok(counts(py, run(py, || self.own().stratum_clusters(most))?))
    }

    fn failure_times<'py>(&self, py: Python<'py>) -> PyResult<NewVector<'py>> {
        Ok(run(py, || self.own().failure_times(None))?.into_pyarray(py))
    }

    fn follow_up(&self, py: Python) -> PyResult<Vec<(f64, f64)>> {
        run(py, || self.own().follow_up())
    }

    fn failures<'py>(&self, at: Matrix<'py>, chosen: bool) -> PyResult<Counts<'py>> {
        let (py, at) = (at.py(), at.as_array());
        Ok(counts(py, run(py, || self.own().failures(at, chosen))?))
    }

    fn support<'py>(&self, request: Request<'py>) -> PyResult<Support<'py>> {
        let (py, request) = (request.at.py(), request.build()?);
        let own = run(py, || cohazard::curves::Support::of(self.own(), &request))?;
        let (lost, doubtful) = (counts(py, own.lost), counts(py, own.doubtful));
        Ok(Support { start: own.start, lost, doubtful, gap: own.gap.map(|gap| gap.to_string()) })
    }

    fn shift_by_heaps(&self, request: Request) -> PyResult<Vec<f64>> {
        let (py, request) = (request.at.py(), request.build()?);
        run(py, || request.shift_by_heaps(self.own()))
    }

    fn analytic<'py>(&self, request: Request<'py>) -> PyResult<Dict<'py>> {
        let (py, errors, request) = (request.at.py(), request.errors()?, request.build()?);
        let analysis = run(py, || errors.estimates(self.own(), &request))?;
        warn_of_lattice(py, &request)?;
        with_grids(estimate_columns(py, analysis.estimates)?, &analysis.resolutions)
    }

    fn covariance<'py>(&self, request: Request<'py>) -> PyResult<NewMatrix<'py>> {
        let (py, request) = (request.at.py(), request.build()?);
        let covariance = run(py, || Analytic::covariance(self.own(), &request))?;
        warn_of_lattice(py, &request).map(|()| matrix(py, covariance))
    }

    /// The request gives the quantity, the draws and, as `band_from`, where the range starts.
    fn equality_test(&self, request: Request, until: Option<Vec<f64>>) -> PyResult<Supremum> {
        let (py, errors, request) = (request.at.py(), request.errors()?, request.build()?);
        let test = run(py, || errors.equality_test(self.own(), &request, until.as_deref()))?;
        warn_of_lattice(py, &request)?;
        Ok(Supremum {
            statistic: test.statistic,
            p_value: test.p_value,
            start: test.from,
            until: test.until,
        })
    }

    fn check_shape(&self, py: Python, until: Vec<f64>) -> PyResult<Vec<Shape>> {
        let record = |own: surface::Shape| Shape {
            negative_cells: own.negative_cells,
            negative_mass: own.negative_mass,
            rising_steps: own.rising_steps,
            largest_rise: own.largest_rise,
            lowest: own.lowest,
            grid: describe(&own.resolution),
        };
        Ok(run(py, || surface::check_shape(&self.0, &until))?.into_iter().map(record).collect())
    }

    fn evaluate(&self, py: Python, request: Request) -> PyResult<Job> {
        let request = request.build()?;
        let job = run(py, || Evaluation::new(Arc::clone(&self.0), request.clone()).map(Job))?;
        warn_of_lattice(py, &request).map(|()| job)
    }
}

/// An estimate that can be sent to a worker and resampled there.
#[pyclass(frozen, module = "cohazard._core")]
pub struct Job(Evaluation<Arc<Any>>);

#[pymethods]
impl Job {
    #[new]
    fn restore(py: Python, version: &str, bytes: &[u8]) -> PyResult<Self> {
        restore(py, version, bytes).map(Self)
    }

    fn __getnewargs__(&self, py: Python) -> PyResult<Pickle> {
        pickle(py, &self.0)
    }

    fn estimate<'py>(&self, py: Python<'py>) -> NewVector<'py> {
        self.0.estimate().to_pyarray(py)
    }

    fn replicates<'py>(&self, py: Python<'py>, batch: Batch) -> PyResult<NewMatrix<'py>> {
        batch.run(py, &self.0)
    }

    fn summarize<'py>(&self, rows: Matrix<'py>, level: f64, interval: &str) -> PyResult<Dict<'py>> {
        let (replicates, interval) =
            (Replicates::new(rows.as_array().to_owned()), variant(interval)?);
        let estimates = run(rows.py(), || self.0.summarize(&replicates, level, interval))?;
        with_grids(estimate_columns(rows.py(), estimates)?, self.0.resolutions())
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Source>()?;
    module.add_class::<Job>()
}
