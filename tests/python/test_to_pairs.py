"""One row for each member becomes one for each pair."""

import cohazard as ch
import pandas as pd
import polars as pl
import pytest
from support import close

FAMILIES = pl.DataFrame(
    {
        "family": list("babbca"),
        "birth": [3, 2, 1, 2, 2, 1],
        "age": [1, 2, 3, 4, 5, 6],
        "town": list("yxyyzx"),
    }
)


@pytest.mark.parametrize("convert", [lambda own: own, pl.DataFrame.to_pandas, pl.DataFrame.lazy])
def test_all_pairs_of_each_family(convert):
    pairs = ch.to_pairs(convert(FAMILIES), cluster="family", member="birth")
    assert pairs["family", "town", "age_1", "age_2", "town_2"].rows() == [
        ("a", "x", 6, 2, "x"),
        ("b", "y", 3, 4, "y"),
        ("b", "y", 3, 1, "y"),
        ("b", "y", 4, 1, "y"),
        ("c", "z", 5, None, None),
    ]
    assert "age" not in pairs.columns


def test_rows_keep_their_order_without_a_member():
    assert ch.to_pairs(FAMILIES, cluster="family")["age_1", "age_2"].rows()[:2] == [(2, 6), (1, 3)]


def test_a_lone_twin_stays_on_its_side():
    pairs = ch.to_pairs(FAMILIES.filter(pl.col("birth") < 3), cluster="family", member="birth")
    assert pairs["age_1", "age_2"].rows() == [(6, 2), (3, 4), (None, 5)]


def test_refusals():
    with pytest.raises(ch.InputError, match="twice in its cluster"):
        ch.to_pairs(FAMILIES, cluster="family", member="town")
    with pytest.raises(ch.InputError, match="is missing"):
        ch.to_pairs(FAMILIES.with_columns(pl.col("family").replace("c", None)), cluster="family")
    with pytest.raises(ch.InputError, match="two columns named 'age_1'"):
        ch.to_pairs(FAMILIES.rename({"family": "age_1"}), cluster="age_1")


def test_lone_twins_count_in_the_margin():
    twins = ch.simulate.twins(2000, seed=1).filter(pl.int_range(pl.len()) % 7 > 0)
    members = [ch.Competing(f"age_{k}", f"cause_{k}") for k in (1, 2)]
    with pytest.warns(ch.MissingDataWarning, match="lack an outcome"):
        fit = ch.joint_incidence(
            ch.to_pairs(twins, cluster="pair"), members, causes=1, exchangeable=True
        )
    margin = fit.incidence([(80, 80)])["estimate"] / fit.casewise([(80, 80)])["estimate"]
    everyone = ch.cumulative_incidence(twins, ch.Competing("age", "cause"))
    close(margin, everyone.incidence([80], cause=1)["estimate"])


def test_the_pairs_serve_as_profiles():
    pairs = ch.to_pairs(ch.simulate.twins(2000, seed=1), cluster="pair")
    fit = ch.joint_cox(pairs, [ch.Competing(f"age_{k}", f"cause_{k}") for k in (1, 2)], "zygosity")
    at, identical = [(80, 80)], {"zygosity": "MZ"}
    expected = fit.incidence(identical, at, causes=1)["estimate"]
    close(fit.incidence(pairs.filter(**identical).head(1), at, causes=1)["estimate"], expected)
    close(fit.standardize(identical, at, causes=1, over=pairs)["estimate"], expected)


def test_a_giant_cluster_is_named():
    people = pl.DataFrame({"family": [*range(100), *[-9] * 10**6]})
    with pytest.raises(ch.InputError, match=r"family = -9 has 1,000,000 rows.*499,999,500,000 p"):
        ch.to_pairs(people, cluster="family")


@pytest.mark.parametrize("levels", [[3, 1, 2], [2.5, 1.0, 4.0], [True, False]])
def test_a_category_keeps_its_levels_and_its_values(levels):
    twins = ch.simulate.twins(600, risk=0.4, seed=1).to_pandas()
    twins["dose"] = pd.Categorical.from_codes(twins["pair"] % len(levels), levels)
    pairs, firsts = ch.to_pairs(twins, cluster="pair"), twins.groupby("pair").head(1)
    assert pairs["dose_2"].dtype == pl.Enum([str(own) for own in levels])
    for formula in ("dose", "I(dose == 1)", "np.exp(dose)"):
        found = ch.cox(pairs, ch.Surv("age_1", pl.col("cause_1") == 1), formula)
        expected = ch.cox(firsts, ch.Surv("age", pl.col("cause") == 1), formula)
        assert found.tidy()["term"].equals(expected.tidy()["term"])
        profile = {"dose": levels[1]}
        close(found.survival(profile, [70]), expected.survival(profile, [70]))
    ill = ch.kaplan_meier(pairs, ch.Surv("age_1", pl.col("dose") == levels[0]))
    assert ill.glance()["events"][0] == (firsts["dose"] == levels[0]).sum()


def test_an_event_that_was_a_category_is_still_an_event():
    data = FAMILIES.with_columns(ill=pl.Series([1, 0, 1, 1, 0, 1])).to_pandas()
    pairs = ch.to_pairs(data.astype({"ill": "category"}), cluster="family")
    assert ch.kaplan_meier(pairs, ch.Surv("age_1", "ill_1")).glance()["events"][0] == 3


def test_start_stop_rows_keep_a_category_too():
    people = pd.DataFrame({"id": [1, 2], "end": [5, 6], "ward": pd.Categorical([7, 3], [7, 3])})
    events = pd.DataFrame({"id": [1], "at": [2]})
    rows = ch.start_stop(events, people, subject="id", time="at", end="end")
    assert rows["ward"].dtype == pl.Enum(["7", "3"])


def test_a_pairwise_model_names_a_giant_cluster_too():
    people = pl.DataFrame({"family": [*range(100), *[-9] * 10**5], "t": 1.0, "e": 1})
    with pytest.raises(ch.InputError, match="family = -9 has 100,000 rows"):
        ch.pairwise_cox(people, ch.Surv("t", "e"), cluster="family")
