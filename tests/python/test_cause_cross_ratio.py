import itertools

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import close, cohort, matrix, outcomes, seeds, small_samples

MEMBERS = [ch.Competing(f"time_{k}", f"cause_{k}") for k in (1, 2)]
UNCENSORED = [ch.Competing(f"time_{k}", f"cause_{k}", censored=None) for k in (1, 2)]


def enumerated(time, cause, causes, cuts, exchangeable=False):
    """The counts and each pair's influence in every bin, from every pairing."""
    n, subject = len(time), np.arange(len(time))
    if exchangeable:
        time, cause, subject = (
            np.vstack([time, time[:, ::-1]]),
            np.vstack([cause, cause[:, ::-1]]),
            np.tile(subject, 2),
        )
    gap = time[:, None] - time
    first, first_cause = np.minimum(time[:, None], time), np.where(gap < 0, cause[:, None], cause)
    counts, influences = [], []
    for box in itertools.product(*(itertools.pairwise([-1, *c, np.inf]) for c in cuts)):
        low, high = np.transpose(box)
        wanted = ((low < first) & (first <= high) & (first_cause == causes)).all(axis=2) & (
            subject[:, None] != subject
        )
        c, d = (
            np.bincount(subject, (wanted & (sign * gap.prod(axis=2) > 0)).sum(axis=1), n)
            for sign in (1, -1)
        )
        counts.append([c.sum() / 2, d.sum() / 2])
        regular = c.any() and d.any() and np.abs(c * d.sum() - d * c.sum()).max() > 0
        influences.append(
            2 * (c - c.sum() / d.sum() * d) / d.sum() if regular else np.full(n, np.nan)
        )
    return np.array(counts), np.array(influences)


def with_causes(seed, n, tied=True):
    rng = np.random.default_rng(seed)
    return cohort(seed, n, tied=tied).with_columns(
        c0=rng.permutation(n) % 3, c1=rng.permutation(n) % 3
    )


COMPETING = [ch.Competing(f"t{k}", f"c{k}") for k in (0, 1)]


@small_samples
@given(seeds, st.booleans(), st.booleans(), st.sampled_from([(1, 1), (1, 2), (0, 1)]))
def test_agrees_with_enumerated_pairings(seed, tied, exchangeable, causes):
    data, cuts = with_causes(seed, 90, tied), ([2, 4], [3])
    fit = ch.cause_cross_ratio(data, COMPETING, causes=causes, cuts=cuts, exchangeable=exchangeable)
    counts, influences = enumerated(
        matrix(data, "t"), matrix(data, "c"), causes, cuts, exchangeable
    )
    assert fit.tidy()["concordant", "discordant"].to_numpy().tolist() == counts.tolist()
    close(fit.vcov(), influences @ influences.T)


def test_one_cause_and_one_bin_is_kendall_s_tau_past_32_bits():
    data = cohort(1, 200_000, tied=False).with_columns(d0=True, d1=True)
    data = data.with_columns(pl.col("t0", "t1").rank())
    fit, tau = (
        ch.cause_cross_ratio(data, outcomes()),
        stats.kendalltau(data["t0"], data["t1"]).statistic,
    )
    close(fit.tidy()["estimate"], [(1 + tau) / (1 - tau)], 1e-12)
    close(fit.kendall_tau()["estimate"], [tau], 1e-12)
    assert fit.tidy()["concordant"][0] + fit.tidy()["discordant"][0] == 200_000 * 199_999 // 2


@pytest.fixture(scope="module")
def grouped():
    data = with_causes(3, 600)
    fit = ch.cause_cross_ratio(data, COMPETING, causes=1, cuts=[3], by="s")
    return data, fit, np.log(fit.tidy()["estimate"].to_numpy())


def test_intervals_on_both_scales(grouped):
    _, fit, _ = grouped
    log, plain, z = fit.tidy(0.9), fit.tidy(0.9, scale="plain"), stats.norm.ppf(0.95)
    names = (
        "s low_1 high_1 low_2 high_2 concordant discordant estimate std_error conf_low conf_high"
    )
    assert log.columns == names.split()
    assert log.row(1)[:5] == (0, 0, 3, 3, np.inf)
    close(plain["conf_low"], log["estimate"] - z * log["std_error"])
    close(log["conf_high"], log["estimate"] * np.exp(z * log["std_error"] / log["estimate"]))
    close(
        fit.sample_size(relative_error=0.05)["pairs"],
        np.ceil(300 * (log["std_error"] / log["estimate"] / 0.05) ** 2),
    )


def test_tests_are_wald_tests_of_the_log_ratios(grouped):
    _, fit, logs = grouped
    covariance = fit.vcov() / np.outer(np.exp(logs), np.exp(logs))

    def wald(rows):
        return rows @ logs @ np.linalg.solve(rows @ covariance @ rows.T, rows @ logs)

    first, second = np.eye(8)[:4], np.eye(8)[4:]
    close(fit.independence_test()["statistic"], [wald(first), wald(second)])
    close(fit.independence_test(by_bin=True)["statistic"], logs**2 / np.diag(covariance))
    close(
        fit.constancy_test()["statistic"], [wald(np.diff(each, axis=0)) for each in (first, second)]
    )
    close(
        fit.equality_test().row(0),
        [wald(first - second), 4, stats.chi2.sf(wald(first - second), 4)],
    )
    close(fit.equality_test(by_bin=True)["statistic"], [wald(row[None]) for row in first - second])


