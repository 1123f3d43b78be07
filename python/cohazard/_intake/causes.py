"""An outcome with competing causes."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some, warn
from cohazard._intake.columns import Table, is_missing
from cohazard._intake.labels import TEXT, Labels
from cohazard._intake.naming import from_enum, named
from cohazard._intake.sample import Followed, read_outcome, read_times_of, require_events
from cohazard._specification import Competing, States, Surv
from cohazard._types import Codes, Mask
from cohazard.errors import AssumptionWarning, InputError

MOST_CAUSES = 50


@dataclass(frozen=True)
class Causes:
    followed: Followed
    """Its events are the failures of any cause."""
    codes: Codes
    labels: Labels
    """The causes, without the censoring. A ``Surv`` has one, whose name is empty."""

    @staticmethod
    def read(table: Table, outcome: Surv | Competing) -> Causes:
        if isinstance(outcome, Competing):
            return _read_causes(table, outcome)
        return Causes.single(read_outcome(table, outcome))

    @staticmethod
    def single(followed: Followed) -> Causes:
        codes = np.zeros(len(followed.time), dtype=np.uint32)
        return Causes(followed, codes, Labels(codes[:0].copy(), (pl.Series("cause", [""]),)))

    def ranked(self, tau: float | None = None) -> _core.Causes:
        return _core.Causes(self.followed.ranked(tau), self.codes, self.labels.names())

    def failed(self, cause: int) -> Mask:
        return np.asarray(self.followed.event & (self.codes == cause))

    def for_plan(self, tau: float | None) -> _core.Causes | _core.Outcome:
        if colons := [name for name in self.labels.names() if ":" in name]:
            raise InputError(
                f"Causes name the parts, so they take no colon; rename {some(colons)}."
            )
        return self.followed.ranked(tau) if self.labels.names() == [""] else self.ranked(tau)


def competing_outcome(outcome: object) -> Competing:
    if not isinstance(outcome, Competing):
        hint = " For States, use multi_state or multi_state_cox." * isinstance(outcome, States)
        kind = type(outcome).__name__
        raise InputError(f"outcome must be Competing(time, cause); got {kind}.{hint}")
    return outcome


def cause_column(table: Table, outcome: Competing) -> pl.Series:
    series = table.decoded(outcome.cause)
    if series.dtype == pl.Struct:
        raise InputError(f"The cause must be one column; got {some(series.struct.fields)}.")
    return series


def warn_of_no_censoring(codes: pl.Series) -> None:
    """``codes`` are the values of a cause that is never 0. A lone one cannot be the censoring."""
    if len(codes) > 1:
        warn(
            f"Column {codes.name!r} (cause) holds {some(codes.to_list(), 12)}, and not the "
            "censoring code 0, so every row counts as a failure. Name the code with "
            "Competing(..., censored=...), or give censored=None if no row is censored.",
            AssumptionWarning,
        )


def _censoring(outcome: Competing, labels: Labels) -> int:
    """The censoring's position among the labels, or their number if no row is censored."""
    level = labels.levels[0]
    if outcome.censored is None:
        return labels.count
    try:
        return labels.group(outcome.censored, "censoring code")
    except InputError:
        if outcome.censored == 0 and from_enum(level).dtype not in TEXT:
            warn_of_no_censoring(level)
            return labels.count
        raise InputError(
            f"Column {level.name!r} (cause) holds {some(level.to_list(), 12)}, and not the "
            f"censoring code {outcome.censored!r}. Name it with Competing(..., censored=...), or "
            "give censored=None if no row is censored."
        ) from None


def _read_causes(table: Table, outcome: Competing) -> Causes:
    gaps = is_missing(cause_column(table, outcome))
    known = np.ones(table.rows, dtype=bool) if gaps is None else ~gaps
    require_events(outcome.name, known)
    seen = table if gaps is None else table.only([outcome.cause]).take(np.flatnonzero(known))
    labels = seen.labels(outcome.cause)
    if labels.count > MOST_CAUSES + 1:
        raise InputError(
            f"Column {labels.levels[0].name!r} (cause) has {labels.count:,} values; merge them "
            f"into at most {MOST_CAUSES} causes."
        )
    censored = _censoring(outcome, labels)
    event, codes = np.full(table.rows, np.nan), np.zeros(table.rows, dtype=np.uint32)
    event[known] = labels.codes != censored
    codes[known] = labels.codes - (labels.codes > censored).astype(np.uint32)
    level = labels.levels[0][np.flatnonzero(np.arange(labels.count) != censored)]
    if level.dtype.is_float() and all(v.is_integer() and abs(v) < 2**53 for v in level.to_list()):
        # Whole codes become floats in pandas as soon as one is missing.
        level = level.cast(pl.Int64)
    followed = read_times_of(table, outcome, event)
    require_events(outcome.name, followed.event)
    return Causes(followed, codes, Labels(codes[:0].copy(), (level.alias("cause"),)))


class Position(int):
    """A cause by its position, where a caller would give its label."""


def selector(choices: Labels) -> str:
    """The argument that chooses among some causes, states, transitions or parts."""
    return choices.levels[0].name


def each_cause(causes: Labels, cause: object) -> list[int]:
    """The position of a cause, or with ``None`` of all."""
    if isinstance(cause, Position):
        return [int(cause)]
    return list(range(causes.count)) if cause is None else [causes.group(cause, selector(causes))]


def one_cause(causes: Labels, cause: object) -> int:
    if len(chosen := each_cause(causes, cause)) > 1:
        listed = some(causes.levels[0].to_list(), 12)
        raise InputError(f"Choose one of {listed} with {selector(causes)}=.")
    return chosen[0]


def cause_name(name: str, kind: str = "cause") -> str:
    """A cause or a state as a picture names it."""
    return f"{kind} {name}" if name.replace(".", "").isdigit() else name


def for_each_member(causes: object, members: int) -> list[object]:
    listed = list(causes) if isinstance(causes, list | tuple) else [causes] * members
    if len(listed) != members:
        raise InputError(f"causes must be one cause, or one for each of {members} outcome(s).")
    return listed


def split_name(name: str, outcomes: Collection[str]) -> tuple[str, str | None]:
    """The outcome and the cause in a name such as ``"age=1"``."""
    known = [own for own in outcomes if name.startswith(f"{own}=")]
    if name in outcomes:
        return name, None
    if not known:
        head, sign, cause = name.partition("=")
        outcome = named(head, outcomes)
        return (outcome, cause) if sign and outcome in outcomes else (name, None)
    outcome = max(known, key=len)
    return outcome, name[len(outcome) + 1 :]
