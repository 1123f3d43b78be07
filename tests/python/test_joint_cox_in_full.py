"""Varying terms, start-stop rows, more than two outcomes and triple failures."""

import itertools

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from hazard_twin import Part, by_cluster, cell_of, dense_survival, dependence, sandwich
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    COLON,
    PROFILE,
    close,
    cohort,
    matrix,
    outcomes,
    reference,
    seeds,
    small_samples,
    within,
)
from surface_twin import subsets


def test_a_varying_term_matches_the_reference(colon):
    lag = ch.Varying("lev5fu", lambda t1, t2: (t2 - t1) / 365, name="lag")
    table = ch.joint_cox(colon, COLON, "lev5fu", varying=lag).tidy().filter(part="recurrence:death")
    expected = reference("joint_cox")["colon_varying"]
    close(table["estimate"], expected["estimate"], 1e-7)
    close(table["std_error"], expected["robust_se"], 1e-7)


FUNCTIONS = {1: np.log, 2: lambda s, t: np.log(s + t + 1), 3: lambda s, t, u: (u - s) / 4}


@small_samples
@settings(max_examples=25)
@given(seeds, st.sampled_from([2, 3]), st.booleans(), st.sampled_from([None, "z", "x"]))
def test_every_order_agrees_with_the_twin(seed, count, entry, column):
    data = cohort(seed, 120, count, tied=count == 3)
    time, event, start = (matrix(data, prefix, count) for prefix in "tde")
    twins = {
        own: Part(
            time[:, own],
            event[:, own],
            data["z"].to_numpy(),
            entry=start[:, own] if entry else None,
            weights=data["w"],
            varying=[(data[column], FUNCTIONS[len(own)])] if column else [],
        )
        for own in subsets(count)
    }
    varying = [ch.Varying(column, FUNCTIONS[k + 1], name="v") for k in range(count) if column]
    options = {"weights": "w", "cluster": "id", "varying": varying, "order": count}
    fit = ch.joint_cox(data, outcomes(count, entry), "z", **options)
    close(fit.coef, np.concatenate([twin.beta for twin in twins.values()]), 1e-8)
    close(fit.vcov(), sandwich(twins.values(), data["id"]), 1e-8)

    profile, values = {"x": 1, "z": 1}, [1] * (1 + bool(column))
    at = [point[:count] for point in [(3, 4, 3), (2, 2, 5), (5, 0, 2)]]
    grids, survival = dense_survival({own: twin.as_map(values) for own, twin in twins.items()})
    close(
        fit.survival(profile, at)["estimate"],
        within([survival[cell_of(grids, p)] for p in at]),
        1e-8,
    )
    hazards, rows = zip(*(twins[subsets(count)[-1]].cumulative(values, p) for p in at), strict=True)
    table = fit.cumulative_hazard(profile, at)
    close(table["estimate"], hazards, 1e-8)
    close(
        table["std_error"] ** 2, (by_cluster(np.column_stack(rows), data["id"]) ** 2).sum(0), 1e-8
    )
    first_two = survival[(..., *[0] * (count - 2))]
    found = [
        each(profile, [(3, 4)], part="t0:t1")["estimate"][0]
        for each in (fit.cross_ratio, fit.concordance)
    ]
    ratio, concordance = dependence(first_two, cell_of(grids[:2], (3, 4)))
    close(found, [within(ratio, 0, np.inf), within(concordance, -1, 1)], 1e-7)


def test_trivariate_survival_recovers_the_simulated_law():
    data = ch.simulate.clayton_oakes(40_000, beta=[0, 0, 0], censoring_rate=0.5, seed=1)
    three = [ch.Surv(f"time_{k}", f"event_{k}") for k in (1, 2, 3)]
    found = ch.joint_cox(data, three, order=3).survival(at=[(0.3, 0.5, 0.7)])["estimate"]
    close(found, [(np.exp([0.6, 1.0, 1.4]).sum() - 2) ** -0.5], 0.01)


