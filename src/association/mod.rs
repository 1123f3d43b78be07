//! The cause-specific cross ratio of Bandeen-Roche and Ning, from counts of concordant and
//! discordant pairings in `O(n log n)`.

mod counts;
mod estimator;
mod inference;

pub use estimator::{Bins, CauseCrossRatio, CauseCrossRatioFit, Competing};
pub use inference::{Hypothesis, Precision};
