//! The copula and the frailty model.

use std::sync::Arc;

use cohazard::hazards::{self, CopulaSurfaces, FrailtyCurves};
use cohazard::inference::FewClusters;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{
    Coefficients, Columns, Dict, Matrix, NewMatrix, NewVector, Search, Test, coefficient_table,
    covariates, estimate_columns, records, variant,
};
use crate::data::{Labels, Outcome, groups};
use crate::few_clusters::{Corrected, corrected};
use crate::hazards::{Hazard, HazardModel};
use crate::jobs::{Pickle, pickle, restore};
use crate::profiles::Profiles;
use crate::run::{run, to_python};
use crate::sources::{Any, Source};

records! {
    CrossRatioCheck<'py> { risks: NewVector<'py>, observed: Dict<'py>, fitted: NewVector<'py> }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct CopulaFit(Arc<hazards::CopulaFit>);

#[pymethods]
impl CopulaFit {
    #[new]
    fn restore(py: Python, version: &str, bytes: &[u8]) -> PyResult<Self> {
        restore(py, version, bytes).map(Self)
    }

    fn __getnewargs__(&self, py: Python) -> PyResult<Pickle> {
        pickle(py, &self.0)
    }

    #[staticmethod]
    fn fit(py: Python, part: Hazard, dependence: Columns, family: &str) -> PyResult<Self> {
        let (name, outcome, options) = (&part.name, part.outcome()?, part.options(1)?);
        let (terms, dependence, family) =
            (covariates(&part.covariates), covariates(&dependence), variant(family)?);
        run(py, || {
            Ok(Self(Arc::new(hazards::copula_cox(
                name,
                outcome,
                (terms, &dependence),
                family,
                options,
            )?)))
        })
    }

    fn margins(&self) -> HazardModel {
        HazardModel(Arc::clone(self.0.margins()))
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> Coefficients<'py> {
        coefficient_table(py, self.0.coefficients())
    }

    fn on_boundary(&self) -> Vec<usize> {
        self.0.on_boundary().to_vec()
    }

    fn search(&self) -> Search {
        self.0.convergence().into()
    }

    fn log_likelihood_gain(&self) -> f64 {
        self.0.log_likelihood_gain()
    }

    fn resting_on_few(&self) -> Vec<usize> {
        self.0.resting_on_few().to_vec()
    }

    fn corrected(&self, contrasts: Matrix) -> PyResult<Corrected> {
        corrected(&*self.0, contrasts)
    }

    fn kendall_tau<'py>(&self, profiles: Matrix<'py>, level: f64) -> PyResult<Dict<'py>> {
        let (py, profiles) = (profiles.py(), profiles.as_array());
        estimate_columns(py, run(py, || self.0.kendall_tau(profiles, level))?)
    }

    fn at_profiles(&self, py: Python, profiles: &Profiles) -> PyResult<Source> {
        let table = profiles.fixed()?;
        run(py, || Ok(Any::Copula(CopulaSurfaces::new(Arc::clone(&self.0), &table)?).into()))
    }

    fn cross_ratio_check<'py>(
        &self,
        py: Python<'py>,
        by: Option<Labels>,
        level: f64,
    ) -> PyResult<CrossRatioCheck<'py>> {
        let by = groups(&by)?;
        let check = run(py, || self.0.cross_ratio_check(by, level))?;
        let (risks, fitted) = (check.risks.into_pyarray(py), check.fitted.into_pyarray(py));
        Ok(CrossRatioCheck { risks, observed: estimate_columns(py, check.observed)?, fitted })
    }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct FrailtyFit(Arc<hazards::FrailtyFit>);

#[pymethods]
impl FrailtyFit {
    #[new]
    fn restore(py: Python, version: &str, bytes: &[u8]) -> PyResult<Self> {
        restore(py, version, bytes).map(Self)
    }

    fn __getnewargs__(&self, py: Python) -> PyResult<Pickle> {
        pickle(py, &self.0)
    }

    #[staticmethod]
    fn fit(py: Python, part: Hazard, selected: Option<PyReadonlyArray1<bool>>) -> PyResult<Self> {
        let (name, outcome, options) = (&part.name, part.outcome()?, part.options(1)?);
        let (terms, selected) =
            (covariates(&part.covariates), selected.map(|own| own.as_array().to_vec()));
        run(py, || {
            Ok(Self(Arc::new(hazards::frailty_cox(
                name,
                outcome,
                terms,
                options,
                selected.as_deref(),
            )?)))
        })
    }

    fn without_frailty(&self) -> HazardModel {
        HazardModel(Arc::clone(self.0.without_frailty()))
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> Coefficients<'py> {
        coefficient_table(py, self.0.coefficients())
    }

    fn robust_covariance<'py>(&self, py: Python<'py>) -> NewMatrix<'py> {
        self.0.robust_covariance().to_pyarray(py)
    }

    fn search(&self) -> Search {
        self.0.convergence().into()
    }

    fn log_likelihood(&self) -> f64 {
        self.0.log_likelihood()
    }

    fn variance_test(&self) -> PyResult<Test> {
        self.0.variance_test().map(Test::from).map_err(to_python)
    }

    fn variance_interval(&self, py: Python, level: f64) -> PyResult<(f64, f64)> {
        run(py, || self.0.variance_interval(level))
    }

    fn cluster_counts<'py>(&self, py: Python<'py>) -> NewMatrix<'py> {
        cohazard::ndarray::aview2(self.0.cluster_counts()).to_pyarray(py)
    }

    fn size_trend(&self, py: Python, sizes: crate::convert::Vector) -> PyResult<f64> {
        let sizes = sizes.as_array().to_vec();
        run(py, || self.0.size_trend(&sizes))
    }

    fn lacks_members(&self, py: Python, sizes: Vec<f64>, entries: Vec<f64>) -> PyResult<bool> {
        run(py, || self.0.lacks_members(&sizes, &entries))
    }

    fn frailties<'py>(&self, py: Python<'py>, level: f64) -> PyResult<Dict<'py>> {
        estimate_columns(py, run(py, || self.0.frailties(level))?)
    }

    fn at_profiles(
        &self,
        py: Python,
        profiles: &Profiles,
        frailty: Option<f64>,
    ) -> PyResult<Source> {
        run(py, || {
            let profiles = profiles.surfaces(Arc::clone(self.0.without_frailty()))?;
            Ok(Any::Frailty(FrailtyCurves::new(Arc::clone(&self.0), profiles, frailty)?).into())
        })
    }
}

#[pyfunction]
fn late_rows<'py>(
    py: Python<'py>,
    outcome: &Outcome,
    cluster: Labels,
    subject: Option<Labels>,
) -> PyResult<Bound<'py, PyArray1<bool>>> {
    let (cluster, subject) = (cluster.groups()?, groups(&subject)?);
    let own = run(py, || hazards::late_rows(&outcome.0, &cluster, subject.as_ref()))?;
    Ok(own.entering.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<CopulaFit>()?;
    module.add_class::<FrailtyFit>()?;
    module.add_function(wrap_pyfunction!(late_rows, module)?)
}
