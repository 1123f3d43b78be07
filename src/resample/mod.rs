//! The cluster bootstrap, for every estimator.
//!
//! A replicate is a vector of counts on the data as they were sorted for the original fit.
//! Replicate `k` draws from stream `k` of the seed, so it has the same bits whichever thread
//! computes it, or whichever machine of the same kind.

mod replicates;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::common::*;
use crate::error::check_size;
pub use replicates::{Interval, Replicates};

/// A vector of numbers that can be computed again on a resample of the clusters.
pub trait Statistic: Sync {
    /// The number of clusters to draw from.
    fn clusters(&self) -> usize;

    /// The length of the vector.
    fn width(&self) -> usize;

    /// The vector for a sample that holds cluster `c` exactly `counts[c]` times.
    ///
    /// # Errors
    /// If the counts are not whole numbers, one for each cluster, or the sample cannot be fitted.
    fn replicate(&self, counts: &[f64]) -> Result<Vec<f64>>;
}

/// Refuses anything but one whole number of copies for each cluster.
pub(crate) fn check_counts(counts: &[f64], clusters: usize) -> Result<()> {
    check_length("counts", clusters, counts.len())?;
    let whole = counts.iter().all(|&count| count >= 0.0 && count.fract() == 0.0);
    require(whole && counts.iter().sum::<f64>() <= limits::ROWS, "counts must be whole numbers")
}

/// A portable generator, with independent streams for one seed.
pub(crate) fn generator(seed: u64, stream: usize) -> ChaCha8Rng {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    generator.set_stream(stream as u64);
    generator
}

/// A number of bootstrap samples, each of as many clusters as the data have.
#[derive(Debug, Clone, Copy)]
pub struct Bootstrap {
    replicates: usize,
    seed: u64,
}

impl Bootstrap {
    /// `replicates` samples, fixed by `seed`.
    pub fn new(replicates: usize, seed: u64) -> Self {
        Self { replicates, seed }
    }

    /// How many times each cluster is in one of the samples.
    pub fn counts(&self, replicate: usize, clusters: usize) -> Vec<f64> {
        let (mut generator, mut counts) = (generator(self.seed, replicate), vec![0.0; clusters]);
        (0..clusters)
            .for_each(|_| counts[generator.random_range(0..clusters as u32) as usize] += 1.0);
        counts
    }

    /// Computes every replicate.
    ///
    /// # Errors
    /// With under two replicates or clusters, too many values, or an error other than a failed fit.
    pub fn run(&self, statistic: &(impl Statistic + ?Sized)) -> Result<Replicates> {
        Ok(Replicates::new(self.run_batch(statistic, 0..self.replicates)?))
    }

    /// Computes some of the replicates, one in each row, for [`Replicates::new`] to join.
    /// A replicate whose fit fails is a row of NaN.
    ///
    /// # Errors
    /// As for [`Self::run`], and if the batch goes past the last replicate.
    pub fn run_batch(
        &self,
        statistic: &(impl Statistic + ?Sized),
        batch: Range<usize>,
    ) -> Result<Array2<f64>> {
        require(self.replicates >= 2, "a bootstrap needs at least two replicates")?;
        require(batch.end <= self.replicates, "the batch goes past the last replicate")?;
        require(statistic.clusters() >= 2, "a bootstrap needs at least two clusters")?;
        let (width, remedy) = (statistic.width(), "ask for fewer values or replicates");
        let size = self.replicates as f64 * width.max(1) as f64;
        check_size("the number of bootstrap values", size, limits::OUTPUT, remedy)?;
        memory::require("the replicates", (batch.len() * (16 * width + 112)) as f64)?;
        let task = Task::begin(batch.len());
        let one = |k| match statistic.replicate(&self.counts(k, statistic.clusters())) {
            Err(Error::Collinear { .. } | Error::Numerical(_) | Error::NoEvents { .. }) => {
                task.advance().map(|()| vec![f64::NAN; width])
            }
            found => found.and_then(|values| task.advance().map(|()| values)),
        };
        let rows: Vec<Vec<f64>> = batch.into_iter().in_parallel(one)?;
        require(rows.iter().all(|row| row.len() == width), "a replicate has the wrong width")?;
        Ok(Array2::from_shape_fn((rows.len(), width), |(k, j)| rows[k][j]))
    }
}
