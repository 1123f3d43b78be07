"""The Aalen-Johansen estimate against its definition, its derivative and its special cases."""

import pickle

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, stacked
from histories import MOVES, SHARED, by_state, chances, histories, illness_death, present
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FATE, close, close_where_seen, seeds, small_samples, with_causes

STATES, AT = ["well", "ill", "dead", "gone"], [2.5, 4, 7]
RING = {f"s{k}": [f"s{(k + 1) % 11}", f"s{(k + 3) % 11}", "dead"] for k in range(11)}


@small_samples
@settings(max_examples=40)
@given(seeds, st.booleans(), st.sampled_from([0, 2, 2.5]), st.sampled_from([None, "well", "ill"]))
def test_chances_are_those_of_the_definition(seed, tied, start, held):
    rows = histories(seed, tied=tied)
    fit = ch.multi_state(rows, MOVES, **SHARED)
    found = by_state(fit.probability(AT, start=start, given=held), STATES)
    close_where_seen(found, chances(rows, STATES, AT, start, held))
    assert np.isfinite(found).mean() > 0.5
    kept = present(rows, start).filter(pl.col("state") == held if held else True)
    found = by_state(fit.probability(AT, start=start, given=held, landmark=True), STATES)
    close_where_seen(found, chances(rows.join(kept, "id", "semi"), STATES, AT, start, held))


@pytest.mark.filterwarnings("ignore:Failures are heaped")
def test_a_sum_of_states_and_the_time_in_it():
    rows, times = histories(1, 400), np.arange(2, 7)
    fit = ch.multi_state(rows, MOVES, start=2, **SHARED)
    expected = chances(rows, STATES, times, 2)[:, 1:3].sum(axis=1)
    close(fit.probability(times, state=["ill", "dead"])["estimate"], expected)
    area = expected[:-1].sum() + expected[-1] / 2
    close(fit.time_in_state([6.5], state=["dead", "ill"])["estimate"], [area])
    close(fit.time_in_state([6.5])["estimate"].sum(), 4.5)
    assert fit.probability([3], state="ill").columns[0] == "time"
    assert fit.probability([3])["state"].to_list() == STATES


@small_samples
@pytest.mark.parametrize("tied", [True, False])
def test_errors_are_the_derivative_in_each_family(tied):
    def table(rows):
        fit = ch.multi_state(rows, MOVES, by="s", **SHARED)
        return stacked(
            fit.probability([0, *AT]),
            fit.probability(AT, state=["ill", "gone"], start=2),
            fit.probability(AT, given="ill", start=2),
            fit.probability(AT, given="well", start=2, landmark=True),
            fit.time_in_state(AT, start=1),
            fit.cumulative_hazard(AT),
            fit.difference(1, 0, AT),
            fit.ratio(1, 0, AT, state="ill", quantity="time_in_state"),
        )

    check_errors(histories(2, 80, tied=tied), table, "family")


@small_samples
@pytest.mark.parametrize("graph", [None, RING], ids=["two absorbing", "eleven transient"])
@pytest.mark.parametrize("options", [{}, {"start": 1.5}, {"start": 1.5, "landmark": True}])
def test_errors_at_every_time_are_those_at_a_few(graph, options):
    rows = histories(3, 600, tied=False, **{"graph": graph} if graph else {})
    fit, times = ch.multi_state(rows, MOVES, **SHARED), np.linspace(1.5, 9, 1000)
    every = fit.probability(times, **options).filter(pl.col("time").is_in(times[::333].tolist()))
    few = fit.probability(times[::333], **options)
    assert few["std_error"].min() >= 0
    close(every["estimate", "std_error"], few["estimate", "std_error"])


@small_samples
def test_competing_risks_are_a_special_case():
    data = with_causes(4, 200)
    risks = ch.cumulative_incidence(data, FATE, by="s", cluster="id", weights="w")
    fit = ch.multi_state(data, ch.States("t0", "c0", entry="e0"), by="s", cluster="id", weights="w")
    for cause in (1, 2):
        close(fit.probability(state=cause), risks.incidence(cause=cause))
        hazard = fit.cumulative_hazard(AT, transition=f"0->{cause}")
        close(hazard, risks.cumulative_hazard(AT, cause=cause))
    close(fit.time_in_state(AT, state=0), risks.restricted_mean(AT))


