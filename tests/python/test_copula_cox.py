import itertools
import pickle

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, influence, stacked
from families import LATE, MEMBER, arrays, families
from hazard_twin import Part, mancl_derouen
from scipy import optimize, stats
from support import EYE, close, reference, small_samples

FAMILIES = pytest.mark.parametrize("family", ["clayton", "gumbel"])


def joint(hazards, eta, family):
    """The copula at the members' cumulative hazards, along the last axis."""
    if family == "clayton":
        return (1 + np.expm1(np.exp(eta) * hazards).sum(axis=-1)) ** -np.exp(-eta)
    return np.exp(-((hazards ** (1 + np.exp(eta))).sum(axis=-1) ** (1 / (1 + np.exp(eta)))))


def margins(data, beta):
    """Each row's cumulative hazard before its time and after it."""
    t, d, x, s, w = arrays(data, "t", "d", "x", "s", "w")
    risk, hazards = np.exp(beta * x), np.zeros((2, len(t)))
    for stratum, time in {*zip(s[d], t[d], strict=True)}:
        at_risk, failing = (s == stratum) & (t >= time), (s == stratum) & (t == time) & d
        share = (w * risk)[failing].sum() / (w * risk)[at_risk].sum()
        jump = -np.log1p(-min(share, 1 - 1e-15)) * w[failing].sum() / (w * risk)[failing].sum()
        hazards += np.outer([0, 1], failing) * jump + (at_risk & ~failing) * jump
    return hazards * risk


def twin(data, beta, family):
    """The maximum of the chance that each failure falls within its margin's jump."""
    (before, after), (d, own, g, w) = margins(data, beta), arrays(data, "d", "id", "g", "w")
    clusters = []
    for rows in (np.flatnonzero(own == each) for each in np.unique(own)):
        ends = np.array(list(itertools.product(*(range(1 + d[k]) for k in rows))))
        clusters.append(
            (np.where(ends, after[rows], before[rows]), (-1) ** ends.sum(axis=1), rows[0])
        )

    def loss(gamma):
        return -sum(
            w[k] * np.log(signs @ joint(corners, gamma @ [1, g[k]], family))
            for corners, signs, k in clusters
        )

    return optimize.minimize(loss, [0.0, 0.0], method="Nelder-Mead", options={"xatol": 1e-6}).x


@pytest.mark.filterwarnings("ignore:The times are coarse")
@FAMILIES
@pytest.mark.parametrize("step", [None, 0.1, 0.5])
def test_maximises_the_likelihood_of_the_margins_intervals(family, step):
    data = families(1, 80, step=step).with_columns(d=pl.col("d") & (pl.col("t") < 1.6))
    options = {"cluster": "id", "strata": "s", "weights": "w"}
    fit, plain = (
        ch.copula_cox(data, MEMBER, "x", family=family, dependence="g", **options),
        ch.cox(data, MEMBER, "x", **options),
    )
    close(fit.tidy()[0, 2:].row(0), plain.tidy()[0, 2:].row(0))
    assert fit.tidy()["part", "term"][1:].rows() == [
        ("dependence", "Intercept"),
        ("dependence", "g"),
    ]
    # A narrow jump is taken at its middle, which is right to the square of its width.
    close(fit.coef[1:], twin(data, fit.coef[0], family), 1e-3)


@small_samples
@FAMILIES
@pytest.mark.parametrize(
    ("count", "largest", "step"), [(30, 4, 0.25), (30, 3, None), (10, 30, 0.25)]
)
def test_errors_are_the_derivative_of_both_stages(family, count, largest, step):
    data, profile = families(6, count, largest, step), {"x_1": 0.3, "x_2": -1, "s": 1, "u": 0.2}

    def fitted(own):
        return ch.copula_cox(
            own, MEMBER, "x", cluster="id", family=family, dependence="u", strata="s", weights="w"
        )

    def table(own):
        fit, at = fitted(own), [(0.5, 0.75), (0, 1), (1, 0.3)]
        return stacked(
            fit.tidy(),
            fit.kendall_tau({"u": [0, 1]}),
            fit.survival(profile, at),
            fit.conditional_probability(profile, at[:1]),
        )

    check_errors(data, table)
    slopes = influence(data, lambda own: fitted(own).coef)
    close(fitted(data).vcov(), slopes.T @ slopes, 1e-6)


