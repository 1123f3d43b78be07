//! The third-order factor of Dabrowska's estimator for three outcomes.
//!
//! With `G` the weight at three levels or above, its logarithm is `Σ (−1)^(x+y+z) log G(x, y, z)`.

use crate::common::*;
use crate::data::Lattice;
use crate::error::check_size;
use crate::influence::{Derivative, Lane, Tracked};
use crate::numeric::between;
use crate::numeric::lanes::{ZERO, add, scaled};
use crate::surface::grid::levels::Levels;

struct Cube {
    axes: [Levels; 3],
    weights: Arc<Vec<f64>>,
    /// The lattice's place for each failure time on each axis.
    blocks: [Vec<usize>; 3],
    sides: Vec<usize>,
}

/// The sum at each pair of second and third levels or above, over the subjects that have joined.
struct Slab<const N: usize> {
    width: usize,
    joined: Vec<[f64; N]>,
    remaining: Vec<[f64; N]>,
}

impl<const N: usize> Slab<N> {
    fn new(cube: &Cube) -> Self {
        let (lines, width) = (cube.axes[1].top() + 1, cube.width());
        let joined = vec![[0.0; N]; lines * width];
        Self { width, joined, remaining: vec![[0.0; N]; (lines + 1) * width] }
    }

    fn join(&mut self, subjects: impl Iterator<Item = (usize, [f64; N])>) {
        subjects.for_each(|(cell, value)| add(&mut self.joined[cell], value));
        for line in (0..self.joined.len()).step_by(self.width).rev() {
            let mut sum = [0.0; N];
            for cell in (line..line + self.width).rev() {
                add(&mut sum, self.joined[cell]);
                self.remaining[cell] = self.remaining[cell + self.width];
                add(&mut self.remaining[cell], sum);
            }
        }
    }
}

impl Cube {
    fn width(&self) -> usize {
        self.axes[2].top() + 1
    }

    fn cell_of(&self, subject: u32) -> usize {
        self.axes[1].of[subject as usize] as usize * self.width()
            + self.axes[2].of[subject as usize] as usize
    }

    /// Calls `visit(level, its subjects, G)` on each level of the first axis, from the top.
    fn descend(&self, mut visit: impl FnMut(usize, &[u32], &[f64])) -> Result<()> {
        let (order, starts) = self.axes[0].sorted();
        let (mut slab, task) = (Slab::new(self), Task::begin(self.axes[0].top()));
        for level in (1..=self.axes[0].top()).rev() {
            let subjects = &order[between(&starts, level)];
            slab.join(subjects.iter().map(|&k| (self.cell_of(k), [self.weights[k as usize]])));
            visit(level, subjects, slab.remaining.as_flattened());
            task.advance()?;
        }
        Ok(())
    }

    /// Each cell of the grid at a first level: its block, and its four counts' places in a slab.
    fn cells(&self, level: usize) -> impl Iterator<Item = (usize, [usize; 4])> {
        let (first, width) = (self.blocks[0][(level - 1) / 2], self.width());
        (1..).zip(&self.blocks[1]).flat_map(move |(j, second)| {
            (1..).zip(&self.blocks[2]).map(move |(k, third)| {
                let block = (first * self.sides[1] + second) * self.sides[2] + third;
                let c = 2 * (j * width + k);
                (block, [c, c - width - 1, c - 1, c - width])
            })
        })
    }

    /// Calls `visit(block, place, slope)` for each count of a level that enters a finite factor.
    fn slopes(&self, level: usize, counts: &[f64], mut visit: impl FnMut(usize, usize, f64)) {
        let sign = if level.is_multiple_of(2) { 1.0 } else { -1.0 };
        for (block, places) in self.cells(level).filter(|cell| counts[cell.1[0]] > 0.0) {
            let signed = places.into_iter().zip([sign, sign, -sign, -sign]);
            signed.for_each(|(place, sign)| visit(block, place, sign / counts[place]));
        }
    }

