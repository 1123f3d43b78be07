"""The results of the regressions under competing risks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Unpack

import polars as pl

from cohazard._checks import flag
from cohazard._curves.curve import Curve, plot_stacked
from cohazard._curves.long_form import by_cause, keyed, stacked
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference
from cohazard._hazards.cox_fit import OneOutcomeFit
from cohazard._hazards.diagnostics import Residual, Trend
from cohazard._hazards.fit import HazardFit
from cohazard._hazards.subjects import Axis, Subjects, read_subjects
from cohazard._intake.causes import cause_name, chosen_causes, one_cause
from cohazard._intake.labels import Labels
from cohazard._intake.naming import meaning
from cohazard._plots.style import Axes
from cohazard._types import Floats, Profiles, Times
from cohazard.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class FineGrayFit(OneOutcomeFit):
    """The result of ``fine_gray``.

    Its cumulative hazard is that of the subdistribution. Residuals, score tests and the test of
    proportionality take the weights as known.
    """

    _quantities: ClassVar = {
        "incidence": "breslow-incidence",
        "cumulative_hazard": "cumulative-hazard",
    }

    def _reader(self, series: Series) -> Curve:
        refusal = (
            "A subdistribution hazard cannot be made conditional on being free of every event. "
            "Use competing_cox with start=, or fit to those who are followed from that time."
        )
        return replace(super()._reader(series), no_start=refusal)

    def incidence(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        product_limit: bool = False,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The chance of having failed of the cause, ``1 - exp(-Λ)``.

        Args:
            profiles: Covariate values, with the stratum if there are strata.
            at: The times, by default every failure time of the cause.
            product_limit: Uses ``1 - Π(1 - dΛ)`` instead. With no covariates that is the
                Aalen-Johansen estimate, and it suits heavy ties.
            **options: See ``Inference``.
        """
        quantity = "incidence" if flag("product_limit", product_limit) else "breslow-incidence"
        return self._curve(profiles).table(quantity, at, options)

    def standardize(
        self,
        settings: Profiles = None,
        at: Times = None,
        *,
        over: Profiles = None,
        contrast: Literal["difference", "ratio"] | None = None,
        quantity: str | None = None,
        cause: Any = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The mean risk over the fitted rows, as in ``CoxFit.standardize``.

        ``cause`` may name the fitted cause, so that a call suits ``competing_cox`` too.
        """
        if cause is not None and meaning(cause) != meaning(self._parts[0].name):
            raise InputError(
                f"This model is of the cause {self._parts[0].name!r}; fit another for {cause!r}."
            )
        return super().standardize(
            settings, at, over=over, contrast=contrast, quantity=quantity, **options
        )


@dataclass(frozen=True, eq=False, repr=False)
class _Cause(OneOutcomeFit):
    """A model of all causes, read for one of them."""

    _cause: int
    _quantities: ClassVar = {
        "incidence": "incidence",
        "survival": "survival",
        "cumulative_hazard": "cumulative-hazard",
    }

    def _position(self) -> int:
        return self._cause

    def _subjects(self, profiles: Profiles) -> Subjects:
        order = sorted(range(len(self._parts)), key=lambda part: part == self._cause)
        return read_subjects(
            profiles, self._parts, [(part, [0]) for part in order], [Axis(self._name)]
        )


@dataclass(frozen=True, eq=False, repr=False)
class CompetingCoxFit(HazardFit):
    """The result of ``competing_cox``.

    Its methods take the arguments of the same methods of ``CoxFit``. Leaving out ``cause`` gives
    every cause within each profile, with the column ``cause``. ``quantity`` is ``"incidence"``,
    ``"survival"`` or ``"cumulative_hazard"``.
    """

    _time: Floats
    _name: str
    _causes: Labels

    def _of(self, cause: int) -> _Cause:
        return _Cause(
            self._summary, self._parts, self._cohort, self._model, self._time, self._name, cause
        )

    def _one(self, cause: Any, quantity: str = "incidence") -> _Cause:
        if quantity == "survival" and cause is not None:
            raise InputError("Survival is from all causes together; drop cause=.")
        return self._of(0 if quantity == "survival" else one_cause(self._causes, cause))

    def _each(
        self, cause: Any, quantity: str, read: Callable[[_Cause], pl.DataFrame]
    ) -> pl.DataFrame:
        if cause is not None or quantity == "survival":
            return read(self._one(cause, quantity))
        return by_cause([read(self._of(own)) for own in range(self._causes.count)], self._causes)

    def _table(
        self, quantity: str, profiles: Profiles, at: Times, cause: Any, options: Mapping[str, Any]
    ) -> pl.DataFrame:
        return self._each(
            cause,
            quantity,
            lambda own: own._curve(profiles).table(own._core_name(quantity), at, options),
        )

    def incidence(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        cause: Any = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The absolute risk of a cause. The risks of all causes and ``survival`` sum to one."""
        return self._table("incidence", profiles, at, cause, options)

    def survival(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The chance of being free of every cause, as a product limit."""
        return self._table("survival", profiles, at, None, options)

    def cumulative_hazard(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        cause: Any = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The cumulative hazard of a cause."""
        return self._table("cumulative_hazard", profiles, at, cause, options)

    def difference(
        self,
        first: Profiles,
        second: Profiles,
        at: Times,
        *,
        cause: Any = None,
        quantity: str = "incidence",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """One profile's curve minus another's."""
        return self._each(
            cause,
            quantity,
            lambda own: own.difference(first, second, at, quantity=quantity, **options),
        )

    def ratio(
        self,
        first: Profiles,
        second: Profiles,
        at: Times,
        *,
        cause: Any = None,
        quantity: str = "incidence",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """One profile's curve over another's."""
        return self._each(
            cause, quantity, lambda own: own.ratio(first, second, at, quantity=quantity, **options)
        )

    def standardize(
        self,
        settings: Profiles = None,
        at: Times = None,
        *,
        over: Profiles = None,
        cause: Any = None,
        contrast: Literal["difference", "ratio"] | None = None,
        quantity: str = "incidence",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The mean risk over the fitted rows, had each of them the values of a setting."""
        return self._each(
            cause,
            quantity,
            lambda own: own.standardize(
                settings, at, over=over, contrast=contrast, quantity=quantity, **options
            ),
        )

    def equality_test(
        self,
        first: Profiles,
        second: Profiles,
        *,
        cause: Any = None,
        quantity: str = "incidence",
        between: Times = None,
        draws: int = 1000,
        seed: int | None = None,
        start: Times = None,
    ) -> pl.DataFrame:
        """The supremum test that two profiles' curves are equal, for one cause."""
        return self._one(cause, quantity).equality_test(
            first, second, quantity=quantity, between=between, draws=draws, seed=seed, start=start
        )

    def curve_vcov(
        self,
        profiles: Profiles,
        at: Times,
        *,
        cause: Any = None,
        quantity: str = "incidence",
        start: Times = None,
    ) -> Floats:
        """The robust covariance between the rows of one cause's table."""
        return self._one(cause, quantity).curve_vcov(profiles, at, quantity=quantity, start=start)

    def proportionality_test(
        self, trend: Trend = "rank", *, cause: Any = None, by_term: bool = False
    ) -> pl.DataFrame:
        """Cluster-robust tests of proportional hazards, for each cause that has terms."""
        if cause is not None:
            return self._one(cause).proportionality_test(trend, by_term=by_term)
        tables = []
        for own in [k for k, part in enumerate(self._parts) if part.design.headings] or [0]:
            table = self._of(own).proportionality_test(trend, by_term=by_term)
            tables.append(
                keyed(
                    {"cause": self._causes.levels[0].new_from_index(own, len(table))},
                    table.to_dict(),
                )
            )
        return stacked(tables)

    def residuals(self, kind: Residual = "martingale", *, cause: Any = None) -> pl.DataFrame:
        """The residuals of one cause's part."""
        return self._one(cause).residuals(kind)

    def plot_residuals(
        self,
        kind: Residual = "scaled-schoenfeld",
        term: str | None = None,
        *,
        cause: Any = None,
        against: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the residuals of one cause's part, with a smoother."""
        return self._one(cause).plot_residuals(kind, term, against=against, ax=ax)

    def _curves(self, profiles: Profiles, cause: Any = None) -> dict[str, Curve]:
        names = self._causes.names()
        return {
            cause_name(names[k]): self._of(k)._curve(profiles)
            for k in chosen_causes(self._causes, cause)
        }

    def plot_curves(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        cause: Any = None,
        at_risk: bool | Times = False,
        ax: Axes | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot each profile's risk of a cause, or of every cause, with its limits."""
        curves = self._curves(profiles, cause)
        name, first = next(iter(curves.items()))
        label = "Cumulative incidence" + ("" if cause is None else f" of {name}")
        return first.plot(
            "incidence",
            label,
            at,
            options,
            ax,
            at_risk=at_risk,
            causes=curves if cause is None else None,
        )

    def plot_stacked(
        self,
        profile: Profiles = None,
        *,
        start: Times = None,
        at_risk: bool | Times = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Stack one profile's risks. What lies above them is survival."""
        return plot_stacked(self._curves(profile), {"start": start}, at_risk, ax)
