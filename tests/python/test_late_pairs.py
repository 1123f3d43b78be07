"""The joint incidence and the copula with late entry: their definitions and their derivatives."""

import itertools
import pickle

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, stacked
from families import LATE, MEMBER, arrays, families
from scipy import optimize
from support import SHARED, close, close_where_seen, matrix, small_samples, with_causes
from test_copula_cox import FAMILIES, joint

PAIR = [ch.Competing(f"t{k}", f"c{k}", entry=f"e{k}") for k in (0, 1)]
POINTS = [(4, 4), (3, 6), (6, 5)]
ENROLLED = pytest.mark.parametrize("enrolled", ["together", "separately"])


def by_cells(data, causes, together, start=0):
    """The joint incidence, the two risks and the survival at POINTS, cell by cell of the grid."""
    t, e, c, w = *(matrix(data, name) for name in "tec"), data["w"].to_numpy()
    grid = np.unique(t[(c > 0) & (t > start)])
    size, cells = len(grid), list(itertools.product(range(len(grid)), repeat=2))
    risky = [(e[:, [k]] < grid) & (t[:, [k]] >= grid) for k in (0, 1)]
    fails = [(t[:, [k]] == grid) & (c[:, [k]] > 0) for k in (0, 1)]
    own = [fails[k] & (c[:, [k]] == causes[k]) for k in (0, 1)]

    def double(a, b):
        return np.nan_to_num((a.T * w) @ b / ((risky[0].T * w) @ risky[1]).clip(1e-300))

    def masses(at_risk, ending, *kinds):
        hazards = [w @ (at_risk & kind) / (w @ at_risk).clip(1e-300) for kind in (ending, *kinds)]
        before = np.append(1, np.cumprod(1 - hazards[0]))[:-1]
        return [before * hazard for hazard in hazards[1:]]

    seen = (risky[0] & risky[1], fails[0] | fails[1])
    leading = [
        masses(*(seen if together else (risky[k], fails[k])), fails[k], own[k]) for k in (0, 1)
    ]
    hazard, mass, before = double(*fails), np.zeros((size, size)), np.zeros((size, size))

    def seconds(cell_masses):
        return [
            np.tril(cell_masses, -1).sum(1) * together,
            np.triu(cell_masses, 1).sum(0) * together,
        ]

    def survival(i, j):
        first, second = (leading[k][0] + seconds(mass)[k] for k in (0, 1))
        return 1 - first[:i].sum() - second[:j].sum() + mass[:i, :j].sum()

    for i, j in sorted(cells, key=lambda cell: (max(cell), -min(cell) if together else min(cell))):
        before[i, j] = survival(i, j)
        mass[i, j] = before[i, j] * hazard[i, j]
    before = before.clip(0)
    both, risks = before * double(*own), [double(own[0], fails[1]), double(fails[0], own[1])]
    risks = [leading[k][1] + seconds(before * risks[k])[k] for k in (0, 1)]
    ends = np.searchsorted(grid, POINTS, side="right")
    return np.array(
        [
            [both[:i, :j].sum(), risks[0][:i].sum(), risks[1][:j].sum(), survival(i, j)]
            for i, j in ends
        ]
    ).T


def mirrored(data):
    swap = {f"{name}{k}": f"{name}{1 - k}" for name in "tecd" for k in (0, 1)}
    return pl.concat([data, data.rename(swap).select(data.columns)])


@small_samples
@ENROLLED
@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize(
    ("causes", "exchangeable"), [((1, 2), False), ((1, 2), True), ((1, 1), True)]
)
@pytest.mark.parametrize("start", [None, 2])
def test_the_estimate_is_that_of_the_grid(enrolled, tied, causes, exchangeable, start):
    data = with_causes(3, 400 if tied else 70, tied)
    options = {"causes": causes, "exchangeable": exchangeable, "enrolled": enrolled, **SHARED}
    fit = ch.joint_incidence(data, PAIR, start=start, **options)
    rows = mirrored(data) if exchangeable else data
    rows = rows.filter(pl.min_horizontal("t0", "t1") > (start or 0))
    both, first, second, survival = by_cells(
        rows, causes, enrolled == "together" or bool(start), start or 0
    )
    assert fit.incidence(POINTS)["estimate"].null_count() == 0
    close(fit.incidence(POINTS)["estimate"], both)
    close(fit.casewise(POINTS)["estimate"], both / first)
    close(fit.risk([at[1] for at in POINTS], member=2)["estimate"], second)
    close_where_seen(fit._table(None, "survival", POINTS, {})["estimate"], survival)


