"""The rank tests of a life table's groups, and the events that those expect."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import FEW_EVENTS, choice, flag, number, some, unknown, warn
from cohazard._curves.long_form import keyed
from cohazard._curves.reader import FEW_IN_STRATUM
from cohazard._hypotheses import test_table
from cohazard._intake.labels import Labels
from cohazard._records import Ranking
from cohazard._report import counted
from cohazard.errors import (
    AssumptionWarning,
    EstimationError,
    InputError,
    SmallSampleWarning,
    UndefinedEstimateWarning,
)

MOST_PAIRED = 50


class RankOptions(TypedDict, total=False):
    """The keyword arguments of a rank test.

    Attributes:
        kind: The variance. ``"null"``, the default, is that which holds if the groups do not
            differ, with clusters, weights and recurrences allowed for. On independent subjects it
            is the classical one. ``"naive"`` is always the classical one, and takes no weights.
            ``"robust"`` is the jackknife, which is far too small if a group has few events.
        pairwise: Tests each pair of groups by itself. The columns ``first`` and ``second`` name
            them, and ``p_adjusted`` is Holm's.
        weight: ``(rho, gamma)`` for Fleming and Harrington's weight ``S^rho (1 - S)^gamma``, where
            ``S`` is the pooled curve. ``(1, 0)`` stresses early times, and ``(0, 1)`` late ones.
    """

    kind: Literal["null", "robust", "naive"]
    pairwise: bool
    weight: tuple[float, float]


def _holm(p_values: np.ndarray) -> np.ndarray:
    order, tested = np.argsort(p_values), np.count_nonzero(~np.isnan(p_values))
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * (tested - np.arange(len(order))))
    return adjusted.clip(max=1)


def _exponents(weight: Any) -> list[float]:
    if not isinstance(weight, list | tuple) or len(weight) != 2:
        raise InputError(f"weight must be (rho, gamma), such as (1, 0); got {weight!r}.")
    return [number("An exponent of the weight", own) for own in weight]


@dataclass(frozen=True)
class Ranks:
    model: _core.LifeTable
    by: Labels | None
    quantity: Literal["survival", "incidence", "mean", "joint"]
    cause: int = 0

    def _groups(self) -> tuple[Labels, list[int]]:
        groups = [k for k, own in enumerate(self.model.tallies()) if own.rows]
        if self.by is None or len(groups) < 2:
            raise InputError("The test needs two groups or more; fit with by=.")
        return self.by, groups

    def expected(self) -> pl.DataFrame:
        by, (observed, expected) = (
            self._groups()[0],
            np.array(self.model.expected(self.quantity, self.cause)).T,
        )
        return keyed(by.keys(range(by.count)), {"observed": observed, "expected": expected})

    def test(self, options: Mapping[str, Any]) -> pl.DataFrame:
        for name in options.keys() - RankOptions.__annotations__.keys():
            raise unknown("argument", name, RankOptions.__annotations__)
        kind = choice("kind", options.get("kind", "null"), ("null", "robust", "naive"))
        (by, groups), weight = self._groups(), _exponents(options.get("weight", (0, 0)))
        if flag("pairwise", options.get("pairwise", False)):
            table, events = self._pairwise(by, groups, kind, weight)
        else:
            found = self.model.rank_test(self.quantity, self.cause, kind, weight, groups)
            table, events = test_table([found.test]), dict(zip(groups, found.events, strict=True))
            if self.quantity != "joint" and found.test.df < len(groups) - 1:
                warn(
                    "Some groups are never at risk together at a failure, within a stratum. They "
                    f"are not compared, so the test has {found.test.df} degree(s) of freedom.",
                    AssumptionWarning,
                )
        doubt = "far too small at times" if kind == "robust" else "rough"
        if few := [by.describe(group) for group, count in events.items() if count < FEW_EVENTS]:
            warn(
                f"The group {some(few)} has under {FEW_EVENTS} events, so the p-value is "
                f"{doubt}. expected() has the counts.",
                SmallSampleWarning,
            )
        elif kind != "naive":
            self._check_clusters(groups, kind)
        if kind == "robust" and self.quantity != "survival":
            self._check_entries(groups)
        return table

    def _pairwise(
        self, by: Labels, groups: Sequence[int], kind: str, weight: Sequence[float]
    ) -> tuple[pl.DataFrame, dict[int, int]]:
        if len(groups) > MOST_PAIRED:
            raise InputError(f"Pairwise tests are of at most {MOST_PAIRED} groups; merge some.")
        pairs, found, events = (
            list(itertools.combinations(groups, 2)),
            list[Ranking | None](),
            dict[int, int](),
        )
        for pair in pairs:
            try:
                found.append(
                    own := self.model.rank_test(self.quantity, self.cause, kind, weight, pair)
                )
            except EstimationError:
                found.append(None)
                continue
            for group, count in zip(pair, own.events, strict=True):
                events[group] = min(count, events.get(group, count))
        if None in found:
            warn(
                f"{counted(found.count(None), 'pair')} of groups cannot be compared, and are null: "
                "they are never at risk together at a failure, or have too few clusters.",
                UndefinedEstimateWarning,
            )
        names = by.levels[0] if len(by.levels) == 1 else pl.Series(by.names())
        first, second = (names[own] for own in np.array(pairs).T)
        table = test_table([own and own.test for own in found])
        adjusted = {"p_adjusted": _holm(table["p_value"].to_numpy())}
        return keyed({}, {"first": first, "second": second, **table.to_dict(), **adjusted}), events

    def _check_clusters(self, groups: list[int], kind: str) -> None:
        """What is taken from the residuals needs several clusters in each group."""
        counts = self.model.curves(groups, None).stratum_clusters(FEW_IN_STRATUM)
        subjects = np.array([own.subjects for own in self.model.tallies()])[groups]
        few = (counts < FEW_IN_STRATUM) & ((counts < subjects) | (kind == "robust"))
        if few.any():
            warn(
                f"A group holds only {counted(int(counts[few].min()), 'cluster')}, so the test is "
                "unreliable. Merge groups.",
                SmallSampleWarning,
            )

    def _check_entries(self, groups: list[int]) -> None:
        source = self.model.curves(groups, None)
        latest = max(first for first, _ in source.follow_up())
        before, ever = (source.failures(np.array([[own]]), False).sum() for own in (latest, 1e300))
        if latest > 0 and before > 0.02 * ever:
            warn(
                f"One group first enters at {latest:.6g}, and kind='robust' takes each curve from "
                "its own first entry, so it may find a difference that is not there. Drop kind=.",
                AssumptionWarning,
            )
