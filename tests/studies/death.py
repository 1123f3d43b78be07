"""Recurrent events that end in death, and the accelerated model with a covariate that changes."""

import cohazard as ch
import numpy as np
import polars as pl
from competing import summary
from study import Runner, Table, share
from twins import HEADER, bias_rows

VISITS = ch.Surv("stop", "event", entry="start")
DESIGNS = {
    "300 patients": (300, 1, 0.0, None),
    "40 centres of ten": (400, 10, 0.0, None),
    "late entry, eight distinct times": (400, 1, 0.5, 0.25),
}
"""The patients drawn, the centre's size, the share who would enter late, and the clock's step."""
BETA, DEATH, END = 1.0, 0.5, 1.5


def alive(time):
    return 1 / (1 + DEATH * np.asarray(time))


def draw(seed, design, beta=BETA):
    """A centre's patients share their arm, and an exponential frailty on recurrence and death."""
    (n, size, late, step), rng = DESIGNS[design], np.random.default_rng(seed)
    centre = np.arange(n) // size
    z, frailty = rng.integers(0, 2, n)[centre], rng.exponential(size=n)[centre]
    dies, entry = (
        rng.exponential(size=n) / (DEATH * frailty),
        rng.random(n) * (rng.random(n) < late),
    )
    lost = np.minimum(entry + rng.exponential(3, n), 2)
    if step:
        entry, lost = np.floor(entry / step) * step, np.ceil(lost / step) * step
    end = np.minimum(dies, lost)
    who = np.repeat(np.arange(n), rng.poisson(np.exp(beta * z) * frailty * end))
    time = rng.random(len(who)) * end[who]
    if step:
        time, end = np.ceil(time / step) * step, np.ceil(end / step) * step
    people = pl.DataFrame(
        {
            "id": np.arange(n),
            "centre": centre,
            "z": z,
            "entry": entry,
            "end": end,
            "died": dies <= lost,
        }
    )
    rows = ch.start_stop(
        pl.DataFrame({"id": who, "time": time}),
        people,
        subject="id",
        time="time",
        end="end",
        death="died",
    )
    return rows.filter(pl.col("stop") > pl.col("entry")).with_columns(
        start=pl.max_horizontal("start", "entry")
    )


def estimates(seed, design):
    data, options = draw(seed, design), {"subject": "id", "death": "died", "cluster": "centre"}
    means, fit = (
        ch.mean_function(data, VISITS, by="z", **options),
        ch.recurrent_cox(data, VISITS, "z", **options),
    )
    grid = (np.arange(3000) + 0.5) / 3000 * END
    if step := DESIGNS[design][3]:
        grid = np.floor(grid / step) * step
    mean, curve = (np.exp(BETA) * (1 - alive(t)) / DEATH for t in (END, grid))
    return [
        summary(means.mean([END]), mean),
        summary(means.area([END]), curve.mean() * END),
        summary(means.rate_while_alive([END]), mean / (alive(grid).mean() * END)),
        summary(fit.tidy(), BETA),
        summary(fit.standardize({"z": 1}, [END]), mean),
    ]


def intervals(run: Runner) -> Table:
    names = ["mean", "area", "rate while alive", "Ghosh-Lin coefficient", "standardised mean"]
    rows = [
        row for design in DESIGNS for row in bias_rows(design, names, run(400, estimates, design))
    ]
    design = (
        "An exponential frailty multiplies the rate of recurrence and the hazard of death, and "
        "half would die by the end of the study. A centre shares its frailty and its arm. The log "
        "mean ratio is 1, and the values are those of the treated arm, whose mean is 2.33. "
        "400 runs."
    )
    return Table("Intervals", design, HEADER, rows, np.inf)


def under_no_effect(seed, design):
    data, options = draw(seed, design, 0.0), {"subject": "id", "death": "died", "cluster": "centre"}
    means, fit = (
        ch.mean_function(data, VISITS, by="z", **options),
        ch.recurrent_cox(data, VISITS, "z", **options),
    )
    return [
        own["p_value"][0] < 0.05
        for own in (means.equality_test(), means.joint_test(), fit.joint_test("z"))
    ]


def tests(run: Runner) -> Table:
    rows = [
        (design, [share(hits, "0.050") for hits in run(400, under_no_effect, design)])
        for design in DESIGNS
    ]
    header = ["design", "equal means", "joint test of groups", "joint test of the regression"]
    return Table("Size of the tests", "The same with no effect; 400 runs.", header, rows, np.inf)


def switching(seed, n):
    """Half start a treatment at a random time, which speeds their clock ``e`` times."""
    rng = np.random.default_rng(seed)
    switch, end = (
        np.where(rng.random(n) < 0.5, rng.uniform(0.1, 1, n), np.inf),
        rng.uniform(1.1, 2, n),
    )
    clock = np.minimum(switch, end) + np.e * np.maximum(end - switch, 0)
    who = np.repeat(np.arange(n), rng.poisson(0.5 * rng.gamma(2, 0.5, n) * clock**2))
    own = clock[who] * np.sqrt(rng.random(len(who)))
    time = np.minimum(own, switch[who]) + np.maximum(own - switch[who], 0) / np.e
    everyone = np.arange(n)
    stops = {
        "id": np.concatenate([who, everyone, everyone]),
        "stop": np.concatenate([time, switch, end]),
        "event": np.arange(len(who) + 2 * n) < len(who),
    }
    rows = pl.DataFrame(stops).filter(pl.col("stop").is_finite()).sort("id", "stop")
    start = rows.select(pl.col("stop").shift(fill_value=0).over("id")).to_series()
    return rows.with_columns(start=start, z=(start >= switch[rows["id"]]).cast(pl.Int8))


def accelerated(seed):
    data = switching(seed, 150)
    return [
        summary(ch.recurrent_aft(data, VISITS, "z", subject="id", weight=w).tidy(), 1)
        for w in ("logrank", "gehan")
    ]


def changing_covariate(run: Runner) -> Table:
    rows = bias_rows("150 subjects", ["log-rank weight", "Gehan weight"], run(300, accelerated))
    design = (
        "Half of the subjects start a treatment at a random time, with a coefficient of 1. The "
        "baseline mean is `t² / 2`, times a gamma frailty. 300 runs."
    )
    return Table("Accelerated time, with a covariate that changes", design, HEADER, rows, np.inf)


STUDIES = [intervals, tests, changing_covariate]
