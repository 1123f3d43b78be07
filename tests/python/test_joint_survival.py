import cohazard as ch
import numpy as np
import polars as pl
import pytest
import surface_twin as twin
from hazard_twin import cell_of, dependence
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    COLON,
    EYES,
    close,
    cohort,
    matrix,
    outcomes,
    reference,
    seeds,
    small_samples,
    within,
)

METHODS = ["dabrowska", "volterra", "prentice-cai"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "pair"), [("retinopathy_pairs", EYES), ("colon", COLON)])
def test_matches_the_reference(name, pair, method):
    expected = reference("joint_survival")[name][method]
    fit = ch.joint_survival(getattr(ch.datasets, name)(), pair, method=method)
    for quantity in ("survival", "cross_ratio", "concordance"):
        close(getattr(fit, quantity)(expected["at"])["estimate"], expected[quantity], 1e-8)
    close(1 / fit.reciprocal_cross_ratio(expected["at"])["estimate"], expected["cross_ratio"], 1e-8)


@small_samples
@pytest.mark.parametrize(("n", "count"), [(50, 2), (5000, 2), (80, 3)])
def test_dabrowska_without_censoring_is_the_empirical_survival_function(n, count):
    data = cohort(1, n, count, tied=False).with_columns(pl.col("^d.$") | True)
    at = np.array(ch.grid(*[[0, 2, 5, 9, 99]] * count))
    found = ch.joint_survival(data, outcomes(count), weights="w").survival(at)["estimate"]
    outlive = (matrix(data, "t", count)[:, None] > at).all(axis=2)
    close(found, np.average(outlive, axis=0, weights=data["w"]), 1e-11)


def arrays(data, count):
    return matrix(data, "t", count), matrix(data, "d", count), data["w"].to_numpy()


@small_samples
@settings(max_examples=25)
@given(seeds, st.booleans(), st.sampled_from([2, 3]))
def test_survival_agrees_with_the_twins(seed, tied, count):
    data = cohort(seed, 30 if tied or count == 2 else 12, count, tied)
    # One subject lacks the first outcome.
    data = data.with_columns(
        pl.when(pl.int_range(pl.len()) > 0).then("t0"), pl.col("d0") & (pl.int_range(pl.len()) > 0)
    )
    at = [point[:count] for point in [(2, 2, 3), (0, 4, 4), (5, 3, 0), (6, 5, 4), (7, 99, 2)]]

    def found(method):
        return ch.joint_survival(data, outcomes(count), method=method, weights="w").survival(at)[
            "estimate"
        ]

    close(found("dabrowska"), within([twin.dabrowska(*arrays(data, count), point) for point in at]))
    for method, slow in [("volterra", twin.volterra), ("prentice-cai", twin.prentice_cai)][
        : 4 - count
    ]:
        grids, survival = slow(*arrays(data, count))
        close(found(method), within([survival[cell_of(grids, point)] for point in at]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tied", [True, False])
def test_dependence_follows_from_the_dense_surface_of_each_group(method, tied):
    data = cohort(2, 120, tied=tied)
    fit = ch.joint_survival(data, outcomes(), method=method, weights="w", by="s")
    grids = [[0, *g[g <= 5]] for g in twin.grids_of(*arrays(data, 2))]
    table = fit.survival(ch.grid(*grids))
    assert table.columns == ["s", "time_1", "time_2", "at_risk", "estimate"]
    dense = table["estimate"].to_numpy().reshape(2, len(grids[0]), -1)
    expected = np.array([dependence(each, each.shape) for each in dense])
    close(fit.cross_ratio([(5, 5)])["estimate"], expected[:, 0])
    close(fit.concordance([(5, 5)])["estimate"], expected[:, 1])
    close(fit.conditional_probability([(5, 5)])["estimate"], 1 - dense[:, -1, -1] / dense[:, 0, -1])
    close(
        fit.conditional_probability([(5, 5)], given="t0")["estimate"],
        1 - dense[:, -1, -1] / dense[:, -1, 0],
    )
    close(fit.difference(1, 0, [(5, 5)])["estimate"], [dense[1, -1, -1] - dense[0, -1, -1]])
    alone = ch.joint_survival(data.filter(s=1), outcomes(), method=method, weights="w")
    close(alone.survival([(5, 5)])["estimate"], [dense[1, -1, -1]])
    close(fit.survival([5], part="t1")["estimate"], dense[:, 0, -1])


def test_volterra_is_the_joint_model_without_covariates(colon):
    at, fits = (
        [(365, 900), (900, 365)],
        (ch.joint_survival(colon, COLON, method="volterra"), ch.joint_cox(colon, COLON)),
    )
    for quantity in ("survival", "cumulative_hazard"):
        close(*(getattr(fit, quantity)(at=at)["estimate"] for fit in fits))
    close(*(fit.survival(at=at, part="death:recurrence")["estimate"] for fit in fits))


def test_points_without_data_are_marked(eye_pairs):
    fit = ch.joint_survival(eye_pairs, EYES)
    with pytest.warns(ch.EmptyRiskSetWarning, match=r"\(99.0, 99.0\)"):
        assert fit.survival([(1, 1), (99, 99)])["at_risk"].to_list()[1] == 0
    with pytest.warns(ch.UndefinedEstimateWarning):
        assert fit.cross_ratio([(0, 24), (24, 24)])["estimate"].is_null().to_list() == [True, False]
    assert "double failures" in str(fit)


def test_grids_past_the_limits_are_refused():
    data = cohort(1, 500_000, 3, tied=False)
    fit = ch.joint_survival(data, outcomes(3))
    with pytest.raises(ch.InputError, match=r"three-way grid .* round the times"):
        fit.survival([(9, 9, 9)])
    with pytest.raises(ch.InputError, match=r"failure-time grid .* past the limit"):
        fit.cross_ratio([(12, 12)], part="t0:t1", exact=True)
    with pytest.raises(ch.InputError, match="two outcomes"):
        ch.joint_survival(data[:99], outcomes(3), method="prentice-cai")
