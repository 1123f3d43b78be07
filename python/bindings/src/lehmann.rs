//! The Lehmann models, and pseudo-observations.

use cohazard::lehmann::{self, Lehmann, Link};
use cohazard::resample::Replicates;
use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{Dict, Matrix, NewMatrix, Notice, counts, estimate_columns, notices, variant};
use crate::data::{Labels, Outcome, groups};
use crate::jobs::Batch;
use crate::regression::fitted;
use crate::run::{raise, run};
use crate::specification::Terms;

type Outcomes<'py> = [(String, Bound<'py, Outcome>); 2];

fn named<'a>(outcomes: &'a Outcomes) -> [(&'a str, &'a cohazard::data::Outcome); 2] {
    outcomes.each_ref().map(|(name, outcome)| (name.as_str(), &outcome.get().0))
}

/// The attributes of `cohazard._lehmann.estimators.Form`.
#[derive(FromPyObject)]
struct Form {
    link: String,
    dependence_link: Option<String>,
    shared_margins: bool,
    working: String,
}

fitted!(LehmannFit(lehmann::LehmannFit));

#[pymethods]
impl LehmannFit {
    #[staticmethod]
    fn fit(
        py: Python,
        outcomes: Outcomes,
        designs: Vec<Terms>,
        at: Option<Matrix>,
        form: Form,
        cluster: Option<Labels>,
    ) -> PyResult<Self> {
        let model = match &designs[..] {
            [joint] => Lehmann::simple(named(&outcomes), joint.covariates()),
            [a, b, c] => Lehmann::generalized(named(&outcomes), [a, b, c].map(Terms::covariates)),
            _ => return Err(raise("InputError", "one or three designs are needed".into())),
        };
        let model = model.link(variant(&form.link)?).working(variant(&form.working)?);
        let model = groups(cluster).into_iter().fold(model, Lehmann::cluster);
        let model = at.iter().map(Matrix::as_array).fold(model, Lehmann::at);
        let model = form
            .dependence_link
            .as_deref()
            .map(variant)
            .transpose()?
            .into_iter()
            .fold(model, Lehmann::dependence_link);
        run(py, || {
            if form.shared_margins { model.shared_margins() } else { model }.fit().map(Self::from)
        })
    }

    fn replicates<'py>(&self, py: Python<'py>, batch: Batch) -> PyResult<NewMatrix<'py>> {
        batch.run(py, &*self.0)
    }

    fn with_bootstrap(&self, py: Python, rows: Matrix) -> PyResult<Self> {
        let replicates = Replicates::new(rows.as_array().to_owned());
        run(py, || (*self.0).clone().with_bootstrap(&replicates).map(Self::from))
    }

    fn points<'py>(&self, py: Python<'py>) -> NewMatrix<'py> {
        self.0.points().to_pyarray(py)
    }

    /// Each point's mean ratio, and whether its link is that of positive dependence.
    fn dependence_links(&self) -> Vec<(f64, bool)> {
        self.0
            .dependence_links()
            .into_iter()
            .map(|(mean, link)| (mean, link == Link::DoubleLog))
            .collect()
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        quantity: &str,
        profiles: Vec<Matrix>,
        level: f64,
        average: Option<[String; 2]>,
    ) -> PyResult<Dict<'py>> {
        let (quantity, profiles) =
            (variant(quantity)?, Vec::from_iter(profiles.iter().map(Matrix::as_array)));
        let average = average
            .map(|[weight, mean]| PyResult::Ok((variant(&weight)?, variant(&mean)?)))
            .transpose()?;
        let (estimates, at_risk) = run(py, || {
            let estimates = match average {
                Some((weight, mean)) => self.0.average_cross_ratio(weight, mean, &profiles, level),
                None => self.0.predict(quantity, &profiles, level),
            };
            Ok((estimates?, self.0.at_risk(quantity)?))
        })?;
        let columns = estimate_columns(py, estimates)?;
        columns.set_item("at_risk", counts(py, at_risk.repeat(profiles[0].nrows())))?;
        Ok(columns)
    }

    fn residuals<'py>(&self, py: Python<'py>, pearson: bool) -> PyResult<NewMatrix<'py>> {
        Ok(run(py, || Ok(self.0.residuals(pearson)))?.into_pyarray(py))
    }

    fn fitted_values<'py>(&self, py: Python<'py>) -> PyResult<NewMatrix<'py>> {
        Ok(run(py, || Ok(self.0.fitted_values()))?.into_pyarray(py))
    }

    /// The shares of rows at which each condition holds.
    fn validity(&self, py: Python) -> PyResult<[f64; 3]> {
        let shares = run(py, || self.0.validity())?;
        Ok([shares.first_condition, shares.second_condition, shares.proper_at_points])
    }
}

#[pyfunction]
pub fn pseudo_observations<'py>(
    outcomes: Outcomes,
    at: Matrix<'py>,
) -> PyResult<(NewMatrix<'py>, Vec<Notice>)> {
    let (py, at, outcomes) = (at.py(), at.as_array(), named(&outcomes));
    let values =
        run(py, || cohazard::surface::pseudo_observations(outcomes.map(|each| each.1), at))?;
    Ok((values.into_pyarray(py), notices(&run(py, || lehmann::pseudo_notices(outcomes, at))?)))
}
