//! The gamma frailty model's likelihood, with the frailties integrated out.
//!
//! A cluster with `d` failures and the summed cumulative hazard `H` adds
//! `Σ_{k<d} log(1 + k θ) − (1/θ + d) log(1 + θ H)` to the logs of its failures' hazards. If it is seen
//! only because its members survived to their entries, `H` includes the hazard `E` before those,
//! and `log(1 + θ E) / θ` is added.
//!
//! The parameters `ψ` are the coefficients and then the logs of the baseline's *steps*. Under
//! Breslow's ties a point has one step. Under Efron's it has one for each failure, and the rows that
//! fail there are exposed to less and less of each.

use crate::common::*;
use crate::data::sort_by_code;
use crate::hazards::Ties;
use crate::hazards::solver::part::Part;
use crate::numeric::between;
use crate::numeric::conjugate::Vectors;
use crate::numeric::lanes::{
    Lane, WIDTH, accumulate, accumulate_runs, add, add_all, blend, scaled, update,
};
use crate::risk::Sweeps;
use crate::runtime::join;

/// The time before entry of the rows that were selected for surviving it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Entries {
    rows: Vec<u32>,
    sweeps: Sweeps,
}

impl Entries {
    /// `selected` is by input row.
    pub(super) fn new(part: &Part, selected: impl Fn(usize) -> bool) -> Self {
        let (sets, entry) = (&part.sets, |row: u32| part.sets.outcomes[0].span(row as usize).start);
        let late = |&row: &u32| entry(row) > 0 && selected(sets.order[row as usize] as usize);
        let rows: Vec<u32> = (0..sets.rows() as u32).filter(late).collect();
        Self { sweeps: sets.sweeps_over(rows.len(), |k| (rows[k], 0..entry(rows[k]))), rows }
    }
}

pub(super) struct Step {
    pub(super) point: u32,
    pub(super) failures: f64,
    /// The share of it that a row which fails at the point is spared.
    spared: f64,
}

/// The data under one weighting of the clusters. A *spell* is a row's follow-up or, after all of
/// those, its time before entry.
pub(super) struct Cohort<'a> {
    pub(super) part: &'a Part,
    entries: &'a Entries,
    pub(super) steps: Vec<Step>,
    /// By cluster: its copies in the sample, and its failures.
    copies: Vec<f64>,
    pub(super) failures: Vec<f64>,
    /// The spells in order of cluster, and where each cluster starts.
    members: (Vec<u32>, Vec<u32>),
    /// The number of clusters with more than 0, 1, 2, ... failures.
    tallies: Vec<f64>,
    /// The sum of each covariate over the failures.
    observed: Vec<f64>,
}

impl<'a> Cohort<'a> {
    pub(super) fn new(
        part: &'a Part,
        entries: &'a Entries,
        counts: Option<&[f64]>,
    ) -> Result<Self> {
        let (sets, cluster) = (&part.sets, |row: usize| part.cluster.codes[row] as usize);
        let copies = counts.map_or_else(|| vec![1.0; part.cluster.count()], <[f64]>::to_vec);
        let mut failures = vec![0.0; copies.len()];
        let (mut steps, mut tallies) = (Vec::new(), Vec::new());
        for point in 0..sets.points() {
            let mut count = 0.0;
            for k in sets.failures_at(point).map(|(_, row)| cluster(row)) {
                tallies.resize(tallies.len().max(failures[k] as usize + 1), 0.0);
                tallies[failures[k] as usize] += copies[k];
                (failures[k], count) = (failures[k] + 1.0, count + copies[k]);
            }
            let parts = if part.ties == Ties::Efron { count } else { count.min(1.0) };
            let step =
                |k| Step { point: point as u32, failures: count / parts, spared: k as f64 / parts };
            steps.extend((0..parts as usize).map(step));
        }
        let (members, observed) = Default::default();
        let mut cohort =
            Self { part, entries, steps, copies, failures, members, tallies, observed };
        let spells: Vec<u32> = (0..cohort.spells() as u32).collect();
        cohort.members = sort_by_code(&spells, part.cluster.count(), |k| cohort.cluster(k) as u32);
        let fails = |k: usize| k < sets.rows() && sets.outcomes[0].event[k];
        let copies = |k: usize| [if fails(k) { cohort.copies[cohort.cluster(k)] } else { 0.0 }];
        cohort.observed = cohort.products(copies)?.into_flattened();
        Ok(cohort)
    }

