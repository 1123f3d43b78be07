//! The joint incidence of pairs that enter late and together.
//!
//! A member's own hazard is biased in such pairs, but the hazard of the first failure is not, and
//! nor is the double failure hazard. With `D` the survival from the first failure, and `G` the
//! chance that the first member fails strictly first, for `s ≤ t`
//!
//! `S(s−, t−) = D(t−) + G(t−) − G(s−) − (the mass of double failures with s ≤ T1 < T2 < t)`,
//!
//! and the mirror image for `s > t`. That is Volterra's sweep with one axis reversed. A member's own
//! risk is that of failing no later than the other, plus the masses in which it fails second.

use super::counts::{Counted, Doubles, Triangle};
use super::pairs::Pairs;
use crate::common::*;
use crate::curves::{Quantity, Surface};
use crate::data::Lattice;
use crate::influence::Tracked;
use crate::numeric::denoised;
use crate::surface::{Jumps, Order};

pub(super) struct Together<'a> {
    /// The double failure hazard, and the masses of the same jumps.
    doubles: Jumps<'a>,
    masses: Tracked<'a>,
    /// By member, then by double failure: whether it is of the member's chosen cause.
    chosen: [Vec<bool>; 2],
    /// By member: the masses of failing no later than the other, of any cause and of the chosen one.
    leading: [[Jumps<'a>; 2]; 2],
}

/// The chances that the equation takes from the diagonal, before any of its times and after each.
struct Diagonal<'a> {
    hazard: Jumps<'a>,
    survival: Tracked<'a>,
}

impl<'a> Diagonal<'a> {
    /// The masses of the first failures that have this hazard.
    fn masses(&self, hazard: Jumps<'a>) -> Jumps<'a> {
        hazard.with_sizes(hazard.sizes.times(&self.survival.slice(0..hazard.sizes.len())))
    }

    /// The masses of a member's triangle. `alone` holds those of its failing strictly first.
    fn solve(&self, alone: &Jumps<'a>, triangle: &Triangle<'a>) -> Result<Tracked<'a>> {
        let Triangle { ranks, hazard: doubles, .. } = triangle;
        let [early, late] = [0, 1].map(|axis| self.hazard.before(&doubles.times[axis]));
        let led = Tracked::concat(&[Tracked::constant(vec![0.0]), alone.sizes.clone()]);
        let led = led.cumulate(&[alone.sizes.len() + 1]);
        let base = self.survival.plus(&led).take(late).minus(&led.take(early));
        // A failure at the same early time counts if its late time is sooner.
        let width = ranks.iter().map(|ranks| f64::from(ranks[1]) + 1.0).fold(0.0, f64::max);
        let reversed =
            ranks.iter().map(|&[early, late]| f64::from(late) - f64::from(early) * width);
        let order = Order::new(vec![reversed.collect(), doubles.times[1].clone()]);
        let signs = ranks.iter().map(|[early, late]| -f64::from(early < late)).collect();
        Ok(order.solve(&base, &doubles.sizes.scaled(signs))?.times(&doubles.sizes))
    }
}

impl<'a> Together<'a> {
    /// `weights` are by pair.
    pub(super) fn new(pairs: &Pairs, weights: &Tracked<'a>) -> Result<Self> {
        let (outcomes, first) = (&pairs.outcomes, pairs.first_failure());
        let counted = Counted::new(&first, weights);
        let hazard = counted.hazard(|_| true);
        let diagonal = Diagonal { survival: hazard.sizes.product_limit(), hazard };
        let leads =
            |k: usize, row| outcomes[k].event[row] && outcomes[k].exit[row] == first.exit[row];
        let masses_of = |chosen: &dyn Fn(usize) -> bool| diagonal.masses(counted.hazard(chosen));
        let doubles = Doubles::new(outcomes, weights, pairs.symmetric);
        let masses = doubles.each(|k, triangle| {
            diagonal.solve(&masses_of(&|row| leads(k, row) && !leads(1 - k, row)), triangle)
        })?;
        let leading = pairs.of_each(|k| {
            let of_cause = masses_of(&|row| pairs.chosen[k][row] && leads(k, row));
            Ok([masses_of(&|row| leads(k, row)), of_cause])
        })?;
        let chosen = [0, 1].map(|member| doubles.flags(member, &pairs.chosen));
        Ok(Self { doubles: doubles.hazard()?, masses, chosen, leading })
    }

    /// The steps of a member's risk: the masses of failing first, and some of those of failing second.
    fn with_seconds(
        &self,
        member: usize,
        leading: &Jumps<'a>,
        masses: &Tracked<'a>,
        keep: impl Fn(usize) -> bool,
    ) -> Jumps<'a> {
        let (own, other) = (&self.doubles.times[member], &self.doubles.times[1 - member]);
        let seconds = Vec::from_iter((0..own.len()).filter(|&j| own[j] > other[j] && keep(j)));
        let times = leading.times[0].iter().copied().chain(seconds.iter().map(|&j| own[j]));
        let later = masses.take(Vec::from_iter(seconds.iter().map(|&j| j as u32)));
        Jumps::new(vec![times.collect()], Tracked::concat(&[leading.sizes.clone(), later]))
    }

    /// The steps of a member's risk of its chosen cause, in no order.
    pub(super) fn risk(&self, member: usize) -> Jumps<'a> {
        let masses = self.masses.not_negative();
        self.with_seconds(member, &self.leading[member][1], &masses, |j| self.chosen[member][j])
    }

    fn of_both(&self, sizes: &Tracked<'a>, lattice: &Lattice) -> Tracked<'a> {
        let both = self.chosen[0].iter().zip(&self.chosen[1]).map(|(a, b)| f64::from(a & b));
        self.doubles.with_sizes(sizes.scaled(both.collect())).cumulative(lattice)
    }

    fn survival(&self, lattice: &Lattice) -> Tracked<'a> {
        let failed = |k: usize| {
            self.with_seconds(k, &self.leading[k][0], &self.masses, |_| true).along(k, lattice)
        };
        let both = self.doubles.with_sizes(self.masses.clone()).cumulative(lattice);
        both.minus(&failed(0)).minus(&failed(1)).affine(1.0, 1.0).revised(denoised)
    }
}

impl<'a> Surface<'a> for Together<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        match quantity {
            Quantity::Incidence => Ok(self.of_both(&self.masses.not_negative(), lattice)),
            Quantity::CumulativeHazard => Ok(self.of_both(&self.doubles.sizes, lattice)),
            Quantity::FirstIncidence => Ok(self.risk(0).along(0, lattice)),
            Quantity::SecondIncidence => Ok(self.risk(1).along(1, lattice)),
            Quantity::Survival => Ok(self.survival(lattice)),
            _ => quantity.derive(self, lattice),
        }
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        let times = [&self.leading[axis][0].times[0][..], &self.doubles.times[axis]].concat();
        Lattice::new(vec![times]).axes.remove(0)
    }
}
