from functools import partial

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from hazard_twin import Part, cell_of, dense_survival, sandwich
from hypothesis import given
from hypothesis import strategies as st
from support import (
    COLON,
    EYES,
    PROFILE,
    close,
    close_where_seen,
    cohort,
    matrix,
    outcomes,
    reference,
    seeds,
    small_samples,
    within,
)

REFERENCE = reference("joint_cox")


@pytest.fixture(scope="module")
def fit(colon):
    return ch.joint_cox(colon, COLON, "lev5fu + node4 + age")


def test_colon_matches_the_reference(fit):
    expected, table = REFERENCE["fits"]["colon"], fit.tidy()
    assert table["part"].to_list() == list(
        np.repeat(["recurrence", "death", "recurrence:death"], 3)
    )
    assert table["term"].to_list() == expected["term"] * 3
    close(table["estimate"], expected["estimate"], 1e-7)
    close(table["std_error"], expected["robust_se"], 1e-7)


def test_retinopathy_matches_the_reference(eye_pairs):
    expected = REFERENCE["fits"]["retinopathy_pairs"]
    table = ch.joint_cox(eye_pairs, EYES, expected["term"]).tidy()
    close(table["estimate"], expected["estimate"], 1e-7)
    close(table["std_error"], expected["robust_se"], 1e-7)


def test_survival_matches_the_reference(fit, colon):
    expected = REFERENCE["colon_survival"]
    table = fit.survival(PROFILE, expected["at"])
    assert table.columns == ["profile", "time_1", "time_2", "at_risk", "estimate"]
    close(table["estimate"], expected["survival"], 1e-7)
    close(fit.cross_ratio(PROFILE, expected["at"])["estimate"], expected["cross_ratio"], 1e-8)
    close(fit.concordance(PROFILE, expected["at"])["estimate"], expected["concordance"], 1e-8)
    at_risk = [
        ((colon["recurrence"] >= s) & (colon["death"] >= t)).sum() for s, t in expected["at"]
    ]
    assert table["at_risk"].to_list() == at_risk


@small_samples
@given(seeds, st.booleans(), st.booleans())
def test_agrees_with_the_dense_twin(seed, tied, entry):
    data = cohort(seed, tied=tied)
    time, event, start = (matrix(data, prefix) for prefix in "tde")
    twins = {
        own: Part(
            time[:, own],
            event[:, own],
            data["x", "z"].to_numpy(),
            entry=start[:, own] if entry else None,
            strata=data["s"],
            weights=data["w"],
        )
        for own in [(0,), (1,), (0, 1)]
    }
    fit = ch.joint_cox(data, outcomes(2, entry), "x + z", strata="s", weights="w", cluster="id")
    close(fit.coef, np.concatenate([twin.beta for twin in twins.values()]), 1e-8)
    close(fit.vcov(), sandwich(twins.values(), data["id"]), 1e-8)

    profile, at = {"x": 0.3, "z": 1, "s": 1}, [(4, 3), (0, 2), (2, 2), (30, 5), (3, 0)]
    grids, survival = dense_survival({k: twin.as_map([0.3, 1], 1) for k, twin in twins.items()})
    same = partial(close_where_seen, late=entry)
    same(
        fit.survival(profile, at)["estimate"],
        within([survival[cell_of(grids, p)] for p in at]),
        1e-8,
    )
    expected = [twins[0, 1].cumulative([0.3, 1], point, 1)[0] for point in at]
    same(fit.cumulative_hazard(profile, at)["estimate"], expected, 1e-8)
    single = fit.cumulative_hazard(profile, [3], part="t1")
    same(single["estimate"], [twins[1,].cumulative([0.3, 1], 3, 1)[0]], 1e-8)
    inside = (time >= (4, 3)).all(axis=1) & (not entry or (start < (4, 3)).all(axis=1))
    inside &= ((data["s"] == 1) & (data["w"] > 0)).to_numpy()
    assert fit.survival(profile, at)["at_risk"][0] == inside.sum()


