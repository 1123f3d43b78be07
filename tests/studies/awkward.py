"""Bias and coverage on awkward designs: strong effects, age as the time scale, heavy ties."""

import cohazard as ch
import numpy as np
import polars as pl
from study import PAIR, Runner, Table
from unpublished import VISITS, slopes, table, values

ACCELERATED = {
    "a strong effect": {"beta": 1.0, "entry": (0, 0), "length": (1, 3), "unit": 2, "power": 2},
    "the age scale": {"beta": 0.2, "entry": (50, 70), "length": (3, 8), "unit": 20, "power": 2},
    "a falling rate": {"beta": 0.3, "entry": (1, 2), "length": (2, 4), "unit": 9, "power": -1},
}


def accelerated(seed, design, weight, n):
    """The mean count is ``frailty × (t exp(βz) / unit) ** power``, or minus that if it falls."""
    rng, (beta, entry, length, unit, power) = (
        np.random.default_rng(seed),
        ACCELERATED[design].values(),
    )
    z, start = rng.normal(size=n), rng.uniform(*entry, n)
    end, speed = start + rng.uniform(*length, n), np.exp(beta * z) / unit
    low, high = np.sort([(start * speed) ** power, (end * speed) ** power], axis=0)
    who = np.repeat(np.arange(n), rng.poisson(rng.gamma(2, 0.5, n) * (high - low)))
    times = rng.uniform(low[who], high[who]) ** (1 / power) / speed[who]
    people = pl.DataFrame({"id": np.arange(n), "z": z, "entry": start, "end": end})
    events = pl.DataFrame({"id": who, "time": times})
    rows = ch.start_stop(events, people, subject="id", time="time", end="end")
    rows = rows.with_columns(start=pl.max_horizontal("start", "entry"))
    return values(ch.recurrent_aft(rows, VISITS, "z", subject="id", weight=weight).tidy())


def visits(seed, n):
    """Six visits. Half of those with an event then drop out, and 5% of the others."""
    rng = np.random.default_rng(seed)
    z = rng.integers(0, 2, n)
    event = rng.random((n, 6)) < (0.3 * rng.choice([0.2, 1.8], n) * np.exp(-0.7 * z))[:, None]
    leaves = rng.random((n, 6)) < np.where(event, 0.5, 0.05)
    who, visit = np.nonzero(np.cumsum(leaves, axis=1) - leaves == 0)
    columns = {"id": who, "start": visit, "stop": visit + 1, "z": z[who]}
    return pl.DataFrame(columns | {"event": event[who, visit], "now": event[who, visit]})


def tied_dropouts(seed):
    bootstrap = ch.Bootstrap(50, seed=seed)
    fit = ch.recurrent_cox(
        visits(seed, 2000), VISITS, "z", subject="id", censoring="now", bootstrap=bootstrap
    )
    return values(fit.tidy(), fit.mean({"z": 0}, [6]))


def clustered_lehmann(seed):
    """Each pair is seen twice, and the second outcome is often missing where z is large."""
    data = ch.simulate.lehmann(600, theta=2.0, effects=0.5, censoring_rate=0.3, seed=seed)
    gap = (data["z"] > data["z"].mean()) & pl.Series(np.random.default_rng(seed).random(600) < 0.6)
    data = data.with_columns(time_2=pl.when(~gap).then("time_2")).with_row_index("id")
    fit = ch.lehmann(pl.concat([data, data]), PAIR, "z", at=[(0.4, 0.8)], cluster="id")
    return values(slopes(fit))


def awkward_designs(run: Runner) -> Table:
    results = [
        (run(100, accelerated, name, weight, 600), {f"recurrent_aft, {shown}, {name}": own["beta"]})
        for name, own in ACCELERATED.items()
        for weight, shown in [("logrank", "log-rank"), ("gehan", "Gehan")]
    ]
    results += [
        (run(200, tied_dropouts), {"censoring weights, tied drop-outs": -0.7, "their mean": 1.8}),
        (run(1000, clustered_lehmann), {"lehmann, clusters and a missing outcome": 0.5}),
    ]
    design = (
        "The accelerated model has 600 subjects with gamma frailty and a normal covariate (100 "
        "runs). On the age scale they enter at 50 to 70 and stay for 3 to 8 years. The censoring "
        "weights have 2,000 subjects at six visits, half of whom leave after an event (200 runs of "
        "50 replicates). The Lehmann model has 600 clusters of two equal rows (1,000 runs)."
    )
    return table("Awkward designs", design, results)


STUDIES = [awkward_designs]
