//! Survival and cumulative incidence from the hazards of competing causes: Aalen and Johansen's
//! estimator, for given hazards or for multiples of them.
//!
//! A model's hazards may sum to more than one at a time. They are then scaled down to one, so the
//! causes' risks and survival always sum to one.

use std::sync::Arc;

use rayon::prelude::*;

use crate::Result;
use crate::curves::{Quantity, Surface};
use crate::data::{Lattice, count_through};
use crate::influence::{Derivative, Lane, Tracked};
use crate::numeric::lanes::{ZERO, add, blend, scaled};
use crate::runtime::checkpoint;
use crate::surface::Jumps;

/// The hazards of some causes at common times. The last is the cause whose incidence is read.
#[derive(Clone)]
pub(crate) struct Transitions<'a> {
    pub(crate) times: Arc<Vec<f64>>,
    pub(crate) hazards: Vec<Tracked<'a>>,
    /// Where a mean time is counted from.
    pub(crate) start: f64,
}

impl<'a> Transitions<'a> {
    pub(crate) fn merged(causes: &[Jumps<'a>], start: Option<f64>) -> Self {
        let start = start.unwrap_or(0.0);
        if let [only] = causes {
            return Self {
                times: Arc::new(only.times[0].clone()),
                hazards: vec![only.sizes.clone()],
                start,
            };
        }
        let mut times: Vec<f64> =
            causes.iter().flat_map(|own| own.times[0].iter().copied()).collect();
        times.sort_by(f64::total_cmp);
        times.dedup();
        let spread = |own: &Jumps<'a>| {
            let places = own.times[0].iter().map(|t| times.partition_point(|s| s < t) as u32);
            own.sizes.sum_into(places.collect::<Vec<_>>(), times.len())
        };
        Self { hazards: causes.iter().map(spread).collect(), times: Arc::new(times), start }
    }

    /// The number of times that each of `at` has reached.
    pub(crate) fn places(&self, at: &[f64]) -> Vec<u32> {
        at.iter().map(|&t| count_through(&self.times, t) as u32).collect()
    }

    /// `Σ weight × curve` over some rows, before any time and after each. A row's hazards are these
    /// times its `risks`, of which there is a vector for each cause.
    pub(crate) fn sum(
        &self,
        quantity: Quantity,
        weights: &Tracked<'a>,
        risks: &[Tracked<'a>],
    ) -> Result<Tracked<'a>> {
        let rows = Rows::new(self, quantity, weights, risks);
        let mut sums = vec![0.0; self.times.len() + 1];
        for (row, &weight) in weights.values().iter().enumerate() {
            checkpoint()?;
            rows.walk(row, |place, _, value| sums[place] += weight * value);
        }
        let inputs: Vec<_> = self.hazards.iter().chain(risks).chain([weights]).collect();
        let work = (sums.len() * weights.len() * inputs.len()) as f64;
        Ok(Tracked::step(sums, &inputs, || rows).costing(work))
    }

    /// Each row's curve at some places, row by row.
    pub(crate) fn each(
        &self,
        quantity: Quantity,
        risks: &[Tracked<'a>],
        places: &[u32],
    ) -> Result<Vec<f64>> {
        let rows = Rows::new(self, quantity, &Tracked::constant(Vec::new()), risks);
        let mut values = vec![0.0; risks[0].len() * places.len()];
        let scratch = || vec![0.0; self.times.len() + 1];
        values.par_chunks_mut(places.len()).enumerate().try_for_each_init(
            scratch,
            |curve, (row, values)| {
                rows.walk(row, |place, _, value| curve[place] = value);
                values
                    .iter_mut()
                    .zip(places)
                    .for_each(|(value, &place)| *value = curve[place as usize]);
                checkpoint()
            },
        )?;
        Ok(values)
    }

    /// Survival or the incidence, before any time and after each.
    pub(crate) fn curve(&self, quantity: Quantity) -> Result<Tracked<'a>> {
        let one = Tracked::constant(vec![1.0]);
        self.sum(quantity, &one, &vec![one.clone(); self.hazards.len()])
    }
}

/// The area under a step function from `start` to each of `at`. `curve` holds its values before any
/// of `times` and after each.
pub(crate) fn area<'a>(
    curve: &Tracked<'a>,
    (start, times): (f64, &[f64]),
    at: &[f64],
) -> Tracked<'a> {
    let from = |place: usize| place.checked_sub(1).map_or(start, |k| times[k]);
    let widths = (0..=times.len()).map(|k| times.get(k).map_or(0.0, |to| to - from(k))).collect();
    let places: Vec<u32> = at.iter().map(|&t| count_through(times, t) as u32).collect();
    let whole = curve.scaled(widths).cumulate(&[curve.len()]);
    let whole = whole.take(places.iter().map(|place| place.wrapping_sub(1)).collect::<Vec<_>>());
    let rest =
        at.iter().zip(&places).map(|(t, &place)| (t - from(place as usize)).max(0.0)).collect();
    whole.plus(&curve.take(places).scaled(rest))
}

impl<'a> Surface<'a> for Transitions<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        let (at, steps) = (&lattice.axes[0], (self.start, &self.times[..]));
        match quantity {
            Quantity::Survival | Quantity::Incidence => {
                Ok(self.curve(quantity)?.take(self.places(at)))
            }
            Quantity::RestrictedMean => Ok(area(&self.curve(Quantity::Survival)?, steps, at)),
            Quantity::TimeLost => Ok(area(&self.curve(Quantity::Incidence)?, steps, at)),
            Quantity::CumulativeHazard => {
                let own = self.hazards[self.hazards.len() - 1].clone();
                Ok(Jumps::new(vec![self.times.to_vec()], own).cumulative(lattice))
            }
            _ => quantity.derive(self, lattice),
        }
    }

    fn steps(&self, _: usize) -> Vec<f64> {
        self.times.to_vec()
    }
}

