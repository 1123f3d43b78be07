//! The partial likelihood of one part at one value of its coefficients, and its derivatives.
//!
//! With `r` the weighted relative risk and `H` the sum of the baseline jumps at which a row is at
//! risk, the information is `Σ r H x x' − Σ x̄ x̄'`. So risk sets never carry more than one row of
//! the design.

use super::bands::Bands;
use super::expansion::Tilt;
use super::kernel::Kernel;
use super::part::{Part, Terms, Weights};
use crate::common::*;
use crate::hazards::Ties;
use crate::numeric::lanes::{
    CHUNK, Lane, Panels, RUN, ZERO, accumulate, add, blend, scaled, update,
};
use crate::numeric::newton::Local;
use crate::runtime::{in_chunks, join};

/// Sums over the failures tied at a point. The k-th of d sees the share `s = 1 − f e` of the risk
/// set, where `f = k / d` (always zero with Breslow ties) and `e` is the share that fails.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tied {
    /// `Σ w f^j / s` for j = 0, 1.
    pub(crate) first: [f64; 2],
    /// `Σ w f^j / s²` for j = 0, 1, 2.
    pub(crate) second: [f64; 3],
    /// `Σ w log s`.
    log_share: f64,
}

struct Efron {
    /// Like [`Likelihood::sums`], over the rows that fail at the point.
    sums: Panels,
    tied: Vec<Tied>,
}

pub(crate) struct Likelihood<'a> {
    pub(crate) part: &'a Part,
    pub(crate) kernel: Kernel<'a>,
    /// By row: its weight times the relative risk of the terms that do not vary.
    pub(crate) risk: Vec<f64>,
    /// By failure: its weight, and its whole weighted risk, at its own point.
    pub(crate) failures: Vec<(f64, f64)>,
    /// By point: the weight that fails, and one over the risk set's total (zero if none fails).
    pub(crate) points: Vec<(f64, f64)>,
    /// By point: the design's columns summed over the risk set, weighted by risk.
    sums: Panels,
    efron: Option<Efron>,
    /// By point, or empty if at none: whether its one failure holds all but a trace of the risk.
    /// Such a point adds nothing to the score or the information but the rounding error of an
    /// extreme covariate, so it is left out of them.
    decided: Vec<bool>,
    /// Kept for the scores, since the information needs it first.
    expected: OnceLock<Vec<f64>>,
}

impl<'a> Likelihood<'a> {
    /// `None` if the relative risks overflow.
    pub(crate) fn new(
        part: &'a Part,
        weights: &'a Weights,
        beta: &Array1<f64>,
    ) -> Result<Option<Self>> {
        Self::scaled(part.dense()?, weights, beta, None)
    }

