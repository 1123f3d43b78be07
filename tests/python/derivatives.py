"""The one check of every analytic error: the numerical derivative in each cluster's weight."""

import numpy as np
import polars as pl
from support import close

STEP = 1e-5


def stacked(*tables):
    return pl.concat(table.select("estimate", "std_error") for table in tables)


def influence(data, values, cluster="id"):
    """One row for each cluster. ``values`` takes the data, and weights its rows by ``w``."""

    def moved(own, factor):
        weight = pl.col("w") * pl.when(pl.col(cluster) == own).then(factor).otherwise(1.0)
        return np.asarray(values(data.with_columns(w=weight)), dtype=float)

    ids = data[cluster].unique()
    return np.array([moved(c, 1 + STEP) - moved(c, 1 - STEP) for c in ids]) / (2 * STEP)


def check_errors(data, table, cluster="id"):
    """``table`` takes the data, and returns the columns ``estimate`` and ``std_error``."""
    found = table(data)
    slopes = influence(data, lambda own: table(own)["estimate"].to_numpy(), cluster)
    expected, errors = np.sqrt((slopes**2).sum(axis=0)), found["std_error"].to_numpy()
    known = ~np.isnan(errors)
    assert (errors[known] > 0).sum() >= max(1, len(errors) // 2)
    # An error is withdrawn only where the estimate is, or where it would be zero.
    assert not (expected[~known] > 1e-7).any()
    close(errors[known], expected[known], 1e-6)
