//! Multi-state models: the chance of being in each of some states, on any graph.
//!
//! ```
//! use cohazard::ndarray::aview1;
//! use cohazard::prelude::*;
//!
//! // The first of three people falls ill at 1 and dies at 4. The second dies at 2.
//! let (entry, exit) = ([0.0, 1.0, 0.0, 0.0], [1.0, 4.0, 2.0, 5.0]);
//! let outcome = Outcome::with_entry(aview1(&entry), aview1(&exit), aview1(&[true, true, true, false]))?;
//! let moves = Moves::new(outcome, vec![0, 1, 0, 0], &[1, 2, 2, 0], &["well", "ill", "dead"])?;
//! let fit = MultiState::new(&moves).subject(Groups::new(&[1, 1, 2, 3])).fit()?;
//!
//! let dead = fit.curves(&StateQuery::of(&["dead"]))?.probability(&[4.0])?;
//! assert!((dead.estimate[0] - 2.0 / 3.0).abs() < 1e-15);
//! # Ok::<(), cohazard::Error>(())
//! ```

mod counts;
mod course;
mod cox;
mod curves;
mod fit;
mod histories;
mod markov;
mod predictions;
mod query;
mod table;
mod weighted;

pub use cox::MultiStateCox;
pub use curves::StateCurves;
pub use fit::MultiStateFit;
pub use histories::MoveCounts;
pub use predictions::StatePredictions;
pub use query::StateQuery;
pub use table::{MultiState, StateTable};
