"""The records that the core returns."""

from typing import NamedTuple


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
