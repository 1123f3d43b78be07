//! The surfaces without covariates.

use std::sync::Arc;

use cohazard::surface::{self, GroupSurfaces, Nonparametric, PathSurfaces};
use cohazard::twins::{self, Heritability};
use pyo3::prelude::*;

use crate::convert::{Dict, Notice, Vector, estimate_columns, notices, records, variant};
use crate::data::{Causes, Labels, Outcome, groups};
use crate::jobs::pickled;
use crate::run::run;
use crate::sources::{Any, Request, Source};
use crate::specification::{Options, given};

fn estimator<'a>(options: &'a Options) -> Nonparametric<'a> {
    given!(Nonparametric::new(), options => by, cluster, weights, enrolled)
}

records! {
    Shares<'py> { columns: Dict<'py>, bounded: Vec<bool>, notices: Vec<Notice> }
    MarginTest { statistic: f64, df: usize, p_value: f64, ages: Vec<f64>, notices: Vec<Notice> }
}

pickled!(JointSurvival(surface::JointSurvival));

#[pymethods]
impl JointSurvival {
    #[staticmethod]
    fn fit(
        py: Python,
        outcomes: Vec<Bound<Outcome>>,
        method: &str,
        options: Options,
    ) -> PyResult<Self> {
        let (outcomes, method, estimator) = (
            Vec::from_iter(outcomes.iter().map(|each| &each.get().0)),
            variant(method)?,
            estimator(&options),
        );
        run(py, || estimator.survival(&outcomes, method).map(Self::from))
    }

    #[staticmethod]
    fn of_causes(
        py: Python,
        members: [Bound<Causes>; 2],
        causes: [String; 2],
        exchangeable: bool,
        pools: Option<Labels>,
        options: Options,
    ) -> PyResult<Self> {
        let members = members.each_ref().map(|each| &each.get().0);
        let estimator =
            groups(pools).into_iter().fold(estimator(&options), Nonparametric::pooled_margins);
        run(py, || {
            estimator
                .incidence(members, causes.each_ref().map(String::as_str), exchangeable)
                .map(Self::from)
        })
    }

    #[staticmethod]
    fn repaired(
        py: Python,
        outcomes: [Bound<Outcome>; 2],
        censoring: [Vector; 2],
        cuts: Option<[Vec<f64>; 2]>,
        options: Options,
    ) -> PyResult<Self> {
        let (outcomes, estimator) =
            (outcomes.each_ref().map(|each| &each.get().0), estimator(&options));
        let censoring = censoring.each_ref().map(|times| times.as_array());
        run(py, || estimator.repaired(outcomes, censoring, cuts).map(Self::from))
    }

    fn rows(&self) -> usize {
        self.0.rows()
    }

    /// At each time: all pairs, the concordant ones, and the discordant ones.
    fn concordant(
        &self,
        py: Python,
        group: usize,
        at: Vec<f64>,
        start: Option<f64>,
    ) -> PyResult<Vec<[usize; 3]>> {
        let found = run(py, || self.0.concordant(group, &at, start))?;
        Ok(found.iter().map(|each| [each.pairs, each.concordant, each.discordant]).collect())
    }

    fn heritability<'py>(
        &self,
        groups: [usize; 2],
        model: &str,
        request: Request<'py>,
    ) -> PyResult<Shares<'py>> {
        let (py, ages) = (request.at.py(), request.at.as_array().column(0).to_vec());
        let asked = Heritability::new(&self.0, groups[0], groups[1]).model(variant(model)?);
        let asked = request.start.into_iter().fold(asked.level(request.level), Heritability::start);
        let asked = if request.band { asked.band(request.draws()) } else { asked };
        let twins::Shares { estimates, bounded, notices: found, .. } = run(py, || asked.at(&ages))?;
        Ok(Shares { columns: estimate_columns(py, estimates)?, bounded, notices: notices(&found) })
    }

    fn margin_test(
        &self,
        py: Python,
        groups: Vec<usize>,
        ages: Option<Vec<f64>>,
        start: Option<f64>,
    ) -> PyResult<MarginTest> {
        let twins::MarginTest { test, ages, notices: found, .. } =
            run(py, || twins::margin_test(&self.0, &groups, ages.as_deref(), start))?;
        Ok(MarginTest {
            statistic: test.statistic,
            df: test.df,
            p_value: test.p_value,
            ages,
            notices: notices(&found),
        })
    }

    fn pooling_notices(
        &self,
        py: Python,
        groups: Vec<usize>,
        start: Option<f64>,
    ) -> PyResult<Vec<Notice>> {
        Ok(notices(run(py, || twins::pooling_notice(&self.0, &groups, start))?.as_slice()))
    }

    fn cuts(&self) -> Option<[Vec<f64>; 2]> {
        self.0.cuts().cloned()
    }

    fn surfaces(&self, py: Python, outcomes: Vec<usize>, groups: Vec<usize>) -> PyResult<Source> {
        run(py, || {
            Ok(Any::Groups(GroupSurfaces::new(Arc::clone(&self.0), outcomes, groups)?).into())
        })
    }
}

pickled!(PathSurvival(surface::PathSurvival));

#[pymethods]
impl PathSurvival {
    #[staticmethod]
    fn fit(py: Python, outcomes: [Bound<Outcome>; 2], options: Options) -> PyResult<Self> {
        let (outcomes, estimator) =
            (outcomes.each_ref().map(|each| &each.get().0), estimator(&options));
        run(py, || estimator.path(outcomes).map(Self::from))
    }

    fn surfaces(&self, py: Python, outcomes: Vec<usize>, groups: Vec<usize>) -> PyResult<Source> {
        run(py, || Ok(Any::Paths(PathSurfaces::new(Arc::clone(&self.0), outcomes, groups)?).into()))
    }
}
