"""Bootstrap replicates, on this process's threads or on an executor."""

import contextlib
import itertools
import os
import secrets
import tempfile
from concurrent.futures import BrokenExecutor, Executor, Future
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from cohazard import _core
from cohazard._checks import seed_or_random, warn, whole
from cohazard._runtime import ABANDONED, Watcher
from cohazard._types import Floats
from cohazard.errors import BootstrapWarning, EstimationError, InputError


@dataclass(frozen=True)
class Bootstrap:
    """Resample whole clusters.

    The same seed gives the same bits with any number of threads and any executor, on processors
    of one kind.

    Args:
        replicates: The number of bootstrap samples.
        seed: Fixes the samples. Without one, each use draws afresh.
        executor: Any ``concurrent.futures.Executor``. It is sent batches of replicates, each with
            one copy of the fitted data. By default the replicates run on this process's threads.
    """

    replicates: int = 200
    _: KW_ONLY
    seed: int | None = None
    executor: Executor | None = None

    def __post_init__(self) -> None:
        whole("replicates", self.replicates, 2, 10**7)
        seed_or_random(self.seed)
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise InputError(
                "executor must be a concurrent.futures.Executor; "
                "for a Dask client, pass client.get_executor()."
            )


@dataclass(frozen=True)
class Batch:
    """The replicates numbered ``range(start, stop)``, out of ``replicates`` in all."""

    replicates: int
    seed: int
    start: int
    stop: int


class Statistic(Protocol):
    def replicates(self, batch: Batch) -> Floats: ...


def checked(bootstrap: object) -> Bootstrap | None:
    if bootstrap is None or bootstrap is False:
        return None
    if not isinstance(bootstrap, Bootstrap):
        raise InputError(f"bootstrap must be like Bootstrap(200, seed=1); got {bootstrap!r}.")
    return bootstrap


def replicate(statistic: Statistic, bootstrap: Bootstrap) -> Floats:
    """One row for each replicate. A failed one is a row of NaN, and is reported."""
    count = int(bootstrap.replicates)
    plan = Batch(count, seed_or_random(bootstrap.seed), 0, count)
    if bootstrap.executor is None:
        rows = statistic.replicates(plan)
    else:
        rows = _on_executor(statistic, plan, bootstrap.executor)
    failed = int(np.isnan(rows).all(axis=1).sum()) if rows.size else 0
    if failed > len(rows) - 2:
        raise EstimationError(
            f"{failed} of {len(rows)} bootstrap replicates failed. The data have too few failures "
            "for this model, or for the times asked."
        )
    if failed:
        warn(
            f"{failed} of {len(rows)} bootstrap replicates failed (no convergence, a term left "
            "constant or nothing to estimate) and were left out, so the errors may be too small.",
            BootstrapWarning,
        )
    return rows


@dataclass(frozen=True)
class _Flag:
    """Tells the workers that the caller has stopped waiting: a running task cannot be cancelled.

    Threads and processes on this machine look for a file. Dask's workers ask their scheduler.
    """

    path: Path
    on_dask: bool

    def is_raised(self) -> bool:
        if self.on_dask:
            import distributed

            return bool(distributed.Event(self.path.name).is_set())  # type: ignore[no-untyped-call]
        return self.path.exists()

    def raise_until_done(self, executor: Any, running: list[Future[Floats]]) -> None:
        if self.on_dask:
            import distributed

            distributed.Event(self.path.name, executor._client).set()  # type: ignore[no-untyped-call]
            return

        def lower(_: object) -> None:
            if all(future.done() for future in running):
                self.path.unlink(missing_ok=True)

        with contextlib.suppress(OSError):
            self.path.touch(exist_ok=False)
        for future in running:
            future.add_done_callback(lower)


def _batch(statistic: Statistic, flag: _Flag, batch: Batch) -> Floats:
    watching = ABANDONED.set(flag.is_raised)
    try:
        return statistic.replicates(batch)
    finally:
        ABANDONED.reset(watching)


def _workers(executor: Any) -> int:
    """Executors have no public size, so this is a guess that only affects the batching."""
    if client := getattr(executor, "_client", None):
        return sum(client.nthreads().values()) or 1
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _on_executor(statistic: Statistic, plan: Batch, executor: Executor) -> Floats:
    batches = min(plan.replicates, 4 * _workers(executor))
    ends = itertools.pairwise(plan.replicates * k // batches for k in range(batches + 1))
    spans = [replace(plan, start=start, stop=stop) for start, stop in ends]
    futures: list[Future[Floats]] = []
    results: list[Floats] = []
    watcher = Watcher()
    name = f"cohazard-stop-{secrets.token_hex(12)}"
    flag = _Flag(Path(tempfile.gettempdir(), name), hasattr(executor, "_client"))
    try:
        for span in spans:
            futures.append(executor.submit(_batch, statistic, flag, span))
        while len(results) < len(spans):
            try:
                results.append(futures[len(results)].result(timeout=0.2))
            except TimeoutError:
                if futures[len(results)].done():
                    results.append(futures[len(results)].result())
            if len(results) == 1:
                # Three copies are held at once: the batches, the joined array and the core's.
                _core.require_memory("the replicates", 24 * plan.replicates * results[0].shape[1])
            watcher.tick(sum(future.done() for future in futures) / len(spans))
    except BrokenExecutor:
        warn(
            f"The executor lost a worker and stopped; {len(spans) - len(results)} of {len(spans)} "
            "batches were computed in this process instead. The result is the same.",
            BootstrapWarning,
        )
        results += [statistic.replicates(span) for span in spans[len(results) :]]
    finally:
        watcher.close()
        waiting = [future for future in futures if not future.done()]
        for future in waiting:
            future.cancel()
        if waiting:
            flag.raise_until_done(executor, waiting)
    return np.concatenate(results)
