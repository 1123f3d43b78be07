"""Pseudo-observations and fitted values against a covariate, on the scale of a link."""

from collections.abc import Mapping

import numpy as np

from cohazard._plots.style import GREY, Axes, axes, colour, legend, literal
from cohazard._types import Floats

LINKS = {"loglog": "log(-log S)", "logit": "logit S", "log": "log S", "identity": "S"}


def _linked(survival: Floats, link: str) -> Floats:
    """NaN where the link has no value."""
    with np.errstate(all="ignore"):
        log = np.log(survival)
        values = {"loglog": np.log(-log), "logit": log - np.log1p(-survival), "log": log}
    linked = values.get(link, survival)
    return np.where(np.isfinite(linked), linked, np.nan)


def pseudo_plot(
    x: Floats, series: Mapping[str, tuple[Floats, Floats]], name: str, link: str, ax: Axes | None
) -> Axes:
    """``series`` holds each point's pseudo-observations and fitted values."""
    ax, known = axes(ax, name, LINKS[link]), np.isfinite(x)
    count = int(np.clip(np.sqrt(known.sum()) / 2.5, 2, 20))
    edges = np.unique(x[known])
    if len(edges) > count:
        edges = np.quantile(x[known], np.arange(1, count + 1) / count, method="inverted_cdf")
    group = np.unique(np.searchsorted(edges, x[known]), return_inverse=True)[1]

    def means(values: Floats) -> Floats:
        return np.bincount(group, values[known]) / np.bincount(group)

    for index, (label, (observed, fitted)) in enumerate(series.items()):
        tint = colour(index)
        ax.plot(means(x), _linked(means(observed), link), "o", color=tint, label=literal(label))
        ax.plot(means(x), _linked(means(fitted), link), color=tint)
    ax.plot([], [], color=GREY, label="Fitted")
    legend(ax, title="Mean pseudo-observation at", title_fontsize="small")
    return ax
