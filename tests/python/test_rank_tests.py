"""Rank tests: against R, against their definition, and their size where events are few."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from support import close, cohort, reference, seeds, small_samples

R = reference("ranks")
DEATH, Y = ch.Surv("death", "death_event"), ch.Surv("t", "e")


@pytest.mark.parametrize(("name", "strata"), [("plain", None), ("stratified", ["sex", "node4"])])
def test_the_default_test_and_its_counts_are_those_of_survdiff(colon, name, strata):
    fit = ch.kaplan_meier(colon, DEATH, by="rx", strata=strata)
    close(fit.test()["statistic"], [R[name]["statistic"]])
    counts = fit.expected().sort(pl.col("rx").cast(pl.String))
    close(counts["observed"], R[name]["observed"])
    close(counts["expected"], R[name]["expected"])


def test_fleming_and_harringtons_weight_is_that_of_survdiff(colon):
    close(ch.kaplan_meier(colon, DEATH, by="rx").test(weight=(1, 0))["statistic"], [R["early"]])
    fit = ch.kaplan_meier(colon, DEATH, by="rx", strata=["sex", "node4"])
    close(fit.test(weight=(0.5, 0))["statistic"], [R["early_stratified"]])


def test_pairwise_tests_are_those_of_each_pair_alone(colon):
    table = ch.kaplan_meier(colon.cast({"rx": pl.String}), DEATH, by="rx").test(pairwise=True)
    assert table["first", "second"].rows() == [
        ("Lev", "Lev+5FU"),
        ("Lev", "Obs"),
        ("Lev+5FU", "Obs"),
    ]
    close(table["statistic"], R["pairs"])
    close(table["p_adjusted"], table["p_value"] * pl.Series([2, 1, 3]))


@pytest.mark.parametrize(("name", "rho"), [("gray", 0), ("gray_early", 1)])
def test_grays_test_is_near_that_of_cmprsk(name, rho):
    """cmprsk estimates the pooled incidence in its variance in another way."""
    mgus = ch.datasets.mgus().with_columns(band=(pl.col("age") >= 65) * 1 + (pl.col("age") >= 75))
    fit = ch.cumulative_incidence(
        mgus, ch.Competing("months", "cause", censored="censored"), by="band"
    )
    for cause, statistic in R[name].items():
        assert fit.test(cause, weight=(rho, 0))["statistic"][0] == pytest.approx(
            statistic, rel=0.05
        )


def test_with_one_event_for_each_subject_every_test_is_the_log_rank_test(colon):
    rows = colon.with_row_index("who")
    close(
        ch.cumulative_incidence(rows, ch.Competing("death", "death_event"), by="rx").test(1)[
            "statistic"
        ],
        [R["plain"]["statistic"]],
    )
    close(
        ch.mean_function(rows, DEATH, subject="who", by="rx").test()["statistic"],
        [R["plain"]["statistic"]],
    )


def slow_statistic(data, rho, gamma):
    """The classical variance with squared weights, and the products within clusters."""
    entry, time, event, w, z = (data[name].to_numpy() for name in ("e0", "t0", "d0", "w", "z"))
    residuals, classical, free = np.zeros(len(data)), 0.0, 1.0
    for t in np.unique(time[event]):
        at_risk, fails = w * ((entry < t) & (t <= time)), w * (event & (time == t))
        rate, excess = fails.sum() / at_risk.sum(), z - at_risk @ z / at_risk.sum()
        weight, count = free**rho * (1 - free) ** gamma, at_risk.sum() ** 2 / (at_risk @ at_risk)
        residuals += weight * excess * (fails - at_risk * rate)
        classical += (
            weight**2 * rate * (1 - rate) * count / max(count - 1, 1) * at_risk**2 @ excess**2
        )
        free *= 1 - rate
    products = (np.bincount(data["id"], residuals) ** 2).sum() - residuals @ residuals
    return residuals.sum() ** 2 / (classical + products)


@small_samples
@given(seeds)
def test_the_variance_under_the_null_follows_its_definition(seed):
    data = cohort(seed, n=120).filter(pl.col("w") > 0)
    fit = ch.kaplan_meier(data, ch.Surv("t0", "d0", entry="e0"), by="z", cluster="id", weights="w")
    for weight in [(0, 0), (1, 0.5)]:
        close(fit.test(weight=weight)["statistic"], [slow_statistic(data, *weight)])


def unequal(rng, family=1):
    """100 against 2,000, with a risk of 1%."""
    n, frailty = 2100, np.repeat(rng.exponential(size=2100 // family), family) ** (family > 1)
    onset, death = rng.exponential(100, n) / frailty, rng.exponential(5, n)
    time = np.minimum.reduce([onset, death, np.ones(n)])
    columns = {"id": np.arange(n), "family": np.arange(n) // family, "g": np.arange(n) < 100}
    return pl.DataFrame(columns | {"t": time, "e": time == onset, "dead": time == death})


def recurrences(rng):
    """The same with events that recur in the frail."""
    people = pl.DataFrame({"id": np.arange(2100), "g": np.arange(2100) < 100, "end": 1.0})
    who = np.repeat(np.arange(2100), rng.poisson(0.01 * rng.gamma(0.05, 20, 2100)))
    events = pl.DataFrame({"id": who, "t": rng.random(len(who))})
    rows = ch.start_stop(events, people, subject="id", time="t", end="end")
    return ch.mean_function(
        rows, ch.Surv("stop", "event", entry="start"), subject="id", by="g"
    ).test()


FATE = ch.Competing("t", pl.col("e") * 1 + pl.col("dead") * 2)
RARE = {
    "log-rank": lambda rng: ch.kaplan_meier(unequal(rng), Y, by="g").test(),
    "families": lambda rng: ch.kaplan_meier(unequal(rng, 4), Y, by="g", cluster="family").test(),
    "Gray": lambda rng: ch.cumulative_incidence(unequal(rng), FATE, by="g").test(1),
    "means": recurrences,
}


@small_samples
@pytest.mark.parametrize("name", RARE)
def test_the_size_holds_with_one_expected_event(name):
    rng = np.random.default_rng(1)
    p = np.array([RARE[name](rng)["p_value"][0] for _ in range(3000)])
    assert (p < 0.05).mean() <= 0.07
    assert (p < 0.001).mean() <= 0.01


def test_a_group_with_few_events_is_named_and_the_jackknife_is_still_offered():
    data = unequal(np.random.default_rng(1)).with_columns(pl.col("e") & ~pl.col("g"))
    fit = ch.kaplan_meier(data, Y, by="g")
    with pytest.warns(ch.SmallSampleWarning, match="g = True.*under 5 events"):
        assert fit.test()["p_value"][0] > 0.2
    with pytest.warns(ch.SmallSampleWarning, match="far too small"):
        assert fit.test(kind="robust")["p_value"][0] < 0.01
    for compare in (fit.difference, fit.ratio):
        with pytest.warns(ch.SmallSampleWarning, match="under 5 events"):
            compare(True, False, [1])
    with pytest.warns(ch.SmallSampleWarning, match="no event yet"):
        fit.survival([1])


@small_samples
def test_weights_that_depend_on_the_outcome_do_not_spoil_the_size():
    """All cases are kept, and a tenth of the others."""
    rng, squares = np.random.default_rng(1), []
    for _ in range(200):
        onset, g = rng.exponential(20, 4000), rng.integers(0, 2, 4000)
        data = pl.DataFrame({"t": onset.clip(max=1), "e": onset < 1, "g": g})
        data = data.filter(pl.col("e") | (rng.random(4000) < 0.1)).with_columns(
            w=10 - 9 * pl.col("e")
        )
        squares.append(ch.kaplan_meier(data, Y, by="g", weights="w").test()["statistic"][0])
    assert np.mean(squares) == pytest.approx(1, abs=0.3)


def apart():
    """The groups a and b overlap, and c enters after both have left."""
    rng = np.random.default_rng(1)
    g, time = np.repeat(["a", "b", "c"], 100), rng.uniform(1, 9, 300)
    return pl.DataFrame({"g": g, "from": 10.0 * (g == "c"), "t": time + 10 * (g == "c"), "e": 1})


@pytest.mark.parametrize("kind", ["null", "robust", "naive"])
def test_groups_that_never_share_a_risk_set_are_not_compared(kind):
    data, late = apart(), ch.Surv("t", "e", entry="from")
    with pytest.raises(ch.EstimationError, match="never at risk together"):
        ch.kaplan_meier(data.filter(pl.col("g") != "a"), late, by="g").test(kind=kind)
    with pytest.raises(ch.EstimationError, match="never at risk together"):
        ch.kaplan_meier(data, Y, by="g", strata=pl.col("g").alias("s")).test(kind=kind)
    two = ch.kaplan_meier(data.head(200), Y, by="g").test(kind=kind)
    with pytest.warns(ch.AssumptionWarning, match="1 degree"):
        close(ch.kaplan_meier(data, late, by="g").test(kind=kind), two)
    with pytest.warns(ch.UndefinedEstimateWarning, match="2 pairs"):
        table = ch.kaplan_meier(data, late, by="g").test(kind=kind, pairwise=True)
    close(table["p_adjusted"], [two["p_value"][0], np.nan, np.nan])


def test_groups_that_first_enter_at_different_ages_are_compared_from_the_later():
    rng, n = np.random.default_rng(1), 4000
    g = rng.integers(0, 2, n)
    entry = np.floor(rng.uniform(40 + 20 * g, 70))
    time = entry + rng.exponential(30, n)
    data = pl.DataFrame({"g": g, "from": entry, "t": time, "k": rng.integers(1, 3, n)})
    fate = ch.Competing("t", "k", entry="from", censored=None)
    whole, later = (ch.cumulative_incidence(data, fate, by="g", start=own) for own in (None, 60))
    close(whole.test(1), later.test(1))
    close(whole.expected(1), later.expected(1))
    difference = whole.difference(1, 0, [75], cause=1)
    close(difference.drop("start"), later.difference(1, 0, [75], cause=1))
    assert difference["start"][0] == 60
    close(*(own.equality_test(1, 0, cause=1, seed=1) for own in (whole, later)))
    with pytest.warns(ch.AssumptionWarning, match="first enter at times from 40 to 60"):
        whole.incidence([75], cause=1)
    with pytest.warns(ch.AssumptionWarning, match="own first entry"):
        whole.test(1, kind="robust")


@pytest.mark.parametrize(
    "options", [{"weight": 1}, {"weight": (-1, 0)}, {"kind": "exact"}, {"pairs": True}]
)
def test_bad_options_are_refused(colon, options):
    with pytest.raises(ch.InputError):
        ch.kaplan_meier(colon, DEATH, by="rx").test(**options)
