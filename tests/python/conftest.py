import signal

import cohazard as ch
import matplotlib
import polars as pl
import pytest
from hypothesis import HealthCheck, settings
from matplotlib import pyplot

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def colon():
    return ch.datasets.colon().with_columns(lev5fu=pl.col("rx") == "Lev+5FU")


@pytest.fixture(scope="session")
def eyes():
    return ch.datasets.retinopathy()


@pytest.fixture(scope="session")
def eye_pairs():
    return ch.datasets.retinopathy_pairs()


@pytest.fixture(autouse=True)
def interruptible():
    """A shell's background job starts with Ctrl-C ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
