"""The result of a frailty model."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import choice, confidence, number
from cohazard._curves.curve import Curve
from cohazard._curves.long_form import keyed, profile_keys
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference
from cohazard._hazards.subjects import Axis, Subjects, read_subjects
from cohazard._hypotheses import test_table
from cohazard._intake.labels import Labels
from cohazard._linear import LinearFit
from cohazard._plots.curves import NAMES
from cohazard._plots.style import Axes
from cohazard._publication.lines import Line, Listing
from cohazard._regression import Kind
from cohazard._report import Report, Section, figure, p_value
from cohazard._types import Floats, Profiles, Times

PART = "frailty"
QUANTITIES = {"survival": "breslow-survival", "cumulative_hazard": "cumulative-hazard"}


@dataclass(frozen=True, eq=False, repr=False)
class FrailtyCoxFit(LinearFit):
    """The result of ``frailty_cox``.

    Errors come from the inverse observed information, which allows for the baseline and for the
    variance. That is ``kind="naive"``, the default here; ``kind="robust"`` gives the sandwich.
    """

    _errors: ClassVar = "naive"
    _model: _core.FrailtyFit
    _clusters: Labels
    _intervals: dict[float, tuple[float, float]] = field(default_factory=dict)
    """The profile intervals so far, by level."""

    def _kind(self, kind: str | None) -> str:
        return choice("kind", self._errors if kind is None else kind, ("naive", "robust"))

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
        keys = {own.name: own for own in self._clusters.levels}
        return keyed(keys, counts | self._model.frailties(confidence(level)))

    def _listings(
        self, level: float, exponentiate: bool, kind: Kind | None, counts: bool
    ) -> list[Listing]:
        """The variance stands beneath the hazard ratios."""
        own, row = (
            super()._listings(level, exponentiate, kind, counts)[0],
            self.tidy(level).row(-1, named=True),
        )
        line = Line(("Frailty variance",))
        line = (
            replace(line, remark="not converged")
            if row["p_value"] is None
            else line.with_numbers(row)
        )
        return [replace(own, footer=[line])]

    def _subjects(self, profiles: Profiles) -> Subjects:
        return read_subjects(profiles, self._parts, [(0, [0])], [Axis(self._parts[0].name)])

    def _curve(self, subjects: Subjects, frailty: float | None) -> Curve:
        frailty = None if frailty is None else number("frailty", frailty)
        series = Series(
            self._model.at_profiles(subjects.profiles, frailty) if subjects.profiles else None,
            keys={} if subjects.compared else profile_keys(subjects.complete),
            complete=subjects.complete,
            labels=subjects.labels,
            ends=subjects.ends,
        )
        counts = self._summary.counts
        return Curve(series, [counts.time_label(self._parts[0].name)], counts.in_days)

    def survival(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        frailty: float | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The marginal survival ``(1 + θ Λ)^(-1/θ)``, or at a given frailty ``exp(-frailty Λ)``.

        Args:
            profiles: Covariate values, with the stratum and the offset if there are any.
            at: The times, by default every failure time.
            frailty: Makes the curve conditional. A frailty of 1 is the mean at the origin.
            **options: See ``Inference``.
        """
        return self._curve(self._subjects(profiles), frailty).table("breslow-survival", at, options)

    def cumulative_hazard(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        frailty: float | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """Minus the log of ``survival``. For recurrences, ``frailty=1`` gives their mean number."""
        return self._curve(self._subjects(profiles), frailty).table(
            "cumulative-hazard", at, options
        )

    def difference(
        self,
        first: Profiles,
        second: Profiles,
        at: Times,
        *,
        quantity: Literal["survival", "cumulative_hazard"] = "survival",
        frailty: float | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """One profile's curve minus another's. ``quantity`` names the method that gives them."""
        both = self._curve(self._subjects(first).versus(self._subjects(second)), frailty)
        return both.table(
            QUANTITIES[choice("quantity", quantity, [*QUANTITIES])], at, options, "difference"
        )

    def plot_curves(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        quantity: Literal["survival", "cumulative_hazard"] = "survival",
        frailty: float | None = None,
        at_risk: bool | Times = False,
        ax: Axes | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot each profile's curve with its limits. ``at_risk`` adds the numbers at risk."""
        name, curve = (
            choice("quantity", quantity, [*QUANTITIES]),
            self._curve(self._subjects(profiles), frailty),
        )
        return curve.plot(QUANTITIES[name], NAMES[name], at, options, ax, at_risk=at_risk)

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
