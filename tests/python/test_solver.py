"""A finite maximum is found, however extreme or entangled the covariates are."""

from fractions import Fraction

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from entry_points import CLEAN, having
from scipy import optimize, special
from support import EYE, close, cohort, outcomes, small_samples

TIME = pl.col("futime")
every_formula = pytest.mark.parametrize("entry", having("formula"), ids=lambda entry: entry.name)


def with_risk(eyes, rows, value):
    return eyes.with_columns(risk=pl.when(rows).then(value).otherwise("risk"))


@pytest.mark.parametrize("value", [9999, 1e6, 99999999, 1e12])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("place", ["first failure", "censored", "never at risk"])
def test_an_extreme_row_that_adds_nothing_leaves_the_fit_as_it_was(eyes, value, ties, place):
    row = (0.3 if place == "first failure" else 74.97) == TIME
    data = with_risk(eyes, row, -value if place == "censored" else value)
    if place == "never at risk":
        data = data.with_columns(futime=pl.when(row).then(0.1).otherwise(TIME))
    found, expected = (
        ch.cox(each, EYE, "trt + risk", cluster="id", ties=ties)
        for each in (data, eyes.filter(~row))
    )
    close(found.coef, expected.coef, 1e-7)
    close(found.vcov(), expected.vcov(), 1e-7)
    curves = [fit.survival({"trt": 1, "risk": 9}, [30]) for fit in (found, expected)]
    close(*(curve["estimate", "std_error"].rows() for curve in curves), 1e-7)


def maximum(time, event, x, entry=-1):
    """Of the partial likelihood in one covariate, with no exponential left to overflow."""
    at_risk = (time >= time[event, None]) & (entry < time[event, None])

    def score(beta):
        shares = special.softmax(np.where(at_risk, beta * x, -np.inf), axis=1)
        return (shares * (x[event, None] - x)).sum()

    return optimize.brentq(score, -50, 50, xtol=1e-15, rtol=1e-13)


@small_samples
@pytest.mark.parametrize(
    ("rows", "value"),
    [
        (TIME == 0.3, -9999),
        (TIME == 74.97, 9999),
        (TIME < 0.7, 9999 - 5000 * TIME),
        (TIME == 42.43, 1e7),
    ],
)
def test_extreme_rows_that_do_matter_are_fitted(eyes, rows, value):
    data = with_risk(eyes, rows, value)
    fit = ch.cox(data, EYE, "risk")
    time, event, x = data["futime"], data["status"] == 1, data["risk"].cast(float)
    assert fit.glance()["converged"].item()
    close(fit.coef / maximum(time.to_numpy(), event.to_numpy(), x.to_numpy()), [1], 1e-6)


def test_a_predictor_that_drifts_past_the_range_of_a_float_is_fitted():
    rng, start = np.random.default_rng(1), np.repeat(np.arange(40.0), 30)
    own = rng.normal(size=1200)
    time = start + np.minimum(rng.exponential(np.exp(-own)) / 3, 0.99)
    data = pl.DataFrame(
        {"start": start, "time": time, "event": time % 1 < 0.98, "x": own + 50 * start}
    )
    fit = ch.cox(data, ch.Surv("time", "event", entry="start"), "x")
    close(fit.coef, [maximum(time, data["event"].to_numpy(), data["x"].to_numpy(), start)], 1e-8)


@small_samples
@pytest.mark.parametrize("degree", [3, 4])
def test_raw_powers_of_a_year_give_the_fit_of_orthogonal_ones(degree):
    data = cohort(4, n=2000, tied=False).with_columns(year=2000 + pl.col("id") % 21)
    raw = "z + year + " + " + ".join(f"I(year**{k})" for k in range(2, degree + 1))
    fits = [ch.cox(data, outcomes(entry=True)[0], f) for f in (raw, f"z + poly(year, {degree})")]
    assert fits[0].glance()["converged"].item()
    close(*(fit.glance()["log_likelihood"] for fit in fits))
    close(*(fit.tidy()["statistic"].gather([0, -1]) for fit in fits), 1e-4)
    close(*(fit.survival({"z": 1, "year": [2001, 2019]}, [3]).rows() for fit in fits), 1e-5)
    close(*(fit.proportionality_test()["statistic"].gather([0, -1]) for fit in fits), 1e-4)
    close(*(fit.score_test(fit.tidy()["term"][-1]).rows() for fit in fits), 1e-4)
    close(*(fit.residuals("dfbeta")["z"] for fit in fits), 1e-6)
    powers = data["year"].to_numpy()[:, None].astype(object) ** np.arange(1, degree + 1)
    exact = powers @ [*map(Fraction, fits[0].coef[1:])]
    predictors = np.array([float(each - exact[0]) for each in exact[:5]])
    curves = fits[1].cumulative_hazard(data[:5].with_columns(z=0), [3])["estimate"].log()
    close(predictors, curves - curves[0], 1e-5)


@small_samples
@pytest.mark.parametrize("family", ["lehmann", "recurrent_aft"])
def test_raw_powers_work_in_the_other_families(family):
    data = cohort(4, n=1500, tied=False).with_row_index("who")
    data = data.with_columns(year=2000 + pl.col("id") % 21)

    def fit(formula):
        if family == "lehmann":
            return ch.lehmann(data, outcomes(), formula, at=[(3, 3)])
        return ch.recurrent_aft(data, outcomes()[0], formula, subject="who")

    raw, centred = fit("year + I(year**2) + I(year**3)"), fit("poly(year - 2010, 3, raw=True)")
    assert raw.glance()["converged"].item()
    # A rank estimate is any point of a step that is far smaller than its error.
    assert (
        abs(raw.coef[-1] - centred.coef[-1])
        < (1e-6 if family == "lehmann" else 0.1) * centred.vcov()[-1, -1] ** 0.5
    )


@every_formula
def test_a_copy_in_single_precision_is_still_collinear(entry):
    data = CLEAN.with_columns(x=pl.col("x") / 3).with_columns(z=pl.col("x").cast(pl.Float32))
    with pytest.raises(ch.CollinearityError, match='"z"'):
        entry.call(data)


def test_separation_is_still_named_among_raw_powers(eyes):
    data = eyes.with_columns(
        year=2000 + pl.col("id") % 21, spared=(pl.col("status") == 0) & (pl.col("age") > 30)
    )
    with pytest.warns(
        ch.ConvergenceWarning, match="'futime', 'spared' did not converge and may be inf"
    ):
        ch.cox(data, EYE, "year + I(year**2) + spared + I(year**3)")