def test_cut_rows_and_derived_states_change_nothing():
    rows = histories(5, 400, late=False).with_columns(pl.col("state", "to").replace("well", "none"))
    middle = (pl.col("entry") + pl.col("exit")) / 2
    cut = pl.concat(
        [rows.with_columns(exit=middle, to=pl.lit("censored")), rows.with_columns(entry=middle)]
    )
    expected = ch.multi_state(rows, MOVES, **SHARED)
    derived = ch.States("exit", "to", entry="entry", censored="censored")
    # A row may also name its own state where it makes no move.
    stays = cut.with_columns(to=pl.when(to="censored").then("state").otherwise("to"))
    kept = ch.States("exit", "to", state="state", entry="entry", censored=None)
    for data, outcome in [(cut, MOVES), (cut, derived), (stays, kept)]:
        fit = ch.multi_state(data, outcome, **SHARED)
        close(fit.probability(AT).drop("state"), expected.probability(AT).drop("state"))
        assert fit.transitions().equals(expected.transitions())


def test_transitions_count_the_moves():
    rows = histories(6, 300)
    fit = ch.multi_state(rows, MOVES, by="s", start=1, **SHARED)
    counted = rows.filter(pl.col("exit") > 1, pl.col("to") != "censored").group_by(
        "s", "state", "to"
    )
    assert {*fit.transitions().rows()} == {*counted.len().rows()}
    assert fit.transitions().columns == ["s", "from", "to", "count"]
    assert f"well->ill {fit.transitions().filter(to='ill')['count'].sum()}" in str(fit)


def test_bands_the_bootstrap_and_a_pickle():
    study = illness_death(1)
    fit = pickle.loads(
        pickle.dumps(ch.multi_state(study.rows, study.outcome, subject="id", by="x"))
    )
    options = {"state": "ill", "start": 3}
    plain = fit.probability([3, 5, 8], band=True, seed=1, **options)
    resampled = fit.probability([3, 5, 8], bootstrap=ch.Bootstrap(400, seed=1), **options)
    close(resampled["std_error"] / plain["std_error"], np.ones(6), 0.07)
    assert (plain["band_low"] < plain["conf_low"]).all()
    assert fit.equality_test(1, 0, seed=1, **options)["p_value"][0] > 0.01
    close(np.sqrt(np.diag(fit.curve_vcov([3, 5, 8], **options))), plain["std_error"])


def broken(**changes):
    """The histories, with a further row after the last of the first subject who dies."""
    rows = histories(7, 300)
    last = rows.filter(to="dead").sort("id")[0]
    more = last.with_columns(
        entry="exit", exit=pl.col("exit") + 1, state="to", to=pl.lit("censored")
    )
    return pl.concat([rows, more.with_columns(**changes)]), last["id"][0]


@pytest.mark.parametrize("estimator", [ch.multi_state, ch.multi_state_cox])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "after an absorbing state"),
        ({"to": pl.lit("ill")}, "after an absorbing state"),
        ({"state": pl.lit("ill"), "entry": pl.col("entry") + 0.5}, "after an absorbing state"),
        ({"state": pl.lit("ill"), "entry": pl.col("entry") - 0.5}, "overlaps"),
    ],
)
def test_a_history_that_cannot_be_names_its_subject(estimator, changes, message):
    rows, who = broken(**changes)
    with pytest.raises(ch.InputError, match=rf"{message}.*1 subject\(s\) are {who}\."):
        estimator(rows, MOVES, subject="id")


def test_a_row_must_begin_where_the_last_led_unless_there_was_a_gap():
    rows = histories(8, 300)
    last = rows.filter(
        pl.col("exit") == pl.col("exit").max().over("id"), state="well", to="censored"
    )[0]
    more = last.with_columns(entry="exit", exit=pl.col("exit") + 2, state=pl.lit("ill"))
    with pytest.raises(ch.InputError, match=rf"last row led to.* are {last['id'][0]}\."):
        ch.multi_state(pl.concat([rows, more]), MOVES, subject="id")
    later = pl.concat([rows, more.with_columns(pl.col("entry") + 1)])
    found = ch.multi_state(later, MOVES, **SHARED).probability(AT)
    close(by_state(found, STATES), chances(later, STATES, AT))


def test_the_absorbing_states_may_be_declared():
    rows, _ = broken(to=pl.lit("ill"))
    outcome = ch.States(
        "exit", "to", state="state", entry="entry", censored="censored", absorbing="gone"
    )
    assert ("dead", "ill", 1) in ch.multi_state(rows, outcome, subject="id").transitions().rows()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "il"}, "state 'il'"),
        ({"given": "dead"}, "absorbing"),
        ({"state": []}, "one or more states"),
        ({"start": 0.5}, "before its table"),
        ({"landmark": "yes"}, "landmark"),
    ],
)
def test_a_question_without_an_answer_is_refused(options, message):
    with pytest.raises(ch.InputError, match=message):
        ch.multi_state(histories(9), MOVES, start=1, **SHARED).probability(AT, **options)


