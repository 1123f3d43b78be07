//! One group's weighted subjects, as a surface.

use rayon::prelude::*;

use super::{Method, cube, series};
use crate::common::*;
use crate::curves::approximation::Approximation;
use crate::curves::{Absent, Quantity, Surface};
use crate::data::{Lattice, Outcome};
use crate::influence::Tracked;
use crate::risk::{MAX_AXES, Region, Spot, Sweeps};
use crate::surface::grid::levels::Levels;
use crate::surface::grid::recursions;
use crate::surface::grid::slopes::{Plane, Rule};
use crate::surface::grid::stream::Stream;
use crate::surface::volterra::members;
use crate::surface::{Jumps, Volterra};

/// The series costs about as much for each subject as the recursion does for this many cells.
const CELLS_PER_SUBJECT: usize = 200;

pub(super) struct Sample<'a> {
    pub(super) method: Method,
    outcomes: Vec<&'a Outcome>,
    pub(super) rows: Vec<u32>,
    pub(super) weights: Tracked<'a>,
    pub(super) approximation: Approximation,
}

impl<'a> Sample<'a> {
    /// Those of `rows` that have weight.
    pub(super) fn new(
        method: Method,
        outcomes: Vec<&'a Outcome>,
        rows: Range<usize>,
        weights: &Tracked<'a>,
    ) -> Self {
        let rows: Vec<u32> =
            rows.filter(|&row| weights.values()[row] > 0.0).map(|row| row as u32).collect();
        let weights =
            if rows.len() == weights.len() { weights.clone() } else { weights.take(rows.clone()) };
        let approximation = Approximation::default();
        Self { method, outcomes, rows, weights, approximation }
    }

    /// Some of the subjects, by position, with no derivative.
    pub(super) fn subsample(&self, subjects: impl Iterator<Item = u32>) -> Self {
        let (rows, weights) =
            subjects.map(|k| (self.rows[k as usize], self.weights.values()[k as usize])).unzip();
        let (outcomes, weights) = (self.outcomes.clone(), Tracked::constant(weights));
        let approximation = Approximation::default();
        Self { method: self.method, outcomes, rows, weights, approximation }
    }

    pub(super) fn levels(&self, lattice: &Lattice) -> Vec<Levels> {
        let axis = |axis: usize| Levels::new(self.outcomes[axis], &self.rows, lattice.end(axis));
        (0..self.outcomes.len()).into_par_iter().map(axis).collect()
    }

