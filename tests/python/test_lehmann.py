import cohazard as ch
import numpy as np
import polars as pl
import pytest
import surface_twin
from hazard_twin import by_cluster, mancl_derouen
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special
from support import COLON, EYES, close, cohort, matrix, outcomes, reference, seeds, small_samples

SIMPLE, GENERALIZED = (reference("lehmann")[model] for model in ("simple", "generalized"))
PAIR = [ch.Surv("time_1", "event_1"), ch.Surv("time_2", "event_2")]


def test_pseudo_observations_match_the_reference(eye_pairs):
    table = ch.pseudo_observations(eye_pairs, EYES, SIMPLE["at"])
    assert table.columns == ["(12, 12)", "(24, 24)", "(24, 48)", "(48, 48)"]
    close(table.to_numpy(), SIMPLE["pseudo"], 1e-9)


@small_samples
@settings(max_examples=60)
@given(seeds, st.integers(3, 14), st.booleans())
def test_pseudo_observations_equal_real_refits(seed, n, tied):
    data = cohort(seed, n, tied=tied).with_columns(pl.col("d0", "d1") | (pl.int_range(n) == 0))
    time, event = matrix(data, "t"), matrix(data, "d")
    # Every corner of the data, so that risk sets are emptied and estimates revive from zero.
    at = list(
        {(0, 4), (3, 0), (99, 99), *map(tuple, time), *zip(time[:, 0], time[::-1, 1], strict=True)}
    )
    weights = [np.ones(n), *(1 - np.eye(n))]
    whole, *without = np.array(
        [[surface_twin.dabrowska(time, event, w, p) for p in at] for w in weights]
    )
    close(
        ch.pseudo_observations(data, outcomes(), at).to_numpy(),
        n * whole - (n - 1) * np.array(without),
    )


def test_pseudo_observations_stay_aligned_and_keep_their_digits():
    data = cohort(1, 30_000, tied=False).with_columns(d0=True, d1=True)
    data = data.with_columns(pl.when(pl.int_range(pl.len()) != 1).then(pl.col("t0", "t1")))
    with pytest.warns(ch.MissingDataWarning):
        found = ch.pseudo_observations(data, outcomes(), [(2, 3)])["(2, 3)"]
    assert found[1] is None
    close(found.drop_nulls(), ((data["t0"] > 2) & (data["t1"] > 3)).drop_nulls(), 1e-9)


def test_the_simple_model_matches_the_reference(eye_pairs):
    table = ch.lehmann(eye_pairs, EYES, SIMPLE["formula"], at=SIMPLE["at"]).tidy()
    assert table["term"].to_list()[3:] == ["Intercept (48, 48)", "age", "adult", "risk"]
    assert set(table["part"]) == {"joint"}
    close(table["estimate"], SIMPLE["estimate"], 1e-6)
    close(table["std_error"], SIMPLE["robust_se"], 1e-6)


def test_the_generalized_model_matches_the_reference(eye_pairs):
    fit = ch.lehmann(eye_pairs, EYES, "adult", at=GENERALIZED["at"], model="generalized")
    parts = ["treated", "control", "dependence"]
    assert fit.tidy()["part"].to_list() == list(np.repeat(parts, 2))
    close(fit.coef, np.ravel([GENERALIZED[part] for part in parts]), 1e-6)
    assert fit.points["dependence_link"].to_list() == ["positive"]


def jacobian(function, at):
    return np.stack(
        [(function(at + h) - function(at - h)) / 2e-6 for h in np.eye(len(at)) * 1e-6], -1
    )


@pytest.mark.parametrize(
    ("link", "mean"), [("logit", special.expit), ("log", np.exp), ("identity", np.array)]
)
def test_other_links_are_least_squares_with_a_sandwich(colon, link, mean):
    at = [(365, 365), (900, 0)]
    y, x = ch.pseudo_observations(colon, COLON, at).to_numpy(), colon["node4"].to_numpy()[:, None]
    fit = ch.lehmann(colon, COLON, "node4", at=at, link=link)

    def fitted(b):
        return mean(b[:2] + b[2] * x)

    close(
        fit.coef,
        optimize.least_squares(
            lambda b: (y - fitted(b)).ravel(), [0.1] * 3, xtol=1e-14, ftol=1e-14
        ).x,
        1e-6,
    )
    slopes = jacobian(fitted, fit.coef)
    influence = np.einsum("ik,ikp->ip", y - fitted(fit.coef), slopes) @ np.linalg.inv(
        np.einsum("ikp,ikq->pq", slopes, slopes)
    )
    close(fit.vcov(), influence.T @ influence, 1e-8)
    close(fit.residuals("raw").to_numpy(), y - fitted(fit.coef))
    close(
        fit.residuals().to_numpy(),
        (y - fitted(fit.coef)) / np.sqrt(fitted(fit.coef) * (1 - fitted(fit.coef))),
    )


