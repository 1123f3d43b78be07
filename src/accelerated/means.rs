//! The curves of an accelerated time model, which are its baseline on a profile's own clock.
//!
//! A curve is a step function of the coefficients. So its errors add, to the derivative at fixed
//! coefficients, their influence times the curve's slope across a few of their standard errors.

use super::ranks::{Mark, Passed};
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
    pub fn new(fit: M, profiles: ArrayView2<f64>) -> Result<Self> {
        let AftFit { ranks, beta, .. } = fit.borrow();
        check_length("each profile", beta.len(), profiles.ncols())?;
        let finite = !profiles.is_empty() && profiles.iter().all(|value| value.is_finite());
        require(finite, "there must be at least one profile, with finite values")?;
        let row =
            |values: ndarray::ArrayView1<f64>| ranks.design.row(0, (1..).zip(values.to_vec()));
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
        let values = Array2::from_shape_fn((table.rows(), columns.values.len()), |(row, j)| {
            columns.values[j][row]
        });
        columns.strata.clone().into_iter().try_fold(Self::new(fit, values.view())?, Self::strata)
    }

    /// Each profile's stratum, in place of the first.
    pub fn strata(self, strata: Vec<u32>) -> Result<Self> {
        check_length("the profiles' strata", self.strata.len(), strata.len())?;
        let count = self.fit.borrow().ranks.strata.count();
        require(
            strata.iter().all(|&own| (own as usize) < count),
            "a profile's stratum is unknown",
        )?;
        Ok(Self { strata, ..self })
    }

    /// Each profile's stratum as it is passed back in time, and the shift of its logarithmic clock.
    fn each<T>(&self, read: impl Fn(&[Passed], f64) -> T) -> Result<Vec<T>> {
        let fit = self.fit.borrow();
        let (passed, shifts) =
            (fit.ranks.passed(&fit.beta, &fit.ranks.weights)?, self.profiles.dot(&fit.beta));
        let one = |(&own, shift)| checkpoint().map(|()| read(&passed[own as usize], shift));
        self.strata.iter().zip(shifts).map(one).collect()
    }

    /// The earliest stretch that some profile's mean crosses with few subjects at risk or none, on
    /// that profile's own clock.
    pub fn thin_stretch(&self) -> Result<Option<ThinStretch>> {
        let fit = self.fit.borrow();
        let stretches: Vec<_> = fit
            .ranks
            .passed(&fit.beta, &fit.ranks.weights)?
            .iter()
            .map(|own| thin_stretch(&changes(own), 0.0))
            .collect();
        let own = |(&stratum, shift): (&u32, f64)| {
            let (each, speed) = (stretches[stratum as usize]?, shift.exp());
            Some(ThinStretch { from: each.from / speed, to: each.to / speed, ..each })
        };
        let found = self.strata.iter().zip(self.profiles.dot(&fit.beta)).filter_map(own);
        Ok(found.min_by(|a, b| a.from.total_cmp(&b.from)))
    }

    /// The subjects at risk at each time once it is rescaled, profile by profile.
    pub fn at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        Lattice::check(at, 1, self.profiles.nrows())?;
        let counts = self.each(|passed, shift| {
            let count = |time: f64| {
                let reached =
                    |own: &Passed| own.time >= time - TIE_TOLERANCE && own.mark != Mark::Origin;
                passed[..passed.partition_point(reached)]
                    .last()
                    .map_or(0, |own| own.at_risk as usize)
            };
            at.iter().map(|t| count(t.ln() + shift)).collect::<Vec<_>>()
        })?;
        Ok(counts.concat())
    }
}

