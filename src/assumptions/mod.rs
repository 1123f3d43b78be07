//! Checks for assumptions that the data visibly break.
//!
//! No estimator refuses such data, since a user may know better. Each makes the checks that concern
//! it, and its result holds what they found as [notices](crate::notices).

mod cuts;
mod pairs;
mod sizes;
mod stretches;
mod ties;
mod trends;
mod units;
mod verdicts;

pub use cuts::rows_look_cut;
pub use pairs::{clusters_enter_whole, entry_is_shared, failure_censors, lone_rows_differ};
pub(crate) use sizes::{Share, size_trend, weighted_trend};
pub(crate) use stretches::{Change, thin_stretch};
pub use stretches::{ThinStretch, first_thin_stretch};
pub use ties::{TiedShare, rounding, tied_share};
pub use trends::{UnevenObservation, uneven_observation};
pub use units::Units;
pub use verdicts::{Allowed, Enrolled, enrolled_notices, joint_notices};
pub(crate) use verdicts::{Observation, SIZE_TREND, member_notices, size_notice};