    pub(super) fn terms(&self) -> usize {
        self.part.names.len()
    }

    pub(super) fn spells(&self) -> usize {
        self.part.sets.rows() + self.entries.rows.len()
    }

    /// What multiplies each parameter in the log likelihood.
    fn counts(&self) -> impl Iterator<Item = f64> {
        self.observed.iter().copied().chain(self.steps.iter().map(|step| step.failures))
    }

    #[inline(always)]
    fn row(&self, spell: usize) -> usize {
        spell.checked_sub(self.part.sets.rows()).map_or(spell, |k| self.entries.rows[k] as usize)
    }

    #[inline(always)]
    fn cluster(&self, spell: usize) -> usize {
        self.part.cluster.codes[self.row(spell)] as usize
    }

    /// Zero for follow-up, and one for the time before entry.
    #[inline(always)]
    fn side(&self, spell: usize) -> usize {
        usize::from(spell >= self.part.sets.rows())
    }

    /// For each row, its covariates times some coefficients.
    fn predictors<const N: usize>(&self, coefficients: &[[f64; N]]) -> Vectors<N> {
        let (design, mut by_column) = (&self.part.design.panels, vec![[0.0; N]]);
        by_column.extend(coefficients);
        by_column.resize(design.width(), [0.0; N]);
        tabulate(self.part.sets.rows(), |row| {
            let mut sum = [0.0; N];
            for (panel, slopes) in design.0.iter().zip(by_column.as_chunks::<WIDTH>().0) {
                (0..WIDTH).for_each(|k| add(&mut sum, scaled(slopes[k], panel[row][k])));
            }
            sum
        })
    }

    /// For each term, the sum over the spells of its covariate times `value`.
    fn products<const N: usize>(
        &self,
        value: impl Fn(usize) -> [f64; N] + Sync,
    ) -> Result<Vectors<N>> {
        let design = &self.part.design.panels;
        let sums = accumulate_runs(self.spells(), design.width() * N, &|run, sums| {
            let values: Vectors<N> = run.clone().map(&value).collect();
            let blocks = sums.as_chunks_mut::<N>().0.as_chunks_mut::<WIDTH>().0;
            for (block, panel) in blocks.iter_mut().zip(&design.0) {
                let mut sum = *block;
                for (spell, &value) in run.clone().zip(&values) {
                    let lane = panel[self.row(spell)];
                    (0..WIDTH).for_each(|k| add(&mut sum[k], scaled(value, lane[k])));
                }
                *block = sum;
            }
        })?;
        Ok(sums.as_chunks().0[1..=self.terms()].to_vec())
    }

    /// For each spell, the sum of `value(step)` over the steps to which it is exposed.
    fn exposures<const N: usize>(&self, value: impl Fn(usize) -> [f64; N]) -> Vectors<N> {
        let (sets, rows) = (&self.part.sets, self.part.sets.rows());
        let [mut whole, mut spared] = [(); 2].map(|()| vec![[0.0; N]; sets.points()]);
        for (k, step) in self.steps.iter().enumerate() {
            let (point, value) = (step.point as usize, value(k));
            add(&mut whole[point], value);
            add(&mut spared[point], scaled(value, -step.spared));
        }
        let mut sums = vec![[0.0; N]; self.spells()];
        sets.sweeps.scatter_into(&whole, &mut sums);
        self.entries.sweeps.scatter_into(&whole, &mut sums[rows..]);
        for point in (0..sets.points()).filter(|_| self.part.ties == Ties::Efron) {
            sets.failures_at(point).for_each(|(_, row)| add(&mut sums[row], spared[point]));
        }
        sums
    }

