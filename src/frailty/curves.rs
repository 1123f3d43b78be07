//! Marginal and conditional curves of a frailty model, with errors from its information.
//!
//! Any curve, contrast or band has its errors from a square root of the inverse information, at the
//! cost of one solve for each four values. Pointwise errors need far fewer solves: see [`running`].

mod covariance;
mod running;

use std::collections::{BTreeMap, HashSet};
use std::sync::{Mutex, PoisonError};

use super::FrailtyFit;
use super::likelihood::{Cohort, damped};
use super::search::Search;
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::curves::{Absent, Family, Nature, Quantity, Scope, Source, Surface, Unseen, forward};
use crate::data::Lattice;
use crate::hazards::margins::{Baseline, cumulated, drawn_strata, total};
use crate::hazards::{Exposure, Profile, Surfaces, over_risks};
use crate::influence::{Mode, Tracked};
use crate::runtime::apart;
use covariance::Covariance;
use running::{Course, Moments};

/// A frailty model at some profiles, as a [`Source`] of `exp(−Λ)` and of `Λ`.
///
/// Its errors come from the inverse information, or from a bootstrap.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FrailtyCurves {
    fit: Arc<FrailtyFit>,
    profiles: Surfaces,
    frailty: Option<f64>,
}

impl FrailtyCurves {
    /// The curves at one value of the frailty, or with `None` their mean over its law. `profiles`
    /// are those of [`FrailtyFit::without_frailty`].
    ///
    /// # Errors
    /// With profiles of another model, a frailty that is not positive, or an unsettled variance.
    pub fn new(fit: Arc<FrailtyFit>, profiles: Surfaces, frailty: Option<f64>) -> Result<Self> {
        require(Arc::ptr_eq(profiles.model(), &fit.model), "the profiles are of another model")?;
        let valid = frailty.is_none_or(|value| value > 0.0 && value.is_finite());
        require(valid, "a frailty must be a positive number")?;
        fit.require_variance()?;
        Ok(Self { fit, profiles, frailty })
    }

    fn profiles(&self) -> &Surfaces {
        &self.profiles
    }
}

impl FrailtyFit {
    /// The marginal curve at some covariate values, in a model without strata.
    ///
    /// # Errors
    /// If `values` lacks a term, or the variance did not converge.
    pub fn at(&self, values: &[(&str, f64)]) -> Result<FrailtyCurves> {
        self.model.require_one_stratum()?;
        let profile = self.model.profile_of(&self.model.parts[0].part.name, 0, values)?;
        let profiles = Surfaces::new(Arc::clone(&self.model), vec![profile])?;
        FrailtyCurves::new(Arc::new(self.clone()), profiles, None)
    }
}

/// The sum of a value over each point's steps.
fn by_point(cohort: &Cohort, value: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut sums = vec![0.0; cohort.part.sets.points()];
    cohort.steps.iter().enumerate().for_each(|(k, step)| sums[step.point as usize] += value(k));
    sums
}

impl Source for FrailtyCurves {
    forward!(Self::profiles => surfaces, axes, clusters, rows_at_risk, thin_stretches);
    forward!(Self::profiles => failure_times, follow_up, failures, unseen);

    fn nature(&self) -> Nature {
        Nature { takes_start: true, is_breslow: true, ..Nature::default() }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        require(scope.quantity.is_of_hazard(), "a frailty model gives exp(-Λ) and Λ")?;
        let (FrailtyFit { model, entries, rough, top, .. }, mut drawn) = (&*self.fit, None);
        let part = &model.parts[0].part;
        let plain = |cohort: &Cohort, psi: &[f64], theta| {
            let (beta, logs) = psi.split_at(cohort.terms());
            let jumps = by_point(cohort, |k| logs[k].exp());
            let [beta, theta, jumps] = [beta.to_vec(), vec![theta], jumps].map(Tracked::constant);
            [beta, theta, cumulated(&part.sets, &jumps), Tracked::constant(Vec::new())]
        };
        memory::require_on_each_thread("the curves", 300.0 * part.sets.rows() as f64)?;
        let mut covariance = None;
        let [beta, theta, cumulative, weights] = match mode {
            Mode::Original => plain(&Cohort::new(part, entries, None)?, &top.psi, top.theta),
            Mode::Tracked | Mode::Naive => covariance
                .insert(Arc::new(Covariance::new(&self.fit)?))
                .tracked(usize::from(scope.is_sampled) * self.clusters()),
            Mode::Replicate(counts) => {
                let cohort = Cohort::new(part, entries, Some(counts))?;
                let beta = model.refit(0, counts)?.beta.to_vec();
                let (_, top, steps) = Search { cohort: &cohort, rough }.maximize(&beta)?;
                steps.ok_or_else(|| Error::Numerical("the replicate did not converge".into()))?;
                drawn = Some(drawn_strata(part, counts));
                plain(&cohort, &top.psi, top.theta)
            }
        };
        let baseline = Baseline { part, beta, cumulative };
        let law = Law { baseline, theta, frailty: self.frailty, start: scope.start };
        let moments = Mutex::default();
        Ok(Box::new(Fitted { source: self, law, weights, drawn, covariance, moments }))
    }
}

