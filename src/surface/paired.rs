//! The joint incidence of two members' competing causes.
//!
//! It is the sum of the Volterra masses `S(s−) λ_kl(s)` of the double failures with those causes,
//! where `S` is the joint survival from all causes.

use super::{Jumps, Volterra};
use crate::Result;
use crate::curves::{Quantity, Surface};
use crate::data::Lattice;
use crate::influence::Tracked;
use crate::states::Chain;

pub(crate) struct Paired<'a> {
    margins: [Chain<'a>; 2],
    all: Volterra<'a>,
    /// For each double failure: one if it has the chosen causes, and otherwise zero.
    chosen: Vec<f64>,
}

impl<'a> Paired<'a> {
    pub(crate) fn new(margins: [Chain<'a>; 2], doubles: Jumps<'a>, chosen: Vec<f64>) -> Self {
        let total = |margin: &Chain<'a>| margin.total(|_| true);
        let all =
            Volterra::new(2, vec![(1, total(&margins[0])), (2, total(&margins[1])), (3, doubles)]);
        Self { margins, all, chosen }
    }

    /// From the hazards of each set of axes, of which the last in each set has the chosen causes.
    /// `None` if a set has none.
    pub(crate) fn of_hazards(hazards: Vec<(usize, Jumps<'a>)>) -> Option<Self> {
        let of = |mask| -> Vec<_> {
            hazards.iter().filter(|set| set.0 == mask).map(|set| set.1.clone()).collect()
        };
        let (singles, doubles) = ([of(1), of(2)], of(3));
        if singles.iter().any(Vec::is_empty) {
            return None;
        }
        let last = doubles.last()?.sizes.len();
        let times =
            |k: usize| doubles.iter().flat_map(|all| all.times[k].iter().copied()).collect();
        let sizes: Vec<_> = doubles.iter().map(|all| all.sizes.clone()).collect();
        let sizes = Tracked::concat(&sizes);
        let chosen = (0..sizes.len()).map(|k| f64::from(k + last >= sizes.len())).collect();
        let margins = singles.map(|causes| Chain::of_causes(&causes, causes.len() - 1));
        Some(Self::new(margins, Jumps::new(vec![times(0), times(1)], sizes), chosen))
    }
}

impl<'a> Surface<'a> for Paired<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        let margin = |axis: usize| {
            let line = Lattice { axes: vec![lattice.axes[axis].clone()] };
            Ok(self.margins[axis].read(Quantity::Incidence, &line)?.take(lattice.cells_on(&[axis])))
        };
        let chosen = |all: Jumps<'a>| {
            all.with_sizes(all.sizes.scaled(self.chosen.clone())).cumulative(lattice)
        };
        match quantity {
            Quantity::Incidence => {
                let masses = self.all.double_masses()?;
                Ok(chosen(masses.with_sizes(masses.sizes.not_negative())))
            }
            Quantity::CumulativeHazard => Ok(chosen(self.all.hazard(3)?.clone())),
            Quantity::FirstIncidence => margin(0),
            Quantity::SecondIncidence => margin(1),
            _ if quantity.is_of_incidences() => quantity.derive(self, lattice),
            _ => self.all.read(quantity, lattice),
        }
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        self.all.steps(axis)
    }
}
