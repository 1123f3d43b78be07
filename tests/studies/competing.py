"""Life tables and competing risks, under heavy truncation and under clustering."""

import cohazard as ch
import numpy as np
import polars as pl
from analytic import covers
from scipy.special import ndtr
from study import Runner, Table, columns, mean, share, spread

FATE = ch.Competing("time", "cause", entry="entry")
DESIGNS = {
    "heavy truncation": (1000, 1, 0.95, None),
    "families of six": (1000, 6, 0.0, None),
    "both, with 20 distinct times": (1000, 6, 0.95, 0.05),
    "40 families of ten": (400, 10, 0.5, None),
}
"""The people drawn, the family's size, the share who would enter late, and the clock's step."""
SHARE, EFFECT, END, START = 0.5, 1.0, 1.0, 0.2


def subdistribution(t, z):
    return 1 - (1 - SHARE * (1 - np.exp(-t))) ** np.exp(EFFECT * z)


def other_cause(t, z):
    return (1 - SHARE) ** np.exp(EFFECT * z) * (1 - np.exp(-t))


def free(t, z):
    return 1 - subdistribution(t, z) - other_cause(t, z)


def draw(seed, design, proportional=False, effect=EFFECT):
    """Fine and Gray's law, or constant hazards. Members share a Gaussian copula and their z."""
    (n, size, late, step), rng = DESIGNS[design], np.random.default_rng(seed)
    family = np.arange(n) // size
    u, v = ndtr(0.8 * rng.normal(size=(2, n))[:, family] + 0.6 * rng.normal(size=(2, n)))
    z = rng.integers(0, 2, n)[family]
    risk = np.exp(effect * z)
    if proportional:
        first, second = -np.log(u) / (0.5 * risk), -np.log(v) / 0.5
        time, cause = np.minimum(first, second), 1 + (second < first)
    else:
        cause = 1 + (u > 1 - (1 - SHARE) ** risk)
        inverse = -np.log(np.maximum(1 - (1 - (1 - u) ** (1 / risk)) / SHARE, 1e-300))
        time = np.where(cause == 1, inverse, -np.log(v))
    entry = rng.uniform(0, 1, n) * (rng.random(n) < late)
    lost = entry + rng.exponential(2, n)
    if step:
        entry, time, lost = (
            np.floor(entry / step) * step,
            np.ceil(time / step) * step,
            np.ceil(lost / step) * step,
        )
    rows = {
        "family": family,
        "z": z,
        "entry": entry,
        "time": np.minimum(time, lost),
        "cause": cause * (time <= lost),
    }
    return pl.DataFrame(rows).filter(time > entry + 1e-9)


def summary(table, truth):
    estimate, error, low, high = columns(table, "estimate", "std_error", "conf_low", "conf_high")
    return estimate[-1] - truth, error[-1], covers(low, high, truth)[-1]


def estimates(seed, design):
    data, families = draw(seed, design), {"cluster": "family"}
    life = ch.cumulative_incidence(data, FATE, by="z", **families)
    later = ch.kaplan_meier(
        data, ch.Surv("time", pl.col("cause") > 0, entry="entry"), by="z", start=START, **families
    )
    gray = ch.fine_gray(data, FATE, "z", cause=1, **families)
    hazards = ch.competing_cox(draw(seed, design, proportional=True), FATE, "z", **families)
    rate = 0.5 * np.exp(EFFECT)
    absolute = rate / (rate + 0.5) * (1 - np.exp(-(rate + 0.5) * END))
    grid = (np.arange(2000) + 0.5) / 2000 * END
    if step := DESIGNS[design][3]:
        grid = np.floor(grid / step) * step
    return [
        summary(later.survival([END]), free(END, 1) / free(START, 1)),
        summary(life.incidence([END], cause=1), subdistribution(END, 1)),
        summary(
            life.difference(1, 0, [END], cause=1, quantity="time_lost"),
            (subdistribution(grid, 1) - subdistribution(grid, 0)).mean(),
        ),
        summary(gray.tidy(), EFFECT),
        summary(gray.incidence({"z": 1}, [END]), subdistribution(END, 1)),
        summary(hazards.standardize({"z": 1}, [END], cause=1), absolute),
    ]


NAMES = [
    "Kaplan-Meier, from a start",
    "cumulative incidence",
    "difference in time lost",
    "Fine-Gray coefficient",
    "Fine-Gray risk",
    "standardised risk from `competing_cox`",
]


def intervals(run: Runner) -> Table:
    rows = [
        (
            f"{design}: {name}",
            [mean(bias, "0.000"), spread(bias, None), mean(error, None), share(hits, "0.950")],
        )
        for design in DESIGNS
        for name, (bias, error, hits) in zip(NAMES, run(400, estimates, design), strict=True)
    ]
    design = (
        "Two causes, a log ratio of 1 for a binary covariate of the family, and a correlation of "
        "0.64 within families. Under truncation 95% would enter late, and over a third are never "
        "seen. 400 runs."
    )
    return Table(
        "Intervals",
        design,
        ["design and estimate", "bias", "SD", "mean error", "coverage"],
        rows,
        np.inf,
    )


def under_no_effect(seed, design):
    data = draw(seed, design, effect=0.0)
    ended = ch.Surv("time", pl.col("cause") > 0, entry="entry")
    life = ch.cumulative_incidence(data, FATE, by="z", cluster="family")
    tests = ch.kaplan_meier(data, ended, by="z", cluster="family").test(), life.test(1)
    times = np.arange(4, 21) * 0.05
    band = life.incidence(times, cause=1, band=True, band_from=START, draws=400, seed=seed)[
        : len(times)
    ]
    inside = covers(*columns(band, "band_low", "band_high"), subdistribution(times, 0))
    return [*(test["p_value"][0] < 0.05 for test in tests), np.nanmin(inside)]


def tests_and_bands(run: Runner) -> Table:
    rows = [
        (
            design,
            [
                share(hits, target)
                for hits, target in zip(
                    run(400, under_no_effect, design), ["0.050", "0.050", "0.950"], strict=True
                )
            ],
        )
        for design in DESIGNS
    ]
    header = [
        "design",
        "size of the log-rank test",
        "size of Gray's test",
        "coverage of the incidence's band",
    ]
    return Table(
        "Tests and bands",
        "The same with no effect. The band is checked at 17 times; 400 runs.",
        header,
        rows,
        np.inf,
    )


STUDIES = [intervals, tests_and_bands]
