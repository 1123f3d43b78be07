//! Multiplier bands: section 2.6 of Spiekerman and Lin, for any curve or surface.

use super::analytic::Reading;
use super::{Analytic, Resolution};
use crate::common::*;
use crate::data::{Lattice, TIE_TOLERANCE, count_through};
use crate::inference::{NO_LIMITS, Scale, quantile};
use crate::influence::{Lane, Tracked, widen};
use crate::numeric::lanes::{ZERO, scaled};

/// Where each variance takes a pass over the data, a band's weight changes at this many times.
const KNOTS: usize = 512;
/// The most cells of a band over one axis, and over several.
const CELLS: (usize, usize) = (1 << 24, 1 << 18);

/// The weight of a band for `log Λ`, where a survival or a risk stands for the hazard `Λ`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BandShape {
    /// `Λ / (1 + n σ²)`, with `n` clusters.
    #[default]
    HallWellner,
    /// `Λ / σ`: a constant multiple of the pointwise limits.
    EqualPrecision,
}

type Limits = Vec<(f64, f64)>;

impl<'a> Reading<'a> {
    /// One series over the whole region of the band, on the band's scale.
    pub(super) fn region(&self, index: usize) -> Result<(Tracked<'a>, Resolution)> {
        let (request, series) = (self.request, self.series(index)?);
        let budget = if self.source.axes() == 1 { CELLS.0 } else { CELLS.1 };
        let (lattice, resolution) = request.region(&series, budget);
        let cells = request.on_lattice(&series, &lattice, true)?;
        Ok((request.on_scale(cells), resolution))
    }

    pub(super) fn band(
        &self,
        index: usize,
        values: &[f64],
        options: &Analytic,
    ) -> Result<(Limits, Option<Resolution>)> {
        let request = self.request;
        if self.source.axes() == 1 && request.contrast.is_none() && request.quantity.is_monotone() {
            return Ok((self.weighted_band(index, options)?, None));
        }
        require(options.shape.is_none(), "this band has constant width, and takes no shape")?;
        let (cells, resolution) = self.region(index)?;
        let width = quantile(&cells.suprema(options.draws)?, options.level);
        Ok((request.band_around(values, width), Some(resolution)))
    }

    /// The times at which a curve's hazard rises to a finite value, and that hazard.
    fn rises(&self, index: usize) -> Result<(Vec<f64>, Tracked<'a>, f64)> {
        let (request, series) = (self.request, self.series(index)?);
        let mut times = series[0].steps(0);
        times.truncate(count_through(&times, request.scope().ends[0]));
        let lattice = Lattice { axes: vec![times] };
        let hazard = request.on_lattice(&series, &lattice, true)?.map(|x| request.link().hazard(x));
        let (values, times) = (hazard.values(), &lattice.axes[0]);
        let finite = values.iter().take_while(|value| value.is_finite()).count();
        let rises = |&k: &usize| values[k] > k.checked_sub(1).map_or(0.0, |k| values[k]);
        let kept: Vec<u32> = (0..finite).filter(rises).map(|k| k as u32).collect();
        let lost_from = times.get(finite).copied().unwrap_or(f64::INFINITY);
        let rising = kept.iter().map(|&k| times[k as usize]).collect();
        Ok((rising, if kept.len() == values.len() { hazard } else { hazard.take(kept) }, lost_from))
    }

    /// The weight `q` at each step. Any weight that settles as the sample grows gives a valid
    /// band, so a step with no variance of its own takes that of the next knot.
    fn weights(
        &self,
        index: usize,
        times: &[f64],
        hazard: &[f64],
        shape: BandShape,
    ) -> Result<Vec<f64>> {
        let both = self.variances(index, aview1(times).insert_axis(Axis(1)), KNOTS)?;
        let (mut weights, mut variance) = (hazard.to_vec(), f64::NAN);
        let n = self.family.units(index) as f64;
        for (weight, (value, at_knot)) in weights.iter_mut().zip(both).rev() {
            if !at_knot.is_nan() {
                variance = at_knot * self.request.link().hazard(value).1.powi(2);
            }
            *weight = match shape {
                BandShape::HallWellner => *weight / (1.0 + n * variance),
                BandShape::EqualPrecision if variance > 0.0 => *weight / variance.sqrt(),
                BandShape::EqualPrecision => 0.0,
            };
        }
        Ok(weights)
    }

    /// Limits for a monotone curve, between its first and its last failure. NaN elsewhere.
    fn weighted_band(&self, index: usize, options: &Analytic) -> Result<Limits> {
        let (times, tracked, lost_from) = self.rises(index)?;
        let (request, hazard) = (self.request, tracked.values());
        let q = self.weights(index, &times, hazard, options.shape.unwrap_or_default())?;
        let from = request.band_start()[0];
        let first = count_through(&times, from).saturating_sub(1);
        // The continuity correction also measures each step from the level just before it.
        let terms = |k: usize| {
            let before = if k > first { q[k - 1] } else { 0.0 };
            let rise = if k > first { (hazard[k] / hazard[k - 1]).ln() } else { 0.0 };
            (q[k] / hazard[k], before / hazard[k], before * rise)
        };
        let terms: Vec<_> = (first..q.len()).map(terms).collect();
        let supremum = |errors: &[Lane]| {
            let mut most = ZERO;
            for (&w, &(now, before, rise)) in errors[first..].iter().zip(&terms) {
                widen(&mut most, scaled(w, now));
                widen(&mut most, w.map(|w| before * w - rise));
            }
            most
        };
        let critical = quantile(&tracked.simulate(options.draws, supremum)?, options.level);
        let last = self.source.failure_times(Some(index))?.last().copied().unwrap_or(f64::NAN);
        let limits = |&t: &f64| {
            let slack = 1.0 + TIE_TOLERANCE;
            let inside = t >= from && t <= last * slack && t * slack < lost_from;
            let step = count_through(&times, t).checked_sub(1).filter(|&k| inside && q[k] > 0.0);
            let of_hazard = |k: usize| Scale::Log.around(hazard[k], critical / q[k]);
            step.map_or(NO_LIMITS, |k| request.link().limits_of_hazard(of_hazard(k)))
        };
        Ok(request.at.iter().map(limits).collect())
    }
}
