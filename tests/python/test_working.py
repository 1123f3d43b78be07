"""Weighted estimating equations, for the Cox and the Lehmann model."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, influence, stacked
from families import LATE, MEMBER, arrays, families
from hazard_twin import Part, mancl_derouen
from scipy import optimize
from support import EYE, EYES, close, small_samples

OPTIONS = {"cluster": "id", "strata": "s", "weights": "w", "working": "exchangeable"}


def cai_prentice(beta, data):
    t, d, s, w, own, offset = arrays(data, "t", "d", "s", "w", "id", "e")
    x, same = data["x", "u"].to_numpy(), s[:, None] == s
    risk, at_risk = np.exp(x @ beta + offset), same & (t[:, None] >= t)
    residuals = d - risk * (at_risk @ (w * d / ((w * risk) @ at_risk)))
    fellows = (own[:, None] == own) & ~np.eye(len(t), dtype=bool)
    rho = (
        (w * residuals)
        @ fellows
        @ residuals
        / (w @ fellows).sum()
        / np.average(residuals**2, weights=w)
    )
    centred = x - (same * w) @ x / (same @ w)[:, None]
    return (w * centred.T) @ np.linalg.solve(np.eye(len(t)) + rho * fellows, residuals), rho


@pytest.mark.parametrize("step", [None, 0.25])
def test_cox_solves_the_weighted_equations(step):
    data = families(1, 60, step=step)
    fit = ch.cox(data, MEMBER, "x + u", offset="e", **OPTIONS)
    root = optimize.fsolve(lambda beta: cai_prentice(beta, data)[0], [0, 0], xtol=1e-12)
    close(fit.coef, root)
    close(fit.glance()["working_correlation"][0], cai_prentice(root, data)[1])


@small_samples
def test_its_errors_are_the_derivative_of_the_whole_procedure():
    def table(data):
        fit = ch.cox(data, MEMBER, "x + u", **OPTIONS)
        curves = (
            fit.survival({"x": 1, "u": 0, "s": [0, 1]}, [0.5, 1]),
            fit.standardize({"x": [0, 1]}, [1]),
        )
        return stacked(fit.tidy(), *curves)

    check_errors(families(2, 30, step=0.25), table)


@small_samples
def test_its_corrected_errors_take_the_leverages_of_the_partial_likelihood():
    def root(data):
        return optimize.fsolve(lambda beta: cai_prentice(beta, data)[0], [0, 0], xtol=1e-12)

    data = families(2, 20, step=0.25).with_columns(e=0.0)
    t, d, s, w = arrays(data, "t", "d", "s", "w")
    twin = Part(t, d, data["x", "u"].to_numpy(), strata=s, weights=w, beta=root(data))
    scores = influence(data, root) @ twin.information
    shifts = mancl_derouen(twin.information, twin.shares(data["id"]), scores)
    close(ch.cox(data, MEMBER, "x + u", **OPTIONS).vcov("corrected"), shifts.T @ shifts, 1e-6)


def test_its_bootstrap_solves_them_too(eyes):
    fit = ch.cox(eyes, EYE, "trt + risk", cluster="id", working="exchangeable")
    profile = {"trt": 1, "risk": 9}
    analytic, resampled = (
        fit.survival(profile, [48], bootstrap=own)["std_error"][0]
        for own in (None, ch.Bootstrap(200, seed=1))
    )
    assert resampled == pytest.approx(analytic, rel=0.2)
    for call in (
        fit.score_test,
        fit.proportionality_test,
        lambda: fit.residuals("dfbeta"),
        lambda: fit.vcov("naive"),
    ):
        with pytest.raises(ch.InputError):
            call()


def test_what_would_bias_them_is_refused():
    data = families(1)
    for outcome, options, message in [
        (LATE, {}, "delayed entry"),
        (MEMBER, {"cluster": None}, "needs cluster="),
        (MEMBER, {"ties": "efron"}, "Breslow"),
        (MEMBER, {"weights": pl.col("x").abs()}, "same in all"),
        (MEMBER, {"varying": ch.Varying("x", np.sqrt, name="v")}, "vary with time"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            ch.cox(data, outcome, "x", **OPTIONS | options)


@pytest.mark.parametrize("working", ["exchangeable", "unstructured"])
def test_lehmann_solves_the_generalized_equations(eye_pairs, working):
    at = [(12, 12), (24, 48), (48, 36)]
    fit = ch.lehmann(eye_pairs, EYES, "age + risk", at=at, working=working)
    pseudo, x = (
        ch.pseudo_observations(eye_pairs, EYES, at).to_numpy(),
        eye_pairs["age", "risk"].to_numpy(),
    )
    design = np.concatenate([np.tile(np.eye(3), (len(x), 1, 1)), np.repeat(x[:, None], 3, 1)], 2)
    hazard = np.exp(design @ fit.coef)
    residuals, slopes = pseudo - np.exp(-hazard), -(hazard * np.exp(-hazard))[..., None] * design
    covariance = residuals.T @ residuals
    if working == "exchangeable":
        covariance = np.where(
            np.eye(3), np.trace(covariance) / 3, covariance[np.triu_indices(3, 1)].mean()
        )
    weighted = np.linalg.inv(covariance) @ slopes
    scores = np.einsum("ikp,ik->ip", weighted, residuals)
    shares = np.einsum("ikp,ikq->ipq", weighted, slopes)
    shifts = scores @ np.linalg.inv(shares.sum(axis=0))
    close(shifts.sum(axis=0), np.zeros(5), 1e-6)
    close(fit.vcov(), shifts.T @ shifts, 1e-6)
    # The core gives each subject a share of rank one, which is exact only with a single point.
    # Here the correction is 5% of each variance.
    shifts = mancl_derouen(shares.sum(axis=0), shares, scores)
    np.testing.assert_allclose(fit.vcov("corrected").diagonal(), (shifts**2).sum(axis=0), rtol=1e-3)


def test_lehmann_refuses_a_covariance_that_it_cannot_use(eye_pairs):
    with pytest.raises(ch.InputError, match="independence only"):
        ch.lehmann(eye_pairs, EYES, "age", model="generalized", working="exchangeable")
    with pytest.raises(ch.EstimationError, match="singular"):
        ch.lehmann(eye_pairs, EYES, "age", at=[(12, 12), (12.0001, 12)], working="unstructured")
