"""The times at which a curve or a surface is asked for."""

import datetime
import itertools
import math
from collections.abc import Iterable

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import within_limit
from cohazard._types import Floats, Times
from cohazard.errors import InputError


def read_times(times: Times, what: str, in_days: bool) -> Floats:
    """Any nesting of numbers, as an array; or of durations, if the data's times are in days."""
    try:
        if isinstance(times, pl.DataFrame):
            return np.column_stack([read_times(column, what, in_days) for column in times])
        elif isinstance(times, Iterable) and not hasattr(times, "__len__"):
            times = list(times)
        values = np.asarray(times)
        if values.size and isinstance(values.flat[0], datetime.timedelta):
            values = values.astype("timedelta64[us]")
        if durations := values.dtype.kind == "m":
            values = values / np.timedelta64(1, "D")
        if values.dtype.kind not in "iufO":
            raise TypeError
        values = values.astype(np.float64)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers or durations, in a regular shape.") from error
    if durations and not in_days:
        raise InputError(f"{what} holds durations where numbers are needed, in the data's unit.")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{what} must hold finite times that are not negative.")
    return values


def read_points(at: Times, axes: int, in_days: bool) -> Floats:
    """One row for each point."""
    example = "[12, 24]" if axes == 1 else f"[{(12,) * axes}, {(24,) * axes}] or grid(...)"
    points = np.empty(0) if at is None else read_times(at, "at", in_days)
    if axes == 1 and points.ndim <= 1:
        points = points.reshape(-1, 1)
    elif isinstance(at, tuple) and points.shape == (axes,):
        points = points.reshape(1, axes)
    if points.ndim != 2 or points.shape[1] != axes or points.size == 0:
        kind = "times" if axes == 1 else f"tuples of {axes} times"
        raise InputError(f"at must be a list of {kind}, such as {example}.")
    return points


def per_axis(times: Times, axes: int, what: str, in_days: bool) -> list[float]:
    """One time for each axis, from one for all or a sequence."""
    values = read_times(times, what, in_days)
    if values.shape not in ((), (axes,)):
        raise InputError(f"{what} must be one time, or one for each of the {axes} outcomes.")
    return [float(value) for value in np.broadcast_to(values, axes)]


def lists_per_axis(values: Times, what: str, in_days: bool) -> list[list[float]]:
    """One list for both axes, or a pair of lists."""
    nested = isinstance(values, list | tuple | np.ndarray) and any(np.ndim(v) for v in values)
    if nested and len(values) != 2:
        raise InputError(f"{what} must be one list for both axes, or a pair of lists.")
    return [
        read_times(axis, what, in_days).ravel().tolist()
        for axis in (values if nested else [values] * 2)
    ]


def time_columns(points: Floats) -> dict[str, Floats]:
    if points.shape[1] == 1:
        return {"time": points[:, 0]}
    return {f"time_{axis + 1}": points[:, axis] for axis in range(points.shape[1])}


def grid(*times: Times) -> list[tuple[float, ...]]:
    """Every combination of some times on each axis, the first axis slowest, for use as ``at``.

    Durations become numbers of days.
    """
    axes = [read_times(axis, "Each argument of grid", True).ravel().tolist() for axis in times]
    size = math.prod(map(len, axes))
    within_limit("The number of points", size, _core.MAX_OUTPUT / 10, "use fewer times")
    _core.require_memory("the points", 96 * size)
    return list(itertools.product(*axes))
