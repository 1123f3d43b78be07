//! The shared gamma frailty model, by full likelihood: Klein (1992), Nielsen et al. (1992).

mod curves;
mod entry;
mod likelihood;
mod model;
mod search;

use statrs::distribution::{ContinuousCDF, Normal};
use statrs::function::gamma::gamma_lr;

use crate::assumptions::{Share, size_trend, weighted_trend};
use crate::common::*;
use crate::error::check_level;
use crate::hazards::HazardModel;
use crate::inference::{Coefficients, Estimates, Test, normal_critical};
use crate::notices::Notice;
use crate::numeric::conjugate::Vectors;
use crate::numeric::lanes::{Panels, WIDTH, ZERO};
use crate::numeric::newton::Convergence;
pub use curves::FrailtyCurves;
pub use entry::{LateRows, late_rows};
use likelihood::{Cohort, Entries, Likelihood};
pub use model::FrailtyCox;
use search::{Ridge, Rough, Search};

/// Adds the frailty to the Cox model. `selected` flags the rows that are in the data only because they
/// survived to their entry.
fn maximize(model: Arc<HazardModel>, selected: Option<&[bool]>) -> Result<FrailtyFit> {
    let (cox, part) = (&model.parts[0], &model.parts[0].part);
    let bytes =
        (400 + 8 * part.names.len()) * part.sets.rows() * (1 + usize::from(selected.is_some()));
    memory::require("the frailty model", bytes as f64)?;
    let entries = Entries::new(part, |row| selected.is_some_and(|flags| flags[row]));
    let (cohort, rough) = (Cohort::new(part, &entries, None)?, Rough::new(cox)?);
    let search = Search { cohort: &cohort, rough: &rough };
    let (null, mut top, iterations) = search.maximize(&cox.estimate.beta.to_vec())?;
    let (terms, at) = (part.names.len(), Likelihood::new(&cohort, top.psi.clone(), top.theta)?);
    let (inverse, robust, sound) = covariances(&search, &at, &mut top)?;
    let mut convergence = cox.summary.convergence.clone();
    convergence.iterations += iterations.unwrap_or(0);
    if iterations.is_none() || !sound && convergence.converged() {
        (convergence.unsettled, convergence.diverging) = ((0..=terms).collect(), top.theta > 100.0);
    }
    let mut to_caller = Array2::eye(terms + 1);
    to_caller.slice_mut(s![..terms, ..terms]).assign(&part.to_caller());
    let reported = |covariance: &Array2<f64>| {
        let mut covariance = linalg::sandwich(&to_caller, covariance);
        if top.theta == 0.0 {
            covariance.row_mut(terms).fill(f64::NAN);
            covariance.column_mut(terms).fill(f64::NAN);
        }
        covariance
    };
    let estimate = Array1::from_iter(top.psi[..terms].iter().copied().chain([top.theta]));
    let mut coefficients = Coefficients {
        estimate: to_caller.dot(&estimate),
        covariance: reported(&inverse),
        ..model.coefficients().clone()
    };
    coefficients.parts.push("frailty".into());
    coefficients.terms.push("variance".into());
    let robust = reported(&robust);
    let counts = at.totals.iter().zip(&cohort.failures);
    let clusters = counts.map(|(&[hazard, _], &failures)| [failures, hazard]).collect();
    let before_entry = at.totals.iter().map(|sums| sums[1]).collect();
    Ok(FrailtyFit {
        model,
        entries,
        rough,
        null,
        top,
        inverse,
        coefficients,
        robust,
        convergence,
        clusters,
        before_entry,
        notices: Vec::new(),
    })
}

