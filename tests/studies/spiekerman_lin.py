"""The n = 100 rows of Tables 1 and 2 of Spiekerman and Lin (1998)."""

import functools
import itertools

import cohazard as ch
import numpy as np
from scipy import optimize
from study import Runner, Table, cells, share

OUTCOME = ch.Surv("time", "event")


@functools.cache
def censoring_limit(censored):
    def expected(c):
        return np.mean([-np.expm1(-rate * c) / (rate * c) for rate in (1, 2)]) - censored

    return optimize.brentq(expected, 0.01, 100)


def covered(seed, family, dependence, censored, design, size):
    settings = {"family": family, "dependence": dependence, "censored": censored}
    data = ch.simulate.clusters(100, design=design, size=size, seed=seed, **settings)
    fit = ch.cox(data, OUTCOME, "z", cluster="cluster")
    failures = np.sort(data["time"].to_numpy()[data["event"].to_numpy()])
    end = min(0.9 * censoring_limit(censored), failures[-1])
    times, results = np.append(failures[failures < end], end), []
    for kind in ("robust", "naive"):
        table = fit.cumulative_hazard({"z": 0}, times, band=True, kind=kind, seed=seed)
        low, high = table["band_low"].to_numpy(), table["band_high"].to_numpy()
        # The true cumulative hazard is t, and each limit holds until the next failure.
        results.append((low <= times).all() and (np.append(times[1:], end) <= high).all())
    return results


def table(run, number, family, symbol, values, published):
    rows, layouts = [], list(itertools.product(["matched", "cluster"], [2, 4]))
    for (value, censored), figures in zip(
        itertools.product(values, [0.25, 0.5, 0.75]), cells(published), strict=True
    ):
        hits = np.concatenate(
            [run(250, covered, family, value, censored, *each) for each in layouts]
        )
        row = [share(each, figure, 100) for each, figure in zip(hits, figures, strict=True)]
        rows.append((f"{symbol} = {value}, {censored:.0%} censored", row))
    header = [
        f"design {d}, L = {size}, {kind}"
        for d in (1, 2)
        for size in (2, 4)
        for kind in ("robust", "naive")
    ]
    design = (
        "Coverage in percent of the 95% Hall-Wellner band; 100 clusters, 250 runs of 1,000 draws."
    )
    return Table(
        f"Table {number}: {family.title()}'s family", design, ["dependence", *header], rows, 1000
    )


def table_1(run: Runner) -> Table:
    published = """
        95.1 95.8 94.3 95.1 92.8 94.0 92.9 94.7
        95.7 96.5 96.1 96.7 95.6 97.2 94.9 96.1
        96.4 96.8 95.8 96.5 95.8 96.7 95.7 96.6
        95.4 96.3 93.0 90.6 94.1 91.7 94.1 83.5
        96.2 96.4 95.9 94.9 95.2 94.1 94.5 88.5
        95.5 96.6 95.5 95.0 95.2 94.6 94.7 91.5
        94.0 94.2 93.3 86.2 93.8 86.3 95.0 72.5
        95.4 95.7 95.9 91.9 95.2 91.5 95.5 81.2
        96.0 96.2 95.5 92.4 95.0 93.3 94.9 87.5"""
    return table(run, 1, "clayton", "θ", [1.0, 1.67, 3.0], published)


def table_2(run: Runner) -> Table:
    published = """
        93.2 94.2 94.3 81.5 94.7 91.2 92.7 84.4
        94.0 94.9 94.1 85.0 95.5 92.7 94.7 86.2
        94.9 96.5 94.0 87.5 95.7 92.7 94.1 85.3
        93.0 93.6 94.6 89.2 94.3 89.1 95.0 77.9
        95.3 96.0 95.7 92.3 95.0 91.1 94.3 78.4
        95.1 96.2 95.1 92.3 96.0 91.3 94.1 80.6
        93.3 93.2 94.2 88.2 94.5 87.3 94.5 76.1
        94.8 95.6 95.8 92.5 94.9 88.9 95.3 78.8
        96.0 96.5 95.8 92.1 94.7 90.3 95.5 80.2"""
    return table(run, 2, "hougaard", "γ", [0.7, 0.5, 0.4], published)


STUDIES = [table_1, table_2]
