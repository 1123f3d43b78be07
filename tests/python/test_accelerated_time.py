"""The accelerated time model on designs that defeat a careless search or slope."""

from concurrent.futures import ThreadPoolExecutor

import awkward
import cohazard as ch
import numpy as np
import polars as pl
import pytest
from study import Runner, coverage, mean
from support import VISITS


@pytest.mark.parametrize("weight", ["logrank", "gehan"])
@pytest.mark.parametrize("design", awkward.ACCELERATED)
def test_estimates_are_unbiased_and_errors_match_their_spread(design, weight):
    # On the age scale few subjects overlap, and a small sample may have no root.
    size = 600 if design == "the age scale" else 100
    with ThreadPoolExecutor(1) as executor:
        estimate, error = Runner(executor)(40, awkward.accelerated, design, weight, size)[:, 0]
    truth = awkward.ACCELERATED[design]["beta"]
    assert np.isfinite(error).all()
    assert mean(estimate, f"{truth:.6f}").distance(np.inf) < 4
    assert coverage(estimate, error, truth, "0.950").distance(np.inf) < 4
    # Four Monte Carlo errors of the log of a standard deviation from 40 runs.
    assert abs(np.log(error.mean() / estimate.std(ddof=1))) < 4 / np.sqrt(2 * 39)


def test_an_estimate_that_sticks_on_coarse_times_is_named():
    rng, n = np.random.default_rng(1), 2000
    z, visit = np.repeat(rng.integers(0, 2, n), 4), np.tile(np.arange(4), n)
    event = rng.random(4 * n) < 0.3 * np.exp(0.05 * z)
    rows = pl.DataFrame({"id": np.arange(4 * n) // 4, "start": visit, "stop": visit + 1})
    with pytest.warns(match="times are coarse"), pytest.warns(match="too coarse for 'z'"):
        ch.recurrent_aft(rows.with_columns(z=z, event=event), VISITS, "z", subject="id")
