use rand::RngExt;

use super::{check_rows, exponential};
use crate::common::*;

/// Twins who may have a disease, or die without it, with ages in years.
///
/// A twin will have the disease with the chance `risk`, at a Weibull age with distribution function
/// `G(t) = 1 − exp(−(t / 75)^6)`, and otherwise dies at a Weibull age with scale 85 and shape 8.
/// The two twins' fates have the correlation `ρ`, and given those their ages are independent. So the
/// casewise concordance at `(t1, t2)` is `(risk + ρ (1 − risk)) G(t2)`.
#[derive(Debug, Clone)]
pub struct Twins {
    /// The lifetime risk of the disease.
    pub risk: f64,
    /// `ρ` for identical and for fraternal pairs, which are equally common.
    pub correlations: [f64; 2],
    /// Whether a pair has one age of censoring, or each twin its own. It is uniform from 50 to 120.
    pub shared_censoring: bool,
}

/// One row for each of some [`Twins`]. Rows `2k` and `2k + 1` are a pair.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct TwinRows {
    /// Whether the pair is identical.
    pub identical: Vec<bool>,
    /// The age at the end of follow-up.
    pub age: Vec<f64>,
    /// 0 for a censoring, 1 for the disease and 2 for death.
    pub cause: Vec<u32>,
}

impl Twins {
    /// Draws this many pairs.
    ///
    /// # Errors
    /// If a parameter is out of range, or the rows would be none or too many.
    pub fn draw(&self, pairs: usize, seed: u64) -> Result<TwinRows> {
        check_rows(2.0 * pairs as f64)?;
        let valid = self.correlations.iter().chain([&self.risk]).all(|p| (0.0..=1.0).contains(p));
        require(valid, "the risk and the correlations must lie between 0 and 1")?;
        let (generator, mut rows) = (&mut crate::resample::generator(seed, 0), TwinRows::default());
        for _ in 0..pairs {
            checkpoint()?;
            let identical = generator.random::<bool>();
            let alike = generator.random::<f64>() < self.correlations[usize::from(!identical)];
            let (fates, ends): ([f64; 2], [f64; 2]) = generator.random();
            for twin in 0..2 {
                let ill = fates[if alike { 0 } else { twin }] < self.risk;
                let (scale, shape) = if ill { (75.0, 6.0) } else { (85.0, 8.0) };
                let age = scale * exponential(generator).powf(1.0 / shape);
                let end = 50.0 + 70.0 * ends[if self.shared_censoring { 0 } else { twin }];
                rows.identical.push(identical);
                rows.age.push(age.min(end));
                rows.cause.push(if end < age { 0 } else { 2 - u32::from(ill) });
            }
        }
        Ok(rows)
    }
}
