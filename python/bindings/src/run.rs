//! Runs the core with the GIL released, while this thread watches for Ctrl-C and shows progress.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use cohazard::Error;
use cohazard::runtime::{Monitor, pool};
use pyo3::prelude::*;

const TICK: Duration = Duration::from_millis(100);

pub fn raise(class: &str, message: String) -> PyErr {
    let build = |py: Python| {
        let error = py.import("cohazard.errors")?.getattr(class)?.call1((message,))?;
        Ok(PyErr::from_value(error))
    };
    Python::attach(build).unwrap_or_else(|error: PyErr| error)
}

pub fn to_python(error: Error) -> PyErr {
    let class = match error {
        Error::Numerical(_) => "EstimationError",
        Error::Collinear { .. } => "CollinearityError",
        _ => "InputError",
    };
    let raised = raise(class, error.to_string());
    let (part, terms) = match error {
        Error::Collinear { part, terms } => (part, terms),
        Error::NoEvents { part, .. } => (part, Vec::new()),
        _ => return raised,
    };
    let described = Python::attach(|py| {
        raised.value(py).setattr("part", part)?;
        raised.value(py).setattr("terms", terms)
    });
    described.err().unwrap_or(raised)
}

/// The work is boxed, so that the pool and the channel are compiled once and not for each call.
pub fn run<T: Send>(py: Python, work: impl FnOnce() -> cohazard::Result<T> + Send) -> PyResult<T> {
    let mut found = None;
    watched(py, Box::new(|| work().map(|value| found = Some(value))))?;
    Ok(found.expect("work that succeeds leaves its value"))
}

/// Each call has its own pool, so that there is none for a fork to leave without threads.
fn watched(
    py: Python,
    work: Box<dyn FnOnce() -> cohazard::Result<()> + Send + '_>,
) -> PyResult<()> {
    let watcher = py.import("cohazard._runtime")?.getattr("Watcher")?.call0()?;
    let threads = watcher.getattr("threads")?.extract()?;
    let (watcher, monitor) = (watcher.unbind(), Arc::new(Monitor::default()));
    let tick = |py: Python| {
        py.check_signals()?;
        watcher.call_method1(py, "tick", (monitor.progress(),)).map(drop)
    };
    let start = Instant::now();
    let result = py.detach(|| {
        let (sender, receiver) = channel();
        pool(threads, &monitor).map_err(to_python)?.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(catch_unwind(AssertUnwindSafe(work)))));
            loop {
                match receiver.recv_timeout(TICK) {
                    Ok(Ok(result)) => return result.map_err(to_python),
                    Err(RecvTimeoutError::Timeout) => {
                        Python::attach(tick).inspect_err(|_| monitor.abandon())?;
                    }
                    _ => {
                        return Err(raise(
                            "CohazardError",
                            "internal error; please report it".into(),
                        ));
                    }
                }
            }
        })
    });
    if start.elapsed() > TICK {
        // The allocator would otherwise hold a large call's scratch memory until the next call.
        // SAFETY: the function has no preconditions.
        unsafe { libmimalloc_sys::mi_collect(true) };
    }
    watcher.call_method0(py, "close")?;
    result
}
