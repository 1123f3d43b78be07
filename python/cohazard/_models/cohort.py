"""The rows that a model's curves are averaged over, with some of their columns set."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some, unknown, warn
from cohazard._intake import Frame, Labels, Rows, Table
from cohazard._intake.advice import PANDAS
from cohazard._intake.expressions import root_names
from cohazard._intake.profiles import Opened, profile_frame, read_profiles
from cohazard._intake.values import Read
from cohazard._models.parts import Part
from cohazard._models.profiles import View
from cohazard._types import Codes, Floats, Profiles
from cohazard.errors import InputError, MissingDataWarning


def model_columns(parts: Iterable[Part]) -> list[str]:
    names = (name for part in parts for side in part.sides for c in side for name in root_names(c))
    return list(dict.fromkeys(names))


@dataclass(frozen=True)
class Cohort:
    """The rows of a fit, with the input's columns that its parts read."""

    table: Table
    cluster: Labels | None = None
    weights: Floats | None = None
    pieces: tuple[Codes, Floats] | None = None
    """Each row's subject and its exit, if a subject may have several rows."""
    refusal: str = ""
    """Why the rows cannot be averaged over, if they cannot."""

    @staticmethod
    def keep(
        table: Table, parts: Iterable[Part], cluster: Labels | None, weights: Floats | None = None
    ) -> Cohort:
        origin, columns = table.origin, {}
        if origin is None and table.dialect is PANDAS:
            # A pandas frame shares its memory, and may be changed in place after the fit.
            origin, weights = np.arange(table.rows), None if weights is None else weights.copy()
        for name in model_columns(parts):
            # A column that the library derived, such as prior_events, is not among the inputs.
            if (given := table.inputs.get(name)) is not None:
                columns[name] = given if origin is None else given[origin]
            elif name in table:
                columns[name] = table[name]
        return Cohort(Table(columns, table.rows, orders=table.orders), cluster, weights)

    @staticmethod
    def of(rows: Rows, parts: Iterable[Part]) -> Cohort:
        kept = Cohort.keep(rows.table, parts, rows.units.clusters, rows.options.weights)
        if rows.units.subjects is None or rows.followed.entry is None:
            return kept
        return replace(kept, pieces=(rows.units.subjects.codes, rows.followed.time))

    def opened(self) -> Opened:
        table = self.table
        reads = {
            name: Read(series, table.orders.get(name)) for name, series in table.columns.items()
        }
        return Opened(Frame.of_sequences({}).with_columns(reads), table.rows)

    def take(self, rows: Codes) -> Cohort:
        weights = None if self.weights is None else self.weights[rows]
        return Cohort(self.table.take(rows), self.cluster and self.cluster.take(rows), weights)

    def first_rows(self, rows: Codes | None = None) -> Codes:
        """The earliest of some rows for each subject, in their own order."""
        rows = np.arange(self.table.rows, dtype=np.uint32) if rows is None else rows
        if self.pieces is None:
            return rows
        rising = rows[np.argsort(self.pieces[1][rows], kind="stable")]
        return np.sort(rising[np.unique(self.pieces[0][rising], return_index=True)[1]])

    def subjects(self) -> Cohort:
        """The first row of each subject who counts, with a cluster for each."""
        if self.refusal:
            raise InputError(f"{self.refusal} Give the covariates to average over in over=.")
        rows = np.arange(self.table.rows, dtype=np.uint32)
        cohort = replace(self, cluster=self.cluster or Labels(rows, (pl.Series(rows),)))
        chosen = self.first_rows(rows if self.weights is None else rows[self.weights > 0])
        return cohort.take(chosen) if len(chosen) < len(rows) else cohort


def read_settings(settings: Profiles, columns: Sequence[str], suffixes: bool) -> Table:
    frame, count = profile_frame(settings)
    for name in frame.names:
        if name not in columns and not (suffixes and name.rpartition("_")[0] in columns):
            raise unknown("column of the model", name, columns)
    table, complete = read_profiles(frame, count, frame.names)
    if not complete.all():
        raise InputError("A setting must have no missing values.")
    return table


def with_settings(
    view: View, rows: Opened, settings: Table, columns: Sequence[str]
) -> list[_core.Profiles]:
    """The rows once for each setting, with its values. ``columns`` are those that can be set."""
    # A value for each outcome takes the place of the one for all, and the reverse.
    hidden = [name.rpartition("_")[0] for name in settings.columns if name not in columns]
    hidden += [f"{n}_{k}" for n in settings.columns for k in "123" if f"{n}_{k}" not in columns]
    # Every setting keeps its own copy of the rows' terms, with a few labels for each row.
    size = 8 * (max(len(part.design.headings) for part in view.parts) + 2) * rows.count + 4096
    _core.require_memory(f"{settings.rows:,} settings of {rows.count:,} rows", settings.rows * size)
    tables = []
    for setting in range(settings.rows):
        values = {
            n: Read(s.new_from_index(setting, rows.count)) for n, s in settings.columns.items()
        }
        found = view.read(Opened(rows.frame.with_columns(values, hidden), rows.count))
        if found.profiles is None or not found.estimable:
            raise InputError(
                "The mean needs a coefficient that could not be estimated, or has no complete row."
            )
        tables.append(found.profiles)
    if not (complete := found.series.complete).all():
        warn(
            f"Left out {(~complete).sum():,} of the {len(complete):,} rows of over= for "
            f"missing values in {some([n for n in columns if n not in settings.columns])}.",
            MissingDataWarning,
        )
    return tables
