//! Each cluster's influence on a cumulative hazard: `Ψ` in section 2.5 of Spiekerman and Lin, on
//! any number of axes.

use std::ops::Range;

use ndarray::Array1;
use rayon::prelude::*;

use crate::data::count_through;
use crate::error::check_size;
use crate::hazards::predict::profile::{Exposure, Selection};
use crate::hazards::solver::fitted::Fitted;
use crate::hazards::solver::likelihood::Likelihood;
use crate::hazards::solver::scores::Scores;
use crate::lanes::{Lane, WIDTH, ZERO, accumulate, add, scaled};
use crate::runtime::Task;
use crate::{Result, limits, memory};

/// A multiple of one cumulative hazard at one point.
#[derive(Clone)]
pub(super) struct Reading<'a> {
    pub(super) factor: f64,
    selection: &'a Selection,
    /// On each of the part's axes, the number of its distinct times that are reached.
    reach: Vec<u32>,
}

impl Reading<'_> {
    fn steps<'s>(&'s self, fitted: &'s Fitted) -> impl Iterator<Item = (usize, usize, f64)> + 's {
        let places = &fitted.part.sets.places;
        let reached =
            move |point: usize| places[point].iter().zip(&self.reach).all(|(at, end)| at < end);
        self.selection.steps.iter().copied().filter(move |step| reached(step.0))
    }
}

pub(super) struct Influence<'a> {
    pub(super) fitted: &'a Fitted,
    pub(super) likelihood: Likelihood<'a>,
    pub(super) scores: Scores,
}

impl<'a> Influence<'a> {
    pub(super) fn new(fitted: &'a Fitted) -> Result<Self> {
        let (likelihood, part) = (fitted.likelihood()?, &fitted.part);
        let by_point = 8 * part.names.len() + 200;
        let bytes = by_point * part.sets.points() + 32 * (part.sets.rows() + part.cluster.count());
        memory::require_on_each_thread("the clusters' influence", bytes as f64)?;
        Ok(Self {
            fitted,
            scores: Scores::by_cluster(&likelihood, &fitted.part.terms)?,
            likelihood,
        })
    }

    pub(super) fn select(&self, path: &Exposure, ends: &[f64]) -> Result<Selection> {
        self.fitted.part.select(&self.fitted.estimate, path, ends)
    }