/// What all the curves of one source share.
#[derive(Clone)]
struct Law<'a> {
    baseline: Baseline<'a>,
    theta: Tracked<'a>,
    frailty: Option<f64>,
    start: Option<f64>,
}

struct Fitted<'a> {
    source: &'a FrailtyCurves,
    law: Law<'a>,
    /// Those of the clusters, if a mean is to have errors.
    weights: Tracked<'a>,
    /// In a bootstrap sample, whether it holds somebody from each stratum.
    drawn: Option<Vec<bool>>,
    covariance: Option<Arc<Covariance<'a>>>,
    /// The times that were asked first, and the moments there of each distinct course.
    moments: Mutex<Option<(Vec<f64>, Known)>>,
}

type Known = HashMap<Course, Arc<Moments>>;

impl Fitted<'_> {
    /// Whether this is a bootstrap sample that holds nobody from a stratum.
    fn lacks(&self, stratum: usize) -> bool {
        self.drawn.as_ref().is_some_and(|drawn| !drawn[stratum])
    }

    /// The first call finds the moments of every profile's course, so that they share the solves.
    fn moments(&self, all: &Covariance, course: &Course, times: &[f64]) -> Result<Arc<Moments>> {
        let mut held = self.moments.lock().unwrap_or_else(PoisonError::into_inner);
        if held.is_none() {
            let (examples, mut seen) = (self.source.profiles.examples(), HashSet::new());
            let course = |profile: &Profile| Course::new(&all.legs(profile.top())).0;
            let mut courses: Vec<_> = examples.iter().map(course).collect();
            courses.retain(|course| seen.insert(course.clone()));
            let found = apart(&|| all.moments(&courses, self.law.start, times))?;
            let known = courses.into_iter().zip(found.into_iter().map(Arc::new)).collect();
            *held = Some((times.to_vec(), known));
        }
        let known = held.as_ref().filter(|(asked, _)| asked == times);
        let known = known.and_then(|(_, known)| known.get(course)).cloned();
        drop(held);
        let alone = || all.moments(std::slice::from_ref(course), self.law.start, times);
        known.map_or_else(|| Ok(Arc::new(alone()?.remove(0))), Ok)
    }
}

/// Minus the log of survival, and its derivatives in the hazard at a frailty of one and in `θ`.
fn observed(hazard: f64, theta: f64, frailty: Option<f64>) -> (f64, f64, f64) {
    match frailty {
        Some(frailty) => (frailty * hazard, frailty, 0.0),
        None => {
            let [value, slope, _] = damped(hazard, theta);
            (value, 1.0 / (1.0 + theta * hazard), slope)
        }
    }
}

