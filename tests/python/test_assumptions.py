"""An assumption that the data visibly break is named, and sound data pass in silence.

Any warning that a test does not expect fails it.
"""

import warnings

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from support import EYE, EYES, close

BOTH = [ch.Surv("a", "a_event"), ch.Surv("b", "b_event")]
LATE = [ch.Surv(name, f"{name}_event", entry="entry") for name in "ab"]
ONE = ch.Surv("time", "event", entry="entry")


def pairs(seed, *, ends="never", n=600, step=0.0):
    """Dependent times with one censoring. ``ends`` says what a failure of b does to a."""
    rng = np.random.default_rng(seed)
    a, b = rng.exponential(size=(2, n)) / rng.gamma(2, 0.5, n)
    end = rng.uniform(0.5, 3, n)
    if ends == "first event":
        a = np.minimum(a, b)
    last = {"at once": np.minimum(b, end), "at a visit": np.floor(np.minimum(b, end) * 8) / 8}
    columns = {"z": rng.integers(0, 2, n), "id": np.arange(n)}
    for name, time, stop in [("a", a, last.get(ends, end)), ("b", b, end)]:
        time, stop = (np.ceil(each / step) * step if step else each for each in (time, stop))
        columns |= {name: np.minimum(time, stop), f"{name}_event": time <= stop}
    return pl.DataFrame(columns)


def members(data, *more):
    return pl.concat(
        data.select("id", "z", *more, time=name, event=f"{name}_event", kind=pl.lit(name))
        for name in "ab"
    )


def in_intervals(data, outcomes):
    return ch.joint_cox({"a": data, "b": data}, outcomes, subject="id")


