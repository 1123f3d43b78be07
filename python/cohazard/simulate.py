"""Data drawn from the papers' designs. Without a seed, each call draws afresh."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from cohazard import _checks, _core

__all__ = ["clayton_oakes"]


def _numbers(name: str, values: float | Sequence[float]) -> list[float]:
    listed = values if isinstance(values, Sequence) else [values]
    return [_checks.number(name, value) for value in listed]


def clayton_oakes(
    n: int,
    *,
    theta: float = 2.0,
    gamma: float = 0.0,
    beta: Sequence[float] | None = None,
    censoring_rate: float = 0.0,
    seed: int | None = None,
) -> pl.DataFrame:
    """Draw from model (9) of Prentice and Zhao, or with ``beta`` from their model (20).

    The columns are ``time_1, event_1, time_2, event_2, ...`` and a binary ``z``. At ``z = 0``
    the margins are unit exponential.

    Args:
        n: The number of subjects.
        theta: The dependence: the cross ratio is ``1 + theta * exp(-z * gamma)``.
        gamma: The effect of ``z`` on the dependence, and by default on both margins.
        beta: The log hazard ratio of ``z`` for each outcome, of which there may be any number.
        censoring_rate: The rate of each outcome's own exponential censoring.
        seed: Fixes the draw.
    """
    gamma = _checks.number("gamma", gamma)
    effects = [gamma, gamma] if beta is None else _numbers("beta", beta)
    rate = _checks.number("censoring_rate", censoring_rate)
    design = _checks.number("theta", theta), gamma, effects, rate
    n, seed = _checks.whole("n", n, 1), _checks.seed_or_random(seed)
    return pl.DataFrame(_core.simulate_clayton_oakes(n, seed, design))
