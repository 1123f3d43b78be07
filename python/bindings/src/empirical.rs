use std::sync::Arc;

use cohazard::surface::{self, Evaluation, GroupSurfaces, SurvivalOptions};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::convert::{Matrix, ShapeRow, Vector, counts, picklable, shape_rows, variant};
use crate::data::{Labels, Outcome, groups};
use crate::jobs::{Job, Request, Work};
use crate::run::run;

/// The positions of some outcomes and of some groups.
type Choice = (Vec<usize>, Vec<usize>);

#[pyclass(frozen, module = "cohazard._core")]
pub struct JointSurvival(Arc<surface::JointSurvival>);

picklable!(JointSurvival {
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

    fn at_risk<'py>(&self, choice: Choice, at: Matrix<'py>) -> PyResult<Bound<'py, PyArray1<i64>>> {
        let (py, at) = (at.py(), at.as_array());
        Ok(counts(py, run(py, || GroupSurfaces::new(&*self.0, choice.0, choice.1)?.at_risk(at))?))
    }

    fn check_shape(&self, py: Python, choice: Choice, until: Vec<f64>) -> PyResult<Vec<ShapeRow>> {
        run(py, || {
            let source = GroupSurfaces::new(&*self.0, choice.0, choice.1)?;
            surface::check_shape(&source, &until).map(shape_rows)
        })
    }

    fn evaluate(&self, py: Python, choice: Choice, request: Request) -> PyResult<Job> {
        let request = request.build()?;
        run(py, || {
            let source = GroupSurfaces::new(Arc::clone(&self.0), choice.0, choice.1)?;
            Ok(Job(Work::Groups(Evaluation::new(source, request)?)))
        })
    }
});

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<JointSurvival>()
}
