use std::sync::Arc;

use cohazard::surface::{self, GroupSurfaces, SurvivalOptions};
use pyo3::prelude::*;

use crate::convert::{Vector, variant};
use crate::data::{Labels, Outcome, groups};
use crate::jobs::{Pickle, pickle, restore};
use crate::run::run;
use crate::sources::{Any, Source};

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
        by: Option<Labels>,
        cluster: Option<Labels>,
        weights: Option<Vector>,
    ) -> PyResult<Self> {
        let mut options = SurvivalOptions::new(variant(method)?);
        if let Some(by) = groups(&by)? {
            options = options.by(by);
        }
        if let Some(cluster) = groups(&cluster)? {
            options = options.cluster(cluster);
        }
        if let Some(weights) = &weights {
            options = options.weights(weights.as_array());
        }
        let outcomes: Vec<_> = outcomes.iter().map(|outcome| &outcome.get().0).collect();
        run(py, || Ok(Self(Arc::new(surface::JointSurvival::new(&outcomes, options)?))))
    }

    fn surfaces(&self, py: Python, outcomes: Vec<usize>, groups: Vec<usize>) -> PyResult<Source> {
        run(py, || {
            Ok(Any::Groups(GroupSurfaces::new(Arc::clone(&self.0), outcomes, groups)?).into())
        })
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<JointSurvival>()
}
