//! Van der Laan's (1996) repaired nonparametric maximum likelihood estimator.
//!
//! Cuts divide the plane into cells, with a last row and column for the times past the last cut.
//! Each potential censoring time is moved back to a cut, so a subject is known to lie in one cell or
//! in a strip or corner of whole cells. The cells' masses maximise that multinomial likelihood, and
//! each is shared by the subjects who are known to lie in it, at their own times.
//!
//! A strip or corner may also leave mass in its cell past the last cut, where its own subjects share
//! it. The estimate is thus a reweighting of some subjects, whose times are then all known.

use super::{JointSurvival, Method, Sample, SurvivalOptions, check_outcomes};
use crate::common::*;
use crate::curves::{Quantity, Surface};
use crate::data::{Lattice, Outcome, TIE_TOLERANCE, count_through};
use crate::error::{check_rows, check_size};
use crate::influence::{NONE, Tracked, linear};
use crate::numeric::conjugate::{Vectors, conjugate_gradients};
use crate::numeric::lanes::{ZERO, add, add_all, scaled};

const MOST_CUTS: f64 = 200.0;

/// The cells. A *region* is numbered `kind × cells + its first cell`, where the bits of its kind say
/// on which axes it runs on to the end.
#[derive(Clone, Copy)]
struct Cells([usize; 2]);

impl Cells {
    fn len(self) -> usize {
        self.0[0] * self.0[1]
    }

    /// Running sums within a table of one kind, along its open axes.
    fn cumulate<const N: usize>(self, kind: usize, table: &mut [[f64; N]], forwards: bool) {
        let strides = [self.0[1], 1];
        for axis in (0..2).filter(|axis| kind >> axis & 1 == 1) {
            let stride = strides[axis];
            for slab in table.chunks_mut(stride * self.0[axis]) {
                for k in stride..slab.len() {
                    let back = slab.len() - 1 - k;
                    let (from, to) = if forwards { (k - stride, k) } else { (back + stride, back) };
                    let value = slab[from];
                    add(&mut slab[to], value);
                }
            }
        }
    }

    /// For each region, the sum over its cells.
    fn of_regions<const N: usize>(self, by_cell: &[[f64; N]]) -> Vectors<N> {
        let mut sums = by_cell.repeat(4);
        let tables = sums.chunks_mut(self.len()).enumerate();
        tables.for_each(|(kind, table)| self.cumulate(kind, table, false));
        sums
    }

    /// For each cell, the sum over the regions that hold it.
    fn of_cells<const N: usize>(self, mut by_region: Vectors<N>) -> Vectors<N> {
        let mut sums = vec![[0.0; N]; self.len()];
        for (kind, table) in by_region.chunks_mut(self.len()).enumerate() {
            self.cumulate(kind, table, true);
            add_all(&mut sums, table);
        }
        sums
    }

    /// For each cell that may have mass, the region whose subjects share it, and otherwise [`NONE`].
    fn carriers(self, counts: &[f64]) -> Vec<u32> {
        let ([rows, columns], cells) = (self.0, self.len());
        let itself = |cell: usize| if counts[cell] > 0.0 { cell as u32 } else { NONE };
        let mut carriers: Vec<u32> = (0..cells).map(itself).collect();
        for region in (cells..4 * cells).rev().filter(|&k| counts[k] > 0.0) {
            let (kind, first) = (region / cells, region % cells);
            let row = if kind & 1 == 1 { rows - 1 } else { first / columns };
            let column = if kind & 2 == 2 { columns - 1 } else { first % columns };
            if carriers[row * columns + column] == NONE {
                carriers[row * columns + column] = region as u32;
            }
        }
        carriers
    }
}

/// The log likelihood `Σ n log P − N Σ p` at some masses `p`, whose maximum has `Σ p = 1`.
struct Multinomial {
    cells: Cells,
    masses: Vectors<1>,
    /// By region: its count, and one over its mass where it has a count.
    counts: Vec<f64>,
    inverses: Vec<f64>,
}

impl Multinomial {
    fn set(&mut self, masses: Vectors<1>) {
        let chances = self.cells.of_regions(&masses).into_iter().zip(&self.counts);
        self.inverses =
            chances.map(|([mass], &n)| if n > 0.0 { 1.0 / mass } else { 0.0 }).collect();
        self.masses = masses;
    }

