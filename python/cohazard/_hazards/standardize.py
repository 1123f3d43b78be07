"""The rows that a model's curves are averaged over, with some of their columns set."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import choice, some, unknown, warn
from cohazard._curves.reader import Reader, Series
from cohazard._hazards.parts import Part
from cohazard._hazards.subjects import Subjects
from cohazard._intake.advice import PANDAS
from cohazard._intake.columns import Table
from cohazard._intake.expressions import root_names
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels
from cohazard._intake.profiles import Opened, describe, profile_frame, read_profiles
from cohazard._intake.units import Units
from cohazard._intake.values import Read
from cohazard._types import Codes, Floats, Profiles, Times
from cohazard.errors import InputError, MissingDataWarning


def model_columns(parts: Iterable[Part]) -> list[str]:
    names = (name for part in parts for side in part.sides for c in side for name in root_names(c))
    return list(dict.fromkeys(names))


def _opened(table: Table) -> Opened:
    reads = {name: Read(series, table.orders.get(name)) for name, series in table.columns.items()}
    return Opened(Frame.of_sequences({}).with_columns(reads), table.rows)


@dataclass(frozen=True)
class Cohort:
    """The rows of a fit, with the input's columns that its parts read."""

    table: Table
    cluster: Labels | None
    weights: Floats | None
    units: Units | None = None
    """Whose the rows are, if a subject may have several."""
    refusal: str = ""
    """Why the rows cannot be averaged over, if they cannot."""

    @staticmethod
    def keep(
        table: Table, parts: Iterable[Part], units: Units | None, weights: Floats | None
    ) -> Cohort:
        origin, columns = table.origin, {}
        if origin is None and table.dialect is PANDAS:
            # A pandas frame shares its memory, and may be changed in place after the fit.
            origin, weights = np.arange(table.rows), None if weights is None else weights.copy()
        for name in (own for own in model_columns(parts) if own in table or own in table.inputs):
            # A column that the library derived, such as prior_events, is not among the inputs.
            own = table.inputs.get(name)
            columns[name] = table[name] if own is None else own if origin is None else own[origin]
        kept = Table(columns, table.rows, orders=table.orders)
        if units is None or units.subjects is None:
            return Cohort(kept, units.clusters if units else None, weights)
        bare = replace(units, followed=units.followed.bare(), order=None)
        return Cohort(kept, units.clusters, weights, bare)

    def everyone(self) -> Opened:
        return _opened(self.table)

    def take(self, rows: Codes) -> Cohort:
        weights = None if self.weights is None else self.weights[rows]
        return Cohort(self.table.take(rows), self.cluster and self.cluster.take(rows), weights)

    def rows(self) -> tuple[Opened, Labels, Floats | None]:
        """The first row of each subject, with their clusters and weights."""
        if self.refusal:
            raise InputError(f"{self.refusal} Give the covariates to average over in over=.")
        table, weights = self.table, self.weights
        own = np.arange(table.rows, dtype=np.uint32)
        cluster = self.cluster or Labels(own, (pl.Series(own),))
        chosen = own if weights is None else own[weights > 0]
        chosen = self.units.first_rows(chosen) if self.units else chosen
        if len(chosen) < table.rows:
            table, cluster = table.take(chosen), cluster.take(chosen)
            weights = None if weights is None else weights[chosen]
        return _opened(table), cluster, weights


def _read_settings(settings: Profiles, columns: Sequence[str], suffixes: bool) -> Table:
    frame, count = profile_frame(settings)
    for name in frame.names:
        if name not in columns and not (suffixes and name.rpartition("_")[0] in columns):
            raise unknown("column of the model", name, columns)
    table, complete = read_profiles(frame, count, frame.names)
    if not complete.all():
        raise InputError("A setting must have no missing values.")
    return table


@dataclass(frozen=True)
class Standardizer:
    model: _core.HazardModel
    parts: Sequence[Part]
    cohort: Cohort | None
    subjects: Callable[[Profiles], Subjects]
    reader: Callable[[Series], Reader]
    fixed: Sequence[str] = ()
    """Columns of the model that cannot be set."""

    def _require_memory(self, settings: int, rows: int) -> None:
        """Every setting keeps its own copy of the rows' terms, with a few labels for each row."""
        terms = max(len(part.design.headings) for part in self.parts)
        _core.require_memory(
            f"{settings:,} settings of {rows:,} rows", settings * (8 * (terms + 2) * rows + 4096)
        )

    def table(
        self,
        quantity: str,
        settings: Profiles,
        at: Times,
        over: Profiles,
        contrast: str | None,
        options: Mapping[str, Any],
    ) -> pl.DataFrame:
        columns = [name for name in model_columns(self.parts) if name not in self.fixed]
        given = _read_settings(settings, columns, len(self.parts[-1].sides) > 1)
        order = np.arange(given.rows)
        if contrast is not None:
            choice("contrast", contrast, ("difference", "ratio"))
            if given.rows < 2:
                raise InputError("A contrast needs two settings or more, such as {'trt': [0, 1]}.")
            order = np.roll(order, -1)
        if over is not None:
            rows, cluster, weights = Opened(*profile_frame(over)), None, None
        elif self.cohort is not None:
            rows, cluster, weights = self.cohort.rows()
        else:
            raise InputError(
                "This fit has no row for each subject; give the rows to average in over=."
            )
        # A value for each outcome takes the place of the one for all, and the reverse.
        hidden = [name.rpartition("_")[0] for name in given.columns if name not in columns]
        hidden += [
            own for name in given.columns for k in "123" if (own := f"{name}_{k}") not in columns
        ]
        self._require_memory(given.rows, rows.count)
        each = []
        for setting in order.tolist():
            values = {
                n: Read(s.new_from_index(setting, rows.count)) for n, s in given.columns.items()
            }
            each.append(self.subjects(Opened(rows.frame.with_columns(values, hidden), rows.count)))
        tables = [own.profiles for own in each if own.profiles is not None and own.estimable]
        if len(tables) < len(each):
            raise InputError(
                "The mean needs a coefficient that could not be estimated, or has no complete row."
            )
        if not (complete := each[0].complete).all():
            warn(
                f"Left out {(~complete).sum():,} of the {len(complete):,} rows of over= for "
                f"missing values in {some([n for n in columns if n not in given.columns])}.",
                MissingDataWarning,
            )
        given, everyone = given.take(order), np.ones(given.rows, dtype=bool)
        series = Series(
            self.model.standardized(tables, weights, cluster),
            keys={n: s[: -1 if contrast else None] for n, s in given.columns.items()},
            complete=everyone,
            labels=lambda: describe(given, everyone),
        )
        return replace(self.reader(series), bare=()).table(quantity, at, options, contrast)
