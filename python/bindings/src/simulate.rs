//! The simulated designs.

// The settings of a design are passed from Python by keyword.
#![allow(clippy::too_many_arguments)]

use cohazard::simulate::{
    ClaytonOakes, Clusters, Cohort, CompetingRisks, Death, Family, LehmannLaw, Members,
    Recurrences, Register, Twins,
};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{Dict, columns, variant};
use crate::run::run;

fn cohort_columns(py: Python<'_>, cohort: Cohort) -> PyResult<Dict<'_>> {
    let columns = PyDict::new(py);
    for (times, number) in cohort.outcomes.into_iter().zip(1..) {
        columns.set_item(format!("time_{number}"), times.time.into_pyarray(py))?;
        columns.set_item(format!("event_{number}"), times.event.into_pyarray(py))?;
    }
    columns.set_item("z", cohort.z.into_pyarray(py))?;
    Ok(columns)
}

#[pyfunction]
pub fn simulate_clayton_oakes(
    py: Python<'_>,
    n: usize,
    seed: u64,
    theta: f64,
    gamma: f64,
    beta: Vec<f64>,
    censoring_rate: f64,
) -> PyResult<Dict<'_>> {
    cohort_columns(
        py,
        run(py, || ClaytonOakes { theta, gamma, beta, censoring_rate }.draw(n, seed))?,
    )
}

#[pyfunction]
pub fn simulate_lehmann(
    py: Python<'_>,
    n: usize,
    seed: u64,
    theta: f64,
    effects: [f64; 3],
    censoring_rate: f64,
) -> PyResult<Dict<'_>> {
    cohort_columns(py, run(py, || LehmannLaw { theta, effects, censoring_rate }.draw(n, seed))?)
}

fn family(clayton: bool, dependence: f64) -> Family {
    if clayton { Family::Clayton(dependence) } else { Family::Hougaard(dependence) }
}

#[pyfunction]
pub fn simulate_competing_risks(
    py: Python<'_>,
    n: usize,
    seed: u64,
    clayton: bool,
    dependence: f64,
    share: f64,
    censoring_rate: f64,
) -> PyResult<Dict<'_>> {
    let design = CompetingRisks { family: family(clayton, dependence), share, censoring_rate };
    let columns = PyDict::new(py);
    for ((time, cause), number) in run(py, || design.draw(n, seed))?.into_iter().zip(1..) {
        columns.set_item(format!("time_{number}"), time.into_pyarray(py))?;
        columns.set_item(format!("cause_{number}"), cause.into_pyarray(py))?;
    }
    Ok(columns)
}

fn member_columns<'py>(py: Python<'py>, members: Members, names: [&str; 2]) -> PyResult<Dict<'py>> {
    let Members { cluster, times, z, .. } = members;
    Ok(columns!(py, names[0] => cluster, names[1] => times.time, "event" => times.event, "z" => z))
}

#[pyfunction]
pub fn simulate_clusters(
    py: Python<'_>,
    n: usize,
    seed: u64,
    clayton: bool,
    dependence: f64,
    size: usize,
    design: String,
    beta: f64,
    censored: f64,
) -> PyResult<Dict<'_>> {
    let clusters = Clusters {
        family: family(clayton, dependence),
        size,
        design: variant(&design)?,
        beta,
        censored,
    };
    member_columns(py, run(py, || clusters.draw(n, seed))?, ["cluster", "time"])
}

/// The keys of the design in `cohazard.simulate.recurrent`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct RecurrentDesign {
    rate: f64,
    beta: f64,
    frailty: f64,
    follow_up: f64,
    censoring_rate: f64,
    history_effect: f64,
    death_rate: f64,
    death_effect: f64,
}

#[pyfunction]
pub fn simulate_recurrent(
    py: Python<'_>,
    n: usize,
    seed: u64,
    given: RecurrentDesign,
) -> PyResult<Dict<'_>> {
    let RecurrentDesign { rate, beta, frailty, follow_up, censoring_rate, history_effect, .. } =
        given;
    let design = Recurrences { rate, beta, frailty, follow_up, censoring_rate, history_effect };
    let death = Death { rate: given.death_rate, effect: given.death_effect };
    let (start, rows, died) = run(py, || design.draw_with_death(death, n, seed))?;
    let columns = member_columns(py, rows, ["id", "stop"])?;
    columns.set_item("start", start.into_pyarray(py))?;
    columns.set_item("died", died.into_pyarray(py))?;
    Ok(columns)
}

#[pyfunction]
pub fn simulate_register(
    py: Python<'_>,
    n: usize,
    seed: u64,
    size: usize,
    covariates: usize,
    frailty: f64,
    death_rate: f64,
    censoring_rate: f64,
    late: f64,
) -> PyResult<Dict<'_>> {
    let design = Register { size, covariates, frailty, death_rate, censoring_rate, late };
    let rows = run(py, || design.draw(n, seed))?;
    let columns = columns!(py, "family" => rows.family, "region" => rows.region, "entry" => rows.entry, "time" => rows.time, "cause" => rows.cause);
    for (k, column) in rows.covariates.into_iter().enumerate() {
        columns.set_item(format!("x{k}"), column.into_pyarray(py))?;
    }
    Ok(columns)
}

#[pyfunction]
pub fn simulate_twins(
    py: Python<'_>,
    n: usize,
    seed: u64,
    risk: f64,
    correlations: [f64; 2],
    shared_censoring: bool,
) -> PyResult<Dict<'_>> {
    let rows = run(py, || Twins { risk, correlations, shared_censoring }.draw(n, seed))?;
    Ok(columns!(py, "identical" => rows.identical, "age" => rows.age, "cause" => rows.cause))
}
