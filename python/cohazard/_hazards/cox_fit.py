"""The result of a hazard model with one outcome."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, Unpack

import polars as pl

from cohazard._checks import choice, warn
from cohazard._curves.curve import Curve
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference, Multipliers
from cohazard._hazards.diagnostics import Diagnosed
from cohazard._hazards.standardize import Standardizer
from cohazard._hazards.subjects import Axis, Subjects, read_subjects
from cohazard._hypotheses import test_table
from cohazard._plots.curves import NAMES
from cohazard._plots.style import Axes
from cohazard._types import Floats, Profiles, Times
from cohazard.errors import AssumptionWarning, InputError


@dataclass(frozen=True, eq=False, repr=False)
class OneOutcomeFit(Diagnosed):
    """What the fits of single and of recurrent events share."""

    _quantities: ClassVar[Mapping[str, str]]
    """The core's name for each kind of curve. The first is the default."""

    def _subjects(self, profiles: Profiles) -> Subjects:
        return read_subjects(profiles, self._parts, [(0, [0])], [Axis(self._name)])

    def _quantity(self, name: str | None) -> str:
        names = list(self._quantities)
        return names[0] if name is None else choice("quantity", name, names)

    def _reader(self, series: Series) -> Curve:
        def tied() -> float:
            return self._model.tied_share(0).mean * (self._parts[0].ties == "breslow")

        return Curve(series, [self._time_label()], self._summary.counts.in_days, tied=tied)

    def _curve(self, profiles: Profiles) -> Curve:
        return self._reader(self._series(self._subjects(profiles)))

    def _both(self, first: Profiles, second: Profiles) -> Curve:
        return self._reader(self._series(self._subjects(first).versus(self._subjects(second))))

    def _core_name(self, name: str | None) -> str:
        return self._quantities[self._quantity(name)]

    def cumulative_hazard(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Multipliers]
    ) -> pl.DataFrame:
        """The Aalen-Breslow cumulative hazard, with limits made on the log scale.

        A multiplier band is null before the first failure and after the last.

        Args:
            profiles: Covariate values, with the stratum and the offset if there are any.
            at: The times, by default every failure time.
            **options: See ``Inference`` and ``Multipliers``.
        """
        return self._curve(profiles).table(self._core_name("cumulative_hazard"), at, options)

    def difference(
        self,
        first: Profiles,
        second: Profiles,
        at: Times,
        *,
        quantity: str | None = None,
        **options: Unpack[Multipliers],
    ) -> pl.DataFrame:
        """One profile's curve minus another's, in the same stratum or in different ones.

        ``at_risk`` is the smaller of the two counts, and the band has constant width.

        Args:
            first: One profile.
            second: The profile that is subtracted.
            at: The times.
            quantity: The name of the method that gives the curves. By default it is
                ``"survival"``, or for recurrent events ``"mean"``.
            **options: See ``Inference`` and ``Multipliers``.
        """
        return self._both(first, second).table(self._core_name(quantity), at, options, "difference")

    def ratio(
        self,
        first: Profiles,
        second: Profiles,
        at: Times,
        *,
        quantity: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """One profile's curve over another's. The arguments are those of ``difference``."""
        return self._both(first, second).table(self._core_name(quantity), at, options, "ratio")

    def standardize(
        self,
        settings: Profiles = None,
        at: Times = None,
        *,
        over: Profiles = None,
        contrast: Literal["difference", "ratio"] | None = None,
        quantity: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The mean curve over the fitted subjects, had each of them the values of a setting.

        Each subject counts once, with the covariates of its first row. The errors allow for the fit
        and for the sample of covariates. ``at_risk`` is the smallest count among the strata that
        enter the mean.

        Args:
            settings: The columns to set, such as ``{"trt": [0, 1]}``. They lead the result.
            at: The times, by default every failure time.
            over: Other rows to average over. They count equally and are taken as fixed, so the
                errors allow for the fit alone.
            contrast: Compares each later setting with the first.
            quantity: As in ``difference``.
            **options: See ``Inference``.
        """
        means = Standardizer(self._model, self._parts, self._cohort, self._subjects, self._reader)
        return means.table(self._core_name(quantity), settings, at, over, contrast, options)

    def equality_test(
        self,
        first: Profiles,
        second: Profiles,
        *,
        quantity: str | None = None,
        between: tuple[float, float] | None = None,
        draws: int = 1000,
        seed: int | None = None,
        start: Times = None,
    ) -> pl.DataFrame:
        """The supremum test that two curves are equal (Spiekerman and Lin, section 4).

        The row holds the largest distance as ``statistic``, its ``p_value``, and the range.

        Args:
            first: One profile.
            second: Another, often the same covariates in another stratum.
            quantity: The scale of the distance, as in ``difference``.
            between: The range of times. By default it runs from the origin to the earlier of the
                two curves' last failures.
            draws: The number of multiplier draws.
            seed: Fixes the draws.
            start: Makes both curves conditional on being free of the outcome then.
        """
        options = {"draws": draws, "seed": seed, "start": start}
        return self._both(first, second).equality_test(self._core_name(quantity), between, options)

    def curve_vcov(
        self, profiles: Profiles, at: Times, *, quantity: str | None = None, start: Times = None
    ) -> Floats:
        """The robust covariance between times, profiles and strata.

        Rows and columns follow the rows of the curve's table, and are NaN for a null profile.
        ``quantity`` is as in ``difference``, and ``start`` as in ``Inference``.
        """
        return self._curve(profiles).vcov(self._core_name(quantity), at, start)

    def plot_curves(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        quantity: str | None = None,
        at_risk: bool | Times = False,
        ax: Axes | None = None,
        **options: Unpack[Multipliers],
    ) -> Axes:
        """Plot each profile's curve with its limits, and with ``band=True`` its band.

        ``quantity`` is as in ``difference``, ``at_risk`` adds a table of the numbers at risk in
        each profile's stratum, and ``ax`` is the matplotlib axes to draw on.
        """
        name = self._quantity(quantity)
        return self._curve(profiles).plot(
            self._core_name(name), NAMES[name], at, options, ax, at_risk=at_risk
        )


@dataclass(frozen=True, eq=False, repr=False)
class CoxFit(OneOutcomeFit):
    """The result of ``cox``."""

    _quantities: ClassVar = {
        "survival": "breslow-survival",
        "cumulative_hazard": "cumulative-hazard",
    }
    _recurs: bool = False
    """Whether some subject is followed after a failure."""

    def _core_name(self, name: str | None) -> str:
        if self._recurs and self._quantity(name) == "survival":
            warn(
                "Some subjects are followed after a failure, so the model is of the rate of "
                "events. exp(-Λ) is then not the chance of having none: drop the later rows.",
                AssumptionWarning,
            )
        return super()._core_name(name)

    def survival(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Multipliers]
    ) -> pl.DataFrame:
        """The survival function ``exp(-Λ)``. The arguments are those of ``cumulative_hazard``."""
        return self._curve(profiles).table(self._core_name("survival"), at, options)

    def likelihood_ratio_test(self, other: CoxFit) -> pl.DataFrame:
        """The likelihood-ratio test between this fit and one that is nested in it, or the reverse.

        Both must be of the same rows. It is refused with weights, or with clusters other than
        matched sets, since the partial likelihood is then not a likelihood: use ``wald_test`` or
        ``score_test``.
        """
        if not isinstance(other, CoxFit):
            raise InputError(f"other must be a fit of cox; got {type(other).__name__}.")
        return test_table([self._model.likelihood_ratio_test(other._model)])
