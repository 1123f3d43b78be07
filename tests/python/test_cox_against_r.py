"""Start-stop rows, weights, an offset, strata and both kinds of ties, against R's survival."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from support import EYE, VISITS, close, reference

R = reference("survival")
BLADDER = ch.datasets.bladder().with_columns(
    w=0.5 + pl.col("id") % 4 / 2 + pl.col("stop") % 3 / 4,
    shift=pl.col("id") % 5 / 10,
    large=pl.col("size") > 2,
)


@pytest.fixture(params=R["bladder"], ids=lambda case: f"{case['ties']}, {case['weighted']}")
def case(request):
    expected = request.param
    options = {"ties": expected["ties"], "weights": "w" if expected["weighted"] else None}
    fit = ch.cox(
        BLADDER,
        VISITS,
        "thiotepa + number",
        cluster="id",
        strata="large",
        offset="shift",
        **options,
    )
    return fit, expected


def test_estimates_and_tests(case):
    fit, expected = case
    close(fit.coef, expected["estimate"])
    close(fit.vcov(), expected["robust"])
    close(fit.vcov("naive"), expected["naive"])
    close(fit.glance()["null_log_likelihood", "log_likelihood"].row(0), expected["loglik"])
    close(fit.score_test()["statistic"], [expected["robust_score"]])


def test_residuals(case):
    fit, expected = case
    close(fit.residuals()["martingale"][R["rows"]], expected["martingale"], 1e-8)
    for kind in ["score", "dfbeta", "schoenfeld"] + ["scaled_schoenfeld"] * (
        not expected["weighted"]
    ):
        close(fit.residuals(kind.replace("_", "-"))[R["rows"]].to_numpy(), expected[kind], 1e-8)


@pytest.mark.filterwarnings("ignore:Some subjects are followed after a failure")
def test_naive_curve(case):
    fit, expected = case
    profile = {"thiotepa": 1, "number": 2, "shift": 0.3, "large": False}
    table = fit.survival(profile, R["at"], kind="naive")
    close(table["estimate"], expected["survival"], 1e-8)
    close(table["std_error"], expected["naive_se"], 1e-8)


@pytest.mark.parametrize("expected", R["varying"], ids=lambda case: case["ties"])
def test_varying_terms(eyes, expected):
    varying = [ch.Varying(column, np.log, name=f"{column} × log t") for column in ("trt", "age")]
    fit = ch.cox(eyes, EYE, "trt + age", cluster="id", varying=varying, ties=expected["ties"])
    close(fit.coef, expected["estimate"])
    close(fit.vcov(), expected["robust"])
    close(fit.glance()["log_likelihood"], expected["loglik"][1:])
