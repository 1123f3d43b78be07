//! Intervals, tests and sample sizes from the counts and their covariance.

use super::CauseCrossRatioFit;
use super::estimator::Ratios;
use crate::common::*;
use crate::inference::{Estimates, Scale, Test};
use crate::resample::{Interval, Replicates};

/// What is tested, by a Wald test on the log scale.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Hypothesis {
    /// All ratios are one. One test for each group.
    Independent,
    /// The ratio is one. One test for each bin of each group.
    IndependentByBin,
    /// The ratio is the same in all bins. One test for each group.
    Constant,
    /// All groups have the same ratios. One test.
    Equal,
    /// All groups have the same ratio. One test for each bin.
    EqualByBin,
}

/// How precise an estimate should be.
#[derive(Debug, Clone, Copy)]
pub enum Precision {
    /// Its standard error.
    Absolute(f64),
    /// Its standard error over its value, which is that of its logarithm.
    Relative(f64),
}

impl Ratios {
    fn estimate(&self, k: usize) -> f64 {
        let [concordant, discordant] = self.counts[k];
        if discordant > 0 { concordant as f64 / discordant as f64 } else { f64::NAN }
    }

    /// Whether the ratio has a logarithm and an error.
    fn is_regular(&self, k: usize) -> bool {
        self.estimate(k) > 0.0 && self.covariance[(k, k)] > 0.0
    }

    fn std_error(&self, k: usize) -> f64 {
        if self.is_regular(k) { self.covariance[(k, k)].sqrt() } else { f64::NAN }
    }

    /// The test that the log ratios within each set are equal, or with `to_one` that they are zero.
    /// Irregular ratios are left out, and so are those that repeat others, as mirrored bins do.
    fn test(&self, sets: &[Vec<usize>], to_one: bool) -> Option<Test> {
        let mut pairs = Vec::new();
        for set in sets {
            let set: Vec<usize> = set.iter().copied().filter(|&k| self.is_regular(k)).collect();
            let reference = set.first().copied().filter(|_| !to_one);
            pairs.extend(set.iter().skip(usize::from(!to_one)).map(|&k| (k, reference)));
        }
        let mut value = Array1::zeros(pairs.len());
        let mut slopes = Array2::zeros((pairs.len(), self.counts.len()));
        for (row, &(k, reference)) in pairs.iter().enumerate() {
            for (k, sign) in [(k, 1.0)].into_iter().chain(reference.map(|k| (k, -1.0))) {
                value[row] += sign * self.estimate(k).ln();
                slopes[(row, k)] = sign / self.estimate(k);
            }
        }
        let covariance = linalg::sandwich(&slopes, &self.covariance);
        let magnitude = slopes.mapv(|slope: f64| slope * slope).dot(&self.covariance.diag());
        let repeated = linalg::dependent_columns(&covariance, &magnitude);
        let kept: Vec<usize> = (0..pairs.len()).filter(|row| !repeated.contains(row)).collect();
        let covariance = covariance.select(Axis(0), &kept).select(Axis(1), &kept);
        Test::chi_squared(&value.select(Axis(0), &kept), &covariance).ok()
    }
}

impl CauseCrossRatioFit {
    /// The concordant and discordant pairings: group by group, and within each bin by bin, the
    /// first axis slowest. All other results are in this order.
    pub fn counts(&self) -> &[[u64; 2]] {
        &self.ratios.counts
    }

    fn each<T>(&self, value: impl Fn(&Ratios, usize) -> T) -> Vec<T> {
        (0..self.counts().len()).map(|k| value(&self.ratios, k)).collect()
    }

    /// The ratios with variance (10) and normal intervals. A ratio is NaN without a discordant
    /// pairing, and its error is NaN without a pairing of each kind.
    ///
    /// # Errors
    /// If `level` is not between 0 and 1.
    pub fn estimates(&self, scale: Scale, level: f64) -> Result<Estimates> {
        Estimates::normal(self.each(Ratios::estimate), self.each(Ratios::std_error), scale, level)
    }

    /// The ratios with bootstrap errors and bias-corrected percentile intervals.
    ///
    /// # Errors
    /// If `level` is not between 0 and 1, or the replicates have fewer values than the fit.
    pub fn bootstrap_estimates(&self, replicates: &Replicates, level: f64) -> Result<Estimates> {
        let regular =
            self.each(|ratios, k| if ratios.is_regular(k) { ratios.estimate(k) } else { f64::NAN });
        let estimates =
            replicates.summarize(&regular, Scale::Plain, Interval::BiasCorrected, level)?;
        Ok(Estimates { estimate: self.each(Ratios::estimate), ..estimates })
    }

    /// The covariance of the ratios between bins. It is zero between groups.
    pub fn covariance(&self) -> Array2<f64> {
        let known = |(j, k)| self.ratios.is_regular(j) && self.ratios.is_regular(k);
        let entry = |at| if known(at) { self.ratios.covariance[at] } else { f64::NAN };
        Array2::from_shape_fn(self.ratios.covariance.dim(), entry)
    }

