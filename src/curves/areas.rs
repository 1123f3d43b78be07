//! The area under any curve of one outcome.

use super::{Quantity, Surface};
use crate::Result;
use crate::data::{Lattice, count_through};
use crate::influence::Tracked;

/// The area under a surface's `curve`, from `start` to each of `at`, which ascend.
fn area<'a>(
    surface: &dyn Surface<'a>,
    curve: Quantity,
    start: f64,
    at: &[f64],
) -> Result<Tracked<'a>> {
    let mut times = surface.steps(0);
    times.truncate(count_through(&times, at[at.len() - 1]));
    times.splice(..count_through(&times, start), [start]);
    let levels = surface.read(curve, &Lattice { axes: vec![times.clone()] })?;
    let widths = (0..times.len()).map(|k| times.get(k + 1).map_or(0.0, |to| to - times[k]));
    let whole = levels.scaled(widths.collect()).cumulate(&[times.len()]);
    let places: Vec<u32> = at.iter().map(|&t| count_through(&times[1..], t) as u32).collect();
    let whole = whole.take(places.iter().map(|place| place.wrapping_sub(1)).collect::<Vec<_>>());
    let rest = at.iter().zip(&places).map(|(t, &k)| (t - times[k as usize]).max(0.0)).collect();
    Ok(whole.plus(&levels.take(places).scaled(rest)))
}

/// Any quantity of a surface. An area is counted from `start`, or from the surface's own origin.
pub(super) fn read<'a>(
    surface: &dyn Surface<'a>,
    quantity: Quantity,
    lattice: &Lattice,
    start: Option<f64>,
) -> Result<Tracked<'a>> {
    let start = || surface.origin().max(start.unwrap_or(0.0));
    let under = |curve| area(surface, curve, start(), &lattice.axes[0]);
    let read = |quantity| surface.read(quantity, lattice);
    match quantity {
        Quantity::RateWhileAlive => Ok(read(Quantity::Mean)?.over(&under(Quantity::Survival)?)),
        _ if surface.has_areas() => read(quantity),
        _ => quantity.integrand().map_or_else(|| read(quantity), under),
    }
}