@small_samples
@FAMILIES
def test_the_corrected_sandwich_allows_for_the_leverages_of_both_stages(family):
    """The dependence has the leverages of a weighted regression with one row for each cluster."""
    data = families(6, 30, step=0.25)
    options = {"cluster": "id", "family": family, "dependence": "u", "strata": "s", "weights": "w"}
    t, d, x, s, w = arrays(data, "t", "d", "x", "s", "w")
    margin = Part(t, d, x, strata=s, weights=w).corrected_influence(data["id"])
    # A cluster of one says nothing of the dependence.
    clusters = data.group_by("id").agg(pl.first("u"), pl.first("w") * (pl.len() > 1)).sort("id")
    u, weights = arrays(clusters, "u", "w")
    design = np.column_stack([np.ones(len(u)), u])
    shares = np.einsum("c,cp,cq->cpq", weights, design, design)
    slopes = influence(data, lambda moved: ch.copula_cox(moved, MEMBER, "x", **options).coef[1:])
    dependence = mancl_derouen(shares.sum(axis=0), shares, slopes @ shares.sum(axis=0))
    shifts = np.hstack([margin, dependence])
    close(ch.copula_cox(data, MEMBER, "x", **options).vcov("corrected"), shifts.T @ shifts, 1e-6)


def test_is_near_mets(eyes):
    """mets takes the Nelson-Aalen hazard just before a failure, and we the whole of its jump."""
    untied = eyes.with_columns(pl.col("futime") + pl.int_range(1, pl.len() + 1) * 1e-6)
    row, expected = (
        ch.copula_cox(untied, EYE, "trt + risk", cluster="id").tidy().row(-1, named=True),
        reference("dependence")["copula"],
    )
    assert abs(row["estimate"] - expected["estimate"]) < 0.1 * expected["std_error"]
    assert row["std_error"] == pytest.approx(expected["std_error"], rel=0.05)


@FAMILIES
def test_predictions_follow_the_copula(eyes, family):
    fit = pickle.loads(
        pickle.dumps(ch.copula_cox(eyes, EYE, None, cluster="id", family=family, dependence="type"))
    )
    eta = np.cumsum(fit.coef)
    strength = np.exp(eta)
    table = fit.kendall_tau()
    assert table["type"].to_list() == ["adult", "juvenile"]
    close(table["estimate"], strength / (strength + (2 if family == "clayton" else 1)))
    hazards = -np.log(ch.kaplan_meier(eyes, EYE).survival([12, 48])["estimate"].to_numpy())
    found = fit.survival({"type": "juvenile"}, [(12, 48), (12, 0)], band=True, seed=1)
    close(found["estimate"], [joint(hazards, eta[1], family), np.exp(-hazards[0])])
    assert (found["band_low"] < found["estimate"]).all()
    resampled = fit.survival(
        {"type": "juvenile"}, [(12, 48), (12, 0)], bootstrap=ch.Bootstrap(100, seed=1)
    )
    np.testing.assert_allclose(resampled["std_error"], found["std_error"], rtol=0.25)


def opposed(count):
    """Pairs in which the sooner one member fails, the later the other."""
    time = np.arange(1.0, 2 * count + 1)
    columns = {"t": time / count, "d": True, "id": 1000 + np.minimum(time, 2 * count + 1 - time)}
    return pl.DataFrame(columns | {"x": np.sin(time), "g": 2}).cast({"id": pl.Int64, "g": pl.Int64})


@FAMILIES
def test_independence_is_a_result(family):
    fit = ch.copula_cox(opposed(50), MEMBER, "x", cluster="id", family=family)
    assert fit.glance()["converged"][0]
    assert fit.tidy()["estimate", "std_error"].row(-1) == (-np.inf, None)
    assert "at the boundary" in repr(fit)
    tau, error, low, high = fit.kendall_tau().row(0)[1:]
    assert (tau, error, low) == (0, None, 0)
    assert 0 < high < 0.4
    both, first, second = fit.survival({"x": 0}, [(0.5, 1), (0.5, 0), (0, 1)])["estimate"]
    close(both, first * second)
    close(fit.wald_test().row(0), fit.marginal.wald_test().row(0))
    with pytest.raises(ch.InputError, match="edge of its range"):
        fit.wald_test("Intercept")


@FAMILIES
@pytest.mark.parametrize("levels", ["[0, 1, 2]", "[2, 0, 1]"])
def test_one_independent_group_leaves_the_others_as_they_were(family, levels):
    data = families(1, 120).select("t", "d", "id", "x", "g")
    options = {"cluster": "id", "family": family, "strata": "g"}
    alone = ch.copula_cox(data, MEMBER, dependence="C(g)", **options).kendall_tau()
    fit = ch.copula_cox(
        pl.concat([data, opposed(50)]), MEMBER, dependence=f"C(g, levels={levels})", **options
    )
    close(fit.kendall_tau()[:2].to_numpy(), alone.to_numpy(), 1e-4)
    assert fit.kendall_tau()["estimate"][2] == 0
    assert np.isinf(fit.coef).tolist() == [levels[1] == "2"] * 2 + [True]


@FAMILIES
@pytest.mark.parametrize(
    ("count", "size", "step"), [(20_000, 2, 0.5), (5000, 10, 0.25), (1500, 100, 0.25)]
)
def test_heavy_ties_leave_tau_unbiased(family, count, size, step):
    name, dependence = ("clayton", 2) if family == "clayton" else ("hougaard", 2 / 3)
    data = ch.simulate.clusters(
        count, family=name, dependence=dependence, size=size, beta=0, censored=0, seed=1
    )
    data = data.with_columns(
        t=(pl.col("time") / step).ceil().clip(upper_bound=2 / step), d=pl.col("time") <= 2
    )
    row = (
        ch.copula_cox(data, MEMBER, cluster="cluster", family=family)
        .kendall_tau()
        .row(0, named=True)
    )
    assert abs(row["estimate"] - 1 / 3) < 3 * row["std_error"] < 0.05


