"""Names for the types that recur."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Codes: TypeAlias = NDArray[np.uint32]
Mask: TypeAlias = NDArray[np.bool_]

Data: TypeAlias = Any
"""A polars frame, eager or lazy, a pandas frame or an Arrow table."""
Column: TypeAlias = str | pl.Expr
Columns: TypeAlias = Column | Sequence[Column]
Formula: TypeAlias = str | Sequence[str] | None
Formulas: TypeAlias = Formula | Mapping[str, Formula]
Times: TypeAlias = Any
"""Times for one outcome, or tuples of times for several."""
Profiles: TypeAlias = Any
"""A mapping from column to value for one profile, or a frame for many."""
Ties: TypeAlias = Literal["breslow", "efron"]
Aliased: TypeAlias = Literal["raise", "drop"]
Enrolled: TypeAlias = Literal["together", "separately"]
Missing: TypeAlias = Literal["drop", "raise"]
