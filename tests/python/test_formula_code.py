"""The Python inside a formula means what it seems to, and names never collide."""

import subprocess
import sys

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from support import EYE, close, few_events, reference

AGE, RISK, TRT = pl.col("age"), pl.col("risk"), pl.col("trt")
OLD = AGE > 20
R = reference("formulas")


@pytest.fixture(scope="module")
def data(eyes):
    return eyes.with_columns(
        flag=TRT == 1,
        old=OLD,
        long=RISK.cast(pl.Int64) + 10**17,
        tenth=(RISK / 10).cast(pl.Float32),
        stage=RISK.bin_intervals([8, 10], labels=["low", "mid", "high"], right_closed=True).cast(
            pl.Enum(["low", "mid", "high"])
        ),
    )


@pytest.mark.parametrize(
    ("code", "meant"),
    [
        ("flag & old", (TRT == 1) & OLD),
        ("~flag", TRT == 0),
        ("trt | (age > 20)", (TRT == 1) | OLD),
        ("flag + old", TRT + OLD),
        ("(risk > 9) + (age > 20)", (RISK > 9).cast(int) + OLD),
        ("10 < age <= 30", AGE.is_between(10, 30, "right")),
        ("long == 100000000000000009", RISK == 9),
        ("long - 10**17", RISK),
        ("long % 4", RISK % 4),
        ("tenth == 0.9", RISK == 9),
        ("stage >= 'mid'", RISK > 8),
        ("risk.isin([9, '10'])", RISK.is_in([9, 10])),
        ("exp10(risk / 10)", 10 ** (RISK / 10)),
        (
            "np.where(age > 20, np.log(age - 20), 0)",
            pl.when(OLD).then((AGE - 20).log()).otherwise(0),
        ),
        ("(age > 20) & (np.log(age - 20) > 1)", 20 + np.e < AGE),
        ("[max(a, 20) for a in age]", AGE.clip(20)),
        ("age.apply(lambda a: a**0.5)", AGE.sqrt()),
        ("laser.str.startswith('x')", pl.col("laser") == "xenon"),
        ("np.maximum(age, risk).clip(0, 40)", pl.max_horizontal(AGE, RISK).clip(0, 40)),
    ],
)
def test_code_equals_its_column_made_by_hand_in_the_fit_and_at_a_profile(data, code, meant):
    data = data.with_columns(meant=meant)
    found, expected = ch.cox(data, EYE, f"I({code})"), ch.cox(data, EYE, "meant")
    close(found.coef, expected.coef)
    for rows in (data[:1], data[100:140]):
        close(*(fit.survival(rows, [30])["estimate"] for fit in (found, expected)))


def test_a_comparison_with_nan_is_refused(eyes):
    with pytest.raises(ch.InputError, match=r"compares is not finite in \d+ rows"):
        ch.cox(eyes, EYE, "I(np.log(age - 20) > 1)")


@pytest.mark.parametrize(
    "formula",
    [
        "trt:I(age > age.median())",
        "I(age.rank())",
        "I(age.clip(upper=age.quantile(0.99)))",
        "C(age > np.percentile(age, 1))",
        "center(age / age.max())",
        "I(age.isin(age.head(50)))",
        "I(np.cumsum(trt))",
        "I(age - age.iloc[0])",
        "I(risk.groupby(laser).transform('mean'))",
        "I(age.apply(lambda a: a > age.mean()))",
    ],
)
@few_events
def test_code_that_reads_other_rows_is_refused_at_any_profile(eyes, formula):
    fit = ch.cox(eyes, EYE, formula)
    with pytest.raises(ch.InputError, match="compares a row with the others"):
        fit.survival(eyes, [12])


def test_knots_from_the_data_are_remembered(eyes):
    knots = np.quantile(eyes["age"], [0.3, 0.6]).tolist()
    fits = [
        ch.cox(eyes, EYE, f"bs(age, knots={each})")
        for each in (knots, "np.quantile(age, [0.3, 0.6])")
    ]
    close(*(fit.survival({"age": [15, 40]}, [30])["estimate"] for fit in fits))


NAMES = [
    ("CD4+", "CD4-"),
    ("a b", "a_b"),
    ("CD4+", "CD4++"),
    ("center", "scale"),
    ("np", "C"),
    ("lambda", "class"),
    ("Intercept", "1"),
    ("\N{MICRO SIGN}g", "\N{GREEK SMALL LETTER MU}g"),
    ("_column0", "_q0_0_"),
    ("it's", 'say "x"'),
]


