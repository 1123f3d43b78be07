use super::{Cohort, check_effects, check_rate, clayton, exponential};
use crate::common::*;

/// The generalized Lehmann model (3) of Travis-Lumer et al., with unit exponential margins at
/// `z = 0`. With three equal effects it is their simple model (2).
#[derive(Debug, Clone)]
pub struct LehmannLaw {
    /// If positive, the baseline is Clayton's with cross ratio `1 + θ`, and the third effect may
    /// not exceed the others. If negative, it is Gumbel and Barnett's, `exp(−t1 − t2 + θ t1 t2)`,
    /// and `−θ exp(z (γ − α − β))` may not exceed one.
    pub theta: f64,
    /// The effects `α`, `β` and `γ` of `z` on the two margins and on the dependence.
    pub effects: [f64; 3],
    /// The rate of each outcome's own exponential censoring; zero for none.
    pub censoring_rate: f64,
}

impl LehmannLaw {
    /// Draws `n` subjects.
    ///
    /// # Errors
    /// If a parameter is out of range, or the rows would be none or too many.
    pub fn draw(&self, n: usize, seed: u64) -> Result<Cohort> {
        check_rate("the size of theta", self.theta.abs())?;
        check_effects(&self.effects)?;
        let [alpha, beta, gamma] = self.effects;
        let valid = match self.theta > 0.0 {
            true => gamma <= alpha.min(beta),
            false => -self.theta * (gamma - alpha - beta).exp().max(1.0) <= 1.0,
        };
        let message = "these effects give no survival function: gamma may not exceed alpha or beta \
                       if theta is positive, nor may -theta exp(z (gamma - alpha - beta)) exceed 1";
        require(valid, message)?;
        Cohort::draw(n, 2, self.censoring_rate, seed, |generator, z| {
            let [a, b, g] = self.effects.map(|effect| (z * effect).exp());
            if self.theta > 0.0 {
                // The baseline to the power g, times independent exponentials for what is left.
                let shared = clayton(generator, self.theta, g, 2).into_iter().zip([a, b]);
                let earlier = |(t, rate): (f64, f64)| t.min(exponential(generator) / (rate - g));
                return shared.map(earlier).collect();
            }
            // Given the first time, the second is a mixture of gammas of shapes one and two.
            let (first, repulsion) = (exponential(generator), -self.theta * g / (a * b));
            let rate = 1.0 + repulsion * first;
            let twice = exponential(generator) > (rate / repulsion).ln();
            let second = exponential(generator) + if twice { exponential(generator) } else { 0.0 };
            vec![first / a, second / rate / b]
        })
    }
}
