import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, stacked
from scipy import optimize
from support import SHARED, close, matrix, outcomes, small_samples

CUTS = [[0.3, 0.6, 1.2], [0.5, 1.0]]
AT = ch.grid([0, 0.2, 0.6, 0.9, 1.2], [0, 0.4, 1])
OPTIONS = {"method": "van-der-laan", "cuts": CUTS, "censoring_times": ["c0", "c1"]}


def pairs(seed, n, step=None, longest=2.5):
    rng = np.random.default_rng(seed)
    failure = np.log1p(rng.exponential(size=(2, n)) / rng.exponential(size=n))
    end = rng.uniform(0, longest, (2, n))
    if step:
        failure, end = (np.round(np.ceil(own / step) * step, 6) for own in (failure, end))
    columns = {
        "id": np.arange(n) // 2,
        "w": rng.choice([0.5, 1, 2.25], n),
        "s": rng.integers(0, 2, n),
    }
    for k in (0, 1):
        columns |= {
            f"t{k}": np.minimum(failure[k], end[k]),
            f"d{k}": failure[k] <= end[k],
            f"c{k}": end[k],
        }
    return pl.DataFrame(columns)


def twin(data):
    """The EM algorithm, with a mass for each subject whose reduced times are both known."""
    t, d, c, w = (*(matrix(data, name) for name in "tdc"), data["w"].to_numpy())
    cells, known, passed = np.zeros((3, *t.shape), dtype=int)
    for k, cuts in enumerate(CUTS):
        passed[:, k], cells[:, k] = (
            np.searchsorted(cuts, c[:, k], "right"),
            np.searchsorted(cuts, t[:, k]),
        )
        seen = d[:, k] & (cells[:, k] < passed[:, k])
        known[:, k], cells[:, k] = (
            seen | (passed[:, k] == len(cuts)),
            np.where(seen, cells[:, k], len(cuts)),
        )
        t[:, k] = np.where(seen, t[:, k], np.inf)
    points = np.flatnonzero(known.all(axis=1))
    inside = np.where(
        known[:, None], cells[:, None] == cells[points], passed[:, None] <= cells[points]
    ).all(axis=2)
    inside[points] = np.eye(len(points))
    masses = np.full(len(points), 1 / len(points))
    for _ in range(3000):
        masses *= (w / (inside @ masses)) @ inside / w.sum()
    return [masses @ (t[points] > point).all(axis=1) for point in AT]


@pytest.mark.parametrize("step", [None, 0.1])
def test_equals_the_em_algorithm(step):
    data = pairs(1, 400, step)
    found = ch.joint_survival(data, outcomes(), by="s", weights="w", **OPTIONS).survival(AT)
    close(found["estimate"], np.ravel([twin(data.filter(s=group)) for group in (0, 1)]), 1e-8)


def test_without_censoring_it_is_the_empirical_survival():
    data = pairs(2, 200, longest=1e9)
    fit = ch.joint_survival(data, outcomes(), **OPTIONS)
    close(
        fit.survival(AT)["estimate"],
        [(matrix(data, "t") > point).all(axis=1).mean() for point in AT],
    )
    close(
        fit.cross_ratio([(1, 1)]).to_numpy(),
        ch.joint_survival(data, outcomes()).cross_ratio([(1, 1)]).to_numpy(),
    )


@small_samples
def test_errors_are_the_derivative():
    def table(data):
        fit = ch.joint_survival(data, outcomes(), **OPTIONS, **SHARED)
        return stacked(
            fit.survival(AT[4:], errors=True),
            fit.concordance([(1, 1)], errors=True),
            fit.survival([0.5], part="t1", errors=True),
        )

    check_errors(pairs(3, 60, 0.1), table)


@small_samples
@pytest.mark.parametrize("seed", range(20))
def test_it_is_a_distribution_however_sparse(seed):
    fit = ch.joint_survival(pairs(seed, 25), outcomes(), **OPTIONS | {"cuts": None})
    assert fit.check_surface()["negative_cells", "rising_steps"].row(0) == (0, 0)
    close(fit.survival([(0, 0)])["estimate"], [1])


def test_it_ends_at_the_last_cut_and_needs_the_censoring_times():
    data = pairs(1, 100)
    with pytest.warns(ch.UndefinedEstimateWarning):
        table = ch.joint_survival(data, outcomes(), **OPTIONS).survival([(1.2, 0.1), (1.21, 0.1)])
    assert table["estimate"].is_null().to_list() == [False, True]
    for options, message in [
        ({"censoring_times": None}, "needs censoring_times="),
        ({"censoring_times": "c0"}, "does not agree with 't1'"),
        ({"cuts": [1, 0.5]}, "rising order"),
        ({"method": "dabrowska"}, "need method='van-der-laan'"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            ch.joint_survival(data, outcomes(), **OPTIONS | options)


@small_samples
@pytest.mark.parametrize("seed", range(8))
def test_a_sparse_tail_has_the_mass_that_maximises_the_likelihood(seed):
    data, cuts = pairs(seed, 40, longest=1.6), np.array([0.25, 0.5, 0.75, 1.0])
    t, d, c = (matrix(data, name) for name in "tdc")
    cell, passed = np.searchsorted(cuts, t), np.searchsorted(cuts, c, "right")
    seen = d & (cell < passed)
    known, first = (seen | (passed == 4)).all(axis=1), np.where(seen, cell, passed)
    # Mass may lie where somebody is known to be, and in each subject's last possible cell.
    support = np.unique(np.vstack([first[known], np.where(seen, cell, 4)]), axis=0)
    inside = np.where(seen[:, None], support == first[:, None], support >= first[:, None]).all(
        axis=2
    )
    found = optimize.minimize(
        lambda p: p.sum() - np.log(inside @ p + 1e-300).mean(),
        np.full(len(support), 1 / len(support)),
        jac=lambda p: 1 - (1 / (inside @ p + 1e-300)) @ inside / len(data),
        method="SLSQP",
        bounds=[(1e-12, 1)] * len(support),
        options={"ftol": 1e-15, "maxiter": 1000},
    )
    expected = [found.x @ (support > own).all(axis=1) for own in np.ndindex(4, 4)]
    fit = ch.joint_survival(data, outcomes(), **OPTIONS | {"cuts": cuts})
    close(fit.survival(ch.grid(cuts, cuts))["estimate"], expected, 1e-6)


def test_a_group_ends_at_the_last_cut_that_its_follow_up_reaches():
    data = pl.concat(
        [pairs(1, 300, longest=end).with_columns(s=k) for k, end in enumerate([2.5, 1.1])]
    )
    with pytest.warns(ch.UndefinedEstimateWarning):
        table = ch.joint_survival(data, outcomes(), by="s", **OPTIONS).survival(
            [(0.6, 0.1), (0.9, 0.1)]
        )
    assert table["estimate"].is_null().to_list() == [False, False, False, True]
