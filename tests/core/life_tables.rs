//! Life tables and rank tests beside R's survival and cmprsk.

use cohazard::Result;
use cohazard::life_tables::{Compared, RankTest, RankVariance};
use cohazard::prelude::*;

use crate::support::*;

#[test]
fn kaplan_meier_with_entry_weights_and_clusters() -> Result<()> {
    let (mgus, expected) = (Mgus::read(), &reference("competing")["kaplan_meier"]);
    let fit = KaplanMeier::new(&mgus.ended(Some(&mgus.entry), &mgus.months))
        .by(mgus.data.groups("sex"))
        .strata(mgus.old.clone())
        .cluster(mgus.family.clone())
        .weights(&mgus.weights)
        .fit()?;
    let (survival, hazard) = (fit.survival(&Mgus::AT)?, fit.cumulative_hazard(&Mgus::AT)?);
    assert_matches(&survival.estimate, &expected["survival"], 1e-7);
    assert_matches(errors(&survival), &expected["std_error"], 1e-7);
    assert_matches(&limits(&survival).0, &expected["conf_low"], 1e-7);
    assert_matches(&hazard.estimate, &expected["hazard"], 1e-7);
    assert_matches(errors(&hazard), &expected["hazard_error"], 1e-7);
    let robust = RankTest::new(Compared::Survival).variance(RankVariance::Robust).run(&fit)?;
    assert_matches(&[robust.test.statistic], &expected["robust"], 1e-7);
    Ok(())
}

#[test]
fn quantiles_and_restricted_means() -> Result<()> {
    let (mgus, expected) = (Mgus::read(), &reference("competing")["kaplan_meier"]);
    let fit =
        KaplanMeier::new(&mgus.ended(None, &mgus.months)).by(mgus.data.groups("sex")).fit()?;
    let (quantiles, means) =
        (fit.quantiles(&[0.25, 0.5, 0.9], 0.95)?, fit.restricted_mean(&[200.0])?);
    let (lower, upper) = limits(&quantiles);
    for (found, name) in [(quantiles.estimate, "quantile"), (lower, "lower"), (upper, "upper")] {
        for (found, expected) in found.iter().zip(expected["quantiles"][name].as_array().unwrap()) {
            assert_eq!(Some(*found).filter(|time| !time.is_nan()), expected.as_f64());
        }
    }
    assert_matches(&means.estimate, &expected["mean"], 1e-7);
    assert_matches(errors(&means), &expected["mean_error"], 1e-7);
    Ok(())
}

#[test]
fn rank_tests_are_those_of_survdiff() -> Result<()> {
    let (colon, expected) = (Data::read("colon"), reference("ranks"));
    let death = colon.outcome("death", "death_event");
    let by_arm = || KaplanMeier::new(&death).by(colon.groups("rx"));
    let strata = numbered(&(2.0 * colon.numbers("sex") + colon.numbers("node4")));
    let (plain, within) = (by_arm().fit()?, by_arm().strata(strata).fit()?);
    let test = || RankTest::new(Compared::Survival);
    for (fit, name, rho, early) in
        [(&plain, "plain", 1.0, "early"), (&within, "stratified", 0.5, "early_stratified")]
    {
        assert_matches(&[fit.log_rank()?.statistic], &expected[name]["statistic"], 1e-9);
        let counts = test().observed_and_expected(fit)?;
        assert_matches(counts.iter().map(|group| &group[0]), &expected[name]["observed"], 1e-9);
        assert_matches(counts.iter().map(|group| &group[1]), &expected[name]["expected"], 1e-9);
        assert_matches(&[test().weight(rho, 0.0).run(fit)?.test.statistic], &expected[early], 1e-9);
    }
    let pairs = test().pairwise(&plain)?.tests;
    assert_matches(pairs.iter().flatten().map(|test| &test.statistic), &expected["pairs"], 1e-9);
    Ok(())
}

#[test]
fn aalen_johansen_with_entry_and_weights() -> Result<()> {
    let (mgus, expected) = (Mgus::read(), &reference("competing")["incidence"]);
    let fit = CumulativeIncidence::new(&mgus.causes(Some(&mgus.entry), &mgus.months))
        .by(mgus.data.groups("sex"))
        .weights(&mgus.weights)
        .fit()?;
    let risk = |cause| fit.cause(cause)?.incidence(&Mgus::AT);
    for (state, found) in
        [fit.survival(&Mgus::AT)?, risk("progression")?, risk("death")?].iter().enumerate()
    {
        let column =
            |name| Vec::from_iter(figures(&expected[name]).into_iter().skip(state).step_by(3));
        assert_close(&found.estimate, &column("estimate"), 1e-7);
        assert_close(errors(found), &column("std_error"), 1e-7);
    }
    Ok(())
}

#[test]
fn time_lost_and_grays_test() -> Result<()> {
    let (mgus, expected) = (Mgus::read(), &reference("competing")["incidence"]);
    let causes = mgus.causes(None, &mgus.months);
    let whole = CumulativeIncidence::new(&causes).fit()?;
    let lost = |cause| whole.cause(cause)?.time_lost(&[200.0]);
    let times = [whole.restricted_mean(&[200.0])?, lost("progression")?, lost("death")?];
    assert_matches(times.iter().flat_map(|time| &time.estimate), &expected["time_lost"], 1e-7);
    // The same score as Gray's, with another estimate of its variance.
    let by_sex = CumulativeIncidence::new(&causes).by(mgus.data.groups("sex")).fit()?;
    let statistics = [by_sex.gray(0)?.statistic, by_sex.gray(1)?.statistic];
    assert_within(&statistics, &figures(&expected["gray"]), 0.03);
    Ok(())
}
