"""Copula, frailty and accelerated models, weighted equations, and van der Laan's estimator."""

import cohazard as ch
import numpy as np
import polars as pl
from study import PAIR, Cell, Runner, Table, columns, mean, root_mean_square, share, spread

MEMBER = ch.Surv("time", "event")


def censored(rng, failure, step, **columns):
    """Uniform censoring. With a ``step``, everybody is seen at visits that far apart."""
    failure, end = failure.ravel(), rng.uniform(0, 3, failure.size)
    if step:
        failure, end = np.ceil(failure / step) * step, np.ceil(end / step) * step
    rows = {name: own.ravel() for name, own in columns.items()}
    return pl.DataFrame({"time": np.minimum(failure, end), "event": failure <= end, **rows})


def joined(seed, family, tau, count, size, beta, step=0, within=True):
    """Unit exponential margins at ``z = 0``. ``z`` is binary, a member's own or its cluster's."""
    rng = np.random.default_rng(seed)
    strength = {"clayton": (1 + tau) / (1 - tau), "hougaard": 1 - tau}[family]
    drawn = ch.simulate.clusters(
        count, family=family, dependence=strength, size=size, beta=0, seed=seed
    ).sort("cluster")
    own = drawn["cluster"].to_numpy()
    z = rng.integers(0, 2, len(own)) if within else rng.integers(0, 2, count)[own]
    return censored(rng, drawn["time"].to_numpy() * np.exp(-beta * z), step, id=own, z=z)


def limits(*tables):
    return np.hstack(
        [columns(own, "estimate", "std_error", "conf_low", "conf_high") for own in tables]
    )


def interval_table(title, design, results):
    rows = []
    for label, found, truths in results:
        for (name, truth), estimate, error, low, high in zip(truths.items(), *found, strict=True):
            hits = np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))
            cells = [mean(estimate, f"{truth:.3f}"), spread(estimate, None), mean(error, None)]
            rows.append((f"{label}: {name}", [*cells, share(hits, "0.950")]))
    return Table(title, design, ["design", "mean", "SD", "mean error", "coverage"], rows, np.inf)


COPULAS = {
    "300 pairs": (0.5, 300, 2, 0.7, 0),
    "weak dependence": (0.15, 300, 2, 0.7, 0),
    "strong effect and dependence": (0.8, 300, 2, 2.0, 0),
    "six distinct times": (0.5, 300, 2, 0.7, 0.5),
    "100 families of six, 30 times": (0.3, 100, 6, 0.7, 0.1),
    "20 clusters of 30": (0.3, 20, 30, 0.7, 0),
}


def copula(seed, family, *design):
    data = joined(seed, {"gumbel": "hougaard"}.get(family, family), *design)
    fit = ch.copula_cox(data, MEMBER, "z", cluster="id", family=family, ties="efron")
    return limits(fit.tidy()[0], fit.kendall_tau())


def copulas(run: Runner) -> Table:
    results = [
        (f"{family.title()}, {name}", run(500, copula, family, *own), {"β": own[3], "τ": own[0]})
        for family in ("clayton", "gumbel")
        for name, own in COPULAS.items()
    ]
    design = (
        "A binary covariate for each member, uniform censoring and Efron's ties; 500 runs. Unless "
        "a row says otherwise, there are 300 pairs and no ties."
    )
    return interval_table("Two-stage copulas", design, results)


FRAILTIES = {
    "300 pairs": (1.0, 300, 2, 0.7, 0),
    "small variance": (0.2, 300, 2, 0.7, 0),
    "strong effect and variance": (3.0, 300, 2, 2.0, 0),
    "30 distinct times": (1.0, 300, 2, 0.7, 0.1),
    "six distinct times": (1.0, 300, 2, 0.7, 0.5),
    "20 clusters of 30": (0.5, 20, 30, 0.7, 0),
}


def frailty(seed, theta, count, size, beta, step):
    rng, own = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    z, shared = rng.integers(0, 2, len(own)), rng.gamma(1 / theta, theta, count)[own]
    data = censored(
        rng, rng.exponential(size=len(own)) / shared / np.exp(beta * z), step, id=own, z=z
    )
    return limits(ch.frailty_cox(data, MEMBER, "z", cluster="id", ties="efron").tidy())


def survivors(seed):
    """Gompertz pairs that are seen from an age of 0 to 70, if both are alive then."""
    rng, count = np.random.default_rng(seed), 1500
    z, shared = rng.integers(0, 2, (count, 2)), rng.gamma(1, 1, (count, 1))
    age = np.log1p(150 * rng.exponential(size=(count, 2)) / shared / np.exp(0.7 * z)) / 0.07
    entry = np.repeat(rng.uniform(-10, 70, (count, 1)).clip(0), 2, axis=1)
    rows = {"age": np.minimum(age, entry + 30), "event": age <= entry + 30, "entry": entry, "z": z}
    rows["id"] = np.repeat(np.arange(count)[:, None], 2, axis=1)
    data = pl.DataFrame(
        {name: own[(age > entry).all(axis=1)].ravel() for name, own in rows.items()}
    )
    outcome = ch.Surv("age", "event", entry="entry")
    return limits(ch.frailty_cox(data, outcome, "z", cluster="id", truncated=True).tidy())


