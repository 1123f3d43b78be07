"""What all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

from cohazard.errors import CohazardError

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes: TypeAlias = Any

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which survives the common kinds of colour blindness."""
GREY = "#767676"


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def literal(text: object) -> str:
    """A label that matplotlib neither reads as mathematics nor hides from a legend."""
    return str(text).replace("$", r"\$").replace("_", "\N{ZERO WIDTH SPACE}_", str(text)[:1] == "_")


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
    """Round numbers, written out, on a logarithmic axis."""
    from matplotlib import ticker

    span = high / low
    steps = (1,) if span > 1000 else (1, 2, 5)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if span > 6 else ticker.MaxNLocator(6))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())
