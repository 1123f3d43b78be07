"""The joint incidence of two members' causes, without covariates and with them."""

import itertools

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, stacked
from support import SHARED, close, outcomes, small_samples, with_causes

pytestmark = small_samples
MEMBERS = [ch.Competing("t0", "c0"), ch.Competing("t1", "c1")]
PLANE = ch.grid([2, 4, 6], [3, 5])
CAUSES = list(itertools.product([1, 2], repeat=2))
READINGS = ("incidence", "casewise", "risk_ratio")
MEMBER = ch.Competing("t0", "c0")


def values(table):
    return table["estimate"].to_numpy()


def readings(fit, *profiles, **options):
    return stacked(*(getattr(fit, name)(*profiles, PLANE, **options) for name in READINGS))


def slow_incidence(data, causes, at):
    """The Volterra recursion on whole-number times, from its definition."""
    t, c = (data.select(f"^{name}[01]$").to_numpy().T for name in "tc")
    w, end = data["w"].to_numpy(), int(np.max(at))

    def share(failing, at_risk):
        return w[failing & at_risk].sum() / max(w[at_risk].sum(), 1e-300)

    s, mass = np.ones((end + 1, end + 1)), np.zeros((end + 1, end + 1))
    for k in range(1, end + 1):
        s[k, 0] = s[k - 1, 0] * (1 - share((t[0] == k) & (c[0] > 0), t[0] >= k))
        s[0, k] = s[0, k - 1] * (1 - share((t[1] == k) & (c[1] > 0), t[1] >= k))
    for i, j in itertools.product(range(1, end + 1), repeat=2):
        here, at_risk = (t[0] == i) & (t[1] == j), (t[0] >= i) & (t[1] >= j)
        both = share(here & (c > 0).all(axis=0), at_risk)
        s[i, j] = s[i - 1, j] + s[i, j - 1] - s[i - 1, j - 1] * (1 - both)
        mass[i, j] = s[i - 1, j - 1] * share(here & (causes == c.T).all(axis=1), at_risk)
    return [mass[: int(i) + 1, : int(j) + 1].sum() for i, j in at]


@pytest.mark.parametrize("causes", CAUSES)
def test_against_the_definition(causes):
    data = with_causes(1, n=300)
    fit = ch.joint_incidence(data, MEMBERS, causes=causes, weights="w")
    joint = slow_incidence(data, causes, PLANE)
    first, second = (
        values(ch.cumulative_incidence(data, own, weights="w").incidence(at, cause=cause))
        for own, at, cause in zip(MEMBERS, np.transpose(PLANE), causes, strict=True)
    )
    close(values(readings(fit)), np.concatenate([joint, joint / first, joint / first / second]))


@pytest.mark.parametrize("tied", [True, False])
def test_without_censoring_it_is_the_share_of_pairs(tied):
    data = with_causes(2, n=200, tied=tied).with_columns(pl.col("c0", "c1").clip(1))
    t0, t1, c0, c1 = data["t0", "t1", "c0", "c1"].to_numpy().T
    total = 0
    for first, second in CAUSES:
        found = ch.joint_incidence(data, MEMBERS, causes=(first, second)).incidence(PLANE)
        shares = np.array(
            [np.mean((t0 <= a) & (t1 <= b) & (c0 == first) & (c1 == second)) for a, b in PLANE]
        )
        close(found["estimate"], shares)
        known = shares > 0
        close(found["std_error"].to_numpy()[known], np.sqrt(shares * (1 - shares) / 200)[known])
        total += values(found)
    close(total, [np.mean((t0 <= a) & (t1 <= b)) for a, b in PLANE])


def test_the_causes_sum_to_the_volterra_surface():
    data = with_causes(3, n=300, tied=False)
    surface = ch.joint_survival(data, outcomes(), method="volterra")
    first, second = (
        values(surface.survival(at, part=name))
        for name, at in zip(("t0", "t1"), np.transpose(PLANE), strict=True)
    )
    both_failed = 1 - first - second + values(surface.survival(PLANE))
    each = [values(ch.joint_incidence(data, MEMBERS, causes=c).incidence(PLANE)) for c in CAUSES]
    close(sum(each), both_failed)
    one_cause = [ch.Competing(f"t{k}", pl.col(f"c{k}").clip(0, 1)) for k in (0, 1)]
    close(values(ch.joint_incidence(data, one_cause).incidence(PLANE)), both_failed)