    /// The local Kendall's tau, `(θ − 1) / (θ + 1)`, from estimates of the ratios.
    ///
    /// # Panics
    /// Unless `ratios` has one estimate for each of this fit's ratios.
    pub fn kendall_tau(&self, ratios: Estimates) -> Estimates {
        assert_eq!(ratios.estimate.len(), self.counts().len(), "the ratios must be this fit's");
        let estimate =
            self.counts().iter().map(|&[c, d]| (c as f64 - d as f64) / (c + d) as f64).collect();
        let tau = |ratio: f64| (1.0 - 2.0 / (ratio + 1.0), 2.0 / (ratio + 1.0).powi(2));
        Estimates { estimate, ..ratios.transformed(tau) }
    }

    /// The contrast of section 6: the second member's hazard when the first fails of the fitted
    /// cause, over that when it fails of the cause `versus`. Limits are made on the log scale.
    ///
    /// # Errors
    /// If `versus` is the fitted cause or never occurs, or `level` is not between 0 and 1.
    pub fn contrast(&self, versus: u32, level: f64) -> Result<Estimates> {
        require(versus != self.causes[0], "a contrast needs another cause")?;
        let both = self.ratios_for(&[self.causes, [versus, self.causes[1]]])?;
        let bins = self.bins();
        let one = |k: usize| {
            let above = k / bins * 2 * bins + k % bins;
            let ([a, b], below) = ([above, above + bins].map(|k| both.estimate(k)), above + bins);
            let variance = (both.std_error(above) / a).powi(2)
                + (both.std_error(below) / b).powi(2)
                - 2.0 * both.covariance[(above, below)] / (a * b);
            if b > 0.0 { (a / b, a / b * variance.abs().sqrt()) } else { (f64::NAN, f64::NAN) }
        };
        let (estimate, error) = (0..self.counts().len()).map(one).unzip();
        Estimates::normal(estimate, error, Scale::Log, level)
    }

    /// The tests of a hypothesis. `None` marks one with no ratios to compare.
    pub fn tests(&self, hypothesis: Hypothesis) -> Vec<Option<Test>> {
        let (bins, all) = (self.bins(), self.each(|_, k| k));
        let groups = all.chunks(bins).map(<[usize]>::to_vec);
        let across: Vec<Vec<usize>> =
            (0..bins).map(|bin| (bin..all.len()).step_by(bins).collect()).collect();
        let one = |set: Vec<usize>, to_one| self.ratios.test(&[set], to_one);
        match hypothesis {
            Hypothesis::Independent => groups.map(|set| one(set, true)).collect(),
            Hypothesis::IndependentByBin => all.iter().map(|&k| one(vec![k], true)).collect(),
            Hypothesis::Constant => groups.map(|set| one(set, false)).collect(),
            Hypothesis::Equal => vec![self.ratios.test(&across, false)],
            Hypothesis::EqualByBin => across.into_iter().map(|set| one(set, false)).collect(),
        }
    }

    /// The number of pairs that each ratio needs for a precision, by (12) with these data as the
    /// pilot. NaN where the pilot gives no error.
    ///
    /// # Errors
    /// If the precision is not a positive number.
    pub fn sample_sizes(&self, precision: Precision) -> Result<Vec<f64>> {
        self.sizes_at(precision, |ratios, k| (ratios.estimate(k), ratios.std_error(k)))
    }

    /// The same if the true ratio is a candidate. That divides the pilot's comparable pairings into
    /// concordant and discordant ones; the pilot's `ζ` and `η` are kept.
    ///
    /// # Errors
    /// If the precision or the ratio is not a positive number.
    pub fn sample_sizes_at(&self, precision: Precision, ratio: f64) -> Result<Vec<f64>> {
        require(ratio > 0.0 && ratio.is_finite(), "the candidate ratio must be a positive number")?;
        self.sizes_at(precision, |ratios, k| {
            let ([cc, cd, dd], [concordant, discordant]) = (ratios.spreads[k], ratios.counts[k]);
            let spread = cc - 2.0 * ratio * cd + ratio * ratio * dd;
            let spread = if ratios.is_regular(k) { spread } else { f64::NAN };
            (ratio, spread.sqrt() * (1.0 + ratio) / (concordant + discordant) as f64)
        })
    }

    /// `pilot` gives a ratio, and its error in a sample as large as this.
    fn sizes_at(
        &self,
        precision: Precision,
        pilot: impl Fn(&Ratios, usize) -> (f64, f64),
    ) -> Result<Vec<f64>> {
        let (Precision::Absolute(wanted) | Precision::Relative(wanted)) = precision;
        require(wanted > 0.0 && wanted.is_finite(), "the precision must be a positive number")?;
        let sizes = self.group_sizes();
        Ok(self.each(|ratios, k| {
            let (ratio, error) = pilot(ratios, k);
            let unit = if let Precision::Relative(_) = precision { ratio } else { 1.0 };
            (sizes[k / self.bins()] as f64 * (error / unit / wanted).powi(2)).ceil()
        }))
    }
}
