//! The second stage: the coefficients of the dependence, given the members' margins.

use super::cluster::{Cluster, Member, Rule};
use super::generator::{Copula, Generator};
use super::jet::Jet;
use super::margins::Margins;
use super::members::Members;
use crate::common::*;
use crate::numeric::between;
use crate::numeric::linalg::cross_products;
use crate::numeric::newton::{Convergence, moving};

/// A cluster whose predictor is below this counts as independent. Its tau is under 1e-5.
pub(super) const INDEPENDENT: f64 = -11.6;
const MAX_ITERATIONS: usize = 80;

/// The clusters that inform the dependence.
pub(super) struct Stage<'a> {
    pub(super) copula: Copula,
    /// In order of cluster.
    pub(super) members: Vec<Member>,
    /// The same at their entries, on which the likelihood is conditional. Empty if none is late.
    pub(super) entries: Vec<Member>,
    pub(super) starts: &'a [u32],
    /// By cluster.
    pub(super) weights: &'a [f64],
    pub(super) design: &'a Array2<f64>,
}

pub(super) struct Solution {
    pub(super) gamma: Array1<f64>,
    /// Where the members' rules were chosen.
    pub(super) planned_at: Array1<f64>,
    pub(super) last_step: Array1<f64>,
    /// The log pseudo-likelihood, less that under independence.
    pub(super) gain: f64,
    pub(super) convergence: Convergence,
}

/// `Σ w x x'` over the rows of a design.
pub(super) fn weighted_gram(
    design: &Array2<f64>,
    weight: impl Fn(usize) -> f64 + Sync,
) -> Result<Array2<f64>> {
    cross_products(design.nrows(), design.ncols(), design.ncols(), &|cluster, left, right| {
        let weight = weight(cluster);
        for (j, &x) in design.row(cluster).iter().enumerate() {
            (left[j], right[j]) = (x, weight * x);
        }
    })
}

/// The parameters that a search which failed was still moving by `step`, or all if none stands out.
pub(super) fn unsettled(step: &Array1<f64>) -> Vec<usize> {
    let moving = moving(step);
    if moving.is_empty() { (0..step.len()).collect() } else { moving }
}

impl<'a> Stage<'a> {
    pub(super) fn new(
        copula: Copula,
        (margins, who): (&Margins, &'a Members),
        weights: &'a [f64],
        design: &'a Array2<f64>,
    ) -> Self {
        let (members, entries) = (margins.of(who), margins.at_entry(who));
        Self { copula, members, entries, starts: &who.starts, weights, design }
    }

    /// Calls `visit` on each cluster of positive weight, once it is loaded, with its members' range
    /// and their places in `slots`.
    fn each<S: Send>(
        &self,
        members: &[Member],
        gamma: &Array1<f64>,
        mut slots: &mut [S],
        visit: impl Fn(&mut Cluster, &mut Generator, Range<usize>, &mut [S]) -> Jet + Sync,
    ) -> Result<Vec<Jet>> {
        let (count, eta) = (self.weights.len(), self.design.dot(gamma));
        let (size, mut chunks) = ((count / 4).clamp(1, 4096), Vec::new());
        for first in (0..count).step_by(size) {
            let length = self.starts[count.min(first + size)] - self.starts[first];
            chunks.push((first, slots.split_off_mut(..length as usize).unwrap_or_default()));
        }
        let mut values = vec![Jet::default(); count];
        values.chunks_mut(size).zip(chunks).in_parallel(|(values, (first, mut slots))| {
            let mut cluster = Cluster::default();
            let mut generator = Generator::new(self.copula, 0.0);
            for (value, k) in values.iter_mut().zip(first..) {
                let rows = between(self.starts, k);
                let places = slots.split_off_mut(..rows.len()).unwrap_or_default();
                if k == first || rows.len() > 100 {
                    checkpoint()?;
                }
                if self.weights[k] > 0.0 && members[rows.clone()].iter().any(|&own| own != [0.0; 2])
                {
                    generator.set(eta[k]);
                    cluster.load(&generator, &members[rows.clone()]);
                    *value = visit(&mut cluster, &mut generator, rows, places);
                }
            }
            Ok(())
        })?;
        Ok(values)
    }

    /// The rule of each member, which then stays fixed so that the likelihood is smooth.
    pub(super) fn plan(&self, gamma: &Array1<f64>) -> Result<Vec<Rule>> {
        let mut rules = vec![Rule::Middle; self.members.len()];
        self.each(&self.members, gamma, &mut rules, |cluster, generator, _, rules| {
            cluster.plan(generator, rules);
            Jet::default()
        })?;
        Ok(rules)
    }

    /// Each cluster's log likelihood. Unless `sensitivities` is empty, it is filled by member, and
    /// then by member again for the chance of reaching the entries, which the likelihood divides by.
    pub(super) fn likelihoods(
        &self,
        gamma: &Array1<f64>,
        rules: &[Rule],
        sensitivities: &mut [Member],
    ) -> Result<Vec<Jet>> {
        let logs = |members: &[Member], slots: &mut [Member]| {
            self.each(members, gamma, slots, |cluster, generator, rows, slots| {
                let log = cluster.likelihood(generator, &rules[rows.clone()]);
                if !slots.is_empty() {
                    cluster.sensitivities(generator, &members[rows], slots);
                }
                log
            })
        };
        let (at_exit, at_entry) =
            sensitivities.split_at_mut(self.members.len().min(sensitivities.len()));
        let mut all = logs(&self.members, at_exit)?;
        if !self.entries.is_empty() {
            let reached = logs(&self.entries, at_entry)?;
            all.iter_mut().zip(reached).for_each(|(log, reached)| *log = *log - reached);
        }
        Ok(all)
    }

    /// NaN if some cluster overflows.
    fn total(&self, logs: &[Jet]) -> f64 {
        let sum =
            logs.iter().zip(self.weights).fold(Jet::default(), |sum, (&log, &w)| sum + log * w);
        if (sum.value + sum.slope + sum.bend).is_finite() { sum.value } else { f64::NAN }
    }

    fn under_independence(&self) -> f64 {
        let member = |&[hazard, jump]: &Member| {
            if jump > 0.0 { (-(-jump).exp_m1()).ln() - hazard } else { -hazard }
        };
        let sum = |all: &[Member], k: usize| {
            all.get(between(self.starts, k)).into_iter().flatten().map(member).sum::<f64>()
        };
        let of = |k: usize| sum(&self.members, k) - sum(&self.entries, k);
        let clusters = self.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0);
        clusters.map(|(k, weight)| weight * of(k)).sum()
    }

