"""The joint incidence of twins, and the joint survival of pairs that enter together."""

import itertools
import math

import cohazard as ch
import numpy as np
import polars as pl
from competing import summary
from study import Runner, Table, mean, share, spread

TWINS = [ch.Competing(f"age_{k}", f"cause_{k}") for k in (1, 2)]
RISK, CORRELATIONS = 0.3, (0.6, 0.2)
DESIGNS = {
    "shared censoring": (2000, True, None),
    "separate censoring": (2000, False, None),
    "separate, ages in steps of five": (2000, False, 5),
    "separate, 300 pairs": (300, False, None),
}
"""The pairs, whether they share their censoring, and the clock's step."""
HEADER = ["design and estimate", "bias", "SD", "mean error", "coverage"]


def onset(age):
    return 1 - np.exp(-((np.asarray(age) / 75) ** 6))


def casewise(age, correlation=CORRELATIONS[0]):
    return (RISK + correlation * (1 - RISK)) * onset(age)


def on_a_grid(seed, n, step):
    """The same law, with the ages of failure and of censoring each rounded up before they meet."""
    rng, pair = np.random.default_rng(seed), np.arange(2 * n) // 2
    identical, fate = rng.random(n) < 0.5, rng.random(2 * n)
    alike = rng.random(n) < np.where(identical, *CORRELATIONS)
    ill = np.where(alike[pair], fate[2 * pair], fate) < RISK
    age = np.where(ill, 75 * rng.weibull(6, 2 * n), 85 * rng.weibull(8, 2 * n))
    age, end = np.ceil([age / step, rng.uniform(50, 120, 2 * n) / step]) * step
    zygosity, cause = np.where(identical, "MZ", "DZ")[pair], (2 - ill) * (age <= end)
    return pl.DataFrame(
        {"pair": pair, "zygosity": zygosity, "age": np.minimum(age, end), "cause": cause}
    )


def concordance(seed, design):
    n, shared, step = DESIGNS[design]
    law = {"risk": RISK, "correlations": CORRELATIONS, "shared_censoring": shared}
    twins = on_a_grid(seed, n, step) if step else ch.simulate.twins(n, **law, seed=seed)
    pairs, at = ch.to_pairs(twins, cluster="pair"), [(85, 75)]
    fit = ch.joint_incidence(pairs, TWINS, causes=1, by="zygosity", exchangeable=True)
    model = ch.joint_cox(pairs, TWINS, {"single": "1", "double": "zygosity"})
    joint = RISK * onset(85) * casewise(75)
    return [
        summary(fit.incidence(at), joint),
        summary(fit.casewise(at), casewise(75)),
        summary(fit.risk_ratio(at), casewise(75) / (RISK * onset(75))),
        summary(
            fit.difference("MZ", "DZ", at, quantity="casewise"),
            casewise(75) - casewise(75, CORRELATIONS[1]),
        ),
        summary(model.incidence({"zygosity": "MZ"}, at, causes=1), joint),
    ]


def bias_rows(label, names, results):
    return [
        (
            f"{label}: {name}",
            [mean(bias, "0.000"), spread(bias, None), mean(error, None), share(hits, "0.950")],
        )
        for name, (bias, error, hits) in zip(names, results, strict=True)
    ]


def joint_incidence(run: Runner) -> Table:
    names = [
        "joint incidence",
        "casewise concordance",
        "recurrence risk ratio",
        "MZ minus DZ concordance",
        "joint incidence by `joint_cox`",
    ]
    rows = [
        row
        for design in DESIGNS
        for row in bias_rows(design, names, run(1000, concordance, design))
    ]
    design = (
        "`simulate.twins` with 2,000 pairs, a lifetime risk of 0.3 and correlations of 0.6 and "
        "0.2. The values are those of MZ pairs at ages 85 and 75, where the joint incidence "
        "is 0.120. `joint_cox` has zygosity in its double parts, whose true hazard ratios "
        "are not quite constant. 1,000 runs."
    )
    return Table("Joint incidence", design, HEADER, rows, np.inf)


THETA, START, POINTS = 2.0, 0.2, [(0.6, 0.6), (0.4, 1.0)]


def clayton(first, second):
    return (np.exp(THETA * first) + np.exp(THETA * second) - 1) ** (-1 / THETA)


