"""The result of ``cumulative_incidence``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import polars as pl

from cohazard._checks import choice
from cohazard._curves.curve import plot_stacked
from cohazard._curves.long_form import by_cause, keyed, stacked
from cohazard._curves.request import Inference
from cohazard._intake.causes import cause_name, chosen_causes, one_cause
from cohazard._intake.labels import group_of
from cohazard._life_tables.ranks import RankOptions, Ranks
from cohazard._life_tables.shared import LifeTable, required, tallies
from cohazard._plots.style import Axes
from cohazard._report import Report
from cohazard._types import Floats, Times
from cohazard.errors import InputError

OF_A_CAUSE = ("incidence", "time_lost", "cumulative_hazard")
OF_ALL = ("survival", "restricted_mean")


@dataclass(frozen=True, eq=False, repr=False)
class CumulativeIncidence(LifeTable):
    """The result of ``cumulative_incidence``.

    Its curves have one row for each group and time, and take the arguments of ``Inference``.
    Leaving out ``cause`` gives every cause within each group, with the column ``cause``.
    """

    def _event_columns(self) -> list[str]:
        return [f"events_{name}" for name in self._causes.names()]

    def _of_causes(
        self, quantity: str, at: Times, cause: Any, options: Mapping[str, Any]
    ) -> pl.DataFrame:
        return self._table(quantity, at, options, chosen_causes(self._causes, cause), cause is None)

    def incidence(
        self, at: Times = None, *, cause: Any = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The chance of having failed of a cause, by default at each group's failure times."""
        return self._of_causes("incidence", at, cause, options)

    def cumulative_hazard(
        self, at: Times = None, *, cause: Any = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The Nelson-Aalen cumulative hazard of a cause."""
        return self._of_causes("cumulative-hazard", at, cause, options)

    def time_lost(
        self, until: Times, *, cause: Any = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The mean time that is lost to a cause by each time: the area under its incidence."""
        return self._of_causes("time-lost", required(until), cause, options)

    def tidy(self, level: float = 0.95) -> pl.DataFrame:
        """The incidence of every cause at each group's failure times."""
        return self.incidence(level=level)

    def _read(self, quantity: str, cause: Any) -> tuple[str, bool]:
        """The core's name for a quantity, and whether it is of one cause."""
        name = choice("quantity", quantity, (*OF_A_CAUSE, *OF_ALL))
        if name in OF_ALL and cause is not None:
            raise InputError(f"{name} is of all causes together; drop cause=.")
        return name.replace("_", "-"), name in OF_A_CAUSE

    def _contrast(
        self,
        contrast: str,
        groups: tuple[Any, Any],
        at: Times,
        quantity: str,
        cause: Any,
        options: Mapping[str, Any],
    ) -> pl.DataFrame:
        name, by_itself = self._read(quantity, cause)
        causes = chosen_causes(self._causes, cause) if by_itself else [None]
        tables = [
            self._both(*groups, own).table(name, required(at), options, contrast) for own in causes
        ]
        return by_cause(tables, self._causes, 1) if by_itself and cause is None else tables[0]

    def difference(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        cause: Any = None,
        quantity: str = "incidence",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The group ``first`` minus the group ``second``, for the method named by ``quantity``."""
        return self._contrast("difference", (first, second), at, quantity, cause, options)

    def ratio(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        cause: Any = None,
        quantity: str = "incidence",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The group ``first`` over the group ``second``, for the method named by ``quantity``."""
        return self._contrast("ratio", (first, second), at, quantity, cause, options)

    def _ranked(self, cause: Any, read: Callable[[Ranks], pl.DataFrame]) -> pl.DataFrame:
        tables = []
        for own in chosen_causes(self._causes, cause):
            table = read(Ranks(self._model, self._by, "incidence", own))
            named = {"cause": self._causes.levels[0].new_from_index(own, len(table))}
            tables.append(keyed(named, table.to_dict()) if cause is None else table)
        return stacked(tables)

    def test(self, cause: Any = None, **options: Unpack[RankOptions]) -> pl.DataFrame:
        """Gray's test that a cause has the same incidence in all groups, within any ``strata``.

        Each group may have its own censoring, and the test begins once all have begun to enter.
        See ``RankOptions``.
        """
        return self._ranked(cause, lambda ranks: ranks.test(options))

    def expected(self, cause: Any = None) -> pl.DataFrame:
        """Each group's ``observed`` events of a cause, and those ``expected`` by Gray's test."""
        return self._ranked(cause, Ranks.expected)

    def equality_test(
        self,
        first: Any,
        second: Any,
        *,
        cause: Any = None,
        between: Times = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pl.DataFrame:
        """The supremum test that two groups have the same incidence of one cause."""
        both = self._both(first, second, one_cause(self._causes, cause))
        return both.equality_test("incidence", between, {"draws": draws, "seed": seed})

    def curve_vcov(self, at: Times, *, cause: Any = None, quantity: str = "incidence") -> Floats:
        """The robust covariance between the rows of one cause's table."""
        name, by_itself = self._read(quantity, cause)
        return self._curve(one_cause(self._causes, cause) if by_itself else None).vcov(name, at)

    def plot(
        self,
        at: Times = None,
        *,
        cause: Any = None,
        at_risk: bool | Times = True,
        events: bool = False,
        censoring: bool = False,
        ax: Axes | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot the incidence of a cause in each group, or of every cause.

        The other arguments are those of ``KaplanMeier.plot``.
        """
        causes, names = chosen_causes(self._causes, cause), self._causes.names()
        label = "Cumulative incidence" + (
            f" of {cause_name(names[causes[0]])}" if cause is not None else ""
        )
        return self._curve(causes[0]).plot(
            "incidence",
            label,
            at,
            options,
            ax,
            at_risk=at_risk,
            tallies=tallies(
                self._model, events, self._groups(), None if cause is None else causes[0]
            ),
            marks=self._marks(censoring),
            causes={cause_name(names[k]): self._curve(k) for k in causes}
            if cause is None
            else None,
        )

    def plot_stacked(
        self,
        group: Any = None,
        *,
        at_risk: bool | Times = True,
        events: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Stack one group's incidences. What lies above them is survival."""
        groups = [group_of(self._by, group)] if self._by or group is not None else [0]
        curves = {
            cause_name(name): self._curve(k, groups) for k, name in enumerate(self._causes.names())
        }
        return plot_stacked(curves, {}, at_risk, ax, tallies(self._model, events, groups))

    def _report(self) -> Report:
        return self._described("Cumulative incidence (Aalen-Johansen)", {})
