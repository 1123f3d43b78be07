//! A check of a copula's fit, by the cross ratio of the members' residuals.
//!
//! A member's marginal risk at its own time is free of its covariates, and a pair of those has the
//! copula as its law. So their nonparametric average cross ratio, (14) of Prentice and Zhao, should
//! follow the same average of the fitted copula. Both are taken on one grid, so ties affect them
//! alike.

use ndarray::{Array1, Array2};

use super::CopulaFit;
use super::margins::Margins;
use crate::Result;
use crate::data::{Groups, Outcome};
use crate::error::require;
use crate::inference::Estimates;
use crate::influence::Mode;
use crate::surface::{
    Analytic, GroupSurfaces, JointSurvival, Method, Quantity, Request, SurvivalOptions,
};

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
            etas.iter()
                .map(|&eta| (-self.copula.joint_hazard([at(i), at(j)], eta).0).exp())
                .sum::<f64>()
        });
        let (mut mass, mut independent) = (0.0, 0.0);
        let through = |i: usize| {
            for j in 1..=i {
                let (before, copies) = (survival[(i - 1, j - 1)], if i == j { 1.0 } else { 2.0 });
                let (first, second) =
                    (before - survival[(i, j - 1)], before - survival[(i - 1, j)]);
                mass += copies * (first - survival[(i - 1, j)] + survival[(i, j)]);
                independent += copies * first * second / before;
            }
            mass / independent
        };
        (1..=hazards.len()).map(through).collect()
    }

    /// The nonparametric and the fitted cross ratio, in groups of clusters that are given by row.
    ///
    /// Each member is paired with the next of its cluster, in both orders.
    pub fn cross_ratio_check(&self, by: Option<Groups>, level: f64) -> Result<CrossRatioCheck> {
        let (part, margins) =
            (&self.model.parts[0].part, Margins::new(&self.model, Mode::Original)?);
        let by = Groups::or_single(by, "by", part.input_rows)?;
        let (members, weights) =
            (margins.of(&self.members), margins.cluster_weights(&self.members));
        let mut hazards: Vec<f64> =
            members.iter().filter(|own| own[1] > 0.0).map(|own| own[0] + own[1]).collect();
        require(!hazards.is_empty(), "the pairs have no failures")?;
        hazards.sort_unstable_by(f64::total_cmp);
        let mut grid: Vec<f64> =
            (1..=STEPS.0).map(|k| hazards[(k * hazards.len()).div_ceil(STEPS.0) - 1]).collect();
        grid.dedup();
        // A failure moves up to the grid, and a censoring down to it.
        let place = |&[hazard, jump]: &[f64; 2]| match jump > 0.0 {
            true => grid.partition_point(|&step| step < hazard + jump) as f64 + 1.0,
            false => grid.partition_point(|&step| step <= hazard * (1.0 + 1e-12)) as f64,
        };
        let (mut pairs, mut etas) = (Vec::new(), vec![Vec::new(); by.count()]);
        for (k, ends) in self.members.starts.windows(2).enumerate() {
            let group =
                by.codes[part.sets.order[self.members.rows[ends[0] as usize] as usize] as usize];
            etas[group as usize].push(self.limit(&self.design.row(k).to_owned()));
            for member in ends[0] as usize + 1..ends[1] as usize {
                pairs.extend([([member - 1, member], k, group), ([member, member - 1], k, group)]);
            }
        }
        let side = |side: usize| {
            let own = || pairs.iter().map(|pair| &members[pair.0[side]]);
            Outcome::new(
                Array1::from_iter(own().map(place)).view(),
                Array1::from_iter(own().map(|own| own[1] > 0.0)).view(),
            )
        };
        let codes = |code: &dyn Fn(usize) -> u32, count| {
            Groups::from_codes(Array1::from_shape_fn(pairs.len(), code).view(), count)
        };
        let options = SurvivalOptions::new(Method::Dabrowska)
            .by(codes(&|k| pairs[k].2, by.count())?)
            .cluster(codes(&|k| pairs[k].1 as u32, weights.len())?)
            .weights(Array1::from_iter(pairs.iter().map(|pair| weights.values()[pair.1])));
        let joint = JointSurvival::new(&[&side(0)?, &side(1)?], options)?;

        let last = |k: usize| (k * grid.len() * 9).div_ceil(10 * (STEPS.1 + 2)).max(1) - 1;
        let mut shown: Vec<usize> = (3..=STEPS.1 + 2).map(last).collect();
        shown.dedup();
        let at = Array2::from_shape_fn((shown.len(), 2), |(k, _)| shown[k] as f64 + 1.0);
        let source = GroupSurfaces::new(&joint, vec![0, 1], (0..by.count()).collect())?;
        let request = Request::new(Quantity::CrossRatio, at.view());
        let observed = Analytic::default().level(level).estimates(&source, &request)?.estimates;
        let mut fitted = Vec::new();
        for own in &mut etas {
            own.sort_unstable_by(f64::total_cmp);
            let some: Vec<f64> =
                (0..32).filter_map(|k| own.get((2 * k + 1) * own.len() / 64)).copied().collect();
            let ratios = self.average_cross_ratios(&grid, &some);
            fitted.extend(shown.iter().map(|&k| ratios[k]));
        }
        let risks = shown.iter().map(|&k| -(-grid[k]).exp_m1()).collect();
        Ok(CrossRatioCheck { risks, observed, fitted })
    }
}
