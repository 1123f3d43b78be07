//! The process `Ŵ` of section 2.6 of Spiekerman and Lin: each cluster's influence times a normal
//! multiplier. One draw is a pass over the rows, so no matrix of clusters by times is formed.

use ndarray::{Array2, Axis};
use rand_distr::{Distribution, StandardNormal};
use rayon::prelude::*;

use super::Variance;
use super::influence::Influence;
use crate::error::{check_size, require};
use crate::hazards::predict::profile::Selection;
use crate::lanes::{Lane, WIDTH, ZERO, add, scaled};
use crate::resample::generator;
use crate::runtime::Task;
use crate::{Result, limits};

/// A cumulative hazard of one outcome, step by step.
pub(super) struct Steps {
    pub(super) selection: Selection,
    pub(super) times: Vec<f64>,
    pub(super) hazard: Vec<f64>,
    /// The hazard's derivative in the coefficients, one row for each step.
    pub(super) gradient: Array2<f64>,
}

impl Steps {
    pub(super) fn new(influence: &Influence, selection: Selection) -> Self {
        let (part, count) = (&influence.fitted.part, selection.steps.len());
        let (mut total, mut slopes) = (0.0, vec![0.0; part.names.len()]);
        let (mut hazard, mut gradient) = (Vec::new(), Array2::zeros((count, slopes.len())));
        for (&(point, piece, risk), mut row) in
            selection.steps.iter().zip(gradient.outer_iter_mut())
        {
            total += risk * influence.fitted.estimate.jumps[point];
            influence.add_gradient(point, &selection.rows[piece], risk, &mut slopes);
            hazard.push(total);
            row.assign(&ndarray::aview1(&slopes));
        }
        let times = selection.steps.iter().map(|step| part.sets.time(step.0, 0)).collect();
        Self { selection, times, hazard, gradient }
    }

    /// The variance at each step if all rows were independent.
    pub(super) fn naive_variances(&self, influence: &Influence) -> Vec<f64> {
        let through =
            (self.gradient.dot(&influence.fitted.inverse) * &self.gradient).sum_axis(Axis(1));
        let mut own = 0.0;
        let total = |(&(point, _, risk), through): (&(usize, usize, f64), f64)| {
            own += risk * risk * influence.pressure(point);
            own + through
        };
        self.selection.steps.iter().zip(through).map(total).collect()
    }
}

/// How many multiplier processes to draw, and from which seed.
#[derive(Debug, Clone, Copy)]
pub struct Draws {
    count: usize,
    seed: u64,
}

impl Draws {
    /// `count` draws, fixed by `seed`. The paper uses 1,000.
    pub fn new(count: usize, seed: u64) -> Self {
        Self { count, seed }
    }

    /// `statistic` of each draw, ascending. It is given four draws of each curve's process at once.
    ///
    /// The naive process of Lin, Fleming and Wei (1994) has one multiplier for each failure.
    pub(super) fn simulate(
        self,
        influence: &Influence,
        variance: Variance,
        curves: &[&Steps],
        statistic: impl Fn(&[Vec<Lane>]) -> Lane + Sync,
    ) -> Result<Vec<f64>> {
        require(self.count >= 20, "at least 20 draws are needed")?;
        check_size("the number of draws", self.count as f64, limits::OUTPUT, "use fewer")?;
        let (part, scores) = (&influence.fitted.part, &influence.scores);
        let schoenfeld = (variance == Variance::Naive).then(|| influence.likelihood.schoenfeld());
        let met = curves.iter().flat_map(|steps| &steps.selection.steps).map(|step| step.0);
        let [low, high] =
            [met.clone().min(), met.max()].map(|d| d.map_or(0, |d| part.sets.stratum_of_point(d)));
        let strata = low..high + 1;
        let batches = self.count.div_ceil(WIDTH);
        let task = Task::begin(batches);
        let batch = |batch: usize| {
            let mut generator = generator(self.seed, batch);
            let units = schoenfeld.as_ref().map_or(part.cluster.count(), Array2::nrows);
            let mut multipliers = vec![ZERO; units];
            multipliers.as_flattened_mut().fill_with(|| StandardNormal.sample(&mut generator));
            let (innovations, score) = if let Some(schoenfeld) = &schoenfeld {
                let innovations = naive_innovations(influence, &mut multipliers);
                (innovations, schoenfeld.t().dot(&ndarray::aview2(&multipliers)))
            } else {
                let score = scores.panels.cross(&multipliers)?;
                (
                    influence.innovations(&multipliers, strata.clone())?,
                    score.select(Axis(0), &scores.columns),
                )
            };
            let shift = influence.fitted.inverse.dot(&score);
            let shift: Vec<Lane> =
                shift.outer_iter().map(|row| std::array::from_fn(|k| row[k])).collect();
            let process = |steps: &&Steps| {
                let mut running = ZERO;
                let value = |(&(point, _, risk), gradient): (
                    &(usize, usize, f64),
                    ndarray::ArrayView1<f64>,
                )| {
                    add(&mut running, scaled(innovations[point], risk));
                    let mut value = running;
                    gradient.iter().zip(&shift).for_each(|(&h, &v)| add(&mut value, scaled(v, h)));
                    value
                };
                steps.selection.steps.iter().zip(steps.gradient.outer_iter()).map(value).collect()
            };
            let statistic = statistic(&curves.iter().map(process).collect::<Vec<_>>());
            task.advance().map(|()| statistic)
        };
        let batches: Vec<Lane> = (0..batches).into_par_iter().map(batch).collect::<Result<_>>()?;
        let mut values = batches.into_flattened();
        values.truncate(self.count);
        values.sort_unstable_by(f64::total_cmp);
        Ok(values)
    }
}

/// Scales each failure's multiplier by the root of its weight, and sums them by point.
fn naive_innovations(influence: &Influence, multipliers: &mut [Lane]) -> Vec<Lane> {
    let (sets, likelihood) = (&influence.fitted.part.sets, &influence.likelihood);
    let at_point = |point| {
        let mut sum = ZERO;
        for (failure, _) in sets.failures_at(point) {
            multipliers[failure] =
                scaled(multipliers[failure], likelihood.failures[failure].0.sqrt());
            add(&mut sum, multipliers[failure]);
        }
        scaled(sum, (influence.pressure(point) / likelihood.points[point].0).sqrt())
    };
    (0..sets.points()).map(at_point).collect()
}

/// Raises each place of `most` to the size of that place of `value`.
#[inline]
pub(super) fn widen(most: &mut Lane, value: Lane) {
    for k in 0..WIDTH {
        most[k] = if value[k].abs() > most[k] { value[k].abs() } else { most[k] };
    }
}
