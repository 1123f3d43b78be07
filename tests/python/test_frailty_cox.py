import pickle

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from families import LATE, MEMBER, arrays, families
from scipy import optimize, stats
from scipy.special import gammaln
from support import EYE, VISITS, close, reference, small_samples

R = reference("dependence")["frailty"]

coarse = pytest.mark.filterwarnings("ignore:The times are coarse")


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("name", ["eyes", "bladder"])
def test_equals_coxph_at_the_profiled_maximum(eyes, name, ties):
    if name == "eyes":
        fit = ch.frailty_cox(eyes, EYE, "trt + risk", cluster="id", strata="laser", ties=ties)
    else:
        data = ch.datasets.bladder()
        fit = ch.frailty_cox(data, VISITS, "thiotepa + number", cluster="id", ties=ties)
    expected = R[f"{name} {ties}"]
    close(fit.coef, expected["estimate"], 1e-5)
    close(fit.glance()["log_likelihood"][0], expected["log_likelihood"], 1e-8)
    close(fit.frailties()["estimate"][:5], expected["first_frailties"], 1e-5)
    assert fit.tidy()["part", "term"].row(-1) == ("frailty", "variance")


class Dense:
    """The likelihood from its definition, in the slope, the variance and the logs of the steps."""

    def __init__(self, data, entry=False, truncated=False, efron=False):
        t, d, e, self.x, s, own = arrays(data, "t", "d", "e", "x", "s", "id")
        self.members = own == np.unique(own)[:, None]
        self.steps, spared, counts = [], [], []
        for stratum, time in sorted({*zip(s[d], t[d], strict=True)}):
            count = (d & (s == stratum) & (t == time)).sum()
            self.steps += [(stratum, time)] * (count if efron else 1)
            spared += [k / count for k in range(count if efron else 1)]
            counts += [1] * count if efron else [count]
        strata, times = np.array(self.steps).T
        same, self.counts, self.d = s[:, None] == strata, np.array(counts), d
        self.before = same & (times <= e[:, None] * entry)
        failing = d[:, None] & (t[:, None] == times)
        self.during = (same & (times <= t[:, None]) & ~self.before) * (1 - failing * spared)
        self.before = self.before * truncated

    def by_cluster(self, values):
        beta, theta, steps = values[0], values[1], np.exp(values[2:])
        during, before = (
            self.members @ (np.exp(beta * self.x) * (own @ steps))
            for own in (self.during, self.before)
        )
        shape, count = 1 / theta, self.members @ self.d.astype(int)
        own = gammaln(shape + count) - gammaln(shape) + count * np.log(theta)
        own += shape * np.log1p(theta * before) + self.members @ (beta * self.x * self.d)
        return own - (shape + count) * np.log1p(theta * (during + before))

    def value(self, values):
        return self.by_cluster(values).sum() + self.counts @ values[2:]

    def gradient(self, values, step=1e-4):
        moves = np.eye(len(values)) * step
        return np.array([self.value(values + h) - self.value(values - h) for h in moves]) / 2 / step

    def information(self, values, step=1e-3):
        moves = np.eye(len(values)) * step
        rows = [self.gradient(values - h) - self.gradient(values + h) for h in moves]
        return np.array(rows) / 2 / step

    def maximum(self, start, held=None):
        free = np.arange(len(start)) != held

        def full(own):
            return np.insert(own, held, start[held]) if held else own

        bounds = [(1e-3, None) if k == 1 else (None, None) for k in np.flatnonzero(free)]
        options = {"ftol": 1e-15, "gtol": 1e-9}
        found = optimize.minimize(
            lambda own: -self.value(full(own)),
            start[free],
            jac="3-point",
            bounds=bounds,
            options=options,
        )
        return full(found.x)

    def start(self):
        return np.array([0, 1, *[-2.5] * len(self.steps)])


CASES = {
    "untied": ({}, {}),
    "tied": ({"step": 0.25}, {}),
    "Efron's ties": ({"step": 0.25}, {"ties": "efron"}),
    "late entry": ({"step": 0.25}, {"truncated": False}),
    "truncated": ({"step": 0.25}, {"truncated": True}),
    "truncated, Efron's ties": ({"step": 0.5}, {"truncated": True, "ties": "efron"}),
}


def both(case):
    design, options = CASES[case]
    data, late = (
        families(2, 20 if case == "untied" else 30, **design).with_row_index(),
        "truncated" in options,
    )
    outcome, more = (LATE, {"subject": "index"}) if late else (MEMBER, {})
    fit = ch.frailty_cox(data, outcome, "x", cluster="id", strata="s", **options, **more)
    dense = Dense(data, late, options.get("truncated", False), "ties" in options)
    return fit, dense, dense.maximum(dense.start())


