use std::sync::Arc;

use cohazard::inference::FewClusters;
use cohazard::recurrent::{self, AftMeans, Episode, MeanFunction, RecurrentAft, RecurrentCox};
use numpy::{PyArray1, PyReadonlyArray1, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{
    Coefficients, Columns, Dict, Matrix, Search, Vector, coefficient_table, covariates, variant,
};
use crate::data::{Grouping, Labels, Outcome, groups};
use crate::few_clusters::{Corrected, corrected};
use crate::hazards::{Hazard, HazardModel};
use crate::jobs::{Pickle, pickle, restore};
use crate::run::{run, to_python};
use crate::sources::{Any, Source};
use crate::tables::LifeTable;

type Flags<'py> = Option<PyReadonlyArray1<'py, bool>>;

/// The attributes of `cohazard._recurrent.censoring.Weighting`.
#[derive(FromPyObject)]
struct Weighting<'py> {
    covariates: Columns<'py>,
    dropout: Flags<'py>,
    analytic: bool,
}

/// The attributes of `cohazard._recurrent.death.Deaths`.
#[derive(FromPyObject)]
struct Deaths<'py> {
    flags: PyReadonlyArray1<'py, bool>,
    censoring_strata: Option<Labels<'py>>,
    censoring_times: Option<Vector<'py>>,
}

/// One field of each item, as an array.
fn column<'py, T, E: numpy::Element>(
    py: Python<'py>,
    items: &[T],
    field: impl Fn(&T) -> E,
) -> Bound<'py, PyArray1<E>> {
    PyArray1::from_iter(py, items.iter().map(field))
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct History(recurrent::History);

impl History {
    fn mean_function<'a>(&'a self, grouping: &'a Grouping) -> PyResult<MeanFunction<'a>> {
        let means = MeanFunction::new(&self.0, groups(&grouping.by)?).map_err(to_python)?;
        let means = groups(&grouping.cluster)?.into_iter().fold(means, MeanFunction::cluster);
        Ok(grouping.weights.iter().fold(means, |own, weights| own.weights(weights.as_array())))
    }
}

#[pymethods]
impl History {
    #[new]
    fn new(py: Python, outcome: &Outcome, subject: Labels) -> PyResult<Self> {
        let subject = subject.groups()?;
        run(py, || recurrent::History::new(outcome.0.clone(), subject).map(Self))
    }

    fn select(&self, py: Python, rows: PyReadonlyArray1<u32>) -> PyResult<Self> {
        let rows = rows.as_array();
        run(py, || self.0.select(&rows.to_vec()).map(Self))
    }

    fn columns<'py>(&self, py: Python<'py>) -> PyResult<Dict<'py>> {
        let columns = PyDict::new(py);
        columns.set_item("prior_events", column(py, self.0.prior_events(), |&n| i64::from(n)))?;
        columns.set_item("last_event", self.0.last_event().to_pyarray(py))?;
        Ok(columns)
    }

    fn episodes<'py>(
        &self,
        py: Python<'py>,
        window: Option<f64>,
        step: Option<f64>,
    ) -> PyResult<Dict<'py>> {
        let (all, columns): (Vec<Episode>, _) =
            (run(py, || self.0.episodes(window, step))?, PyDict::new(py));
        columns.set_item("row", column(py, &all, |each| each.row as i64))?;
        columns.set_item("start", column(py, &all, |each| each.start))?;
        columns.set_item("stop", column(py, &all, |each| each.stop))?;
        columns.set_item("event", column(py, &all, |each| each.event))?;
        columns.set_item("prior_events", column(py, &all, |each| i64::from(each.prior_events)))?;
        columns.set_item("last_event", column(py, &all, |each| each.last_event))?;
        columns.set_item("time_since_event", column(py, &all, |each| each.time_since_event))?;
        columns.set_item("recent_event", column(py, &all, |each| each.recent_event))?;
        Ok(columns)
    }

    fn events_at_stop<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        self.0.events_at_stop().to_pyarray(py)
    }

    fn censoring_rows<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        self.0.censoring_rows().to_pyarray(py)
    }

    fn censoring(&self, py: Python, dropout: Flags) -> PyResult<Outcome> {
        let dropout = dropout.as_ref().map(|flags| flags.as_array());
        run(py, || self.0.censoring(dropout).map(Outcome))
    }

    fn rates(
        &self,
        py: Python,
        part: Hazard,
        cap: Option<u32>,
        timescale: &str,
        censoring: Option<Weighting>,
        deaths: Option<Deaths>,
    ) -> PyResult<HazardModel> {
        let mut model = RecurrentCox::new(&part.name, &self.0, covariates(&part.covariates))
            .options(part.options(1)?)
            .timescale(variant(timescale)?);
        if let Some(cap) = cap {
            model = model.event_strata(cap);
        }
        if let Some(Weighting { covariates: columns, dropout, .. }) = &censoring {
            model = model
                .censoring(covariates(columns), dropout.as_ref().map(|flags| flags.as_array()));
        }
        if let Some(own) = &deaths {
            model = model.death(own.flags.as_array(), groups(&own.censoring_strata)?);
            model = own
                .censoring_times
                .iter()
                .fold(model, |own, times| own.censoring_times(times.as_array()));
        }
        let analytic = censoring.as_ref().is_some_and(|own| own.analytic);
        run(py, || {
            let fit = model.fit()?;
            Ok(HazardModel(Arc::new(if analytic { fit.with_estimated_weights()? } else { fit })))
        })
    }

    fn means(&self, py: Python, grouping: Grouping) -> PyResult<HazardModel> {
        let means = self.mean_function(&grouping)?;
        run(py, || Ok(HazardModel(Arc::new(means.fit()?))))
    }

    fn table(&self, py: Python, grouping: Grouping, death: Flags) -> PyResult<LifeTable> {
        let (means, death) =
            (self.mean_function(&grouping)?, death.as_ref().map(|own| own.as_array()));
        run(py, || Ok(LifeTable(Arc::new(means.table(death)?))))
    }

    fn accelerated(
        &self,
        py: Python,
        name: &str,
        columns: Columns,
        weight: &str,
        seed: u64,
        grouping: Grouping,
    ) -> PyResult<AftFit> {
        let covariates = covariates(&columns);
        let model =
            RecurrentAft::new(name, &self.0, &covariates).weight(variant(weight)?).seed(seed);
        let model = groups(&grouping.cluster)?.into_iter().fold(model, RecurrentAft::cluster);
        let model =
            grouping.weights.iter().fold(model, |own, weights| own.weights(weights.as_array()));
        run(py, || Ok(AftFit(Arc::new(model.fit()?))))
    }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct AftFit(Arc<recurrent::AftFit>);

