//! The derivative of a recursion on the grid, and of sums over its cells.
//!
//! A cell's value depends on its three earlier neighbours, on four counts, and on the margins'
//! shares. A forward pass carries changes along with the values. A reverse pass needs the rows
//! last to first, so it keeps every `√rows`-th and makes the others again.

use super::levels::{Levels, Walk};
use super::stream::{Integrals, check_grid};
use crate::common::*;
use crate::curves::Quantity;
use crate::data::Lattice;
use crate::influence::{Derivative, Lane, Tracked};
use crate::numeric::lanes::{ZERO, add, add_all, scaled};
use crate::numeric::{NOISE, between};

/// How a cell follows from its neighbours.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rule {
    Dabrowska,
    PrenticeCai,
    /// The "subjects" are the masses of the double failures.
    Masses,
}

/// A cell's value, and its derivatives.
#[derive(Default)]
struct Slopes {
    value: f64,
    /// In the cells before, above and to the left.
    neighbours: [f64; 3],
    /// In the weights at risk, outliving the second time, the first, and both.
    counts: [f64; 4],
    shares: [f64; 2],
}

impl Rule {
    #[inline(always)]
    fn apply(self, [before, above, left]: [f64; 3], counts: [f64; 4], [f, s]: [f64; 2]) -> Slopes {
        let [at_risk, second, first, both] = counts;
        match self {
            Self::Masses => Slopes {
                value: above + left - before + (at_risk - second - first + both),
                neighbours: [-1.0, 1.0, 1.0],
                counts: [1.0, -1.0, -1.0, 1.0],
                shares: [0.0; 2],
            },
            Self::Dabrowska if both > 0.0 && before > 0.0 => {
                let [y, b, a, d] = counts.map(f64::recip);
                let factor = at_risk * both * a * b / before;
                let value = above * left * factor;
                Slopes {
                    value,
                    neighbours: [-value / before, left * factor, above * factor],
                    counts: scaled([y, -b, -a, d], value),
                    shares: [0.0; 2],
                }
            }
            Self::PrenticeCai if at_risk > 0.0 => {
                let (corner, each) = ((first * s + second * f - both) / at_risk, before / at_risk);
                Slopes {
                    value: s * left + f * above - corner * before,
                    neighbours: [-corner, f, s],
                    counts: scaled([corner, -f, -s, 1.0], each),
                    shares: [above - each * second, left - each * first],
                }
            }
            _ => Slopes::default(),
        }
    }
}

/// Two terms of a cell that are summed over the grid.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Terms {
    /// The mass, and nothing.
    Mass,
    /// The mass, and the mass under independence: (14) of Prentice and Zhao.
    CrossRatio,
    /// The concordant and the discordant mass: their (15).
    Concordance,
}

impl Terms {
    /// The derivatives of each in the cells before, above and to the left, and in its own.
    #[inline(always)]
    fn slopes(self, [before, above, left]: [f64; 3], here: f64) -> [[f64; 4]; 2] {
        let (first, second, mass) = (before - left, before - above, [1.0, -1.0, -1.0, 1.0]);
        let product = [first + second, -first, -second, 0.0];
        match self {
            Self::Concordance => {
                [[first - above + here + before, -before, -before, before], product]
            }
            Self::CrossRatio if before.abs() >= NOISE => {
                let mut slopes = scaled(product, 1.0 / before);
                slopes[0] -= first * second / (before * before);
                [mass, slopes]
            }
            _ => [mass, [0.0; 4]],
        }
    }
}

#[inline(always)]
fn combine<const N: usize>(slopes: [f64; N], lanes: [Lane; N]) -> Lane {
    let mut sum = ZERO;
    (0..N).for_each(|k| add(&mut sum, scaled(lanes[k], slopes[k])));
    sum
}

/// A bivariate survival function, as the tracked vectors that its recursion starts from.
pub(crate) struct Plane<'a> {
    rule: Rule,
    pub(crate) axes: Arc<[Levels; 2]>,
    /// The weights, the two margins, and their two lists of shares.
    inputs: [Tracked<'a>; 5],
}