def test_many_outcomes_hold_the_fit_of_each_pair():
    data, four = cohort(1, 400, 4), outcomes(4)
    formula = {"single": "x", "double": "z"}
    fit = ch.joint_cox(data, four, formula, pairs=["t0:t1", ("t3", "t1")])
    assert fit.tidy()["part"].to_list() == ["t0", "t1", "t2", "t3", "t0:t1", "t1:t3"]
    pair, own = ch.joint_cox(data, [four[1], four[3]], formula), [1, 3, 5]
    close(fit.vcov()[np.ix_(own, own)], pair.vcov())
    profile = {"x": 0.5, "z": 1}
    expected = pair.cross_ratio(profile, [(3, 4)])["estimate"]
    close(fit.cross_ratio(profile, [(4, 3)], part="t3:t1")["estimate"], expected)
    with pytest.raises(ch.InputError, match="Choose the outcomes with part="):
        fit.survival(profile, [(3, 4)])
    with pytest.raises(ch.InputError, match="Unknown part 't0:t2'"):
        fit.survival(profile, [(3, 4)], part="t0:t2")


def intervals(data, k, seed):
    """Outcome k in one or two rows, over which the dose and the phase change."""
    rng = np.random.default_rng([seed, k])
    whole = data.with_row_index("who").select(
        "who", "id", "w", "z", start=f"e{k}", stop=f"t{k}", event=f"d{k}"
    )
    whole = whole.with_columns(cut=(pl.col("start") + pl.col("stop")).floor() // 2)
    split = whole.filter(pl.col("cut") > pl.col("start"))
    rows = pl.concat(
        [
            whole.filter(pl.col("cut") <= pl.col("start")),
            split.with_columns(stop="cut", event=False),
            split.with_columns(start="cut"),
        ]
    )
    return rows.with_columns(dose=rng.normal(size=len(rows)), phase=rng.integers(0, 2, len(rows)))


SPELLS = [ch.Surv("stop", "event", entry="start", name=name) for name in "ab"]


@small_samples
@settings(max_examples=20)
@given(seeds)
def test_start_stop_rows_and_paths_agree_with_the_twin(seed):
    data = cohort(seed, 150)
    a, b = (intervals(data, k, seed) for k in (0, 1))
    boxes = a.join(b, on="who", suffix="_b").with_columns(
        mean=(pl.col("dose") + pl.col("dose_b")) / 2
    )

    def twin(rows, suffixes, x, strata):
        time, event, entry = (
            rows[[c + s for s in suffixes]].to_numpy() for c in ("stop", "event", "start")
        )
        return Part(time, event, rows[x].to_numpy(), entry=entry, strata=strata, weights=rows["w"])

    twins = [twin(rows, [""], ["dose"], rows["phase"]) for rows in (a, b)]
    twins.append(twin(boxes, ["", "_b"], ["mean", "dose_b"], 2 * boxes["phase"] + boxes["phase_b"]))
    formula = {"single": "dose", "a:b": "dose + dose_2"}
    options = {"subject": "who", "cluster": "id", "strata": "phase", "weights": "w"}
    fit = ch.joint_cox({"a": a, "b": b}, SPELLS, formula, **options)
    close(fit.coef, np.concatenate([each.beta for each in twins]), 1e-8)
    rows = zip(twins, (a, b, boxes), strict=True)
    influence = np.hstack([by_cluster(each.influence, own["id"], 75) for each, own in rows])
    close(fit.vcov(), influence.T @ influence, 1e-8)

    # On the first axis the dose and the phase change after time 2, and on the second after 3.
    def state(axis, t):
        return [(0.5, 0), (-1.0, 1)][int(t > 2 + axis)]

    hazards = {(0,): {}, (1,): {}, (0, 1): {}}
    for (own, jumps), each in zip(hazards.items(), twins, strict=True):
        for point in map(tuple, each.times):
            doses, phases = zip(
                *(state(axis, t) for axis, t in zip(own, point, strict=True)), strict=True
            )
            values = [np.mean(doses), doses[-1]][: len(own)]
            jumps[point] = each.as_map(values, np.polyval(phases, 2)).get(point, 0)
    grids, survival = dense_survival(hazards)
    path = ch.Path(
        {
            name: {"start": [0, cut], "stop": [cut, np.inf], "dose": [0.5, -1.0], "phase": [0, 1]}
            for name, cut in [("a", 2.0), ("b", 3.0)]
        }
    )
    at = list(itertools.product([1, 2, 5], [3, 4]))
    close(
        fit.survival(path, at)["estimate"], within([survival[cell_of(grids, p)] for p in at]), 1e-8
    )


def test_cutting_follow_up_into_rows_changes_nothing():
    data = cohort(1, 300)
    whole = ch.joint_cox(data, outcomes(entry=True), "z")
    cut = ch.joint_cox(
        {n: intervals(data, k, 1) for k, n in enumerate("ab")}, SPELLS, "z", subject="who"
    )
    close(cut.vcov(), whole.vcov())
    path = ch.Path({"start": [0, 2], "stop": [2, 9], "z": 1})
    for fit, profile in itertools.product([whole, cut], [{"z": 1}, path]):
        close(
            fit.cumulative_hazard(profile, [(3, 4)]).to_numpy(),
            whole.cumulative_hazard({"z": 1}, [(3, 4)]).to_numpy(),
        )
    with pytest.raises(ch.InputError, match="path stops at"):
        cut.survival(path, [(3, 10)])
    with pytest.raises(ch.InputError, match="without gap"):
        cut.survival(ch.Path({"start": [0, 3], "stop": [2, 9], "z": 1}), [(3, 4)])


def test_a_path_through_a_cox_model_adds_up_its_pieces(eyes):
    fit = ch.cox(eyes, ch.Surv("futime", "status"), "trt", cluster="id")
    path = ch.Path({"start": [0, 12], "stop": [12, 60], "trt": [0, 1]})
    fixed, weights = ({"trt": [0, 1]}, [12, 36]), np.array([1, 0, -1, 1])
    table = fit.cumulative_hazard(path, [36])
    close(table["estimate"], [weights @ fit.cumulative_hazard(*fixed)["estimate"].to_numpy()])
    close(
        table["std_error"] ** 2,
        [weights @ fit.curve_vcov(*fixed, quantity="cumulative_hazard") @ weights],
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (pl.col("start") * 0, "overlaps an earlier one"),
        (pl.col("event") | True, "followed by more rows"),
        (pl.col("w") + pl.col("phase"), "weight changes within a subject"),
        (pl.col("who") + 1000, "No subject has rows"),
    ],
)
def test_inconsistent_start_stop_rows_are_refused(change, message):
    a, b = (intervals(cohort(1, 100), k, 1) for k in (0, 1))
    with pytest.raises(ch.InputError, match=message):
        ch.joint_cox({"a": a.with_columns(change), "b": b}, SPELLS, "z", subject="who", weights="w")


