"""The nonparametric estimators straight from the papers, cell by cell."""

import itertools

import numpy as np
from hazard_twin import dense_survival


def grids_of(time, event, weights):
    return [np.unique(time[event[:, k] & (weights > 0), k]) for k in range(time.shape[1])]


def subsets(axes):
    return [own for size in range(1, axes + 1) for own in itertools.combinations(range(axes), size)]


def dabrowska(time, event, weights, point):
    """The product, over every set of axes and every cell, of alternating counts of survivors."""
    grids = [g[g <= t] for g, t in zip(grids_of(time, event, weights), point, strict=True)]
    survival = 1.0
    for own in subsets(len(point)):
        for cell in itertools.product(*(grids[k] for k in own)):
            at_risk = (time[:, own] >= cell).all(axis=1)
            fails = event[:, own] & (time[:, own] == cell)
            for spared in itertools.product([True, False], repeat=len(own)):
                count = weights[at_risk & ~fails[:, list(spared)].any(axis=1)].sum()
                if count == 0:
                    return 0.0
                survival *= count ** (-1) ** spared.count(False)
    return survival


def hazard(time, event, weights, own, cell, failing):
    """The share that fails on the axes ``failing``, of those at risk on the axes ``own``."""
    at_risk = (time[:, own] >= cell).all(axis=1)
    fails = (event[:, own] & (time[:, own] == cell))[:, failing].all(axis=1)
    return weights[at_risk & fails].sum() / weights[at_risk].sum() if weights[at_risk].any() else 0


def volterra(time, event, weights):
    grids = grids_of(time, event, weights)
    return dense_survival(
        {
            own: {
                cell: hazard(time, event, weights, own, cell, slice(None))
                for cell in itertools.product(*(grids[k] for k in own))
            }
            for own in subsets(time.shape[1])
        }
    )


def prentice_cai(time, event, weights):
    """Section 5 of Prentice and Kalbfleisch."""
    grids, f = volterra(time, event, weights)
    for i, j in np.ndindex(len(grids[0]), len(grids[1])):
        cell = grids[0][i], grids[1][j]
        if not weights[(time >= cell).all(axis=1)].any():
            f[i + 1, j + 1] = 0
            continue
        first, second, both = (
            hazard(time, event, weights, (0, 1), cell, k) for k in ([0], [1], [0, 1])
        )
        l1, l2 = 1 - f[i + 1, j] / f[i, j], 1 - f[i, j + 1] / f[i, j]
        rate = (
            both
            + (1 - f[i + 1, 0] / f[i, 0]) * (l2 - second)
            + (1 - f[0, j + 1] / f[0, j]) * (l1 - first)
        )
        f[i + 1, j + 1] = f[i, j + 1] + f[i + 1, j] - f[i, j] * (1 - rate)
    return grids, f
