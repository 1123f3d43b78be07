//! What work needs to run on a worker: a pickle of its data, and a batch of replicates.

use cohazard::Error;
use cohazard::resample::{Bootstrap, Statistic};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::convert::NewMatrix;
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

/// Declares a class that shares one value of the core's, and pickles it for this version alone.
macro_rules! pickled {
    ($class:ident($inner:ty)) => {
        #[pyclass(frozen, module = "cohazard._core")]
        pub struct $class(pub std::sync::Arc<$inner>);

        impl From<$inner> for $class {
            fn from(inner: $inner) -> Self {
                Self(inner.into())
            }
        }

        #[pymethods]
        impl $class {
            #[new]
            fn restore(py: Python, version: &str, bytes: &[u8]) -> PyResult<Self> {
                $crate::jobs::restore(py, version, bytes).map(Self)
            }

            fn __getnewargs__(&self, py: Python) -> PyResult<$crate::jobs::Pickle> {
                $crate::jobs::pickle(py, &self.0)
            }
        }
    };
}
pub(crate) use pickled;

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
        Ok(run(py, || bootstrap.run_batch(statistic, self.start..self.stop))?.into_pyarray(py))
    }
}
