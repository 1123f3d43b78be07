//! A part's residuals, by input row.

use crate::common::*;
use crate::data::Groups;
use crate::hazards::HazardModel;
use crate::hazards::solver::{Likelihood, Part, Scores};
use crate::numeric::lanes::WIDTH;
use crate::numeric::linalg::product;

/// A kind of residual. Each follows the model's treatment of ties. Only `Dfbeta` is weighted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Residual {
    /// The failures observed less those expected. One column.
    Martingale,
    /// The row's share of each term's score.
    Score,
    /// About how much each coefficient would fall without the row.
    Dfbeta,
    /// A failure's terms, less their mean over those at risk. NaN for a censored row.
    Schoenfeld,
    /// The Schoenfeld residual as an estimate of each coefficient at the time of that failure.
    /// It is scaled by the failures' total weight, where R's survival uses their number.
    ScaledSchoenfeld,
}

impl Likelihood<'_> {
    /// `x − x̄` for each failure and term, in the solver's units.
    pub(crate) fn schoenfeld(&self) -> Array2<f64> {
        let (sets, terms) = (&self.part.sets, &self.part.terms);
        let mut residuals = Array2::zeros((sets.failing.len(), terms.list.len()));
        for point in 0..sets.points() {
            for (j, term) in terms.list.iter().enumerate() {
                let mean = self.mean(point, term.column / WIDTH)[term.column % WIDTH];
                for (failure, row) in sets.failures_at(point) {
                    let excess = self.part.design.panels.get(row, term.column) - mean;
                    residuals[(failure, j)] = excess * terms.at(term.function, point);
                }
            }
        }
        residuals
    }
}

impl HazardModel {
    /// One part's deviance residuals, for each input row. NaN for a row that took no part.
    ///
    /// # Errors
    /// As for [`Self::residuals`].
    pub fn deviance_residuals(&self, part: usize) -> Result<Vec<f64>> {
        let Part { sets, input_rows, .. } = &self.fitted(part)?.part;
        let martingale = self.residuals(part, Residual::Martingale)?;
        let mut failed = vec![false; *input_rows];
        sets.failing.iter().for_each(|&row| failed[sets.order[row as usize] as usize] = true);
        let deviance = |(&m, failed): (&f64, bool)| {
            let half = -m - if failed { (-m).ln_1p() } else { 0.0 };
            if m.is_nan() { m } else { (2.0 * half.max(0.0)).sqrt().copysign(m) }
        };
        Ok(martingale.iter().zip(failed).map(deviance).collect())
    }

    /// One part's residuals, one row for each input row. NaN for a row that took no part.
    ///
    /// # Errors
    /// If the part is unknown, or was fitted in a way that has no residual of this kind.
    pub fn residuals(&self, part: usize, kind: Residual) -> Result<Array2<f64>> {
        let of_score = matches!(kind, Residual::Score | Residual::Dfbeta);
        let fitted = if of_score { self.maximized(part)? } else { self.unweighted(part)? };
        let (part, likelihood) = (&fitted.part, fitted.likelihood()?);
        let (sets, to_caller, to_solver) = (&part.sets, part.to_caller(), part.to_solver());
        let cells = part.input_rows * (part.names.len() + 4);
        memory::require("the residuals", 40.0 * cells as f64)?;
        let weights = aview1(&part.weights.values).insert_axis(Axis(1));
        let each = Groups::or_separate(None, "", sets.rows())?;
        let count = sets.rows();
        let scores = || Scores::new(&likelihood, &part.terms, &each).map(|all| all.matrix(count));
        let (rows, values) = match kind {
            Residual::Martingale => {
                let mut values = -&aview1(likelihood.expected()?);
                let failures = sets.failing.iter().zip(&likelihood.failures);
                failures.for_each(|(&row, (case, _))| values[row as usize] += case);
                (&each.codes, values.insert_axis(Axis(1)) / weights)
            }
            Residual::Score => (&each.codes, product(&scores()?, &to_solver) / weights),
            Residual::Dfbeta => {
                (&each.codes, product(&scores()?, &product(&fitted.inverse, &to_caller.t())))
            }
            Residual::Schoenfeld => (&sets.failing, product(&likelihood.schoenfeld(), &to_solver)),
            Residual::ScaledSchoenfeld => {
                let failing: f64 = likelihood.points.iter().map(|point| point.0).sum();
                let shifts = product(&likelihood.schoenfeld(), &fitted.inverse) * failing;
                (&sets.failing, product(&(shifts + &fitted.estimate.beta), &to_caller.t()))
            }
        };
        let mut aligned = Array2::from_elem((part.input_rows, values.ncols()), f64::NAN);
        for (&row, values) in rows.iter().zip(values.outer_iter()) {
            // In a pool of transitions, an input row may stand behind several rows.
            let sum = |sum: &mut f64, &value: &f64| {
                *sum = if sum.is_nan() { value } else { *sum + value }
            };
            aligned.row_mut(sets.order[row as usize] as usize).zip_mut_with(&values, sum);
        }
        Ok(aligned)
    }
}