def common_entry(seed, step):
    rng, n = np.random.default_rng(seed), 1000
    frailty = rng.gamma(1 / THETA, size=n)
    time = np.log1p(rng.exponential(size=(2, n)) / frailty) / THETA
    entry = rng.uniform(0, 0.8, n) * (rng.random(n) < 0.8)
    lost = entry + rng.exponential(2, (2, n))
    if step:
        entry, time, lost = (
            np.floor(entry / step) * step,
            np.ceil(time / step) * step,
            np.ceil(lost / step) * step,
        )
    rows = {"entry": entry}
    for k in (0, 1):
        rows |= {f"t{k}": np.minimum(time[k], lost[k]), f"d{k}": time[k] <= lost[k]}
    data = pl.DataFrame(rows).filter(time.min(axis=0) > entry + 1e-9)
    pair = [ch.Surv(f"t{k}", f"d{k}", entry="entry") for k in (0, 1)]
    fit = ch.joint_survival(data, pair, method="path")
    return [
        *(summary(fit.survival([at], errors=True), clayton(*at)) for at in POINTS),
        summary(
            fit.survival(POINTS, errors=True, start=START),
            clayton(*POINTS[1]) / clayton(START, START),
        ),
        summary(ch.joint_cox(data, pair).survival(None, POINTS, errors=True), clayton(*POINTS[1])),
    ]


def path_estimator(run: Runner) -> Table:
    names = [
        "path at (0.6, 0.6)",
        "path at (0.4, 1)",
        "the same from a start of 0.2",
        "`joint_cox` at (0.4, 1), which warns",
    ]
    rows = [
        row
        for label, step in (("untied", None), ("steps of 0.1", 0.1))
        for row in bias_rows(label, names, run(1000, common_entry, step))
    ]
    design = (
        "1,000 Clayton pairs with a cross ratio of 3 and unit exponential margins. Four in five "
        "would enter at a time uniform up to 0.8, and are seen only if both members are free of "
        "failure then. Each member has its own censoring. 1,000 runs."
    )
    return Table("Pairs that enter together", design, HEADER, rows, np.inf)


SHARES, AGE = {"A": 0.4, "C": 0.25, "E": 0.35}, 80


def ace_register(seed, n, enrolled):
    """A twin is ill once its liability passes a threshold that falls with age, so the shares are
    the same at all ages. The others die, at ages that also run in pairs."""
    rng = np.random.default_rng(seed)
    identical = rng.random(n) < 0.4
    alike = SHARES["C"] + SHARES["A"] * np.where(identical, 1, 0.5)
    liability = alike**0.5 * rng.normal(size=n) + (1 - alike) ** 0.5 * rng.normal(size=(2, n))
    place = np.vectorize(math.erfc)(liability / 2**0.5) / 2 / RISK
    ill = place < 1
    age = 75 * (-np.log1p(-place * ill)) ** (1 / 6)
    age = np.where(ill, age, 85 * (rng.exponential(size=(2, n)) / rng.gamma(4, 0.25, n)) ** (1 / 8))
    opens = rng.uniform(-20, 70, n)
    entry, end = opens.clip(0), opens + 70
    seen = age > entry
    seen &= seen.all(axis=0) | (enrolled == "separately")
    columns = {"zygosity": np.where(identical, "MZ", "DZ"), "entry": entry}
    for k in (0, 1):
        columns[f"age_{k + 1}"] = np.where(seen[k], np.minimum(age[k], end), np.nan)
        columns[f"cause_{k + 1}"] = (2 - ill[k]) * (age[k] <= end)
    return pl.DataFrame(columns, nan_to_null=True).filter(seen.any(axis=0))


def components(seed, enrolled, pooled):
    members = [ch.Competing(f"age_{k}", f"cause_{k}", entry="entry") for k in (1, 2)]
    options = {"by": "zygosity", "exchangeable": True, "pooled_margins": pooled}
    pairs = ace_register(seed, 20_000, enrolled)
    fit = ch.joint_incidence(pairs, members, causes=1, enrolled=enrolled, **options)
    shares, rejects = fit.heritability([AGE]), fit.margin_test()["p_value"][0] < 0.05
    each = [summary(shares[k], true) for k, true in enumerate(SHARES.values())]
    return [summary(fit.risk([AGE]), RISK * onset(AGE)), *each, [rejects] * 3]


def heritability(run: Runner) -> Table:
    rows = []
    for enrolled, pooled in itertools.product(("together", "separately"), (False, True)):
        label, results = enrolled + ", pooled" * pooled, run(1000, components, enrolled, pooled)
        rows += bias_rows(label, ["risk", *SHARES], results[:-1])
        rows += [(f"{label}: margin test", [None] * 3 + [share(1 - results[-1][0], "0.950")])]
    design = (
        "20,000 pairs are born, 40% of them identical, with A = 0.4, C = 0.25 and a lifetime risk "
        "of 0.3. A register opens when they are up to 70 years old, and runs for 70 years. Their "
        "deaths depend on each other. The values are at age 80, and the margin test's coverage is "
        "the share of runs in which it does not reject at 0.05. 1,000 runs."
    )
    return Table("Heritability with late entry", design, HEADER, rows, np.inf)


STUDIES = [joint_incidence, heritability, path_estimator]
