//! Inference that spans profiles or strata: section 4 of Spiekerman and Lin.

use ndarray::{Array2, ArrayView2, aview2, s};
use rayon::prelude::*;

use super::influence::{Influence, Reading};
use super::multipliers::{Steps, widen};
use super::{CurveOptions, Draws, Variance, check_quantity, transform};
use crate::data::{Lattice, count_through};
use crate::error::{check_size, require};
use crate::hazards::predict::profile::Selection;
use crate::hazards::{HazardModel, Profile};
use crate::inference::{Estimates, Scale, quantile};
use crate::lanes::{Lane, Panels, WIDTH, ZERO, blend};
use crate::surface::Quantity;
use crate::{Result, limits, memory};

/// A test of the Kolmogorov-Smirnov type.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SupremumTest {
    /// The largest distance between the two curves.
    pub statistic: f64,
    /// The share of draws with a distance as large, counting the data as one draw.
    pub p_value: f64,
    /// The end of the range that was compared.
    pub until: f64,
}

/// Each profile's quantity at each point, with the reading whose influence is the quantity's.
fn linearize<'s>(
    influence: &Influence,
    quantity: Quantity,
    (profiles, selections): (&[Profile], &'s [Selection]),
    at: ArrayView2<f64>,
) -> Vec<(f64, Reading<'s>)> {
    let one = |index: usize| {
        let (profile, point) = (index / at.nrows(), at.row(index % at.nrows()).to_vec());
        let mut reading = influence.reading(profiles[profile].top(), &selections[profile], &point);
        let value;
        (value, reading.factor) = transform(quantity, influence.value(&reading));
        (value, reading)
    };
    (0..profiles.len() * at.nrows()).into_par_iter().map(one).collect()
}

fn select_all(influence: &Influence, profiles: &[Profile], ends: &[f64]) -> Result<Vec<Selection>> {
    profiles.iter().map(|profile| influence.select(profile.top(), ends)).collect()
}

/// The largest distance between two curves from `from` to `until`, and its draws under equality.
fn distances(
    influence: &Influence,
    quantity: Quantity,
    profiles: &[Profile],
    (from, until): (f64, f64),
    draws: Draws,
) -> Result<(f64, Vec<f64>)> {
    let selections = select_all(influence, profiles, &[until])?;
    let curves: Vec<_> = selections.into_iter().map(|each| Steps::new(influence, each)).collect();
    let times = curves.iter().flat_map(|steps| &steps.times).filter(|&&t| t > from);
    let times = Lattice::new(vec![times.copied().chain([from]).collect()]).axes.remove(0);
    let state = |steps: &Steps, t: f64| {
        let step = count_through(&steps.times, t).checked_sub(1);
        (step, transform(quantity, step.map_or(0.0, |k| steps.hazard[k])))
    };
    let states: Vec<_> =
        times.iter().map(|&t| [state(&curves[0], t), state(&curves[1], t)]).collect();
    let observed = states.iter().fold(0.0, |most: f64, [a, b]| most.max((a.1.0 - b.1.0).abs()));
    let supremum = |processes: &[Vec<Lane>]| {
        let mut most = ZERO;
        for [(first, (_, a)), (second, (_, b))] in &states {
            let at =
                |curve: usize, step: &Option<usize>| step.map_or(ZERO, |k| processes[curve][k]);
            widen(&mut most, blend(*a, at(0, first), -b, at(1, second)));
        }
        most
    };
    let both = [&curves[0], &curves[1]];
    Ok((observed, draws.simulate(influence, Variance::Robust, &both, supremum)?))
}

