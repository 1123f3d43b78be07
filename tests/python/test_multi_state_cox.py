"""A model for each transition: its parts, its pools, and the chances that it predicts."""

import pickle

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, stacked
from histories import MOVES, SHARED, by_state, chances, histories, illness_death
from support import close, small_samples

STATES, AT = ["well", "ill", "dead", "gone"], [2.5, 4, 7]
PROFILE, ROWS = {"x": 0.5, "z": 1}, histories(1, 600)
DEATH = {"death": ["well->dead", "ill->dead"]}
EXITS = {"exit": ["well->dead", "well->gone", ("ill", "dead")]}


def risks(fit, rows, profile):
    """Each row's relative risk of a transition, and a profile's."""
    slopes = {(part, term): value for part, term, value in fit.tidy()[:, :3].rows()}

    def risk(a, b):
        each = {name: slopes.get((f"{a}->{b}", name)) or 0 for name in profile}
        return [
            np.exp(sum(x * np.asarray(at[n]) for n, x in each.items())) for at in (rows, profile)
        ]

    return risk


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_each_part_is_the_cox_model_of_its_state(ties):
    options = {**SHARED, "strata": "s", "ties": ties, "offset": pl.col("x") / 4}
    options["varying"] = ch.Varying("z", np.sqrt, name="late")
    fit = ch.multi_state_cox(ROWS, MOVES, "x + z", **options)
    for origin, to, _ in fit.transitions().rows():
        part, outcome = f"{origin}->{to}", ch.Surv("exit", pl.col("to") == to, entry="entry")
        alone = ch.cox(ROWS.filter(state=origin), outcome, "x + z", **options)
        close(fit.tidy().filter(part=part)[:, 2:], alone.tidy()[:, 2:])
        close(
            fit.residuals("dfbeta", part=part).filter(ROWS["state"] == origin),
            alone.residuals("dfbeta"),
        )
        close(fit.proportionality_test(part=part)[:, 1:], alone.proportionality_test()[:, 1:])
        at = {**PROFILE, "s": 1}
        close(fit.cumulative_hazard(at, AT, transition=part), alone.cumulative_hazard(at, AT))
        assert fit.table(part=part)["events"][0] == alone.table()["events"][0]
        assert fit.table(part=part)["subjects"].equals(alone.table()["subjects"])


@pytest.mark.parametrize("pool", [DEATH, EXITS], ids=["two states", "one state twice"])
def test_a_pool_is_one_model_of_stacked_rows(pool):
    [(name, members)] = pool.items()
    ends = [each.split("->") if isinstance(each, str) else each for each in members]
    stack = pl.concat(
        ROWS.filter(state=a).with_columns(kind=k, fails=pl.col("to") == b, who=pl.col("id") * 3 + k)
        for k, (a, b) in enumerate(ends)
    )
    outcome, options = ch.Surv("exit", "fails", entry="entry"), SHARED | {"subject": "who"}
    alone = ch.cox(stack, outcome, "C(kind) + x + z", **options)
    fit = ch.multi_state_cox(ROWS, MOVES, "x + z", pool=pool, **SHARED)
    close(fit.tidy().filter(part=name)[:, 2:], alone.tidy()[:, 2:])
    hazard = fit.cumulative_hazard(PROFILE, AT, transition="ill->dead")
    close(hazard[:, 3:], alone.cumulative_hazard(PROFILE | {"kind": len(ends) - 1}, AT)[:, 3:])
    close(fit.residuals("dfbeta", part=name).sum(), np.zeros((1, len(ends) + 1)), 1e-7)
    close(fit.proportionality_test(part=name)[:2, 1:], alone.proportionality_test()[-3:-1, 1:])
    close(fit.contrast({"z": 1}, {"z": 0}, part=name)["estimate"], np.exp(alone.coef[-1:]))


@pytest.mark.parametrize("options", [{}, {"start": 2}, {"start": 2, "given": "ill"}])
def test_chances_are_those_of_the_definition(options):
    fit = pickle.loads(pickle.dumps(ch.multi_state_cox(ROWS, MOVES, "x + z", **SHARED)))
    expected = chances(ROWS, STATES, AT, risk=risks(fit, ROWS, PROFILE), **options)
    close(by_state(fit.probability(PROFILE, AT, **options), STATES), expected)
    path = ch.Path(pl.DataFrame({"start": [0, 3], "stop": [3, 9], "x": 0.5, "z": 1}))
    close(by_state(fit.probability(path, AT, **options), STATES), expected)


