use std::sync::Arc;

use cohazard::surface::{self, GroupSurfaces, Method, PathSurfaces, SurvivalOptions};
use pyo3::prelude::*;

use crate::convert::{Vector, variant};
use crate::data::{Causes, Grouping, Outcome, groups};
use crate::jobs::{Pickle, pickle, restore};
use crate::run::run;
use crate::sources::{Any, Source};

impl Grouping<'_> {
    fn options(&self, method: Method) -> PyResult<SurvivalOptions<'_>> {
        let options =
            groups(&self.by)?.into_iter().fold(SurvivalOptions::new(method), SurvivalOptions::by);
        let options = groups(&self.cluster)?.into_iter().fold(options, SurvivalOptions::cluster);
        Ok(self.weights.iter().fold(options, |own, weights| own.weights(weights.as_array())))
    }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct JointSurvival(Arc<surface::JointSurvival>);

#[pymethods]
impl JointSurvival {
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
        outcomes: Vec<Bound<Outcome>>,
        method: &str,
        grouping: Grouping,
    ) -> PyResult<Self> {
        let options = grouping.options(variant(method)?)?;
        let outcomes: Vec<_> = outcomes.iter().map(|outcome| &outcome.get().0).collect();
        run(py, || Ok(Self(Arc::new(surface::JointSurvival::new(&outcomes, options)?))))
    }

    #[staticmethod]
    fn of_causes(
        py: Python,
        members: [Bound<Causes>; 2],
        causes: [String; 2],
        exchangeable: bool,
        grouping: Grouping,
    ) -> PyResult<Self> {
        let (members, causes) =
            (members.each_ref().map(|own| &own.get().0), causes.each_ref().map(String::as_str));
        let options = grouping.options(Method::Volterra)?;
        run(py, || {
            Ok(Self(Arc::new(surface::JointSurvival::of_causes(
                members,
                causes,
                exchangeable,
                options,
            )?)))
        })
    }

    fn rows(&self) -> usize {
        self.0.rows()
    }

    #[staticmethod]
    fn repaired(
        py: Python,
        outcomes: [Bound<Outcome>; 2],
        censoring: [Vector; 2],
        cuts: Option<[Vec<f64>; 2]>,
        grouping: Grouping,
    ) -> PyResult<Self> {
        let (outcomes, options) =
            (outcomes.each_ref().map(|own| &own.get().0), grouping.options(Method::default())?);
        let censoring = censoring.each_ref().map(|own| own.as_array());
        run(py, || {
            Ok(Self(Arc::new(surface::JointSurvival::repaired(
                outcomes, censoring, cuts, options,
            )?)))
        })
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

#[pyclass(frozen, module = "cohazard._core")]
pub struct PathSurvival(Arc<surface::PathSurvival>);

#[pymethods]
impl PathSurvival {
    #[new]
    fn restore(py: Python, version: &str, bytes: &[u8]) -> PyResult<Self> {
        restore(py, version, bytes).map(Self)
    }

    fn __getnewargs__(&self, py: Python) -> PyResult<Pickle> {
        pickle(py, &self.0)
    }

    #[staticmethod]
    fn fit(py: Python, outcomes: [Bound<Outcome>; 2], grouping: Grouping) -> PyResult<Self> {
        let (outcomes, options) =
            (outcomes.each_ref().map(|own| &own.get().0), grouping.options(Method::default())?);
        run(py, || Ok(Self(Arc::new(surface::PathSurvival::new(outcomes, options)?))))
    }

    fn surfaces(&self, py: Python, outcomes: Vec<usize>, groups: Vec<usize>) -> PyResult<Source> {
        run(py, || Ok(Any::Paths(PathSurfaces::new(Arc::clone(&self.0), outcomes, groups)?).into()))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<JointSurvival>()?;
    module.add_class::<PathSurvival>()
}
