import cohazard as ch
import numpy as np
import polars as pl
import pytest
from hazard_twin import Part, by_cluster, cell_of, dense_survival
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EYE, EYES, close, cohort, seeds, small_samples, within

RAT = ch.Surv("time", "status")


def test_two_members_of_different_types_equal_joint_cox(eyes, eye_pairs):
    data = eyes.with_columns(
        arm=pl.col("trt").replace_strict(
            {1: "treated", 0: "control"}, return_dtype=pl.Enum(["treated", "control"])
        )
    )
    varying = ch.Varying("age", lambda s, t: t - s, name="lag")
    found = ch.pairwise_cox(
        data, EYE, "age", cluster="id", types="arm", by_type=True, varying=varying
    )
    expected = ch.joint_cox(eye_pairs, EYES, "age", varying=varying)
    assert found.tidy()["part", "term"].equals(expected.tidy()["part", "term"])
    close(found.coef, expected.coef)
    close(found.vcov(), expected.vcov())
    for quantity in ("survival", "cross_ratio", "cumulative_hazard"):
        for part in (None, "control:treated"):
            close(
                *(
                    getattr(fit, quantity)({"age": 20}, [(24, 36)], part=part).to_numpy()
                    for fit in (found, expected)
                )
            )


@small_samples
@settings(max_examples=20)
@given(seeds, st.booleans())
def test_agrees_with_the_twin_on_clusters_of_any_size(seed, tied):
    rng = np.random.default_rng(seed)
    data = cohort(seed, 90, tied=tied).with_columns(id=rng.integers(0, 30, 90)).with_row_index()
    pairs = data.join(data, on="id", suffix="_b").filter(
        pl.col("index") != pl.col("index_b"), pl.col("s") <= pl.col("s_b")
    )
    single = Part(
        data["t0"].to_numpy(),
        data["d0"].to_numpy(),
        data["x"].to_numpy(),
        entry=data["e0"],
        strata=data["s"],
    )
    x = pairs.select((pl.col("x") + pl.col("x_b")) / 2, pl.col("z") * pl.col("z_b")).to_numpy()
    time, event, entry = (pairs[c, f"{c}_b"].to_numpy() for c in ("t0", "d0", "e0"))
    double = Part(time, event, x, entry=entry, strata=pairs["s"] + pairs["s_b"])
    outcome = ch.Surv("t0", "d0", entry="e0")
    fit = ch.pairwise_cox(data, outcome, "x", cluster="id", types="s", pair_formula="x + z_1:z_2")
    close(fit.coef, [*single.beta, *double.beta], 1e-8)
    influence = np.hstack(
        [
            by_cluster(single.influence, data["id"], 30),
            by_cluster(double.influence, pairs["id"], 30),
        ]
    )
    close(fit.vcov(), influence.T @ influence, 1e-8)

    hazards = {
        (0,): single.as_map([0.2], 0),
        (1,): single.as_map([0.6], 1),
        (0, 1): double.as_map([0.4, 1], 1),
    }
    grids, survival = dense_survival(hazards)
    expected = within([survival[cell_of(grids, (3, 4))]])
    close(
        fit.survival({"x_1": 0.2, "x_2": 0.6, "z": 1}, [(3, 4)], part="0:1")["estimate"],
        expected,
        1e-8,
    )
    close(
        fit.survival({"x_1": 0.2, "x_2": 0.6, "z": 1}, [(4, 3)], part="1:0")["estimate"],
        expected,
        1e-8,
    )


@small_samples
def test_litters_are_symmetric_and_keep_the_marginal_fit():
    rats = ch.datasets.rats()
    fit = ch.pairwise_cox(rats, RAT, "rx", cluster="litter")
    marginal = ch.cox(rats, RAT, "rx", cluster="litter")
    close([fit.coef[0], fit.vcov()[0, 0]], [marginal.coef[0], marginal.vcov()[0, 0]])
    failing = rats.group_by("litter").agg(pl.col("status").sum())["status"]
    assert fit.glance()["double_failures"][0] == (failing * (failing - 1) // 2).sum()
    close(
        *(
            fit.survival({"rx_1": a, "rx_2": 1 - a}, [at])["estimate"]
            for a, at in [(0, (80, 100)), (1, (100, 80))]
        )
    )
    close(ch.pairwise_cox(rats.reverse(), RAT, "rx", cluster="litter").vcov(), fit.vcov())


def test_too_many_pairs_and_no_pairs_are_refused():
    data = cohort(1, 20_000).with_columns(one=0, each=pl.int_range(pl.len()))
    with pytest.raises(ch.InputError, match=r"number of pairs would be 4.0\d*e8"):
        ch.pairwise_cox(data, ch.Surv("t0", "d0"), cluster="one")
    with pytest.raises(ch.InputError, match="no pairs"):
        ch.pairwise_cox(data, ch.Surv("t0", "d0"), cluster="each")


def test_tau_censors_later_failures():
    data = cohort(1, n=200)
    censored = data.with_columns(d0=pl.col("d0") & (pl.col("t0") <= 4), t0=pl.col("t0").clip(0, 4))
    fit = ch.pairwise_cox(data, ch.Surv("t0", "d0"), "x", cluster="id", tau=4)
    expected = ch.pairwise_cox(censored, ch.Surv("t0", "d0"), "x", cluster="id")
    close(fit.tidy()["estimate", "std_error"], expected.tidy()["estimate", "std_error"])
    close(fit.glance(), expected.glance())


def test_start_stop_rows_of_members():
    data, spell = cohort(2, n=300).with_row_index("who"), ch.Surv("t0", "d0", entry="e0")
    late = data.filter(pl.col("t0") > 2).with_columns(e0=2.0)
    early = data.with_columns(
        e0=0.0, d0=pl.col("d0") & (pl.col("t0") <= 2), t0=pl.col("t0").clip(0, 2)
    )
    whole = ch.pairwise_cox(data, ch.Surv("t0", "d0"), "x", cluster="id")
    cut = ch.pairwise_cox(pl.concat([early, late]), spell, "x", cluster="id", subject="who")
    close(cut.tidy()["estimate", "std_error"], whole.tidy()["estimate", "std_error"])
    close(*(fit.survival({"x": 1}, [(3, 5)], errors=True) for fit in (cut, whole)))
    with pytest.warns(ch.AssumptionWarning, match="subject="):
        ch.pairwise_cox(pl.concat([early, late]), spell, "x", cluster="id")

    # With a type for each of two members, it is the joint model of their two tables.
    side = pl.format("m{}", pl.col("who").rank("dense").over("id"))
    rows = pl.concat([early, late.with_columns(pl.col("x") + pl.col("z"))]).with_columns(side=side)
    options = {"cluster": "id", "subject": "side", "types": "side", "by_type": True}
    fit = ch.pairwise_cox(rows, spell, "x", pair_formula="x_1 + x_2", **options)
    tables = {name: rows.filter(side=name) for name in ("m1", "m2")}
    both = [ch.Surv("t0", "d0", entry="e0", name=name) for name in tables]
    joint = ch.joint_cox(tables, both, {"single": "x", "double": "x_1 + x_2"}, subject="id")
    close(fit.tidy()["estimate", "std_error"], joint.tidy()["estimate", "std_error"])
    with pytest.raises(ch.InputError, match="followed by more rows"):
        ch.pairwise_cox(rows.with_columns(d0=True), spell, "x", **options)
