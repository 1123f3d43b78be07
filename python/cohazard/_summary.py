"""The numbers, names and remarks of a fitted regression."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from cohazard import _core
from cohazard._formulas.design import Heading
from cohazard._intake import Counts
from cohazard._publication.census import Census
from cohazard._types import Floats


class Model(Protocol):
    def regression(self) -> _core.Regression: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Summary:
    """It has a row for each column of the designs. The core's model has the ``kept`` ones alone."""

    title: str
    model: Model
    parts: Sequence[Any]
    """How each part turns profiles into its terms."""
    headings: Mapping[str, str]
    """For each part in order, what it rests on."""
    labels: Sequence[tuple[str, str]]
    columns: Sequence[Heading | None]
    """For each coefficient, the column of a design that it belongs to, if any."""
    estimate: Floats
    kinds: Sequence[str]
    """The covariances that the model has, the default first."""
    kept: list[int]
    aliased: Sequence[int]
    """The coefficients that cannot be estimated."""
    intercepts: Sequence[int]
    unsettled: Sequence[int]
    boundary: Sequence[int]
    """The coefficients at the edge of their range, which are results but have no errors."""
    counts: Counts
    totals: Mapping[str, Any]
    """The columns of ``glance()``."""
    notes: Sequence[str]
    ratio: str | None
    """What the exponential of a slope is, if it means anything."""
    ratios: Mapping[str, str]
    """The same for each part, where the parts differ in that."""
    censuses: Mapping[str, Census]

    def terms(self) -> dict[tuple[str, str], list[int]]:
        """The coefficients of each part's terms, as the formula names them."""
        terms: dict[tuple[str, str], list[int]] = {}
        for k, ((part, name), column) in enumerate(zip(self.labels, self.columns, strict=True)):
            if k not in self.intercepts:
                terms.setdefault((part, column.term if column else name), []).append(k)
        return terms
