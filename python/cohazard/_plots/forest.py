"""Coefficients with their intervals, between a column of labels and a column of numbers."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from cohazard._plots.style import Axes, axes, colour, literal, ratio_axis, reference_line
from cohazard._publication.labeller import Labeller
from cohazard._publication.layout import interval, short_p
from cohazard._publication.lines import Line, Listing
from cohazard.errors import InputError


def _labelled(lines: Sequence[Line], labeller: Labeller) -> Iterator[tuple[str, Line]]:
    """A variable with two levels takes one line, and any other a line for each level."""
    for _, group in itertools.groupby(lines, lambda line: line.variables):
        head, *levels = group
        name, words = labeller.variable(head), [labeller.level(level) for level in levels]
        base = [k for k, level in enumerate(levels) if level.remark == "reference"]
        if len(levels) == 2 and base:
            other = 1 - base[0]
            plain = head.binary and words in (["0", "1"], ["no", "yes"])
            yield name if plain else f"{name}: {words[other]} vs {words[base[0]]}", levels[other]
        elif len(levels) == 1:
            yield f"{name}: {words[0]}", levels[0]
        else:
            yield name, head
            yield from ((f"    {word}", level) for word, level in zip(words, levels, strict=True))


def forest(
    listings: Sequence[Listing],
    labeller: Labeller,
    level: float,
    ax: Axes | None,
    plain: bool = False,
) -> Axes:
    """Each part has a heading and a colour. With ``plain``, a named measure is no ratio."""
    if not (listings := [listing for listing in listings if listing.lines]):
        raise InputError("The model has no coefficients to plot.")
    rows: list[tuple[str, Line | None, int]] = []
    for index, listing in enumerate(listings):
        rows += [(labeller.part(listing.part), None, index)] * (len(listings) > 1)
        rows += [(text, line, index) for text, line in _labelled(listing.lines, labeller)]
    measures = {listing.measure for listing in listings}
    ratios = bool(listings[0].measure) and not plain
    name = measures.pop() or "coefficient" if len(measures) == 1 else "ratio"
    label = f"{name[:1].upper() + name[1:]} ({100 * level:g}% CI)"
    ax = axes(ax, label, "", (7.2, min(1.0 + 0.28 * len(rows), 60)))

    def write(text: str, place: float) -> None:
        side = ax.get_yaxis_transform()
        ax.annotate(literal(text), (1, place), (8, 0), side, "offset points", va="center")

    for place, (_, line, index) in enumerate(rows):
        if line is None:
            continue
        if line.estimate is not None:
            ax.plot(np.array([line.low, line.high], float), [place, place], color=colour(index))
            ax.plot(line.estimate, place, "o", color=colour(index), markersize=5)
        elif line.remark == "reference":
            ax.plot(float(ratios), place, "s", color=colour(index), markersize=4, fillstyle="none")
        shown = interval(line, 2, ratios)
        if line.estimate is None and line.p_value is not None:
            p = short_p(line.p_value)
            shown = ", ".join(filter(None, (shown, f"p < {p[1:]}" if "<" in p else f"p = {p}")))
        write(shown, place)
    ax.set_yticks(range(len(rows)), [literal(text) for text, _, _ in rows], ha="left")
    for tick, (_, line, _) in zip(ax.get_yticklabels(), rows, strict=True):
        tick.set_fontweight("bold" if line is None else "normal")
    widest = max(tick.get_window_extent().width for tick in ax.get_yticklabels())
    ax.tick_params(axis="y", length=0, pad=widest * 72 / ax.figure.dpi + 8)
    ax.spines["left"].set_visible(False)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    if ratios:
        ratio_axis(ax, "x")
    else:
        reference_line(ax, "x", 0)
    return ax
