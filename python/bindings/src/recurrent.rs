//! The history of recurrent events, and its estimators.

use std::slice::from_ref;

use cohazard::accelerated::RecurrentAft;
use cohazard::recurrent::{self, MeanFunction, RecurrentCox};
use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{Codes, Dict, Mask, NewCodes, NewMask, Vector, columns, variant};
use crate::data::{Labels, Outcome};
use crate::dependence::AftFit;
use crate::hazards::HazardModel;
use crate::jobs::pickled;
use crate::life_tables::LifeTable;
use crate::regression::fitted;
use crate::run::{run, to_python};
use crate::specification::{Options, Terms, given};

/// The attributes of `cohazard._recurrent.rates.Rates`.
#[derive(FromPyObject)]
struct Rates<'py> {
    timescale: String,
    cap: Option<u32>,
    censoring: Option<Terms<'py>>,
    dropout: Option<Mask<'py>>,
    analytic: bool,
    deaths: Option<Mask<'py>>,
    censoring_strata: Option<Labels>,
    censoring_times: Option<Vector<'py>>,
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct History(recurrent::History);

impl History {
    fn mean_function<'a>(&'a self, options: &'a Options) -> PyResult<MeanFunction<'a>> {
        let means = MeanFunction::new(&self.0, options.by.as_ref().map(|by| by.0.clone()))
            .map_err(to_python)?;
        Ok(given!(means, options => strata, cluster, weights))
    }
}

#[pymethods]
impl History {
    #[new]
    fn new(py: Python, outcome: &Outcome, subject: Labels) -> PyResult<Self> {
        run(py, || recurrent::History::new(outcome.0.clone(), subject.0).map(Self))
    }

    fn select(&self, py: Python, rows: Codes) -> PyResult<Self> {
        let rows = rows.as_array();
        run(py, || self.0.select(&rows.to_vec()).map(Self))
    }

    fn columns<'py>(&self, py: Python<'py>) -> PyResult<Dict<'py>> {
        Ok(columns!(py,
            "prior_events" => self.0.prior_events().iter().map(|&count| i64::from(count)),
            "last_event" => self.0.last_event().iter().copied(),
        ))
    }

    fn episodes<'py>(
        &self,
        py: Python<'py>,
        window: Option<f64>,
        step: Option<f64>,
    ) -> PyResult<Dict<'py>> {
        let all = run(py, || self.0.episodes(window, step))?;
        Ok(columns!(py,
            "row" => all.iter().map(|each| each.row as i64),
            "start" => all.iter().map(|each| each.start),
            "stop" => all.iter().map(|each| each.stop),
            "event" => all.iter().map(|each| each.event),
            "prior_events" => all.iter().map(|each| i64::from(each.prior_events)),
            "last_event" => all.iter().map(|each| each.last_event),
            "time_since_event" => all.iter().map(|each| each.time_since_event),
            "recent_event" => all.iter().map(|each| each.recent_event),
        ))
    }

    fn events_at_stop<'py>(&self, py: Python<'py>) -> NewCodes<'py> {
        self.0.events_at_stop().to_pyarray(py)
    }

    fn censoring_rows<'py>(&self, py: Python<'py>) -> NewCodes<'py> {
        self.0.censoring_rows().to_pyarray(py)
    }

    fn censoring(&self, py: Python, dropout: Option<Mask>) -> PyResult<Outcome> {
        let dropout = dropout.as_ref().map(Mask::as_array);
        run(py, || self.0.censoring(dropout).map(Outcome))
    }

    fn deaths<'py>(&self, flags: Mask<'py>) -> PyResult<NewMask<'py>> {
        Ok(self.0.deaths(flags.as_array()).map_err(to_python)?.into_pyarray(flags.py()))
    }

    fn rates(
        &self,
        py: Python,
        terms: Terms,
        options: Options,
        rates: Rates,
    ) -> PyResult<(HazardModel, Option<Mortality>)> {
        let model = RecurrentCox::new(&terms.part, &self.0, terms.covariates())
            .options(options.with(from_ref(&terms))?);
        let mut model = rates
            .cap
            .into_iter()
            .fold(model.timescale(variant(&rates.timescale)?), RecurrentCox::event_strata);
        if let Some(terms) = &rates.censoring {
            model = model.censoring(terms.covariates(), rates.dropout.as_ref().map(Mask::as_array));
        }
        if let Some(flags) = &rates.deaths {
            model = model
                .death(flags.as_array(), rates.censoring_strata.as_ref().map(|all| all.0.clone()));
        }
        let model = rates
            .censoring_times
            .iter()
            .map(Vector::as_array)
            .fold(model, RecurrentCox::censoring_times);
        let (analytic, dies) = (rates.analytic, rates.deaths.is_some());
        run(py, || {
            let fit = if analytic { model.fit()?.with_estimated_weights() } else { model.fit() };
            Ok((fit?.into(), dies.then(|| model.mortality().map(Mortality::from)).transpose()?))
        })
    }

    fn means(&self, py: Python, options: Options) -> PyResult<HazardModel> {
        let means = self.mean_function(&options)?;
        run(py, || means.fit().map(HazardModel::from))
    }

    fn table(&self, py: Python, options: Options, death: Option<Mask>) -> PyResult<LifeTable> {
        let (means, death) = (self.mean_function(&options)?, death.as_ref().map(Mask::as_array));
        run(py, || means.table(death).map(LifeTable::from))
    }

    fn accelerated(
        &self,
        py: Python,
        terms: Terms,
        options: Options,
        weight: &str,
        seed: u64,
    ) -> PyResult<AftFit> {
        let model =
            RecurrentAft::new(&terms.part, &self.0, terms.covariates()).options(options.with(&[])?);
        let model = model.weight(variant(weight)?).seed(seed);
        run(py, || model.fit().map(AftFit::from))
    }
}

pickled!(Mortality(recurrent::Mortality));
fitted!(WithDeath(recurrent::WithDeath));

#[pymethods]
impl Mortality {
    fn beside(&self, py: Python, means: &HazardModel) -> PyResult<WithDeath> {
        run(py, || self.0.beside(&means.0).map(WithDeath::from))
    }
}

#[pyfunction]
pub fn intervals_from_times<'py>(
    subject: Labels,
    time: Vector<'py>,
    end: Vector,
) -> PyResult<Dict<'py>> {
    let (py, time, end) = (time.py(), time.as_array(), end.as_array());
    let all = run(py, || recurrent::intervals_from_times(&subject.0, time, end))?;
    Ok(columns!(py,
        "row" => all.iter().map(|each| each.subject as i64),
        "start" => all.iter().map(|each| each.start),
        "stop" => all.iter().map(|each| each.stop),
        "event" => all.iter().map(|each| each.event),
    ))
}