    /// The transpose of [`Self::exposures`].
    fn by_step<const N: usize>(&self, values: &[[f64; N]]) -> Vectors<N> {
        let (sets, rows) = (&self.part.sets, self.part.sets.rows());
        let mut sums = sets.sweeps.gather_from(sets.points(), values);
        if !self.entries.rows.is_empty() {
            add_all(&mut sums, &self.entries.sweeps.gather_from(sets.points(), &values[rows..]));
        }
        let mut by_step = Vec::with_capacity(self.steps.len());
        for tied in self.steps.chunk_by(|a, b| a.point == b.point) {
            let (point, mut failing) = (tied[0].point as usize, [0.0; N]);
            if tied.len() > 1 {
                sets.failures_at(point).for_each(|(_, row)| add(&mut failing, values[row]));
            }
            let sum =
                |step: &Step| std::array::from_fn(|k| sums[point][k] - step.spared * failing[k]);
            by_step.extend(tied.iter().map(sum));
        }
        by_step
    }

    /// For each cluster, `finish` of the sums of `values` on each side.
    fn by_cluster<const N: usize, T: Copy + Send>(
        &self,
        values: &[[f64; N]],
        finish: impl Fn(usize, [[f64; N]; 2]) -> T + Sync + Send,
    ) -> Vec<T> {
        let (spells, starts) = &self.members;
        tabulate(self.copies.len(), |cluster| {
            let mut sums = [[0.0; N]; 2];
            for &spell in &spells[between(starts, cluster)] {
                add(&mut sums[self.side(spell as usize)], values[spell as usize]);
            }
            finish(cluster, sums)
        })
    }
}

/// `log(1 + θ x) / θ`, and its first two derivatives in `θ`.
pub(super) fn damped(x: f64, theta: f64) -> [f64; 3] {
    let y = theta * x;
    if y > 0.01 {
        let (log, share) = (y.ln_1p() / y, 1.0 / (1.0 + y));
        let slope = (share - log) / y;
        return [x * log, x * x * slope, x * x * x * (-share * share - 2.0 * slope) / y];
    }
    let mut series = [0.0; 3];
    for k in (0..if x > 0.0 { 9 } else { 0 }).rev().map(f64::from) {
        let terms = [1.0 / (k + 1.0), -(k + 1.0) / (k + 2.0), (k + 1.0) * (k + 2.0) / (k + 3.0)];
        series = std::array::from_fn(|j| terms[j] - y * series[j]);
    }
    [x * series[0], x * x * series[1], x * x * x * series[2]]
}

/// The likelihood at one value of the parameters.
pub(super) struct Likelihood<'c, 'a> {
    pub(super) cohort: &'c Cohort<'a>,
    pub(super) psi: Vec<f64>,
    pub(super) theta: f64,
    /// The log likelihood, and its first two derivatives in `θ`.
    pub(super) value: [f64; 3],
    /// By parameter: the gradient, and minus its derivative in `θ`.
    pub(super) slopes: Vectors<2>,
    /// By step: its size, and its expected failures.
    pub(super) sizes: Vec<f64>,
    pub(super) expected: Vec<f64>,
    /// By row.
    risks: Vec<f64>,
    /// By spell: its cumulative hazard at a frailty of one, and what a unit of that costs.
    hazards: Vectors<1>,
    costs: Vec<f64>,
    /// By cluster: `H` and `E`.
    pub(super) totals: Vectors<2>,
}