@pytest.mark.parametrize("case", CASES)
@coarse
def test_estimates_and_errors_equal_those_of_the_dense_likelihood(case):
    fit, dense, top = both(case)
    covariance = np.linalg.inv(dense.information(top))
    close(fit.coef, top[:2], 2e-5)
    close(fit.vcov(), covariance[:2, :2], 2e-5)
    close(fit.tidy()["std_error"], np.sqrt(np.diag(covariance)[:2]), 2e-5)

    def curves(values):
        hazards = [
            sum(
                np.exp(v)
                for (s, t), v in zip(dense.steps, values[2:], strict=True)
                if s == 1 and t <= at
            )
            for at in (0.5, 1)
        ]
        hazards = np.exp(0.7 * values[0]) * np.array(hazards)
        return np.array([*(1 + values[1] * hazards) ** (-1 / values[1]), *np.exp(-2 * hazards)])

    slopes = optimize.approx_fprime(top, curves, 1e-7)
    profile = {"x": 0.7, "s": 1}
    table = pl.concat(fit.survival(profile, [0.5, 1], frailty=own) for own in (None, 2))
    close(table["estimate"], curves(top), 2e-5)
    close(table["std_error"], np.sqrt(np.diag(slopes @ covariance @ slopes.T)), 2e-5)


@pytest.mark.parametrize("case", ["tied", "truncated"])
@coarse
def test_the_interval_and_the_test_follow_the_dense_profile(case):
    fit, dense, top = both(case)
    row = fit.tidy(0.8, exponentiate=True).row(-1, named=True)

    def fall(theta):
        start = np.array([top[0], theta, *top[2:]])
        return 2 * (dense.value(top) - dense.value(dense.maximum(start, held=1)))

    close([fall(row["conf_low"]), fall(row["conf_high"])], [stats.chi2.ppf(0.8, 1)] * 2, 1e-4)
    statistic, _, p = fit.variance_test().row(0)
    close(statistic, fall(1e-5), 1e-3)
    close(
        [row["estimate"], row["p_value"], p], [fit.coef[-1], *[stats.chi2.sf(statistic, 1) / 2] * 2]
    )


@coarse
def test_the_sandwich_is_the_derivative_in_the_clusters_weights():
    data = families(2, 30, step=0.25)
    fit, dense = ch.frailty_cox(data, MEMBER, "x", cluster="id", strata="s"), Dense(data)
    top, (t, s) = dense.maximum(dense.start()), arrays(data, "t", "s")
    own = dense.d[:, None] & np.array([(s == a) & (t == b) for a, b in dense.steps]).T
    scores = optimize.approx_fprime(top, dense.by_cluster, 1e-7)
    scores[:, 2:] += dense.members @ own.astype(int)
    influence = scores @ np.linalg.inv(dense.information(top))[:, :2]
    close(fit.vcov("robust"), influence.T @ influence, 1e-4)


def test_posterior_frailties_are_gamma(eyes):
    fit = ch.frailty_cox(eyes, EYE, "trt", cluster="id")
    table, shape = fit.frailties(0.9), 1 / fit.coef[-1]
    law = stats.gamma(
        shape + table["events"].to_numpy(), scale=1 / (shape + table["expected"].to_numpy())
    )
    close(
        table["estimate", "std_error", "conf_low", "conf_high"].to_numpy().T,
        [law.mean(), law.std(), *law.interval(0.9)],
    )
    assert table["id"].equals(eyes["id"].unique().sort())
    close(table["estimate"].mean(), 1, 1e-7)


def test_no_frailty_is_a_result():
    time = np.arange(1.0, 81)
    data = pl.DataFrame(
        {"t": time, "d": True, "id": np.minimum(time, 81 - time), "x": np.sin(time)}
    )
    fit, plain = ch.frailty_cox(data, MEMBER, "x", cluster="id"), ch.cox(data, MEMBER, "x")
    row = fit.tidy().row(-1, named=True)
    assert (row["estimate"], row["std_error"], row["p_value"], row["conf_low"]) == (0, None, 1, 0)
    assert 0 < row["conf_high"] < 1
    assert fit.glance()["converged"][0]
    close(fit.vcov()[:1, :1], plain.vcov("naive"), 1e-6)
    close(fit.wald_test().row(0), plain.wald_test(kind="naive").row(0), 1e-6)
    close(fit.frailties()["estimate", "conf_low", "conf_high"].to_numpy(), np.ones((40, 3)))
    found, expected = (
        fit.survival({"x": 1}, [20, 60]),
        plain.survival({"x": 1}, [20, 60], kind="naive"),
    )
    close(found.to_numpy(), expected.to_numpy(), 1e-6)


