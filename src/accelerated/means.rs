//! The curves of an accelerated time model, which are its baseline on a profile's own clock.
//!
//! A curve is a step function of the coefficients. So its errors add, to the derivative at fixed
//! coefficients, their influence times the curve's slope across a few of their standard errors.

use super::ranks::{Equation, Mark, Passed};
use super::{AftFit, search};
use crate::assumptions::{Change, ThinStretch, thin_stretch};
use crate::common::*;
use crate::curves::{
    Absent, Evaluation, Family, Line, Nature, Quantity, Request, Scope, Source, Surface, Unseen,
};
use crate::data::{Lattice, TIE_TOLERANCE};
use crate::hazards::margins::total;
use crate::hazards::{ExposureColumns, ProfileTable};
use crate::influence::{Mode, NONE, Tracked};
use crate::numeric::denoised;
use crate::numeric::linalg::product;
use crate::states::counting::hazard;

/// How many standard errors a slope is taken across, on each side.
const REACH: f64 = 2.0;

/// An accelerated time model at some profiles, as a [`Source`] whose cumulative hazard is the mean
/// number of events. Where a subject has one event at most, its survival is a product limit.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AftMeans<M = Arc<AftFit>> {
    fit: M,
    /// In the units of the scaled design.
    profiles: Array2<f64>,
    strata: Vec<u32>,
}

impl<M: Borrow<AftFit>> AftMeans<M> {
    /// One profile in each row. A row of zeros gives the baseline mean function.
    ///
    /// # Errors
    /// Unless there are some profiles, each with a finite value for every term.
    pub fn new(fit: M, profiles: ArrayView2<f64>) -> Result<Self> {
        let AftFit { ranks, beta, .. } = fit.borrow();
        check_length("each profile", beta.len(), profiles.ncols())?;
        let finite = !profiles.is_empty() && profiles.iter().all(|value| value.is_finite());
        require(finite, "there must be at least one profile, with finite values")?;
        let row = |values: ArrayView1<f64>| ranks.design.row(0, (1..).zip(values.to_vec()));
        let rows: Vec<_> = profiles.outer_iter().map(row).collect();
        let profiles = Array2::from_shape_fn(profiles.dim(), |(k, j)| rows[k][j + 1]);
        Ok(Self { fit, strata: vec![0; rows.len()], profiles })
    }

    /// The same for a table with one exposure.
    ///
    /// # Errors
    /// If its terms or its strata are not the model's.
    pub fn of_table(fit: M, table: &ProfileTable) -> Result<Self> {
        let columns = &table.exposures[0];
        let shape = (table.rows(), columns.values.len());
        let values = Array2::from_shape_fn(shape, |(row, j)| columns.values[j][row]);
        columns.strata.clone().into_iter().try_fold(Self::new(fit, values.view())?, Self::strata)
    }

    /// Each profile's stratum, in place of the first.
    ///
    /// # Errors
    /// Unless there is one of the model's strata for each profile.
    pub fn strata(self, strata: Vec<u32>) -> Result<Self> {
        check_length("the profiles' strata", self.strata.len(), strata.len())?;
        let count = self.fit.borrow().ranks.strata.count();
        let known = strata.iter().all(|&stratum| (stratum as usize) < count);
        require(known, "a profile's stratum is unknown")?;
        Ok(Self { strata, ..self })
    }

    /// Each stratum's marks back in time, at the fitted coefficients.
    fn passed(&self) -> Result<Vec<Vec<Passed>>> {
        let AftFit { ranks, beta, .. } = self.fit.borrow();
        ranks.passed(beta, &ranks.weights)
    }

    /// Each profile's stratum, and the shift of its logarithmic clock.
    fn shifts(&self) -> impl Iterator<Item = (usize, f64)> {
        let shifts = self.profiles.dot(&self.fit.borrow().beta);
        self.strata.iter().map(|&stratum| stratum as usize).zip(shifts)
    }

    /// Reads each profile from its stratum's marks and its shift.
    fn each<T>(&self, read: impl Fn(&[Passed], f64) -> T) -> Result<Vec<T>> {
        let passed = self.passed()?;
        self.shifts().map(|(k, shift)| checkpoint().map(|()| read(&passed[k], shift))).collect()
    }

    /// The earliest stretch that some profile's mean crosses with few subjects at risk or none, on
    /// that profile's own clock.
    ///
    /// # Errors
    /// Only if the work is cancelled.
    pub fn thin_stretch(&self) -> Result<Option<ThinStretch>> {
        let stretches: Vec<_> =
            self.passed()?.iter().map(|marks| thin_stretch(&changes(marks), 0.0)).collect();
        let found = self.shifts().filter_map(|(stratum, shift)| {
            let (each, speed) = (stretches[stratum]?, shift.exp());
            Some(ThinStretch { from: each.from / speed, to: each.to / speed, ..each })
        });
        Ok(found.min_by(|a, b| a.from.total_cmp(&b.from)))
    }

