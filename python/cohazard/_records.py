"""The records that the core returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from cohazard._types import Codes, Floats, Mask

if TYPE_CHECKING:
    from cohazard._core import HazardModel


class Coefficients(NamedTuple):
    parts: list[str]
    terms: list[str]
    estimate: Floats
    covariance: Floats


class Test(NamedTuple):
    statistic: float
    df: int
    p_value: float


class Supremum(NamedTuple):
    statistic: float
    p_value: float
    until: float


class Shape(NamedTuple):
    """The ways in which a surface fails to be a survival function."""

    negative_cells: int
    negative_mass: float
    rising_steps: int
    largest_rise: float
    lowest: float
    grid: str


class Tally(NamedTuple):
    rows: int
    events: list[int]


class Means(NamedTuple):
    model: HazardModel
    test: Test | None


class DependenceLink(NamedTuple):
    mean: float
    double_log: bool


class Validity(NamedTuple):
    first_condition: float
    second_condition: float
    proper_at_points: float


class Search(NamedTuple):
    """How a search for estimates ended."""

    iterations: int
    unsettled: list[int]
    diverging: bool


class Stretch(NamedTuple):
    """Some time that a curve crosses with few rows or none at risk."""

    start: float
    end: float
    at_risk: int


class PartFit(NamedTuple):
    name: str
    events: int
    log_likelihood: float
    null_log_likelihood: float
    search: Search


class LateRows(NamedTuple):
    entering: Mask
    continuing: int
    doubtful: bool


class CrossRatioCheck(NamedTuple):
    risks: Floats
    observed: dict[str, Floats]
    fitted: Floats


class TextCodes(NamedTuple):
    codes: Codes
    rows: Codes
    """One for each code."""
    tidy: bool
