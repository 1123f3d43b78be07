"""The one kind of surface, over the times of several outcomes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from cohazard._checks import choice, some, unknown
from cohazard._curves.long_form import aligned, keyed
from cohazard._curves.reader import Reader
from cohazard._intake import named
from cohazard._intake.points import grid, read_times
from cohazard._plots.curves import NAMES, gaps_allowed, step_curves
from cohazard._plots.diagonal import add_yardsticks
from cohazard._plots.heat import heat_map
from cohazard._plots.style import GREY, Axes, ratio_axis, unused_colours
from cohazard._records import Shape
from cohazard._types import Floats, Times
from cohazard.errors import InputError

DEPENDENCE = ("cross_ratio", "reciprocal_cross_ratio", "concordance")
OF_CAUSES = ("incidence", "casewise", "risk_ratio")
"""The methods that read the joint incidence of two causes."""
QUANTITIES = ("survival", "cumulative_hazard", *DEPENDENCE, "conditional_probability")
"""The other methods that read a surface."""
SIDE = 80
_GIVEN_SECOND = {"conditional_probability": "first-given-second"}


def outcomes_of(part: object, names: Sequence[str]) -> list[str]:
    """The outcomes that ``part`` names, in its order."""
    chosen = list(names) if part is None else [named(own, names) for own in str(part).split(":")]
    for name in chosen:
        if name not in names:
            raise unknown("outcome", name, names)
    return chosen


@dataclass(frozen=True, kw_only=True)
class Surface(Reader):
    outcomes: Sequence[str]
    horizons: Sequence[float]
    """For each outcome, how far a plot or a check goes by default."""
    renamed: Mapping[str, str] = field(default_factory=_GIVEN_SECOND.copy)
    owner: str = ""
    """What follows an outcome's name on its axis."""

    @property
    def axis_labels(self) -> list[str]:
        return [
            self.counts.time_label(n + self.owner, not self.outcomes[1:]) for n in self.outcomes
        ]

    @property
    def origin(self) -> float:
        return self.start or 0.0

    def conditional(self, given: str | None, at: Times, options: Mapping[str, Any]) -> pl.DataFrame:
        if given is not None and (given := named(given, self.outcomes)) not in self.outcomes:
            raise unknown("outcome", given, self.outcomes)
        if given in (None, self.outcomes[-1]):
            return self.table("conditional_probability", at, options)
        reverse = replace(self, renamed={"conditional_probability": "second-given-first"})
        return reverse.table("conditional_probability", at, options)

    def equality_test(
        self, quantity: str, between: Any, options: Mapping[str, Any]
    ) -> pl.DataFrame:
        between = (self.origin, self.horizons) if between is None else between
        if not isinstance(between, list | tuple) or len(between) != 2 or between[1] is None:
            raise InputError("between must be two corners, such as ((0, 0), (24, 36)).")
        return self.supremum_test(quantity, (between[0], between[1]), options)

    def shapes(self, until: Times) -> pl.DataFrame:
        if self.start is not None:
            raise InputError("A surface is checked from the origin; fit it without start=.")
        ends = self.times(self.horizons if until is None else until, "until")
        self.check_covers(np.array([ends]))
        found = self.series.known().check_shape(ends)
        columns = {name: [getattr(each, name) for each in found] for name in Shape._fields}
        return keyed(self.series.keys, aligned(columns, self.series.complete))

    def _ends(self, until: Times) -> Sequence[float]:
        if self.axes != 2:
            raise InputError("This plot shows two outcomes; choose them with part='first:second'.")
        ends = self.horizons if until is None else self.times(until, "until")
        if min(ends) <= self.origin:
            raise InputError("The range of the plot is empty; give later times in until=.")
        return ends

    def _table(self, quantity: str, at: Times, options: Mapping[str, Any]) -> pl.DataFrame:
        with gaps_allowed():
            return replace(self, bare=[quantity]).table(quantity, at, options)

    def heat_map(self, quantity: str, until: Times, ax: Axes | None) -> Axes:
        if len(labels := self.series.labels()) != 1:
            raise InputError(f"A heat map shows one surface; choose one of {some(labels)}.")
        first, second = (np.linspace(self.origin, end, SIDE) for end in self._ends(until))
        table = self._table(quantity, grid(first, second), {})
        values = np.where(table["at_risk"].to_numpy() > 0, table["estimate"].to_numpy(), np.nan)
        names = self.axis_labels[0], self.axis_labels[1], self.label(quantity)
        return heat_map((first, second), values.reshape(SIDE, SIDE), names, labels[0], ax)

    def slices(
        self,
        quantity: str,
        second: Times,
        until: Times,
        ax: Axes | None,
        options: Mapping[str, Any],
    ) -> Axes:
        ends = self._ends(until)
        origin = self.request("survival", [ends], options).start or 0.0
        fixed = read_times(
            [origin, (origin + ends[1]) / 2] if second is None else second,
            "second",
            self.counts.in_days,
        ).ravel()
        at = [(t, cut) for cut in fixed for t in np.linspace(origin, ends[0], 2 * SIDE)]
        cuts = [f"{self.axis_labels[1]} = {cut:.4g}" for cut in fixed]
        labels = [
            ", ".join(filter(None, (label, cut))) for label in self.series.labels() for cut in cuts
        ]
        table = self._table(quantity, at, options)
        names = (self.axis_labels[0], self.label(quantity))
        return step_curves(table, labels, names, options.get("level", 0.95), ax, time="time_1")

    def label(self, quantity: str) -> str:
        return "Joint incidence" if quantity == "incidence" and self.axes > 1 else NAMES[quantity]

    def plot(self, quantity: str, at: Times, options: Mapping[str, Any], ax: Axes | None) -> Axes:
        """Each surface at ``(t, t)`` against ``t``, for each of the times ``at``."""
        default = np.linspace(self.origin, min(self.horizons), SIDE)
        times = default if at is None else read_times(at, "at", self.counts.in_days).ravel()
        table = self._table(quantity, np.column_stack([times] * self.axes), options)
        names, level = (self.diagonal_label(), self.label(quantity)), options.get("level", 0.95)
        time = "time_1" if self.axes > 1 else "time"
        return step_curves(table, self.series.labels(), names, level, ax, time=time, steps=False)

    def diagonal_label(self) -> str:
        first, *others = (
            name.casefold().removesuffix(" (days)").split() for name in self.axis_labels
        )
        scales = ("age", "days", "months", "years")
        shared = [word for word in first if all(word in words for words in (scales, *others))]
        return (shared[0].capitalize() if shared else "Time") + " (days)" * self.counts.in_days

    def dependence(
        self, measure: str, until: Times, ax: Axes | None, options: Mapping[str, Any]
    ) -> Axes:
        choice("measure", measure, DEPENDENCE)
        ax = self.plot(measure, np.linspace(0.2, 1, 17) * min(self._ends(until)), options, ax)
        if measure == "concordance":
            ax.axhline(0, color=GREY, linestyle=":", linewidth=1)
        else:
            ratio_axis(ax, "y")
        return ax

    def diagonal(
        self, quantity: str, until: Times, ax: Axes | None, options: Mapping[str, Any]
    ) -> Axes:
        choice("quantity", quantity, OF_CAUSES)
        end, labels = min(self._ends(until)), self.series.labels()

        def read(name: str, times: Floats, options: Mapping[str, Any]) -> pl.DataFrame:
            with gaps_allowed():
                return self.table(name, np.column_stack([times, times]), options)

        # The plot starts shortly before the first double failure, as ages have none for decades.
        origin = self.request(quantity, [(end, end)], options).start
        times, bare = np.linspace(origin or 0, end, SIDE), {"errors": False, "start": origin}
        risen = read("incidence", times, bare)["estimate"].to_numpy().reshape(-1, SIDE) > 0
        first = int(risen.any(axis=0).argmax())
        times = np.linspace(times[max(first - 4, 0) if quantity == "incidence" else first], end, 40)
        table = read(quantity, times, options)
        names = self.diagonal_label(), "Risk" if quantity == "incidence" else NAMES[quantity]
        labels = [", ".join(filter(None, ("Both" * (quantity == "incidence"), n))) for n in labels]
        colours = unused_colours(ax, len(labels))
        ax = step_curves(
            table, labels, names, options.get("level", 0.95), ax, time="time_1", steps=False
        )
        if quantity == "risk_ratio":
            ratio_axis(ax, "y")
            return ax
        one, other = (read(f"{name}-incidence", times, bare) for name in ("first", "second"))
        lines = {"Marginal incidence": other}
        if quantity == "incidence":
            alike = np.allclose(one["estimate"], other["estimate"], equal_nan=True)
            product = other.with_columns(estimate=one["estimate"] * other["estimate"])
            lines["Its square" if alike else "Product of the margins"] = product
        return add_yardsticks(ax, lines, colours)
