"""The numbers at risk, beneath a plot of curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cohazard._plots.style import Axes, literal, split_title
from cohazard._types import Floats, Integers

LINE = 13
"""The height of a row, in points."""


def risk_table(
    ax: Axes,
    count: Callable[[Floats], Integers],
    labels: Sequence[str],
    colours: Sequence[str],
    pooled: bool,
) -> None:
    """``count`` gives the numbers at some times, one curve after another.

    With ``pooled``, equal numbers are those of one risk set that the curves share.
    """
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if max(low, 0) <= tick <= high])
    if not len(ticks):
        return
    ax.set_xticks(ticks)

    def write(
        text: str, x: float, row: int, coordinates: Any, shift: float = 0, **style: Any
    ) -> None:
        offset = shift, -44 - LINE * row
        ax.annotate(
            text,
            (x, 0),
            offset,
            coordinates,
            "offset points",
            annotation_clip=False,
            va="top",
            fontsize="small",
            **style,
        )

    write("Number at risk", 0, 0, "axes fraction", weight="bold")
    rows = count(ticks).reshape(len(labels), -1)
    if pooled and len(rows) > 1 and (rows == rows[0]).all():
        rows, labels, colours = rows[:1], ["All"], ["black"]
    for row, (label, tint, counts) in enumerate(
        zip(split_title(labels)[1], colours, rows, strict=True), 1
    ):
        write(literal(label), 0, row, "axes fraction", -24, ha="right", color=tint)
        for tick, own in zip(ticks, counts, strict=True):
            write(f"{own:,}", tick, row, ax.get_xaxis_transform(), ha="center", color=tint)
