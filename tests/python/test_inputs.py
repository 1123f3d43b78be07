"""Every rule for input, on every entry point."""

import pickle
from decimal import Decimal

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from entry_points import CLEAN, ENTRY_POINTS, having
from polars.testing import assert_frame_equal
from support import close

T, D, X = pl.col("t0"), pl.col("d0"), pl.col("x")
TIMES = pl.col("^[te][01]$")
FIRST_THREE = pl.int_range(pl.len()) < 3


def spoil(column, value):
    return pl.when(FIRST_THREE).then(pl.lit(value)).otherwise(column).alias(column)


def every(*features, without=""):
    return pytest.mark.parametrize(
        "entry", having(*features, without=without), ids=lambda entry: entry.name
    )


def sliced(data):
    padded = pl.concat([data[:5], data[:90], data[90:], data[:5]], rechunk=False)
    return padded[5:-5]


def noisy(data):
    noise = 1 + 2e-16 * np.random.default_rng(0).integers(-4, 5, len(data))
    return data.with_columns(pl.col("t0", "t1") * noise)


def as_text(*columns):
    return pl.format("no. {}", pl.col(*columns)).name.keep()


SAME = {
    "lazy": lambda data: data.lazy(),
    "lazy with a broken unused column": lambda data: data.lazy().with_columns(
        unused=pl.col("x").map_batches(lambda _: 1 / 0, return_dtype=pl.Float64)
    ),
    "pandas": lambda data: data.to_pandas().set_index(np.arange(len(data))[::-1]),
    "pandas, nullable": lambda data: data.to_pandas().convert_dtypes(),
    "pandas, categories": lambda data: data.to_pandas().astype({"s": "category", "id": "category"}),
    "arrow": lambda data: sliced(data).to_arrow(),
    "sliced and chunked": sliced,
    "small integers": lambda data: data.cast({"t0": pl.UInt8, "t1": pl.Int16, "id": pl.Int16}),
    "wide integers": lambda data: data.cast({"t0": pl.Int128, "id": pl.Int128, "z": pl.UInt64}),
    "single precision": lambda data: data.cast({"t0": pl.Float32, "x": pl.Float32}),
    "decimals": lambda data: data.with_columns(pl.col("t0", "x", "id").cast(pl.Decimal(20, 6))),
    "durations": lambda data: data.with_columns(
        (TIMES * 86_400_000).cast(pl.Int64).cast(pl.Duration("ms"))
    ),
    "events as integers": lambda data: data.cast({"d0": pl.Int8, "d1": pl.Float64}),
    "boolean covariate": lambda data: data.cast({"z": pl.Boolean}),
    "labels as text": lambda data: data.with_columns(as_text("id"), as_text("who"), as_text("s")),
    "labels as categories": lambda data: data.with_columns(
        as_text("id").cast(pl.Categorical), as_text("s").cast(pl.Enum(["no. 0", "no. 1"]))
    ),
    "labels as floats": lambda data: data.with_columns(pl.col("id", "s") / 3),
    "rounding noise": noisy,
}


@every()
@pytest.mark.parametrize("form", SAME)
def test_other_forms_of_the_same_data_give_the_same_result(entry, form):
    if entry.name == "event_history" and "unused" in form:
        pytest.skip("it returns every column")
    close(entry.numbers(SAME[form](CLEAN)), entry.expected, 1e-8)


@every()
def test_the_order_of_rows_does_not_matter(entry):
    shuffled = CLEAN.sample(fraction=1, shuffle=True, seed=1)
    close(np.sort(entry.numbers(shuffled)), np.sort(entry.expected), 1e-8)


@every()
@pytest.mark.parametrize("unit", [1e-10, 1 / 365.25, 1e12])
def test_the_unit_of_time_does_not_matter(entry, unit):
    close(entry.numbers(noisy(CLEAN).with_columns(TIMES * unit), unit=unit), entry.expected, 1e-8)


@every()
def test_awkward_column_names_and_expressions_work(entry):
    data = CLEAN.rename({"t0": "durée (jours)"}).with_columns(D + 1)
    close(entry.numbers(data, time="durée (jours)", event=D == 2), entry.expected)


