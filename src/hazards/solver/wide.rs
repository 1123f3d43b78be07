//! The fit of a part whose factors have many levels, without their indicator columns.
//!
//! The levels' coefficients enter the likelihood of the other columns as an offset. Their blocks of
//! the information and of the sandwich come from linear maps by row, which cost a few sweeps for
//! each four levels and store nothing for them.

use super::levels::Levels;
use super::{Estimate, Fitted, Likelihood, Part, PartSummary, Scores};
use crate::common::*;
use crate::data::{Level, is_entangled};
use crate::hazards::Ties;
use crate::numeric::lanes::{Lane, Panels, ScatteredSums, WIDTH, ZERO, add, blend, scaled};
use crate::numeric::newton::{Local, Obstacle, maximize};
use crate::regression::leverage::rests_on_few;
use crate::runtime::join;

/// What is made of four columns, row by row.
#[derive(Clone, Copy, PartialEq)]
enum Map {
    /// Minus the values whose products with the design are the information's.
    Information,
    /// The score residuals.
    Scores,
    /// The transpose of those.
    Loads,
}

/// The likelihood of the plain columns, with the levels as its offset.
struct Sweeper<'a> {
    likelihood: Likelihood<'a>,
    levels: &'a Levels,
}

impl<'a> Sweeper<'a> {
    /// `beta` holds the plain terms and then the levels. `None` if the risks overflow.
    fn new(part: &'a Part, levels: &'a Levels, beta: &Array1<f64>) -> Result<Option<Self>> {
        let (plain, effects) = beta.view().split_at(Axis(0), part.names.len());
        let ratios = effects.mapv(f64::exp);
        let factors = |row: usize| levels.of(row).map(|level| ratios[level]).product();
        let likelihood =
            Likelihood::scaled(part, &part.weights, &plain.to_owned(), Some(&factors))?;
        let plain = likelihood.filter(|likelihood| likelihood.kernel.is_plain());
        // The expected failures are found now, before several threads ask for them at once.
        plain.as_ref().map(Likelihood::expected).transpose()?;
        Ok(plain.map(|likelihood| Self { likelihood, levels }))
    }

    /// Passes each row's value under a map to `receive`, in shares. A row of `None` is zeros.
    fn map(
        &self,
        map: Map,
        columns: impl Fn(usize) -> Option<Lane>,
        mut receive: impl FnMut(usize, Lane),
    ) -> Result<()> {
        checkpoint()?;
        let likelihood @ Likelihood { risk, failures, .. } = &self.likelihood;
        let sets = &likelihood.part.sets;
        let mut sums = sets.gather(|row| columns(row).map(|lane| scaled(lane, risk[row])));
        let of_lane = f64::from(map != Map::Information);
        let of_mean = -f64::from(map == Map::Scores);
        for (point, sum) in sums.iter_mut().enumerate() {
            let (failing, inverse) = likelihood.points[point];
            let tied = likelihood.tied(point);
            let mut failed = [ZERO; 2];
            for (failure, row) in sets.failures_at(point) {
                let Some(lane) = columns(row) else { continue };
                let (case, risk) = failures[failure];
                failed = [blend(1.0, failed[0], case, lane), blend(1.0, failed[1], risk, lane)];
            }
            let mix = |a: f64, b: f64| blend(a * inverse, *sum, -b * inverse, failed[1]);
            let [a, b, c] = scaled(tied.second, inverse);
            let first = scaled(tied.first, 1.0 / failing);
            let (mut drift, mut spared, mean) = (mix(a, b), mix(b, c), mix(first[0], first[1]));
            if map == Map::Loads {
                add(&mut drift, scaled(failed[0], -first[0] * inverse));
                add(&mut spared, scaled(failed[0], -first[1] * inverse));
            }
            for (failure, row) in sets.failures_at(point) {
                let (case, risk) = failures[failure];
                let lane = blend(of_lane, columns(row).unwrap_or(ZERO), of_mean, mean);
                receive(row, blend(case, lane, -risk, spared));
            }
            *sum = drift;
        }
        let drift = |row: usize, sum| receive(row, scaled(sum, risk[row]));
        sets.sweeps.scatter(sets.points(), |point| sums[point], |_| true, drift);
        for (row, expected) in likelihood.expected()?.iter().enumerate() {
            columns(row).into_iter().for_each(|lane| receive(row, scaled(lane, -expected)));
        }
        Ok(())
    }