    /// `Σ n / P^power` over the regions that hold each cell.
    fn pull(&self, power: i32) -> Vectors<1> {
        let regions = self.counts.iter().zip(&self.inverses);
        self.cells.of_cells(regions.map(|(n, inverse)| [n * inverse.powi(power)]).collect())
    }

    fn value(&self, total: f64) -> f64 {
        let seen = self.counts.iter().zip(&self.inverses).filter(|region| *region.0 > 0.0);
        -seen.map(|(n, inverse)| n * inverse.ln()).sum::<f64>()
            - total * self.masses.as_flattened().iter().sum::<f64>()
    }

    /// The inverse information times some vectors, over the cells that have mass.
    fn divide<const N: usize>(&self, right: Vectors<N>) -> Result<Vectors<N>> {
        let (diagonal, held) = (self.pull(2), |cell: usize| self.masses[cell][0] > 0.0);
        let apply = |along: &[[f64; N]]| {
            let mut sums = self.cells.of_regions(along);
            for (sum, (n, inverse)) in sums.iter_mut().zip(self.counts.iter().zip(&self.inverses)) {
                *sum = scaled(*sum, n * inverse * inverse);
            }
            Ok(self.cells.of_cells(sums))
        };
        let unit = |k: usize| if held(k) { 1.0 / diagonal[k][0] } else { 0.0 };
        let rough = |by: &[[f64; N]]| (0..by.len()).map(|k| scaled(by[k], unit(k))).collect();
        Ok(conjugate_gradients(right, 1e-11, apply, rough)?.0)
    }

    /// Newton's step, as far as it keeps the masses valid. Returns the step's relative length.
    fn climb(&mut self, total: f64) -> Result<f64> {
        let from = self.masses.clone().into_flattened();
        let step = self.divide(self.pull(1).into_iter().map(|[pull]| [pull - total]).collect())?;
        let (step, held) = (step.into_flattened(), || (0..from.len()).filter(|&k| from[k] > 0.0));
        // A cell with no subject of its own may lose all of its mass.
        let empty: Vec<bool> =
            self.counts[..from.len()].iter().map(|&count| count == 0.0).collect();
        let reach = |k: usize| if empty[k] { 1.0 } else { 0.9 } * from[k] / -step[k];
        let mut share = held().filter(|&k| step[k] < 0.0).map(reach).fold(1.0, f64::min);
        let lowest = self.value(total) - 1e-12 * total;
        loop {
            let gone =
                |k: usize| from[k] == 0.0 || (empty[k] && step[k] < 0.0 && reach(k) <= share);
            let moved = |k: usize| [if gone(k) { 0.0 } else { from[k] + share * step[k] }];
            self.set((0..from.len()).map(moved).collect());
            if self.value(total) >= lowest || share < 1e-300 {
                break;
            }
            share /= 2.0;
        }
        let length = |k: usize| step[k].abs() / (from[k] + 1e-4 * f64::from(empty[k]));
        Ok(held().map(length).fold(0.0, f64::max))
    }

    /// Some steps of the EM algorithm, and then Newton's method on the cells that keep some mass.
    fn maximize(&mut self) -> Result<()> {
        let (total, allowed): (f64, _) = (self.counts.iter().sum(), self.masses.clone());
        for _ in 0..30 {
            let scale = |([mass], [pull]): (&[f64; 1], [f64; 1])| [mass * pull / total];
            self.set(self.masses.iter().zip(self.pull(1)).map(scale).collect());
        }
        for _ in 0..300 + 4 * (self.cells.0[0] + self.cells.0[1]) {
            if self.climb(total)? >= 1e-7 {
                continue;
            }
            // An emptied cell gets mass again if that would raise the likelihood.
            let (pull, mut masses) = (self.pull(1), self.masses.clone());
            let emptied = (0..masses.len()).filter(|&k| allowed[k][0] > 0.0 && masses[k][0] == 0.0);
            match emptied.max_by(|&j, &k| pull[j][0].total_cmp(&pull[k][0])) {
                Some(k) if pull[k][0] > total * (1.0 + 1e-8) => {
                    masses[k] = [(pull[k][0] - total) / self.pull(2)[k][0]]
                }
                _ => return Ok(()),
            }
            self.set(masses);
        }
        Err(Error::Numerical("the cells' masses did not converge; use fewer cuts".into()))
    }
}

