//! The disease map.

use cohazard::disease_map::{self, Diagnoses, DiseaseMap, PairEstimate};
use cohazard::ndarray::Array2;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{Codes, NewMatrix, NewVector, Vector};
use crate::data::{Labels, groups};
use crate::jobs::pickled;
use crate::run::run;

pickled!(MapJob(disease_map::MapJob));

fn numbers(pair: &PairEstimate) -> [f64; 6] {
    let [cases, exposed] =
        [pair.cases, pair.exposed_cases].map(|n| n.map_or(f64::NAN, |n| n as f64));
    [cases, exposed, pair.estimate, pair.std_error, pair.p_value, f64::from(pair.is_tested)]
}

#[pymethods]
impl MapJob {
    /// `spans` holds the entries and the exits; `records` the people, codes, times and onsets.
    #[staticmethod]
    fn prepare(
        py: Python,
        spans: [Vector; 2],
        strata: Option<Labels>,
        records: (Codes, Codes, Vector, Vector),
        pairs: Codes,
        min_cases: usize,
    ) -> PyResult<Self> {
        let (person, code) = (records.0.as_slice()?, records.1.as_slice()?);
        let diagnoses =
            Diagnoses { person, code, time: records.2.as_slice()?, onset: records.3.as_slice()? };
        let map = DiseaseMap::new(spans[0].as_slice()?, spans[1].as_slice()?, diagnoses);
        let map = groups(strata).into_iter().fold(map.min_cases(min_cases), DiseaseMap::strata);
        let map = map.pairs(pairs.as_slice()?.as_chunks().0.to_vec());
        run(py, || map.prepare().map(Self::from))
    }

    /// One row for each pair, with the fields of `PairEstimate`.
    fn block<'py>(&self, py: Python<'py>, span: (usize, usize)) -> PyResult<NewMatrix<'py>> {
        let found = run(py, || self.0.run_block(span.0..span.1))?;
        Ok(Array2::from(Vec::from_iter(found.iter().map(numbers))).into_pyarray(py))
    }
}

#[pyfunction]
pub fn q_values<'py>(p_values: Vector<'py>, tests: usize) -> NewVector<'py> {
    disease_map::q_values(&p_values.as_array().to_vec(), tests).into_pyarray(p_values.py())
}
