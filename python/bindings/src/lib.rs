//! The extension module `cohazard._core`: arrays in, arrays out, no statistics.

mod association;
mod convert;
mod data;
mod dependence;
mod disease_map;
mod empirical;
mod hazards;
mod jobs;
mod lehmann;
mod life_tables;
mod multi_state;
mod plan;
mod profiles;
mod rates;
mod recurrent;
mod regression;
mod run;
mod simulate;
mod sources;
mod specification;
mod text;

use pyo3::prelude::*;

/// A fit allocates vectors of the same few sizes again and again. The system allocator returns
/// each to the kernel, which then spends a fifth of the time on zeroing and mapping pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
mod _core {
    #[pymodule_export]
    use crate::{
        association::CauseCrossRatioFit,
        data::{Causes, Outcome, Units, joint_notices, pairs_within, require_memory},
        dependence::{AftFit, CopulaFit, FrailtyFit},
        disease_map::{MapJob, q_values},
        empirical::{JointSurvival, PathSurvival},
        hazards::HazardModel,
        lehmann::{LehmannFit, pseudo_observations},
        life_tables::LifeTable,
        multi_state::{Moves, MultiStateFit, StateTable},
        plan::{Plan, joint_parts},
        profiles::Profiles,
        rates::RateFit,
        recurrent::{History, Mortality, WithDeath, intervals_from_times},
        regression::{Aliases, Regression},
        simulate::simulate,
        sources::{Job, Source, empty_notices},
        text::text_codes,
    };
    use cohazard::{data, limits};
    use pyo3::prelude::*;

    #[pymodule_init]
    fn constants(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
        module.add("TIE_TOLERANCE", data::TIE_TOLERANCE)?;
        module.add("MAX_ROWS", limits::ROWS)?;
        module.add("MAX_TERMS", limits::TERMS)?;
        module.add("MAX_TABLE_CELLS", limits::TABLE_CELLS)?;
        module.add("MAX_OUTPUT", limits::OUTPUT)
    }
}