def with_gaps(data):
    row = pl.int_range(pl.len())
    return data.with_columns(
        c1=pl.when(row % 11 > 0).then("c1"), t0=pl.when(row % 11 != 3).then("t0")
    )


@pytest.mark.parametrize("causes", CAUSES)
def test_joint_cox_without_covariates_agrees(causes):
    data = with_gaps(with_causes(4, n=200))
    plain = ch.joint_incidence(data, MEMBERS, causes=causes, **SHARED)
    fit = ch.joint_cox(data, MEMBERS, **SHARED)
    close(readings(fit, None, causes=causes), readings(plain))
    close(fit.standardize(None, PLANE, causes=causes)["estimate"], values(plain.incidence(PLANE)))
    turned = fit.incidence(None, np.fliplr(PLANE), part=f"t1={causes[1]}:t0={causes[0]}")
    close(stacked(turned), stacked(plain.incidence(PLANE)))
    surface = ch.joint_survival(
        data, [ch.Surv(f"t{k}", pl.col(f"c{k}") > 0) for k in (0, 1)], method="volterra", **SHARED
    )
    close(values(fit.survival(None, PLANE)), values(surface.survival(PLANE)))
    close(values(fit.cross_ratio(None, PLANE)), values(surface.cross_ratio(PLANE)))


@pytest.mark.parametrize("causes", CAUSES)
def test_exchangeable_pairs_are_pairs_in_both_orders(causes):
    data = with_causes(5, n=200).with_row_index("pair")
    turned = data.rename({"t0": "t1", "t1": "t0", "c0": "c1", "c1": "c0"}).select(data.columns)
    both = ch.joint_incidence(pl.concat([data, turned]), MEMBERS, causes=causes, cluster="pair")
    fit = ch.joint_incidence(turned, MEMBERS, causes=causes, exchangeable=True)
    close(readings(fit), readings(both))
    members = ch.pairwise_cox(pl.concat([data, turned]), MEMBER, cluster="pair")
    close(readings(members, None, causes=causes), readings(both))


def test_a_cause_that_one_member_lacks():
    data = with_causes(6).with_columns(c1=pl.col("c1").replace(1, 2))
    close(ch.joint_incidence(data, MEMBERS, causes=1).incidence(PLANE)["estimate"], np.zeros(6))
    found = ch.joint_incidence(data, MEMBERS, causes=(1, 2), weights="w").incidence(PLANE)
    close(found["estimate"], slow_incidence(data, (1, 2), PLANE))


@pytest.mark.parametrize("exchangeable", [False, True])
def test_errors(exchangeable):
    def table(data):
        fit = ch.joint_incidence(
            data, MEMBERS, causes=(1, 2), by="z", exchangeable=exchangeable, **SHARED
        )
        return stacked(
            readings(fit),
            fit.difference(0, 1, PLANE, quantity="casewise"),
            fit.ratio(0, 1, PLANE[3:]),
        )

    check_errors(with_gaps(with_causes(7, n=240)).with_columns(pl.col("id") % 15), table)


def test_each_part_is_the_model_of_its_causes():
    data = with_causes(8, n=400)
    fit = ch.joint_cox(data, MEMBERS, "x + z", tau=8, **SHARED)
    assert fit.tidy()["part"].unique(maintain_order=True).len() == 8
    for first, second in CAUSES:
        names = f"t0={first}", f"t1={second}"
        pair = [
            ch.Surv(f"t{k}", pl.col(f"c{k}") == cause, name=names[k])
            for k, cause in enumerate((first, second))
        ]
        alone = ch.joint_cox(data, pair, "x + z", tau=8, **SHARED)
        own = fit.tidy().filter(pl.col("part").is_in([*names, ":".join(names)]))
        close(stacked(own), stacked(alone.tidy()))
        hazard = fit.cumulative_hazard({"x": 1, "z": 0}, PLANE, causes=(first, second))
        close(stacked(hazard), stacked(alone.cumulative_hazard({"x": 1, "z": 0}, PLANE)))


def test_a_model_by_stratum_is_the_estimate_by_group():
    data = with_causes(9, n=300)
    fit, groups = (
        ch.joint_cox(data, MEMBERS, strata="z"),
        ch.joint_incidence(data, MEMBERS, causes=2, by="z"),
    )
    close(readings(fit, {"z": [0, 1]}, causes=2), readings(groups))
    share = data["z"].mean()
    mean = np.array([1 - share, share]) @ values(groups.incidence(PLANE)).reshape(2, -1)
    close(values(fit.standardize(None, PLANE, causes=2)), mean)


