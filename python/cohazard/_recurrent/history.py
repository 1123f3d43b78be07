"""The rows of an analysis of recurrent events."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._intake import Causes, Frame, Labels, Options, Roles, Rows, Units
from cohazard._intake.columns import Table, flat
from cohazard._intake.expressions import root_names
from cohazard._intake.sample import keep_complete, read_outcome, read_table
from cohazard._specification import Surv
from cohazard._types import Column, Columns, Mask

DERIVED = ("prior_events", "last_event")
"""Columns that any formula for recurrent events may use, unless the data have their own."""
HISTORY = (*DERIVED, "time_since_event", "recent_event")


def uses_history(columns: Iterable[Column]) -> bool:
    return any(name in HISTORY for column in columns for name in root_names(column))


@dataclass(frozen=True, kw_only=True)
class Recurrences(Rows):
    """The rows that take part, with the history that all of the input gave them."""

    history: _core.History
    subjects: Labels
    incomplete: Mask
    """Whether each row's subject lost another row for a missing value."""

    @staticmethod
    def read_history(
        frame: Frame,
        outcome: Surv,
        roles: Roles,
        *used: Columns | None,
        carried: Iterable[Column] = (),
        death: Column | None = None,
    ) -> Recurrences:
        """``carried`` are columns that are read but may hold missing values."""
        roles.require("subject")
        derived, used, ids = set(DERIVED) - set(frame.names), (*used, *roles.used), flat(roles.ids)
        needed = [c for c in flat([*used, death]) if not (isinstance(c, str) and c in derived)]
        whole = read_table(frame, [*outcome._columns, *ids, *needed, *carried])
        table, counts = keep_complete(whole, [outcome], needed, ids, roles.missing)
        if death is not None:
            _refuse_bare_deaths(whole, outcome, death)
        followed = read_outcome(whole, outcome, repeats=True)
        units = Units.read(
            whole, followed, whole.labels_if(roles.subject), whole.clusters(roles.cluster)
        )
        assert units.subjects is not None
        subjects, history = units.subjects, _core.History(followed.ranked(), units.subjects)
        lost = np.zeros(subjects.count, dtype=bool)
        if (kept := table.origin) is not None:
            lost[subjects.codes[~counts.present()]] = True
            history, subjects = history.select(kept.astype(np.uint32)), subjects.take(kept)
            followed = followed.take(kept)
        past = {
            name: pl.Series(name, v) for name, v in history.columns().items() if name in derived
        }
        table = replace(table, columns=table.columns | past)
        options = Options.read(table, roles)
        if kept is not None or options.strata:
            sets = None if options.by else options.strata
            units = Units.read(table, followed, subjects, table.labels_if(roles.cluster), sets)
        return Recurrences(
            roles=roles,
            used=used,
            table=table,
            counts=counts,
            causes=Causes.single(followed),
            units=units,
            options=replace(options, cluster=units.clusters, units=units.core),
            history=history,
            subjects=subjects,
            incomplete=lost[subjects.codes],
        )

    def require_complete(self, needs: str) -> None:
        subject = f"{needs} all of a subject's rows, and the subject"
        remedy = "Fill in the values, or drop those subjects"
        self.table.refuse(self.incomplete, subject, "lost others to missing values", remedy)

    def flags(self, column: Column | None) -> Mask | None:
        return None if column is None else np.equal(self.table.events(column), 1)

    def deaths(self, column: Column) -> Mask:
        """One row of each subject who dies."""
        self.require_complete("An analysis that allows for death needs")
        table, codes, time = self.table, self.subjects.codes, self.followed.time
        flags, last = np.equal(table.events(column), 1), np.zeros(self.subjects.count)
        np.maximum.at(last, codes, time)
        table.refuse(
            flags & (time * (1 + _core.TIE_TOLERANCE) < last[codes]),
            f"Column {table[column].name!r} (death)",
            "marks a row that is not its subject's last",
            "Mark the last row alone, as in death=(pl.col('died') == 1) & "
            "(pl.col('stop') == pl.col('stop').max().over('id'))",
        )
        return self.history.deaths(flags)

    def check_derived(self, name: str) -> None:
        """Refuse a column that has the name of a history column, and other values."""
        past, values = self.history.columns(), self.table.numbers(name, "history")
        start = 0 if self.followed.entry is None else self.followed.entry
        # A further event at one time keeps the values of the first.
        past["time_since_event"] = np.where(
            start < self.followed.time, start - past["last_event"], values
        )
        past["recent_event"] = (values != 0) & (past["prior_events"] > 0)
        self.table.refuse(
            np.abs(values - past[name])
            > 1e-6 * (1 if name.endswith("events") else self.followed.time),
            f"Column {name!r}",
            "disagrees with the subject's events",
            "The name is kept for what event_history derives, so rename your column",
        )


def _refuse_bare_deaths(table: Table, outcome: Surv, death: Column) -> None:
    """The advice for other rows of no length, to drop them, would lose these deaths."""
    if outcome.entry is not None:
        empty = table.times(outcome.entry, "entry") == table.times(outcome.time)
        table.refuse(
            empty & (table.events(death) == 1) & (table.events(outcome.event) == 0),
            "A death",
            "has a row of no length to itself",
            "Mark it in the subject's row that ends at that time, whose recurrence still counts",
        )
