from functools import partial

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from hazard_twin import Part, by_cluster, sandwich
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import (
    EYE,
    close,
    close_where_seen,
    cohort,
    few_events,
    reference,
    seeds,
    small_samples,
)


def both(data, *, entry=False, varying=(), strata=True):
    """The fit and its twin."""
    twin = Part(
        data["t0"].to_numpy(),
        data["d0"].to_numpy(),
        data["x", "z"].to_numpy(),
        entry=data["e0"] if entry else None,
        strata=data["s"] if strata else None,
        weights=data["w"],
        varying=[(data[column], np.log1p) for column in varying],
    )
    terms = [ch.Varying(column, np.log1p, name=f"{column}(t)") for column in varying]
    outcome = ch.Surv("t0", "d0", entry="e0" if entry else None)
    options = {"strata": "s" if strata else None, "weights": "w", "cluster": "id"}
    return ch.cox(data, outcome, "x + z", varying=terms, **options), twin


def influences(twin, data, values, times, stratum=0):
    hazards, rows = zip(*(twin.cumulative(values, t, stratum) for t in times), strict=True)
    return np.array(hazards), by_cluster(np.column_stack(rows), data["id"])


def test_matches_the_reference(eyes):
    expected = reference("cox")["curve"]
    fit = ch.cox(eyes, EYE, expected["formula"], cluster="id")
    table = fit.cumulative_hazard(expected["profile"], expected["at"])
    close(table["estimate"], expected["cumulative_hazard"], 1e-7)
    close(table["std_error"], expected["robust_se"], 1e-7)
    survival = fit.survival(expected["profile"], expected["at"])
    close(survival["std_error"], np.exp(-table["estimate"]) * table["std_error"])
    close(survival["conf_low"], np.exp(-table["conf_high"]))


@small_samples
@given(seeds, st.booleans(), st.booleans(), st.sampled_from([(), ("z",), ("x",), ("x", "z")]))
def test_errors_and_covariances_agree_with_the_twin(seed, tied, entry, varying):
    data, times = cohort(seed, n=80, tied=tied), [0, 1, 2.5, 4, 7, 99]
    fit, twin = both(data, entry=entry, varying=varying)
    close(fit.coef, twin.beta, 1e-8)
    close(fit.vcov(), sandwich([twin], data["id"]), 1e-8)
    profile = {"x": 0.4, "z": 1}
    values = [0.4, 1, *(profile[column] for column in varying)]
    (first, a), (second, b) = (influences(twin, data, values, times, s) for s in (0, 1))
    profiles, table = profile | {"s": [0, 1]}, np.hstack([a, b])
    curves = fit.cumulative_hazard(profiles, times)
    same = partial(close_where_seen, late=entry)
    same(curves["estimate"], np.concatenate([first, second]), 1e-8)
    same(curves["std_error"] ** 2, (table**2).sum(axis=0), 1e-7)
    same(fit.curve_vcov(profiles, times, quantity="cumulative_hazard"), table.T @ table, 1e-7)
    difference = fit.difference(profile | {"s": 0}, profile | {"s": 1}, times)
    same(difference["estimate"], np.exp(-first) - np.exp(-second), 1e-8)
    same(
        difference["std_error"] ** 2, ((a * np.exp(-first) - b * np.exp(-second)) ** 2).sum(0), 1e-7
    )


@pytest.mark.parametrize("columns", [("x",), ("x", "z"), ("x", "u")])
def test_interpolated_varying_terms_are_exact(columns):
    data = cohort(3, n=3000, tied=False).with_columns(u=pl.col("e1").sqrt())
    # Few distinct failure times keep the twin small; the rows are many enough to interpolate.
    data = data.with_columns(pl.col("t0").round(1) + 0.1, e0=(pl.col("e0") - 0.1).clip(0))
    fit, twin = both(data, entry=True, varying=columns, strata=False)
    close(fit.coef, twin.beta, 1e-10)
    close(fit.vcov(), sandwich([twin], data["id"]), 1e-10)


@small_samples
def test_efron_errors_are_the_derivatives_in_the_cluster_weights():
    data, profile = cohort(5, n=40).with_columns(pl.col("w") + 0.5), {"x": 0.2, "z": 1}

    def curve(cluster, change):
        nudged = data.with_columns(pl.col("w") * (1 + change * (pl.col("id") == cluster)))
        fit = ch.cox(nudged, ch.Surv("t0", "d0"), "x + z", weights="w", cluster="id", ties="efron")
        return fit.cumulative_hazard(profile, [2, 5])

    slopes = np.array([(curve(c, 1e-4) - curve(c, -1e-4))["estimate"] / 2e-4 for c in range(20)])
    close(curve(0, 0)["std_error"], np.sqrt((slopes**2).sum(axis=0)), 1e-5)


