"""The curves of a regression: at profiles, and averaged over a cohort."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import choice
from cohazard._curves import Curve, Selection, Series
from cohazard._curves.results import Curves, Pair
from cohazard._intake.profiles import Opened, describe, profile_frame
from cohazard._models.cohort import Cohort, model_columns, read_settings, with_settings
from cohazard._models.linear import LinearFit
from cohazard._models.profiles import Axis, View
from cohazard._plots.style import Axes
from cohazard._types import Floats, Profiles, Times
from cohazard.errors import InputError

BRESLOW = {
    name: f"breslow-{name.replace('_', '-')}"
    for name in ("survival", "incidence", "restricted_mean", "time_lost")
}
"""The core's names for what is made from ``exp(-Λ)``, and not from a product limit."""


@dataclass(frozen=True)
class Means:
    """The arguments of ``standardize`` that say whose curves are read."""

    settings: Profiles
    over: Profiles
    compared: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProfileCurves(Curves, LinearFit):
    _renamed: ClassVar[Mapping[str, str]] = {}
    """As in ``Reader``."""
    _model: Any

    def _view(self) -> View:
        return View(self._parts, [(0, 0, [0])], [Axis(self._summary.counts.outcome)])

    def _averaged(self, view: View) -> Cohort:
        """The rows that ``standardize`` averages over."""
        return self._cohort

    def _settable(self) -> list[str]:
        return model_columns(self._parts)

    def _series(
        self, who: Any, view: View, at: Callable[[Any], _core.Source] | None = None
    ) -> Series:
        """``at`` reads the model, if its own method of that name needs more than the profiles."""
        at = at or self._model.at
        if isinstance(who, Means):
            return self._means(who, view, at)
        compared = isinstance(who, Pair)
        found = view.read(who.first).versus(view.read(who.second)) if compared else view.read(who)
        return replace(found.series, source=at(found.profiles) if found.profiles else None)

    def _means(self, who: Means, view: View, at: Callable[[Any], _core.Source]) -> Series:
        columns = self._settable()
        settings = read_settings(who.settings, columns, any(axis.number for axis in view.axes))
        if who.compared and settings.rows < 2:
            raise InputError("A contrast needs two settings or more, such as {'trt': [0, 1]}.")
        # The core compares each setting with the last.
        settings = settings.take(np.roll(np.arange(settings.rows), -who.compared))
        cohort = self._averaged(view).subjects() if who.over is None else None
        rows = cohort.opened() if cohort else Opened(*profile_frame(who.over))
        tables = with_settings(view, rows, settings, columns)
        everyone = np.ones(settings.rows, dtype=bool)
        return Series(
            source=at((tables, cohort.weights, cohort.cluster) if cohort else (tables, None, None)),
            keys={n: s[: -1 if who.compared else None] for n, s in settings.columns.items()},
            complete=everyone,
            labels=functools.partial(describe, settings, everyone),
        )

    def _curve(self, series: Series, **options: Any) -> Curve:
        return Curve(series=series, counts=self._summary.counts, renamed=self._renamed, **options)

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Any:
        return self._curve(self._series(who, self._view()))

    def standardize(
        self,
        settings: Profiles = None,
        at: Times = None,
        *,
        over: Profiles = None,
        contrast: Literal["difference", "ratio"] | None = None,
        quantity: str | None = None,
        **options: Unpack[Selection],
    ) -> pl.DataFrame:
        """The mean curve over the fitted subjects, had each of them the values of a setting.

        Each subject counts once, with the covariates of its first row. The errors allow for the fit
        and for the sample of covariates. ``at_risk`` is the smallest count among the strata that
        enter the mean. A model of pairs averages over the members or the pairs of ``part``.

        Args:
            settings: The columns to set, such as ``{"trt": [0, 1]}``. They lead the result.
            at: The times, by default every failure time.
            over: Other rows to average over. They count equally and are taken as fixed, so the
                errors allow for the fit alone.
            contrast: Compares each later setting with the first.
            quantity: As in ``difference``, so it may be ``"restricted_mean"`` or ``"time_lost"``.
                For a surface it is by default ``"incidence"`` if causes are given, and otherwise
                ``"survival"``. ``"conditional_probability"``, ``"casewise"`` and ``"risk_ratio"``
                are formed from the means, and the other measures of dependence are refused.
            **options: As in ``difference``.
        """
        if contrast is not None:
            choice("contrast", contrast, ("difference", "ratio"))
        who = Means(settings, over, contrast is not None)
        return self._table(who, quantity, at, {"errors": True, **options}, contrast)

    def curve_vcov(
        self,
        profiles: Profiles,
        at: Times,
        *,
        quantity: str | None = None,
        start: Times = None,
        **selectors: Any,
    ) -> Floats:
        """The robust covariance between times, profiles and strata.

        Rows and columns follow the rows of the curve's table, and are NaN for a null profile.
        ``quantity`` is as in ``difference``, and ``start`` as in ``Inference``.
        """
        return self._vcov(profiles, quantity, at, start, selectors)

    def plot_curves(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        quantity: str | None = None,
        at_risk: bool | Times = False,
        ax: Axes | None = None,
        **options: Unpack[Selection],
    ) -> Axes:
        """Plot each profile's curve with its limits, and with ``band=True`` its band.

        A surface is drawn at ``(t, t)``. ``quantity`` is as in ``difference``, ``at_risk`` adds a
        table of the numbers at risk in each profile's stratum, and ``ax`` is the matplotlib axes.
        """
        return self._plot(profiles, quantity, at, options, ax, at_risk=at_risk)


class HazardCurves(ProfileCurves):
    """A regression of one outcome."""

    def cumulative_hazard(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The Aalen-Breslow cumulative hazard, with limits made on the log scale.

        A multiplier band is null before the first failure and after the last.

        Args:
            profiles: Covariate values, with the stratum and the offset if there are any.
            at: The times, by default every failure time.
            **options: See ``Inference`` and ``Multipliers``.
        """
        return self._table(profiles, "cumulative_hazard", at, options)


class RiskCurves(HazardCurves):
    """A regression of one time to failure."""

    def time_lost(
        self, profiles: Profiles = None, until: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The mean time that is lost to the event, or to a cause: the area under its risk."""
        return self._table(profiles, "time_lost", until, options)


class SurvivalCurves(RiskCurves):
    def survival(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The chance of being free of every event. See ``cumulative_hazard`` for the arguments."""
        return self._table(profiles, "survival", at, options)

    def restricted_mean(
        self, profiles: Profiles = None, until: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The mean time that is free of every event, from the start or the origin to each time."""
        return self._table(profiles, "restricted_mean", until, options)
