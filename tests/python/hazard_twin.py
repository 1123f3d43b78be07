"""Proportional hazards parts straight from the papers, on a dense table of rows by points."""

import itertools

import numpy as np
from hypothesis import assume, currently_in_test_context


def usable(condition):
    """Random data with no finite fit are passed over. Fixed data must have one."""
    if currently_in_test_context():
        assume(condition)
    assert condition


class Part:
    """``time``, ``event`` and ``entry`` have one column for each axis.

    ``varying`` holds (column, function) pairs. ``weight_at(times)`` gives weights that change.
    With ``beta``, everything is taken at those coefficients and not at the maximum.
    """

    def __init__(
        self,
        time,
        event,
        x,
        *,
        entry=None,
        strata=None,
        weights=None,
        varying=(),
        weight_at=None,
        beta=None,
    ):
        n = len(time)
        time, event = np.reshape(time, (n, -1)), np.reshape(event, (n, -1)).astype(bool)
        entry = np.full(time.shape, -1.0) if entry is None else np.reshape(entry, (n, -1))
        strata = np.zeros(n, int) if strata is None else np.asarray(strata)
        weights = np.ones(n) if weights is None else np.asarray(weights, float)
        fails = event.all(axis=1) & (weights > 0) & ~np.isnan(time).any(axis=1)
        points = np.unique(np.column_stack([strata, time])[fails], axis=0)
        self.strata, self.times, self.varying = points[:, 0], points[:, 1:], varying
        same = strata[:, None] == self.strata
        inside = (entry[:, None] < self.times) & (self.times <= time[:, None])
        self.at_risk = same & inside.all(axis=2)
        self.fails = same & fails[:, None] & (time[:, None] == self.times).all(axis=2)
        self.weights = weights[:, None] * (1 if weight_at is None else weight_at(self.times))
        columns = [np.asarray(column, float) for column, _ in varying]
        self.x = self.design(np.column_stack([np.empty((n, 0)), x, *columns]))
        self.solve(beta)

    def design(self, values):
        x = np.repeat(np.asarray(values, float)[:, None, :], len(self.times), axis=1)
        for k, (_, function) in enumerate(self.varying, x.shape[2] - len(self.varying)):
            x[:, :, k] *= function(*self.times.T)
        return x

    def solve(self, fixed):
        self.beta = np.zeros(self.x.shape[2]) if fixed is None else np.asarray(fixed)
        events = self.weights * self.fails
        usable(events.any())
        for _ in range(25):
            risk = self.weights * self.at_risk * np.exp(self.x @ self.beta)
            self.total = risk.sum(axis=0)
            self.mean = np.einsum("id,idp->dp", risk / self.total, self.x)
            self.jumps, centred = events.sum(axis=0) / self.total, self.x - self.mean
            self.information = np.einsum("id,idp,idq->pq", risk * self.jumps, centred, centred)
            usable(np.all(np.linalg.eigvalsh(self.information) > 1e-2))
            step = np.linalg.solve(self.information, np.einsum("id,idp->p", events, centred))
            step *= fixed is None
            self.beta = self.beta + step
            usable(np.all(np.abs(self.beta) < 6))
        usable(np.all(np.abs(step) < 1e-11))
        self.martingale = events - risk * self.jumps
        self.scores = np.einsum("id,idp->ip", self.martingale, centred)
        self.influence = self.scores @ np.linalg.inv(self.information)

    def shares(self, cluster):
        """Each cluster's share of the information, from its rows' mean distance from the mean."""
        expected = self.weights * self.fails - self.martingale
        loads = np.einsum("id,idp->ip", expected, self.x - self.mean)
        loads /= np.sqrt(np.maximum(expected.sum(axis=1, keepdims=True), 1e-300))
        return by_cluster(np.einsum("ip,iq->ipq", loads, loads), cluster)

    def corrected_influence(self, cluster):
        return mancl_derouen(
            self.information, self.shares(cluster), by_cluster(self.scores, cluster)
        )

    def hazard(self, values, stratum=0):
        """The jump at each point for a profile."""
        return self.jumps * np.exp(self.design([values])[0] @ self.beta) * (self.strata == stratum)

    def cumulative(self, values, at, stratum=0):
        """The cumulative hazard and each row's influence on it (Spiekerman and Lin, 2.5)."""
        jumps = self.hazard(values, stratum) * (self.times <= at).all(axis=1)
        gradient = jumps @ (self.design([values])[0] - self.mean)
        own = self.martingale @ (jumps / self.jumps / self.total)
        return jumps.sum(), own + self.influence @ gradient

    def as_map(self, values, stratum=0):
        jumps = zip(map(tuple, self.times), self.hazard(values, stratum), strict=True)
        return {point: jump for point, jump in jumps if jump > 0}


