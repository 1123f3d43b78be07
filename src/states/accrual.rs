//! The mean number of recurrences before death: `∫ S(t−) dR(t)`, with `R` the rate among the living.

use super::Transitions;
use super::transitions::area;
use crate::Result;
use crate::curves::{Quantity, Surface};
use crate::data::Lattice;
use crate::influence::Tracked;

pub(crate) struct Accrual<'a> {
    /// The hazard of death.
    pub(crate) alive: Transitions<'a>,
    /// At the same times, the recurrences of one who is alive.
    pub(crate) rate: Tracked<'a>,
}

impl<'a> Accrual<'a> {
    /// The mean before any time and after each.
    pub(crate) fn curve(&self) -> Result<Tracked<'a>> {
        let before = self.alive.curve(Quantity::Survival)?.slice(0..self.rate.len());
        let steps = Tracked::concat(&[Tracked::constant(vec![0.0]), before.times(&self.rate)]);
        Ok(steps.cumulate(&[self.rate.len() + 1]))
    }
}

impl<'a> Surface<'a> for Accrual<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        let (alive, at) = (&self.alive, &lattice.axes[0]);
        match quantity {
            Quantity::Mean => Ok(self.curve()?.take(alive.places(at))),
            Quantity::MeanArea => Ok(area(&self.curve()?, (alive.start, &alive.times), at)),
            Quantity::RateWhileAlive => Ok(self
                .read(Quantity::Mean, lattice)?
                .over(&alive.read(Quantity::RestrictedMean, lattice)?)),
            Quantity::CumulativeHazard => {
                Transitions { hazards: vec![self.rate.clone()], ..alive.clone() }
                    .read(quantity, lattice)
            }
            _ => alive.read(quantity, lattice),
        }
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        self.alive.steps(axis)
    }
}
