"""What the results that rest on a life table share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import polars as pl

from cohazard import _core
from cohazard._checks import flag
from cohazard._curves import Curve, Inference, Selection
from cohazard._curves.groups import AtOwnTimes, GroupCurves
from cohazard._intake import one_cause
from cohazard._plots.risk_rows import Tallies
from cohazard._plots.style import Axes
from cohazard._report import Report, counted
from cohazard._types import Times


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TableCurves(GroupCurves):
    _model: _core.LifeTable

    def _curve(self, cause: int | None, who: Any = None) -> Curve:
        series = self._series(self._model.curves(self._groups(who), cause), who)
        return Curve(series=series, counts=self._counts, start=self._start)

    def _cause(self, chosen: Mapping[str, Any]) -> int | None:
        causes, cause = self._competing(), chosen.get("cause")
        return None if causes is None or cause is None else one_cause(causes, cause)

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Curve:
        return self._curve(self._cause(chosen), who)

    def _totals(self, events: bool, groups: list[int], cause: int | None = None) -> Tallies:
        """The running totals beneath a plot, if they are asked for."""
        if not flag("events", events):
            return {}
        exits = self._model.exits(groups, cause)
        return {"Events": [g.failures for g in exits], "Censored": [g.censorings for g in exits]}


class LifeTable(AtOwnTimes, TableCurves):
    def survival(self, at: Times = None, **options: Unpack[Inference]) -> pl.DataFrame:
        """The chance of being free of every event, by default at each group's failure times."""
        return self._table(None, "survival", at, options)

    def cumulative_hazard(self, at: Times = None, **options: Unpack[Selection]) -> pl.DataFrame:
        """The Nelson-Aalen cumulative hazard."""
        return self._table(None, "cumulative_hazard", at, options)

    def restricted_mean(self, until: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The mean time that is free of every event, from the start or the origin to each time."""
        return self._table(None, "restricted_mean", until, options)

    def time_lost(self, until: Times, **options: Unpack[Selection]) -> pl.DataFrame:
        """The mean time that is lost to the event, or to a cause: the area under its risk."""
        return self._table(None, "time_lost", until, options)

    def tidy(self, level: float = 0.95) -> pl.DataFrame:
        """Survival, or the incidence of every cause, at each group's failure times."""
        return self._table(None, None, None, {"level": level})

    def plot(
        self,
        at: Times = None,
        *,
        quantity: str | None = None,
        at_risk: bool | Times = True,
        events: bool = False,
        censoring: bool = False,
        ax: Axes | None = None,
        **options: Unpack[Selection],
    ) -> Axes:
        """Plot each group's curve with its limits, from its first entry to its last exit.

        Args:
            at: The times to draw, by default as many as can be seen.
            quantity: The curve.
            at_risk: Whether a table of the numbers at risk stands beneath, or its times. By default
                it follows the ticks.
            events: Whether that table also counts the events and the censorings so far.
            censoring: Whether each censoring is marked on its curve.
            ax: The matplotlib axes to draw on.
            **options: See ``Inference``.
        """
        groups = self._groups()
        exits = self._model.exits(groups, None) if flag("censoring", censoring) else None
        marks = [group.censorings for group in exits] if exits else None
        totals = self._totals(events, groups, self._cause(options))
        return self._plot(
            None, quantity, at, options, ax, at_risk=at_risk, tallies=totals, marks=marks
        )

    def _condition(self) -> Sequence[str]:
        """What the curves are conditional on."""
        if self._start is not None:
            return [f"Conditional on being free of every event at {self._start:g}."]
        entries = [
            first for first, _ in self._curve(None).series.known().follow_up() if first == first
        ]
        low, high = f"{min(entries):.4g}", f"{max(entries):.4g}"
        times = f"at {low}" if low == high else f"from {low} to {high} by group"
        return [
            f"The first entry is {times}, and a curve is conditional on being free of events then."
        ] * (high != "0")

    def _cells(self) -> dict[str, list[str]]:
        return {}

    def _report(self) -> Report:
        return self._described(
            self._cells(), self._condition(), counted(self._model.clusters(), "cluster")
        )
