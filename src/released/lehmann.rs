//! The calls that `cohazard::lehmann` had.

use crate::common::*;
use crate::inference::Estimates;
use crate::lehmann::{LehmannFit, RatioMean, RatioWeight};

impl LehmannFit {
    #[doc(hidden)]
    pub fn weighted_cross_ratio(
        &self,
        (weight, mean): (RatioWeight, RatioMean),
        profiles: &[ArrayView2<f64>],
        level: f64,
    ) -> Result<Estimates> {
        self.average_cross_ratio(weight, mean, profiles, level)
    }
}
