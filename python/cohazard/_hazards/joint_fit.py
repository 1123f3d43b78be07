"""The result of a model with double failure hazards."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import polars as pl

from cohazard._checks import unknown
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference
from cohazard._curves.surface import ALL, Surface, outcomes_of, quantity_of
from cohazard._hazards.chosen import Chosen
from cohazard._hazards.fit import HazardFit
from cohazard._hazards.standardize import Cohort, Standardizer
from cohazard._hazards.subjects import Axis, Subjects, read_subjects
from cohazard._intake.labels import Labels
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
    - ``causes``: with ``Competing`` outcomes, the cause of each or one for all. Survival and the
      measures of dependence are of failure from any cause.
    - the arguments of ``Inference``.
    """

    _horizons: Mapping[str, float]
    """For each outcome or type, how far a plot goes."""
    _causes: Mapping[str, Labels]
    """Those of each outcome or type that has competing causes."""

    def _outcomes(self, part: str | None) -> list[str]:
        raise NotImplementedError

    def _subjects(self, profiles: Profiles, chosen: Chosen) -> Subjects:
        raise NotImplementedError

    def _averaged(self, chosen: Chosen) -> Cohort | None:
        return self._cohort

    def _fixed(self) -> list[str]:
        """The columns that ``part`` chooses, and a setting cannot."""
        return []

    def _choose(self, quantity: str | None, part: str | None, causes: Any = None) -> Chosen:
        return Chosen.read(quantity, part, causes, self._horizons, self._causes, self._outcomes)

    def _reader(self, series: Series, chosen: Chosen) -> Surface:
        counts = self._summary.counts
        return Surface(
            series,
            [counts.time_label(name, len(chosen.outcomes) == 1) for name in chosen.outcomes],
            counts.in_days,
            bare={*ALL} - {"cumulative-hazard"},
            outcomes=chosen.outcomes,
            horizons=[self._horizons[name] for name in chosen.outcomes],
        )

    def _surface(self, profiles: Profiles, chosen: Chosen) -> Surface:
        return self._reader(self._series(self._subjects(profiles, chosen)), chosen)

    def _read(
        self, chosen: Chosen, profiles: Profiles, at: Times, options: Mapping[str, Any]
    ) -> pl.DataFrame:
        return self._surface(profiles, chosen).read(chosen.quantity, at, options)

    def _both(self, first: Profiles, second: Profiles, chosen: Chosen) -> Surface:
        both = self._subjects(first, chosen).versus(self._subjects(second, chosen))
        return self._reader(self._series(both), chosen)

    def survival(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The probability of outliving every time of a point (Prentice and Zhao's 12 and 13)."""
        return self._read(self._choose("survival", part), profiles, at, options)

    def cumulative_hazard(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        part: str | None = None,
        causes: Any = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The cumulative hazard of a part: the baseline, (6) to (8), times the hazard ratio.

        It has errors by default, and limits made on the log scale.
        """
        return self._read(self._choose("cumulative_hazard", part, causes), profiles, at, options)

    def incidence(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        causes: Any = None,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The chance that each outcome has failed of its cause by its time, with errors."""
        return self._read(self._choose("incidence", part, causes), profiles, at, options)

    def casewise(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        causes: Any = None,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The casewise concordance: ``incidence`` over that of the first outcome alone."""
        return self._read(self._choose("casewise", part, causes), profiles, at, options)

    def risk_ratio(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        causes: Any = None,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The relative recurrence risk: ``incidence`` over its value under independence."""
        return self._read(self._choose("risk_ratio", part, causes), profiles, at, options)

    def cross_ratio(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The average cross ratio from the origin to each point (14)."""
        return self._read(self._choose("cross_ratio", part), profiles, at, options)

    def reciprocal_cross_ratio(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """Fan's average reciprocal cross ratio, which is one over ``cross_ratio``."""
        return self._read(self._choose("reciprocal_cross_ratio", part), profiles, at, options)

    def concordance(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The average concordance, a local Kendall's tau (15)."""
        return self._read(self._choose("concordance", part), profiles, at, options)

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
        chosen = self._choose("conditional_probability", part)
        return self._surface(profiles, chosen).read(chosen.quantity, at, options, given=given)

    def difference(
        self,
        first: Profiles,
        second: Profiles,
        at: Times,
        *,
        quantity: str = "survival",
        part: str | None = None,
        causes: Any = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The profile ``first`` minus the profile ``second``, for the method named ``quantity``."""
        chosen = self._choose(quantity, part, causes)
        return self._both(first, second, chosen).read(
            chosen.quantity, at, options, contrast="difference"
        )

    def ratio(
        self,
        first: Profiles,
        second: Profiles,
        at: Times,
        *,
        quantity: str = "survival",
        part: str | None = None,
        causes: Any = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The profile ``first`` over the profile ``second``, with errors by default."""
        chosen = self._choose(quantity, part, causes)
        both = replace(self._both(first, second, chosen), bare=())
        return both.read(chosen.quantity, at, options, contrast="ratio")

    def equality_test(
        self,
        first: Profiles,
        second: Profiles,
        *,
        quantity: str = "survival",
        part: str | None = None,
        causes: Any = None,
        between: Any = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pl.DataFrame:
        """The supremum test that the surfaces of two profiles are equal.

        ``between`` holds the near and the far corner of the region. By default it runs from the
        origin to the 99th percentile of each outcome's failure times.
        """
        chosen = self._choose(quantity, part, causes)
        both = self._both(first, second, chosen)
        return both.equality_test(chosen.quantity, between, {"draws": draws, "seed": seed})

    def curve_vcov(
        self,
        profiles: Profiles,
        at: Times,
        *,
        quantity: str = "survival",
        part: str | None = None,
        causes: Any = None,
    ) -> Floats:
        """The robust covariance between the rows of the table that ``quantity`` names."""
        chosen = self._choose(quantity, part, causes)
        return self._surface(profiles, chosen).vcov(quantity_of(chosen.quantity), at)

    def standardize(
        self,
        settings: Profiles = None,
        at: Times = None,
        *,
        over: Profiles = None,
        contrast: Literal["difference", "ratio"] | None = None,
        quantity: str | None = None,
        part: str | None = None,
        causes: Any = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The mean surface over the fitted subjects, had each of them the values of a setting.

        The arguments are those of ``CoxFit.standardize``. ``quantity`` is by default
        ``"incidence"`` if causes are given, and otherwise ``"survival"``. It may be ``"survival"``,
        ``"cumulative_hazard"`` or ``"incidence"``; or ``"conditional_probability"``,
        ``"casewise"`` or ``"risk_ratio"``, which are formed from the means.
        ``pairwise_cox`` averages over the members or the pairs of ``part``.
        """
        chosen = self._choose(quantity, part, causes)
        means = Standardizer(
            self._model,
            self._parts,
            self._averaged(chosen) if over is None else None,
            lambda rows: self._subjects(rows, chosen),
            lambda series: self._reader(series, chosen),
            self._fixed(),
        )
        return means.table(quantity_of(chosen.quantity), settings, at, over, contrast, options)

    def check_surface(
        self, profiles: Profiles = None, until: Times = None, *, part: str | None = None
    ) -> pl.DataFrame:
        """Report where a surface of two outcomes fails to be a survival function.

        The columns count and sum the cells of negative probability, count the steps at which
        survival rises, and give the largest such step, the lowest value and the grid examined.
        By default the region ends at the 99th percentile of each outcome's failure times.
        """
        return self._surface(profiles, self._choose("survival", part)).shapes(until)

    def plot_surface(
        self,
        profiles: Profiles = None,
        *,
        quantity: str = "survival",
        part: str | None = None,
        causes: Any = None,
        until: Times = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw one profile's surface as a heat map with contours, grey where nobody is at risk.

        ``until`` is where the axes end, and ``ax`` is the matplotlib axes to draw on.
        """
        chosen = self._choose(quantity, part, causes)
        return self._surface(profiles, chosen).heat_map(chosen.quantity, until, ax)

    def plot_slices(
        self,
        profiles: Profiles = None,
        second: Times = None,
        *,
        quantity: str = "survival",
        part: str | None = None,
        causes: Any = None,
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot the surfaces against the first time, with the second fixed at each of ``second``."""
        chosen = self._choose(quantity, part, causes)
        return self._surface(profiles, chosen).slices(chosen.quantity, second, until, ax, options)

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
        return self._surface(profiles, self._choose("survival", part)).dependence(
            measure, until, ax, options
        )

    def plot_concordance(
        self,
        profiles: Profiles = None,
        *,
        quantity: str = "incidence",
        part: str | None = None,
        causes: Any = None,
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot the joint incidence against a time for both, as in ``JointIncidence``."""
        chosen = self._choose("incidence", part, causes)
        return self._surface(profiles, chosen).diagonal(quantity, until, ax, options)


@dataclass(frozen=True, eq=False, repr=False)
class JointCoxFit(JointFit):
    """The result of ``joint_cox``."""

    _members: Sequence[Mapping[str, int]]
    """For each part, its outcomes with the position of the cause of each."""

    def _outcomes(self, part: str | None) -> list[str]:
        outcomes = outcomes_of(part, list(self._horizons))
        if any({*own} == {*outcomes} for own in self._members):
            return outcomes
        parts = list(dict.fromkeys(":".join(own) for own in self._members))
        if part is None:
            raise InputError(f"Choose the outcomes with part=, such as part={parts[-1]!r}.")
        raise unknown("part", part, parts)

    def _subjects(self, profiles: Profiles, chosen: Chosen) -> Subjects:
        axes, names = chosen.outcomes, list(self._horizons)
        uses = [
            (k, [axes.index(name) for name in own], [*own.values()])
            for k, own in enumerate(self._members)
            if {*own} <= {*axes}
        ]
        order = names if len(names) == 2 else list(self._members[uses[-1][0]])
        sides = [Axis(name, order.index(name) + 1 if order[1:] else None) for name in axes]
        return read_subjects(profiles, self._parts, chosen.ordered(uses), sides)
