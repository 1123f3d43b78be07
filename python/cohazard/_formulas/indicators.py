"""The columns of a factor with many levels, which are never stored if the fit can do without."""

from dataclasses import dataclass
from typing import Any

import numpy as np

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


def is_wide(columns: int, rows: int) -> bool:
    return columns >= FEWEST_LEVELS and columns * rows >= FEWEST_CELLS
