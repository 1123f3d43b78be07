"""What a regression offers whose terms can be read at any covariate values."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cohazard._checks import flag, some, unknown
from cohazard._curves.long_form import aligned, keyed, stacked, with_profiles
from cohazard._formulas.design import as_matrix
from cohazard._intake import Frame, as_list
from cohazard._intake.expressions import check_bound, root_names
from cohazard._intake.naming import meaning, named
from cohazard._intake.profiles import describe, only_estimable, profile_frame, read_profiles, varies
from cohazard._models.cohort import Cohort, model_columns
from cohazard._models.parts import Part
from cohazard._plots.contrast import contrast_plot
from cohazard._plots.style import Axes
from cohazard._regression import Kind, Regression
from cohazard._types import Codes, Column, Data, Floats, Profiles
from cohazard.errors import InputError


def _terms(part: Part, frame: Frame, count: int, partly: bool) -> tuple[Floats, Floats]:
    """Each row's columns of the design and its offset, with NaN where a value is missing.

    With ``partly``, the terms whose columns are not given are zero.
    """

    def given(column: Column) -> bool:
        check_bound(column)
        return not partly or any(name in frame.names for name in root_names(column))

    columns = [c for c in (*part.design.terms.columns, *as_list(part.offset)) if given(c)]
    table, complete = read_profiles(frame, count, columns)
    values, offset = np.full((count, len(part.design.headings)), np.nan), np.full(count, np.nan)
    if table.rows:
        values[complete] = as_matrix(part.design.apply(table, partly), table.rows)
        known = part.offset is not None and given(part.offset)
        offset[complete] = (
            table.numbers(part.offset, "offset") if known and part.offset is not None else 0
        )
    return values, offset


def _differ(first: Frame, second: Frame, column: Column) -> bool:
    a, b = np.broadcast_arrays(
        *(frame.read([column], by_row=True)[column].to_numpy() for frame in (first, second))
    )
    return any(meaning(x) != meaning(y) for x, y in zip(a[a != b], b[a != b], strict=True))


def _check_constant_ratio(part: Part, first: Frame, second: Frame, plain: Sequence[str]) -> None:
    """Two profiles have one ratio at all times only if they share these.

    ``plain`` holds the model's columns, each of which a pair may also have as ``x_1`` and ``x_2``.
    """

    def overlap(one: str, other: str) -> bool:
        return one == other or (one not in plain and one.rpartition("_")[0] == other)

    names = [name for name in first.names if name in second.names]
    for column in (*part.varying, *(c for own in part.strata_columns for c in own)):
        check_bound(column)
        roots = root_names(column)
        given = [n for n in names if any(overlap(n, r) or overlap(r, n) for r in roots)]
        # With an input left out the value is unknown, and is shared only if the other inputs are.
        compared = [column] if {*given} == {*roots} else given
        if any(_differ(first, second, own) for own in compared):
            raise InputError(
                f"The profiles differ in {some(given)}, which is a stratum or enters a term that "
                "varies with time, so they have no single ratio. Compare their curves instead."
            )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearFit(Regression):
    _cohort: Cohort

    @property
    def _parts(self) -> Sequence[Part]:
        return self._summary.parts

    def _positions(self, part: Part) -> list[int]:
        """The estimated coefficients of a part's design."""
        summary = self._summary
        return [k for k in summary.kept if summary.labels[k][0] == part.name and summary.columns[k]]

    def _clusters_by_input_row(self) -> Codes | None:
        if self._cohort.cluster is None:
            return None
        present = self._summary.counts.present()
        codes = np.zeros(len(present), dtype=np.uint32)
        codes[present] = self._cohort.cluster.codes
        return codes

    def _chosen(self, part: str | None) -> list[Part]:
        parts = {own.name: own for own in self._parts}
        if part is not None and named(part, parts) not in parts:
            raise unknown("part", part, parts)
        return list(parts.values()) if part is None else [parts[named(part, parts)]]

    def _open(self, profiles: Profiles) -> tuple[Frame, int]:
        """A pair's formula may name ``x_1``, for which a plain ``x`` will do."""
        (frame, count), columns = profile_frame(profiles), model_columns(self._parts)
        terms = [name for part in self._parts for name in part.design.terms.columns]
        for name in frame.names:
            suffixed = name.rpartition("_")[0] in columns and name.rpartition("_")[2].isdigit()
            if name not in (*columns, *terms) and (suffixed or isinstance(profiles, Mapping)):
                raise unknown("column of the model", name, dict.fromkeys([*columns, *terms]))
        bases = {
            name: name.rpartition("_")[0] for name in terms if name not in (*columns, *frame.names)
        }
        return frame.with_copies(
            {n: base for n, base in bases.items() if base in frame.names}
        ), count

    def contrast(
        self,
        first: Profiles,
        second: Profiles,
        *,
        part: str | None = None,
        level: float = 0.95,
        exponentiate: bool = True,
        kind: Kind | None = None,
    ) -> pl.DataFrame:
        """The ratio of ``first`` to ``second`` in each part, such as a hazard ratio.

        Many profiles against one give the curve of a spline. A covariate that is equal in both may
        be left out, unless it interacts with one that is given.

        Args:
            first: One profile or many.
            second: One profile, or as many.
            part: Confines the table to one part.
            level: The confidence level.
            exponentiate: Whether ``estimate`` and the limits are ratios, as in ``tidy``.
            kind: The covariance, as in ``tidy``.
        """
        sides, columns = [self._open(first), self._open(second)], model_columns(self._parts)
        columns += [name for own in self._parts for name in own.design.terms.columns]
        given = [{*frame.names} & {*columns} for frame, _ in sides]
        if given[0] != given[1] or not given[0]:
            raise InputError(
                f"Give both profiles the same columns, of {some(list(dict.fromkeys(columns)), 12)}."
            )
        if len({count for _, count in sides} - {1}) > 1:
            raise InputError("second must be one profile, or as many as first.")
        ratios, tables = flag("exponentiate", exponentiate) and bool(self._summary.ratio), []
        for each in self._chosen(part):
            _check_constant_ratio(each, sides[0][0], sides[1][0], model_columns(self._parts))
            weights, shifts = self._differences(each, sides)
            keys = {
                "part": pl.Series([each.name]).new_from_index(0, len(shifts)),
                "profile": pl.Series(np.arange(len(shifts))),
            }
            tables.append(keyed(keys, self._combinations(weights, shifts, kind, level, ratios)))
        frame, count = max(sides, key=lambda side: side[1])
        shown = read_profiles(frame, count, [name for name in frame.names if name in given[0]])
        return with_profiles(stacked(tables), functools.partial(describe, *shown))

    def _differences(self, part: Part, sides: Sequence[tuple[Frame, int]]) -> tuple[Floats, Floats]:
        """The weights on the estimated coefficients, and the offsets: NaN for a null row."""
        (first, offset), (second, other) = (_terms(part, *side, partly=True) for side in sides)
        rows, shifts, kept = first - second, offset - other, self._summary.kept
        if part.aliases is not None:
            known = part.aliases.estimable(rows, None)
            shifts[~only_estimable(np.ones_like(known), known)] = np.nan
            rows = rows[:, part.aliases.kept]
        weights = np.zeros((len(rows), len(kept)))
        weights[:, np.searchsorted(kept, self._positions(part))] = rows
        return weights, shifts

    def plot_contrast(
        self,
        first: Profiles,
        second: Profiles,
        *,
        part: str | None = None,
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot ``contrast`` against the one numeric column that varies within ``first``."""
        table, (frame, _) = self.contrast(first, second, part=part, level=level), self._open(first)
        read = frame.read([name for name in model_columns(self._parts) if name in frame.names])
        differing = [name for name, values in read.columns.items() if varies(values)]
        if len(differing) != 1:
            raise InputError(
                "The profiles in first must differ in one column, such as {'age': range(50, 90)}."
            )
        label = (self._summary.ratio or "difference").capitalize()
        x = read.numbers(differing[0], "covariate")
        return contrast_plot(x, table, (differing[0], label), bool(self._summary.ratio), level, ax)

    def linear_predictor(self, data: Data = None) -> pl.DataFrame:
        """``x'β`` plus any offset, not centred, for each row of ``data`` or of the fit's input.

        A row with a missing value is null. The one column is ``linear_predictor``; with several
        parts there is a column for each. Intercepts are left out.
        """
        frame, count = profile_frame(self._cohort.opened() if data is None else data)
        present = self._summary.counts.present() if data is None else None
        columns = {part.name: self._predictor(part, frame, count) for part in self._chosen(None)}
        columns = columns if len(columns) > 1 else {"linear_predictor": columns.popitem()[1]}
        return keyed({}, columns if present is None else aligned(columns, present))

    def _predictor(self, part: Part, frame: Frame, count: int) -> Floats:
        if part.varying:
            raise InputError(
                "A model with terms that vary with time has no fixed linear predictor."
            )
        values, offset = _terms(part, frame, count, partly=False)
        if part.aliases is not None:
            known = only_estimable(np.ones(count, dtype=bool), part.estimable(frame, count, values))
            values, offset = values[:, part.aliases.kept], np.where(known, offset, np.nan)
        return values @ self._summary.estimate[self._positions(part)] + offset
