"""The long tables that hold curves and surfaces."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some, warn
from cohazard._intake import Labels
from cohazard._intake.causes import selector
from cohazard._intake.points import time_columns
from cohazard._types import Floats, Mask
from cohazard.errors import BootstrapWarning, InputError

Estimates: TypeAlias = dict[str, Any]
"""Arrays under the names of the result's columns."""
Describe: TypeAlias = Callable[[Sequence[int]], list[str]]
"""Gives the values of some profiles, as text."""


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


def by_cause(tables: Sequence[pl.DataFrame], causes: Labels) -> pl.DataFrame:
    """One table from that of each cause, with the causes within each series.

    A series is a run of rows that agree in the columns before ``time``.
    """
    first, rows = tables[0], len(tables[0])
    keys = first.columns[: first.columns.index("time")]
    changes = [np.append(False, first[n].to_numpy()[1:] != first[n].to_numpy()[:-1]) for n in keys]
    series = np.cumsum(np.any([np.zeros(rows, dtype=bool), *changes], axis=0))
    order = np.argsort(np.tile(series, len(tables)), kind="stable")
    columns = {name: values[order] for name, values in stacked(tables).to_dict().items()}
    leading = {name: columns.pop(name) for name in keys}
    table = keyed(leading, {selector(causes): causes.levels[0][order // rows]} | columns)
    return with_profiles(table, getattr(first, "_describe", None))


def under_causes(tables: Mapping[int, pl.DataFrame], causes: Labels) -> pl.DataFrame:
    """The tables of some causes, one after another, led by a column that names them."""
    positions = np.repeat([*tables], [len(table) for table in tables.values()])
    return keyed(
        {selector(causes): causes.levels[0][positions]}, stacked([*tables.values()]).to_dict()
    )


class ProfileFrame(pl.DataFrame):
    """A polars frame that prints each profile by its values. ``profile`` holds its position."""

    _describe: Describe | None = None

    def _shown(self) -> pl.DataFrame:
        columns = self.to_dict()
        if self._describe and self.schema.get("profile") == pl.Int64 and len(self):
            # Only the two ends of a long table are printed.
            positions = columns["profile"].to_numpy()
            ends = np.union1d(positions[:1000], positions[-1000:]).tolist()
            names = {k: name for k, name in zip(ends, self._describe(ends), strict=True) if name}
            if names:
                columns["profile"] = pl.Series([names.get(k) or str(k) for k in positions.tolist()])
        return pl.DataFrame(columns)

    def __str__(self) -> str:
        return str(self._shown())

    def _repr_html_(self, **options: Any) -> str:
        return self._shown()._repr_html_(**options)


def with_profiles(table: pl.DataFrame, describe: Describe | None) -> pl.DataFrame:
    if describe is None:
        return table
    frame = ProfileFrame(table)
    frame._describe = describe
    return frame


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
