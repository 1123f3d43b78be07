"""The rank tests of a life table's groups, and the events that those expect."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import announce, choice, flag, known_options, number
from cohazard._curves import keyed
from cohazard._hypotheses import test_table
from cohazard._intake import Labels
from cohazard.errors import InputError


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


def _exponents(weight: Any) -> list[float]:
    if not isinstance(weight, list | tuple) or len(weight) != 2:
        raise InputError(f"weight must be (rho, gamma), such as (1, 0); got {weight!r}.")
    return [number("An exponent of the weight", own) for own in weight]


def _compared(model: _core.LifeTable, by: Labels | None) -> Labels:
    if by is None or sum(group.rows > 0 for group in model.tallies()) < 2:
        raise InputError("The test needs two groups or more; fit with by=.")
    return by


def expected(
    model: _core.LifeTable, by: Labels | None, quantity: str, cause: int = 0
) -> pl.DataFrame:
    by = _compared(model, by)
    observed, under_null = np.array(model.expected(quantity, cause)).T
    return keyed(by.keys(range(by.count)), {"observed": observed, "expected": under_null})


def rank_test(
    model: _core.LifeTable,
    by: Labels | None,
    quantity: str,
    options: Mapping[str, Any],
    cause: int = 0,
) -> pl.DataFrame:
    known_options(options, RankOptions)
    kind = choice("kind", options.get("kind", "null"), ("null", "robust", "naive"))
    by, weight = _compared(model, by), _exponents(options.get("weight", (0, 0)))
    pairwise = flag("pairwise", options.get("pairwise", False))
    found = model.rank_test(quantity, cause, kind, weight, pairwise)
    announce(found.notices)
    if not pairwise:
        return test_table(found.tests)
    names = by.levels[0] if len(by.levels) == 1 else pl.Series(by.names())
    first, second = (names[side] for side in np.array(found.pairs).T)
    tests = test_table(found.tests).to_dict() | {"p_adjusted": np.array(found.adjusted)}
    return keyed({"first": first, "second": second}, tests)
