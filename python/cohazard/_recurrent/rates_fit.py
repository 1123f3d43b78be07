"""The result of ``recurrent_cox``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Unpack

import polars as pl

from cohazard import _core
from cohazard._bootstrap import Bootstrap
from cohazard._curves import Curve, Multipliers, Pair, reads
from cohazard._hazards.diagnostics import OnePart
from cohazard._models import Built, Wording, summarize
from cohazard._models.curves import HazardCurves
from cohazard._models.profiles import are_paths
from cohazard._publication.census import Census
from cohazard._regression import Regression
from cohazard._types import Profiles, Times
from cohazard.errors import InputError

_NO_START = (
    "A mean that allows for death cannot be made conditional on being alive by this model. "
    "Use mean_function with start=, or fit to those who are followed from that time."
)


@reads()
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecurrentCoxFit(OnePart, HazardCurves):
    """The result of ``recurrent_cox``.

    With ``event_strata``, a profile also gives ``prior_events``. With censoring weights, curves
    have errors of the same kind as the coefficients, and the residuals and tests that take weights
    as known are refused.
    """

    censoring_model: Regression | None
    """The Cox model behind the censoring weights, if there are any."""
    _marginal: bool
    _bootstrap: Bootstrap | None
    _mortality: tuple[_core.Mortality, Census] | None
    _quantities: ClassVar[Sequence[str]] = ("mean", "cumulative_hazard")
    _renamed: ClassVar = {"mean": "cumulative-hazard"}

    def _quantity(self, name: str | None, options: Mapping[str, Any]) -> str:
        if name == "mean" and not self._marginal:
            raise InputError(
                "A model that conditions on earlier events has no mean function; "
                "cumulative_hazard gives its cumulative rate."
            )
        return super()._quantity(
            name or ("mean" if self._marginal else "cumulative_hazard"), options
        )

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Curve:
        if self._mortality and any(
            map(are_paths, vars(who).values() if isinstance(who, Pair) else [who])
        ):
            raise InputError("Covariates have no value after death, so this model takes no Path.")
        return self._curve(
            self._series(who, self._view()),
            bootstrap=self._bootstrap if self.censoring_model else None,
            no_start=_NO_START if self._mortality else "",
        )

    def mean(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Multipliers]
    ) -> pl.DataFrame:
        """The mean number of events by each time. The arguments are as in ``cumulative_hazard``.

        It is a mean only if the covariates do not depend on the subject's own events.
        """
        return self._table(profiles, "mean", at, options)

    def with_death(self) -> Regression:
        """These coefficients and those of a Cox model of death, with their joint covariance.

        That model is the part ``"death"``. It has the same formula and strata, and no terms that
        vary with time. The covariance is the sandwich, even if the fit had a bootstrap.
        """
        if self._mortality is None:
            raise InputError("This needs a model that allows for death; fit with death=.")
        (mortality, deaths), [part] = self._mortality, self._parts
        name, censuses = "died" if part.name == "death" else "death", self._summary.censuses
        wording = Wording(
            title="Proportional means model, and Cox model of death",
            ratio="ratio",
            ratios={part.name: "mean ratio", name: "hazard ratio"},
            events=self._summary.totals["events"],
        )
        built = [
            Built(part=part, census=censuses[part.name]),
            Built(part=replace(part, name=name), census=deaths),
        ]
        model = mortality.beside(self._model)
        return Regression(_summary=summarize(model, built, self._summary.counts, wording))

    def joint_test(self, terms: Any = None) -> pl.DataFrame:
        """The Wald test that some terms affect neither the mean number of events nor death.

        ``terms`` is as in ``wald_test``, and the covariance is that of ``with_death``.
        """
        return self.with_death().wald_test(terms)
