//! One group's weighted subjects, as a surface.

use std::ops::Range;

use super::levels::Levels;
use super::{Method, cube, plane, series};
use crate::Result;
use crate::data::{Lattice, Outcome};
use crate::risk::{MAX_AXES, Region, Spot, Sweeps};
use crate::surface::stream::Stream;
use crate::surface::volterra::members;
use crate::surface::{Jumps, Surface, Volterra};

/// The series costs about as much for each subject as the recursion does for this many cells.
const CELLS_PER_SUBJECT: usize = 200;

pub(super) struct Sample<'a> {
    method: Method,
    outcomes: Vec<&'a Outcome>,
    pub(super) rows: Vec<u32>,
    pub(super) weights: Vec<f64>,
}

impl<'a> Sample<'a> {
    /// Those of `rows` that have weight.
    pub(super) fn new(
        method: Method,
        outcomes: Vec<&'a Outcome>,
        rows: Range<usize>,
        weights: &[f64],
    ) -> Self {
        let (rows, weights) =
            rows.filter(|&row| weights[row] > 0.0).map(|row| (row as u32, weights[row])).unzip();
        Self { method, outcomes, rows, weights }
    }

    pub(super) fn levels(&self, lattice: &Lattice) -> Vec<Levels> {
        let axis = |axis: usize| Levels::new(self.outcomes[axis], &self.rows, lattice.end(axis));
        (0..self.outcomes.len()).map(axis).collect()
    }

    /// The Nelson-Aalen jumps for failing on all of `axes`.
    fn hazard(&self, axes: &[&Levels]) -> Jumps {
        if let [axis] = axes {
            let sizes =
                axis.surviving_shares(&self.weights).iter().map(|share| 1.0 - share).collect();
            return Jumps { times: vec![axis.times.clone()], sizes };
        }
        let (mut regions, mut spots, mut sizes) = (Vec::new(), Vec::new(), Vec::new());
        for (k, &weight) in self.weights.iter().enumerate() {
            let to =
                std::array::from_fn(|axis| axes.get(axis).map_or(1, |axis| axis.of[k].div_ceil(2)));
            regions.push(Region { id: k as u32, from: [0; MAX_AXES], to });
            if axes.iter().all(|axis| axis.of[k] % 2 == 1) {
                spots.push(Spot { id: spots.len() as u32, at: to.map(|end| end - 1) });
                sizes.push(weight);
            }
        }
        let times = |(own, axis): (usize, &&Levels)| {
            spots.iter().map(|spot| axis.times[spot.at[own] as usize]).collect()
        };
        let times = axes.iter().enumerate().map(times).collect();
        let mut sweeps = Sweeps::new(axes.len());
        sweeps.extend(regions, spots);
        let at_risk = sweeps.gather(sizes.len(), |k| Some([self.weights[k]]));
        sizes.iter_mut().zip(at_risk).for_each(|(size, [total])| *size /= total);
        Jumps { times, sizes }
    }

    fn volterra(&self, axes: &[Levels]) -> Volterra {
        let hazard =
            |mask| (mask, self.hazard(&members(mask).map(|axis| &axes[axis]).collect::<Vec<_>>()));
        Volterra::new(axes.len(), (1..1 << axes.len()).map(hazard).collect())
    }

    pub(super) fn dabrowska(&self, axes: [&Levels; 2], lattice: &Lattice) -> Result<Vec<f64>> {
        if axes[0].times.len() * axes[1].times.len() > CELLS_PER_SUBJECT * self.rows.len() {
            return series::dabrowska(axes, &self.weights, lattice);
        }
        plane::dabrowska(axes, &self.weights)?.survival(lattice)
    }

    fn margin(&self, axis: &Levels, times: &[f64]) -> Vec<f64> {
        let survival = axis.kaplan_meier(&self.weights);
        axis.places(times).into_iter().map(|place| survival[place]).collect()
    }

    fn dabrowska_of_three(&self, axes: [&Levels; 3], lattice: &Lattice) -> Result<Vec<f64>> {
        let logs = cube::log_factor(axes, &self.weights, lattice)?;
        let pair = |a: usize, b: usize| {
            self.dabrowska(
                [axes[a], axes[b]],
                &Lattice { axes: vec![lattice.axes[a].clone(), lattice.axes[b].clone()] },
            )
        };
        let (f12, f13, f23) = (pair(0, 1)?, pair(0, 2)?, pair(1, 2)?);
        let [f1, f2, f3] = [0, 1, 2].map(|axis| self.margin(axes[axis], &lattice.axes[axis]));
        let value = |(cell, log): (usize, f64)| {
            let (i, j, k) =
                (cell / f3.len() / f2.len(), cell / f3.len() % f2.len(), cell % f3.len());
            let pairs = f12[i * f2.len() + j] * f13[i * f3.len() + k] * f23[j * f3.len() + k];
            if pairs > 0.0 { pairs / (f1[i] * f2[j] * f3[k]) * log.exp() } else { 0.0 }
        };
        Ok(logs.into_iter().enumerate().map(value).collect())
    }

    /// Whether some subject has all the outcomes. If none does, there is no estimate.
    fn observed(&self) -> bool {
        self.rows
            .iter()
            .any(|&row| self.outcomes.iter().all(|outcome| outcome.exit[row as usize] > 0))
    }
}

impl Surface for Sample<'_> {
    fn survival(&self, lattice: &Lattice) -> Result<Vec<f64>> {
        match (self.method, &self.levels(lattice)[..]) {
            _ if !self.observed() => Ok(vec![f64::NAN; lattice.cells()]),
            (_, [axis]) => Ok(self.margin(axis, &lattice.axes[0])),
            (Method::Dabrowska, [a, b]) => self.dabrowska([a, b], lattice),
            (Method::Dabrowska, [a, b, c]) => self.dabrowska_of_three([a, b, c], lattice),
            (Method::PrenticeCai, [a, b]) => {
                plane::prentice_cai([a, b], &self.weights)?.survival(lattice)
            }
            (_, axes) => self.volterra(axes).survival(lattice),
        }
    }

    fn cumulative_hazard(&self, lattice: &Lattice) -> Result<Vec<f64>> {
        if !self.observed() {
            return Ok(vec![f64::NAN; lattice.cells()]);
        }
        Ok(self.hazard(&self.levels(lattice).iter().collect::<Vec<_>>()).cumulative(lattice))
    }

    fn stream(&self, lattice: &Lattice) -> Result<Stream> {
        let axes = self.levels(lattice);
        match self.method {
            Method::Dabrowska => plane::dabrowska([&axes[0], &axes[1]], &self.weights),
            Method::PrenticeCai => plane::prentice_cai([&axes[0], &axes[1]], &self.weights),
            Method::Volterra => self.volterra(&axes).stream(lattice),
        }
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        Levels::new(self.outcomes[axis], &self.rows, f64::INFINITY).times
    }
}