@every("formula")
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e8), (0, 1e-8)])
def test_a_shifted_or_scaled_covariate_gives_the_same_fit(entry, shift, scale):
    def slopes(data):
        return entry.call(data).tidy().filter(term="x")["estimate", "std_error"].to_numpy()

    close(slopes(CLEAN.with_columns(X * scale + shift)) * scale, slopes(CLEAN), 1e-7)


@every("origin")
def test_a_failure_at_time_zero_counts(entry):
    close(entry.numbers(CLEAN.with_columns(pl.col("t0", "t1") - 1), shift=-1), entry.expected)


@every("strata", without="root")
def test_strata_with_no_events_or_one_row_add_nothing(entry):
    idle = CLEAN[:4].with_columns(
        pl.col("id", "who") + 1000, s=pl.Series([7, 7, 7, 8]), d0=False, d1=False
    )
    close(entry.numbers(pl.concat([CLEAN, idle])), entry.expected)


@every("formula")
@pytest.mark.parametrize("gap", [None, np.nan])
def test_rows_with_a_missing_covariate_are_dropped_with_one_warning(entry, gap):
    data = CLEAN.with_columns(spoil("x", gap))
    with pytest.warns(ch.MissingDataWarning, match=r"Dropped 3 of 240 .*'x': 3") as caught:
        fit = entry.call(data)
    assert [warning.filename.endswith("entry_points.py") for warning in caught] == [True]
    assert fit.glance()["rows_dropped"][0] == 3
    close(fit.coef, entry.call(CLEAN[3:]).coef)


@every()
def test_a_missing_time_warns_or_is_refused(entry):
    data = CLEAN.with_columns(spoil("t0", None))
    with pytest.warns(ch.MissingDataWarning, match="'t0': 3"):
        entry.call(data)
    with pytest.raises(ch.InputError, match=r"'t0' is missing in 3 rows \(positions 0, 1, 2"):
        entry.call(data, missing="raise")


SPARED = pl.col("z") == 1
SEPARATED = CLEAN.with_columns(pl.col("d0", "d1") & ~SPARED, pl.col("t0", "t1") + 99 * SPARED)


@every("root")
def test_separation_leaves_no_root(entry):
    with pytest.raises(ch.EstimationError, match="as when one level has no failures"):
        entry.call(SEPARATED)


@every("formula", without="root")
def test_separation_is_named_and_printed(entry):
    with pytest.warns(ch.CohazardWarning) as caught:
        fit = entry.call(SEPARATED)
    assert any(w.category is ch.ConvergenceWarning and "'z'" in str(w.message) for w in caught)
    assert "not converged" in str(fit)
    assert not fit.glance()["converged"][0]


@every("cluster", "formula", without="likelihood")
def test_few_clusters_are_said_to_be_unreliable(entry):
    with pytest.warns(ch.SmallSampleWarning, match="unreliable"):
        assert "unreliable" in str(entry.call(CLEAN.filter(pl.col("id") < 14)))


REFUSED = {
    "events coded 1 and 2": ((), D + 1, r'pl.col\("d0"\) == 2'),
    "events as text": ((), D.cast(pl.String), r'pl.col\("d0"\) == "true"'),
    "negative time": ((), spoil("t0", -1), r"'t0' .* negative in 3 rows \(positions 0, 1, 2"),
    "infinite time": ((), spoil("t0", np.inf), "'t0' .* infinite in 3 rows"),
    "dates": ((), T.cast(pl.Int32).cast(pl.Date), "'t0' .* dates .* Subtract"),
    "time as text": ((), spoil("t0", "NA").cast(pl.String), r"'t0' .* text \('NA'\) in 3 rows"),
    "no events": ((), D & False, "no (events|double failures)"),
    "negative weight": (("weights",), spoil("w", -1), "'w' .* negative in 3 rows"),
    "null cluster": (
        ("cluster",),
        [spoil("id", None), spoil("who", None)],
        "'(id|who)' .* missing in 3 rows",
    ),
    "infinite covariate": (("formula",), spoil("x", np.inf), "'x' .* infinite in 3 rows"),
    "decimal commas": (("formula",), X.cast(pl.String).str.replace(r"\.", ","), "read as text"),
    "placeholders": (("formula",), spoil("x", ".").cast(pl.String), "read as text"),
    "constant term": (("formula",), (X * 0 + 0.1), r'"x".* constant or collinear'),
    "collinear terms": (("formula",), (1 - 3 * X).alias("z"), r'"z".* constant or collinear'),
}


