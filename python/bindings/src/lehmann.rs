use cohazard::inference::FewClusters;
use cohazard::lehmann::{self, Lehmann, Link};
use cohazard::resample::Replicates;
use numpy::ToPyArray;
use pyo3::prelude::*;

use crate::convert::{
    CoefficientTable, Columns, Dict, Matrix, NewMatrix, Search, coefficient_table, counts,
    covariates, estimate_columns, matrix, picklable, variant,
};
use crate::data::{Labels, Outcome, groups};
use crate::few_clusters::{Corrected, corrected};
use crate::jobs::batch;
use crate::run::{raise, run};

#[pyclass(frozen, module = "cohazard._core")]
pub struct LehmannFit(lehmann::LehmannFit);

picklable!(LehmannFit {
    #[staticmethod]
    fn fit(
        py: Python,
        outcomes: [(String, Bound<Outcome>); 2],
        designs: Vec<Columns>,
        at: Option<Matrix>,
        links: (String, Option<String>),
        shared: bool,
        cluster: Option<Labels>,
    ) -> PyResult<Self> {
        let outcomes = outcomes.each_ref().map(|(name, outcome)| (name.as_str(), &outcome.get().0));
        let mut model = match &designs[..] {
            [joint] => Lehmann::simple(outcomes, covariates(joint)),
            [a, b, c] => Lehmann::generalized(outcomes, [a, b, c].map(covariates)),
            _ => return Err(raise("InputError", "one or three designs are needed".into())),
        };
        model = model.link(variant(&links.0)?);
        if let Some(cluster) = groups(&cluster)? {
            model = model.cluster(cluster);
        }
        if let Some(at) = at {
            model = model.at(at.as_array());
        }
        if let Some(choice) = links.1 {
            model = model.dependence_link(variant(&choice)?);
        }
        run(py, || if shared { model.shared_margins() } else { model }.fit().map(Self))
    }

    fn replicates<'py>(&self, py: Python<'py>, plan: (usize, u64), span: (usize, usize)) -> PyResult<NewMatrix<'py>> {
        batch(py, &self.0, plan, span)
    }

    fn with_bootstrap(&self, py: Python, rows: Matrix) -> PyResult<Self> {
        let replicates = Replicates::new(rows.as_array().to_owned());
        run(py, || self.0.clone().with_bootstrap(&replicates).map(Self))
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> CoefficientTable<'py> {
        coefficient_table(py, &self.0.coefficients())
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

    fn dependence_links(&self) -> Vec<(f64, bool)> {
        self.0.dependence_links().into_iter().map(|(mean, link)| (mean, link == Link::DoubleLog)).collect()
    }

    fn predict<'py>(&self, py: Python<'py>, quantity: &str, profiles: Vec<Matrix>, level: f64) -> PyResult<Dict<'py>> {
        let (quantity, profiles) = (variant(quantity)?, profiles.iter().map(|p| p.as_array()).collect::<Vec<_>>());
        let (estimates, at_risk) = run(py, || Ok((self.0.predict(quantity, &profiles, level)?, self.0.at_risk(quantity)?)))?;
        let columns = estimate_columns(py, estimates)?;
        columns.set_item("at_risk", counts(py, at_risk.repeat(profiles[0].nrows())))?;
        Ok(columns)
    }

    fn residuals<'py>(&self, py: Python<'py>, pearson: bool) -> PyResult<NewMatrix<'py>> {
        Ok(matrix(py, run(py, || Ok(self.0.residuals(pearson)))?))
    }

    fn validity(&self, py: Python) -> PyResult<[f64; 3]> {
        let shares = run(py, || self.0.validity())?;
        Ok([shares.first_condition, shares.second_condition, shares.proper_at_points])
    }
});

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