def test_rows_without_subjects_warn_and_have_no_landmark():
    with pytest.warns(ch.AssumptionWarning, match="subject="):
        fit = ch.multi_state(histories(9, 400, tied=False), MOVES)
    with pytest.raises(ch.InputError, match="needs subject="):
        fit.probability(AT, given="ill", start=2, landmark=True)


@pytest.mark.parametrize("estimator", [ch.multi_state, ch.multi_state_cox])
def test_a_state_with_a_chance_and_nobody_at_risk_withholds_what_rests_on_it(estimator):
    study, c = illness_death(2), pl.col
    is_lost = (c("state") == "ill") & (c("exit") > 5)
    rows = study.rows.filter(~is_lost | (c("entry") < 5)).with_columns(
        exit=pl.when(is_lost).then(5).otherwise("exit"),
        to=pl.when(is_lost).then(pl.lit("censored")).otherwise(c("to").cast(pl.String)),
    )
    with pytest.warns(ch.SupportWarning, match="Nobody is at risk after 5 in the state 'ill'"):
        found = estimator(rows, study.outcome, subject="id").probability(at=[4, 10])
    assert found["estimate"].is_null().to_list() == [False, False, False, True, False, True]


def test_a_start_before_anyone_is_in_the_given_state_is_null():
    study = illness_death(3)
    rows = study.rows.filter(pl.col("exit") > 6).with_columns(pl.col("entry").clip(6))
    fit = ch.multi_state(rows, study.outcome, subject="id")
    for options in ({}, {"given": "ill"}, {"given": "ill", "landmark": True}):
        with pytest.warns(ch.SupportWarning):
            assert fit.probability([8], state="dead", start=1, **options)["estimate"][0] is None


def test_a_first_distribution_from_a_few_warns():
    study = illness_death(4)
    fit = ch.multi_state(study.rows.filter(pl.col("enters") > 0), study.outcome, subject="id")
    with pytest.warns(ch.AssumptionWarning, match="begins from the states of 1 subject"):
        fit.probability([8])
    fit.probability([8], start=3)


@pytest.mark.parametrize("estimator", [ch.multi_state, ch.multi_state_cox])
def test_a_history_that_is_not_markov_warns_only_where_that_matters(estimator):
    def fit(**design):
        study = illness_death(5, 20_000, **design)
        return estimator(study.rows, study.outcome, subject="id")

    fit().probability(at=[9], given="ill", start=4)
    fit(prevalent=False).probability(at=[9])
    fit(acute=0.5).probability(at=[9])
    fit(acute=0.5).probability(at=[9], given="none")
    with pytest.warns(ch.AssumptionWarning, match="'ill->dead' depends on when.*landmark=True"):
        fit(acute=0.5).probability(at=[9], given="ill", start=4)
    with pytest.warns(ch.AssumptionWarning, match="Few enter the study in the state 'ill'"):
        fit(acute=0.5, prevalent=False).probability(at=[9])


def test_a_landmark_is_right_without_the_markov_assumption():
    study = illness_death(6, 40_000, acute=0.5)
    fit = ch.multi_state(study.rows, study.outcome, subject="id")
    onset = (np.arange(4000) + 0.5) / 1000

    def ill(t):
        return (
            np.exp(-0.15 * onset) * (np.exp(-2 * (t - onset)) + np.exp(-0.1 * (t - onset)))
        ).sum()

    row = fit.probability([9], state="ill", given="ill", start=4, landmark=True).row(0, named=True)
    assert abs(row["estimate"] - ill(9) / ill(4)) < 3 * row["std_error"] < 0.03


def test_the_plots_show_the_counts_and_the_chances():
    fit = ch.multi_state(histories(10, 600), MOVES, **SHARED)
    counts = [f"{count:,}" for count in fit.transitions()["count"]]
    assert [text.get_text() for text in fit.plot_states().texts] == [*STATES, *counts]
    with pytest.warns(ch.CohazardWarning):
        ax = ch.multi_state(histories(10, 20), MOVES, **SHARED).plot_stacked()
    from_top = [text.get_text() for text in ax.get_legend().get_texts()]
    assert (from_top[:2], sorted(from_top[2:])) == (["gone", "dead"], ["ill", "well"])
    line = fit.plot([2, 4], state=["ill", "dead"]).lines[0]
    close(line.get_ydata(), fit.probability([2, 4], state=["ill", "dead"])["estimate"])
    assert line.axes.get_ylabel() == "Probability of ill or dead"
