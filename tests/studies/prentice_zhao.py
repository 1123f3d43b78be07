"""Tables 1 to 5 and 7 of Prentice and Zhao (2021)."""

import itertools

import cohazard as ch
import numpy as np
from study import PAIR, Runner, Table, cells, columns, coverage, mean, share, spread

LOG2 = float(np.log(2))
RATES = list(itertools.combinations_with_replacement([0.85, 0.70, 0.55], 2))
TIMES = -np.log(RATES)
DESIGNS = [(500, 5), (1000, 5), (250, 0)]


def draw(seed, n, c, **design):
    return ch.simulate.clayton_oakes(n, censoring_rate=c, seed=seed, **{"gamma": LOG2} | design)


def survival(s, t, z):
    return (np.exp(2 * s) + np.exp(2 * t) - 1) ** (-(2.0**z) / 2)


def double_hazard(s, t, z):
    return 2.0**z * (2.0**z + 2) * (2 * s + 2 * t - np.log(np.exp(2 * s) + np.exp(2 * t) - 1)) / 4


def both_profiles(table, name):
    """Each profile's values at its own points, of a table at the points of both."""
    return table[name].to_numpy().reshape(2, 2, -1)[[0, 1], [0, 1]].ravel()


def label(k):
    return f"z = {k // 6}, {RATES[k % 6]}"


def coefficients(seed, n, c, gamma):
    table = ch.joint_cox(draw(seed, n, c, gamma=gamma), PAIR, "z").tidy()
    estimate, error = columns(table, "estimate", "std_error")
    return np.where(np.isnan(error), np.nan, estimate), error


def table_1(run: Runner) -> Table:
    published = iter(
        cells("""
        0.003 0.315 0.316 0.953 | 0.007 0.327 0.317 0.948 | -0.001 1.222 0.606 0.961
        0.006 0.227 0.222 0.951 | -0.008 0.224 0.221 0.952 | -0.007 0.440 0.420 0.949
        -0.001 0.213 0.203 0.933 | -0.005 0.216 0.203 0.943 | -0.003 0.282 0.263 0.928
        0.706 0.281 0.281 0.966 | 0.707 0.287 0.282 0.959 | 1.056 0.798 0.525 0.956
        0.705 0.203 0.198 0.941 | 0.697 0.199 0.197 0.955 | 1.004 0.381 0.364 0.951
        0.696 0.222 0.212 0.942 | 0.696 0.223 0.212 0.937 | 0.986 0.315 0.288 0.929""")
    )
    rows = []
    for gamma, (n, c) in itertools.product([0.0, LOG2], [(250, 5), (500, 5), (100, 0)]):
        truths = [gamma, gamma, gamma + np.log((np.exp(gamma) + 2) / 3)]
        each = zip(
            ["β10", "β01", "β11"], *run(1000, coefficients, n, c, gamma), truths, strict=True
        )
        for name, estimate, error, truth in each:
            a, b, e, d = next(published)
            row = [
                mean(estimate, a),
                spread(estimate, b),
                mean(error, e),
                coverage(estimate, error, truth, d),
            ]
            rows.append((f"γ = {gamma:.2f}, n = {n}, c = {c}, {name}", row))
    header = ["design", "mean", "SD", "sandwich SD", "coverage"]
    design = (
        "Model (9) with θ = 2 and censoring rate c; 1,000 runs. Infinite estimates are left out."
    )
    return Table("Table 1: coefficients", design, header, rows, 1000)


def hazards(seed, n, c):
    table = ch.joint_cox(draw(seed, n, c), PAIR, "z").cumulative_hazard(
        {"z": [0, 1]}, np.vstack([TIMES, TIMES / 2])
    )
    return both_profiles(table, "estimate"), both_profiles(table, "std_error")


