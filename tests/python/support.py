"""Reference figures, outcomes of the bundled data, and small random cohorts."""

import json
from pathlib import Path

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from hypothesis import strategies as st

COLON = [ch.Surv("recurrence", "recurrence_event"), ch.Surv("death", "death_event")]
EYES = [ch.Surv("treated", "treated_event"), ch.Surv("control", "control_event")]
EYE = ch.Surv("futime", "status")
VISITS = ch.Surv("stop", "event", entry="start")
FATE = ch.Competing("t0", "c0", entry="e0")
SHARED = {"cluster": "id", "weights": "w"}
PROFILE = {"lev5fu": 1, "node4": 0, "age": 60}

seeds = st.integers(0, 2**32)
small_samples = pytest.mark.filterwarnings("ignore::cohazard.errors.CohazardWarning")
few_events = pytest.mark.filterwarnings("ignore:.*under 5 ")


def reference(name):
    return json.loads((Path(__file__).parents[1] / "reference" / f"{name}.json").read_text())


def close(found, expected, tolerance=1e-9):
    found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def close_where_seen(found, expected, tolerance=1e-9, late=True):
    """With ``late`` entry, a small cohort may have a stretch with nobody at risk, and so a null."""
    found = np.asarray(found, dtype=float)
    close(found, np.where(np.isnan(found) & late, np.nan, expected), tolerance)


def outcomes(count=2, entry=False):
    return [ch.Surv(f"t{k}", f"d{k}", entry=f"e{k}" if entry else None) for k in range(count)]


def cohort(seed, n=60, count=2, tied=True):
    """Dependent times t0, t1, ... with events d, entries e, covariates x and z, and groupings."""
    rng = np.random.default_rng(seed)
    columns = {
        "x": rng.normal(size=n),
        "z": rng.integers(0, 2, n),
        "w": rng.choice([0.0, 0.5, 1.0, 2.25], n, p=[0.05, 0.3, 0.35, 0.3]),
        "s": rng.permutation(n) % 2,
        "id": rng.permutation(n) // 2,
    }
    shared = rng.exponential(size=n)
    for k in range(count):
        time = 2 * (shared + rng.exponential(size=n))
        time = np.floor(time) + 1 if tied else time
        entry = time * rng.random(n) * (rng.random(n) < 0.6)
        columns |= {f"t{k}": time, f"d{k}": rng.random(n) < 0.8}
        columns[f"e{k}"] = np.floor(entry) if tied else entry
    return pl.DataFrame(columns)


def with_causes(seed, n=60, tied=True):
    """A cohort with the causes c0 and c1, which are 1 or 2, and 0 for a censoring."""
    data, causes = (
        cohort(seed, n, tied=tied),
        np.random.default_rng([seed, 1]).integers(1, 3, (2, n)),
    )
    return data.with_columns((data[f"d{k}"] * pl.Series(causes[k])).alias(f"c{k}") for k in (0, 1))


def matrix(frame, prefix, count=2):
    return frame.select(f"{prefix}{k}" for k in range(count)).to_numpy()


def within(values, least=0.0, most=1.0):
    """Values as they are reported: null outside their range."""
    values = np.asarray(values, dtype=float)
    return np.where((values < least - 1e-9) | (values > most + 1e-9), np.nan, values)