def by_cluster(rows, cluster, clusters=None):
    cluster = np.asarray(cluster)
    sums = np.zeros((clusters or cluster.max() + 1, *np.shape(rows)[1:]))
    np.add.at(sums, cluster, rows)
    return sums


def sandwich(parts, cluster):
    influence = by_cluster(np.hstack([part.influence for part in parts]), cluster)
    return influence.T @ influence


def mancl_derouen(information, shares, scores):
    """Each cluster's corrected influence, which is ``(I - Ω)⁻¹ U`` in place of ``I⁻¹ U``."""
    return np.linalg.solve(information - shares, scores[..., None])[..., 0]


def rank_correction(ends, who, times, x, cluster, weight, weights=1.0):
    """An accelerated model's corrected variance over its robust one, for the one term ``x``.

    Subject ``who[k]`` fails at ``times[k]``. Those times and the ``ends`` of follow-up are on the
    baseline's clock. The slope of the estimating function, which is random, cancels from the ratio.
    """
    weights = np.reshape(weights, (-1, 1))
    at_risk = weights * (ends[:, None] >= times)
    totals, observed = at_risk.sum(axis=0), weights * np.eye(len(x))[:, who]
    observed *= totals if weight == "gehan" else 1
    centred, expected = x[:, None] - x @ at_risk / totals, at_risk * observed.sum(axis=0) / totals
    scores = by_cluster(((observed - expected) * centred).sum(axis=1), cluster)
    loads = (expected * centred).sum(axis=1) / np.sqrt(expected.sum(axis=1).clip(1e-300))
    leverages = by_cluster(loads**2, cluster) / (loads**2).sum()
    return ((scores / (1 - leverages)) ** 2).sum() / (scores**2).sum()


def dense_survival(hazards):
    """The grid and the survival on it, cell by cell: (12), (13) and section 6.2.

    ``hazards`` maps each tuple of axes to its jumps by point. Index 0 is before any failure.
    """
    axes = max(map(len, hazards))
    grids = [
        sorted({p[own.index(axis)] for own in hazards if axis in own for p in hazards[own]})
        for axis in range(axes)
    ]
    survival = np.ones([len(grid) + 1 for grid in grids])
    for cell in list(np.ndindex(survival.shape))[1:]:
        own = tuple(axis for axis in range(axes) if cell[axis])
        jump = hazards[own].get(tuple(grids[axis][cell[axis] - 1] for axis in own), 0.0)
        jump, total = min(jump, 1) if len(own) == 1 else jump, 0.0
        for back in list(itertools.product(*([0, 1] if i else [0] for i in cell)))[1:]:
            corner = survival[tuple(np.subtract(cell, back))]
            total -= (-1) ** sum(back) * corner
        survival[cell] = total + (-1) ** len(own) * corner * jump
    return grids, survival


def cell_of(grids, point):
    return tuple(np.searchsorted(g, t, side="right") for g, t in zip(grids, point, strict=True))


def dependence(survival, cell):
    """Equations (14) and (15) from a dense survival function."""
    f = survival[: cell[0] + 1, : cell[1] + 1]
    before, mass = f[:-1, :-1], np.diff(np.diff(f, axis=0), axis=1)
    product = np.diff(f, axis=0)[:, :-1] * np.diff(f, axis=1)[:-1]
    alive = np.abs(before) > 1e-13
    concordant, discordant = (before * mass).sum(), product.sum()
    independent = (product[alive] / before[alive]).sum()
    cross_ratio = mass.sum() / independent if independent > 0 else np.nan
    return cross_ratio, (concordant - discordant) / (concordant + discordant)