    /// The same with a further factor in each row's risk.
    pub(super) fn scaled(
        part: &'a Part,
        weights: &'a Weights,
        beta: &Array1<f64>,
        factors: Option<&(dyn Fn(usize) -> f64 + Sync)>,
    ) -> Result<Option<Self>> {
        let (sets, design) = (&part.sets, &part.design.panels);
        let by_point = 8 * design.width() * if part.ties == Ties::Efron { 2 } else { 1 };
        let bytes = 24 * sets.rows() + (by_point + 128) * sets.points() + 16 * sets.failing.len();
        memory::require_on_each_thread("the partial likelihood", bytes as f64)?;
        let changing = weights.changing.as_ref();
        let Some(mut kernel) = Kernel::new(sets, changing, part.tilts(beta))? else {
            return Ok(None);
        };
        let Some(mut risk) = part.weighted_risks(&weights.values, beta, &mut kernel)? else {
            return Ok(None);
        };
        if let Some(factors) = factors {
            update(&mut risk, |row, risk| *risk *= factors(row));
        }
        let gather = |panel: &Vec<Lane>| kernel.gather(|row| scaled(panel[row], risk[row]));
        let sums = Panels(design.0.iter().in_parallel(gather)?);

        let mut failures = Vec::with_capacity(sets.failing.len());
        let mut points = Vec::with_capacity(sets.points());
        for point in 0..sets.points() {
            let mut failing = 0.0;
            for (_, row) in sets.failures_at(point) {
                let case = weights.values[row] * changing.map_or(1.0, |each| each.at_exit[row]);
                // A further event at one time adds nothing to the risk set.
                let repeat = part.repeats && sets.outcomes[0].is_repeat(row);
                let held = if repeat { 0.0 } else { risk[row] * kernel.at_failure(row, point) };
                failures.push((case, held));
                failing += case;
            }
            points.push((failing, if failing > 0.0 { 1.0 / sums.0[0][point][0] } else { 0.0 }));
        }
        let (decided, expected) = Default::default();
        let mut likelihood =
            Self { part, kernel, risk, failures, points, sums, efron: None, decided, expected };
        if part.design.outliers || likelihood.kernel.bands.is_some() {
            let decided = tabulate(sets.points(), |point| likelihood.is_decided(weights, point));
            likelihood.decided = if decided.contains(&true) { decided } else { Vec::new() };
        }
        if part.ties == Ties::Efron {
            likelihood.efron = Some(likelihood.share_ties(weights)?);
        }
        Ok(Some(likelihood))
    }

    /// With the part's own weights, at coefficients that are not expected to overflow.
    pub(crate) fn finite(part: &'a Part, beta: &Array1<f64>) -> Result<Self> {
        Self::new(part, &part.weights, beta)?
            .ok_or_else(|| Error::Numerical("the relative risks overflow".into()))
    }

    /// Whether a point has one failure, which holds all but a trace of the risk there.
    fn is_decided(&self, weights: &Weights, point: usize) -> bool {
        let mut live = self.part.sets.failures_at(point).filter(|&(k, _)| self.failures[k].0 > 0.0);
        let (Some((failure, row)), None) = (live.next(), live.next()) else { return false };
        let copies = weights.copies.as_ref().map_or(1.0, |copies| copies[row]);
        let shared = self.part.ties == Ties::Efron && copies > 1.0;
        !shared && self.failures[failure].1 * self.points[point].1 > 1.0 - 1e-13
    }

    fn share_ties(&self, weights: &Weights) -> Result<Efron> {
        let sets = &self.part.sets;
        let over_failures = |panel: &Vec<Lane>| {
            Ok(tabulate(sets.points(), |point| {
                sets.failures_at(point).fold(ZERO, |mut sum, (failure, row)| {
                    add(&mut sum, scaled(panel[row], self.failures[failure].1));
                    sum
                })
            }))
        };
        let sums = Panels(self.part.design.panels.0.iter().in_parallel(over_failures)?);
        let tied = |point: usize| {
            let copies = |(_, row): (_, usize)| weights.copies.as_ref().map_or(1.0, |n| n[row]);
            let count: f64 = sets.failures_at(point).map(copies).sum();
            let (failing, inverse) = self.points[point];
            let (each, leaving) = (failing / count, sums.0[0][point][0] * inverse);
            let mut tied = Tied::default();
            for k in 0..count as usize {
                let f = k as f64 / count;
                let share = 1.0 - f * leaving;
                add(&mut tied.first, scaled([1.0, f], each / share));
                add(&mut tied.second, scaled([1.0, f, f * f], each / (share * share)));
                tied.log_share += each * share.ln();
            }
            tied
        };
        // A point may hold many failures, so a few points are enough for a task.
        let mut all = vec![Tied::default(); sets.points()];
        in_chunks(&mut all, RUN, &|first, chunk| {
            chunk.iter_mut().zip(first..).for_each(|(slot, point)| *slot = tied(point));
        });
        Ok(Efron { tied: all, sums })
    }

