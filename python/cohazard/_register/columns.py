"""The columns that a study adds to its people's."""

import datetime
import itertools
from collections.abc import Sequence

import numpy as np
import polars as pl

from cohazard._register.clock import Stamps

CENSORED, NO_CONDITION = "censored", "none"


def factor(labels: Sequence[str], codes: np.ndarray) -> pl.Series:
    return pl.Series(labels, dtype=pl.Enum(labels))[codes]


def band_labels(cuts: Sequence[Stamps]) -> list[str]:
    """Like ``"<40"``, ``"40-60"`` and ``"60+"``.

    Dates go by their years, if all are New Year's Day.
    """
    values = [cut.values[0] for cut in cuts]
    if not isinstance(values[0], datetime.date):
        ends = [f"{value:.12g}" for value in values]
    else:
        ends = [str(value).split(" 00:00:00")[0] for value in values]
        ends = [end[:4] for end in ends] if all(end[4:] == "-01-01" for end in ends) else ends
    dash = " to " if any("-" in end for end in ends) else "-"
    return [f"<{ends[0]}", *(a + dash + b for a, b in itertools.pairwise(ends)), f"{ends[-1]}+"]


def states(
    held: np.ndarray,
    reached: np.ndarray,
    ended: np.ndarray,
    conditions: Sequence[str],
    outcomes: Sequence[str],
) -> dict[str, pl.Series]:
    """``to``, and with conditions ``state``.

    ``held`` and ``reached`` have a bit for each condition, in a row and just after it. ``ended`` is
    the number of the row's outcome, or zero.
    """
    if not conditions:
        return {"to": factor([CENSORED, *outcomes], ended)}
    reached = np.where(ended > 0, held, reached)

    def members(mask: int) -> list[int]:
        return [k for k in range(len(conditions)) if mask >> k & 1]

    masks = np.union1d(pl.Series(held).unique().to_numpy(), [0, *pl.Series(reached).unique()])
    order = sorted(masks.tolist(), key=lambda mask: (mask.bit_count(), members(mask)))
    names = ["+".join(conditions[k] for k in members(mask)) or NO_CONDITION for mask in order]
    before, after = (np.argsort(order)[np.searchsorted(masks, each)] for each in (held, reached))
    to = np.where(ended > 0, len(names) - 1 + ended, after * (after != before))
    return {"state": factor(names, before), "to": factor([CENSORED, *names[1:], *outcomes], to)}
