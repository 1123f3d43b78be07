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
from support import small_samples

TIMES = st.sampled_from([0.0, 1e-300, 1.0, 2.0, 2.0, 3.0, 4.0, 5.0, 1e300])
ROW = st.fixed_dictionaries(
    {
        "t0": TIMES,
        "t1": TIMES,
        "d0": st.sampled_from([True, True, False]),
        "d1": st.sampled_from([True, True, False]),
        "x": st.sampled_from([0.0, 1.0, -1.0, 0.5, 1e-9, 1e12]),
        "z": st.integers(0, 1),
        "w": st.sampled_from([1.0, 1.0, 0.0, 1e-30, 1e30]),
        "s": st.sampled_from([0, 0, 0, 1]),
        "id": st.integers(0, 5),
    }
)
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


@small_samples
@pytest.mark.parametrize("entry", ENTRY_POINTS, ids=lambda entry: entry.name)
@settings(max_examples=100)
@given(st.integers(1, 16).flatmap(lambda n: st.lists(ROW, min_size=n, max_size=n)))
def test_a_call_is_sound_or_refused(entry, rows):
    try:
        result = entry.call(pl.DataFrame(rows).with_row_index("who"))
    except ch.CohazardError:
        return
    if isinstance(result, pl.DataFrame):
        return check_sound(result)
    assert " nan " not in str(result)
    for name in FOLLOW_UPS:
        with contextlib.suppress(ch.CohazardError):
            if hasattr(result, name):
                check_sound(getattr(result, name)())
    with contextlib.suppress(ch.CohazardError):
        if entry.predict:
            check_sound(entry.predict(result, PROFILE))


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
