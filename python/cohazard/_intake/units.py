"""Whose each row is: its subject and its cluster. Every estimator reads those here."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some
from cohazard._intake.columns import Table, check_constant, flat
from cohazard._intake.labels import Labels, unnamed
from cohazard._intake.sample import Followed
from cohazard._records import Reading, Succession
from cohazard._types import Codes, Column, Columns, Floats, Integers, Mask


def numbered(codes: Codes) -> Labels:
    return Labels(codes, (pl.Series("cluster", np.arange(int(codes.max()) + 1)),))


def naming(subjects: Labels | None, rows: Mask) -> str:
    """A further sentence for a refusal, which names the subjects of some rows."""
    if subjects is None or not rows.any():
        return ""
    codes = np.unique(subjects.codes[rows])
    first = zip(*(level[codes[:6]] for level in subjects.levels), strict=True)
    names = [values if len(values) > 1 else values[0] for values in first]
    return f". The {len(codes):,} subject(s) are {some(names)}"


@dataclass(frozen=True, kw_only=True)
class Units:
    """The core decides whose the rows are. This names the rows that it would refuse."""

    core: _core.Units
    followed: Followed
    subjects: Labels | None
    """``None`` where each row is one."""
    clusters: Labels | None
    """By default the subjects."""
    order: Succession | None
    """How each row follows its subject's earlier ones."""
    reading: Reading

    @staticmethod
    def read(
        table: Table,
        followed: Followed,
        subjects: Labels | None,
        clusters: Labels | None,
        strata: Labels | None = None,
        within: bool = False,
    ) -> Units:
        """With ``within``, an id names a subject within its cluster alone."""
        core = _core.Units(followed.ranked(), subjects, clusters, strata, within)
        found = core.reading()
        people = None if found.subjects is None else numbered(found.subjects)
        order = core.succession() if people else None
        if subjects and people and order:
            remedy = (
                "Give the outcome its entry=" if followed.entry is None else "Correct those rows"
            )
            remedy += ". Rows that are at risk together, such as two eyes, are a cluster="
            what = f"An interval of one {subjects.levels[0].name!r}"
            remedy += naming(subjects, order.overlapping)
            table.refuse(order.overlapping, what, "overlaps an earlier one", remedy)
            if clusters:
                check_constant("cluster", [table], [people], [clusters.codes])
        return Units(
            core=core,
            followed=followed,
            subjects=people,
            clusters=(clusters or subjects) if found.merged is None else numbered(found.merged),
            order=order,
            reading=found,
        )

    def failing_early(self) -> Mask:
        """The rows whose failure is followed by more rows of their subject."""
        early = np.zeros(len(self.followed.time), dtype=bool)
        if self.order is not None:
            early[self.order.previous[self.order.previous >= 0]] = True
        return early & self.followed.event

    def require_first_events(self, table: Table) -> None:
        table.refuse(
            self.failing_early(),
            "A failure",
            "is followed by more rows of its subject",
            "This analysis is of first events, so drop the later rows. For events that recur, use "
            "mean_function or recurrent_cox",
        )

    def heads(self, table: Table, columns: Iterable[Columns | None]) -> Integers | None:
        """For each row, the first piece of its *spell*, unless no spell has two.

        A spell is a run of a subject's rows with no gap, no event and no change in ``columns``.
        """
        if self.order is None:
            return None
        rows, previous = np.flatnonzero(self.order.directly), self.order.previous
        rows = rows[~self.followed.event[previous[rows]]]
        for column in flat(columns):
            rows = rows[_same(table[column], rows, previous[rows])]
        first = np.arange(len(previous))
        first[rows] = previous[rows]
        while not np.array_equal(further := first[first], first):
            first = further
        return first if len(rows) else None

    def joined(self, table: Table, columns: Iterable[Columns | None]) -> tuple[Integers, Followed]:
        """The last row of each spell, and the spell's times."""
        everyone, heads = np.arange(table.rows), self.heads(table, columns)
        if heads is None or self.order is None or self.followed.entry is None:
            return everyone, self.followed
        last = np.delete(everyone, self.order.previous[heads != everyone])
        return last, replace(self.followed.take(last), entry=self.followed.entry[heads[last]])

    def whole(self) -> Followed:
        """One row for each subject, from its first entry to its last exit."""
        own, subjects = self.followed, self.subjects
        if subjects is None:
            return own
        entry, time = np.full((2, subjects.count), np.nan)
        np.fmin.at(entry, subjects.codes, 0 if own.entry is None else own.entry)
        np.fmax.at(time, subjects.codes, own.time)
        event = np.bincount(subjects.codes[own.event], minlength=subjects.count) > 0
        return Followed(None if own.entry is None else entry, time, event)

    def require_constant(self, table: Table, columns: Iterable[Columns | None], why: str) -> None:
        if self.order is None:
            return
        rows = np.flatnonzero(self.order.previous >= 0)
        for series in (table[column] for column in flat(columns)):
            changed = np.zeros(table.rows, dtype=bool)
            changed[rows] = ~_same(series, rows, self.order.previous[rows])
            table.refuse(changed, f"Column {series.name!r}", "changes within a subject", why)

    def known_ends(self, table: Table, column: Column, ended: Mask, needed: Mask) -> Floats:
        """The times at which follow-up would have ended. ``ended`` marks the rows that something
        else ends, and ``needed`` those of them whose time is read."""
        entry, censored = self.followed.entry, ~ended
        late = np.zeros(table.rows, dtype=bool) if entry is None else entry > 0
        if self.order is not None:
            late &= ~self.order.directly
            censored[self.order.previous[self.order.directly]] = False
        table.refuse(
            late,
            "Follow-up",
            "starts late or after a gap",
            "censoring_times= takes no delayed entry; use censoring_strata=",
        )
        ends, time = table.times(column, "censoring time"), self.followed.time
        subject, slack = f"Column {table[column].name!r} (censoring time)", 1 + _core.TIE_TOLERANCE
        table.refuse(np.isnan(ends) & needed, subject, "is missing", "Fill in those rows")
        table.refuse(
            (time > ends * slack) | (censored & (ends > time * slack)),
            subject,
            "does not agree with the follow-up",
            "It must be the time itself for a censoring, even of someone who left early, and no "
            "earlier for a failure",
        )
        return ends


def _same(series: pl.Series, rows: Integers, others: Integers) -> Mask:
    same = unnamed(series)[rows].eq_missing(unnamed(series)[others])
    return same.cast(pl.Float32).to_numpy().astype(bool)
