"""The rows that take part in an analysis, and their outcomes."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import choice, some, warn
from cohazard._intake.columns import Table, as_list, flat, is_missing
from cohazard._intake.expressions import key, root_names
from cohazard._intake.frames import Frame
from cohazard._intake.labels import MISSING_MARKS
from cohazard._specification import Competing, States, Surv, has_years
from cohazard._types import Column, Columns, Floats, Integers, Mask
from cohazard.errors import InputError, MissingDataWarning

_Outcome = TypeVar("_Outcome", bound=Surv | Competing)
_FORMS = {Surv: "Surv(time, event)", Competing: "Competing(time, cause)"}
_SCALES = {"time", "age", "days", "weeks", "months", "years"}


@dataclass(frozen=True)
class Counts:
    """What a result reports of its input."""

    rows: int
    dropped: int
    in_days: bool
    """Whether some time was a duration."""
    outcome: str = ""
    """The name of the first."""
    in_years: bool = False
    """Whether it came from the dates of ``follow_up``."""
    origin: Integers | None = None
    """The input rows that were kept, unless all were."""

    def present(self) -> Mask:
        """Which input rows took part."""
        present = np.zeros(self.rows + self.dropped, dtype=bool)
        present[slice(None) if self.origin is None else self.origin] = True
        return present

    def person_time(self) -> str:
        """What to call a sum of lengths of follow-up."""
        unit = "days" if self.in_days else self.time_label(self.outcome).casefold()
        return f"person-{'time' if unit == 'age' else unit}"

    def time_label(self, outcome: str, alone: bool = True) -> str:
        """The words on an outcome's axis. Unless it is ``alone``, they must tell it from others."""
        words = re.split(r"[\s_.]+", outcome.strip())
        scales = [own for own in words if own.casefold() in _SCALES]
        if alone:
            plain = "years" if self.in_years else "time"
            name = next((word for word in scales if word.casefold() != "time"), plain)
            name = "time" if self.in_days and name.casefold() != "age" else name
        else:
            name = " ".join(words if scales else [*words, "time"])
        return name[:1].upper() + name[1:] + " (days)" * self.in_days


def one_outcome(outcome: object) -> Surv:
    if isinstance(outcome, Competing | States):
        raise InputError(
            "outcome must be Surv(time, event). For competing causes, use cumulative_incidence, "
            "competing_cox or fine_gray, and for states multi_state or multi_state_cox; or for the "
            "hazard of one, give outcome.of(cause)."
        )
    if not isinstance(outcome, Surv):
        raise InputError(f"outcome must be Surv(time, event); got {type(outcome).__name__}.")
    return outcome


def several_outcomes(outcomes: object, least: int, most: int) -> list[Surv]:
    if isinstance(outcomes, list | tuple) and any(isinstance(own, Competing) for own in outcomes):
        raise InputError(
            "Each outcome must be Surv(time, event). For competing causes, use joint_incidence or "
            "joint_cox."
        )
    return several_of(outcomes, least, most, Surv)


def several_of(outcomes: object, least: int, most: int, *kinds: type[_Outcome]) -> list[_Outcome]:
    forms = " or ".join(_FORMS[kind] for kind in kinds)
    if not isinstance(outcomes, list | tuple) or not least <= len(outcomes) <= most:
        count = f"{least}" if least == most else f"{least} to {most}"
        raise InputError(f"outcomes must be a list of {count} of {forms}.")
    listed = list(outcomes)
    for outcome in listed:
        if not isinstance(outcome, kinds):
            raise InputError(f"Each outcome must be {forms}; got {type(outcome).__name__}.")
    names = [outcome.name for outcome in listed]
    if len(set(names)) < len(names) or any(":" in name for name in names):
        raise InputError(
            f"Outcomes need different names, without colons; got {some(names)}. "
            f"Set them with {type(listed[0]).__name__}(..., name=...)."
        )
    return listed


def require_events(name: str, event: Mask | Floats) -> None:
    if not event.any():
        raise InputError(f"The outcome {name!r} has no events; check its event column.")


