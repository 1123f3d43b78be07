//! The hazards of some flows at common times, as a curve.

use rayon::prelude::*;

use super::flows::{Flow, Target, Wiring};
use super::recursion::{MOST_STATES, Recursion};
use crate::common::*;
use crate::curves::{Quantity, Surface};
use crate::data::{Lattice, count_through};
use crate::influence::Tracked;
use crate::surface::Jumps;

#[derive(Clone)]
pub(crate) struct Chain<'a> {
    pub(crate) times: Arc<Vec<f64>>,
    pub(crate) flows: Vec<Flow>,
    /// By flow.
    pub(crate) hazards: Vec<Tracked<'a>>,
    /// By transient state: its chance before the first time.
    pub(crate) first: Tracked<'a>,
    /// By transient state: one if it counts in a [`Quantity::Probability`]. Empty if there is none.
    pub(crate) held: Vec<f64>,
    /// Where a mean time is counted from.
    pub(crate) start: f64,
}

impl<'a> Chain<'a> {
    /// Competing causes, of which the one at the position `chosen` is counted.
    pub(crate) fn competing(times: Vec<f64>, hazards: Vec<Tracked<'a>>, chosen: usize) -> Self {
        let flow = |cause| Flow { from: 0, to: None, counted: cause == chosen };
        let flows = (0..hazards.len()).map(flow).collect();
        let first = Tracked::constant(vec![1.0]);
        Self { times: Arc::new(times), flows, hazards, first, held: Vec::new(), start: 0.0 }
    }

    /// The same for causes that jump at times of their own.
    pub(crate) fn of_causes(causes: &[Jumps<'a>], chosen: usize) -> Self {
        if let [only] = causes {
            return Self::competing(only.times[0].clone(), vec![only.sizes.clone()], chosen);
        }
        let mut times = Vec::from_iter(causes.iter().flat_map(|cause| &cause.times[0]).copied());
        times.sort_by(f64::total_cmp);
        times.dedup();
        let spread = |cause: &Jumps<'a>| {
            let places = cause.times[0].iter().map(|t| times.partition_point(|s| s < t) as u32);
            cause.sizes.sum_into(places.collect::<Vec<_>>(), times.len())
        };
        let hazards = causes.iter().map(spread).collect();
        Self::competing(times, hazards, chosen)
    }

    /// With the causes taken as transitions in one stratum, if there is a wiring.
    pub(crate) fn wired(self, wiring: Option<&Wiring>, stratum: usize) -> Self {
        let Some(Wiring { target, first, start }) = wiring else { return self };
        let Target { flows, held } = target.clone();
        Self { flows, held, first: first[&stratum].clone(), start: *start, ..self }
    }

    /// The number of times that each of `at` has reached.
    pub(crate) fn places(&self, at: &[f64]) -> Vec<u32> {
        at.iter().map(|&t| count_through(&self.times, t) as u32).collect()
    }

    pub(super) fn target(&self, quantity: Quantity) -> Result<Target> {
        let (states, recurs) = (self.first.len(), self.flows.iter().any(|flow| !flow.leaves()));
        let counting = |counted: &dyn Fn(&Flow) -> bool| {
            self.flows.iter().map(|flow| Flow { counted: counted(flow), ..*flow }).collect()
        };
        if quantity == Quantity::Probability && !self.held.is_empty() {
            return Ok(Target { flows: self.flows.clone(), held: self.held.clone() });
        }
        let (flows, held) = match quantity {
            _ if !self.held.is_empty() => return Err(quantity.lacking()),
            Quantity::Survival => (counting(&|_| false), 1.0),
            Quantity::Incidence if recurs => (counting(&|flow| flow.to.is_none()), 0.0),
            Quantity::Incidence => (self.flows.clone(), 0.0),
            Quantity::Mean if recurs => (self.flows.clone(), 0.0),
            _ => return Err(quantity.lacking()),
        };
        Ok(Target { flows, held: vec![held; states] })
    }

