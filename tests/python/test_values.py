"""A value keeps its meaning in every kind of frame and profile, and remedies suit the frame."""

import io
from decimal import Decimal
from fractions import Fraction

import cohazard as ch
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from entry_points import CLEAN, having
from support import EYE, close

AGE, RISK = pl.col("age"), pl.col("risk")
STAGES = ["low", "mid", "high"]


def every(*features):
    return pytest.mark.parametrize("entry", having(*features), ids=lambda entry: entry.name)


@every("profiles")
@pytest.mark.parametrize(
    "values",
    [
        [np.int64(0), np.float64(0.5), np.int64(1)],
        (False, np.float32(0.5), np.True_),
        [np.uint8(0), Fraction(1, 2), Decimal(1)],
        np.array([0, 0.5, True], dtype=object),
        pd.Series([0, 0.5, 1], dtype=object),
        pd.Categorical([0, 0.5, 1]),
        pa.array([0, 0.5, 1]),
    ],
    ids=lambda values: type(values).__name__,
)
def test_a_profile_of_mixed_types_keeps_its_values(entry, values):
    fit, rest = entry.call(CLEAN), {"z": np.array(1), "s": np.False_}
    expected = entry.predict(fit, {"x": [0, 0.5, 1], "z": 1, "s": 0})["estimate"]
    close(entry.predict(fit, {"x": values} | rest)["estimate"], expected)
    listed = values.to_pylist() if isinstance(values, pa.Array) else values
    close(entry.predict(fit, [{"x": each} | rest for each in listed])["estimate"], expected)


def in_every_library(data):
    frame = data.to_pandas().assign(
        stage=lambda d: pd.Categorical(d.stage, STAGES), k=lambda d: pd.Categorical(d.k, [2, 3, 1])
    )
    table = pa.Table.from_pandas(frame)
    enum = "stage::ENUM('low', 'mid', 'high') AS stage"
    return {
        "pandas": frame,
        "arrow": table,
        "arrow in chunks": pa.concat_tables([table[:7], table[7:]]).replace_schema_metadata(),
        "duckdb": duckdb.from_arrow(data.to_arrow()).project(
            f"* REPLACE ({enum}), INTERVAL 3 DAY AS unused"
        ),
    }


@pytest.mark.parametrize("library", ["pandas", "arrow", "arrow in chunks", "duckdb"])
def test_a_factor_has_the_same_levels_in_every_library(eyes, library):
    stage = pl.when(RISK < 9).then(0).when(RISK < 11).then(1).otherwise(2)
    data = eyes.with_columns(stage=stage.replace_strict(dict(enumerate(STAGES))), k=stage + 1)
    other, data = in_every_library(data)[library], data.cast({"stage": pl.Enum(STAGES)})
    formulas = {"stage": "stage", "C(stage, contr.poly)": "C(stage, contr.poly)"}
    formulas |= {"I(k.isin([1, 3]) | (age > 20))": "I(k.isin([1, 3]) | (age > 20))"}
    formulas |= {"C(k, contr.treatment(3), levels=[1, 2, 3])": "C(k, contr.treatment(3))"}
    formulas |= {} if library == "duckdb" else {"k": "C(k, levels=[2, 3, 1])"}
    for formula, in_polars in formulas.items():
        found, expected = ch.cox(other, EYE, formula), ch.cox(data, EYE, in_polars)
        close(found.coef, expected.coef)
        profile = {"stage": "mid", "k": 3.0, "age": 10}
        close(*(fit.survival(profile, [30])["estimate"] for fit in (found, expected)))
    groups = ch.mean_function(other, EYE, subject=["id", "trt"], by="k").glance()["k"]
    assert sorted(groups) == [1, 2, 3]


def test_a_dictionary_that_only_compresses_is_sorted(eyes):
    table = eyes.sort("laser", descending=True).to_arrow()
    table = table.set_column(1, "laser", table["laser"].dictionary_encode())
    assert ch.cox(table, EYE, "laser").tidy()["term"].to_list() == ["laser[T.xenon]"]


