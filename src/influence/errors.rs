//! Variances, covariances and multiplier draws of any tracked estimate.

use rand_distr::{Distribution, StandardNormal};

use super::graph::Plan;
use super::{Lane, Tracked};
use crate::common::*;
use crate::error::check_size;
use crate::numeric::lanes::{Panels, WIDTH, ZERO, add};
use crate::numeric::linalg::tall;
use crate::resample::generator;

/// How many multiplier processes to draw, and from which seed.
#[derive(Debug, Clone, Copy)]
pub struct Draws {
    count: usize,
    seed: u64,
}

impl Draws {
    /// `count` draws, fixed by `seed`. Spiekerman and Lin use 1,000.
    pub fn new(count: usize, seed: u64) -> Self {
        Self { count, seed }
    }
}

/// Raises each place of `most` to the size of that place of `value`.
#[inline]
pub(crate) fn widen(most: &mut Lane, value: Lane) {
    for k in 0..WIDTH {
        most[k] = if value[k].abs() > most[k] { value[k].abs() } else { most[k] };
    }
}

/// Refuses the errors of so many values that are each as costly as those of `like`.
pub(crate) fn check_work(like: &Tracked, values: usize) -> Result<()> {
    like.plan().check(values.div_ceil(WIDTH))
}

impl Plan<'_, '_> {
    fn check(&self, passes: usize) -> Result<()> {
        let clusters = self.clusters();
        let alike = self.cluster_counts().all(|count| count == clusters);
        require(alike, "the values come from different numbers of clusters")?;
        let remedy = "ask for fewer times, profiles or draws, or for no errors";
        check_size("the work for these errors", self.work() * passes as f64, limits::PASS, remedy)?;
        let threads = rayon::current_num_threads().min(passes);
        memory::require("the errors", (32 * threads * self.peak()) as f64)
    }

    /// By cluster: the derivatives of up to four of `len` values.
    fn influence(&self, len: usize, chosen: &[usize]) -> Result<Vec<Lane>> {
        let (mut loads, mut leaves) = (vec![ZERO; len], [Vec::new()]);
        chosen.iter().enumerate().for_each(|(lane, &value)| loads[value][lane] = 1.0);
        self.reverse(loads, &mut leaves)?;
        let [mut sums] = leaves;
        sums.resize(self.clusters(), ZERO);
        Ok(sums)
    }
}

