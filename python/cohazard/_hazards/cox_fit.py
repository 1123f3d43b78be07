"""The result of ``cox``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import polars as pl

from cohazard._checks import warn
from cohazard._curves import reads
from cohazard._hazards.diagnostics import OnePart
from cohazard._hypotheses import test_table
from cohazard._models.curves import BRESLOW, SurvivalCurves
from cohazard.errors import AssumptionWarning, InputError


@reads()
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxFit(OnePart, SurvivalCurves):
    """The result of ``cox``. Its survival function is ``exp(-Λ)``."""

    _renamed: ClassVar = BRESLOW
    _recurs: bool = False
    """Whether some subject is followed after a failure."""

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Any:
        if self._recurs and quantity != "cumulative_hazard":
            warn(
                "Some subjects are followed after a failure, so the model is of the rate of "
                "events. exp(-Λ) is then not the chance of having none: drop the later rows.",
                AssumptionWarning,
            )
        return super()._reader(who, quantity, chosen)

    def likelihood_ratio_test(self, other: CoxFit) -> pl.DataFrame:
        """The likelihood-ratio test between this fit and one that is nested in it, or the reverse.

        Both must be of the same rows. It is refused with weights, or with clusters other than
        matched sets, since the partial likelihood is then not a likelihood: use ``wald_test`` or
        ``score_test``.
        """
        if not isinstance(other, CoxFit):
            raise InputError(f"other must be a fit of cox; got {type(other).__name__}.")
        return test_table([self._model.likelihood_ratio_test(other._model)])
