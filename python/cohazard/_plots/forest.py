"""Coefficients with their intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from cohazard._plots.style import GREY, Axes, axes, colour, literal, ratio_ticks
from cohazard.errors import InputError


def forest(table: Sequence[Mapping[str, Any]], label: str, ratios: bool, ax: Axes | None) -> Axes:
    """``table`` holds rows of ``tidy()``. Each part has a heading and a colour."""
    if not table:
        raise InputError("The model has no coefficients to plot.")
    parts = list(dict.fromkeys(row["part"] for row in table))
    lines = len(table) + len(parts) * (len(parts) > 1)
    ax = axes(ax, label, "", (6.4, min(1.2 + 0.32 * lines, 60)))
    labels: list[tuple[str, str]] = []
    for index, part in enumerate(parts):
        labels += [(part, "bold")] * (len(parts) > 1)
        for row in (row for row in table if row["part"] == part):
            settled, line = row["conf_low"] is not None, len(labels)
            if settled:
                ax.plot([row["conf_low"], row["conf_high"]], [line, line], color=colour(index))
                ax.plot(row["estimate"], line, "o", color=colour(index))
            labels.append((row["term"] + ("" if settled else " (not converged)"), "normal"))
    ax.axvline(float(ratios), color=GREY, linestyle=":", linewidth=1)
    ax.set_yticks(range(lines), [literal(text) for text, _ in labels])
    for tick, (_, weight) in zip(ax.get_yticklabels(), labels, strict=True):
        tick.set_fontweight(weight)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(lines - 0.4, -0.6)
    if ratios:
        ax.set_xscale("log")
        ratio_ticks(ax.xaxis, *ax.get_xlim())
    return ax
