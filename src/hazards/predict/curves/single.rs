//! Limits and bands for each profile by itself.

use ndarray::{ArrayView2, Axis, aview1};
use rayon::prelude::*;

use super::baseline::Baseline;
use super::influence::Influence;
use super::multipliers::{Steps, widen};
use super::{Band, BandShape, CurveOptions, Variance, transform};
use crate::Result;
use crate::data::{TIE_TOLERANCE, count_through};
use crate::hazards::predict::profile::relative_risk;
use crate::hazards::{Exposure, HazardModel, Profile};
use crate::inference::{Estimates, Scale, quantile};
use crate::lanes::{Lane, ZERO, scaled, tabulate};
use crate::runtime::Task;

/// Where each variance takes a pass over the data, a band's weight changes at this many times.
const KNOTS: usize = 512;

struct Curves<'a> {
    influence: &'a Influence<'a>,
    /// Present when the model has one axis and no varying terms.
    baseline: Option<Baseline<'a>>,
    variance: Variance,
    ends: Vec<f64>,
}

impl Curves<'_> {
    /// The cumulative hazard and its variance at each point, where a single pass gives them.
    fn quickly(&self, path: &Exposure, at: ArrayView2<f64>) -> Result<Vec<(f64, f64)>> {
        let (part, beta) = (&self.influence.fitted.part, &self.influence.fitted.estimate.beta);
        if let (Some(baseline), Some(piece)) = (&self.baseline, path.fixed()) {
            let row = part.design_row(piece);
            let risk = relative_risk(aview1(&row).dot(&aview1(&part.fixed_slopes(beta))));
            let last = |k| part.points_through(piece, at[(k, 0)]).next_back();
            return Ok(tabulate(at.nrows(), |k| {
                last(k).map_or((0.0, 0.0), |d| baseline.at(d, &row, risk))
            }));
        }
        if self.variance == Variance::Robust {
            return Ok(vec![(f64::NAN, f64::NAN); at.nrows()]);
        }
        let steps = Steps::new(self.influence, self.influence.select(path, &self.ends)?);
        let variances = steps.naive_variances(self.influence);
        let last = |&t: &f64| count_through(&steps.times, t).checked_sub(1);
        Ok(at
            .iter()
            .map(|t| last(t).map_or((0.0, 0.0), |k| (steps.hazard[k], variances[k])))
            .collect())
    }

    /// Fills in what [`Self::quickly`] left as NaN, at the points `wanted`.
    fn complete(
        &self,
        path: &Exposure,
        at: ArrayView2<f64>,
        wanted: &[usize],
        values: &mut [(f64, f64)],
    ) -> Result<()> {
        if wanted.is_empty() {
            return Ok(());
        }
        let selection = self.influence.select(path, &self.ends)?;
        let reading =
            |&k: &usize| vec![self.influence.reading(path, &selection, &at.row(k).to_vec())];
        let readings: Vec<_> = wanted.iter().map(reading).collect();
        let variances = self.influence.variances(&readings)?;
        for ((&k, reading), variance) in wanted.iter().zip(&readings).zip(variances) {
            values[k] = (self.influence.value(&reading[0]), variance);
        }
        Ok(())
    }

    fn pointwise(&self, path: &Exposure, at: ArrayView2<f64>) -> Result<Vec<(f64, f64)>> {
        let mut values = self.quickly(path, at)?;
        self.complete(path, at, &lacking(&values), &mut values)?;
        Ok(values)
    }

    /// The weight `q` at each step. Any weight that settles as the sample grows gives a valid
    /// band, so a step with no variance of its own takes that of the next knot.
    fn weights(
        &self,
        path: &Exposure,
        steps: &Steps,
        shape: BandShape,
        n: f64,
    ) -> Result<Vec<f64>> {
        let at = aview1(&steps.times).insert_axis(Axis(1));
        let mut values = self.quickly(path, at)?;
        let lacking = lacking(&values);
        let knots: Vec<_> =
            lacking.iter().rev().step_by(lacking.len().div_ceil(KNOTS).max(1)).copied().collect();
        self.complete(path, at, &knots, &mut values)?;
        for &k in lacking.iter().rev() {
            if values[k].1.is_nan() && k + 1 < values.len() {
                values[k] = values[k + 1];
            }
        }
        let weight = |(&hazard, &(_, variance)): (&f64, &(f64, f64))| match shape {
            BandShape::HallWellner => hazard / (1.0 + n * variance),
            BandShape::EqualPrecision if variance > 0.0 => hazard / variance.sqrt(),
            BandShape::EqualPrecision => 0.0,
        };
        Ok(steps.hazard.iter().zip(&values).map(weight).collect())
    }

    /// Limits for the cumulative hazard, between the first and the last failure. NaN elsewhere.
    fn band(
        &self,
        path: &Exposure,
        at: &[f64],
        band: Band,
        level: f64,
        n: f64,
    ) -> Result<Vec<(f64, f64)>> {
        let (part, last) = (&self.influence.fitted.part, [f64::INFINITY]);
        let steps = Steps::new(self.influence, self.influence.select(path, &self.ends)?);
        let last =
            part.jumps(&self.influence.fitted.estimate, path, &last)?.times[0].last().copied();
        let q = self.weights(path, &steps, band.shape, n)?;
        let first = count_through(&steps.times, band.from).saturating_sub(1);
        // The continuity correction also measures each step from the level just before it.
        let terms = |k: usize| {
            let before = if k > first { q[k - 1] } else { 0.0 };
            let rise = if k > first { (steps.hazard[k] / steps.hazard[k - 1]).ln() } else { 0.0 };
            (q[k] / steps.hazard[k], before / steps.hazard[k], before * rise)
        };
        let terms: Vec<_> = (first..q.len()).map(terms).collect();
        let supremum = |processes: &[Vec<Lane>]| {
            let mut most = ZERO;
            for (&w, &(now, before, rise)) in processes[0][first..].iter().zip(&terms) {
                widen(&mut most, scaled(w, now));
                widen(&mut most, w.map(|w| before * w - rise));
            }
            most
        };
        let critical = quantile(
            &band.draws.simulate(self.influence, self.variance, &[&steps], supremum)?,
            level,
        );
        let limits = |&t: &f64| {
            let inside =
                t >= band.from && last.is_some_and(|last| t <= last * (1.0 + TIE_TOLERANCE));
            let step =
                count_through(&steps.times, t).checked_sub(1).filter(|&k| inside && q[k] > 0.0);
            step.map_or((f64::NAN, f64::NAN), |k| {
                Scale::Log.around(steps.hazard[k], critical / q[k])
            })
        };
        Ok(at.iter().map(limits).collect())
    }
}