@pytest.mark.filterwarnings("ignore:Failures are heaped")
def test_with_no_terms_it_is_the_estimate_of_each_stratum():
    # One stratum never sees the ill, and so lacks two of the transitions.
    falls_ill = ((pl.col("to") == "ill") | (pl.col("state") == "ill")).any().over("id")
    rows = ROWS.filter((pl.col("s") == 0) | ~falls_ill)
    fit, plain = (
        ch.multi_state_cox(rows, MOVES, strata="s", **SHARED),
        ch.multi_state(rows, MOVES, by="s", **SHARED),
    )
    for method in ("probability", "time_in_state"):
        found = getattr(fit, method)({"s": [0, 1]}, AT, state="dead", start=1)
        close(found, getattr(plain, method)(AT, state="dead", start=1))
    terms = ch.multi_state_cox(rows, MOVES, "x", strata="s", **SHARED)
    many = pl.DataFrame({"x": np.linspace(-1, 1, 100), "s": 1})
    found = (
        terms.probability(many, AT, errors=False)
        .group_by("profile", "time")
        .agg(pl.sum("estimate"))
    )
    close(found["estimate"], np.ones(300))


@pytest.mark.parametrize("formula", ["z", "x"])
def test_a_cohort_and_its_mean_are_made_of_single_profiles(formula):
    study = illness_death(1, 3000)
    rows = study.rows.with_columns(z=pl.col("x"), x=pl.col("id").sin())
    fit = ch.multi_state_cox(rows, study.outcome, f"{formula} + I(id % 2)", subject="id")
    people, options = (
        rows.unique("id", keep="first", maintain_order=True),
        {"start": 2, "state": "ill"},
    )
    whole = fit.probability(people, AT, errors=False, **options)
    few = fit.probability(people[:5], AT, **options)
    close(whole["estimate"][:15], few["estimate"])
    means = whole.group_by("time", maintain_order=True).agg(pl.mean("estimate"))
    close(fit.standardize(None, AT, **options)["estimate"], means["estimate"])
    lengths = fit.standardize({formula: [0, 1]}, [7], quantity="time_in_state", start=2)
    close(lengths.group_by(formula).agg(pl.sum("estimate"))["estimate"], [5, 5])


