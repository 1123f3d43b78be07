"""The residuals and the test of proportionality, for a hazard model of one outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import polars as pl

from cohazard._checks import choice, flag, unknown
from cohazard._curves.long_form import aligned, under_causes
from cohazard._hazards.fit import HazardFit
from cohazard._hypotheses import contrast_matrix, test_table
from cohazard._intake import Labels, one_cause
from cohazard._intake.causes import selector
from cohazard._plots.residuals import read_variable, residual_plot
from cohazard._plots.style import Axes
from cohazard._types import Floats
from cohazard.errors import InputError

Trend: TypeAlias = Literal["rank", "log", "identity"]
Residual: TypeAlias = Literal[
    "martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld"
]
OF_ROWS = ("martingale", "deviance")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnosed(HazardFit):
    _time: Floats

    def _examined(self) -> Labels | None:
        """The parts, if there are several."""
        return self._competing()

    def _position(self, chosen: Mapping[str, Any]) -> int:
        """The part that is examined."""
        return one_cause(parts, chosen.get(selector(parts))) if (parts := self._examined()) else 0

    def _coefficients(self, position: int) -> list[int]:
        name = self._parts[position].name
        return [k for k, (part, _) in enumerate(self._summary.labels) if part == name]

    def proportionality_test(
        self, trend: Trend = "rank", *, by_term: bool = False, **selectors: Any
    ) -> pl.DataFrame:
        """Cluster-robust tests of proportional hazards, for each term and then for all.

        Each is the score test for adding ``term × trend(t)``. It is null where the model already
        holds that product. Without ``cause`` or ``part``, it gives each part that has terms.

        Args:
            trend: The rank of the time among the failures, its logarithm, or the time itself.
            by_term: Gives one row to all levels of a factor, or all columns of a spline.
        """
        choice("trend", trend, get_args(Trend))
        if not (causes := self._examined()) or selectors.get(selector(causes)) is not None:
            return self._proportionality(self._position(selectors), trend, by_term)
        tested = [k for k, part in enumerate(self._parts) if part.design.headings] or [0]
        return under_causes({k: self._proportionality(k, trend, by_term) for k in tested}, causes)

    def _proportionality(self, position: int, trend: str, by_term: bool) -> pl.DataFrame:
        summary, groups = self._summary, dict[str, list[int]]()
        kept = [k for k in self._coefficients(position) if k in summary.kept]
        for k in self._positions(self._parts[position]):
            place, column = kept.index(k), summary.columns[k]
            name = column.term if column and flag("by_term", by_term) else summary.labels[k][1]
            groups.setdefault(name, []).append(place)
        tests = self._model.proportionality_tests(position, trend, [*groups.items()])
        return test_table(tests, term=[*groups, "GLOBAL"])

    def residuals(self, kind: Residual = "martingale", **selectors: Any) -> pl.DataFrame:
        """Residuals, one row for each input row, and null for a row that took no part.

        There is one column for each term, or the one column ``martingale`` or ``deviance``.
        Schoenfeld residuals are null for censored rows. As in R, only ``dfbeta`` includes the row's
        weight. Scaled Schoenfeld residuals are scaled by the total weight of the failures, and not,
        as in R, by their number, so that they do not depend on the unit of the weights.
        """
        summary, position = self._summary, self._position(selectors)
        values = self._model.residuals(position, choice("kind", kind, get_args(Residual)))
        terms = {summary.labels[k][1]: k in summary.kept for k in self._coefficients(position)}
        names: dict[str, bool] = {kind: True} if kind in OF_ROWS else terms
        if not names:
            raise InputError(f"A model with no covariates has no {kind} residuals.")
        columns = dict.fromkeys(names, np.full(len(values), np.nan))
        columns |= dict(zip((name for name in names if names[name]), values.T, strict=True))
        return pl.DataFrame(aligned(columns, self._summary.counts.present()))

    def plot_residuals(
        self,
        kind: Residual = "scaled-schoenfeld",
        term: str | None = None,
        *,
        against: Any = None,
        ax: Axes | None = None,
        **selectors: Any,
    ) -> Axes:
        """Plot residuals with a smoother. A trend in the default plot is a changing coefficient.

        The smoother has pointwise limits, which allow for clusters and take the fit as known.

        Args:
            kind: The kind of residual.
            term: Whose residuals, by default the first term's.
            against: One number for each input row, such as ``data["age"]``; by default the time.
            ax: The matplotlib axes to draw on.
        """
        table, counts = self.residuals(kind, **selectors), self._summary.counts
        if term is not None and term not in table.columns:
            raise unknown("term", term, table.columns)
        term = term or table.columns[0]
        name = counts.time_label(counts.outcome)
        x = np.full(len(table), np.nan)
        x[counts.present()] = self._time
        name, x = (name, x) if against is None else read_variable(against, len(table))
        label = f"{kind.replace('-', ' ').capitalize().replace('sch', 'Sch')} residual"
        label += "" if kind in OF_ROWS else f" of {term}"
        slopes = self.coef[self._coefficients(self._position(selectors))]
        level = slopes[table.columns.index(term)] if kind == "scaled-schoenfeld" else 0.0
        series = {"Smoothed": table[term].to_numpy()}
        return residual_plot(x, series, (name, label), ax, level, self._clusters_by_input_row())


class OnePart(Diagnosed):
    def score_test(self, terms: Any = None) -> pl.DataFrame:
        """The robust score test that some terms, by default all, have coefficients of zero."""
        contrasts = contrast_matrix(terms, self._summary, None, False)[:, self._summary.kept]
        if not (np.isin(contrasts, (0, 1)).all() and (contrasts.sum(axis=1) == 1).all()):
            raise InputError(
                "A score test takes the names of estimated terms; use wald_test for contrasts."
            )
        return test_table([self._model.score_test(contrasts.argmax(axis=1).tolist())])
