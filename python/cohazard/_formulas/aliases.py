"""Columns that cannot be estimated, and the profiles at which a fit without them still holds.

Such a column is, in the data, a combination of the others and the strata. A profile that obeys the
same relation has the same prediction whatever the column's coefficient is. Any other has none.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from cohazard._checks import choice, warn
from cohazard._formulas.design import Covariates, Design, Heading, as_matrix
from cohazard._intake.profiles import profile_frame, read_profiles
from cohazard._types import Codes, Floats, Integers, Mask, Profiles
from cohazard.errors import CollinearityError, UndefinedEstimateWarning

Fit = TypeVar("Fit")
_CHUNK = 16_384


def fit_estimable(
    fit: Callable[[Mapping[str, Collection[str]]], Fit],
    headings: Mapping[str, Sequence[Heading]],
    aliased: str,
) -> tuple[Fit, dict[str, set[str]]]:
    """A fit, and the columns of each part that had to be left out of it.

    ``fit`` takes the columns to leave out. A plain column is left out only with ``"drop"``.
    """
    plain_too = choice("aliased", aliased, ("raise", "drop")) == "drop"
    dropped: dict[str, set[str]] = {part: set() for part in headings}
    while True:
        try:
            return fit(dropped), dropped
        except CollinearityError as error:
            allowed = {h.name for h in headings.get(error.part, ()) if h.generated or plain_too}
            # The generated ones go first, so that the error names the plain ones alone.
            if not (named := allowed.intersection(error.terms) - dropped.get(error.part, set())):
                raise
            dropped[error.part] |= named


def without(covariates: Covariates, dropped: Collection[str]) -> Covariates:
    return [column for column in covariates if column[0] not in dropped]


def only_estimable(complete: Mask, estimable: Mask) -> Mask:
    """The profiles that get a value. ``estimable`` covers the ``complete`` ones."""
    if not estimable.all():
        warn(
            f"{(~estimable).sum():,} profile(s) need a coefficient that could not be estimated, "
            "as for an empty cell, and are null.",
            UndefinedEstimateWarning,
        )
    known = complete.copy()
    known[complete] = estimable
    return known


@dataclass(frozen=True)
class Aliases:
    """How the columns that were left out follow from those that were kept."""

    kept: Mask
    anchors: Floats
    """For each stratum, one row of the data. NaN for a stratum that has none."""
    weights: Floats
    """Takes a row's kept columns, less its anchor's, to the others."""
    tolerance: Floats

    @staticmethod
    def find(
        covariates: Covariates,
        dropped: Collection[str],
        strata: tuple[Codes, int] | None = None,
        informative: Mask | None = None,
    ) -> Aliases | None:
        """``strata`` holds each row's and their number. Only ``informative`` rows are looked at."""
        if not dropped:
            return None
        count, kept = len(covariates[0][1]), np.array([n not in dropped for n, _ in covariates])
        codes, groups = strata or (np.zeros(count, dtype=np.uint32), 1)
        rows = np.arange(count) if informative is None else np.flatnonzero(informative)

        def take(chosen: Integers) -> Floats:
            return np.array([values[chosen] for _, values in covariates]).T

        anchors = np.full((groups, len(kept)), np.nan)
        present, first = np.unique(codes[rows], return_index=True)
        anchors[present] = take(rows[first])
        # The triangular factor is built up in chunks, so that the design is never copied whole.
        triangle: Any = np.zeros((0, len(kept)))
        for start in range(0, len(rows), _CHUNK):
            chunk = rows[start : start + _CHUNK]
            triangle = np.linalg.qr(np.vstack([triangle, take(chunk) - anchors[codes[chunk]]]), "r")
        size = np.linalg.norm(triangle, axis=0)
        weights = np.linalg.lstsq(triangle[:, kept] / size[kept], triangle[:, ~kept], rcond=1e-14)[
            0
        ]
        typical = size[~kept] / np.sqrt(len(rows))
        tolerance = 1e-6 * typical + 1e-12 * np.abs(anchors[present][:, ~kept]).max(axis=0)
        return Aliases(kept, anchors, weights / size[kept, None], tolerance)

    def estimable(self, values: Floats, strata: Integers | Codes | int = 0) -> Mask:
        """Which profiles, one in each row of all the columns, obey the relation."""
        return self.estimable_contrast(values - self.anchors[strata])

    def estimable_contrast(self, shifted: Floats) -> Mask:
        """The same for differences between two profiles of one stratum."""
        misfit = np.abs(shifted[:, ~self.kept] - shifted[:, self.kept] @ self.weights)
        slack = self.tolerance + 1e-9 * np.abs(shifted[:, self.kept]) @ np.abs(self.weights)
        return np.logical_not((misfit > slack).any(axis=1))


def at_profiles(
    designs: Sequence[tuple[Design, Aliases | None]], profiles: Profiles
) -> tuple[list[Floats], Mask]:
    """Each design's estimated columns at the profiles that get a value, and which those are."""
    columns = [column for design, _ in designs for column in design.terms.columns]
    table, complete = read_profiles(*profile_frame(profiles), columns)
    if not table.rows:
        return [], complete
    matrices, estimable = [], np.ones(table.rows, dtype=bool)
    for design, aliases in designs:
        matrices.append(as_matrix(design.apply(table), table.rows))
        if aliases is not None:
            estimable &= aliases.estimable(matrices[-1])
            matrices[-1] = matrices[-1][:, aliases.kept]
    return [matrix[estimable] for matrix in matrices], only_estimable(complete, estimable)
