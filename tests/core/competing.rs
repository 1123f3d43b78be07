//! Regression under competing risks beside R's survival, cmprsk and riskRegression.

use cohazard::Result;
use cohazard::curves::{Analytic, Request};
use cohazard::data::grid;
use cohazard::hazards::{HazardModel, Surfaces, Varying};
use cohazard::prelude::*;

use crate::support::*;

#[test]
fn fine_gray_has_the_coefficients_of_finegray_and_crr() -> Result<()> {
    let (mgus, expected) = (Mgus::read(), &reference("competing")["fine_gray"]);
    let (tied, untied) = (mgus.causes(None, &mgus.months), mgus.causes(None, &mgus.untied));
    let late = mgus.causes(Some(&(&mgus.entry * 1.0001)), &mgus.untied);
    let model = |causes| FineGray::new("progression", causes, mgus.covariates("hgb"));
    let log = Varying::new("log", mgus.data.indicator("sex", "M"), |[t]| t.ln());
    for (name, model) in [
        ("tied", model(&tied)),
        ("entry", model(&late)),
        ("crr", model(&untied)),
        ("grouped", model(&untied).censoring_strata(mgus.old.clone())),
        ("varying", model(&untied).varying(log)),
    ] {
        assert_matches(&model.fit()?.coefficients().estimate, &expected[name], 1e-7);
    }
    let fit = model(&untied).fit()?;
    // crr linearises the product limit of the censoring as an exponential.
    assert_within(&fit.coefficients().std_error(), &figures(&expected["crr_error"]), 1e-3);
    let curve = fit.at("progression", &[("age", 70.0), ("male", 1.0), ("hgb", 13.0)])?;
    assert_matches(&curve.incidence(&Mgus::AT)?.estimate, &expected["risk"], 1e-7);
    Ok(())
}

fn cause_specific(mgus: &Mgus) -> Result<HazardModel> {
    CompetingCox::new(&mgus.causes(None, &mgus.months), mgus.covariates("mspike"))
        .covariates("death", mgus.covariates("hgb"))
        .fit()
}

#[test]
fn cause_specific_models_and_their_risks() -> Result<()> {
    let (fit, expected) =
        (cause_specific(&Mgus::read())?, &reference("competing")["competing_cox"]);
    let both = ["progression", "death"].map(|cause| figures(&expected[cause])).concat();
    assert_close(&fit.coefficients().estimate, &both, 1e-7);

    let profile = |age, male| {
        fit.profile_of(
            "progression",
            0,
            &[("age", age), ("male", male), ("mspike", 1.5), ("hgb", 13.0)],
        )
    };
    let curves = Surfaces::new(&fit, vec![profile(60.0, 0.0)?, profile(80.0, 1.0)?])?;
    let risk = curves.incidence(&Mgus::AT)?;
    assert_matches(&risk.estimate, &expected["risk"], 1e-7);
    // riskRegression linearises the product limit as an exponential.
    assert_within(errors(&risk), &figures(&expected["risk_error"]), 0.02);
    let later = Request::new(Quantity::Incidence, grid(&[&Mgus::AT[1..]]).view()).start(30.5);
    let later = Analytic::default().estimates(&curves, &later)?.estimates;
    assert_matches(&later.estimate, &expected["later"], 1e-7);
    Ok(())
}

#[test]
fn standardized_risks_and_their_difference() -> Result<()> {
    let (mgus, expected) = (Mgus::read(), &reference("competing")["competing_cox"]);
    let (fit, hgb) = (cause_specific(&mgus)?, mgus.data.numbers("hgb"));
    let rows = mgus.covariates("mspike").with("hgb", hgb);
    assert!(fit.standardized("progression", &rows, &[&[("mail", 1.0)]]).is_err());
    let means = fit
        .standardized("progression", &rows, &[&[("male", 1.0)], &[("male", 0.0)]])?
        .sampled(numbered(&mgus.data.numbers("id")))?;
    let risk = means.incidence(&Mgus::AT)?;
    let women_first = |values: &[f64]| [&values[4..], &values[..4]].concat();
    assert_matches(&women_first(&risk.estimate), &expected["standardized"], 1e-7);
    assert_within(&women_first(errors(&risk)), &figures(&expected["standardized_error"]), 0.02);

    let difference = means.difference(Quantity::Incidence, &Mgus::AT)?;
    assert_matches(&difference.estimate, &expected["difference"], 1e-7);
    assert_within(errors(&difference), &figures(&expected["difference_error"]), 0.02);
    Ok(())
}