    /// A cell's factor is the bivariate factor of those who survive its first time, over that of
    /// those at risk at it. It is zero when nobody outlives all three times.
    fn logs(&self) -> Result<Vec<f64>> {
        let (mut logs, mut surviving) = (vec![0.0; self.sides.iter().product()], Vec::new());
        self.descend(|level, _, g| {
            let factor = |[a, b, c, d]: [usize; 4]| {
                if g[a] > 0.0 { g[a] * g[b] / (g[c] * g[d]) } else { 0.0 }
            };
            if level.is_multiple_of(2) {
                surviving = self.cells(level).map(|cell| factor(cell.1)).collect();
                return;
            }
            for ((block, places), &above) in self.cells(level).zip(&surviving) {
                let below = factor(places);
                if above != below || above == 0.0 {
                    logs[block] +=
                        if above > 0.0 { (above / below).ln() } else { f64::NEG_INFINITY };
                }
            }
        })?;
        Ok(logs)
    }
}

impl Derivative for Cube {
    fn forward(&self, changes: &[&[Lane]]) -> Result<Vec<Lane>> {
        let (mut sums, mut slab) = (vec![ZERO; self.sides.iter().product()], Slab::new(self));
        self.descend(|level, subjects, counts| {
            slab.join(subjects.iter().map(|&k| (self.cell_of(k), changes[0][k as usize])));
            self.slopes(level, counts, |block, place, slope| {
                add(&mut sums[block], scaled(slab.remaining[place], slope))
            });
        })?;
        Ok(sums)
    }

    /// A subject takes the loads of the counts at its own levels or below: all, less those above.
    fn reverse(&self, loads: &[Lane], inputs: &mut [Vec<Lane>]) -> Result<()> {
        // The slab is mirrored, so that its sums run towards the origin.
        let mut slab = Slab::<4>::new(self);
        let last = slab.joined.len() - 1;
        self.descend(|level, subjects, counts| {
            for &k in subjects {
                let above = slab.remaining[last - self.cell_of(k)];
                add(&mut inputs[0][k as usize], scaled(above, -1.0));
            }
            self.slopes(level, counts, |block, place, slope| {
                add(&mut slab.joined[last - place], scaled(loads[block], slope))
            });
            slab.join(std::iter::empty());
        })?;
        for (k, _) in (0..).zip(&self.axes[0].of).filter(|each| *each.1 > 0) {
            add(&mut inputs[0][k as usize], slab.remaining[last - self.cell_of(k)]);
        }
        Ok(())
    }
}

/// The logarithm of `F123 F1 F2 F3 / (F12 F13 F23)` on a lattice that ends where the levels do.
pub(super) fn log_factor<'a>(
    axes: [&Levels; 3],
    weights: &Tracked<'a>,
    lattice: &Lattice,
) -> Result<Tracked<'a>> {
    let sides = axes.map(|axis| axis.times.len() as f64);
    let slab = sides[1] * sides[2];
    let remedy = "round the times to a coarser unit, or use the Volterra estimator";
    check_size("the cells of the three-way grid", slab * sides[0], limits::CUBE, remedy)?;
    check_size("the cells of one slab of the grid", slab, limits::CUBE / 200.0, remedy)?;
    let by_cell = if weights.is_tracked() { 360.0 } else { 96.0 };
    memory::require_on_each_thread("the three-way grid", by_cell * slab)?;
    let blocks = std::array::from_fn(|axis| axes[axis].blocks(&lattice.axes[axis]));
    let axes = axes.map(Levels::clone);
    let cube = Cube { axes, weights: weights.shared_values(), blocks, sides: lattice.sides() };
    let logs = Tracked::step(cube.logs()?, &[weights], || cube).costing(30.0 * slab * sides[0]);
    Ok(logs.cumulate(&lattice.sides()))
}
