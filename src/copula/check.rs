//! A check of a copula's fit, by the cross ratio of the members' residuals.
//!
//! A member's marginal risk at its own time is free of its covariates, and a pair of those has the
//! copula as its law. So their nonparametric average cross ratio, (14) of Prentice and Zhao, should
//! follow the same average of the fitted copula. Both are taken on one grid, so ties affect them
//! alike.

use super::CopulaFit;
use super::margins::Margins;
use super::pairs::{Cell, Placed, cross_ratios};
use crate::common::*;
use crate::data::Groups;
use crate::inference::{Estimates, normal_critical};
use crate::influence::{Link, Mode};
use crate::numeric::{between, distinct};

/// The grid's most steps on each axis, and the most points at which the ratios are given.
const STEPS: (usize, usize) = (200, 16);

/// The result of [`CopulaFit::cross_ratio_check`]. Ratios run group by group.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CrossRatioCheck {
    /// The marginal risks up to which both members' residuals are averaged over.
    pub risks: Vec<f64>,
    /// The nonparametric ratios, with errors that take the margins as known.
    pub observed: Estimates,
    /// The copula's ratios.
    pub fitted: Vec<f64>,
}

impl CopulaFit {
    /// The average cross ratio through each of the grid's `hazards`, in a mixture of some `η`.
    fn average_cross_ratios(&self, hazards: &[f64], etas: &[f64]) -> Vec<f64> {
        let at = |k: usize| k.checked_sub(1).map_or(0.0, |k| hazards[k]);
        let survival = Array2::from_shape_fn((hazards.len() + 1, hazards.len() + 1), |(i, j)| {
            let one = |&eta: &f64| (-self.copula.joint_hazard([at(i), at(j)], eta).0).exp();
            etas.iter().map(one).sum::<f64>()
        });
        let (mut mass, mut independent) = (0.0, 0.0);
        let through = |i: usize| {
            for j in 1..=i {
                let (before, copies) = (survival[(i - 1, j - 1)], if i == j { 1.0 } else { 2.0 });
                let first = before - survival[(i, j - 1)];
                let second = before - survival[(i - 1, j)];
                mass += copies * (first - survival[(i - 1, j)] + survival[(i, j)]);
                independent += copies * first * second / before;
            }
            mass / independent
        };
        (1..=hazards.len()).map(through).collect()
    }

    /// The grid of marginal hazards, and the members' cells on it, ascending within each cluster.
    fn cells(&self, margins: &Margins) -> Result<(Vec<f64>, Vec<Cell>)> {
        let message =
            "the check's cross ratio takes no delayed entry; compare copulas by their gain";
        require(!self.members.are_late(), message)?;
        let members = margins.of(&self.members);
        let failures = members.iter().filter(|[_, jump]| *jump > 0.0);
        let mut hazards: Vec<f64> = failures.map(|[hazard, jump]| hazard + jump).collect();
        require(!hazards.is_empty(), "the pairs have no failures")?;
        hazards.sort_unstable_by(f64::total_cmp);
        let mut grid: Vec<f64> =
            (1..=STEPS.0).map(|k| hazards[(k * hazards.len()).div_ceil(STEPS.0) - 1]).collect();
        grid.dedup();
        // A failure moves up to the grid, and a censoring down to it.
        let cell = |&[hazard, jump]: &[f64; 2]| match jump > 0.0 {
            true => 2 * (grid.partition_point(|&step| step < hazard + jump) as Cell + 1) + 1,
            false => 2 * grid.partition_point(|&step| step <= hazard * (1.0 + 1e-12)) as Cell,
        };
        let mut cells: Vec<Cell> = members.iter().map(cell).collect();
        let clusters = 0..self.members.clusters.len();
        clusters.for_each(|k| cells[between(&self.members.starts, k)].sort_unstable());
        Ok((grid, cells))
    }

    /// The nonparametric and the fitted cross ratio, in groups of clusters that are given by row.
    ///
    /// Every two members of a cluster are a pair, in both orders. A cluster's pairs share its
    /// weight, whatever their number.
    ///
    /// # Errors
    /// If `by` is not by row or varies within a cluster, no member fails, or `level` is invalid.
    pub fn cross_ratio_check(&self, by: Option<Groups>, level: f64) -> Result<CrossRatioCheck> {
        let (part, z) = (&self.model.parts[0].part, normal_critical(level)?);
        let by = Groups::or_single(by, "by", part.input_rows)?;
        memory::require("the check", 1e8 + 150.0 * part.sets.rows() as f64)?;
        let margins = Margins::new(&self.model, Mode::Original)?;
        let (grid, cells) = self.cells(&margins)?;
        let weights = margins.cluster_weights(&self.members);
        let mut groups: Vec<_> = (0..by.count()).map(|_| (Vec::new(), Vec::new())).collect();
        for k in 0..self.members.clusters.len() {
            let range = between(&self.members.starts, k);
            let group = |&row: &u32| by.codes[part.sets.order[row as usize] as usize] as usize;
            let rows = &self.members.rows[range.clone()];
            let shared = rows.iter().all(|row| group(row) == group(&rows[0]));
            require(shared, "the group must be the same in all of a cluster's rows")?;
            let (clusters, etas) = &mut groups[group(&rows[0])];
            clusters.push(Placed { weight: weights.values()[k], cells: &cells[range] });
            etas.push(self.limit(&self.design.row(k).to_owned()));
        }

        let last = |k: usize| (k * grid.len() * 9).div_ceil(10 * (STEPS.1 + 2)).max(1) - 1;
        let shown = distinct((3..=STEPS.1 + 2).map(last).collect());
        let at = Array2::from_shape_fn((shown.len(), 2), |(k, _)| shown[k] as f64 + 1.0);
        let (mut observed, mut fitted) = (Vec::new(), Vec::new());
        for (clusters, mut etas) in groups {
            // Before the first double failure, a ratio is only the noise of the margins.
            let second =
                |each: &Placed| each.cells.iter().copied().filter(|cell| cell % 2 == 1).nth(1);
            let first = clusters.iter().filter_map(second).min().unwrap_or(Cell::MAX) as usize / 2;
            let ratios = cross_ratios(&clusters, at.view())?.into_iter().zip(&shown);
            let known = |(ratio, &k)| if k + 1 < first { (f64::NAN, f64::NAN) } else { ratio };
            observed.extend(ratios.map(known));
            etas.sort_unstable_by(f64::total_cmp);
            let some: Vec<f64> =
                (0..32).filter_map(|k| etas.get((2 * k + 1) * etas.len() / 64)).copied().collect();
            let ratios = self.average_cross_ratios(&grid, &some);
            fitted.extend(shown.iter().map(|&k| ratios[k]));
        }
        let risks = shown.iter().map(|&k| -(-grid[k]).exp_m1()).collect();
        Ok(CrossRatioCheck { risks, observed: with_limits(&observed, z), fitted })
    }
}

/// Ratios and their variances, with limits that are symmetric for the logarithm.
fn with_limits(ratios: &[(f64, f64)], z: f64) -> Estimates {
    let one = |&(ratio, variance): &(f64, f64)| {
        // Anything smaller is rounding error.
        let error = if variance < 1e-24 { 0.0 } else { variance.sqrt() };
        (ratio, (error, Link::Log.around(ratio, z * error)))
    };
    let (estimate, (errors, limits)) = ratios.iter().map(one).unzip();
    Estimates { std_error: Some(errors), interval: Some(limits), ..Estimates::bare(estimate) }
        .without_false_certainty(|_| false)
}
