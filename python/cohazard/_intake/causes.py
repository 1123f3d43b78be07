"""An outcome with competing causes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some
from cohazard._intake.labels import TEXT, Labels, encode
from cohazard._intake.sample import Followed, read_times_of, require_events
from cohazard._intake.table import Table
from cohazard._specification import Competing
from cohazard._types import Codes
from cohazard.errors import InputError

MOST_CAUSES = 50


@dataclass(frozen=True)
class Causes:
    followed: Followed
    """Its events are the failures of any cause."""
    codes: Codes
    labels: Labels
    """The causes, without the censoring."""

    def ranked(self, outcome: _core.Outcome | None = None) -> _core.Causes:
        return _core.Causes(outcome or self.followed.ranked(), self.codes, self.labels.names())


def competing_outcome(outcome: object) -> Competing:
    if not isinstance(outcome, Competing):
        raise InputError(f"outcome must be Competing(time, cause); got {type(outcome).__name__}.")
    return outcome


def _censoring(outcome: Competing, labels: Labels) -> int:
    """The censoring's position among the labels, or their number if no row is censored."""
    level = labels.levels[0]
    if outcome.censored is None:
        return labels.count
    try:
        return labels.group(outcome.censored, "censoring code")
    except InputError:
        if outcome.censored == 0 and level.dtype not in TEXT:
            return labels.count
        raise InputError(
            f"Column {level.name!r} (cause) holds {some(level.to_list(), 12)}, and not the "
            f"censoring code {outcome.censored!r}. Name it with Competing(..., censored=...), or "
            "give censored=None if no row is censored."
        ) from None


def read_causes(table: Table, outcome: Competing) -> Causes:
    """The table has no missing value in the outcome."""
    labels = table.labels(outcome.cause)
    if labels.count > MOST_CAUSES + 1:
        raise InputError(
            f"Column {labels.levels[0].name!r} (cause) has {labels.count:,} values; merge them "
            f"into at most {MOST_CAUSES} causes."
        )
    censored = _censoring(outcome, labels)
    event = labels.codes != censored
    require_events(outcome.name, event)
    codes = labels.codes - (labels.codes > censored).astype(np.uint32)
    level = labels.levels[0][np.flatnonzero(np.arange(labels.count) != censored)]
    followed = read_times_of(table, outcome, event.astype(np.float64))
    return Causes(followed, codes, Labels(codes[:0].copy(), (level.alias("cause"),)))


def single_cause(followed: Followed) -> Causes:
    labels = encode([pl.Series("cause", ["events"])]).without_rows()
    return Causes(followed, np.zeros(len(followed.time), dtype=np.uint32), labels)


def chosen_causes(causes: Labels, cause: object) -> list[int]:
    """The position of a cause, or with ``None`` of all."""
    return list(range(causes.count)) if cause is None else [causes.group(cause, "cause")]


def one_cause(causes: Labels, cause: object) -> int:
    if len(chosen := chosen_causes(causes, cause)) > 1:
        raise InputError(f"Choose one of {some(causes.levels[0].to_list(), 12)} with cause=.")
    return chosen[0]


def cause_name(name: str) -> str:
    """A cause as a picture names it."""
    return f"cause {name}" if name.replace(".", "").isdigit() else name
