"""The multi-state models beside R's survfit, coxph and etm. See tests/reference/states.R."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from histories import MOVES, by_state
from support import close, reference

R, STATES, c = reference("states"), ["well", "ill", "dead"], pl.col


def colon():
    data = ch.datasets.colon()
    early = (c("recurrence_event") == 1) & (c("recurrence") == c("death"))
    data = data.with_columns(
        ill=pl.when(recurrence_event=1).then(c("recurrence") - 0.1 * early),
        dead=pl.when(death_event=1).then("death"),
    )
    study = ch.follow_up(
        data, subject="id", end="death", outcomes={"dead": "dead"}, conditions={"ill": "ill"}
    )
    return study.rows.with_columns(c("state").cast(pl.String).replace("none", "well"))


def mgus():
    people = ch.datasets.mgus().with_columns(male=c("sex") == "M")
    ill = pl.DataFrame(R["mgus_ill"], strict=False).with_columns(state=pl.lit("ill"))
    first = people.join(ill.select("id", onset="entry"), "id", "left").select(
        "id",
        entry=0.0,
        exit=pl.coalesce("onset", "months"),
        to=pl.when(c("onset").is_not_null())
        .then(pl.lit("ill"))
        .otherwise(c("cause").cast(pl.String).replace("death", "dead")),
        state=pl.lit("well"),
    )
    return pl.concat([first, ill], how="vertical_relaxed").join(people, "id")


CASES = {
    "mgus": (mgus, "age + male", {"age": 70, "male": True}),
    "colon": (colon, "age + node4", {"age": 60, "node4": 1}),
    "reversible": (lambda: pl.DataFrame(R["reversible_rows"], strict=False), "x", {"x": 1}),
}


def columns(values):
    return np.array([values[state] for state in STATES]).T


@pytest.mark.parametrize("name", CASES)
def test_chances_errors_and_times_are_those_of_survfit(name):
    fit, expected = ch.multi_state(CASES[name][0](), MOVES, subject="id"), R[name]["plain"]
    found = fit.probability(expected["at"])
    close(by_state(found, STATES), columns(expected["estimate"]))
    close(by_state(found, STATES, "std_error"), columns(expected["error"]))
    close(by_state(fit.time_in_state(expected["at"][-1:]), STATES)[0], columns(expected["time"]))


@pytest.mark.filterwarnings("ignore:The hazard of 'ill->dead' depends on when")
@pytest.mark.parametrize("name", CASES)
def test_chances_from_a_state_are_those_of_etm(name):
    fit, expected = ch.multi_state(CASES[name][0](), MOVES, subject="id"), R[name]["given"]
    found = fit.probability(expected["at"], given="ill", start=expected["start"])
    close(by_state(found, STATES), columns(expected["estimate"]))


@pytest.mark.parametrize("name", CASES)
def test_coefficients_and_predictions_are_those_of_coxph(name):
    (rows, formula, profile), expected = CASES[name], R[name]["cox"]
    fit = ch.multi_state_cox(rows(), MOVES, formula, subject="id")
    found = {(part, term): rest for part, term, *rest in fit.tidy()[:, :4].rows()}
    found = [found[label] for label in zip(expected["parts"], expected["terms"], strict=True)]
    close(found, np.transpose([expected["coef"], expected["error"]]), 1e-7)
    close(
        by_state(fit.probability(profile, expected["at"]), STATES),
        columns(expected["estimate"]),
        1e-7,
    )


def test_a_pool_is_coxphs_shared_baseline():
    pool = {"death": ["well->dead", "ill->dead"]}
    found = ch.multi_state_cox(colon(), MOVES, "age + node4", subject="id", pool=pool).tidy()
    close(
        found[[0, 1, 3, 4, 2], 2:4], np.transpose([R["pooled"]["coef"], R["pooled"]["error"]]), 1e-7
    )


def test_three_conditions_of_the_nafld_cohort():
    expected, born = R["nafld"], (c("age") * 365.25).round(mode="half_to_even")
    people, diagnoses = ch.datasets.nafld_people(), ch.datasets.nafld_diagnoses()
    study = ch.follow_up(
        people.with_columns(born=-born, dies=pl.when(died=1).then("days")),
        subject="id",
        origin="born",
        start=0,
        end="days",
        outcomes={"death": "dies"},
        conditions={
            name: ch.Events(diagnoses.filter(diagnosis=name), "days")
            for name in ("diabetes", "htn", "dyslipidemia")
        },
    )
    fit, states = ch.multi_state(study.rows, study.outcome, subject="id"), [*expected["estimate"]]
    found = fit.probability(expected["at"], start=expected["start"])
    close(by_state(found, states).T, [*expected["estimate"].values()])
    counts = {f"{a}->{b}": count for a, b, count in fit.transitions().rows()}
    assert counts == dict(zip(expected["parts"], expected["moves"], strict=True))
    with pytest.warns(ch.CohazardWarning):
        model = ch.multi_state_cox(study.rows, study.outcome, "male", subject="id").tidy()
    found = {part: rest for part, _, *rest in model[:, :4].rows()}
    # The four who met all three conditions on one day are men, and R's coefficient runs away.
    assert found.pop("none->diabetes+htn+dyslipidemia")[1] is None
    for part, *both in zip(expected["parts"], expected["coef"], expected["error"], strict=True):
        close(found.get(part, both), both, 1e-6)
