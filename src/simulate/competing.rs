use rand::RngExt;

use super::{Family, check_rate, check_rows, exponential, log_gamma, log_stable};
use crate::common::*;

/// Model (11) of Bandeen-Roche and Ning. Both members fail at the rate `A`, and each failure has
/// cause 1 with probability `B`, and otherwise cause 2.
#[derive(Debug, Clone)]
pub struct CompetingRisks {
    /// The size frailty `A`: gamma with mean one for Clayton's family, and positive stable for
    /// Hougaard's.
    pub family: Family,
    /// The mean `R` of the shape frailty `B`, which is `Beta(R, 1 − R)`. With one, there is one cause.
    pub share: f64,
    /// The rate of each member's own exponential censoring, which is cause 0; zero for none.
    pub censoring_rate: f64,
}

impl CompetingRisks {
    /// Draws `n` pairs, as each member's times and causes.
    ///
    /// # Errors
    /// If a parameter is out of range, or the rows would be none or too many.
    pub fn draw(&self, n: usize, seed: u64) -> Result<[(Vec<f64>, Vec<u32>); 2]> {
        check_rows(2.0 * n as f64)?;
        self.family.check()?;
        check_rate("the censoring rate", self.censoring_rate)?;
        require(self.share > 0.0 && self.share <= 1.0, "the share of cause 1 must lie in (0, 1]")?;
        let generator = &mut crate::resample::generator(seed, 0);
        let mut members = <[(Vec<_>, Vec<_>); 2]>::default();
        for _ in 0..n {
            checkpoint()?;
            let size = match self.family {
                Family::Clayton(1.0) => 0.0,
                Family::Clayton(ratio) => {
                    log_gamma(generator, 1.0 / (ratio - 1.0)) + (ratio - 1.0).ln()
                }
                Family::Hougaard(index) => log_stable(generator, index),
            };
            let odds = log_gamma(generator, 1.0 - self.share) - log_gamma(generator, self.share);
            for (times, causes) in &mut members {
                let failure = exponential(generator) * (-size).clamp(-690.0, 690.0).exp();
                let cause =
                    if generator.random::<f64>() * (1.0 + odds.exp()) < 1.0 { 1 } else { 2 };
                let censoring = exponential(generator) / self.censoring_rate;
                times.push(failure.min(censoring));
                causes.push(if failure <= censoring { cause } else { 0 });
            }
        }
        Ok(members)
    }
}