/// The inverse information and the sandwich, for the coefficients and the variance, with the
/// baseline allowed for; and whether the information is positive definite. It also refines `top`.
fn covariances(
    search: &Search,
    at: &Likelihood,
    top: &mut Ridge,
) -> Result<(Array2<f64>, Array2<f64>, bool)> {
    let terms = search.cohort.terms();
    let solve = |first: usize| {
        let mut right = vec![ZERO; at.psi.len()];
        for (lane, j) in (first..=terms).take(WIDTH).enumerate() {
            if j < terms {
                right[j][lane] = 1.0;
            } else {
                right.iter_mut().zip(&at.slopes).for_each(|(x, slopes)| x[lane] = -slopes[1]);
            }
        }
        search.rough.divide(at, right, 1e-6)
    };
    let firsts: Vec<usize> = (0..=terms).step_by(WIDTH).collect();
    let (solved, sound): (Vec<Vectors<WIDTH>>, Vec<bool>) =
        firsts.iter().in_parallel(|&k| solve(k))?.into_iter().unzip();
    top.tangent = solved[terms / WIDTH].iter().map(|lane| lane[terms % WIDTH]).collect();
    let through: f64 =
        top.tangent.iter().zip(&at.slopes).map(|(slope, pull)| slope * pull[1]).sum();
    (top.value, top.curvature) = (at.value[0], through - at.value[2]);
    let variance = if top.theta > 0.0 { 1.0 / top.curvature } else { 0.0 };

    // The variance's own direction is the tangent, and each coefficient's gains a share of that.
    let slope = |j: usize| if j < terms { top.tangent[j] } else { 1.0 };
    let fixed =
        |j: usize, k: usize| if j.max(k) < terms { solved[k / WIDTH][j][k % WIDTH] } else { 0.0 };
    let inverse = Array2::from_shape_fn((terms + 1, terms + 1), |(j, k)| {
        fixed(j, k) + slope(j) * slope(k) * variance
    });
    let scores = |(first, along): (&usize, &Vectors<WIDTH>)| {
        at.scores(along, std::array::from_fn(|k| f64::from(first + k == terms)))
    };
    let squares = Panels(firsts.iter().zip(&solved).map(scores).collect()).gram(|_| 1.0)?;
    let mut bread = Array2::eye(terms + 1);
    bread.column_mut(terms).assign(&Array1::from_shape_fn(terms + 1, |j| slope(j) * variance));
    let robust = linalg::sandwich(&bread, &squares.slice(s![..=terms, ..=terms]).to_owned());
    Ok((inverse, robust, !sound.contains(&false) && variance >= 0.0))
}

/// The result of [`FrailtyCox::fit`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FrailtyFit {
    model: Arc<HazardModel>,
    entries: Entries,
    rough: Rough,
    /// The log likelihood without frailty.
    null: f64,
    top: Ridge,
    /// The covariance of the coefficients, in the solver's units, and of the variance.
    inverse: Array2<f64>,
    coefficients: Coefficients,
    robust: Array2<f64>,
    convergence: Convergence,
    /// By cluster: its failures and its summed cumulative hazard.
    clusters: Vec<[f64; 2]>,
    /// By cluster: the part of that hazard which its selected rows outlived before entry.
    before_entry: Vec<f64>,
    notices: Vec<Notice>,
}

/// The quantile of a gamma law with mean one.
fn gamma_quantile(shape: f64, probability: f64) -> f64 {
    if shape > 1e6 {
        let variance = 1.0 / (9.0 * shape);
        return (1.0 - variance + Normal::standard().inverse_cdf(probability) * variance.sqrt())
            .powi(3);
    }
    let (mut low, mut high) = (-600.0, 20.0);
    for _ in 0..64 {
        let middle = f64::midpoint(low, high);
        *(if gamma_lr(shape, middle.exp()) < probability { &mut low } else { &mut high }) = middle;
    }
    low.exp() / shape
}

impl FrailtyFit {
    /// The estimates, with the inverse observed information as their covariance. It allows for the
    /// baseline and the variance. A variance of zero has no error, and is then taken as known.
    pub fn coefficients(&self) -> &Coefficients {
        &self.coefficients
    }

    /// The sandwich covariance, which does not rest on the gamma law.
    pub fn robust_covariance(&self) -> &Array2<f64> {
        &self.robust
    }

    /// The Cox model without frailty.
    pub fn without_frailty(&self) -> &Arc<HazardModel> {
        &self.model
    }

    /// How the search ended.
    pub fn convergence(&self) -> &Convergence {
        &self.convergence
    }

    /// The log likelihood, on the scale on which that of the Cox model is its partial likelihood.
    pub fn log_likelihood(&self) -> f64 {
        self.model.parts[0].summary.log_likelihood + (self.top.value - self.null)
    }

    fn require_variance(&self) -> Result<()> {
        let last = self.coefficients.estimate.len() - 1;
        let lost = || Error::Numerical("the frailty's variance did not converge".into());
        if self.convergence.unsettled.contains(&last) { Err(lost()) } else { Ok(()) }
    }

