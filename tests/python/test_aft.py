import cohazard as ch
import numpy as np
import polars as pl
import pytest
from families import LATE, MEMBER, arrays, families
from support import VISITS, close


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
