"""Bootstrap replicates, on this process's threads or on an executor."""

import itertools
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, replace
from typing import Protocol

import numpy as np

from cohazard import _core
from cohazard._checks import seed_or_random, warn, whole
from cohazard._executors import check_executor, spread, threads_of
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
        check_executor(self.executor)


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


def _on_executor(statistic: Statistic, plan: Batch, executor: Executor) -> Floats:
    batches = min(plan.replicates, 4 * threads_of(executor))
    ends = itertools.pairwise(plan.replicates * k // batches for k in range(batches + 1))
    spans = [replace(plan, start=start, stop=stop) for start, stop in ends]
    results = {}
    for k, rows in spread(executor, statistic, "replicates", spans, batches, BootstrapWarning):
        # Three copies are held at once: the batches, the joined array and the core's.
        _core.require_memory("the replicates", 24 * plan.replicates * rows.shape[1])
        results[k] = rows
    return np.concatenate([results[k] for k in range(batches)])
