//! What `cohazard::hazards` held.

use ndarray::ArrayView1;

pub use crate::copula::{Copula, CopulaFit, CopulaSurfaces, CrossRatioCheck, copula_cox};
pub use crate::curves::{BandShape, SupremumTest, Variance};
use crate::data::Level;
pub use crate::frailty::{FrailtyCurves, FrailtyFit, LateRows, frailty_cox, late_rows};
use crate::hazards::Hazard;
pub use crate::influence::Draws;

#[doc(hidden)]
impl<'a> Hazard<'a> {
    #[must_use]
    pub fn factor(mut self, after: usize, names: Vec<String>, codes: ArrayView1<'a, u32>) -> Self {
        let level = |(name, code)| Level { after, name, codes, code };
        self.covariates.levels.extend(names.into_iter().zip(0..).map(level));
        self
    }
}
