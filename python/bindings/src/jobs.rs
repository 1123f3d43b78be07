//! What work needs to run on a worker: a pickle of its data, and a batch of replicates.

use cohazard::Error;
use cohazard::resample::{Bootstrap, Statistic};
use pyo3::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::convert::{NewMatrix, matrix};
use crate::run::run;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The arguments of a class's `#[new]`: the version of the library, and the data.
pub type Pickle = (&'static str, Vec<u8>);

pub fn pickle(py: Python, value: &(impl Serialize + Sync)) -> PyResult<Pickle> {
    let refuse = |error: postcard::Error| Error::Invalid(error.to_string());
    Ok((VERSION, run(py, || postcard::to_stdvec(value).map_err(refuse))?))
}

pub fn restore<T: DeserializeOwned + Send>(py: Python, version: &str, bytes: &[u8]) -> PyResult<T> {
    let refuse = |why: String| Error::Invalid(format!("unreadable pickle: {why}"));
    run(py, || match version {
        VERSION => postcard::from_bytes(bytes).map_err(|error| refuse(error.to_string())),
        _ => Err(refuse(format!("it is from cohazard {version}; fit the model again"))),
    })
}

/// The attributes of `cohazard._bootstrap.Batch`.
#[derive(FromPyObject)]
pub struct Batch {
    replicates: usize,
    seed: u64,
    start: usize,
    stop: usize,
}

impl Batch {
    pub fn run<'py>(&self, py: Python<'py>, statistic: &dyn Statistic) -> PyResult<NewMatrix<'py>> {
        let bootstrap = Bootstrap::new(self.replicates, self.seed);
        Ok(matrix(py, run(py, || bootstrap.run_batch(statistic, self.start..self.stop))?))
    }
}