def test_start_stop_rows_give_the_same_fit():
    data = with_causes(10, n=200).with_row_index("who")
    cut = {
        f"t{k}": pl.concat(
            [
                data.with_columns(
                    pl.lit(0.0).alias("e"), pl.col(f"t{k}") - 0.5, pl.col(f"c{k}") * 0
                ),
                data.with_columns(e=pl.col(f"t{k}") - 0.5),
            ]
        )
        for k in (0, 1)
    }
    spells = [ch.Competing(f"t{k}", f"c{k}", entry="e") for k in (0, 1)]
    fit = ch.joint_cox(cut, spells, {"single": "x", "t0:t1": "z"}, subject="who")
    whole = ch.joint_cox(data, MEMBERS, {"single": "x", "double": "z"})
    close(stacked(fit.tidy()), stacked(whole.tidy()))


def test_errors_of_the_regression():
    def table(data):
        fit = ch.joint_cox(data, MEMBERS, {"single": "x + z", "double": "z"}, **SHARED)
        return stacked(
            fit.tidy(),
            readings(fit, {"x": [0.2], "z": [1]}, causes=(1, 2)),
            fit.incidence({"x": 0.2, "z": 1}, [2, 5], part="t1", causes=2),
            fit.standardize({"z": [0, 1]}, PLANE[3:], causes=(2, 1), contrast="difference"),
            fit.standardize({"z": 1}, PLANE[3:], causes=1, quantity="casewise"),
            fit.standardize({"z": 1}, PLANE[:2]),
        )

    data = with_causes(11, n=300).with_columns(pl.col("id") % 10, pl.col("x").sign())
    check_errors(data, table)


@pytest.mark.parametrize("options", [{}, {"types": "s"}, {"types": "s", "by_type": True}])
def test_errors_within_families(options):
    def table(data):
        fit = ch.pairwise_cox(data, MEMBER, "x", pair_formula="1", **SHARED, **options)
        part = "1:0" if options else None
        return stacked(fit.tidy(), readings(fit, {"x": 0.2}, causes=(2, 1), part=part))

    data = with_causes(12, n=120).with_columns(id=pl.col("id") % 15, w=1 + pl.col("id") % 3 / 2)
    check_errors(data, table)


def test_members_of_two_types_are_two_outcomes():
    data = with_causes(13, n=300).with_row_index("pair")
    long = pl.concat(
        data.select("pair", "x", t0=f"t{k}", c0=f"c{k}", side=pl.lit(f"t{k}")) for k in (0, 1)
    )
    fit = ch.pairwise_cox(long, MEMBER, "x", cluster="pair", types="side", by_type=True)
    joint = ch.joint_cox(data, MEMBERS, "x")
    assert fit.tidy()["part"].equals(joint.tidy()["part"])
    close(readings(fit, {"x": 0.3}, causes=(2, 1)), readings(joint, {"x": 0.3}, causes=(2, 1)))


def test_a_pair_of_causes_with_no_failures():
    data = with_causes(14, n=300).filter((pl.col("c0") != 1) | (pl.col("c1") != 1))
    with pytest.raises(ch.InputError, match=r"no double failures.*'t0=1:t1=1': '1'"):
        ch.joint_cox(data, MEMBERS, "x")
    fit = ch.joint_cox(data, MEMBERS, {"single": "x", "double": "x", "t0=1:t1=1": "1"})
    close(values(fit.incidence({"x": 0}, PLANE, causes=1)), np.zeros(6))
    assert (values(fit.incidence({"x": 0}, PLANE, causes=2)) > 0).any()
    long = pl.concat(
        data.with_row_index().select("index", "x", t0=f"t{k}", c0=f"c{k}") for k in (0, 1)
    )
    with pytest.raises(ch.InputError, match=r"pair_formula=\{'t0=1:t0=1': '1'\}"):
        ch.pairwise_cox(long, MEMBER, "x", cluster="index")
    fit = ch.pairwise_cox(long, MEMBER, "x", cluster="index", pair_formula={"t0=1:t0=1": "1"})
    assert fit.tidy()["part"].to_list() == ["t0=1", "t0=2", "t0=1:t0=2", "t0=2:t0=2"]


