//! Surfaces over the times of two or three outcomes: the estimators without covariates, and the
//! recursions that the joint hazard models share with them.

mod empirical;
mod grid;
mod order;
mod paired;
mod quadrature;
#[cfg(test)]
pub(crate) mod tests;
mod volterra;

#[doc(hidden)]
pub use crate::released::surface::*;
pub use empirical::{
    Concordant, GroupSurfaces, JointSurvival, Method, Nonparametric, PathSurfaces, PathSurvival,
    SurvivalOptions, pseudo_observations,
};
pub(crate) use empirical::{check_outcomes, jackknife};
pub(crate) use order::Order;
pub(crate) use paired::Paired;
pub(crate) use volterra::{Jumps, Volterra};
