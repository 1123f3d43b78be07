//! Surfaces without covariates beside R's mhazard, plain shares, and the EM algorithm.

use cohazard::Result;
use cohazard::curves::Readout;
use cohazard::ndarray::{Array1, Array2, aview1};
use cohazard::prelude::*;
use cohazard::simulate::{ClaytonOakes, CompetingRisks, Family};

use crate::support::*;

#[test]
fn each_method_is_that_of_mhazard() -> Result<()> {
    let colon = Data::read("colon");
    let ends =
        [colon.outcome("recurrence", "recurrence_event"), colon.outcome("death", "death_event")];
    for (name, [first, second]) in
        [("retinopathy_pairs", Data::read("retinopathy_pairs").eyes()), ("colon", ends)]
    {
        for (label, method) in [
            ("dabrowska", Method::Dabrowska),
            ("volterra", Method::Volterra),
            ("prentice-cai", Method::PrenticeCai),
        ] {
            let expected = &reference("joint_survival")[name][label];
            let fit = Nonparametric::new().survival(&[&first, &second], method)?;
            let at = points(&expected["at"]);
            assert_matches(&fit.survival(&at)?.estimate, &expected["survival"], 1e-8);
            for (entry, quantity) in
                [("cross_ratio", Quantity::CrossRatio), ("concordance", Quantity::Concordance)]
            {
                assert_matches(&fit.read(quantity, &at)?.estimate, &expected[entry], 1e-8);
            }
        }
    }
    Ok(())
}

#[test]
fn without_censoring_each_estimate_is_a_share_with_the_binomial_error() -> Result<()> {
    let law = CompetingRisks { family: Family::Clayton(2.0), share: 0.5, censoring_rate: 0.0 };
    let (twins, at) = (law.draw(200, 1)?, [[0.8, 1.3]]);
    let check = |found: Readout, holds: &dyn Fn(usize, f64, u32) -> bool| {
        let both = |&row: &usize| (0..2).all(|k| holds(k, twins[k].0[row], twins[k].1[row]));
        let share = (0..200).filter(both).count() as f64 / 200.0;
        let expected = [share, (share * (1.0 - share) / 200.0).sqrt()];
        assert_close(&[found.estimate[0], errors(&found)[0]], &expected, 1e-9);
    };
    let outcome = |k: usize| Outcome::new(aview1(&twins[k].0), aview1(&[true; 200]));
    let outlives = |k: usize, time: f64, _| time > at[0][k];
    check(Nonparametric::new().path([&outcome(0)?, &outcome(1)?])?.survival(&at)?, &outlives);

    let causes = |k: usize| {
        Causes::new(outcome(k)?, twins[k].1.iter().map(|cause| cause - 1).collect(), &["x", "y"])
    };
    let (a, b) = (causes(0)?, causes(1)?);
    let fails = |k: usize, time: f64, cause: u32| time <= at[0][k] && cause == [1, 2][k];
    check(Nonparametric::new().incidence([&a, &b], ["x", "y"], false)?.incidence(&at)?, &fails);
    let fit = JointCox::competing(&[("a", &a), ("b", &b)], Covariates::none()).fit()?;
    check(fit.at("a=x:b=y", &[])?.incidence(&at)?, &fails);
    Ok(())
}

/// Censoring falls on the cuts, so that no failure is lost in rounding it down. There is a mass for
/// each row whose times are both known, and one past the last cut counts as known.
#[test]
fn van_der_laans_estimate_is_the_limit_of_the_em_algorithm() -> Result<()> {
    let law = ClaytonOakes { theta: 1.0, gamma: 0.0, beta: vec![0.0; 2], censoring_rate: 0.0 };
    let (cohort, cuts) = (law.draw(300, 1)?, [0.5, 1.2]);
    let time = [0, 1].map(|k| aview1(&cohort.outcomes[k].time));
    let end =
        [3, 4].map(|step| Array1::from_shape_fn(300, |row| cuts[usize::from(row % step > 0)]));
    let is_known = |row: usize, k: usize| time[k][row] <= end[k][row] || end[k][row] == cuts[1];
    let cell = |row: usize, k: usize| cuts.partition_point(|&cut| cut < time[k][row]);
    let known = Vec::from_iter((0..300).filter(|&row| is_known(row, 0) && is_known(row, 1)));
    let inside = Array2::from_shape_fn((300, known.len()), |(row, mass)| {
        let other = known[mass];
        let suits =
            |k| if is_known(row, k) { cell(row, k) == cell(other, k) } else { cell(other, k) > 0 };
        f64::from(if known.contains(&row) { row == other } else { suits(0) && suits(1) })
    });
    let mut masses = Array1::from_elem(known.len(), 1.0 / known.len() as f64);
    for _ in 0..300 {
        masses = &masses * inside.dot(&masses).recip().dot(&inside) / 300.0;
    }
    let at = [[0.2, 0.4], [0.9, 0.3], [1.2, 1.0]];
    let expected = at.map(|[first, second]| {
        let later =
            known.iter().map(|&row| f64::from(time[0][row] > first && time[1][row] > second));
        masses.dot(&Array1::from_iter(later))
    });

    let outcome = |k: usize| {
        let seen = Array1::from_shape_fn(300, |row| time[k][row].min(end[k][row]));
        Outcome::new(seen.view(), (&time[k] - &end[k]).mapv(|gap| gap <= 0.0).view())
    };
    let (ends, cuts) = ([end[0].view(), end[1].view()], Some([cuts.to_vec(), cuts.to_vec()]));
    let fit = Nonparametric::new().repaired([&outcome(0)?, &outcome(1)?], ends, cuts)?;
    assert_close(&fit.survival(&at)?.estimate, &expected, 1e-9);
    Ok(())
}
