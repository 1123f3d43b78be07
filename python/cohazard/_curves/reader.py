"""What curves and surfaces share: from a source of the core's to a table."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._bootstrap import Bootstrap, replicate
from cohazard._checks import warn
from cohazard._curves.long_form import (
    Estimates,
    long_table,
    warn_of_empty,
    warn_of_replicates,
    warn_of_undefined,
)
from cohazard._curves.request import Request
from cohazard._curves.support import (
    OF_DOUBLES,
    checked_support,
    warn_of_few_events,
    warn_of_heaps,
    warn_of_no_doubles,
    warn_of_no_events,
    warn_of_steps,
    warn_of_uneven_entry,
)
from cohazard._intake.labels import Labels
from cohazard._intake.points import per_axis
from cohazard._records import Support
from cohazard._report import counted
from cohazard._types import Floats, Integers, Mask, Times
from cohazard.errors import InputError, SmallSampleWarning

FEW_IN_STRATUM = 10
_LIMITS = ("std_error", "conf_low", "conf_high")
_BAND = ("band_low", "band_high")


@dataclass(frozen=True)
class Series:
    """Some profiles, groups or settings of a fit."""

    source: _core.Source | None
    """It knows of the complete ones alone, and is ``None`` if there are none."""
    keys: Mapping[str, pl.Series]
    """The columns that tell them apart."""
    complete: Mask
    labels: Callable[[], list[str]]
    """A legend entry for each."""
    ends: Floats | float = math.inf
    """For each axis, how far all of them are defined."""
    stratum: str | None = None
    """What to call the rows behind each, where those may be only a few of the fit's clusters."""

    @staticmethod
    def of_groups(source: _core.Source, by: Labels | None, groups: Sequence[int]) -> Series:
        return Series(
            source,
            keys=by.keys(groups) if by else {},
            complete=np.ones(len(groups), dtype=bool),
            labels=lambda: [by.describe(group) if by else "" for group in groups],
            stratum="group" if by else "sample",
        )

    def known(self) -> _core.Source:
        if self.source is None:
            raise InputError("Every profile has a missing value.")
        return self.source


