"""Kaplan-Meier and Aalen-Johansen estimates."""

import pickle

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, influence, stacked
from hypothesis import given
from hypothesis import strategies as st
from support import (
    FATE,
    SHARED,
    close,
    close_where_seen,
    outcomes,
    seeds,
    small_samples,
    with_causes,
)

pytestmark = small_samples
LATE, AT = outcomes(1, entry=True)[0], [2, 3.5, 6]


def aalen_johansen(data, at, start=-1):
    """Survival and the two incidences at each time, from the definition."""
    entry, time, cause, w = (data[name].to_numpy() for name in ("e0", "t0", "c0", "w"))

    def state(end):
        free, risks = 1.0, np.zeros(2)
        for t in np.unique(time[(cause > 0) & (time <= end) & (time > start) & (w > 0)]):
            hazards = np.array([w[(time == t) & (cause == k)].sum() for k in (1, 2)])
            hazards /= w[(entry < t) & (time >= t)].sum()
            free, risks = free * (1 - hazards.sum()), risks + free * hazards
        return [free, *risks]

    return np.array([state(end) for end in at]).T


@given(seeds, st.booleans(), st.sampled_from([None, 2]))
def test_agrees_with_the_definition(seed, tied, start):
    data, at = with_causes(seed, tied=tied), [2, 3.5, 6, 50]
    fit = ch.cumulative_incidence(data, FATE, start=start, **SHARED)
    expected = aalen_johansen(data, at, start or -1)
    close_where_seen(fit.survival(at)["estimate"], expected[0])
    close_where_seen(fit.incidence(at)["estimate"], expected[1:].ravel())
    close_where_seen(
        ch.kaplan_meier(data, LATE, start=start, **SHARED).survival(at)["estimate"], expected[0]
    )
    lost = (
        pl.concat([fit.time_lost(6)["estimate"], fit.restricted_mean(6)["estimate"]])
        .to_numpy()
        .sum()
    )
    close_where_seen(lost, 6 - (start or 0))


@pytest.mark.parametrize("start", [None, 1.5])
def test_errors_are_the_derivatives(start):
    def table(data):
        fit = ch.kaplan_meier(data, LATE, by="z", start=start, **SHARED)
        both = ch.cumulative_incidence(data, FATE, by="z", start=start, **SHARED)
        return stacked(
            *(read(AT) for read in (fit.survival, fit.cumulative_hazard, fit.restricted_mean)),
            *(read(AT) for read in (both.incidence, both.cumulative_hazard, both.time_lost)),
            both.incidence([50]),
            fit.difference(0, 1, AT, quantity="restricted_mean"),
            both.ratio(0, 1, AT[1:]),
        )

    check_errors(with_causes(1, 80).with_columns(id=pl.col("id") % 15), table)


def test_grays_test_is_its_score_over_the_derivatives():
    def score(data):
        entry, time, cause, w, z, s = data["e0", "t0", "c0", "w", "z", "s"].to_numpy().T
        total = 0.0
        for stratum, t in data.filter(c0=1)["s", "t0"].unique().rows():
            sets, failing = [], w * (time == t) * (cause == 1) * (s == stratum)
            for group in (0, 1):
                free, risk, _ = aalen_johansen(data.filter(z=group, s=stratum), [t - 0.5])[:, 0]
                at_risk = w[(entry < t) & (time >= t) & (z == group) & (s == stratum)].sum()
                sets.append(at_risk and at_risk * (1 - risk) / free)
            total += failing.sum() and failing @ z - failing.sum() * sets[1] / sum(sets)
        return total

    data = with_causes(2, 120).with_columns(id=pl.col("id") % 12)
    found = ch.cumulative_incidence(data, FATE, by="z", strata="s", **SHARED).test(1, kind="robust")
    close(found["statistic"], [score(data) ** 2 / (influence(data, score) ** 2).sum()], 1e-6)


