"""Every analytic error is the infinitesimal jackknife of its own estimate."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, influence, stacked
from support import SHARED, VISITS, close, cohort, outcomes, small_samples

pytestmark = small_samples
PLANE, SPACE = ch.grid([0, 2, 4], [3, 5]), ch.grid([2, 4], [0, 3], [3, 4])
QUANTITIES = [
    "survival",
    "cumulative_hazard",
    "cross_ratio",
    "reciprocal_cross_ratio",
    "concordance",
    "conditional_probability",
]
PROFILES = {"x": [0.3, -0.5], "z": [1, 0], "s": [0, 1]}
LAG = [ch.Varying("z", np.log, name="log"), ch.Varying("x", lambda a, b: (b - a) / 9, name="lag")]


def everything(fit, *profiles):
    tables = [getattr(fit, name)(*profiles, PLANE, errors=True) for name in QUANTITIES]
    return stacked(*tables, fit.conditional_probability(*profiles, PLANE, given="t0", errors=True))


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("method", ["dabrowska", "volterra", "prentice-cai"])
def test_joint_survival(method, seed):
    def table(data):
        fit = ch.joint_survival(data, outcomes(), method=method, by="z", **SHARED)
        contrasts = fit.difference(0, 1, PLANE, errors=True), fit.ratio(0, 1, PLANE)
        return stacked(everything(fit), *contrasts, fit.survival([2, 5], part="t1", errors=True))

    gap = pl.when(pl.int_range(pl.len()) % 11 > 0).then("t1")
    check_errors(cohort(seed).with_columns(t1=gap), table)


@pytest.mark.parametrize("method", ["dabrowska", "volterra"])
def test_three_outcomes(method):
    def table(data):
        fit = ch.joint_survival(data, outcomes(3), method=method, **SHARED)
        return stacked(fit.survival(SPACE, errors=True), fit.cumulative_hazard(SPACE, errors=True))

    check_errors(cohort(3, count=3), table)


def test_untied_times_past_the_last_survivor():
    def table(data):
        fit = ch.joint_survival(data, outcomes(), **SHARED)
        return fit.survival(ch.grid([2, 4, 6, 30], [3, 6]), errors=True)

    check_errors(cohort(4, n=600, tied=False).with_columns(id=pl.col("id") % 12), table)


@pytest.mark.parametrize(("entry", "varying"), [(False, None), (True, None), (False, LAG)])
def test_joint_cox(entry, varying):
    def table(data):
        fit = ch.joint_cox(data, outcomes(2, entry), "x + z", strata="s", varying=varying, **SHARED)
        first, second = pl.DataFrame(PROFILES).rows(named=True)
        return stacked(
            everything(fit, PROFILES),
            fit.difference(first, second, PLANE, quantity="concordance", errors=True),
            fit.standardize({"z": [0, 1]}, PLANE),
            fit.standardize({"z": [0, 1]}, PLANE, contrast="ratio", part="t1:t0"),
            fit.standardize({"z": [0, 1]}, [2, 9], contrast="difference", part="t0"),
            fit.standardize({"z": 1}, PLANE, quantity="cumulative_hazard"),
            fit.standardize({"z": 1}, PLANE, quantity="conditional_probability", over=PROFILES),
        )

    check_errors(cohort(5, n=90).with_columns(id=pl.col("id") % 20), table)


def test_joint_cox_of_three():
    def table(data):
        fit = ch.joint_cox(data, outcomes(3), "z", order=3, **SHARED)
        return stacked(fit.survival({"z": 1}, SPACE, errors=True), fit.standardize(None, SPACE))

    check_errors(cohort(6, count=3), table)


def test_pairwise_cox():
    def table(data):
        fit = ch.pairwise_cox(data, outcomes()[0], "x", **SHARED)
        own = [getattr(fit, name)({"x_1": 0, "x_2": 1}, PLANE, errors=True) for name in QUANTITIES]
        return stacked(fit.tidy(), *own)

    data = cohort(7, n=75).with_columns(id=pl.col("id") % 25)
    check_errors(data.with_columns(pl.col("w").first().over("id")), table)


@pytest.mark.parametrize("varying", [None, LAG[0]])
def test_cox(varying):
    path = ch.Path({"start": [0, 3], "stop": [3, 9], "x": [0, 1], "z": [1, 0], "s": [0, 1]})

    def table(data):
        outcome = outcomes(1, entry=True)[0]
        fit = ch.cox(data, outcome, "x + z", strata="s", varying=varying, **SHARED)
        first, second = pl.DataFrame(PROFILES).rows(named=True)
        return stacked(
            fit.survival(PROFILES, [2, 5]),
            fit.survival(PROFILES, [2, 3, 5], start=2),
            fit.cumulative_hazard(path, [3, 5], start=2),
            fit.ratio(first, second, [3, 5]),
            fit.standardize({"z": [0, 1]}, [2, 5]),
            fit.standardize({"s": [0, 1]}, [3, 5], start=2, contrast="difference"),
        )

    check_errors(cohort(8), table)


@pytest.mark.parametrize("censoring", [None, "z", "x + prior_events"])
@pytest.mark.parametrize("varying", [None, LAG[0]])
def test_recurrent_events(censoring, varying):
    rows = ch.simulate.recurrent(60, censoring_rate=0.6, history_effect=0.2, seed=9)
    rows = rows.with_columns((pl.col("start", "stop") * 8).ceil())
    rows = rows.filter((pl.col("start") < pl.col("stop")) | pl.col("event"))
    x, w = np.random.default_rng(9).uniform(0.5, 2, (2, 60))[:, rows["id"]]

    def table(data):
        options = {"censoring": censoring, "varying": varying, "bootstrap": False}
        fit = ch.recurrent_cox(data, VISITS, "x + z", subject="id", weights="w", **options)
        means = fit.mean({"x": 1, "z": [0, 1]}, [4, 12]), fit.standardize({"z": [0, 1]}, [4, 12])
        return stacked(fit.tidy(), *means)

    check_errors(rows.with_columns(x=x, w=w), table)


def test_covariances_between_points_and_groups():
    data, fit = cohort(10), lambda own: ch.joint_survival(own, outcomes(), by="z", **SHARED)
    slopes = influence(data, lambda own: fit(own).survival(PLANE)["estimate"])
    close(fit(data).curve_vcov(PLANE), slopes.T @ slopes, 1e-6)


@pytest.mark.parametrize("quantity", ["survival", "concordance"])
def test_a_band_over_one_cell_is_the_interval_and_over_more_is_wider(quantity):
    read = getattr(ch.joint_cox(cohort(11, n=200), outcomes(), "x", **SHARED), quantity)
    options = {"band": True, "draws": 20_000, "seed": 1}
    [one, more] = [
        read({"x": 0}, [(4, 4)], band_from=t, **options).row(0, named=True) for t in (4, 2)
    ]
    assert one["band_grid"] == "exact"
    # The quantile of 20,000 draws has a relative error of 0.7%.
    assert (one["band_high"] - one["estimate"]) / one["std_error"] == pytest.approx(1.96, rel=0.03)
    assert more["band_high"] > one["band_high"]


def test_the_supremum_test_tells_surfaces_apart():
    data = ch.simulate.clayton_oakes(600, gamma=0.7, seed=1).with_row_index()
    pair = [ch.Surv("time_1", "event_1"), ch.Surv("time_2", "event_2")]
    fit = ch.joint_survival(data, pair, by="z", method="volterra")
    test = fit.equality_test(0, 1, between=(0, (1, 1)), draws=199, seed=1).row(0, named=True)
    steps = [[0, *data.filter(pl.col(o.time) <= 1)[o.time]] for o in pair]
    close(test["statistic"], fit.difference(0, 1, ch.grid(*steps))["estimate"].abs().max(), 1e-9)
    assert test["p_value"] == 1 / 200


def test_errors_can_be_declined_and_options_are_checked():
    fit = ch.cox(cohort(12), outcomes()[0], "x")
    bare = fit.survival({"x": 0}, [2], errors=False)
    assert bare.columns == ["profile", "time", "at_risk", "estimate"]
    close(bare["estimate"], fit.survival({"x": 0}, [2])["estimate"])
    for options in [
        {"errors": False, "band": True},
        {"errors": "yes"},
        {"start": 3},
        {"start": -1},
    ]:
        with pytest.raises(ch.InputError):
            fit.survival({"x": 0}, [2], **options)
    with pytest.raises(ch.InputError, match="no start"):
        ch.joint_survival(cohort(12), outcomes()).survival([3], part="t0", start=1)
    with pytest.raises(ch.InputError, match="no ratio"):
        ch.joint_survival(cohort(12), outcomes(), by="z").ratio(0, 1, PLANE, quantity="concordance")
