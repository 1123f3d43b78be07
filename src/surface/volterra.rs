//! Survival from single, double and triple failure hazards: (12), (13) and section 6.2 of
//! Prentice and Zhao, without the grid.
//!
//! A failure of the outcomes `A` at `s` has mass `m = F_A(s−) λ`, and by inclusion and exclusion
//! `F(t) = 1 + Σ_A (−1)^|A| M_A(t)`, where `M_A(t)` sums the masses of `A` up to `t`. The paper
//! prints the triple integral with a plus sign, which holds for an even number of outcomes only.

use super::grid::levels::Levels;
use super::grid::masses::Masses;
use super::grid::slopes::{Plane, Rule};
use super::order::Order;
use crate::common::*;
use crate::curves::approximation::Approximation;
use crate::curves::{Quantity, Surface};
use crate::data::{Lattice, count_through};
use crate::influence::{NONE, Tracked};
use crate::numeric::denoised;

/// The jumps of one cumulative hazard, or of one distribution function.
#[derive(Clone)]
pub(crate) struct Jumps<'a> {
    /// One vector for each axis. With one axis, they ascend.
    pub(crate) times: Arc<Vec<Vec<f64>>>,
    pub(crate) sizes: Tracked<'a>,
}

impl<'a> Jumps<'a> {
    pub(crate) fn new(times: Vec<Vec<f64>>, sizes: Tracked<'a>) -> Self {
        Self { times: Arc::new(times), sizes }
    }

    pub(crate) fn with_sizes(&self, sizes: Tracked<'a>) -> Self {
        Self { times: Arc::clone(&self.times), sizes }
    }

    /// For each jump, the first cell of the lattice that has reached it.
    pub(crate) fn cells(&self, lattice: &Lattice) -> Vec<u32> {
        let cell =
            |jump| lattice.first_cell_from(self.times.iter().map(|axis: &Vec<f64>| axis[jump]));
        (0..self.sizes.len()).map(|jump| cell(jump).map_or(NONE, |cell| cell as u32)).collect()
    }

    /// The sum of the jumps up to each point of the lattice.
    pub(crate) fn cumulative(&self, lattice: &Lattice) -> Tracked<'a> {
        self.sizes.sum_into(self.cells(lattice), lattice.cells()).cumulate(&lattice.sides())
    }

    /// On one axis, the same at each cell of a lattice, by its time on `axis`.
    pub(crate) fn along(&self, axis: usize, lattice: &Lattice) -> Tracked<'a> {
        let line = Lattice { axes: vec![lattice.axes[axis].clone()] };
        self.cumulative(&line).take(lattice.cells_on(&[axis]))
    }

    /// On one axis, the number of jumps up to each time.
    pub(crate) fn through(&self, times: &[f64]) -> Vec<u32> {
        times.iter().map(|&t| count_through(&self.times[0], t) as u32).collect()
    }

    /// On one axis, the number of jumps strictly before each time.
    pub(crate) fn before(&self, times: &[f64]) -> Vec<u32> {
        times.iter().map(|t| self.times[0].partition_point(|s| s < t) as u32).collect()
    }

    /// On two axes, the sum of the jumps that are strictly earlier on both than each point.
    fn strictly_before(&self, at: &[&[f64]]) -> Result<Tracked<'a>> {
        let (jumps, count) = (self.sizes.len(), at[0].len());
        let times = [0, 1].map(|axis| [&self.times[axis][..], at[axis]].concat());
        let terms = Tracked::concat(&[self.sizes.clone(), Tracked::constant(vec![0.0; count])]);
        Ok(Order::new(times.into()).sums(&terms)?.slice(jumps..jumps + count))
    }
}

/// The axes in a set of axes that is given as bits.
pub(crate) fn members(mask: usize) -> impl Iterator<Item = usize> + Clone {
    (0..(usize::BITS - mask.leading_zeros()) as usize).filter(move |axis| mask >> axis & 1 == 1)
}

fn sign(mask: usize) -> f64 {
    if mask.count_ones().is_multiple_of(2) { 1.0 } else { -1.0 }
}

/// The hazards of every set of up to three axes, indexed by the set's bits.
pub(crate) struct Volterra<'a> {
    hazards: Vec<Option<Jumps<'a>>>,
    approximation: Approximation,
}

impl<'a> Volterra<'a> {
    pub(crate) fn new(axes: usize, hazards: Vec<(usize, Jumps<'a>)>) -> Self {
        let mut by_mask = vec![None; 1 << axes];
        hazards.into_iter().for_each(|(mask, jumps)| by_mask[mask] = Some(jumps));
        Self { hazards: by_mask, approximation: Approximation::default() }
    }

    pub(crate) fn with_approximation(self, approximation: &Approximation) -> Self {
        Self { approximation: approximation.clone(), ..self }
    }

    pub(super) fn hazard(&self, mask: usize) -> Result<&Jumps<'a>> {
        let lacking = "survival needs the hazard of every subset of its outcomes";
        self.hazards[mask].as_ref().ok_or_else(|| Error::Invalid(lacking.into()))
    }