    /// The subjects at risk at each time once it is rescaled, profile by profile.
    ///
    /// # Errors
    /// If the times are invalid or too many.
    pub fn at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        Lattice::check(at, 1, self.profiles.nrows())?;
        let counts = self.each(|passed, shift| {
            let count = |time: f64| {
                let reached =
                    |at: &Passed| at.time >= time - TIE_TOLERANCE && at.mark != Mark::Origin;
                let last = passed[..passed.partition_point(reached)].last();
                last.map_or(0, |at| at.at_risk as usize)
            };
            at.iter().map(|t| count(t.ln() + shift)).collect::<Vec<_>>()
        })?;
        Ok(counts.concat())
    }
}

fn changes(passed: &[Passed]) -> Vec<Change> {
    let (mut changes, mut before) = (Vec::new(), 0.0);
    for at in passed {
        let (failing, now) = (f64::from(at.mark == Mark::Event), f64::from(at.at_risk));
        changes.push(Change { time: at.time.exp(), entering: before - now, failing });
        before = now;
    }
    changes.extend((before > 0.0).then_some(Change { time: 0.0, entering: before, failing: 0.0 }));
    changes.reverse();
    changes
}

/// One stratum's curve before any event and after each of its distinct log times.
struct Baseline<'a> {
    times: Vec<f64>,
    values: Tracked<'a>,
}

impl<'a> Baseline<'a> {
    fn new(passed: &[Passed], masses: &Tracked<'a>, survival: bool) -> Self {
        let (mut times, mut lasts) = (Vec::<f64>::new(), Vec::new());
        let mut groups = vec![NONE; passed.len()];
        for (k, at) in passed.iter().enumerate().rev().filter(|at| at.1.mark == Mark::Event) {
            if times.last().is_none_or(|&time| at.time > time) {
                times.push(at.time);
                lasts.push(k as u32);
            }
            groups[k] = times.len() as u32 - 1;
        }
        let masses = masses.take(passed.iter().map(|at| at.piece).collect::<Vec<_>>());
        let changes = passed.iter().map(|at| at.mark.change()).collect();
        let at_risk = masses.scaled(changes).cumulate(&[passed.len()]);
        let (failing, at_risk) = (masses.sum_into(groups, times.len()), at_risk.take(lasts));
        let values = match survival {
            true => hazard(&failing, &at_risk).product_limit(),
            false => Tracked::concat(&[Tracked::constant(vec![0.0]), failing.share_of(&at_risk)])
                .cumulate(&[times.len() + 1]),
        };
        Self { times, values }
    }

    /// The curve or the area under it, at some times that each have their own shift.
    fn at(&self, points: impl Iterator<Item = (f64, f64)> + Clone, is_area: bool) -> Tracked<'a> {
        let place = |(time, shift): (f64, f64)| match time.ln() + shift + TIE_TOLERANCE {
            log if log.is_nan() => 0,
            log => self.times.partition_point(|&time| time <= log) as u32,
        };
        let places: Vec<u32> = points.clone().map(place).collect();
        if !is_area {
            return self.values.take(places);
        }
        let step = |place: usize| {
            place.checked_sub(1).map_or(0.0, |k| self.times[k.min(self.times.len() - 1)].exp())
        };
        let widths = (0..self.values.len()).map(|place| step(place + 1) - step(place)).collect();
        let whole = self.values.scaled(widths).cumulate(&[self.values.len()]);
        let before =
            whole.take(places.iter().map(|place| place.wrapping_sub(1)).collect::<Vec<_>>());
        let rest = |((time, shift), &place): ((f64, f64), &u32)| {
            (time - step(place as usize) / shift.exp()).max(0.0)
        };
        let rests = points.clone().zip(&places).map(rest).collect();
        let before = before.scaled(points.map(|point| (-point.1).exp()).collect());
        before.plus(&self.values.take(places).scaled(rests))
    }
}

/// The baselines of the strata that are read, at one value of the coefficients.
struct Clock<'a> {
    baselines: Vec<Option<Baseline<'a>>>,
    /// By profile.
    shifts: Array1<f64>,
}

impl Clock<'_> {
    /// The times at which a profile's curve steps.
    fn steps(&self, profile: usize, stratum: u32) -> impl Iterator<Item = f64> {
        let logs = self.baselines[stratum as usize].iter().flat_map(|baseline| &baseline.times);
        logs.map(move |log| (log - self.shifts[profile]).exp())
    }
}

