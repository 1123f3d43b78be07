//! How coarse the failure times are, be it from rounding or from heaps at some times.

use crate::Result;
use crate::data::{Groups, Outcome};
use crate::risk::RiskSets;

/// The share of a failure's risk set that fails together with it, over all failures.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct TiedShare {
    /// Its mean. Breslow's ties shrink a coefficient by about half of this share.
    pub mean: f64,
    /// The mean of its square, with which the bias under Efron's ties grows.
    pub mean_square: f64,
}

impl TiedShare {
    pub(crate) fn of(sets: &RiskSets) -> Self {
        let (mut found, failures) = (Self::default(), sets.failing.len() as f64);
        if sets.failing.len() > sets.points() {
            for (point, [at_risk]) in sets.gather(|_| Some([1.0])).into_iter().enumerate() {
                let tied = sets.failures_at(point).count() as f64;
                let share = (tied - 1.0) / at_risk.max(tied);
                found.mean += share * tied / failures;
                found.mean_square += share * share * tied / failures;
            }
        }
        found
    }
}

fn risk_sets(outcome: &Outcome, strata: Option<&Groups>, failures: bool) -> Result<RiskSets> {
    let strata = Groups::or_single(strata.cloned(), "strata", outcome.rows())?;
    let keep = |row: usize| !failures || outcome.event[row];
    let (order, starts) = RiskSets::arrange(&[outcome], &strata, keep);
    RiskSets::new(&[outcome], order, starts)
}

/// How many fail at once, within strata.
///
/// # Errors
/// If `strata` is not by row of `outcome`.
pub fn tied_share(outcome: &Outcome, strata: Option<&Groups>) -> Result<TiedShare> {
    Ok(TiedShare::of(&risk_sets(outcome, strata, false)?))
}

/// The mean step in log time over which a failure may have been moved to join others, within strata
/// or over all of them, whichever is larger. An accelerated model is biased by about 5% at 0.12.
///
/// # Errors
/// If `strata` is not by row of `outcome`.
pub fn rounding(outcome: &Outcome, strata: Option<&Groups>) -> Result<f64> {
    let sets = risk_sets(outcome, strata, true)?;
    let mut sum = 0.0;
    for stratum in 0..sets.strata() {
        let mut before = None;
        for point in sets.points_of(stratum).filter(|&point| sets.time(point, 0) > 0.0) {
            let time = sets.time(point, 0);
            let step = before.replace(time).map_or(2.0, |before| time / before).ln();
            // Further events of one subject at one time say nothing of the rounding.
            let tied = sets.failures_at(point).filter(|each| !sets.outcomes[0].is_repeat(each.1));
            sum += step * tied.skip(1).count() as f64;
        }
    }
    let pooled = strata.map_or(Ok(0.0), |_| rounding(outcome, None))?;
    Ok(pooled.max(sum / sets.failing.len().max(1) as f64))
}
