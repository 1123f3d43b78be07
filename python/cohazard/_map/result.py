"""The result of ``disease_map``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from cohazard._checks import confidence, flag, whole
from cohazard._hazards.cox_fit import CoxFit
from cohazard._map.refits import Refits
from cohazard._plots.disease_map import all_pairs, one_exposure
from cohazard._plots.style import Axes
from cohazard._publication.frame import PaperTable
from cohazard._publication.layout import interval, short_p
from cohazard._publication.lines import Line
from cohazard._report import Report, Reported, Section, counted
from cohazard._types import Floats, Formula
from cohazard.errors import InputError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiseaseMap(Reported):
    """The result of ``disease_map``.

    It holds the people's records, for ``fit``. What may leave a secure server is ``tidy()``.
    """

    _refits: Refits
    _columns: Mapping[str, Floats]
    _min_cases: int
    _notes: Sequence[str]

    def tidy(self, level: float = 0.95, *, exponentiate: bool = False) -> pl.DataFrame:
        """One row for each ordered pair, with its log hazard ratio as ``estimate``.

        ``q_value`` is the least false discovery rate at which the pair is a finding. ``infinite``
        marks a ratio of zero or infinity, which has no limits. With ``exponentiate``,
        the estimate and its limits are hazard ratios.
        """
        own, codes = self._columns, self._refits.data.codes.levels[0]
        margin = NormalDist().inv_cdf(0.5 + confidence(level) / 2) * own["std_error"]
        shown = np.exp if flag("exponentiate", exponentiate) else np.asarray
        counts = {
            n: pl.Series(own[n], nan_to_null=True).cast(pl.Int64)
            for n in ("cases", "exposed_cases")
        }
        columns = {
            "exposure": codes[self._refits.pairs[:, 0]],
            "outcome": codes[self._refits.pairs[:, 1]],
            **counts,
            "estimate": shown(own["estimate"]),
            "std_error": own["std_error"],
            "conf_low": shown(own["estimate"] - margin),
            "conf_high": shown(own["estimate"] + margin),
            "p_value": own["p_value"],
            "q_value": own["q_value"],
            "infinite": np.isinf(own["estimate"]),
        }
        return pl.DataFrame(columns, nan_to_null=True)

    def fit(self, exposure: Any, outcome: Any, formula: Formula = None) -> CoxFit:
        """One pair as an ordinary Cox model, whose first term is ``exposed``.

        It has the map's strata and clusters, and by default its formula. Its ``vcov("naive")`` is
        the model-based variance. Nothing is withheld here.
        """
        refits, codes = self._refits, self._refits.data.codes
        first, second = (codes.group(label, "code") for label in (exposure, outcome))
        if first == second:
            raise InputError("A pair must be of two different codes.")
        return refits.fit(
            refits.data.rows_of(first, second), refits.formula if formula is None else formula
        )

    def table(
        self,
        top: int = 20,
        *,
        labels: Mapping[Any, str] | None = None,
        level: float = 0.95,
        digits: int = 2,
    ) -> PaperTable:
        """The ``top`` pairs by their p-values, for a paper. ``labels`` maps codes to names."""
        own, names = self._columns, labels or {}
        order = np.lexsort((-np.abs(own["estimate"] / own["std_error"]), own["p_value"]))
        order = order[~np.isnan(own["p_value"][order])][: whole("top", top, 1)]
        rows, digits = (
            self.tidy(level, exponentiate=True)[order].to_dicts(),
            whole("digits", digits, 0, 12),
        )
        columns = {
            side: [str(names.get(row[side], row[side])) for row in rows]
            for side in ("exposure", "outcome")
        }
        columns |= {
            name.replace("_", " "): [row[name] for row in rows]
            for name in ("cases", "exposed_cases")
        }
        columns[f"hazard ratio ({100 * level:g}% CI)"] = [
            "infinite"
            if row["estimate"] == np.inf
            else interval(Line(()).with_numbers(row), digits, True)
            for row in rows
        ]
        columns["q"] = [short_p(row["q_value"]) for row in rows]
        return PaperTable(
            columns, {name: pl.Int64 if "cases" in name else pl.String for name in columns}
        )

    def plot(
        self,
        exposure: Any = None,
        *,
        fdr: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """A heat map of all pairs, or the ratios of all outcomes after one ``exposure``.

        The pairs with a ``q_value`` of at most ``fdr`` are coloured. ``labels`` names the codes.
        """
        codes, pairs = self._refits.data.codes, self._refits.pairs
        names = [str((labels or {}).get(code, code)) for code in codes.levels[0]]
        table = self.tidy(exponentiate=True).with_columns(
            pl.Series("found", self._columns["q_value"] <= confidence(fdr))
        )
        if exposure is None:
            return all_pairs(pairs, table, names, fdr, ax)
        own = np.flatnonzero(pairs[:, 0] == (code := codes.group(exposure, "code")))
        if not len(own):
            raise InputError(f"The map has no pair with the exposure {exposure!r}.")
        return one_exposure(table[own], [names[k] for k in pairs[own, 1]], names[code], fdr, ax)

    def _report(self) -> Report:
        own, data, table = self._columns, self._refits.data, self.table(10)
        people = f"{len(np.unique(data.owner)):,} people"
        found = f"{int((own['q_value'] <= 0.05).sum()):,} with q ≤ 0.05"
        summary = ", ".join(
            [people, counted(data.codes.count, "code"), counted(len(own["cases"]), "pair"), found]
        )
        hidden, infinite = np.isnan(own["exposed_cases"]).sum(), np.isinf(own["estimate"]).sum()
        notes = [
            f"Null, with under {self._min_cases} exposed cases: {counted(hidden, 'pair')}."
        ] * bool(hidden)
        notes += [f"With an infinite estimate: {counted(infinite, 'pair')}."] * bool(infinite)
        rows = [*zip(*table._cells(), strict=True)]
        return Report(
            "Disease map", summary, table.columns, [Section("", rows)], [*notes, *self._notes]
        )