    #[inline(always)]
    pub(crate) fn tied(&self, point: usize) -> Tied {
        let failing = self.points[point].0;
        let breslow = Tied { first: [failing, 0.0], second: [failing, 0.0, 0.0], log_share: 0.0 };
        self.efron.as_ref().map_or(breslow, |efron| efron.tied[point])
    }

    /// One for a point that enters the score and the information, and otherwise zero.
    #[inline(always)]
    fn counted(&self, point: usize) -> f64 {
        if self.decided.get(point) == Some(&true) { 0.0 } else { 1.0 }
    }

    /// `a` times the risk set's sum, less `b` times the failures' sum, over the risk set's total.
    #[inline(always)]
    fn mix(&self, point: usize, panel: usize, a: f64, b: f64) -> Lane {
        let (inverse, sum) = (self.points[point].1, self.sums.0[panel][point]);
        match &self.efron {
            _ if inverse == 0.0 => ZERO,
            None => scaled(sum, a * inverse),
            Some(efron) => blend(a * inverse, sum, -b * inverse, efron.sums.0[panel][point]),
        }
    }

    /// The baseline hazard's jump, at the centre of the stratum's covariates. With bands, it is
    /// that of a linear predictor in the middle of the point's band.
    #[inline(always)]
    pub(crate) fn jump(&self, point: usize) -> f64 {
        self.tied(point).first[0] * self.points[point].1
    }

    /// The mean `x̄` of the risk set, at a point where some weight fails.
    #[inline(always)]
    pub(crate) fn mean(&self, point: usize, panel: usize) -> Lane {
        let [a, b] = scaled(self.tied(point).first, 1.0 / self.points[point].0);
        self.mix(point, panel, a, b)
    }

    /// `x̄ dΛ`.
    #[inline(always)]
    pub(crate) fn drift(&self, point: usize, panel: usize) -> Lane {
        let [a, b, _] = self.tied(point).second;
        scaled(self.mix(point, panel, a, b), self.points[point].1)
    }

    /// The share of `x̄ dΛ` that a row which fails at the point is spared, with Efron ties.
    #[inline(always)]
    pub(crate) fn spared(&self, point: usize, panel: usize) -> Lane {
        let [_, a, b] = self.tied(point).second;
        scaled(self.mix(point, panel, a, b), self.points[point].1)
    }

    /// For each row, its weighted expected number of failures.
    pub(crate) fn expected(&self) -> Result<&[f64]> {
        let known = self.expected.get();
        let fresh = known.is_none().then(|| self.expected_sums(&|_| 1.0)).transpose()?;
        Ok(self.expected.get_or_init(|| fresh.unwrap_or_default()))
    }