    /// The sum of a map over the rows of each level.
    fn by_level(&self, map: Map, columns: impl Fn(usize) -> Option<Lane>) -> Result<Vec<Lane>> {
        let mut sums = vec![ZERO; self.levels.count()];
        self.map(map, columns, |row, lane| {
            self.levels.of(row).for_each(|level| add(&mut sums[level], lane))
        })?;
        Ok(sums)
    }

    fn by_panel(&self, map: Map, panel: &[Lane]) -> Result<Vec<Lane>> {
        self.by_level(map, |row| Some(panel[row]))
    }

    /// `Σ dN x̄ x̄'` between levels, for Breslow's ties on one axis with no late entry. Two rows share
    /// the points up to the earlier of their times, so one sweep adds each row's products with those
    /// that outlive it.
    fn squared_shares(&self) -> Array2<f64> {
        let Likelihood { part: Part { sets, .. }, points, risk: risks, .. } = &self.likelihood;
        let count = self.levels.count();
        let shared = sets.scatter(|point| [points[point].0 * points[point].1.powi(2)]);
        let (mut half, mut at_risk) = (vec![0.0; count * count], vec![0.0; count]);
        for stratum in 0..sets.strata() {
            at_risk.fill(0.0);
            for row in sets.rows_of(stratum) {
                let risk = risks[row];
                self.levels.of(row).for_each(|level| at_risk[level] += risk / 2.0);
                for level in self.levels.of(row) {
                    let sums = &mut half[level * count..][..count];
                    add_multiple(sums, risk * shared[row][0], &at_risk);
                }
                self.levels.of(row).for_each(|level| at_risk[level] += risk / 2.0);
            }
        }
        Array2::from_shape_fn((count, count), |(j, k)| half[j * count + k] + half[k * count + j])
    }

    /// The information between levels.
    fn between_levels(&self) -> Result<Array2<f64>> {
        let (part, count) = (self.likelihood.part, self.levels.count());
        if let ([outcome], Ties::Breslow) = (&part.sets.outcomes[..], part.ties)
            && outcome.entry.is_none()
        {
            let mut information = -self.squared_shares();
            for (row, expected) in self.likelihood.expected()?.iter().enumerate() {
                for j in self.levels.of(row) {
                    self.levels.of(row).for_each(|k| information[(j, k)] += expected);
                }
            }
            return Ok(information);
        }
        let block = |first| self.by_level(Map::Information, |row| self.levels.lane(row, first));
        let blocks = Panels((0..count).step_by(WIDTH).in_parallel(block)?);
        Ok(Array2::from_shape_fn((count, count), |(j, k)| -blocks.get(j.max(k), j.min(k))))
    }

    /// The likelihood and its derivatives, in the plain terms and then the levels.
    fn local(&self, beta: &Array1<f64>, observed: &Array2<f64>) -> Result<Local<()>> {
        let likelihood @ Likelihood { part, .. } = &self.likelihood;
        let plain = part.names.len();
        let [mut failed, mut expected] = [(); 2].map(|()| Array1::zeros(self.levels.count()));
        for (&row, failure) in part.sets.failing.iter().zip(&likelihood.failures) {
            self.levels.of(row as usize).for_each(|level| failed[level] += failure.0);
        }
        for (row, count) in likelihood.expected()?.iter().enumerate() {
            self.levels.of(row).for_each(|level| expected[level] += count);
        }
        let of_plain = || {
            let block = |panel: &Vec<Lane>| self.by_panel(Map::Information, panel);
            let blocks = Panels(part.design.panels.0.iter().in_parallel(block)?);
            Ok((likelihood.derivatives(&part.terms, observed)?, blocks))
        };
        let (of_plain, between): (Result<_>, _) = join(of_plain, || self.between_levels());
        let ((local, blocks), between) = (of_plain?, between?);
        let entry = |(j, k): (usize, usize)| match (j.min(k), j.max(k)) {
            (_, high) if high < plain => local.curvature[(j, k)],
            (low, high) if low < plain => -blocks.get(high - plain, low + 1),
            _ => between[(j - plain, k - plain)],
        };
        Ok(Local {
            value: likelihood.value(beta, observed)? + failed.dot(&beta.slice(s![plain..])),
            gradient: local.gradient.iter().copied().chain(&failed - &expected).collect(),
            curvature: Array2::from_shape_fn((beta.len(), beta.len()), entry),
            magnitude: local.magnitude.iter().copied().chain(expected).collect(),
            size: local.size,
            extra: (),
        })
    }