/// For each region, what takes a subject's weight to its mass.
fn factors<'a>(cells: Cells, counts: &Tracked<'a>) -> Result<Tracked<'a>> {
    let carriers = cells.carriers(counts.values());
    if carriers.iter().all(|&region| region == NONE) {
        return Ok(Tracked::constant(vec![0.0; counts.len()]));
    }
    let (masses, inverses) = Default::default();
    let mut likelihood = Multinomial { cells, masses, counts: counts.values().to_vec(), inverses };
    likelihood.set(carriers.iter().map(|&region| [f64::from(region != NONE)]).collect());
    likelihood.maximize()?;
    let masses = likelihood.masses.clone().into_flattened();
    let derivative = linear(
        likelihood,
        |at, changes| {
            let mut all = ZERO;
            changes[0].iter().for_each(|&change| add(&mut all, scaled(change, -1.0)));
            let pulls = changes[0].iter().zip(&at.inverses).map(|(&x, &by)| scaled(x, by));
            let mut right = at.cells.of_cells(pulls.collect());
            right.iter_mut().for_each(|sum| add(sum, all));
            at.divide(right)
        },
        |at, loads, inputs| {
            let (solved, mut all) = (at.divide(loads.to_vec())?, ZERO);
            solved.iter().for_each(|&each| add(&mut all, scaled(each, -1.0)));
            let regions = inputs[0].iter_mut().zip(at.cells.of_regions(&solved));
            for ((sum, each), &inverse) in regions.zip(&at.inverses) {
                add(sum, scaled(each, inverse));
                add(sum, all);
            }
            Ok(())
        },
    );
    let masses =
        Tracked::step(masses, &[counts], || derivative).costing(200.0 * counts.len() as f64);
    Ok(masses.sum_into(carriers, counts.len()).share_of(counts))
}

/// What the estimator keeps beside the subjects, in their order.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Repair {
    cuts: [Vec<f64>; 2],
    regions: Vec<u32>,
    /// By group and axis, the last cut that somebody's follow-up would have reached.
    pub(super) ends: Vec<[f64; 2]>,
    /// The times, with each that is not known to lie within the cuts put after them.
    pub(super) outcomes: [Outcome; 2],
}

impl Repair {
    /// Each subject's mass, given its weight. `starts` divides the subjects into groups.
    pub(super) fn masses<'a>(&self, weights: &Tracked<'a>, starts: &[u32]) -> Result<Tracked<'a>> {
        let cells = Cells(self.cuts.each_ref().map(|cuts| cuts.len() + 1));
        let of_group = |ends: &[u32]| {
            let rows = ends[0] as usize..ends[1] as usize;
            let (weights, regions) = (weights.slice(rows.clone()), self.regions[rows].to_vec());
            let counts = weights.sum_into(regions.clone(), 4 * cells.len());
            Ok(factors(cells, &counts)?.take(regions).times(&weights))
        };
        Ok(Tracked::concat(&starts.windows(2).map(of_group).collect::<Result<Vec<_>>>()?))
    }
}

/// A surface that has no values past the last cut that its group reaches on each axis.
pub(super) struct Confined<'a> {
    pub(super) inner: Sample<'a>,
    pub(super) ends: Vec<f64>,
}

impl<'a> Surface<'a> for Confined<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        let all = self.inner.read(quantity, lattice)?;
        let mut values = all.values().to_vec();
        for (axis, (times, end)) in lattice.axes.iter().zip(&self.ends).enumerate() {
            let beyond = |place: u32| times[place as usize] > end * (1.0 + TIE_TOLERANCE);
            let places = values.iter_mut().zip(lattice.cells_on(&[axis]));
            places.filter(|cell| beyond(cell.1)).for_each(|(value, _)| *value = f64::NAN);
        }
        Ok(all.with_values(values))
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        self.inner.steps(axis)
    }
}

