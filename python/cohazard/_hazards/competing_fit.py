"""The results of the regressions under competing risks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Unpack

import polars as pl

from cohazard._checks import flag
from cohazard._curves import Curve, Inference, Selection, reads
from cohazard._hazards.diagnostics import Diagnosed, OnePart
from cohazard._intake import Labels, one_cause
from cohazard._intake.naming import meaning
from cohazard._models import View
from cohazard._models.curves import BRESLOW, RiskCurves, SurvivalCurves
from cohazard._plots.style import Axes
from cohazard._types import Profiles, Times
from cohazard.errors import InputError

_NO_START = (
    "A subdistribution hazard cannot be made conditional on being free of every event. "
    "Use competing_cox with start=, or fit to those who are followed from that time."
)


@reads("cause")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FineGrayFit(OnePart, RiskCurves):
    """The result of ``fine_gray``.

    Its cumulative hazard is that of the subdistribution. Residuals, score tests and the test of
    proportionality take the weights as known. ``cause`` may name the fitted cause, so that a call
    suits ``competing_cox`` too.
    """

    _quantities: ClassVar[Sequence[str]] = ("incidence", "cumulative_hazard", "time_lost")
    _renamed: ClassVar = BRESLOW

    def _position(self, chosen: Mapping[str, Any]) -> int:
        name, cause = self._parts[0].name, chosen.get("cause")
        if cause is not None and meaning(cause) != meaning(name):
            raise InputError(f"This model is of the cause {name!r}; fit another for {cause!r}.")
        return 0

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Curve:
        self._position(chosen)
        return self._curve(self._series(who, self._view()), no_start=_NO_START)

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
        renamed = {} if flag("product_limit", product_limit) else BRESLOW
        curve = replace(self._reader(profiles, "incidence", {}), renamed=renamed)
        return curve.table("incidence", at, options)


@reads("cause", quantity="incidence")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CompetingCoxFit(Diagnosed, SurvivalCurves):
    """The result of ``competing_cox``.

    Leaving out ``cause`` gives every cause within each profile, with the column ``cause``. Survival
    and the restricted mean are of all causes together, and are made from a product limit.
    """

    _quantities: ClassVar[Sequence[str]] = ("incidence", *SurvivalCurves._quantities)
    _causes: Labels

    def _competing(self) -> Labels:
        return self._causes

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Curve:
        cause = 0 if chosen.get("cause") is None else one_cause(self._causes, chosen["cause"])
        view = View(self._parts, self._model.readings([0], [cause]), self._view().axes)
        return self._curve(self._series(who, view))

    def incidence(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The absolute risk of a cause. The risks of all causes and ``survival`` sum to one."""
        return self._table(profiles, "incidence", at, options)

    def plot_stacked(
        self,
        profile: Profiles = None,
        *,
        start: Times = None,
        at_risk: bool | Times = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Stack one profile's risks. What lies above them is survival."""
        return self._stacked(profile, {"start": start}, at_risk, ax)