def test_the_surface_check_counts_what_the_dense_surface_shows(colon):
    fit = ch.joint_cox(colon, COLON, "lev5fu + node4 + age")
    grids = [
        [0, *np.unique(colon.filter(pl.col(o.event) == 1, pl.col(o.time) <= 900)[o.time])]
        for o in COLON
    ]
    f = fit.survival(PROFILE, ch.grid(*grids))["estimate"].to_numpy().reshape(len(grids[0]), -1)
    rises = np.concatenate([np.diff(f, axis=axis).ravel() for axis in (0, 1)])
    row = fit.check_surface(PROFILE, 900).row(0, named=True)
    assert row["rising_steps"] == (rises > 1e-13).sum() > 0
    close([row["largest_rise"], row["lowest"]], [rises.max(), f.min()])
    assert (row["negative_cells"], row["grid"]) == (0, "exact")

    estimate = ch.joint_survival(colon, COLON)
    f = estimate.survival(ch.grid(*grids))["estimate"].to_numpy().reshape(len(grids[0]), -1)
    mass = np.diff(np.diff(f, axis=0), axis=1)
    assert estimate.check_surface(900)["negative_cells"][0] == (mass < -1e-13).sum() > 0
    close(estimate.check_surface(900)["negative_mass"], [-mass[mass < -1e-13].sum()])
