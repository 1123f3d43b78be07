"""Rates, against ``poisson.test``, their definitions and numerical derivatives."""

import pickle

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, stacked
from scipy.stats import chi2, gamma
from support import FATE, close, reference, small_samples, with_causes

c = pl.col
R = reference("register")
ONE = ch.Surv("time", "event")
DATA = with_causes(1, 400, tied=False)
LENGTH = c("t0") - c("e0")


def with_counts(events, time, name):
    rows = events + 1
    return pl.DataFrame({"group": name, "time": time / rows, "event": np.arange(rows) < events})


@pytest.mark.filterwarnings("ignore:The events are heaped")
@pytest.mark.parametrize("k", range(4))
def test_limits_and_ratios_are_those_of_poisson_test(k):
    first, second, *times = R["counts"][k]
    data = pl.concat([with_counts(first, times[0], "a"), with_counts(second, times[1], "b")])
    fit = ch.rates(data, ONE, by="group", per=1)
    close(fit.tidy()["conf_low", "conf_high"].row(0), R["limits"][k])
    found = fit.ratio("a", "b")["estimate", "conf_low", "conf_high", "p_value"].row(0)
    # R's ratio to no events is infinite. Ours is null, with the same limits and test.
    assert (found[0] is None) == (second == 0)
    close(np.minimum([np.inf if x is None else x for x in found], 1e300), R["ratios"][k])


def test_a_difference_has_the_poisson_error():
    fit = ch.rates(DATA, FATE, by="z", per=100)
    sums = DATA.group_by("z").agg(d=(c("c0") == 2).sum(), t=LENGTH.sum() / 100).sort("z")
    found = fit.difference(1, 0, cause=2)
    close(found["estimate"], (sums["d"] / sums["t"]).diff()[1:])
    close(found["std_error"], [np.sqrt((sums["d"] / sums["t"] ** 2).sum())])


POPULATION = pl.DataFrame({"s": ["1", "0", "7"], "rate": [200.0, 100.0, 5.0]})
STANDARD = pl.DataFrame({"s": [0, 1], "weight": [30, 10]})


def test_expected_counts_and_their_ratio():
    found = ch.rates(DATA, FATE.of(1), by="z", reference=POPULATION).tidy()
    expected = (LENGTH * (c("s") + 1) / 10).sum()
    sums = DATA.group_by("z").agg(d=(c("c0") == 1).sum(), e=expected).sort("z")
    events, expected = sums["d"].to_numpy(), sums["e"].to_numpy()
    close(found["expected"], expected)
    close(found["estimate"], events / expected)
    close(found["conf_low"], chi2.ppf(0.025, 2 * events) / 2 / expected)
    close(found["conf_high"], chi2.ppf(0.975, 2 * events + 2) / 2 / expected)


def test_a_reference_may_have_a_rate_for_each_cause():
    both = pl.concat(POPULATION.with_columns(c("rate") * k, cause=k) for k in (2, 1))
    found = ch.rates(DATA, FATE, reference=both).tidy()["expected"]
    alone = ch.rates(DATA, FATE.of(1), reference=POPULATION).tidy()["expected"][0]
    close(found, [alone, 2 * alone])


def test_direct_standardisation_has_the_limits_of_fay_and_feuer():
    found = ch.rates(DATA, FATE.of(1), standard=STANDARD, per=1).tidy()
    sums = DATA.group_by("s").agg(d=(c("c0") == 1).sum(), t=LENGTH.sum()).sort("s")
    weights, events = np.array([0.75, 0.25]) / sums["t"].to_numpy(), sums["d"].to_numpy()
    mean, variance, most = weights @ events, weights**2 @ events, weights.max()
    low = gamma.ppf(0.025, mean**2 / variance, scale=variance / mean)
    wider = variance + most**2
    high = gamma.ppf(0.975, (mean + most) ** 2 / wider, scale=wider / (mean + most))
    close(found["estimate", "conf_low", "conf_high"].row(0), [mean, low, high])


@small_samples
@pytest.mark.parametrize("options", [{}, {"standard": STANDARD}, {"reference": POPULATION}])
def test_robust_errors_are_the_derivative_in_each_cluster(options):
    def table(data):
        fit = ch.rates(data, FATE.of(1), by="z", cluster="id", weights="w", **options)
        return stacked(fit.tidy(), fit.ratio(1, 0), fit.difference(1, 0))

    check_errors(with_causes(2, 80, tied=False), table)


def test_recurrences_get_robust_limits():
    rows, outcome = ch.simulate.recurrent(500, seed=1), ch.Surv("stop", "event", entry="start")
    found = ch.rates(rows, outcome, subject="id").tidy()
    close(found["std_error"], ch.rates(rows, outcome, cluster="id").tidy()["std_error"])
    assert found["std_error"][0] > 1.1 * found["estimate"][0] / np.sqrt(found["events"][0])


def test_states_have_a_rate_for_each_move():
    rows = pl.DataFrame(
        [(0, 2, "well", "ill"), (2, 3, "ill", "dead"), (0, 6, "well", "dead"), (1, 4, "ill", "-")],
        ["entry", "exit", "state", "to"],
        orient="row",
    )
    outcome = ch.States("exit", "to", state="state", entry="entry", censored="-")
    found = ch.rates(rows, outcome, per=1).tidy()["state", "cause", "estimate"]
    assert found.rows() == [("ill", "dead", 0.25), ("well", "dead", 0.125), ("well", "ill", 0.125)]


def test_a_group_that_misses_a_cell_of_the_standard_is_null():
    data = DATA.filter((c("z") == 1) | (c("s") == 0))
    with pytest.warns(ch.SupportWarning, match="no person-time in some cell"):
        found = ch.rates(data, FATE.of(1), by="z", standard=STANDARD).tidy()
    assert found["estimate"].is_null().to_list() == [True, False]


def test_a_reference_in_another_unit_warns():
    with pytest.warns(ch.AssumptionWarning, match="another unit"):
        ch.rates(DATA, FATE.of(1), reference=POPULATION.with_columns(c("rate") / 1000))


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("has no cell for the data", {"reference": POPULATION[1:]}),
        ("is repeated", {"reference": pl.concat([POPULATION, POPULATION])}),
        ("negative", {"standard": STANDARD.with_columns(-c("weight"))}),
        ("not both", {"reference": POPULATION, "standard": STANDARD}),
        ("is repeated", {"reference": POPULATION.rename({"s": "S"})}),
        ("per", {"per": 0}),
    ],
)
def test_a_table_that_does_not_suit_the_data_is_refused(message, options):
    with pytest.raises(ch.InputError, match=message):
        ch.rates(DATA, FATE.of(1), **options)


def test_the_table_and_the_plot_show_the_rates():
    fit = pickle.loads(pickle.dumps(ch.rates(DATA, FATE.of(1), by=["z", "s"])))
    table, alone = fit.table(margins=True), ch.rates(DATA, FATE.of(1), by="s").tidy()
    assert table["events"].drop_nulls().to_list()[-2:] == alone["events"].to_list()
    assert table[-1, -1] == "{:.2f} ({:.2f} to {:.2f})".format(
        *alone["estimate", "conf_low", "conf_high"].row(1)
    )
    assert fit.table()["events"].drop_nulls().to_list()[1:] == fit.tidy()["events"].to_list()
    assert fit.plot().get_xlabel().startswith("Rate per 1,000")
