//! What `cohazard::hazards` held.

pub use crate::copula::{Copula, CopulaFit, CopulaSurfaces, CrossRatioCheck, copula_cox};
pub use crate::curves::{BandShape, SupremumTest, Variance};
pub use crate::frailty::{FrailtyCurves, FrailtyFit, LateRows, frailty_cox, late_rows};
pub use crate::influence::Draws;
