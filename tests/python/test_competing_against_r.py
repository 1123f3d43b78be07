"""Life tables and competing risks beside R's survival, cmprsk and riskRegression."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from support import close, reference

R, AT = reference("competing"), [24, 60, 120, 240]
ID, MONTHS = pl.col("id"), pl.col("months")
MGUS = (
    ch.datasets.mgus()
    .drop_nulls()
    .with_columns(
        ended=pl.col("cause") != "censored",
        male=pl.col("sex") == "M",
        family=ID // 3,
        old=pl.col("age") > 70,
        w=0.5 + ID % 4 / 2,
        entry=MONTHS * (ID % 5) // 8,
        untied=MONTHS + ID / 2000,
    )
    .with_columns(entered=pl.col("entry") * 1.0001)
)
PLAIN, LATE = ch.Surv("months", "ended"), ch.Surv("months", "ended", entry="entry")
SHARED = {"cluster": "family", "weights": "w"}


def fate(time="months", entry=None):
    return ch.Competing(time, "cause", censored="censored", entry=entry)


def agrees(found, expected):
    close(np.asarray(found), expected, 1e-7)


def near(found, expected, share):
    np.testing.assert_allclose(found, expected, rtol=share)


def test_kaplan_meier_with_entry_weights_and_clusters():
    fit, expected = ch.kaplan_meier(MGUS, LATE, by="sex", strata="old", **SHARED), R["kaplan_meier"]
    survival, hazard = fit.survival(AT), fit.cumulative_hazard(AT)
    agrees(survival["estimate"], expected["survival"])
    agrees(survival["std_error"], expected["std_error"])
    agrees(survival["conf_low"], expected["conf_low"])
    agrees(hazard["estimate"], expected["hazard"])
    agrees(hazard["std_error"], expected["hazard_error"])
    agrees(fit.test(kind="robust")["statistic"][0], expected["robust"])


def test_quantiles_means_and_the_classical_test():
    fit, expected = ch.kaplan_meier(MGUS, PLAIN, by="sex"), R["kaplan_meier"]
    quantiles, means = fit.quantile([0.25, 0.5, 0.9]), fit.restricted_mean(200)
    for ours, theirs in [("estimate", "quantile"), ("conf_low", "lower"), ("conf_high", "upper")]:
        agrees(quantiles[ours], expected["quantiles"][theirs])
    agrees(means["estimate"], expected["mean"])
    agrees(means["std_error"], expected["mean_error"])
    by_age = ch.kaplan_meier(MGUS, PLAIN, by=pl.col("age") // 20).test(kind="naive")
    agrees(by_age["statistic"][0], expected["log_rank"])
    within = ch.kaplan_meier(MGUS, PLAIN, by="sex", strata="old").test(kind="naive")
    agrees(within["statistic"][0], expected["stratified"])


def test_aalen_johansen():
    fit = ch.cumulative_incidence(MGUS, fate(entry="entry"), by="sex", weights="w")
    tables = [fit.survival(AT), *(fit.incidence(AT, cause=k) for k in ("progression", "death"))]
    for name in ("estimate", "std_error"):
        agrees(np.column_stack([table[name] for table in tables]), R["incidence"][name])
    whole = ch.cumulative_incidence(MGUS, fate())
    lost = [whole.restricted_mean(200)["estimate"][0], *whole.time_lost(200)["estimate"][::-1]]
    agrees(lost, R["incidence"]["time_lost"])
    # The same score as Gray's, with a robust variance in place of his.
    gray = ch.cumulative_incidence(MGUS, fate(), by="sex").test()
    near(gray["statistic"][::-1], R["incidence"]["gray"], 0.03)


def test_concordance_deviance_and_the_likelihood_ratio():
    found = ch.cox(MGUS, LATE, "age + hgb", strata="sex", **SHARED).c_index()
    agrees(found.row(0)[1:3], [R["cox"]["concordance"], R["cox"]["concordance_error"]])
    small, large = (ch.cox(MGUS, PLAIN, f) for f in ("age", "age + I(age**2) + hgb + sex"))
    agrees(large.residuals("deviance")["deviance"][:40], R["cox"]["deviance"])
    agrees(large.likelihood_ratio_test(small).row(0)[:2], [R["cox"]["likelihood_ratio"], 3])


@pytest.mark.parametrize(
    ("name", "outcome", "options"),
    [
        ("tied", fate(), {}),
        ("entry", fate("untied", "entered"), {}),
        ("crr", fate("untied"), {}),
        ("grouped", fate("untied"), {"censoring_strata": "old"}),
        ("varying", fate("untied"), {"varying": ch.Varying("male", np.log, name="log")}),
    ],
)
def test_fine_gray(name, outcome, options):
    fit = ch.fine_gray(MGUS, outcome, "age + male + hgb", cause="progression", **options)
    agrees(fit.coef, R["fine_gray"][name])
    if name == "crr":
        # crr linearises the product limit of the censoring as an exponential.
        near(fit.tidy()["std_error"], R["fine_gray"]["crr_error"], 1e-3)
        risk = fit.incidence({"age": 70, "male": True, "hgb": 13}, AT)
        agrees(risk["estimate"], R["fine_gray"]["risk"])


def test_cause_specific_models_and_their_mean_risks():
    formulas = {"progression": "age + sex + mspike", "death": "age + sex + hgb"}
    fit, expected = ch.competing_cox(MGUS, fate(), formulas), R["competing_cox"]
    agrees(fit.coef, expected["death"] + expected["progression"])
    profiles = {"age": [60, 80], "sex": ["F", "M"], "mspike": 1.5, "hgb": 13}
    options, both = {"cause": "progression"}, {"sex": ["F", "M"]}
    agrees(fit.incidence(profiles, AT[1:], start=30.5, **options)["estimate"], expected["later"])
    for name, table in [
        ("risk", fit.incidence(profiles, AT, **options)),
        ("standardized", fit.standardize(both, AT, **options)),
        ("difference", fit.standardize(both, AT, contrast="difference", **options)),
    ]:
        agrees(table["estimate"], expected[name])
        # riskRegression linearises the product limit as an exponential.
        near(table["std_error"], expected[f"{name}_error"], 0.02)
