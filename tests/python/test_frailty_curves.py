"""The errors of a frailty model's curves, against the inverse of its dense information."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from scipy import stats

pytestmark = [
    pytest.mark.filterwarnings("ignore::cohazard.SmallSampleWarning"),
    pytest.mark.filterwarnings("ignore::cohazard.EmptyRiskSetWarning"),
]
OUTCOME = ch.Surv("t", "d")


def cohort(clusters, size, strata):
    rng, rows = np.random.default_rng(3), clusters * size
    own, x, censoring = np.arange(rows) // size, rng.normal(size=rows), rng.uniform(0, 9, rows)
    time = rng.exponential(size=rows) / (rng.gamma(0.5, 2, clusters)[own] * np.exp(0.7 * x))
    columns = {"t": np.minimum(time, censoring), "d": time < censoring}
    return pl.DataFrame({"id": own, "x": x, "s": rng.integers(0, strata, rows)} | columns)


class Twin:
    """The parameters are the coefficient, the variance, and the logs of the baseline's jumps."""

    def __init__(self, data):
        self.fit = ch.frailty_cox(data, OUTCOME, "x", cluster="id", strata="s")
        own, x, s, t, d = (data[name].to_numpy() for name in ("id", "x", "s", "t", "d"))
        (self.beta, self.theta), self.s, self.t = self.fit.coef, s[d], t[d]
        members, theta = (own == np.unique(own)[:, None]) * 1.0, self.theta
        exposed = ((s[:, None] == self.s) & (t[:, None] >= self.t)) * np.exp(self.beta * x)[:, None]
        first, second, third = (members @ (exposed * x[:, None] ** k) for k in range(3))
        count, self.jumps = members @ d, 1 / first.sum(axis=0)
        for _ in range(5000):
            cost = (1 + theta * count) / (1 + theta * (first @ self.jumps))
            self.jumps = 1 / (cost @ first)
        total, earlier = first @ self.jumps, np.concatenate([np.arange(k) for k in count])
        share, slopes = 1 / (1 + theta * total), np.c_[second @ self.jumps, first * self.jumps]
        psi = np.diag(np.r_[cost @ third @ self.jumps, cost @ first * self.jumps])
        psi[0, 1:] = psi[1:, 0] = cost @ second * self.jumps
        psi -= slopes.T * (theta * cost * share) @ slopes
        mixed = ((count - total) * share**2) @ slopes
        bend = 2 * np.log1p(theta * total) / theta**3 - 2 * total * share / theta**2
        bend = (bend - (1 / theta + count) * (total * share) ** 2).sum()
        bend += ((earlier / (1 + earlier * theta)) ** 2).sum()
        information = np.insert(np.insert(psi, 1, mixed, 0), 1, np.insert(mixed, 1, bend), 1)
        self.covariance = np.linalg.inv(information)

    def slopes(self, times, x, s, frailty=None):
        """The derivatives of minus the log of survival. ``x`` and ``s`` may be given by failure."""
        terms = (self.t <= np.array(times)[:, None]) * (self.s == s) * self.jumps
        terms = terms * np.exp(self.beta * x)
        total, theta = terms.sum(axis=1), self.theta
        slopes = np.c_[(terms * x).sum(axis=1), 0 * total, terms]
        if frailty:
            return frailty * slopes
        slopes /= (1 + theta * total)[:, None]
        slopes[:, 1] = total / (1 + theta * total) / theta - np.log1p(theta * total) / theta**2
        return slopes

    def check(self, table, slopes):
        expected = np.sqrt((slopes @ self.covariance * slopes).sum(axis=1))
        np.testing.assert_allclose(table["std_error"], expected, rtol=1e-5, atol=1e-12)


@pytest.fixture(scope="module", params=[(400, 4, 2), (400, 4, 40), (12, 100, 2)], ids=str)
def twin(request):
    return Twin(cohort(*request.param))


TIMES = np.geomspace(0.004, 5, 400)


@pytest.mark.parametrize("frailty", [None, 2])
@pytest.mark.parametrize("start", [None, 0.3])
def test_every_time_and_stratum_has_its_exact_error(twin, frailty, start):
    strata, times = np.unique(twin.s), TIMES[(start or 0) < TIMES]
    profiles = {"x": np.linspace(-1, 2, len(strata)), "s": strata}
    slopes = [
        twin.slopes(times, x, s, frailty) - twin.slopes([start or 0], x, s, frailty)
        for x, s in zip(*profiles.values(), strict=True)
    ]
    table = twin.fit.cumulative_hazard(profiles, times, frailty=frailty, start=start)
    twin.check(table, np.vstack(slopes))


@pytest.mark.parametrize("start", [None, 0.3])
def test_a_path_through_two_strata_has_its_exact_errors(twin, start):
    path = ch.Path({"start": [0, 0.1, 1], "stop": [0.1, 1, 9], "x": [1, -1, 2], "s": [0, 1, 0]})
    piece, times = np.searchsorted([0.1, 1], twin.t), TIMES[(start or 0) < TIMES]
    along = np.array([1, -1, 2])[piece], np.array([0, 1, 0])[piece]
    slopes = twin.slopes(times, *along) - twin.slopes([start or 0], *along)
    twin.check(twin.fit.cumulative_hazard(path, times, start=start), slopes)


def test_a_difference_has_its_exact_errors_and_band(twin):
    times, sides = np.sort(twin.t[(twin.s < 2) & (twin.t < 3)]), [(1, 0), (0, 1)]
    first, second = ({"x": x, "s": s} for x, s in sides)
    options = {"quantity": "cumulative_hazard", "band": True, "draws": 4000, "seed": 1}
    table = twin.fit.difference(first, second, times, **options)
    slopes = twin.slopes(times, *sides[0]) - twin.slopes(times, *sides[1])
    twin.check(table, slopes)
    root = slopes @ np.linalg.cholesky(twin.covariance)
    draws = root @ np.random.default_rng(1).normal(size=(root.shape[1], 8000))
    covered = (abs(draws).max(axis=0) <= (table["band_high"] - table["estimate"])[0]).mean()
    assert abs(covered - 0.95) < stats.norm.isf(1e-4) * np.sqrt(0.95 * 0.05 * (1 / 4000 + 1 / 8000))


def test_a_large_sample_s_errors_depend_on_no_other_time_or_thread():
    fit = ch.frailty_cox(cohort(5000, 4, 2), OUTCOME, "x", cluster="id", strata="s")
    profiles, tables = {"x": [0, 1, 2], "s": [1, 1, 0]}, []
    for threads in (1, 3):
        with ch.config(threads=threads):
            tables.append(fit.survival(profiles, TIMES))
    assert tables[0].equals(tables[1])
    alone = [fit.survival({"x": 0, "s": 1}, [time])["std_error"][0] for time in TIMES[::57]]
    np.testing.assert_allclose(tables[0]["std_error"][:400:57], alone, rtol=1e-5)