def test_rows_follow_the_groups_then_the_causes():
    data = with_causes(3).with_columns(pl.col("c0").replace_strict({0: "no", 1: "b", 2: "a"}))
    fit = ch.cumulative_incidence(data, ch.Competing("t0", "c0", censored="no"), by="z")
    table = pickle.loads(pickle.dumps(fit)).incidence([4, 2])
    assert table.columns[:5] == ["z", "cause", "time", "at_risk", "estimate"]
    assert table["z", "cause", "time"].rows() == [
        (z, c, t) for z in (0, 1) for c in "ab" for t in (4, 2)
    ]
    assert fit.glance().columns == ["z", "rows", "events_a", "events_b"]
    own = data.filter(pl.col("c0") != "no")["z", "t0"].unique().sort("z", "t0").rows()
    assert fit.incidence(cause="a")["z", "time"].rows() == own


def test_a_quantile_on_a_flat_stretch_and_past_the_curve():
    data = pl.DataFrame({"t": [1, 2, 4, 8], "d": [1, 1, 1, 0]})
    table = ch.kaplan_meier(data, ch.Surv("t", "d")).quantile([0.3, 0.5, 0.75, 0.9])
    assert table["estimate"].to_list() == [2, 3, 6, None]


def test_a_band_holds_the_intervals_and_a_bootstrap_agrees():
    fit = ch.cumulative_incidence(with_causes(4, 800), FATE, cluster="id")
    table = fit.incidence(AT, cause=1, band=True, shape="equal-precision", seed=1)
    assert (table["band_low"] < table["conf_low"]).all()
    resampled = fit.incidence(AT, cause=1, bootstrap=ch.Bootstrap(1000, seed=1))
    np.testing.assert_allclose(resampled["std_error"], table["std_error"], rtol=0.1)


def test_an_unnamed_censoring_is_not_taken_for_a_cause():
    mgus = ch.datasets.mgus()
    for censored in (0, "Censored"):
        with pytest.raises(ch.InputError, match="censoring code"):
            ch.cumulative_incidence(mgus, ch.Competing("months", "cause", censored=censored))
    ended = mgus.filter(pl.col("cause") != "censored")
    fit = ch.cumulative_incidence(ended, ch.Competing("months", "cause", censored=None))
    close(fit.incidence([500])["estimate"], [860 / 975, 115 / 975])
    for call, words in [
        (lambda: fit.incidence([9], cause="censored"), "was not seen"),
        (lambda: fit.test(), "two groups"),
        (lambda: ch.kaplan_meier(mgus, ch.Competing("months", "cause")), "cumulative_incidence"),
        (lambda: ch.cumulative_incidence(mgus, ch.Competing("months", "id")), "merge"),
        (lambda: ch.kaplan_meier(with_causes(1), LATE, start=3).survival([2]), "start"),
        (lambda: ch.kaplan_meier(with_causes(1), LATE, start=3).survival([4], start=2), "before"),
        (lambda: ch.cause_cross_ratio(with_causes(1), [FATE, FATE], causes=1), "delayed entry"),
    ]:
        with pytest.raises(ch.InputError, match=words):
            call()


def test_a_thin_start_is_named_and_a_later_one_mends_it():
    data = with_causes(5, 400).with_columns(pl.col("e0", "t0") + 50)
    data = pl.concat([data, data[:1].with_columns(e0=1.0, t0=2.0, d0=True)])
    with pytest.warns(ch.AssumptionWarning, match="start="):
        assert ch.kaplan_meier(data, LATE).survival([53])["estimate"][0] is None
    assert ch.kaplan_meier(data, LATE, start=50).survival([53])["estimate"][0] > 0.3


def test_a_plot_runs_from_the_first_entry_with_its_numbers_at_risk():
    data = with_causes(6, 200).with_columns(pl.col("e0", "t0") + 50)
    ax = ch.kaplan_meier(data, LATE, by="z").plot(censoring=True)
    times, values = ax.lines[0].get_data()
    assert (times[~np.isnan(values)][[0, -1]] == [50, data.filter(z=0)["t0"].max()]).all()
    counts = {text.xy[0]: text.get_text() for text in ax.texts if text.get_text().isdigit()}
    assert len(counts) > 2
    for time, count in counts.items():
        entered = (pl.col("e0") < time) | (pl.col("e0") == 50)
        assert int(count) == len(data.filter(entered, pl.col("t0") >= time, z=1))
    fit = ch.cumulative_incidence(data, FATE)
    assert len(fit.plot_stacked().collections) == len(fit.plot().lines) == 2