def refuse_entry(outcomes: Sequence[Surv | Competing], estimator: str) -> None:
    for outcome in outcomes:
        if outcome.entry is not None:
            raise InputError(
                f"{estimator} does not support delayed entry, and outcome {outcome.name!r} has "
                "entry=. joint_cox and joint_incidence do support it, and so does "
                "joint_survival(method='path') for pairs that enter together."
            )


def read_sample(
    frame: Frame,
    outcomes: Sequence[Surv | Competing],
    *,
    used: Iterable[Columns | None] = (),
    identifiers: Iterable[Columns | None] = (),
    carried: Columns | None = None,
    missing: str,
    cut: bool = False,
) -> tuple[Table, Counts]:
    """Read the columns, and drop each row that lacks a used value or all of its outcomes.

    ``carried`` columns may hold missing values. With ``cut``, so may one of the outcomes, as
    when it has ended before another.
    """
    needed, ids = flat(used), flat(identifiers)
    of_outcomes = flat(outcome._columns for outcome in outcomes)
    table = read_table(frame, [*of_outcomes, *needed, *ids, *as_list(carried)])
    return keep_complete(table, outcomes, needed, ids, missing, cut)


def read_table(frame: Frame, columns: Sequence[Column]) -> Table:
    table = frame.read(columns)
    if table.rows == 0:
        raise frame.no_rows()
    return table


def are_durations(times: Sequence[pl.Series]) -> bool:
    """Durations are read in days, so they cannot be mixed with numbers of an unknown unit."""
    kinds = {isinstance(each.dtype, pl.Duration) for each in times if each.dtype != pl.Null}
    if len(kinds) > 1:
        names = " and ".join(repr(each.name) for each in times)
        raise InputError(f"Columns {names} must all be durations or all be numbers.")
    return True in kinds


def _refuse_marks(table: Table, ids: pl.Series) -> None:
    """Missing ids that were read as text would make one large cluster."""
    for mark in MISSING_MARKS if ids.dtype == pl.String else ():
        if not (marked := ids == mark).any():
            continue
        table.refuse(
            np.equal(marked.cast(pl.Float32).to_numpy(), 1),
            f"Column {ids.name!r} (cluster or subject)",
            f"is missing, written as {mark!r},",
            f"Fill in the ids, or drop those rows. {table.dialect.keep_as_labels()}",
        )


def keep_complete(
    table: Table,
    outcomes: Sequence[Surv | Competing],
    needed: Sequence[Column],
    identifiers: Sequence[Column],
    missing: str,
    cut: bool = False,
) -> tuple[Table, Counts]:
    choice("missing", missing, ("drop", "raise"))
    of_outcomes = [column for outcome in outcomes for column in outcome._columns]
    columns = table.only([*of_outcomes, *needed, *identifiers]).columns
    gaps = {k: gap for k, series in columns.items() if (gap := is_missing(series)) is not None}

    def lacking(columns: Iterable[Column]) -> Mask:
        masks = (gaps[key(column)] for column in columns if key(column) in gaps)
        return functools.reduce(np.logical_or, masks, np.zeros(table.rows, dtype=bool))

    def blamed(entry: str) -> str:
        """An expression is named after its first input, which need not be the one with gaps."""
        roots = root_names(table.bound[entry]) if entry in table.bound else []
        empty = [own for own in roots if is_missing(table.inputs[own]) is not None]
        return " or ".join(map(repr, empty or [columns[entry].name]))

    for column in identifiers:
        _refuse_marks(table, table[column])
    in_days = are_durations([table[outcome.time] for outcome in outcomes])
    name = outcomes[0].name if outcomes else ""
    counts = Counts(table.rows, 0, in_days, name, any(map(has_years, outcomes)))
    if not gaps:
        return table, counts
    for column in identifiers:
        subject = f"Column {table[column].name!r} (cluster or subject)"
        remedy = "Fill in the ids, or drop those rows; empty lines in a file also read as missing"
        table.refuse(lacking([column]), subject, "is missing", remedy)
    absent = [lacking(outcome._columns) for outcome in outcomes]
    dropped = lacking(needed) | (np.all(absent, axis=0) if outcomes else False)
    if cut and not dropped.any():
        return table, counts
    if missing == "raise":
        entry, gap = next(iter(gaps.items()))
        remedy = "Fill in or drop those rows" + ", or pass missing='drop'" * bool(outcomes)
        table.refuse(gap, f"Column {blamed(entry)}", "is missing", remedy)
    partial = int((np.any(absent, axis=0) & ~dropped).sum())
    by_column = ", ".join(f"{blamed(k)}: {gap.sum():,}" for k, gap in gaps.items())
    if dropped.all():
        raise InputError(f"Every row has a missing value. Rows by column: {by_column}.")
    lost = f"Dropped {dropped.sum():,} of {table.rows:,} rows for missing values. "
    stay = f"{partial:,} row(s) lack an outcome and stay in the others. "
    warn(
        f"{lost * bool(dropped.any())}{stay * bool(partial)}"
        f"Rows by column: {by_column}. Pass missing='raise' to refuse such data.",
        MissingDataWarning,
    )
    kept = table.take(np.flatnonzero(~dropped))
    return kept, replace(counts, rows=kept.rows, dropped=int(dropped.sum()), origin=kept.origin)


