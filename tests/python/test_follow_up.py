"""From dated tables to rows: against a walk through each day, R, and a known truth."""

from datetime import date, timedelta

import cohazard as ch
import day_by_day
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close, reference, seeds

c = pl.col
R = reference("register")
FIRST = date(2000, 2, 10)


@given(seeds, st.booleans(), st.integers(0, 3), st.integers(1, 6))
def test_rows_agree_with_a_walk_through_each_day(seed, dated, lag, lasts):
    people, records = day_by_day.register(seed)
    rules = {"opens": 5, "closes": 35, "bands": [4, 15], "periods": [10, 21]}
    expected = day_by_day.walk(people, records, lag=lag, lasts=lasts, **rules)
    people, unit = people.with_columns(birth="born"), 365.25 if dated else 1
    if dated:
        people = people.with_columns(
            (pl.duration(days=c(name)) + FIRST).alias(name)
            for name in ("born", "came", "left", "died")
        )
        records = records.with_columns(day=pl.duration(days=c("day")) + FIRST)

    def when(day):
        return FIRST + timedelta(day) if dated else day

    def events(kind, **options):
        lengths = {k: f"{options[k]}d" for k in ("lag", "lasts") if dated and k in options}
        return ch.Events(records.filter(c("kind") == kind), "day", **options | lengths)

    study = ch.follow_up(
        people,
        subject="id",
        origin="born",
        start=["came", when(5)],
        end=["left", when(35)],
        outcomes={"stroke": events("stroke"), "death": "died"},
        conditions={"a": events("a"), "b": events("b")},
        exposures={
            "drug": events("drug", lag=lag, lasts=lasts),
            "ever": events("drug", lag=lag),
            "relative": events("stroke", among="family"),
            "nearby": events("a", among="family", lasts=lasts),
            "bmi": events("visit", value="value"),
        },
        recurrences=events("attack"),
        bands=[4 / unit, 15 / unit],
        periods=[when(10), when(21)],
    )
    assert day_by_day.by_day(study.rows, unit) == expected
    # No row is cut for nothing.
    held = pl.struct("id", "state", "drug", "ever", "relative", "nearby", "bmi", "band", "period")
    assert study.rows.filter((held == held.shift(-1)) & ~c("event")).is_empty()
    flow = pl.DataFrame(study.flow())
    for (source,), steps in flow.partition_by("source", as_dict=True).items():
        # The people who are followed are counted again, by how they ended.
        parts = steps.filter(c("step") != "followed")["count"]
        assert parts[0] == parts[1:].sum(), source
    assert flow.filter(step="followed")["count"].item() == len({who for who, _ in expected})


def test_nafld_agrees_with_tmerge_and_pyears():
    people, diagnoses = ch.datasets.nafld_people(), ch.datasets.nafld_diagnoses()
    study = ch.follow_up(
        people,
        subject="id",
        end="days",
        outcomes={"death": pl.when(c("died") == 1).then("days")},
        exposures={
            "diabetes": ch.Events(diagnoses.filter(diagnosis="diabetes"), "days"),
            "htn": ch.Events(diagnoses.filter(diagnosis="htn"), "days", lag=365),
        },
    )
    assert len(study.rows) == R["rows"]
    fit = ch.cox(study.rows, study.outcome.of("death"), "diabetes + htn + age + male", subject="id")
    close(fit.tidy()["estimate"], R["coef"], 1e-7)
    close(fit.tidy()["std_error"], R["errors"], 1e-7)
    rates = ch.rates(study.rows, study.outcome, by=["diabetes", "htn"]).tidy()
    close(rates["person_time"], R["by_state"]["time"])
    close(rates["events"], R["by_state"]["events"])


def test_bands_of_age_agree_with_pyears_and_lexis():
    people = ch.datasets.nafld_people().with_columns(years=c("days") / 365.25)
    study = ch.follow_up(
        people,
        subject="id",
        origin=-c("age"),
        start=0,
        end="years",
        outcomes={"death": pl.when(c("died") == 1).then("years")},
        bands=[50, 65, 80],
    )
    rates = ch.rates(study.rows, study.outcome, by="band").tidy()
    assert rates["band"].to_list() == ["<50", "50-65", "65-80", "80+"]
    assert len(study.rows) == R["by_age"]["rows"]
    close(rates["person_time"], R["by_age"]["time"])
    close(rates["events"], R["by_age"]["events"])