@small_samples
@ENROLLED
@pytest.mark.parametrize(
    ("exchangeable", "start", "pooled"), [(False, None, False), (True, 1, True), (True, None, True)]
)
def test_errors_are_the_derivative(enrolled, exchangeable, start, pooled):
    def table(data):
        options = {"exchangeable": exchangeable, "start": start, "pooled_margins": pooled, **SHARED}
        fit = ch.joint_incidence(data, PAIR, causes=1, by="z", enrolled=enrolled, **options)
        reads = fit.incidence(POINTS), fit.risk_ratio(POINTS), fit.risk([5]), fit.tetrachoric([4])
        return stacked(*reads, fit.difference(1, 0, [4], quantity="tetrachoric"))

    check_errors(with_causes(4, 400).with_columns(id=pl.col("id") % 25), table)


@small_samples
@ENROLLED
def test_without_late_entry_a_start_is_a_landmark(enrolled):
    data, early = with_causes(5, 300), [ch.Competing(f"t{k}", f"c{k}") for k in (0, 1)]
    found = ch.joint_incidence(data, early, causes=1, start=2, enrolled=enrolled, **SHARED)
    later = data.filter(pl.min_horizontal("t0", "t1") > 2)
    expected = ch.joint_incidence(later, early, causes=1, **SHARED)
    close(stacked(found.casewise(POINTS)), stacked(expected.casewise(POINTS)))


@small_samples
@ENROLLED
def test_cut_rows_a_pickle_and_the_bootstrap_agree(enrolled):
    data = with_causes(6, 500).with_row_index("who").with_columns(e0=pl.min_horizontal("e0", "e1"))
    data, options = data.with_columns(e1="e0"), {"causes": 1, "enrolled": enrolled, **SHARED}
    middle = pl.col("e0") + 0.5
    head = data.with_columns(t0=middle, t1=middle, c0=0, c1=0).cast(data.schema)
    cut = pl.concat([data.with_columns(e0=middle, e1=middle), head])
    whole = ch.joint_incidence(data, PAIR, **options).casewise(POINTS)
    fit = pickle.loads(pickle.dumps(ch.joint_incidence(cut, PAIR, subject="who", **options)))
    close(stacked(fit.casewise(POINTS)), stacked(whole))
    resampled = fit.casewise(POINTS, bootstrap=ch.Bootstrap(400, seed=1))
    close(resampled["std_error"] / whole["std_error"], np.ones(3), 0.2)


def window(length, first=-20, enrolled="together"):
    """Twins whom a register sees for some years, from an age that is at least ``first``."""
    pairs = ch.to_pairs(ch.simulate.twins(30_000, risk=0.3, seed=2), cluster="pair")
    opens = pl.Series(np.random.default_rng(2).uniform(first, 75, len(pairs)))
    pairs = pairs.with_columns(entry=opens.clip(0), end=opens + length).filter(pl.col("end") > 0)
    for age, cause in (("age_1", "cause_1"), ("age_2", "cause_2")):
        seen, ends = pl.col(age) > pl.col("entry"), pl.col(age) <= pl.col("end")
        pairs = pairs.with_columns(
            pl.when(seen).then(pl.min_horizontal(age, "end")).alias(age), pl.col(cause) * ends
        )
    return (
        pairs.drop_nulls()
        if enrolled == "together"
        else pairs.filter(pl.col("age_1").is_not_null() | pl.col("age_2").is_not_null())
    )


TWINS = [ch.Competing(f"age_{k}", f"cause_{k}", entry="entry") for k in (1, 2)]


@ENROLLED
def test_values_without_support_are_null(enrolled):
    options = {"causes": 1, "exchangeable": True, "enrolled": enrolled}
    assert (
        ch.joint_incidence(window(70, -20, enrolled), TWINS, **options).casewise([(80, 80)])[
            0, "estimate"
        ]
        > 0
    )
    with pytest.warns(ch.SupportWarning, match="apart.*copula_cox"):
        found = ch.joint_incidence(window(8, -8, enrolled), TWINS, **options).tetrachoric([80])
    assert found["estimate"][0] is None
    fit = ch.joint_incidence(window(70, 60, enrolled), TWINS, **options)
    with pytest.warns(ch.SupportWarning, match="before 60.*start="):
        assert fit.risk([80])["estimate"][0] is None
    later = fit.risk([80], start=62)
    assert fit.plot_concordance(start=62, until=85).lines[0].get_xdata()[0] >= 62
    onset, alive = (1 - np.exp(-((np.array([62, 80]) / 75) ** 6))), np.exp(-((62 / 85) ** 8))
    alone = 0.3 * np.diff(onset)[0] / (0.3 * (1 - onset[0]) + 0.7 * alive)
    assert abs(later["estimate"][0] - alone) < 0.01 + 3 * later["std_error"][0]