    /// Newton's step, with the curvature raised where the likelihood is not concave.
    fn step(&self, logs: &[Jet]) -> Result<Option<Array1<f64>>> {
        let slopes = Array1::from_iter(logs.iter().zip(self.weights).map(|(log, w)| w * log.slope));
        let curvature = weighted_gram(self.design, |k| -self.weights[k] * logs[k].bend)?;
        let mut inverse = linalg::inverse(&curvature);
        if inverse.is_none() {
            let size = |k: usize| self.weights[k] * (logs[k].bend.abs() + logs[k].slope.abs());
            let safe = weighted_gram(self.design, size)?;
            let raised = |power| linalg::inverse(&(&curvature + &(&safe * 4f64.powi(power))));
            inverse = (-8..=1).find_map(raised);
        }
        Ok(inverse.map(|inverse| inverse.dot(&slopes.dot(self.design))))
    }

    /// The most that a step moves the predictor of a cluster that is not independent throughout.
    fn length(&self, gamma: &Array1<f64>, step: &Array1<f64>) -> f64 {
        let moved = |(row, &weight): (ArrayView1<f64>, &f64)| {
            let (eta, change) = (row.dot(gamma), row.dot(step));
            if weight > 0.0 && eta + change.max(0.0) > INDEPENDENT { change.abs() } else { 0.0 }
        };
        self.design.axis_iter(Axis(0)).zip(self.weights).map(moved).fold(0.0, f64::max)
    }

    /// Climbs under one plan, until a step is shorter than `enough`. False if it is stopped first.
    fn climb(&self, solution: &mut Solution, enough: f64) -> Result<bool> {
        let (rules, size) = (self.plan(&solution.planned_at)?, self.weights.iter().sum::<f64>());
        let mut logs = self.likelihoods(&solution.gamma, &rules, &mut [])?;
        'steps: for _ in 0..MAX_ITERATIONS {
            solution.gain = self.total(&logs);
            let Some(step) = self.step(&logs)?.filter(|_| solution.gain.is_finite()) else { break };
            let length = self.length(&solution.gamma, &step);
            solution.last_step.clone_from(&step);
            if length <= enough {
                solution.gamma += &step;
                return Ok(true);
            }
            solution.convergence.iterations += 1;
            for halvings in 0..12 {
                let trial =
                    &solution.gamma + &(&step * (0.5f64.powi(halvings) / (length / 2.0).max(1.0)));
                logs = self.likelihoods(&trial, &rules, &mut [])?;
                if self.total(&logs) >= solution.gain - 1e-10 * (size + solution.gain.abs()) {
                    solution.gamma = trial;
                    continue 'steps;
                }
            }
            break;
        }
        Ok(false)
    }

    /// Chooses the rules again at each maximum, until it lies close to where they were chosen.
    pub(super) fn solve(&self, gamma: Array1<f64>) -> Result<Solution> {
        let (planned_at, last_step) = (gamma.clone(), Array1::ones(gamma.len()));
        let convergence = Convergence::default();
        let mut solution = Solution { gamma, planned_at, last_step, gain: f64::NAN, convergence };
        let mut converged = false;
        for round in 0..6 {
            solution.planned_at.clone_from(&solution.gamma);
            converged = self.climb(&mut solution, if round == 0 { 0.01 } else { 1e-6 })?;
            let moved =
                self.length(&solution.planned_at, &(&solution.gamma - &solution.planned_at));
            if round > 0 && moved < 0.1 {
                break;
            }
        }
        if !converged {
            solution.convergence.unsettled = unsettled(&solution.last_step);
            solution.convergence.diverging = true;
        }
        solution.gain -= self.under_independence();
        Ok(solution)
    }
}
