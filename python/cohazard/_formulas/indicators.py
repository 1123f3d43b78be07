"""The columns of a factor with many levels, which are never stored if the fit can do without."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cohazard import _core
from cohazard._types import Codes, Floats

FEWEST_LEVELS = 12
FEWEST_CELLS = 1_000_000
"""With fewer levels, or fewer rows times levels, plain columns are as fast."""


@dataclass(frozen=True)
class Indicator:
    """Stands in for a column of zeros and ones, wherever its rows are only counted or picked."""

    codes: Codes
    level: int

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Floats:
        return np.asarray(self.codes[rows] == self.level, dtype=np.float64)


class Coded(NamedTuple):
    """Some indicators of one factor, as the core reads them."""

    after: int
    """How many plain columns come before them."""
    names: list[str]
    codes: Codes
    """Each row's place among the names. Any larger number stands for none of them."""


def is_wide(columns: int, rows: int) -> bool:
    return columns >= FEWEST_LEVELS and columns * rows >= FEWEST_CELLS


def stored(covariates: list[tuple[str, Any]]) -> list[tuple[str, Floats]]:
    """With every indicator as a plain column."""
    cells = sum(len(own) for _, own in covariates if isinstance(own, Indicator))
    _core.require_memory("the design", 8 * cells)
    return [(name, own[:] if isinstance(own, Indicator) else own) for name, own in covariates]


def apart(covariates: list[tuple[str, Any]]) -> tuple[list[tuple[str, Floats]], list[Coded]]:
    """The plain columns, and the factors."""
    plain: list[tuple[str, Floats]] = []
    factors = []
    for source, run in itertools.groupby(
        covariates, lambda own: id(own[1].codes) if isinstance(own[1], Indicator) else None
    ):
        if source is None:
            plain += run
            continue
        names, indicators = zip(*run, strict=True)
        codes, levels = indicators[0].codes, [own.level for own in indicators]
        places = np.full(max(int(codes.max()), *levels) + 1, len(levels), dtype=np.uint32)
        places[levels] = np.arange(len(levels))
        factors.append(Coded(len(plain), list(names), places[codes]))
    return plain, factors
