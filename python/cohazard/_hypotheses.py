"""Linear hypotheses on named coefficients."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from cohazard._checks import number, unknown
from cohazard._intake import named
from cohazard._records import Test
from cohazard._summary import Summary
from cohazard._types import Floats
from cohazard.errors import InputError

Labels = Sequence[tuple[str, str]]


def test_table(rows: Sequence[Test | None], **keys: Sequence[str]) -> pl.DataFrame:
    schema = {"statistic": pl.Float64, "df": pl.Int64, "p_value": pl.Float64}
    tests = pl.DataFrame([tuple(row or (None,) * 3) for row in rows], schema, orient="row")
    return pl.DataFrame({**keys, **tests.to_dict()})


def _is_label(item: Any, labels: Labels) -> bool:
    # A pair of numbers is a row of a matrix.
    paired = isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], str | None)
    return paired and named(item[0], parts := dict(labels)) in parts


def _matches(item: Any, summary: Summary, part: str | None) -> list[int]:
    """A factor's name stands for its levels that were estimated, and a spline's likewise."""
    labels = summary.labels
    if _is_label(item, labels):
        part, item = item
    part = None if part is None else named(part, dict(labels))
    inside = {k: term for k, (own, term) in enumerate(labels) if part in (None, own)}
    # The intercepts of a Lehmann model are tested too, but no parameter of dependence is.
    if item is None and "points" not in summary.totals:
        inside = {k: term for k, term in inside.items() if k not in summary.intercepts} or inside
    if not inside:
        raise unknown("part", part, dict(labels))
    if exact := [k for k, term in inside.items() if term == item]:
        return [k for k in exact if k not in summary.aliased] or exact
    groups = {k: column.group for k, column in enumerate(summary.columns) if column}
    if not (found := [k for k in inside if item is None or groups.get(k) == item]):
        raise unknown("term", item, dict.fromkeys(inside.values()))
    return [k for k in found if k not in summary.aliased] or found


def contrast_matrix(hypothesis: Any, summary: Summary, part: str | None, equal: bool) -> Floats:
    labels = summary.labels
    if not labels:
        raise InputError("The model has no coefficients to test.")
    single = hypothesis is None or isinstance(hypothesis, str | Mapping)
    items = [hypothesis] if single or _is_label(hypothesis, labels) else hypothesis
    if not isinstance(items, list | tuple | np.ndarray) or len(items) == 0:
        raise InputError("Give the terms to test, mappings from term to weight, or a matrix.")
    if all(i is None or isinstance(i, str) or _is_label(i, labels) for i in items):
        chosen = list(dict.fromkeys(k for item in items for k in _matches(item, summary, part)))
        rows = np.eye(len(labels))[chosen]
        if equal and len(rows) < 2:
            raise InputError("equal=True needs at least two coefficients.")
        return rows[1:] - rows[0] if equal else rows
    if equal:
        raise InputError("equal=True goes with named terms, not with weights.")
    if all(isinstance(item, Mapping) for item in items):
        rows = np.zeros((len(items), len(labels)))
        for row, weights in zip(rows, items, strict=True):
            for term, weight in weights.items():
                if len(found := _matches(term, summary, part)) > 1:
                    raise InputError(f"{term!r} is several coefficients; name one as (part, term).")
                row[found[0]] += number("A weight", weight)
        return rows
    try:
        rows = np.atleast_2d(np.asarray(items, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"The hypothesis {hypothesis!r} is neither terms nor numbers.") from error
    if part is not None or rows.shape[1:] != (len(labels),):
        raise InputError(f"A matrix needs {len(labels)} columns, in tidy()'s order, and no part=.")
    return rows