    /// The cumulative hazard of `path` at the point `at` of the profile's axes.
    pub(super) fn reading<'s>(
        &self,
        path: &Exposure,
        selection: &'s Selection,
        at: &[f64],
    ) -> Reading<'s> {
        let axes = self.fitted.part.sets.outcomes.iter().zip(&path.axes);
        let reach = axes.map(|(outcome, &axis)| count_through(&outcome.times, at[axis]) as u32);
        Reading { factor: 1.0, selection, reach: reach.collect() }
    }

    pub(super) fn value(&self, reading: &Reading) -> f64 {
        let jumps = &self.fitted.estimate.jumps;
        reading.steps(self.fitted).fold(0.0, |sum, (point, _, risk)| sum + risk * jumps[point])
    }

    /// Adds the derivative in the coefficients of `risk` times the baseline's jump at a point, for
    /// a profile whose row of the design is `row`.
    pub(super) fn add_gradient(&self, point: usize, row: &[f64], risk: f64, gradient: &mut [f64]) {
        let (terms, jump) = (&self.fitted.part.terms, self.likelihood.jump(point));
        for (sum, term) in gradient.iter_mut().zip(&terms.list) {
            let drift = self.likelihood.drift(point, term.column / WIDTH)[term.column % WIDTH];
            *sum += risk * terms.at(term.function, point) * (row[term.column] * jump - drift);
        }
    }

    /// What a unit of risk at a point takes from the baseline's jump: `dΛ / S0`.
    #[inline]
    pub(super) fn pressure(&self, point: usize) -> f64 {
        let inverse = self.likelihood.points[point].1;
        self.likelihood.tied(point).second[0] * inverse * inverse
    }

    /// What one of the failures at a point adds to the baseline's jump: `w / S0`.
    #[inline]
    pub(super) fn contribution(&self, point: usize, failure: usize) -> f64 {
        let ((failing, inverse), tied) =
            (self.likelihood.points[point], self.likelihood.tied(point));
        let (case, risk) = self.likelihood.failures[failure];
        (case * tied.first[0] / failing + risk * inverse * tied.second[1]) * inverse
    }

    /// By point: `Σ_i G_i dM_i / S0`, for a multiplier `G` of each cluster. Only the `strata` are
    /// filled in.
    pub(super) fn innovations(
        &self,
        multipliers: &[Lane],
        strata: Range<usize>,
    ) -> Result<Vec<Lane>> {
        let (part, risk) = (&self.fitted.part, &self.likelihood.risk);
        let (sets, last) = (&part.sets, strata.end - 1);
        let rows = sets.rows_of(strata.start).start..sets.rows_of(last).end;
        // A loop of its own lets these scattered reads overlap.
        let by_row: Vec<Lane> =
            part.cluster.codes[rows.clone()].iter().map(|&c| multipliers[c as usize]).collect();
        let weighted = |row: usize| {
            by_row.get(row.wrapping_sub(rows.start)).map_or(ZERO, |&g| scaled(g, risk[row]))
        };
        let mut sums = self.likelihood.kernel.gather(weighted)?;
        let points = sets.points_of(strata.start).start..sets.points_of(last).end;
        for (point, sum) in points.clone().zip(&mut sums[points]) {
            *sum = scaled(*sum, -self.pressure(point));
            for (failure, row) in sets.failures_at(point) {
                add(sum, scaled(by_row[row - rows.start], self.contribution(point, failure)));
            }
        }
        Ok(sums)
    }

    /// By cluster: its influence on each of up to four sums of readings.
    pub(super) fn of(&self, sums: &[Vec<Reading>]) -> Result<Vec<Lane>> {
        let part = &self.fitted.part;
        let (mut loads, mut slopes) = (vec![ZERO; part.sets.points()], Vec::new());
        for (lane, readings) in sums.iter().enumerate() {
            let mut gradient = vec![0.0; part.names.len()];
            for reading in readings {
                for (point, piece, risk) in reading.steps(self.fitted) {
                    let (row, risk) = (&reading.selection.rows[piece], risk * reading.factor);
                    loads[point][lane] += risk;
                    self.add_gradient(point, row, risk, &mut gradient);
                }
            }
            slopes.push(self.scores.spread(&self.fitted.inverse.dot(&Array1::from(gradient))));
        }
        let through_coefficients = |cluster| -> Lane {
            std::array::from_fn(|k| {
                slopes.get(k).map_or(0.0, |s| self.scores.panels.dot_row(cluster, s))
            })
        };
        let mut clusters: Vec<Lane> = (0..part.cluster.count()).map(through_coefficients).collect();
        let exposed =
            self.likelihood.kernel.scatter(|point| scaled(loads[point], self.pressure(point)))?;
        let cluster_of = |row: usize| part.cluster.codes[row] as usize;
        for (row, sum) in exposed.into_iter().enumerate().filter(|(_, sum)| *sum != ZERO) {
            add(&mut clusters[cluster_of(row)], scaled(sum, -self.likelihood.risk[row]));
        }
        for (point, load) in loads.into_iter().enumerate() {
            for (failure, row) in part.sets.failures_at(point) {
                add(
                    &mut clusters[cluster_of(row)],
                    scaled(load, self.contribution(point, failure)),
                );
            }
        }
        Ok(clusters)
    }

    /// Refuses to pass over the data for more values than can be done.
    pub(super) fn check_passes(&self, values: usize) -> Result<()> {
        let work = 10.0 * values as f64 * self.fitted.part.sets.rows() as f64;
        let remedy = "ask for fewer times or profiles";
        check_size("the work for these standard errors", work, limits::PASS, remedy)
    }

    /// The robust variance of each sum of readings. Four of them take one pass over the data.
    pub(super) fn variances(&self, sums: &[Vec<Reading>]) -> Result<Vec<f64>> {
        self.check_passes(sums.len())?;
        let task = Task::begin(sums.len().div_ceil(WIDTH));
        let four = |sums: &[Vec<Reading>]| {
            let clusters = self.of(sums)?;
            let squares = accumulate(clusters.len(), sums.len(), |cluster, squares| {
                squares
                    .iter_mut()
                    .zip(clusters[cluster])
                    .for_each(|(sum, each)| *sum += each * each);
            })?;
            task.advance().map(|()| squares)
        };
        Ok(sums.par_chunks(WIDTH).map(four).collect::<Result<Vec<_>>>()?.concat())
    }
}