def frailties(run: Runner) -> Table:
    results = [
        (name, run(500, frailty, *own), {"β": own[3], "variance": own[0]})
        for name, own in FRAILTIES.items()
    ]
    results.append(("age scale, truncated", run(200, survivors), {"β": 0.7, "variance": 1.0}))
    design = (
        "As for the copulas, with a gamma frailty. The variance has its profile interval. On the "
        "age scale, 1,500 pairs are drawn, and those who both reach their entry are seen (200 "
        "runs)."
    )
    return interval_table("Shared frailty", design, results)


def accelerated(seed, weight, *design):
    data = joined(seed, "clayton", *design)
    return limits(ch.aft(data, MEMBER, "z", cluster="id", weight=weight).tidy())


def accelerated_times(run: Runner) -> Table:
    designs = {
        "200 pairs": (0.5, 200, 2, 0.7, 0, False),
        "strong effect": (0.8, 200, 2, 2.0, 0, True),
        "150 distinct times": (0.5, 200, 2, 0.7, 0.02, True),
        "20 clusters of 20": (0.3, 20, 20, 0.7, 0, True),
    }
    results = [
        (f"{shown}, {name}", run(300, accelerated, weight, *own), {"β": own[3]})
        for weight, shown in [("logrank", "log-rank"), ("gehan", "Gehan")]
        for name, own in designs.items()
    ]
    design = "Clayton clusters; 300 runs. In the first design the covariate is the pair's."
    return interval_table("The marginal accelerated model", design, results)


def both_equations(seed, *design):
    data = joined(seed, "clayton", *design)
    fits = [
        ch.cox(data, MEMBER, "z", cluster="id", working=own)
        for own in ("independence", "exchangeable")
    ]
    return limits(*(fit.tidy() for fit in fits))


def variance_ratio(first, second):
    """Of paired estimates, with its error by the delta method."""
    a, b = ((own - own.mean()) ** 2 for own in (first, second))
    ratio = a.mean() / b.mean()
    return Cell(ratio, mean((a - ratio * b) / b.mean(), None).error, len(a), None)


def weighted_equations(run: Runner) -> Table:
    rows = []
    for tau, size, within in [(0, 2, 1), (0.5, 2, 1), (0.8, 2, 1), (0.5, 4, 1), (0.8, 2, 0)]:
        (plain, weighted), _, (_, low), (_, high) = run(
            500, both_equations, tau, 400 // size, size, 0.7, 0, within
        )
        label = f"τ = {tau}, clusters of {size}, a {'member' if within else 'cluster'}'s covariate"
        hits = share((low <= 0.7) & (high >= 0.7), "0.950")
        rows.append((label, [mean(weighted, "0.700"), hits, variance_ratio(plain, weighted)]))
    header = ["design", "mean", "coverage", "variance unweighted / weighted"]
    return Table("Cai and Prentice's weights", "400 members; 500 runs.", header, rows, np.inf)


POINTS = [(0.3, 0.3), (0.3, 0.9), (0.9, 0.9)]


def repaired(seed, theta, n):
    """The errors of both estimators, and whether van der Laan's interval covers."""
    rng = np.random.default_rng(seed)
    times = np.log1p(rng.exponential(size=(2, n)) / rng.gamma(1 / theta, size=n)) / theta
    ends, data = rng.exponential(size=(2, n)), {}
    for k, (time, end) in enumerate(zip(times, ends, strict=True), 1):
        data |= {f"time_{k}": np.minimum(time, end), f"event_{k}": time <= end, f"end_{k}": end}
    options = {"censoring_times": ["end_1", "end_2"], "cuts": np.linspace(0.1, 1.2, 12)}
    fits = [{}, {"method": "van-der-laan", **options}]
    plain, own = (
        ch.joint_survival(pl.DataFrame(data), PAIR, **each).survival(POINTS, errors=bool(each))
        for each in fits
    )
    truth = (np.exp(theta * np.array(POINTS)).sum(axis=1) - 1) ** (-1 / theta)
    estimate, _, low, high = limits(own)
    return [
        plain["estimate"].to_numpy() - truth,
        estimate - truth,
        (low <= truth) & (truth <= high),
    ]


def van_der_laan(run: Runner) -> Table:
    rows = []
    for theta, n in [(0.5, 200), (0.5, 1000), (8, 200), (8, 1000)]:
        for point, plain, own, hits in zip(POINTS, *run(300, repaired, theta, n), strict=True):
            errors = [root_mean_square(each, None) for each in (plain, own)]
            cells = [*errors, mean(own, "0.000"), share(hits, "0.950")]
            rows.append((f"τ = {theta / (theta + 2):g}, n = {n}, {point}", cells))
    header = ["design", "Dabrowska's RMS error", "van der Laan's", "its bias", "its coverage"]
    design = "Clayton pairs, with half of each outcome censored and cuts 0.1 apart; 300 runs."
    return Table("Van der Laan's estimator", design, header, rows, np.inf)


STUDIES = [copulas, frailties, accelerated_times, weighted_equations, van_der_laan]