@small_samples
def test_the_corrected_sandwich_at_one_point_is_mancl_and_derouen_s(eye_pairs):
    data, at = eye_pairs.with_columns(centre=pl.int_range(pl.len()) % 12), [(24, 24)]
    fit = ch.lehmann(data, EYES, "age + risk", at=at, cluster="centre")
    design = np.column_stack([np.ones(len(data)), data["age", "risk"].to_numpy()])

    def fitted(b):
        return np.exp(-np.exp(design @ b))

    residuals = ch.pseudo_observations(data, EYES, at).to_numpy()[:, 0] - fitted(fit.coef)
    slopes = jacobian(fitted, fit.coef)
    shares = by_cluster(np.einsum("ip,iq->ipq", slopes, slopes), data["centre"])
    scores = by_cluster(residuals[:, None] * slopes, data["centre"])
    shifts = mancl_derouen(shares.sum(axis=0), shares, scores)
    close(fit.vcov("corrected"), shifts.T @ shifts, 1e-6)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("theta", [2, -0.9])
def test_two_steps_solve_their_equations_with_theorem_two(shared, theta):
    data = ch.simulate.lehmann(
        3000, theta=theta, effects=[0.5, 0.5, 0.2], censoring_rate=0.3, seed=1
    )
    data = data.with_columns(u=3 * pl.col("z") + np.random.default_rng(1).normal(size=3000))
    at, formula = [(0.4, 0.5), (0.8, 0.5)], {"time_1": "z", "time_2": "u", "dependence": "z"}
    fit = ch.lehmann(data, PAIR, formula, at=at, model="generalized", shared_margins=shared)
    pseudo = ch.pseudo_observations(data, PAIR, [(0.4, 0), (0.8, 0), (0, 0.5), *at]).to_numpy()
    z, u, split = data["z"].to_numpy()[:, None], data["u"].to_numpy()[:, None], 4 if shared else 5

    def margins(b):
        first, second = (
            (b[:2] + b[3] * z, b[2] + b[3] * u) if shared else (b[:2] + b[2] * z, b[3] + b[4] * u)
        )
        return np.exp(-np.exp(np.hstack([first, second])))

    def ratios(b):
        return pseudo[:, 3:] / margins(b)[:, :2] / margins(b)[:, 2:]

    def dependence(b):
        return np.exp(np.sign(theta) * np.exp(b[split:-1] + b[-1] * z))

    b = fit.coef
    d1, d2, dy = (jacobian(function, b) for function in (margins, dependence, ratios))
    scores = np.einsum("ik,ikp->ip", pseudo[:, :3] - margins(b), d1) + np.einsum(
        "ik,ikp->ip", ratios(b) - dependence(b), d2
    )
    close(scores.mean(axis=0), np.zeros(len(b)), 1e-9)
    influence = (
        scores
        @ np.linalg.inv(np.einsum("ikp,ikq->pq", d1, d1) + np.einsum("ikp,ikq->pq", d2, d2 - dy)).T
    )
    close(fit.vcov(), influence.T @ influence, 1e-7)

    def survival(b):
        return (dependence(b) * margins(b)[:, :2] * margins(b)[:, 2:])[0]

    table, slopes = fit.survival(data[0]), jacobian(survival, b)
    close(table["estimate"], survival(b))
    close(table["std_error"] ** 2, np.diag(slopes @ fit.vcov() @ slopes.T), 1e-9)
    close(fit.survival(data[0], part="time_1")["estimate"], margins(b)[0, :2])
    close(fit.dependence_ratio(data[0], at[1:])["estimate"], dependence(b)[0, 1:])


