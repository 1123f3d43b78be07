"""Coefficients that rest on a few clusters are named, and the corrected sandwich holds its size."""

from concurrent.futures import ThreadPoolExecutor

import cohazard as ch
import few_clusters
import numpy as np
import polars as pl
import pytest
from entry_points import CLEAN, having
from hazard_twin import Part
from hypothesis import given
from scipy import stats
from study import Runner, share
from support import EYE, close, cohort, few_events, matrix, outcomes, seeds, small_samples

every_formula = pytest.mark.parametrize(
    "entry", having("formula", without="likelihood"), ids=lambda entry: entry.name
)


@every_formula
@pytest.mark.parametrize("count", [1, 4])
def test_a_rare_level_is_named(entry, count):
    middling = pl.col("d0") & pl.col("d1") & pl.col("t0").is_between(3, 4) & (pl.col("t1") < 6)
    data = CLEAN.with_columns(z=middling & (middling.cum_sum() <= count))
    with pytest.warns(ch.CohazardWarning) as caught:
        entry.call(data)
    messages = [str(each.message) for each in caught]
    assert any("'z'" in m and ("handful" in m or "not converge" in m) for m in messages)
    assert not any("'x'" in m and "handful" in m for m in messages)


@pytest.mark.parametrize("reference", [False, True])
@few_events
def test_a_rare_level_is_found_in_a_large_cohort(reference):
    data = cohort(1, n=50_000, tied=False)
    rare = pl.col("d0") & (pl.col("d0").cum_sum() <= 3)
    data = data.with_columns(g=pl.when(rare).then(-1 if reference else 2).otherwise("z"))
    named = r"'C\(g\)\[T.0\]', 'C\(g\)\[T.1\]' \(" if reference else r"of 'C\(g\)\[T.2\]' \("
    with pytest.warns(ch.SmallSampleWarning, match=named):
        ch.cox(data, outcomes()[0], "x + C(g)", cluster="id")
    assert "Warning" not in str(ch.cox(data, outcomes()[0], "x + z", cluster="id"))


@few_events
def test_a_level_of_one_subject_is_not_significant_once_corrected(eyes):
    with pytest.warns(ch.SmallSampleWarning, match="'rare'"):
        fit = ch.cox(eyes.with_columns(rare=pl.col("futime") == 42.43), EYE, "trt + rare")
    assert fit.tidy(kind="corrected")["p_value"].is_null().to_list() == [False, True]
    with pytest.raises(ch.EstimationError, match="too few clusters"):
        fit.wald_test(kind="corrected")


@small_samples
@given(seeds)
def test_the_corrected_sandwich_agrees_with_its_definition(seed):
    data = cohort(seed, n=90).with_columns(pl.col("id") % 9)
    time, event, entry, x, weights = (
        data[c].to_numpy() for c in ["t0", "d0", "e0", ["x", "z"], "w"]
    )
    twin = Part(time, event, x, entry=entry, weights=weights)
    shifts = twin.corrected_influence(data["id"])
    fit = ch.cox(data, outcomes(entry=True)[0], "x + z", cluster="id", weights="w")
    close(fit.vcov("corrected"), shifts.T @ shifts, 1e-7)
    inverse = np.linalg.inv(twin.information)
    shares = np.einsum("jp,cpq,jq->cj", inverse, twin.shares(data["id"]), inverse)
    shares /= shares.sum(axis=0)
    pull = shares**2 / (1 - shares)
    df = 1 / ((shares**2).sum(axis=0) + pull.sum(axis=0) ** 2 - (pull**2).sum(axis=0))
    table = fit.tidy(0.9, kind="corrected")
    close(table["df"], df, 1e-7)
    close(table["p_value"], 2 * stats.t.sf(table["statistic"].abs(), df), 1e-7)
    close(
        table["conf_high"], fit.coef + stats.t.ppf(0.95, df) * table["std_error"].to_numpy(), 1e-6
    )
    test = fit.wald_test("x", kind="corrected")
    close(test["p_value", "denominator_df"].rows(), table["p_value", "df"][:1].rows(), 1e-7)


@small_samples
def test_each_part_of_a_joint_model_is_corrected_by_its_own_information():
    data = cohort(1, n=120).with_columns(pl.col("id") % 12)
    time, event, x = matrix(data, "t"), matrix(data, "d"), data["x", "z"].to_numpy()
    parts = [Part(time[:, axes], event[:, axes], x) for axes in ([0], [1], [0, 1])]
    shifts = np.hstack([part.corrected_influence(data["id"]) for part in parts])
    fit = ch.joint_cox(data, outcomes(), "x + z", cluster="id")
    close(fit.vcov("corrected"), shifts.T @ shifts, 1e-7)


@every_formula
def test_with_many_clusters_the_correction_is_slight(entry):
    fit = entry.call(CLEAN)
    robust, corrected = fit.tidy(), fit.tidy(kind="corrected")
    ratios = corrected["std_error"] / robust["std_error"]
    assert ratios.is_between(0.995, 1.2).all()
    # G equal clusters would give G / (G - 1), and unequal ones give more on average.
    # No model has more clusters than rows.
    assert ratios.mean() > len(CLEAN) / (len(CLEAN) - 1)
    assert (corrected["df"] > 8).all()
    assert 0 < fit.wald_test("x", kind="corrected")["p_value"].item() < 1


def test_the_naive_kind_uses_the_information(eyes):
    fit = ch.cox(eyes, EYE, "trt", cluster="id")
    close(fit.tidy(kind="naive")["std_error"] ** 2, fit.vcov("naive")[0])
    close(fit.wald_test(kind="naive")["statistic"], fit.coef**2 / fit.vcov("naive")[0])


@pytest.mark.parametrize("clusters", [10, 20])
def test_the_corrected_test_holds_its_size_where_the_robust_does_not(clusters):
    with ThreadPoolExecutor(1) as executor:
        robust, corrected, *_ = Runner(executor)(600, few_clusters.trial, clusters, "equal")
    assert share(corrected < 0.05, "0.050").distance(np.inf) < 3
    assert (robust < 0.05).mean() > (corrected < 0.05).mean() + 0.02