def test_a_duckdb_interval_is_a_duration(eyes):
    days = eyes.with_columns((pl.col("futime") * 100).round().cast(pl.Int32))
    relation = duckdb.from_arrow(days.to_arrow()).project("* REPLACE (to_days(futime) AS futime)")
    fit = ch.cox(relation, EYE, "trt")
    close(fit.coef, ch.cox(eyes, EYE, "trt").coef)
    assert "times in days" in str(fit)


def test_bands_from_pandas_cut_are_levels(eyes):
    frame = eyes.to_pandas().assign(band=lambda d: pd.cut(d.age, [0, 10, 20, 60]))
    fit = ch.cox(frame, EYE, "band")
    expected = ch.cox(eyes, EYE, "C(np.digitize(age, [10, 20], right=True))")
    close(
        fit.survival(frame.iloc[0], [30])["estimate"], expected.survival(eyes[0], [30])["estimate"]
    )
    assert fit.wald_test("band")["df"].item() == 2


@pytest.mark.parametrize("dtype", [pl.Int64, pl.UInt64, pl.Int128, pl.Decimal(30, 0)])
def test_long_codes_stay_apart(eyes, dtype):
    short = eyes.with_columns(k=RISK // 4, s=pl.col("trt"))
    long = short.with_columns((pl.col("k", "s", "id").cast(pl.Int64) + 10**17).cast(dtype))
    fits = [ch.cox(each, EYE, "C(k)", strata="s", cluster="id") for each in (long, short)]
    close(*(fit.vcov() for fit in fits))
    assert fits[0].tidy()["term"][0] == "C(k)[T.100000000000000002]"
    curves = [
        fit.survival({"k": [base + 2, np.int64(base + 3)], "s": base + 1}, [30])["estimate"]
        for fit, base in zip(fits, (10**17, 0), strict=True)
    ]
    close(*curves)


def test_long_ids_are_not_matched_through_floats():
    events = pl.DataFrame({"id": [1e17], "t": [1]})
    people = pl.DataFrame({"id": [10**17, 10**17 + 1], "end": 2})
    with pytest.raises(ch.InputError, match="long integers"):
        ch.start_stop(events, people, subject="id", time="t", end="end")


@every()
@pytest.mark.parametrize("event", [pl.col("d0") > 0, pl.col("d0") / pl.col("one") >= 1])
def test_nan_is_missing_inside_an_expression(entry, event):
    first = pl.int_range(pl.len()) < 3
    gap = np.nan if event.meta.root_names() == ["d0"] else 0.0
    data = CLEAN.with_columns(
        d0=pl.when(first).then(gap).otherwise(pl.col("d0").cast(float)), one=1.0 - first
    )
    with pytest.raises(ch.InputError, match="is missing in 3 rows"):
        entry.call(data, event=event, missing="raise")


def test_an_expression_may_deal_with_nan_itself(eyes):
    data = eyes.with_columns(x=pl.when(AGE > 20).then(np.nan).otherwise(AGE / 10))
    expected = ch.cox(eyes, EYE, "trt", offset=pl.when(AGE > 20).then(0).otherwise(AGE / 10)).coef
    close(ch.cox(data, EYE, "trt", offset=pl.col("x").fill_nan(0)).coef, expected)
    guarded = (AGE > 20) & ((AGE - 20).log() > 1)
    close(*(ch.cox(eyes, EYE, "trt", strata=each).coef for each in (guarded, 20 + np.e < AGE)))


def test_an_expression_may_call_numpy(eyes):
    fits = [ch.cox(eyes, EYE, "trt", offset=each) for each in (np.log(AGE), AGE.log())]
    close(*(fit.survival({"trt": 1, "age": 9}, [30])["estimate"] for fit in fits))


@pytest.mark.parametrize(
    "label", ["Adult", "adult.", "ad ult", "adult\N{NO-BREAK SPACE}", "adult\N{ZERO WIDTH SPACE}"]
)
@pytest.mark.parametrize("option", ["formula", "strata"])
def test_another_spelling_of_a_level_is_named(eyes, label, option):
    changed = pl.when((pl.col("id") < 400) & (pl.col("type") == "adult")).then(pl.lit(label))
    with pytest.warns(ch.MissingDataWarning, match="level of its own") as caught:
        ch.cox(eyes.with_columns(type=changed.otherwise("type")), EYE, **{option: "type"})
    assert repr(label) in str(caught[0].message)


def test_two_unicode_forms_are_named_and_genotypes_are_not(eyes):
    forms = {0: "caf\N{LATIN SMALL LETTER E WITH ACUTE}", 1: "cafe\N{COMBINING ACUTE ACCENT}"}
    with pytest.warns(ch.MissingDataWarning, match="level of its own"):
        ch.cox(eyes.with_columns(g=pl.col("trt").replace_strict(forms)), EYE, "g")
    genotypes = (pl.col("id") % 3).replace_strict({0: "AA", 1: "Aa", 2: "aa"})
    assert len(ch.cox(eyes.with_columns(g=genotypes), EYE, "g").coef) == 2


@pytest.mark.parametrize("role", ["formula", "strata", "cluster", "weights"])
def test_bytes_are_to_be_decoded(eyes, role):
    frame = eyes.with_columns(pl.col("laser").cast(pl.Binary)).to_pandas()
    with pytest.raises(ch.InputError, match=r"bytes .* decode it with \.str\.decode"):
        ch.cox(frame, EYE, **{role: "laser"})


MISREAD = [
    (pd.read_csv, lambda text: text.replace(",", ";").encode(), "read it with sep=';'"),
    (pl.read_csv, lambda text: text.replace(",", "\t").encode(), r"separator='\\t'"),
    (pd.read_csv, lambda text: f"Study 7\n{text}".encode(), "skiprows="),
    (pd.read_csv, lambda text: f"Study 7{',' * 8}\n{text}".encode(), "skiprows="),
    (pl.read_csv, lambda text: f"Study 7{',' * 8}\n{text}".encode(), "skip_rows="),
    (pl.read_csv, lambda text: text.encode("utf-16"), "UTF-16"),
    (pl.read_csv, lambda text: text.replace("\n", "\r").encode(), "eol_char="),
    (pd.read_csv, lambda text: text.replace("46.23", ".").encode(), r"na_values=\['\.'\]"),
]


def test_bare_line_ends_are_named_when_every_column_is_found():
    frame = pl.read_csv(io.BytesIO(b"futime,status,trt,note\r4.5,1,0,a\r"))
    with pytest.raises(ch.InputError, match=r"no rows.*eol_char="):
        ch.cox(frame, EYE, "trt")


def test_a_column_that_differs_within_a_pair_is_explained(eyes):
    members = [ch.Surv(f"futime_{k}", f"status_{k}") for k in (1, 2)]
    with pytest.raises(ch.InputError, match=r"'trt_1' and 'trt_2'.*every pair agree"):
        ch.joint_survival(ch.to_pairs(eyes, cluster="id"), members, by="trt")


@pytest.mark.parametrize(("read", "spoil", "remedy"), MISREAD)
def test_a_misread_file_gets_the_remedy_of_its_library(eyes, read, spoil, remedy):
    text = eyes[:3].select("id", "laser", "eye", "age", "type", "trt", "risk", "futime", "status")
    with pytest.raises(ch.InputError, match=remedy):
        ch.cox(read(io.BytesIO(spoil(text[: 1 if "eol" in remedy else 3].write_csv()))), EYE, "trt")


@pytest.mark.parametrize("convert", [lambda own: own, lambda own: own.to_arrow_table()])
def test_a_year_of_an_interval_has_its_true_length(convert):
    spans = "('2 years'), ('1 year 2 months 3 days 12 hours'), ('400 days'), ('1 microsecond')"
    data = duckdb.sql(f"select t::interval as t, 1 as e from (values {spans}) own(t)")
    times = ch.kaplan_meier(convert(data), ch.Surv("t", "e")).survival(errors=False)["time"]
    assert times.to_list() == [1 / 8.64e10, 400, 365.25 + 63.5, 730.5]


def test_duckdb_columns_that_differ_in_case_are_told_apart():
    data = duckdb.sql('select 1 as t, 2 as "T", 0 as "E", 1 as e from range(3)')
    fit = ch.kaplan_meier(data, ch.Surv("T", "e"))
    assert fit.survival(errors=False)["time", "estimate"].rows() == [(2, 0)]
