//! What `cohazard::recurrent` held.

use crate::Result;
use crate::accelerated::Aft;
pub use crate::accelerated::{AftFit, AftMeans, RankWeight, RecurrentAft};
use crate::data::{Covariates, Groups, Outcome};
use crate::hazards::Options;
use crate::recurrent::History;

pub fn recurrent_aft(
    name: &str,
    history: &History,
    covariates: &Covariates,
    weight: RankWeight,
    seed: u64,
) -> Result<AftFit> {
    RecurrentAft::new(name, history, covariates).weight(weight).seed(seed).fit()
}

pub fn aft(
    name: &str,
    outcome: &Outcome,
    covariates: &Covariates,
    (cluster, strata): (Option<Groups>, Option<Groups>),
    weight: RankWeight,
    seed: u64,
) -> Result<AftFit> {
    let mut options = Options::new();
    (options.cluster, options.strata) = (cluster, strata);
    Aft::new(name, outcome, covariates).options(options).weight(weight).seed(seed).fit()
}
