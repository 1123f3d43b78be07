//! Score residuals summed within groups of rows: the filling of the sandwich.

use ndarray::{Array1, Array2};
use rayon::prelude::*;

use super::likelihood::Likelihood;
use super::part::Terms;
use crate::Result;
use crate::lanes::{Lane, Panels, WIDTH, ZERO, add, blend, scaled};

/// One row for each group, in the solver's units.
pub(crate) struct Scores {
    pub(crate) panels: Panels,
    /// The column of `panels` that holds each term.
    pub(crate) columns: Vec<usize>,
}

impl Scores {
    /// Sums `w δ (x − x̄) − r Σ (x − x̄) dΛ` over the rows of each group.
    pub(crate) fn new(
        likelihood: &Likelihood,
        terms: &Terms,
        group_of: &[u32],
        groups: usize,
    ) -> Result<Self> {
        let mut needed: Vec<_> =
            terms.list.iter().map(|t| (t.function, t.column / WIDTH)).collect();
        needed.sort_unstable();
        needed.dedup();
        let column = |term: &super::part::Term| {
            let panel = needed.partition_point(|&key| key < (term.function, term.column / WIDTH));
            panel * WIDTH + term.column % WIDTH
        };
        let mut panels = Vec::new();
        for same_function in needed.chunk_by(|a, b| a.0 == b.0) {
            let factor = |point| terms.at(same_function[0].0, point);
            let expected = likelihood.expected(factor)?;
            let sum_panel = |&(_, panel): &(usize, usize)| {
                let mut sums = vec![ZERO; groups];
                let receive = |row: usize, share| add(&mut sums[group_of[row] as usize], share);
                residuals(likelihood, factor, &expected, panel, receive)?;
                Ok(sums)
            };
            panels.extend(same_function.par_iter().map(sum_panel).collect::<Result<Vec<_>>>()?);
        }
        Ok(Self { panels: Panels(panels), columns: terms.list.iter().map(column).collect() })
    }

    pub(crate) fn by_cluster(likelihood: &Likelihood, terms: &Terms) -> Result<Self> {
        let cluster = &likelihood.part.cluster;
        Self::new(likelihood, terms, &cluster.codes, cluster.count())
    }

    /// The terms of several parts side by side.
    pub(crate) fn join(parts: Vec<Self>) -> Self {
        let mut all = Self { panels: Panels::default(), columns: Vec::new() };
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

    /// A vector over the terms, laid out like a row of `panels`.
    pub(crate) fn spread(&self, by_term: &Array1<f64>) -> Vec<f64> {
        let mut row = vec![0.0; self.panels.width()];
        self.columns.iter().zip(by_term).for_each(|(&column, &value)| row[column] = value);
        row
    }
}

/// Passes each row's residual in one panel to `receive`, in shares.
fn residuals(
    likelihood: &Likelihood,
    factor: impl Fn(usize) -> f64 + Sync,
    expected: &[f64],
    panel: usize,
    mut receive: impl FnMut(usize, Lane),
) -> Result<()> {
    let (sets, x) = (&likelihood.part.sets, &likelihood.part.design.panels.0[panel]);
    let drift = |point| scaled(likelihood.drift(point, panel), factor(point));
    for (row, sum) in likelihood.kernel.scatter(drift)?.into_iter().enumerate() {
        let risk = if likelihood.risk[row].is_finite() { likelihood.risk[row] } else { 0.0 };
        receive(row, blend(risk, sum, -expected[row], x[row]));
    }
    for point in 0..sets.points() {
        let (mean, spared) = (likelihood.mean(point, panel), likelihood.spared(point, panel));
        for (failure, row) in sets.failures_at(point) {
            let (case, risk) = likelihood.failures[failure];
            let own = blend(case, blend(1.0, x[row], -1.0, mean), -risk, spared);
            receive(row, scaled(own, factor(point)));
        }
    }
    Ok(())
}