#[pymethods]
impl AftFit {
    #[new]
    fn restore(py: Python, version: &str, bytes: &[u8]) -> PyResult<Self> {
        restore(py, version, bytes).map(Self)
    }

    fn __getnewargs__(&self, py: Python) -> PyResult<Pickle> {
        pickle(py, &self.0)
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> Coefficients<'py> {
        coefficient_table(py, self.0.coefficients())
    }

    fn search(&self) -> Search {
        self.0.convergence().into()
    }

    fn stuck_on_ties(&self) -> Vec<usize> {
        self.0.stuck_on_ties().to_vec()
    }

    fn resting_on_few(&self) -> Vec<usize> {
        self.0.resting_on_few().to_vec()
    }

    fn corrected(&self, contrasts: Matrix) -> PyResult<Corrected> {
        corrected(&*self.0, contrasts)
    }

    fn clusters(&self) -> usize {
        self.0.clusters()
    }

    #[staticmethod]
    fn fit(py: Python, part: Hazard, weight: &str, seed: u64) -> PyResult<Self> {
        let (name, outcome, terms) = (&part.name, part.outcome()?, covariates(&part.covariates));
        let (groups, weight) = ((groups(&part.cluster)?, groups(&part.strata)?), variant(weight)?);
        run(py, || Ok(Self(Arc::new(recurrent::aft(name, outcome, &terms, groups, weight, seed)?))))
    }

    fn at_profiles(
        &self,
        profiles: Matrix,
        strata: Option<PyReadonlyArray1<u32>>,
    ) -> PyResult<Source> {
        let (py, profiles) = (profiles.py(), profiles.as_array());
        let strata = strata.map(|own| own.as_array().to_vec());
        run(py, || {
            let means = AftMeans::new(Arc::clone(&self.0), profiles)?;
            Ok(Any::Means(strata.into_iter().try_fold(means, AftMeans::strata)?).into())
        })
    }
}

#[pyfunction]
fn intervals_from_times<'py>(
    subject: Labels,
    time: Vector<'py>,
    end: Vector,
) -> PyResult<Dict<'py>> {
    let (py, subject, time, end) = (time.py(), subject.groups()?, time.as_array(), end.as_array());
    let (all, columns) =
        (run(py, || recurrent::intervals_from_times(&subject, time, end))?, PyDict::new(py));
    columns.set_item("row", column(py, &all, |each| each.subject as i64))?;
    columns.set_item("start", column(py, &all, |each| each.start))?;
    columns.set_item("stop", column(py, &all, |each| each.stop))?;
    columns.set_item("event", column(py, &all, |each| each.event))?;
    Ok(columns)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<History>()?;
    module.add_class::<AftFit>()?;
    module.add_function(wrap_pyfunction!(intervals_from_times, module)?)
}
