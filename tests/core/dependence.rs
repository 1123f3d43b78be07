//! Models and measures of dependence beside R's survival, mets, mhazard and geepack.

use cohazard::Result;
use cohazard::association::{Bins, Competing};
use cohazard::inference::Scale;
use cohazard::ndarray::{Array1, aview1, aview2};
use cohazard::prelude::*;
use cohazard::simulate::{CompetingRisks, Family};
use cohazard::surface::pseudo_observations;

use crate::support::*;

#[test]
fn a_frailty_fit_is_coxph_at_the_profiled_maximum() -> Result<()> {
    let (eyes, bladder) = (Data::read("retinopathy"), Data::read("bladder"));
    let (blind, visits) = (eyes.outcome("futime", "status"), bladder.visits());
    for (label, ties) in [("breslow", Ties::Breslow), ("efron", Ties::Efron)] {
        let of_eyes = FrailtyCox::new("t", &blind, eyes.covariates(&["trt", "risk"]))
            .strata(eyes.groups("laser"));
        let of_visits = FrailtyCox::new("t", &visits, bladder.covariates(&["thiotepa", "number"]));
        for (name, data, model) in [("eyes", &eyes, of_eyes), ("bladder", &bladder, of_visits)] {
            let fit = model.cluster(numbered(&data.numbers("id"))).ties(ties).fit()?;
            let expected = &reference("dependence")["frailty"][format!("{name} {label}")];
            assert_matches(&fit.summary().coefficients.estimate, &expected["estimate"], 1e-5);
            assert_matches(&[fit.log_likelihood()], &expected["log_likelihood"], 1e-8);
            assert_matches(&fit.frailties(0.95)?.estimate[..5], &expected["first_frailties"], 1e-5);
        }
    }
    Ok(())
}

/// mets takes the Nelson-Aalen hazard just before a failure, and the crate the whole of its jump.
#[test]
fn a_copula_fit_is_near_that_of_mets() -> Result<()> {
    let (eyes, expected) = (Data::read("retinopathy"), &reference("dependence")["copula"]);
    let untied = eyes.numbers("futime") + Array1::range(1.0, 395.0, 1.0) * 1e-6;
    let blind = Outcome::new(untied.view(), eyes.events("status").view())?;
    let model = CopulaCox::new("t", &blind, eyes.covariates(&["trt", "risk"]));
    let table = model.cluster(eyes.groups("id")).fit()?.tidy(Errors::Robust, 0.95)?.estimates;
    let error = figures(&expected["std_error"]);
    assert!((table.estimate[2] - figures(&expected["estimate"])[0]).abs() < 0.1 * error[0]);
    assert_within(&errors(&table)[2..], &error, 0.05);
    Ok(())
}

#[test]
fn a_pair_survives_by_claytons_formula_of_product_limits() -> Result<()> {
    let eyes = Data::read("retinopathy");
    let (time, event) = (eyes.numbers("futime"), eyes.events("status"));
    let blind = eyes.outcome("futime", "status");
    let fit = CopulaCox::new("t", &blind, Covariates::none()).cluster(eyes.groups("id")).fit()?;
    let margin = |until: f64| -> f64 {
        let mut rows = Vec::from_iter(0..time.len());
        rows.sort_by(|&a, &b| time[a].total_cmp(&time[b]).then(event[b].cmp(&event[a])));
        let failed = rows.iter().enumerate().filter(|&(_, &row)| event[row] && time[row] <= until);
        failed.map(|(gone, _)| 1.0 - 1.0 / (rows.len() - gone) as f64).product()
    };
    let theta = fit.coefficients().estimate[0].exp();
    let expected = (margin(12.0).powf(-theta) + margin(48.0).powf(-theta) - 1.0).powf(-1.0 / theta);
    assert_close(&fit.at(&[])?.survival(&[[12.0, 48.0]])?.estimate, &[expected], 1e-9);
    Ok(())
}

#[test]
fn the_simple_lehmann_model_is_geepack_on_the_jackknife() -> Result<()> {
    let (data, expected) = (Data::read("retinopathy_pairs"), &reference("lehmann")["simple"]);
    let ([treated, control], at) = (data.eyes(), points(&expected["at"]));
    assert_matches(
        &pseudo_observations([&treated, &control], aview2(&at))?,
        &expected["pseudo"],
        1e-9,
    );
    let terms = data.covariates(&["age", "adult", "risk"]);
    let fit = Lehmann::simple([("a", &treated), ("b", &control)], terms).at(aview2(&at)).fit()?;
    let table = fit.tidy(Errors::Robust, 0.95)?.estimates;
    assert_matches(&table.estimate, &expected["estimate"], 1e-6);
    assert_matches(errors(&table), &expected["robust_se"], 1e-6);
    Ok(())
}

#[test]
fn the_generalized_lehmann_model_matches_the_reference() -> Result<()> {
    let (data, expected) = (Data::read("retinopathy_pairs"), &reference("lehmann")["generalized"]);
    let ([treated, control], at) = (data.eyes(), points(&expected["at"]));
    let terms = std::array::from_fn(|_| data.covariates(&["adult"]));
    let fit =
        Lehmann::generalized([("a", &treated), ("b", &control)], terms).at(aview2(&at)).fit()?;
    let parts = ["treated", "control", "dependence"].map(|part| figures(&expected[part]));
    assert_close(&fit.summary().coefficients.estimate, &parts.concat(), 1e-6);
    Ok(())
}

#[test]
fn cause_cross_ratios_are_those_of_every_pairing() -> Result<()> {
    let law = CompetingRisks { family: Family::Clayton(2.0), share: 0.5, censoring_rate: 0.2 };
    let (twins, causes, cut) = (law.draw(150, 1)?, [1, 2], 0.3);
    // By bin and by pair, its concordant and its discordant pairings.
    let mut counts = [0, 1].map(|_| [0, 1].map(|_| Array1::<f64>::zeros(150)));
    for (i, j) in (0..150).flat_map(|i| (0..150).map(move |j| (i, j))).filter(|(i, j)| i != j) {
        let first = twins.each_ref().map(|(time, _)| if time[i] < time[j] { i } else { j });
        if [twins[0].1[first[0]], twins[1].1[first[1]]] == causes {
            counts[usize::from(twins[0].0[first[0]] > cut)][usize::from(first[0] != first[1])]
                [i] += 1.0;
        }
    }
    let members = twins
        .each_ref()
        .map(|(time, cause)| Competing { time: aview1(time), cause: aview1(cause) });
    let fit = CauseCrossRatio::new(members, causes).bins(Bins::Cuts([vec![cut], vec![]])).fit()?;
    let found = fit.estimates(Scale::Plain, 0.95)?;
    for (bin, [concordant, discordant]) in counts.iter().enumerate() {
        let ratio = concordant.sum() / discordant.sum();
        let influence = 2.0 * (concordant - ratio * discordant) / discordant.sum();
        let expected = [ratio, influence.dot(&influence).sqrt()];
        assert_close(&[found.estimate[bin], errors(&found)[bin]], &expected, 1e-9);
    }
    Ok(())
}
