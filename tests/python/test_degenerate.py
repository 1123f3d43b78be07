"""On tiny and degenerate data, each call gives sound numbers or one of the library's errors."""

import contextlib
import subprocess
import sys

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from entry_points import ENTRY_POINTS
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cohort, seeds, small_samples

REFUSALS = (ch.InputError, ch.EstimationError)
"""Their base class is no refusal: a panic in the core is raised as a bare ``CohazardError``."""
TIMES = [0.0, 1e-300, 1.0, 2.0, 2.0, 3.0, 4.0, 5.0, 1e300]
VALUES = {
    "t0": TIMES,
    "t1": TIMES,
    "d0": [True, True, False],
    "d1": [True, True, False],
    "x": [0.0, 1.0, -1.0, 0.5, 1e-9, 1e12],
    "z": [0, 1],
    "w": [1.0, 1.0, 0.0, 1e-30, 1e30],
    "s": [0, 0, 0, 1],
    "id": [0, 1, 2, 3, 4, 5],
}
ROWS = st.fixed_dictionaries({name: st.sampled_from(values) for name, values in VALUES.items()})
TINY = st.integers(1, 16).flatmap(lambda n: st.lists(ROWS, min_size=n, max_size=n))
"""Rows with an awkward value in every column. Many estimators refuse most such data."""

ROW, T0, X = pl.int_range(pl.len()), pl.col("t0"), pl.col("x")
FLAWS = {
    "a failure at time zero": {"t0": T0 * (ROW > 0), "d0": pl.col("d0") | (ROW == 0)},
    "a minute time": {"t0": pl.when(ROW == 1).then(1e-300).otherwise(T0)},
    "a vast time": {"t0": pl.when(ROW == 2).then(1e300).otherwise(T0)},
    "a vast second time": {"t1": pl.when(ROW == 2).then(1e300).otherwise("t1")},
    "three distinct times": {"t0": T0.clip(2, 4).floor(), "t1": pl.col("t1").clip(2, 4).floor()},
    "one time for all": {"t0": pl.lit(3.0)},
    "two equal outcomes": {"t1": T0, "d1": pl.col("d0")},
    "no censoring": {"d0": pl.lit(True), "d1": pl.lit(True)},
    "few failures": {"d0": ROW % 5 == 0},
    "no failure in a stratum": {"d0": pl.col("d0") & (pl.col("s") == 0)},
    "no failure at a level": {"d0": pl.col("d0") & (pl.col("z") == 0)},
    "a covariate that orders the failures": {"x": -T0.rank()},
    "an outlying covariate": {"x": pl.when(ROW == 3).then(1e12).otherwise(X)},
    "a minute covariate": {"x": X * 1e-9},
    "a covariate far from zero": {"x": X + 1e9},
    "nearly collinear covariates": {"x": pl.col("z") + X * 1e-4},
    "a level of one row": {"z": (ROW == 4).cast(pl.Int64)},
    "a stratum of one row": {"s": (ROW == 5).cast(pl.Int64)},
    "many weights of zero": {"w": pl.col("w") * (ROW % 3 > 0)},
    "minute weights": {"w": pl.col("w") * 1e-30},
    "one vast weight": {"w": pl.when(ROW == 6).then(1e30).otherwise("w")},
    "three clusters": {"id": pl.col("id") % 3},
    "one large cluster": {"id": pl.col("id").clip(5)},
}
FLAWED = st.tuples(
    seeds,
    st.integers(20, 60),
    st.booleans(),
    st.lists(st.sampled_from(list(FLAWS)), min_size=1, max_size=3, unique=True),
)
"""The arguments of ``flawed_cohort``. Most such data have a fit."""
PROFILE = {"x": 1, "z": 0, "s": 0}
FOLLOW_UPS = [
    "tidy",
    "glance",
    "wald_test",
    "score_test",
    "proportionality_test",
    "residuals",
    "term_tests",
    "c_index",
    "linear_predictor",
    "validity",
    "independence_test",
    "constancy_test",
    "kendall_tau",
    "variance_test",
    "frailties",
    "cross_ratio_check",
    "table",
]


def check_sound(table):
    for column in table:
        if column.dtype.is_float():
            assert not np.isnan(column.drop_nulls().to_numpy()).any(), column.name
    if "estimate" in table.columns:
        # A copula's coefficient is minus infinity at independence.
        own = table.filter(pl.col("part") != "dependence") if "part" in table.columns else table
        assert own["estimate"].drop_nulls().is_finite().all()
    if "std_error" in table.columns:
        assert (table["std_error"].drop_nulls() >= 0).all()
    if "p_value" in table.columns:
        assert table["p_value"].drop_nulls().is_between(0, 1).all()


def flawed_cohort(seed, n, tied, flaws):
    data = cohort(seed, n, tied=tied)
    for flaw in flaws:
        data = data.with_columns(**FLAWS[flaw])
    return data


def reaches_a_sound_fit(entry, data):
    """False if the data are refused. Any other error, or an unsound number, fails the test."""
    try:
        result = entry.call(data.with_row_index("who"))
    except REFUSALS:
        return False
    if isinstance(result, pl.DataFrame):
        check_sound(result)
        return True
    assert " nan " not in str(result)
    for name in FOLLOW_UPS:
        with contextlib.suppress(*REFUSALS):
            if hasattr(result, name):
                check_sound(getattr(result, name)())
    with contextlib.suppress(*REFUSALS):
        if entry.predict:
            check_sound(entry.predict(result, PROFILE))
    return True


@small_samples
@pytest.mark.parametrize("entry", ENTRY_POINTS, ids=lambda entry: entry.name)
def test_a_call_is_sound_or_refused(entry):
    fitted = []

    @settings(max_examples=50)
    @given(TINY)
    def on_tiny_data(rows):
        fitted.append(reaches_a_sound_fit(entry, pl.DataFrame(rows)))

    @settings(max_examples=120)
    @given(FLAWED)
    def on_flawed_data(case):
        fitted.append(reaches_a_sound_fit(entry, flawed_cohort(*case)))

    on_tiny_data()
    on_flawed_data()
    assert np.mean(fitted) >= 0.5


PAST_THE_LIMITS = """
import resource
import cohazard as ch, numpy as np, polars as pl, pytest

pairs = ch.simulate.clayton_oakes(50_000, seed=1).with_row_index("row")
both = [ch.Surv("time_1", "event_1"), ch.Surv("time_2", "event_2")]
fit, many = ch.cox(pairs, both[0], "z"), np.linspace(0.1, 1, 50_000)
ch.cox(pairs, both[0], "center(z)")
resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30, 3 * 2**30))
for call in [
    lambda: ch.cox(pairs, both[0], "C(row)"),
    lambda: ch.pairwise_cox(pairs, both[0], "z", cluster=pl.col("row") % 2),
    lambda: ch.grid(many, many),
    lambda: fit.survival({"z": many}, many),
    lambda: fit.curve_vcov({"z": 1}, many),
    lambda: ch.pseudo_observations(pairs, both, np.column_stack([many, many])),
    lambda: ch.cause_cross_ratio(pairs, both, cuts=many),
    lambda: ch.event_history(pairs, both[0], subject="row", step=1e-6),
    lambda: fit.survival({"z": 1}, many, bootstrap=ch.Bootstrap(10**6)),
]:
    with pytest.raises(ch.InputError, match="past the limit"):
        call()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_work_past_a_limit_is_refused_before_its_memory_is_taken():
    run = subprocess.run([sys.executable, "-c", PAST_THE_LIMITS], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
