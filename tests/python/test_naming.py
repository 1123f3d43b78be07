"""A label, a cause or a part is named by its value, whatever its type."""

import datetime

import cohazard as ch
import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import close, with_causes

DATA, OUTCOME = with_causes(3, 400), ch.Surv("t0", "d0")
DAY = datetime.date(2020, 1, 2)
ONES = [1, 1.0, True, "1", "1.0", np.float32(1), np.True_]
DAYS = [DAY, "2020-01-02", pd.Timestamp(DAY), np.datetime64(DAY), datetime.datetime(2020, 1, 2)]


def with_levels(other, own):
    """The column g is ``own`` where z is 1."""
    return DATA.with_columns(g=pl.Series([other, own]).gather(DATA["z"]))


def shown(fit, labels, column="level"):
    return [own for own in fit.table(labels=labels)[column] if own]


@pytest.mark.parametrize(
    ("levels", "keys"),
    [
        ((0, 1), ONES),
        ((0.5, 1.0), ONES),
        ((False, True), ONES),
        ((datetime.date(2020, 1, 1), DAY), DAYS),
        (
            (datetime.timedelta(0), datetime.timedelta(1)),
            [pd.Timedelta("1D"), np.timedelta64(1, "D")],
        ),
        ((datetime.datetime(2020, 1, 1), datetime.datetime(2020, 1, 2)), DAYS),
    ],
)
@pytest.mark.filterwarnings("ignore:The times are coarse")
def test_a_stratum_and_a_level_answer_to_any_spelling(levels, keys):
    data = with_levels(*levels)
    stratified, fit = ch.cox(data, OUTCOME, strata="g"), ch.cox(data, OUTCOME, "C(g)")
    expected = ch.cox(DATA.filter(z=1), OUTCOME).survival(at=[3])["estimate"]
    for key in keys:
        close(stratified.survival({"g": key}, [3])["estimate"], expected)
        assert shown(fit, {("g", key): "mine"})[1] == shown(fit, {key: "mine"})[1] == "mine"


def test_codes_that_only_look_alike_stay_apart():
    fit = ch.cox(with_levels("01", "250.1").cast({"g": pl.Categorical}), OUTCOME, strata="g")
    for stranger in ("1", 1, "250.10"):
        with pytest.raises(ch.InputError, match="was not seen"):
            fit.survival({"g": stranger}, [3])


def test_a_category_in_single_precision_answers_to_its_decimal():
    data = with_levels(0.1, 0.3).to_pandas().astype({"g": "float32"}).astype({"g": "category"})
    assert shown(ch.cox(data, OUTCOME, "g"), {0.1: "low", ("g", 0.3): "high"}) == ["low", "high"]


def test_a_key_for_numbers_leaves_booleans_alone_and_the_reverse():
    fit = ch.cox(DATA.with_columns(flag=pl.col("s") == 1), OUTCOME, "z + flag")
    assert shown(fit, {0: "women", 1: "men"}) == ["women", "men", "no", "yes"]
    assert shown(fit, {True: "present"}) == ["0", "1", "no", "present"]
    assert shown(fit, {("z", True): "men", ("flag", 0): "off"}) == ["0", "men", "off", "yes"]


def test_a_key_that_names_a_part_names_no_level():
    fit = ch.competing_cox(with_levels(0.5, 1.0), ch.Competing("t0", "c0"), "C(g)")
    table = fit.table(labels={1.0: "Relapse"})
    assert "Relapse: events" in table.columns
    assert table["level"].to_list()[-2:] == ["0.5", "1.0"]


def test_a_label_renames_its_column_in_code_and_no_other_column():
    data = DATA.rename({"x": "z score", "w": "z-index"})
    fit = ch.cox(data, OUTCOME, "z + `z-index` + np.exp(`z score`) + I(z * s)")
    assert shown(fit, {"z": "Z"}, "variable")[1:] == ["Z", "z-index", "exp(z score)", "Z * s"]
    assert shown(fit, {"z score": "Score"}, "variable")[3] == "exp(Score)"
    with pytest.raises(ch.InputError, match="Unknown name in labels 'index'"):
        fit.table(labels={"index": "Index"})


@pytest.mark.parametrize("key", ONES)
def test_a_cause_answers_to_any_spelling(key):
    data, fate = DATA.with_columns(pl.col("c0").replace_strict({0: 0.0, 1: 1.0, 2: 2.5})), "c0"
    alone = ch.cox(DATA, ch.Surv("t0", pl.col("c0") == 1), "x")
    fit = ch.competing_cox(data, ch.Competing("t0", fate), {key: "x", 2.5: "z"})
    close(np.log(fit.contrast({"x": 1}, {"x": 0}, part=key)["estimate"]), alone.coef)
    hazard = fit.cumulative_hazard({"x": 1, "z": 0}, [3], cause=key)["estimate"]
    close(hazard, alone.cumulative_hazard({"x": 1}, [3])["estimate"])


def test_a_cause_in_a_column_of_decimals():
    fate = ch.Competing("t0", pl.col("c0").cast(pl.Decimal(4, 2)))
    fit = ch.competing_cox(DATA, fate, "x")
    close(np.log(fit.contrast({"x": 1}, {"x": 0}, part=2)["estimate"]), fit.coef[1:])


def test_a_cause_within_the_name_of_a_part():
    members = [ch.Competing("t0", "c0"), ch.Surv("t1", "d1")]

    def fit(part):
        varying = ch.Varying("z", np.log, name="v", part=part)
        formula = {"single": "x", "double": "1", part: "x + s"}
        return ch.joint_cox(DATA, members, formula, varying=varying)

    assert fit("t0=1.0").tidy().equals(fit("t0=1").tidy())
    assert fit("t0=1.0").tidy().filter(part="t0=1")["term"].to_list() == ["x", "s", "v"]


def test_a_type_of_member_answers_to_its_value():
    data = DATA.with_columns(side=pl.int_range(pl.len()).over("id").cast(pl.Float64))
    fit = ch.pairwise_cox(data, OUTCOME, cluster="id", types="side")
    for given, written, at in [(1, "1.0", [3]), ("0:1", "0.0:1.0", [(3, 4)])]:
        assert fit.survival(at=at, part=given).equals(fit.survival(at=at, part=written))


@pytest.mark.parametrize("key", ONES)
def test_a_part_answers_to_any_spelling(key):
    fate = ch.Competing("t0", "c0")
    fit = ch.competing_cox(DATA, fate, "x")
    assert fit.table(part=key).equals(fit.table(part="1"))
    for test in (fit.wald_test("x", part=key), fit.wald_test((key, "x"))):
        close(test["statistic"], fit.tidy()["statistic"][:1] ** 2)
    varying = ch.Varying("z", np.log, name="v", part=key)
    fit = ch.fine_gray(DATA, fate, "x", cause=key, varying=varying)
    assert fit.standardize({"x": 0}, [3], cause=key).equals(fit.standardize({"x": 0}, [3]))
