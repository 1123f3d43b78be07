"""The long tables that hold curves and surfaces."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._bootstrap import Bootstrap, checked, replicate
from cohazard._checks import choice, confidence, some, unknown, warn
from cohazard._intake.points import per_axis, read_points, time_columns
from cohazard._report import counted
from cohazard._types import Floats, Integers, Mask, Times
from cohazard.errors import (
    BootstrapWarning,
    EmptyRiskSetWarning,
    InputError,
    SmallSampleWarning,
    UndefinedEstimateWarning,
)

Estimates: TypeAlias = dict[str, Any]
"""Arrays under the names of the result's columns."""


Shape: TypeAlias = tuple[tuple[int, float, int, float, float], tuple[bool, list[int]]]


class Inference(TypedDict, total=False):
    """The keyword arguments that every curve and surface takes.

    Attributes:
        level: The confidence level, 0.95 by default.
        bootstrap: Gives errors and intervals by resampling clusters.
        interval: The bootstrap interval: ``"normal"`` (the default, on the log scale for ratios),
            ``"percentile"`` or ``"bias-corrected"``.
        band: Adds limits that hold at all times at once, up to the largest times asked.
        band_from: Where the band starts. By default it is the origin; for a measure of
            dependence, which is undefined near the axes, it is the smallest times asked.
    """

    level: float
    bootstrap: Bootstrap | None
    interval: Literal["normal", "percentile", "bias-corrected"]
    band: bool
    band_from: Times


@dataclass(frozen=True)
class Request:
    """The checked form of a call, as the core reads it."""

    quantity: str
    at: Floats
    difference: bool
    band: bool
    band_from: list[float] | None
    level: float
    bootstrap: Bootstrap | None
    interval: str

    @staticmethod
    def read(
        quantity: str,
        at: Times,
        axes: int,
        in_days: bool,
        options: Mapping[str, Any],
        difference: bool,
    ) -> Request:
        for name in options.keys() - Inference.__annotations__.keys():
            raise unknown("argument", name, Inference.__annotations__)
        band, start = options.get("band", False), options.get("band_from")
        bootstrap, interval = checked(options.get("bootstrap")), options.get("interval", "normal")
        choice("interval", interval, ("normal", "percentile", "bias-corrected"))
        if not isinstance(band, bool | np.bool_):
            raise InputError(f"band must be True or False; got {band!r}.")
        if start is not None and not band:
            raise InputError("band_from needs band=True.")
        if interval != "normal" and bootstrap is None:
            raise InputError(f"interval={interval!r} needs bootstrap=Bootstrap(...).")
        start = None if start is None else per_axis(start, axes, "band_from", in_days)
        level, points = confidence(options.get("level", 0.95)), read_points(at, axes, in_days)
        return Request(quantity, points, difference, bool(band), start, level, bootstrap, interval)


Analytic: TypeAlias = Callable[[Request], Callable[[], Estimates] | None]
"""The way to estimates with errors that need no bootstrap, where there is one."""
FEW_IN_STRATUM = 10
_LIMITS = ("std_error", "conf_low", "conf_high")
_BAND = ("band_low", "band_high")


@dataclass(frozen=True)
class Surfaces:
    """Some profiles or groups of a fit, ready to be read at any times."""

    keys: Mapping[str, pl.Series]
    """The columns that tell the surfaces apart."""
    complete: Mask
    """Which of them can be computed. The functions below know of those alone."""
    axes: int
    in_days: bool
    evaluate: Callable[[Request], _core.Job]
    at_risk: Callable[[Floats], Integers]
    check_shape: Callable[[list[float]], list[Shape]] = lambda _: []
    analytic: Analytic = lambda _: None
    clusters: Callable[[int], Sequence[int]] | None = None
    """Counts, up to some number, the clusters in each surface's stratum."""

    def table(
        self, quantity: str, at: Times, options: Mapping[str, Any], difference: bool = False
    ) -> pl.DataFrame:
        request = Request.read(quantity, at, self.axes, self.in_days, options, difference)
        if not self.complete.any():
            return long_table(self.keys, self.complete, request.at, self._blank(request))
        at_risk = self.at_risk(request.at)
        if difference:
            at_risk = at_risk.reshape(2, -1).min(axis=0)
        columns = {"at_risk": at_risk} | self._estimates(request)
        if self.clusters and "std_error" in columns:
            counts = np.array(self.clusters(FEW_IN_STRATUM))
            counts = counts.min(keepdims=True) if difference else counts
            columns = _checked_errors(columns, np.repeat(counts, len(request.at)))
        if "std_error" in columns and not difference:
            columns = _withdrawn(columns, (at_risk == 1) & (columns["std_error"] == 0), _LIMITS)
        warn_of_values(request.at, columns)
        if difference:
            return long_table({}, self.complete[:1], request.at, columns)
        return long_table(self.keys, self.complete, request.at, columns)

    def shapes(self, until: Times) -> pl.DataFrame:
        ends = per_axis(until, self.axes, "until", self.in_days)
        if not self.complete.any():
            raise InputError("Every profile has a missing value.")
        faults, grids = zip(*self.check_shape(ends), strict=True)
        names = ["negative_cells", "negative_mass", "rising_steps", "largest_rise", "lowest"]
        columns: dict[str, Any] = dict(zip(names, zip(*faults, strict=True), strict=True))
        columns["grid"] = [describe_resolution(*each) for each in grids]
        return keyed(self.keys, aligned(columns, self.complete))

    def _blank(self, request: Request) -> Estimates:
        """The columns that a complete profile would have had."""
        resampled = request.bootstrap is not None
        errors = resampled or self.analytic(request) is not None
        names = ["estimate", *_LIMITS * errors, *_BAND * request.band]
        kinds: dict[str, Any] = {"at_risk": pl.Int64} | dict.fromkeys(names, pl.Float64)
        if resampled:
            kinds |= {"replicates": pl.Int64} | ({"band_grid": pl.String} if request.band else {})
        return {name: pl.Series(dtype=kind) for name, kind in kinds.items()}

    def _estimates(self, request: Request) -> Estimates:
        if request.bootstrap is None:
            if (compute := self.analytic(request)) is not None:
                return compute()
            if request.band:
                raise InputError("A band here needs bootstrap=Bootstrap(...).")
            return {"estimate": self.evaluate(request).estimate()}
        job = self.evaluate(request)
        rows = replicate(job, request.bootstrap)
        estimates = job.summarize(rows, request.level, request.interval)
        warn_of_replicates(estimates, rows)
        if request.band:
            grids = [describe_resolution(*each) for each in job.resolutions()]
            estimates["band_grid"] = np.repeat(grids, len(request.at))
        return estimates