def test_each_part_takes_its_own_formula(colon):
    formula = {"recurrence": "age", "death": "1", "recurrence:death": ["lev5fu", "node4", "age"]}
    fit = ch.joint_cox(colon, COLON, formula)
    assert fit.tidy()["part"].to_list() == ["recurrence"] + ["recurrence:death"] * 3
    close(fit.coef[1:], REFERENCE["fits"]["colon"]["estimate"][6:], 1e-7)
    with pytest.raises(ch.InputError, match="no entry for the part"):
        ch.joint_cox(colon, COLON, {"recurrence": "age"})


def test_tau_censors_later_failures(colon):
    censored = colon.with_columns(
        pl.col("recurrence_event") * (pl.col("recurrence") <= 700),
        pl.col("death_event") * (pl.col("death") <= 1500),
    )
    found = ch.joint_cox(colon, COLON, "age", tau=(700, 1500))
    expected = ch.joint_cox(censored, COLON, "age")
    close(found.coef, expected.coef)
    close(found.vcov(), expected.vcov())
    with pytest.warns(ch.EmptyRiskSetWarning):
        assert found.survival({"age": 60}, [(701, 100)])["at_risk"][0] == 0


def test_a_subject_with_one_outcome_missing_stays_in_the_other_margin(colon):
    gaps = colon.with_columns(death=pl.when(pl.col("id") > 100).then("death"))
    with pytest.warns(ch.MissingDataWarning, match="100 row.* stay in the others"):
        fit = ch.joint_cox(gaps, COLON, "age")
    whole, rest = (ch.joint_cox(data, COLON, "age") for data in (colon, gaps.drop_nulls("death")))
    close(fit.coef, [whole.coef[0], *rest.coef[1:]])
    assert fit.glance()["rows", "rows_dropped"].row(0) == (929, 0)


def test_wald_test_across_parts(fit):
    difference = fit.coef[0] - fit.coef[3]
    variance = fit.vcov()[0, 0] + fit.vcov()[3, 3] - 2 * fit.vcov()[0, 3]
    labels = [("recurrence", "lev5fu"), ("death", "lev5fu")]
    for test in (
        fit.wald_test(labels, equal=True),
        fit.wald_test(dict(zip(labels, [1, -1], strict=True))),
        fit.wald_test([1, 0, 0, -1, 0, 0, 0, 0, 0]),
    ):
        close(test["statistic"], [difference**2 / variance])
    assert fit.wald_test("age")["df"][0] == 3
    close(fit.wald_test("age", part="death")["p_value"], [fit.tidy()["p_value"][5]])
    close(fit.wald_test(value=fit.coef)["statistic"], [0])
    with pytest.raises(ch.InputError, match="Did you mean 'age'"):
        fit.wald_test("agee")


def test_many_scattered_points_equal_the_same_points_one_lattice_at_a_time(fit):
    at = np.random.default_rng(0).uniform(0, 2000, (3000, 2))
    whole = fit.survival(PROFILE, at)
    close(whole[:50].to_numpy(), fit.survival(PROFILE, at[:50]).to_numpy(), 1e-12)


def test_model_nine_has_its_closed_form_coefficients():
    data = ch.simulate.clayton_oakes(200_000, gamma=np.log(2), censoring_rate=5, seed=1)
    pair = [ch.Surv("time_1", "event_1"), ch.Surv("time_2", "event_2")]
    table = ch.joint_cox(data, pair, "z").tidy()
    assert (abs(table["estimate"] - np.log([2, 2, 8 / 3])) < 4 * table["std_error"]).all()
    close(data["event_1"].mean(), 0.226, 0.004)


def test_model_twenty_has_its_survival_function():
    beta, gamma, (s, t) = [0, np.log(2)], np.log(2), (0.4, 0.3)
    data = ch.simulate.clayton_oakes(200_000, gamma=gamma, beta=beta, seed=2).filter(z=1)
    expected = (np.exp(2 * s / 2) + np.exp(2 * t) - 1) ** (-2 / 2)
    close(((data["time_1"] > s) & (data["time_2"] > t)).mean(), expected, 0.004)