@small_samples
def test_delayed_entry_keeps_its_digits_when_risks_differ_widely():
    # Two eras that share no risk set, so that an offset on the later one must change nothing.
    early = cohort(1, n=100, tied=False).with_columns(e0=0.0, o=0.0)
    late = early.with_columns(pl.col("t0", "e0") + 100, pl.col("id") + 25, o=1.0)

    def fit(offset):
        data = pl.concat([early, late.with_columns(o=offset)])
        return ch.cox(data, ch.Surv("t0", "d0", entry="e0"), "x", offset="o", cluster="id")

    plain = fit(0.0)
    for offset in (-60.0, 60.0):
        close(fit(offset).vcov(), plain.vcov(), 1e-11)
        close(fit(offset).coef, plain.coef, 1e-11)
    curves = [each.cumulative_hazard({"x": 0, "o": 0}, [3, 50, 104]) for each in (plain, fit(60.0))]
    close(curves[1]["std_error"], curves[0]["std_error"].gather([0, 1, 1]), 1e-9)


def test_no_covariates_gives_nelson_aalen(eyes):
    table = ch.cox(eyes, EYE, cluster="id").cumulative_hazard()
    times, counts = np.unique(eyes.filter(status=1)["futime"], return_counts=True)
    at_risk = np.array([(eyes["futime"] >= t).sum() for t in times])
    close(
        table["time", "at_risk", "estimate"].to_numpy().T,
        [times, at_risk, np.cumsum(counts / at_risk)],
    )


def test_an_extreme_profile_gives_the_limits_of_survival(eyes):
    table = ch.cox(eyes, EYE, "risk", cluster="id").survival({"risk": [-1e6, 1e6]}, [0, 24])
    assert table["estimate"].to_list() == [1, 1, 1, 0]
    assert table["std_error"].to_list() == [0, 0, 0, 0]


DRAWS = 20_000


@pytest.mark.parametrize("varying", [(), ("z",)])
@pytest.mark.parametrize("shape", ["hall-wellner", "equal-precision"])
def test_band_equals_the_paper_s_formula(shape, varying):
    data = cohort(2, n=120, tied=False)
    fit, twin = both(data, strata=False, varying=varying)
    times = twin.times[8:80, 0]
    hazard, influence = influences(twin, data, [0.4, 1, *[1] * len(varying)], times)
    variance = (influence**2).sum(axis=0)
    q = hazard / (
        1 + fit.glance()["clusters"][0] * variance if shape == "hall-wellner" else np.sqrt(variance)
    )
    w = np.random.default_rng(0).normal(size=(DRAWS, len(influence))) @ influence * q / hazard
    corrected = q[:-1] * np.log(hazard[:-1] / hazard[1:]) + q[:-1] * w[:, 1:] / q[1:]
    critical = np.quantile(np.abs(np.hstack([w, corrected])).max(axis=1), 0.95)
    options = {"band": True, "band_from": times[0], "shape": shape, "draws": DRAWS, "seed": 1}
    table = fit.cumulative_hazard({"x": 0.4, "z": 1}, times, **options)
    found = np.log(table["band_high"] / table["estimate"]).to_numpy() * q
    close(found, np.full(len(q), found[0]), 1e-7)
    # Both sides are quantiles of 20,000 draws, each with a relative error near 0.6%.
    assert found[0] == pytest.approx(critical, rel=0.03)


def test_naive_band_equals_lin_fleming_and_wei():
    data = cohort(2, n=120, tied=False).with_columns(w=1.0)
    fit, twin = both(data, strata=False)
    jumps, times = twin.hazard([0.4, 1]), twin.times[:, 0]
    hazard, inverse = np.cumsum(jumps), np.linalg.inv(twin.information)
    gradient = np.cumsum(jumps[:, None] * ([0.4, 1] - twin.mean), axis=0)
    schoenfeld = np.einsum("id,idp->dp", twin.fails, twin.x - twin.mean)
    influence = np.triu(np.outer(jumps, np.ones(len(times)))) + schoenfeld @ inverse @ gradient.T
    q = hazard / (1 + 120 * (np.cumsum(jumps**2) + (gradient @ inverse * gradient).sum(axis=1)))
    w = np.random.default_rng(0).normal(size=(DRAWS, len(times))) @ influence * q / hazard
    corrected = q[:-1] * np.log(hazard[:-1] / hazard[1:]) + q[:-1] * w[:, 1:] / q[1:]
    critical = np.quantile(np.abs(np.hstack([w, corrected])).max(axis=1), 0.95)
    table = fit.cumulative_hazard({"x": 0.4, "z": 1}, band=True, kind="naive", draws=DRAWS, seed=1)
    found = np.log(table["band_high"] / table["estimate"]).to_numpy() * q
    assert found == pytest.approx(critical, rel=0.03)


