"""The margins of a pair's surface, where the hazard depends on the size of the cluster."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cohazard import _core
from cohazard._assumptions import SIZE_TREND, check_size_trend
from cohazard._checks import Notes
from cohazard._hazards.fit import Fitted
from cohazard._intake.units import Units
from cohazard._types import Codes, Floats

MOST_REFITTED = 10
"""The most pairs of types that may each get margins of their own."""
_OF_SIZE = (
    "Pairs come mostly from large clusters and margins from all, so a pair's surfaces are biased. "
    "Add the size to the formula."
)


def _partners(units: Units, codes: Codes, types: tuple[int, ...]) -> Floats:
    """By row: the member's partners in the pairs of two types. Another type counts once."""
    assert units.clusters is not None
    cluster, first = units.clusters.codes, True if units.order is None else units.order.previous < 0
    partners = np.ones(len(codes))
    for own, other in (types, types[::-1]):
        counts = np.bincount(cluster[first & (codes == other)], minlength=units.clusters.count)
        partners = np.where(codes == own, counts[cluster] - (own == other), partners)
    return partners


def with_margins_of_pairs(
    fitted: Fitted,
    units: Units,
    codes: Codes,
    singles: Mapping[tuple[int, ...], Mapping[int, Codes]],
    notes: Notes,
) -> tuple[_core.HazardModel, dict[tuple[tuple[int, ...], int], int]]:
    """The model with further parts for the margins of pairs, where the hazard depends on the size.

    ``singles`` holds, for each pair of types, the rows of each of its single parts. The result also
    says which part stands in for each of those.
    """
    stand_ins: dict[tuple[tuple[int, ...], int], int] = {}
    margins, late = list[tuple[int, Floats]](), units.entering().any()
    for types, parts in singles.items():
        partners = _partners(units, codes, types)
        trends = [fitted.model.size_trend(part, partners[rows]) for part, rows in parts.items()]
        # With late entry, a partner may be missing because it failed earlier.
        trend = max(0, *trends) if late else max(trends, key=abs)
        if late or len(singles) > MOST_REFITTED:
            if abs(trend) > SIZE_TREND:
                check_size_trend(notes, trend, _OF_SIZE)
                break
        elif abs(trend) > SIZE_TREND:
            for part, rows in parts.items():
                stand_ins[types, part] = len(fitted.parts) + len(margins)
                margins.append((part, partners[rows]))
    if not margins:
        return fitted.model, {}
    notes.append(
        "The hazard depends on the cluster's size, so a pair's surfaces take their margins from "
        "the members of pairs. The coefficients and one member's curves are of all members."
    )
    return fitted.model.with_margins_of_pairs(margins), stand_ins
