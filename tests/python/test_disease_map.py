"""The disease map against ``cox`` on the rows of ``follow_up``, and against a known truth."""

import contextlib
import multiprocessing
import os
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from datetime import date

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from cohazard import _runtime
from distributed import Client, LocalCluster
from scipy import stats
from support import close, small_samples

WINDOW = {
    "subject": "id",
    "origin": "born",
    "start": date(1995, 1, 1),
    "end": ["emigrated", date(2020, 12, 31)],
}
STRATA = ["sex", "decade"]


def register(n=4000, codes=6, seed=1, **options):
    people, diagnoses = ch.simulate.dated(n, codes=codes, seed=seed, **options)
    x = np.random.default_rng(seed).normal(size=n)
    return people.with_columns(decade=pl.col("born").dt.year() // 10, x=x), diagnoses


def mapped(people, diagnoses, lag=None, bands=None, **options):
    study = ch.follow_up(people, **WINDOW, outcomes={"death": "died"}, bands=bands)
    return ch.disease_map(study, ch.Events(diagnoses, "date", lag=lag), code="code", **options)


def by_hand(people, diagnoses, pair, lag=None, bands=None, more="", **options):
    """The rows, the model with the exposure, and the model without."""
    first, second = (diagnoses.filter(code=code) for code in pair)
    ends = {"ill": ch.Events(second, "date"), "death": "died"}
    exposures = {"a": ch.Events(first, "date", lag=lag)}
    study = ch.follow_up(people, **WINDOW, outcomes=ends, exposures=exposures, bands=bands)
    fits = (
        ch.cox(study.rows, study.outcome.of("ill"), terms or None, subject="id", **options)
        for terms in ("a" + more, more[3:])
    )
    return study.rows, *fits


@small_samples
@pytest.mark.filterwarnings("ignore:The times are coarse")
@pytest.mark.parametrize("monthly", [False, True])
@pytest.mark.parametrize(
    ("lag", "strata"), [(None, None), ("1y", STRATA), ("30d", ["sex", "band"])]
)
def test_each_pair_is_cox_on_the_cut_rows(monthly, lag, strata):
    people, diagnoses = register(codes=4, frailty=0.5)
    if monthly:
        # Diagnoses then fall on the day of entry, of death and of each other.
        people, diagnoses = (
            own.with_columns(pl.col(pl.Date).dt.truncate("6mo")) for own in (people, diagnoses)
        )
    found = mapped(
        people, diagnoses.sample(fraction=1, shuffle=True, seed=1), lag, [50, 70], strata=strata
    )
    assert len(found.tidy()) == 12
    for row in found.tidy().iter_rows(named=True):
        pair = row["exposure"], row["outcome"]
        rows, fit, null = by_hand(people, diagnoses, pair, lag, [50, 70], strata=strata)
        cases = rows.filter(to="ill")
        assert (row["cases"], row["exposed_cases"]) == (len(cases), cases["a"].sum())
        expected = fit.tidy(kind="naive")["estimate", "std_error", "conf_low", "conf_high"].row(0)
        close(
            [row[name] for name in ("estimate", "std_error", "conf_low", "conf_high")],
            expected,
            1e-8,
        )
        close(np.log(row["p_value"]), np.log(fit.likelihood_ratio_test(null)["p_value"][0]), 1e-6)
        close(
            found.fit(*pair).tidy()["estimate", "std_error"],
            fit.tidy()["estimate", "std_error"],
            1e-8,
        )


def test_plain_numbers_and_whole_number_codes_serve_too():
    people = ch.datasets.nafld_people()
    diagnoses = ch.datasets.nafld_diagnoses().with_columns(code=pl.col("diagnosis").rank("dense"))
    study = ch.follow_up(people, subject="id", origin=-pl.col("age") * 365.25, start=0, end="days")
    found = ch.disease_map(
        study, ch.Events(diagnoses, "days", lag=30), code="code", strata="male", pairs=[(3, None)]
    )
    assert found.tidy()["exposure"].to_list() == [3] * 9
    for row in found.tidy().drop_nulls("estimate").iter_rows(named=True):
        fit = found.fit(3, row["outcome"]).tidy(kind="naive")
        close([row["estimate"], row["std_error"]], fit["estimate", "std_error"].row(0), 1e-8)


@pytest.mark.parametrize("cluster", [None, "family"])
def test_a_formula_or_clusters_refit_the_chosen_pairs(cluster):
    people, diagnoses = register(frailty=1.0)
    people = people.with_columns(x=pl.when(pl.col("id") % 50 > 0).then("x"))
    pairs = [("D001", "D002"), ("D003", "D001")]
    with pytest.warns(ch.MissingDataWarning, match="fits of 2 pairs, such as D001 before D002"):
        found = mapped(
            people, diagnoses, strata="sex", pairs=pairs, formula="x", cluster=cluster
        ).tidy()
    for pair, row in zip(pairs, found.iter_rows(named=True), strict=True):
        known = people.drop_nulls("x"), diagnoses, pair
        rows, fit, _ = by_hand(*known, more=" + x", strata="sex", cluster=cluster)
        close([row["estimate"], row["std_error"]], fit.tidy()["estimate", "std_error"].row(0), 1e-8)
        assert row["cases"] == len(rows.filter(to="ill"))
        _, larger, smaller = by_hand(*known, more=" + x", strata="sex")
        inflation = max(1, row["std_error"] ** 2 / fit.vcov("naive")[0, 0]) if cluster else 1
        statistic = larger.likelihood_ratio_test(smaller)["statistic"][0] / inflation
        close(np.log(row["p_value"]), stats.chi2.logsf(statistic, 1), 1e-6)


def test_p_values_are_uniform_into_the_far_tail_and_planted_pairs_are_found():
    planted = {("D005", "D100"): 2.0, ("D150", "D002"): 1.5, ("D003", "D004"): 0.5}
    table = mapped(*register(200_000, 150, effects=planted), strata=STRATA).tidy()
    is_planted = np.array([pair in planted for pair in table["exposure", "outcome"].rows()])
    p = table.filter(~is_planted)["p_value"].to_numpy()
    assert len(p) == 150 * 149 - 3
    for level in (0.5, 0.05, 1e-2, 1e-3, 1e-4):
        assert stats.binomtest(int((p < level).sum()), len(p), level).pvalue > 1e-3
    found = table.filter(is_planted)
    truth = np.log([planted[pair] for pair in found["exposure", "outcome"].rows()])
    assert (np.abs(found["estimate"] - truth) < 3.3 * found["std_error"]).all()
    assert (found["q_value"] < 0.001).all()
    close(table["q_value"], stats.false_discovery_control(table["p_value"]))


def test_small_counts_are_withheld_and_still_count_as_tests():
    tables = register(3000, 120, rate=0.05)
    everything, table = mapped(*tables, min_cases=0).tidy(), mapped(*tables).tidy()
    hidden = everything["exposed_cases"] < 5
    assert 0.5 < hidden.mean() < 1
    assert (
        table.filter(hidden).drop("exposure", "outcome", "cases", "infinite").null_count().row(0)
        == (hidden.sum(),) * 7
    )
    assert table["cases"].min() >= 5
    assert table.filter(~hidden).drop("q_value").equals(everything.filter(~hidden).drop("q_value"))
    # Those that are shown were chosen for their many exposed cases.
    shown = table.drop_nulls("p_value")
    assert (shown["p_value"] < 0.05).mean() > 0.1
    assert shown["q_value"].min() > 0.05


@pytest.mark.parametrize("formula", [None, "x"])
def test_an_infinite_estimate_is_marked_and_stops_nothing(formula):
    people, diagnoses = register(codes=3)
    firsts = diagnoses.filter(code="D001").group_by("id").agg(pl.col("date").min()).sort("id")
    after = firsts.head(300).with_columns(pl.col("date").dt.offset_by("1y"), code=pl.lit("late"))
    with pytest.warns(ch.ConvergenceWarning) if formula else contextlib.nullcontext():
        found = mapped(
            people, pl.concat([diagnoses, after]), formula=formula, pairs=[("D001", None)]
        )
    table = found.tidy()
    assert table["infinite"].to_list() == [False, False, True]
    assert table["estimate", "std_error", "conf_low"].row(2) == (np.inf, None, None)
    assert "infinite estimate: 1 pair" in repr(found)
    if not formula:
        assert table["p_value"][2] < 1e-10
        assert found.table()["hazard ratio (95% CI)"][0] == "infinite"


def die_once(marker, function, *arguments):
    if not marker.exists():
        marker.touch()
        os._exit(1)
    return function(*arguments)


def watched(executor, marker=None):
    """It counts the tasks that carry data. With a marker, the first worker to get a task dies."""
    submit, executor.carried = executor.submit, []

    def counting(function, *arguments):
        executor.carried.append(arguments[0] is not None)
        return (
            submit(die_once, marker, function, *arguments)
            if marker
            else submit(function, *arguments)
        )

    executor.submit = counting
    return executor


def test_executors_give_the_same_bits_and_get_the_data_once(tmp_path):
    tables, spawn = register(codes=12), multiprocessing.get_context("spawn")
    refit = {"pairs": [("D001", None)], "formula": "x"}
    expected, refitted = mapped(*tables).tidy(), mapped(*tables, **refit).tidy()
    with ThreadPoolExecutor(3) as threads, ch.config(threads=1):
        assert mapped(*tables, executor=threads).tidy().equals(expected)
    with ProcessPoolExecutor(2, spawn) as processes:
        assert mapped(*tables, executor=watched(processes)).tidy().equals(expected)
        assert sum(processes.carried) <= 3 < len(processes.carried)
        assert mapped(*tables, executor=processes, **refit).tidy().equals(refitted)
    with (
        ProcessPoolExecutor(2, spawn) as processes,
        pytest.warns(ch.CohazardWarning, match="lost a worker"),
    ):
        assert mapped(*tables, executor=watched(processes, tmp_path / "a")).tidy().equals(expected)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        assert mapped(*tables, executor=client.get_executor(), **refit).tidy().equals(refitted)
        killing = watched(client.get_executor(pure=False), tmp_path / "b")
        assert mapped(*tables, executor=killing).tidy().equals(expected)
    assert (tmp_path / "b").exists()


@pytest.mark.parametrize("spread", [False, True])
def test_a_bar_shows_progress_and_ctrl_c_stops_the_map(spread, monkeypatch, capsys):
    tick, shares = _runtime.Watcher.tick, []

    def stop_midway(watcher, share):
        tick(watcher, share)
        if share and threading.current_thread() is threading.main_thread():
            shares.append(share)
            raise KeyboardInterrupt

    tables = register(200_000, 1000)
    monkeypatch.setattr(_runtime, "PATIENCE", 0)
    monkeypatch.setattr(_runtime.Watcher, "tick", stop_midway)
    with ThreadPoolExecutor(1) as pool, ch.config(progress=True), pytest.raises(KeyboardInterrupt):
        mapped(*tables, executor=pool if spread else None)
    assert 0 < shares[0] < 1
    assert "%|" in capsys.readouterr().err


def test_the_table_the_plots_and_a_pickle():
    found = mapped(*register(20_000, 8, effects={("D002", "D005"): 3}), strata="sex")
    table = pickle.loads(pickle.dumps(found)).table(3, labels={"D002": "gout"})
    assert (len(table), table.row(0)[:2], table["q"][0]) == (3, ("gout", "D005"), "<0.001")
    ratio = found.tidy(exponentiate=True).filter(exposure="D002", outcome="D005")["estimate"][0]
    assert table["hazard ratio (95% CI)"][0].startswith(f"{ratio:.2f} (")
    cells = found.plot().images[0].get_array()
    assert (cells.shape, divmod(cells.argmax(), 8), cells.mask.diagonal().all()) == (
        (8, 8),
        (1, 4),
        True,
    )
    assert ratio in found.plot("D002").lines[1].get_ydata()
    again = mapped(*register(20_000, 8), pairs=found.tidy().filter(pl.col("q_value") < 1e-6))
    assert again.tidy()["exposure", "outcome"].rows() == [("D002", "D005")]


def test_untidy_input_is_told_or_refused():
    people, diagnoses = register(1000)
    gaps = pl.when(pl.int_range(pl.len()) % 9 > 0)
    for column, told in (("code", "no code"), ("date", "is missing in")):
        holed = diagnoses.with_columns(gaps.then(column))
        with pytest.warns(ch.MissingDataWarning, match=told):
            assert (
                mapped(people, holed.lazy())
                .tidy()
                .equals(mapped(people, holed.drop_nulls()).tidy())
            )
        with pytest.raises(ch.InputError, match="is missing"):
            mapped(people, holed, missing="raise")
    holed = people.with_columns(gaps.then("sex"))
    with pytest.warns(ch.MissingDataWarning, match="Dropped"):
        found = mapped(holed, diagnoses, strata="sex").tidy()
    assert found.equals(mapped(holed.drop_nulls("sex"), diagnoses, strata="sex").tidy())
    study, events = ch.follow_up(people, **WINDOW), ch.Events(diagnoses, "date")
    for call, message in [
        (lambda: ch.disease_map(study.rows, events, code="code"), "result of follow_up"),
        (lambda: ch.disease_map(study, diagnoses, code="code"), "must be Events"),
        (lambda: ch.disease_map(study, events, code="icd"), "icd"),
        (
            lambda: ch.disease_map(study, ch.Events(diagnoses, "date", lasts="1y"), code="code"),
            "no lasts=",
        ),
        (lambda: mapped(people, diagnoses.with_columns(date=3.0)), "must hold dates"),
        (lambda: mapped(people, diagnoses, pairs=[("D001", "D999")]), "D999"),
        (lambda: mapped(people, diagnoses, pairs=[("D001", "D001")]), "two different codes"),
        (lambda: mapped(people, diagnoses, pairs=["D001"]), "list of"),
        (lambda: mapped(people, diagnoses, pairs=[]), "no pair"),
        (lambda: mapped(people, diagnoses, formula="bmi"), "bmi"),
        (lambda: mapped(people, diagnoses, cluster="house"), "house"),
        (lambda: mapped(people, diagnoses, min_cases=-1), "min_cases"),
        (lambda: mapped(people, diagnoses, executor=4), "Executor"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            call()
