//! Each cluster's influence on a part's coefficients and on its baseline's jumps: `Ψ` in section
//! 2.5 of Spiekerman and Lin, on any number of axes.
//!
//! The *parameters* are one tracked vector: the coefficients in the solver's units, and then the
//! jump at each point. Everything that is read from a part is a function of them.

use super::{Fitted, Likelihood, Scores};
use crate::common::*;
use crate::influence::{Lane, Tracked, linear};
use crate::numeric::lanes::{Panels, WIDTH, ZERO, add, blend, scaled};

pub(crate) struct Influence<'a> {
    pub(crate) fitted: &'a Fitted,
    pub(crate) likelihood: Likelihood<'a>,
    pub(crate) scores: Scores,
    /// The strata whose jumps are read. The others' derivatives are left at zero.
    strata: Range<usize>,
}

fn product(matrix: &Array2<f64>, lanes: &[Lane]) -> Vec<Lane> {
    let row = |row: ArrayView1<f64>| {
        row.iter().zip(lanes).fold(ZERO, |sum, (&weight, &lane)| blend(1.0, sum, weight, lane))
    };
    matrix.outer_iter().map(row).collect()
}

impl<'a> Influence<'a> {
    pub(crate) fn new(fitted: &'a Fitted, strata: Range<usize>) -> Result<Arc<Self>> {
        let (likelihood, part) = (fitted.likelihood()?, &fitted.part);
        let bytes = (200 + 8 * part.names.len()) * part.sets.points()
            + 32 * (part.sets.rows() + part.cluster.count());
        memory::require_on_each_thread("the clusters' influence", bytes as f64)?;
        let scores = match &fitted.working {
            Some(working) => working.scores(part.names.len()),
            None => Scores::by_cluster(&likelihood, &part.terms)?,
        };
        Ok(Arc::new(Self { fitted, scores, likelihood, strata }))
    }

    fn points(&self) -> Range<usize> {
        let sets = &self.fitted.part.sets;
        sets.points_of(self.strata.start).start..sets.points_of(self.strata.end - 1).end
    }

    fn rows(&self) -> Range<usize> {
        let sets = &self.fitted.part.sets;
        sets.rows_of(self.strata.start).start..sets.rows_of(self.strata.end - 1).end
    }

    /// Calls `visit(term, slope)` with how fast a point's jump falls in each coefficient.
    #[inline(always)]
    pub(crate) fn drifts(&self, point: usize, mut visit: impl FnMut(usize, f64)) {
        let (terms, mut held) = (&self.fitted.part.terms, (usize::MAX, ZERO));
        for (j, term) in terms.list.iter().enumerate() {
            if held.0 != term.column / WIDTH {
                held = (term.column / WIDTH, self.likelihood.drift(point, term.column / WIDTH));
            }
            visit(j, terms.at(term.function, point) * held.1[term.column % WIDTH]);
        }
    }

    /// What a unit of risk at a point takes from the baseline's jump: `dΛ / S0`.
    #[inline]
    pub(crate) fn pressure(&self, point: usize) -> f64 {
        let inverse = self.likelihood.points[point].1;
        self.likelihood.tied(point).second[0] * inverse * inverse
    }

    /// What one of the failures at a point adds to the baseline's jump: `w / S0`.
    #[inline]
    pub(crate) fn contribution(&self, point: usize, failure: usize) -> f64 {
        let (failing, inverse) = self.likelihood.points[point];
        let tied = self.likelihood.tied(point);
        let (case, risk) = self.likelihood.failures[failure];
        (case * tied.first[0] / failing + risk * inverse * tied.second[1]) * inverse
    }

    /// By point: `Σ_i G_i dM_i / S0`, for a multiplier `G` of each cluster.
    pub(crate) fn innovations(&self, multipliers: &[Lane]) -> Result<Vec<Lane>> {
        let (part, risk, rows) = (&self.fitted.part, &self.likelihood.risk, self.rows());
        // A loop of its own lets these scattered reads overlap.
        let clusters = &part.cluster.codes[rows.clone()];
        let by_row: Vec<Lane> = clusters.iter().map(|&c| multipliers[c as usize]).collect();
        let weighted = |row: usize| {
            by_row.get(row.wrapping_sub(rows.start)).map_or(ZERO, |&g| scaled(g, risk[row]))
        };
        let mut sums = self.likelihood.kernel.gather(weighted)?;
        for (point, sum) in self.points().zip(&mut sums[self.points()]) {
            *sum = scaled(*sum, -self.pressure(point));
            for (failure, row) in part.sets.failures_at(point) {
                add(sum, scaled(by_row[row - rows.start], self.contribution(point, failure)));
            }
        }
        Ok(sums)
    }

    /// The transpose of [`Self::innovations`].
    fn spread(&self, loads: &[Lane], clusters: &mut [Lane]) -> Result<()> {
        let Likelihood { kernel, risk, .. } = &self.likelihood;
        let part = &self.fitted.part;
        let mut by_row = kernel.scatter(|point| scaled(loads[point], -self.pressure(point)))?;
        self.rows().for_each(|row| by_row[row] = scaled(by_row[row], risk[row]));
        for point in self.points() {
            for (failure, row) in part.sets.failures_at(point) {
                add(&mut by_row[row], scaled(loads[point], self.contribution(point, failure)));
            }
        }
        for row in self.rows().filter(|&row| by_row[row] != ZERO) {
            add(&mut clusters[part.cluster.codes[row] as usize], by_row[row]);
        }
        Ok(())
    }