    /// For a single axis, its survival before any jump and after each. For a larger set, the masses.
    fn solve(&self) -> Result<Vec<Tracked<'a>>> {
        let mut solved = vec![Tracked::constant(Vec::new())];
        for mask in 1..self.hazards.len() {
            let hazard = self.hazard(mask)?;
            if mask.is_power_of_two() {
                solved.push(hazard.sizes.product_limit());
                continue;
            }
            let mut base =
                Tracked::constant(vec![1.0 - hazard.times.len() as f64; hazard.sizes.len()]);
            for subset in (1..mask).filter(|subset| subset & !mask == 0) {
                let axes = members(mask).zip(hazard.times.iter());
                let axes = axes.filter(|(axis, _)| subset >> axis & 1 == 1);
                let at: Vec<&[f64]> = axes.map(|each| &each.1[..]).collect();
                let lower = self.hazard(subset)?;
                base = base.plus(&match at[..] {
                    [times] => solved[subset].take(lower.before(times)),
                    _ => lower.with_sizes(solved[subset].clone()).strictly_before(&at)?,
                });
            }
            let sizes = hazard.sizes.affine(0.0, sign(mask));
            let before = Order::new(hazard.times.to_vec()).solve(&base, &sizes)?;
            solved.push(hazard.sizes.times(&before));
        }
        Ok(solved)
    }

    /// The masses of the double failures of two outcomes.
    pub(super) fn double_masses(&self) -> Result<Jumps<'a>> {
        Ok(self.hazard(3)?.with_sizes(self.solve()?.swap_remove(3)))
    }

    fn survival(&self, lattice: &Lattice) -> Result<Tracked<'a>> {
        let (solved, sides) = (self.solve()?, lattice.sides());
        let margin = |axis: usize| {
            Ok(solved[1 << axis].take(self.hazard(1 << axis)?.through(&lattice.axes[axis])))
        };
        if sides.len() == 1 {
            return margin(0);
        }
        // A term on some of the axes stands before every time on the others.
        let stride = |axis: usize| sides[axis + 1..].iter().product::<usize>();
        let mut terms = vec![Tracked::constant(vec![1.0 - sides.len() as f64])];
        let mut cells = vec![0];
        for (mask, masses) in solved.iter().enumerate().skip(1) {
            if mask.is_power_of_two() {
                let axis = mask.ilog2() as usize;
                terms.push(margin(axis)?.increments());
                cells.extend((0..sides[axis]).map(|place| (place * stride(axis)) as u32));
                continue;
            }
            let mut times = vec![vec![f64::NEG_INFINITY; masses.len()]; sides.len()];
            let axes = members(mask).zip(self.hazard(mask)?.times.iter());
            axes.for_each(|(axis, known)| times[axis].clone_from(known));
            terms.push(masses.affine(0.0, sign(mask)));
            cells.extend(Jumps::new(times, masses.clone()).cells(lattice));
        }
        let steps = Tracked::concat(&terms).sum_into(cells, lattice.cells());
        Ok(steps.cumulate(&sides).revised(denoised))
    }

    /// The survival function of two outcomes on a grid, each of whose times stands for those since
    /// the one before.
    fn plane(&self, solved: &[Tracked<'a>], times: [Vec<f64>; 2]) -> Result<(Plane<'a>, Masses)> {
        let doubles = self.hazard(3)?;
        let margin = |axis: usize| -> Result<Tracked<'a>> {
            let jumps = &self.hazard(1 << axis)?.times[0];
            let places = times[axis].iter().map(|t| jumps.partition_point(|s| s <= t) as u32);
            Ok(solved[1 << axis].take([0].into_iter().chain(places).collect::<Vec<_>>()))
        };
        let margins = [margin(0)?, margin(1)?];
        let place = |axis: usize, k: u32| {
            1 + times[axis].partition_point(|&t| t < doubles.times[axis][k as usize])
        };
        let cell = |k: u32| (place(0, k), place(1, k), k);
        let mut kept: Vec<_> = (0..solved[3].len() as u32).map(cell).collect();
        kept.retain(|cell| cell.0 <= times[0].len() && cell.1 <= times[1].len());
        kept.sort_unstable();
        let level =
            |axis: usize| kept.iter().map(|cell| 2 * [cell.0, cell.1][axis] as u32 - 1).collect();
        let axes = [0, 1].map(|axis| Levels { times: times[axis].clone(), of: level(axis) });
        let sizes = solved[3].take(kept.iter().map(|cell| cell.2).collect::<Vec<_>>());
        let cells =
            kept.iter().zip(sizes.values()).map(|(cell, &mass)| (cell.0, cell.1, mass)).collect();
        let values = margins.each_ref().map(|margin| margin.values().to_vec());
        let masses = Masses { times, margins: values, cells };
        Ok((Plane::new(Rule::Masses, axes, sizes, Some(margins)), masses))
    }

    fn average(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        let times = [0, 1].map(|axis| {
            let mut times = self.steps(axis);
            times.truncate(count_through(&times, lattice.end(axis)));
            times
        });
        let solved = self.solve()?;
        let (mut plane, masses) = self.plane(&solved, times)?;
        let sides = masses.times.each_ref().map(Vec::len);
        if solved[3].is_tracked() && self.approximation.covers(sides) {
            let coarse = |axis: usize| {
                let levels = &plane.axes[axis];
                let edges = levels.error_edges(&lattice.axes[axis]);
                edges[1..].iter().map(|&edge| levels.time_of(edge)).collect()
            };
            plane = self.plane(&solved, [0, 1].map(coarse))?.0;
            self.approximation.note_use();
        }
        plane.average(quantity, &masses.integrals(lattice)?, lattice)
    }
}

impl<'a> Surface<'a> for Volterra<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        match quantity {
            Quantity::Survival => self.survival(lattice),
            Quantity::CumulativeHazard => {
                Ok(self.hazard(self.hazards.len() - 1)?.cumulative(lattice))
            }
            _ if quantity.is_average() => self.average(quantity, lattice),
            _ => quantity.derive(self, lattice),
        }
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        let mut steps = Vec::new();
        for (mask, hazard) in self.hazards.iter().enumerate() {
            let axes = members(mask).zip(hazard.iter().flat_map(|hazard| hazard.times.iter()));
            axes.filter(|(member, _)| *member == axis).for_each(|(_, times)| steps.extend(times));
        }
        Lattice::new(vec![steps]).axes.remove(0)
    }
}
