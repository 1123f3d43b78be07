//! The likelihood-ratio test of nested Cox models.

use crate::common::*;
use crate::data::{Follows, succession};
use crate::hazards::HazardModel;
use crate::hazards::solver::{Fitted, Part};
use crate::inference::Test;
use crate::numeric::linalg::{dependent_columns, gram};

/// Whether each term of `small`, and the difference of the offsets, is a combination of the terms of
/// `large` and the strata. Terms that vary with time must be in both.
fn is_within(small: &Part, large: &Part) -> Result<bool> {
    let offset = |part: &Part, row| {
        part.offset.map_or(0.0, |c| part.design.panels.get(row, c) * part.design.scale[c])
    };
    let (wide, narrow, sets) = (large.fixed_terms(), small.fixed_terms(), &large.sets);
    let value = |row: usize, k: usize| match k {
        _ if k < wide => large.design.panels.get(row, k + 1),
        _ if k < wide + narrow => small.design.panels.get(row, k - wide + 1),
        _ => offset(small, row) - offset(large, row),
    };
    let products = gram(sets.rows(), wide + narrow + 1, |row, out| {
        let first = sets.rows_of(sets.stratum_of_row(row)).start;
        out.iter_mut().enumerate().for_each(|(k, x)| *x = value(row, k) - value(first, k));
    })?;
    let sizes = products.diag().mapv(|size| 100.0 * size + 1e-10);
    let dependent = dependent_columns(&products, &sizes);
    let varying = |part: &Part| -> Vec<(Vec<f64>, Vec<f64>)> {
        let column = |k| (0..sets.rows()).map(|row| part.design.panels.get(row, k)).collect();
        let terms = part.terms.list.iter().skip(part.fixed_terms());
        terms.map(|t| (column(t.column), part.terms.functions[t.function - 1].clone())).collect()
    };
    let held = varying(large);
    Ok((wide..=wide + narrow).all(|k| dependent.contains(&k))
        && varying(small).iter().all(|term| held.contains(term)))
}

/// Whether each cluster is one subject's follow-up to a first failure, or else one whole stratum, as
/// a matched set is.
fn is_independent(part: &Part) -> Result<bool> {
    let (sets, codes) = (&part.sets, &part.cluster.codes);
    let mut sizes = vec![0; part.cluster.count()];
    let mut several = vec![false; part.cluster.count()];
    let sequence = succession(&sets.outcomes[0], &part.cluster)?;
    for (follows, &cluster) in sequence.into_iter().zip(codes) {
        let after_failure = follows.row().is_some_and(|row| sets.outcomes[0].event[row]);
        several[cluster as usize] |= after_failure || matches!(follows, Follows::Overlapping(_));
        sizes[cluster as usize] += 1;
    }
    for stratum in 0..sets.strata() {
        let [first, rest @ ..] = &codes[sets.rows_of(stratum)] else { continue };
        let is_whole = sizes[*first as usize] == 1 + rest.len() && rest.iter().all(|k| k == first);
        several[*first as usize] &= !is_whole;
    }
    Ok(!several.contains(&true))
}

impl HazardModel {
    /// The likelihood-ratio test between this Cox model and one that is nested in it, or the
    /// reverse. The partial likelihood is a likelihood only for independent subjects of equal weight.
    ///
    /// # Errors
    /// Unless both are converged, nested one-part models of the same such subjects.
    pub fn likelihood_ratio_test(&self, other: &Self) -> Result<Test> {
        let mut both = Vec::new();
        for model in [self, other] {
            let message = "the likelihood-ratio test is for a model with one part";
            require(model.parts.len() == 1, message)?;
            let fitted @ Fitted { part, summary, .. } = model.fitted(0)?;
            let plain = is_independent(part)? && part.weights.changing.is_none();
            let message = "the likelihood-ratio test is not valid with clusters or weights; use a Wald or a score test";
            require(plain && part.weights.values.iter().all(|&weight| weight == 1.0), message)?;
            require(summary.convergence.converged(), "a model did not converge")?;
            both.push(fitted);
        }
        both.sort_by_key(|fit| fit.part.names.len());
        let (small, large) = (both[0].part.dense()?, both[1].part.dense()?);
        let message = "the models must have the same rows, outcome, strata and ties; were rows dropped for missing values?";
        require(small.ties == large.ties && small.sets.has_rows_of(&large.sets), message)?;
        let df = large.names.len() - small.names.len();
        require(df > 0 && is_within(small, large)?, "neither model is nested in the other")?;
        let gain = both[1].summary.log_likelihood - both[0].summary.log_likelihood;
        Test::of_statistic(2.0 * gain, df)
    }
}