impl HazardModel {
    /// The robust covariance of the values of [`Self::curves`], between times and profiles.
    pub fn curve_covariance(
        &self,
        quantity: Quantity,
        profiles: &[Profile],
        at: ArrayView2<f64>,
    ) -> Result<Array2<f64>> {
        let (influence, ends) = self.influence(profiles, at)?;
        check_quantity(quantity, ends.len())?;
        let (count, clusters) =
            (profiles.len() * at.nrows(), influence.fitted.part.cluster.count());
        let remedy = "ask for fewer times or profiles";
        check_size("the side of the covariance", count as f64, limits::TERMS, remedy)?;
        check_size(
            "clusters times values",
            count as f64 * clusters as f64,
            limits::TABLE_CELLS,
            remedy,
        )?;
        memory::require("the covariance", 8.0 * count as f64 * (clusters + 64 * count) as f64)?;
        let selections = select_all(&influence, profiles, &ends)?;
        let values = linearize(&influence, quantity, (profiles, &selections), at);
        let sums: Vec<_> = values.into_iter().map(|(_, reading)| vec![reading]).collect();
        let table =
            Panels(sums.par_chunks(WIDTH).map(|four| influence.of(four)).collect::<Result<_>>()?);
        Ok(table.gram(|_| 1.0)?.slice(s![..count, ..count]).to_owned())
    }

    /// The first profile's curve minus the second's, with robust limits. A band has constant
    /// width, whatever shape is asked.
    pub fn curve_difference(
        &self,
        profiles: &[Profile; 2],
        at: ArrayView2<f64>,
        options: CurveOptions,
    ) -> Result<Estimates> {
        let (influence, ends) = self.influence(profiles, at)?;
        options.check(&ends)?;
        require(options.variance == Variance::Robust, "a difference has robust errors only")?;
        influence.check_passes(at.nrows())?;
        let selections = select_all(&influence, profiles, &ends)?;
        let mut first = linearize(&influence, options.quantity, (profiles, &selections), at);
        let second = first.split_off(at.nrows());
        let (mut values, mut sums) = (Vec::new(), Vec::new());
        for ((a, added), (b, mut subtracted)) in first.into_iter().zip(second) {
            subtracted.factor = -subtracted.factor;
            values.push(a - b);
            sums.push(vec![added, subtracted]);
        }
        let errors = influence.variances(&sums)?.into_iter().map(f64::sqrt).collect();
        let mut estimates = Estimates::normal(values, errors, Scale::Plain, options.level)?
            .without_false_certainty(|difference| difference == 0.0);
        if let Some(band) = options.band {
            let range = (band.from, ends[0]);
            let (_, draws) = distances(&influence, options.quantity, profiles, range, band.draws)?;
            let width =
                |&t: &f64| if t >= band.from { quantile(&draws, options.level) } else { f64::NAN };
            let limits = estimates
                .estimate
                .iter()
                .zip(at)
                .map(|(&value, t)| Scale::Plain.around(value, width(t)));
            estimates.band = Some(limits.collect());
        }
        let most = options.quantity.bounds().1;
        for (low, high) in estimates.interval.iter_mut().chain(&mut estimates.band).flatten() {
            (*low, *high) = (low.clamp(-most, most), high.clamp(-most, most));
        }
        Ok(estimates)
    }

    /// The supremum test that two curves of one outcome are equal from `from` to `until`.
    /// With `None`, the range ends at the earlier of the two curves' last failures.
    pub fn equality_test(
        &self,
        quantity: Quantity,
        profiles: &[Profile; 2],
        (from, until): (f64, Option<f64>),
        draws: Draws,
    ) -> Result<SupremumTest> {
        let last =
            |k: usize| Ok(self.failure_times(&profiles[k..=k])?.last().copied().unwrap_or(0.0));
        let until = until.map_or_else(|| Ok(f64::min(last(0)?, last(1)?)), Ok)?;
        let (influence, _) = self.influence(profiles, aview2(&[[from], [until]]))?;
        check_quantity(quantity, 1)?;
        require(from < until, "the range to compare is empty; does each curve have a failure?")?;
        let (statistic, draws) = distances(&influence, quantity, profiles, (from, until), draws)?;
        let beyond = draws.len() - draws.partition_point(|&draw| draw < statistic);
        Ok(SupremumTest {
            statistic,
            p_value: (beyond + 1) as f64 / (draws.len() + 1) as f64,
            until,
        })
    }
}
