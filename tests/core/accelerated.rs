//! Accelerated time models beside their definitions and a published table.

use cohazard::Result;
use cohazard::accelerated::RankWeight;
use cohazard::ndarray::{Array1, aview1};
use cohazard::prelude::*;
use cohazard::simulate::{ClaytonOakes, Times};

use crate::support::*;

/// On the baseline's clock the hazard is 1 and that of censoring 0.5. `z` speeds it by `exp(0.5)`.
fn exponential(rows: usize) -> Result<(Times, Array1<f64>)> {
    let law = ClaytonOakes { theta: 0.0, gamma: 0.0, beta: vec![0.0; 2], censoring_rate: 0.5 };
    let mut cohort = law.draw(rows, 1)?;
    let mut times = cohort.outcomes.remove(0);
    times.time.iter_mut().zip(&cohort.z).for_each(|(time, z)| *time *= (-0.5 * z).exp());
    Ok((times, cohort.z.into()))
}

#[test]
fn the_rank_score_crosses_zero_at_the_estimate() -> Result<()> {
    let (times, z) = exponential(200)?;
    let (outcome, terms) = (times.outcome()?, Covariates::none().with("z", &z));
    for (weight, power) in [(RankWeight::LogRank, 0), (RankWeight::Gehan, 1)] {
        let score = |beta: f64| -> f64 {
            let clock = &aview1(&times.time) * (beta * &z).exp();
            let term = |row: usize| {
                let at_risk = clock.mapv(|time| f64::from(time >= clock[row]));
                (z[row] - at_risk.dot(&z) / at_risk.sum()) * at_risk.sum().powi(power)
            };
            (0..z.len()).filter(|&row| times.event[row]).map(term).sum()
        };
        let beta = Aft::new("t", &outcome, &terms).weight(weight).fit()?.coefficients().estimate[0];
        assert!(score(beta - 0.01) * score(beta + 0.01) < 0.0, "{weight:?}");
    }
    Ok(())
}

#[test]
fn survival_is_the_product_limit_of_the_rescaled_times() -> Result<()> {
    let (times, z) = exponential(200)?;
    let fit = Aft::new("t", &times.outcome()?, Covariates::none().with("z", &z)).fit()?;
    let clock = &aview1(&times.time) * (fit.coefficients().estimate[0] * (&z - 1.0)).exp();
    let product = |until: f64| {
        let failed = (0..z.len()).filter(|&row| times.event[row] && clock[row] <= until);
        let at_risk = |row: usize| clock.iter().filter(|&&time| time >= clock[row]).count() as f64;
        failed.map(|row| 1.0 - 1.0 / at_risk(row)).product::<f64>()
    };
    let at = [0.1, 0.5, 1.0];
    assert_close(&fit.at(&[("z", 1.0)])?.survival(&at)?.estimate, &at.map(product), 1e-9);
    Ok(())
}

/// The share at risk is `y = exp(−1.5 t)`. With the weight `q`, which is 1 or `y`, n times the
/// variance is `4 ∫ q² y / (∫ q y)²`.
#[test]
fn errors_are_those_of_the_exponential_law() -> Result<()> {
    let (times, z) = exponential(20_000)?;
    let (outcome, terms) = (times.outcome()?, Covariates::none().with("z", z));
    for (weight, variance) in [(RankWeight::LogRank, 6.0), (RankWeight::Gehan, 8.0)] {
        let fit = Aft::new("t", &outcome, &terms).weight(weight).fit()?;
        let error = f64::sqrt(variance / 20_000.0);
        assert_within(&fit.coefficients().std_error(), &[error], 0.05);
        assert!((fit.coefficients().estimate[0] - 0.5).abs() < 4.0 * error);
    }
    Ok(())
}

/// The second row of Prentice and Kalbfleisch's table 1.
#[test]
fn the_bladder_trial_has_its_published_figures() -> Result<()> {
    let data = Data::read("bladder");
    let history = History::new(data.visits(), data.groups("id"))?;
    let fit =
        RecurrentAft::new("t", &history, data.covariates(&["thiotepa", "number", "size"])).fit()?;
    let gaps = &fit.coefficients().estimate - &aview1(&[-0.542, 0.204, -0.038]);
    assert_close(&gaps, &[0.0; 3], 0.01);
    assert_within(&fit.coefficients().std_error(), &[0.312, 0.066, 0.084], 0.25);
    Ok(())
}
