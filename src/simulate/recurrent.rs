use super::{Members, check_effects, check_rate, check_rows, coin, exponential, log_gamma};
use crate::common::*;
use crate::error::check_size;

/// Recurrent events at a constant rate times a gamma frailty. Without censoring the mean number by
/// time `t` is `rate t exp(β z)`, so the rates model and the accelerated time model both hold.
#[derive(Debug, Clone)]
pub struct Recurrences {
    /// The mean rate at `z = 0`.
    pub rate: f64,
    /// The log rate ratio of the binary covariate.
    pub beta: f64,
    /// The variance of the frailty, whose mean is one.
    pub frailty: f64,
    /// The planned end of follow-up.
    pub follow_up: f64,
    /// The rate of dropping out before any event.
    pub censoring_rate: f64,
    /// What each event adds to the log of that rate.
    pub history_effect: f64,
}

/// Death at the hazard `rate exp(effect z)` times the frailty of some [`Recurrences`].
///
/// With `λ` that hazard at a frailty of one and `θ` the frailty's variance, survival is
/// `S = (1 + θ λ t)^(−1/θ)`. The mean number of events is their mean rate times `(1 − S) / λ`.
#[derive(Debug, Clone, Copy)]
pub struct Death {
    /// The mean hazard at the origin, at `z = 0`.
    pub rate: f64,
    /// The log hazard ratio of the binary covariate, given the frailty.
    pub effect: f64,
}

impl Recurrences {
    /// Draws `n` subjects, as the start of each row and the rest of it.
    ///
    /// # Errors
    /// If a parameter is out of range, or the rows would be none or too many.
    pub fn draw(&self, n: usize, seed: u64) -> Result<(Vec<f64>, Members)> {
        self.draw_with_death(Death { rate: 0.0, effect: 0.0 }, n, seed).map(|all| (all.0, all.1))
    }

    /// The same for subjects who may die, and whether each row ends in death.
    ///
    /// # Errors
    /// As for [`Self::draw`].
    pub fn draw_with_death(
        &self,
        death: Death,
        n: usize,
        seed: u64,
    ) -> Result<(Vec<f64>, Members, Vec<bool>)> {
        check_effects(&[self.beta, self.history_effect, death.effect])?;
        check_rate("the death rate", death.rate)?;
        check_rate("rate", self.rate)?;
        check_rate("frailty", self.frailty)?;
        check_rate("the censoring rate", self.censoring_rate)?;
        require(self.follow_up > 0.0 && self.follow_up.is_finite(), "follow_up must be positive")?;
        check_rows(n as f64 * (1.0 + self.rate * self.follow_up * self.beta.exp().max(1.0)))?;
        let generator = &mut crate::resample::generator(seed, 0);
        let (mut starts, mut rows, mut died) = (Vec::new(), Members::default(), Vec::new());
        for subject in 0..n as u32 {
            let frailty = match self.frailty > 1e-12 {
                true => log_gamma(generator, 1.0 / self.frailty).exp() * self.frailty,
                false => 1.0,
            };
            let (z, mut start, mut dropout) = (coin(generator), 0.0, self.censoring_rate);
            let dies = match death.rate > 0.0 {
                true => exponential(generator) / (death.rate * frailty * (death.effect * z).exp()),
                false => f64::INFINITY,
            };
            loop {
                checkpoint()?;
                let drawn = starts.len() as f64;
                check_size("the number of rows drawn", drawn, limits::ROWS, "draw fewer")?;
                let event =
                    start + exponential(generator) / (self.rate * frailty * (self.beta * z).exp());
                let end = (start + exponential(generator) / dropout).min(self.follow_up).min(dies);
                // A row too short to tell from a tie would not be valid input.
                if event.min(end) > start * (1.0 + 10.0 * crate::data::TIE_TOLERANCE) {
                    starts.push(start);
                    rows.cluster.push(subject);
                    rows.z.push(z);
                    died.push(event > end && end == dies);
                    rows.times.push(event, end);
                }
                if event > end {
                    break;
                }
                (start, dropout) = (event, dropout * self.history_effect.exp());
            }
        }
        Ok((starts, rows, died))
    }
}
