"""Recurrent events that end in death."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, influence, stacked
from support import VISITS, close, reference, small_samples

pytestmark = small_samples
BLADDER, TERMS, AT = ch.datasets.bladder(), "thiotepa + number + size", [6, 12, 24, 50]
DYING = {"subject": "id", "death": "died"}
CENTRES = {**DYING, "cluster": "centre", "weights": "w"}


def values(table):
    return table["estimate"].to_numpy()


def patients(seed, n=120):
    """Whole-number times with late entries, gaps, repeats, and recurrences on the day of death."""
    rng, rows = np.random.default_rng(seed), []
    for who in range(n):
        own = {
            "id": who,
            "centre": who % 12,
            "z": rng.integers(2),
            "x": rng.normal(),
            "w": rng.choice([0.5, 1, 2]),
        }
        start = rng.integers(3) * (rng.random() < 0.3)
        for left in range(rng.integers(4), -1, -1):
            stop, event, died = (
                start + rng.integers(1, 4),
                rng.random() < 0.7,
                not left and rng.random() < 0.4,
            )
            again = event and rng.random() < 0.2
            rows.append(
                own | {"start": start, "stop": stop, "event": event, "died": died and not again}
            )
            rows += [own | {"start": stop, "stop": stop, "event": True, "died": died}] * again
            start = stop + (rng.random() < 0.1)
    return pl.DataFrame(rows)


def slow_curves(data, end):
    """Survival before each whole time, and the weight at risk and of recurrences at it."""
    start, stop, event, died, w = data["start", "stop", "event", "died", "w"].to_numpy().T
    times = np.arange(1, end + 1)[:, None]
    at_risk = ((start < times) & (stop >= times)) @ w
    events, deaths = ((stop == times) @ (w * own) for own in (event, died))
    return np.append(1, np.cumprod(1 - deaths / at_risk))[:-1], at_risk, events


def test_against_mets():
    expected, last = reference("death"), pl.col("stop") == pl.col("stop").max().over("id")
    data = BLADDER.with_columns(
        start=pl.col("start") + (pl.col("start") > 0) * pl.col("id") / 1000,
        stop=pl.col("stop") + pl.col("id") / 1000,
        event=pl.col("event") * ~last,
    )
    mean = ch.mean_function(data, VISITS, **DYING).mean(AT)
    close(mean["estimate"], expected["mean"], 1e-7)
    fit = ch.recurrent_cox(data, VISITS, TERMS, **DYING).tidy()
    close(fit["estimate"], expected["estimate"], 1e-7)
    # mets linearises a product limit as an exponential.
    np.testing.assert_allclose(mean["std_error"], expected["mean_error"], rtol=0.02)
    np.testing.assert_allclose(fit["std_error"], expected["std_error"], rtol=0.02)


def test_against_the_definition():
    data = patients(1)
    alive, at_risk, events = slow_curves(data, 7)
    mean, times = np.cumsum(alive * events / at_risk), np.arange(1, 8)
    fit = ch.mean_function(data, VISITS, **CENTRES)
    close(values(fit.mean(times)), mean)
    close(values(fit.area(times[1:])), np.cumsum(mean)[:-1])
    close(values(fit.rate_while_alive(times)), mean / np.cumsum(alive))
    close(values(fit.mean(times[2:], start=2)), (mean[2:] - mean[1]) / alive[2])
    model = ch.recurrent_cox(data, VISITS, strata="z", censoring_strata="z", **CENTRES)
    groups = ch.mean_function(data, VISITS, by="z", **CENTRES)
    close(stacked(model.mean({"z": [0, 1]}, times)), stacked(groups.mean(times)))


def test_the_regression_solves_its_equation():
    data = patients(2)
    fit = ch.recurrent_cox(data, VISITS, "x + z", **CENTRES)
    start, stop, event, died, w = data["start", "stop", "event", "died", "w"].to_numpy().T
    x, end = data["x", "z"].to_numpy(), int(stop[event > 0].max())
    with np.errstate(all="ignore"):
        alive, at_risk, _ = slow_curves(data, int(stop.max()))
    observed, score = at_risk / alive, 0
    for t in range(1, end + 1):
        stays = died * (stop < t) * observed[t - 1] / observed[stop.astype(int) - 1]
        risk = w * np.exp(x @ fit.coef) * (((start < t) & (stop >= t)) + stays)
        score += (w * event * (stop == t)) @ (x - risk @ x / risk.sum())
    close(score, [0, 0], 1e-7)


def test_without_censoring_the_mean_is_the_average_count():
    data = ch.simulate.recurrent(300, death_rate=0.5, seed=1)
    counts = data.group_by("id").agg((pl.col("event") & (pl.col("stop") <= 1.5)).sum())["event"]
    found = ch.mean_function(data, VISITS, **DYING).mean([1.5])
    close(stacked(found), [[counts.mean(), counts.std(ddof=0) / np.sqrt(300)]])


def test_with_no_deaths_nothing_changes():
    nobody, band = pl.col("died") * 0, {"band": True, "seed": 1}
    fits = [ch.recurrent_cox(BLADDER, VISITS, TERMS, subject="id", death=d) for d in (None, nobody)]
    assert fits[0].tidy().equals(fits[1].tidy())
    means = [
        ch.mean_function(BLADDER, VISITS, subject="id", by="thiotepa", death=d)
        for d in (None, nobody)
    ]
    assert means[0].mean(AT, **band).equals(means[1].mean(AT, **band))
    close(values(means[0].rate_while_alive(AT)), values(means[0].mean(AT)) / np.tile(AT, 2))
    # Deaths after the last recurrence take the other route, and change nothing either.
    late = ch.mean_function(
        BLADDER.with_columns(died=pl.col("stop") == 64), VISITS, by="thiotepa", **DYING
    )
    assert late.glance()["deaths"].sum() > 0
    close(stacked(late.mean()), stacked(means[0].mean()))
    close(late.equality_test(), means[0].equality_test())


@pytest.mark.parametrize("death", ["died", None])
def test_errors_of_the_mean_function(death):
    def table(data):
        fit = ch.mean_function(data, VISITS, by="z", **CENTRES | {"death": death})
        return stacked(
            fit.mean([2, 4, 7]),
            fit.mean([4], start=2),
            fit.area([3.5, 6]),
            fit.rate_while_alive([3.5, 6]),
            fit.difference(1, 0, [5]),
            fit.ratio(1, 0, [5], quantity="rate_while_alive"),
        )

    check_errors(patients(3), table, "centre")


@pytest.mark.parametrize(
    "options", [{}, {"censoring_strata": "z"}, {"varying": ch.Varying("x", np.log, name="log")}]
)
def test_errors_of_the_regression(options):
    def table(data):
        fit = ch.recurrent_cox(data, VISITS, "x + z", **CENTRES, **options)
        return stacked(
            fit.tidy(),
            fit.mean({"x": 0.5, "z": [0, 1]}, [2, 6]),
            fit.standardize({"z": [0, 1]}, [5], contrast="difference"),
        )

    check_errors(patients(4), table, "centre")


def test_recurrences_and_death_together():
    data = patients(5)

    def fitted(own):
        return ch.recurrent_cox(own, VISITS, "x + z", **CENTRES)

    both = fitted(data).with_death()
    slopes = influence(data, lambda own: fitted(own).with_death().coef, "centre")
    close(both.vcov(), slopes.T @ slopes, 1e-6)
    at_risk = data.with_columns(pl.col("died").max().over("id", "stop")).filter(
        pl.col("start") < pl.col("stop")
    )
    deaths = ch.cox(
        at_risk, ch.Surv("stop", "died", entry="start"), "x + z", cluster="centre", weights="w"
    )
    close(stacked(both.tidy()), stacked(fitted(data).tidy(), deaths.tidy()))
    effects, covariance = both.coef[[1, 3]], both.vcov()[1::2, 1::2]
    close(
        fitted(data).joint_test("z").row(0)[:2], [effects @ np.linalg.solve(covariance, effects), 2]
    )


def test_the_tests_of_groups_are_those_of_their_scores():
    def scores(data):
        (s0, y0, n0), (s1, y1, n1) = (slow_curves(data.filter(z=z), 6) for z in (0, 1))
        d0, d1 = (slow_curves(data.filter(z=z).with_columns(event="died"), 6)[2] for z in (0, 1))
        share = y1 / s1 / (y0 / s0 + y1 / s1)
        return [(n1 - share * (n0 + n1)).sum(), (d1 - y1 / (y0 + y1) * (d0 + d1)).sum()]

    data = patients(6).filter(pl.col("stop") <= 6)
    slopes, score = influence(data, scores, "centre"), np.array(scores(data))
    fit, covariance = ch.mean_function(data, VISITS, by="z", **CENTRES), slopes.T @ slopes
    close(fit.test(kind="robust").row(0)[:2], [score[0] ** 2 / covariance[0, 0], 1], 1e-6)
    close(
        fit.joint_test(kind="robust").row(0)[:2],
        [score @ np.linalg.solve(covariance, score), 2],
        1e-6,
    )


def test_the_simulator_has_its_stated_mean():
    data = ch.simulate.recurrent(
        20_000, death_rate=0.5, death_effect=0.7, censoring_rate=0.3, seed=1
    )
    found = ch.mean_function(data, VISITS, by="z", **DYING).mean([1.5], band=True, draws=50, seed=1)
    hazard = 0.5 * np.exp([0, 0.7])
    truth = np.exp([0, 0.5]) * (1 - 1 / (1 + hazard * 1.5)) / hazard
    assert (np.abs(values(found) - truth) < 4 * found["std_error"].to_numpy()).all()
    assert (found["band_low"] < found["conf_low"]).all()


def test_start_stop_marks_the_last_row():
    events = pl.DataFrame({"id": [1, 1, 1, 2], "day": [2, 5, 5, 1]})
    people = pl.DataFrame({"id": [2, 1, 3], "end": [4, 5, 6], "died": [1, 1, 0]})
    rows = ch.start_stop(events, people, subject="id", time="day", end="end", death="died")
    assert rows["died"].to_list() == [False, False, True, False, True, False]
    close(values(ch.mean_function(rows, VISITS, **DYING).mean([5])), [4 / 3])
    with pytest.warns(ch.MissingDataWarning, match="die at time zero"):
        ch.start_stop(
            events[:0],
            people.with_columns(end=pl.col("id") - 1),
            subject="id",
            time="day",
            end="end",
            death="died",
        )


def test_refusals():
    data, row = patients(7), pl.int_range(pl.len())
    changing, bare = (
        data.with_columns(x=row % 2),
        data.tail(1).with_columns(start="stop", event=False, died=True),
    )

    def fit(rows=data, formula="x", **options):
        return ch.recurrent_cox(rows, VISITS, formula, **DYING | options)

    for call, message in [
        (lambda: fit(data.with_columns(pl.col("died").max().over("id"))), "not its subject's last"),
        (lambda: fit(pl.concat([data, bare])), "no length to itself"),
        (lambda: fit(data.with_columns(x="stop")), "no value after death"),
        (lambda: fit(formula="prior_events"), "no value after death"),
        (lambda: fit(weights=pl.col("stop") + 1), "no value after death"),
        (lambda: fit(data.with_columns(x=pl.when(~pl.col("died")).then("x"))), "lost others"),
        (lambda: fit(timescale="gap"), "no history"),
        (lambda: fit(event_strata=True), "no history"),
        (lambda: fit(censoring="x"), "no history"),
        (lambda: fit(ties="efron"), "Breslow"),
        (lambda: fit(changing, "z", cluster="x"), "changes within a subject"),
        (lambda: fit(death=None).joint_test("x"), "death="),
        (lambda: ch.mean_function(data, VISITS, by=pl.col("stop") > 3, **DYING), "after death"),
        (lambda: ch.mean_function(data, VISITS, subject="id", by="z").joint_test(), "death="),
    ]:
        with pytest.raises(ch.InputError, match=message):
            call()


def test_the_rate_while_alive_on_the_age_scale():
    data = patients(8)
    later = data.with_columns(pl.col("start", "stop") + 40)
    expected = ch.mean_function(data, VISITS, **CENTRES).rate_while_alive([5])
    close(
        stacked(ch.mean_function(later, VISITS, **CENTRES).rate_while_alive([45])),
        stacked(expected),
    )


def test_what_has_no_meaning_after_death_is_refused():
    data = patients(9)
    fit, path = (
        ch.recurrent_cox(data, VISITS, "x", **DYING),
        {"start": [0, 2], "stop": [2, 9], "x": [0, 1]},
    )
    for call, message in [
        (lambda: fit.mean({"x": 0}, [5], start=2), "mean_function with start="),
        (lambda: fit.standardize(None, [5], start=2), "mean_function with start="),
        (lambda: fit.mean(ch.Path(path), [5]), "no Path"),
        (
            lambda: ch.mean_function(data, VISITS, weights="stop", **DYING),
            "after death",
        ),
    ]:
        with pytest.raises(ch.InputError, match=message):
            call()


def test_cutting_rows_keeps_each_death_once():
    cut = ch.event_history(BLADDER, VISITS, subject="id", step=5, death="died")
    close(*(stacked(ch.mean_function(own, VISITS, **DYING).mean(AT)) for own in (cut, BLADDER)))
