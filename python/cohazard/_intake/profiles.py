"""The covariate values at which a fit is read."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cohazard._checks import some, warn
from cohazard._intake.columns import Table, is_missing
from cohazard._intake.expressions import query, root_names
from cohazard._intake.frames import Frame
from cohazard._intake.labels import unnested
from cohazard._intake.values import from_values
from cohazard._types import Column, Mask, Profiles
from cohazard.errors import InputError, UndefinedEstimateWarning


@dataclass(frozen=True)
class Opened:
    """Profiles that are a frame already."""

    frame: Frame
    count: int


def _is_scalar(value: object) -> bool:
    single = isinstance(value, np.ndarray) and value.ndim == 0
    return single or isinstance(value, str | bytes) or not hasattr(value, "__len__")


def profile_frame(profiles: Profiles) -> tuple[Frame, int]:
    """The profiles as a frame, and their number."""
    if isinstance(profiles, Opened):
        return profiles.frame, profiles.count
    if profiles is None:
        profiles = {}
    if (pandas := sys.modules.get("pandas")) and isinstance(profiles, pandas.Series):
        profiles = profiles.to_dict()
    if isinstance(profiles, list | tuple):
        if not all(isinstance(profile, Mapping) for profile in profiles):
            raise InputError("Each profile in a list must be a mapping. Times go in at=.")
        names = dict.fromkeys(name for profile in profiles for name in profile)
        columns = {name: [profile.get(name) for profile in profiles] for name in names}
        return Frame.of_sequences(columns), len(profiles)
    if isinstance(profiles, Mapping):
        lengths = {len(values) for values in profiles.values() if not _is_scalar(values)}
        if len(lengths) > 1:
            raise InputError(
                f"The profiles do not form a table: their columns have {some(sorted(lengths))} "
                "values. Give each column one value, or one for each profile."
            )
        count = max(lengths, default=1)
        repeated = {
            name: from_values(name, [value]).new_from_index(0, count)
            for name, value in profiles.items()
            if _is_scalar(value)
        }
        return Frame.of_sequences({**profiles, **repeated}), count
    if isinstance(profiles, pl.LazyFrame):
        profiles = query(profiles.collect)
    return Frame.open(profiles, "profiles, unless a mapping,"), len(profiles)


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
    require_values(frame, columns)
    table = replace(frame.read(columns, by_row=True), rows=count)
    complete = np.ones(count, dtype=bool)
    for series in table.columns.values():
        if (missing := is_missing(series)) is not None:
            complete &= ~missing
    return (table if complete.all() else table.take(np.flatnonzero(complete))), complete


def describe(table: Table, complete: Mask, chosen: Sequence[int] | None = None) -> list[str]:
    """Each profile by the values in which it differs from the others.

    With ``chosen``, those profiles alone, and by all of their values if none differs.
    """
    columns = unnested(table.columns.values())
    shown = [series for series in columns if varies(series)] or columns * (chosen is not None)
    rows = np.cumsum(complete) - 1
    return [
        ", ".join(f"{s.name} = {s[int(rows[k])]}" for s in shown) if complete[k] else ""
        for k in (range(len(complete)) if chosen is None else chosen)
    ]


def varies(series: pl.Series) -> bool:
    return len(series) > 1 and not series.equals(series.new_from_index(0, len(series)))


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