    /// The Nelson-Aalen jumps for failing on all of `axes`.
    fn hazard(&self, axes: &[&Levels]) -> Jumps<'a> {
        if let [axis] = axes {
            let sizes = axis.tracked_shares(&self.weights).affine(1.0, -1.0);
            return Jumps::new(vec![axis.times.clone()], sizes);
        }
        let (mut regions, mut spots, mut failing) = (Vec::new(), Vec::new(), Vec::new());
        for k in 0..self.rows.len() {
            let to =
                std::array::from_fn(|axis| axes.get(axis).map_or(1, |axis| axis.of[k].div_ceil(2)));
            regions.push(Region { id: k as u32, from: [0; MAX_AXES], to });
            if axes.iter().all(|axis| axis.of[k] % 2 == 1) {
                spots.push(Spot { id: spots.len() as u32, at: to.map(|end| end - 1) });
                failing.push(k as u32);
            }
        }
        let time = |k: usize, spot: &Spot| axes[k].times[spot.at[k] as usize];
        let times = |k: usize| spots.iter().map(|spot| time(k, spot)).collect();
        let times = (0..axes.len()).map(times).collect();
        let mut sweeps = Sweeps::new(axes.len());
        sweeps.extend(regions, spots);
        let at_risk = self.weights.at_risk(Arc::new(sweeps), failing.len());
        Jumps::new(times, self.weights.take(failing).share_of(&at_risk))
    }

    fn volterra(&self, axes: &[Levels]) -> Volterra<'a> {
        let hazard =
            |mask| (mask, self.hazard(&members(mask).map(|axis| &axes[axis]).collect::<Vec<_>>()));
        Volterra::new(axes.len(), (1..1 << axes.len()).map(hazard).collect())
            .with_approximation(&self.approximation)
    }

    fn plane(&self, axes: [&Levels; 2]) -> Plane<'a> {
        let rule =
            if self.method == Method::Dabrowska { Rule::Dabrowska } else { Rule::PrenticeCai };
        Plane::new(rule, axes.map(Levels::clone), self.weights.clone(), None)
    }

    fn stream<'s>(&'s self, axes: [&'s Levels; 2]) -> Stream<'s> {
        match self.method {
            Method::Dabrowska => recursions::dabrowska(axes, self.weights.values()),
            _ => recursions::prentice_cai(axes, self.weights.values()),
        }
    }

    /// Dabrowska's or Prentice and Cai's survival or measure of dependence, on the grid of `axes`.
    pub(super) fn on_grid(
        &self,
        quantity: Quantity,
        axes: [&Levels; 2],
        lattice: &Lattice,
    ) -> Result<Tracked<'a>> {
        if quantity != Quantity::Survival {
            let integrals = self.stream(axes).integrals(lattice)?;
            return self.plane(axes).average(quantity, &integrals, lattice);
        }
        let vast = axes[0].times.len() * axes[1].times.len() > CELLS_PER_SUBJECT * self.rows.len();
        let values = match self.method {
            Method::Dabrowska if vast => series::dabrowska(axes, self.weights.values(), lattice)?,
            _ => self.stream(axes).survival(lattice)?,
        };
        match self.weights.is_tracked() {
            true => self.plane(axes).survival(values, lattice),
            false => Ok(Tracked::constant(values)),
        }
    }

    /// The same, with a lattice in place of a vast grid where that is allowed.
    pub(super) fn of_two(
        &self,
        quantity: Quantity,
        axes: [&Levels; 2],
        lattice: &Lattice,
    ) -> Result<Tracked<'a>> {
        if !self.approximation.covers(axes.map(|axis| axis.times.len())) {
            return self.on_grid(quantity, axes, lattice);
        }
        let plain = self.subsample(0..self.rows.len() as u32);
        let near_linear = (self.method, quantity) == (Method::Dabrowska, Quantity::Survival);
        let stand_in = if near_linear { None } else { self.stand_in(quantity, axes, lattice)? };
        let values = match stand_in {
            Some(values) => {
                self.approximation.note_use();
                values
            }
            None => plain.on_grid(quantity, axes, lattice)?.into_values(),
        };
        if !self.weights.is_tracked() {
            return Ok(Tracked::constant(values));
        }
        self.approximation.note_use();
        let coarse = [0, 1].map(|k| axes[k].coarsened(&axes[k].error_edges(&lattice.axes[k])));
        Ok(self.on_grid(quantity, coarse.each_ref(), lattice)?.with_values(values))
    }

    fn dabrowska_of_three(&self, axes: [&Levels; 3], lattice: &Lattice) -> Result<Tracked<'a>> {
        let mut product = cube::log_factor(axes, &self.weights, lattice)?.exp();
        for (a, b) in [(0, 1), (1, 2), (2, 0)] {
            let face = Lattice { axes: vec![lattice.axes[a].clone(), lattice.axes[b].clone()] };
            let pair = self.of_two(Quantity::Survival, [axes[a], axes[b]], &face)?;
            let pair = pair.take(lattice.cells_on(&[a, b]));
            let margin = axes[a].tracked_survival(&self.weights, &lattice.axes[a]);
            product = product.times(&pair.share_of(&margin.take(lattice.cells_on(&[a]))));
        }
        Ok(product)
    }
}

impl<'a> Surface<'a> for Sample<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        // There is no estimate unless some subject has all the outcomes.
        let complete = |&row: &u32| self.outcomes.iter().all(|each| each.exit[row as usize] > 0);
        if !self.rows.iter().any(complete) {
            return Absent.read(quantity, lattice);
        }
        let is_basic = matches!(quantity, Quantity::Survival | Quantity::CumulativeHazard);
        if !is_basic && !quantity.is_average() {
            return quantity.derive(self, lattice);
        }
        match (quantity, &self.levels(lattice)[..]) {
            (Quantity::CumulativeHazard, axes) => {
                Ok(self.hazard(&axes.iter().collect::<Vec<_>>()).cumulative(lattice))
            }
            (_, [axis]) => Ok(axis.tracked_survival(&self.weights, &lattice.axes[0])),
            (_, axes) if self.method == Method::Volterra => {
                self.volterra(axes).read(quantity, lattice)
            }
            (_, [a, b]) => self.of_two(quantity, [a, b], lattice),
            (_, axes) => self.dabrowska_of_three([0, 1, 2].map(|axis| &axes[axis]), lattice),
        }
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        Levels::new(self.outcomes[axis], &self.rows, f64::INFINITY).times
    }
}