@pytest.mark.parametrize(("first", "second"), NAMES)
@pytest.mark.parametrize(
    "formula",
    ["scale({a}) + scale({b})", "center({a}) + {b}", "{a} * {b}", "I({a} - {b}) + np.log({a})"],
)
def test_names_never_collide(eyes, first, second, formula):
    expected = ch.cox(eyes, EYE, formula.format(a="age", b="risk"))
    renamed = eyes.rename({"age": first, "risk": second})
    found = ch.cox(renamed, EYE, formula.format(a=f"`{first}`", b=f"`{second}`"))
    close(found.coef, expected.coef)
    close(
        found.survival(renamed[:3], [30])["estimate"], expected.survival(eyes[:3], [30])["estimate"]
    )


def test_a_column_named_like_a_generated_one_is_kept_apart(eyes):
    data = eyes.rename({"risk": "trt:age"}).with_columns(**{"Intercept (x)": AGE.sqrt()})
    fit = ch.cox(data, EYE, "trt:age + `trt:age` + `Intercept (x)`")
    assert fit.tidy()["term"].to_list() == ["`trt:age`", "Intercept (x)", "trt:age"]
    close(fit.coef, ch.cox(eyes, EYE, "risk + np.sqrt(age) + trt:age").coef)
    assert f"{np.exp(fit.coef[1]):.3f}" in str(fit)


@pytest.mark.parametrize(
    "formula",
    [
        "laser * type * trt",
        "laser:type + trt",
        "trt:type + age:laser:eye",
        "C(risk, contr.sum) + C(laser, contr.helmert):age",
        "C(risk, contr.poly) + 2:age",
        "C(risk, contr.treatment(9)) + C(laser, levels=['xenon', 'argon'])",
        "bs(age, df=4, include_intercept=True) + poly(risk, 2):laser",
        "(trt + laser + type)**2 - laser:type",
        "type / age + C(age > 20)",
        "poly(age, 2, raw=True) + standardize(risk) + hashed(id, 3)",
    ],
)
def test_columns_and_names_are_those_of_formulaic(eyes, formula):
    from cohazard._formulas.design import Design
    from cohazard._formulas.parsing import parse
    from cohazard._intake.frames import Frame
    from formulaic import model_matrix

    terms = parse(formula, eyes.columns)
    _, columns = Design.learn(terms, Frame.open(eyes).read(terms.columns))
    expected = model_matrix(formula, eyes.cast({"id": float}).to_pandas()).iloc[:, 1:]
    assert [name for name, _ in columns] == list(expected.columns)
    close(np.array([values for _, values in columns]).T, expected.to_numpy())


@pytest.mark.parametrize(
    ("name", "formula"),
    [("ns_df", "ns(age, df=4)"), ("ns_knots", "ns(age, knots=[10, 25], boundary_knots=[5, 50])")],
)
def test_the_natural_spline_is_that_of_r_inside_and_beyond_the_data(eyes, name, formula):
    fit = ch.cox(eyes, EYE, formula, cluster="id")
    close(fit.coef, R[name]["estimate"], 1e-7)
    close(fit.tidy()["std_error"], R[name]["std_error"], 1e-7)
    close(fit.survival({"age": [0, 12, 30, 70]}, [30])["estimate"], R[name]["survival"], 1e-7)


def test_a_function_of_the_caller_is_named_as_unseen(eyes):
    with pytest.raises(ch.InputError, match="cannot see your own functions"):
        ch.cox(eyes, EYE, "close(age)")


WIDE = """
import resource, cohazard as ch, numpy as np, polars as pl, pytest
rng = np.random.default_rng(0)
data = pl.DataFrame(dict(t=rng.random(10**5), e=1, x=rng.random(10**5), k=np.arange(10**5) % 100))
ch.cox(data[:500], ch.Surv("t", "e"), "bs(x, df=4)")
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
for formula in ["bs(x, df=60):bs(t, df=60)", "bs(x, df=3000)", "C(k):C(k // 2)", "C(k):ns(x, 30)"]:
    with pytest.raises(ch.InputError, match="past the limit"):
        ch.cox(data, ch.Surv("t", "e"), formula)
assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before < 200_000
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the unit of memory is Linux's")
def test_a_wide_design_is_refused_before_it_is_made():
    run = subprocess.run([sys.executable, "-c", WIDE], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