@dataclass(frozen=True)
class Reader:
    """Some series, ready to be read at any times."""

    series: Series
    axis_labels: Sequence[str]
    in_days: bool
    bare: Collection[str] = ()
    """The quantities that have no errors unless those are asked for."""
    bootstrap: Bootstrap | None = None
    """The source of the errors unless the call chooses another."""
    start: float | None = None
    """The start, unless the call chooses another."""
    no_start: str = ""
    """Why a start is refused, if it is."""
    tied: Callable[[], float] = float
    """The share of a risk set that fails at once, if the hazard's steps are Breslow's."""

    @property
    def axes(self) -> int:
        return len(self.axis_labels)

    def request(
        self, quantity: str, at: Times, options: Mapping[str, Any], contrast: str | None = None
    ) -> Request:
        if self.bootstrap and options.get("bootstrap") is None and options.get("errors", True):
            options = {**options, "bootstrap": self.bootstrap}
        if options.get("start") is None:
            options = {**options, "start": self.start}
        elif self.no_start:
            raise InputError(self.no_start)
        errors = quantity not in self.bare
        return Request.read(
            quantity,
            at,
            options,
            axes=self.axes,
            in_days=self.in_days,
            contrast=contrast,
            errors=errors,
        )

    def check_covers(self, at: Floats) -> None:
        if (at > np.multiply(self.series.ends, 1 + _core.TIE_TOLERANCE)).any():
            raise InputError(
                f"The path stops at {np.ravel(self.series.ends).tolist()}, before the times asked; "
                "let its last row stop later, or at infinity."
            )

    def _check_support(self, request: Request) -> Support:
        self.check_covers(request.at)
        source, grouped = self.series.known(), self.series.stratum == "group"
        support = checked_support(source, request)
        # The limits of an area are symmetric, as those of a difference are.
        symmetric = request.errors and request.quantity in ("restricted-mean", "time-lost")
        if (request.contrast or symmetric) and self.series.stratum:
            warn_of_few_events(source, request, support)
        if grouped and not request.contrast:
            warn_of_uneven_entry(source, request, support)
        return support

    def _warn_of_values(self, at: Floats, columns: Estimates, support: Support) -> None:
        supported = np.ones(len(columns["estimate"]), dtype=bool)
        supported[support.lost] = False
        empty, ends = supported & (columns["at_risk"] == 0), ""
        if empty.any() and self.axes == 1:
            last = min(
                (own for _, own in self.series.known().follow_up() if own == own), default=math.inf
            )
            ends = f" The shortest follow-up ends at {last:.6g}." if last < at.max() else ""
        warn_of_empty(at, empty, ends)
        warn_of_undefined(at, supported & np.isnan(columns["estimate"]))

    def _warn_of_errors(self, request: Request, columns: Estimates, support: Support) -> None:
        """Of what the errors do not show."""
        source = self.series.known()
        warn_of_heaps(source, request, columns)
        if request.contrast:
            return
        if self.axes > 1 and request.quantity in OF_DOUBLES:
            warn_of_no_doubles(source, request, support)
        elif self.series.stratum in ("group", "sample"):
            warn_of_no_events(request, columns)
        if request.quantity.startswith("breslow"):
            warn_of_steps(request, columns, self.tied())

    def table(
        self, quantity: str, at: Times, options: Mapping[str, Any], contrast: str | None = None
    ) -> pl.DataFrame:
        """A contrast compares each series with the last, which has no rows of its own."""
        request, series = self.request(quantity, at, options, contrast), self.series
        if series.source is None:
            return long_table(series.keys, series.complete, request.at, self._blank(request))

        def paired(counts: Integers) -> Integers:
            rows = counts.reshape(int(series.complete.sum()), -1)
            return np.minimum(rows[:-1], rows[-1]).ravel() if contrast else counts

        support = self._check_support(request)
        at_risk = paired(series.source.at_risk(request.at))
        columns = {"at_risk": at_risk} | _estimates(series.source, request)
        if request.errors and request.kind == "robust" and series.stratum:
            clusters = paired(series.source.stratum_clusters(FEW_IN_STRATUM))
            columns = _checked_errors(columns, np.repeat(clusters, len(request.at)), series.stratum)
        if request.errors and not contrast:
            columns = _withdrawn(columns, (at_risk == 1) & (columns["std_error"] == 0), _LIMITS)
        self._warn_of_values(request.at, columns, support)
        if request.errors:
            self._warn_of_errors(request, columns, support)
        if support.start is not None:
            columns = columns | {"start": np.full(len(at_risk), support.start)}
        return long_table(
            series.keys, series.complete[: -1 if contrast else None], request.at, columns
        )

    def _blank(self, request: Request) -> Estimates:
        """The columns that a complete profile would have had."""
        names = ["estimate", *_LIMITS * request.errors, *_BAND * request.band]
        kinds: dict[str, Any] = {"at_risk": pl.Int64} | dict.fromkeys(names, pl.Float64)
        if request.bootstrap:
            kinds["replicates"] = pl.Int64
        if request.band and (request.bootstrap or self.axes > 1):
            kinds["band_grid"] = pl.String
        return {name: pl.Series(dtype=kind) for name, kind in kinds.items()}

    def vcov(self, quantity: str, at: Times, start: Times = None) -> Floats:
        request = self.request(quantity, at, {"start": start})
        self._check_support(request)
        found = self.series.known().covariance(request)
        known = np.repeat(self.series.complete, len(request.at))
        _core.require_memory("the covariance", 8 * len(known) ** 2)
        covariance = np.full((len(known), len(known)), np.nan)
        covariance[np.ix_(known, known)] = found
        return covariance

    def supremum_test(
        self, quantity: str, between: tuple[Times, Times], options: Mapping[str, Any]
    ) -> pl.DataFrame:
        """``between`` holds two corners. On one axis the second may be ``None``."""
        first, last = between
        corner = per_axis(first, self.axes, "between", self.in_days)
        until = None if last is None else per_axis(last, self.axes, "between", self.in_days)
        given = {**options, "band": True, "band_from": corner}
        request = replace(self, bootstrap=None).request(quantity, [corner], given)
        test = self.series.known().equality_test(request, until)
        until = until or [test.until]
        self._check_support(replace(request, at=np.array([until]), contrast="difference"))
        corner = [max(own, test.start) for own in corner] if test.start > corner[0] else corner
        row = {"statistic": test.statistic, "p_value": test.p_value}
        for axis, ends in enumerate(zip(corner, until, strict=True), 1):
            suffix = f"_{axis}" * (self.axes > 1)
            row |= {f"from{suffix}": ends[0], f"to{suffix}": ends[1]}
        return pl.DataFrame([row])


def _estimates(source: _core.Source, request: Request) -> Estimates:
    if not request.errors:
        return {"estimate": source.evaluate(request).estimate()}
    if request.bootstrap is None:
        estimates = source.analytic(request)
    else:
        job = source.evaluate(request)
        rows = replicate(job, request.bootstrap)
        estimates = job.summarize(rows, request.level, request.interval)
        warn_of_replicates(estimates, rows)
    if "band_grid" in estimates:
        estimates["band_grid"] = np.repeat(estimates["band_grid"], len(request.at))
    return estimates


def _checked_errors(columns: Estimates, clusters: Integers, stratum: str) -> Estimates:
    """A stratum's own clusters must vary around its baseline, and a single one cannot."""
    if (clusters < FEW_IN_STRATUM).any():
        warn(
            f"A {stratum} holds only {counted(int(clusters.min()), 'cluster')}, so its "
            "robust errors are too small, and with one cluster they are null. Merge some.",
            SmallSampleWarning,
        )
    return _withdrawn(columns, clusters == 1, (*_LIMITS, *_BAND))


def _withdrawn(columns: Estimates, rows: Mask, names: Sequence[str]) -> Estimates:
    lost = columns.keys() & {*names} if rows.any() else ()
    return columns | {name: np.where(rows, np.nan, columns[name]) for name in lost}