    /// The same, counting `by(point)` for each failure.
    pub(crate) fn expected_of(&self, by: impl Fn(usize) -> f64 + Sync) -> Result<Cow<'_, [f64]>> {
        let is_plain = (0..self.points.len()).all(|point| by(point) == 1.0);
        Ok(if is_plain { self.expected()?.into() } else { self.expected_sums(&by)?.into() })
    }

    fn expected_sums(&self, factor: &(dyn Fn(usize) -> f64 + Sync)) -> Result<Vec<f64>> {
        let sets = &self.part.sets;
        let exposure = self.kernel.scatter(|point| [factor(point) * self.jump(point)])?;
        let mut expected = exposure.into_flattened();
        expected.iter_mut().zip(&self.risk).for_each(|(sum, risk)| *sum *= risk);
        for point in (0..sets.points()).filter(|_| self.efron.is_some()) {
            let spared = factor(point) * self.tied(point).first[1] * self.points[point].1;
            for (failure, row) in sets.failures_at(point) {
                expected[row] -= self.failures[failure].1 * spared;
            }
        }
        Ok(expected)
    }

    /// For each function, the sum of its products with the design over the failures. It depends
    /// on the coefficients only where some point is decided.
    pub(crate) fn observed(&self, terms: &Terms) -> Result<Array2<f64>> {
        let (sets, design) = (&self.part.sets, &self.part.design.panels);
        let shape = (terms.functions.len() + 1, design.width());
        let sums = accumulate(sets.points(), shape.0 * shape.1, |point, sums| {
            for (failure, row) in sets.failures_at(point) {
                let case = self.failures[failure].0 * self.counted(point);
                let by_function = sums.as_chunks_mut().0.chunks_mut(design.0.len());
                for (function, sums) in by_function.enumerate() {
                    let factor = case * terms.at(function, point);
                    let lanes = sums.iter_mut().zip(&design.0);
                    lanes.for_each(|(sum, panel)| add(sum, scaled(panel[row], factor)));
                }
            }
        })?;
        Ok(Array2::from_shape_fn(shape, |(function, column)| sums[function * shape.1 + column]))
    }

    /// The log partial likelihood at these coefficients of the part's own terms.
    pub(super) fn value(&self, beta: &Array1<f64>, observed: &Array2<f64>) -> Result<f64> {
        let part = self.part;
        let totals = accumulate(self.points.len(), 1, |point, sum| {
            let (failing, inverse) = self.points[point];
            let shift = self.kernel.bands.as_ref().map_or(0.0, |bands| bands.of_point[point]);
            sum[0] += match failing > 0.0 {
                true if self.counted(point) == 0.0 => -failing * failing.ln(),
                true => failing * (inverse.ln() - shift) - self.tied(point).log_share,
                false => 0.0,
            };
        })?;
        let terms = part.terms.list.iter().zip(beta);
        let terms = terms.map(|(term, beta)| beta * observed[(term.function, term.column)]);
        let offset = part.offset.map_or(0.0, |k| part.design.scale[k] * observed[(0, k)]);
        Ok(totals[0] + terms.sum::<f64>() + offset)
    }

    /// The score and the information of any terms. The value is left at zero.
    pub(crate) fn derivatives(&self, terms: &Terms, observed: &Array2<f64>) -> Result<Local<()>> {
        let count = terms.list.len();
        let (gradient, curvature) = (Array1::zeros(count), Array2::zeros((count, count)));
        let size = self.points.iter().map(|point| point.0).sum();
        let mut local =
            Local { value: 0.0, magnitude: gradient.clone(), gradient, curvature, size, extra: () };
        let with = |f| terms.list.iter().enumerate().filter(move |(_, term)| term.function == f);
        for f in (0..=terms.functions.len()).filter(|&f| with(f).next().is_some()) {
            for g in 0..=f {
                let factor = |point| terms.at(f, point) * terms.at(g, point) * self.counted(point);
                let (squares, means) =
                    join(|| self.mean_squares(factor), || self.squared_means(factor));
                let (squares, means) = (squares?, means?);
                for (j, a) in with(f) {
                    if g == 0 {
                        // The design's first column is ones, so this product is the sum of `x̄`.
                        local.gradient[j] = observed[(f, a.column)] - means[(0, a.column)];
                    }
                    if g == f {
                        local.magnitude[j] = squares[(a.column, a.column)];
                    }
                    for (k, b) in with(g) {
                        let cell = (a.column, b.column);
                        let information = squares[cell] - means[cell];
                        local.curvature[(j, k)] = information;
                        local.curvature[(k, j)] = information;
                    }
                }
            }
        }
        Ok(local)
    }

    fn mean_squares(&self, factor: impl Fn(usize) -> f64 + Sync) -> Result<Array2<f64>> {
        let expected = self.expected_of(factor)?;
        self.part.design.panels.gram(|row| expected[row])
    }

    fn squared_means(&self, factor: impl Fn(usize) -> f64 + Sync) -> Result<Array2<f64>> {
        let weight = |(failing, inverse): (f64, f64)| failing * inverse * inverse;
        if self.efron.is_none() && self.points.iter().all(|&point| weight(point).is_normal()) {
            return self.sums.gram(|point| factor(point) * weight(self.points[point]));
        }
        let (width, sides) = (self.sums.width(), if self.efron.is_some() { 2 } else { 1 });
        linalg::cross_products(sides * self.points.len(), width, width, &|index, left, right| {
            let (point, side) = if sides == 1 { (index, 0) } else { (index / 2, index % 2) };
            let second = scaled(self.tied(point).second, factor(point));
            let (a, b) = if side == 0 { (1.0, 0.0) } else { (0.0, 1.0) };
            let lanes = left.as_chunks_mut().0.iter_mut().zip(right.as_chunks_mut().0);
            for (panel, (left, right)) in lanes.enumerate() {
                *left = self.mix(point, panel, a, b);
                *right = self.mix(point, panel, second[side], second[side + 1]);
            }
        })
    }

    /// A part's likelihood as the solver sees it: `None` where it overflows.
    pub(crate) fn objective(
        part: &'a Part,
        weights: &'a Weights,
    ) -> impl FnMut(&Array1<f64>) -> Result<Option<Local<Self>>> {
        let mut known = None;
        move |beta| {
            let Some(likelihood) = Self::new(part, weights, beta)? else { return Ok(None) };
            let kept = known.take().filter(|(_, decided)| *decided == likelihood.decided);
            let fresh = || Ok((likelihood.observed(&part.terms)?, likelihood.decided.clone()));
            let (observed, _) = known.insert(kept.map_or_else(fresh, Ok::<_, Error>)?);
            let value = likelihood.value(beta, observed)?;
            if !value.is_finite() {
                return Ok(None);
            }
            let local = likelihood.derivatives(&part.terms, observed)?;
            Ok(Some(Local { value, ..local.map_extra(|()| likelihood) }))
        }
    }
}