@dataclass(frozen=True)
class Followed:
    """One outcome's arrays. ``time`` is NaN where the outcome is missing."""

    entry: Floats | None
    time: Floats
    event: Mask
    repeats: bool = False
    """Whether a row with an event may start where it stops, as a further event at that time."""
    _ranks: dict[float | None, _core.Outcome] = field(default_factory=dict, init=False)

    def lengths(self) -> Floats:
        return self.time if self.entry is None else self.time - self.entry

    def horizon(self) -> float:
        """How far a plot goes by default: to all but the last hundredth of the failures."""
        failures = self.time.take(np.flatnonzero(self.event))
        return float(np.quantile(failures, 0.99, method="higher")) if len(failures) else 0.0

    def ranked(self, tau: float | None = None) -> _core.Outcome:
        """The times, sorted once."""
        if tau not in self._ranks:
            self._ranks[tau] = _core.Outcome(self.entry, self.time, self.event, tau, self.repeats)
        return self._ranks[tau]

    def take(self, rows: Integers) -> Followed:
        entry = None if self.entry is None else self.entry[rows]
        return Followed(entry, self.time[rows], self.event[rows], self.repeats)


def read_outcome(table: Table, outcome: Surv, repeats: bool = False) -> Followed:
    return read_times_of(table, outcome, table.events(outcome.event), repeats)


def read_times_of(
    table: Table, outcome: Surv | Competing, event: Floats, repeats: bool = False
) -> Followed:
    """``event`` holds ones and zeros, with NaN where it is missing."""
    time, entry, unknown = table.times(outcome.time), None, np.isnan(event)
    if outcome.entry is not None:
        entry = table.times(outcome.entry, "entry")
        names = f"Column {table[outcome.entry].name!r} (entry)", repr(table[outcome.time].name)
        are_durations([table[outcome.entry], table[outcome.time]])
        late = entry * (1 + _core.TIE_TOLERANCE) >= time
        if repeats and late.any():
            late &= ~((event == 1) & (time > 0) & (entry <= time * (1 + _core.TIE_TOLERANCE)))
        table.refuse(
            late,
            names[0],
            f"is not earlier than {names[1]}",
            "A row is at risk on (entry, time], so correct or drop those rows",
        )
        unknown |= np.isnan(entry)
    time = np.where(unknown, np.nan, time) if unknown.any() else time
    return Followed(entry, time, (event == 1) & ~np.isnan(time), repeats)


def read_outcomes(table: Table, outcomes: Sequence[Surv]) -> dict[str, Followed]:
    """Several outcomes by name, each of which must have an event."""
    followed = {outcome.name: read_outcome(table, outcome) for outcome in outcomes}
    for name, each in followed.items():
        require_events(name, each.event)
    return followed
