//! Whether a fit is a proper survival function: propositions 4 and 5 of the paper.

use super::predict::Predictors;
use super::{LehmannFit, Link};
use crate::common::*;
use crate::numeric::lanes::accumulate;

const SLACK: f64 = 1e-12;

/// Each field is the share of the observed covariate rows at which something holds. Either of the
/// two conditions is sufficient if it holds at all of them; neither is necessary.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Validity {
    /// Condition 1: `a⁰ ≥ 0`, and in the generalized model also `γ'Z ≤ min(α'Z, β'Z)`. The sign of
    /// `a⁰` is judged on the cells of the grid, or else from the origin to each point.
    pub first_condition: f64,
    /// Condition 2: `b'Z ≥ 0`, or in the generalized model `0 ≤ γ'Z ≤ min(α'Z, β'Z)`. It depends
    /// on where the covariates have their zero.
    pub second_condition: f64,
    /// The fitted values themselves give no rectangle a negative probability.
    pub proper_at_points: f64,
}

fn mixed_differences(table: &Array2<f64>) -> impl Iterator<Item = f64> {
    table.windows((2, 2)).into_iter().map(|c| c[(0, 0)] - c[(1, 0)] - c[(0, 1)] + c[(1, 1)])
}

impl LehmannFit {
    /// The fitted values on the grid, or else at each point with its margins.
    fn tables(&self, predictors: &Predictors, grid: Option<&Array2<usize>>) -> Vec<Array2<f64>> {
        let alone = |(point, at): (usize, &[usize; 2])| {
            let [first, second] = [0, 1].map(|axis| self.margin(predictors, axis, at[axis]));
            ndarray::array![[1.0, second], [first, self.survival(predictors, point)]]
        };
        match grid {
            Some(grid) => vec![self.table(predictors, grid)],
            None => self.layout.places.iter().enumerate().map(alone).collect(),
        }
    }

    /// The conditions over the observed covariates.
    ///
    /// # Errors
    /// If a simple model has another link than `log(−log)`.
    pub fn validity(&self) -> Result<Validity> {
        let lehmann = !self.is_simple() || self.blocks[2].links[0] == Link::LogLog;
        require(lehmann, "the propositions are about the log(-log) link")?;
        let (grid, rows) = (self.layout.grid(), self.outcomes[0].rows());
        let centre = self.tables(&self.predictors(|_, _| 0.0), grid.as_ref());
        let positive =
            centre.iter().all(|table| mixed_differences(&table.mapv(f64::ln)).all(|a| a >= -SLACK));
        let zeros = self.design_rows(|_, _| 0.0);
        let origin = self.predictors(|design, column| zeros[design][column]);
        let counts = accumulate(rows, 3, |row, counts| {
            let predictors = self.observed_predictors(row);
            let index = |block: usize| predictors[block][0] - origin[block][0];
            let below = self.is_simple() || index(2) <= index(0).min(index(1)) + SLACK;
            let proper = self.tables(&predictors, grid.as_ref()).into_iter().all(|table| {
                // Survival is zero beyond the last times, which closes the outer rectangles.
                let shape = (table.nrows() + 1, table.ncols() + 1);
                let closed = Array2::from_shape_fn(shape, |at| table.get(at).map_or(0.0, |s| *s));
                mixed_differences(&closed).all(|mass| mass >= -SLACK)
            });
            let holds = [positive && below, index(2) >= -SLACK && below, proper];
            counts.iter_mut().zip(holds).for_each(|(count, holds)| *count += f64::from(holds));
        })?;
        let [first_condition, second_condition, proper_at_points] =
            [0, 1, 2].map(|k| counts[k] / rows as f64);
        Ok(Validity { first_condition, second_condition, proper_at_points })
    }
}