def test_refusals():
    data = with_causes(15, n=200)
    fit, late = ch.joint_cox(data, MEMBERS), ch.Competing("t0", "c0", entry="e0")
    for call, message in [
        (
            lambda: ch.joint_incidence(data, [late, MEMBERS[1]], causes=1),
            "how the pairs were enrolled",
        ),
        (lambda: ch.joint_incidence(data, MEMBERS), "causes="),
        (lambda: ch.joint_incidence(data, MEMBERS, causes=(1, 3)), "cause 3"),
        (lambda: ch.joint_incidence(data, MEMBERS, causes=(1, 1, 1)), "one for each"),
        (lambda: ch.joint_incidence(data, outcomes(), causes=1), "must be Competing"),
        (lambda: ch.joint_survival(data, MEMBERS), "use joint_incidence"),
        (lambda: fit.incidence(None, PLANE), "causes="),
        (lambda: fit.cumulative_hazard(None, PLANE), "causes="),
        (lambda: fit.survival(None, PLANE, part="t0=1:t1=1"), "any cause"),
        (lambda: ch.joint_cox(data, MEMBERS, {"single": "x", "double": "1", "t0=3": "z"}), "t0=3"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            call()


@pytest.mark.parametrize("shared", [True, False])
def test_the_simulated_register_has_its_stated_concordance(shared):
    pairs = ch.to_pairs(ch.simulate.twins(100_000, shared_censoring=shared, seed=1), cluster="pair")
    twins = [ch.Competing(f"age_{k}", f"cause_{k}") for k in (1, 2)]
    fit = ch.joint_incidence(pairs, twins, causes=1, by="zygosity", exchangeable=True)
    found = fit.casewise([(85, 75)], band=True, draws=50, seed=1)
    truth = (0.15 + np.array([0.15, 0.3]) * 0.85) * (1 - np.exp(-1))
    assert (np.abs(values(found) - truth) < 4 * found["std_error"].to_numpy()).all()
    assert (found["band_low"] < found["estimate"]).all()


def test_pooled_types_do_not_depend_on_their_names():
    data = with_causes(16, n=600).with_columns(pl.col("id") // 2)
    fit, turned = (
        ch.pairwise_cox(own, MEMBER, "x", cluster="id", types="s")
        for own in (data, data.with_columns(s=1 - pl.col("s")))
    )
    for part, other in (("0:0", "1:1"), ("0:1", "1:0")):
        found = readings(fit, {"x": 1}, causes=(1, 2), part=part)
        close(found, readings(turned, {"x": 1}, causes=(1, 2), part=other))
    close(
        *(
            values(fit.incidence({"x": 1}, [(5, 5)], causes=own, part="0:0"))
            for own in ((1, 2), (2, 1))
        )
    )


def test_a_type_that_never_has_a_cause():
    data = with_causes(17, n=800).with_columns(
        c0=pl.when(s=0).then(pl.col("c0").clip(0, 1)).otherwise("c0")
    )
    fit = ch.pairwise_cox(
        data, MEMBER, "x", cluster="id", types="s", by_type=True, pair_formula={"1:1": None}
    )
    assert not any("0=2" in part or part.count("1=") == 2 for part in fit.tidy()["part"])
    close(values(fit.incidence({"x": 0}, PLANE, part="0:1", causes=2)), np.zeros(6))
    assert values(fit.incidence({"x": 0}, PLANE, part="0:1", causes=(1, 2)))[-1] > 0


def test_families_are_standardised_over_their_pairs():
    def fitted(data):
        return ch.pairwise_cox(data, MEMBER, "x + z", pair_formula="z", types="s", **SHARED)

    data = with_causes(18, n=150).with_columns(pl.col("x").sign(), id=pl.col("id") % 15, w=1.0)
    pairs = data.filter(s=0).join(data.filter(s=1), on="id").select(x_1="x", x_2="x_right", z=1)
    each = values(fitted(data).incidence(pairs, PLANE, causes=(1, 2), part="0:1")).reshape(-1, 6)
    close(
        values(fitted(data).standardize({"z": 1}, PLANE, causes=(1, 2), part="0:1")),
        each.mean(axis=0),
    )
    one = values(fitted(data).survival(data.filter(s=1).with_columns(z=0), [4], part="1"))
    close(values(fitted(data).standardize({"z": 0}, [4], part="1")), [one.mean()])
    check_errors(data, lambda own: fitted(own).standardize({"z": 1}, PLANE[4:], part="1:1"))
    with pytest.raises(ch.InputError, match="'s'"):
        fitted(data).standardize({"s": 1}, PLANE, part="1:1")
