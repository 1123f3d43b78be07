import cohazard as ch
import numpy as np
import polars as pl
import pytest
from hazard_twin import Part, sandwich
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import (
    EYE,
    VISITS,
    close,
    cohort,
    few_events,
    outcomes,
    reference,
    seeds,
    small_samples,
)

FITS = reference("cox")["fits"]
CALLS = {
    "retinopathy_efron": (
        "retinopathy",
        EYE,
        "trt + age + risk",
        {"strata": "eye", "cluster": "id", "ties": "efron"},
    ),
    "bladder": ("bladder", VISITS, "thiotepa + number + size", {"cluster": "id"}),
    "retinopathy": ("retinopathy", EYE, "trt + age + risk", {"strata": "eye", "cluster": "id"}),
    "rats": ("rats", ch.Surv("time", "status"), "rx + sex", {"cluster": "litter"}),
}


@pytest.mark.parametrize("name", CALLS)
@few_events
def test_matches_the_reference(name):
    data, outcome, formula, options = CALLS[name]
    fit, expected = ch.cox(getattr(ch.datasets, data)(), outcome, formula, **options), FITS[name]
    close(fit.coef, expected["estimate"], 1e-7)
    close(fit.tidy()["std_error"], expected["robust_se"], 1e-7)
    close(np.sqrt(np.diag(fit.vcov("naive"))), expected["naive_se"], 1e-7)
    close(fit.glance()["log_likelihood"], [expected["loglik"]], 1e-10)
    close(fit.score_test()["statistic"], [expected["robust_score"]], 1e-7)


@small_samples
def test_a_tiny_tied_case_in_closed_form():
    # The likelihood is r / ((2r + 2)² (r + 1)), which is largest at r = 1 / 2.
    data = pl.DataFrame({"t": [2, 1, 1, 2], "d": [0, 1, 1, 1], "x": [1, 0, 1, 0]})
    fit = ch.cox(data, ch.Surv("t", "d"), "x")
    close(fit.coef, [np.log(0.5)], 1e-12)
    close(fit.vcov("naive"), [[1.5]])


@small_samples
@given(seeds, st.booleans(), st.booleans())
def test_agrees_with_the_dense_twin(seed, tied, entry):
    data = cohort(seed, tied=tied)
    options = {"strata": data["s"], "weights": data["w"], "entry": data["e0"] if entry else None}
    twin = Part(data["t0"].to_numpy(), data["d0"].to_numpy(), data["x", "z"].to_numpy(), **options)
    outcome = ch.Surv("t0", "d0", entry="e0" if entry else None)
    fit = ch.cox(data, outcome, "x + z", strata="s", weights="w", cluster="id")
    close(fit.coef, twin.beta, 1e-9)
    close(fit.vcov(), sandwich([twin], data["id"]), 1e-8)
    close(fit.vcov("naive"), np.linalg.inv(twin.information), 1e-8)


def test_tidy_follows_from_the_estimates(eyes):
    fit = ch.cox(eyes, EYE, "trt + age", cluster="id")
    table, ratios = fit.tidy(level=0.9), fit.tidy(level=0.9, exponentiate=True)
    names = "part term estimate std_error statistic p_value conf_low conf_high"
    assert table.columns == names.split()
    close(table["p_value"], 2 * stats.norm.sf(np.abs(fit.coef / table["std_error"].to_numpy())))
    close(table["conf_high"], table["estimate"] + stats.norm.ppf(0.95) * table["std_error"])
    close(
        ratios["estimate", "conf_low"].to_numpy(), np.exp(table["estimate", "conf_low"].to_numpy())
    )
    test = fit.wald_test()
    close(test["p_value"] / stats.chi2.sf(test["statistic"][0], 2), [1])


def test_a_result_is_immutable_and_prints(eyes):
    fit = ch.cox(eyes.rename({"age": "<b>"}), EYE, ["trt", "<b>"], cluster="id")
    fit.coef[0] = fit.vcov()[0, 0] = 99
    assert fit.coef[0] < 0 < fit.vcov()[0, 0] < 1
    with pytest.raises(AttributeError):
        fit.coef = 1
    assert "394 rows, 197 clusters" in str(fit)
    assert "155 events" in str(fit)
    assert "&lt;b&gt;" in fit._repr_html_()
    assert "<b>" not in fit._repr_html_()


@pytest.mark.parametrize("strata", [None, "s"])
def test_delayed_entry_across_many_failure_times_agrees_with_the_twin(strata):
    data = cohort(1, n=1500, tied=False)
    twin = Part(
        data["t0"].to_numpy(),
        data["d0"].to_numpy(),
        data["x"].to_numpy(),
        entry=data["e0"].to_numpy(),
        strata=strata and data[strata],
        weights=data["w"],
    )
    fit = ch.cox(data, outcomes(entry=True)[0], "x", strata=strata, weights="w")
    close(fit.coef, twin.beta)
    hazard, influence = twin.cumulative([1], 6)
    table = fit.cumulative_hazard({"x": 1, "s": 0}, [6])
    close(table["estimate", "std_error"].row(0), [hazard, np.sqrt((influence**2).sum())])
