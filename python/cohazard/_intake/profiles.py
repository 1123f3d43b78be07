"""The covariate values at which a fit is read."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from cohazard._checks import some
from cohazard._intake.frames import Frame, check_by_row, root_names
from cohazard._intake.table import Table, is_missing
from cohazard._types import Column, Mask, Profiles
from cohazard.errors import InputError


def _is_scalar(value: object) -> bool:
    return isinstance(value, str) or not hasattr(value, "__len__")


def _plain(value: object) -> object:
    pandas = sys.modules.get("pandas")
    return None if pandas and value is pandas.NA else value


def profile_frame(profiles: Profiles) -> tuple[Frame, int]:
    """The profiles as a frame, and their number."""
    if profiles is None:
        profiles = {}
    if (pandas := sys.modules.get("pandas")) and isinstance(profiles, pandas.Series):
        profiles = profiles.to_dict()
    if isinstance(profiles, list | tuple) and not all(isinstance(p, Mapping) for p in profiles):
        raise InputError("Each profile in a list must be a mapping. Times go in at=.")
    try:
        if isinstance(profiles, Mapping):
            if not profiles:
                return Frame(pl.DataFrame()), 1
            count = max((len(v) for v in profiles.values() if not _is_scalar(v)), default=1)
            columns = {k: [_plain(v)] * count if _is_scalar(v) else v for k, v in profiles.items()}
            profiles = pl.DataFrame(columns, strict=False)
        elif isinstance(profiles, list | tuple):
            if not any(profiles):
                return Frame(pl.DataFrame()), len(profiles)
            rows = [{k: _plain(v) for k, v in profile.items()} for profile in profiles]
            profiles = pl.DataFrame(rows, strict=False, infer_schema_length=None)
        elif isinstance(profiles, pl.LazyFrame):
            profiles = profiles.collect()
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"The profiles do not form a table: {error}") from error
    return Frame(profiles, "profiles, unless a mapping,"), len(profiles)


def require_values(frame: Frame, columns: Sequence[Column]) -> None:
    names = [name for column in columns for name in root_names(column)]
    if lacking := [name for name in dict.fromkeys(names) if name not in frame.names]:
        given = some(frame.names, 12) or "none"
        raise InputError(
            f"The profile has no value for {some(lacking, 12)}; it has {given}. "
            "Give every covariate, and the stratum if there are strata."
        )


def read_profiles(frame: Frame, count: int, columns: Sequence[Column]) -> tuple[Table, Mask]:
    """The profiles that have every value, and which of all the profiles those are."""
    if count == 0:
        raise InputError("There are no profiles.")
    for column in columns:
        check_by_row(column)
    require_values(frame, columns)
    table, complete = Table(frame.read(columns), count), np.ones(count, dtype=bool)
    for series in table.columns.values():
        if (missing := is_missing(series)) is not None:
            complete &= ~missing
    return (table if complete.all() else table.take(np.flatnonzero(complete))), complete


def describe(table: Table, complete: Mask) -> list[str]:
    """Each profile by the values in which it differs from the others."""
    differing = [series for series in table.columns.values() if len(set(series)) > 1]
    labels = (", ".join(f"{s.name} = {s[row]}" for s in differing) for row in range(table.rows))
    return [next(labels) if known else "" for known in complete]
