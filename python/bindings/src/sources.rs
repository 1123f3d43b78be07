//! Any curve or surface, and all that can be asked of it.

use std::ops::Deref;
use std::sync::Arc;

use cohazard::accelerated::AftMeans;
use cohazard::copula::CopulaSurfaces;
use cohazard::curves::{self, Analytic, Evaluation, Resolution};
use cohazard::frailty::FrailtyCurves;
use cohazard::hazards::{Averaged, Standardization, Surfaces};
use cohazard::inference::Estimates;
use cohazard::influence::Draws;
use cohazard::life_tables::LifeCurves;
use cohazard::multi_state::{StateCurves, StatePredictions};
use cohazard::resample::Replicates;
use cohazard::surface::{GroupSurfaces, PathSurfaces};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use serde::{Deserialize, Serialize};

use crate::convert::{
    Counts, Dict, Matrix, NewMatrix, NewVector, Notice, counts, estimate_columns, notices, records,
    variant,
};
use crate::jobs::{Batch, pickled};
use crate::run::run;

#[derive(Serialize, Deserialize)]
pub enum Any {
    Profiles(Surfaces),
    Standardized(Standardization),
    Means(AftMeans),
    Groups(GroupSurfaces),
    Life(LifeCurves),
    Paths(PathSurfaces),
    Copula(Box<CopulaSurfaces>),
    Frailty(FrailtyCurves),
    Averaged(Box<Averaged<Any>>),
    States(StateCurves),
    StatePredictions(Box<StatePredictions>),
}

impl Deref for Any {
    type Target = dyn curves::Source;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Profiles(source) => source,
            Self::Standardized(source) => source,
            Self::Means(source) => source,
            Self::Groups(source) => source,
            Self::Life(source) => source,
            Self::Paths(source) => source,
            Self::Copula(source) => &**source,
            Self::Frailty(source) => source,
            Self::Averaged(source) => &**source,
            Self::States(source) => source,
            Self::StatePredictions(source) => &**source,
        }
    }
}

/// The attributes of `cohazard._curves.request.Request`.
#[derive(FromPyObject)]
pub struct Request<'py> {
    quantity: String,
    pub at: Matrix<'py>,
    pub start: Option<f64>,
    contrast: Option<String>,
    pub band: bool,
    band_from: Option<Vec<f64>>,
    pub level: f64,
    kind: String,
    shape: Option<String>,
    draws: usize,
    seed: u64,
    exact: bool,
    errors: bool,
    interval: String,
}

impl Request<'_> {
    fn build(&self) -> PyResult<curves::Request> {
        let request = curves::Request::new(variant(&self.quantity)?, self.at.as_array());
        let request = match self.contrast.as_deref() {
            Some("ratio") => request.ratio(),
            Some(_) => request.difference(),
            None => request,
        };
        let request = if self.exact { request } else { request.allow_lattice() };
        let request = self.start.into_iter().fold(request, curves::Request::start);
        Ok(if self.band { request.band(self.band_from.clone()) } else { request })
    }

    fn errors(&self) -> PyResult<Analytic> {
        let errors = Analytic::default().level(self.level).variance(variant(&self.kind)?);
        let shape = self.shape.as_deref().map(variant).transpose()?;
        Ok(shape.into_iter().fold(errors, Analytic::shape).draws(self.draws()))
    }

    pub fn draws(&self) -> Draws {
        Draws::new(self.draws, self.seed)
    }
}

fn warn_of_lattice(py: Python, request: &curves::Request) -> PyResult<()> {
    if request.used_lattice() {
        py.import("cohazard._curves.request")?.call_method0("warn_of_lattice")?;
    }
    Ok(())
}

records! {
    Shape { negative_cells: usize, negative_mass: f64, rising_steps: usize, largest_rise: f64, lowest: f64, grid: String }
    Supremum { statistic: f64, p_value: f64, start: f64, until: f64 }
    Readout<'py> { at_risk: Counts<'py>, columns: Dict<'py>, grids: Vec<String>, start: Option<f64>, notices: Vec<Notice> }
}

