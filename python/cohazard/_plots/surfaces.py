"""Surfaces of two outcomes: from above, in slices, and along the diagonal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cohazard._checks import choice, some
from cohazard._curves import Surfaces, quantity_of
from cohazard._intake.points import grid, per_axis, read_times
from cohazard._plots.curves import NAMES, gaps_allowed, step_curves
from cohazard._plots.style import GREY, Axes, axes, literal, ratio_ticks
from cohazard._types import Times
from cohazard.errors import InputError

DEPENDENCE = ("cross_ratio", "reciprocal_cross_ratio", "concordance")
SIDE = 80


@dataclass(frozen=True)
class Scene:
    """Some surfaces, with the words and the ranges for their pictures."""

    surfaces: Surfaces
    labels: Sequence[str]
    axis_labels: Sequence[str]
    horizons: Sequence[float]

    def __post_init__(self) -> None:
        if self.surfaces.axes != 2:
            raise InputError("This plot shows two outcomes; choose them with part='first:second'.")

    def _ends(self, until: Times) -> Sequence[float]:
        ends = (
            self.horizons if until is None else per_axis(until, 2, "until", self.surfaces.in_days)
        )
        if min(ends) <= 0:
            raise InputError("The range of the plot is empty; give later times in until=.")
        return ends

    def _table(self, quantity: str, at: Times, options: Mapping[str, Any]) -> pl.DataFrame:
        with gaps_allowed():
            return self.surfaces.table(quantity_of(quantity), at, options)

    def heat_map(self, quantity: str, until: Times, ax: Axes | None) -> Axes:
        if len(self.labels) != 1:
            raise InputError(f"A heat map shows one surface; choose one of {some(self.labels)}.")
        first, second = (np.linspace(0, end, SIDE) for end in self._ends(until))
        table = self._table(quantity, grid(first, second), {})
        values = np.where(table["at_risk"].to_numpy() > 0, table["estimate"].to_numpy(), np.nan)
        shown = np.ma.masked_invalid(values.reshape(SIDE, SIDE).T)
        ax = axes(ax, self.axis_labels[0], self.axis_labels[1], (6.4, 5))
        ax.set_facecolor("#DDDDDD")
        mesh = ax.pcolormesh(first, second, shown, cmap="viridis", shading="nearest")
        ax.figure.colorbar(mesh, ax=ax, label=NAMES[quantity])
        if shown.count() and shown.min() < shown.max():
            lines = ax.contour(first, second, shown, colors="white", linewidths=0.8)
            ax.clabel(lines, fontsize="small")
        if shown.count() < shown.size:
            ax.fill_between([], [], color="#DDDDDD", label="Nobody at risk, or undefined")
            ax.legend(fontsize="small", loc="upper right", framealpha=1)
        ax.set(xlim=(0, first[-1]), ylim=(0, second[-1]), title=literal(self.labels[0]))
        return ax

    def slices(
        self,
        quantity: str,
        second: Times,
        until: Times,
        ax: Axes | None,
        options: Mapping[str, Any],
    ) -> Axes:
        ends = self._ends(until)
        fixed = read_times(
            [0, ends[1] / 2] if second is None else second, "second", self.surfaces.in_days
        ).ravel()
        at = [(t, cut) for cut in fixed for t in np.linspace(0, ends[0], 2 * SIDE)]
        cuts = [f"{self.axis_labels[1]} = {cut:.4g}" for cut in fixed]
        labels = [", ".join(filter(None, (label, cut))) for label in self.labels for cut in cuts]
        table, names = self._table(quantity, at, options), (self.axis_labels[0], NAMES[quantity])
        return step_curves(table, labels, names, options.get("level", 0.95), ax, time="time_1")

    def dependence(
        self, measure: str, until: Times, ax: Axes | None, options: Mapping[str, Any]
    ) -> Axes:
        choice("measure", measure, DEPENDENCE)
        times = np.linspace(0.2, 1, 17) * min(self._ends(until))
        table = self._table(measure, np.column_stack([times, times]), options)
        names, level = ("Time on both axes", NAMES[measure]), options.get("level", 0.95)
        ax = step_curves(table, self.labels, names, level, ax, time="time_1", steps=False)
        ax.axhline(float(measure != "concordance"), color=GREY, linestyle=":", linewidth=1)
        if measure != "concordance":
            ax.set_yscale("log")
            ratio_ticks(ax.yaxis, *ax.get_ylim())
        return ax
