"""Small clustered cohorts whose members share a frailty."""

import cohazard as ch
import numpy as np
import polars as pl

MEMBER, LATE = ch.Surv("t", "d"), ch.Surv("t", "d", entry="e")


def families(seed, count=40, largest=4, step=None, theta=1.5):
    """``x`` and the stratum ``s`` are a member's; ``g``, ``u`` and the weight ``w`` a cluster's."""
    rng = np.random.default_rng(seed)
    own = np.repeat(np.arange(count), rng.integers(1, largest + 1, count))
    rows = len(own)
    x, frailty = rng.normal(size=rows), rng.gamma(1 / theta, theta, count)[own]
    failure = np.log1p(theta * rng.exponential(size=rows) / frailty) / theta * np.exp(-0.5 * x)
    end, entry = rng.uniform(0.3, 3, rows), rng.random(rows) * (rng.random(rows) < 0.5)
    if step:
        failure, end = np.ceil(failure / step) * step, np.ceil(end / step) * step
    time = np.minimum(failure, end)
    entry = np.floor(entry * time / step) * step if step else entry * time
    columns = {"id": own, "t": time, "d": failure <= end, "e": entry, "x": x}
    columns |= {"s": rng.integers(0, 2, rows), "g": own % 2, "u": rng.normal(size=count)[own]}
    columns["w"] = rng.choice([0.5, 1.0, 2.25], count)[own]
    return pl.DataFrame(columns).sample(fraction=1, shuffle=True, seed=seed)


def arrays(data, *names):
    return [data[name].to_numpy() for name in names]
