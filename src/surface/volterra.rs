//! Survival from single, double and triple failure hazards: (12), (13) and section 6.2 of
//! Prentice and Zhao, without the grid.
//!
//! A failure of the outcomes `A` at `s` has mass `m = F_A(s−) λ`, and by inclusion and exclusion
//! `F(t) = 1 + Σ_A (−1)^|A| M_A(t)`, where `M_A(t)` sums the masses of `A` up to `t`. The paper
//! prints the triple integral with a plus sign, which holds for an even number of outcomes only.

use super::Surface;
use super::stream::{Stream, denoised};
use crate::data::{Lattice, count_through, ordered};
use crate::risk::PrefixSums;
use crate::runtime::checkpoint;
use crate::{Error, Result};

/// The jumps of one cumulative hazard, or of one distribution function.
#[derive(Debug, Clone, Default)]
pub(crate) struct Jumps {
    /// One vector for each axis. With one axis, they ascend.
    pub(crate) times: Vec<Vec<f64>>,
    pub(crate) sizes: Vec<f64>,
}

impl Jumps {
    /// The sum of the jumps up to each point of the lattice.
    pub(crate) fn cumulative(&self, lattice: &Lattice) -> Vec<f64> {
        let mut sums = vec![0.0; lattice.cells()];
        for (jump, size) in self.sizes.iter().enumerate() {
            if let Some(cell) = lattice.first_cell_from(self.times.iter().map(|axis| axis[jump])) {
                sums[cell] += size;
            }
        }
        lattice.cumulate(&mut sums);
        sums
    }

    /// The sum of the jumps that are strictly earlier on every axis than each of the points `at`.
    fn strictly_before(&self, at: &[&[f64]]) -> Vec<f64> {
        if let [times] = at {
            let mut total = 0.0;
            let mut add = |size| {
                total += size;
                total
            };
            let running: Vec<f64> = [0.0].iter().chain(&self.sizes).map(&mut add).collect();
            return times
                .iter()
                .map(|t| running[self.times[0].partition_point(|s| s < t)])
                .collect();
        }
        let [first, second] = [0, 1].map(|axis| [&self.times[axis][..], at[axis]].concat());
        let mut sums = vec![0.0; at[0].len()];
        sweep_plane(&first, &second, |point, before| match point.checked_sub(self.sizes.len()) {
            None => self.sizes[point],
            Some(query) => {
                sums[query] = before;
                0.0
            }
        });
        sums
    }
}

/// Calls `settle(point, sum)` on each point, with the sum of what it returned for the points that
/// are strictly earlier on both axes.
fn sweep_plane(first: &[f64], second: &[f64], mut settle: impl FnMut(usize, f64) -> f64) {
    let sorted = |times: &[f64]| {
        let mut keyed: Vec<_> = times.iter().map(|&t| ordered(t)).zip(0..).collect();
        keyed.sort_unstable();
        keyed
    };
    let mut slots = vec![0; second.len()];
    for (slot, tied) in sorted(second).chunk_by(|a, b| a.0 == b.0).enumerate() {
        tied.iter().for_each(|&(_, point): &(u64, usize)| slots[point] = slot);
    }
    let (mut sums, mut values) = (PrefixSums::new(second.len()), Vec::new());
    for tied in sorted(first).chunk_by(|a, b| a.0 == b.0) {
        values.extend(tied.iter().map(|&(_, k)| (slots[k], settle(k, sums.before(slots[k])))));
        values.drain(..).for_each(|(slot, value)| sums.add(slot, value));
    }
}

/// Turns `left`, which starts as `F(s−)` less its triple term, into `F(s−)` at `points`. They are
/// sorted on the first axis, and the earlier half is settled before its mass reaches the later.
fn settle_triples(hazard: &Jumps, points: &[usize], left: &mut [f64]) -> Result<()> {
    checkpoint()?;
    let time = |k: usize| hazard.times[0][points[k]];
    let breaks = (1..points.len()).filter(|&k| time(k - 1) < time(k));
    let Some(middle) = breaks.min_by_key(|&k| k.abs_diff(points.len() / 2)) else { return Ok(()) };
    let (early, late) = points.split_at(middle);
    settle_triples(hazard, early, left)?;
    let on = |points: &[usize]| {
        [1, 2].map(|axis| points.iter().map(|&k| hazard.times[axis][k]).collect::<Vec<_>>())
    };
    let sizes = early.iter().map(|&k| hazard.sizes[k] * left[k]).collect();
    let [second, third] = on(late);
    let before = Jumps { times: on(early).into(), sizes }.strictly_before(&[&second, &third]);
    late.iter().zip(before).for_each(|(&k, mass)| left[k] -= mass);
    settle_triples(hazard, late, left)
}

/// The axes in a set of axes that is given as bits.
pub(super) fn members(mask: usize) -> impl Iterator<Item = usize> + Clone {
    (0..usize::BITS as usize)
        .take_while(move |axis| mask >> axis > 0)
        .filter(move |a| mask >> a & 1 == 1)
}

fn sign(mask: usize) -> f64 {
    if mask.count_ones().is_multiple_of(2) { 1.0 } else { -1.0 }
}

/// The product limit before any jump and after each. A jump past one takes survival to zero.
fn product_limit(hazard: &Jumps) -> Vec<f64> {
    let mut survival = vec![1.0];
    for size in &hazard.sizes {
        survival.push(survival[survival.len() - 1] * (1.0 - size).max(0.0));
    }
    survival
}

