//! The multi-state models.

use std::sync::Arc;

use cohazard::data::{self, Covariates};
use cohazard::life_tables::TableOptions;
use cohazard::multi_state::{self, MultiState, MultiStateCox, StateCurves, StateQuery};
use pyo3::prelude::*;

use crate::convert::{Codes, Notice, Vector, notices, records, texts};
use crate::data::{Outcome, Units};
use crate::hazards::HazardModel;
use crate::jobs::pickled;
use crate::profiles::{Profiles, Read};
use crate::run::{run, to_python};
use crate::sources::{Any, Source};
use crate::specification::{Options, Terms, given};

records! {
    Graph { absorbing: Vec<bool>, transitions: Vec<[usize; 2]> }
    MoveCounts { rows: usize, subjects: usize, moves: Vec<usize> }
}

impl From<multi_state::MoveCounts> for MoveCounts {
    fn from(counts: multi_state::MoveCounts) -> Self {
        Self { rows: counts.rows, subjects: counts.subjects, moves: counts.moves }
    }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct Moves(data::Moves);

#[pymethods]
impl Moves {
    #[new]
    fn new(
        outcome: &Outcome,
        held: Codes,
        to: Codes,
        names: Vec<String>,
        absorbing: Option<Vec<String>>,
    ) -> PyResult<Self> {
        let (py, held, to) = (held.py(), held.as_array().to_vec(), to.as_array().to_vec());
        run(py, || {
            let moves = data::Moves::new(outcome.0.clone(), held, &to, &texts(&names))?;
            absorbing
                .iter()
                .try_fold(moves, |moves, given| moves.absorbing(&texts(given)))
                .map(Self)
        })
    }

    fn graph(&self, py: Python, units: &Units, weights: Option<Vector>) -> PyResult<Graph> {
        let weights = weights.as_ref().map(Vector::as_array);
        let states = run(py, || self.0.states(&units.0.follows, weights))?;
        Ok(Graph {
            absorbing: (0..states.names().len()).map(|state| states.is_absorbing(state)).collect(),
            transitions: states.transitions().iter().map(|each| [each.from, each.to]).collect(),
        })
    }
}

/// The fields of `cohazard._states.graph.Query`.
#[derive(FromPyObject)]
struct Query(Option<Vec<String>>, Option<String>, Option<f64>);

impl Query {
    fn build(&self) -> StateQuery {
        let query =
            self.0.as_ref().map_or_else(StateQuery::each, |names| StateQuery::of(&texts(names)));
        let query = self.1.iter().fold(query, |query, given| query.given(given));
        self.2.into_iter().fold(query, StateQuery::start)
    }
}

pickled!(StateTable(multi_state::StateTable));

#[pymethods]
impl StateTable {
    #[staticmethod]
    fn fit(py: Python, moves: &Moves, options: Options, start: Option<f64>) -> PyResult<Self> {
        let options = given!(TableOptions::new(), options => by, units, weights);
        let estimator =
            MultiState::new(&moves.0).options(start.into_iter().fold(options, TableOptions::start));
        run(py, || estimator.fit().map(Self::from))
    }

    fn landmark(&self, py: Python, query: Query) -> PyResult<Self> {
        run(py, || self.0.landmark(query.1.as_deref(), query.2).map(Self::from))
    }

    fn curves(&self, groups: Vec<usize>, query: Query) -> PyResult<Source> {
        let curves = StateCurves::new(Arc::clone(&self.0), groups, &query.build());
        Ok(Any::States(curves.map_err(to_python)?).into())
    }

    fn transition(&self, py: Python, name: &str, groups: Vec<usize>) -> PyResult<Source> {
        run(py, || Ok(Any::Life(self.0.transition(name, groups)?).into()))
    }

    fn notices(&self) -> Vec<Notice> {
        notices(self.0.notices())
    }

    fn counts(&self, py: Python) -> PyResult<Vec<MoveCounts>> {
        run(py, || Ok(self.0.counts().into_iter().map(Into::into).collect()))
    }

    fn clusters(&self, py: Python) -> PyResult<usize> {
        run(py, || Ok(self.0.clusters()))
    }
}

pickled!(MultiStateFit(multi_state::MultiStateFit));

#[pymethods]
impl MultiStateFit {
    #[staticmethod]
    fn fit(
        py: Python,
        moves: &Moves,
        parts: Vec<Terms>,
        pools: Vec<(String, Vec<String>)>,
        options: Options,
    ) -> PyResult<Self> {
        let model = MultiStateCox::new(&moves.0, Covariates::none()).options(options.with(&parts)?);
        let model = parts
            .iter()
            .fold(model, |model, terms| model.covariates(&terms.part, terms.covariates()));
        let model =
            pools.iter().fold(model, |model, (name, members)| model.pool(name, &texts(members)));
        run(py, || model.fit().map(Self::from))
    }

    fn model(&self) -> HazardModel {
        HazardModel(Arc::clone(self.0.model()))
    }

    fn counts(&self, py: Python) -> PyResult<MoveCounts> {
        run(py, || Ok(self.0.counts().into()))
    }

    fn at(&self, py: Python, query: Query, read: Read) -> PyResult<Source> {
        let (fit, query) = (&self.0, query.build());
        let source = |found| Any::StatePredictions(Box::new(found));
        match read {
            Read::Profiles(profiles) => Profiles::source(py, &profiles, |at| {
                at.either(
                    |table| fit.predictions(table, &query),
                    |paths| fit.predictions_along(paths, &query),
                )
                .map(source)
            }),
            Read::Means(means) => {
                let (settings, weights, cluster) = means.owned()?;
                run(py, || Ok(source(fit.means(&settings, weights, cluster, &query)?).into()))
            }
        }
    }

    fn transition(&self, py: Python, name: &str, profiles: Bound<Profiles>) -> PyResult<Source> {
        Profiles::source(py, &profiles, |at| {
            at.either(
                |table| self.0.transition(name, table),
                |paths| self.0.transition_along(name, paths),
            )
            .map(Any::Profiles)
        })
    }
}
