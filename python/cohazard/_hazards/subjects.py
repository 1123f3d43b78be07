"""Profiles and covariate paths, turned into the core's exposures."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import within_limit
from cohazard._formulas.aliases import only_estimable
from cohazard._hazards.parts import Exposure, Part
from cohazard._intake.columns import Table
from cohazard._intake.expressions import key
from cohazard._intake.labels import unnamed
from cohazard._intake.profiles import describe, profile_frame, read_profiles
from cohazard._specification import Path
from cohazard._types import Column, Floats, Mask, Profiles
from cohazard.errors import InputError

Uses: TypeAlias = Sequence[tuple[int, list[int]]]
"""Each part that is needed, with the profile's axis for each of its sides."""
MOST_PIECES = 10**6


@dataclass(frozen=True)
class Axis:
    """One outcome of a profile."""

    outcome: str
    number: int | None = None
    """The 1 in ``x_1``, if a profile may give this outcome values of its own."""
    given: Mapping[str, pl.Series] = field(default_factory=dict)
    """Single values that the call supplies in place of the profile."""


@dataclass(frozen=True)
class Subjects:
    profiles: _core.Profiles | None
    """The complete ones, if there are any."""
    complete: Mask
    ends: Floats
    """For each axis, how far all of the profiles are defined."""
    labels: Callable[[], list[str]]
    """A legend entry for each."""
    estimable: bool = True
    """Whether none is incomplete for want of a coefficient."""
    compared: bool = False

    def versus(self, other: Subjects) -> Subjects:
        complete = np.concatenate([self.complete, other.complete])
        if self.profiles is None or other.profiles is None or len(complete) != 2:
            raise InputError(
                "A comparison needs one profile on each side, with no missing value and no need "
                "of a null coefficient."
            )
        both, ends = self.profiles.versus(other.profiles), np.minimum(self.ends, other.ends)
        return replace(self, profiles=both, complete=complete, ends=ends, compared=True)


def read_subjects(
    profiles: Profiles, parts: Sequence[Part], uses: Uses, axes: Sequence[Axis]
) -> Subjects:
    given = [axis.given for axis in axes]
    columns: list[list[Column]] = [[] for _ in axes]
    for part, own in uses:
        for axis, side in zip(own, parts[part].sides, strict=True):
            columns[axis] += [column for column in side if key(column) not in given[axis]]

    def sides(tables: Sequence[Table], part: int, own: list[int]) -> list[Table]:
        each = zip(own, tables, parts[part].sides, strict=True)
        return [_with(table, given[axis]).only(side) for axis, table, side in each]

    paths = profiles if isinstance(profiles, list | tuple) else [profiles]
    if not (paths and all(isinstance(path, Path) for path in paths)):
        whole, complete, tables = _read_fixed(profiles, columns, axes)
        terms = sum(len(parts[part].design.headings) + 4 for part, _ in uses)
        _core.require_memory("the profiles", 16 * terms * whole.rows)
        found, estimable = [], np.ones(whole.rows, dtype=bool)
        for part, own in uses if whole.rows else ():
            exposure, known = parts[part].exposure(
                part, own, sides([tables[axis] for axis in own], part, own)
            )
            estimable &= known
            found.append(exposure)
        found = found if estimable.all() else [each.take(estimable) for each in found]
        return Subjects(
            _core.Profiles.table(int(estimable.sum()), found) if estimable.any() else None,
            only_estimable(complete, estimable),
            np.full(len(axes), np.inf),
            lambda: describe(whole, complete),
            bool(estimable.all()),
        )

    exposures: list[list[Exposure]] = []
    ends = np.full(len(axes), np.inf)
    for path in paths:
        read = [
            _read_path(path, axis.outcome, own) for axis, own in zip(axes, columns, strict=True)
        ]
        ends = np.minimum(ends, [spans[-1][1] for _, spans in read])
        exposures.append([])
        for part, own in uses:
            counts = [read[axis][0].rows for axis in own]
            within_limit("The pieces of a path", math.prod(counts), MOST_PIECES, "use fewer rows")
            rows = np.indices(counts).reshape(len(own), -1)
            tables = [read[axis][0].take(chosen) for axis, chosen in zip(own, rows, strict=True)]
            boxes = itertools.product(*(read[axis][1] for axis in own))
            exposure, estimable = parts[part].exposure(part, own, sides(tables, part, own))
            if not estimable.all():
                raise InputError("The path needs a coefficient that could not be estimated.")
            exposures[-1].append(replace(exposure, boxes=list(boxes)))
    labels = [f"path {k}" if len(paths) > 1 else "" for k in range(len(paths))]
    return Subjects(
        _core.Profiles.paths(exposures), np.ones(len(paths), dtype=bool), ends, lambda: labels
    )


def _with(table: Table, values: Mapping[str, pl.Series]) -> Table:
    repeated = {name: value.new_from_index(0, table.rows) for name, value in values.items()}
    return replace(table, columns=table.columns | repeated)


def _read_fixed(
    profiles: Profiles, columns: Sequence[Sequence[Column]], axes: Sequence[Axis]
) -> tuple[Table, Mask, list[Table]]:
    """Where a profile lacks ``x``, the axes read ``x_1``, ``x_2`` and so on."""
    frame, count = profile_frame(profiles)
    terms = {key(column) for own in columns for column in own}

    def source(column: Column, axis: Axis) -> Column:
        own = f"{column}_{axis.number}"
        if not isinstance(column, str) or own not in frame.names or own in terms:
            return column
        if column in frame.names:
            both = frame.read([column, own])
            given = np.flatnonzero(unnamed(both[own]).is_not_null().to_numpy())
            if both[own][given].equals(both[column][given]):
                return column
            raise InputError(
                f"The profile has both {column!r} and {own!r}. Give one value for all outcomes, "
                "or one for each."
            )
        return own

    found = [{key(c): source(c, a) for c in own} for a, own in zip(axes, columns, strict=True)]
    whole, complete = read_profiles(frame, count, [c for own in found for c in own.values()])
    tables = [replace(whole, columns={k: whole[c] for k, c in own.items()}) for own in found]
    return whole, complete, tables


def _read_path(
    path: Path, outcome: str, columns: Sequence[Column]
) -> tuple[Table, list[tuple[float, float]]]:
    rows = path.rows
    if isinstance(rows, Mapping) and path.start not in rows:
        if outcome not in rows:
            raise InputError(f"The path has no rows for the outcome {outcome!r}.")
        rows = rows[outcome]
    table, complete = read_profiles(*profile_frame(rows), [*columns, path.start, path.stop])
    if not complete.all():
        raise InputError("A path must have no missing values.")
    table = table.take(np.argsort(table.times(path.start, "start")))
    start, stop = table.times(path.start, "start"), table.floats(path.stop, "stop")
    joined = np.allclose(start[1:], stop[:-1], rtol=_core.TIE_TOLERANCE, atol=0)
    if start[0] != 0 or not joined or (stop <= start).any():
        raise InputError(
            "A path's intervals must start at zero and follow on without gap or overlap."
        )
    return table, list(itertools.pairwise([0.0, *stop.tolist()]))
