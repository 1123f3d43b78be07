//! Cai and Prentice's (1995) weighted estimating equations, with an exchangeable correlation.
//!
//! The score `Σ x M` becomes `Σ x' R⁻¹ M` over the clusters, where `M` holds a cluster's martingale
//! residuals and `x` its covariates less their mean in the stratum. The correlation in `R` is that
//! of the residuals, at the same coefficients.

use crate::common::*;
use crate::hazards::margins::{cluster_weights, cumulated, independent, places};
use crate::hazards::solver::{Estimate, Fitted, Likelihood, Part, Working};
use crate::hazards::{Hazard, HazardModel, Ties};
use crate::influence::{Tracked, linear};
use crate::numeric::lanes::{Panels, WIDTH, ZERO, accumulate, add, scaled};
use crate::states::counting::failing;

const MAX_ITERATIONS: usize = 60;
const MOST_CORRELATION: f64 = 0.95;

/// The sum of each covariate times `values` over the rows.
fn products<'a>(part: &'a Part, values: &Tracked<'a>) -> Result<Tracked<'a>> {
    let (design, terms) = (&part.design.panels, 1..=part.names.len());
    let sums = accumulate(values.len(), design.width(), |row, sums| {
        let lanes = sums.as_chunks_mut().0.iter_mut().zip(&design.0);
        lanes.for_each(|(sum, panel)| add(sum, scaled(panel[row], values.values()[row])));
    })?;
    let derivative = linear(
        terms.clone(),
        move |terms, changes| {
            let sums = design.cross(changes[0])?;
            Ok(terms.clone().map(|j| std::array::from_fn(|k| sums[(j, k)])).collect())
        },
        move |terms, loads, inputs| {
            let mut by_column = vec![ZERO; design.width()];
            by_column[terms.clone()].copy_from_slice(loads);
            design.add_product(&by_column, &mut inputs[0]);
            Ok(())
        },
    );
    Ok(Tracked::step(sums[terms].to_vec(), &[values], || derivative))
}

struct Equations<'a> {
    part: &'a Part,
    /// By cluster: its sampling weight times its count in the sample, and its size.
    weights: Vec<f64>,
    sizes: Vec<f64>,
}

impl<'a> Equations<'a> {
    fn new(part: &'a Part, counts: Option<&[f64]>) -> Result<Self> {
        memory::require_on_each_thread("the weighted equations", 400.0 * part.sets.rows() as f64)?;
        let (mut weights, mut sizes) = (cluster_weights(part)?, vec![0.0; part.cluster.count()]);
        weights.iter_mut().zip(counts.unwrap_or_default()).for_each(|(weight, n)| *weight *= n);
        part.cluster.codes.iter().for_each(|&cluster| sizes[cluster as usize] += 1.0);
        Ok(Self { part, weights, sizes })
    }

    /// The estimating function and the correlation, with each cluster's weight times a factor.
    fn at(&self, factors: &Tracked<'a>, beta: &Tracked<'a>) -> Result<(Tracked<'a>, f64)> {
        let (part, sets) = (self.part, &self.part.sets);
        let (cluster, count) = (Arc::new(part.cluster.codes.clone()), self.sizes.len());
        let by_cluster = factors.scaled(self.weights.clone());
        let weights = by_cluster.take(cluster.clone());
        let risks = part.relative_risks(&*part.design.panels, beta);
        let at_risk = weights.times(&risks).at_risk(&sets.sweeps, sets.points());
        let baseline = cumulated(sets, &failing(sets, &weights, |_| true).share_of(&at_risk));
        let events = sets.outcomes[0].event.iter().map(|&event| f64::from(event)).collect();
        let expected = risks.times(&baseline.take(places(sets, true)));
        let residuals = Tracked::constant(events).minus(&expected);

        let sums = residuals.sum_into(cluster.clone(), count);
        let square = |x: f64| (x * x, 2.0 * x);
        let squares = residuals.map(square).times(&weights).sum();
        let between = sums.map(square).times(&by_cluster).sum().minus(&squares);
        let pairs = by_cluster.scaled(self.sizes.iter().map(|n| n * (n - 1.0)).collect()).sum();
        let variance = squares.share_of(&by_cluster.scaled(self.sizes.clone()).sum());
        let least = -0.5 / (self.sizes.iter().copied().fold(2.0, f64::max) - 1.0);
        let correlation = between.share_of(&pairs).share_of(&variance).map(|rho| {
            let kept = rho.clamp(least, MOST_CORRELATION);
            (kept, f64::from(kept == rho))
        });
        let shares = Tracked::constant(self.sizes.clone()).zip(&correlation, |size, rho| {
            let total = 1.0 + (size - 1.0) * rho;
            (rho / total, 0.0, 1.0 / (total * total))
        });
        let whitened = residuals.minus(&shares.times(&sums).take(cluster)).times(&weights);

        // Centring these is the same as centring the covariates.
        let stratum = Arc::new(tabulate(sets.rows(), |k| sets.stratum_of_row(k) as u32));
        let by_stratum = |values: &Tracked<'a>| values.sum_into(stratum.clone(), sets.strata());
        let [totals, sizes] = [&whitened, &weights].map(by_stratum);
        let centred = whitened.minus(&totals.share_of(&sizes).take(stratum).times(&weights));
        Ok((products(part, &centred)?, correlation.values()[0]))
    }

