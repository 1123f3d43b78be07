"""What all plots share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from cohazard.errors import CohazardError

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes: TypeAlias = Any

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which survives the common kinds of colour blindness."""
GREY = "#767676"
_STEPS = ((1, 1.25, 1.5, 2, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
"""The leading digits of the ticks of a ratio, from the finest choice."""


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def literal(text: object) -> str:
    """A label that matplotlib neither reads as mathematics nor hides from a legend."""
    return str(text).replace("$", r"\$").replace("_", "\N{ZERO WIDTH SPACE}_", str(text)[:1] == "_")


def split_title(labels: Sequence[str]) -> tuple[str | None, list[str]]:
    """Labels such as ``"arm = placebo"`` as a title and words, if the words can stand alone."""
    names, _, words = zip(*(own.partition(" = ") for own in labels), strict=True)
    plain = all(any(map(str.isalpha, own)) and " = " not in own for own in words)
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


def ratio_ticks(axis: Any, low: float, high: float) -> None:
    """Round numbers on a logarithmic axis, written out, with 1 among them if it is in range."""
    from matplotlib import ticker

    low, high = max(low, 1e-300), min(high, 1e300)
    for steps in _STEPS:
        powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
        ticks = [own for k in powers for step in steps if low <= (own := step * 10.0**k) <= high]
        if len(ticks) <= 8:
            break
    if len(ticks) > 8:
        ticks = [own for own in ticks if round(math.log10(own)) % (len(ticks) // 8 + 1) == 0]
    elif len(ticks) < 4:
        ticks = [
            own
            for own in ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
            if low <= own <= high
        ]
    axis.set_major_locator(ticker.FixedLocator(ticks))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def ratio_axis(ax: Axes, which: Literal["x", "y"]) -> None:
    """Make one axis logarithmic once all is drawn, with a line and a label at 1."""
    (ax.axvline if which == "x" else ax.axhline)(1, color=GREY, linestyle=":", linewidth=1)
    (ax.set_xscale if which == "x" else ax.set_yscale)("log")
    low, high = (ax.get_xlim if which == "x" else ax.get_ylim)()
    margin = (max(high, 1) / min(low, 1)) ** 0.04
    low, high = min(low, 1 / margin), max(high, margin)
    (ax.set_xlim if which == "x" else ax.set_ylim)(low, high)
    ratio_ticks(ax.xaxis if which == "x" else ax.yaxis, low, high)
