"""``disease_map``."""

import itertools
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import choice, warn, whole, within_limit
from cohazard._executors import check_executor, spread, threads_of
from cohazard._formulas import parse
from cohazard._intake.labels import Labels
from cohazard._map.diagnoses import Diagnosed
from cohazard._map.refits import Refits
from cohazard._map.result import DiseaseMap
from cohazard._register.records import Events
from cohazard._register.study import Study
from cohazard._report import counted
from cohazard._types import Codes, Column, Columns, Floats, Formula, Missing
from cohazard.errors import CohazardWarning, InputError

BLOCKS = 8
"""For each worker."""


def _pairs(codes: Labels, given: Any) -> Codes:
    """Each exposure and outcome, in order."""
    if isinstance(given, pl.DataFrame) and {"exposure", "outcome"} <= {*given.columns}:
        given = given["exposure", "outcome"].rows()
    given = [(None, None)] if given is None else given
    if not isinstance(given, list | tuple | set) or not all(
        isinstance(p, list | tuple) and len(p) == 2 for p in given
    ):
        raise InputError("pairs must be a list of (exposure, outcome), with None for every code.")
    named = {label for pair in given for label in pair if label is not None}
    sides = {label: np.array([codes.group(label, "code")]) for label in named}
    sides[None] = np.arange(codes.count)
    count = sum(len(sides[a]) * len(sides[b]) for a, b in given)
    within_limit("The number of pairs", count, 5e7, "group the codes, or choose pairs=")
    keys = [np.add.outer(sides[a] * codes.count, sides[b]).ravel() for a, b in given]
    if any(a is not None and a == b for a, b in given):
        raise InputError("A pair must be of two different codes.")
    pairs = np.column_stack(np.divmod(np.unique(np.concatenate(keys or [[]])), codes.count))
    if not len(pairs := pairs[pairs[:, 0] != pairs[:, 1]]):
        raise InputError("There is no pair of codes to map.")
    return np.ascontiguousarray(pairs, dtype=np.uint32)


def _in_blocks(job: Any, count: int, executor: Executor | None) -> list[Any]:
    if executor is None:
        return [job.block((0, count))]
    workers = threads_of(executor, processes=True)
    blocks = min(count, BLOCKS * workers)
    spans = [*itertools.pairwise(count * k // blocks for k in range(blocks + 1))]
    found = dict(spread(executor, job, "block", spans, workers, CohazardWarning))
    return [found[k] for k in range(blocks)]


def _refit(numbers: Floats, refits: Refits, min_cases: int, executor: Executor | None) -> list[str]:
    """Replaces the numbers of the pairs that are shown, and warns once of each kind of notice."""
    chosen = np.flatnonzero(~np.isnan(numbers[:, 2]))
    if not len(chosen):
        return []
    job, names = replace(refits, pairs=refits.pairs[chosen]), refits.data.codes.names()
    found = [*itertools.chain(*_in_blocks(job, len(chosen), executor))]
    own = np.array([each for each, _ in found], dtype=float)
    own[own[:, 1] < min_cases, 1:], own[own[:, 0] < min_cases, 0] = np.nan, np.nan
    numbers[chosen, :5] = own
    notes = []
    for kind in dict.fromkeys(kind for _, said in found for _, kind in said):
        saying = [(k, m) for k, (_, said) in enumerate(found) for m, own in said if own is kind]
        (a, b), count = job.pairs[saying[0][0]], len({k for k, _ in saying})
        where = f"In the fits of {counted(count, 'pair')}, such as {names[a]} before {names[b]}"
        warn(message := f"{where}: {saying[0][1]}", kind)
        notes.append(f"Warning: {message}")
    return notes


def disease_map(
    study: Study,
    events: Events,
    *,
    code: Column,
    strata: Columns | None = None,
    pairs: Sequence[tuple[Any, Any]] | pl.DataFrame | None = None,
    min_cases: int = 5,
    formula: Formula = None,
    cluster: Columns | None = None,
    executor: Executor | None = None,
    missing: Missing = "drop",
) -> DiseaseMap:
    """Estimate the hazard ratio of each first diagnosis after a first diagnosis of each other code.

    Each is that of a Cox model on the study's time scale, with Breslow's ties and an exposure that
    changes with time. Those who had the outcome by entry are left out of its pairs. A diagnosis
    from before entry is an exposure, and two on one day expose neither.

    Args:
        study: From ``follow_up``, which says who is followed and when. Give death as an outcome.
        events: All the diagnoses. A ``lag`` delays each as an exposure, and not as an outcome.
        code: Their column of codes.
        strata: Columns of the study's rows with a baseline hazard each, such as sex and decade of
            birth. They may change with time.
        pairs: Some pairs of ``(exposure, outcome)``, in which ``None`` stands for every code; or
            some rows of another map's ``tidy()``. By default, all.
        min_cases: A pair with fewer exposed cases is null, and no smaller count is shown.
        formula: Covariates from the study's rows. Each pair is then fitted by ``cox``, with robust
            errors, which takes about a second for a million people.
        cluster: Families or other groups of people. Each pair is then fitted by ``cox`` too.
        executor: Any ``concurrent.futures.Executor``, such as a Dask client's ``get_executor()``.
            Each worker is sent the data once, and the result has the same bits.
        missing: Whether what has missing values is dropped with a warning, or refused.
    """
    check_executor(executor)
    choice("missing", missing, ("drop", "raise"))
    min_cases = whole("min_cases", min_cases, 0)
    data, labels = Diagnosed.read(study, events, code, missing).complete(strata, missing)
    parse(formula, [*data.rows])
    chosen = _pairs(data.codes, pairs)
    numbers = np.concatenate(_in_blocks(data.job(labels, chosen, min_cases), len(chosen), executor))
    refits = Refits(
        data=data, pairs=chosen, formula=formula, strata=strata, cluster=cluster, missing=missing
    )
    is_refitted = formula is not None or cluster is not None
    notes = _refit(numbers, refits, min_cases, executor) if is_refitted else []
    names = ("cases", "exposed_cases", "estimate", "std_error", "p_value")
    columns = dict(zip(names, numbers.T, strict=False))
    columns["q_value"] = _core.q_values(columns["p_value"], int(numbers[:, 5].sum()))
    errors = "robust (sandwich)" if is_refitted else "model-based"
    notes = [f"Standard errors are {errors}, and p-values come from the likelihood ratio.", *notes]
    return DiseaseMap(_refits=refits, _columns=columns, _min_cases=min_cases, _notes=notes)
