"""The records that the core returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from cohazard._types import Codes, Floats, Integers, Mask

if TYPE_CHECKING:
    from cohazard._core import Aliases


class Notice(NamedTuple):
    concern: str
    """``"Remark"``, or the name of a warning's class without its ending."""
    message: str
    part: str | None


class Test(NamedTuple):
    statistic: float
    df: int
    p_value: float


class Findings(NamedTuple):
    """What a regression reports of the coefficients that it estimated, given by position."""

    labels: list[tuple[str, str]]
    estimate: Floats
    kinds: list[str]
    """Its covariances, the default first."""
    parts: list[tuple[str, int, int]]
    """Each hazard's name, its number of outcomes and its failures."""
    aliases: list[tuple[str, Aliases]]
    intercepts: list[int]
    unsettled: list[int]
    boundary: list[int]
    clusters: int
    iterations: int
    details: list[tuple[str, float]]
    notices: list[Notice]


class Planned(NamedTuple):
    """One part of a joint or a pairwise model."""

    name: str
    whole: str
    """The name without its causes."""
    members: list[int]
    rows: list[Codes]
    """By side, the member's row behind each row of the part. Empty if they are the same rows."""
    examples: Codes
    """One row of the part in each of its strata."""
    events: Mask
    present: Mask
    absent: bool
    """Whether one side never has its cause, as a sex may not. The part then takes no terms."""


class Readout(NamedTuple):
    at_risk: Integers
    columns: dict[str, Any]
    grids: list[str]
    start: float | None
    """From when groups are compared, if they first enter at different times."""
    notices: list[Notice]


class Shares(NamedTuple):
    columns: dict[str, Any]
    bounded: list[bool]
    notices: list[Notice]


class MarginTest(NamedTuple):
    statistic: float
    df: int
    p_value: float
    ages: list[float]
    notices: list[Notice]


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
    pairs: list[list[int]]
    tests: list[Test | None]
    adjusted: list[float]
    notices: list[Notice]


class Reading(NamedTuple):
    """How the core understood the subjects and the clusters. See ``Units``."""

    subjects: Codes | None
    merged: Codes | None
    """The clusters, if matched sets have changed them."""
    looks_cut: bool
    """Whether no subjects were given, though the rows seem to have some."""
    unsure: bool
    """Whether a row may be less than a subject, so that none are counted."""
    matched: bool
    """Whether the strata are matched sets."""


class Succession(NamedTuple):
    previous: Integers
    """The subject's row before each, or -1."""
    directly: Mask
    """Whether each starts where that one stops."""
    overlapping: Mask


class TextCodes(NamedTuple):
    codes: Codes
    rows: Codes
    """One for each code."""
    tidy: bool


class Graph(NamedTuple):
    absorbing: list[bool]
    """By state."""
    transitions: list[list[int]]
    """The positions of the two states of each."""


class MoveCounts(NamedTuple):
    rows: int
    subjects: int
    moves: list[int]
    """By transition."""
