//! Models of one outcome that say how the members of a cluster depend on each other.

mod baseline;
pub(super) mod copula;
pub(super) mod frailty;
pub(super) mod working;

use super::solver::fitted::Fitted;
use super::solver::part::Part;
use super::{Hazard, HazardModel};
use crate::Result;
use crate::error::require;

/// The Cox model under independence, from which each of these models starts.
fn independent(hazard: Hazard) -> Result<HazardModel> {
    let options = &hazard.options;
    require(options.cluster.is_some(), "a model of dependence needs clusters")?;
    require(options.varying.is_empty(), "this model takes no terms that vary with time")?;
    let model = HazardModel::fit(vec![hazard])?;
    let Fitted { part, estimate, .. } = &model.parts[0];
    let message = "the relative risks overflow; check the covariates for outliers";
    require(estimate.shifts.is_empty(), message)?;
    let message = "no cluster has two rows, so there is no dependence to estimate";
    require(model.clusters() < part.sets.rows(), message)?;
    Ok(model)
}

/// The sampling weight of each cluster, which its rows must share.
fn cluster_weights(part: &Part) -> Result<Vec<f64>> {
    let (mut weights, rows) =
        (vec![0.0; part.cluster.count()], part.cluster.codes.iter().zip(&part.weights.values));
    rows.clone().for_each(|(&cluster, &weight)| weights[cluster as usize] = weight);
    let shared = rows.into_iter().all(|(&cluster, &weight)| weights[cluster as usize] == weight);
    require(shared, "the weight must be the same in all of a cluster's rows")?;
    Ok(weights)
}
