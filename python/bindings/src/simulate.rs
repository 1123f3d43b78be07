//! The simulated designs.

use cohazard::simulate::{
    ClaytonOakes, Clusters, Cohort, CompetingRisks, Dated, Death, Family, LehmannLaw, Members,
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

fn member_columns<'py>(py: Python<'py>, members: Members, names: [&str; 2]) -> PyResult<Dict<'py>> {
    let Members { cluster, times, z, .. } = members;
    Ok(columns!(py, names[0] => cluster, names[1] => times.time, "event" => times.event, "z" => z))
}

/// A design whose fields are the items of the same names, and any that follow.
macro_rules! design {
    ($given:ident => $kind:ident { $($name:ident),* $(; $($rest:tt)*)? }) => {
        $kind { $($name: $given.get_item(stringify!($name))?.extract()?,)* $($($rest)*)? }
    };
}

fn family(given: &Bound<PyAny>) -> PyResult<Family> {
    let law =
        if given.get_item("clayton")?.extract()? { Family::Clayton } else { Family::Hougaard };
    Ok(law(given.get_item("dependence")?.extract()?))
}

fn recurrent<'py>(given: &Bound<'py, PyAny>, n: usize, seed: u64) -> PyResult<Dict<'py>> {
    let (py, number) = (given.py(), |name| given.get_item(name)?.extract::<f64>());
    let law = design!(given => Recurrences { rate, beta, frailty, follow_up, censoring_rate, history_effect });
    let death = Death { rate: number("death_rate")?, effect: number("death_effect")? };
    let (start, rows, died) = run(py, || law.draw_with_death(death, n, seed))?;
    let columns = member_columns(py, rows, ["id", "stop"])?;
    columns.set_item("start", start.into_pyarray(py))?;
    columns.set_item("died", died.into_pyarray(py))?;
    Ok(columns)
}

fn register<'py>(given: &Bound<'py, PyAny>, n: usize, seed: u64) -> PyResult<Dict<'py>> {
    let law =
        design!(given => Register { size, covariates, frailty, death_rate, censoring_rate, late });
    let (py, rows) = (given.py(), run(given.py(), || law.draw(n, seed))?);
    let columns = columns!(py, "family" => rows.family, "region" => rows.region,
        "entry" => rows.entry, "time" => rows.time, "cause" => rows.cause);
    for (k, column) in rows.covariates.into_iter().enumerate() {
        columns.set_item(format!("x{k}"), column.into_pyarray(py))?;
    }
    Ok(columns)
}

/// `given` holds the checked arguments of the function `design` in `cohazard.simulate`.
#[pyfunction]
pub fn simulate<'py>(
    design: &str,
    n: usize,
    seed: u64,
    given: &Bound<'py, PyAny>,
) -> PyResult<Dict<'py>> {
    let py = given.py();
    match design {
        "clayton_oakes" => {
            let law = design!(given => ClaytonOakes { theta, gamma, beta, censoring_rate });
            cohort_columns(py, run(py, || law.draw(n, seed))?)
        }
        "lehmann" => {
            let law = design!(given => LehmannLaw { theta, effects, censoring_rate });
            cohort_columns(py, run(py, || law.draw(n, seed))?)
        }
        "clusters" => {
            let design = variant(&given.get_item("design")?.extract::<String>()?)?;
            let law =
                design!(given => Clusters { size, beta, censored; design, family: family(given)? });
            member_columns(py, run(py, || law.draw(n, seed))?, ["cluster", "time"])
        }
        "competing_risks" => {
            let law =
                design!(given => CompetingRisks { share, censoring_rate; family: family(given)? });
            let [a, b] = run(py, || law.draw(n, seed))?;
            Ok(columns!(py, "time_1" => a.0, "cause_1" => a.1, "time_2" => b.0, "cause_2" => b.1))
        }
        "twins" => {
            let law = design!(given => Twins { risk, correlations, shared_censoring });
            let rows = run(py, || law.draw(n, seed))?;
            Ok(
                columns!(py, "identical" => rows.identical, "age" => rows.age, "cause" => rows.cause),
            )
        }
        "dated" => {
            let law = design!(given => Dated { size, codes, rate, frailty, effects });
            let all = run(py, || law.draw(n, seed))?;
            let records = || all.records.iter();
            Ok(columns!(py, "male" => all.male, "born" => all.born, "emigrated" => all.emigrated,
                "died" => all.died, "id" => records().map(|each| each.0),
                "date" => records().map(|each| each.1), "code" => records().map(|each| each.2)))
        }
        "recurrent" => recurrent(given, n, seed),
        _ => register(given, n, seed),
    }
}