impl Part {
    /// The coefficient of each column of the design, for the terms that do not vary.
    pub(crate) fn fixed_slopes(&self, beta: &Array1<f64>) -> Vec<f64> {
        let mut slopes = vec![0.0; self.design.panels.width()];
        for (term, &beta) in self.terms.list.iter().zip(beta).filter(|(t, _)| t.function == 0) {
            slopes[term.column] = beta;
        }
        if let Some(column) = self.offset {
            slopes[column] = self.design.scale[column];
        }
        slopes
    }

    /// Each row's weight times the relative risk of the terms that do not vary. Risks that need bands
    /// are relative to those, which are left in `kernel`. `None` if the bands would be too many.
    fn weighted_risks(
        &self,
        weights: &[f64],
        beta: &Array1<f64>,
        kernel: &mut Kernel,
    ) -> Result<Option<Vec<f64>>> {
        let (design, slopes) = (&self.design.panels, self.fixed_slopes(beta));
        if let Some(predictors) = Bands::needed(&self.sets, design, &slopes, weights) {
            let bands = Bands::new(&predictors, weights, |value| kernel.gather(value))?;
            let (bands, risks) = bands.unzip();
            kernel.bands = bands;
            return Ok(risks);
        }
        let mut risks = vec![0.0; self.sets.rows()];
        in_chunks(&mut risks, CHUNK, &|first, chunk| {
            for (run, risks) in chunk.chunks_mut(RUN).enumerate() {
                design.risks(first + run * RUN, &slopes, weights, risks);
            }
        });
        Ok(Some(risks))
    }

    /// The coefficient of a varying column at one point.
    pub(crate) fn varying_slope(&self, beta: &Array1<f64>, column: usize, point: usize) -> f64 {
        let terms = self.terms.list.iter().zip(beta).filter(|(term, _)| term.column == column);
        terms.map(|(term, beta)| beta * self.terms.at(term.function, point)).sum()
    }

    fn tilts(&self, beta: &Array1<f64>) -> Vec<Tilt<'_>> {
        let slope = |column| tabulate(self.sets.points(), |d| self.varying_slope(beta, column, d));
        self.factors.iter().map(|(column, factor)| Tilt { factor, slope: slope(*column) }).collect()
    }
}