    pub(super) fn len(&self) -> usize {
        self.fitted.part.names.len() + self.fitted.part.sets.points()
    }

    /// The score and the jumps at fixed coefficients, as functions of the clusters' weights.
    pub(super) fn equations(self: &Arc<Self>) -> Tracked<'a> {
        let part = &self.fitted.part;
        let derivative = linear(
            Arc::clone(self),
            |influence, changes| {
                let score = influence.scores.cross(changes[0])?;
                Ok([score, influence.innovations(changes[0])?].concat())
            },
            |influence, loads, inputs| {
                let Scores { panels, columns } = &influence.scores;
                let (terms, points) = loads.split_at(columns.len());
                let mut by_column = vec![ZERO; panels.width()];
                columns.iter().zip(terms).for_each(|(&column, &load)| by_column[column] = load);
                panels.add_product(&by_column, &mut inputs[0]);
                let is_idle = points.iter().all(|load| *load == ZERO);
                if is_idle { Ok(()) } else { influence.spread(points, &mut inputs[0]) }
            },
        );
        let weights = Tracked::cluster_weights(part.cluster.count());
        let cost = part.sets.sweeps.cost();
        let work = cost.0 + cost.1 + (part.names.len() * weights.len()) as f64;
        Tracked::step(vec![0.0; self.len()], &[&weights], || derivative).costing(work)
    }

    /// The parameters under the process of Lin, Fleming and Wei (1994), in which each failure has a
    /// multiplier. They serve for draws: their sums of squares are not the naive variance.
    pub(crate) fn naive_parameters(self: &Arc<Self>) -> Tracked<'a> {
        let message = "naive errors are not available for this estimate";
        let derivative = linear(
            (Arc::clone(self), self.likelihood.schoenfeld().reversed_axes()),
            |(influence, schoenfeld), changes| {
                let Likelihood { part, failures, points, .. } = &influence.likelihood;
                let weigh = |(&g, failure): (&Lane, &(f64, f64))| scaled(g, failure.0.sqrt());
                let weighted: Vec<Lane> = changes[0].iter().zip(failures).map(weigh).collect();
                let at_point = |point| {
                    let mut sum = ZERO;
                    part.sets.failures_at(point).for_each(|(k, _)| add(&mut sum, weighted[k]));
                    scaled(sum, (influence.pressure(point) / points[point].0).sqrt())
                };
                let jumps = (0..part.sets.points()).map(at_point);
                Ok(product(schoenfeld, &weighted).into_iter().chain(jumps).collect())
            },
            move |_, _, _| Err(Error::Invalid(message.into())),
        );
        let failures = Tracked::cluster_weights(self.likelihood.failures.len());
        self.solved(&Tracked::step(vec![0.0; self.len()], &[&failures], || derivative))
    }

    /// How fast the jump at each point that is read rises in each coefficient.
    fn drift_panels(&self) -> Panels {
        let (terms, points) = (self.fitted.part.names.len(), self.points());
        let mut drifts = Panels(vec![vec![ZERO; points.len()]; terms.div_ceil(WIDTH)]);
        for (k, point) in points.enumerate() {
            self.drifts(point, |j, slope| drifts.0[j / WIDTH][k][j % WIDTH] = -slope);
        }
        drifts
    }

    pub(super) fn solved(self: &Arc<Self>, equations: &Tracked<'a>) -> Tracked<'a> {
        let (terms, estimate) = (self.fitted.part.names.len(), &self.fitted.estimate);
        let (points, first) = (self.points(), terms + self.points().start);
        let count = points.len();
        let derivative = linear(
            (Arc::clone(self), OnceLock::new()),
            move |(influence, drifts), changes| {
                let drifts = drifts.get_or_init(|| influence.drift_panels());
                let mut beta = product(&influence.fitted.inverse, &changes[0][..terms]);
                let mut moved = changes[0].to_vec();
                moved[..terms].copy_from_slice(&beta);
                beta.resize(drifts.width(), ZERO);
                drifts.add_product(&beta, &mut moved[first..first + count]);
                Ok(moved)
            },
            move |(influence, drifts), loads, inputs| {
                let (inverse, mut beta) = (&influence.fitted.inverse, loads[..terms].to_vec());
                let on_jumps = &loads[first..first + count];
                if on_jumps.iter().any(|load| *load != ZERO) {
                    let through =
                        drifts.get_or_init(|| influence.drift_panels()).cross(on_jumps)?;
                    for (sum, term) in beta.iter_mut().zip(through.outer_iter()) {
                        add(sum, std::array::from_fn(|k| term[k]));
                    }
                }
                let all = product(inverse, &beta).into_iter().chain(loads[terms..].iter().copied());
                inputs[0].iter_mut().zip(all).for_each(|(sum, load)| add(sum, load));
                Ok(())
            },
        );
        Tracked::step(estimate.parameters(), &[equations], || derivative)
            .costing(((terms + 1) * self.len()) as f64)
    }
}
