"""Step curves with their limits and bands."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from cohazard._plots.style import GREY, Axes, axes, legend, literal, split_title, unused_colours
from cohazard._types import Floats, Mask
from cohazard.errors import EmptyRiskSetWarning, UndefinedEstimateWarning

MOST_STEPS = 500
NAMES = {
    "survival": "Survival probability",
    "cumulative_hazard": "Cumulative hazard",
    "incidence": "Cumulative incidence",
    "mean": "Mean number of events",
    "cross_ratio": "Average cross ratio",
    "reciprocal_cross_ratio": "Average reciprocal cross ratio",
    "conditional_probability": "Conditional probability",
    "concordance": "Average concordance",
    "casewise": "Casewise concordance",
    "risk_ratio": "Relative recurrence risk",
    "tetrachoric": "Tetrachoric correlation",
    "restricted_mean": "Restricted mean",
    "time_lost": "Time lost",
    "probability": "Probability",
    "time_in_state": "Mean time",
    "area": "Area under the mean",
    "rate_while_alive": "Rate while alive",
}


@contextmanager
def gaps_allowed() -> Iterator[None]:
    """A plot shows where there is no estimate by drawing nothing, so it does not warn as well."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmptyRiskSetWarning)
        warnings.simplefilter("ignore", UndefinedEstimateWarning)
        yield


def thinned(times: Floats) -> Floats:
    """At most ``MOST_STEPS`` of the times: half evenly spaced in time, and half in rank."""
    if len(times) > MOST_STEPS:
        even = np.searchsorted(times, np.linspace(times[0], times[-1], MOST_STEPS // 2))
        ranked = np.linspace(0, len(times) - 1, MOST_STEPS // 2).astype(int)
        times = times[np.union1d(even, ranked)]
    return times


def _informative(values: Mapping[Any, Floats]) -> Mask:
    """The times at which the band of a monotone curve is worth drawing.

    The band flares where few have failed, and again where few are left. There one limit moves
    against the curve. As the curve is monotone, a tighter limit from another time holds there too.
    """
    low, high = values["band_low"], values["band_high"]
    places = np.arange(len(low))
    if not (np.isfinite(low) & np.isfinite(high)).any():
        return places >= 0
    known = values["estimate"][np.isfinite(values["estimate"])]
    early, late = (-low, high) if known[-1] < known[0] else (high, -low)
    first, last = int(np.nanargmin(early)), len(late) - 1 - int(np.nanargmin(late[::-1]))
    return (places >= first) & (places <= last) if first < last else places >= 0


def step_curves(
    table: pl.DataFrame,
    labels: Sequence[str],
    names: tuple[str, str],
    level: float,
    ax: Axes | None,
    *,
    time: str = "time",
    steps: bool = True,
    spans: Floats | None = None,
    marks: Sequence[Floats] | None = None,
    trim_band: bool = False,
) -> Axes:
    """``table`` holds one curve after another, each at the same times.

    ``spans`` holds from where to where each is drawn, and ``marks`` the times to mark on each.
    ``trim_band`` leaves out the ends of a band, where it says nothing.
    """
    ax, length = axes(ax, *names), len(table) // len(labels)
    title, labels = split_title(labels)
    bands = [name for name in ("band_high", "band_low") if name in table.columns]
    drawn = [
        name for name in ("estimate", "conf_low", "conf_high", *bands) if name in table.columns
    ]
    style = "steps-post" if steps else "default"
    colours = unused_colours(ax, len(labels))
    for index, (label, tint) in enumerate(zip(labels, colours, strict=True)):
        rows = table.slice(index * length, length)
        order = np.argsort(rows[time].to_numpy(), kind="stable")
        times, seen = rows[time].to_numpy()[order], rows["at_risk"].to_numpy()[order] > 0
        # A gap in observation is bridged; only the end of follow-up is cut off.
        shown = np.logical_or.accumulate(seen[::-1])[::-1]
        if spans is not None:
            shown &= (times >= spans[index, 0]) & (times <= spans[index, 1])
        times = times[shown]
        values = {name: rows[name].to_numpy()[order][shown] for name in drawn}
        if trim_band and "band_low" in values:
            hidden = ~_informative(values)
            values |= {name: np.where(hidden, np.nan, values[name]) for name in bands}
        ax.plot(
            times, values["estimate"], color=tint, drawstyle=style, label=literal(label) or None
        )
        if marks is not None and len(times):
            marked = thinned(marks[index][(marks[index] >= times[0]) & (marks[index] <= times[-1])])
            heights = values["estimate"][np.searchsorted(times, marked, side="right") - 1]
            ax.plot(marked, heights, "|", color=tint, markersize=6, markeredgewidth=0.7)
        if "conf_low" in values:
            limits = values["conf_low"], values["conf_high"]
            ax.fill_between(
                times, *limits, step="post" if steps else None, color=tint, alpha=0.18, lw=0
            )
        for name in bands:
            ax.plot(times, values[name], "--", color=tint, drawstyle=style, linewidth=0.9)
    # An earlier plot on these axes may have put these keys in the legend.
    keys, percent = ax.get_legend_handles_labels()[1], f"{100 * level:g}%"
    if "conf_low" in table.columns and f"{percent} CI" not in keys:
        ax.fill_between([], [], color=GREY, alpha=0.25, lw=0, label=f"{percent} CI")
    if "band_low" in table.columns and f"{percent} band" not in keys:
        ax.plot([], [], "--", color=GREY, linewidth=0.9, label=f"{percent} band")
    if ax.get_legend_handles_labels()[1]:
        legend(ax, title=title and literal(title), alignment="left")
    return ax
