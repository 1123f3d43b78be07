import cohazard as ch
import numpy as np
import polars as pl
import pytest
from families import LATE, MEMBER, arrays, families
from hazard_twin import rank_correction
from support import VISITS, close, small_samples


def score(data, beta, weight, entry):
    t, d, e, x, s = arrays(data, "t", "d", "e", "x", "s")
    clock, start = t * np.exp(beta * x), e * entry * np.exp(beta * x)
    at_risk = (clock >= clock[:, None]) & (start < clock[:, None]) & (s == s[:, None])
    counts = at_risk.sum(axis=1)
    return d @ ((x - at_risk @ x / counts) * (counts if weight == "gehan" else 1))


@pytest.mark.parametrize("weight", ["logrank", "gehan"])
@pytest.mark.parametrize("outcome", [MEMBER, LATE])
def test_the_stratified_rank_score_crosses_zero(weight, outcome):
    data = families(1, 100).with_columns(pl.col("t", "e") * (1 + 4 * pl.col("s")))
    [beta] = ch.aft(data, outcome, "x", cluster="id", strata="s", weight=weight).coef
    # With late entry the score is not monotone, and may cross zero several times close together.
    near = [
        score(data, beta + step, weight, outcome is LATE) for step in np.linspace(-0.01, 0.01, 41)
    ]
    assert min(near) < 0 < max(near)


def test_is_the_recurrent_model_of_single_events():
    data = families(2, 100).with_row_index()
    fit, other = (
        ch.aft(data, MEMBER, "x + u", cluster="id"),
        ch.recurrent_aft(data, MEMBER, "x + u", subject="index", cluster="id"),
    )
    close(fit.tidy()[:, 2:].to_numpy(), other.tidy()[:, 2:].to_numpy())


@pytest.mark.parametrize("step", [None, 0.02])
def test_survival_is_the_product_limit_of_the_rescaled_times(step):
    data = families(3, 150, step=step)
    fit, at = ch.aft(data, LATE, "g", cluster="id", strata="s"), [0.1, 0.5, 1]
    rescaled = data.with_columns(pl.col("t", "e") * (fit.coef[0] * (pl.col("g") - 1)).exp())
    expected = ch.kaplan_meier(rescaled, LATE, by="s").survival(at)
    close(
        fit.survival({"g": 1, "s": [0, 1]}, at)["at_risk", "estimate"],
        expected["at_risk", "estimate"],
    )


@pytest.mark.parametrize(("weight", "variance", "copies"), [("logrank", 6, 1), ("gehan", 8, 2)])
def test_errors_are_those_of_the_exponential_law(weight, variance, copies):
    """On the baseline's clock the hazard is 1 and the share at risk is ``y = exp(-1.5 t)``.

    With half in each arm and the weight ``q``, which is 1 or ``y``, n times the coefficient's
    variance is ``4 ∫ q² y / (∫ q y)²``. Copies of a row within its cluster add nothing.
    """
    n, rng = 20_000, np.random.default_rng(1)
    z, failure, end = np.arange(n) % 2, rng.exponential(size=n), rng.exponential(2, n)
    time = np.minimum(failure, end) * np.exp(-0.5 * z)
    data = pl.DataFrame({"id": np.arange(n), "t": time, "d": failure <= end, "z": z})
    fit = ch.aft(pl.concat([data] * copies), MEMBER, "z", cluster="id", weight=weight)
    assert fit.tidy()["std_error"][0] == pytest.approx(np.sqrt(variance / n), rel=0.05)
    # Nelson and Aalen's variance, and the coefficient's at a distance of 1.5 from the mean of z.
    hazard = np.linspace(0.1, 1.5, 30)
    spread = np.expm1(1.5 * hazard) / 1.5 + (1.5 * hazard) ** 2 * variance
    errors = fit.survival({"z": 2}, hazard / np.e)["std_error"]
    # Each error uses a local slope of the curve and so varies by 4%, which the mean evens out.
    assert (errors / (np.exp(-hazard) * np.sqrt(spread / n))).mean() == pytest.approx(1, abs=0.05)


@small_samples
@pytest.mark.parametrize("weight", ["logrank", "gehan"])
def test_the_correction_divides_each_cluster_s_score_by_one_less_its_leverage(weight):
    data = families(5, 100).with_columns(pl.col("id") % 8)
    fit = ch.aft(data, MEMBER, "x", cluster="id", weight=weight)
    t, d, x = arrays(data, "t", "d", "x")
    clock = t * np.exp(fit.coef[0] * x)
    ratio = rank_correction(clock, np.flatnonzero(d), clock[d], x, data["id"], weight)
    close(fit.vcov("corrected") / fit.vcov(), [[ratio]], 1e-6)


def test_a_curve_s_errors_agree_with_the_bootstrap():
    fit, profile = ch.aft(families(4, 300), MEMBER, "x", cluster="id", strata="s"), {"x": 2, "s": 1}
    analytic, resampled = (
        fit.survival(profile, [0.1, 0.4], bootstrap=own)["std_error"]
        for own in (None, ch.Bootstrap(150, seed=1))
    )
    np.testing.assert_allclose(analytic, resampled, rtol=0.2)
    assert fit.plot_curves(profile, band=True, seed=1).lines


def test_refusals():
    data = families(1, 60)
    with pytest.raises(ch.CollinearityError):
        ch.aft(data, MEMBER, "x + g", strata="g")
    with pytest.raises(ch.InputError, match="of first events"):
        ch.aft(ch.datasets.bladder(), VISITS, "thiotepa", subject="id")


def test_coarse_times_are_pointed_out_with_a_continuous_covariate_too():
    ch.aft(families(1, 300, step=0.002), MEMBER, "x", cluster="id")
    with pytest.warns(ch.AssumptionWarning, match="times are coarse"):
        ch.aft(families(1, 300, step=0.5), MEMBER, "x", cluster="id")
