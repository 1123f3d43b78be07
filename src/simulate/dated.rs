use rand::RngExt;
use rand::distr::Distribution;
use rand::distr::weighted::WeightedIndex;
use rand_chacha::ChaCha8Rng;

use super::{check_rows, exponential, log_gamma};
use crate::common::*;

const YEAR: f64 = 365.25;
/// In days since 1970: the first and the last birth, and the register's first and last day.
const BIRTHS: (f64, f64) = (-18_263.0, 3_286.0);
const OPEN: (f64, f64) = (5_479.0, 18_627.0);

/// A register of dated diagnoses from 1985 to 2020, of people who were born from 1920 to 1978.
///
/// Death has the hazard `exp(0.09 age − 10)` a year and emigration 0.002, whatever the diagnoses. The
/// code of rank `k`, from one, is recorded at a constant rate in proportion to `1 / (10 + k)`.
#[derive(Debug, Clone)]
pub struct Dated {
    /// The members of a family, who are born within ten years of each other.
    pub size: usize,
    /// The number of codes.
    pub codes: usize,
    /// The mean number of records a year, of all codes together.
    pub rate: f64,
    /// The variance of a family's gamma frailty, which multiplies the rate of every code.
    pub frailty: f64,
    /// Two codes by position, and the factor on the second's rate after the day of the first's first record.
    pub effects: Vec<(usize, usize, f64)>,
}

/// The tables of a [`Dated`] register. Dates are days since 1970, and NaN if they are not in it.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct DatedTables {
    /// By person. Those of a family are next to each other.
    pub male: Vec<bool>,
    /// By person.
    pub born: Vec<f64>,
    /// By person.
    pub emigrated: Vec<f64>,
    /// By person.
    pub died: Vec<f64>,
    /// Each record's person, date and code.
    pub records: Vec<(u32, f64, u32)>,
}

impl DatedTables {
    /// Adds a person who is alive when the register opens, and gives their last day in it.
    fn add_person(&mut self, generator: &mut ChaCha8Rng, born: f64) -> f64 {
        let hazard = (0.09 * (OPEN.0 - born) / YEAR - 10.0).exp();
        let death = (0.09 * exponential(generator) / hazard).ln_1p() / 0.09;
        let [dies, leaves] =
            [death, exponential(generator) / 0.002].map(|years| (OPEN.0 + years * YEAR).floor());
        let last = dies.min(leaves).min(OPEN.1);
        self.male.push(generator.random());
        self.born.push(born);
        self.died.push(if dies == last { dies } else { f64::NAN });
        self.emigrated.push(if leaves == last && dies > last { leaves } else { f64::NAN });
        last
    }
}

impl Dated {
    /// Draws `n` people.
    ///
    /// # Errors
    /// If a parameter is out of range, or the records would be too many.
    pub fn draw(&self, n: usize, seed: u64) -> Result<DatedTables> {
        require(self.size > 0 && self.codes > 0, "a register needs a family size and some codes")?;
        require(self.rate > 0.0 && self.rate <= 100.0, "the rate must lie between 0 and 100")?;
        require((0.0..=20.0).contains(&self.frailty), "the frailty must lie between 0 and 20")?;
        let known = |&(a, b, ratio): &(usize, usize, f64)| {
            a.max(b) < self.codes && (0.0..=100.0).contains(&ratio)
        };
        require(self.effects.iter().all(known), "an effect is of two of the codes, from 0 to 100")?;
        // Candidates come at each code's highest rate, and are thinned to the rate that holds.
        let (shares, mut most) =
            (tabulate(self.codes, |k| 1.0 / (11 + k) as f64), vec![1.0; self.codes]);
        self.effects.iter().for_each(|&(_, second, ratio)| most[second] *= ratio.max(1.0));
        let highest = tabulate(self.codes, |k| shares[k] * most[k]);
        let daily = self.rate / YEAR * highest.iter().sum::<f64>() / shares.iter().sum::<f64>();
        check_rows(n as f64 * (1.0 + daily * (OPEN.1 - OPEN.0) / 2.0))?;
        let codes =
            WeightedIndex::new(&highest).map_err(|error| Error::Invalid(error.to_string()))?;
        let (generator, mut all) =
            (&mut crate::resample::generator(seed, 0), DatedTables::default());
        let (mut eldest, mut frailty) = (0.0, 1.0);
        for person in 0..n {
            checkpoint()?;
            if person % self.size == 0 {
                eldest = generator.random_range(BIRTHS.0..BIRTHS.1 - 10.0 * YEAR);
                if self.frailty > 1e-12 {
                    frailty = log_gamma(generator, 1.0 / self.frailty).exp() * self.frailty;
                }
            }
            let born = (eldest + generator.random_range(0.0..10.0 * YEAR)).floor();
            let (last, first) = (all.add_person(generator, born), all.records.len());
            let mut time = OPEN.0 + exponential(generator) / (daily * frailty);
            while time.floor() <= last {
                let (code, day) = (codes.sample(generator), time.floor());
                let had = |earlier: usize| {
                    all.records[first..]
                        .iter()
                        .any(|record| record.2 as usize == earlier && record.1 < day)
                };
                let acting = self.effects.iter().filter(|effect| effect.1 == code && had(effect.0));
                if generator.random::<f64>() * most[code] < acting.map(|effect| effect.2).product()
                {
                    all.records.push((person as u32, day, code as u32));
                }
                time += exponential(generator) / (daily * frailty);
            }
        }
        Ok(all)
    }
}