def test_the_check_tells_the_families_apart():
    data = ch.simulate.clusters(
        8000, family="clayton", dependence=3, size=2, beta=1, censored=0.3, seed=1
    )
    misfit = {}
    for family in ("clayton", "gumbel"):
        fit = ch.copula_cox(data, ch.Surv("time", "event"), "z", cluster="cluster", family=family)
        table = fit.cross_ratio_check()
        misfit[family] = ((table["estimate"] - table["fitted"]) / table["std_error"]).abs().max()
    assert misfit["clayton"] < 4 < 10 < misfit["gumbel"]
    assert fit.plot_dependence().get_yscale() == "log"


def clayton_families(sizes, step=1e-9):
    """The cross ratio is 3. The frailties are quantiles, so that a hundred follow their law."""
    rng, own = np.random.default_rng(4), np.repeat(np.arange(len(sizes)), sizes)
    frailty = stats.gamma.ppf((rng.permutation(len(sizes)) + 0.5) / len(sizes), 0.5)
    time = np.log1p(rng.exponential(size=len(own)) / frailty[own]) / 2
    censoring = rng.uniform(0.5, 3, len(own))
    columns = {"t": np.ceil(np.minimum(time, censoring) / step), "d": time < censoring}
    return pl.DataFrame({"id": own} | columns)


@pytest.mark.parametrize("sizes", [[6] * 2000, [1, 2, 3, 12] * 700 + [3000], [2000] * 100])
def test_the_check_finds_the_cross_ratio_in_clusters_of_any_size(sizes):
    table = ch.copula_cox(clayton_families(sizes), MEMBER, cluster="id").cross_ratio_check()
    assert ((table["estimate"] - 3).abs() < 3 * table["std_error"]).all()
    assert table["std_error"][-1] < 5 / np.sqrt(len(sizes))


# Dropping the late rows leaves the frail families larger.
@pytest.mark.filterwarnings("ignore:The members of large clusters")
def test_the_check_is_the_cross_ratio_of_all_pairs_in_any_order_of_the_rows():
    data = clayton_families([2, 3, 4, 9] * 60, step=0.1).with_row_index()
    # Times this coarse are the check's own grid, once a censoring has moved down to a failure.
    data = data.filter(pl.col("t") <= 8).with_columns(size=pl.len().over("id"))
    pairs = data.join(data, on="id", suffix="_2").filter(pl.col("index") != pl.col("index_2"))
    weights, outcomes = 1 / (pl.col("size") * (pl.col("size") - 1)), [MEMBER, ch.Surv("t_2", "d_2")]
    twin = ch.joint_survival(pairs, outcomes, cluster="id", weights=weights)
    risks = 1 - ch.kaplan_meier(data, MEMBER).survival(range(1, 9))["estimate"].to_numpy()
    for rows in (data, data.sample(fraction=1, shuffle=True, seed=1)):
        table = ch.copula_cox(rows, MEMBER, cluster="id").cross_ratio_check()
        times = [1 + abs(risks - risk).argmin() for risk in table["risk"]]
        expected = twin.cross_ratio([(time, time) for time in times], errors=True)
        for name in ("estimate", "std_error", "conf_low", "conf_high"):
            close(table[name], expected[name])


def test_refusals():
    data = families(1)
    for outcome, options, message in [
        (LATE, {}, "delayed entry"),
        (LATE, {"enrolled": "together"}, "Cox margins are biased"),
        (MEMBER, {"dependence": "x"}, "changes within a cluster"),
        (MEMBER, {"weights": pl.col("x").abs()}, "changes within a cluster"),
        (MEMBER, {"family": "frank"}, "family must be"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            ch.copula_cox(data, outcome, "x", cluster="id", **options)
    with pytest.warns(ch.ConvergenceWarning, match="fail together"):
        fit = ch.copula_cox(pl.concat([families(1, 200, largest=1)] * 2), MEMBER, cluster="id")
    assert fit.kendall_tau()["estimate"][0] is None


def test_breslow_ties_with_strong_effects_are_pointed_out():
    data = ch.simulate.clusters(500, beta=2.0, design="cluster", seed=1)
    data, member = data.with_columns((pl.col("time") * 5).ceil()), ch.Surv("time", "event")
    with pytest.warns(ch.AssumptionWarning, match="by roughly 4%. Use finer times"):
        ch.copula_cox(data, member, "z", cluster="cluster", ties="efron")
    with pytest.warns(ch.AssumptionWarning, match="Use ties='efron'"):
        ch.copula_cox(data, member, "z", cluster="cluster")
