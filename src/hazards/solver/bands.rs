//! Relative risks that span more than a float can hold, as when one covariate value is extreme.
//!
//! Rows are put in bands by their linear predictors, and each keeps its risk relative to its own
//! band. Each point's sums are relative to the highest band that is at risk there.

use crate::common::*;
use crate::numeric::lanes::Panels;
use crate::risk::RiskSets;

/// Predictors up to this size need no bands.
const SAFE: f64 = 300.0;
const WIDTH: f64 = 200.0;
/// Each band costs a sweep.
const MOST: usize = 32;

pub(crate) struct Bands {
    /// The middle of each band that holds a row, ascending.
    pub(crate) middles: Vec<f64>,
    /// By row: the middle of its band.
    pub(crate) of_row: Vec<f64>,
    /// By point: the middle of the highest band at risk.
    pub(crate) of_point: Vec<f64>,
}

impl Bands {
    /// Each row's predictor, if some are too large or a failure's is too small. The risk of any
    /// other row may vanish without harm, as each risk set holds its own failure.
    pub(crate) fn needed(
        sets: &RiskSets,
        design: &Panels,
        slopes: &[f64],
        weights: &[f64],
    ) -> Option<Vec<f64>> {
        if slopes.iter().map(|slope| slope.abs()).sum::<f64>() <= SAFE {
            return None;
        }
        let predictor = |row| if weights[row] > 0.0 { design.dot_row(row, slopes) } else { 0.0 };
        let predictors = tabulate(sets.rows(), predictor);
        let low = sets.failing.iter().any(|&row| predictors[row as usize] < -SAFE);
        (low || predictors.iter().any(|&each| each > SAFE)).then_some(predictors)
    }

    /// The bands, and each row's weighted risk within its own. `None` if they are too many.
    /// `present` sums a value by row over each risk set.
    pub(crate) fn new(
        predictors: &[f64],
        weights: &[f64],
        present: impl Fn(&(dyn Fn(usize) -> [f64; 1] + Sync)) -> Result<Vec<[f64; 1]>>,
    ) -> Result<Option<(Self, Vec<f64>)>> {
        let of_row = Vec::from_iter(predictors.iter().map(|x| (x / WIDTH).round() * WIDTH + 0.0));
        let mut middles = of_row.clone();
        middles.sort_unstable_by(f64::total_cmp);
        middles.dedup();
        if middles.len() > MOST || !middles.iter().all(|middle| middle.abs() < 1e15) {
            return Ok(None);
        }
        let mut of_point = Vec::new();
        for &middle in &middles {
            let held = present(&|row| [if of_row[row] == middle { weights[row] } else { 0.0 }])?;
            of_point.resize(held.len(), middle);
            let at_risk = of_point.iter_mut().zip(held).filter(|(_, [sum])| *sum > 0.0);
            at_risk.for_each(|(top, _)| *top = middle);
        }
        let risk = |row: usize| weights[row] * (predictors[row] - of_row[row]).exp();
        let risks = tabulate(weights.len(), risk);
        Ok(Some((Self { middles, of_row, of_point }, risks)))
    }

    /// What a risk within a band counts at a point. A higher band is not at risk there.
    #[inline]
    pub(crate) fn factor(&self, middle: f64, point: usize) -> f64 {
        let gap = middle - self.of_point[point];
        if gap > 0.0 { 0.0 } else { gap.exp() }
    }
}
