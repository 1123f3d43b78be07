use std::sync::Arc;

use cohazard::Error;
use cohazard::hazards::{self, Options, Standardization};
use cohazard::inference::FewClusters;
use cohazard::ndarray::{Array1, Axis};
use cohazard::resample::Replicates;
use numpy::{IntoPyArray, PyArray1, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::convert::{
    Coefficients, Columns, Dict, Matrix, NewMatrix, Search, Test, Vector, coefficient_table,
    covariates, estimate_columns, matrix, records, variant,
};
use crate::data::{Causes, Labels, Outcome, groups};
use crate::design::TiedShare;
use crate::few_clusters::{Corrected, corrected};
use crate::jobs::{Batch, Pickle, pickle, restore};
use crate::profiles::Profiles;
use crate::run::{run, to_python};
use crate::sources::{Any, Source};

/// The attributes of `cohazard._hazards.parts.Changing`.
#[derive(FromPyObject)]
struct Varying<'py> {
    name: String,
    column: Vector<'py>,
    function: Py<PyAny>,
}

/// The attributes of `cohazard._formulas.indicators.Coded`.
#[derive(FromPyObject)]
struct Coded<'py> {
    after: usize,
    names: Vec<String>,
    codes: numpy::PyReadonlyArray1<'py, u32>,
}

/// The attributes of `cohazard._hazards.parts.Hazard`.
#[derive(FromPyObject)]
pub struct Hazard<'py> {
    pub name: String,
    outcomes: Vec<Bound<'py, Outcome>>,
    pub covariates: Columns<'py>,
    varying: Vec<Varying<'py>>,
    pub strata: Option<Labels<'py>>,
    pub cluster: Option<Labels<'py>>,
    subject: Option<Labels<'py>>,
    weights: Option<Vector<'py>>,
    offset: Option<Vector<'py>>,
    ties: String,
    may_be_empty: bool,
    factors: Vec<Coded<'py>>,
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
        if self.may_be_empty {
            options = options.may_be_empty();
        }
        if let Some(strata) = groups(&self.strata)? {
            options = options.strata(strata);
        }
        if let Some(cluster) = groups(&self.cluster)? {
            options = options.cluster(cluster);
        }
        if let Some(subject) = groups(&self.subject)? {
            options = options.subject(subject);
        }
        if let Some(weights) = &self.weights {
            options = options.weights(weights.as_array());
        }
        if let Some(offset) = &self.offset {
            options = options.offset(offset.as_array());
        }
        for Varying { name, column, function } in &self.varying {
            let column = column.as_array();
            options = options
                .varying(hazards::Varying::vectorised(name, column, axes, |t| call(function, t)));
        }
        Ok(options)
    }

    /// The one outcome.
    pub fn outcome(&self) -> PyResult<&cohazard::data::Outcome> {
        let [outcome] = &self.outcomes[..] else {
            return Err(to_python(Error::Invalid("this model takes one outcome".into())));
        };
        Ok(&outcome.get().0)
    }

    fn borrowed(&self) -> PyResult<hazards::Hazard<'_>> {
        let outcomes: Vec<_> = self.outcomes.iter().map(|outcome| &outcome.get().0).collect();
        let (terms, options) = (covariates(&self.covariates), self.options(outcomes.len())?);
        let plain = hazards::Hazard::new(&self.name, &outcomes, terms, options);
        Ok(self
            .factors
            .iter()
            .fold(plain, |all, own| all.factor(own.after, own.names.clone(), own.codes.as_array())))
    }
}

