//! Checked input: outcomes on integer ranks, groups of rows, covariates and pairs of rows.

mod aliases;
mod causes;
mod covariates;
mod groups;
mod lattice;
mod matched;
mod moves;
mod outcome;
mod pairs;
mod spells;
mod standardized;
mod states;
mod subjects;

pub use aliases::Aliases;
pub(crate) use aliases::without_aliased;
pub use causes::Causes;
pub use covariates::{Column, Covariates};
pub(crate) use covariates::{Level, check_weights};
pub use groups::Groups;
pub(crate) use groups::{check_groups, sort_by_code};
pub use lattice::grid;
pub(crate) use lattice::{Lattice, at_risk};
pub use matched::{MatchedSets, matched_sets};
pub use moves::Moves;
pub use outcome::{Outcome, TIE_TOLERANCE};
pub(crate) use outcome::{count_through, ordered};
pub use pairs::{pairs_within, rows_across};
pub(crate) use spells::Spells;
pub(crate) use standardized::{ROUNDS, Standardized, is_entangled};
pub(crate) use states::Event;
pub use states::{States, Transition};
pub(crate) use subjects::check_unbroken;
pub use subjects::{Follows, succession};