def test_the_contrast_is_a_ratio_of_ratios(grouped):
    data, fit, _ = grouped
    rows = data.filter(s=1)
    ratios, relative = [], []
    for cause in (1, 2):
        counts, influences = enumerated(
            matrix(rows, "t"), matrix(rows, "c"), (cause, 1), ([3], [3])
        )
        ratios.append(counts[:, 0] / counts[:, 1])
        relative.append(influences / ratios[-1][:, None])
    table = fit.contrast(2).filter(s=1)
    close(table["estimate"], ratios[0] / ratios[1])
    close(
        table["std_error"] / table["estimate"],
        np.sqrt(((relative[0] - relative[1]) ** 2).sum(axis=1)),
    )


def test_exchangeable_members_may_be_listed_in_either_order():
    data = with_causes(1, 400, tied=False)
    swap = pl.col("z") == 1
    swapped = data.with_columns(
        pl.when(swap).then(f"{c}{1 - k}").otherwise(f"{c}{k}").alias(f"{c}{k}")
        for c in "tc"
        for k in (0, 1)
    )
    fits = [
        ch.cause_cross_ratio(each, COMPETING, causes=1, quantiles=2, exchangeable=True)
        for each in (data, swapped)
    ]
    assert fits[0].tidy().equals(fits[1].tidy())
    assert fits[0].constancy_test()["df"][0] == 2


def test_causes_may_be_labels():
    data = with_causes(1, 200)
    named = data.with_columns(
        pl.col("c0", "c1").replace_strict({0: "alive", 1: "cancer", 2: "death"})
    )
    members = [ch.Competing(f"t{k}", f"c{k}", censored="alive") for k in (0, 1)]
    fit = ch.cause_cross_ratio(
        named.cast({"c1": pl.Categorical}), members, causes=("cancer", "death")
    )
    assert fit.tidy().equals(ch.cause_cross_ratio(data, COMPETING, causes=(1, 2)).tidy())
    assert fit.glance()["censored"][0] == 134
    with pytest.raises(ch.InputError, match="cause 'stroke'"):
        ch.cause_cross_ratio(named, members, causes="stroke")


@pytest.mark.parametrize("exchangeable", [False, True])
def test_the_bootstrap_agrees_with_the_u_statistic(exchangeable):
    data = ch.simulate.competing_risks(800, seed=1)
    options = {"causes": 1, "exchangeable": exchangeable}
    tables = [
        ch.cause_cross_ratio(data, UNCENSORED, bootstrap=b, **options).tidy()
        for b in (None, ch.Bootstrap(2000, seed=1))
    ]
    columns = ["std_error", "conf_low", "conf_high"]
    assert tables[1][columns].row(0) == pytest.approx(tables[0][columns].row(0), rel=0.06)


def test_a_bin_without_discordant_pairings_keeps_its_counts():
    data = pl.DataFrame({"t0": [1, 2, 3], "t1": [1, 2, 3], "d0": True, "d1": True})
    with pytest.warns(ch.UndefinedEstimateWarning, match="no discordant"):
        fit = ch.cause_cross_ratio(data, outcomes())
    assert fit.tidy().row(0)[4:] == (3, 0, None, None, None, None)
    assert fit.kendall_tau()["estimate"][0] == 1
    assert fit.independence_test()["p_value"][0] is None


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ({"share": 0.2}, [6] * 4),
        ({"frailty": "stable", "dependence": 0.6}, [4.72, 2.36, 2.37, 2.05]),
    ],
)
def test_the_simulator_has_the_ratios_of_tables_one_and_two(design, expected):
    data = ch.simulate.competing_risks(200_000, seed=1, **design)
    table = ch.cause_cross_ratio(data, UNCENSORED, causes=1, quantiles=[0.5]).tidy()
    assert table["estimate"].to_list() == pytest.approx(expected, rel=0.05)


def test_a_candidate_ratio_gives_the_size_that_data_with_that_ratio_need():
    both = [ch.Surv(f"time_{k}", f"event_{k}") for k in (1, 2)]
    pilot, truth = (
        ch.cause_cross_ratio(
            ch.simulate.clayton_oakes(20_000, theta=own, gamma=0, beta=[0, 0], seed=1), both
        )
        for own in (1.0, 1.5)
    )
    own = pilot.sample_size(std_error=0.1, ratio=pilot.tidy()["estimate"][0])["pairs"][0]
    assert abs(own - pilot.sample_size(std_error=0.1)["pairs"][0]) <= 1
    # The size is rough, but it must undo most of the pilot's shortfall.
    needed = truth.sample_size(std_error=0.1)["pairs"][0]
    assert (
        abs(pilot.sample_size(std_error=0.1, ratio=2.5)["pairs"][0] - needed) < (needed - own) / 2
    )
    with pytest.raises(ch.InputError, match="positive"):
        pilot.sample_size(std_error=0.1, ratio=0)
