use rand::RngExt;
use rand_distr::{Distribution, StandardNormal};

use super::{check_rate, check_rows, coin, exponential, log_gamma};
use crate::common::*;

/// The days in one unit of time.
const DAYS: f64 = 3650.0;

/// A register of siblings who may fall ill, die first, or be lost, with times in whole days.
///
/// In units of 3,650 days, disease has the hazard `Z exp(x'β)`, where `Z` is a family's gamma frailty
/// with mean one. Death has a constant hazard, and so has censoring. The first covariate is binary
/// with `β = log 2`, and the others are normal with `β = 0.1, −0.1, 0.1, ...`.
#[derive(Debug, Clone)]
pub struct Register {
    /// The members of a family, of whom some may never enter.
    pub size: usize,
    /// The number of covariates.
    pub covariates: usize,
    /// The variance of the frailty.
    pub frailty: f64,
    /// The hazard of death.
    pub death_rate: f64,
    /// The hazard of censoring, from entry on.
    pub censoring_rate: f64,
    /// The share of people who would enter late, on a day that is uniform up to half a unit. Those
    /// who fall ill or die first are never seen.
    pub late: f64,
}

/// One row for each person who entered a [`Register`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Entrants {
    /// The family.
    pub family: Vec<u32>,
    /// One of 100 regions, which is the family's and has no effect.
    pub region: Vec<u32>,
    /// The day of entry.
    pub entry: Vec<f64>,
    /// The last day of follow-up.
    pub time: Vec<f64>,
    /// 0 for a censoring, 1 for disease and 2 for death.
    pub cause: Vec<u32>,
    /// One column for each covariate.
    pub covariates: Vec<Vec<f64>>,
}

impl Register {
    /// Draws families until `rows` people have entered.
    ///
    /// # Errors
    /// If a parameter is out of range, or the rows would be none or too many.
    pub fn draw(&self, rows: usize, seed: u64) -> Result<Entrants> {
        check_rows(rows as f64 * (1.0 + self.covariates as f64 / 8.0))?;
        let valid = self.size > 0 && (1..=1000).contains(&self.covariates);
        require(valid, "a register needs a family size and from 1 to 1,000 covariates")?;
        let valid = (0.0..=1.0).contains(&self.late);
        require(valid, "the share who enter late must lie between 0 and 1")?;
        let valid = (0.0..=20.0).contains(&self.frailty) && (0.0..=20.0).contains(&self.death_rate);
        require(valid, "the frailty and the death rate must lie between 0 and 20")?;
        check_rate("the censoring rate", self.censoring_rate)?;
        let generator = &mut crate::resample::generator(seed, 0);
        let mut all =
            Entrants { covariates: vec![Vec::new(); self.covariates], ..Entrants::default() };
        let (mut x, mut family) = (vec![0.0; self.covariates], 0);
        while all.time.len() < rows {
            let frailty = match self.frailty > 1e-12 {
                true => log_gamma(generator, 1.0 / self.frailty) + self.frailty.ln(),
                false => 0.0,
            };
            let region = generator.random_range(0..100);
            for _ in 0..self.size.min(rows - all.time.len()) {
                checkpoint()?;
                x[0] = coin(generator);
                x[1..].fill_with(|| StandardNormal.sample(generator));
                let rest: f64 =
                    x[1..].iter().zip([0.1, -0.1].iter().cycle()).map(|(x, beta)| x * beta).sum();
                let disease =
                    exponential(generator) * (-frailty - rest - x[0] * 2f64.ln()).min(600.0).exp();
                let death = exponential(generator) / self.death_rate;
                let late = generator.random::<f64>() < self.late;
                let entry =
                    if late { (generator.random::<f64>() * DAYS / 2.0).floor() } else { 0.0 };
                let day = (disease.min(death) * DAYS).ceil().max(1.0);
                let lost =
                    entry + (exponential(generator) / self.censoring_rate * DAYS).ceil().max(1.0);
                if day > entry {
                    all.family.push(family);
                    all.region.push(region);
                    all.entry.push(entry);
                    all.time.push(day.min(lost));
                    all.cause.push(if lost < day { 0 } else { 1 + u32::from(death < disease) });
                    all.covariates.iter_mut().zip(&x).for_each(|(column, &x)| column.push(x));
                }
            }
            family += 1;
        }
        Ok(all)
    }
}