    fn recursion<const N: usize>(
        &self,
        target: Target,
        weights: &Tracked,
        risks: &[Tracked],
    ) -> Recursion<N> {
        let values = |all: &[Tracked]| all.iter().map(Tracked::shared_values).collect();
        let (weights, first) = (weights.shared_values(), self.first.shared_values());
        Recursion { target, hazards: values(&self.hazards), risks: values(risks), weights, first }
    }

    /// `Σ weight × curve` over some rows, before any time and after each. A row's hazards are these
    /// times its `risks`, of which there is a vector for each flow.
    pub(crate) fn sum(
        &self,
        quantity: Quantity,
        weights: &Tracked<'a>,
        risks: &[Tracked<'a>],
    ) -> Result<Tracked<'a>> {
        let target = self.target(quantity)?;
        match self.first.len() {
            1 => self.summed(self.recursion::<1>(target, weights, risks), weights, risks),
            _ => self.summed(self.recursion::<MOST_STATES>(target, weights, risks), weights, risks),
        }
    }

    fn summed<const N: usize>(
        &self,
        recursion: Recursion<N>,
        weights: &Tracked<'a>,
        risks: &[Tracked<'a>],
    ) -> Result<Tracked<'a>> {
        let mut sums = vec![0.0; self.times.len() + 1];
        for (row, &weight) in weights.values().iter().enumerate() {
            checkpoint()?;
            recursion.walk(row, |place, _, value| sums[place] += weight * value);
        }
        let inputs = Vec::from_iter(self.hazards.iter().chain(risks).chain([weights, &self.first]));
        let work = (sums.len() * weights.len() * (inputs.len() - 1)) as f64;
        Ok(Tracked::step(sums, &inputs, || recursion).costing(work))
    }

    /// Each row's curve at some places, row by row.
    pub(crate) fn each(
        &self,
        quantity: Quantity,
        risks: &[Tracked<'a>],
        places: &[u32],
    ) -> Result<Vec<f64>> {
        type Fill = Box<dyn Fn(usize, &mut [f64]) + Sync>;
        fn fill<const N: usize>(recursion: Recursion<N>) -> Fill {
            Box::new(move |row, curve| recursion.walk(row, |place, _, value| curve[place] = value))
        }
        let (target, unused) = (self.target(quantity)?, Tracked::constant(Vec::new()));
        let fill = match self.first.len() {
            1 => fill(self.recursion::<1>(target, &unused, risks)),
            _ => fill(self.recursion::<MOST_STATES>(target, &unused, risks)),
        };
        let mut values = vec![0.0; risks[0].len() * places.len()];
        let scratch = || vec![0.0; self.times.len() + 1];
        let one = |curve: &mut Vec<f64>, (row, values): (usize, &mut [f64])| {
            fill(row, curve);
            values.iter_mut().zip(places).for_each(|(value, &k)| *value = curve[k as usize]);
            checkpoint()
        };
        values.par_chunks_mut(places.len()).enumerate().try_for_each_init(scratch, one)?;
        Ok(values)
    }

    /// The sum of the hazards of some flows.
    pub(crate) fn total(&self, chosen: impl Fn(&Flow) -> bool) -> Jumps<'a> {
        let hazards = self.flows.iter().zip(&self.hazards).filter(|(flow, _)| chosen(flow));
        let sum = hazards.map(|(_, hazard)| hazard.clone()).reduce(|sum, more| sum.plus(&more));
        let none = || Tracked::constant(vec![0.0; self.times.len()]);
        Jumps::new(vec![self.times.to_vec()], sum.unwrap_or_else(none))
    }
}

impl<'a> Surface<'a> for Chain<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        match quantity {
            Quantity::Survival | Quantity::Incidence | Quantity::Mean | Quantity::Probability => {
                let one = Tracked::constant(vec![1.0]);
                let curve = self.sum(quantity, &one, &vec![one.clone(); self.flows.len()])?;
                Ok(curve.take(self.places(&lattice.axes[0])))
            }
            Quantity::CumulativeHazard => Ok(self.total(|flow| flow.counted).cumulative(lattice)),
            _ => quantity.derive(self, lattice),
        }
    }

    fn steps(&self, _: usize) -> Vec<f64> {
        self.times.to_vec()
    }

    fn origin(&self) -> f64 {
        self.start
    }
}