struct Rows {
    incidence: bool,
    hazards: Vec<Arc<Vec<f64>>>,
    risks: Vec<Arc<Vec<f64>>>,
    weights: Arc<Vec<f64>>,
}

/// One row at one time. `kept` and `taken` are the shares of survival that remain and that go to the
/// last cause, and `slopes` their derivatives in the total hazard, and then that of `taken` in the
/// last cause's own.
struct Step {
    kept: f64,
    taken: f64,
    slopes: [f64; 3],
}

impl Rows {
    fn new(own: &Transitions, quantity: Quantity, weights: &Tracked, risks: &[Tracked]) -> Self {
        let values = |all: &[Tracked]| all.iter().map(Tracked::shared_values).collect();
        let (incidence, weights) = (quantity == Quantity::Incidence, weights.shared_values());
        Self { incidence, hazards: values(&own.hazards), risks: values(risks), weights }
    }

    #[inline(always)]
    fn step(&self, risks: &[f64], time: usize) -> Step {
        let (mut total, mut last) = (0.0, 0.0);
        for (hazard, risk) in self.hazards.iter().zip(risks) {
            last = risk * hazard[time];
            total += last;
        }
        if total > 1.0 {
            return Step {
                kept: 0.0,
                taken: last / total,
                slopes: [0.0, -last / total / total, 1.0 / total],
            };
        }
        // Shares that sum to one but for rounding leave nobody.
        Step {
            kept: if total > 1.0 - 1e-13 { 0.0 } else { 1.0 - total },
            taken: last,
            slopes: [-1.0, 0.0, 1.0],
        }
    }

    fn risks_of(&self, row: usize) -> Vec<f64> {
        self.risks.iter().map(|own| own[row]).collect()
    }

    /// Calls `visit(place, survival, value)` before any time and after each.
    #[inline(always)]
    fn walk(&self, row: usize, mut visit: impl FnMut(usize, f64, f64)) {
        let (risks, mut survival, mut incidence) = (self.risks_of(row), 1.0, 0.0);
        for time in 0..=self.hazards[0].len() {
            visit(time, survival, if self.incidence { incidence } else { survival });
            if time < self.hazards[0].len() {
                let step = self.step(&risks, time);
                (survival, incidence) = (survival * step.kept, incidence + survival * step.taken);
                survival = if survival < 1e-290 { 0.0 } else { survival };
            }
        }
    }
}

impl Derivative for Rows {
    fn forward(&self, changes: &[&[Lane]]) -> Result<Vec<Lane>> {
        let (causes, times) = (self.hazards.len(), self.hazards[0].len());
        let mut sums = vec![ZERO; times + 1];
        for (row, &weight) in self.weights.iter().enumerate() {
            checkpoint()?;
            let (risks, mut of_survival, mut of_incidence) = (self.risks_of(row), ZERO, ZERO);
            self.walk(row, |time, survival, value| {
                let own = if self.incidence { of_incidence } else { of_survival };
                add(&mut sums[time], blend(weight, own, value, changes[2 * causes][row]));
                if time < times {
                    let (step, mut total, mut last) = (self.step(&risks, time), ZERO, ZERO);
                    for (k, &risk) in risks.iter().enumerate() {
                        last = blend(
                            risk,
                            changes[k][time],
                            self.hazards[k][time],
                            changes[causes + k][row],
                        );
                        add(&mut total, last);
                    }
                    let taken = blend(step.slopes[1], total, step.slopes[2], last);
                    add(&mut of_incidence, blend(step.taken, of_survival, survival, taken));
                    of_survival = blend(step.kept, of_survival, survival * step.slopes[0], total);
                }
            });
        }
        Ok(sums)
    }

    fn reverse(&self, loads: &[Lane], inputs: &mut [Vec<Lane>]) -> Result<()> {
        let (causes, times) = (self.hazards.len(), self.hazards[0].len());
        let mut before = vec![0.0; times + 1];
        for (row, &weight) in self.weights.iter().enumerate() {
            checkpoint()?;
            let (risks, mut on_weight, mut on_survival, mut on_incidence) =
                (self.risks_of(row), ZERO, ZERO, ZERO);
            self.walk(row, |time, survival, value| {
                before[time] = survival;
                add(&mut on_weight, scaled(loads[time], value));
            });
            add(&mut inputs[2 * causes][row], on_weight);
            for time in (0..times).rev() {
                add(
                    if self.incidence { &mut on_incidence } else { &mut on_survival },
                    loads[time + 1],
                );
                let (step, mass) = (self.step(&risks, time), weight * before[time]);
                let on_total =
                    blend(mass * step.slopes[0], on_survival, mass * step.slopes[1], on_incidence);
                for (k, &risk) in risks.iter().enumerate() {
                    let load = blend(
                        1.0,
                        on_total,
                        if k + 1 == causes { mass * step.slopes[2] } else { 0.0 },
                        on_incidence,
                    );
                    add(&mut inputs[k][time], scaled(load, risk));
                    add(&mut inputs[causes + k][row], scaled(load, self.hazards[k][time]));
                }
                on_survival = blend(step.kept, on_survival, step.taken, on_incidence);
            }
        }
        Ok(())
    }
}
