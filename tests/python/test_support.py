"""A value that rests on times at which nobody was at risk is null, and a risk is a risk."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from designs.register import Design, Register
from hypothesis import given
from support import close, seeds, small_samples, with_causes

LATE = ch.Surv("t", "e", entry="from")


def two_waves():
    """Nobody is at risk from 10 to 20."""
    rng, n = np.random.default_rng(1), 2000
    entry, x = 20.0 * (np.arange(n) % 2), rng.integers(0, 2, n)
    time = rng.exponential(20, n)
    columns = {"id": np.arange(n), "family": np.arange(n) // 4, "x": x, "from": entry}
    return pl.DataFrame(columns | {"t": entry + time.clip(max=10), "e": time < 10, "dead": False})


FATE, ONE = ch.Competing("t", "e", entry="from"), {"x": 1}
CURVES = {
    "kaplan_meier": lambda d: ch.kaplan_meier(d, LATE).survival,
    "restricted_mean": lambda d: ch.kaplan_meier(d, LATE).restricted_mean,
    "incidence": lambda d: ch.cumulative_incidence(d, FATE).incidence,
    "mean": lambda d: ch.mean_function(d, LATE, subject="id").mean,
    "cox": lambda d: lambda at, **o: ch.cox(d, LATE, "x").survival(ONE, at, **o),
    "standardize": lambda d: lambda at, **o: ch.cox(d, LATE, "x").standardize(ONE, at, **o),
    "difference": lambda d: lambda at, **o: ch.cox(d, LATE, "x").difference(ONE, {"x": 0}, at, **o),
    "competing_cox": lambda d: (
        lambda at, **o: ch.competing_cox(d, FATE, "x").incidence(ONE, at, **o)
    ),
    "frailty_cox": lambda d: (
        lambda at, **o: ch.frailty_cox(d, LATE, "x", cluster="family", truncated=False).survival(
            ONE, at, **o
        )
    ),
    "aft": lambda d: lambda at, **o: ch.aft(d, LATE, "x").survival(ONE, at, **o),
}


@pytest.mark.parametrize("options", [{}, {"errors": False}, {"bootstrap": ch.Bootstrap(5, seed=1)}])
@pytest.mark.parametrize("name", CURVES)
def test_a_curve_is_null_beyond_a_hole(name, options):
    with pytest.warns(ch.SupportWarning, match=r"Nobody is at risk from (10|9\.\d+|10\.\d+) to"):
        table = CURVES[name](two_waves())([5, 25], **options)
    for column in {"estimate", "std_error", "conf_low"} & {*table.columns}:
        assert table[column].is_null().to_list() == [False, True]


def test_a_curve_that_starts_after_a_hole_is_whole():
    data = two_waves()
    close(
        ch.kaplan_meier(data, LATE).survival([25], start=20),
        ch.kaplan_meier(data.filter(pl.col("from") > 0), LATE).survival([25]),
    )
    with pytest.warns(ch.SupportWarning):
        assert np.isnan(ch.kaplan_meier(data, LATE).curve_vcov([5, 25])).tolist() == [
            [False, True],
            [True, True],
        ]
    with pytest.raises(ch.EstimationError, match="Nobody is at risk from 10 to 20"):
        ch.kaplan_meier(data, LATE, by="x").equality_test(0, 1)


@pytest.mark.parametrize(("start", "words"), [(35, "after 30"), (12, "from 10 to 20")])
@pytest.mark.parametrize("name", ["kaplan_meier", "incidence", "mean", "cox", "standardize"])
def test_a_landmark_with_nobody_at_risk_gives_null(name, start, words):
    with pytest.warns(ch.SupportWarning, match=words):
        assert CURVES[name](two_waves())([start + 10], start=start)["estimate"][0] is None


def test_the_wait_for_the_first_entry_is_harmless():
    rng = np.random.default_rng(1)
    entry = rng.uniform(40, 70, 5000)
    data = pl.DataFrame({"from": entry, "t": entry + rng.exponential(40, 5000), "e": 1})
    found = ch.kaplan_meier(data, LATE, start=40).survival([60]).row(0, named=True)
    assert found["conf_low"] < np.exp(-0.5) < found["conf_high"]
    with pytest.warns(ch.SupportWarning, match="before 40"):
        assert ch.kaplan_meier(data, LATE).survival([60], start=20)["estimate"][0] is None


def test_a_group_with_no_events_has_its_curve_alone_too():
    data = two_waves().filter(pl.col("from") == 0).with_columns(e=False)
    assert ch.kaplan_meier(data, LATE).survival([5], errors=False)["estimate"][0] == 1
    assert ch.mean_function(data, LATE, subject="id").mean([5], errors=False)["estimate"][0] == 0


@pytest.mark.filterwarnings("ignore::cohazard.errors.MissingDataWarning")
def test_a_window_supports_the_plane_near_its_diagonal_alone():
    pairs = Register(Design(window=10), 1).pairs
    both = [ch.Competing(f"time_{k}", f"cause_{k}", entry=f"entry_{k}") for k in "12"]
    fit = ch.joint_cox(pairs, both, "x")
    for read in (
        fit.survival,
        fit.cross_ratio,
        fit.incidence,
        fit.cumulative_hazard,
        fit.standardize,
    ):
        with pytest.warns(ch.SupportWarning, match=r"over about (9\.\d+|10) apart"):
            assert read(ONE, [(5, 5), (30, 30)])["estimate"].is_null().to_list() == [False, True]
    assert fit.survival(ONE, [30], part="time_1")["estimate"][0] == pytest.approx(
        np.exp(-0.6), abs=0.06
    )


def test_a_path_ends_with_the_pairs_that_it_follows():
    pairs = Register(Design(window=10, entry="pair"), 1).pairs
    both = [ch.Surv(f"time_{k}", f"ill_{k}", entry=f"entry_{k}") for k in "12"]
    fit = ch.joint_survival(pairs, both, method="path")
    with pytest.warns(ch.SupportWarning, match="under observation at 5 is followed past 15"):
        table = fit.survival([(30, 30), (25, 30), (5, 30)])
    assert table["estimate"].is_null().to_list() == [False, False, True]
    with pytest.warns(ch.SupportWarning):
        assert fit.conditional_probability([(30, 30)])["estimate"][0] is None


@small_samples
@given(seeds)
def test_a_joint_risk_never_falls_nor_passes_its_margins(seed):
    data, times = with_causes(seed, tied=False), np.linspace(1, 12, 12)
    both = [ch.Competing(f"t{k}", f"c{k}") for k in (0, 1)]
    margins = [
        ch.cumulative_incidence(data, own).incidence(times, cause=1)["estimate"] for own in both
    ]
    for table in (
        ch.joint_incidence(data, both, causes=1).incidence(ch.grid(times, times), errors=False),
        ch.joint_cox(data, both).incidence(None, ch.grid(times, times), causes=1, errors=False),
    ):
        risks = table["estimate"].to_numpy().reshape(12, 12)
        assert not (risks > np.minimum.outer(*map(np.asarray, margins)) + 1e-9).any()
        assert not any((np.diff(risks, axis=axis) < -1e-12).any() for axis in (0, 1))
        assert np.isfinite(risks).mean() > 0.3
