"""Blocks of work on an executor, with a progress bar, Ctrl-C, and no loss if a worker dies."""

import contextlib
import os
import secrets
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cohazard._checks import warn
from cohazard._runtime import ABANDONED, Watcher
from cohazard.errors import CohazardWarning, InputError

IDLE = 10.0
"""The seconds for which a worker keeps a job's data after a block."""
_KEPT: dict[str, tuple[Any, float]] = {}
"""In a worker: each job's data, and when it was last used."""


def check_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor; "
            "for a Dask client, pass client.get_executor()."
        )


def threads_of(executor: Any, processes: bool = False) -> int:
    """Executors have no public size, so this is a guess that only affects the blocks."""
    if client := getattr(executor, "_client", None):
        each = client.nthreads().values()
        return (len(each) if processes else sum(each)) or 1
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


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

    def raise_until_done(self, executor: Any, running: list[Future[Any]]) -> None:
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


def _keep(name: str, job: Any) -> None:
    def forget() -> None:
        if _KEPT.get(name, (None, None))[1] == stamp:
            _KEPT.pop(name, None)

    _KEPT[name], timer = (job, stamp := time.monotonic()), threading.Timer(IDLE, forget)
    timer.daemon = True
    timer.start()


def _work(job: Any, method: str, flag: _Flag, more: bool, block: Any) -> Any:
    """In a worker. Without a job it uses the one that it has kept, or else returns ``None``."""
    job = _KEPT.get(flag.path.name, (None,))[0] if job is None else job
    if job is None:
        return None
    watching = ABANDONED.set(flag.is_raised)
    try:
        return getattr(job, method)(block)
    finally:
        ABANDONED.reset(watching)
        if more:
            _keep(flag.path.name, job)


def spread(
    executor: Executor,
    job: Any,
    method: str,
    blocks: Sequence[Any],
    wave: int,
    warning: type[CohazardWarning],
) -> Iterator[tuple[int, Any]]:
    """Each block's position and the result of ``job.method(block)``, as they come.

    The first ``wave`` of blocks carry the job. Each later one is sent when another ends, without
    the job, and again with it if its worker turns out to lack it.
    """
    path = Path(tempfile.gettempdir(), f"cohazard-stop-{secrets.token_hex(12)}")
    flag, watcher = _Flag(path, hasattr(executor, "_client")), Watcher()
    running: dict[Future[Any], int] = {}
    left, unsent = {*range(len(blocks))}, iter(range(wave, len(blocks)))

    def send(k: int | None, data: Any) -> None:
        if k is not None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                running[
                    executor.submit(_work, data, method, flag, wave < len(blocks), blocks[k])
                ] = k

    try:
        for k in range(min(wave, len(blocks))):
            send(k, job)
        while running:
            for future in wait(running, 0.2, FIRST_COMPLETED).done:
                k, result = running.pop(future), future.result()
                if result is None:
                    send(k, job)
                    continue
                left.remove(k)
                yield k, result
                send(next(unsent, None), None)
            watcher.tick(1 - len(left) / len(blocks))
    except BrokenExecutor:
        warn(
            f"The executor lost a worker and stopped; {len(left)} of {len(blocks)} batches were "
            "computed in this process instead. The result is the same.",
            warning,
        )
        yield from ((k, getattr(job, method)(blocks[k])) for k in sorted(left))
    finally:
        watcher.close()
        _KEPT.pop(path.name, None)
        waiting = [future for future in running if not future.done()]
        for future in waiting:
            future.cancel()
        if waiting:
            flag.raise_until_done(executor, waiting)
