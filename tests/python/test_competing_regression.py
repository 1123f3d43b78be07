"""Cause-specific Cox models and the model of Fine and Gray."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, stacked
from support import FATE, SHARED, close, small_samples, with_causes

pytestmark = small_samples
AT, PROFILES = [2, 3.5, 6], {"x": [0.3, -0.5], "z": [1, 0], "s": [0, 1]}
LOG = ch.Varying("z", np.log, name="log")


def few_clusters(seed, n):
    return with_causes(seed, n).with_columns(id=pl.col("id") % 15)


@pytest.mark.parametrize(("n", "varying"), [(90, None), (90, LOG), (1500, None)])
def test_errors_of_cause_specific_models(n, varying):
    def table(data):
        formulas = {1: "x + z", 2: "z"}
        fit = ch.competing_cox(data, FATE, formulas, strata="s", varying=varying, **SHARED)
        return stacked(
            fit.tidy(),
            fit.incidence(PROFILES, [*AT, 50]),
            fit.incidence(PROFILES, AT, start=1, cause=2),
            fit.survival(PROFILES, AT),
            fit.standardize({"z": [0, 1]}, AT, contrast="ratio"),
            fit.standardize({"z": 0}, [2, 50], cause=1),
        )

    check_errors(few_clusters(1, n), table)


@pytest.mark.parametrize(
    "options", [{}, {"censoring_strata": "z", "strata": "s"}, {"varying": LOG}]
)
def test_errors_of_fine_gray(options):
    def table(data):
        fit = ch.fine_gray(data, FATE, "x + z", cause=1, **SHARED, **options)
        curves = [fit.incidence(PROFILES, AT, product_limit=own) for own in (False, True)]
        ranking = [] if "varying" in options else [fit.c_index()]
        return stacked(fit.tidy(), *curves, fit.standardize({"z": [0, 1]}, AT), *ranking)

    check_errors(few_clusters(2, 90), table)


def test_with_no_covariates_both_are_aalen_johansen():
    data = with_causes(3, 200)
    expected = ch.cumulative_incidence(data, FATE, **SHARED).incidence(AT, cause=2)
    for table in [
        ch.competing_cox(data, FATE, **SHARED).incidence(at=AT, cause=2),
        ch.fine_gray(data, FATE, cause=2, **SHARED).incidence(at=AT, product_limit=True),
    ]:
        close(table.drop("profile").to_numpy(), expected.to_numpy())


@pytest.mark.parametrize("tied", [True, False])
def test_risks_and_survival_sum_to_one_for_a_whole_cohort(tied):
    data = with_causes(4, 3000, tied=False).with_columns(pl.col("t0") * (-pl.col("x")).exp(), e0=0)
    data = data.with_columns(pl.col("t0").ceil()) if tied else data
    fit, at = ch.competing_cox(data, FATE, "x + z"), [1, 4, 1000]
    risks = fit.incidence(data, at, errors=False)["estimate"].to_numpy().reshape(-1, 2, 3)
    free = fit.survival(data, at, errors=False)["estimate"].to_numpy().reshape(-1, 3)
    close(risks.sum(axis=1) + free, np.ones_like(free))
    close(fit.incidence(data[:60], at, errors=False)["estimate"], risks[:60].ravel())
    close(fit.standardize(None, at)["estimate"], risks.mean(axis=0).ravel())
    for own in (1, 2):
        early = fit.incidence(data, at[:1], cause=own, errors=False)["estimate"]
        close(early, risks[:, own - 1, 0])


def test_each_part_is_the_cox_model_of_its_cause():
    data = with_causes(5, 200)
    fit = ch.competing_cox(data, FATE, "x + C(id % 3)", ties="efron", **SHARED)
    alone = ch.cox(
        data, ch.Surv("t0", pl.col("c0") == 2, entry="e0"), "x + C(id % 3)", ties="efron", **SHARED
    )
    close(fit.vcov()[3:, 3:], alone.vcov())
    assert fit.residuals("dfbeta", cause=2).equals(alone.residuals("dfbeta"))
    tests = fit.proportionality_test(by_term=True).filter(cause=2).drop("cause")
    assert tests.equals(alone.proportionality_test(by_term=True))
    close(fit.c_index().row(1)[1:], alone.c_index().row(0)[1:])


def test_without_censoring_fine_gray_keeps_the_other_causes_at_risk():
    data = with_causes(6, 200).filter(pl.col("c0") > 0)
    fit = ch.fine_gray(data, ch.Competing("t0", "c0"), "x + z", cause=1, **SHARED)
    forever = ch.Surv(pl.when(c0=1).then("t0").otherwise(99), pl.col("c0") == 1)
    expected = ch.cox(data, forever, "x + z", **SHARED)
    close(fit.vcov(), expected.vcov())
    close(fit.c_index().row(0)[1:], expected.c_index().row(0)[1:])
    close(fit.proportionality_test()["statistic"], expected.proportionality_test()["statistic"])
    for kind in ("martingale", "score", "scaled-schoenfeld"):
        close(fit.residuals(kind).to_numpy(), expected.residuals(kind).to_numpy())


def test_fine_gray_refuses_what_has_no_meaning():
    data = with_causes(7, 300).with_columns(pl.col("e0", "t0") + 50)
    fit = ch.fine_gray(data, FATE, "z", cause=1)
    with pytest.raises(ch.InputError, match="competing_cox"):
        fit.incidence({"z": 1}, [55], start=52)
    with pytest.raises(ch.InputError, match="fit another"):
        fit.standardize({"z": 1}, [55], cause=2)
    with pytest.raises(ch.InputError, match="robust errors only"):
        fit.cumulative_hazard({"z": 1}, [55], kind="naive")
    early = data[:2].with_columns(e0=1.0, t0=pl.Series([2.0, 52]), c0=pl.lit(2, data["c0"].dtype))
    with pytest.raises(ch.EstimationError, match="before more enter"):
        ch.fine_gray(pl.concat([data, early[:1]]), FATE, "z", cause=1)
    with pytest.warns(ch.AssumptionWarning, match="huge weight"):
        ch.fine_gray(pl.concat([data, early]), FATE, "z", cause=1)


def test_the_simulated_register_has_its_stated_law():
    data = ch.simulate.register(200_000, covariates=1, seed=1)
    fit = ch.cumulative_incidence(
        data, ch.Competing("time", "cause", entry="entry"), by="x0", cluster="family"
    )
    table, t = fit.incidence([1825], cause=1), (np.arange(1000) + 0.5) / 2000
    truth = [(rate / (1 + rate * t) ** 2 * np.exp(-t)).mean() / 2 for rate in (1, 2)]
    assert (
        np.abs(table["estimate"].to_numpy() - truth) < 3.5 * table["std_error"].to_numpy()
    ).all()
