"""What the surfaces without covariates share: their groups, and what is reported of those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._curves.long_form import keyed
from cohazard._curves.reader import Series
from cohazard._curves.surface import ALL, Surface, outcomes_of
from cohazard._intake.labels import Labels, group_heading, group_of
from cohazard._intake.sample import Counts
from cohazard._report import Report, Reported, Section
from cohazard._summary import describe_rows
from cohazard._types import Integers, Mask


def tally(
    by: Labels | None, failed: Mapping[str, Mask], both: Mask | None = None
) -> dict[str, Integers]:
    """Each group's rows, its failures of each outcome, and those of all (or ``both``)."""
    masks = {f"events_{name}": mask for name, mask in failed.items()}
    joint = np.all([*failed.values()], axis=0) if both is None else both
    masks[("double", "triple")[len(failed) - 2] + "_failures"] = joint
    codes = by.codes if by else np.zeros(len(joint), dtype=np.uint32)
    rows = np.bincount(codes)
    return {"rows": rows} | {
        name: np.bincount(codes[mask], minlength=len(rows)) for name, mask in masks.items()
    }


@dataclass(frozen=True, eq=False, repr=False)
class GroupSurfaces(Reported):
    _model: _core.JointSurvival | _core.PathSurvival
    _title: str
    _horizons: Mapping[str, float]
    _by: Labels | None
    _counts: Counts
    _tally: Mapping[str, Integers]
    """Rows and failures in each group."""
    _notes: Sequence[str]
    _start: float | None = None

    def _surface(self, part: str | None = None, chosen: Sequence[Any] | None = None) -> Surface:
        names, by = outcomes_of(part, list(self._horizons)), self._by
        groups = list(range(by.count if by else 1))
        groups = groups if chosen is None else [group_of(by, label) for label in chosen]
        source = self._model.surfaces([list(self._horizons).index(name) for name in names], groups)
        return Surface(
            Series.of_groups(source, by, groups),
            [self._counts.time_label(name, len(names) == 1) for name in names],
            self._counts.in_days,
            bare=ALL,
            start=self._start,
            outcomes=names,
            horizons=[self._horizons[name] for name in names],
        )

    def _both(self, first: Any, second: Any, part: str | None = None) -> Surface:
        both = self._surface(part, [first, second])
        return replace(both, series=replace(both.series, keys={}))

    def glance(self) -> pl.DataFrame:
        """One row for each group, with its rows and its failures of each kind."""
        return keyed(self._by.keys(range(self._by.count)) if self._by else {}, self._tally)

    def _report(self) -> Report:
        names = self._by.names() if self._by else ["all"]
        rows = [
            [name, *(f"{column[k]:,}" for column in self._tally.values())]
            for k, name in enumerate(names[:20])
        ]
        kinds = (
            name.replace("events_", "events: ").replace("_fail", " fail") for name in self._tally
        )
        more = [f"{len(names) - 20:,} more groups are in glance()."] * (len(names) > 20)
        return Report(
            self._title,
            describe_rows(self._counts),
            [group_heading(self._by), *kinds],
            [Section("", rows)],
            [*more, *self._notes],
        )