impl<'a> Plane<'a> {
    /// With `None`, the margins are the subjects' Kaplan-Meier estimates.
    pub(crate) fn new(
        rule: Rule,
        axes: [Levels; 2],
        weights: Tracked<'a>,
        margins: Option<[Tracked<'a>; 2]>,
    ) -> Self {
        let [f, s] = axes.each_ref().map(|axis| match margins {
            Some(_) => Tracked::constant(vec![0.0; axis.times.len()]),
            None => axis.tracked_shares(&weights),
        });
        let [first, second] =
            margins.unwrap_or_else(|| [&f, &s].map(|shares| shares.running_products(&[])));
        Self { rule, axes: Arc::new(axes), inputs: [weights, first, second, f, s] }
    }

    /// Gives their derivative to the sums of two terms, up to each point of the lattice in turn.
    fn sums(&self, terms: Terms, values: Vec<f64>, lattice: &Lattice) -> Result<Tracked<'a>> {
        if !self.inputs.iter().any(Tracked::is_tracked) {
            return Ok(Tracked::constant(values));
        }
        let [rows, columns] = [0, 1].map(|axis| self.axes[axis].times.len());
        check_grid(10 * rows, columns)?;
        memory::require_on_each_thread("the errors", (80 * (rows.isqrt() + 4) * columns) as f64)?;
        let pass = Pass {
            rule: self.rule,
            terms,
            blocks: [0, 1].map(|axis| self.axes[axis].blocks(&lattice.axes[axis])),
            sides: lattice.sides(),
            start: Walk::new(self.axes.each_ref(), self.inputs[0].values()),
            sorted: self.axes[0].sorted(),
            values: self.inputs.each_ref().map(Tracked::shared_values),
            axes: Arc::clone(&self.axes),
        };
        let blocks = Tracked::step(vec![0.0; values.len()], &self.inputs.each_ref(), || pass);
        let blocks = blocks.costing(10.0 * rows as f64 * columns as f64);
        let cells = lattice.cells();
        let each =
            [0, cells].map(|from| blocks.slice(from..from + cells).cumulate(&lattice.sides()));
        Ok(Tracked::concat(&each).with_values(values))
    }

    /// Gives their derivative to the values of the survival function on a lattice.
    pub(crate) fn survival(&self, values: Vec<f64>, lattice: &Lattice) -> Result<Tracked<'a>> {
        let margin = |axis: usize| {
            let places = self.axes[axis].places(&lattice.axes[axis]);
            let places: Vec<u32> = places.into_iter().map(|place| place as u32).collect();
            self.inputs[1 + axis].take(places).take(lattice.cells_on(&[axis]))
        };
        let mass =
            self.sums(Terms::Mass, vec![0.0; 2 * values.len()], lattice)?.slice(0..values.len());
        Ok(mass.plus(&margin(0)).plus(&margin(1)).with_values(values))
    }

    /// An average measure of dependence. `integrals` are those of the same survival function.
    pub(crate) fn average(
        &self,
        quantity: Quantity,
        integrals: &[Integrals],
        lattice: &Lattice,
    ) -> Result<Tracked<'a>> {
        let terms =
            if quantity == Quantity::Concordance { Terms::Concordance } else { Terms::CrossRatio };
        let pair = |sums: &Integrals| match terms {
            Terms::Concordance => (sums.concordant, sums.discordant),
            _ => (sums.mass, sums.independent_mass),
        };
        let (first, second): (Vec<_>, Vec<_>) = integrals.iter().map(pair).unzip();
        let (sums, cells) = (self.sums(terms, [first, second].concat(), lattice)?, lattice.cells());
        let (first, second) = (sums.slice(0..cells), sums.slice(cells..2 * cells));
        Ok(match quantity {
            Quantity::Concordance => first.minus(&second).over(&first.plus(&second)),
            Quantity::CrossRatio => first.over(&second),
            _ => second.over(&first),
        })
    }
}

