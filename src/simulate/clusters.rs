use rand::RngExt;

use super::{Times, check_effects, check_rows, clayton, coin, exponential, log_stable};
use crate::common::*;

/// The dependence within a cluster. Margins are unit exponential at `z = 0`.
#[derive(Debug, Clone, Copy)]
pub enum Family {
    /// Clayton's, with this cross ratio, which is at least one.
    Clayton(f64),
    /// Hougaard's, with this index in `(0, 1]`. Kendall's tau is one minus the index.
    Hougaard(f64),
}

impl Family {
    pub(super) fn check(self) -> Result<()> {
        match self {
            Self::Clayton(ratio) => {
                require((1.0..=1e6).contains(&ratio), "a cross ratio must lie between 1 and 1e6")
            }
            Self::Hougaard(index) => {
                require((0.01..=1.0).contains(&index), "a stable index must lie between 0.01 and 1")
            }
        }
    }
}

/// How the binary covariate is assigned.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Assignment {
    /// Design 1: to half of the members of each cluster.
    Matched,
    /// Design 2: to all members of a cluster or to none, with equal chances.
    Cluster,
}

/// The clusters of section 3.1 of Spiekerman and Lin.
#[derive(Debug, Clone)]
pub struct Clusters {
    /// The dependence within a cluster.
    pub family: Family,
    /// The number of members of each cluster.
    pub size: usize,
    /// How `z` is assigned.
    pub design: Assignment,
    /// The log hazard ratio of `z`.
    pub beta: f64,
    /// The expected share censored, by one uniform time for each cluster.
    pub censored: f64,
}

/// Rows that belong to clusters or subjects.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Members {
    /// The cluster of each row, from zero.
    pub cluster: Vec<u32>,
    /// Its binary covariate.
    pub z: Vec<f64>,
    /// Its time.
    pub times: Times,
}

impl Clusters {
    /// The `c` for which censoring that is uniform on `[0, c]` takes the share asked.
    ///
    /// # Errors
    /// If `censored` or `beta` is out of range.
    pub fn censoring_limit(&self) -> Result<f64> {
        require((0.0..1.0).contains(&self.censored), "the share censored must lie in [0, 1)")?;
        check_effects(&[self.beta])?;
        let share = |rate: f64| -(-rate).exp_m1() / rate;
        let (mut low, mut high) = (-60.0, 60.0);
        for _ in 0..64 {
            let middle = f64::midpoint(low, high);
            let censored = f64::midpoint(share(middle.exp()), share((middle + self.beta).exp()));
            if censored > self.censored { low = middle } else { high = middle }
        }
        Ok(if self.censored == 0.0 { f64::INFINITY } else { low.exp() })
    }

    /// Draws `n` clusters.
    ///
    /// # Errors
    /// If a parameter is out of range, or the rows would be none or too many.
    pub fn draw(&self, n: usize, seed: u64) -> Result<Members> {
        check_rows(n as f64 * self.size as f64)?;
        let even = self.design == Assignment::Cluster || self.size.is_multiple_of(2);
        require(even, "the matched design needs clusters of even size")?;
        self.family.check()?;
        let limit = self.censoring_limit()?;
        let generator = &mut crate::resample::generator(seed, 0);
        let mut members = Members::default();
        for cluster in 0..n as u32 {
            let failures = match self.family {
                Family::Clayton(ratio) => clayton(generator, ratio - 1.0, 1.0, self.size),
                Family::Hougaard(index) => {
                    let frailty = log_stable(generator, index);
                    let member = |_| ((exponential(generator).ln() - frailty) * index).exp();
                    (0..self.size).map(member).collect()
                }
            };
            let (shared, censoring) = (coin(generator), limit * (1.0 - generator.random::<f64>()));
            for (member, failure) in failures.into_iter().enumerate() {
                checkpoint()?;
                let z =
                    if self.design == Assignment::Matched { (member % 2) as f64 } else { shared };
                members.cluster.push(cluster);
                members.z.push(z);
                members.times.push(failure / (self.beta * z).exp(), censoring);
            }
        }
        Ok(members)
    }
}
