"""What all plots share."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from cohazard.errors import CohazardError

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes: TypeAlias = Any

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which survives the common kinds of colour blindness."""
GREY = "#767676"
NO_VALUE = "#DDDDDD"
"""The background of a map, which shows where there is no estimate."""
_STEPS = ((1, 1.25, 1.5, 2, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
"""The leading digits of the ticks of a ratio, from the finest spacing to the coarsest."""


@functools.cache
def _palette() -> list[str]:
    """After the first seven, each colour is the one furthest from those before it and from grey."""
    grid = np.array(list(itertools.product(range(0, 256, 17), repeat=3)))
    # Pale colours fade on white, very dark ones look black, and the brightest glare.
    lightness = grid @ (0.299, 0.587, 0.114)
    grid = grid[(lightness > 45) & (lightness < 175) & (np.ptp(grid, axis=1) < 190)]
    found, nearest = [GREY, *_COLOURS], np.full(len(grid), np.inf)
    for k in range(1000):
        nearest = np.minimum(nearest, (grid - [*bytes.fromhex(found[k][1:])]) ** 2 @ (3, 4, 2))
        if k + 1 == len(found):
            found.append("#" + bytes(grid[nearest.argmax()].tolist()).hex().upper())
    return found[1:]


def colour(index: int) -> str:
    """Series differ in colour alone, since dashes and dots are kept for bands and references."""
    return _COLOURS[index] if index < len(_COLOURS) else _palette()[index % len(_palette())]


def unused_colours(ax: Axes | None, count: int) -> list[str]:
    """The first colours that no line on the axes has, so that a second plot there stands apart."""
    used = {str(line.get_color()) for line in ax.lines} if ax else set()
    free = [tint for k in range(count + len(used)) if (tint := colour(k)) not in used]
    return free[:count] if len(free) >= count else [colour(k) for k in range(count)]


def literal(text: object) -> str:
    """A label that matplotlib neither reads as mathematics nor hides from a legend."""
    return str(text).replace("$", r"\$").replace("_", "\N{ZERO WIDTH SPACE}_", str(text)[:1] == "_")


def split_title(labels: Sequence[str]) -> tuple[str | None, list[str]]:
    """Labels such as ``"arm = placebo"`` as a title and words, if the words can stand alone."""
    names, _, words = zip(*(text.partition(" = ") for text in labels), strict=True)
    plain = all(any(map(str.isalpha, text)) and " = " not in text for text in words)
    return (names[0], [*words]) if plain and len({*names}) == 1 else (None, [*labels])


def axes(ax: Axes | None, x: str, y: str, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise CohazardError(
                "Plots need matplotlib: install it, or cohazard with the extra [plot]."
            ) from error
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=literal(x), ylabel=literal(y))
    return ax


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(frameon=False, fontsize="small", **options)


def reference_line(ax: Axes, which: Literal["x", "y"], value: float) -> None:
    (ax.axvline if which == "x" else ax.axhline)(value, color=GREY, linestyle=":", linewidth=1)


def ratio_ticks(axis: Any, low: float, high: float) -> None:
    """Round numbers on a logarithmic axis, written out, with 1 among them if it is in range."""
    from matplotlib import ticker

    low, high = max(low, 1e-300), min(high, 1e300)
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    for steps in _STEPS:
        ticks = [tick for k in powers for step in steps if low <= (tick := step * 10.0**k) <= high]
        if len(ticks) <= 8:
            break
    if len(ticks) > 8:
        ticks = [tick for tick in ticks if round(math.log10(tick)) % (len(ticks) // 8 + 1) == 0]
    elif len(ticks) < 4:
        evenly = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
        ticks = [tick for tick in evenly if low <= tick <= high]
    axis.set_major_locator(ticker.FixedLocator(ticks))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def ratio_axis(ax: Axes, which: Literal["x", "y"]) -> None:
    """Make one axis logarithmic once all is drawn, with a line and a label at 1."""
    reference_line(ax, which, 1)
    (ax.set_xscale if which == "x" else ax.set_yscale)("log")
    low, high = (ax.get_xlim if which == "x" else ax.get_ylim)()
    margin = (max(high, 1) / min(low, 1)) ** 0.04
    low, high = min(low, 1 / margin), max(high, margin)
    (ax.set_xlim if which == "x" else ax.set_ylim)(low, high)
    ratio_ticks(ax.xaxis if which == "x" else ax.yaxis, low, high)
