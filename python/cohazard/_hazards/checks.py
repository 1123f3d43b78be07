"""Designs on which a hazard model is biased, though its errors do not show it."""

from __future__ import annotations

import numpy as np

from cohazard._assumptions import check_observation, check_retention
from cohazard._checks import Notes, some
from cohazard._hazards.fit import Fitted
from cohazard._hazards.parts import Hazard
from cohazard._intake.grouping import Grouping
from cohazard._intake.labels import Labels
from cohazard._intake.sample import Followed
from cohazard._types import Integers, Mask
from cohazard.errors import AssumptionWarning

MOST_STRATA = 20
"""The strata are tried as predictors of the censoring, unless they are more than this."""


def check_ties(fitted: Fitted, remedy: str) -> Notes:
    """Tied failures draw a log hazard ratio towards zero. That is said if it passes its error."""
    parts, terms, estimate, covariance = fitted.model.coefficients()
    notes, precision = Notes(), np.abs(estimate) / np.sqrt(np.diag(covariance) + 1e-300)
    for k, hazard in enumerate(fitted.hazards):
        own = [j for j, part in enumerate(parts) if part == hazard.name and precision[j] > 3]
        if not own:
            continue
        tied = fitted.model.tied_share(k)
        lost = tied.mean_square / 4 if hazard.ties == "efron" else tied.mean / 2
        remedy = "finer times" if hazard.ties == "efron" else remedy
        if lost > 0.02 and (shrunk := [terms[j] for j in own if lost * precision[j] > 0.7]):
            notes.warn(
                f"The times are coarse: at a typical failure in part {hazard.name!r}, "
                f"{tied.mean:.0%} of those at risk fail at once. That draws {some(shrunk)} towards "
                f"zero, by roughly {lost:.0%}. Use {remedy}.",
                AssumptionWarning,
            )
            break
    return notes


def check_weights_of_retained(
    hazard: Hazard,
    last: Integers,
    spells: Followed,
    retained: Mask,
    strata: Labels | None,
    removal: str,
) -> Notes:
    """For a model that keeps the ``retained`` spells at risk after a ``removal``, with weights that
    are estimated within ``strata``. ``last`` holds a row of the hazard for each spell."""
    columns = [(name, values[last]) for name, values in hazard.covariates]
    columns += [(term.name, term.column[last]) for term in hazard.varying]
    if hazard.strata and hazard.strata.count <= MOST_STRATA:
        codes, names = (
            hazard.strata.codes[last],
            map(hazard.strata.describe, range(hazard.strata.count)),
        )
        columns += [(name, (codes == k) * 1.0) for k, name in enumerate(names)]
    grouping = Grouping(
        strata and strata.take(last),
        hazard.cluster and hazard.cluster.take(last),
        None if hazard.weights is None else hazard.weights[last],
    )
    remedy = (
        "Give groups within which it does not in censoring_strata=, or each subject's known end "
        "of follow-up in censoring_times="
    )
    unseen = ~spells.event if spells.entry is None else ~spells.event | (spells.entry > 0)
    events = np.count_nonzero(np.asarray(hazard.census and hazard.census.events))
    reach = float(retained.mean() * unseen.mean() * np.sqrt(events) / 2)
    uneven = check_observation(spells, columns, grouping, reach, remedy)
    return Notes([*check_retention(spells.ranked(), removal), *uneven])