impl<'c, 'a> Likelihood<'c, 'a> {
    /// The value is not finite if the hazards overflow.
    pub(super) fn new(cohort: &'c Cohort<'a>, psi: Vec<f64>, theta: f64) -> Result<Self> {
        let (part, (beta, logs)) = (cohort.part, psi.split_at(cohort.terms()));
        let coefficients = part.fixed_slopes(&Array1::from(beta.to_vec()));
        let risks =
            tabulate(part.sets.rows(), |row| part.design.panels.dot_row(row, &coefficients).exp());
        let sizes = tabulate(logs.len(), |step| logs[step].exp());
        let mut hazards = cohort.exposures(|step| [sizes[step]]);
        hazards.iter_mut().enumerate().for_each(|(k, [hazard])| *hazard *= risks[cohort.row(k)]);
        let totals =
            cohort.by_cluster(&hazards, |_, [[during], [before]]| [during + before, before]);
        let (value, slopes, expected, costs) = Default::default();
        let mut at = Self {
            cohort,
            psi,
            theta,
            value,
            slopes,
            sizes,
            expected,
            risks,
            hazards,
            costs,
            totals,
        };
        at.value = at.total()?;

        let by_cluster = tabulate(at.totals.len(), |cluster| {
            let ([all, before], failures) = (at.totals[cluster], cohort.failures[cluster]);
            let [a, b] = at.totals[cluster].map(|hazard| 1.0 / (1.0 + theta * hazard));
            let seen = [(1.0 + theta * failures) * a, (failures - all) * a * a];
            [seen, [seen[0] - b, seen[1] + before * b * b]]
                .map(|side| scaled(side, cohort.copies[cluster]))
        });
        let mut costs =
            tabulate(cohort.spells(), |k| by_cluster[cohort.cluster(k)][cohort.side(k)]);
        at.costs = costs.iter().map(|cost| cost[0]).collect();
        let by_term = cohort.products(|spell| scaled(costs[spell], at.hazards[spell][0]))?;
        for (spell, cost) in costs.iter_mut().enumerate() {
            *cost = scaled(*cost, at.risks[cohort.row(spell)]);
        }
        let by_step = cohort.by_step(&costs).into_iter().zip(&at.sizes);
        let by_step = by_step.map(|(sum, &size)| scaled(sum, size));
        at.slopes = by_term.into_iter().chain(by_step).collect();
        at.expected = at.slopes[cohort.terms()..].iter().map(|sum| sum[0]).collect();
        at.slopes.iter_mut().zip(cohort.counts()).for_each(|(sum, count)| sum[0] = count - sum[0]);
        Ok(at)
    }

    /// One cluster's term in `H` and `E`, and its first two derivatives in `θ`.
    fn term(&self, cluster: usize) -> [f64; 3] {
        let (theta, failures) = (self.theta, self.cohort.failures[cluster]);
        let [all, before] = self.totals[cluster];
        let (lost, kept) = (damped(all, theta), damped(before, theta));
        let share = all / (1.0 + theta * all);
        let terms = [theta * lost[0], share, -share * share];
        std::array::from_fn(|k| kept[k] - lost[k] - failures * terms[k])
    }

    fn total(&self) -> Result<[f64; 3]> {
        let cohort = self.cohort;
        let sums = accumulate(self.totals.len(), 3, |cluster, sums| {
            let copies = cohort.copies[cluster];
            if copies > 0.0 {
                add(&mut sums.as_chunks_mut().0[0], scaled(self.term(cluster), copies));
            }
        })?;
        let mut total = [sums[0], sums[1], sums[2]];
        total[0] += cohort.counts().zip(&self.psi).map(|(count, psi)| count * psi).sum::<f64>();
        for (k, &clusters) in cohort.tallies.iter().enumerate() {
            let share = k as f64 / (1.0 + k as f64 * self.theta);
            let term = [(k as f64 * self.theta).ln_1p(), share, -share * share];
            add(&mut total, scaled(term, clusters));
        }
        Ok(total)
    }

    /// The change in each row's predictor and in each spell's hazard, along some directions of `ψ`.
    fn changes<const N: usize>(&self, along: &[[f64; N]]) -> (Vectors<N>, Vectors<N>) {
        let (cohort, (beta, logs)) = (self.cohort, along.split_at(self.cohort.terms()));
        let (predictors, mut hazards) = join(
            || cohort.predictors(beta),
            || cohort.exposures(|step| scaled(logs[step], self.sizes[step])),
        );
        update(&mut hazards, |spell, change| {
            *change = scaled(*change, self.risks[cohort.row(spell)]);
            add(change, scaled(predictors[cohort.row(spell)], self.hazards[spell][0]));
        });
        (predictors, hazards)
    }

    /// The second derivatives of a cluster's term in `H`, and minus that in `E`.
    fn bends(&self, cluster: usize) -> [f64; 2] {
        let (cohort, theta) = (self.cohort, self.theta);
        let bend = |hazard: f64| cohort.copies[cluster] * theta / (1.0 + theta * hazard).powi(2);
        let [a, b] = self.totals[cluster].map(bend);
        [a * (1.0 + theta * cohort.failures[cluster]), b]
    }

    /// What the information about the steps alone is made of.
    pub(super) fn into_steps(self) -> StepInformation {
        let bends = tabulate(self.totals.len(), |cluster| self.bends(cluster));
        let units = tabulate(self.sizes.len(), |k| self.sizes[k] / self.expected[k].sqrt());
        StepInformation { units, risks: self.risks, bends }
    }