/// The hazards of every set of up to three axes, indexed by the set's bits.
pub(crate) struct Volterra {
    hazards: Vec<Option<Jumps>>,
}

impl Volterra {
    pub(crate) fn new(axes: usize, hazards: Vec<(usize, Jumps)>) -> Self {
        let mut by_mask = vec![None; 1 << axes];
        hazards.into_iter().for_each(|(mask, jumps)| by_mask[mask] = Some(jumps));
        Self { hazards: by_mask }
    }

    fn hazard(&self, mask: usize) -> Result<&Jumps> {
        let lacking = "survival needs the hazard of every subset of its outcomes";
        self.hazards[mask].as_ref().ok_or_else(|| Error::Invalid(lacking.into()))
    }

    fn masses(&self) -> Result<Vec<Jumps>> {
        let mut masses = vec![Jumps::default()];
        for mask in 1..self.hazards.len() {
            let hazard = self.hazard(mask)?;
            let mut left = vec![1.0; hazard.sizes.len()];
            for subset in (1..mask).filter(|subset| subset & !mask == 0) {
                let axes =
                    members(mask).zip(&hazard.times).filter(|(axis, _)| subset >> axis & 1 == 1);
                let at: Vec<&[f64]> = axes.map(|(_, times)| &times[..]).collect();
                let before = masses[subset].strictly_before(&at);
                left.iter_mut().zip(before).for_each(|(left, mass)| *left += sign(subset) * mass);
            }
            match &hazard.times[..] {
                [_] => left = product_limit(hazard),
                [first, second] => sweep_plane(first, second, |point, before| {
                    left[point] += before;
                    left[point] * hazard.sizes[point]
                }),
                times => {
                    let mut points: Vec<usize> = (0..left.len()).collect();
                    points.sort_by_key(|&point| ordered(times[0][point]));
                    settle_triples(hazard, &points, &mut left)?;
                }
            }
            let most = if hazard.times.len() == 1 { 1.0 } else { f64::INFINITY };
            let sizes = hazard.sizes.iter().zip(left).map(|(size, left)| size.min(most) * left);
            masses.push(Jumps { times: hazard.times.clone(), sizes: sizes.collect() });
        }
        Ok(masses)
    }
}

impl Surface for Volterra {
    fn survival(&self, lattice: &Lattice) -> Result<Vec<f64>> {
        if let [times] = &lattice.axes[..] {
            let hazard = self.hazard(1)?;
            let survival = product_limit(hazard);
            return Ok(times
                .iter()
                .map(|&t| survival[count_through(&hazard.times[0], t)])
                .collect());
        }
        // A mass on some of the axes stands before every time on the others.
        let mut all = Jumps { times: vec![Vec::new(); lattice.axes.len()], sizes: Vec::new() };
        for (mask, masses) in self.masses()?.into_iter().enumerate().skip(1) {
            all.sizes.extend(masses.sizes.iter().map(|mass| sign(mask) * mass));
            members(mask).zip(masses.times).for_each(|(axis, times)| all.times[axis].extend(times));
            all.times.iter_mut().for_each(|times| times.resize(all.sizes.len(), f64::NEG_INFINITY));
        }
        Ok(all.cumulative(lattice).into_iter().map(|sum| denoised(1.0 + sum)).collect())
    }

    fn cumulative_hazard(&self, lattice: &Lattice) -> Result<Vec<f64>> {
        Ok(self.hazard(self.hazards.len() - 1)?.cumulative(lattice))
    }

    fn stream(&self, lattice: &Lattice) -> Result<Stream> {
        let masses = self.masses()?;
        let times = [0, 1].map(|axis| {
            let mut times = self.steps(axis);
            times.truncate(count_through(&times, lattice.end(axis)));
            times
        });
        let margin = |axis: usize| -> Result<Vec<f64>> {
            let hazard = self.hazard(1 << axis)?;
            let survival = product_limit(hazard);
            let at = |t: &f64| survival[hazard.times[0].partition_point(|s| s <= t)];
            Ok([1.0].into_iter().chain(times[axis].iter().map(at)).collect())
        };
        let (first, second) = (margin(0)?, margin(1)?);
        let place = |axis: usize, k: usize| {
            1 + times[axis].partition_point(|&t| t < masses[3].times[axis][k])
        };
        let cell = |(k, &mass): (usize, &f64)| (place(0, k), place(1, k), mass);
        let mut cells: Vec<_> = masses[3].sizes.iter().enumerate().map(cell).collect();
        cells.retain(|cell| cell.1 < second.len());
        cells.sort_by_key(|&(row, column, _)| (row, column));
        let mut cells = cells.into_iter().peekable();
        Stream::new(times, second, move |i, previous, row| {
            let (mut change, mut from) = (first[i] - first[i - 1], 0);
            while from < row.len() {
                let cell = cells.next_if(|cell| cell.0 == i);
                let (to, mass) = cell.map_or((row.len(), 0.0), |cell| (cell.1, cell.2));
                row[from..to]
                    .iter_mut()
                    .zip(&previous[from..to])
                    .for_each(|(f, p)| *f = p + change);
                (change, from) = (change + mass, to);
            }
        })
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        let mut steps = Vec::new();
        for (mask, hazard) in self.hazards.iter().enumerate() {
            let axes = members(mask).zip(hazard.iter().flat_map(|hazard| &hazard.times));
            axes.filter(|(own, _)| *own == axis).for_each(|(_, times)| steps.extend(times));
        }
        Lattice::new(vec![steps]).axes.remove(0)
    }
}