def test_a_joint_entry_is_told_and_a_separate_one_is_quiet():
    with pytest.warns(ch.AssumptionWarning, match="share their entry"):
        ch.joint_incidence(window(70), TWINS, causes=1, enrolled="separately")
    told = pytest.warns(ch.AssumptionWarning, match=r"joint_incidence\(enrolled='together'\)")
    members = pl.concat(
        window(70).select("pair", "entry", age=f"age_{k}", cause=f"cause_{k}") for k in (1, 2)
    )
    member = ch.Competing("age", "cause", entry="entry")
    for fitted in (
        lambda: ch.joint_cox(window(70), TWINS, enrolled="together"),
        lambda: ch.pairwise_cox(members, member, cluster="pair", enrolled="together"),
    ):
        with told:
            fit = fitted()
        with pytest.warns(ch.AssumptionWarning, match="enrolled together"):
            fit.incidence(None, [(80, 80)], causes=1)
    apart = window(70, enrolled="separately")
    model = ch.joint_cox(apart, TWINS, enrolled="separately").incidence(None, [(80, 80)], causes=1)
    plain = ch.joint_incidence(apart, TWINS, causes=1, enrolled="separately").incidence([(80, 80)])
    close(stacked(model), stacked(plain), 1e-7)


def pair_likelihood(data, beta, family):
    """Its maximum, with each member's hazard at its entry, before its time and after it."""
    t, e, d, x, w, own = arrays(data, "t", "e", "d", "x", "w", "id")
    risk, hazards = np.exp(beta * x), np.zeros((3, len(t)))
    for time in np.unique(t[d]):
        failing, weighted = (t == time) & d, w * risk
        share = weighted[failing].sum() / weighted[(t >= time) & (e < time)].sum()
        jump = -np.log1p(-share) * w[failing].sum() / weighted[failing].sum()
        hazards += jump * risk * np.array([e >= time, (t >= time) & ~failing, t >= time])
    a, b = np.nonzero(np.triu(own[:, None] == own, 1))

    def loss(eta):
        def corner(i, j):
            return joint(np.column_stack([hazards[i, a], hazards[j, b]]), eta, family)

        seen = corner(1, 1) - d[a] * corner(2, 1) - d[b] * corner(1, 2) + d[a] * d[b] * corner(2, 2)
        return -w[a] @ np.log(seen / corner(0, 0))

    return optimize.minimize_scalar(loss, bounds=(-4, 3), options={"xatol": 1e-8}).x


def late_families(seed, count, step=None):
    return families(seed, count, step=step).with_columns(d=pl.col("d") & (pl.col("t") < 1.6))


COPULA = {"cluster": "id", "weights": "w", "enrolled": "separately"}


@small_samples
@FAMILIES
@pytest.mark.parametrize("step", [None, 0.25])
def test_the_copula_maximises_the_likelihood_of_pairs(family, step):
    data = late_families(1, 150, step)
    fit = ch.copula_cox(data, LATE, "x", family=family, **COPULA)
    close(fit.coef[:1], ch.cox(data, LATE, "x", **SHARED).coef)
    close(fit.coef[1], pair_likelihood(data, fit.coef[0], family), 1e-3)
    with pytest.raises(ch.InputError, match="no delayed entry"):
        fit.cross_ratio_check()


@small_samples
@FAMILIES
def test_the_copulas_errors_are_the_derivative(family):
    def table(data):
        fit = ch.copula_cox(data, LATE, "x", family=family, dependence="u", strata="s", **COPULA)
        profile = {"x": 0.3, "s": 1, "u": 0.2}
        return stacked(fit.tidy(), fit.survival(profile, [(0.5, 0.75)], errors=True))

    check_errors(late_families(6, 60, 0.25), table)


@small_samples
@pytest.mark.parametrize("late", [False, True])
def test_the_copula_joins_cut_rows(late):
    data = late_families(2, 100).with_row_index("who").with_columns(pl.col("e") * late)
    middle = (pl.col("e") + pl.col("t")) / 2
    cut = pl.concat([data.with_columns(e=middle), data.with_columns(t=middle, d=False)])
    whole = ch.copula_cox(data, LATE if late else MEMBER, "x", **COPULA)
    close(
        stacked(ch.copula_cox(cut, LATE, "x", subject="who", **COPULA).tidy()),
        stacked(whole.tidy()),
    )
    with pytest.raises(ch.InputError, match="must not change with time"):
        ch.copula_cox(
            cut.with_columns(x=pl.col("x") + pl.col("e")), LATE, "x", subject="who", **COPULA
        )


def test_the_copula_warns_when_nobody_is_seen_from_the_origin():
    data = ch.simulate.register(6000, late=0, covariates=1, seed=1).with_columns(entry=1000)
    member = ch.Surv("time", pl.col("cause") == 1, entry="entry")
    with pytest.warns(ch.AssumptionWarning, match="stretch that ends at 1000"):
        fit = ch.copula_cox(
            data.filter(pl.col("time") > 1000), member, cluster="family", enrolled="separately"
        )
    with pytest.warns(ch.SupportWarning, match="before 1000"):
        assert fit.survival(None, [(2000, 2000)])["estimate"][0] is None