    /// The information about `ψ` at a fixed `θ`, times some vectors.
    pub(super) fn information<const N: usize>(&self, along: &[[f64; N]]) -> Result<Vectors<N>> {
        let (cohort, (predictors, hazards)) = (self.cohort, self.changes(along));
        let by_cluster =
            cohort.by_cluster(&hazards, |cluster, sums| cost_changes(self.bends(cluster), sums));
        // By spell: the change in the cost of its relative risk.
        let mut costs =
            tabulate(cohort.spells(), |k| by_cluster[cohort.cluster(k)][cohort.side(k)]);
        let by_term = cohort.products(|spell| {
            let mut sum = scaled(hazards[spell], self.costs[spell]);
            add(&mut sum, scaled(costs[spell], self.hazards[spell][0]));
            sum
        })?;
        update(&mut costs, |spell, cost| {
            add(cost, scaled(predictors[cohort.row(spell)], self.costs[spell]));
            *cost = scaled(*cost, self.risks[cohort.row(spell)]);
        });
        let mut by_step = cohort.by_step(&costs);
        for (step, sum) in by_step.iter_mut().enumerate() {
            *sum = scaled(*sum, self.sizes[step]);
            add(sum, scaled(along[cohort.terms() + step], self.expected[step]));
        }
        Ok([by_term, by_step].concat())
    }

    /// Each cluster's score along some directions of `ψ` and of `θ`.
    pub(super) fn scores<const N: usize>(
        &self,
        along: &[[f64; N]],
        in_theta: [f64; N],
    ) -> Vectors<N> {
        let (cohort, (predictors, mut spells)) = (self.cohort, self.changes(along));
        update(&mut spells, |spell, sum| *sum = scaled(*sum, -self.costs[spell]));
        let mut logs = along[cohort.terms()..].iter();
        for tied in cohort.steps.chunk_by(|a, b| a.point == b.point) {
            let (mut mean, share) = ([0.0; N], 1.0 / tied.len() as f64);
            logs.by_ref().take(tied.len()).for_each(|&log| add(&mut mean, scaled(log, share)));
            for (_, row) in cohort.part.sets.failures_at(tied[0].point as usize) {
                add(&mut spells[row], mean);
                add(&mut spells[row], predictors[row]);
            }
        }
        cohort.by_cluster(&spells, |cluster, [mut score, before]| {
            let each = (0..cohort.failures[cluster] as usize)
                .map(|k| k as f64 / (1.0 + k as f64 * self.theta));
            add(&mut score, before);
            add(&mut score, scaled(in_theta, self.term(cluster)[1] + each.sum::<f64>()));
            score
        })
    }
}

/// The change in the cost of a cluster's hazard on each side, given the changes in that hazard.
#[inline(always)]
fn cost_changes<const N: usize>(bends: [f64; 2], sums: [[f64; N]; 2]) -> [[f64; N]; 2] {
    let [mut all, before] = sums;
    add(&mut all, before);
    let seen = scaled(all, -bends[0]);
    [seen, std::array::from_fn(|k| seen[k] + bends[1] * before[k])]
}

/// The information about the steps, with the coefficients and `θ` held. Each step is measured in
/// the standard error that it would have if the frailties were known, so this is near the identity.
pub(super) struct StepInformation {
    /// By step: that standard error of its size.
    pub(super) units: Vec<f64>,
    risks: Vec<f64>,
    bends: Vectors<2>,
}

impl StepInformation {
    pub(super) fn times(&self, cohort: &Cohort, along: &[Lane]) -> Vec<Lane> {
        let risk = |spell: usize| self.risks[cohort.row(spell)];
        let mut spells = cohort.exposures(|step| scaled(along[step], self.units[step]));
        update(&mut spells, |spell, sum| *sum = scaled(*sum, risk(spell)));
        let costs = cohort.by_cluster(&spells, |k, sums| cost_changes(self.bends[k], sums));
        update(&mut spells, |spell, sum| {
            *sum = scaled(costs[cohort.cluster(spell)][cohort.side(spell)], risk(spell));
        });
        let mut products = cohort.by_step(&spells);
        for ((sum, &along), &unit) in products.iter_mut().zip(along).zip(&self.units) {
            *sum = blend(unit, *sum, 1.0, along);
        }
        products
    }
}
