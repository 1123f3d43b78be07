//! Models for recurrent events: sections 2 to 4 and 6 of Prentice and Kalbfleisch.

mod aft;
mod history;
mod mean;
mod rates;
mod subjects;

pub use aft::{AftFit, AftMeans, RankWeight, RecurrentAft, aft, recurrent_aft};
pub use history::{Episode, History, StartStop, intervals_from_times};
pub use mean::MeanFunction;
pub use rates::{RecurrentCox, Timescale};
