"""The residuals and score tests of a hazard model with one outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl

from cohazard._checks import choice, flag, unknown
from cohazard._curves.long_form import aligned
from cohazard._hazards.fit import HazardFit
from cohazard._hypotheses import contrast_matrix, test_table
from cohazard._plots.residuals import read_variable, residual_plot
from cohazard._plots.style import Axes
from cohazard._types import Floats
from cohazard.errors import InputError

Trend: TypeAlias = Literal["rank", "log", "identity"]
Residual: TypeAlias = Literal[
    "martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld"
]
RESIDUALS = ("martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld")
OF_ROWS = ("martingale", "deviance")


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosed(HazardFit):
    _time: Floats
    _name: str
    """The outcome's."""

    def _position(self) -> int:
        """The part that is examined."""
        return 0

    def _coefficients(self) -> list[int]:
        name = self._parts[self._position()].name
        return [k for k, (part, _) in enumerate(self._summary.labels) if part == name]

    def _time_label(self) -> str:
        return self._summary.counts.time_label(self._name)

    def score_test(self, terms: Any = None) -> pl.DataFrame:
        """The robust score test that some terms, by default all, have coefficients of zero."""
        contrasts = contrast_matrix(terms, self._summary, None, False)[:, self._summary.kept]
        if not (np.isin(contrasts, (0, 1)).all() and (contrasts.sum(axis=1) == 1).all()):
            raise InputError(
                "A score test takes the names of estimated terms; use wald_test for contrasts."
            )
        return test_table([self._model.score_test(contrasts.argmax(axis=1).tolist())])

    def proportionality_test(self, trend: Trend = "rank", *, by_term: bool = False) -> pl.DataFrame:
        """Cluster-robust tests of proportional hazards, for each term and then for all.

        Each is the score test for adding ``term × trend(t)``. It is null where the model already
        holds that product.

        Args:
            trend: The rank of the time among the failures, its logarithm, or the time itself.
            by_term: Gives one row to all levels of a factor, or all columns of a spline.
        """
        summary, groups = self._summary, dict[str, list[int]]()
        for place, k in enumerate(self._positions(self._parts[self._position()])):
            column = summary.columns[k]
            name = column.term if column and flag("by_term", by_term) else summary.labels[k][1]
            groups.setdefault(name, []).append(place)
        choice("trend", trend, ("rank", "log", "identity"))
        tests = self._model.proportionality_tests(self._position(), trend, list(groups.values()))
        return test_table(tests, term=[*groups, "GLOBAL"])

    def residuals(self, kind: Residual = "martingale") -> pl.DataFrame:
        """Residuals, one row for each input row, and null for a row that took no part.

        There is one column for each term, or the one column ``martingale`` or ``deviance``.
        Schoenfeld residuals
        are null for censored rows. As in R, only ``dfbeta`` includes the row's weight. Scaled
        Schoenfeld residuals are scaled by the total weight of the failures, and not, as in R, by
        their number, so that they do not depend on the unit of the weights.
        """
        values = self._model.residuals(self._position(), choice("kind", kind, RESIDUALS))
        summary, own = self._summary, self._coefficients()
        names = [kind] if kind in OF_ROWS else [summary.labels[k][1] for k in own]
        if not names:
            raise InputError(f"A model with no covariates has no {kind} residuals.")
        kept = (
            [0] if kind in OF_ROWS else [j for j, k in enumerate(own) if k not in summary.aliased]
        )
        columns = dict.fromkeys(names, np.full(len(values), np.nan))
        columns |= {names[k]: column for k, column in zip(kept, values.T, strict=True)}
        return pl.DataFrame(aligned(columns, self._summary.counts.present()))

    def plot_residuals(
        self,
        kind: Residual = "scaled-schoenfeld",
        term: str | None = None,
        *,
        against: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot residuals with a smoother. A trend in the default plot is a changing coefficient.

        The smoother has pointwise limits, which allow for clusters and take the fit as known.

        Args:
            kind: The kind of residual.
            term: Whose residuals, by default the first term's.
            against: One number for each input row, such as ``data["age"]``; by default the time.
            ax: The matplotlib axes to draw on.
        """
        table = self.residuals(kind)
        if term is not None and term not in table.columns:
            raise unknown("term", term, table.columns)
        term, time = term or table.columns[0], np.full(len(table), np.nan)
        time[self._summary.counts.present()] = self._time
        name, x = (
            (self._time_label(), time) if against is None else read_variable(against, len(table))
        )
        label = f"{kind.replace('-', ' ').capitalize().replace('sch', 'Sch')} residual"
        label += "" if kind in OF_ROWS else f" of {term}"
        level = (
            self.coef[self._coefficients()[table.columns.index(term)]]
            if kind == "scaled-schoenfeld"
            else 0.0
        )
        return residual_plot(
            x,
            {"Smoothed": table[term].to_numpy()},
            (name, label),
            ax,
            level,
            self._clusters_by_input_row(),
        )
