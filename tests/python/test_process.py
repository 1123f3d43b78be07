"""Threads, executors, forks, Ctrl-C and the progress bar."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import cohazard as ch
import numpy as np
import pytest
from cohazard import _runtime
from distributed import Client, LocalCluster
from entry_points import CLEAN, ENTRY_POINTS
from support import COLON, PROFILE, cohort, outcomes

SPAWN = multiprocessing.get_context("spawn")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and fork")


@pytest.fixture(scope="module")
def resampled(colon):
    fit = ch.joint_cox(colon, COLON, "lev5fu + node4 + age")

    def table(executor=None):
        bootstrap = ch.Bootstrap(48, seed=5, executor=executor)
        return fit.survival(PROFILE, [(365, 730), (900, 900)], bootstrap=bootstrap, band=True)

    return table


def die_once(marker, function, *arguments):
    """Kills the worker that takes a later batch first, after some work is done."""
    if arguments[-1].start > 20 and not Path(marker).exists():
        Path(marker).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return function(*arguments)


def sabotage(executor, marker):
    submit = executor.submit
    executor.submit = lambda *call: submit(die_once, str(marker), *call)
    return executor


@pytest.mark.filterwarnings("ignore:'t0' and 't1' share their entry")
def test_threads_change_no_bit(resampled):
    data = cohort(1, 40_000, tied=False)

    def results(threads):
        with ch.config(threads=threads):
            surface = ch.joint_survival(data, outcomes()).survival([(3, 3)])["estimate"]
            fit = ch.joint_cox(data, outcomes(entry=True), "x + z", cluster="id")
            return np.concatenate([surface, fit.vcov().ravel(), resampled()["band_low"]])

    assert np.array_equal(results(1), results(5))
    assert ch.config().threads is None


def test_the_data_are_sent_once_for_each_batch(resampled):
    with ThreadPoolExecutor(1) as executor:
        submit, calls = executor.submit, []
        executor.submit = lambda *call: calls.append(call) or submit(*call)
        assert resampled(executor).equals(resampled())
    assert [(call[-1].start, call[-1].stop) for call in calls] == [
        (0, 12),
        (12, 24),
        (24, 36),
        (36, 48),
    ]


@posix
def test_a_process_pool_gives_the_same_bits_even_if_it_breaks(resampled, tmp_path):
    with ProcessPoolExecutor(2, mp_context=SPAWN) as executor:
        assert resampled(executor).equals(resampled())
        with pytest.warns(ch.BootstrapWarning, match="lost a worker"):
            assert resampled(sabotage(executor, tmp_path / "killed")).equals(resampled())


@posix
def test_dask_gives_the_same_bits_even_if_a_worker_is_killed(resampled, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        assert resampled(client.get_executor()).equals(resampled())
        assert resampled(sabotage(client.get_executor(pure=False), tmp_path / "killed")).equals(
            resampled()
        )
    assert (tmp_path / "killed").exists()


@posix
def test_a_forked_child_can_fit_after_its_parent(resampled):
    # No expression is given, since polars itself hangs on one in a forked child.
    text = CLEAN.cast({"s": str, "id": str}).with_columns(state=0)
    expected, table = [entry.numbers(text) for entry in ENTRY_POINTS], resampled()

    def child():
        same = [
            np.array_equal(e.numbers(text), x) for e, x in zip(ENTRY_POINTS, expected, strict=True)
        ]
        os._exit(0 if all(same) and resampled().rows() == table.rows() else 1)

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    process.kill()
    assert process.exitcode == 0


@posix
def test_ctrl_c_stops_work_that_would_take_hours(colon):
    # The timer's thread can only run if the GIL is released.
    fit = ch.joint_cox(colon, COLON, "age")
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        fit.survival({"age": 60}, [(365, 365)], bootstrap=ch.Bootstrap(10**7))


INTERRUPTED = """
import os, signal, sys, threading, warnings
import cohazard as ch, numpy as np, polars as pl

warnings.simplefilter("ignore", ch.CohazardWarning)
signal.signal(signal.SIGINT, signal.default_int_handler)
rows = np.arange(800_000)
data = pl.DataFrame({"t": np.random.default_rng(1).random(len(rows)), "e": True, "k": rows})
outcome, row = ch.Surv("t", "e"), pl.col("k")
small = ch.cox(data[:100], outcome, "k")
path = ch.Path({"start": rows / len(rows), "stop": (rows + 1) / len(rows), "k": rows})
calls = {
    "cluster": lambda: ch.copula_cox(data, outcome, cluster=row % 2, family="gumbel"),
    "path": lambda: ch.cox(data, outcome, "k").survival(path, [1]),
}
threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    calls[sys.argv[1]]()
except KeyboardInterrupt:
    print(ch.cox(data[:100], outcome, "k").coef == small.coef)
"""


@posix
@pytest.mark.parametrize("call", ["cluster", "path"])
def test_ctrl_c_stops_one_step_that_would_take_many_minutes(call):
    command = [sys.executable, "-c", INTERRUPTED, call]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (run.stdout.strip(), run.stderr) == ("[ True]", "")


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (None, False), (False, False)])
def test_the_progress_bar_is_silent_unless_wanted(colon, capsys, monkeypatch, progress, shown):
    monkeypatch.setattr(_runtime, "PATIENCE", 0)
    tick = _runtime.Watcher.tick

    def stop_after_one(watcher, share):
        tick(watcher, share)
        raise KeyboardInterrupt

    fit = ch.joint_cox(colon, COLON)
    monkeypatch.setattr(_runtime.Watcher, "tick", stop_after_one)
    with ch.config(progress=progress), pytest.raises(KeyboardInterrupt):
        fit.survival(at=[(365, 365)], bootstrap=ch.Bootstrap(10**7))
    assert ("%|" in capsys.readouterr().err) == shown


@posix
@pytest.mark.parametrize("kind", ["threads", "processes", "dask"])
def test_ctrl_c_stops_the_batches_on_an_executor(colon, kind):
    fit, stack = ch.joint_cox(colon, COLON, "age"), contextlib.ExitStack()
    if kind == "dask":
        options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
        cluster = stack.enter_context(LocalCluster(n_workers=1, threads_per_worker=1, **options))
        executor = stack.enter_context(Client(cluster)).get_executor(pure=False)
    else:
        executor = ThreadPoolExecutor(1) if kind == "threads" else ProcessPoolExecutor(1, SPAWN)
        stack.enter_context(executor)
    with stack:
        assert executor.submit(ch.grid, [1]).result() == [(1,)]
        threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            fit.survival({"age": 60}, [(9, 9)], bootstrap=ch.Bootstrap(10**7, executor=executor))
        # The one worker would be busy for hours with its batch.
        assert executor.submit(abs, -1).result(timeout=60) == 1
