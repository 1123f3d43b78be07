//! What a fit can tell of the study's design: its ties, its clusters' sizes and its matched sets.

use crate::assumptions::{Share, TiedShare, size_trend};
use crate::common::*;
use crate::error::check_rows;
use crate::hazards::solver::{Fitted, Part};
use crate::hazards::{HazardModel, Residual};

/// The weight of a member with no partner in a pair's margin. It keeps every stratum and level
/// estimable, and is otherwise nothing.
const ALONE: f64 = 1e-9;

impl HazardModel {
    /// How many of a part's rows fail at once.
    ///
    /// # Errors
    /// If there is no such part.
    pub fn tied_share(&self, part: usize) -> Result<TiedShare> {
        Ok(TiedShare::of(&self.fitted(part)?.part.sets))
    }

    /// The robust score test, as a z statistic, that a part's hazard depends on the size of a row's
    /// cluster beyond what its terms explain. `sizes` is by input row.
    ///
    /// # Errors
    /// If there is no such part, or `sizes` is not by its rows.
    pub fn size_trend(&self, part: usize, sizes: ArrayView1<f64>) -> Result<f64> {
        let Part { sets, weights, cluster, input_rows, .. } = &self.fitted(part)?.part;
        check_length("the sizes", *input_rows, sizes.len())?;
        if sizes.iter().all(|&size| size == sizes[0]) {
            return Ok(0.0);
        }
        let residuals = self.residuals(part, Residual::Martingale)?;
        let share = |(row, &input): (usize, &u32)| {
            let (weight, residual) = (weights.values[row], residuals[(input as usize, 0)]);
            Share {
                cluster: cluster.codes[row] as usize,
                size: sizes[input as usize],
                expected: weight * (f64::from(sets.outcomes[0].event[row]) - residual),
                residual: weight * residual,
            }
        };
        let shares: Vec<_> = sets.order.iter().enumerate().map(share).collect();
        Ok(size_trend(&shares, cluster.count()))
    }

    /// Fits a single failure part again with each row counted once for each of its `partners`, and
    /// gives the new part's position. It is for profiles alone, and has no place in the coefficients.
    ///
    /// A pair's surface needs the margins of those who are in pairs. Those differ from the members'
    /// own where the hazard depends on the cluster's size.
    ///
    /// # Errors
    /// If there is no such part, or `partners` is not a count for each of its input rows.
    pub fn add_margin_of_pairs(&mut self, part: usize, partners: ArrayView1<f64>) -> Result<usize> {
        let mut copy = self.unweighted(part)?.part.clone();
        require(copy.compact.is_none(), "a margin of pairs needs the columns of every factor")?;
        check_length("the partners", copy.input_rows, partners.len())?;
        check_rows("the partners", "a count", partners.iter().map(|&n| n >= 0.0 && n.is_finite()))?;
        for (weight, &row) in copy.weights.values.iter_mut().zip(&copy.sets.order) {
            *weight *= partners[row as usize].max(ALONE);
        }
        self.parts.push(Fitted::new(copy)?.0);
        Ok(self.parts.len() - 1)
    }

    /// By stratum of a part, whether those at risk at some failure differ in a column that is given
    /// by input row. The other strata say nothing of its coefficient.
    ///
    /// # Errors
    /// If there is no such part, or `column` is not by its rows.
    pub fn informative_strata(&self, part: usize, column: ArrayView1<f64>) -> Result<Vec<bool>> {
        let Part { sets, input_rows, .. } = &self.fitted(part)?.part;
        check_length("the column", *input_rows, column.len())?;
        let mut shifted = Vec::new();
        for rows in (0..sets.strata()).map(|stratum| &sets.order[sets.rows_of(stratum)]) {
            shifted.extend(rows.iter().map(|&row| column[row as usize] - column[rows[0] as usize]));
        }
        let sums = sets.gather(|row| Some([1.0, shifted[row], shifted[row] * shifted[row]]));
        let varies = |[n, sum, squares]: &[f64; 3]| squares - sum * sum / n > 1e-12 * squares;
        Ok((0..sets.strata()).map(|k| sums[sets.points_of(k)].iter().any(varies)).collect())
    }
}
