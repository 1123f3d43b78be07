"""Columns that cannot be estimated get null rows, and profiles that need them get nulls."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from entry_points import CLEAN, having
from support import EYE, VISITS, close, cohort, few_events, outcomes, reference

R = reference("formulas")
CELLS = {"laser": ["argon", "xenon", "xenon"], "type": ["juvenile", "adult", "juvenile"]}


@pytest.fixture(scope="module")
def no_cell(eyes):
    data = eyes.filter((pl.col("laser") != "xenon") | (pl.col("type") != "juvenile"))
    return ch.cox(data, EYE, "laser * type", cluster="id")


def test_an_empty_cell_has_a_null_row_as_in_r(no_cell):
    table = no_cell.tidy()
    assert table["estimate"].is_null().to_list() == [False, False, True]
    close(no_cell.coef, R["empty_cell"]["estimate"], 1e-7)
    close(table["std_error"][:2], R["empty_cell"]["std_error"][:2], 1e-7)
    assert "not estimable" in str(no_cell)
    assert no_cell.glance()["converged"].item()


def test_only_a_profile_in_the_empty_cell_is_null(no_cell):
    with pytest.warns(ch.UndefinedEstimateWarning, match="1 profile"):
        curve = no_cell.survival(CELLS, [30])
    close(curve["estimate"], [*R["empty_cell"]["survival"], np.nan], 1e-7)


def test_tests_and_residuals_pass_over_a_null_row(no_cell):
    assert no_cell.wald_test()["df"].item() == no_cell.score_test()["df"].item() == 2
    assert no_cell.residuals("dfbeta").null_count().row(0) == (0, 0, no_cell.glance()["rows"][0])
    assert no_cell.tidy(kind="corrected")["df"].is_null().to_list() == [False, False, True]
    assert len(no_cell.plot().get_yticklabels()) >= 2
    with pytest.raises(ch.InputError, match="cannot be estimated"):
        no_cell.wald_test("laser:type")


def test_coefficients_by_stratum_need_no_main_effect(eyes):
    fit = ch.cox(eyes, EYE, "laser:C(type)", strata="type", cluster="id")
    close(fit.coef, R["by_strata"]["estimate"], 1e-7)
    close(fit.tidy()["std_error"], R["by_strata"]["std_error"], 1e-7)
    assert fit.survival(CELLS, [30])["estimate"].null_count() == 0


@pytest.mark.parametrize("column", ["type", "adult"])
def test_a_main_effect_that_is_the_stratum_is_null(eyes, column):
    data = eyes.with_columns(adult=pl.col("type") == "adult")
    fit = ch.cox(data, EYE, f"trt * {column}", strata=column)
    assert fit.tidy()["estimate"].is_null().to_list() == [False, True, False]
    plain = ch.cox(data, EYE, "trt + trt:adult", strata="adult")
    close(*(each.survival(data[:20], [30])["estimate"] for each in (fit, plain)))


@pytest.mark.parametrize("entry", [None, "e0"])
def test_spline_columns_that_sum_to_one_lose_the_last(entry):
    data, outcome = cohort(2, n=3000, tied=False), ch.Surv("t0", "d0", entry=entry)
    fit, natural = (
        ch.cox(data, outcome, f) for f in ("cr(x, df=4)", "cr(x, df=3, constraints='center')")
    )
    assert np.isnan(fit.coef).tolist() == [False, False, False, True]
    close(fit.glance()["log_likelihood"], natural.glance()["log_likelihood"])
    close(*(each.survival({"x": [-1, 0.3]}, [3])["estimate"] for each in (fit, natural)))


@pytest.mark.parametrize("entry", having("formula"), ids=lambda entry: entry.name)
def test_a_plain_column_is_dropped_on_request_only(entry):
    data = CLEAN.with_columns(z=1 - 3 * pl.col("x"))
    with pytest.raises(ch.CollinearityError) as caught:
        entry.call(data)
    assert caught.value.terms == ["z"]
    fit = entry.call(data, aliased="drop")
    table = fit.tidy()
    assert table["estimate"].is_null().equals(table["term"] == "z", check_names=False)
    if entry.predict:
        with pytest.warns(ch.UndefinedEstimateWarning):
            curve = entry.predict(fit, {"x": 1, "z": [-2, 0], "s": 0})
        assert curve["estimate"].is_null().to_list() == [False, True]


@few_events
def test_a_level_that_is_never_at_risk_for_both_leaves_the_others_their_curves():
    data = cohort(1, n=400).with_columns(g=pl.when(pl.col("x") > 1).then(2).otherwise("z"))
    data = data.with_columns(t1=pl.when(pl.col("g") == 2).then(0.5).otherwise("t1"))
    data = data.with_columns(d1=pl.col("d1") & (pl.col("g") != 2))
    fit = ch.joint_cox(data, outcomes(), "C(g)")
    assert np.isnan(fit.coef).tolist() == [False, False, False, True, False, True]
    with pytest.warns(ch.UndefinedEstimateWarning):
        assert fit.survival({"g": [1, 2]}, [(2, 2)])["estimate"].is_null().to_list() == [
            False,
            True,
        ]


def test_a_count_that_is_the_event_stratum_is_null():
    bladder = ch.datasets.bladder()
    options = {"subject": "id", "event_strata": 1}
    fit = ch.recurrent_cox(bladder, VISITS, "size + C(prior_events > 0)", **options)
    plain, profile = (
        ch.recurrent_cox(bladder, VISITS, "size", **options),
        {"size": 1, "prior_events": 0},
    )
    close(fit.coef, [*plain.coef, np.nan])
    close(*(each.cumulative_hazard(profile, [9])["estimate"] for each in (fit, plain)))
