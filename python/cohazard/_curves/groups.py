"""What the estimates without covariates share: their groups, and what is reported of those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._curves.long_form import keyed, stacked
from cohazard._curves.reader import Series
from cohazard._curves.request import Selection
from cohazard._curves.results import Curves, Pair
from cohazard._intake import Counts
from cohazard._intake.labels import Labels, group_heading, group_of
from cohazard._plots.style import Axes
from cohazard._report import Report, Reported, Section, describe_rows
from cohazard._types import Floats, Times

MOST_SHOWN = 20


def _heading(column: str) -> str:
    return column.replace("events_", "events: ").replace("_fail", " fail")


@dataclass(frozen=True)
class Only:
    """Some of the groups, by position."""

    groups: list[int]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupCurves(Curves, Reported):
    _title: str
    _by: Labels | None
    _counts: Counts
    _tally: Mapping[str, Any]
    """The columns of ``glance()``, by group."""
    _notes: Sequence[str]
    _start: float | None = None

    def _groups(self, who: Pair | Only | None = None) -> list[int]:
        if isinstance(who, Pair):
            return [group_of(self._by, label) for label in (who.first, who.second)]
        return who.groups if who else list(range(self._by.count if self._by else 1))

    def _keys(self) -> dict[str, pl.Series]:
        return self._by.keys(self._groups()) if self._by else {}

    def _series(self, source: _core.Source, who: Pair | Only | None) -> Series:
        by, groups = self._by, self._groups(who)
        return Series(
            source=source,
            keys=by.keys(groups) if by and not isinstance(who, Pair) else {},
            complete=np.ones(len(groups), dtype=bool),
            labels=lambda: [by.describe(group) if by else "" for group in groups],
            grouped=by is not None,
        )

    def glance(self) -> pl.DataFrame:
        """One row for each group, with its size and its events of each kind."""
        return keyed(self._keys(), self._tally)

    def curve_vcov(
        self, at: Times, *, quantity: str | None = None, start: Times = None, **selectors: Any
    ) -> Floats:
        """The robust covariance between the rows of the table that ``quantity`` names."""
        return self._vcov(None, quantity, at, start, selectors)

    def plot_curves(
        self,
        at: Times = None,
        *,
        quantity: str | None = None,
        at_risk: bool | Times = False,
        ax: Axes | None = None,
        **options: Unpack[Selection],
    ) -> Axes:
        """Plot each group's curve with its limits, as ``CoxFit.plot_curves`` does a profile's."""
        return self._plot(None, quantity, at, options, ax, at_risk=at_risk)

    def _described(
        self, cells: Mapping[str, Sequence[str]], notes: Sequence[str], *totals: str
    ) -> Report:
        """With further columns, further notes, and further totals beside that of the rows."""
        names = self._by.names() if self._by else ["all"]
        columns = {_heading(name): [f"{n:,}" for n in each] for name, each in self._tally.items()}
        columns |= {name: [*each] for name, each in cells.items()}
        rows = list(zip(names[:MOST_SHOWN], *columns.values(), strict=False))
        more = [f"{len(names) - len(rows):,} more groups are in glance()."] * (
            len(names) > len(rows)
        )
        return Report(
            self._title,
            describe_rows(self._counts, *totals),
            [group_heading(self._by), *columns],
            [Section("", rows)],
            [*more, *notes, *self._notes],
        )

    def _report(self) -> Report:
        return self._described({}, [])


class AtOwnTimes(GroupCurves):
    """With no times, each group is read at its own failures."""

    def _table(
        self,
        who: Any,
        quantity: str | None,
        at: Times,
        options: Mapping[str, Any],
        contrast: str | None = None,
    ) -> pl.DataFrame:
        read = super()._table
        if at is not None or who is not None or self._by is None:
            return read(who, quantity, at, options, contrast)
        alone = [Only([group]) for group in self._groups()]
        curves: Any = (self._readers(each, quantity, options)[0][0] for each in alone)
        failing = [k for k, curve in enumerate(curves) if len(curve.times_from_start(options))]
        return stacked([read(alone[k], quantity, None, options) for k in failing or [0]])
