"""The n = 1000 rows of Tables 1 to 3 of Bandeen-Roche and Ning (2005)."""

import cohazard as ch
import numpy as np
from study import Runner, Table, cells, columns, coverage, mean, root_mean_square, spread

MEMBERS = [ch.Competing(f"time_{k}", f"cause_{k}", censored=None) for k in (1, 2)]
QUADRANTS = ["both early", "early, late", "late, early", "both late"]
HEADER = ["design and quadrant", "mean", "estimated SD", "SD", "coverage"]


def quantile(frailty, dependence, probability):
    """Of the marginal law."""
    if frailty == "stable":
        return (-np.log1p(-probability)) ** (1 / dependence)
    theta = dependence - 1
    return ((1 - probability) ** -theta - 1) / theta if theta else -np.log1p(-probability)


def quadrants(seed, frailty, dependence, share):
    data = ch.simulate.competing_risks(
        1000, frailty=frailty, dependence=dependence, share=share, seed=seed
    )
    fit = ch.cause_cross_ratio(data, MEMBERS, causes=1, cuts=[quantile(frailty, dependence, 0.5)])
    return columns(fit.tidy(), "estimate", "std_error")


def quadrant_rows(run, name, design, truths, published):
    each = zip(QUADRANTS, *run(500, quadrants, *design), truths, published, strict=True)
    return [
        (
            f"{name}, {quadrant}",
            [
                mean(estimate, a),
                root_mean_square(error, b),
                spread(estimate, c),
                coverage(estimate, error, truth, d),
            ],
        )
        for quadrant, estimate, error, truth, (a, b, c, d) in each
    ]


def table_1(run: Runner) -> Table:
    published = cells("""
        6.11 1.06 1.00 0.96 | 6.12 1.64 1.60 0.93 | 6.36 1.70 1.65 0.94 | 6.15 1.38 1.28 0.96
        3.03 0.30 0.28 0.96 | 3.04 0.44 0.44 0.96 | 3.04 0.44 0.43 0.95 | 3.03 0.38 0.37 0.95
        2.24 0.16 0.16 0.95 | 2.27 0.24 0.24 0.94 | 2.25 0.24 0.24 0.94 | 2.26 0.20 0.20 0.96""")
    rows = []
    for k, share in enumerate([0.2, 0.5, 0.8]):
        rows += quadrant_rows(
            run,
            f"R = {share}",
            ("gamma", 2.0, share),
            [1 + 1 / share] * 4,
            published[4 * k : 4 * k + 4],
        )
    return Table(
        "Table 1: gamma frailty", "500 runs; intervals on the plain scale.", HEADER, rows, 500
    )


def table_2(run: Runner) -> Table:
    published = cells("""
        9.24 1.00 1.04 0.93 | 3.76 0.73 0.75 0.94 | 3.77 0.74 0.76 0.94 | 2.89 0.33 0.35 0.93
        4.77 0.51 0.53 0.95 | 2.39 0.38 0.38 0.95 | 2.38 0.38 0.38 0.95 | 2.07 0.26 0.25 0.95
        2.67 0.29 0.27 0.96 | 1.81 0.25 0.25 0.95 | 1.82 0.25 0.23 0.96 | 1.72 0.23 0.23 0.95""")
    truths = {
        0.4: [9.24, 3.68, 3.66, 2.89],
        0.6: [4.72, 2.36, 2.37, 2.05],
        0.8: [2.66, 1.80, 1.80, 1.69],
    }
    rows = []
    for k, (index, own) in enumerate(truths.items()):
        rows += quadrant_rows(
            run, f"α = {index}", ("stable", index, 0.5), own, published[4 * k : 4 * k + 4]
        )
    design = "500 runs with R = 0.5; coverage is of the paper's own targets."
    return Table("Table 2: positive stable frailty", design, HEADER, rows, 500)


def reciprocals(seed, frailty, dependence):
    data = ch.simulate.competing_risks(
        1000, frailty=frailty, dependence=dependence, share=1, seed=seed
    )
    ends, pair = (
        quantile(frailty, dependence, np.array([0.25, 0.5, 0.75])),
        [ch.Surv(m.time, m.cause) for m in MEMBERS],
    )
    counted = [
        1 / ch.cause_cross_ratio(data, pair, cuts=[end]).tidy()["estimate"][0] for end in ends
    ]
    return counted, ch.joint_survival(data, pair).reciprocal_cross_ratio(
        np.column_stack([ends, ends])
    )["estimate"]


def table_3(run: Runner) -> Table:
    published = iter(
        cells("""
        1.02 0.14 1.02 0.14 | 1.01 0.07 1.00 0.07 | 1.01 0.05 1.00 0.04
        0.50 0.06 0.50 0.06 | 0.49 0.03 0.50 0.03 | 0.50 0.02 0.50 0.02
        0.09 0.01 0.09 0.01 | 0.16 0.01 0.18 0.01 | 0.22 0.01 0.28 0.03
        0.40 0.05 0.42 0.05 | 0.56 0.04 0.60 0.04 | 0.64 0.04 0.72 0.04""")
    )
    rows = []
    for design in [("gamma", 1.0), ("gamma", 2.0), ("stable", 0.4), ("stable", 0.8)]:
        for quartile, (counted, fan) in enumerate(
            zip(*run(500, reciprocals, *design), strict=True), 1
        ):
            a, b, c, d = next(published)
            row = [mean(counted, a), spread(counted, b), mean(fan, c), spread(fan, d)]
            rows.append((f"{design[0]} {design[1]}, up to quartile {quartile}", row))
    header = ["frailty and region", "mean of 1 / (5)", "SD", "mean of Fan's", "SD"]
    return Table("Table 3: one cause, beside Fan's estimator", "500 runs.", header, rows, 500)


STUDIES = [table_1, table_2, table_3]
