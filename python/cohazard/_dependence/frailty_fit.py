"""The result of a frailty model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import choice, confidence, number
from cohazard._curves import Curve, keyed, reads
from cohazard._hypotheses import test_table
from cohazard._models.curves import BRESLOW, SurvivalCurves
from cohazard._publication.lines import Line, Listing
from cohazard._regression import Kind
from cohazard._report import Report, Section, figure, p_value
from cohazard._types import Floats

PART = "frailty"


@reads("frailty", quantity="survival")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FrailtyCoxFit(SurvivalCurves):
    """The result of ``frailty_cox``.

    Errors come from the inverse observed information, which allows for the baseline and for the
    variance. That is ``kind="naive"``, the default here; ``kind="robust"`` gives the sandwich.

    Survival is the marginal ``(1 + θ Λ)^(-1/θ)``, and the cumulative hazard is minus its log. Given
    ``frailty``, survival is the conditional ``exp(-frailty Λ)``. A frailty of 1 is the mean at the
    origin, and for recurrences its cumulative hazard is their mean number.
    """

    _renamed: ClassVar = BRESLOW
    _model: _core.FrailtyFit
    _intervals: dict[float, tuple[float, float]] = field(default_factory=dict)
    """The profile intervals so far, by level."""

    def _kind(self, kind: str | None) -> str:
        return choice("kind", "naive" if kind is None else kind, self._summary.kinds)

    def vcov(self, kind: str = "naive") -> Floats:
        """The covariance of ``coef``: ``"naive"``, the inverse information, or ``"robust"``."""
        return super().vcov(kind)

    def tidy(
        self, level: float = 0.95, exponentiate: bool = False, *, kind: Kind | None = None
    ) -> pl.DataFrame:
        """One row for each coefficient, as for any regression, and one for the frailty's variance.

        That row is never exponentiated. Its interval is from the profile likelihood, its
        ``p_value`` is that of ``variance_test``, and its ``statistic`` is the root of that test's.
        """
        table, last = super().tidy(level, exponentiate, kind=kind), len(self.coef) - 1
        own: dict[str, Any] = {"estimate": self.coef[last]}
        if last not in self._summary.unsettled:
            if level not in self._intervals:
                self._intervals[level] = self._model.variance_interval(level)
            test, (low, high) = self._model.variance_test(), self._intervals[level]
            own |= {"statistic": math.sqrt(test.statistic), "p_value": test.p_value}
            own |= {"conf_low": low, "conf_high": high}
        changed = {name: np.append(table[name].to_numpy()[:last], own[name]) for name in own}
        return keyed({}, table.to_dict() | changed)

    def variance_test(self) -> pl.DataFrame:
        """The likelihood-ratio test that the variance is zero, as ``statistic, df, p_value``.

        Zero is the edge of the variance's range, so the p-value is half that of a chi-squared test.
        """
        return test_table([self._model.variance_test()])

    def frailties(self, level: float = 0.95) -> pl.DataFrame:
        """Each cluster's frailty, given its data: the mean, the standard deviation and an interval.

        ``expected`` is the number of events that a frailty of one would give. The fitted parameters
        are taken as known.
        """
        events, expected = self._model.cluster_counts().T
        counts = {"events": events.astype(np.int64), "expected": expected}
        clusters = self._cohort.cluster
        keys = clusters.keys(range(clusters.count)) if clusters else {}
        return keyed(keys, counts | self._model.frailties(confidence(level)))

    def _listings(
        self, level: float, exponentiate: bool, kind: Kind | None, counts: bool
    ) -> list[Listing]:
        """The variance stands beneath the hazard ratios."""
        ratios = super()._listings(level, exponentiate, kind, counts)[0]
        line, row = Line(("Frailty variance",)), self.tidy(level).row(-1, named=True)
        if row["p_value"] is None:
            return [replace(ratios, footer=[replace(line, remark="not converged")])]
        return [replace(ratios, footer=[line.with_numbers(row)])]

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Curve:
        frailty = None if chosen.get("frailty") is None else number("frailty", chosen["frailty"])
        return self._curve(
            self._series(who, self._view(), lambda read: self._model.at(read, frailty))
        )

    def _report(self) -> Report:
        report, row = super()._report(), self.tidy().row(-1, named=True)
        if row["p_value"] is None:
            return report
        cells = [
            *report.sections[-1].rows[0][:4],
            f"{figure(row['conf_low'], 3)} to {figure(row['conf_high'], 3)}",
            p_value(row["p_value"]),
        ]
        note = "The variance has a profile-likelihood interval and a likelihood-ratio test."
        sections = [*report.sections[:-1], Section(report.sections[-1].heading, [cells])]
        return replace(report, sections=sections, notes=[report.notes[0], note, *report.notes[1:]])