def _checked_errors(columns: Estimates, clusters: Integers) -> Estimates:
    """A stratum's own clusters must vary around its baseline, and a single one cannot."""
    if (clusters < FEW_IN_STRATUM).any():
        warn(
            f"A profile's stratum holds only {counted(int(clusters.min()), 'cluster')}, so its "
            "robust errors are too small, and with one cluster they are null. Merge strata.",
            SmallSampleWarning,
        )
    return _withdrawn(columns, clusters == 1, (*_LIMITS, *_BAND))


def _withdrawn(columns: Estimates, rows: Mask, names: Sequence[str]) -> Estimates:
    lost = columns.keys() & {*names} if rows.any() else ()
    return columns | {name: np.where(rows, np.nan, columns[name]) for name in lost}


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


def outcomes_of(part: object, names: Sequence[str]) -> list[str]:
    """The outcomes that ``part`` names, in its order."""
    chosen = list(names) if part is None else str(part).split(":")
    for name in chosen:
        if name not in names:
            raise unknown("outcome", name, names)
    return chosen


def quantity_of(method: object) -> str:
    """The core's name for what a method of a surface returns."""
    ratios = ("cross_ratio", "reciprocal_cross_ratio")
    known = ("survival", "cumulative_hazard", *ratios, "concordance", "conditional_probability")
    name = choice("quantity", method, known)
    return "first-given-second" if name == known[-1] else name.replace("_", "-")


def conditional(given: str | None, outcomes: Sequence[str]) -> str:
    if given is not None and given not in outcomes:
        raise unknown("outcome", given, outcomes)
    return "first-given-second" if given in (None, outcomes[-1]) else "second-given-first"


def keyed(keys: Mapping[str, pl.Series], columns: Mapping[str, Any]) -> pl.DataFrame:
    """A table of the caller's grouping columns and ours, with null for NaN."""
    if shared := sorted(keys.keys() & columns.keys()):
        raise InputError(f"The result has its own column {some(shared)}; rename yours.")
    return pl.DataFrame({**keys, **columns}, nan_to_null=True)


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


def describe_resolution(exact: bool, sides: list[int]) -> str:
    return "exact" if exact else "lattice " + " x ".join(map(str, sides))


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


def _where(at: Floats, mask: Mask) -> str:
    points = at[np.unique(np.flatnonzero(mask) % len(at))[:6]].tolist()
    return f"{mask.sum():,} row(s), at {some([tuple(p) if p[1:] else p[0] for p in points])}"


def warn_of_empty(at: Floats, empty: Mask) -> None:
    if empty.any():
        warn(
            f"Nobody is at risk in {_where(at, empty)}. The values there follow the estimator's "
            "convention and are not supported by data.",
            EmptyRiskSetWarning,
        )


def warn_of_values(at: Floats, columns: Estimates) -> None:
    warn_of_empty(at, columns["at_risk"] == 0)
    if (undefined := np.isnan(columns["estimate"])).any():
        warn(
            f"The estimate is null in {_where(at, undefined)}. It divides by failures or survivors "
            "and there are none, or it lies outside its range: the data are sparse there, or the "
            "parts of the model do not agree at this profile.",
            UndefinedEstimateWarning,
        )
