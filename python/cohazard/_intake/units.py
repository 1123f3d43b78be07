"""Whose each row is: its subject and its cluster. Every estimator reads those here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import Notes
from cohazard._intake.causes import Member
from cohazard._intake.columns import Table, check_constant, flat
from cohazard._intake.labels import Labels, members_of, unnamed
from cohazard._intake.sample import Followed
from cohazard._records import Succession
from cohazard._types import Codes, Column, Columns, Floats, Integers, Mask
from cohazard.errors import AssumptionWarning

_CUT = (
    "The rows look like start-stop rows: many start where another stops. Without subject=, each "
    "row counts as a subject of its own in errors, counts, pairs and standardised curves. Name "
    "the column that identifies a person with subject=."
)
_WHOLE = (
    "No cluster has lost a member, though many must have failed before entry. If a cluster is in "
    "the data only because all its members were free of the event then, the healthy are favoured, "
    "and every hazard and risk is too low. Keep the relatives of those who failed before entry, or "
    "use frailty_cox(truncated=True) or joint_survival(method='path')."
)
_TANGLED = (
    "The strata are small matched sets, and the clusters cut across them. The robust errors take "
    "the rows of a set as independent, and may be 30% too small. Use kind='naive' if there is no "
    "other dependence, or give a cluster= that holds whole sets."
)


def _numbered(codes: Codes) -> Labels:
    return Labels(codes, (pl.Series("cluster", np.arange(int(codes.max()) + 1)),))


@dataclass(frozen=True)
class Units:
    followed: Followed
    subjects: Labels | None
    """``None`` where each row is one."""
    clusters: Labels | None
    """By default the subjects."""
    order: Succession | None
    """How each row follows its subject's earlier ones."""
    looks_cut: bool = False
    """Whether no subjects were given, though the rows seem to have some."""
    unsure: bool = False
    """Whether a row may be less than a subject, so that none are counted."""
    matched: bool = False
    """Whether the strata are matched sets."""
    notes: Sequence[str] = ()

    @staticmethod
    def read(
        table: Table,
        followed: Followed,
        subject: Columns | None,
        cluster: Columns | None,
        *,
        within: bool = False,
    ) -> Units:
        """With ``within``, an id names a subject within its cluster alone."""
        return Units.of(table, followed, table.labels_if(subject), table.clusters(cluster), within)

    @staticmethod
    def of(
        table: Table,
        followed: Followed,
        subjects: Labels | None,
        clusters: Labels | None,
        within: bool = False,
    ) -> Units:
        if subjects is None:
            return Units._unnamed(followed, clusters)
        name = subjects.levels[0].name
        order = None if within else _core.succession(followed.ranked(), subjects)
        if clusters and (order is None or order.overlapping.any()):
            # Ids that recur at one time in several clusters number the members of each.
            subjects = members_of(clusters, subjects)
            order = _core.succession(followed.ranked(), subjects)
        assert order is not None
        remedy = "Give the outcome its entry=" if followed.entry is None else "Correct those rows"
        remedy += ". Rows that are at risk together, such as two eyes, are a cluster="
        table.refuse(
            order.overlapping, f"An interval of one {name!r}", "overlaps an earlier one", remedy
        )
        if clusters:
            check_constant("cluster", [table], [subjects], [clusters.codes])
        return Units(followed, subjects, clusters or subjects, order)

    @staticmethod
    def _unnamed(followed: Followed, clusters: Labels | None) -> Units:
        """Each row is a subject, unless each cluster holds the pieces of one follow-up."""
        if followed.entry is None:
            return Units(followed, None, clusters, None)
        cut = _core.rows_look_cut(followed.ranked(), clusters)
        if clusters and clusters.count < len(followed.time):
            order = _core.succession(followed.ranked(), clusters)
            if not order.overlapping.any():
                own = Units(followed, clusters, clusters, order)
                return own if cut else Units(followed, None, clusters, None, unsure=True)
        notes = Notes()
        if cut:
            notes.warn(_CUT, AssumptionWarning)
        return Units(followed, None, clusters, None, cut, unsure=cut, notes=notes)

    def in_strata(self, strata: Labels | None) -> Units:
        """With each matched set in one cluster, if the strata are such sets."""
        sets = strata and _core.matched_sets(strata, self.subjects, self.clusters)
        if not sets:
            return self
        notes, clusters = Notes(self.notes), self.clusters
        if sets.clusters is None:
            notes.warn(_TANGLED, AssumptionWarning)
        elif (merged := _numbered(sets.clusters)).count < (
            clusters or merged
        ).count or not clusters:
            notes.append("The strata are matched sets, so the errors take each set as a cluster.")
            clusters = merged
        return replace(self, clusters=clusters, matched=True, notes=notes)

    def checked_entry(self, table: Table, columns: Iterable[Columns | None]) -> Units:
        """For a model of each member's own hazard, which a joint entry biases."""
        if self.matched or self.clusters is self.subjects or not self.entering().any():
            return self
        assert self.clusters is not None
        rows = np.arange(len(self.clusters.codes))
        if self.subjects:
            rows = np.unique(self.subjects.codes, return_index=True)[1]
        notes = Notes(self.notes)
        whole, clusters = self.whole().ranked(), self.clusters.take(rows)
        if _core.clusters_enter_whole(whole, clusters, False) and (
            not any(_is_balanced(table.labels(own).take(rows), clusters) for own in flat(columns))
            or _core.clusters_enter_whole(whole, clusters, True)
        ):
            notes.warn(_WHOLE, AssumptionWarning)
        return replace(self, notes=notes)

    def take(self, rows: Integers, followed: Followed) -> Units:
        """Those of some rows, which now have the times ``followed``."""
        subjects, clusters = (own and own.take(rows) for own in (self.subjects, self.clusters))
        order = _core.succession(followed.ranked(), subjects) if subjects else None
        return replace(self, followed=followed, subjects=subjects, clusters=clusters, order=order)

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

    def entering(self) -> Mask:
        """The rows that begin after the origin, other than by going straight on from another."""
        entry = self.followed.entry
        late = np.zeros(len(self.followed.time), dtype=bool) if entry is None else entry > 0
        return late if self.order is None else late & ~self.order.directly

    def first_rows(self, rows: Codes) -> Codes:
        """The earliest of some rows for each subject, in their own order."""
        if self.subjects is None or self.followed.entry is None:
            return rows
        rising = rows[np.argsort(self.followed.time[rows], kind="stable")]
        return np.sort(rising[np.unique(self.subjects.codes[rising], return_index=True)[1]])

    def heads(self, table: Table, columns: Iterable[Columns | None]) -> Integers | None:
        """For each row, the first piece of its *spell*, unless no spell has two.

        A spell is a run of a subject's rows with no gap, no event and no change in ``columns``.
        """
        if self.order is None:
            return None
        rows, previous = np.flatnonzero(self.order.directly), self.order.previous
        rows = rows[~self.followed.event[previous[rows]]]
        for series in (unnamed(table[column]) for column in flat(columns)):
            same = series[rows].eq_missing(series[previous[rows]])
            rows = rows[np.equal(same.cast(pl.Float32).to_numpy(), 1)]
        return _first_of_runs(rows, previous) if len(rows) else None

    def unbroken(self) -> tuple[Integers, Followed]:
        """The last row of each run with no gap in a subject's follow-up, and the run's times."""
        followed, everyone = self.followed, np.arange(len(self.followed.time))
        if self.order is None or followed.entry is None:
            return everyone, followed
        rows, previous = np.flatnonzero(self.order.directly), self.order.previous
        last = np.delete(everyone, previous[rows])
        first = _first_of_runs(rows, previous)[last]
        return last, Followed(followed.entry[first], followed.time[last], followed.event[last])

    def joined(self, table: Table, columns: Iterable[Columns | None]) -> tuple[Integers, Units]:
        """The last row of each spell, and the units with one row for each spell."""
        everyone, heads = np.arange(table.rows), self.heads(table, columns)
        if heads is None or self.order is None or self.followed.entry is None:
            return everyone, self
        last = np.delete(everyone, self.order.previous[heads != everyone])
        spells = replace(self.followed.take(last), entry=self.followed.entry[heads[last]])
        return last, self.take(last, spells)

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
            same = unnamed(series)[rows].eq_missing(unnamed(series)[self.order.previous[rows]])
            changed = np.zeros(table.rows, dtype=bool)
            changed[rows] = np.equal(same.cast(pl.Float32).to_numpy(), 0)
            table.refuse(changed, f"Column {series.name!r}", "changes within a subject", why)

    def known_ends(self, table: Table, column: Column, ended: Mask, needed: Mask) -> Floats:
        """The times at which follow-up would have ended. ``ended`` marks the rows that something
        else ends, and ``needed`` those of them whose time is read."""
        table.refuse(
            self.entering(),
            "Follow-up",
            "starts late or after a gap",
            "censoring_times= takes no delayed entry; use censoring_strata=",
        )
        ends, time = table.times(column, "censoring time"), self.followed.time
        subject, slack = f"Column {table[column].name!r} (censoring time)", 1 + _core.TIE_TOLERANCE
        table.refuse(np.isnan(ends) & needed, subject, "is missing", "Fill in those rows")
        censored = np.zeros(table.rows, dtype=bool)
        censored[self.unbroken()[0]] = True
        table.refuse(
            (time > ends * slack) | (censored & ~ended & (ends > time * slack)),
            subject,
            "does not agree with the follow-up",
            "It must be the time itself for a censoring, even of someone who left early, and no "
            "earlier for a failure",
        )
        return ends


def _is_balanced(column: Labels, clusters: Labels) -> bool:
    """Whether nearly every cluster has both values of a column, as in a matched cohort."""
    if column.count != 2:
        return False
    shares = np.bincount(clusters.codes, column.codes) / np.bincount(clusters.codes).clip(1)
    return bool(((shares > 0) & (shares < 1)).mean() > 0.9)


def _first_of_runs(rows: Integers, previous: Integers) -> Integers:
    """For each row, the first of its run. ``rows`` are those that go on from their ``previous``."""
    first = np.arange(len(previous))
    first[rows] = previous[rows]
    while not np.array_equal(further := first[first], first):
        first = further
    return first


def member_of_spells(member: Member, last: Integers, spells: Followed) -> Member:
    """An outcome with one row for each spell. ``last`` holds the spells' last rows."""
    causes = member.causes
    return Member(spells, causes and replace(causes, followed=spells, codes=causes.codes[last]))
