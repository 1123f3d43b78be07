"""The result of ``kaplan_meier``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np
import polars as pl

from cohazard._checks import choice, confidence
from cohazard._curves.long_form import keyed
from cohazard._curves.request import Inference
from cohazard._curves.support import warn_of_stretches
from cohazard._intake.points import read_times
from cohazard._life_tables.ranks import RankOptions, Ranks
from cohazard._life_tables.shared import LifeTable, required, tallies
from cohazard._plots.curves import NAMES
from cohazard._plots.style import Axes
from cohazard._report import Report
from cohazard._types import Floats, Times

QUANTITIES = ("survival", "cumulative_hazard", "restricted_mean")


def _core_name(quantity: str) -> str:
    return choice("quantity", quantity, QUANTITIES).replace("_", "-")


@dataclass(frozen=True, eq=False, repr=False)
class KaplanMeier(LifeTable):
    """The result of ``kaplan_meier``.

    Its curves have one row for each group and time, and take the arguments of ``Inference``. A
    group is named by a value of the ``by`` column, or by a tuple if there are several.
    """

    def _event_columns(self) -> list[str]:
        return ["events"]

    def cumulative_hazard(self, at: Times = None, **options: Unpack[Inference]) -> pl.DataFrame:
        """The Nelson-Aalen cumulative hazard."""
        return self._table("cumulative-hazard", at, options)

    def tidy(self, level: float = 0.95) -> pl.DataFrame:
        """Survival at each group's failure times."""
        return self.survival(level=level)

    def quantile(self, p: Any = 0.5, *, level: float = 0.95) -> pl.DataFrame:
        """The time by which the share ``p`` has failed, or several shares; by default the median.

        The interval holds the times at which the limits of survival hold ``1 - p``. A time that
        the curve or its limit does not reach is null. Where the curve stays at exactly ``1 - p``,
        the quantile is the middle of that stretch.
        """
        shares = read_times(p, "p", False).ravel()
        found = self._model.quantiles(shares.tolist(), confidence(level))
        stretches = self._curve(None).series.known().thin_stretches(None)
        warn_of_stretches(stretches, np.nan_to_num(found["estimate"], nan=np.inf)[:, None])
        groups = np.repeat(self._groups(), len(shares))
        keys = {name: key[groups] for name, key in self._keys().items()}
        return keyed(keys, {"p": np.tile(shares, len(self._groups()))} | found)

    def difference(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        quantity: str = "survival",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The group ``first`` minus the group ``second``.

        ``quantity`` is ``"survival"``, ``"cumulative_hazard"`` or ``"restricted_mean"``.
        """
        return self._both(first, second, None).table(
            _core_name(quantity), required(at), options, "difference"
        )

    def ratio(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        quantity: str = "survival",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The group ``first`` over the group ``second``, as in ``difference``."""
        return self._both(first, second, None).table(
            _core_name(quantity), required(at), options, "ratio"
        )

    def test(self, **options: Unpack[RankOptions]) -> pl.DataFrame:
        """The log-rank test that all groups have the same survival, within any ``strata``.

        See ``RankOptions``. On independent rows it equals R's ``survdiff``.
        """
        return Ranks(self._model, self._by, "survival").test(options)

    def expected(self) -> pl.DataFrame:
        """Each group's ``observed`` events, and those ``expected`` if the groups do not differ."""
        return Ranks(self._model, self._by, "survival").expected()

    def equality_test(
        self,
        first: Any,
        second: Any,
        *,
        quantity: str = "survival",
        between: Times = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pl.DataFrame:
        """The supremum test that two groups' curves are equal, as in ``CoxFit.equality_test``."""
        options = {"draws": draws, "seed": seed}
        return self._both(first, second, None).equality_test(_core_name(quantity), between, options)

    def curve_vcov(self, at: Times, *, quantity: str = "survival") -> Floats:
        """The robust covariance between the rows of the table that ``quantity`` names."""
        return self._curve(None).vcov(_core_name(quantity), at)

    def plot(
        self,
        at: Times = None,
        *,
        quantity: Literal["survival", "cumulative_hazard"] = "survival",
        at_risk: bool | Times = True,
        events: bool = False,
        censoring: bool = False,
        ax: Axes | None = None,
        **options: Unpack[Inference],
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
        name = choice("quantity", quantity, QUANTITIES[:2])
        return self._curve(None).plot(
            _core_name(name),
            NAMES[name],
            at,
            options,
            ax,
            at_risk=at_risk,
            tallies=tallies(self._model, events, self._groups()),
            marks=self._marks(censoring),
        )

    def _report(self) -> Report:
        found = self._model.quantiles([0.5], 0.95)
        middle, low, high = (
            ["-" if np.isnan(time) else f"{time:.6g}" for time in found[name]]
            for name in ("estimate", "conf_low", "conf_high")
        )
        limits = [f"{a} to {b}" for a, b in zip(low, high, strict=True)]
        return self._described("Kaplan-Meier estimate", {"median": middle, "95% interval": limits})
