//! The marginal Cox model beside R's survival.

use cohazard::Result;
use cohazard::curves::{Analytic, Request, Variance};
use cohazard::data::grid;
use cohazard::hazards::{Exposure, Piece, Profile, Surfaces, Varying};
use cohazard::ndarray::{Array1, array, aview1};
use cohazard::prelude::*;
use cohazard::simulate::{Assignment, Clusters, Family};

use crate::support::*;

#[test]
fn coefficients_errors_and_tests_are_those_of_coxph() -> Result<()> {
    let (eyes, rats) = (Data::read("retinopathy"), Data::read("rats"));
    let (blind, tumour) = (eyes.outcome("futime", "status"), rats.outcome("time", "status"));
    let by_eye = Cox::new("t", &blind, eyes.covariates(&["trt", "age", "risk"]))
        .strata(eyes.groups("eye"))
        .cluster(eyes.groups("id"));
    let terms = rats.covariates(&["rx"]).with("male", rats.indicator("sex", "m"));
    for (name, model) in [
        ("retinopathy", by_eye.clone()),
        ("retinopathy_efron", by_eye.ties(Ties::Efron)),
        ("rats", Cox::new("t", &tumour, terms).cluster(rats.groups("litter"))),
    ] {
        let (fit, expected) = (model.fit()?, &reference("cox")["fits"][name]);
        for (kind, entry) in [(Errors::Robust, "robust_se"), (Errors::Naive, "naive_se")] {
            let table = fit.tidy(kind, 0.95)?.estimates;
            assert_matches(&table.estimate, &expected["estimate"], 1e-7);
            assert_matches(errors(&table), &expected[entry], 1e-7);
        }
        let all = Vec::from_iter(0..fit.coefficients().terms.len());
        assert_matches(&[fit.score_test(0, &all)?.statistic], &expected["robust_score"], 1e-7);
    }
    Ok(())
}

#[test]
fn a_wald_test_of_one_term_is_the_square_of_its_ratio() -> Result<()> {
    let eyes = Data::read("retinopathy");
    let (blind, terms) =
        (eyes.outcome("futime", "status"), eyes.covariates(&["trt", "age", "risk"]));
    let fit = Cox::new("t", &blind, terms).strata(eyes.groups("eye")).cluster(eyes.groups("id"));
    let test = fit.fit()?.test(array![[1.0, 0.0, 0.0]].view(), aview1(&[-0.5]), Errors::Robust)?;
    let expected = &reference("cox")["fits"]["retinopathy"];
    let ratio = (figures(&expected["estimate"])[0] + 0.5) / figures(&expected["robust_se"])[0];
    assert_close(&[test.statistic], &[ratio * ratio], 1e-7);
    assert_close(&[test.p_value], &[libm::erfc(ratio.abs() / 2f64.sqrt())], 1e-7);
    Ok(())
}

#[test]
fn a_curve_has_the_errors_of_the_paper() -> Result<()> {
    let (eyes, expected) = (Data::read("retinopathy"), &reference("cox")["curve"]);
    let (blind, terms) = (eyes.outcome("futime", "status"), eyes.covariates(&["trt", "age"]));
    let fit = Cox::new("t", &blind, terms).cluster(eyes.groups("id")).fit()?;
    let (curve, at) = (fit.at("t", &[("age", 20.0), ("trt", 1.0)])?, figures(&expected["at"]));
    let hazard = curve.cumulative_hazard(&at)?;
    assert_matches(&hazard.estimate, &expected["cumulative_hazard"], 1e-7);
    assert_matches(errors(&hazard), &expected["robust_se"], 1e-7);
    let survival = (-Array1::from(figures(&expected["cumulative_hazard"]))).exp();
    assert_close(&curve.survival(&at)?.estimate, &survival.to_vec(), 1e-7);
    assert_close(&curve.incidence(&at)?.estimate, &(1.0 - survival).to_vec(), 1e-7);
    Ok(())
}

