"""Threads and the progress bar."""

import sys
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Self

from cohazard._checks import whole
from cohazard.errors import CohazardError, InputError

PATIENCE = 2.0
"""Seconds of work before a progress bar appears."""
ABANDONED: ContextVar[Callable[[], bool] | None] = ContextVar("abandoned", default=None)
"""In an executor's worker, which never sees Ctrl-C: whether the caller has stopped waiting."""


@dataclass(frozen=True)
class Settings:
    threads: int | None = None
    progress: bool | None = None


class config:
    """Set how the library runs, for good or, as a context manager, for one block.

    The settings belong to the process, and never change a result. An argument that is left out
    keeps its setting. The object's ``threads`` and ``progress`` show those now in force.

    Args:
        threads: The number of threads. The default, which 0 restores, is one for each core.
        progress: Whether work that lasts over two seconds shows a bar. By default it does in a
            terminal or a notebook only.
    """

    _current = Settings()

    def __init__(self, threads: int | None = None, progress: bool | None = None) -> None:
        settings = self._previous = config._current
        if threads is not None:
            settings = replace(settings, threads=whole("threads", threads, 0, 1024) or None)
        if progress is not None:
            if not isinstance(progress, bool):
                raise InputError(f"progress must be True or False; got {progress!r}.")
            settings = replace(settings, progress=progress)
        config._current = settings
        self.threads, self.progress = settings.threads, settings.progress

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        config._current = self._previous

    def __repr__(self) -> str:
        return f"config(threads={self.threads}, progress={self.progress})"


def _interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Watcher:
    """Follows one call into the core, which asks it for ``threads`` and then calls ``tick``."""

    def __init__(self) -> None:
        self.threads, self._wanted = config._current.threads, config._current.progress
        self._start = time.monotonic()
        self._bar: Any = None

    def tick(self, share: float | None) -> None:
        if (abandoned := ABANDONED.get()) is not None:
            if abandoned():
                raise CohazardError("The caller no longer waits for this batch.")
            return
        if self._bar is None:
            wanted = _interactive() if self._wanted is None else self._wanted
            if not wanted or time.monotonic() - self._start < PATIENCE:
                return
            from tqdm import tqdm

            layout = "cohazard {percentage:3.0f}%|{bar}| {desc}"
            self._bar = tqdm(total=1.0, leave=False, bar_format=layout)
        if share is not None:
            self._bar.n = share
        self._bar.set_description_str(f"{time.monotonic() - self._start:.0f} s")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
