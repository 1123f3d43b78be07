use cohazard::inference::FewClusters;
use cohazard::lehmann::{self, Lehmann, Link};
use cohazard::resample::Replicates;
use numpy::ToPyArray;
use pyo3::prelude::*;

use crate::convert::{
    Coefficients, Columns, Dict, Matrix, NewMatrix, Search, coefficient_table, counts, covariates,
    estimate_columns, matrix, records, variant,
};
use crate::data::{Labels, Outcome, groups};
use crate::few_clusters::{Corrected, corrected};
use crate::jobs::{Batch, Pickle, pickle, restore};
use crate::run::{raise, run};

/// The attributes of `cohazard._lehmann.estimators.Form`.
#[derive(FromPyObject)]
struct Form {
    link: String,
    dependence_link: Option<String>,
    shared_margins: bool,
    working: String,
}

records! {
    DependenceLink { mean: f64, double_log: bool }
    Validity { first_condition: f64, second_condition: f64, proper_at_points: f64 }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct LehmannFit(lehmann::LehmannFit);

#[pymethods]
impl LehmannFit {
    #[new]
    fn restore(py: Python, version: &str, bytes: &[u8]) -> PyResult<Self> {
        restore(py, version, bytes).map(Self)
    }

    fn __getnewargs__(&self, py: Python) -> PyResult<Pickle> {
        pickle(py, &self.0)
    }

    #[staticmethod]
    fn fit(
        py: Python,
        outcomes: [(String, Bound<Outcome>); 2],
        designs: Vec<Columns>,
        at: Option<Matrix>,
        form: Form,
        cluster: Option<Labels>,
    ) -> PyResult<Self> {
        let outcomes = outcomes.each_ref().map(|(name, outcome)| (name.as_str(), &outcome.get().0));
        let mut model = match &designs[..] {
            [joint] => Lehmann::simple(outcomes, covariates(joint)),
            [a, b, c] => Lehmann::generalized(outcomes, [a, b, c].map(covariates)),
            _ => return Err(raise("InputError", "one or three designs are needed".into())),
        };
        model = model.link(variant(&form.link)?).working(variant(&form.working)?);
        if let Some(cluster) = groups(&cluster)? {
            model = model.cluster(cluster);
        }
        if let Some(at) = at {
            model = model.at(at.as_array());
        }
        if let Some(choice) = form.dependence_link {
            model = model.dependence_link(variant(&choice)?);
        }
        let shared = form.shared_margins;
        run(py, || if shared { model.shared_margins() } else { model }.fit().map(Self))
    }

    fn replicates<'py>(&self, py: Python<'py>, batch: Batch) -> PyResult<NewMatrix<'py>> {
        batch.run(py, &self.0)
    }

    fn with_bootstrap(&self, py: Python, rows: Matrix) -> PyResult<Self> {
        let replicates = Replicates::new(rows.as_array().to_owned());
        run(py, || self.0.clone().with_bootstrap(&replicates).map(Self))
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> PyResult<Coefficients<'py>> {
        Ok(coefficient_table(py, &run(py, || Ok(self.0.coefficients()))?))
    }

    fn points<'py>(&self, py: Python<'py>) -> NewMatrix<'py> {
        self.0.points().to_pyarray(py)
    }

    fn search(&self) -> Search {
        self.0.convergence().into()
    }

    fn weakly_identified(&self) -> Vec<usize> {
        self.0.weakly_identified()
    }

    fn clusters(&self) -> usize {
        self.0.cluster_count()
    }

    fn resting_on_few(&self) -> Vec<usize> {
        self.0.resting_on_few().to_vec()
    }

    fn corrected(&self, contrasts: Matrix) -> PyResult<Corrected> {
        corrected(&self.0, contrasts)
    }

    fn dependence_links(&self) -> Vec<DependenceLink> {
        self.0
            .dependence_links()
            .into_iter()
            .map(|(mean, link)| DependenceLink { mean, double_log: link == Link::DoubleLog })
            .collect()
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        quantity: &str,
        profiles: Vec<Matrix>,
        level: f64,
        average: Option<(String, String)>,
    ) -> PyResult<Dict<'py>> {
        let (quantity, profiles) =
            (variant(quantity)?, profiles.iter().map(|p| p.as_array()).collect::<Vec<_>>());
        let average =
            average.map(|own| PyResult::Ok((variant(&own.0)?, variant(&own.1)?))).transpose()?;
        let (estimates, at_risk) = run(py, || {
            let estimates = match average {
                Some(average) => self.0.weighted_cross_ratio(average, &profiles, level),
                None => self.0.predict(quantity, &profiles, level),
            };
            Ok((estimates?, self.0.at_risk(quantity)?))
        })?;
        let columns = estimate_columns(py, estimates)?;
        columns.set_item("at_risk", counts(py, at_risk.repeat(profiles[0].nrows())))?;
        Ok(columns)
    }

    fn residuals<'py>(&self, py: Python<'py>, pearson: bool) -> PyResult<NewMatrix<'py>> {
        Ok(matrix(py, run(py, || Ok(self.0.residuals(pearson)))?))
    }

    fn fitted_values<'py>(&self, py: Python<'py>) -> PyResult<NewMatrix<'py>> {
        Ok(matrix(py, run(py, || Ok(self.0.fitted_values()))?))
    }

    fn validity(&self, py: Python) -> PyResult<Validity> {
        let shares = run(py, || self.0.validity())?;
        Ok(Validity {
            first_condition: shares.first_condition,
            second_condition: shares.second_condition,
            proper_at_points: shares.proper_at_points,
        })
    }
}

#[pyfunction]
fn pseudo_observations<'py>(
    outcomes: [Bound<'py, Outcome>; 2],
    at: Matrix<'py>,
) -> PyResult<NewMatrix<'py>> {
    let (py, at, outcomes) =
        (at.py(), at.as_array(), outcomes.each_ref().map(|outcome| &outcome.get().0));
    Ok(matrix(py, run(py, || cohazard::surface::pseudo_observations(outcomes, at))?))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<LehmannFit>()?;
    module.add_function(wrap_pyfunction!(pseudo_observations, module)?)
}
