//! The life tables and their rank tests.

use std::sync::Arc;

use cohazard::life_tables::{
    self, Compared, CumulativeIncidence, LifeCurves, RankTest, TableOptions,
};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{Dict, NewVector, Notice, Test, estimate_columns, notices, records, variant};
use crate::data::Causes;
use crate::jobs::pickled;
use crate::run::run;
use crate::sources::{Any, Source};
use crate::specification::{Options, given};

records! {
    Tally { rows: usize, subjects: usize, events: Vec<usize> }
    Exits<'py> { failures: NewVector<'py>, censorings: NewVector<'py> }
    Ranking { pairs: Vec<[usize; 2]>, tests: Vec<Option<Test>>, adjusted: Vec<f64>, notices: Vec<Notice> }
}

/// `quantity` is the core's name for the curves that are compared, or else "joint".
fn rank_test(quantity: &str, cause: usize) -> RankTest {
    RankTest::new(match quantity {
        "survival" => Compared::Survival,
        "incidence" => Compared::Incidence(cause),
        "mean" => Compared::Mean,
        _ => Compared::MeanAndSurvival,
    })
}

pickled!(LifeTable(life_tables::LifeTable));

#[pymethods]
impl LifeTable {
    #[staticmethod]
    fn fit(py: Python, causes: &Causes, options: Options, start: Option<f64>) -> PyResult<Self> {
        let options = given!(TableOptions::new(), options => by, strata, units, weights);
        let estimator = CumulativeIncidence::new(&causes.0)
            .options(start.into_iter().fold(options, TableOptions::start));
        run(py, || estimator.fit().map(Self::from))
    }

    fn notices(&self) -> Vec<Notice> {
        notices(self.0.notices())
    }

    fn curves(&self, py: Python, groups: Vec<usize>, cause: Option<usize>) -> PyResult<Source> {
        run(py, || Ok(Any::Life(LifeCurves::new(Arc::clone(&self.0), groups, cause)?).into()))
    }

    fn exits<'py>(
        &self,
        py: Python<'py>,
        groups: Vec<usize>,
        cause: Option<usize>,
    ) -> PyResult<Vec<Exits<'py>>> {
        let record = |group: life_tables::Exits| Exits {
            failures: group.failures.into_pyarray(py),
            censorings: group.censorings.into_pyarray(py),
        };
        let exits = run(py, || Ok(LifeCurves::new(&*self.0, groups, cause)?.exits()))?;
        Ok(exits.into_iter().map(record).collect())
    }

    fn tallies(&self) -> Vec<Tally> {
        let record = |group: life_tables::Tally| Tally {
            rows: group.rows,
            subjects: group.subjects,
            events: group.events,
        };
        self.0.tallies().into_iter().map(record).collect()
    }

    fn clusters(&self) -> usize {
        self.0.clusters()
    }

    fn quantiles<'py>(&self, py: Python<'py>, shares: Vec<f64>, level: f64) -> PyResult<Dict<'py>> {
        estimate_columns(py, run(py, || self.0.quantiles(&shares, level))?)
    }

    fn rank_test(
        &self,
        py: Python,
        quantity: &str,
        cause: usize,
        kind: &str,
        weight: [f64; 2],
        pairwise: bool,
    ) -> PyResult<Ranking> {
        let test = rank_test(quantity, cause).variance(variant(kind)?).weight(weight[0], weight[1]);
        if !pairwise {
            let found = run(py, || test.run(&self.0))?;
            return Ok(Ranking {
                pairs: Vec::new(),
                tests: vec![Some(found.test.into())],
                adjusted: Vec::new(),
                notices: notices(&found.notices),
            });
        }
        let found = run(py, || test.pairwise(&self.0))?;
        let tests = found.tests.into_iter().map(|test| test.map(Test::from)).collect();
        Ok(Ranking {
            pairs: found.pairs,
            tests,
            adjusted: found.adjusted,
            notices: notices(&found.notices),
        })
    }

    fn expected(&self, py: Python, quantity: &str, cause: usize) -> PyResult<Vec<[f64; 2]>> {
        run(py, || rank_test(quantity, cause).observed_and_expected(&self.0))
    }
}