impl Tracked<'_> {
    /// `summarize` of the derivatives of each four values. One pass serves each four.
    fn by_fours<T: Send>(
        &self,
        chosen: &[usize],
        summarize: impl Fn(Vec<Lane>) -> T + Sync,
    ) -> Result<Vec<T>> {
        let (plan, passes) = (self.plan(), chosen.len().div_ceil(WIDTH));
        plan.check(passes)?;
        let task = Task::begin(passes);
        let one = |four: &[usize]| {
            let summary = summarize(plan.influence(self.len(), four)?);
            task.advance().map(|()| summary)
        };
        chosen.chunks(WIDTH).in_parallel(one)
    }

    /// The variance of each value. NaN for one that does not exist.
    ///
    /// # Errors
    /// If the work is too large, or the values come from different numbers of clusters.
    pub fn variances(&self) -> Result<Vec<f64>> {
        let known: Vec<usize> = (0..self.len()).filter(|&k| self.values()[k].is_finite()).collect();
        let squares = |clusters: Vec<Lane>| {
            let mut sums = ZERO;
            clusters.into_iter().for_each(|each| add(&mut sums, each.map(|x| x * x)));
            sums
        };
        let mut variances = vec![f64::NAN; self.len()];
        let found = self.by_fours(&known, squares)?.into_flattened();
        known.into_iter().zip(found).for_each(|(k, variance)| variances[k] = variance);
        Ok(variances)
    }

    fn panels(&self) -> Result<Panels> {
        let (count, remedy) = (self.len() as f64, "ask for fewer times or profiles");
        let cells = count * self.plan().clusters() as f64;
        check_size("the side of the covariance", count, limits::TERMS, remedy)?;
        check_size("clusters times values", cells, limits::TABLE_CELLS, remedy)?;
        memory::require("the covariance", 16.0 * cells + 512.0 * count * count)?;
        self.by_fours(&(0..self.len()).collect::<Vec<_>>(), |clusters| clusters).map(Panels)
    }

    /// The derivative of each value in each cluster's weight, one row for each cluster.
    ///
    /// # Errors
    /// As for [`Self::variances`], and if the table would be too large.
    pub fn influence(&self) -> Result<Array2<f64>> {
        let (panels, shape) = (self.panels()?, (self.plan().clusters(), self.len()));
        Ok(tall(shape, |(cluster, value)| panels.get(cluster, value)))
    }

    /// The covariance of the values. NaN for one that does not exist.
    ///
    /// # Errors
    /// As for [`Self::influence`].
    pub fn covariance(&self) -> Result<Array2<f64>> {
        let mut products =
            self.panels()?.gram(|_| 1.0)?.slice(s![..self.len(), ..self.len()]).to_owned();
        for k in (0..self.len()).filter(|&k| !self.values()[k].is_finite()) {
            products.row_mut(k).fill(f64::NAN);
            products.column_mut(k).fill(f64::NAN);
        }
        Ok(products)
    }

    /// `statistic` of each draw of the values' errors, ascending. It is given four draws at once.
    ///
    /// A draw is each cluster's derivative times a normal multiplier, summed over the clusters.
    ///
    /// # Errors
    /// As for [`Self::variances`], and if there are fewer than 20 draws.
    pub fn simulate(
        &self,
        draws: Draws,
        statistic: impl Fn(&[Lane]) -> Lane + Sync,
    ) -> Result<Vec<f64>> {
        require(draws.count >= 20, "at least 20 draws are needed")?;
        check_size("the number of draws", draws.count as f64, limits::OUTPUT, "use fewer")?;
        let (plan, passes) = (self.plan(), draws.count.div_ceil(WIDTH));
        plan.check(passes)?;
        memory::require("the draws", 32.0 * draws.count as f64)?;
        let task = Task::begin(passes);
        let pass = |pass: usize| {
            let mut generator = generator(draws.seed, pass);
            let mut multipliers = vec![ZERO; plan.clusters()];
            multipliers.as_flattened_mut().fill_with(|| StandardNormal.sample(&mut generator));
            let statistic = statistic(&plan.forward(&[&multipliers])?);
            task.advance().map(|()| statistic)
        };
        let mut values = (0..passes).in_parallel(pass)?.into_flattened();
        values.truncate(draws.count);
        values.sort_unstable_by(f64::total_cmp);
        Ok(values)
    }

    /// Draws of the largest error over the values that exist, ascending.
    ///
    /// # Errors
    /// As for [`Self::simulate`].
    pub fn suprema(&self, draws: Draws) -> Result<Vec<f64>> {
        self.simulate(draws, |errors| {
            let mut most = ZERO;
            let known = errors.iter().zip(self.values()).filter(|(_, value)| value.is_finite());
            known.for_each(|(&error, _)| widen(&mut most, error));
            most
        })
    }
}

#[cfg(test)]
impl Tracked<'_> {
    /// Checks that a forward pass is the transpose of the reverse passes.
    pub(crate) fn assert_transposes(&self) {
        let table = self.influence().unwrap();
        let multiplier = |cluster| std::array::from_fn(|k| ((WIDTH * cluster + k) as f64).sin());
        let multipliers: Vec<Lane> = (0..table.nrows()).map(multiplier).collect();
        let expected = table.t().dot(&ndarray::aview2(&multipliers));
        let found = self.plan().forward(&[&multipliers]).unwrap();
        assert!(expected.iter().any(|value| value.abs() > 1e-4));
        for (found, expected) in found.as_flattened().iter().zip(&expected) {
            assert!((found - expected).abs() < 1e-11, "{found} is not {expected}");
        }
    }
}
