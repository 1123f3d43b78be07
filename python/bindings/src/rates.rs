//! Events per person-time.

use cohazard::rates::{self, Rates};
use pyo3::prelude::*;

use crate::convert::{Dict, Matrix, Notice, columns, counts, estimate_columns, notices};
use crate::data::{Causes, Labels};
use crate::jobs::pickled;
use crate::run::run;
use crate::specification::{Options, given};

/// Each row's cell of a population's table, and that table.
type Cells<'py> = Option<(Labels, Matrix<'py>)>;

pickled!(RateFit(rates::RateFit));

#[pymethods]
impl RateFit {
    #[staticmethod]
    fn fit(
        py: Python,
        causes: &Causes,
        options: Options,
        per: f64,
        reference: Cells,
        standard: Cells,
    ) -> PyResult<Self> {
        let mut model =
            given!(Rates::new(causes.0.clone()).per(per), options => by, cluster, units, weights);
        if let Some((cells, rates)) = reference {
            model = model.reference(cells.0, rates.as_array());
        }
        if let Some((cells, weights)) = standard {
            model = model.standard(cells.0, &Vec::from_iter(weights.as_array().iter().copied()));
        }
        run(py, || model.fit().map(Self::from))
    }

    fn notices(&self) -> Vec<Notice> {
        notices(self.0.notices())
    }

    fn merged(&self, py: Python, groups: Labels) -> PyResult<Self> {
        run(py, || self.0.merged(&groups.0).map(Self::from))
    }

    fn sums<'py>(&self, py: Python<'py>) -> PyResult<Dict<'py>> {
        let all = run(py, || Ok(self.0.sums()))?;
        let columns = columns!(py,
            "events" => all.iter().map(|each| each.events),
            "person_time" => all.iter().map(|each| each.person_time),
            "rate" => all.iter().map(|each| each.rate),
        );
        if let Some(subjects) = all.iter().map(|each| each.subjects).collect() {
            columns.set_item("subjects", counts(py, subjects))?;
        }
        if let Some(expected) = all.iter().map(|each| each.expected).collect() {
            columns.set_item("expected", numpy::PyArray1::from_vec(py, expected))?;
        }
        Ok(columns)
    }

    fn estimates<'py>(&self, py: Python<'py>, level: f64) -> PyResult<Dict<'py>> {
        estimate_columns(py, run(py, || self.0.estimates(level))?)
    }

    fn compare<'py>(
        &self,
        py: Python<'py>,
        ratio: bool,
        groups: [usize; 2],
        cause: usize,
        level: f64,
    ) -> PyResult<(Dict<'py>, Vec<Notice>)> {
        let compare = if ratio { rates::RateFit::ratio } else { rates::RateFit::difference };
        let found = run(py, || compare(&self.0, groups[0], groups[1], cause, level))?;
        let columns = estimate_columns(py, found.estimates)?;
        columns.set_item("p_value", numpy::PyArray1::from_slice(py, &[found.p_value]))?;
        Ok((columns, notices(&found.notices)))
    }
}