fn lacking(values: &[(f64, f64)]) -> Vec<usize> {
    (0..values.len()).filter(|&k| values[k].1.is_nan()).collect()
}

impl HazardModel {
    /// A cumulative hazard on any number of axes, or the survival `exp(−Λ)` on one, with sandwich
    /// errors. Limits are made for `log Λ`. Values run profile by profile.
    pub fn curves(
        &self,
        profiles: &[Profile],
        at: ArrayView2<f64>,
        options: CurveOptions,
    ) -> Result<Estimates> {
        let (influence, ends) = self.influence(profiles, at)?;
        options.check(&ends)?;
        let part = &influence.fitted.part;
        let fixed =
            ends.len() == 1 && part.factors.is_empty() && influence.likelihood.kernel.is_plain();
        let baseline = fixed.then(|| Baseline::new(&influence, options.variance)).transpose()?;
        if baseline.is_none() && options.variance == Variance::Robust {
            influence.check_passes(profiles.len() * at.nrows().max(4))?;
        }
        let curves = Curves { influence: &influence, baseline, variance: options.variance, ends };
        let task = (profiles.len() > 8).then(|| Task::begin(profiles.len()));
        let pointwise = |profile: &Profile| {
            let values = curves.pointwise(profile.top(), at)?;
            task.as_ref().map_or(Ok(()), Task::advance).map(|()| values)
        };
        let values = profiles.par_iter().map(pointwise).collect::<Result<Vec<_>>>()?.concat();
        drop(task);
        let (hazards, errors) =
            values.iter().map(|&(hazard, variance)| (hazard, variance.sqrt())).unzip();
        let mut estimates = Estimates::normal(hazards, errors, Scale::Log, options.level)?
            .without_false_certainty(|hazard| hazard == 0.0);
        if let Some(band) = options.band {
            let n = if options.variance == Variance::Naive {
                part.sets.rows()
            } else {
                self.clusters()
            };
            let times = at.column(0).to_vec();
            let one = |profile: &Profile| {
                curves.band(profile.top(), &times, band, options.level, n as f64)
            };
            estimates.band = Some(profiles.iter().map(one).collect::<Result<Vec<_>>>()?.concat());
        }
        Ok(estimates.transformed(|hazard| transform(options.quantity, hazard)))
    }
}
