"""The records that the core returns."""

from __future__ import annotations

from typing import NamedTuple

from cohazard._types import Codes, Floats, Integers, Mask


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
    start: float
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
    subjects: int
    events: list[int]


class Exits(NamedTuple):
    failures: Floats
    censorings: Floats


class Ranking(NamedTuple):
    test: Test
    events: list[int]


class Support(NamedTuple):
    """How far the data support the values of a request, which are given by position."""

    start: float | None
    lost: Integers
    doubtful: Integers
    gap: str | None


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


class Succession(NamedTuple):
    previous: Integers
    """The subject's row before each, or -1."""
    directly: Mask
    """Whether each starts where that one stops."""
    overlapping: Mask


class MatchedSets(NamedTuple):
    clusters: Codes | None
    """``None`` if sets and clusters cross too often to be merged."""


class TiedShare(NamedTuple):
    mean: float
    mean_square: float


class UnevenObservation(NamedTuple):
    censoring: list[int]
    entry: list[int]


class CrossRatioCheck(NamedTuple):
    risks: Floats
    observed: dict[str, Floats]
    fitted: Floats


class TextCodes(NamedTuple):
    codes: Codes
    rows: Codes
    """One for each code."""
    tidy: bool
