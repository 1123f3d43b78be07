import cohazard as ch
import numpy as np
import polars as pl
import pytest
from support import COLON, EYE, close

DEATH = COLON[1]


def terms(fit):
    return fit.tidy()["term"].to_list()


def test_an_interaction_equals_its_columns_made_by_hand(eyes):
    adult = pl.col("type") == "juvenile"
    by_hand = eyes.with_columns(a=adult, b=adult * pl.col("trt"), c=pl.col("age").log())
    fit = ch.cox(eyes, EYE, "trt * type + np.log(age)")
    assert terms(fit) == ["trt", "type[T.juvenile]", "np.log(age)", "trt:type[T.juvenile]"]
    close(fit.coef, ch.cox(by_hand, EYE, ["trt", "a", "c", "b"]).coef)


@pytest.mark.parametrize("formula", ["rx", "C(rx)", "0 + rx", "~ rx - 1", ["rx"]])
def test_an_enum_keeps_its_order_and_drops_unused_levels(colon, formula):
    data = colon.cast({"rx": pl.Enum(["none", "Obs", "Lev+5FU", "Lev"])})
    found = terms(ch.cox(data, DEATH, formula))
    assert [term.partition("[")[2] for term in found] == ["T.Lev+5FU]", "T.Lev]"]


@pytest.mark.parametrize("formula", ["rx", "rx + center(age)", "C(rx, contr.sum)"])
def test_an_unseen_level_is_refused(colon, formula):
    fit = ch.joint_cox(colon, COLON, formula)
    with pytest.raises(ch.InputError, match="'Other' of 'rx' was not seen"):
        fit.survival({"rx": "Other", "age": 50}, [(1, 1)])


@pytest.mark.parametrize("formula", ["C(sex)", "C(sex + 0)"])
def test_an_unseen_numeric_level_is_refused(colon, formula):
    fit = ch.joint_cox(colon, COLON, formula)
    close(
        *(
            each.survival({"sex": 1}, [(99, 99)]).to_numpy()
            for each in (fit, ch.joint_cox(colon, COLON, "sex"))
        )
    )
    with pytest.raises(ch.InputError, match="not seen"):
        fit.survival({"sex": 2}, [(1, 1)])


def test_a_spline_keeps_its_knots_for_a_profile(colon):
    fit = ch.joint_cox(colon, COLON, "bs(age, df=4) + rx")
    alone = fit.survival(colon[7], [(365, 365)])
    close(alone["estimate"], fit.survival(colon[:20], [(365, 365)])["estimate"][7:8])
    assert fit.wald_test("bs(age, df=4)")["df"][0] == 12


@pytest.mark.parametrize("name", ["âge à l'entrée", "scale", "C", "^a.*$", "__import__('os')"])
def test_any_column_name_works(colon, name):
    data, expected = colon.rename({"age": name}), ch.cox(colon, DEATH, "age + sex").coef
    close(ch.cox(data.lazy(), DEATH, [name, "sex"]).coef, expected)
    close(ch.cox(data, DEATH, f"`{name}` + I(sex)").coef, expected)


@pytest.mark.filterwarnings("ignore::cohazard.errors.MissingDataWarning")
@pytest.mark.parametrize("column", ["death", "death_event", "nodes", "rx", "who", "side", "w"])
def test_a_name_like_a_pattern_works_in_every_role(colon, column):
    data = colon.with_columns(
        who=pl.int_range(pl.len()).cast(str), side=pl.col("sex").cast(str), w=pl.col("age")
    )

    def curve(names):
        fit = ch.cox(
            data.rename(names),
            ch.Surv(names["death"], names["death_event"]),
            [names["nodes"], names["rx"]],
            cluster=names["who"],
            strata=names["side"],
            weights=names["w"],
        )
        profiles = {names["nodes"]: [1, None], names["rx"]: "Obs", names["side"]: "1"}
        return fit.survival(profiles, [365]).rows(), fit.residuals("dfbeta").rows()

    plain = {name: name for name in data.columns}
    assert curve(plain | {column: "^a.*$"}) == curve(plain)


def test_a_quoted_name_works_inside_a_function(colon):
    data = colon.rename({"age": "age at entry"})
    expected = ch.cox(colon, DEATH, "np.log(age)").coef
    close(ch.cox(data, DEATH, "np.log(`age at entry`)").coef, expected)
    close(ch.cox(data, DEATH, "np.log(Q('age at entry'))").coef, expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("np.log(age - 30)", r"np.log\(age - 30\)' is not finite in \d+ rows"),
        ("death ~ age", "right-hand side only"),
        ("age +* sex", "cannot be read"),
        ("age + strata(sex)", "Pass strata="),
        ("np.log(agee)", "Did you mean 'age'"),
        ("nothing(age)", "cannot be evaluated"),
        ("C(id):C(age)", "design columns would be"),
        (3, "A formula here is text"),
    ],
)
def test_bad_formulas_are_refused(colon, formula, message):
    with pytest.raises(ch.InputError, match=message):
        ch.cox(colon, DEATH, formula)


@pytest.mark.parametrize("formula", ["label", "C(x)", "C(x * 2)"])
def test_too_many_levels_are_refused_before_they_are_expanded(formula):
    n = 100_000
    data = pl.DataFrame({"t": np.arange(n), "d": np.ones(n), "x": np.arange(n)})
    data = data.with_columns(label=pl.format("patient {}", "x"))
    with pytest.raises(ch.InputError, match=r"design columns would be (99,999|100,000)"):
        ch.cox(data, ch.Surv("t", "d"), formula)