@pytest.mark.parametrize(("model", "effects"), [("simple", 0.4), ("generalized", [0.6, 0.4, 0.2])])
def test_the_gumbel_barnett_law_is_recovered(model, effects):
    data = ch.simulate.lehmann(60_000, theta=-0.8, effects=effects, seed=1)
    data = data.with_columns((pl.col("^time.*$") * 200).ceil() / 200)
    fit = ch.lehmann(data, PAIR, "z", at=ch.grid([0.3, 0.6], [0.3, 0.6]), model=model)
    slopes = fit.tidy().filter(term="z")
    assert (abs(slopes["estimate"] - np.atleast_1d(effects)) < 4 * slopes["std_error"]).all()
    a, b, g = np.exp(np.broadcast_to(effects, 3))
    s, t = fit.points["time_1"].to_numpy(), fit.points["time_2"].to_numpy()
    # The hazards are linear in the other time, so the cells' midpoints give their exact averages.
    truths = [
        (fit.dependence_ratio({"z": 1}), np.exp(-0.8 * g * s * t)),
        (fit.survival({"z": 1}, part="time_2"), np.exp(-b * t[:2])),
        (fit.cross_ratio({"z": 1}), 1 - 0.8 * g / ((a + 0.4 * g * t) * (b + 0.4 * g * s))),
        (
            fit.cross_ratio({"z": 1}, local=True),
            1 - 0.8 * g / ((a + 0.8 * g * (t - 0.15)) * (b + 0.8 * g * (s - 0.15))),
        ),
    ]
    for table, truth in truths:
        assert (abs(table["estimate"] - truth) < 4 * table["std_error"]).all()
    assert fit.validity()["holds"].to_list() == [False, True, True]


@pytest.mark.parametrize("weight", ["hazards", "survival"])
def test_weighted_cross_ratios_match_integrals_over_the_true_law(weight):
    data, cuts = ch.simulate.lehmann(60_000, theta=-0.6, effects=0.0, seed=1), [0.2, 0.4, 0.6]
    data = data.with_columns((pl.col("^time.*$") * 200).ceil() / 200)
    fit = ch.lehmann(data, PAIR, at=ch.grid(cuts, cuts))
    s, t = np.meshgrid(*[(np.arange(300) + 0.5) / 500] * 2)
    hazards = (1 + 0.6 * t) * (1 + 0.6 * s)
    ratio, weights = (
        1 - 0.6 / hazards,
        hazards * np.exp(-s - t - 0.6 * s * t) ** (weight != "hazards"),
    )
    truths = {
        "arithmetic": np.average(ratio, weights=weights),
        "geometric": np.exp(np.average(np.log(ratio), weights=weights)),
        "harmonic": 1 / np.average(1 / ratio, weights=weights),
    }
    found = [fit.cross_ratio(at=[(0.6, 0.6)], weight=weight, mean=own) for own in truths]
    for table, truth in zip(found, truths.values(), strict=True):
        assert abs(table["estimate"][0] - truth) < 4 * table["std_error"][0] < 0.06
    assert found[0]["estimate"][0] > found[1]["estimate"][0] > found[2]["estimate"][0]


def test_validity_counts_the_rows_that_break_a_condition(colon):
    fit = ch.lehmann(colon, COLON, "lev5fu", at=[(730, 730)])
    close(fit.validity()["share"][:2], [1, 1 - colon["lev5fu"].mean()])


def test_the_bootstrap_is_close_to_the_sandwich_in_a_large_sample():
    data = ch.simulate.lehmann(4000, effects=[0.6, 0.4, 0.2], censoring_rate=0.3, seed=1)
    data = data.with_columns((pl.col("^time.*$") * 50).ceil())
    fits = [
        ch.lehmann(data, PAIR, "z", at=[(30, 30)], model="generalized", bootstrap=b)
        for b in (None, ch.Bootstrap(400, seed=1))
    ]
    assert fits[1].tidy()["std_error"].to_numpy() == pytest.approx(
        fits[0].tidy()["std_error"].to_numpy(), rel=0.12
    )
    close(*(fit.coef for fit in fits))


def test_a_weak_or_insoluble_dependence_step_says_so(eye_pairs):
    options = {"at": [(48, 48)], "model": "generalized"}
    with pytest.warns(ch.ConvergenceWarning, match="weakly identified|no solution"):
        ch.lehmann(eye_pairs, EYES, "age + adult + risk", **options)
    with pytest.warns(ch.ConvergenceWarning, match="no solution"):
        assert "not converged" in str(
            ch.lehmann(eye_pairs, EYES, dependence_link="negative", **options)
        )