@small_samples
@pytest.mark.parametrize("pool", [None, EXITS])
def test_errors_are_the_derivative_in_each_family(pool):
    def table(rows):
        fit = ch.multi_state_cox(rows, MOVES, "x + z", strata="s", pool=pool, **SHARED)
        first, second = PROFILE | {"s": 1}, {"x": 0, "z": 0, "s": 0}
        return stacked(
            fit.tidy(),
            fit.probability(first, [0, *AT]),
            fit.probability(first, AT, state=["ill", "dead"], given="well", start=2),
            fit.time_in_state(first, AT, state="ill", start=1),
            fit.difference(first, second, AT, state="well"),
            fit.standardize({"z": [0, 1]}, AT, state="ill", start=1),
            fit.standardize({"z": [0, 1]}, AT, state="dead", contrast="ratio"),
        )

    rows = histories(2, 140, tied=False).with_columns(family=pl.col("id") // 5)
    check_errors(rows, table, "family")


def test_the_bootstrap_agrees_with_the_analytic_errors():
    study = illness_death(2, 2000)
    fit = ch.multi_state_cox(study.rows, study.outcome, "x", subject="id")
    options = {"state": "ill", "start": 3}
    plain = fit.standardize({"x": [1]}, [3, 8], **options)
    resampled = fit.standardize({"x": [1]}, [3, 8], bootstrap=ch.Bootstrap(400, seed=1), **options)
    close(resampled["std_error"] / plain["std_error"], np.ones(2), 0.07)


def test_a_test_across_transitions_uses_their_joint_covariance():
    fit = ch.multi_state_cox(ROWS, MOVES, "x", **SHARED)
    contrasts = np.eye(5)[1:] - np.eye(5)[0]
    gaps = contrasts @ fit.coef
    expected = gaps @ np.linalg.solve(contrasts @ fit.vcov() @ contrasts.T, gaps)
    close(fit.wald_test("x", equal=True).row(0)[:2], [expected, 4])


def test_a_transition_with_too_few_events_loses_its_terms_alone():
    first = pl.col("id") == pl.col("id").filter(pl.col("to") == "gone").min()
    rows = ROWS.with_columns(
        to=pl.when((pl.col("to") == "gone") & ~first).then(pl.lit("dead")).otherwise("to")
    )
    with pytest.warns(ch.SmallSampleWarning, match="'well->gone' has 1 event for 2 coefficients"):
        fit = ch.multi_state_cox(rows, MOVES, "x + z", **SHARED)
    assert fit.tidy()["estimate"].is_null().to_list() == [
        p == "well->gone" for p in fit.tidy()["part"]
    ]
    with pytest.warns(ch.UndefinedEstimateWarning):
        assert fit.contrast({"z": 1}, {"z": 0}, part="well->gone")["estimate"][0] is None
    expected = chances(rows, STATES, AT[-1:], risk=risks(fit, rows, PROFILE))
    close(by_state(fit.probability(PROFILE, AT[-1:]), STATES), expected)


def test_a_term_that_one_state_lacks_does_not_withhold_the_curves():
    rows = ROWS.with_columns(z=pl.col("z") * (pl.col("state") == "well"))
    with pytest.warns(ch.SmallSampleWarning, match="'z' cannot be estimated from those at risk"):
        fit = ch.multi_state_cox(rows, MOVES, "x + z", **SHARED)
    expected = chances(rows, STATES, AT, risk=risks(fit, rows, PROFILE))
    close(by_state(fit.probability(PROFILE, AT), STATES), expected)
    with pytest.warns(ch.UndefinedEstimateWarning):
        assert fit.contrast({"z": 1}, {"z": 0}, part="ill->dead")["estimate"][0] is None
    with pytest.raises(ch.CollinearityError):
        ch.multi_state_cox(ROWS.with_columns(z=2 * pl.col("x")), MOVES, "x + z", **SHARED)


def test_the_time_of_entering_a_state_tests_the_markov_assumption():
    def p_value(acute):
        study = illness_death(3, acute=acute)
        rows = study.rows.with_columns(onset=pl.when(state="ill").then("onset"))
        formula = {"none->ill": "x", "none->dead": "x", "ill->dead": "x + onset"}
        fit = ch.multi_state_cox(rows, study.outcome, formula, subject="id", missing="raise")
        ill = ch.cox(rows.filter(state="ill"), study.outcome.of("dead"), "x + onset", subject="id")
        close(fit.tidy().filter(part="ill->dead")[:, 2:], ill.tidy()[:, 2:])
        with pytest.raises(ch.InputError, match="'onset' is missing in some states"):
            fit.standardize({"x": [1]}, [5])
        return fit.wald_test("onset")["p_value"][0]

    assert p_value(0.5) < 1e-6 < 0.01 < p_value(0)


def test_a_spline_is_learned_from_the_rows_of_its_transitions():
    formula = dict.fromkeys(["well->ill", "well->dead", "well->gone", "ill->well"], "z")
    fit = ch.multi_state_cox(
        ROWS, MOVES, formula | {("ill", "dead"): "ns(x, df=3) + C(s)"}, **SHARED
    )
    alone = ch.cox(ROWS.filter(state="ill"), MOVES.of("dead"), "ns(x, df=3) + C(s)", **SHARED)
    close(fit.tidy().filter(part="ill->dead")[:, 2:], alone.tidy()[:, 2:])
    assert fit.table(part="ill->dead")["events"].equals(alone.table()["events"])


def test_the_c_index_takes_new_rows():
    fit = ch.multi_state_cox(ROWS, MOVES, "x + z", **SHARED)
    close(fit.c_index(data=ROWS)["estimate"], fit.c_index()["estimate"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool": {"a": ["well->il"]}}, "well->ill"),
        ({"pool": {"a": ["well->ill"], "b": ["well->ill"]}}, "pooled twice"),
        ({"pool": {"well->ill": ["ill->dead"]}}, "name of a transition"),
        ({"pool": ["well->ill"]}, "pool must map"),
        ({"formula": {"well->ill": "x"}}, "no entry for"),
    ],
)
def test_a_specification_that_does_not_suit_the_graph_is_refused(options, message):
    with pytest.raises(ch.InputError, match=message):
        ch.multi_state_cox(ROWS, MOVES, **{"formula": "x", **SHARED, **options})