    /// The coefficients that rest on a handful of clusters. A level is looked at only if a few
    /// clusters may hold much of its expected failures, or of its reference level's.
    fn resting_on_few(&self, inverse: &Array2<f64>) -> Result<Vec<usize>> {
        let (part, plain) = (self.likelihood.part, self.likelihood.part.names.len());
        let (codes, mut by_cluster) = (&part.cluster.codes, vec![0.0; part.cluster.count()]);
        let expected = self.likelihood.expected()?;
        codes.iter().zip(expected).for_each(|(&k, count)| by_cluster[k as usize] += count);
        let thin = self.levels.concentrated(|row| (expected[row], by_cluster[codes[row] as usize]));
        let levels = (0..thin.len()).filter(|&k| thin[k]).map(|k| plain + k);
        let terms: Vec<usize> = (0..plain).chain(levels).collect();
        let look = |terms: &[usize]| {
            let entry = |j: usize, k: usize| terms.get(k).map_or(0.0, |&term| inverse[(j, term)]);
            let lane = |j: usize| std::array::from_fn(|k| entry(j, k));
            let mut by_column: Vec<Lane> = [ZERO].into_iter().chain((0..plain).map(lane)).collect();
            by_column.resize(part.design.panels.width(), ZERO);
            let by_level: Vec<Lane> = (plain..inverse.nrows()).map(lane).collect();
            let mut along = vec![ZERO; codes.len()];
            part.design.panels.add_product(&by_column, &mut along);
            along.iter_mut().enumerate().for_each(|(row, sum)| {
                self.levels.of(row).for_each(|level| add(sum, by_level[level]))
            });
            let (mut loads, mut shares) = (vec![ZERO; codes.len()], vec![ZERO; by_cluster.len()]);
            let receive = |row: usize, lane| add(&mut loads[row], lane);
            self.map(Map::Information, |row| Some(along[row]), receive)?;
            for (row, load) in loads.into_iter().enumerate().filter(|&(k, _)| expected[k] > 0.0) {
                add(&mut shares[codes[row] as usize], load.map(|x| x * x / expected[row]));
            }
            let rests = |&k: &usize| rests_on_few(shares.iter().map(|share| share[k]).collect());
            Ok((0..terms.len()).filter(rests).map(|k| terms[k]).collect())
        };
        Ok(terms.chunks(WIDTH).in_parallel::<Vec<_>>(look)?.concat())
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add_multiple(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

/// A [`Fitted`] short of its part, and then the plain terms' scores.
type Found = (Estimate, Array2<f64>, PartSummary, Vec<usize>, Scores);

/// A fitted part and its scores. With `levels`, the part and the scores have the plain terms alone.
pub(crate) struct Solved {
    pub(crate) fitted: Fitted,
    pub(crate) scores: Scores,
    pub(crate) levels: Option<Levels>,
}

impl Solved {
    /// `part` has the plain columns. Any fit that needs the solver's safeguards against extreme or
    /// entangled columns is made with the indicators after all.
    pub(crate) fn new(mut part: Part, given: &[Level]) -> Result<Self> {
        if !given.is_empty() {
            let levels = Levels::new(given, &part)?;
            let outliers = std::mem::take(&mut part.design.outliers);
            let found = Self::search(&part, &levels)?;
            part.design.outliers = outliers;
            if let Some((estimate, inverse, summary, resting_on_few, scores)) = found {
                let fitted =
                    Fitted { part, estimate, inverse, summary, resting_on_few, working: None };
                return Ok(Self { fitted, scores, levels: Some(levels) });
            }
            part = levels.added_to(part).dense()?.clone();
        }
        let (fitted, scores) = Fitted::new(part)?;
        Ok(Self { fitted, scores, levels: None })
    }

    /// In the caller's order of the terms.
    fn search(part: &Part, levels: &Levels) -> Result<Option<Found>> {
        let order = &levels.order;
        let (mut observed, mut entangled) = (None, false);
        let reordered =
            |all: &Array2<f64>, by: &[usize]| all.select(Axis(0), by).select(Axis(1), by);
        let objective = |beta: &Array1<f64>| {
            let (beta, first) = (levels.joined(beta), observed.is_none());
            let Some(sweeper) = Sweeper::new(part, levels, &beta)? else { return Ok(None) };
            let fresh = || sweeper.likelihood.observed(&part.terms);
            let sums = observed.take().map_or_else(fresh, Ok)?;
            let mut local = sweeper.local(&beta, observed.insert(sums))?.map_extra(|()| sweeper);
            let plain = part.names.len();
            entangled |= first && is_entangled(local.curvature.slice(s![..plain, ..plain]));
            local.gradient = local.gradient.select(Axis(0), order);
            local.magnitude = local.magnitude.select(Axis(0), order);
            local.curvature = reordered(&local.curvature, order);
            Ok(Some(local).filter(|local| local.value.is_finite() && !entangled))
        };
        let maximum = match maximize(Array1::zeros(order.len()), 0, objective)? {
            Ok(found) if found.convergence.converged() || found.convergence.diverging => found,
            Err(obstacle @ Obstacle::Dependent(_)) => {
                return Err(obstacle.into_error(&part.name, |k| levels.names[k].clone()));
            }
            _ => return Ok(None),
        };
        let (sweeper, places) = (&maximum.extra, levels.places());
        let resting = sweeper.resting_on_few(&reordered(&maximum.inverse_curvature, &places))?;
        let mut resting: Vec<usize> = resting.into_iter().map(|term| places[term]).collect();
        resting.sort_unstable();
        let scores = Scores::by_cluster(&sweeper.likelihood, &part.terms)?;
        let estimate = Estimate::at(&sweeper.likelihood, maximum.at.clone());
        let summary = PartSummary::new(part, &maximum);
        Ok(Some((estimate, maximum.inverse_curvature, summary, resting, scores)))
    }

    /// For each level of each part, its scores' products with those of the `plain` terms of all parts,
    /// and then with those of all levels.
    fn level_products(all: &[Self], plain: &Scores) -> Result<Vec<Vec<f64>>> {
        let (mut sweepers, mut blocks) = (Vec::new(), Vec::new());
        for Self { fitted, levels, .. } in all {
            let Some(levels) = levels else { continue };
            let beta = levels.joined(&fitted.estimate.beta);
            sweepers.extend(Sweeper::new(&fitted.part, levels, &beta)?);
        }
        for sweeper in &sweepers {
            blocks.extend((0..sweeper.levels.count()).step_by(WIDTH).map(|first| (sweeper, first)));
        }
        let four_levels = |(sweeper, first): (&Sweeper, usize)| -> Result<Vec<Vec<f64>>> {
            let cluster = &sweeper.likelihood.part.cluster;
            let mut scores = ScatteredSums::new(cluster.count());
            let receive = |row: usize, lane| scores.add(cluster.codes[row], lane);
            sweeper.map(Map::Scores, |row| sweeper.levels.lane(row, first), receive)?;
            let scores = scores.finish();
            let mut column = plain.cross(&scores)?;
            for other in &sweepers {
                let codes = &other.likelihood.part.cluster.codes;
                let by_row = tabulate(codes.len(), |row| scores[codes[row] as usize]);
                column.extend(other.by_panel(Map::Loads, &by_row)?);
            }
            let levels = 0..WIDTH.min(sweeper.levels.count() - first);
            Ok(levels.map(|k| column.iter().map(|lane| lane[k]).collect()).collect())
        };
        Ok(blocks.into_iter().in_parallel(four_levels)?.concat())
    }

    /// The parts with all of their terms, and `Σ U U'` over the clusters.
    pub(crate) fn finish(mut all: Vec<Self>) -> Result<(Vec<Fitted>, Array2<f64>)> {
        let plain = Scores::join(all.iter_mut().map(|k| std::mem::take(&mut k.scores)).collect());
        let columns = Self::level_products(&all, &plain)?;
        let (products, count) = (plain.outer_products()?, plain.columns.len());

        let (mut order, mut parts, mut next) = (Vec::new(), Vec::new(), [0, count]);
        for Self { mut fitted, levels, .. } in all {
            let terms = fitted.part.names.len();
            let sources = levels.as_ref().map_or((0..terms).collect(), |all| all.order.clone());
            let place = |&k: &usize| if k < terms { next[0] + k } else { next[1] + k - terms };
            order.extend(sources.iter().map(place));
            next = [next[0] + terms, next[1] + sources.len() - terms];
            if let Some(levels) = levels {
                fitted.part = levels.added_to(fitted.part);
            }
            parts.push(fitted);
        }
        let sorted = |j: usize, k: usize| (order[j].min(order[k]), order[j].max(order[k]));
        let entry = |(j, k)| match sorted(j, k) {
            (low, high) if high < count => products[(low, high)],
            (low, high) => columns[high - count][low],
        };
        Ok((parts, Array2::from_shape_fn((order.len(), order.len()), entry)))
    }
}