def table_2(run: Runner) -> Table:
    published = cells("""
        - 0.021 0.916 0.060 0.015 0.921 0.060 0.016 0.925
        - 0.041 0.910 0.115 0.029 0.934 0.113 0.025 0.925
        - 0.070 0.855 0.163 0.048 0.898 0.159 0.033 0.916
        - 0.083 0.900 0.226 0.055 0.927 0.224 0.041 0.932
        - 0.151 0.848 0.331 0.103 0.901 0.327 0.058 0.917
        0.483 - 0.750 0.497 0.198 0.843 0.499 0.082 0.935
        - 0.016 0.903 0.045 0.011 0.927 0.046 0.017 0.928
        - 0.027 0.900 0.091 0.020 0.928 0.092 0.026 0.946
        0.138 - 0.876 0.139 0.031 0.921 0.140 0.034 0.947
        0.187 - 0.900 0.186 0.034 0.926 0.188 0.041 0.937
        - 0.082 0.906 0.287 0.055 0.927 0.288 0.054 0.943
        0.452 - 0.880 0.447 0.089 0.924 0.449 0.076 0.937""")
    rows = []
    for j, (n, c) in enumerate(DESIGNS):
        for k, (estimate, error) in enumerate(zip(*run(1000, hazards, n, c), strict=True)):
            a, b, d = published[k][3 * j : 3 * j + 3]
            truth = double_hazard(*TIMES[k % 6] / 2 ** (k // 6), k // 6)
            row = [
                mean(estimate, a),
                spread(estimate, b),
                mean(error, None),
                coverage(estimate, error, truth, d),
            ]
            rows.append((f"n = {n}, c = {c}, {label(k)}", row))
    header = ["design and marginal survival", "mean", "SD", "sandwich SD", "coverage"]
    design = (
        "Model (9) with θ = 2, γ = log 2; 1,000 runs. Intervals are on the plain scale, as in "
        "the paper."
    )
    return Table("Table 2: cumulative double failure hazard", design, header, rows, 1000)


def nonparametric(seed, n, c, theta):
    data = draw(seed, n, c, gamma=0.0, theta=theta)
    tables = [
        ch.joint_survival(data, PAIR, method=m).survival(TIMES) for m in ("volterra", "dabrowska")
    ]
    return [table["estimate"] for table in tables] + [tables[0]["at_risk"]]


def table_3(run: Runner) -> Table:
    published = cells("""
        .723 .045 .723 .045 | .594 .048 .594 .048 | .467 .050 .467 .050
        .491 .050 .491 .050 | .385 .048 .385 .048 | .302 .044 .302 .044
        .723 .050 .723 .050 | .595 .060 .594 .060 | .468 .072 .467 .071
        .491 .067 .490 .066 | .386 .078 .385 .073 | .306 .090 .304 .085
        - - - - | - - - - | - - - -
        - - - - | - - - - | - - - -
        .722 .036 .722 .036 | .593 .054 .593 .053 | .465 .089 .465 .095
        .492 .069 .431 .069 | .394 .102 .387 .123 | .311 .122 .316 .142
        .722 .018 .722 .018 | .595 .026 .595 .026 | .468 .043 .468 .041
        .489 .050 .488 .047 | .381 .075 .388 .086 | .298 .095 .303 .117
        .752 .043 .752 .043 | .641 .048 .641 .048 | .519 .050 .519 .050
        .569 .049 .569 .049 | .478 .049 .478 .049 | .422 .048 .422 .048
        .752 .047 .752 .047 | .641 .058 .641 .058 | .519 .072 .519 .070
        .570 .064 .570 .062 | .480 .078 .480 .071 | .426 .095 .427 .086
        .753 .054 .753 .054 | .642 .084 .642 .087 | .529 .135 .522 .156
        .572 .112 .574 .128 | .493 .150 .480 .183 | .429 .171 .427 .196
        .752 .034 .752 .034 | .641 .053 .641 .052 | .520 .087 .519 .090
        .565 .070 .567 .070 | .483 .108 .480 .136 | - - - -
        .752 .025 .752 .025 | .642 .037 .642 .036 | .520 .064 .520 .063
        .571 .050 .571 .046 | .479 .086 .480 .084 | - - - -""")
    rows = []
    for i, theta in enumerate([0.0, 2.0]):
        for j, (n, c) in enumerate([(100, 0), (100, 2), (100, 5), (250, 5), (500, 5)]):
            for k, (volterra, dabrowska, at_risk) in enumerate(
                zip(*run(1000, nonparametric, n, c, theta), strict=True)
            ):
                a, b, d, e = published[30 * i + 6 * j + k]
                row = [
                    mean(volterra, a),
                    spread(volterra, b),
                    mean(dabrowska, d),
                    spread(dabrowska, e),
                    mean(1.0 * (at_risk == 0), None),
                ]
                rows += [(f"θ = {theta:g}, n = {n}, c = {c}, {RATES[k]}", row)] * (a is not None)
    header = [
        "design and marginal survival",
        "Volterra mean",
        "SD",
        "Dabrowska mean",
        "SD",
        "runs with nobody at risk",
    ]
    design = (
        "Model (9) with γ = 0; 1,000 runs. Rows that the text of the paper has lost or "
        "repeated are left out."
    )
    return Table("Table 3: Volterra and Dabrowska estimators", design, header, rows, 1000)


def intervals(seed, n, c):
    fit, at = ch.joint_cox(draw(seed, n, c), PAIR, "z"), np.vstack([TIMES, TIMES / 2])
    table = fit.survival({"z": [0, 1]}, at, bootstrap=ch.Bootstrap(200, seed=seed))
    return both_profiles(table, "estimate"), both_profiles(table, "std_error")


def table_4(run: Runner) -> Table:
    published = cells("""
        .752 .031 .030 .933 - .021 .021 - .754 .028 .028 .936
        .642 .046 .044 .931 - .030 .031 - .644 .035 .034 .940
        .521 .070 .071 .945 - .048 .048 - .522 .040 .038 .930
        .570 .057 .059 .960 - .040 .040 - .571 .037 .036 .933
        .480 .089 .089 .967 - .062 .062 - .481 .039 .038 .935
        .422 .142 .123 .951 - .092 .091 - .423 .040 .039 .935
        .739 .027 .028 .951 - .020 .020 - .739 .032 .034 .958
        .623 .036 .036 .943 - .025 .025 - .624 .037 .038 .960
        .501 .045 .046 .953 - .032 .032 - .503 .039 .040 .956
        .538 .041 .042 .953 - .029 .029 - .540 .039 .040 .952
        .445 .050 .051 .959 - .035 .035 - .447 .040 .040 .957
        .379 .063 .064 .965 - .043 .044 - .380 .040 .040 .947""")
    rows = []
    for j, (n, c) in enumerate(DESIGNS):
        for k, (estimate, error) in enumerate(zip(*run(300, intervals, n, c), strict=True)):
            a, b, e, d = published[k][4 * j : 4 * j + 4]
            truth = survival(*TIMES[k % 6] / 2 ** (k // 6), k // 6)
            row = [
                mean(estimate, a),
                spread(estimate, b),
                mean(error, e),
                coverage(estimate, error, truth, d),
            ]
            rows.append((f"n = {n}, c = {c}, {label(k)}", row))
    header = ["design and marginal survival", "mean", "SD", "bootstrap SD", "coverage"]
    return Table(
        "Table 4: joint survival", "As Table 2; 300 runs of 200 replicates.", header, rows, 1000
    )


REGIONS = list(itertools.product(["cumulative_hazard", "survival"], [0, 1], [0.85, 0.70, 0.55]))


def bands(seed, n, c, errors=None):
    data, results = draw(seed, n, c), []
    fit, options = (
        ch.joint_cox(data, PAIR, "z"),
        {"band": True} | (errors or {"bootstrap": ch.Bootstrap(200, seed=seed)}),
    )
    for quantity, z, rate in REGIONS:
        curve, end = getattr(fit, quantity), -np.log(rate) / 2**z
        row = curve({"z": z}, [(end, end)], **options).row(0, named=True)
        width = max(row["band_high"] - row["estimate"], row["estimate"] - row["band_low"])
        s, t = (
            np.unique(
                [0, end, *(x for x in data[o.time].to_numpy()[data[o.event].to_numpy()] if x < end)]
            )
            for o in PAIR
        )
        steps = curve(
            {"z": z},
            np.stack(np.meshgrid(s[:-1], t[:-1], indexing="ij"), -1).reshape(-1, 2),
            errors=False,
        )
        steps = steps["estimate"].to_numpy().reshape(len(s) - 1, -1)
        # The truth is monotone, so within a cell it is farthest from the step at a corner.
        truth = (survival if quantity == "survival" else double_hazard)(s[:, None], t, z)
        farthest = max(np.abs(steps - corner).max() for corner in (truth[:-1, :-1], truth[1:, 1:]))
        results.append((width * np.sqrt(n), farthest <= width))
    return results


def table_5(run: Runner) -> Table:
    published = cells("""
        0.95 0.19 .916 0.51 0.11 .921 | 3.61 0.92 .917 1.36 0.23 .934
        8.47 3.46 .837 2.60 0.41 .920 | 0.75 0.14 .915 0.51 0.11 .921
        2.34 0.39 .920 1.36 0.23 .934 | 5.75 1.28 .923 2.60 0.41 .920
        1.53 0.12 .939 1.02 0.10 .931 | 2.89 0.26 .961 1.38 0.10 .937
        5.89 1.80 .928 1.60 0.10 .932 | 1.53 0.11 .942 1.29 0.12 .952
        2.32 0.16 .952 1.66 0.12 .946 | 3.34 0.31 .947 1.83 0.12 .942""")
    rows = []
    for j, (n, c) in enumerate(DESIGNS[1:]):
        for (quantity, z, rate), (critical, covered), figures in zip(
            REGIONS, run(100, bands, n, c), published, strict=True
        ):
            a, b, d = figures[3 * j : 3 * j + 3]
            name = f"n = {n}, c = {c}, {'F' if quantity == 'survival' else 'Λ11'}, z = {z}, {rate}"
            rows.append((name, [mean(critical, a), spread(critical, b), share(covered, d)]))
    header = [
        "design and marginal survival at the far corner",
        "mean critical value",
        "its SD",
        "coverage",
    ]
    return Table(
        "Table 5: supremum bands", "As Table 2; 100 runs of 200 replicates.", header, rows, 1000
    )


def misspecified(seed, n, c, varying):
    terms = [
        ch.Varying("z", np.log, name="log t"),
        ch.Varying("z", lambda s, _: np.log(s), name="log t1"),
        ch.Varying("z", lambda _, t: np.log(t), name="log t2"),
    ]
    fit = ch.joint_cox(
        draw(seed, n, c, beta=[0, LOG2]), PAIR, "z", varying=terms if varying else None
    )
    return both_profiles(
        fit.survival({"z": [0, 1]}, np.vstack([TIMES, TIMES / [1, 2]])), "estimate"
    )


def table_7(run: Runner) -> Table:
    published = cells("""
        .751 .021 .747 .030 .752 .022 .754 .036 | .640 .029 .632 .035 .641 .030 .650 .039
        .517 .048 .506 .039 .519 .051 .532 .042 | .571 .041 .553 .037 .571 .042 .569 .041
        .475 .065 .453 .039 .476 .069 .483 .042 | .421 .094 .392 .039 .420 .106 .417 .041
        .739 .021 .743 .031 .739 .022 .741 .034 | .624 .026 .632 .035 .624 .026 .624 .039
        .504 .033 .514 .038 .503 .033 .499 .041 | .537 .034 .550 .037 .538 .034 .546 .039
        .446 .042 .462 .038 .447 .043 .449 .040 | .374 .064 .396 .038 .378 .068 .389 .040""")
    rows = []
    for j, (n, c) in enumerate(DESIGNS[1:]):
        fixed, varying = (run(1000, misspecified, n, c, each) for each in (False, True))
        for k, figures in enumerate(published):
            a, b, d, e = figures[2 * j : 2 * j + 2] + figures[4 + 2 * j : 6 + 2 * j]
            row = [
                mean(fixed[k], a),
                spread(fixed[k], b),
                mean(varying[k], d),
                spread(varying[k], e),
            ]
            rows.append((f"n = {n}, c = {c}, {label(k)}", row))
    header = ["design and marginal survival", "mean", "SD", "mean with z log t", "SD"]
    design = "Model (20) with β10 = 0, β01 = γ = log 2, θ = 2; 1,000 runs."
    return Table("Table 7: a misspecified double failure hazard", design, header, rows, 1000)


STUDIES = [table_1, table_2, table_3, table_4, table_5, table_7]