    /// The likelihood-ratio test that the variance is zero. That is the edge of its range, so the
    /// statistic is zero half of the time, and chi-squared otherwise.
    ///
    /// # Errors
    /// If the variance did not converge.
    pub fn variance_test(&self) -> Result<Test> {
        self.require_variance()?;
        let test = Test::of_statistic(2.0 * (self.top.value - self.null), 1)?;
        Ok(match self.top.theta > 0.0 {
            true => Test { p_value: test.p_value / 2.0, ..test },
            false => Test { statistic: 0.0, p_value: 1.0, ..test },
        })
    }

    /// The variances that the profile likelihood does not reject.
    ///
    /// # Errors
    /// If the variance did not converge, or `level` is not between 0 and 1.
    pub fn variance_interval(&self, level: f64) -> Result<(f64, f64)> {
        let (z, statistic) = (normal_critical(level)?, self.variance_test()?.statistic);
        let cohort = Cohort::new(&self.model.parts[0].part, &self.entries, None)?;
        let search = Search { cohort: &cohort, rough: &self.rough };
        let low = || if statistic > z * z { search.limit(&self.top, -z) } else { Ok(0.0) };
        let (low, high) = rayon::join(low, || search.limit(&self.top, z));
        Ok((low?, high?))
    }

    /// For each cluster, its failures, and the number expected at a frailty of one. For a selected
    /// row that includes the time before entry.
    pub fn cluster_counts(&self) -> &[[f64; 2]] {
        &self.clusters
    }

    /// The robust score test, as a z statistic, that the frailty depends on `sizes`, which is by
    /// cluster. It does if clusters have lost the members who failed before entry.
    fn size_trend(&self, sizes: &[f64]) -> f64 {
        let share = |(cluster, &size): (usize, &f64)| {
            let ([failures, all], before) = (self.clusters[cluster], self.before_entry[cluster]);
            let theta = self.top.theta;
            let expected = all * (1.0 + theta * failures) / (1.0 + theta * all)
                - before / (1.0 + theta * before);
            // A large cluster tells little more of its frailty than a small one.
            let information = (all - before) / (1.0 + theta * all);
            Share { cluster, size, expected: information, residual: failures - expected }
        };
        size_trend(&sizes.iter().enumerate().map(share).collect::<Vec<_>>(), sizes.len())
    }

    /// Whether the clusters' sizes change with their mean times of entry otherwise than they would
    /// if a cluster were seen only when all its members survive to entry. Both are by cluster.
    fn lacks_members(&self, sizes: &[f64], entries: &[f64]) -> bool {
        let theta = self.top.theta.max(1e-9);
        let unselected = |&before: &f64| ((theta * before).ln_1p() / theta).exp();
        let weights: Vec<f64> = self.before_entry.iter().map(unselected).collect();
        let corrected = weighted_trend(sizes, entries, &weights);
        // Those who enter at one age lose most members late. Where each has their own age, the
        // weights favour large clusters that were never selected, and the small ones are frail.
        let frail = -self.size_trend(sizes);
        corrected < -2.5 || (frail > 0.0 && corrected + frail > 2.8)
    }

    /// The mean, the standard deviation and the central interval of each cluster's frailty, given its
    /// data. They take the fitted parameters as known.
    ///
    /// # Errors
    /// As for [`Self::variance_interval`].
    pub fn frailties(&self, level: f64) -> Result<Estimates> {
        check_level(level)?;
        self.require_variance()?;
        let (theta, mut quantiles) = (self.top.theta, HashMap::new());
        let one = |&[failures, hazard]: &[f64; 2]| {
            let mean = (1.0 + theta * failures) / (1.0 + theta * hazard);
            let shape = 1.0 / theta + failures;
            let limits = || [-level, level].map(|side| gamma_quantile(shape, 0.5 + side / 2.0));
            let [low, high] = *quantiles.entry(failures as u64).or_insert_with(limits);
            (mean, (mean / shape.sqrt(), (mean * low, mean * high)))
        };
        let (estimate, (errors, limits)) = self.clusters.iter().map(one).unzip();
        let bare = Estimates::bare(estimate);
        Ok(Estimates { std_error: Some(errors), interval: Some(limits), ..bare })
    }
}