def cut(data):
    middle = (pl.col("e") + pl.col("t")) / 2
    return pl.concat([data.with_columns(t=middle, d=False), data.with_columns(e=middle)])


@pytest.mark.parametrize("subject", [None, "index"])
@pytest.mark.filterwarnings("ignore:The rows look like")
def test_cutting_rows_changes_nothing(subject):
    data = families(3, 60).with_row_index()
    for truncated in (True, False):
        whole = ch.frailty_cox(data, LATE, "x", cluster="id", truncated=truncated)
        pieces = ch.frailty_cox(
            cut(data), LATE, "x", cluster="id", truncated=truncated, subject=subject
        )
        close(pieces.tidy()[:, 2:].to_numpy(), whole.tidy()[:, 2:].to_numpy(), 1e-6)
    pieces = ch.frailty_cox(cut(data.with_columns(e=0.0)), LATE, "x", cluster="id", subject=subject)
    close(pieces.coef, ch.frailty_cox(data, MEMBER, "x", cluster="id").coef, 1e-7)


@pytest.mark.filterwarnings("ignore:The rows look like")
def test_a_late_entry_must_be_explained():
    for data in (families(3), cut(families(3))):
        with pytest.raises(ch.InputError, match="give truncated="):
            ch.frailty_cox(data, LATE, "x", cluster="id")
    with pytest.raises(ch.InputError, match="no cluster has two rows"):
        ch.frailty_cox(families(3).with_row_index(), MEMBER, "x", cluster="index")


def test_paths_starts_bands_and_the_bootstrap(eyes):
    fit = pickle.loads(pickle.dumps(ch.frailty_cox(eyes, EYE, "trt", cluster="id")))
    untreated, treated = (
        fit.cumulative_hazard({"trt": [0, 1]}, [12, 48], frailty=1)["estimate"]
        .to_numpy()
        .reshape(2, 2)
    )
    path = ch.Path({"start": [0, 12], "stop": [12, 60], "trt": [0, 1]})
    close(
        fit.cumulative_hazard(path, [48], frailty=1)["estimate"],
        [untreated[0] + treated[1] - treated[0]],
    )
    table = fit.survival({"trt": 1}, [12, 48], band=True, seed=1)
    close(
        fit.survival({"trt": 1}, [48], start=12)["estimate"][0],
        table["estimate"][1] / table["estimate"][0],
    )
    assert (table["band_low"] < table["conf_low"]).all()
    resampled = fit.survival({"trt": 1}, [12, 48], bootstrap=ch.Bootstrap(200, seed=1))
    np.testing.assert_allclose(resampled["std_error"], table["std_error"], rtol=0.2)


@small_samples
def test_members_that_fail_together_are_flagged():
    data = pl.concat([families(5, 60, largest=1)] * 6)
    with pytest.warns(ch.ConvergenceWarning):
        fit = ch.frailty_cox(
            data.with_columns(x=pl.col("d").cast(pl.Float64)), MEMBER, "x", cluster="id"
        )
    assert not fit.glance()["converged"][0]


@pytest.mark.parametrize(
    ("step", "ties", "remedy"), [(0.5, "efron", "finer times"), (0.1, "breslow", "ties='efron'")]
)
def test_coarse_times_are_said_to_shrink_the_variance(step, ties, remedy):
    with pytest.warns(ch.AssumptionWarning, match=f"times are coarse.*Use {remedy}"):
        ch.frailty_cox(families(1, 400, step=step), MEMBER, "x", cluster="id", ties=ties)


@pytest.mark.parametrize("model", [ch.frailty_cox, ch.copula_cox])
def test_many_small_strata_are_said_to_hide_the_dependence(model):
    data = families(1, 400)
    model(data, MEMBER, "x", cluster="id", strata=pl.col("id") % 3)
    with pytest.warns(ch.SmallSampleWarning, match="40 strata"):
        model(data, MEMBER, "x", cluster="id", strata=pl.col("id") % 40)


@pytest.mark.filterwarnings("ignore:The members of large clusters")
def test_truncation_needs_somebody_seen_early():
    data = families(1, 400)
    ch.frailty_cox(data, LATE, "x", cluster="id", truncated=True)
    late = data.filter(pl.col("t") > 0.5).with_columns(e=0.5)
    with pytest.warns(ch.AssumptionWarning, match=r"Nobody is seen before the time 0\.5,"):
        ch.frailty_cox(late, LATE, "x", cluster="id", truncated=True)
