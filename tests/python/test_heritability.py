"""Tetrachoric correlations and heritability, against closed forms and plain optimisation."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, stacked
from scipy import integrate, optimize, stats
from support import close, small_samples

TWINS = [ch.Competing(f"age_{k}", f"cause_{k}") for k in (1, 2)]
OPTIONS = {"causes": 1, "by": "zygosity", "exchangeable": True}
LOADS = {"ACE": [[1, 1], [0.5, 1]], "AE": [[1], [0.5]], "ADE": [[1, 1], [0.5, 0.25]]}


def counted(**tables):
    """Ill at 60 or followed to 90: both ill, the first alone, the second, and neither."""
    rows = [
        (name, 60 if a else 90, a, 60 if b else 90, b)
        for name, counts in tables.items()
        for (a, b), count in zip([(1, 1), (1, 0), (0, 1), (0, 0)], counts, strict=True)
        for _ in range(count)
    ]
    return pl.DataFrame(rows, ["zygosity", "age_1", "cause_1", "age_2", "cause_2"], orient="row")


def correlation(both, first, second, neither):
    total = both + first + second + neither
    h, k = stats.norm.ppf([(both + first) / total, (both + second) / total])

    def chance(r):
        def given(x):
            return stats.norm.pdf(x) * stats.norm.cdf((k - r * x) / np.sqrt(1 - r * r))

        return integrate.quad(given, -10, h, epsabs=1e-14)[0]

    return optimize.brentq(lambda r: chance(r) - both / total, -0.9999, 0.9999, xtol=1e-13)


@small_samples
@pytest.mark.parametrize(
    "table",
    [
        (30, 20, 20, 30),
        (40, 160, 60, 2000),
        (1, 300, 200, 900),
        (500, 3, 9, 4000),
        (6, 30, 30, 90000),
    ],
)
def test_without_censoring_the_correlation_is_that_of_the_table(table):
    found = ch.joint_incidence(counted(MZ=table), TWINS, causes=1).tetrachoric([70, 90])
    close(found["estimate"], [correlation(*table)] * 2, 1e-8)


def test_the_median_split_has_a_closed_form():
    fit = ch.joint_incidence(counted(MZ=(300, 200, 200, 300)), TWINS, causes=1, exchangeable=True)
    found, angle = fit.tetrachoric([70]), 2 * np.pi * (0.3 - 0.25)
    assert found.columns[:2] == ["time", "at_risk"]
    error = np.pi * np.cos(angle) * np.sqrt(0.6 * 0.4 / 1000)
    close(found["estimate", "std_error"].row(0), [np.sin(angle), error])


@pytest.mark.filterwarnings("ignore:.*no A.?E model")
@pytest.mark.parametrize("model", LOADS)
@pytest.mark.parametrize(
    "fraternal", [(18, 82, 82, 818), (30, 70, 70, 830), (50, 50, 50, 850), (8, 92, 92, 808)]
)
def test_shares_and_limits_are_those_of_bounded_least_squares(model, fraternal):
    fit = ch.joint_incidence(
        counted(MZ=(42, 58, 58, 842), DZ=fraternal), TWINS, pooled_margins=True, **OPTIONS
    )
    observed, loads = fit.tetrachoric([70])["estimate"].to_numpy()[::-1], np.array(LOADS[model])
    precision = np.linalg.inv(fit.curve_vcov([70], quantity="tetrachoric")[::-1, ::-1])

    def distance(free):
        return (observed - loads @ free) @ precision @ (observed - loads @ free)

    def least(loss, *more):
        limits = [{"type": "ineq", "fun": each} for each in (lambda free: 1 - free.sum(), *more)]
        start, bounds = np.full(len(model) - 1, 0.3), [(0, 1)] * (len(model) - 1)
        return optimize.minimize(loss, start, bounds=bounds, constraints=limits, tol=1e-12).x

    def shares(free):
        return np.append(free, 1 - free.sum())

    found, best = fit.heritability([70], model=model), least(distance)
    assert found["component"].to_list() == [*model]
    close(found["estimate"], shares(best), 1e-5)
    assert found["bounded"].to_list() == [shares(best).min() < 1e-7] * len(model)
    most = distance(best) + stats.chi2.ppf(0.95, 1)
    for k in range(len(model)):
        ends = [
            least(lambda x, k=k, sign=sign: sign * shares(x)[k], lambda x: most - distance(x))
            for sign in (1, -1)
        ]
        close(found["conf_low", "conf_high"].row(k), [shares(end)[k] for end in ends], 1e-5)


def register(n=6000, seed=3):
    twins = ch.simulate.twins(n, risk=0.4, correlations=(0.5, 0.35), seed=seed)
    return ch.to_pairs(twins, cluster="pair").with_columns(w=1.0, id=pl.col("pair") % 30)


@small_samples
@pytest.mark.parametrize("pooled", [False, True])
def test_errors_are_the_derivative(pooled):
    def table(data):
        fit = ch.joint_incidence(
            data, TWINS, cluster="id", weights="w", pooled_margins=pooled, **OPTIONS
        )
        shares, (dz, mz) = fit.heritability([85]), fit.tetrachoric([85])["estimate"]
        close(shares["estimate"], [2 * (mz - dz), 2 * dz - mz, 1 - mz])
        return stacked(shares)

    check_errors(register(), table)


def test_pooled_margins_are_the_risk_of_all_twins_and_the_test_compares_their_own():
    pairs, ages = register(), [70, 85]
    members = pl.concat(
        pairs.select("pair", "zygosity", age=f"age_{k}", cause=f"cause_{k}") for k in (1, 2)
    )
    member, fit = (
        ch.Competing("age", "cause"),
        ch.joint_incidence(pairs, TWINS, pooled_margins=True, **OPTIONS),
    )
    everyone = ch.cumulative_incidence(members, member, cluster="pair").incidence(ages, cause=1)
    close(stacked(fit.risk(ages)), stacked(everyone, everyone))
    own = ch.cumulative_incidence(members, member, by="zygosity", cluster="pair")
    gaps, covariance = (
        own.difference("MZ", "DZ", ages, cause=1)["estimate"].to_numpy(),
        own.curve_vcov(ages, cause=1),
    )
    statistic = gaps @ np.linalg.solve(covariance[:2, :2] + covariance[2:, 2:], gaps)
    close(
        fit.margin_test(ages)["statistic", "df", "p_value"].row(0),
        [statistic, 2, stats.chi2.sf(statistic, 2)],
    )
    unequal = counted(MZ=(90, 110, 110, 690), DZ=(20, 80, 80, 820)).with_columns(
        pl.col("age_1", "age_2") + pl.int_range(2000) % 7
    )
    with pytest.warns(ch.AssumptionWarning, match="pooled have different risks"):
        ch.joint_incidence(unequal, TWINS, pooled_margins=True, **OPTIONS)


def test_a_band_is_wider_than_the_limits_and_narrower_than_bonferronis():
    fit, ages = ch.joint_incidence(register(20_000), TWINS, **OPTIONS), [65, 70, 75, 80, 85]
    found = fit.heritability(ages, band=True, seed=1).filter(component="E")
    widest = fit.heritability(ages, level=0.99).filter(component="E")
    assert (found["band_high"] > found["conf_high"]).all()
    assert (found["band_high"] < widest["conf_high"]).all()


def countries(n=24_000):
    names = pl.Series(["Denmark", "Finland", "Norway", "Sweden"])
    return register(n).with_columns(country=names[np.arange(n) % 4])


def test_each_further_group_has_its_own_result_and_unknown_zygosity_is_counted():
    pairs = countries().with_columns(
        zygosity=pl.when(pl.col("pair") < 400).then(pl.lit("?")).otherwise("zygosity")
    )
    fit = ch.joint_incidence(pairs, TWINS, **OPTIONS | {"by": ["country", "zygosity"]})
    with pytest.warns(ch.MissingDataWarning, match="400 pairs of another zygosity"):
        found = fit.heritability([75, 85], identical="MZ", fraternal="DZ")
    assert found.columns[:3] == ["country", "time", "component"]
    norway = pairs.filter(pl.col("zygosity") != "?", country="Norway")
    alone = ch.joint_incidence(norway, TWINS, **OPTIONS).heritability([75, 85])
    close(stacked(found.filter(country="Norway")), stacked(alone))


def test_a_thin_tail_is_null_and_a_poor_model_is_pointed_out():
    fit = ch.joint_incidence(register(), TWINS, **OPTIONS)
    with pytest.warns(ch.SupportWarning, match="Under 10 pairs"):
        assert (
            fit.heritability([85, 101])["estimate"].is_null().to_list() == [False] * 3 + [True] * 3
        )
    fit = ch.joint_incidence(register(30_000), TWINS, **OPTIONS)
    with pytest.warns(ch.AssumptionWarning, match="no ACE model"):
        fit.heritability([85], identical="DZ", fraternal="MZ")


def test_the_table_counts_pairs_and_shows_the_components_once():
    fit = ch.joint_incidence(counted(MZ=(42, 50, 66, 842), DZ=(30, 70, 70, 830)), TWINS, **OPTIONS)
    table, shares = fit.table([70]), fit.heritability([70])
    assert table["zygosity", "pairs", "concordant", "discordant"].rows() == [
        ("DZ", 1000, 30, 140),
        ("MZ", 1000, 42, 116),
    ]
    assert [cell[:4] for cell in table["casewise concordance (95% CI)"]] == ["0.30", "0.42"]
    assert [cell[:4] for cell in table["A (95% CI)"]] == ["", f"{shares['estimate'][0]:.2f}"]
    assert "A (95% CI)" not in ch.joint_incidence(register(), TWINS, causes=1).table([80]).columns


def test_figures_have_a_panel_for_each_country():
    fit = ch.joint_incidence(countries(), TWINS, **OPTIONS | {"by": ["country", "zygosity"]})
    titles = [f"country = {name}" for name in ("Denmark", "Finland", "Norway", "Sweden")]
    for first in (fit.plot_heritability(), fit.plot_concordance()):
        assert [ax.get_title() for ax in first.figure.axes] == titles
        assert [ax.get_legend() is not None for ax in first.figure.axes] == [True] + [False] * 3
    line = fit.plot_heritability([75, 85]).lines[0]
    close(
        line.get_ydata(),
        fit.heritability([75, 85]).filter(country="Denmark", component="A")["estimate"],
    )


def test_refusals():
    pairs = register(2000).with_columns(
        kind=(pl.col("zygosity") == "MZ").cast(int), sex=pl.col("pair") % 2
    )
    fit, coded = (
        ch.joint_incidence(pairs, TWINS, causes=1, by=by) for by in ("zygosity", ["sex", "kind"])
    )
    for call, message in [
        (
            lambda: ch.joint_incidence(pairs, TWINS, causes=1).heritability([80]),
            "by= their zygosity",
        ),
        (lambda: fit.heritability([80], identical="mono"), "two values of one by= column"),
        (lambda: fit.heritability([80], identical="MZ", fraternal="MZ"), "different groups"),
        (lambda: fit.heritability([80], model="CE"), "model must be"),
        (lambda: fit.heritability([(70, 80)]), "list of times"),
        (lambda: fit.heritability([80], bootstrap=ch.Bootstrap(20)), "analytic limits"),
        (lambda: coded.heritability([80], identical=1, fraternal=0), "zygosity="),
        (
            lambda: ch.joint_incidence(pairs, TWINS, causes=(1, 2), by="zygosity").heritability(
                [80]
            ),
            "same cause",
        ),
        (
            lambda: ch.joint_incidence(
                pairs, TWINS, causes=1, by=["sex", "kind"], pooled_margins=True
            ),
            "Name the column",
        ),
        (
            lambda: ch.joint_incidence(pairs, TWINS, causes=1, enrolled="jointly"),
            "enrolled must be",
        ),
    ]:
        with pytest.raises(ch.InputError, match=message):
            call()
    assert (
        coded.heritability([80], identical=1, fraternal=0, zygosity="kind")["sex"].to_list()
        == [0] * 3 + [1] * 3
    )