@pytest.mark.parametrize(
    ("entry", "fault"),
    [
        (entry, fault)
        for fault in REFUSED
        for entry in having(*REFUSED[fault][0])
        if fault != "no events" or "censoring" not in entry.features
        if fault != "no events" or not entry.name.startswith(("kaplan_meier", "mean_function"))
        if not fault.startswith("events ") or "causes" not in entry.features
    ],
    ids=lambda each: getattr(each, "name", each),
)
def test_bad_input_is_refused(entry, fault):
    _, change, message = REFUSED[fault]
    data = CLEAN.cast({"t0": pl.String}) if fault == "time as text" else CLEAN
    data = data.cast({"x": pl.String}) if fault == "placeholders" else data
    with pytest.raises(ch.InputError, match=message):
        entry.call(data.with_columns(change))


@every()
def test_an_unknown_column_an_empty_frame_and_a_non_frame_are_refused(entry):
    with pytest.raises(ch.InputError, match="Did you mean 'T0 '"):
        entry.call(CLEAN.rename({"t0": "T0 "}))
    with pytest.raises(ValueError, match="no rows"):
        entry.call(CLEAN.clear())
    with pytest.raises(ch.InputError, match="must be a polars frame"):
        entry.call([Decimal(1)])


@every()
def test_entry_is_checked_or_refused(entry):
    supported = "entry" in entry.features or "together" in entry.features
    message = "'e0' .* not earlier than 't0' in 3 rows" if supported else "delayed entry"
    with pytest.raises(ch.InputError, match=message):
        entry.call(CLEAN.with_columns(spoil("e0", 99)), start="e0")


@every()
def test_the_data_are_not_changed_and_the_result_pickles(entry):
    data, frame = CLEAN.clone(), CLEAN.to_pandas()
    result = pickle.loads(pickle.dumps(entry.call(data)))
    entry.call(frame)
    assert_frame_equal(data, CLEAN)
    assert frame.equals(CLEAN.to_pandas())
    assert np.array_equal(entry.read(result), entry.expected)


@every("profiles")
def test_profiles_stay_aligned_and_are_checked(entry):
    fit, profile = entry.call(CLEAN), {"x": 0.0, "z": 1, "s": 0}
    table = entry.predict(fit, profile | {"x": [0.5, None, 0.0]})
    assert table["profile"].to_list() == [0, 1, 2]
    assert table["estimate"].is_null().to_list() == [False, True, False]
    assert table["estimate"][2] == entry.predict(fit, profile)["estimate"][0]
    assert entry.predict(fit, profile | {"x": None})["estimate"].to_list() == [None]
    with pytest.raises(ch.InputError, match="no value for 'x'"):
        entry.predict(fit, {"z": 1, "s": 0})
    if "strata" in entry.features:
        with pytest.raises(ch.InputError, match=r"stratum \(?5.* of 's.*' was not seen"):
            entry.predict(fit, profile | {"s": 5})


@every("profiles")
def test_a_far_shifted_covariate_predicts_the_same(entry):
    def predict(shift):
        fit = entry.call(CLEAN.with_columns(X + shift))
        return entry.predict(fit, {"x": 0.5 + shift, "z": 1, "s": 0})["estimate"]

    close(predict(1e9), predict(0), 1e-7)


def test_every_estimator_is_in_the_table():
    described = {"config", "grid", "datasets", "simulate", "start_stop", "table", "to_pairs"}
    described |= {"follow_up", "disease_map"}
    estimators = {name for name in ch.__all__ if name.islower()} - described
    assert estimators == {entry.name.partition(",")[0] for entry in ENTRY_POINTS}
