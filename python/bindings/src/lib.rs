//! The extension module `cohazard._core`: arrays in, arrays out, no statistics.

mod association;
mod convert;
mod data;
mod dependence;
mod design;
mod empirical;
mod few_clusters;
mod hazards;
mod jobs;
mod lehmann;
mod profiles;
mod recurrent;
mod run;
mod simulate;
mod sources;
mod tables;
mod text;

use pyo3::prelude::*;

/// A fit allocates vectors of the same few sizes again and again. The system allocator returns
/// each to the kernel, which then spends a fifth of the time on zeroing and mapping pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    association::register(module)?;
    data::register(module)?;
    dependence::register(module)?;
    design::register(module)?;
    empirical::register(module)?;
    few_clusters::register(module)?;
    hazards::register(module)?;
    lehmann::register(module)?;
    recurrent::register(module)?;
    profiles::register(module)?;
    sources::register(module)?;
    tables::register(module)?;
    text::register(module)?;
    simulate::register(module)
}
