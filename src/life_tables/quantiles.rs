//! Quantiles of a survival curve, with Brookmeyer and Crowley's intervals.

use super::{LifeCurves, LifeTable};
use crate::common::*;
use crate::curves::{Analytic, Quantity, Request, Source};
use crate::error::check_level;
use crate::inference::{Estimates, NO_LIMITS};

/// The first time at which a curve falls to `level`, or NaN. Where it then stays at that level, it
/// is the middle of that stretch.
fn crossing(times: &[f64], curve: impl Iterator<Item = f64> + Clone, level: f64, end: f64) -> f64 {
    let first = |bound: f64| Some(times[curve.clone().position(|value| value <= bound)?]);
    first(level + 1e-9).map_or(f64::NAN, |from| from.midpoint(first(level - 1e-9).unwrap_or(end)))
}

impl LifeTable {
    /// For each group and share, the time by which that share has failed of any cause. Its interval
    /// holds the times at which the limits of survival hold one less that share. NaN marks a time
    /// that is not reached.
    ///
    /// # Errors
    /// Unless `level` and each share lie strictly between 0 and 1.
    pub fn quantiles(&self, shares: &[f64], level: f64) -> Result<Estimates> {
        check_level(level)?;
        let valid = shares.iter().all(|p| *p > 0.0 && *p < 1.0);
        require(valid, "p must lie strictly between 0 and 1")?;
        let of_group = |group: usize| -> Result<Vec<(f64, (f64, f64))>> {
            let source = LifeCurves::new(self, vec![group], None)?;
            let (times, end) = (source.failure_times(None)?, source.follow_up()?[0].1);
            if times.is_empty() {
                return Ok(vec![(f64::NAN, NO_LIMITS); shares.len()]);
            }
            let request = Request::new(Quantity::Survival, aview1(&times).insert_axis(Axis(1)));
            let curve = Analytic::default().level(level).estimates(&source, &request)?.estimates;
            let limits = curve.interval.unwrap_or_default();
            let lone = source.stratum_clusters(2)?[0] < 2;
            // A survival of zero has no limits of its own, and nothing lies below it.
            let both = limits.iter().zip(&curve.estimate);
            let low = both.map(|(limits, &value)| if value == 0.0 { 0.0 } else { limits.0 });
            let one = |p: &f64| {
                let low = crossing(&times, low.clone(), 1.0 - p, end);
                let high = crossing(&times, limits.iter().map(|limits| limits.1), 1.0 - p, end);
                let time = crossing(&times, curve.estimate.iter().copied(), 1.0 - p, end);
                (time, if lone { NO_LIMITS } else { (low, high) })
            };
            Ok(shares.iter().map(one).collect())
        };
        let found: Vec<_> = (0..self.groups.len()).in_parallel(of_group)?;
        let (estimate, interval) = found.into_iter().flatten().unzip();
        Ok(Estimates { interval: Some(interval), ..Estimates::bare(estimate) })
    }
}
