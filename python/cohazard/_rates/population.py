"""A population's rates or weights, matched to the rows by the columns that they share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from cohazard._checks import some
from cohazard._intake import Frame, Labels, Table
from cohazard._intake.sample import keep_complete, read_table
from cohazard._types import Data, Floats
from cohazard.errors import InputError

_VALUE = {"reference": "rate", "standard": "weight"}


@dataclass(frozen=True)
class Population:
    role: str
    table: Table
    keys: list[str]
    """The columns that it shares with the data."""
    cause: str | None
    values: Floats

    @classmethod
    def read(cls, role: str, given: Data, data: Frame, cause: object = None) -> Self:
        """``cause`` is the data's column of causes, which may be a key too."""
        frame, name = Frame.open(given, role), _VALUE[role]
        table = read_table(frame, frame.names)
        keep_complete(table, [], frame.names, [], "raise")
        causes = [n for n in frame.names if cause is not None and n in ("cause", str(cause))]
        keys = [n for n in frame.names if n in data.names and n not in (name, *causes)]
        others = [n for n in frame.names if n not in (*keys, *causes)]
        if name not in others and len(others) != 1:
            raise InputError(
                f"{role} must hold columns of the data, and one more named {name!r}; "
                f"it has {some(frame.names, 12)}."
            )
        values = table.numbers(name if name in others else others[0], role, signed=False)
        return cls(role, table, keys, causes[0] if causes else None, values)

    def matched(self, rows: Table, causes: Labels | None = None) -> tuple[Labels, Floats]:
        """Each row's cell of the population, and the cells' values with a column for each cause."""
        one = pl.Series("", [0])
        cells = self.table.labels_if(self.keys) or Labels(
            np.zeros(self.table.rows, np.uint32), (one,)
        )
        values = np.full((cells.count, causes.count if causes else 1), np.nan)
        if causes and causes.count > 1 and self.cause is None:
            raise InputError(
                "There are several causes, so give the reference a column 'cause', or choose one "
                f"with outcome.of({causes.levels[0][0]!r})."
            )
        for k, chosen in self._by_cause(causes).items():
            repeated = np.bincount(cells.codes[chosen], minlength=cells.count) > 1
            keys = some(self.keys) or "none"
            remedy = f"Keep one row for each. The columns that it shares with the data are {keys}"
            self.table.refuse(
                chosen & repeated[cells.codes], f"In {self.role}, a cell", "is repeated", remedy
            )
            values[cells.codes[chosen], k] = self.values[chosen]
        if not self.keys:
            return Labels(np.zeros(rows.rows, np.uint32), (one,)), values
        seen = rows.labels(self.keys)
        codes = cells.positions(seen)
        lacking = (codes < 0) | np.isnan(values[codes]).any(axis=1)
        if lacking.any():
            shown = some([seen.describe(k) for k in np.flatnonzero(lacking)[:4].tolist()], 3)
            remedy = f"Add {shown} to it, or drop those rows"
            rows.refuse(lacking[seen.codes], f"The {self.role}", "has no cell for the data", remedy)
        return Labels(codes.astype(np.uint32)[seen.codes], cells.levels), np.nan_to_num(values)

    def _by_cause(self, causes: Labels | None) -> Mapping[int, np.ndarray]:
        if causes is None or self.cause is None:
            return {0: np.ones(self.table.rows, dtype=bool)}
        theirs = self.table.labels(self.cause)
        places = theirs.positions(causes)
        if lacking := [
            name for name, place in zip(causes.names(), places, strict=True) if place < 0
        ]:
            raise InputError(f"The reference has no rates for the cause {some(lacking)}.")
        return {k: theirs.codes == place for k, place in enumerate(places)}