impl<'a> Family<'a> for Fitted<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let path = self.source.profiles.profile(index).top().clone();
        if path.pieces.iter().any(|piece| self.lacks(piece.stratum)) {
            return Ok(Box::new(Absent));
        }
        Ok(Box::new(Curve { law: self.law.clone(), path }))
    }

    fn mean(&self, rows: Range<usize>, shares: Tracked<'a>) -> Result<Box<dyn Surface<'a> + 'a>> {
        let columns = &self.source.profiles.table()?.exposures[0];
        let mut strata = BTreeMap::<u32, Vec<u32>>::new();
        for (k, row) in rows.clone().enumerate().filter(|&(k, _)| shares.values()[k] > 0.0) {
            strata.entry(columns.stratum(row)).or_default().push(k as u32);
        }
        if strata.keys().any(|&stratum| self.lacks(stratum as usize)) {
            return Ok(Box::new(Absent));
        }
        let Baseline { part, beta, .. } = &self.law.baseline;
        let of_stratum = |(stratum, places): (u32, Vec<u32>)| {
            let chosen: Vec<u32> = places.iter().map(|k| rows.start as u32 + k).collect();
            (stratum as usize, [shares.take(places), columns.risks(part, &chosen, beta)])
        };
        let strata = strata.into_iter().map(of_stratum).collect();
        Ok(Box::new(Mean { law: self.law.clone(), strata }))
    }

    fn cluster_weights(&self) -> Option<Tracked<'a>> {
        (!self.weights.is_empty()).then(|| self.weights.clone())
    }

    fn is_quick(&self) -> bool {
        self.covariance.is_some()
    }

    fn quick_variances(&self, index: usize, at: ArrayView2<f64>) -> Result<Vec<(f64, f64)>> {
        let Some(all) = &self.covariance else { return Ok(vec![(f64::NAN, f64::NAN); at.nrows()]) };
        let (profile, times) = (self.source.profiles.profile(index), at.column(0).to_vec());
        let legs = all.legs(profile.top());
        let (course, scale) = Course::new(&legs);
        let moments = self.moments(all, &course, &times)?;
        let Law { baseline, theta, frailty, start } = &self.law;
        let read = |time: f64| {
            let (hazard, slopes) = all.hazard(&legs, time);
            let (value, rate, in_theta) = observed(hazard, theta.values()[0], *frailty);
            let mut slopes = slopes * rate;
            slopes[baseline.beta.len()] += in_theta;
            (value, rate * scale, slopes)
        };
        let origin = || (0.0, 0.0, Array1::zeros(baseline.beta.len() + 1));
        let (before, rate_before, slopes_before) = start.map_or_else(origin, read);
        let one = |(k, &time): (usize, &f64)| {
            checkpoint()?;
            let (value, rate, slopes) = read(time);
            let of_steps = moments.variance(k, rate - rate_before, rate);
            Ok((value - before, of_steps + all.variance_along(&(slopes - &slopes_before))))
        };
        times.iter().enumerate().map(one).collect()
    }

    fn units(&self, _: usize) -> usize {
        self.source.fit.model.clusters()
    }
}

struct Curve<'a> {
    law: Law<'a>,
    path: Exposure,
}

impl<'a> Surface<'a> for Curve<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        if quantity != Quantity::CumulativeHazard {
            return quantity.derive(self, lattice);
        }
        let Law { baseline, theta, frailty, start } = &self.law;
        let frailty = *frailty;
        let through = |times: &[f64]| -> Result<Tracked<'a>> {
            let hazard = baseline.hazard(&self.path, times)?;
            Ok(hazard.zip(theta, |hazard, theta| observed(hazard, theta, frailty)))
        };
        let hazard = through(&lattice.axes[0])?;
        start.map_or(Ok(hazard.clone()), |start| Ok(hazard.minus(&through(&[start])?)))
    }

    fn steps(&self, _: usize) -> Vec<f64> {
        self.law.baseline.steps(&self.path, self.law.start)
    }
}

/// A weighted mean of curves.
struct Mean<'a> {
    law: Law<'a>,
    /// Each with the shares and the relative risks of its rows.
    strata: Vec<(usize, [Tracked<'a>; 2])>,
}

impl<'a> Surface<'a> for Mean<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        let Law { baseline, theta, frailty, start } = &self.law;
        let (frailty, cells, mut sums) = (*frailty, lattice.cells(), Vec::new());
        let times = [&lattice.axes[0][..], &[start.unwrap_or(f64::NEG_INFINITY)]].concat();
        let at_risk = move |risk: f64, shared: &[Tracked<'a>]| {
            let all = shared[0].affine(0.0, risk);
            let all = all.zip(&shared[1], |hazard, theta| observed(hazard, theta, frailty));
            let since_start = all.slice(0..cells).minus(&all.slice(cells..cells + 1));
            since_start.map(|hazard| quantity.of_hazard(hazard))
        };
        for (stratum, rows) in &self.strata {
            let hazard = baseline.of_stratum(*stratum, &times);
            // The marginal curve has a pole at a hazard of −1 / θ, so a large θ needs closer nodes.
            let reach =
                hazard.values()[cells - 1] * frailty.unwrap_or((4.0 * theta.values()[0]).max(1.0));
            sums.push(over_risks(
                rows.clone(),
                reach,
                vec![hazard, theta.clone()],
                cells,
                at_risk,
            )?);
        }
        // Interpolation leaves rounding error in a value that is one for every row.
        let rounded = |value: f64| if (value - 1.0).abs() < 1e-13 { 1.0 } else { value };
        Ok(total(&sums, cells).revised(rounded))
    }

    fn steps(&self, _: usize) -> Vec<f64> {
        self.law.baseline.all_steps()
    }
}