/// The derivative of the two terms' sums over each block of a lattice.
struct Pass {
    rule: Rule,
    terms: Terms,
    axes: Arc<[Levels; 2]>,
    /// The lattice's place for each failure time on each axis.
    blocks: [Vec<usize>; 2],
    sides: Vec<usize>,
    start: Walk,
    /// The subjects in order of their first level, and where each level starts.
    sorted: (Vec<u32>, Vec<u32>),
    values: [Arc<Vec<f64>>; 5],
}

/// The counts and the values in one row of the grid.
#[derive(Clone)]
struct Row {
    walk: Walk,
    values: Vec<f64>,
}

impl Pass {
    /// The neighbours of the cell after column `j` of row `i`, and its slopes.
    #[inline(always)]
    fn cell(&self, i: usize, j: usize, previous: &[f64], row: &Row) -> ([f64; 3], Slopes) {
        let neighbours = [previous[j], previous[j + 1], row.values[j]];
        let (a, b) = (&row.walk.at_risk[2 * j + 1..], &row.walk.surviving[2 * j + 1..]);
        let shares = [self.values[3][i - 1], self.values[4][j]];
        (neighbours, self.rule.apply(neighbours, [a[0], a[1], b[0], b[1]], shares))
    }

    fn first_row(&self) -> Row {
        Row { walk: self.start.clone(), values: self.values[2].to_vec() }
    }

    /// Moves `row` on to row `i`, and calls `visit` with each cell's column, neighbours and slopes.
    #[inline(always)]
    fn advance(
        &self,
        i: usize,
        row: &mut Row,
        mut visit: impl FnMut(usize, [f64; 3], Slopes),
    ) -> Result<()> {
        let previous = row.values.clone();
        row.walk.advance(i);
        row.values[0] = self.values[1][i];
        for j in 0..previous.len() - 1 {
            let (neighbours, slopes) = self.cell(i, j, &previous, row);
            row.values[j + 1] = slopes.value;
            visit(j, neighbours, slopes);
        }
        checkpoint()
    }

    /// The subjects at a level of the first axis, with their levels on the second.
    fn at_level(&self, level: usize) -> impl Iterator<Item = (usize, usize)> {
        let (order, starts) = &self.sorted;
        let subjects = order[between(starts, level)].iter();
        subjects.map(|&k| (k as usize, self.axes[1].of[k as usize] as usize))
    }
}

impl Derivative for Pass {
    fn forward(&self, changes: &[&[Lane]]) -> Result<Vec<Lane>> {
        forward(self, changes)
    }

