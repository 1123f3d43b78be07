//! Seeded draws from the papers' designs. The same seed gives the same data on every platform, up
//! to the last digit of its `exp` and `log`.

mod clayton_oakes;
mod clusters;
mod competing;
mod dated;
mod lehmann;
mod recurrent;
mod register;
mod twins;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, Exp1, Gamma};

use crate::common::*;
use crate::data::Outcome;
use crate::error::check_size;
pub use clayton_oakes::ClaytonOakes;
pub use clusters::{Assignment, Clusters, Family, Members};
pub use competing::CompetingRisks;
pub use dated::{Dated, DatedTables};
pub use lehmann::LehmannLaw;
pub use recurrent::{Death, Recurrences};
pub use register::{Entrants, Register};
pub use twins::{TwinRows, Twins};

/// Right-censored times.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Times {
    /// The earlier of the failure and the censoring.
    pub time: Vec<f64>,
    /// Whether it was the failure.
    pub event: Vec<bool>,
}

impl Times {
    fn push(&mut self, failure: f64, censoring: f64) {
        self.time.push(failure.min(censoring));
        self.event.push(failure <= censoring);
    }

    /// The times, ready for an estimator.
    ///
    /// # Errors
    /// As for [`Outcome::new`].
    pub fn outcome(&self) -> Result<Outcome> {
        Outcome::new((&self.time).into(), (&self.event).into())
    }
}

/// Subjects with one binary covariate and several outcomes.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Cohort {
    /// The covariate, 0 or 1 with equal chances.
    pub z: Vec<f64>,
    /// Each outcome's times.
    pub outcomes: Vec<Times>,
}

impl Cohort {
    /// Draws `n` subjects from `failures(generator, z)`, with independent exponential censoring.
    fn draw(
        n: usize,
        outcomes: usize,
        censoring_rate: f64,
        seed: u64,
        failures: impl Fn(&mut ChaCha8Rng, f64) -> Vec<f64>,
    ) -> Result<Self> {
        check_rows(n as f64 * outcomes as f64)?;
        check_rate("the censoring rate", censoring_rate)?;
        let generator = &mut crate::resample::generator(seed, 0);
        let mut cohort = Self { z: Vec::new(), outcomes: vec![Times::default(); outcomes] };
        for _ in 0..n {
            checkpoint()?;
            let z = coin(generator);
            cohort.z.push(z);
            for (times, failure) in cohort.outcomes.iter_mut().zip(failures(generator, z)) {
                times.push(failure, exponential(generator) / censoring_rate);
            }
        }
        Ok(cohort)
    }
}

fn check_rows(rows: f64) -> Result<()> {
    require(rows >= 1.0, "at least one row must be drawn")?;
    check_size("the number of times drawn", rows, limits::ROWS, "draw fewer")?;
    memory::require("the simulated data", 80.0 * rows)
}

fn check_rate(what: &str, rate: f64) -> Result<()> {
    require((0.0..=1e6).contains(&rate), &format!("{what} must lie between 0 and 1e6"))
}

fn check_effects(effects: &[f64]) -> Result<()> {
    require(effects.iter().all(|b| b.abs() <= 10.0), "coefficients must lie between -10 and 10")
}

fn coin(generator: &mut ChaCha8Rng) -> f64 {
    f64::from(generator.random::<bool>())
}

fn exponential(generator: &mut ChaCha8Rng) -> f64 {
    Exp1.sample(generator)
}

/// The logarithm of a gamma variable. A small shape would underflow on the plain scale.
fn log_gamma(generator: &mut ChaCha8Rng, shape: f64) -> f64 {
    let larger = Gamma::new(shape + 1.0, 1.0).map_or(f64::NAN, |law| law.sample(generator));
    larger.ln() - exponential(generator) / shape
}

/// `count` times with the survival function `(Σ e^{θ t} − count + 1)^(−power / θ)`.
fn clayton(generator: &mut ChaCha8Rng, theta: f64, power: f64, count: usize) -> Vec<f64> {
    if theta < 1e-12 {
        return (0..count).map(|_| exponential(generator) / power).collect();
    }
    let frailty = log_gamma(generator, power / theta);
    let softplus = |x: f64| x.max(0.0) + (-x.abs()).exp().ln_1p();
    (0..count).map(|_| softplus(exponential(generator).ln() - frailty) / theta).collect()
}

/// The logarithm of a positive stable variable with Laplace transform `exp(−s^index)`, by
/// Kanter's representation.
fn log_stable(generator: &mut ChaCha8Rng, index: f64) -> f64 {
    if index == 1.0 {
        return 0.0;
    }
    let angle = std::f64::consts::PI * generator.sample::<f64, _>(rand_distr::Open01);
    let tail = (((1.0 - index) * angle).sin() / exponential(generator)).ln() * (1.0 - index);
    (index * angle).sin().ln() + (tail - angle.sin().ln()) / index
}