#[test]
fn start_stop_rows_with_weights_an_offset_and_strata() -> Result<()> {
    let (data, file) = (Data::read("bladder"), reference("survival"));
    let (visits, id) = (data.visits(), data.numbers("id"));
    let weights = 0.5 + &id % 4.0 / 2.0 + data.numbers("stop") % 3.0 / 4.0;
    for expected in file["bladder"].as_array().unwrap() {
        let model = Cox::new("t", &visits, data.covariates(&["thiotepa", "number"]))
            .cluster(numbered(&id))
            .strata(numbered(&data.numbers("size").mapv(|size| f64::from(size > 2.0))))
            .offset(&id % 5.0 / 10.0)
            .ties(serde_json::from_value(expected["ties"].clone()).unwrap());
        let fit =
            if expected["weighted"] == true { model.weights(&weights) } else { model }.fit()?;
        assert_matches(&fit.coefficients().estimate, &expected["estimate"], 1e-9);
        assert_matches(&fit.covariance(Errors::Robust)?, &expected["robust"], 1e-9);
        assert_matches(&fit.covariance(Errors::Naive)?, &expected["naive"], 1e-9);

        let piece = Piece::new(0, vec![1.0, 2.0]).offset(0.3);
        let curve =
            Surfaces::new(&fit, vec![Profile::new(vec![Exposure::new(0, vec![0], vec![piece])])])?;
        let request =
            Request::new(Quantity::BreslowSurvival, grid(&[&figures(&file["at"])]).view());
        let found = Analytic::default().variance(Variance::Naive).estimates(&curve, &request)?;
        assert_matches(&found.estimates.estimate, &expected["survival"], 1e-8);
        assert_matches(errors(&found.estimates), &expected["naive_se"], 1e-8);
    }
    Ok(())
}

#[test]
fn terms_that_vary_with_time() -> Result<()> {
    let eyes = Data::read("retinopathy");
    let blind = eyes.outcome("futime", "status");
    for expected in reference("survival")["varying"].as_array().unwrap() {
        let fit = Cox::new("t", &blind, eyes.covariates(&["trt", "age"]))
            .varying(Varying::new("trt × log t", eyes.numbers("trt"), |[t]| t.ln()))
            .varying(Varying::new("age × log t", eyes.numbers("age"), |[t]| t.ln()))
            .cluster(eyes.groups("id"))
            .ties(serde_json::from_value(expected["ties"].clone()).unwrap())
            .fit()?;
        assert_matches(&fit.coefficients().estimate, &expected["estimate"], 1e-9);
        assert_matches(&fit.covariance(Errors::Robust)?, &expected["robust"], 1e-9);
    }
    Ok(())
}

#[test]
fn a_droppable_term_of_an_empty_cell_is_left_out() -> Result<()> {
    let eyes = Data::read("retinopathy").filter(|row| row[1] != "xenon" || row[4] != "juvenile");
    let (xenon, young) = (eyes.indicator("laser", "xenon"), eyes.indicator("type", "juvenile"));
    let terms = Covariates::none().with("xenon", &xenon).with("young", &young);
    let terms = terms.with("both", &xenon * &young).droppable(&["both"]);
    let blind = eyes.outcome("futime", "status");
    let summary = Cox::new("t", &blind, terms).cluster(eyes.groups("id")).fit()?.summary();
    assert_eq!(summary.coefficients.terms, ["xenon", "young"]);
    let expected = &reference("formulas")["empty_cell"];
    let known = |name: &str| [0, 1].map(|term| expected[name][term].as_f64().unwrap());
    assert_close(&summary.coefficients.estimate, &known("estimate"), 1e-7);
    assert_close(&summary.coefficients.std_error(), &known("std_error"), 1e-7);
    Ok(())
}

#[test]
fn the_weighted_equations_of_pairs_are_solved() -> Result<()> {
    let (family, design) = (Family::Clayton(3.0), Assignment::Cluster);
    let rows = Clusters { family, size: 2, design, beta: 0.5, censored: 0.3 }.draw(60, 1)?;
    let (time, event, outcome) = (&rows.times.time, &rows.times.event, rows.times.outcome()?);
    let x = Array1::from_shape_fn(120, |row| rows.z[row] + (row as f64).sin());
    let model = Cox::new("t", &outcome, Covariates::none().with("x", &x));
    let fit = model.cluster(Groups::new(&rows.cluster)).exchangeable().fit()?;

    let risk = (&x * fit.coefficients().estimate[0]).exp();
    let total = |t: f64| (0..120).filter(|&k| time[k] >= t).map(|k| risk[k]).sum::<f64>();
    let residuals = Array1::from_shape_fn(120, |row| {
        let failed = (0..120).filter(|&k| event[k] && time[k] <= time[row]);
        f64::from(event[row]) - risk[row] * failed.map(|k| 1.0 / total(time[k])).sum::<f64>()
    });
    let fellows = Array1::from_shape_fn(120, |row| residuals[row ^ 1]);
    let rho = residuals.dot(&fellows) / residuals.dot(&residuals);
    let score = (&x - x.sum() / 120.0).dot(&(residuals - rho * fellows)) / 120.0;
    assert_close(&[score, fit.working_correlation().unwrap()], &[0.0, rho], 1e-9);
    Ok(())
}