    fn reverse(&self, loads: &[Lane], inputs: &mut [Vec<Lane>]) -> Result<()> {
        reverse(self, loads, inputs)
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn forward(pass: &Pass, changes: &[&[Lane]]) -> Result<Vec<Lane>> {
    let (cells, top) = (pass.sides[0] * pass.sides[1], pass.axes[1].top());
    let (mut sums, mut present) = (vec![ZERO; 2 * cells], vec![ZERO; top + 1]);
    pass.axes[1].of.iter().zip(changes[0]).for_each(|(&y, &x)| add(&mut present[y as usize], x));
    let (mut row, mut counts) = (pass.first_row(), [(); 2].map(|()| present.clone()));
    let (mut previous, mut moved) = (changes[2].to_vec(), changes[2].to_vec());
    for i in 1..=pass.blocks[0].len() {
        for (counts, level) in counts.iter_mut().zip(2 * i - 2..) {
            pass.at_level(level)
                .for_each(|(k, y)| add(&mut present[y], scaled(changes[0][k], -1.0)));
            let mut sum = ZERO;
            for (count, &change) in counts.iter_mut().zip(&present).rev() {
                add(&mut sum, change);
                *count = sum;
            }
        }
        moved[0] = changes[1][i];
        pass.advance(i, &mut row, |j, values, slopes| {
            let ([a, b], near) = (&counts, [previous[j], previous[j + 1], moved[j]]);
            let mut here =
                combine(slopes.counts, [a[2 * j + 1], a[2 * j + 2], b[2 * j + 1], b[2 * j + 2]]);
            add(&mut here, combine(slopes.shares, [changes[3][i - 1], changes[4][j]]));
            add(&mut here, combine(slopes.neighbours, near));
            moved[j + 1] = here;
            let block = pass.blocks[0][i - 1] * pass.sides[1] + pass.blocks[1][j];
            let terms = pass.terms.slopes(values, slopes.value);
            for (term, from) in terms.into_iter().zip([0, cells]) {
                add(&mut sums[from + block], combine(term, [near[0], near[1], near[2], here]));
            }
        })?;
        std::mem::swap(&mut previous, &mut moved);
    }
    Ok(sums)
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn reverse(pass: &Pass, loads: &[Lane], inputs: &mut [Vec<Lane>]) -> Result<()> {
    let (rows, columns, cells) = (pass.blocks[0].len(), pass.blocks[1].len(), loads.len() / 2);
    let (stride, mut row, mut kept) = (rows.isqrt().max(1), pass.first_row(), Vec::new());
    for i in 0..rows {
        kept.extend((i % stride == 0).then(|| (i, row.clone())));
        pass.advance(i + 1, &mut row, |_, _, _| ())?;
    }
    // A subject takes the loads of the counts at its own levels or below: all, less those above.
    let mut on_counts = vec![ZERO; 2 * columns + 1];
    let mut in_row = [(); 2].map(|()| on_counts.clone());
    let (mut later, mut earlier) = (vec![ZERO; columns + 1], vec![ZERO; columns + 1]);
    for (first, row) in kept.into_iter().rev() {
        let mut stretch = vec![row];
        for i in first + 1..=rows.min(first + stride) {
            let mut row = stretch[i - first - 1].clone();
            pass.advance(i, &mut row, |_, _, _| ())?;
            stretch.push(row);
        }
        for (k, pair) in stretch.windows(2).enumerate().rev() {
            let i = first + k + 1;
            for j in (0..columns).rev() {
                let (values, slopes) = pass.cell(i, j, &pair[0].values, &pair[1]);
                let block = pass.blocks[0][i - 1] * pass.sides[1] + pass.blocks[1][j];
                let [a, b] = pass.terms.slopes(values, slopes.value);
                let both = [loads[block], loads[cells + block]];
                let mut load = later[j + 1];
                add(&mut load, combine([a[3], b[3]], both));
                let of = |k: usize| {
                    combine([a[k], b[k], slopes.neighbours[k]], [both[0], both[1], load])
                };
                add(&mut earlier[j], of(0));
                add(&mut earlier[j + 1], of(1));
                add(&mut later[j], of(2));
                for k in 0..4 {
                    in_row[k / 2][2 * j + 1 + k % 2] = scaled(load, slopes.counts[k]);
                }
                add(&mut inputs[3][i - 1], scaled(load, slopes.shares[0]));
                add(&mut inputs[4][j], scaled(load, slopes.shares[1]));
            }
            add(&mut inputs[1][i], later[0]);
            std::mem::swap(&mut later, &mut earlier);
            earlier.fill(ZERO);
            for (loads, level) in in_row.iter().zip(2 * i - 1..2 * i + 1).rev() {
                pass.at_level(level)
                    .for_each(|(k, y)| add(&mut inputs[0][k], scaled(on_counts[y], -1.0)));
                let mut sum = ZERO;
                for (total, &load) in on_counts.iter_mut().zip(loads) {
                    add(&mut sum, load);
                    add(total, sum);
                }
            }
        }
    }
    add_all(&mut inputs[2], &later);
    for level in 1..=2 * rows {
        pass.at_level(level).for_each(|(k, y)| add(&mut inputs[0][k], on_counts[y]));
    }
    Ok(())
}
