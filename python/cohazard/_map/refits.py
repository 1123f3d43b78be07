"""Some pairs of a map, through the ordinary solver."""

import math
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from cohazard._checks import HELD
from cohazard._hazards.cox import cox
from cohazard._hazards.cox_fit import CoxFit
from cohazard._map.diagnoses import Diagnosed
from cohazard._runtime import Watcher
from cohazard._specification import Surv
from cohazard._types import Codes, Columns, Formula, Missing
from cohazard.errors import CohazardWarning, ConvergenceWarning, EstimationError, InputError

CASE = Surv("exit", "case", entry="entry", name="case")
Said = list[tuple[str, type[CohazardWarning]]]


@dataclass(frozen=True, kw_only=True)
class Refits:
    data: Diagnosed
    pairs: Codes
    formula: Formula
    strata: Columns | None
    cluster: Columns | None
    missing: Missing

    def fit(self, rows: pl.DataFrame, formula: Formula, exposed: bool = True) -> CoxFit:
        if exposed:
            formula = (
                f"exposed + {formula}"
                if isinstance(formula, str)
                else ["exposed", *(formula or [])]
            )
        options: dict[str, Any] = {"strata": self.strata, "cluster": self.cluster}
        return cox(
            rows,
            CASE,
            formula,
            subject=self.data.subject,
            aliased="drop",
            missing=self.missing,
            **options,
        )

    def _numbers(self, exposure: int, outcome: int, said: Said) -> list[float]:
        """The cases, the exposed ones, the estimate, its error and its p-value."""
        rows = self.data.rows_of(exposure, outcome)
        fit = self.fit(rows, self.formula)
        if (used := fit._summary.counts.origin) is not None:
            rows = pl.DataFrame([series[used] for series in rows])
        case, term = rows["case"].to_numpy(), fit.tidy().row(0, named=True)
        counts = [case.sum(), rows["exposed"].to_numpy()[case].sum()]
        if term["term"] != "exposed" or term["estimate"] is None:
            return [*counts, *[math.nan] * 3]
        estimate, error = term["estimate"], term["std_error"]
        unsettled = [message for message, kind in said if kind is ConvergenceWarning]
        if any("'exposed'" in message for message in unsettled):
            return [*counts, math.copysign(math.inf, estimate), math.nan, math.nan]
        if unsettled or not error:
            return [*counts, estimate, error, term["p_value"]]
        alone = replace(self, cluster=None)
        larger = fit if self.cluster is None else alone.fit(rows, self.formula)
        test = larger.likelihood_ratio_test(alone.fit(rows, self.formula, False))
        share = 1 if self.cluster is None else min(1, fit.vcov("naive")[0, 0] / error**2)
        return [*counts, estimate, error, math.erfc(math.sqrt(share * test["statistic"][0] / 2))]

    def block(self, span: tuple[int, int]) -> list[tuple[list[float], Said]]:
        """Each pair's numbers, and what its fit said."""
        found, watcher = [], Watcher()
        try:
            for exposure, outcome in self.pairs[slice(*span)]:
                said: Said = []
                holding = HELD.set(said)
                try:
                    found.append((self._numbers(exposure, outcome, said), said))
                except (EstimationError, InputError) as error:
                    # Only the errors of these rows name a part. Any other is of the call.
                    if isinstance(error, InputError) and not hasattr(error, "part"):
                        raise
                    found.append(
                        ([math.nan] * 5, [(f"The fit failed: {error}", ConvergenceWarning)])
                    )
                finally:
                    HELD.reset(holding)
                watcher.tick(len(found) / (span[1] - span[0]))
        finally:
            watcher.close()
        return found
