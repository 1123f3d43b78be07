"""The result of ``kaplan_meier``."""

from typing import Any, Unpack

import numpy as np
import polars as pl

from cohazard._checks import announce, confidence
from cohazard._curves import keyed, reads
from cohazard._intake.points import read_times
from cohazard._life_tables.ranks import RankOptions, expected, rank_test
from cohazard._life_tables.table import LifeTable


@reads(quantity="survival")
class KaplanMeier(LifeTable):
    """The result of ``kaplan_meier``.

    Its curves have one row for each group and time, and take the arguments of ``Inference``. A
    group is named by a value of the ``by`` column, or by a tuple if there are several.
    """

    def quantile(self, p: Any = 0.5, *, level: float = 0.95) -> pl.DataFrame:
        """The time by which the share ``p`` has failed, or several shares; by default the median.

        The interval holds the times at which the limits of survival hold ``1 - p``. A time that
        the curve or its limit does not reach is null. Where the curve stays at exactly ``1 - p``,
        the quantile is the middle of that stretch.
        """
        shares = read_times(p, "p", False).ravel()
        found = self._model.quantiles(shares.tolist(), confidence(level))
        last = np.nan_to_num(found["estimate"], nan=np.inf).max()
        announce(self._curve(None).series.known().stretch_notices(last))
        groups = np.repeat(self._groups(), len(shares))
        keys = {name: key[groups] for name, key in self._keys().items()}
        return keyed(keys, {"p": np.tile(shares, len(self._groups()))} | found)

    def test(self, **options: Unpack[RankOptions]) -> pl.DataFrame:
        """The log-rank test that all groups have the same survival, within any ``strata``.

        See ``RankOptions``. On independent rows it equals R's ``survdiff``.
        """
        return rank_test(self._model, self._by, "survival", options)

    def expected(self) -> pl.DataFrame:
        """Each group's ``observed`` events, and those ``expected`` if the groups do not differ."""
        return expected(self._model, self._by, "survival")

    def _cells(self) -> dict[str, list[str]]:
        found = self._model.quantiles([0.5], 0.95)
        middle, low, high = (
            ["-" if np.isnan(time) else f"{time:.6g}" for time in found[name]]
            for name in ("estimate", "conf_low", "conf_high")
        )
        limits = [f"{a} to {b}" for a, b in zip(low, high, strict=True)]
        return {"median": middle, "95% interval": limits}
