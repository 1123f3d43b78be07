"""Matched sets, known ends of follow-up, informative sizes, and the checks of each."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from designs import truth
from designs.register import Design, Register
from support import close

ILL, FATE = ch.Surv("time", "ill"), ch.Competing("time", "cause")
VISITS = ch.Surv("time", "event", entry="entry")
BOTH = [ch.Competing(f"time_{k}", f"cause_{k}") for k in "12"]


@pytest.fixture(scope="module")
def matched():
    return Register(Design(matched=True), 1, 0.5, conditional=True).people


def informative(pairs):
    """A pair informs if the earlier exit is a failure and the exposures differ. Then the likelihood
    is binomial."""
    first = (
        pairs.sort("time")
        .group_by("family")
        .agg(pl.col("ill", "x").first(), differ=pl.col("x").sum() == 1)
    )
    return first.filter("ill", "differ")["x"]


@pytest.mark.parametrize("ids", [{}, {"cluster": "id"}, {"cluster": "family"}, {"subject": "id"}])
def test_matched_pairs_have_the_binomial_error_and_are_counted(matched, ids):
    fit, exposed = ch.cox(matched, ILL, "x", strata="family", **ids), informative(matched)
    a, b = exposed.sum(), len(exposed) - exposed.sum()
    close(fit.tidy()["estimate", "std_error"].row(0), [np.log(a / b), np.sqrt(1 / a + 1 / b)], 1e-7)
    assert fit.table()["informative sets"].to_list() == [a + b, a + b, None, None]
    deviance = 2 * (a * np.log(2 * a / (a + b)) + b * np.log(2 * b / (a + b)))
    close(fit.likelihood_ratio_test(ch.cox(matched, ILL, strata="family"))["statistic"], [deviance])


@pytest.mark.parametrize(
    "call",
    [
        lambda rows, **o: ch.competing_cox(rows, FATE, "x", **o),
        lambda rows, **o: ch.fine_gray(rows, FATE, "x", cause=1, **o),
        lambda rows, **o: ch.aft(rows, ILL, "x", **o),
        lambda rows, **o: ch.recurrent_cox(rows, ILL, "x", subject="id", **o),
        lambda rows, **o: ch.joint_cox(
            rows, [ILL, ch.Surv("end", pl.lit(1))], {"single": "x", "double": "1"}, **o
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::cohazard.errors.AssumptionWarning")
def test_every_model_takes_matched_sets_as_clusters(matched, call):
    close(
        call(matched, strata="family").vcov(),
        call(matched, strata="family", cluster="family").vcov(),
    )


def test_clusters_that_cut_across_the_sets_are_warned_of(matched):
    with pytest.warns(ch.AssumptionWarning, match="cut across"):
        ch.cox(matched, ILL, "x", strata="family", cluster=(pl.col("id") + 1) // 2)


def test_large_strata_are_no_sets(matched):
    fit = ch.cox(matched, ILL, "x", strata=pl.col("id") % 100)
    assert fit.glance()["clusters"][0] == len(matched)
    assert "informative sets" not in fit.table().columns


def test_a_level_with_few_events_is_named(colon):
    rare = colon.with_columns(
        rare=pl.int_range(pl.len()).over("death_event") < 30 - 27 * pl.col("death_event")
    )
    with pytest.warns(ch.SmallSampleWarning, match="'rare = yes' has under 5 events"):
        ch.cox(rare, ch.Surv("death", "death_event"), "rare + age")


@pytest.fixture(scope="module")
def uneven():
    return Register(Design(uneven=True, death=True), 1)


def test_known_ends_give_the_cox_model_in_which_the_dead_stay_until_then(uneven):
    rows, dead = uneven.people, pl.col("cause") == 2
    stay = rows.with_columns(time=pl.when(dead).then("end").otherwise("time"))
    expected = ch.cox(stay, ILL, "x", cluster="family")
    rows = rows.with_columns(pl.when(dead).then("end"))
    fit = ch.fine_gray(rows, FATE, "x", cause=1, cluster="family", censoring_times="end")
    close(fit.tidy()["estimate", "std_error"], expected.tidy()["estimate", "std_error"])
    close(*(own.cumulative_hazard({"x": 1}, [20]).drop("at_risk") for own in (fit, expected)))
    resampled = {"bootstrap": ch.Bootstrap(10, seed=1)}
    close(
        *(
            own.cumulative_hazard({"x": 1}, [20], **resampled)["std_error"]
            for own in (fit, expected)
        ),
        1e-6,
    )


def test_known_ends_of_recurrences_give_the_rates_model_with_rows_after_death(uneven):
    rows = uneven.recurrences
    after = rows.filter("died").with_columns(entry="time", time="end", event=False)
    expected = ch.recurrent_cox(pl.concat([rows, after]), VISITS, "x", subject="id")
    fit = ch.recurrent_cox(rows, VISITS, "x", subject="id", death="died", censoring_times="end")
    close(fit.tidy()["estimate", "std_error"], expected.tidy()["estimate", "std_error"])
    close(*(own.mean({"x": 1}, [20]).drop("at_risk") for own in (fit, expected)))


@pytest.mark.parametrize(
    ("end", "entry", "words"),
    [
        (pl.col("end") / 2, None, "does not agree"),
        (pl.col("end") + 1, None, "does not agree"),
        (pl.when(pl.col("id") % 2 == 0).then("end"), None, "is missing"),
        ("end", pl.col("time") / 2, "no delayed entry"),
    ],
)
def test_impossible_ends_are_refused(uneven, end, entry, words):
    with pytest.raises(ch.InputError, match=words):
        ch.fine_gray(
            uneven.people,
            ch.Competing("time", "cause", entry=entry),
            "x",
            cause=1,
            censoring_times=end,
        )


def test_censoring_that_depends_on_a_covariate_is_named_until_it_is_allowed_for(uneven):
    calls = [
        lambda **o: ch.fine_gray(uneven.people, FATE, "x", cause=1, **o),
        lambda **o: ch.fine_gray(uneven.people, FATE, strata="x", cause=1, **o),
        lambda **o: ch.recurrent_cox(
            uneven.recurrences, VISITS, "x", subject="id", death="died", **o
        ),
    ]
    for call in calls:
        with pytest.warns(ch.AssumptionWarning, match="the censoring on 'x.*censoring_strata"):
            call()
        assert "Warning" not in repr(call(censoring_strata="x"))


def test_entry_that_depends_on_a_covariate_is_named():
    rows = Register(Design(window=40, staggered=True, death=True), 1).people
    with pytest.warns(ch.AssumptionWarning, match="the entry on 'x'"):
        ch.fine_gray(rows, ch.Competing("time", "cause", entry="entry"), "x", cause=1)


def test_ties_within_strata_are_seen_though_the_pooled_times_look_fine():
    rows = Register(Design(times="coarse"), 1, 0.7, conditional=True).people
    rows = rows.with_columns(site=pl.col("family") % 20).with_columns(
        pl.col("time") * (1 + pl.col("site") / 997)
    )
    with pytest.warns(ch.AssumptionWarning, match="The times are coarse"):
        ch.frailty_cox(rows, ILL, "x", cluster="family", strata="site")
    with pytest.warns(ch.AssumptionWarning, match="coarse"):
        ch.aft(rows, ILL, "x", strata="site")


@pytest.fixture(scope="module")
def sized():
    return Register(Design(informative=True), 1)


def test_a_pairs_surface_has_the_margins_of_pairs_where_size_is_informative(sized):
    fit, at = ch.pairwise_cox(sized.people, FATE, cluster="family"), [(25, 25)]
    of_pairs = ch.joint_incidence(sized.pairs, BOTH, cluster="family", exchangeable=True)
    close(
        fit.risk_ratio(at=at)["estimate", "std_error"],
        of_pairs.risk_ratio(at)["estimate", "std_error"],
        1e-6,
    )
    own = ch.cumulative_incidence(sized.people, FATE, cluster="family").incidence([25], cause=1)
    close(
        fit.incidence(at=[25], part="time")["estimate", "std_error"], own["estimate", "std_error"]
    )
    assert own["conf_high"][0] < truth.risk(sized.design, pairs=True)


@pytest.mark.parametrize("by_type", [False, True])
def test_each_pair_of_types_has_its_own_margins(sized, by_type):
    rows = sized.people.with_columns(
        sex=pl.when(pl.col("id") % 2 == 0).then(pl.lit("f")).otherwise(pl.lit("m"))
    )
    fit = ch.pairwise_cox(rows, ILL, cluster="family", types="sex", by_type=by_type)
    pairs = rows.filter(sex="f").join(rows.filter(sex="m"), on="family")
    expected = ch.joint_survival(
        pairs, [ILL, ch.Surv("time_right", "ill_right")], method="volterra"
    )
    close(
        fit.survival(at=[(20, 30)], part="f:m")["estimate"],
        expected.survival([(20, 30)])["estimate"],
        1e-6,
    )


@pytest.mark.filterwarnings("ignore::cohazard.errors.MissingDataWarning")
def test_members_with_no_partner_leave_the_margins_if_they_differ(sized):
    everyone, at = ch.to_pairs(sized.people, cluster="family"), [(25, 25)]
    found, expected = (
        ch.joint_incidence(rows, BOTH, cluster="family", exchangeable=True)
        for rows in (everyone, sized.pairs)
    )
    close(found.risk_ratio(at), expected.risk_ratio(at))
    assert "without a partner are left out" in repr(found)
    with pytest.warns(ch.AssumptionWarning, match="rows that lack 'time_2'"):
        ch.joint_cox(everyone, BOTH, cluster="family")


@pytest.mark.parametrize("estimator", [ch.copula_cox, ch.frailty_cox])
def test_size_counts_as_dependence_until_it_is_in_the_formula(sized, estimator):
    rows = sized.people.with_columns(large=pl.len().over("family") == 5)
    with pytest.warns(ch.AssumptionWarning, match="large clusters have a higher hazard"):
        estimator(rows, ILL, cluster="family")
    assert "Warning" not in repr(estimator(rows, ILL, "large", cluster="family"))


def test_an_area_on_coarse_times_is_flagged_and_the_curve_is_not():
    fit = ch.kaplan_meier(Register(Design(times="coarse"), 1).people, ILL)
    with pytest.warns(ch.AssumptionWarning, match="heaped") as caught:
        area = fit.restricted_mean([25])["estimate"][0]
    steps = fit.survival([0, 5, 10, 15, 20, 25])["estimate"]
    assert f"up to {area - np.trapezoid(steps, dx=5):.3g}," in str(caught[0].message)


def test_a_risk_table_counts_the_events_and_censorings_so_far(matched):
    rows = matched.head(400)
    ax = ch.kaplan_meier(rows, ILL).plot(at_risk=[10, 30], events=True)
    ax.figure.canvas.draw()
    time, ill = rows["time"].to_numpy(), rows["ill"].to_numpy()
    masks = [lambda t: time >= t, lambda t: ill & (time <= t), lambda t: ~ill & (time <= t)]
    expected = [str(mask(t).sum()) for mask in masks for t in (10, 30)]
    assert [own.get_text() for own in ax.texts if own.get_text().isdigit()] == expected


def test_a_matched_cohort_enters_together_without_a_warning():
    rng, pairs = np.random.default_rng(1), 2000
    entry = np.repeat(rng.uniform(0, 30, pairs), 2)
    columns = {"entry": entry, "time": entry + rng.exponential(30, 2 * pairs), "ill": True}
    rows = pl.DataFrame(columns).with_columns(x=pl.int_range(pl.len()) % 2)
    late, pair = ch.Surv("time", "ill", entry="entry"), pl.int_range(pl.len()) // 2
    assert "Warning" not in repr(ch.cox(rows, late, "x", cluster=pair))
    with pytest.warns(ch.AssumptionWarning, match="No cluster has lost a member"):
        ch.cox(rows.with_columns(x=pair % 2), late, "x", cluster=pair)