def test_links_by_point_follow_each_mean_ratio():
    # Early failures come together, and late ones avoid each other.
    times = [(1, 1)] * 20 + [(2, 9), (9, 2)] * 60 + [(9, 9)] * 20
    data = pl.DataFrame(times, ["t0", "t1"], orient="row").with_columns(d0=True, d1=True)
    fit = ch.lehmann(
        data, outcomes(), at=[(1, 1), (2, 2)], model="generalized", dependence_link="by-point"
    )
    assert fit.points["dependence_link"].to_list() == ["positive", "negative"]
    close(fit.dependence_ratio()["estimate"], [8 / 7, 0.5])


def test_default_points_are_reported_and_others_refused(eye_pairs):
    fit = ch.lehmann(eye_pairs, EYES, "adult")
    assert len(fit.points) == 4
    assert "chosen from the data" in str(fit)
    with pytest.raises(ch.InputError, match="was fitted at"):
        fit.survival({"adult": 1}, [(1, 1)])
    for options, message in [
        ({"at": [(0, 0)]}, "0 or 1"),
        ({"at": [(12, 12), (12, 12)]}, "twice"),
        ({"at": [(12, 0)], "model": "generalized"}, "must follow a failure"),
        ({"link": "logit", "model": "generalized"}, "no other link"),
        ({"shared_margins": True}, "no separate margins"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            ch.lehmann(eye_pairs, EYES, "adult", **options)
    with pytest.raises(ch.InputError, match="form a grid"):
        ch.lehmann(eye_pairs, EYES, at=[(12, 12), (24, 24)]).cross_ratio()


@pytest.mark.parametrize("model", ["simple", "generalized"])
def test_a_row_that_lacks_an_outcome_takes_no_part(model):
    data = ch.simulate.lehmann(3000, theta=2.0, effects=0.5, censoring_rate=0.3, seed=1)
    gap = (pl.col("z") > pl.col("z").mean()) & (pl.int_range(pl.len()) % 3 > 0)
    data, at = data.with_columns(time_2=pl.when(~gap).then("time_2")), [(0.4, 0.8)]
    with pytest.warns(ch.MissingDataWarning, match="Dropped"):
        fit = ch.lehmann(data, PAIR, "z", at=at, model=model)
    close(fit.coef, ch.lehmann(data.drop_nulls(), PAIR, "z", at=at, model=model).coef)
    assert fit.residuals().to_series().is_null().equals(data["time_2"].is_null())


def test_a_pseudo_observation_needs_the_outcomes_of_its_point():
    data = cohort(1, 200, tied=False)
    gaps = data.with_columns(t1=pl.when(pl.col("z") == 0).then("t1"))
    with pytest.warns(ch.MissingDataWarning):
        joint, margin = ch.pseudo_observations(gaps, outcomes(), [(3, 3), (3, 0)])
    assert joint.is_null().equals(data["z"] == 1)
    close(
        joint.drop_nulls(),
        ch.pseudo_observations(gaps.drop_nulls(), outcomes(), [(3, 3)])["(3, 3)"],
    )
    close(margin, ch.pseudo_observations(data, outcomes(), [(3, 0)])["(3, 0)"])


@pytest.mark.parametrize("model", ["simple", "generalized"])
def test_clusters_of_equal_rows_have_the_errors_of_single_rows(model):
    # Without censoring a pseudo-observation is an indicator, whatever the other rows are.
    data = ch.simulate.lehmann(1500, theta=2.0, effects=0.5, censoring_rate=0, seed=1)
    twice, options = (
        pl.concat([data.with_row_index("id")] * 2),
        {"at": [(0.4, 0.8)], "model": model},
    )
    for bootstrap in (None, ch.Bootstrap(10, seed=1)):
        found = ch.lehmann(twice, PAIR, "z", cluster="id", bootstrap=bootstrap, **options)
        close(
            found.vcov(), ch.lehmann(data, PAIR, "z", bootstrap=bootstrap, **options).vcov(), 1e-7
        )
    assert found.glance()["clusters"].item() == 1500
