"""What the results of both kinds of life table share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import polars as pl

from cohazard import _core
from cohazard._checks import flag
from cohazard._curves.curve import Curve
from cohazard._curves.long_form import by_cause, keyed, stacked
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference
from cohazard._intake.labels import Labels, group_heading, group_of
from cohazard._intake.sample import Counts
from cohazard._plots.risk_rows import Tallies
from cohazard._report import Report, Reported, Section, counted
from cohazard._summary import describe_rows
from cohazard._types import Floats, Times
from cohazard.errors import InputError

MOST_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable(Reported):
    _model: _core.LifeTable
    _name: str
    _by: Labels | None
    _causes: Labels
    _counts: Counts
    _start: float | None
    _has_subjects: bool
    _notes: Sequence[str]

    def _groups(self) -> list[int]:
        return list(range(self._by.count if self._by else 1))

    def _keys(self) -> dict[str, pl.Series]:
        return self._by.keys(self._groups()) if self._by else {}

    def _curve(self, cause: int | None, groups: Sequence[int] | None = None) -> Curve:
        groups = self._groups() if groups is None else list(groups)
        series = Series.of_groups(self._model.curves(groups, cause), self._by, groups)
        return Curve(
            series, [self._counts.time_label(self._name)], self._counts.in_days, start=self._start
        )

    def _both(self, first: Any, second: Any, cause: int | None) -> Curve:
        both = self._curve(cause, [group_of(self._by, label) for label in (first, second)])
        return replace(both, series=replace(both.series, keys={}))

    def _table(
        self,
        quantity: str,
        at: Times,
        options: Mapping[str, Any],
        causes: Sequence[int | None] = (None,),
        labelled: bool = False,
    ) -> pl.DataFrame:
        """With no times, each group is read at its own failures."""

        def read(groups: Sequence[int]) -> pl.DataFrame:
            tables = [self._curve(cause, groups).table(quantity, at, options) for cause in causes]
            return by_cause(tables, self._causes, len(groups)) if labelled else tables[0]

        if at is not None or self._by is None:
            return read(self._groups())
        failing = [
            k for k in self._groups() if len(self._curve(None, [k]).times_from_start(options))
        ]
        return stacked([read([group]) for group in failing or [0]])

    def survival(self, at: Times = None, **options: Unpack[Inference]) -> pl.DataFrame:
        """The chance of being free of every event, by default at each group's failure times."""
        return self._table("survival", at, options)

    def restricted_mean(self, until: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The mean time that is free of every event, from the start or the origin to each time."""
        return self._table("restricted-mean", required(until), options)

    def _event_columns(self) -> list[str]:
        raise NotImplementedError

    def _tally(self) -> dict[str, list[int]]:
        each = self._model.tallies()
        events = {
            name: [own.events[k] for own in each] for k, name in enumerate(self._event_columns())
        }
        subjects = {"subjects": [own.subjects for own in each]} if self._has_subjects else {}
        return {"rows": [own.rows for own in each]} | subjects | events

    def glance(self) -> pl.DataFrame:
        """One row for each group: its rows, its failures and, given ``subject``, its subjects."""
        return keyed(self._keys(), self._tally())

    def _marks(self, censoring: bool) -> list[Floats] | None:
        exits = self._model.exits(self._groups(), None) if flag("censoring", censoring) else None
        return None if exits is None else [own.censorings for own in exits]

    def _described(self, title: str, more: Mapping[str, Sequence[str]]) -> Report:
        names = self._by.names() if self._by else ["all"]
        counts = {
            name.replace("events_", "events: "): [f"{n:,}" for n in own]
            for name, own in self._tally().items()
        }
        columns = {**counts, **more}
        rows = [
            [name, *(own[k] for own in columns.values())]
            for k, name in enumerate(names[:MOST_SHOWN])
        ]
        notes = [f"{len(names) - MOST_SHOWN:,} more groups are in glance()."] * (
            len(names) > MOST_SHOWN
        )
        if self._start is not None:
            notes.append(f"Conditional on being free of every event at {self._start:g}.")
        else:
            notes += entry_notes(self._curve(None).series.known())
        notes += self._notes
        summary = describe_rows(self._counts, counted(self._model.clusters(), "cluster"))
        return Report(
            title, summary, [group_heading(self._by), *columns], [Section("", rows)], notes
        )


def tallies(
    table: _core.LifeTable, events: bool, groups: Sequence[int], cause: int | None = None
) -> Tallies:
    """The running totals beneath a plot, if they are asked for."""
    if not flag("events", events):
        return {}
    exits = table.exits(list(groups), cause)
    return {
        "Events": [own.failures for own in exits],
        "Censored": [own.censorings for own in exits],
    }


def entry_notes(source: _core.Source) -> list[str]:
    """What curves with no start are conditional on."""
    entries = [first for first, _ in source.follow_up() if first == first]
    low, high = (f"{own(entries):.4g}" for own in (min, max))
    if high == "0":
        return []
    times = f"at {low}" if low == high else f"from {low} to {high} by group"
    return [f"The first entry is {times}, and a curve is conditional on being free of events then."]


def required(until: Times) -> Times:
    if until is None:
        raise InputError("Give the time up to which the mean is taken.")
    return until
