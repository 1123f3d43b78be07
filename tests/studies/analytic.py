"""Analytic intervals and bands beside the bootstrap's, on the designs of Prentice and Zhao."""

import cohazard as ch
import numpy as np
from prentice_zhao import DESIGNS, REGIONS, TIMES, bands, both_profiles, draw, label, survival
from study import PAIR, Runner, Table, mean, share, spread

AT = np.vstack([TIMES, TIMES / 2])
TRUTH = np.array([survival(*AT[k], k // 6) for k in range(12)])


def covers(low, high, truth):
    return np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))


def intervals(seed, n, c):
    fit, results = ch.joint_cox(draw(seed, n, c), PAIR, "z"), []
    for options in [{"errors": True}, {"bootstrap": ch.Bootstrap(200, seed=seed)}]:
        table = fit.survival({"z": [0, 1]}, AT, **options)
        error, low, high = (both_profiles(table, c) for c in ("std_error", "conf_low", "conf_high"))
        results += [error, covers(low, high, TRUTH)]
    return both_profiles(table, "estimate"), *results


def table_4(run: Runner) -> Table:
    rows = []
    for n, c in DESIGNS:
        for k, (estimate, *found) in enumerate(zip(*run(300, intervals, n, c), strict=True)):
            errors, hits = (
                [mean(e, None) for e in found[::2]],
                [share(h, "0.950") for h in found[1::2]],
            )
            rows.append((f"n = {n}, c = {c}, {label(k)}", [spread(estimate, None), *errors, *hits]))
    header = [
        "design and marginal survival",
        "SD",
        "analytic SD",
        "bootstrap SD",
        "analytic coverage",
        "bootstrap coverage",
    ]
    design = "The design of Table 4; 300 runs, each with both kinds of 95% interval."
    return Table("Intervals for joint survival", design, header, rows, np.inf)


def both_bands(seed, n, c):
    return np.hstack([bands(seed, n, c, {"seed": seed}), bands(seed, n, c)])


def table_5(run: Runner) -> Table:
    rows = []
    for n, c in DESIGNS[1:]:
        for (quantity, z, rate), found in zip(REGIONS, run(100, both_bands, n, c), strict=True):
            name = f"n = {n}, c = {c}, {'F' if quantity == 'survival' else 'Λ11'}, z = {z}, {rate}"
            widths, hits = (
                [mean(w, None) for w in found[::2]],
                [share(h, "0.950") for h in found[1::2]],
            )
            rows.append((name, [*widths, *hits]))
    header = [
        "design and marginal survival at the far corner",
        "analytic critical value",
        "bootstrap critical value",
        "analytic coverage",
        "bootstrap coverage",
    ]
    design = "The design of Table 5; 100 runs, each with 1,000 draws and with 200 replicates."
    return Table("Bands for surfaces", design, header, rows, np.inf)


def others(seed, n, c):
    data, point, results = draw(seed, n, c, gamma=0.0), [(0.4, 0.4)], []
    joint, margin = survival(0.4, 0.4, 0), np.exp(-0.4)
    truths = {
        "survival": joint,
        "conditional_probability": 1 - joint / margin,
        "cross_ratio": 3,
        "concordance": 0.5,
    }
    fits = [(ch.joint_survival(data, PAIR, method=method), []) for method in METHODS[:3]]
    for fit, profile in [*fits, (ch.joint_cox(data, PAIR, "z"), [{"z": 1}])]:
        for name, truth in truths.items():
            table = getattr(fit, name)(*profile, point, errors=True)
            results += [
                covers(table["conf_low"].to_numpy(), table["conf_high"].to_numpy(), truth)[0]
            ]
    return np.reshape(results, (4, 4))


METHODS = ["dabrowska", "volterra", "prentice-cai", "joint_cox"]


def dependence(run: Runner) -> Table:
    rows = [
        (f"n = {n}, c = {c}, {method}", [share(hits, "0.950") for hits in found])
        for n, c in [(1000, 2), (250, 0)]
        for method, found in zip(METHODS, run(1000, others, n, c), strict=True)
    ]
    header = ["design", "survival", "conditional probability", "cross ratio", "concordance"]
    design = "Model (9) with θ = 2 and γ = 0, at the point (0.4, 0.4); 1,000 runs."
    return Table("Coverage for each estimator and quantity", design, header, rows, np.inf)


STUDIES = [table_4, table_5, dependence]
