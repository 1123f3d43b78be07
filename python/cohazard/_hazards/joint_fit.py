"""The result of a model with double failure hazards."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import polars as pl

from cohazard._checks import unknown
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference
from cohazard._curves.surface import ALL, Surface, outcomes_of, quantity_of
from cohazard._hazards.fit import HazardFit
from cohazard._hazards.standardize import Standardizer
from cohazard._hazards.subjects import Axis, Subjects, read_subjects
from cohazard._plots.style import Axes
from cohazard._types import Floats, Profiles, Times
from cohazard.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(HazardFit):
    """What the fits of ``joint_cox`` and ``pairwise_cox`` share.

    The methods that read a surface return one row for each profile and point, and take:

    - ``profiles``: covariate values and the stratum, as a mapping for one or a frame for many;
      or a ``Path``, or a list of paths.
    - ``at``: a list of time tuples, or of times where ``part`` is a single outcome.
    - ``part``: which outcomes, as ``"first"`` or ``"first:second"``. It may be left out when
      one part spans them all.
    - the arguments of ``Inference``.
    """

    _horizons: Mapping[str, float]
    """For each outcome or type, how far a plot goes."""

    def _outcomes(self, part: str | None) -> list[str]:
        raise NotImplementedError

    def _subjects(self, profiles: Profiles, part: str | None) -> Subjects:
        raise NotImplementedError

    def _reader(self, series: Series, part: str | None) -> Surface:
        names, counts = self._outcomes(part), self._summary.counts
        return Surface(
            series,
            [counts.time_label(name) for name in names],
            counts.in_days,
            bare={*ALL} - {"cumulative-hazard"},
            outcomes=names,
            horizons=[self._horizons[name] for name in names],
        )

    def _surface(self, profiles: Profiles, part: str | None) -> Surface:
        return self._reader(self._series(self._subjects(profiles, part)), part)

    def _both(self, first: Profiles, second: Profiles, part: str | None) -> Surface:
        both = self._subjects(first, part).versus(self._subjects(second, part))
        return self._reader(self._series(both), part)

    def survival(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The probability of outliving every time of a point (Prentice and Zhao's 12 and 13)."""
        return self._surface(profiles, part).read("survival", at, options)

    def cumulative_hazard(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The cumulative hazard of a part: the baseline, (6) to (8), times the hazard ratio.

        It has errors by default, and limits made on the log scale.
        """
        return self._surface(profiles, part).read("cumulative_hazard", at, options)

    def cross_ratio(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The average cross ratio from the origin to each point (14)."""
        return self._surface(profiles, part).read("cross_ratio", at, options)

    def reciprocal_cross_ratio(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """Fan's average reciprocal cross ratio, which is one over ``cross_ratio``."""
        return self._surface(profiles, part).read("reciprocal_cross_ratio", at, options)

    def concordance(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The average concordance, a local Kendall's tau (15)."""
        return self._surface(profiles, part).read("concordance", at, options)

    def conditional_probability(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        given: str | None = None,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The probability that one outcome occurs by its time, if ``given`` outlives its own.

        By default ``given`` is the second outcome, which gives ``P(T1 <= t1 | T2 > t2)``.
        """
        return self._surface(profiles, part).read(
            "conditional_probability", at, options, given=given
        )

    def difference(
        self,
        first: Profiles,
        second: Profiles,
        at: Times,
        *,
        quantity: str = "survival",
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The profile ``first`` minus the profile ``second``, for the method named ``quantity``."""
        return self._both(first, second, part).read(quantity, at, options, contrast="difference")

    def ratio(
        self,
        first: Profiles,
        second: Profiles,
        at: Times,
        *,
        quantity: str = "survival",
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The profile ``first`` over the profile ``second``, with errors by default."""
        both = replace(self._both(first, second, part), bare=())
        return both.read(quantity, at, options, contrast="ratio")

    def equality_test(
        self,
        first: Profiles,
        second: Profiles,
        *,
        quantity: str = "survival",
        part: str | None = None,
        between: Any = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pl.DataFrame:
        """The supremum test that the surfaces of two profiles are equal.

        ``between`` holds the near and the far corner of the region. By default it runs from the
        origin to the 99th percentile of each outcome's failure times.
        """
        both = self._both(first, second, part)
        return both.equality_test(quantity, between, {"draws": draws, "seed": seed})

    def curve_vcov(
        self, profiles: Profiles, at: Times, *, quantity: str = "survival", part: str | None = None
    ) -> Floats:
        """The robust covariance between the rows of the table that ``quantity`` names."""
        return self._surface(profiles, part).vcov(quantity_of(quantity), at)

    def check_surface(
        self, profiles: Profiles = None, until: Times = None, *, part: str | None = None
    ) -> pl.DataFrame:
        """Report where a surface of two outcomes fails to be a survival function.

        The columns count and sum the cells of negative probability, count the steps at which
        survival rises, and give the largest such step, the lowest value and the grid examined.
        By default the region ends at the 99th percentile of each outcome's failure times.
        """
        return self._surface(profiles, part).shapes(until)

    def plot_surface(
        self,
        profiles: Profiles = None,
        *,
        quantity: str = "survival",
        part: str | None = None,
        until: Times = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw one profile's surface as a heat map with contours, grey where nobody is at risk.

        ``until`` is where the axes end, and ``ax`` is the matplotlib axes to draw on.
        """
        return self._surface(profiles, part).heat_map(quantity, until, ax)

    def plot_slices(
        self,
        profiles: Profiles = None,
        second: Times = None,
        *,
        quantity: str = "survival",
        part: str | None = None,
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot the surfaces against the first time, with the second fixed at each of ``second``."""
        return self._surface(profiles, part).slices(quantity, second, until, ax, options)

    def plot_dependence(
        self,
        profiles: Profiles = None,
        *,
        measure: str = "cross_ratio",
        part: str | None = None,
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot a measure of dependence, averaged up to ``(t, t)``, against ``t``."""
        return self._surface(profiles, part).dependence(measure, until, ax, options)


@dataclass(frozen=True, eq=False, repr=False)
class JointCoxFit(JointFit):
    """The result of ``joint_cox``."""

    def _outcomes(self, part: str | None) -> list[str]:
        outcomes, parts = (
            outcomes_of(part, list(self._horizons)),
            [each.name for each in self._parts],
        )
        if any({*name.split(":")} == {*outcomes} for name in parts):
            return outcomes
        if part is None:
            raise InputError(f"Choose the outcomes with part=, such as part={parts[-1]!r}.")
        raise unknown("part", part, parts)

    def _subjects(self, profiles: Profiles, part: str | None) -> Subjects:
        axes = self._outcomes(part)
        members = {k: each.name.split(":") for k, each in enumerate(self._parts)}
        parts = {k: [axes.index(m) for m in own] for k, own in members.items() if {*own} <= {*axes}}
        names = list(self._horizons)
        order = names if len(names) == 2 else members[max(parts)]
        sides = [Axis(name, order.index(name) + 1 if order[1:] else None) for name in axes]
        return read_subjects(profiles, self._parts, list(parts.items()), sides)

    def standardize(
        self,
        settings: Profiles = None,
        at: Times = None,
        *,
        over: Profiles = None,
        contrast: Literal["difference", "ratio"] | None = None,
        quantity: str = "survival",
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The mean surface over the fitted subjects, had each of them the values of a setting.

        The arguments are those of ``CoxFit.standardize``. ``quantity`` may be ``"survival"``,
        ``"cumulative_hazard"``, or ``"conditional_probability"``, which is that of the mean
        survival function. A fit to start-stop rows needs ``over``.
        """
        means = Standardizer(
            self._model,
            self._parts,
            self._cohort,
            lambda rows: self._subjects(rows, part),
            lambda series: self._reader(series, part),
        )
        return means.table(quantity_of(quantity), settings, at, over, contrast, options)
