"""The result of a model with double failure hazards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Unpack

import polars as pl

from cohazard._checks import some, unknown
from cohazard._curves import Selection, reads
from cohazard._curves.surface import OF_CAUSES, QUANTITIES, Surface, outcomes_of
from cohazard._hazards.fit import HazardFit
from cohazard._intake import Labels
from cohazard._intake.causes import for_each_member, split_name
from cohazard._intake.naming import meaning
from cohazard._models import Axis, View
from cohazard._plots.style import Axes
from cohazard._types import Profiles, Times
from cohazard.errors import InputError

_BY_CAUSE = (*OF_CAUSES, "cumulative_hazard", "time_lost")
_BARE = {*QUANTITIES} - {"cumulative_hazard"}


def _position(outcome: str, labels: Labels | None, cause: object, needed: bool) -> int:
    if labels is None:
        if cause is not None and meaning(cause) != "1":
            raise InputError(f"{outcome!r} has no competing causes; give None for its cause.")
        return 0
    if cause is None and needed and labels.count > 1:
        raise InputError(
            f"Choose the cause of each outcome with causes=; those of {outcome!r} are "
            f"{some(labels.levels[0].to_list(), 12)}."
        )
    if isinstance(cause, str) and cause in labels.names():
        return labels.names().index(cause)
    return 0 if cause is None else labels.group(cause, "cause")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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

    _quantities: ClassVar[Sequence[str]] = (*QUANTITIES, *OF_CAUSES, "restricted_mean", "time_lost")
    _horizons: Mapping[str, float]
    """For each outcome or type, how far a plot goes."""
    _causes: Mapping[str, Labels]
    """Those of each outcome or type that has competing causes."""

    def _axes(self, part: str | None) -> list[Axis]:
        raise NotImplementedError

    def _selected(self, chosen: Mapping[str, Any]) -> tuple[list[Axis], list[object]]:
        """The axes, and the cause of each. ``part`` may hold those too, as a part's name does."""
        part, causes = chosen.get("part"), chosen.get("causes")
        sides = [] if part is None else str(part).split(":")
        split = [split_name(side, self._horizons) for side in sides]
        axes = self._axes(":".join(name for name, _ in split) if split else None)
        if all(cause is None for _, cause in split):
            return axes, for_each_member(causes, len(axes))
        if causes is not None:
            raise InputError("Give the causes in part= or in causes=, but not in both.")
        return axes, [cause for _, cause in split]

    def _quantity(self, name: str | None, options: Mapping[str, Any]) -> str:
        named = any(cause is not None for cause in self._selected(options)[1])
        name = super()._quantity("incidence" if name is None and named else name, options)
        if named and name not in _BY_CAUSE:
            raise InputError(
                f"{name} is of failure from any cause; leave the causes out, "
                "or give quantity='incidence'."
            )
        return name

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Surface:
        axes, given = self._selected(chosen)
        names = [axis.outcome for axis in axes]
        each = zip(names, given, strict=True)
        causes = [
            _position(n, self._causes.get(n), cause, quantity in _BY_CAUSE) for n, cause in each
        ]
        readings = self._model.readings([list(self._horizons).index(n) for n in names], causes)
        return Surface(
            series=self._series(who, View(self._parts, readings, axes)),
            counts=self._summary.counts,
            bare=_BARE,
            outcomes=names,
            horizons=[self._horizons[name] for name in names],
        )

    def _surface(self, profiles: Profiles, quantity: str, options: Mapping[str, Any]) -> Surface:
        return self._reader(profiles, self._quantity(quantity, options), options)

    def survival(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The probability of outliving every time of a point (Prentice and Zhao's 12 and 13)."""
        return self._table(profiles, "survival", at, options)

    def cumulative_hazard(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The cumulative hazard of a part: the baseline, (6) to (8), times the hazard ratio.

        It has errors by default, and limits made on the log scale.
        """
        return self._table(profiles, "cumulative_hazard", at, options)

    def incidence(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The chance that each outcome has failed of its cause by its time, with errors."""
        return self._table(profiles, "incidence", at, options)

    def casewise(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The casewise concordance: ``incidence`` over that of the first outcome alone."""
        return self._table(profiles, "casewise", at, options)

    def risk_ratio(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The relative recurrence risk: ``incidence`` over its value under independence."""
        return self._table(profiles, "risk_ratio", at, options)

    def cross_ratio(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The average cross ratio from the origin to each point (14)."""
        return self._table(profiles, "cross_ratio", at, options)

    def reciprocal_cross_ratio(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """Fan's average reciprocal cross ratio, which is one over ``cross_ratio``."""
        return self._table(profiles, "reciprocal_cross_ratio", at, options)

    def concordance(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The average concordance, a local Kendall's tau (15)."""
        return self._table(profiles, "concordance", at, options)

    def conditional_probability(  # type: ignore[misc]
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        given: str | None = None,
        **options: Unpack[Selection],
    ) -> pl.DataFrame:
        """The probability that one outcome occurs by its time, if ``given`` outlives its own.

        By default ``given`` is the second outcome, which gives ``P(T1 <= t1 | T2 > t2)``.
        """
        surface = self._surface(profiles, "conditional_probability", options)
        return surface.conditional(given, at, self._others(options))

    def check_surface(
        self, profiles: Profiles = None, until: Times = None, **selectors: Any
    ) -> pl.DataFrame:
        """Report where a surface of two outcomes fails to be a survival function.

        The columns count and sum the cells of negative probability, count the steps at which
        survival rises, and give the largest such step, the lowest value and the grid examined.
        By default the region ends at the 99th percentile of each outcome's failure times.
        """
        return self._surface(profiles, "survival", selectors).shapes(until)

    def plot_surface(
        self,
        profiles: Profiles = None,
        *,
        quantity: str = "survival",
        until: Times = None,
        ax: Axes | None = None,
        **selectors: Any,
    ) -> Axes:
        """Draw one profile's surface as a heat map with contours, grey where nobody is at risk.

        ``until`` is where the axes end, and ``ax`` is the matplotlib axes to draw on.
        """
        return self._surface(profiles, quantity, selectors).heat_map(quantity, until, ax)

    def plot_slices(
        self,
        profiles: Profiles = None,
        second: Times = None,
        *,
        quantity: str = "survival",
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Selection],
    ) -> Axes:
        """Plot the surfaces against the first time, with the second fixed at each of ``second``."""
        surface = self._surface(profiles, quantity, options)
        return surface.slices(quantity, second, until, ax, self._others(options))

    def plot_dependence(
        self,
        profiles: Profiles = None,
        *,
        measure: str = "cross_ratio",
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Selection],
    ) -> Axes:
        """Plot a measure of dependence, averaged up to ``(t, t)``, against ``t``."""
        surface = self._surface(profiles, "survival", options)
        return surface.dependence(measure, until, ax, self._others(options))

    def plot_concordance(
        self,
        profiles: Profiles = None,
        *,
        quantity: str = "incidence",
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Selection],
    ) -> Axes:
        """Plot the joint incidence against a time for both, as in ``JointIncidence``."""
        surface = self._surface(profiles, "incidence", options)
        return surface.diagonal(quantity, until, ax, self._others(options))


@reads("part", "causes", quantity="survival")
class JointCoxFit(JointFit):
    """The result of ``joint_cox``."""

    def _axes(self, part: str | None) -> list[Axis]:
        names = list(self._horizons)
        outcomes = outcomes_of(part, names)
        sets = [[names[k] for k in s] for s in self._model.sets()]
        if (order := sorted(outcomes, key=names.index)) not in sets:
            if part is None:
                raise InputError(
                    f"Choose the outcomes with part=, such as part={':'.join(sets[-1])!r}."
                )
            raise unknown("part", part, map(":".join, sets))
        order = names if len(names) == 2 else order
        return [Axis(name, order.index(name) + 1 if order[1:] else None) for name in outcomes]
