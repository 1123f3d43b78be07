//! The cells over which a supremum is taken.

use crate::common::*;
use crate::data::Lattice;

/// The most cells of a lattice that stands in for a larger grid.
const THINNED_CELLS: usize = 1 << 16;

/// How finely a region of a surface was examined.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Resolution {
    /// Whether every cell of the surface was. If not, the times are quantiles of the failure times.
    pub exact: bool,
    /// The number of times on each axis.
    pub sides: Vec<usize>,
}

/// A lattice over the box from `from` to `to`, for a surface that steps at `steps`. It is
/// exact if that takes no more cells than the `budget`.
pub(crate) fn cover(
    steps: Vec<Vec<f64>>,
    (from, to): (&[f64], &[f64]),
    budget: usize,
) -> (Lattice, Resolution) {
    let within = |(axis, steps): (usize, Vec<f64>)| {
        let inside = steps.into_iter().filter(|&t| t > from[axis] && t <= to[axis]);
        inside.chain([from[axis]]).collect()
    };
    let mut lattice = Lattice::new(steps.into_iter().enumerate().map(within).collect());
    let cells: f64 = lattice.axes.iter().map(|times| times.len() as f64).product();
    let exact = cells <= budget as f64;
    if !exact {
        let root = (THINNED_CELLS.min(budget) as f64).powf(1.0 / from.len() as f64);
        let side = (root.round() as usize).max(2);
        for times in lattice.axes.iter_mut().filter(|times| times.len() > side) {
            *times = (0..side).map(|k| times[k * (times.len() - 1) / (side - 1)]).collect();
        }
    }
    let sides = lattice.sides();
    (lattice, Resolution { exact, sides })
}
