//! The fit of a part whose factors have many levels, without their indicator columns.
//!
//! The levels' coefficients enter the likelihood of the other columns as an offset. Their blocks of
//! the information and of the sandwich come from linear maps by row, which cost a few sweeps for
//! each four levels and store nothing for them.

use super::fitted::{Estimate, Fitted, PartSummary};
use super::levels::Levels;
use super::likelihood::Likelihood;
use super::part::Part;
use super::scores::Scores;
use crate::common::*;
use crate::data::Level;
use crate::data::is_entangled;
use crate::hazards::Ties;
use crate::numeric::lanes::{Lane, ScatteredSums, WIDTH, ZERO, add, blend, scaled};
use crate::numeric::newton::{Local, Maximum, Obstacle, maximize};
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
        let (own, sets) = (&self.likelihood, &self.likelihood.part.sets);
        let mut sums = sets.gather(|row| columns(row).map(|lane| scaled(lane, own.risk[row])));
        for (point, sum) in sums.iter_mut().enumerate() {
            let ((failing, inverse), tied, mut failed) =
                (own.points[point], own.tied(point), [ZERO; 2]);
            for (failure, lane) in
                sets.failures_at(point).filter_map(|(k, row)| Some((k, columns(row)?)))
            {
                let (case, risk) = own.failures[failure];
                failed = [blend(1.0, failed[0], case, lane), blend(1.0, failed[1], risk, lane)];
            }
            let mix = |a: f64, b: f64| blend(a * inverse, *sum, -b * inverse, failed[1]);
            let ([a, b, c], first) =
                (scaled(tied.second, inverse), scaled(tied.first, 1.0 / failing));
            let (mut drift, mut spared, mean) = (mix(a, b), mix(b, c), mix(first[0], first[1]));
            if map == Map::Loads {
                add(&mut drift, scaled(failed[0], -first[0] * inverse));
                add(&mut spared, scaled(failed[0], -first[1] * inverse));
            }
            for (failure, row) in sets.failures_at(point) {
                let ((case, risk), lane) = (own.failures[failure], columns(row).unwrap_or(ZERO));
                let lane = blend(
                    f64::from(map != Map::Information),
                    lane,
                    -f64::from(map == Map::Scores),
                    mean,
                );
                receive(row, blend(case, lane, -risk, spared));
            }
            *sum = drift;
        }
        let drift = |row: usize, sum| receive(row, scaled(sum, own.risk[row]));
        sets.sweeps.scatter(sets.points(), |point| sums[point], |_| true, drift);
        for (row, expected) in own.expected()?.iter().enumerate() {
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

    fn panel_by_level(&self, map: Map, panel: &[Lane]) -> Result<Vec<Lane>> {
        self.by_level(map, |row| Some(panel[row]))
    }

    /// `Σ dN x̄ x̄'` between levels, for Breslow's ties on one axis with no late entry. Two rows share
    /// the points up to the earlier of their times, so one sweep adds each row's products with those
    /// that outlive it.
    fn squared_shares(&self) -> Array2<f64> {
        let (own, sets, count) =
            (&self.likelihood, &self.likelihood.part.sets, self.levels.count());
        let shared = sets.scatter(|point| [own.points[point].0 * own.points[point].1.powi(2)]);
        let (mut half, mut at_risk) = (vec![0.0; count * count], vec![0.0; count]);
        for stratum in 0..sets.strata() {
            at_risk.fill(0.0);
            for row in sets.rows_of(stratum) {
                let risk = own.risk[row];
                self.levels.of(row).for_each(|level| at_risk[level] += risk / 2.0);
                for level in self.levels.of(row) {
                    add_multiple(
                        &mut half[level * count..][..count],
                        risk * shared[row][0],
                        &at_risk,
                    );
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
                self.levels.of(row).for_each(|j| {
                    self.levels.of(row).for_each(|k| information[(j, k)] += expected)
                });
            }
            return Ok(information);
        }
        let block =
            |first: usize| self.by_level(Map::Information, |row| self.levels.lane(row, first));
        let blocks: Vec<_> = (0..count).step_by(WIDTH).in_parallel(block)?;
        Ok(Array2::from_shape_fn((count, count), |(j, k)| {
            -blocks[j.min(k) / WIDTH][j.max(k)][j.min(k) % WIDTH]
        }))
    }

    /// The likelihood and its derivatives, in the plain terms and then the levels.
    fn local(&self, beta: &Array1<f64>, observed: &Array2<f64>) -> Result<Local<()>> {
        let (own, part, count) = (&self.likelihood, self.likelihood.part, self.levels.count());
        let (plain, [mut failed, mut expected]) =
            (part.names.len(), [(); 2].map(|()| Array1::zeros(count)));
        for (&row, failure) in part.sets.failing.iter().zip(&own.failures) {
            self.levels.of(row as usize).for_each(|level| failed[level] += failure.0);
        }
        for (row, count) in own.expected()?.iter().enumerate() {
            self.levels.of(row).for_each(|level| expected[level] += count);
        }
        let of_plain = || {
            let block = |panel: &Vec<Lane>| self.panel_by_level(Map::Information, panel);
            let blocks: Vec<_> = part.design.panels.0.iter().in_parallel(block)?;
            Ok((own.derivatives(&part.terms, observed)?, blocks))
        };
        let (of_plain, between): (Result<_>, _) = join(of_plain, || self.between_levels());
        let ((local, blocks), between) = (of_plain?, between?);
        let entry = |(j, k): (usize, usize)| match (j.min(k), j.max(k)) {
            (_, high) if high < plain => local.curvature[(j, k)],
            (low, high) if low < plain => {
                -blocks[(low + 1) / WIDTH][high - plain][(low + 1) % WIDTH]
            }
            _ => between[(j - plain, k - plain)],
        };
        Ok(Local {
            value: own.value(beta, observed)? + failed.dot(&beta.slice(s![plain..])),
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
        let terms: Vec<usize> =
            (0..plain).chain((0..thin.len()).filter(|&k| thin[k]).map(|k| plain + k)).collect();
        let look = |terms: &[usize]| {
            let lane = |j: usize| {
                std::array::from_fn(|k| terms.get(k).map_or(0.0, |&term| inverse[(j, term)]))
            };
            let mut by_column: Vec<Lane> = [ZERO].into_iter().chain((0..plain).map(lane)).collect();
            by_column.resize(part.design.panels.width(), ZERO);
            let (by_level, mut along): (Vec<Lane>, _) =
                ((plain..inverse.nrows()).map(lane).collect(), vec![ZERO; codes.len()]);
            part.design.panels.add_product(&by_column, &mut along);
            along.iter_mut().enumerate().for_each(|(row, sum)| {
                self.levels.of(row).for_each(|level| add(sum, by_level[level]))
            });
            let (mut loads, mut shares) = (vec![ZERO; codes.len()], vec![ZERO; by_cluster.len()]);
            let receive = |row: usize, lane| add(&mut loads[row], lane);
            self.map(Map::Information, |row| Some(along[row]), receive)?;
            for (row, load) in loads.into_iter().enumerate().filter(|&(row, _)| expected[row] > 0.0)
            {
                add(&mut shares[codes[row] as usize], load.map(|x| x * x / expected[row]));
            }
            let rests = |&k: &usize| rests_on_few(shares.iter().map(|own| own[k]).collect());
            Ok((0..terms.len()).filter(rests).map(|k| terms[k]).collect())
        };
        Ok(terms.chunks(WIDTH).in_parallel::<Vec<_>>(look)?.concat())
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add_multiple(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

/// A maximum, the plain terms' scores there, and the terms that rest on a few clusters.
type Found = (Maximum<Estimate>, Scores, Vec<usize>);

/// What a fit without indicator columns needs until its sandwich is formed.
pub(crate) struct Wide {
    levels: Levels,
    /// The plain terms' coefficients and then the levels'.
    beta: Array1<f64>,
}

/// A fitted part and its scores. With a [`Wide`], the part and the scores have the plain terms alone.
pub(crate) struct Solved {
    pub(crate) fitted: Fitted,
    pub(crate) scores: Scores,
    pub(crate) wide: Option<Wide>,
}

impl Solved {
    /// `part` has the plain columns. Any fit that needs the solver's safeguards against extreme or
    /// entangled columns is made with the indicators after all.
    pub(crate) fn new(mut part: Part, given: &[Level]) -> Result<Self> {
        if !given.is_empty() {
            let levels = Levels::new(given, &part.names, &part.sets.order, part.input_rows)?;
            let outliers = std::mem::take(&mut part.design.outliers);
            let found = Self::search(&part, &levels)?;
            part.design.outliers = outliers;
            if let Some((maximum, scores, resting_on_few)) = found {
                let summary = PartSummary::new(&part, &maximum);
                let Maximum { at, inverse_curvature: inverse, extra: estimate, .. } = maximum;
                let wide = Some(Wide { beta: levels.joined(&at), levels });
                let fitted =
                    Fitted { part, estimate, inverse, summary, resting_on_few, working: None };
                return Ok(Self { fitted, scores, wide });
            }
            part = levels.added_to(part).dense()?.clone();
        }
        let (fitted, scores) = Fitted::new(part)?;
        Ok(Self { fitted, scores, wide: None })
    }

    /// In the caller's order of the terms.
    fn search(part: &Part, levels: &Levels) -> Result<Option<Found>> {
        let (order, mut observed, mut entangled) = (levels.order(), None, false);
        let reordered = |matrix: &Array2<f64>, order: &[usize]| {
            matrix.select(Axis(0), order).select(Axis(1), order)
        };
        let objective = |beta: &Array1<f64>| {
            let (beta, first) = (levels.joined(beta), observed.is_none());
            let Some(own) = Sweeper::new(part, levels, &beta)? else { return Ok(None) };
            let sums = observed.take().map_or_else(|| own.likelihood.observed(&part.terms), Ok)?;
            let local = own.local(&beta, observed.insert(sums))?;
            entangled |= first
                && is_entangled(local.curvature.slice(s![..part.names.len(), ..part.names.len()]));
            let [gradient, magnitude] =
                [&local.gradient, &local.magnitude].map(|own| own.select(Axis(0), order));
            let Local { value, size, .. } = local;
            let local = Local {
                value,
                gradient,
                curvature: reordered(&local.curvature, order),
                magnitude,
                size,
                extra: own,
            };
            Ok(Some(local).filter(|_| value.is_finite() && !entangled))
        };
        let maximum = match maximize(Array1::zeros(order.len()), 0, objective)? {
            Ok(maximum) if maximum.convergence.converged() || maximum.convergence.diverging => {
                maximum
            }
            Err(obstacle @ Obstacle::Dependent(_)) => {
                return Err(obstacle.into_error(&part.name, |k| levels.names()[k].clone()));
            }
            _ => return Ok(None),
        };
        let (own, places) = (&maximum.extra, levels.places());
        let resting = own.resting_on_few(&reordered(&maximum.inverse_curvature, &places))?;
        let mut resting: Vec<usize> = resting.into_iter().map(|term| places[term]).collect();
        resting.sort_unstable();
        let (scores, extra) = (
            Scores::by_cluster(&own.likelihood, &part.terms)?,
            Estimate::at(&own.likelihood, maximum.at.clone()),
        );
        let Maximum { at, inverse_curvature, step, start_value, value, convergence, .. } = maximum;
        Ok(Some((
            Maximum { at, inverse_curvature, step, start_value, value, convergence, extra },
            scores,
            resting,
        )))
    }

    /// For each level of each part, its scores' products with those of the `plain` terms of all parts,
    /// and then with those of all levels.
    fn level_products(all: &[Self], plain: &Scores) -> Result<Vec<Vec<f64>>> {
        let (mut sweepers, mut blocks) = (Vec::new(), Vec::new());
        for Self { fitted, wide, .. } in all {
            let Some(wide) = wide else { continue };
            sweepers.extend(Sweeper::new(&fitted.part, &wide.levels, &wide.beta)?);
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
            let sums = plain.panels.cross(&scores)?;
            let mut column: Vec<Lane> =
                plain.columns.iter().map(|&j| std::array::from_fn(|k| sums[(j, k)])).collect();
            for other in &sweepers {
                let codes = &other.likelihood.part.cluster.codes;
                let by_row = tabulate(codes.len(), |row| scores[codes[row] as usize]);
                column.extend(other.panel_by_level(Map::Loads, &by_row)?);
            }
            let levels = 0..WIDTH.min(sweeper.levels.count() - first);
            Ok(levels.map(|k| column.iter().map(|lane| lane[k]).collect()).collect())
        };
        Ok(blocks.into_iter().in_parallel(four_levels)?.concat())
    }

    /// The parts with all of their terms, and `Σ U U'` over the clusters.
    pub(crate) fn finish(mut all: Vec<Self>) -> Result<(Vec<Fitted>, Array2<f64>)> {
        let plain =
            Scores::join(all.iter_mut().map(|part| std::mem::take(&mut part.scores)).collect());
        let columns = Self::level_products(&all, &plain)?;
        let (products, count) = (plain.outer_products()?, plain.columns.len());

        let (mut order, mut parts, mut next) = (Vec::new(), Vec::new(), [0, count]);
        for Self { mut fitted, wide, .. } in all {
            let terms = fitted.part.names.len();
            let sources = match &wide {
                Some(wide) => wide.levels.order().to_vec(),
                None => (0..terms).collect(),
            };
            let place = |&k: &usize| if k < terms { next[0] + k } else { next[1] + k - terms };
            order.extend(sources.iter().map(place));
            next = [next[0] + terms, next[1] + sources.len() - terms];
            if let Some(wide) = wide {
                fitted.part = wide.levels.added_to(fitted.part);
            }
            parts.push(fitted);
        }
        let entry = |(j, k): (usize, usize)| match (order[j].min(order[k]), order[j].max(order[k]))
        {
            (low, high) if high < count => products[(low, high)],
            (low, high) => columns[high - count][low],
        };
        Ok((parts, Array2::from_shape_fn((order.len(), order.len()), entry)))
    }
}
