//! The copula, the frailty and the accelerated models.

use std::sync::Arc;

use cohazard::accelerated::{self, Aft, AftMeans};
use cohazard::copula::{self, CopulaCox, CopulaSurfaces};
use cohazard::frailty::{self, FrailtyCox, FrailtyCurves};
use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{Dict, Matrix, NewMatrix, NewVector, Test, estimate_columns, variant};
use crate::data::{Labels, Outcome, groups};
use crate::hazards::HazardModel;
use crate::profiles::Read;
use crate::regression::fitted;
use crate::run::{run, to_python};
use crate::sources::{Any, Source};
use crate::specification::{Options, Terms};

fitted!(CopulaFit(copula::CopulaFit));

#[pymethods]
impl CopulaFit {
    #[staticmethod]
    fn fit(
        py: Python,
        outcome: &Outcome,
        terms: Terms,
        options: Options,
        dependence: Terms,
        family: &str,
    ) -> PyResult<Self> {
        let model =
            CopulaCox::new(&terms.part, &outcome.0, terms.covariates()).options(options.with(&[])?);
        let model = model.dependence(dependence.covariates()).copula(variant(family)?);
        run(py, || model.fit().map(Self::from))
    }

    fn margins(&self) -> HazardModel {
        HazardModel(Arc::clone(self.0.margins()))
    }

    fn kendall_tau<'py>(&self, profiles: Matrix<'py>, level: f64) -> PyResult<Dict<'py>> {
        let (py, profiles) = (profiles.py(), profiles.as_array());
        estimate_columns(py, run(py, || self.0.kendall_tau(profiles, level))?)
    }

    fn at(&self, py: Python, read: Read) -> PyResult<Source> {
        read.source(py, |at| {
            Ok(Any::Copula(CopulaSurfaces::new(Arc::clone(&self.0), &at.fixed()?)?.into()))
        })
    }

    /// The risks, the fitted ratios and the observed ones.
    fn cross_ratio_check<'py>(
        &self,
        py: Python<'py>,
        by: Option<Labels>,
        level: f64,
    ) -> PyResult<(NewVector<'py>, NewVector<'py>, Dict<'py>)> {
        let check = run(py, || self.0.cross_ratio_check(groups(by), level))?;
        Ok((
            check.risks.into_pyarray(py),
            check.fitted.into_pyarray(py),
            estimate_columns(py, check.observed)?,
        ))
    }
}

fitted!(FrailtyFit(frailty::FrailtyFit));

#[pymethods]
impl FrailtyFit {
    #[staticmethod]
    fn fit(
        py: Python,
        outcome: &Outcome,
        terms: Terms,
        options: Options,
        truncated: Option<bool>,
    ) -> PyResult<Self> {
        let model = FrailtyCox::new(&terms.part, &outcome.0, terms.covariates())
            .options(options.with(&[])?);
        run(py, || truncated.into_iter().fold(model, FrailtyCox::truncated).fit().map(Self::from))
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

    fn frailties<'py>(&self, py: Python<'py>, level: f64) -> PyResult<Dict<'py>> {
        estimate_columns(py, run(py, || self.0.frailties(level))?)
    }

    fn at(&self, py: Python, read: Read, frailty: Option<f64>) -> PyResult<Source> {
        read.source(py, |at| {
            let profiles = at.surfaces(Arc::clone(self.0.without_frailty()))?;
            FrailtyCurves::new(Arc::clone(&self.0), profiles, frailty).map(Any::Frailty)
        })
    }
}

fitted!(AftFit(accelerated::AftFit));

#[pymethods]
impl AftFit {
    #[staticmethod]
    fn fit(
        py: Python,
        outcome: &Outcome,
        terms: Terms,
        options: Options,
        weight: &str,
        seed: u64,
    ) -> PyResult<Self> {
        let model =
            Aft::new(&terms.part, &outcome.0, terms.covariates()).options(options.with(&[])?);
        let model = model.weight(variant(weight)?).seed(seed);
        run(py, || model.fit().map(Self::from))
    }

    fn at(&self, py: Python, read: Read) -> PyResult<Source> {
        read.source(py, |at| AftMeans::of_table(Arc::clone(&self.0), &at.fixed()?).map(Any::Means))
    }
}
