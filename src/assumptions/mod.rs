//! Checks for assumptions that the data visibly break.
//!
//! No estimator refuses such data, since a user may know better. Call these before fitting; the
//! Python package turns them into warnings.

mod cuts;
mod pairs;
mod sizes;
mod stretches;
mod ties;
mod trends;

pub use cuts::rows_look_cut;
pub use pairs::{clusters_enter_whole, entry_is_shared, failure_censors, lone_rows_differ};
pub(crate) use sizes::{Share, size_trend, weighted_trend};
pub(crate) use stretches::{Change, thin_stretch};
pub use stretches::{ThinStretch, first_thin_stretch};
pub use ties::{TiedShare, rounding, tied_share};
pub use trends::{UnevenObservation, uneven_observation};