def cross_ratio(data):
    """It leaves out tied pairings, and rightly says so on coarse times."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The times are coarse")
        return ch.cause_cross_ratio(data, BOTH)


CALLS = {
    "joint_cox": lambda data: ch.joint_cox(data, BOTH, "z"),
    "start-stop": lambda data: in_intervals(data, BOTH),
    "pairwise_cox": lambda data: ch.pairwise_cox(
        members(data), ch.Surv("time", "event"), cluster="id", types="kind"
    ),
    "joint_survival": lambda data: ch.joint_survival(data, BOTH),
    "lehmann": lambda data: ch.lehmann(data, BOTH, "z", at=[(0.5, 0.5)]),
    "pseudo_observations": lambda data: ch.pseudo_observations(data, BOTH, [(0.5, 0.5)]),
    "cause_cross_ratio": cross_ratio,
}


@pytest.mark.filterwarnings("ignore::cohazard.errors.UndefinedEstimateWarning")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("ends", "step"), [("at once", 0), ("at once", 0.25), ("at a visit", 0)])
def test_a_failure_that_ends_the_other_outcome_is_named(call, ends, step):
    with pytest.warns(ch.AssumptionWarning, match="ends the follow-up") as caught:
        CALLS[call](pairs(1, ends=ends, step=step))
    assert sum(each.category is ch.AssumptionWarning for each in caught) == 1


@pytest.mark.filterwarnings("ignore::cohazard.errors.UndefinedEstimateWarning")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("ends", ["never", "first event"])
@pytest.mark.parametrize("step", [0, 0.5])
def test_outcomes_that_are_followed_after_each_other_pass(call, ends, step):
    for seed in range(5):
        assert CALLS[call](pairs(seed, ends=ends, step=step)) is not None


def test_a_shorter_follow_up_of_one_outcome_passes():
    short = pairs(1).with_columns(a=pl.col("a").clip(0, 0.1), a_event=pl.col("a") < 0.1)
    assert "Warning" not in str(ch.joint_survival(short, BOTH))


def test_the_colon_trial_needs_the_first_event(colon):
    death = ch.Surv("death", "death_event")
    with pytest.warns(ch.AssumptionWarning, match="'recurrence or death'"):
        fit = ch.joint_cox(colon, [ch.Surv("recurrence", "recurrence_event"), death])
    assert "ends the follow-up" in " ".join(str(fit).split())
    either = (pl.col("recurrence_event") == 1) | (pl.col("death") == pl.col("recurrence")) & (
        pl.col("death_event") == 1
    )
    fit = ch.joint_cox(colon, [ch.Surv("recurrence", either), death])
    # R's survfit gives 0.4849 for being alive and free of recurrence at five years.
    assert fit.survival(at=[(1825, 1825)])["estimate"].item() == pytest.approx(0.4849, abs=0.003)


def entered(seed, entry):
    data = pairs(seed, n=1500)
    return data.with_columns(entry=entry(np.random.default_rng(seed), len(data)))


def test_a_shared_entry_is_named():
    data = entered(1, lambda rng, n: rng.uniform(0, 0.5, n) * (rng.random(n) < 0.8))
    data = data.filter(pl.min_horizontal("a", "b") > pl.col("entry"))
    for call in [
        lambda: ch.joint_cox(data, LATE),
        lambda: in_intervals(data, LATE),
        lambda: ch.pairwise_cox(members(data, "entry"), ONE, cluster="id"),
    ]:
        with pytest.warns(ch.AssumptionWarning, match="share their entry"):
            call()


def test_a_landmark_and_members_who_enter_alone_pass():
    landmark = entered(1, lambda _, n: np.full(n, 0.2)).filter(pl.min_horizontal("a", "b") > 0.2)
    assert "Warning" not in str(ch.joint_cox(landmark, LATE))
    rows = members(entered(1, lambda rng, n: rng.uniform(0, 0.5, n)), "entry")
    alone = ch.pairwise_cox(rows.filter(pl.col("time") > pl.col("entry")), ONE, cluster="id")
    assert "Warning" not in str(alone)


def waves(bridge):
    """Two waves of subjects, with ``bridge`` others between them."""
    rng = np.random.default_rng(0)
    entry = np.repeat([0, 0, 1.0], [500, bridge, 1500])
    end = np.repeat([0.3, 3, 3], [500, bridge, 1500])
    time = entry + rng.exponential(size=len(entry))
    columns = {"entry": entry, "time": np.minimum(time, end), "event": time <= end}
    return pl.DataFrame(columns).with_row_index("id").with_columns(z=pl.col("id") % 2, zero=0.0)


def joint_curve(data, at):
    other = data.with_columns(other=pl.col("time").shuffle(1), seen=pl.col("event").shuffle(1))
    return ch.joint_cox(other, [ONE, ch.Surv("other", "seen")]).survival(at=[(*at, 0)])


CURVES = {
    "cox": lambda data, at: ch.cox(data, ONE).survival(at=at),
    "difference": lambda data, at: ch.cox(data, ONE, "z").difference({"z": 1}, {"z": 0}, at),
    "covariance": lambda data, at: ch.cox(data, ONE).curve_vcov(None, at),
    "joint_cox": joint_curve,
    "mean_function": lambda data, at: ch.mean_function(data, ONE, subject="id").mean(at),
    "recurrent_aft": lambda data, at: ch.recurrent_aft(data, ONE, "z", subject="id").mean(at=at),
}


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(
    ("bridge", "words"),
    [(0, "Nobody is at risk from 0.3 to"), (4, "at risk from 0.97|From time 0.[23].* has at most")],
)
def test_a_curve_across_a_gap_is_named(curve, bridge, words):
    with pytest.warns(ch.AssumptionWarning, match=words):
        CURVES[curve](waves(bridge), [1.5])
    assert CURVES[curve](waves(bridge), [0.2]) is not None
    assert CURVES[curve](waves(300), [1.5]) is not None


def on_the_age_scale(n=2000):
    rng = np.random.default_rng(1)
    entry = rng.uniform(50, 70, n)
    time = entry + rng.exponential(30, n)
    return pl.DataFrame(
        {"entry": entry, "time": np.minimum(time, entry + 10), "event": time < entry + 10}
    )


def test_an_early_failure_among_a_few_is_named_and_has_no_interval():
    assert ch.cox(on_the_age_scale(), ONE).survival(at=[75])["std_error"].item() > 0
    first = pl.DataFrame({"entry": [49.0], "time": [50.0001], "event": [True]})
    fit = ch.cox(pl.concat([first, on_the_age_scale()]), ONE)
    with pytest.warns(ch.AssumptionWarning, match="From time 49 "):
        curve = fit.survival(at=[49.5, 50.0001, 75])
    close(curve["estimate"][:2], [1, np.exp(-1)])
    assert curve["conf_low"].is_null().to_list() == [True, True, False]


@pytest.mark.filterwarnings("ignore::cohazard.errors.BootstrapWarning")
def test_a_surface_that_ends_at_zero_has_no_interval():
    data = pairs(1, n=80).with_columns(a_event=True, b_event=True)
    fit, at = ch.joint_survival(data, BOTH), [0, data["a"].median(), data["a"].max()]
    table = fit.survival(at, part="a", bootstrap=ch.Bootstrap(50, seed=1))
    assert table["estimate", "at_risk"].row(2) == (0, 1)
    assert table["conf_high"].is_null().to_list() == [False, False, True]


@pytest.mark.parametrize("method", ["dabrowska", "prentice-cai"])
def test_a_value_outside_its_range_is_null(method):
    # Three early failures of each kind, none of them double, among subjects at risk for both.
    a, b = [1, 2, 3, 9, 9, 9, 0.5, 9], [9, 9, 9, 1, 2, 3, 9, 9]
    data = pl.DataFrame({"a": a, "b": b}, strict=False).with_columns(
        a_event=pl.col("a").is_in([1.0, 2.0, 3.0]), b_event=pl.col("b") < 9
    )
    data = pl.concat(
        [data, data[-1].with_columns(a=9.0, b=0.5 * pl.col("b") // 9)], how="vertical_relaxed"
    )
    fit, at = ch.joint_survival(data, BOTH, method=method), ch.grid([1, 2, 3], [1, 2, 3])
    with pytest.warns(ch.UndefinedEstimateWarning, match="outside its range"):
        ratio, tau = fit.cross_ratio(at)["estimate"], fit.concordance(at)["estimate"]
    assert ratio.null_count() > 0
    assert (ratio.drop_nulls() >= 0).all()
    assert (tau.drop_nulls().abs() <= 1).all()


def test_a_lehmann_prediction_past_one_is_null(eye_pairs):
    fit = ch.lehmann(eye_pairs, EYES, "risk", at=[(24, 24)], link="identity")
    with pytest.warns(ch.UndefinedEstimateWarning):
        table = fit.survival({"risk": [-50, 9]})
    assert table.select("estimate", "conf_high").null_count().row(0) == (1, 1)


def test_nested_cluster_columns_are_named_and_a_compound_id_passes(eyes, eye_pairs):
    data = eyes.with_columns(site=pl.col("id") % 40, within=pl.col("id") // 40)
    wide = eye_pairs.with_row_index("who").with_columns(site=pl.col("who") % 40)
    for call in [
        lambda: ch.cox(data, EYE, "trt", cluster=["site", "id"]),
        lambda: ch.pairwise_cox(data, EYE, cluster=["id", "site"]),
        lambda: ch.joint_cox(wide, EYES, cluster=["site", "who"]),
        lambda: ch.joint_survival(wide, EYES, cluster=["site", "who"]),
        lambda: ch.lehmann(wide, EYES, cluster=["site", "who"]),
    ]:
        with pytest.warns(ch.AssumptionWarning, match="give cluster='site' alone"):
            call()
    fits = (ch.cox(data, EYE, "trt", cluster=each) for each in (["site", "within"], "id"))
    close(*(fit.vcov() for fit in fits))
