"""The long tables that hold curves and surfaces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some, warn
from cohazard._intake.labels import Labels
from cohazard._intake.points import time_columns
from cohazard._types import Floats, Integers, Mask
from cohazard.errors import (
    BootstrapWarning,
    EmptyRiskSetWarning,
    InputError,
    UndefinedEstimateWarning,
)

Estimates: TypeAlias = dict[str, Any]
"""Arrays under the names of the result's columns."""


def profile_keys(complete: Mask) -> dict[str, pl.Series]:
    return {"profile": pl.Series(np.arange(len(complete)))}


def long_table(
    keys: Mapping[str, pl.Series], complete: Mask, at: Floats, columns: Estimates
) -> pl.DataFrame:
    """One row for each surface and point. ``columns`` cover the complete surfaces alone."""
    width = at.shape[1] + len(keys) + 2 + len(columns) * (not complete.all())
    _core.require_memory("the table", 16 * width * len(complete) * len(at))
    surface = np.repeat(np.arange(len(complete)), len(at))
    values = time_columns(np.tile(at, (len(complete), 1))) | aligned(columns, complete[surface])
    return keyed({name: key[surface] for name, key in keys.items()}, values)


def keyed(keys: Mapping[str, pl.Series], columns: Mapping[str, Any]) -> pl.DataFrame:
    """A table of the caller's grouping columns and ours, with null for NaN."""
    if shared := sorted(keys.keys() & columns.keys()):
        raise InputError(f"The result has its own column {some(shared)}; rename yours.")
    return pl.DataFrame({**keys, **columns}, nan_to_null=True)


def stacked(tables: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Tables with the same columns, one after another."""
    return pl.DataFrame(
        {name: pl.concat([own[name] for own in tables]) for name in tables[0].columns}
    )


def by_cause(
    tables: Sequence[pl.DataFrame], causes: Labels, series: int | None = None
) -> pl.DataFrame:
    """One table from that of each cause, with the causes within each of the ``series``.

    By default a series is a run of rows that agree in the columns before ``time``.
    """
    first, rows = tables[0], len(tables[0])
    keys = first.columns[: first.columns.index("time")]
    if series is None:
        changes = [
            np.append(False, first[n].to_numpy()[1:] != first[n].to_numpy()[:-1]) for n in keys
        ]
        own = np.cumsum(np.any([np.zeros(rows, dtype=bool), *changes], axis=0))
    else:
        own = np.arange(rows) // (rows // series)
    order = np.argsort(np.tile(own, len(tables)), kind="stable")
    columns = {name: own[order] for name, own in stacked(tables).to_dict().items()}
    leading = {name: columns.pop(name) for name in keys}
    return keyed(leading, {"cause": causes.levels[0][order // rows]} | columns)


def aligned(columns: Mapping[str, Any], present: Mask) -> dict[str, pl.Series]:
    """Columns for the rows that are present, spread over all rows with nulls between."""
    series = {name: pl.Series(name, each, nan_to_null=True) for name, each in columns.items()}
    if present.all():
        return series
    source = np.where(present, np.cumsum(present) - 1, present.sum())
    return {
        name: pl.concat([each, pl.Series([None], dtype=each.dtype)])[source]
        for name, each in series.items()
    }


def warn_of_replicates(estimates: Estimates, rows: Floats) -> None:
    """Report values that are lost in more replicates than those that failed outright."""
    succeeded = int((~np.isnan(rows)).any(axis=1).sum())
    used = estimates["replicates"][~np.isnan(estimates["estimate"])]
    if (used < succeeded).any():
        warn(
            f"{(used < succeeded).sum():,} value(s) were undefined, or zero on the log scale, in "
            f"some replicates; as few as {used.min()} of {len(rows)} were used. "
            "The column 'replicates' has the counts.",
            BootstrapWarning,
        )


def where(at: Floats, rows: Integers) -> str:
    points = at[np.unique(rows % len(at))[:6]].tolist()
    return f"{len(rows):,} row(s), at {some([tuple(p) if p[1:] else p[0] for p in points])}"


def warn_of_empty(at: Floats, empty: Mask, ends: str = "") -> None:
    if empty.any():
        warn(
            f"Nobody is at risk in {where(at, np.flatnonzero(empty))}.{ends} The values there "
            "follow the estimator's convention and are not supported by data.",
            EmptyRiskSetWarning,
        )


def warn_of_undefined(at: Floats, undefined: Mask) -> None:
    if undefined.any():
        warn(
            f"The estimate is null in {where(at, np.flatnonzero(undefined))}. It divides by "
            "failures or survivors and there are none, or it lies outside its range or above its "
            "margin: the data are sparse there, or the parts of the model do not agree.",
            UndefinedEstimateWarning,
        )
