"""The result of a copula model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import confidence
from cohazard._curves import Inference, Surface, reads
from cohazard._curves.long_form import aligned, keyed, profile_keys, with_profiles
from cohazard._hazards.cox_fit import CoxFit
from cohazard._intake import Labels
from cohazard._models.curves import ProfileCurves
from cohazard._models.profiles import Axis, View, matrices_at
from cohazard._plots.copula import check_plot
from cohazard._plots.style import Axes
from cohazard._publication.lines import Line, Listing
from cohazard._regression import Kind
from cohazard._types import Profiles, Times

PART = "dependence"
MEMBERS = ("first", "second")


@reads(quantity="survival")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CopulaCoxFit(ProfileCurves):
    """The result of ``copula_cox``.

    A profile describes a pair. Its ``x`` holds for both members, unless it has ``x_1`` and ``x_2``.
    """

    _quantities: ClassVar[Sequence[str]] = ("survival", "conditional_probability")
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
        matrices, complete, describe = matrices_at([part], named or profiles)
        rows = matrices[0] if matrices else np.empty((0, len(self._positions(part))))
        found = aligned(self._model.kendall_tau(rows, confidence(level)), complete)
        return with_profiles(keyed(named or profile_keys(complete), found), describe)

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

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Surface:
        axes = [Axis(name, k) for k, name in enumerate(MEMBERS, 1)]
        series = self._series(who, View(self._parts, [(0, 0, [0]), (0, 0, [1]), (1, 1, [0])], axes))
        counts, ends = self._summary.counts, [self._horizon] * 2
        return Surface(
            series=series, counts=counts, outcomes=MEMBERS, horizons=ends, owner=" member's"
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
        return self._table(profiles, "survival", at, options)

    def conditional_probability(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        given: Literal["first", "second"] = "second",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The probability that one member fails by its time, if ``given`` outlives its own."""
        return self._reader(profiles, "survival", {}).conditional(given, at, options)

    def plot_surface(
        self, profiles: Profiles = None, *, until: Times = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the joint survival at one profile as a heat map, as far as the times ``until``."""
        return self._reader(profiles, "survival", {}).heat_map("survival", until, ax)

    def cross_ratio_check(self, level: float = 0.95) -> pl.DataFrame:
        """The copula's average cross ratio, as ``fitted``, beside the nonparametric ``estimate``.

        Both are averaged up to the same marginal ``risk`` for each member. On that scale the
        covariates' effects are gone, so the two should agree if the family is right. Every two
        members of a cluster are a pair, and each cluster counts once. The limits take the margins
        as known.
        """
        risks, fitted, observed = self._model.cross_ratio_check(self._groups, confidence(level))
        count = len(fitted) // len(risks)
        groups = np.repeat(range(count), len(risks)).tolist()
        keys = self._groups.keys(groups) if self._groups else {}
        return keyed(keys, {"risk": np.tile(risks, count), "fitted": fitted} | observed)

    def plot_dependence(self, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """Plot ``cross_ratio_check``, on the matplotlib axes ``ax`` if given."""
        groups = self._groups
        labels = [groups.describe(k) for k in range(groups.count)] if groups else [""]
        return check_plot(self.cross_ratio_check(level), labels, level, ax)
