//! Sums over risk sets on the line, the plane and in three dimensions.
//!
//! A row is at risk in a box, and a *point* is a distinct place where some row of a stratum fails
//! on every axis. Models ask two questions: [`RiskSets::gather`] sums over the rows at risk at
//! each point, and [`RiskSets::scatter`] sums over the points at which each row is at risk.
//! Neither ever subtracts, so both keep their precision however widely the terms differ in size.

mod counter;
mod plan;
mod sets;
mod spans;
mod trees;

pub(crate) use counter::Counter;
pub(crate) use plan::{MAX_AXES, Region, Spot, Sweeps};
pub(crate) use sets::RiskSets;
pub(crate) use trees::PrefixSums;
