"""An expression reads the columns that polars would give it, in any kind of frame."""

import pickle
import threading

import cohazard as ch
import duckdb
import numpy as np
import polars as pl
import polars.selectors as cs
import pytest
from support import close

RNG = np.random.default_rng(5)
DATA = pl.DataFrame(
    {
        "note": RNG.choice(["a", "b"], 200),
        "t_a": RNG.exponential(size=200),
        "t_b": RNG.exponential(size=200),
        "ill": RNG.random(200) < 0.4,
        "hurt": RNG.random(200) < 0.4,
        "g_1": RNG.integers(0, 2, 200),
        "g_2": RNG.integers(0, 3, 200),
        "arm": pl.Series(RNG.choice(["new", "old"], 200), dtype=pl.Categorical),
    }
)
PLAIN = ch.Surv("t_a", "ill")
each_frame = pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.clone,
        pl.DataFrame.lazy,
        pl.DataFrame.to_pandas,
        pl.DataFrame.to_arrow,
        lambda own: duckdb.from_arrow(own.to_arrow()),
    ],
)


@each_frame
@pytest.mark.parametrize(
    "time",
    [
        pl.min_horizontal("t_a", "^t_b$"),
        pl.min_horizontal(cs.float()),
        pl.nth(2) + pl.col("g_1"),
        pl.sum_horizontal(pl.exclude("note", "arm", "g_1")),
        pl.max_horizontal(pl.col(pl.Float64)).clip(upper_bound=float("inf")),
        pl.max_horizontal(pl.col("t_a", "t_b")),
        pl.fold(pl.col("t_a"), lambda a, b: a + b, cs.starts_with("g_")),
    ],
    ids=str,
)
def test_a_selector_sees_the_whole_frame(convert, time):
    event = pl.col("ill") | pl.any_horizontal(cs.boolean())
    made = DATA.select(t=time, e=event)
    expected = ch.kaplan_meier(made, ch.Surv("t", "e")).survival()
    assert ch.kaplan_meier(convert(DATA), ch.Surv(time, event)).survival().equals(expected)


@each_frame
@pytest.mark.filterwarnings("ignore::cohazard.errors.SmallSampleWarning")
def test_a_selector_of_several_columns_stands_for_their_list(convert):
    for role in ("strata", "cluster"):
        found = ch.cox(convert(DATA), PLAIN, "t_b", **{role: cs.integer() | cs.first()})
        expected = ch.cox(DATA, PLAIN, "t_b", **{role: ["note", "g_1", "g_2"]})
        close(found.tidy()["estimate", "std_error"], expected.tidy()["estimate", "std_error"])
    found = ch.kaplan_meier(convert(DATA), PLAIN, by=cs.integer()).survival([0.2])
    assert found.equals(ch.kaplan_meier(DATA, PLAIN, by=["g_1", "g_2"]).survival([0.2]))


@pytest.mark.parametrize("convert", [pl.DataFrame.to_pandas, pl.DataFrame.to_arrow])
def test_a_category_has_the_type_that_polars_would_give_it(convert):
    found = ch.kaplan_meier(convert(DATA), PLAIN, by=cs.categorical()).survival([0.2])
    assert sorted(found["arm"]) == ["new", "old"]


def test_a_row_that_lacks_one_of_the_selected_columns_is_dropped():
    data = DATA.with_columns(pl.when(pl.int_range(200) > 2).then("g_2"))
    with pytest.warns(ch.MissingDataWarning, match="Dropped 3 of 200"):
        fit = ch.cox(data, PLAIN, "t_b", strata=cs.integer())
    close(fit.coef, ch.cox(DATA[3:], PLAIN, "t_b", strata=["g_1", "g_2"]).coef)


def test_outcomes_whose_times_start_with_a_selector_need_no_names():
    chosen = [ch.Surv(pl.nth(1) * 1, "ill"), ch.Surv(pl.col("^t_b$") + 0.0, "hurt")]
    found, expected = (
        ch.joint_survival(DATA, own).survival([(0.5, 1)])
        for own in (chosen, [PLAIN, ch.Surv("t_b", "hurt")])
    )
    assert found.equals(expected)


def test_a_lazy_frame_computes_the_selected_columns_alone():
    lazy = DATA.lazy().with_columns(broken=pl.col("note").cast(pl.Int8))
    fit = ch.kaplan_meier(lazy, ch.Surv(pl.nth(1), pl.any_horizontal(cs.boolean())))
    assert fit.glance()["events"][0] == (DATA["ill"] | DATA["hurt"]).sum()


def test_a_function_that_cannot_be_pickled_still_sees_its_columns():
    lock = threading.Lock()
    time = pl.nth(2).map_batches(lambda own: own + lock.locked(), return_dtype=pl.Float64)
    found = ch.kaplan_meier(DATA, ch.Surv(time, "ill")).survival()
    assert found.equals(ch.kaplan_meier(DATA, ch.Surv("t_b", "ill")).survival())


def test_a_list_of_names_is_read_at_profiles_and_in_a_mean():
    fit = ch.cox(DATA, PLAIN, "t_b", offset=pl.sum_horizontal(pl.col("g_1", "g_2")))
    plain = ch.cox(DATA, PLAIN, "t_b", offset=pl.col("g_1") + pl.col("g_2"))
    assert fit.survival(DATA[:3], [1]).equals(plain.survival(DATA[:3], [1]))
    assert fit.standardize({"g_2": [0, 2]}, [1]).equals(plain.standardize({"g_2": [0, 2]}, [1]))


def test_the_wrong_number_of_columns_is_refused():
    with pytest.raises(ch.InputError, match="matches no column"):
        ch.kaplan_meier(DATA, PLAIN, by=cs.starts_with("z"))
    with pytest.raises(ch.InputError, match=r"'t_a, t_b' \(time\)"):
        ch.kaplan_meier(DATA, ch.Surv(cs.float(), "ill"))
    with pytest.raises(ch.InputError, match="cause must be one column"):
        ch.cumulative_incidence(DATA, ch.Competing("t_a", cs.integer()))


@pytest.mark.filterwarnings("ignore::cohazard.errors.SmallSampleWarning")
@each_frame
def test_a_profile_is_read_by_the_columns_that_were_chosen_in_the_data(convert):
    def results(data, offset, strata, varying):
        changing = ch.Varying(varying, np.log1p, name="v")
        fit = ch.cox(data, PLAIN, "hurt", offset=offset, strata=strata, varying=changing)
        fit = pickle.loads(pickle.dumps(fit))
        profile = {"g_2": 1, "extra": 9.5, "hurt": True, "g_1": 0.0, "t_b": 2}
        return [
            fit.survival(profile, [0.5, 1])["estimate"],
            fit.standardize({"g_1": [0, 1]}, [1])["estimate"],
        ]

    found = results(convert(DATA), pl.nth(2), cs.integer(), pl.sum_horizontal("^.*_b$"))
    close(found, results(DATA, "t_b", ["g_1", "g_2"], "t_b"))


def test_selectors_in_a_pairwise_model_are_read_at_profiles():
    data = DATA.with_columns(id=pl.int_range(200) // 2, side=pl.int_range(200) % 2)
    found, expected = (
        ch.pairwise_cox(data, PLAIN, cluster="id", types=types, strata=strata).survival(
            {"g_1": 1}, [(0.3, 0.4)]
        )["estimate"]
        for types, strata in ((pl.last(), cs.ends_with("_1")), ("side", "g_1"))
    )
    close(found, expected)
