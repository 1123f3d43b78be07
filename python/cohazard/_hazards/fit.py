"""What the results of all hazard models share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cohazard import _core
from cohazard._bootstrap import Bootstrap
from cohazard._checks import some
from cohazard._curves import Analytic, Shape, Surfaces, profile_keys
from cohazard._hazards.parts import Hazard, Part
from cohazard._hazards.subjects import Subjects
from cohazard._intake.sample import Counts
from cohazard._regression import Notes, Regression, Summary, error_note
from cohazard._report import counted
from cohazard._types import Floats, Integers
from cohazard.errors import ConvergenceWarning, SmallSampleWarning

FAILURES = {1: "event", 2: "double failure", 3: "triple failure"}
FEW_PER_COEFFICIENT = {1: 3, 2: 10, 3: 10}


def summarize(
    title: str,
    model: _core.HazardModel,
    hazards: Sequence[Hazard],
    counts: Counts,
    events: Sequence[int] | None = None,
    bootstrap: Bootstrap | None = None,
) -> Summary:
    """``events`` stands in for the parts' own counts, where those hold some failures twice."""
    parts, terms, estimate, covariance = model.coefficients()
    notes, headings = Notes(), {}
    unsettled: list[int] = []
    totals: dict[int, int] = {}
    fits = model.parts()
    for k, (name, _, failures, _, _, _, moving) in enumerate(fits):
        axes, size = max(len(hazards[k].outcomes), 1), parts.count(name)
        failures = failures if events is None else events[k]
        totals[axes] = totals.get(axes, 0) + failures
        strata = hazards[k].strata
        headings[name] = f"{name}: {counted(failures, FAILURES[axes])}"
        headings[name] += f" in {strata.count:,} strata" if strata and strata.count > 1 else ""
        if moving:
            unsettled += [parts.index(name) + term for term in moving]
            notes.warn(
                f"In part {name!r}, {some([terms[j] for j in unsettled[-len(moving) :]])} did not "
                "converge and may be infinite, as when one level has no failures (separation). "
                "Merge levels or remove the term.",
                ConvergenceWarning,
            )
        if failures < FEW_PER_COEFFICIENT[axes] * size:
            notes.warn(
                f"Part {name!r} has {counted(failures, FAILURES[axes])} for "
                f"{counted(size, 'coefficient')}, so its sandwich errors are unreliable. "
                "Give that part fewer terms.",
                SmallSampleWarning,
            )
    notes.check_clusters(model.clusters())
    details: dict[str, Any] = {
        FAILURES[axes].replace(" ", "_") + "s": total for axes, total in totals.items() if axes > 1
    }
    if len(fits) == 1:
        details |= {"log_likelihood": fits[0][3], "null_log_likelihood": fits[0][4]}
    return Summary(
        title=title,
        headings=headings,
        labels=list(zip(parts, terms, strict=True)),
        estimate=estimate,
        covariances={"robust": covariance, "naive": model.naive_covariance()},
        unsettled=unsettled,
        counts=counts,
        clusters=model.clusters(),
        events=totals[1],
        iterations=max(fit[5] for fit in fits),
        details=details,
        notes=[error_note(bootstrap), *notes] if terms else notes,
    )


@dataclass(frozen=True, eq=False, repr=False)
class HazardFit(Regression):
    _model: _core.HazardModel
    _parts: tuple[Part, ...]

    def _surfaces(self, subjects: Subjects, analytic: Analytic, robust: bool = True) -> Surfaces:
        def clusters(most: int) -> list[int]:
            return self._model.stratum_clusters(subjects.exposures, most)

        def at_risk(at: Floats) -> Integers:
            subjects.check_covers(at)
            return self._model.at_risk(subjects.exposures, at)

        def check_shape(until: list[float]) -> list[Shape]:
            subjects.check_covers(np.array([until]))
            return self._model.check_shape(subjects.exposures, until)

        return Surfaces(
            keys=profile_keys(subjects.complete),
            complete=subjects.complete,
            axes=len(subjects.ends),
            in_days=self._summary.counts.in_days,
            evaluate=lambda request: self._model.evaluate(subjects.exposures, request),
            at_risk=at_risk,
            check_shape=check_shape,
            analytic=analytic,
            clusters=clusters if robust and any(part.strata for part in self._parts) else None,
        )
