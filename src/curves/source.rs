//! What an estimator supplies. Errors, bands, contrasts and the bootstrap are built on this.

use std::ops::Deref;

use ndarray::ArrayView2;

use super::approximation::Approximation;
use super::{Quantity, Unseen};
use crate::assumptions::ThinStretch;
use crate::data::Lattice;
use crate::influence::{Mode, Tracked};
use crate::{Error, Result};

/// Fitted curves or surfaces: a regression at some profiles, or the groups of a nonparametric
/// estimate. This trait cannot be implemented outside the crate.
pub trait Source: Sync {
    /// The number of surfaces.
    fn surfaces(&self) -> usize;

    /// The number of time axes of each.
    fn axes(&self) -> usize;

    /// The number of clusters that a bootstrap draws from.
    fn clusters(&self) -> usize;

    /// The number of rows at risk at each point, surface by surface.
    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>>;

    /// For each axis, the earliest stretch after `start` that some surface crosses with few rows
    /// at risk or none.
    fn thin_stretches(&self, _start: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        Ok(vec![None; self.axes()])
    }

    /// For each surface, the clusters in its stratum or group, counted as far as `most`. A robust
    /// error is too small when they are few, and with one it leaves out the baseline's variance.
    fn stratum_clusters(&self, most: usize) -> Result<Vec<usize>> {
        Ok(vec![most; self.surfaces()])
    }

    /// The distinct times at which one curve, or with `None` any, may step.
    fn failure_times(&self, _surface: Option<usize>) -> Result<Vec<f64>> {
        Err(Error::Invalid("this estimate does not list its times; give some".into()))
    }

    /// For each curve, the first entry and the last exit of the rows behind it.
    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        Ok(vec![(0.0, f64::INFINITY); self.surfaces()])
    }

    /// The failures in each surface's group or stratum by each point. They are those of the cause,
    /// or the double failures, if `chosen`, and otherwise all. Empty if the source has no groups.
    fn failures(&self, _at: ArrayView2<f64>, _chosen: bool) -> Result<Vec<usize>> {
        Ok(Vec::new())
    }

    /// What [`Support`](super::Support) is made from.
    #[doc(hidden)]
    fn unseen(&self, _scope: &Scope, _at: ArrayView2<f64>) -> Result<Unseen> {
        Ok(Unseen::default())
    }

    /// Whether a surface can be made conditional on being free of every event at some time.
    #[doc(hidden)]
    fn takes_start(&self) -> bool {
        false
    }

    /// Whether each surface is a mean of others, and so is not a function of one hazard.
    #[doc(hidden)]
    fn is_mean(&self) -> bool {
        false
    }

    #[doc(hidden)]
    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>>;
}

impl<T: Deref<Target: Source> + Sync> Source for T {
    fn surfaces(&self) -> usize {
        self.deref().surfaces()
    }

    fn axes(&self) -> usize {
        self.deref().axes()
    }

    fn clusters(&self) -> usize {
        self.deref().clusters()
    }

    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        self.deref().rows_at_risk(at)
    }

    fn thin_stretches(&self, start: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        self.deref().thin_stretches(start)
    }

    fn stratum_clusters(&self, most: usize) -> Result<Vec<usize>> {
        self.deref().stratum_clusters(most)
    }

    fn failure_times(&self, surface: Option<usize>) -> Result<Vec<f64>> {
        self.deref().failure_times(surface)
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        self.deref().follow_up()
    }

    fn failures(&self, at: ArrayView2<f64>, chosen: bool) -> Result<Vec<usize>> {
        self.deref().failures(at, chosen)
    }

    fn unseen(&self, scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        self.deref().unseen(scope, at)
    }

    fn takes_start(&self) -> bool {
        self.deref().takes_start()
    }

    fn is_mean(&self) -> bool {
        self.deref().is_mean()
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        self.deref().fit(mode, scope)
    }
}

/// What will be read from a fit, so that it can leave out the rest.
#[derive(Debug, Clone)]
pub struct Scope {
    pub(crate) quantity: Quantity,
    /// The time up to which failures are left out.
    pub(crate) start: Option<f64>,
    /// The largest time on each axis.
    pub(crate) ends: Vec<f64>,
    pub(crate) approximation: Approximation,
}

impl Scope {
    pub(crate) fn refuse_start(&self) -> Result<()> {
        crate::error::require(self.start.is_none(), "this estimate takes no start")
    }
}

/// The surfaces of a [`Source`] under one weighting of the clusters.
pub trait Family<'a>: Sync {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>>;

    /// The values of all surfaces, if there is a quicker way than one surface at a time.
    fn all_values(&self, _at: ArrayView2<f64>) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    /// Whether [`Self::quick_variances`] applies.
    fn is_quick(&self) -> bool {
        false
    }

    /// One surface's value and variance at each point, where running sums give them without a pass
    /// for each. The variance is NaN where they do not.
    fn quick_variances(&self, _index: usize, at: ArrayView2<f64>) -> Result<Vec<(f64, f64)>> {
        Ok(vec![(f64::NAN, f64::NAN); at.nrows()])
    }

    /// The number of independent units behind a surface, for the weight of a band.
    fn units(&self, index: usize) -> usize;
}

/// An estimate of the joint law of one to three failure times.
pub trait Surface<'a>: Sync {
    /// A quantity on a lattice. [`Quantity::derive`] gives those that follow from others.
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>>;

    /// The times on one axis at which the surface may step, ascending.
    fn steps(&self, axis: usize) -> Vec<f64>;

    /// The earliest time from which an area under it is counted.
    fn origin(&self) -> f64 {
        0.0
    }
}

/// The surface of a sample that holds nobody from its stratum.
pub(crate) struct Absent;

impl<'a> Surface<'a> for Absent {
    fn read(&self, _: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        Ok(Tracked::constant(vec![f64::NAN; lattice.cells()]))
    }

    fn steps(&self, _: usize) -> Vec<f64> {
        Vec::new()
    }
}
