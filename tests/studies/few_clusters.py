"""The size of Wald tests with few clusters or a rare level."""

import cohazard as ch
import numpy as np
import polars as pl
from study import Runner, Table, share

OUTCOME = ch.Surv("time", "event")


def _p_values(fit, terms):
    def p_value(kind):
        try:
            return fit.wald_test(terms, kind=kind)["p_value"].item()
        except ch.CohazardError:
            return 1.0

    return [p_value("robust"), p_value("corrected")]


def trial(seed, clusters, sizes):
    """Tests of an arm given to whole clusters, of a member's covariate, and of both."""
    rng = np.random.default_rng(seed)
    counts = (
        np.full(clusters, 30) if sizes == "equal" else 2 + rng.poisson(rng.gamma(2, 14, clusters))
    )
    cluster = np.repeat(np.arange(clusters), counts)
    time = rng.exponential(size=len(cluster)) / rng.gamma(4, 1 / 4, clusters)[cluster]
    end = rng.uniform(0, 3, len(cluster))
    columns = {"cluster": cluster, "arm": cluster % 2, "x": rng.normal(size=len(cluster))}
    data = pl.DataFrame(columns | {"time": np.minimum(time, end), "event": time <= end})
    fit = ch.cox(data, OUTCOME, "arm + x", cluster="cluster")
    return [*_p_values(fit, "arm"), *_p_values(fit, "x"), *_p_values(fit, None)]


def rare_level(seed, subjects):
    rng = np.random.default_rng(seed)
    columns = {"time": rng.exponential(size=300), "event": True, "rare": np.arange(300) < subjects}
    return _p_values(ch.cox(pl.DataFrame(columns), OUTCOME, "rare"), "rare")


def _row(robust, corrected):
    return [share(robust < 0.05, None), share(corrected < 0.05, None)]


def size_of_tests(run: Runner) -> Table:
    rows = []
    for clusters in (10, 20):
        for sizes in ("equal", "unequal"):
            tests = run(2000, trial, clusters, sizes).reshape(3, 2, -1)
            names = ["the cluster's arm", "a member's covariate", "both at once"]
            for name, test in zip(names, tests, strict=True):
                rows.append((f"{clusters} {sizes} clusters, {name}", _row(*test)))
    for subjects in (1, 2, 5, 10):
        rows.append((f"a level of {subjects} in 300", _row(*run(2000, rare_level, subjects))))
    design = (
        "The share of 2,000 runs in which `cox` rejects a true null hypothesis at the 5% level. "
        "Clusters have 30 members on average, and share a gamma frailty of variance 1/4. A test "
        "that is refused for want of clusters counts as no rejection."
    )
    return Table("Size of Wald tests", design, ["design", "robust", "corrected"], rows, np.inf)


STUDIES = [size_of_tests]
