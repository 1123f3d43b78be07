//! Subjects, matched sets, and the checks of a study's design.

use cohazard::assumptions;
use cohazard::data::{self, Follows};
use numpy::{PyArray1, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{Columns, Counts, Stretch, covariates, records};
use crate::data::{Grouping, Labels, Outcome, groups};
use crate::run::run;

type Mask<'py> = Bound<'py, PyArray1<bool>>;

records! {
    Succession<'py> { previous: Counts<'py>, directly: Mask<'py>, overlapping: Mask<'py> }
    MatchedSets<'py> { clusters: Option<Bound<'py, PyArray1<u32>>> }
    TiedShare { mean: f64, mean_square: f64 }
    UnevenObservation { censoring: Vec<usize>, entry: Vec<usize> }
}

impl From<assumptions::TiedShare> for TiedShare {
    fn from(own: assumptions::TiedShare) -> Self {
        Self { mean: own.mean, mean_square: own.mean_square }
    }
}

#[pyfunction]
fn succession<'py>(
    py: Python<'py>,
    outcome: &Outcome,
    subject: Labels,
) -> PyResult<Succession<'py>> {
    let subject = subject.groups()?;
    let all = run(py, || data::succession(&outcome.0, &subject))?;
    let mask = |test: fn(&Follows) -> bool| PyArray1::from_iter(py, all.iter().map(test));
    Ok(Succession {
        previous: PyArray1::from_iter(
            py,
            all.iter().map(|own| own.row().map_or(-1, |row| row as i64)),
        ),
        directly: mask(|own| matches!(own, Follows::Directly(_))),
        overlapping: mask(|own| matches!(own, Follows::Overlapping(_))),
    })
}

#[pyfunction]
fn matched_sets<'py>(
    py: Python<'py>,
    strata: Labels,
    subject: Option<Labels>,
    cluster: Option<Labels>,
) -> PyResult<Option<MatchedSets<'py>>> {
    let (strata, subject, cluster) = (strata.groups()?, groups(&subject)?, groups(&cluster)?);
    let sets = run(py, || data::matched_sets(&strata, subject.as_ref(), cluster.as_ref()))?;
    Ok(sets.map(|own| MatchedSets { clusters: own.clusters.map(|all| all.codes().to_pyarray(py)) }))
}

#[pyfunction]
fn rows_look_cut(py: Python, outcome: &Outcome, cluster: Option<Labels>) -> PyResult<bool> {
    let cluster = groups(&cluster)?;
    run(py, || assumptions::rows_look_cut(&outcome.0, cluster.as_ref()))
}

#[pyfunction]
fn failure_censors(py: Python, first: &Outcome, second: &Outcome) -> PyResult<bool> {
    run(py, || assumptions::failure_censors(&first.0, &second.0))
}

#[pyfunction]
fn entry_is_shared(py: Python, first: &Outcome, second: &Outcome) -> PyResult<bool> {
    run(py, || assumptions::entry_is_shared(&first.0, &second.0))
}

#[pyfunction]
fn clusters_enter_whole(
    py: Python,
    outcome: &Outcome,
    cluster: Labels,
    matched: bool,
) -> PyResult<bool> {
    let cluster = cluster.groups()?;
    run(py, || assumptions::clusters_enter_whole(&outcome.0, &cluster, matched))
}

#[pyfunction]
fn lone_rows_differ(py: Python, outcome: &Outcome, partner: &Outcome) -> PyResult<bool> {
    run(py, || assumptions::lone_rows_differ(&outcome.0, &partner.0))
}

#[pyfunction]
fn first_thin_stretch(py: Python, outcome: &Outcome) -> PyResult<Option<Stretch>> {
    run(py, || Ok(assumptions::first_thin_stretch(&outcome.0).map(Stretch::from)))
}

#[pyfunction]
fn tied_share(py: Python, outcome: &Outcome, strata: Option<Labels>) -> PyResult<TiedShare> {
    let strata = groups(&strata)?;
    run(py, || assumptions::tied_share(&outcome.0, strata.as_ref()).map(TiedShare::from))
}

#[pyfunction]
fn rounding(py: Python, outcome: &Outcome, strata: Option<Labels>) -> PyResult<f64> {
    let strata = groups(&strata)?;
    run(py, || assumptions::rounding(&outcome.0, strata.as_ref()))
}

/// The groups of `grouping` are the strata of the censoring.
#[pyfunction]
fn uneven_observation(
    py: Python,
    outcome: &Outcome,
    columns: Columns,
    grouping: Grouping,
    least: f64,
) -> PyResult<UnevenObservation> {
    let (strata, cluster) = (groups(&grouping.by)?, groups(&grouping.cluster)?);
    let (columns, weights) =
        (covariates(&columns), grouping.weights.as_ref().map(|own| own.as_array()));
    let weights = weights.map(|own| own.to_vec());
    let found = run(py, || {
        let (strata, cluster, weights) = (strata.as_ref(), cluster.as_ref(), weights.as_deref());
        assumptions::uneven_observation(&outcome.0, &columns, strata, cluster, weights, least)
    })?;
    Ok(UnevenObservation { censoring: found.censoring, entry: found.entry })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(succession, module)?)?;
    module.add_function(wrap_pyfunction!(matched_sets, module)?)?;
    module.add_function(wrap_pyfunction!(rows_look_cut, module)?)?;
    module.add_function(wrap_pyfunction!(failure_censors, module)?)?;
    module.add_function(wrap_pyfunction!(entry_is_shared, module)?)?;
    module.add_function(wrap_pyfunction!(clusters_enter_whole, module)?)?;
    module.add_function(wrap_pyfunction!(lone_rows_differ, module)?)?;
    module.add_function(wrap_pyfunction!(first_thin_stretch, module)?)?;
    module.add_function(wrap_pyfunction!(tied_share, module)?)?;
    module.add_function(wrap_pyfunction!(rounding, module)?)?;
    module.add_function(wrap_pyfunction!(uneven_observation, module)?)
}
