//! Models for recurrent events: sections 2 to 4 and 6 of Prentice and Kalbfleisch.

mod death;
mod history;
mod mean;
mod rates;
mod subjects;

#[doc(hidden)]
pub use crate::released::recurrent::*;
pub use death::{Mortality, WithDeath};
pub use history::{Episode, History, StartStop, intervals_from_times};
pub use mean::MeanFunction;
pub use rates::{RecurrentCox, Timescale};
