"""The result of a copula model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import confidence
from cohazard._curves.long_form import aligned, keyed, profile_keys
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference
from cohazard._curves.surface import Surface
from cohazard._formulas.aliases import at_profiles
from cohazard._hazards.cox_fit import CoxFit
from cohazard._hazards.subjects import Axis, Subjects, read_subjects
from cohazard._intake.labels import Labels
from cohazard._linear import LinearFit
from cohazard._plots.copula import check_plot
from cohazard._plots.style import Axes
from cohazard._publication.lines import Line, Listing
from cohazard._regression import Kind
from cohazard._types import Profiles, Times

PART = "dependence"
MEMBERS = ("first", "second")


@dataclass(frozen=True, eq=False, repr=False)
class CopulaCoxFit(LinearFit):
    """The result of ``copula_cox``.

    A profile describes a pair. Its ``x`` holds for both members, unless it has ``x_1`` and ``x_2``.
    """

    _model: _core.CopulaFit
    _marginal: CoxFit
    _groups: Labels | None
    """Each row's values of the dependence columns, if those are few."""
    _horizon: float

    @property
    def marginal(self) -> CoxFit:
        """The first stage, with one member's curves, residuals and tests."""
        return self._marginal

    def kendall_tau(self, profiles: Profiles = None, *, level: float = 0.95) -> pl.DataFrame:
        """Kendall's tau between two members, given their covariates.

        The limits are made on Fisher's scale and cut at zero. At independence the estimate is zero,
        with an upper limit and no error.

        Args:
            profiles: The columns of the dependence. Where they have a few combinations, the default
                is each of those.
            level: The confidence level.
        """
        groups = self._groups if profiles is None else None
        named = groups.keys(range(groups.count)) if groups else {}
        part = self._parts[1]
        matrices, complete = at_profiles([(part.design, part.aliases)], named or profiles)
        rows = matrices[0] if matrices else np.empty((0, len(self._positions(part))))
        found = aligned(self._model.kendall_tau(rows, confidence(level)), complete)
        return keyed(named or profile_keys(complete), found)

    def _listings(
        self, level: float, exponentiate: bool, kind: Kind | None, counts: bool
    ) -> list[Listing]:
        """Kendall's tau stands beneath the margins, if it has a few values."""
        margins, dependence = super()._listings(level, exponentiate, kind, counts)
        name, groups = ("Kendall's tau",), self._groups
        if groups is None and dependence.lines:
            return [margins, dependence]
        keys = [(own,) for own in groups.names()] if groups else [()]
        rows = self.kendall_tau(level=level).rows(named=True)
        footer = [Line(name, key).with_numbers(row) for key, row in zip(keys, rows, strict=True)]
        return [replace(margins, footer=[Line(name)] * bool(groups) + footer), dependence]

    def _subjects(self, profiles: Profiles) -> Subjects:
        axes = [Axis(name, k) for k, name in enumerate(MEMBERS, 1)]
        return read_subjects(profiles, self._parts, [(0, [0]), (0, [1]), (1, [0])], axes)

    def _surface(self, profiles: Profiles) -> Surface:
        subjects, counts = self._subjects(profiles), self._summary.counts
        series = Series(
            self._model.at_profiles(subjects.profiles) if subjects.profiles else None,
            keys=profile_keys(subjects.complete),
            complete=subjects.complete,
            labels=subjects.labels,
            stratum="profile's stratum" if self._parts[0].strata else None,
        )
        labels = [counts.time_label(f"{name} member's", False) for name in MEMBERS]
        return Surface(
            series, labels, counts.in_days, outcomes=MEMBERS, horizons=[self._horizon] * 2
        )

    def survival(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The probability that each of two members outlives its time.

        A point such as ``(12, 0)`` gives a margin. ``at_risk`` is the smaller of the margins'
        counts.

        Args:
            profiles: The columns of the margins and of the dependence, and the stratum.
            at: A list of pairs of times.
            **options: See ``Inference``.
        """
        return self._surface(profiles).read("survival", at, options)

    def conditional_probability(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        given: Literal["first", "second"] = "second",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The probability that one member fails by its time, if ``given`` outlives its own."""
        return self._surface(profiles).read("conditional_probability", at, options, given=given)

    def plot_surface(
        self, profiles: Profiles = None, *, until: Times = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the joint survival at one profile as a heat map, as far as the times ``until``."""
        return self._surface(profiles).heat_map("survival", until, ax)

    def cross_ratio_check(self, level: float = 0.95) -> pl.DataFrame:
        """The copula's average cross ratio, as ``fitted``, beside the nonparametric ``estimate``.

        Both are averaged up to the same marginal ``risk`` for each member. On that scale the
        covariates' effects are gone, so the two should agree if the family is right. Every two
        members of a cluster are a pair, and each cluster counts once. The limits take the margins
        as known.
        """
        risks, observed, fitted = self._model.cross_ratio_check(self._groups, confidence(level))
        count = len(fitted) // len(risks)
        keys = (
            self._groups.keys(np.repeat(range(count), len(risks)).tolist()) if self._groups else {}
        )
        return keyed(keys, {"risk": np.tile(risks, count), "fitted": fitted} | observed)

    def plot_dependence(self, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """Plot ``cross_ratio_check``, on the matplotlib axes ``ax`` if given."""
        groups = self._groups
        labels = [groups.describe(k) for k in range(groups.count)] if groups else [""]
        return check_plot(self.cross_ratio_check(level), labels, level, ax)
