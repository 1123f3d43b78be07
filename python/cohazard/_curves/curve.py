"""The one kind of curve, over the time of one outcome."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from cohazard._curves.long_form import stacked
from cohazard._curves.reader import Reader
from cohazard._plots.curves import NAMES, gaps_allowed, step_curves, thinned
from cohazard._plots.risk_rows import Row, Tallies, chosen_times, risk_rows, table_height
from cohazard._plots.style import Axes, axes, legend, literal, unused_colours
from cohazard._types import Floats, Times
from cohazard.errors import InputError

AREAS = ("restricted_mean", "time_lost", "time_in_state", "area", "rate_while_alive")


@dataclass(frozen=True, kw_only=True)
class Curve(Reader):
    def times_from_start(self, options: Mapping[str, Any]) -> Floats:
        if self.series.source is None:
            raise InputError("No profile can be predicted for; give times in at.")
        times, start = self.series.source.failure_times(), self._start(options)
        times = times if start is None else times[times > start]
        return times[: np.searchsorted(times, np.min(self.series.ends), side="right")]

    def table(
        self, quantity: str, at: Times, options: Mapping[str, Any], contrast: str | None = None
    ) -> pl.DataFrame:
        """By default the times are those of the failures."""
        if at is None and quantity in AREAS:
            raise InputError("Give the time up to which the mean is taken.")
        if at is None and not len(at := self.times_from_start(options)):
            raise InputError("There is no failure in these strata or groups; give times in at.")
        return super().table(quantity, at, options, contrast)

    def equality_test(
        self, quantity: str, between: Times, options: Mapping[str, Any]
    ) -> pl.DataFrame:
        if between is None:
            return self.supremum_test(quantity, (self._start(options) or 0.0, None), options)
        first, last = self.times(between, "between", 2)
        return self.supremum_test(quantity, (first, last), options)

    def _spans(self, options: Mapping[str, Any]) -> Floats:
        """For each series, from where to where it is drawn. NaN for one that is not complete."""
        spans = np.full((len(self.series.complete), 2), np.nan)
        if self.series.source is not None:
            spans[self.series.complete] = self.series.source.follow_up()
        return np.clip(spans, self._start(options) or 0, np.min(self.series.ends), out=spans)

    def _drawn_times(self, options: Mapping[str, Any]) -> Floats:
        ends = self._spans(options).ravel()
        return np.union1d(thinned(self.times_from_start(options)), ends[np.isfinite(ends)])

    def _risk_rows(
        self, at_risk: Times, colours: Sequence[str], tallies: Tallies | None
    ) -> list[Row]:
        times = chosen_times(at_risk, self.counts.in_days)
        if times is None and not (at_risk or tallies):
            return []
        known, labels = np.flatnonzero(self.series.complete).tolist(), self.series.labels()
        rows = risk_rows(
            self.series.known(),
            [labels[k] for k in known],
            [colours[k] for k in known],
            {heading: [own[k] for k in known] for heading, own in (tallies or {}).items()},
            pooled=not self.series.grouped,
        )
        return [replace(row, times=times) for row in rows]

    def plot(
        self,
        quantity: str,
        label: str,
        at: Times,
        options: Mapping[str, Any],
        ax: Axes | None,
        *,
        at_risk: Times = False,
        tallies: Tallies | None = None,
        marks: Sequence[Floats] | None = None,
        causes: Mapping[str, Curve] | None = None,
    ) -> Axes:
        """``marks`` holds each series' censoring times. ``causes`` are drawn in its place.

        ``at_risk`` is true for a table at the ticks, or holds its times. ``tallies`` join it.
        """
        whole, labels = at is None, self.series.labels()
        at = self._drawn_times(options) if whole else at
        curves = causes or {"": self}
        with gaps_allowed():
            table = stacked([own.table(quantity, at, options) for own in curves.values()])
        names, copies = (self.axis_labels[0], label), len(curves)
        colours = unused_colours(ax, len(labels)) if copies == 1 else ["black"] * len(labels)
        rows = self._risk_rows(at_risk, colours, tallies)
        ax = step_curves(
            table,
            [", ".join(filter(None, (name, own))) for name in curves for own in labels],
            names,
            options.get("level", 0.95),
            axes(ax, *names, (6.4, 4.2 + table_height(rows))),
            spans=np.tile(self._spans(options), (copies, 1)),
            marks=None if marks is None else [*marks] * copies,
            trim_band=whole and options.get("band_from") is None,
        )
        return _with_table(ax, rows)


def _with_table(ax: Axes, rows: Sequence[Row]) -> Axes:
    if rows:
        from cohazard._plots.risk_table import risk_table

        risk_table(ax, rows)
    return ax


def plot_stacked(
    curves: Mapping[str, Curve],
    quantity: str,
    options: Mapping[str, Any],
    at_risk: Times,
    ax: Axes | None,
    tallies: Tallies | None = None,
) -> Axes:
    """``curves`` holds one series for each cause or state. The table is as in ``Curve.plot``."""
    first = next(iter(curves.values()))
    if len(first.series.complete) != 1:
        raise InputError("A stack of curves is of one profile.")
    times, bare = first._drawn_times(options), {**options, "errors": False}
    with gaps_allowed():
        values = np.array([own.table(quantity, times, bare)["estimate"] for own in curves.values()])
    values[:, np.isnan(values).any(axis=0)] = np.nan
    # States fill the axes, so their legend stands beside it.
    is_full = quantity == "probability"
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if is_full else {"loc": "upper left"}
    rows = first._risk_rows(at_risk, ["black"], tallies)
    ax = axes(
        ax, first.axis_labels[0], NAMES[quantity], (6.4 + 1.2 * is_full, 4.2 + table_height(rows))
    )
    colours, labels = unused_colours(ax, len(curves)), [literal(name) for name in curves]
    ax.stackplot(times, values, step="post", colors=colours, labels=labels, alpha=0.8, lw=0)
    ax.set(ylim=(0, 1), xlim=(times[0], times[-1]), title=literal(first.series.labels()[0]))
    legend(ax, reverse=True, **place)
    return _with_table(ax, rows)
