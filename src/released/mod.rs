//! The paths and the calls of earlier releases. They forward to today's, and the documentation
//! leaves them out.

#![allow(missing_docs)]

pub(crate) mod hazards;
pub(crate) mod inference;
mod lehmann;
mod life_tables;
pub(crate) mod recurrent;

pub(crate) mod surface {
    pub use crate::curves::{
        Analysis, Analytic, BandShape, Evaluation, Quantity, Request, Resolution, Shape, Source,
        SupremumTest, Variance, check_shape,
    };
}