fn changes(passed: &[Passed]) -> Vec<Change> {
    let (mut changes, mut before) = (Vec::new(), 0.0);
    for own in passed {
        let (failing, now) = (f64::from(own.mark == Mark::Event), f64::from(own.at_risk));
        changes.push(Change { time: own.time.exp(), entering: before - now, failing });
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
        let (mut times, mut lasts, mut groups) =
            (Vec::<f64>::new(), Vec::new(), vec![NONE; passed.len()]);
        for (k, own) in passed.iter().enumerate().rev().filter(|own| own.1.mark == Mark::Event) {
            if times.last().is_none_or(|&time| own.time > time) {
                times.push(own.time);
                lasts.push(k as u32);
            }
            groups[k] = times.len() as u32 - 1;
        }
        let own = masses.take(passed.iter().map(|own| own.piece).collect::<Vec<_>>());
        let at_risk = own
            .scaled(passed.iter().map(|own| own.mark.change()).collect())
            .cumulate(&[passed.len()]);
        let (failing, at_risk) = (own.sum_into(groups, times.len()), at_risk.take(lasts));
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
        before
            .scaled(points.map(|point| (-point.1).exp()).collect())
            .plus(&self.values.take(places).scaled(rests))
    }
}

/// The baselines of the strata that are read, at one value of the coefficients.
struct Clock<'a> {
    baselines: Vec<Option<Baseline<'a>>>,
    /// By profile.
    shifts: Array1<f64>,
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
        let one = |(own, wanted): (&Vec<Passed>, bool)| {
            (wanted && !own.is_empty()).then(|| Baseline::new(own, masses, survival))
        };
        Ok(Clock {
            baselines: passed.iter().zip(wanted).map(one).collect(),
            shifts: self.profiles.dot(beta),
        })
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
        let mut times = Vec::new();
        for index in chosen {
            let own =
                clock.baselines[self.strata[index] as usize].iter().flat_map(|own| &own.times);
            times.extend(own.map(|log| (log - clock.shifts[index]).exp()));
        }
        Ok(Lattice::new(vec![times]).axes.remove(0))
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        self.each(|passed, shift| {
            let first =
                passed.last().map(|own| if own.at_risk > 0 { f64::NEG_INFINITY } else { own.time });
            let time = |log: Option<f64>| log.map_or(f64::NAN, |log| (log - shift).exp());
            (time(first), time(passed.first().map(|own| own.time)))
        })
    }

    fn unseen(&self, _: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let fit = self.fit.borrow();
        let passed = fit.ranks.passed(&fit.beta, &fit.ranks.weights)?;
        let lines: Vec<_> = passed.iter().map(|own| Line::new(&changes(own))).collect();
        let of_profile = |(&stratum, shift): (&u32, f64)| {
            let own = lines[stratum as usize].unseen(None, at.iter().map(|t| t * shift.exp()));
            Unseen { worst: own.worst.map(|(share, gap)| (share, gap.over(shift.exp()))), ..own }
        };
        let each = self.strata.iter().zip(self.profiles.dot(&fit.beta)).map(of_profile);
        Ok(Unseen::concat(&each.collect::<Vec<_>>(), at.nrows()))
    }

    fn nature(&self) -> Nature {
        Nature { is_rate: true, ..Nature::default() }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        scope.refuse_start()?;
        let (fit, survival) =
            (self.fit.borrow(), matches!(scope.quantity, Quantity::Survival | Quantity::Incidence));
        let AftFit { ranks, weight, .. } = fit;
        let (counts, mut beta) = (mode.weights(ranks.clusters())?, fit.beta.clone());
        let lost = || Error::Numerical("the accelerated model did not converge".into());
        if let Mode::Replicate(counts) = mode {
            let root = search::solve(ranks, *weight, counts, beta)?;
            beta = root.convergence.converged().then_some(root.beta).ok_or_else(lost)?;
        }
        let masses = counts.take(ranks.cluster.codes.clone()).scaled(ranks.weights.clone());
        let (mut sides, mut errors) = (Vec::new(), Tracked::constant(Vec::new()));
        if mode == Mode::Tracked {
            let (observed, expected, _) = ranks.residuals(*weight, &beta, counts.values())?;
            let bread =
                fit.bread.as_ref().filter(|_| fit.convergence.converged()).ok_or_else(lost)?;
            let influence = linalg::product(&bread, &ranks.by_cluster(&observed, &expected).t());
            let steps = linalg::cholesky(&linalg::product(&influence, &influence.t()))
                .ok_or_else(lost)?
                * REACH;
            errors = counts.transformed(linalg::product(
                &linalg::general_inverse(&steps).ok_or_else(lost)?,
                &influence,
            ));
            let side = |k: usize| {
                let step = &steps.column(k / 2) * if k.is_multiple_of(2) { 1.0 } else { -1.0 };
                self.clock(&(&beta + &step), &masses.frozen(), survival)
            };
            sides = (0..2 * beta.len()).in_parallel(side)?;
        }
        let curves = Curves { own: self.clock(&beta, &masses, survival)?, sides, errors, survival };
        Ok(Box::new(Curve {
            curves: Arc::new(curves),
            strata: &self.strata,
            index: 0,
            shares: None,
            units: counts.len(),
        }))
    }
}