impl<M: Borrow<AftFit> + Sync> AftMeans<M> {
    fn clock<'a>(
        &self,
        beta: &Array1<f64>,
        masses: &Tracked<'a>,
        survival: bool,
    ) -> Result<Clock<'a>> {
        let passed = self.fit.borrow().ranks.passed(beta, masses.values())?;
        let mut wanted = vec![false; passed.len()];
        self.strata.iter().for_each(|&stratum| wanted[stratum as usize] = true);
        let one = |(marks, wanted): (&Vec<Passed>, bool)| {
            (wanted && !marks.is_empty()).then(|| Baseline::new(marks, masses, survival))
        };
        let baselines = passed.iter().zip(wanted).map(one).collect();
        Ok(Clock { baselines, shifts: self.profiles.dot(beta) })
    }
}

impl<M: Borrow<AftFit> + Sync> Source for AftMeans<M> {
    fn surfaces(&self) -> usize {
        self.profiles.nrows()
    }

    fn axes(&self) -> usize {
        1
    }

    fn clusters(&self) -> usize {
        self.fit.borrow().clusters()
    }

    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        self.at_risk(at)
    }

    fn thin_stretches(&self, _: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        Ok(vec![self.thin_stretch()?])
    }

    fn failure_times(&self, surface: Option<usize>) -> Result<Vec<f64>> {
        let (fit, chosen) = (self.fit.borrow(), surface.map_or(0..self.surfaces(), |k| k..k + 1));
        require(chosen.end <= self.surfaces(), "there is no such profile")?;
        require(chosen.len() <= 20, "each profile has failure times of its own; give times in at")?;
        let clock = self.clock(&fit.beta, &Tracked::constant(fit.ranks.weights.clone()), false)?;
        let times = chosen.flat_map(|k| clock.steps(k, self.strata[k])).collect();
        Ok(Lattice::new(vec![times]).axes.remove(0))
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        self.each(|passed, shift| {
            let first =
                passed.last().map(|at| if at.at_risk > 0 { f64::NEG_INFINITY } else { at.time });
            let time = |log: Option<f64>| log.map_or(f64::NAN, |log| (log - shift).exp());
            (time(first), time(passed.first().map(|at| at.time)))
        })
    }

    fn unseen(&self, _: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let lines: Vec<_> = self.passed()?.iter().map(|marks| Line::new(&changes(marks))).collect();
        let each = self.shifts().map(|(stratum, shift)| {
            let all = lines[stratum].unseen(None, at.iter().map(|t| t * shift.exp()));
            Unseen { worst: all.worst.map(|(share, gap)| (share, gap.over(shift.exp()))), ..all }
        });
        Ok(Unseen::concat(&each.collect::<Vec<_>>(), at.nrows()))
    }

    fn nature(&self) -> Nature {
        Nature { is_rate: true, ..Nature::default() }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        scope.refuse_start()?;
        let fit = self.fit.borrow();
        let survival = matches!(scope.quantity, Quantity::Survival | Quantity::Incidence);
        let AftFit { ranks, weight, .. } = fit;
        let (counts, mut beta) = (mode.weights(ranks.clusters())?, fit.beta.clone());
        let lost = || Error::Numerical("the accelerated model did not converge".into());
        let equation = Equation { ranks, weight: *weight, copies: counts.values() };
        if let Mode::Replicate(_) = mode {
            let root = search::solve(equation, beta)?;
            beta = root.convergence.converged().then_some(root.beta).ok_or_else(lost)?;
        }
        let masses = counts.take(ranks.cluster.codes.clone()).scaled(ranks.weights.clone());
        let (mut sides, mut errors) = (Vec::new(), Tracked::constant(Vec::new()));
        if mode == Mode::Tracked {
            let scores = equation.residuals(&beta)?.0;
            let bread =
                fit.bread.as_ref().filter(|_| fit.convergence.converged()).ok_or_else(lost)?;
            let influence = product(bread, &scores.t());
            let covariance = product(&influence, &influence.t());
            let steps = linalg::cholesky(&covariance).ok_or_else(lost)? * REACH;
            let per_step = linalg::general_inverse(&steps).ok_or_else(lost)?;
            errors = counts.transformed(product(&per_step, &influence));
            let side = |k: usize| {
                let step = &steps.column(k / 2) * if k.is_multiple_of(2) { 1.0 } else { -1.0 };
                self.clock(&(&beta + &step), &masses.frozen(), survival)
            };
            sides = (0..2 * beta.len()).in_parallel(side)?;
        }
        let centre = self.clock(&beta, &masses, survival)?;
        let curves = Arc::new(Curves { centre, sides, errors, survival });
        let strata = &self.strata;
        Ok(Box::new(Curve { curves, strata, index: 0, shares: None, units: counts.len() }))
    }
}

struct Curves<'a> {
    centre: Clock<'a>,
    /// On both sides of the estimate in each of some directions, and the error in each direction.
    sides: Vec<Clock<'a>>,
    errors: Tracked<'a>,
    survival: bool,
}

