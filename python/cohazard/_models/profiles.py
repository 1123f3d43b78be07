"""Profiles and covariate paths, turned into the core's exposures."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import within_limit
from cohazard._curves import Series
from cohazard._curves.long_form import Describe, profile_keys
from cohazard._formulas.design import as_matrix
from cohazard._intake import Table
from cohazard._intake.expressions import key
from cohazard._intake.labels import unnamed
from cohazard._intake.profiles import describe, only_estimable, profile_frame, read_profiles
from cohazard._models.parts import Exposure, Part
from cohazard._specification import Path
from cohazard._types import Column, Floats, Mask, Profiles
from cohazard.errors import InputError

Readings: TypeAlias = Sequence[tuple[int, int, list[int]]]
"""Each part that is needed, the part whose terms it has, and the axis of each of its sides."""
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
class Exposed:
    """Some profiles, as the core reads them."""

    profiles: _core.Profiles | None
    """The complete ones, if there are any."""
    series: Series
    """Short of its source."""
    estimable: bool = True
    """Whether none is incomplete for want of a coefficient."""

    def versus(self, other: Exposed) -> Exposed:
        complete = np.concatenate([self.series.complete, other.series.complete])
        if self.profiles is None or other.profiles is None or len(complete) != 2:
            raise InputError(
                "A comparison needs one profile on each side, with no missing value and no need "
                "of a null coefficient."
            )
        ends = np.minimum(self.series.ends, other.series.ends)
        series = Series(keys={}, complete=complete, labels=self.series.labels, ends=ends)
        return Exposed(self.profiles.versus(other.profiles), series)


def are_paths(profiles: Profiles) -> bool:
    listed = profiles if isinstance(profiles, list | tuple) else [profiles]
    return bool(listed) and all(isinstance(each, Path) for each in listed)


@dataclass(frozen=True)
class View:
    """The parts of a model that one curve or surface reads."""

    parts: Sequence[Part]
    readings: Readings
    axes: Sequence[Axis]

    def read(self, profiles: Profiles) -> Exposed:
        columns: list[list[Column]] = [[] for _ in self.axes]
        for _, part, axes in self.readings:
            for axis, side in zip(axes, self.parts[part].sides, strict=True):
                columns[axis] += [c for c in side if key(c) not in self.axes[axis].given]
        if not are_paths(profiles):
            return self._fixed(profiles, columns)
        return self._paths(profiles if isinstance(profiles, list | tuple) else [profiles], columns)

    def _exposure(
        self, reading: tuple[int, int, list[int]], tables: Sequence[Table]
    ) -> tuple[Exposure, Mask]:
        position, part, axes = reading
        each = zip(axes, tables, self.parts[part].sides, strict=True)
        sides = [_with(table, self.axes[axis].given).only(side) for axis, table, side in each]
        return self.parts[part].exposure(position, axes, sides)

    def _fixed(self, profiles: Profiles, columns: Sequence[Sequence[Column]]) -> Exposed:
        whole, complete, tables = _read_fixed(profiles, columns, self.axes)
        terms = sum(len(self.parts[part].design.headings) + 4 for _, part, _ in self.readings)
        _core.require_memory("the profiles", 16 * terms * whole.rows)
        found, estimable = [], np.ones(whole.rows, dtype=bool)
        for reading in self.readings if whole.rows else ():
            exposure, known = self._exposure(reading, [tables[axis] for axis in reading[2]])
            estimable &= known
            found.append(exposure)
        found = found if estimable.all() else [each.take(estimable) for each in found]
        table = _core.Profiles.table(int(estimable.sum()), found) if estimable.any() else None
        shown, known = (
            functools.partial(describe, whole, complete),
            only_estimable(complete, estimable),
        )
        series = Series(keys=profile_keys(known), complete=known, labels=shown, describe=shown)
        return Exposed(table, series, bool(estimable.all()))

    def _paths(self, paths: Sequence[Path], columns: Sequence[Sequence[Column]]) -> Exposed:
        exposures: list[list[Exposure]] = []
        ends = np.full(len(self.axes), np.inf)
        for path in paths:
            each = zip(self.axes, columns, strict=True)
            tables, spans = zip(*(_read_path(path, a.outcome, c) for a, c in each), strict=True)
            ends = np.minimum(ends, [pieces[-1][1] for pieces in spans])
            exposures.append([])
            for reading in self.readings:
                counts = [tables[axis].rows for axis in reading[2]]
                within_limit(
                    "The pieces of a path", math.prod(counts), MOST_PIECES, "use fewer rows"
                )
                rows = zip(reading[2], np.indices(counts).reshape(len(counts), -1), strict=True)
                exposure, estimable = self._exposure(reading, [tables[a].take(r) for a, r in rows])
                if not estimable.all():
                    raise InputError("The path needs a coefficient that could not be estimated.")
                boxes = itertools.product(*(spans[axis] for axis in reading[2]))
                exposures[-1].append(replace(exposure, boxes=list(boxes)))
        labels = [f"path {k}" if len(paths) > 1 else "" for k in range(len(paths))]
        known = np.ones(len(paths), dtype=bool)
        series = Series(keys=profile_keys(known), complete=known, labels=labels.copy, ends=ends)
        return Exposed(_core.Profiles.paths(exposures), series)


def matrices_at(parts: Sequence[Part], profiles: Profiles) -> tuple[list[Floats], Mask, Describe]:
    """Each part's estimated columns at the profiles that get a value, and which those are."""
    columns = [column for part in parts for column in part.design.terms.columns]
    table, complete = read_profiles(*profile_frame(profiles), columns)
    matrices, estimable = [], np.ones(table.rows, dtype=bool)
    for part in parts if table.rows else ():
        exposure, known = part.exposure(0, [0], [table])
        matrices.append(as_matrix([("", values) for values in exposure.values], table.rows))
        estimable &= known
    kept = [matrix[estimable] for matrix in matrices]
    return kept, only_estimable(complete, estimable), functools.partial(describe, table, complete)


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