records! {
    PartFit { name: String, events: usize, log_likelihood: f64, null_log_likelihood: f64, search: Search }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct HazardModel(pub Arc<hazards::HazardModel>);

#[pymethods]
impl HazardModel {
    #[new]
    fn restore(py: Python, version: &str, bytes: &[u8]) -> PyResult<Self> {
        restore(py, version, bytes).map(Self)
    }

    fn __getnewargs__(&self, py: Python) -> PyResult<Pickle> {
        pickle(py, &self.0)
    }

    #[staticmethod]
    fn fit(py: Python, parts: Vec<Hazard>) -> PyResult<Self> {
        let parts = parts.iter().map(Hazard::borrowed).collect::<PyResult<_>>()?;
        run(py, || hazards::HazardModel::fit(parts).map(|model| Self(Arc::new(model))))
    }

    #[staticmethod]
    fn exchangeable(py: Python, part: Hazard) -> PyResult<Self> {
        let (name, outcome, options) = (&part.name, part.outcome()?, part.options(1)?);
        let terms = covariates(&part.covariates);
        run(py, || Ok(Self(Arc::new(hazards::cox_exchangeable(name, outcome, terms, options)?))))
    }

    fn working_correlation(&self) -> Option<f64> {
        self.0.working_correlation()
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> Coefficients<'py> {
        coefficient_table(py, self.0.coefficients())
    }

    fn naive_covariance<'py>(&self, py: Python<'py>) -> NewMatrix<'py> {
        self.0.naive_covariance().to_pyarray(py)
    }

    fn replicates<'py>(&self, py: Python<'py>, batch: Batch) -> PyResult<NewMatrix<'py>> {
        batch.run(py, &*self.0)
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

    fn joint_covariance<'py>(
        &self,
        py: Python<'py>,
        other: &Self,
    ) -> PyResult<Bound<'py, numpy::PyArray2<f64>>> {
        Ok(run(py, || self.0.joint_covariance(&other.0))?.to_pyarray(py))
    }

    fn informative_rows<'py>(
        &self,
        py: Python<'py>,
        part: usize,
    ) -> PyResult<Bound<'py, PyArray1<bool>>> {
        Ok(run(py, || self.0.informative_rows(part))?.into_pyarray(py))
    }

    fn at_profiles(&self, py: Python, profiles: &Profiles) -> PyResult<Source> {
        run(py, || Ok(Any::Profiles(profiles.surfaces(Arc::clone(&self.0))?).into()))
    }

    fn standardized(
        &self,
        py: Python,
        settings: Vec<Bound<Profiles>>,
        weights: Option<Vector>,
        cluster: Option<Labels>,
    ) -> PyResult<Source> {
        let settings = settings.iter().map(|own| own.get().fixed()).collect::<PyResult<_>>()?;
        let (weights, cluster) = (weights.map(|own| own.as_array().to_vec()), groups(&cluster)?);
        run(py, || {
            let means = Standardization::new(Arc::clone(&self.0), settings)?;
            let means = weights.into_iter().try_fold(means, Standardization::weights)?;
            Ok(Any::Standardized(cluster.into_iter().try_fold(means, Standardization::sampled)?)
                .into())
        })
    }

    #[staticmethod]
    fn fine_gray(
        py: Python,
        causes: &Causes,
        cause: usize,
        part: Hazard,
        censoring_strata: Option<Labels>,
        censoring_times: Option<Vector>,
    ) -> PyResult<Self> {
        let (terms, options, groups) =
            (covariates(&part.covariates), part.options(1)?, groups(&censoring_strata)?);
        let times = censoring_times.as_ref().map(|own| own.as_array());
        let model = run(py, || match times {
            Some(times) => hazards::fine_gray_until(&causes.0, cause, terms, options, times),
            None => hazards::fine_gray(&causes.0, cause, terms, options, groups),
        })?;
        Ok(Self(Arc::new(model)))
    }

    fn tied_share(&self, py: Python, part: usize) -> PyResult<TiedShare> {
        run(py, || self.0.tied_share(part).map(TiedShare::from))
    }

    fn size_trend(&self, py: Python, part: usize, sizes: Vector) -> PyResult<f64> {
        let sizes = sizes.as_array();
        run(py, || self.0.size_trend(part, sizes))
    }

    /// The new parts follow the model's own, in order.
    fn with_margins_of_pairs(&self, py: Python, margins: Vec<(usize, Vector)>) -> PyResult<Self> {
        let margins: Vec<_> = margins.iter().map(|(part, own)| (*part, own.as_array())).collect();
        run(py, || {
            let mut model = (*self.0).clone();
            for (part, partners) in margins {
                model.add_margin_of_pairs(part, partners)?;
            }
            Ok(Self(Arc::new(model)))
        })
    }

    fn informative_strata<'py>(
        &self,
        part: usize,
        column: Vector<'py>,
    ) -> PyResult<Bound<'py, PyArray1<bool>>> {
        let (py, column) = (column.py(), column.as_array());
        Ok(run(py, || self.0.informative_strata(part, column))?.into_pyarray(py))
    }

    fn residuals<'py>(&self, py: Python<'py>, part: usize, kind: &str) -> PyResult<NewMatrix<'py>> {
        if kind == "deviance" {
            let values = Array1::from(run(py, || self.0.deviance_residuals(part))?);
            return Ok(matrix(py, values.insert_axis(Axis(1))));
        }
        let kind = variant(kind)?;
        Ok(matrix(py, run(py, || self.0.residuals(part, kind))?))
    }

    fn score_test(&self, py: Python, tested: Vec<usize>) -> PyResult<Test> {
        run(py, || self.0.score_test(0, &tested).map(Test::from))
    }

    /// One test for each group, and then the global one.
    fn proportionality_tests(
        &self,
        py: Python,
        part: usize,
        trend: &str,
        groups: Vec<Vec<usize>>,
    ) -> PyResult<Vec<Option<Test>>> {
        let (trend, groups): (_, Vec<_>) =
            (variant(trend)?, groups.into_iter().map(|own| (String::new(), own)).collect());
        let tests = run(py, || self.0.grouped_proportionality_tests(part, trend, &groups))?;
        let all = tests.terms.into_iter().map(|own| own.1).chain([tests.global]);
        Ok(all.map(|test| test.map(Test::from)).collect())
    }

    fn likelihood_ratio_test(&self, py: Python, other: &Self) -> PyResult<Test> {
        run(py, || self.0.likelihood_ratio_test(&other.0).map(Test::from))
    }

    fn concordance<'py>(&self, py: Python<'py>, part: usize, level: f64) -> PyResult<Dict<'py>> {
        estimate_columns(py, run(py, || self.0.concordance(part, level))?)
    }
}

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
