"""Recurrent events in clusters, with weights, and with covariates that change."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from death import switching
from derivatives import check_errors, stacked
from families import arrays
from hazard_twin import rank_correction
from support import VISITS, close, small_samples

pytestmark = small_samples
ID = pl.col("id")
ROWS = ch.simulate.recurrent(150, censoring_rate=0.3, seed=1).with_columns(
    centre=ID % 10, w=1 + ID % 3, x=(ID % 7) / 7
)
CENTRES = {"subject": "id", "cluster": "centre", "weights": "w"}


@pytest.mark.parametrize("options", [{}, {"censoring": "prior_events", "bootstrap": False}])
def test_errors_in_centres(options):
    def table(data):
        fit = ch.recurrent_cox(data, VISITS, "x + z", **CENTRES, **options)
        leaving = ch.censoring_cox(data, VISITS, **CENTRES)
        return stacked(fit.tidy(), fit.standardize({"z": 1}, [1.5]), leaving.tidy())

    check_errors(ROWS, table, "centre")
    alone = ch.recurrent_cox(ROWS, VISITS, "x + z", subject="id", weights="w", **options)
    expected = [*alone.coef, *alone.standardize({"z": 1}, [1.5])["estimate"]]
    close(table(ROWS)["estimate"][:3], expected)


def test_accelerated_weights_are_copies_within_a_cluster():
    copies = pl.concat(ROWS.filter(pl.col("w") > k).with_columns(ID + 1000 * k) for k in range(3))
    weighted = ch.recurrent_aft(ROWS, VISITS, "z", weight="gehan", **CENTRES)
    repeated = ch.recurrent_aft(copies, VISITS, "z", weight="gehan", subject="id", cluster="centre")
    # A step function has no exact root, so a search ends within a small share of an error.
    assert abs(weighted.coef - repeated.coef)[0] < 0.01 * weighted.tidy()["std_error"][0]
    close(*(fit.mean({"z": 1}, [1])["estimate"] for fit in (weighted, repeated)), 2e-3)
    # The slopes come from different numbers of random perturbations.
    for kind in ("robust", "corrected"):
        np.testing.assert_allclose(weighted.vcov(kind), repeated.vcov(kind), rtol=0.05)
    assert weighted.glance()["clusters"][0] == 10
    rows = ROWS.with_columns(pl.col("stop") * (weighted.coef[0] * pl.col("z")).exp())
    ends, z, centre, w = arrays(rows.group_by("id").max().sort("id"), "stop", "z", "centre", "w")
    who, times = arrays(rows.filter(pl.col("event") == 1), "id", "stop")
    ratio = rank_correction(ends, who, times, z, centre, "gehan", w)
    close(weighted.vcov("corrected") / weighted.vcov(), [[ratio]], 1e-6)


def slow_score(data, beta):
    """The log-rank function of (9), with each row's interval on its subject's own clock."""
    length = (pl.col("stop") - pl.col("start")) * (pl.col("z") * beta).exp()
    rows = data.with_columns(end=length.cum_sum().over("id")).with_columns(
        begin=pl.col("end").shift(fill_value=0).over("id")
    )
    begin, end, event, z = rows["begin", "end", "event", "z"].to_numpy().T
    at_risk = (begin < end[event > 0, None]) & (end >= end[event > 0, None])
    return (z[event > 0] - at_risk @ z / at_risk.sum(axis=1)).sum()


def test_the_estimate_with_changing_covariates_is_a_crossing():
    data = switching(1, 150)
    beta = ch.recurrent_aft(data, VISITS, "z", subject="id").coef[0]
    assert slow_score(data, beta - 0.01) > 0 > slow_score(data, beta + 0.01)


def test_changing_covariates_recover_the_truth():
    data = switching(2, 4000)
    fit = ch.recurrent_aft(data, VISITS, "z", subject="id")
    assert abs(fit.coef[0] - 1) < 4 * fit.tidy()["std_error"][0] < 0.2
    np.testing.assert_allclose(
        fit.mean({"z": [0, 1]}, [1])["estimate"], [0.5, 0.5 * np.e**2], rtol=0.15
    )
    for rows in (data.filter(pl.col("start") > 0), data.filter(pl.int_range(pl.len()) % 5 > 0)):
        with pytest.raises(ch.InputError, match="unbroken from time zero"):
            ch.recurrent_aft(rows, VISITS, "z", subject="id")
