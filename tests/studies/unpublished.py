"""Bias and coverage of the estimators for which the papers give no table."""

import cohazard as ch
import numpy as np
import polars as pl
from study import PAIR, Runner, Table, columns, coverage, mean, spread

LOG2 = float(np.log(2))
VISITS = ch.Surv("stop", "event", entry="start")


def values(*tables):
    return np.hstack([columns(table, "estimate", "std_error") for table in tables])


def slopes(fit):
    table = fit.tidy()
    return table[[k for k, term in enumerate(table["term"]) if term == "z"]]


def lehmann(seed, theta, effects, replicates):
    data = ch.simulate.lehmann(2000, theta=theta, effects=effects, censoring_rate=0.3, seed=seed)
    # Rounding keeps the grid of failure times small. The points lie on that grid.
    data = data.with_columns((pl.col("time_1", "time_2") * 200).ceil() / 200)
    model, at = (
        "simple" if np.ndim(effects) == 0 else "generalized",
        ch.grid([0.4, 0.8], [0.4, 0.8]),
    )
    bootstrap = ch.Bootstrap(replicates, seed=seed) if replicates else None
    return values(slopes(ch.lehmann(data, PAIR, "z", at=at, model=model, bootstrap=bootstrap)))


def families(seed):
    wide = ch.simulate.clayton_oakes(500, gamma=LOG2, beta=[LOG2] * 4, censoring_rate=2, seed=seed)
    wide = wide.with_row_index("family")
    data = pl.concat(
        wide.select("family", "z", time=f"time_{k}", event=f"event_{k}") for k in (1, 2, 3, 4)
    )
    return values(ch.pairwise_cox(data, ch.Surv("time", "event"), "z", cluster="family").tidy())


def triples(seed):
    data = ch.simulate.clayton_oakes(1000, gamma=LOG2, beta=[LOG2] * 3, censoring_rate=1, seed=seed)
    fit = ch.joint_cox(data, [*PAIR, ch.Surv("time_3", "event_3")], "z", order=3)
    survival = fit.survival({"z": 1}, [(0.2, 0.2, 0.2)]).with_columns(std_error=np.nan)
    return values(fit.tidy()[[3, 6]], survival)


def recurrences(seed):
    data = ch.simulate.recurrent(300, censoring_rate=0.3, seed=seed)
    rates = ch.recurrent_cox(data, VISITS, "z", subject="id")
    accelerated = [
        ch.recurrent_aft(data, VISITS, "z", subject="id", weight=w, seed=seed).tidy()
        for w in ("logrank", "gehan")
    ]
    groups = ch.mean_function(data, VISITS, subject="id", by="z").mean([1.5])[0]
    return values(rates.tidy(), rates.mean({"z": 1}, [1.5]), groups, *accelerated)


def conditional(seed):
    data = ch.simulate.recurrent(300, frailty=0, censoring_rate=0.3, history_effect=0.5, seed=seed)
    options = [{"event_strata": 3}, {"timescale": "gap"}]
    return values(
        *(ch.recurrent_cox(data, VISITS, "z", subject="id", **each).tidy() for each in options)
    )


def weighted(seed):
    design = {
        "beta": 0.7,
        "frailty": 0.5,
        "follow_up": 1,
        "censoring_rate": 0.4,
        "history_effect": 0.3,
    }
    data = ch.simulate.recurrent(1000, seed=seed, **design)
    options = [{}, {"censoring": "prior_events", "bootstrap": ch.Bootstrap(50, seed=seed)}]
    return values(
        *(ch.recurrent_cox(data, VISITS, "z", subject="id", **each).tidy() for each in options)
    )


def table(title, design, results):
    rows = []
    for (estimates, errors), truths in results:
        for (name, truth), estimate, error in zip(truths.items(), estimates, errors, strict=True):
            row = [mean(estimate, f"{truth:.4f}"), spread(estimate, None)]
            row += (
                [mean(error, None), coverage(estimate, error, truth, "0.950")]
                if np.isfinite(error).any()
                else [None] * 2
            )
            rows.append((name, row))
    return Table(title, design, ["estimand", "mean", "SD", "mean error", "coverage"], rows, np.inf)


def lehmann_models(run: Runner) -> Table:
    effects, results = (0.6, 0.4, 0.2), []
    for theta, sign in [(2.0, "positive"), (-0.9, "negative")]:
        results.append((run(500, lehmann, theta, 0.5, 0), {f"simple, {sign} dependence": 0.5}))
        for runs, replicates, errors in [(500, 0, "Theorem 2"), (100, 100, "bootstrap")]:
            names = [f"generalized, {sign}, {errors}, {symbol}" for symbol in "αβγ"]
            results.append(
                (
                    run(runs, lehmann, theta, effects, replicates),
                    dict(zip(names, effects, strict=True)),
                )
            )
    design = (
        "2,000 pairs, censoring rate 0.3, four points; 500 runs, or 100 runs of 100 replicates."
    )
    return table("Lehmann models", design, results)


def higher_orders(run: Runner) -> Table:
    double, triple = np.log(2 * 4 / 3), np.log(2 * 4 * 6 / 15)
    results = [
        (run(1000, families), {"pairwise_cox, single": LOG2, "pairwise_cox, double": double}),
        (
            run(500, triples),
            {
                "order=3, double": double,
                "order=3, triple": triple,
                "trivariate survival": 1 / (3 * np.exp(0.4) - 2),
            },
        ),
    ]
    design = (
        "Model (9) with θ = 2, γ = log 2: 500 families of four (1,000 runs), and 1,000 "
        "triples (500 runs)."
    )
    return table("Families and triple failures", design, results)


def recurrent_events(run: Runner) -> Table:
    means = {"its mean at z = 1": 1.5 * np.exp(0.5), "mean_function at z = 0": 1.5}
    accelerated = {"accelerated time, log-rank": 0.5, "accelerated time, Gehan": 0.5}
    results = [
        (run(400, recurrences), {"rates model": 0.5} | means | accelerated),
        (run(1000, conditional), {"strata by earlier events": 0.5, "gap time": 0.5}),
        (
            run(200, weighted),
            {"dependent censoring, unweighted": 0.7, "dependent censoring, weighted": 0.7},
        ),
    ]
    design = (
        "300 subjects with gamma frailty (400 runs); 300 without frailty, whose censoring depends "
        "on their events (1,000 runs); and 1,000 with both (200 runs of 50 replicates)."
    )
    return table("Recurrent events", design, results)


STUDIES = [lehmann_models, higher_orders, recurrent_events]
