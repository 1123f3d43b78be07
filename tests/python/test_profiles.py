"""A profile gives the curve that was meant, or an error."""

import datetime

import cohazard as ch
import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import EYE, EYES, close, cohort, outcomes

AGE = pl.col("age")


@pytest.mark.parametrize(
    "formula",
    [
        "I(age - age.mean())",
        "I(age / age.std())",
        "I(age / age.max())",
        "trt + I(age > np.median(age))",
        "I(age >= np.median(age)):trt",
    ],
)
def test_a_term_that_reads_other_rows_fits_but_does_not_predict(eyes, formula):
    fit = ch.cox(eyes, EYE, formula)
    with pytest.raises(ch.InputError, match="compares a row with the others"):
        fit.survival({"age": [10, 50], "trt": 1}, 12)


@pytest.mark.parametrize("formula", ["center(age)", "scale(age)", "I(age - 20)", "poly(age, 1)"])
def test_a_term_that_remembers_the_data_predicts(eyes, formula):
    curves = (ch.cox(eyes, EYE, each).survival({"age": 50}, 12) for each in (formula, "age"))
    close(*(curve["estimate"] for curve in curves))


@pytest.mark.parametrize("option", [{"strata": AGE.gt(AGE.median())}, {"offset": AGE / AGE.max()}])
def test_an_expression_that_reads_other_rows_does_not_predict(eyes, option):
    with pytest.raises(ch.InputError, match="compare a row with the others"):
        ch.cox(eyes, EYE, "trt", **option).survival({"trt": 1, "age": 50}, 12)


def test_a_pandas_row_is_a_profile_and_not_data(eyes):
    fit, row = ch.cox(eyes, EYE, "age"), eyes.to_pandas().iloc[0]
    assert fit.survival(row, 12).equals(fit.survival(eyes[0], 12))
    with pytest.raises(ch.InputError, match="got Series"):
        ch.cox(row, EYE)


@pytest.mark.parametrize("null", [None, pd.NA])
@pytest.mark.parametrize("band", [False, True])
@pytest.mark.parametrize("bootstrap", [None, ch.Bootstrap(20, seed=1)])
def test_a_null_profile_keeps_the_columns(eyes, eye_pairs, null, band, bootstrap):
    calls = [(ch.cox(eyes, EYE, "age").survival, [12])]
    if bootstrap or not band:
        joint = ch.joint_cox(eye_pairs, EYES, "age")
        calls += [(joint.survival, [(12, 12)]), (joint.cumulative_hazard, [(40, 40)])]
    for method, at in calls:
        blank, full = (method({"age": a}, at, band=band, bootstrap=bootstrap) for a in (null, 20))
        assert blank.schema == full.schema
        assert blank["estimate"].to_list() == [None]


def test_a_duration_is_refused_where_the_unit_is_unknown(eyes, eye_pairs):
    month = datetime.timedelta(days=30)
    mixed = eye_pairs.with_columns(treated=pl.duration(days=pl.col("treated")))
    for call in [
        lambda: ch.cox(eyes, EYE).survival(at=[month]),
        lambda: ch.joint_cox(eye_pairs, EYES, tau=month),
        lambda: ch.joint_survival(eye_pairs, EYES).survival([(month, month)]),
        lambda: ch.pseudo_observations(eye_pairs, EYES, [(month, month)]),
        lambda: ch.cause_cross_ratio(eye_pairs, EYES, cuts=[month]),
        lambda: ch.joint_cox(mixed, EYES),
    ]:
        with pytest.raises(ch.InputError, match="durations"):
            call()


def _two_members():
    data = cohort(3, n=400).with_row_index("family")
    first = data.select("family", "x", k=pl.lit("a"), t="t0", d="d0")
    second = data.select("family", x=pl.col("x").reverse(), k=pl.lit("b"), t="t1", d="d1")
    named = [ch.Surv("t", "d", name=name) for name in "ab"]
    formula = {"single": "x", "double": "x_1 + x_2"}
    yield ch.joint_cox({"a": first, "b": second}, named, formula, subject="family")
    both = pl.concat([first, second])
    yield ch.pairwise_cox(
        both, ch.Surv("t", "d"), "x", cluster="family", types="k", pair_formula="x_1 + x_2"
    )


def test_a_suffix_follows_the_outcome_whatever_the_order_asked():
    profile = {"x_1": 1.0, "x_2": -1.0}
    for fit in _two_members():
        plane = fit.survival(profile, [(0, 3), (2, 4)], part="a:b")["estimate"]
        close(fit.survival(profile, [3], part="b")["estimate"], plane[:1])
        close(fit.survival({"x": -1.0}, [3], part="b")["estimate"], plane[:1])
        close(fit.survival(profile, [(4, 2)], part="b:a")["estimate"], plane[1:])
        with pytest.raises(ch.InputError, match="both 'x' and 'x_1'"):
            fit.survival(profile | {"x": 0}, [(2, 4)])


def test_a_stratum_with_no_rows_in_a_part_is_refused():
    data = cohort(1, n=200).with_columns(t1=pl.when(pl.col("s") == 1).then("t1"))
    with pytest.warns(ch.MissingDataWarning):
        fit = ch.joint_cox(data, outcomes(), strata="s")
    with pytest.raises(ch.InputError, match="no row of positive weight in part 't1'"):
        fit.survival({"s": 0}, [(2, 2)])


def test_a_replicate_without_the_stratum_is_left_out():
    data = ch.simulate.clusters(40, size=12, seed=1).with_columns(s=pl.col("cluster") // 2)
    fit = ch.cox(data, ch.Surv("time", "event"), cluster="cluster", strata="s")
    with pytest.warns(ch.SmallSampleWarning), pytest.warns(ch.BootstrapWarning):
        row = fit.survival({"s": 3}, [1], bootstrap=ch.Bootstrap(1000, seed=1))
    drawn = 1 - (38 / 40) ** 40
    assert abs(row["replicates"].item() / 1000 - drawn) < 4 * np.sqrt(drawn * (1 - drawn) / 1000)


def test_a_stratum_of_one_cluster_has_no_robust_error():
    data = ch.simulate.clusters(50, size=10, seed=1)
    fit = ch.cox(data, ch.Surv("time", "event"), "z", cluster="cluster", strata="cluster")
    profile = {"z": 0, "cluster": 3}
    with pytest.warns(ch.SmallSampleWarning, match="only 1 cluster"):
        robust = fit.cumulative_hazard(profile, [0.2])
    naive = fit.cumulative_hazard(profile, [0.2], kind="naive")
    assert robust["std_error"].item() is None
    assert robust["estimate"].item() == naive["estimate"].item()
