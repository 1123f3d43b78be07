use std::sync::Arc;

use cohazard::Error;
use cohazard::hazards::{
    self, CurveOptions, Draws, Exposure, Options, Piece, Profile, Surfaces, Varying,
};
use cohazard::inference::FewClusters;
use cohazard::resample::Replicates;
use cohazard::surface::{Evaluation, check_shape};
use numpy::{IntoPyArray, PyArray1, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::convert::{
    CoefficientTable, Columns, Dict, Matrix, NewMatrix, NewVector, Search, ShapeRow, Stretch,
    TestRow, Vector, coefficient_table, counts, covariates, estimate_columns, matrix, picklable,
    records, shape_rows, test_row, variant,
};
use crate::data::{Labels, Outcome, groups};
use crate::few_clusters::{Corrected, corrected};
use crate::jobs::{Job, Request, Work, batch};
use crate::run::{run, to_python};

/// The attributes of `cohazard._hazards.parts.Hazard`.
#[derive(FromPyObject)]
pub struct Hazard<'py> {
    pub name: String,
    outcomes: Vec<Bound<'py, Outcome>>,
    pub covariates: Columns<'py>,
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
    pub fn options(&self, axes: usize) -> PyResult<Options<'_>> {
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
            let column = column.as_array();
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
            self.options(outcomes.len())?,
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

fn two(raw: RawProfiles) -> cohazard::Result<[Profile; 2]> {
    profiles(raw).try_into().map_err(|_| Error::Invalid("two profiles are needed".into()))
}

records! {
    PartFit { name: String, events: usize, log_likelihood: f64, null_log_likelihood: f64, search: Search }
}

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

    fn replicates<'py>(&self, py: Python<'py>, plan: (usize, u64), span: (usize, usize)) -> PyResult<NewMatrix<'py>> {
        batch(py, &*self.0, plan, span)
    }

    fn with_bootstrap(&self, py: Python, rows: Matrix) -> PyResult<Self> {
        let replicates = Replicates::new(rows.as_array().to_owned());
        run(py, || Ok(Self(Arc::new((*self.0).clone().with_bootstrap(&replicates)?))))
    }

    fn censoring_weight_range(&self) -> Option<(f64, f64)> {
        self.0.censoring_weight_range()
    }

    fn clusters(&self) -> usize {
        self.0.clusters()
    }

    fn parts(&self) -> Vec<PartFit> {
        let row = |part: &hazards::PartSummary| PartFit {
            name: part.name.clone(),
            events: part.events,
            log_likelihood: part.log_likelihood,
            null_log_likelihood: part.null_log_likelihood,
            search: (&part.convergence).into(),
        };
        self.0.parts().into_iter().map(row).collect()
    }

    fn resting_on_few(&self) -> Vec<usize> {
        self.0.resting_on_few().to_vec()
    }

    fn corrected(&self, contrasts: Matrix) -> PyResult<Corrected> {
        corrected(&*self.0, contrasts)
    }

    fn informative_rows<'py>(&self, py: Python<'py>, part: usize) -> PyResult<Bound<'py, PyArray1<bool>>> {
        Ok(run(py, || self.0.informative_rows(part))?.into_pyarray(py))
    }

    fn thin_stretches(&self, py: Python, raw: RawProfiles) -> PyResult<Vec<Option<Stretch>>> {
        let found = run(py, || self.0.thin_stretches(&profiles(raw)))?;
        Ok(found.into_iter().map(|each| each.map(Stretch::from)).collect())
    }

    fn at_risk<'py>(&self, raw: RawProfiles, at: Matrix<'py>) -> PyResult<Bound<'py, PyArray1<i64>>> {
        let (py, at) = (at.py(), at.as_array());
        Ok(counts(py, run(py, || self.0.at_risk(&profiles(raw), at))?))
    }

    fn stratum_clusters(&self, py: Python, raw: RawProfiles, most: usize) -> PyResult<Vec<usize>> {
        run(py, || self.0.stratum_clusters(&profiles(raw), most))
    }

    fn failure_times<'py>(&self, py: Python<'py>, raw: RawProfiles) -> PyResult<NewVector<'py>> {
        Ok(run(py, || self.0.failure_times(&profiles(raw)))?.into_pyarray(py))
    }

    fn curves<'py>(
        &self,
        raw: RawProfiles,
        request: Request<'py>,
        method: (f64, String, String),
        draws: (usize, u64),
    ) -> PyResult<Dict<'py>> {
        let (py, at, (level, kind, shape)) = (request.at.py(), request.at.as_array(), method);
        let mut options = CurveOptions::new(variant(&request.quantity)?).level(level).variance(variant(&kind)?);
        if request.band {
            let from = request.band_from.as_ref().and_then(|from| from.first().copied());
            options = options.band(variant(&shape)?, from.unwrap_or(0.0), Draws::new(draws.0, draws.1));
        }
        let estimates = match request.difference {
            true => run(py, || self.0.curve_difference(&two(raw)?, at, options)),
            false => run(py, || self.0.curves(&profiles(raw), at, options)),
        };
        estimate_columns(py, estimates?)
    }

    fn curve_covariance<'py>(&self, raw: RawProfiles, quantity: &str, at: Matrix<'py>) -> PyResult<NewMatrix<'py>> {
        let (py, at, quantity) = (at.py(), at.as_array(), variant(quantity)?);
        Ok(matrix(py, run(py, || self.0.curve_covariance(quantity, &profiles(raw), at))?))
    }

    fn equality_test(
        &self,
        py: Python,
        raw: RawProfiles,
        quantity: &str,
        range: (f64, Option<f64>),
        draws: (usize, u64),
    ) -> PyResult<(f64, f64, f64)> {
        let (quantity, draws) = (variant(quantity)?, Draws::new(draws.0, draws.1));
        let test = run(py, || self.0.equality_test(quantity, &two(raw)?, range, draws))?;
        Ok((test.statistic, test.p_value, test.until))
    }

    fn residuals<'py>(&self, py: Python<'py>, kind: &str) -> PyResult<NewMatrix<'py>> {
        let kind = variant(kind)?;
        Ok(matrix(py, run(py, || self.0.residuals(0, kind))?))
    }

    fn score_test(&self, py: Python, tested: Vec<usize>) -> PyResult<TestRow> {
        run(py, || self.0.score_test(0, &tested).map(test_row))
    }

    fn proportionality_tests(&self, py: Python, trend: &str) -> PyResult<Vec<(String, Option<TestRow>)>> {
        let trend = variant(trend)?;
        let tests = run(py, || self.0.proportionality_tests(0, trend))?;
        let all = tests.terms.into_iter().chain([("GLOBAL".to_owned(), tests.global)]);
        Ok(all.map(|(term, test)| (term, test.map(test_row))).collect())
    }

    fn check_shape(&self, py: Python, raw: RawProfiles, until: Vec<f64>) -> PyResult<Vec<ShapeRow>> {
        run(py, || check_shape(&Surfaces::new(&*self.0, profiles(raw))?, &until).map(shape_rows))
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
