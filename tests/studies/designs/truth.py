"""The register's true quantities, by quadrature over its frailty, for the unexposed."""

from functools import cache
from statistics import NormalDist

import numpy as np

from designs.register import ACUTE, LARGE, RECURRENCES, alive

AT = 25.0
LANDMARK = 20.0
_TIMES = np.linspace(0, AT, 2001)
_MIDDLES = (_TIMES[1:] + _TIMES[:-1]) / 2
_FRAILTIES, _WEIGHTS = np.polynomial.laguerre.laggauss(80)


def _rates(design, pairs):
    """Each family's hazard with its share of the members, or of the pairs."""
    small, large = (0.6 + 0.2 * 3, 10) if pairs else (2, 5)
    large *= LARGE * design.informative
    share = large / (large + small * (1 - LARGE))
    return [(design.rate, 1 - share), (2 * design.rate, share)]


def _given_frailty(rate, conditional=False):
    """Survival from the disease alone, by frailty and time."""
    hazard = rate * _TIMES if conditional else np.expm1(rate * _TIMES)
    return np.exp(-np.outer(_FRAILTIES, hazard))


@cache
def survival(design, conditional=False, pairs=False):
    """If nobody died."""
    each = _rates(design, pairs)
    return sum(share * _WEIGHTS @ _given_frailty(r, conditional)[:, -1] for r, share in each)


@cache
def restricted_mean(design):
    return sum(share * -np.expm1(-rate * AT) / rate for rate, share in _rates(design, False))


@cache
def risk(design, members=1, pairs=False, net=False):
    """The chance that each of so many relatives falls ill, with ``net`` if nobody died."""
    living = np.ones_like(_MIDDLES) if net else alive(design, _MIDDLES)
    each = _rates(design, pairs or members > 1)
    return sum(s * _WEIGHTS @ (-np.diff(_given_frailty(r)) @ living) ** members for r, s in each)


def joint_survival(design):
    return 2 * survival(design, pairs=True) - 1 + risk(design, 2, net=True)


def risk_ratio(design):
    return risk(design, 2) / risk(design, pairs=True) ** 2


@cache
def tetrachoric(design):
    """By bisection, with the chance of both as a mean over the liabilities' shared part."""
    normal, (shared, weights) = NormalDist(), np.polynomial.hermite_e.hermegauss(80)
    threshold, low, high = normal.inv_cdf(risk(design, pairs=True)), 0, 1
    for _ in range(40):
        r = (low + high) / 2
        each = np.array([normal.cdf((threshold - r**0.5 * z) / (1 - r) ** 0.5) for z in shared])
        low, high = (r, high) if weights @ each**2 / weights.sum() < risk(design, 2) else (low, r)
    return r


@cache
def cross_ratio(design):
    """The mass of double failures, over that which the two single hazards would give."""
    each = [(_given_frailty(rate)[:, ::10], share) for rate, share in _rates(design, True)]
    both = sum(share * own.T @ (_WEIGHTS[:, None] * own) for own, share in each)
    if design.times != "exact":
        times = _TIMES[::10].round(6)
        seen = times % 5 == 0 if design.times == "coarse" else (times == 0) | (times >= 10)
        both = both[np.ix_(seen, seen)]
    first, second = -np.diff(both, axis=0)[:, :-1], -np.diff(both, axis=1)[:-1]
    return np.diff(np.diff(both, axis=0), axis=1).sum() / (first * second / both[:-1, :-1]).sum()


def mean(design, net=False):
    years = AT if net else alive(design, _MIDDLES).mean() * AT
    return RECURRENCES * years * sum(rate * share for rate, share in _rates(design, False))


@cache
def _onsets(design):
    return sum(s * _WEIGHTS @ -np.diff(_given_frailty(r)) for r, s in _rates(design, False))


def ill(design, time=AT, by=AT):
    """The chance of being alive at a time, having fallen ill by then and by another."""
    spared = 1 + design.acute * np.expm1(-(time - _MIDDLES).clip(0) / ACUTE) / 2
    return _onsets(design) @ (spared * (min(time, by) > _MIDDLES)) * alive(design, np.array(time))


@cache
def time_ill(design):
    return AT * np.mean([ill(design, time) for time in _MIDDLES[5::10]])


def still_ill(design):
    """For those who are ill at the landmark."""
    return ill(design, by=LANDMARK) / ill(design, LANDMARK)
