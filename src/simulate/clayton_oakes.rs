use super::{Cohort, check_effects, check_rate, clayton};
use crate::Result;

/// The Clayton-Oakes regression model (20) of Prentice and Zhao, for any number of outcomes.
///
/// Margins are unit exponential at `z = 0`, and the cross ratio is `1 + θ exp(−z γ)`. With every
/// `beta` equal to `gamma` it is their model (9).
#[derive(Debug, Clone)]
pub struct ClaytonOakes {
    /// The dependence `θ`; zero for none.
    pub theta: f64,
    /// The effect of `z` on the dependence.
    pub gamma: f64,
    /// The log hazard ratio of `z` for each outcome.
    pub beta: Vec<f64>,
    /// The rate of each outcome's own exponential censoring; zero for none.
    pub censoring_rate: f64,
}

impl ClaytonOakes {
    /// Draws `n` subjects.
    ///
    /// # Errors
    /// If a parameter is out of range, or the rows would be none or too many.
    pub fn draw(&self, n: usize, seed: u64) -> Result<Cohort> {
        check_rate("theta", self.theta)?;
        check_effects(&[&self.beta[..], &[self.gamma]].concat())?;
        Cohort::draw(n, self.beta.len(), self.censoring_rate, seed, |generator, z| {
            let times = clayton(generator, self.theta, (z * self.gamma).exp(), self.beta.len());
            let scale = |beta: &f64| (z * (self.gamma - beta)).exp();
            times.iter().zip(&self.beta).map(|(t, beta)| t * scale(beta)).collect()
        })
    }
}
