"""The table of a twin study."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from cohazard._curves.long_form import keyed
from cohazard._publication.frame import PaperTable
from cohazard._publication.layout import interval
from cohazard._publication.lines import Line

COUNTS = ("pairs", "concordant", "discordant")


def cells(table: pl.DataFrame, digits: int) -> list[str]:
    """Each row's estimate with its limits, as text."""
    return [interval(Line(()).with_numbers(row), digits, False) for row in table.to_dicts()]


def twin_table(
    keys: Mapping[str, pl.Series],
    ages: Sequence[float],
    counts: Sequence[Sequence[int]],
    estimates: Mapping[str, Sequence[str]],
    level: float,
) -> PaperTable:
    """All but ``ages`` run group by group, and within each age by age."""
    columns: dict[str, Any] = {name: [*map(str, key)] for name, key in keys.items()}
    ours: dict[str, Any] = {"time": [f"{age:g}" for age in ages] * (len(counts) // len(ages))}
    ours |= {name: [row[k] for row in counts] for k, name in enumerate(COUNTS)}
    ours |= {f"{name} ({100 * level:g}% CI)": own for name, own in estimates.items()}
    return PaperTable(keyed(columns, ours))
