//! The surfaces without covariates.

use std::sync::Arc;

use cohazard::surface::{self, GroupSurfaces, Nonparametric, PathSurfaces};
use pyo3::prelude::*;

use crate::convert::{Vector, variant};
use crate::data::{Causes, Outcome};
use crate::jobs::pickled;
use crate::run::run;
use crate::sources::{Any, Source};
use crate::specification::{Options, given};

fn estimator<'a>(options: &'a Options) -> Nonparametric<'a> {
    given!(Nonparametric::new(), options => by, cluster, weights)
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
        options: Options,
    ) -> PyResult<Self> {
        let (members, estimator) =
            (members.each_ref().map(|each| &each.get().0), estimator(&options));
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