def simulated(n, seed, **design):
    people, diagnoses = ch.simulate.dated(n, codes=10, seed=seed, **design)
    first, second = (ch.Events(diagnoses.filter(code=code), "date") for code in ("D001", "D002"))
    return ch.follow_up(
        people,
        subject="id",
        origin="born",
        start=date(1995, 1, 1),
        end=["emigrated", date(2020, 12, 31)],
        outcomes={"ill": second, "death": "died"},
        exposures={"exposed": first},
    )


@pytest.mark.parametrize("ratio", [1, 2])
@pytest.mark.parametrize(
    ("frailty", "options"), [(0, {"cluster": "family"}), (1, {"strata": "family"})]
)
def test_an_exposure_that_starts_during_follow_up_gets_its_true_ratio(ratio, frailty, options):
    """With a family's frailty, only the comparison of siblings is free of confounding."""
    fits = []
    for seed in range(30):
        study = simulated(6000, seed, frailty=frailty, effects={("D001", "D002"): ratio})
        fit = ch.cox(study.rows, study.outcome.of("ill"), "exposed", subject="id", **options)
        fits.append(fit.tidy())
    z = pl.concat(fits).select((c("estimate") - np.log(ratio)) / c("std_error")).to_series()
    assert abs(z.mean()) < 3.3 / np.sqrt(30)
    assert 0.6 < z.std() < 1.45


def test_the_simulated_rate_is_the_one_described():
    study = simulated(40_000, 1)
    found = ch.rates(study.rows, study.outcome.of("ill"), per=1).tidy(0.999)
    true = 0.185 / 12 / sum(1 / (10 + k) for k in range(1, 11))
    assert found["conf_low"][0] < true < found["conf_high"][0]


def test_the_estimators_take_the_rows_and_agree_with_uncut_ones():
    study = simulated(4000, 2)
    whole = study.rows.group_by("id").agg(c("entry", "sex").first(), c("exit", "to").last())
    for estimate in [
        lambda rows: ch.cumulative_incidence(rows, study.outcome, subject="id", start=40).incidence(
            [70]
        ),
        lambda rows: ch.competing_cox(rows, study.outcome, "sex", subject="id").tidy(),
        lambda rows: ch.fine_gray(rows, study.outcome, "sex", cause="ill", subject="id").tidy(),
        lambda rows: ch.rates(rows, study.outcome, by="sex", subject="id").tidy(),
    ]:
        close(*(estimate(rows)["estimate", "std_error"] for rows in (study.rows, whole)))


def test_recurrences_go_to_the_recurrent_estimators():
    people, diagnoses = ch.simulate.dated(3000, codes=1, seed=1)
    study = ch.follow_up(
        people,
        subject="id",
        origin=date(1990, 1, 1),
        end=["died", "emigrated", date(2020, 12, 31)],
        recurrences=ch.Events(diagnoses, "date"),
    )
    mean = ch.mean_function(study.rows, study.outcome, subject="id").mean([10], level=0.999)
    assert mean["conf_low"][0] < 1.85 < mean["conf_high"][0]


def test_a_regression_shows_person_years():
    study = simulated(3000, 3)
    fit = ch.cox(study.rows, study.outcome.of("ill"), "exposed", subject="id")
    years = (
        study.rows.group_by("exposed").agg(t=(c("exit") - c("entry")).sum()).sort("exposed")["t"]
    )
    shown = fit.table(person_time=True)["person-years"].drop_nulls().to_list()
    assert shown == [f"{each:,.0f}" for each in (years.sum(), *years)]


def test_an_outcome_that_the_study_lacks_is_refused():
    with pytest.raises(ch.InputError, match="not among the study's outcomes"):
        simulated(100, 1).outcome.of("Ill")
