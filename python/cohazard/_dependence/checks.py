"""Designs on which a copula or a frailty model is biased, though its errors do not show it."""

from __future__ import annotations

import math

import numpy as np

from cohazard import _core
from cohazard._checks import Notes
from cohazard._dependence.members import Members
from cohazard._records import TiedShare
from cohazard._types import Floats
from cohazard.errors import AssumptionWarning, SmallSampleWarning

EFRON = "ties='efron'"


def _tied_share(members: Members) -> TiedShare:
    return _core.tied_share(members.followed.ranked(), members.built[1].strata)


def check_frailty_ties(members: Members, ties: str, notes: Notes) -> None:
    """There is a note if the variance is low by a tenth, and a warning if that passes its error."""
    (share, square), failures = _tied_share(members), members.followed.event.sum()
    # The share of the variance that is lost, roughly, in simulated pairs with a variance of one.
    losses = {"breslow": 5 * share, "efron": 2.5 * square}
    if losses[ties] < 0.1:
        return
    message = (
        f"The times are coarse: at a typical failure, {share:.0%} of those at risk fail at once. "
        "That draws the frailty's variance and the coefficients towards zero. Use "
        f"{'finer times' if losses['efron'] > 0.1 else EFRON}, or copula_cox with {EFRON}."
    )
    if losses[ties] > 3.5 / math.sqrt(failures):
        notes.warn(message, AssumptionWarning)
    else:
        notes.append(message)


def check_margin_ties(members: Members, slopes: dict[str, float], notes: Notes) -> None:
    """Breslow's ties shrink the slopes, and the rest of a strong effect hides the dependence."""
    hazard = members.built[1]
    step = len(members.followed.time) // 10_000 + 1
    spread = np.var(sum(slopes.get(name, 0) * own[::step] for name, own in hazard.covariates))
    least = max(0.05, 2 / math.sqrt(members.followed.event.sum()))
    if hazard.ties == "breslow" and spread > 0.1 and spread * _tied_share(members).mean > least:
        notes.warn(
            "The times are coarse and the covariates' effects are strong, so Breslow's ties draw "
            "the coefficients and the dependence towards zero. Use ties='efron'.",
            AssumptionWarning,
        )


def check_strata(members: Members, notes: Notes) -> None:
    """Each stratum's baseline takes up some of the dependence, and that loss does not average out.

    It is about the strata over the failures, while the error falls as the root of the failures.
    """
    if (strata := members.built[1].strata) is None:
        return
    counts = np.bincount(strata.codes[members.followed.event])
    count, failures = np.count_nonzero(counts), int(counts.sum())
    if count > max(4, 0.4 * math.sqrt(failures), failures / 200):
        notes.warn(
            f"There are {count:,} strata with {failures / count:.0f} failures each on average. "
            "So many baselines draw the dependence towards zero, by more than its error shows. "
            "Merge the strata, or make them a covariate.",
            SmallSampleWarning,
        )


def check_origin(members: Members, entry: Floats, notes: Notes) -> None:
    """The frailest fail before anyone is seen too, and the data hold no hazard for that time."""
    followed, strata = members.followed, members.built[1].strata
    codes = strata.codes if strata else np.zeros(len(entry), dtype=np.uint32)
    first = np.full(codes.max() + 1, np.inf)
    np.minimum.at(first, codes, entry)
    # The rate over the first tenth of the failures stands for that before the first entry.
    early = np.quantile(followed.time[followed.event], 0.1, method="higher")
    exposure = (np.minimum(followed.time, early) - entry).clip(0).sum()
    failures, unseen = (followed.event & (followed.time <= early)).sum(), first[codes].mean()
    if failures * unseen > 0.05 * exposure:
        notes.warn(
            f"Nobody is seen before the time {unseen:.3g}{' in a typical stratum' * bool(strata)}, "
            "so the hazard until then counts as zero, and the frailty has its gamma law there and "
            "not at the origin. If many fail earlier, the coefficients are too small and the "
            "curves are biased. Add clusters that are followed from earlier, or use cox.",
            AssumptionWarning,
        )
