//! What coarse or heaped times do to the area under a curve.
//!
//! A curve is right at each time at which failures are recorded. Its area also rests on the times
//! in between, where the curve stays level although the failures may have happened there.

use super::request::Contrast;
use super::{Evaluation, Request, Source};
use crate::common::*;

/// A step counts if it is this share of the range or more, and ends in so many failures at once.
const WIDE: f64 = 0.01;
const HEAP: usize = 5;

impl Request {
    /// How much each value would change if the failures in each heap were spread evenly over the
    /// step before it. Empty unless the quantity is an area, and there is such a heap.
    ///
    /// # Errors
    /// If the request does not suit the source.
    pub fn shift_by_heaps(&self, source: &dyn Source) -> Result<Vec<f64>> {
        let Some(curve) = self.quantity.integrand() else { return Ok(Vec::new()) };
        let scope = self.supported(source)?.0.scope();
        let (from, until) = (scope.start.unwrap_or(0.0), scope.ends[0]);
        let mut times = source.failure_times(None)?;
        times.retain(|&time| from < time && time <= until);
        times.insert(0, from);
        let wide = times.windows(2).filter(|step| step[1] - step[0] >= WIDE * (until - from));
        let ends = Array1::from_iter(wide.flatten().copied()).insert_axis(Axis(1));
        let counts = if ends.is_empty() { vec![] } else { source.failures(ends.view(), false)? };
        if !counts.chunks(2).any(|step| step[1] >= step[0] + HEAP) {
            return Ok(Vec::new());
        }
        let read = |quantity, at| {
            let plain = scope.start.into_iter().fold(Self::new(quantity, at), Self::start);
            Evaluation::new(source, plain).map(|job| job.estimate().to_vec())
        };
        let (levels, areas) = (read(curve, ends.view())?, read(self.quantity, self.at.view())?);
        let (points, steps) = (self.at.nrows(), ends.nrows());
        let spread = |k: usize| {
            let (first, until) = (k / points * steps, self.at[[k % points, 0]]);
            let within = (0..steps).step_by(2).filter(|&j| ends[[j + 1, 0]] <= until);
            let heaped = within.filter(|&j| counts[first + j + 1] >= counts[first + j] + HEAP);
            let half = |j: usize| (ends[[j + 1, 0]] - ends[[j, 0]]) / 2.0;
            let shifts = heaped.map(|j| (levels[first + j + 1] - levels[first + j]) * half(j));
            areas[k] + shifts.sum::<f64>()
        };
        let value = |area: &dyn Fn(usize) -> f64, k: usize| match self.contrast {
            None => area(k),
            Some(Contrast::Difference) => area(k) - area(areas.len() - points + k % points),
            Some(Contrast::Ratio) => area(k) / area(areas.len() - points + k % points),
        };
        let all = 0..self.count(source) * points;
        Ok(all.map(|k| value(&spread, k) - value(&|k| areas[k], k)).collect())
    }
}
