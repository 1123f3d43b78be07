//! Outcomes, groups of rows, and whose each row is.

use std::sync::Arc;

use cohazard::data::{self, Follows, Groups};
use cohazard::{assumptions, memory};
use numpy::{IntoPyArray, PyArray1, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{
    Codes, Counts, Mask, NewCodes, NewMask, Notice, Vector, notices, records, texts, variant,
};
use crate::run::{run, to_python};

#[pyclass(frozen, module = "cohazard._core")]
pub struct Outcome(pub data::Outcome);

#[pymethods]
impl Outcome {
    #[new]
    fn new(
        py: Python,
        entry: Option<Vector>,
        time: Vector,
        event: Mask,
        tau: Option<f64>,
        repeats: bool,
    ) -> PyResult<Self> {
        let entry = entry.as_ref().map(|entry| entry.as_array());
        let (time, event) = (time.as_array(), event.as_array());
        run(py, || {
            let build =
                if repeats { data::Outcome::recurrent } else { data::Outcome::partly_observed };
            let outcome = build(entry, time, event)?;
            Ok(Self(if let Some(tau) = tau { outcome.until(tau)? } else { outcome }))
        })
    }

    fn events<'py>(&self, py: Python<'py>) -> NewMask<'py> {
        self.0.events().to_pyarray(py)
    }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct Causes(pub data::Causes);

#[pymethods]
impl Causes {
    #[new]
    fn new(py: Python, outcome: &Outcome, codes: Codes, names: Vec<String>) -> PyResult<Self> {
        let codes = codes.as_array();
        run(py, || data::Causes::new(outcome.0.clone(), codes.to_vec(), &texts(&names)).map(Self))
    }
}

/// Any object with the attributes `codes` and `count`.
pub struct Labels(pub Groups);

impl<'py> FromPyObject<'_, 'py> for Labels {
    type Error = PyErr;

    fn extract(labels: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let (codes, count) =
            (labels.getattr("codes")?.extract::<Codes>()?, labels.getattr("count")?.extract()?);
        Groups::from_codes(codes.as_array(), count).map(Self).map_err(to_python)
    }
}

pub fn groups(labels: Option<Labels>) -> Option<Groups> {
    labels.map(|labels| labels.0)
}

records! {
    Reading<'py> { subjects: Option<NewCodes<'py>>, merged: Option<NewCodes<'py>>, looks_cut: bool, unsure: bool, matched: bool }
    Succession<'py> { previous: Counts<'py>, directly: NewMask<'py>, overlapping: NewMask<'py> }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct Units(pub Arc<assumptions::Units>);

#[pymethods]
impl Units {
    /// With `within`, an id names a subject within its cluster alone.
    #[new]
    fn new(
        py: Python,
        outcome: &Outcome,
        subject: Option<Labels>,
        cluster: Option<Labels>,
        strata: Option<Labels>,
        within: bool,
    ) -> PyResult<Self> {
        run(py, || {
            let units = match groups(cluster) {
                Some(cluster) if within => {
                    assumptions::Units::of_members(&outcome.0, groups(subject), cluster)
                }
                cluster => assumptions::Units::new(&outcome.0, groups(subject), cluster),
            };
            Ok(Self(units?.in_strata(groups(strata).as_ref())?.into()))
        })
    }

    fn reading<'py>(&self, py: Python<'py>) -> Reading<'py> {
        let assumptions::Units { subject, cluster, merged, looks_cut, unsure, matched, .. } =
            &*self.0;
        let [subjects, merged] = [subject.as_ref(), cluster.as_ref().filter(|_| *merged)]
            .map(|all| all.map(|all| all.codes().to_pyarray(py)));
        Reading { subjects, merged, looks_cut: *looks_cut, unsure: *unsure, matched: *matched }
    }

    fn succession<'py>(&self, py: Python<'py>) -> Succession<'py> {
        let links = || self.0.follows.iter();
        Succession {
            previous: PyArray1::from_iter(
                py,
                links().map(|link| link.row().map_or(-1, |row| row as i64)),
            ),
            directly: PyArray1::from_iter(
                py,
                links().map(|link| matches!(link, Follows::Directly(_))),
            ),
            overlapping: PyArray1::from_iter(
                py,
                links().map(|link| matches!(link, Follows::Overlapping(_))),
            ),
        }
    }

    fn notices(&self) -> Vec<Notice> {
        notices(self.0.notices())
    }
}

#[pyfunction]
pub fn pairs_within(
    py: Python<'_>,
    cluster: Labels,
    types: Option<Labels>,
) -> PyResult<[NewCodes<'_>; 2]> {
    Ok(run(py, || data::pairs_within(&cluster.0, groups(types).as_ref()))?
        .map(|rows| rows.into_pyarray(py)))
}

#[pyfunction]
#[pyo3(signature = (outcomes, allowed, enrolled=None))]
pub fn joint_notices(
    py: Python,
    outcomes: Vec<(String, Bound<Outcome>)>,
    allowed: &str,
    enrolled: Option<&str>,
) -> PyResult<Vec<Notice>> {
    let (named, allowed) = (
        Vec::from_iter(outcomes.iter().map(|(name, outcome)| (&**name, &outcome.get().0))),
        variant(allowed)?,
    );
    let enrolled = enrolled.map(variant).transpose()?;
    Ok(notices(&run(py, || assumptions::enrolled_notices(&named, allowed, enrolled))?))
}

#[pyfunction]
pub fn require_memory(what: &str, bytes: f64) -> PyResult<()> {
    memory::require_elsewhere(what, bytes).map_err(to_python)
}
