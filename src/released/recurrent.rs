//! What `cohazard::recurrent` held.

pub use crate::accelerated::{AftFit, AftMeans, RankWeight, RecurrentAft, aft, recurrent_aft};
