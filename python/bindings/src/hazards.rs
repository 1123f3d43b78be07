//! The hazard models, and what is read from any of them.

use std::slice::from_ref;
use std::sync::Arc;

use cohazard::data::Covariates;
use cohazard::hazards::{self, CompetingCox, Cox, FineGray, Hazard, Standardization};
use cohazard::ndarray::{Array1, Axis};
use cohazard::resample::Replicates;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{Dict, Matrix, NewMask, NewMatrix, Test, Vector, estimate_columns, variant};
use crate::data::{Causes, Labels, Outcome, groups};
use crate::jobs::Batch;
use crate::profiles::{Profiles, Read};
use crate::regression::fitted;
use crate::run::{run, to_python};
use crate::sources::{Any, Source};
use crate::specification::{Options, Terms};

fitted!(HazardModel(hazards::HazardModel));

#[pymethods]
impl HazardModel {
    #[staticmethod]
    fn cox(
        py: Python,
        outcome: &Outcome,
        terms: Terms,
        options: Options,
        exchangeable: bool,
    ) -> PyResult<Self> {
        let model = Cox::new(&terms.part, &outcome.0, terms.covariates())
            .options(options.with(from_ref(&terms))?);
        run(py, || if exchangeable { model.exchangeable() } else { model }.fit().map(Self::from))
    }

    /// One hazard, with none of the checks of a study's design.
    #[staticmethod]
    fn plain(py: Python, outcome: &Outcome, terms: Terms, options: Options) -> PyResult<Self> {
        let part = Hazard::new(&terms.part, &[&outcome.0], terms.covariates(), options.with(&[])?);
        run(py, || hazards::HazardModel::fit(vec![part]).map(Self::from))
    }

    #[staticmethod]
    fn competing(
        py: Python,
        causes: &Causes,
        parts: Vec<Terms>,
        options: Options,
    ) -> PyResult<Self> {
        let model = CompetingCox::new(&causes.0, Covariates::none()).options(options.with(&parts)?);
        let model = parts
            .iter()
            .fold(model, |model, terms| model.covariates(&terms.part, terms.covariates()));
        run(py, || model.fit().map(Self::from))
    }

    #[staticmethod]
    fn fine_gray(
        py: Python,
        causes: &Causes,
        terms: Terms,
        options: Options,
        strata: Option<Labels>,
        times: Option<Vector>,
    ) -> PyResult<Self> {
        let model = FineGray::new(&terms.part, &causes.0, terms.covariates())
            .options(options.with(from_ref(&terms))?);
        let model = groups(strata).into_iter().fold(model, FineGray::censoring_strata);
        let model = times.iter().map(Vector::as_array).fold(model, FineGray::censoring_times);
        run(py, || model.fit().map(Self::from))
    }

    fn replicates<'py>(&self, py: Python<'py>, batch: Batch) -> PyResult<NewMatrix<'py>> {
        batch.run(py, &*self.0)
    }

    fn with_bootstrap(&self, py: Python, rows: Matrix) -> PyResult<Self> {
        let replicates = Replicates::new(rows.as_array().to_owned());
        run(py, || (*self.0).clone().with_bootstrap(&replicates).map(Self::from))
    }

    fn sets(&self) -> Vec<Vec<usize>> {
        self.0.layout().sets()
    }

    /// For each exposure: its part, the part whose terms it has, and its axes.
    fn readings(
        &self,
        members: Vec<usize>,
        causes: Vec<usize>,
    ) -> PyResult<Vec<(usize, usize, Vec<usize>)>> {
        let all = self.0.layout().readings(&members, &causes).map_err(to_python)?;
        Ok(all.into_iter().map(|each| (each.part, each.terms_of, each.axes)).collect())
    }

    fn at(&self, py: Python, read: Read) -> PyResult<Source> {
        let means = match read {
            Read::Profiles(profiles) => {
                return Profiles::source(py, &profiles, |at| {
                    Ok(Any::Profiles(at.surfaces(Arc::clone(&self.0))?))
                });
            }
            Read::Means(means) => means,
        };
        let (settings, weights, cluster) = means.owned()?;
        run(py, || {
            let means = weights.into_iter().try_fold(
                Standardization::new(Arc::clone(&self.0), settings)?,
                Standardization::weights,
            )?;
            Ok(Any::Standardized(cluster.into_iter().try_fold(means, Standardization::sampled)?)
                .into())
        })
    }

    fn informative_strata<'py>(&self, part: usize, column: Vector<'py>) -> PyResult<NewMask<'py>> {
        let (py, column) = (column.py(), column.as_array());
        Ok(run(py, || self.0.informative_strata(part, column))?.into_pyarray(py))
    }

    fn residuals<'py>(&self, py: Python<'py>, part: usize, kind: &str) -> PyResult<NewMatrix<'py>> {
        let kind = (kind != "deviance").then(|| variant(kind)).transpose()?;
        let values = run(py, || match kind {
            Some(kind) => self.0.residuals(part, kind),
            None => Ok(Array1::from(self.0.deviance_residuals(part)?).insert_axis(Axis(1))),
        })?;
        Ok(values.into_pyarray(py))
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
        groups: Vec<(String, Vec<usize>)>,
    ) -> PyResult<Vec<Option<Test>>> {
        let trend = variant(trend)?;
        let tests = run(py, || self.0.grouped_proportionality_tests(part, trend, &groups))?;
        let all = tests.terms.into_iter().map(|(_, test)| test).chain([tests.global]);
        Ok(all.map(|test| test.map(Test::from)).collect())
    }

    fn likelihood_ratio_test(&self, py: Python, other: &Self) -> PyResult<Test> {
        run(py, || self.0.likelihood_ratio_test(&other.0).map(Test::from))
    }

    fn concordance<'py>(&self, py: Python<'py>, part: usize, level: f64) -> PyResult<Dict<'py>> {
        estimate_columns(py, run(py, || self.0.concordance(part, level))?)
    }
}
