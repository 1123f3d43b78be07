"""Contrasts, tests of whole terms, linear predictors and rankings."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors
from entry_points import CLEAN, having
from support import SHARED, close, cohort, outcomes, small_samples

pytestmark = small_samples
ONE, DATA = outcomes(1, entry=True)[0], cohort(1, 300).with_columns(g=pl.col("id") % 3)
REGRESSIONS = pytest.mark.parametrize("entry", having("formula", "profiles"), ids=lambda e: e.name)


@REGRESSIONS
def test_a_unit_contrast_and_a_term_test_are_the_coefficients_own(entry):
    fit = entry.call(CLEAN)
    rows = fit.tidy(exponentiate=True).filter(term="x")
    table = fit.contrast({"x": 1.5}, {"x": 0.5}).filter(
        pl.col("part").is_in(rows["part"].to_list())
    )
    close(table.drop("part", "profile").to_numpy(), rows.drop("part", "term").to_numpy())
    close(fit.term_tests().filter(term="x")["p_value"], rows["p_value"])


@REGRESSIONS
def test_the_linear_predictor_is_aligned_with_the_input(entry):
    data = CLEAN.with_columns(x=pl.when(pl.col("who") != 4).then("x"))
    fit = entry.call(data)
    slopes = dict(fit.tidy().filter(part=fit.tidy()["part"][0])["term", "estimate"].rows())
    expected = (data["x"] * slopes["x"] + data["z"] * slopes["z"]).to_numpy()
    close(fit.linear_predictor(data).to_series().to_numpy(), expected)
    if entry.name != "pairwise_cox":
        close(fit.linear_predictor().to_series().to_numpy(), expected)


def test_a_contrast_is_the_ratio_of_the_hazards():
    fit = ch.cox(DATA, ONE, "ns(x, df=3) * z + C(g)", strata="s", offset=pl.col("w") / 9)
    many, one = (
        {"x": np.linspace(-1, 1, 5), "z": 1, "g": 2, "s": 1, "w": 2},
        {"x": 0, "z": 0, "g": 0, "s": 1, "w": 1},
    )
    hazards = [fit.cumulative_hazard(own, [5])["estimate"].to_numpy() for own in (many, one)]
    table = fit.contrast(many, one)
    close(table["estimate"], hazards[0] / hazards[1])
    ratio = fit.ratio(many | {"x": -1}, one, [5], quantity="cumulative_hazard")
    close(table["conf_low", "conf_high"].row(0), ratio["conf_low", "conf_high"].row(0))
    close(fit.plot_contrast(many, one).lines[0].get_ydata(), table["estimate"])
    for first, second, words in [
        ({"x": 1}, {"x": 0}, "also needs a value for 'z'"),
        ({"g": 1, "s": 0}, {"g": 0, "s": 1}, "no single ratio"),
        ({"g": 1, "xx": 0}, {"g": 0}, "Unknown column"),
        ({"g": 1, "x": 0}, {"g": 0}, "same columns"),
    ]:
        with pytest.raises(ch.InputError, match=words):
            fit.contrast(first, second)


def test_an_empty_cell_has_no_contrast():
    fit = ch.cox(DATA.filter((pl.col("g") < 2) | (pl.col("z") == 0)), ONE, "C(g) * z")
    with pytest.warns(ch.UndefinedEstimateWarning):
        table = fit.contrast({"g": [1, 2], "z": 1}, {"g": 0, "z": 0})
    assert table["estimate"].is_null().to_list() == [False, True]
    assert fit.linear_predictor({"g": [1, 2], "z": 1}).to_series().is_null().to_list() == [
        False,
        True,
    ]
    assert fit.term_tests()["term", "df"].rows() == [("C(g)", 2), ("z", 1), ("C(g):z", 1)]


def test_a_factor_has_one_test_of_proportionality():
    fit = ch.cox(DATA, ONE, "C(g)")
    rows = fit.proportionality_test(by_term=True)
    assert rows["term", "df"].rows() == [("C(g)", 2), ("GLOBAL", 2)]
    close(rows["statistic"], [fit.proportionality_test()["statistic"][-1]] * 2)


def test_harrells_c_counts_the_pairs():
    data = cohort(2).with_columns(pl.col("x").round())
    fit = ch.cox(data, ONE, "x", strata="s", **SHARED)
    entry, time, event, w, s = data["e0", "t0", "d0", "w", "s"].to_numpy().T[:, :, None]
    later = (time < time.T) | ((time == time.T) & (event.T == 0))
    pairs = event * w * w.T * (s == s.T) * later * (time > entry.T)
    score = fit.linear_predictor().to_numpy()
    close(
        fit.c_index()["estimate"], [np.average((np.sign(score - score.T) + 1) / 2, weights=pairs)]
    )
    check_errors(data, lambda own: ch.cox(own, ONE, "x", strata="s", **SHARED).c_index())


def test_the_likelihood_ratio_needs_nested_models_of_independent_rows():
    small = ch.cox(DATA, ONE, "x")
    assert ch.cox(DATA, ONE, "ns(x, df=3)").likelihood_ratio_test(small)["df"][0] == 2
    for other, words in [
        (ch.cox(DATA, ONE, "z + g"), "nested"),
        (ch.cox(DATA, ONE, "x + z", offset="w"), "nested"),
        (ch.cox(DATA[1:], ONE, "x + z"), "same rows"),
        (ch.cox(DATA, ONE, "x + z", strata="s"), "same rows"),
        (ch.cox(DATA, ONE, "x + z", cluster="id"), "clusters or weights"),
        (ch.cox(DATA, ONE, "x + z", weights="w"), "clusters or weights"),
    ]:
        with pytest.raises(ch.InputError, match=words):
            small.likelihood_ratio_test(other)


def test_one_input_of_a_varying_term_or_a_stratum_is_enough_to_spoil_the_ratio(colon):
    product, death = pl.col("age") * pl.col("sex"), ch.Surv("death", "death_event")
    varying = ch.Varying(product, np.log, name="v")
    for options in ({"varying": varying}, {"strata": product > 60}):
        fit = ch.cox(colon, death, "age + sex + node4", **options)
        with pytest.raises(ch.InputError, match=r"differ in 'sex'.*no single ratio"):
            fit.contrast({"sex": [0, 1]}, {"sex": 0})
        found = fit.contrast({"sex": 1, "node4": 1}, {"sex": 1.0, "node4": 0})
        close(found["estimate"], np.exp(fit.coef[2:3]))


def test_one_member_s_value_of_a_varying_term_spoils_the_ratio(eyes):
    eye, part = ch.Surv("futime", "status"), "futime:futime"
    for column, given in (("risk", "risk_1"), ("risk_1", "risk")):
        varying = ch.Varying(column, lambda a, b: np.log(a * b), name="v")
        options = {"cluster": "id", "types": "trt", "pair_formula": given, "varying": varying}
        with pytest.raises(ch.InputError, match="no single ratio"):
            ch.pairwise_cox(eyes, eye, **options).contrast({given: 9}, {given: 8}, part=part)
