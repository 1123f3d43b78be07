use std::sync::Arc;

use cohazard::Error;
use cohazard::hazards::{self, Exposure, Options, Piece, Profile, Surfaces, Varying};
use cohazard::surface::Evaluation;
use numpy::{PyArray1, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::convert::{
    CoefficientTable, Columns, Matrix, NewMatrix, Vector, coefficient_table, counts, covariates,
    picklable, variant,
};
use crate::data::{Labels, Outcome, groups};
use crate::jobs::{Job, Request, Work};
use crate::run::{run, to_python};

/// The attributes of `cohazard._hazards.parts.Hazard`.
#[derive(FromPyObject)]
pub struct Hazard<'py> {
    name: String,
    outcomes: Vec<Bound<'py, Outcome>>,
    covariates: Columns<'py>,
    varying: Vec<(String, Vector<'py>, Py<PyAny>)>,
    strata: Option<Labels<'py>>,
    cluster: Option<Labels<'py>>,
    weights: Option<Vector<'py>>,
    offset: Option<Vector<'py>>,
    ties: String,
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

impl Hazard<'_> {
    fn options(&self) -> PyResult<Options<'_>> {
        let mut options = Options::new().ties(variant(&self.ties)?);
        if let Some(strata) = groups(&self.strata)? {
            options = options.strata(strata);
        }
        if let Some(cluster) = groups(&self.cluster)? {
            options = options.cluster(cluster);
        }
        if let Some(weights) = &self.weights {
            options = options.weights(weights.as_array());
        }
        if let Some(offset) = &self.offset {
            options = options.offset(offset.as_array());
        }
        for (name, column, function) in &self.varying {
            let (column, axes) = (column.as_array(), self.outcomes.len());
            options =
                options.varying(Varying::vectorised(name, column, axes, |t| call(function, t)));
        }
        Ok(options)
    }

    fn borrowed(&self) -> PyResult<hazards::Hazard<'_>> {
        let outcomes: Vec<_> = self.outcomes.iter().map(|outcome| &outcome.get().0).collect();
        Ok(hazards::Hazard::new(
            &self.name,
            &outcomes,
            covariates(&self.covariates),
            self.options()?,
        ))
    }
}

/// A stratum, the terms' values, the offset, and the box of time.
type RawPiece = (usize, Vec<f64>, f64, Vec<(f64, f64)>);
/// For each profile, each exposure's part, axes and pieces.
pub type RawProfiles = Vec<Vec<(usize, Vec<usize>, Vec<RawPiece>)>>;

pub fn profiles(raw: RawProfiles) -> Vec<Profile> {
    let piece = |(stratum, values, offset, during): RawPiece| {
        Piece::new(stratum, values).offset(offset).during(during)
    };
    let exposure = |(part, axes, pieces): (_, _, Vec<_>)| {
        Exposure::new(part, axes, pieces.into_iter().map(piece).collect())
    };
    raw.into_iter().map(|paths| Profile::new(paths.into_iter().map(exposure).collect())).collect()
}

/// A name, rows, events, the log likelihood fitted and at zero, iterations, and unsettled terms.
type PartRow = (String, usize, usize, f64, f64, usize, Vec<usize>);

#[pyclass(frozen, module = "cohazard._core")]
pub struct HazardModel(pub Arc<hazards::HazardModel>);

picklable!(HazardModel {
    #[staticmethod]
    fn fit(py: Python, parts: Vec<Hazard>) -> PyResult<Self> {
        let parts = parts.iter().map(Hazard::borrowed).collect::<PyResult<_>>()?;
        run(py, || hazards::HazardModel::fit(parts).map(|model| Self(Arc::new(model))))
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> CoefficientTable<'py> {
        coefficient_table(py, self.0.coefficients())
    }

    fn naive_covariance<'py>(&self, py: Python<'py>) -> NewMatrix<'py> {
        self.0.naive_covariance().to_pyarray(py)
    }

    fn clusters(&self) -> usize {
        self.0.clusters()
    }

    fn parts(&self) -> Vec<PartRow> {
        let row = |part: &hazards::PartSummary| {
            let (iterations, unsettled) = (part.convergence.iterations, part.convergence.unsettled.clone());
            let (fitted, null) = (part.log_likelihood, part.null_log_likelihood);
            (part.name.clone(), part.rows, part.events, fitted, null, iterations, unsettled)
        };
        self.0.parts().into_iter().map(row).collect()
    }

    fn at_risk<'py>(&self, raw: RawProfiles, at: Matrix<'py>) -> PyResult<Bound<'py, PyArray1<i64>>> {
        let (py, at) = (at.py(), at.as_array());
        Ok(counts(py, run(py, || self.0.at_risk(&profiles(raw), at))?))
    }

    fn evaluate(&self, py: Python, raw: RawProfiles, request: Request) -> PyResult<Job> {
        let request = request.build()?;
        run(py, || {
            let source = Surfaces::new(Arc::clone(&self.0), profiles(raw))?;
            Ok(Job(Work::Profiles(Evaluation::new(source, request)?)))
        })
    }
});

#[pyfunction]
fn joint_parts(
    outcomes: usize,
    order: usize,
    pairs: Option<Vec<(usize, usize)>>,
) -> PyResult<Vec<Vec<usize>>> {
    hazards::joint_parts(outcomes, order, pairs.as_deref()).map_err(to_python)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<HazardModel>()?;
    module.add_function(wrap_pyfunction!(joint_parts, module)?)
}