    fn value(&self, beta: &Array1<f64>) -> Result<(Array1<f64>, f64)> {
        let ones = Tracked::constant(vec![1.0; self.sizes.len()]);
        let (value, correlation) = self.at(&ones, &Tracked::constant(beta.to_vec()))?;
        Ok((value.into_values().into(), correlation))
    }

    /// The function's derivative in each cluster's weight, and the inverse of minus its slope.
    fn linearized(&self, beta: &Array1<f64>) -> Result<(Array2<f64>, Array2<f64>)> {
        let (count, all) = (self.sizes.len(), self.sizes.len() + beta.len());
        let inputs = Tracked::cluster_weights(all);
        let beta = inputs.slice(count..all).with_values(beta.to_vec());
        let table = self.at(&inputs.slice(0..count), &beta)?.0.influence()?;
        let slope = -table.slice(s![count.., ..]).t().to_owned();
        let bread = linalg::general_inverse(&slope).ok_or_else(no_root)?;
        Ok((table.slice_move(s![..count, ..]), bread))
    }

    /// Newton's method, which takes a new slope only when the old one serves badly.
    fn solve(&self, mut beta: Array1<f64>) -> Result<(Array1<f64>, usize)> {
        let (mut bread, mut value) = (self.linearized(&beta)?.1, self.value(&beta)?.0);
        let length = |step: &Array1<f64>| step.dot(step).sqrt();
        for iteration in 0..MAX_ITERATIONS {
            let step = bread.dot(&value);
            if length(&step) <= 1e-11 * length(&beta).max(1.0) {
                return Ok((beta + step, iteration));
            }
            let mut share = 1.0;
            let left = loop {
                value = self.value(&(&beta + &(&step * share)))?.0;
                match length(&bread.dot(&value)) / length(&step) {
                    left if left < 1.0 || (left.is_finite() && share < 0.01) => break left,
                    _ if share < 1e-9 => return Err(no_root()),
                    _ => share /= 2.0,
                }
            };
            beta.scaled_add(share, &step);
            if left > 0.1 {
                bread = self.linearized(&beta)?.1;
            }
        }
        Err(no_root())
    }
}

fn no_root() -> Error {
    let message = "the weighted equations have no solution, as when one level has no failures; fit \
                   under working independence to see which terms are at fault";
    Error::Numerical(message.into())
}

impl Fitted {
    /// The root of the weighted equations in a bootstrap sample.
    pub(crate) fn refit_weighted(&self, counts: &[f64]) -> Result<Estimate> {
        let (part, weights) = (&self.part, self.part.resampled(counts));
        let beta = Equations::new(part, Some(counts))?.solve(self.estimate.beta.clone())?.0;
        Ok(Estimate::at(&Likelihood::new(part, &weights, &beta)?.ok_or_else(no_root)?, beta))
    }
}

/// Solves the equations for a part with one outcome.
pub(super) fn fit(hazard: Hazard) -> Result<HazardModel> {
    let message = "the weighted equations take no delayed entry or start-stop rows, since the \
                   weights would then depend on who has survived";
    require(hazard.outcomes[0].entry.is_none(), message)?;
    require(hazard.options.ties == Ties::Breslow, "the weighted equations take Breslow ties only")?;
    require(!hazard.covariates.terms().is_empty(), "the weighted equations need a covariate")?;
    let HazardModel { mut parts, findings, .. } = independent(hazard)?;
    let mut fitted = parts.remove(0);
    if !fitted.summary.convergence.converged() {
        return Err(no_root());
    }
    let (part, equations) = (&fitted.part, Equations::new(&fitted.part, None)?);
    let (beta, iterations) = equations.solve(fitted.estimate.beta.clone())?;
    let ((shares, bread), correlation) = (equations.linearized(&beta)?, equations.value(&beta)?.1);
    let local = Likelihood::objective(part, &part.weights)(&beta)?.ok_or_else(no_root)?;
    let scores = linalg::product(&shares, &linalg::product(&local.curvature, &bread).t());
    let panel = |first: usize| {
        let score = |cluster, k| scores.get((cluster, first + k)).copied().unwrap_or(0.0);
        tabulate(scores.nrows(), |cluster| std::array::from_fn(|k| score(cluster, k)))
    };
    let influence = Panels((0..beta.len()).step_by(WIDTH).map(panel).collect());
    let working = Working { correlation, influence };
    let (scores, value) = (working.scores(beta.len()), local.value);
    let inverse = linalg::inverse(&local.curvature).ok_or_else(no_root)?;
    let estimate = Estimate::at(&local.extra, beta);
    drop(local);
    (fitted.estimate, fitted.inverse, fitted.working) = (estimate, inverse, Some(working));
    fitted.summary.log_likelihood = value;
    fitted.summary.convergence.iterations += iterations;
    let mut model = HazardModel::of_part((fitted, scores), None)?;
    model.findings = findings;
    Ok(model)
}
