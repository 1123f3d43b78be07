"""The one kind of curve, over the time of one outcome."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cohazard._curves.reader import Reader
from cohazard._intake.points import per_axis
from cohazard._plots.curves import gaps_allowed, step_curves, thinned
from cohazard._plots.style import Axes
from cohazard._types import Floats, Times
from cohazard.errors import InputError


@dataclass(frozen=True)
class Curve(Reader):
    def _start(self, options: Mapping[str, Any]) -> float | None:
        start = options.get("start")
        return None if start is None else per_axis(start, 1, "start", self.in_days)[0]

    def failure_times(self, options: Mapping[str, Any]) -> Floats:
        if self.series.source is None:
            raise InputError("No profile can be predicted for; give times in at.")
        times, start = self.series.source.failure_times(), self._start(options)
        times = times if start is None else times[times > start]
        if len(times) == 0:
            raise InputError("There is no failure in these profiles' strata; give times in at.")
        return times[: np.searchsorted(times, np.min(self.series.ends), side="right")]

    def table(
        self, quantity: str, at: Times, options: Mapping[str, Any], contrast: str | None = None
    ) -> pl.DataFrame:
        """By default the times are those of the failures."""
        return super().table(
            quantity, self.failure_times(options) if at is None else at, options, contrast
        )

    def equality_test(
        self, quantity: str, between: Times, options: Mapping[str, Any]
    ) -> pl.DataFrame:
        if between is None:
            return self.supremum_test(quantity, (self._start(options) or 0.0, None), options)
        first, last = per_axis(between, 2, "between", self.in_days)
        return self.supremum_test(quantity, (first, last), options)

    def plot(
        self, quantity: str, label: str, at: Times, options: Mapping[str, Any], ax: Axes | None
    ) -> Axes:
        if at is None:
            at = thinned(self.failure_times(options), self._start(options) or 0.0)
        with gaps_allowed():
            table = self.table(quantity, at, options)
        names = self.axis_labels[0], label
        return step_curves(table, self.series.labels(), names, options.get("level", 0.95), ax)
