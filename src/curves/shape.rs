//! Whether a surface is a survival function: section 6.1 of Prentice and Zhao.

use super::region::cover;
use super::{Quantity, Request, Resolution, Scope, Source};
use crate::common::*;
use crate::data::Lattice;
use crate::influence::Mode;
use crate::numeric::NOISE;

/// The ways in which a surface of two outcomes fails to be a survival function.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Shape {
    /// The number of cells that have negative probability.
    pub negative_cells: usize,
    /// The sum of those probabilities, as a positive number.
    pub negative_mass: f64,
    /// The number of steps along either axis at which survival goes up.
    pub rising_steps: usize,
    /// The largest of those steps.
    pub largest_rise: f64,
    /// The lowest value of the surface.
    pub lowest: f64,
    /// The cells that were examined.
    pub resolution: Resolution,
}

/// Examines each surface from the origin to the point `until`.
///
/// # Errors
/// Unless the source is of two outcomes, and `until` is a point of two valid times.
pub fn check_shape(source: &impl Source, until: &[f64]) -> Result<Vec<Shape>> {
    require(source.axes() == 2, "the shape is checked for two outcomes at a time")?;
    let corner = aview1(until).insert_axis(Axis(0));
    Lattice::check(corner, 2, source.surfaces())?;
    let scope = Scope { ends: until.to_vec(), ..Request::new(Quantity::Survival, corner).scope() };
    let family = source.fit(Mode::Original, &scope)?;
    let one = |index: usize| {
        let surface = family.surface(index)?;
        let steps = vec![surface.steps(0), surface.steps(1)];
        let (lattice, resolution) = cover(steps, (&[f64::NEG_INFINITY; 2], until), 1 << 22);
        let f = surface.read(Quantity::Survival, &lattice)?.into_values();
        let columns = lattice.axes[1].len();
        let inner = (columns..f.len()).filter(|cell| cell % columns > 0);
        let step = |c: usize| f[c] - f[c - 1];
        let masses = inner.clone().map(|c| step(c) - step(c - columns));
        let rises = inner.flat_map(|c| [step(c), f[c] - f[c - columns]]);
        let (negative, rising) = (masses.filter(|&m| m < -NOISE), rises.filter(|&r| r > NOISE));
        Ok(Shape {
            negative_cells: negative.clone().count(),
            negative_mass: negative.fold(0.0, |sum, mass| sum - mass),
            rising_steps: rising.clone().count(),
            largest_rise: rising.fold(0.0, f64::max),
            lowest: f.iter().copied().fold(f64::NAN, f64::min),
            resolution,
        })
    };
    (0..source.surfaces()).map(one).collect()
}