@few_events
def test_difference_band_and_equality_test_follow_section_four():
    data, profile = cohort(4, n=120, tied=False), {"x": 0.0, "z": 0}
    fit, twin = both(data)
    times = np.sort(twin.times[twin.times[:, 0] <= 5, 0])
    (first, a), (second, b) = (influences(twin, data, [0, 0], times, s) for s in (0, 1))
    draws = np.random.default_rng(0).normal(size=(DRAWS, len(a))) @ (a - b)
    suprema, sides = np.abs(draws).max(axis=1), (profile | {"s": 0}, profile | {"s": 1})
    options = {"quantity": "cumulative_hazard", "draws": DRAWS, "seed": 1}
    table = fit.difference(*sides, [1, 5], band=True, **options)
    width = (table["band_high"] - table["estimate"]).to_numpy()
    assert width == pytest.approx(np.quantile(suprema, 0.95), rel=0.03)
    test = fit.equality_test(*sides, between=(0, 5), **options)
    close(test["statistic"], [np.abs(first - second).max()])
    assert test["p_value"][0] == pytest.approx((suprema >= test["statistic"][0]).mean(), abs=0.02)


def test_a_band_is_seeded_and_null_outside_the_failures(eyes):
    fit = ch.cox(eyes, EYE, cluster="id")
    with ch.config(threads=1):
        alone = fit.survival(at=[0.1, 24, 70], band=True, seed=7)
    with ch.config(threads=3):
        assert alone.equals(fit.survival(at=[0.1, 24, 70], band=True, seed=7))
    assert not alone.equals(fit.survival(at=[0.1, 24, 70], band=True, seed=8))
    assert alone["band_low"].is_null().to_list() == [True, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 1}, "needs band=True"),
        ({"band": True, "band_from": 99}, "must start between"),
        ({"kind": "naive", "bootstrap": ch.Bootstrap()}, "without a bootstrap"),
        ({"levl": 0.9}, "Did you mean 'level'"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(eyes, options, message):
    with pytest.raises(ch.InputError, match=message):
        ch.cox(eyes, EYE).survival(at=[24], **options)


@small_samples
@given(seeds, st.sampled_from(["log", "identity"]))
def test_proportionality_and_score_tests_agree_with_the_twin(seed, trend):
    data = cohort(seed, n=80)
    fit, twin = both(data, entry=True)
    g = np.log(twin.times) if trend == "log" else twin.times
    centred = twin.x - twin.mean
    centred = np.concatenate([centred, centred * g], axis=2)
    expected = twin.weights * twin.fails - twin.martingale
    information = np.einsum("id,idp,idq->pq", expected, centred, centred)
    scores = by_cluster(np.einsum("id,idp->ip", twin.martingale, centred), data["id"])
    efficient = scores[:, 2:] - scores[:, :2] @ np.linalg.solve(
        information[:2, :2], information[:2, 2:]
    )
    total, variance = efficient.sum(axis=0), efficient.T @ efficient
    statistics = [*(total**2 / np.diag(variance)), total @ np.linalg.solve(variance, total)]
    table = fit.proportionality_test(trend)
    assert table["term"].to_list() == ["x", "z", "GLOBAL"]
    close(table["statistic"], statistics, 1e-7)


def test_the_score_test_of_one_term_is_close_to_its_wald_test(eyes):
    fit = ch.cox(eyes, EYE, "trt + age + risk", cluster="id")
    close(fit.score_test("age")["statistic"], fit.wald_test("age")["statistic"], 0.02)


def test_a_trend_that_is_already_in_the_model_has_no_test(eyes):
    fit = ch.cox(eyes, EYE, "trt + age", varying=ch.Varying("trt", np.log, name="trt(t)"))
    assert fit.proportionality_test("log")["df"].to_list() == [None, 1, 1]
    assert fit.proportionality_test()["df"].to_list() == [1, 1, 2]


def test_residuals_line_up_with_the_input(eyes):
    gaps = eyes.with_columns(age=pl.when(pl.col("id") != 14).then("age"))
    with pytest.warns(ch.MissingDataWarning):
        found = ch.cox(gaps, EYE, "age").residuals("dfbeta")
    assert found["age"].is_null().to_list() == (eyes["id"] == 14).to_list()
    assert found.drop_nulls().equals(ch.cox(gaps.drop_nulls(), EYE, "age").residuals("dfbeta"))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: np.log(t - 1), "must be finite at every failure"),
        (lambda t: 1.0, "one value for each time"),
        (lambda t: float(t), "must be vectorised"),
        (lambda s, t: t - s, "suits no part"),
    ],
)
def test_a_bad_varying_function_is_refused(eyes, function, message):
    with pytest.raises(ch.InputError, match=message):
        ch.cox(eyes, EYE, "trt", varying=ch.Varying("trt", function, name="v"))


@pytest.mark.parametrize(
    ("family", "dependence", "tau"), [("clayton", 3, 0.5), ("hougaard", 0.7, 0.3)]
)
def test_simulated_clusters_have_their_tau_margins_and_censoring(family, dependence, tau):
    design = {"family": family, "dependence": dependence, "seed": 1}
    times = ch.simulate.clusters(40_000, **design)["time"].to_numpy().reshape(-1, 2)
    close(stats.kendalltau(*times.T).statistic, tau, 0.01)
    close(times.mean(axis=0), [1, 0.5], 0.01)
    data = ch.simulate.clusters(20_000, size=4, design="cluster", censored=0.75, **design)
    close(data["event"].mean(), 0.25, 0.01)
    assert (data.group_by("cluster").agg(pl.col("z").n_unique())["z"] == 1).all()
