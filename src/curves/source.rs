//! What an estimator supplies. Errors, bands, contrasts and the bootstrap are built on this.

use std::ops::Deref;

use super::approximation::Approximation;
use super::{Quantity, Unseen};
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::data::Lattice;
use crate::influence::{Mode, Tracked};
use crate::notices::Notice;
use crate::states::Wiring;

/// Fitted curves or surfaces: a regression at some profiles, or the groups of a nonparametric
/// estimate. This trait cannot be implemented outside the crate.
///
/// # Errors
/// A method fails if the points do not suit the source, or the source cannot give what is asked.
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

    /// The notices that this kind of source alone has.
    #[doc(hidden)]
    fn doubts(&self, _scope: &Scope) -> Result<Vec<Notice>> {
        Ok(Vec::new())
    }

    /// Whether a surface's value follows from the states that can be reached, whatever the data.
    #[doc(hidden)]
    fn is_certain(&self, _surface: usize) -> bool {
        false
    }

    /// The share of a risk set that fails at once, if the hazard's steps are Breslow's.
    #[doc(hidden)]
    fn tied_share(&self) -> f64 {
        0.0
    }

    #[doc(hidden)]
    fn nature(&self) -> Nature {
        Nature::default()
    }

    #[doc(hidden)]
    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>>;
}

/// Implements some methods of [`Source`] by those of another source, which `$inner` gives.
macro_rules! forward {
    ($inner:expr => $($method:ident),*) => { $($crate::curves::forward!(@$method $inner);)* };
    (@surfaces $inner:expr) => { $crate::curves::forward!(@@ $inner, surfaces() -> usize); };
    (@axes $inner:expr) => { $crate::curves::forward!(@@ $inner, axes() -> usize); };
    (@clusters $inner:expr) => { $crate::curves::forward!(@@ $inner, clusters() -> usize); };
    (@rows_at_risk $inner:expr) => { $crate::curves::forward!(@@ $inner, rows_at_risk(at: ArrayView2<f64>) -> Result<Vec<usize>>); };
    (@thin_stretches $inner:expr) => { $crate::curves::forward!(@@ $inner, thin_stretches(start: Option<f64>) -> Result<Vec<Option<ThinStretch>>>); };
    (@stratum_clusters $inner:expr) => { $crate::curves::forward!(@@ $inner, stratum_clusters(most: usize) -> Result<Vec<usize>>); };
    (@failure_times $inner:expr) => { $crate::curves::forward!(@@ $inner, failure_times(surface: Option<usize>) -> Result<Vec<f64>>); };
    (@follow_up $inner:expr) => { $crate::curves::forward!(@@ $inner, follow_up() -> Result<Vec<(f64, f64)>>); };
    (@failures $inner:expr) => { $crate::curves::forward!(@@ $inner, failures(at: ArrayView2<f64>, chosen: bool) -> Result<Vec<usize>>); };
    (@unseen $inner:expr) => { $crate::curves::forward!(@@ $inner, unseen(scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen>); };
    (@doubts $inner:expr) => { $crate::curves::forward!(@@ $inner, doubts(scope: &Scope) -> Result<Vec<Notice>>); };
    (@is_certain $inner:expr) => { $crate::curves::forward!(@@ $inner, is_certain(surface: usize) -> bool); };
    (@tied_share $inner:expr) => { $crate::curves::forward!(@@ $inner, tied_share() -> f64); };
    (@nature $inner:expr) => { $crate::curves::forward!(@@ $inner, nature() -> Nature); };
    (@fit $inner:expr) => { $crate::curves::forward!(@@ $inner, fit(mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>>); };
    (@@ $inner:expr, $method:ident($($argument:ident: $kind:ty),*) -> $result:ty) => {
        fn $method(&self, $($argument: $kind),*) -> $result {
            $inner(self).$method($($argument),*)
        }
    };
}

pub(crate) use forward;

impl<T: Deref<Target: Source> + Sync> Source for T {
    forward!(T::deref => surfaces, axes, clusters, rows_at_risk, thin_stretches, stratum_clusters);
    forward!(T::deref => failure_times, follow_up, failures, unseen, tied_share, nature, fit);
    forward!(T::deref => doubts, is_certain);
}

/// The rows that each surface of a source rests on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Behind {
    /// All rows of a regression.
    #[default]
    Model,
    /// One stratum of a regression.
    Stratum,
    /// All rows, with no model.
    Sample,
    /// One of several groups, with no model.
    Group,
}

impl Behind {
    pub(crate) fn of_groups(count: usize) -> Self {
        if count > 1 { Self::Group } else { Self::Sample }
    }
}

/// What kind of estimate a source is.
#[derive(Debug, Clone, Copy, Default)]
pub struct Nature {
    /// Whether a surface can be made conditional on being free of every event at some time.
    pub(crate) takes_start: bool,
    /// Whether each surface is a mean of others, and so is not a function of one hazard.
    pub(crate) is_mean: bool,
    /// Whether its survival is usually read as `exp(−Λ)`, and its risk as one less that.
    pub(crate) is_breslow: bool,
    /// Whether its cumulative hazard is the mean number of events.
    pub(crate) is_rate: bool,
    pub(crate) behind: Behind,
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
    /// Whether a mean will be taken over rows of the fit's own clusters.
    pub(crate) is_sampled: bool,
    pub(crate) wiring: Option<Arc<Wiring>>,
}

impl Scope {
    pub(crate) fn refuse_start(&self) -> Result<()> {
        require(self.start.is_none(), "this estimate takes no start")
    }
}

/// The surfaces of a [`Source`] under one weighting of the clusters.
pub trait Family<'a>: Sync {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>>;

    /// The values of all surfaces, if there is a quicker way than one surface at a time.
    fn all_values(&self, _at: ArrayView2<f64>) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    /// The mean of some consecutive surfaces, with shares that sum to one.
    fn mean(&self, _rows: Range<usize>, _shares: Tracked<'a>) -> Result<Box<dyn Surface<'a> + 'a>> {
        Err(Error::Invalid("this estimate cannot be averaged in this way".into()))
    }

    /// The clusters' weights, where the derivative is taken in more than those.
    fn cluster_weights(&self) -> Option<Tracked<'a>> {
        None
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

    /// Whether [`Self::read`] gives areas, which then need no steps.
    fn has_areas(&self) -> bool {
        false
    }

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