fn describe(resolution: &Resolution) -> String {
    let sides: Vec<_> = resolution.sides.iter().map(usize::to_string).collect();
    if resolution.exact { "exact".into() } else { format!("lattice {}", sides.join(" x ")) }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct Source(Arc<Any>);

impl From<Any> for Source {
    fn from(any: Any) -> Self {
        Self(Arc::new(any))
    }
}

impl Source {
    fn inner(&self) -> &dyn curves::Source {
        &**self.0
    }
}

#[pymethods]
impl Source {
    fn at_risk<'py>(&self, at: Matrix<'py>) -> PyResult<Counts<'py>> {
        let (py, at) = (at.py(), at.as_array());
        Ok(counts(py, run(py, || self.inner().rows_at_risk(at))?))
    }

    fn failure_times<'py>(&self, py: Python<'py>) -> PyResult<NewVector<'py>> {
        Ok(run(py, || self.inner().failure_times(None))?.into_pyarray(py))
    }

    fn follow_up(&self, py: Python) -> PyResult<Vec<(f64, f64)>> {
        run(py, || self.inner().follow_up())
    }

    fn stretch_notices(&self, py: Python, until: f64) -> PyResult<Vec<Notice>> {
        Ok(notices(run(py, || curves::stretch_notice(self.inner(), None, &[until]))?.as_slice()))
    }

    fn notices(&self, request: Request) -> PyResult<Vec<Notice>> {
        let (py, request) = (request.at.py(), request.build()?);
        Ok(notices(&run(py, || request.notices(self.inner()))?))
    }

    /// The errors are analytic, unless a job and its replicates are given.
    fn read<'py>(
        &self,
        given: Request<'py>,
        resampled: Option<(Bound<Job>, Matrix)>,
    ) -> PyResult<Readout<'py>> {
        let (py, errors, request) = (given.at.py(), given.errors()?, given.build()?);
        let (with_errors, level, interval, variance) =
            (given.errors, given.level, variant(&given.interval)?, variant(&given.kind)?);
        let resampled = resampled
            .as_ref()
            .map(|(job, rows)| (&job.get().0, Replicates::new(rows.as_array().to_owned())));
        let (found, grids) = run(py, || {
            let (estimates, grids) = match resampled {
                Some((job, replicates)) => (
                    job.summarize(&replicates, level, interval)?,
                    job.resolutions().into_iter().map(describe).collect(),
                ),
                None if with_errors => {
                    let analysis = errors.estimates(self.inner(), &request)?;
                    (analysis.estimates, analysis.resolutions.iter().map(describe).collect())
                }
                None => {
                    let mut bare = Estimates::default();
                    bare.estimate =
                        Evaluation::new(Arc::clone(&self.0), request.clone())?.estimate().to_vec();
                    (bare, Vec::new())
                }
            };
            Ok((curves::Readout::new(self.inner(), &request, estimates, variance)?, grids))
        })?;
        warn_of_lattice(py, &request)?;
        let (at_risk, columns) =
            (counts(py, found.at_risk), estimate_columns(py, found.estimates)?);
        Ok(Readout {
            at_risk,
            columns,
            grids,
            start: found.start,
            notices: notices(&found.notices),
        })
    }

    fn covariance<'py>(&self, request: Request<'py>) -> PyResult<NewMatrix<'py>> {
        let (py, request) = (request.at.py(), request.build()?);
        let covariance = run(py, || Analytic::covariance(self.inner(), &request))?;
        warn_of_lattice(py, &request).map(|()| covariance.into_pyarray(py))
    }

    /// The request gives the quantity, the draws and, as `band_from`, where the range starts.
    fn equality_test(&self, request: Request, until: Option<Vec<f64>>) -> PyResult<Supremum> {
        let (py, errors, request) = (request.at.py(), request.errors()?, request.build()?);
        let test = run(py, || errors.equality_test(self.inner(), &request, until.as_deref()))?;
        warn_of_lattice(py, &request)?;
        Ok(Supremum {
            statistic: test.statistic,
            p_value: test.p_value,
            start: test.from,
            until: test.until,
        })
    }

    fn check_shape(&self, py: Python, until: Vec<f64>) -> PyResult<Vec<Shape>> {
        let record = |found: curves::Shape| Shape {
            negative_cells: found.negative_cells,
            negative_mass: found.negative_mass,
            rising_steps: found.rising_steps,
            largest_rise: found.largest_rise,
            lowest: found.lowest,
            grid: describe(&found.resolution),
        };
        Ok(run(py, || curves::check_shape(&self.0, &until))?.into_iter().map(record).collect())
    }

    /// The estimate, in a form that can be sent to a worker and resampled there.
    fn job(&self, py: Python, request: Request) -> PyResult<Job> {
        let request = request.build()?;
        let job = run(py, || Evaluation::new(Arc::clone(&self.0), request.clone()).map(Job::from))?;
        warn_of_lattice(py, &request).map(|()| job)
    }
}

pickled!(Job(Evaluation<Arc<Any>>));

#[pymethods]
impl Job {
    fn replicates<'py>(&self, py: Python<'py>, batch: Batch) -> PyResult<NewMatrix<'py>> {
        batch.run(py, &*self.0)
    }
}

#[pyfunction]
pub fn empty_notices(at: Matrix, empty: Vec<bool>, undefined: Vec<bool>) -> Vec<Notice> {
    notices(&curves::empty_notices(at.as_array(), &empty, &undefined, None))
}