/// All profiles' curves. As a surface, it is that of the profile `index`, or the mean of as many from
/// there as it has `shares`.
#[derive(Clone)]
struct Curve<'a> {
    curves: Arc<Curves<'a>>,
    strata: &'a [u32],
    index: usize,
    shares: Option<Tracked<'a>>,
    units: usize,
}

impl<'a> Curve<'a> {
    fn on(&self, clock: &Clock<'a>, times: &[f64], is_area: bool) -> Option<Tracked<'a>> {
        let baseline = |k: usize| clock.baselines[self.strata[self.index + k] as usize].as_ref();
        let shift = |k: usize| clock.shifts[self.index + k];
        let Some(shares) = &self.shares else {
            return Some(baseline(0)?.at(times.iter().map(|&t| (t, shift(0))), is_area));
        };
        let strata = &self.strata[self.index..];
        let mut rows = Vec::from_iter((0..shares.len()).filter(|&k| shares.values()[k] > 0.0));
        rows.sort_by_key(|&k| strata[k]);
        let mut sums = Vec::new();
        for rows in rows.chunk_by(|&j, &k| strata[j] == strata[k]) {
            let cells = || (0..times.len()).flat_map(|time| rows.iter().map(move |&k| (time, k)));
            let points = cells().map(|(time, k)| (times[time], shift(k)));
            let values = baseline(rows[0])?.at(points, is_area);
            let (groups, places): (Vec<_>, Vec<_>) =
                cells().map(|(time, k)| (time as u32, k as u32)).unzip();
            sums.push(values.times(&shares.take(places)).sum_into(groups, times.len()));
        }
        Some(total(&sums, times.len()))
    }
}

impl<'a> Family<'a> for Curve<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        Ok(Box::new(Self { index, ..self.clone() }))
    }

    fn mean(&self, rows: Range<usize>, shares: Tracked<'a>) -> Result<Box<dyn Surface<'a> + 'a>> {
        Ok(Box::new(Self { index: rows.start, shares: Some(shares), ..self.clone() }))
    }

    fn units(&self, _: usize) -> usize {
        self.units
    }
}

impl<'a> Surface<'a> for Curve<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        let (Curves { centre, sides, errors, survival }, times) = (&*self.curves, &lattice.axes[0]);
        let is_area = quantity.integrand().is_some();
        if quantity.integrand().unwrap_or(quantity) == Quantity::Incidence {
            let whole = times.iter().map(|&time| if is_area { time } else { 1.0 }).collect();
            let rest = if is_area { Quantity::RestrictedMean } else { Quantity::Survival };
            let lost = Tracked::constant(whole).minus(&self.read(rest, lattice)?);
            return Ok(lost.revised(denoised));
        }
        if !survival && quantity != Quantity::CumulativeHazard {
            return quantity.derive(self, lattice);
        }
        let rows = self.shares.as_ref().map_or(0, Tracked::len);
        memory::require("the mean", 200.0 * rows as f64 * times.len() as f64)?;
        let Some(values) = self.on(centre, times, is_area) else {
            return Absent.read(quantity, lattice);
        };
        if sides.is_empty() {
            return Ok(values);
        }
        let side = |clock| self.on(clock, times, is_area).map(Tracked::into_values);
        let sides: Vec<_> = sides.iter().filter_map(side).collect();
        let slope = |(k, j): (usize, usize)| (sides[2 * j][k] - sides[2 * j + 1][k]) / 2.0;
        let slopes = Array2::from_shape_fn((times.len(), errors.len()), slope);
        Ok(values.plus(&errors.transformed(slopes)).with_values(values.values().to_vec()))
    }

    fn has_areas(&self) -> bool {
        self.curves.survival
    }

    fn steps(&self, _: usize) -> Vec<f64> {
        let steps = self.curves.centre.steps(self.index, self.strata[self.index]);
        Lattice::new(vec![steps.collect()]).axes.remove(0)
    }
}

impl AftFit {
    /// The curve at some covariate values, in a model without strata.
    ///
    /// # Errors
    /// If `values` lacks a term.
    pub fn at(&self, values: &[(&str, f64)]) -> Result<AftMeans<&Self>> {
        require(self.ranks.strata.count() == 1, "with strata, use AftMeans::strata")?;
        let columns = ExposureColumns::of_values(0, &self.coefficients.terms, values)?;
        AftMeans::of_table(self, &ProfileTable::new(1, vec![columns])?)
    }

    /// The mean number of events by each time, for the profile in each row, profile by profile.
    #[doc(hidden)]
    pub fn mean(&self, profiles: ArrayView2<f64>, at: &[f64]) -> Result<Vec<f64>> {
        let request = Request::new(Quantity::CumulativeHazard, crate::data::grid(&[at]).view());
        Ok(Evaluation::new(AftMeans::new(self, profiles)?, request)?.estimate().to_vec())
    }
}
