"""What curves and surfaces share: from a source of the core's to a table."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._bootstrap import Bootstrap, replicate
from cohazard._checks import announce
from cohazard._curves import long_form
from cohazard._curves.request import Request, checked_options
from cohazard._intake import Counts, per_axis
from cohazard._intake.points import read_points
from cohazard._types import Floats, Mask, Times
from cohazard.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Series:
    """Some profiles, groups or settings of a fit."""

    source: _core.Source | None = None
    """It knows of the complete ones alone, and is ``None`` if there are none."""
    keys: Mapping[str, pl.Series]
    """The columns that tell them apart."""
    complete: Mask
    labels: Callable[[], list[str]]
    """A legend entry for each."""
    ends: Floats | float = math.inf
    """For each axis, how far all of them are defined."""
    describe: long_form.Describe | None = None
    """For profiles, which a table gives by position."""
    grouped: bool = False

    def known(self) -> _core.Source:
        if self.source is None:
            raise InputError("Every profile has a missing value.")
        return self.source


@dataclass(frozen=True, kw_only=True)
class Reader:
    """Some series, ready to be read at any times. A quantity goes by the name of its method."""

    series: Series
    counts: Counts
    renamed: Mapping[str, str] = field(default_factory=dict)
    """The core's names for the quantities, where they are not simply hyphenated."""
    bare: Collection[str] = ()
    """The quantities that have no errors unless those are asked for."""
    bootstrap: Bootstrap | None = None
    """The source of the errors unless the call chooses another."""
    start: float | None = None
    """The start, unless the call chooses another."""
    no_start: str = ""
    """Why a start is refused, if it is."""

    @property
    def axis_labels(self) -> list[str]:
        return [self.counts.time_label(self.counts.outcome)]

    @property
    def axes(self) -> int:
        return len(self.axis_labels)

    def times(self, given: Times, name: str, count: int | None = None) -> list[float]:
        """One for each axis, unless ``count`` says otherwise."""
        return per_axis(given, count or self.axes, name, self.counts.in_days)

    def _start(self, options: Mapping[str, Any]) -> float | None:
        if options.get("start") is not None and self.no_start:
            raise InputError(self.no_start)
        return (
            self.start
            if options.get("start") is None
            else self.times(options["start"], "start", 1)[0]
        )

    def request(
        self, quantity: str, at: Times, options: Mapping[str, Any], contrast: str | None = None
    ) -> Request:
        if self.bootstrap and options.get("bootstrap") is None and options.get("errors", True):
            options = {**options, "bootstrap": self.bootstrap}
        given = checked_options(options, quantity not in self.bare)
        if given["shape"] and (contrast or self.axes > 1):
            raise InputError(
                f"The band for a {contrast or 'surface'} has constant width; drop shape=."
            )
        band_from = options.get("band_from")
        return Request(
            quantity=self.renamed.get(quantity, quantity.replace("_", "-")),
            start=self._start(options),
            at=read_points(at, self.axes, self.counts.in_days),
            contrast=contrast,
            band_from=None if band_from is None else self.times(band_from, "band_from"),
            **given,
        )

    def check_covers(self, at: Floats) -> None:
        if (at > np.multiply(self.series.ends, 1 + _core.TIE_TOLERANCE)).any():
            raise InputError(
                f"The path stops at {np.ravel(self.series.ends).tolist()}, before the times asked; "
                "let its last row stop later, or at infinity."
            )

    def _check_support(self, request: Request) -> None:
        self.check_covers(request.at)
        announce(self.series.known().notices(request))

    def table(
        self, quantity: str, at: Times, options: Mapping[str, Any], contrast: str | None = None
    ) -> pl.DataFrame:
        """A contrast compares each series with the last, which has no rows of its own."""
        request, series = self.request(quantity, at, options, contrast), self.series
        if series.source is None:
            return long_form.long_table(
                series.keys, series.complete, request.at, self._blank(request)
            )
        self.check_covers(request.at)
        complete = series.complete[: -1 if contrast else None]
        table = long_form.long_table(
            series.keys, complete, request.at, _estimates(series.source, request)
        )
        return long_form.with_profiles(table, series.describe)

    def _blank(self, request: Request) -> long_form.Estimates:
        """The columns that a complete profile would have had."""
        names = ["estimate", *["std_error", "conf_low", "conf_high"] * request.errors]
        names += ["band_low", "band_high"] * request.band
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
        corner = self.times(first, "between")
        until = None if last is None else self.times(last, "between")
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


def _estimates(source: _core.Source, request: Request) -> long_form.Estimates:
    if request.bootstrap is None:
        found = source.read(request, None)
    else:
        job = source.job(request)
        found = source.read(request, (job, rows := replicate(job, request.bootstrap)))
        long_form.warn_of_replicates(found.columns, rows)
    announce(found.notices)
    columns = {"at_risk": found.at_risk} | found.columns
    if request.band and found.grids:
        columns["band_grid"] = np.repeat(found.grids, len(request.at))
    if found.start is not None:
        columns["start"] = np.full(len(found.at_risk), found.start)
    return columns
