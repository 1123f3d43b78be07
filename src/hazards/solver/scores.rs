//! Score residuals summed within groups of rows: the filling of the sandwich.

use super::likelihood::Likelihood;
use super::part::{Term, Terms};
use crate::common::*;
use crate::data::Groups;
use crate::numeric::distinct;
use crate::numeric::lanes::{Lane, Panels, ScatteredSums, WIDTH, ZERO, add, blend, scaled};
use crate::regression::leverage::Loads;

/// One row for each group, in the solver's units.
#[derive(Default)]
pub(crate) struct Scores {
    pub(crate) panels: Panels,
    /// The column of `panels` that holds each term.
    pub(crate) columns: Vec<usize>,
}

impl Scores {
    pub(crate) fn by_cluster(likelihood: &Likelihood, terms: &Terms) -> Result<Self> {
        Self::new(likelihood, terms, &likelihood.part.cluster)
    }

    /// Sums `w δ (x − x̄) − r Σ (x − x̄) dΛ` over the rows of each group.
    pub(crate) fn new(likelihood: &Likelihood, terms: &Terms, groups: &Groups) -> Result<Self> {
        Ok(Self::with_compensators(likelihood, terms, groups, 1 << 31)?.0)
    }

    /// Also gives the second of those sums for every `stride`-th row, laid out alike.
    fn with_compensators(
        likelihood: &Likelihood,
        terms: &Terms,
        groups: &Groups,
        stride: usize,
    ) -> Result<(Self, Panels)> {
        let group_of = groups.codes();
        let bytes = 8 * (terms.list.len() + WIDTH) * groups.count() + 8 * group_of.len();
        let scratch = 32 * group_of.len() * rayon::current_num_threads();
        memory::require("the scores", (bytes + scratch) as f64)?;
        let key = |term: &Term| (term.function, term.column / WIDTH);
        let needed = distinct(terms.list.iter().map(key).collect());
        let panel_of = |term: &Term| needed.partition_point(|&other| other < key(term));
        let column = |term: &Term| panel_of(term) * WIDTH + term.column % WIDTH;
        let mut panels = Vec::new();
        for same_function in needed.chunk_by(|a, b| a.0 == b.0) {
            let factor = |point| terms.at(same_function[0].0, point);
            let expected = likelihood.expected_of(factor)?;
            let sum_panel = |&(_, panel): &(usize, usize)| {
                let mut sums = ScatteredSums::new(groups.count());
                let receive = |row: usize, share| sums.add(group_of[row], share);
                let kept = residuals(likelihood, factor, &expected, panel, stride, receive)?;
                Ok((sums.finish(), kept))
            };
            panels.extend(same_function.iter().in_parallel(sum_panel)?);
        }
        let (panels, kept) = panels.into_iter().unzip();
        let columns = terms.list.iter().map(column).collect();
        Ok((Self { panels: Panels(panels), columns }, Panels(kept)))
    }

    /// The clusters' scores, and the load of every `stride`-th row: its terms' distance from their
    /// mean over its time at risk, times the root of its expected failures.
    pub(crate) fn with_loads(likelihood: &Likelihood, stride: usize) -> Result<(Self, Loads)> {
        let (part, cluster) = (likelihood.part, &likelihood.part.cluster);
        let rows: Vec<u32> = (0..part.sets.rows() as u32).step_by(stride).collect();
        Loads::require_memory(rows.len(), part.names.len())?;
        let (scores, kept) = Self::with_compensators(likelihood, &part.terms, cluster, stride)?;
        let expected = likelihood.expected()?;
        let load = |(k, term): (usize, usize)| match expected[rows[k] as usize] {
            count if count > 0.0 => kept.get(k, scores.columns[term]) / count.sqrt(),
            _ => 0.0,
        };
        let values = linalg::tall((rows.len(), scores.columns.len()), load);
        Ok((scores, Loads { values, cluster: cluster.take(&rows) }))
    }

    /// One row for each of `groups` groups, and one column for each term.
    pub(crate) fn matrix(&self, groups: usize) -> Array2<f64> {
        let shape = (groups, self.columns.len());
        linalg::tall(shape, |(group, term)| self.panels.get(group, self.columns[term]))
    }

    /// For each term, the sum over the groups of its score times the group's lane.
    pub(crate) fn cross(&self, lanes: &[Lane]) -> Result<Vec<Lane>> {
        let sums = self.panels.cross(lanes)?;
        Ok(self.columns.iter().map(|&j| std::array::from_fn(|k| sums[(j, k)])).collect())
    }

    /// The terms of several parts side by side.
    pub(crate) fn join(parts: Vec<Self>) -> Self {
        let mut all = Self::default();
        for part in parts {
            let width = all.panels.width();
            all.columns.extend(part.columns.iter().map(|column| column + width));
            all.panels.0.extend(part.panels.0);
        }
        all
    }

    /// `Σ U U'` over the groups, equation (5) of Prentice and Zhao.
    pub(crate) fn outer_products(&self) -> Result<Array2<f64>> {
        let full = self.panels.gram(|_| 1.0)?;
        let size = self.columns.len();
        Ok(Array2::from_shape_fn((size, size), |(j, k)| full[(self.columns[j], self.columns[k])]))
    }
}

/// Passes each row's residual in one panel to `receive`, in shares. Returns the share of every
/// `stride`-th row that is not due to its own failure.
fn residuals(
    likelihood: &Likelihood,
    factor: impl Fn(usize) -> f64 + Sync,
    expected: &[f64],
    panel: usize,
    stride: usize,
    mut receive: impl FnMut(usize, Lane),
) -> Result<Vec<Lane>> {
    let (sets, x) = (&likelihood.part.sets, &likelihood.part.design.panels.0[panel]);
    let drift = |point| scaled(likelihood.drift(point, panel), factor(point));
    // The stride is a power of two, since a division would slow the whole pass.
    let (mut kept, shift) = (vec![ZERO; sets.rows().div_ceil(stride)], stride.ilog2());
    let mut compensate = |row: usize, sum: Lane| {
        let share = blend(likelihood.risk[row], sum, -expected[row], x[row]);
        if row.trailing_zeros() >= shift {
            kept[row >> shift] = share;
        }
        receive(row, share);
    };
    if likelihood.kernel.is_plain() && sets.has_one_sweep() {
        sets.sweeps.scatter(sets.points(), drift, |_| true, compensate);
    } else {
        let sums = likelihood.kernel.scatter(drift)?;
        sums.into_iter().enumerate().for_each(|(row, sum)| compensate(row, sum));
    }
    for point in 0..sets.points() {
        let (mean, spared) = (likelihood.mean(point, panel), likelihood.spared(point, panel));
        for (failure, row) in sets.failures_at(point) {
            let (case, risk) = likelihood.failures[failure];
            let share = blend(case, blend(1.0, x[row], -1.0, mean), -risk, spared);
            receive(row, scaled(share, factor(point)));
            if row.trailing_zeros() >= shift {
                add(&mut kept[row >> shift], scaled(spared, -risk * factor(point)));
            }
        }
    }
    Ok(kept)
}