fn default_cuts(outcome: &Outcome) -> Vec<f64> {
    let mut exits: Vec<u32> =
        (0..outcome.rows()).filter(|&k| outcome.event[k]).map(|k| outcome.exit[k]).collect();
    exits.sort_unstable();
    let count = (2.0 * (exits.len() as f64).cbrt()).clamp(1.0, 60.0) as usize;
    let cut =
        |k: usize| outcome.time_of_rank(exits[(19 * k * exits.len()).div_ceil(20 * count) - 1]);
    Lattice::new(vec![(1..=count).map(cut).collect()]).axes.remove(0)
}

impl JointSurvival {
    /// Van der Laan's repaired NPMLE of two outcomes, from the origin to the last of each axis'
    /// `cuts`. With none, they are twice the cube root of the failures in number, and at most 60, at
    /// the failures' quantiles up to 95%. The method of `options` is not used.
    ///
    /// `censoring` holds each row's potential censoring times, which must be known for a failure too.
    ///
    /// # Errors
    /// If the outcomes or cuts are invalid, or a potential censoring time contradicts its row.
    pub fn repaired(
        outcomes: [&Outcome; 2],
        censoring: [ArrayView1<f64>; 2],
        cuts: Option<[Vec<f64>; 2]>,
        options: SurvivalOptions,
    ) -> Result<Self> {
        let (rows, slack) = (check_outcomes(&outcomes)?, 1.0 + TIE_TOLERANCE);
        let cuts = cuts.unwrap_or_else(|| outcomes.map(default_cuts));
        for ((outcome, ends), cuts) in outcomes.iter().zip(&censoring).zip(&cuts) {
            let valid = cuts.is_sorted_by(|a, b| a * slack < *b)
                && cuts.iter().all(|t| t.is_finite() && *t >= 0.0);
            let message = "each axis needs cuts that are finite, not negative, and in rising order";
            require(valid && !cuts.is_empty(), message)?;
            check_size("the number of cuts", cuts.len() as f64, MOST_CUTS, "use fewer")?;
            check_length("the censoring times", rows, ends.len())?;
            let fits = |row: usize| {
                let time = outcome.time(row);
                outcome.exit[row] > 0
                    && time <= ends[row] * slack
                    && (outcome.event[row] || ends[row] <= time * slack)
            };
            let requirement = "the time itself for a censoring, and no earlier for a failure";
            check_rows("a potential censoring time", requirement, (0..rows).map(fits))?;
        }
        let options = SurvivalOptions { method: Method::Volterra, ..options };
        let (mut estimate, order) = Self::arranged(&outcomes, options)?;
        let cells = Cells(cuts.each_ref().map(|cuts| cuts.len() + 1));
        let mut regions = vec![0; order.len()];
        let mut moved = [0, 1].map(|k| estimate.outcomes[k].clone());
        for (axis, (outcome, cuts)) in moved.iter_mut().zip(&cuts).enumerate() {
            for (k, &row) in order.iter().enumerate() {
                let passed = count_through(cuts, censoring[axis][row as usize]);
                let cell = cuts.partition_point(|cut| cut * slack < outcome.time(k));
                outcome.event[k] &= cell < passed;
                let first = if outcome.event[k] { cell } else { passed };
                let open = !outcome.event[k] && passed < cuts.len();
                regions[k] += ((usize::from(open) << axis) * cells.len()
                    + first * [cells.0[1], 1][axis]) as u32;
                if !outcome.event[k] {
                    outcome.exit[k] = outcome.times.len() as u32;
                }
            }
        }
        let end = |group: usize, axis: usize| {
            let rows = order[estimate.rows_of(group)].iter();
            let last = rows.map(|&row| censoring[axis][row as usize]).fold(0.0, f64::max);
            cuts[axis][..count_through(&cuts[axis], last)].last().map_or(0.0, |cut| *cut)
        };
        let ends = (0..estimate.groups()).map(|group| [end(group, 0), end(group, 1)]).collect();
        estimate.repair = Some(Repair { cuts, regions, ends, outcomes: moved });
        Ok(estimate)
    }

    /// The cuts of van der Laan's estimator.
    pub fn cuts(&self) -> Option<&[Vec<f64>; 2]> {
        self.repair.as_ref().map(|repair| &repair.cuts)
    }
}