struct Curves<'a> {
    own: Clock<'a>,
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
        let (baseline, shifts) =
            (|stratum: u32| clock.baselines[stratum as usize].as_ref(), &clock.shifts);
        let Some(shares) = &self.shares else {
            return Some(
                baseline(self.strata[self.index])?
                    .at(times.iter().map(|&t| (t, shifts[self.index])), is_area),
            );
        };
        let mut rows: Vec<usize> =
            (0..shares.len()).filter(|&k| shares.values()[k] > 0.0).collect();
        rows.sort_by_key(|k| self.strata[self.index + k]);
        let mut sums = Vec::new();
        for rows in rows.chunk_by(|j, k| self.strata[self.index + j] == self.strata[self.index + k])
        {
            let cells = || (0..times.len()).flat_map(|time| rows.iter().map(move |&k| (time, k)));
            let points = cells().map(|(time, k)| (times[time], shifts[self.index + k]));
            let values = baseline(self.strata[self.index + rows[0]])?.at(points, is_area);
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
        let (Curves { own, sides, errors, survival }, times) = (&*self.curves, &lattice.axes[0]);
        let (curve, is_area) =
            (quantity.integrand().unwrap_or(quantity), quantity.integrand().is_some());
        if curve == Quantity::Incidence {
            let whole = Tracked::constant(
                times.iter().map(|&time| if is_area { time } else { 1.0 }).collect(),
            );
            let survival = self.read(
                if is_area { Quantity::RestrictedMean } else { Quantity::Survival },
                lattice,
            )?;
            return Ok(whole.minus(&survival).revised(denoised));
        }
        if !survival && quantity != Quantity::CumulativeHazard {
            return quantity.derive(self, lattice);
        }
        let rows = self.shares.as_ref().map_or(0, Tracked::len);
        memory::require("the mean", 200.0 * rows as f64 * times.len() as f64)?;
        let Some(values) = self.on(own, times, is_area) else {
            return Absent.read(quantity, lattice);
        };
        if sides.is_empty() {
            return Ok(values);
        }
        let sides: Vec<_> = sides
            .iter()
            .filter_map(|clock| self.on(clock, times, is_area).map(|side| side.frozen()))
            .collect();
        let slope = |(k, j): (usize, usize)| {
            (sides[2 * j].values()[k] - sides[2 * j + 1].values()[k]) / 2.0
        };
        let slopes = Array2::from_shape_fn((times.len(), errors.len()), slope);
        Ok(values.plus(&errors.transformed(slopes)).with_values(values.values().to_vec()))
    }

    fn has_areas(&self) -> bool {
        self.curves.survival
    }

    fn steps(&self, _: usize) -> Vec<f64> {
        let Clock { baselines, shifts } = &self.curves.own;
        let own = baselines[self.strata[self.index] as usize].iter().flat_map(|own| &own.times);
        Lattice::new(vec![own.map(|log| (log - shifts[self.index]).exp()).collect()]).axes.remove(0)
    }
}

impl AftFit {
    /// The curve at some covariate values, in the first stratum.
    ///
    /// # Errors
    /// If `values` lacks a term.
    pub fn at(&self, values: &[(&str, f64)]) -> Result<AftMeans<&Self>> {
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
