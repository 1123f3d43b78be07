"""Every result with curves compares, averages and draws them in one way."""

import inspect
import pickle

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, stacked
from support import EYE, EYES, VISITS, close, cohort, small_samples, with_causes

ONE, FATE = ch.Surv("t0", "d0"), ch.Competing("t0", "c0")
TREATED, CONTROL = {"trt": 1, "risk": 9}, {"trt": 0, "risk": 9}
SHARED = ["difference", "ratio", "equality_test", "curve_vcov", "plot_curves"]
REGRESSIONS = {
    "cox": [12, 36],
    "aft": [12, 36],
    "frailty_cox": [12, 36],
    "copula_cox": [(12, 12), (36, 24)],
    "pairwise_cox": [(12, 12), (36, 24)],
}


@pytest.fixture(scope="module", params=REGRESSIONS)
def regression(request, eyes):
    options = {"pair_formula": "risk"} if request.param == "pairwise_cox" else {}
    fit = getattr(ch, request.param)(eyes, EYE, "trt + risk", cluster="id", **options)
    return fit, REGRESSIONS[request.param], fit.survival


def test_every_result_with_curves_has_the_shared_methods():
    of_groups = [
        "KaplanMeier",
        "CumulativeIncidence",
        "MeanFunction",
        "JointSurvival",
        "JointIncidence",
    ]
    fits = [name for name in ch.__all__ if name.endswith("Fit") and name != "LehmannFit"]
    for name in of_groups + fits:
        for method in SHARED + ["standardize"] * (name in fits):
            assert inspect.getdoc(getattr(getattr(ch, name), method))


@small_samples
def test_a_contrast_follows_from_the_curves_and_their_covariance(regression):
    fit, at, read = regression
    first, second = read([TREATED, CONTROL], at)["estimate"].to_numpy().reshape(2, -1)
    covariance, minus = fit.curve_vcov([TREATED, CONTROL], at), np.hstack([np.eye(2), -np.eye(2)])
    difference = fit.difference(TREATED, CONTROL, at, errors=True)
    close(difference["estimate"], first - second)
    close(difference["std_error"] ** 2, np.diag(minus @ covariance @ minus.T), 1e-8)
    ratio, slopes = (
        fit.ratio(TREATED, CONTROL, at),
        np.hstack([np.diag(1 / second), -np.diag(first / second**2)]),
    )
    close(ratio["estimate"], first / second)
    close(ratio["std_error"] ** 2, np.diag(slopes @ covariance @ slopes.T), 1e-8)


@small_samples
def test_the_supremum_test_sees_the_treatment_and_nothing_else(regression):
    fit = regression[0]
    assert fit.equality_test(TREATED, CONTROL, draws=200, seed=1)["p_value"][0] < 0.02
    assert fit.equality_test(TREATED, TREATED, draws=200, seed=1)["statistic"][0] == 0


@small_samples
def test_a_mean_over_given_rows_is_the_mean_of_their_curves(regression, eyes):
    fit, at, read = regression
    rows = eyes.head(30)
    curves = read(rows.with_columns(trt=1), at)["estimate"].to_numpy().reshape(30, -1)
    close(fit.standardize({"trt": 1}, at, over=rows)["estimate"], curves.mean(axis=0), 1e-8)


@small_samples
def test_each_profile_is_drawn(regression):
    ax = regression[0].plot_curves([TREATED, CONTROL], [12, 24])
    assert [line.get_label() for line in ax.lines[:2]] == ["trt = 1", "trt = 0"]
    assert ax.lines[0].get_ydata()[-1] > ax.lines[1].get_ydata()[-1]


def test_the_surfaces_of_groups_are_drawn_along_the_diagonal(eye_pairs):
    fit = ch.joint_survival(eye_pairs, EYES, by="adult")
    drawn = [line.get_ydata()[0] for line in fit.plot_curves([24]).lines[:2]]
    close(drawn, fit.survival([(24, 24)])["estimate"])
    with pytest.raises(ch.InputError, match="drop at_risk="):
        fit.plot_curves(at_risk=True)


@small_samples
def test_the_errors_of_a_copula_s_mean_are_its_derivatives():
    data = cohort(3, 80, tied=False).with_columns(
        w=1.0, t0=(pl.col("t0") + pl.col("t1").mean().over("id")) / 2
    )

    def table(rows):
        fit = ch.copula_cox(rows, ONE, "x + z", cluster="id", weights="w")
        return fit.standardize({"z": [0, 1]}, [(3, 4)])

    check_errors(data, table)


def _area(curve, until, first):
    """Under a step function that is given at its steps, and has the value ``first`` before them."""
    times, values = np.append(0, curve["time"]), curve["estimate"].to_numpy()
    return (np.diff(np.append(times, until).clip(max=until)) * np.append(first, values)).sum()


@small_samples
@pytest.mark.parametrize("estimator", ["cox", "aft", "frailty_cox"])
def test_a_restricted_mean_is_the_area_under_survival(estimator, eyes):
    fit = getattr(ch, estimator)(eyes, EYE, "trt + risk", cluster="id")
    area = _area(fit.survival(TREATED, errors=False), 48, 1)
    close(fit.restricted_mean(TREATED, [48])["estimate"], [area])
    close(fit.time_lost(TREATED, [48])["estimate"], [48 - area])
    with pytest.raises(ch.InputError, match="Give the time"):
        fit.restricted_mean(TREATED)


@small_samples
def test_a_standardised_area_is_that_under_the_standardised_curve():
    data = with_causes(1, 80)
    cox, causes = ch.cox(data, ONE, "x + z"), ch.competing_cox(data, FATE, "x + z")
    gray = ch.fine_gray(data, FATE, "x + z", cause=1)
    mean = cox.standardize({"z": 1}, [5], quantity="restricted_mean")
    close(mean["estimate"], [_area(cox.standardize({"z": 1}), 5, 1)])
    for fit in (causes, gray):
        lost = fit.standardize({"z": 1}, [5], quantity="time_lost", cause=1)
        close(lost["estimate"], [_area(fit.standardize({"z": 1}, cause=1), 5, 0)])
    each = causes.standardize({"z": 1}, [5], quantity="time_lost")["estimate"].sum()
    close(causes.standardize({"z": 1}, [5], quantity="restricted_mean")["estimate"], [5 - each])


@small_samples
def test_the_errors_of_standardised_areas_are_their_derivatives():
    def table(rows):
        options = {"cluster": "id", "weights": "w"}
        cox, causes = (
            ch.cox(rows, ONE, "x + z", **options),
            ch.competing_cox(rows, FATE, "x + z", **options),
        )
        return stacked(
            cox.standardize({"z": [0, 1]}, [5], quantity="restricted_mean", contrast="difference"),
            causes.standardize({"z": 1}, [5], quantity="time_lost"),
            ch.fine_gray(rows, FATE, "x + z", cause=2, **options).time_lost({"x": 0, "z": 1}, [5]),
        )

    check_errors(with_causes(2), table)


@pytest.mark.parametrize("kind", ["robust", "naive", "corrected"])
def test_a_contrast_takes_any_covariance(kind, eyes):
    fit = ch.cox(eyes, EYE, "trt + risk", cluster="id")
    found = fit.contrast({"trt": 1}, {"trt": 0}, kind=kind).drop("part", "profile")
    close(found, fit.tidy(exponentiate=True, kind=kind).head(1).drop("part", "term"))


def _harrell(time, event, score):
    before = event[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~event))
    return ((score[:, None] > score) + (score[:, None] == score) / 2)[before].mean()


@small_samples
def test_the_c_index_of_new_data_counts_their_pairs():
    old, new = with_causes(1, 200), with_causes(2, 150)
    time, failed = new["t0"].to_numpy(), [(new["c0"] == k).to_numpy() for k in (1, 2)]
    cox = ch.cox(old, ONE, "x + z")
    score = cox.linear_predictor(new).to_numpy()[:, 0]
    for rows in (new, new.lazy(), new.to_pandas()):
        close(cox.c_index(data=rows)["estimate"], [_harrell(time, failed[0] | failed[1], score)])
    for fit in (
        ch.competing_cox(old, FATE, "x + z"),
        ch.joint_cox(old, [FATE, ch.Surv("t1", "d1")], "x + z"),
    ):
        scores = fit.linear_predictor(new).to_numpy().T
        expected = [_harrell(time, failed[k], scores[k]) for k in (0, 1)]
        close(fit.c_index(data=new)["estimate"][:2], expected)


@small_samples
def test_the_c_index_of_the_fit_s_own_rows_is_the_default():
    data, bladder = with_causes(1, 200), ch.datasets.bladder()
    for fit, rows in [
        (ch.cox(data, ONE, "x", strata="s", cluster="id", weights="w", offset="z"), data),
        (ch.fine_gray(data, FATE, "x + z", cause=2), data),
        (ch.pairwise_cox(data, ONE, "x + z", cluster="id", types="s"), data),
        (ch.recurrent_cox(bladder, VISITS, "number", subject="id", timescale="gap"), bladder),
    ]:
        close(
            pickle.loads(pickle.dumps(fit)).c_index(data=rows).drop("part"),
            fit.c_index().drop("part"),
        )
    with pytest.raises(ch.InputError, match="no new data after tau="):
        ch.joint_cox(data, [ONE, ch.Surv("t1", "d1")], "x", tau=6).c_index(data=data)


@small_samples
def test_profiles_print_with_their_values(eyes):
    fit = ch.cox(eyes, EYE, "trt + risk")
    table = fit.survival({"trt": [0, 1, None], "risk": 9}, [12])
    assert table["profile"].to_list() == [0, 1, 2]
    for text in (str(table), repr(table), table._repr_html_()):
        assert "trt = 1" in text
        assert "risk = 9" not in text
    assert "trt = 1, risk = 9" in str(fit.survival(TREATED, [12]))
    assert "risk = 12" in str(fit.contrast({"risk": [6, 12]}, {"risk": 9}))
    causes = ch.competing_cox(with_causes(1), FATE, "z").incidence({"z": [0, 1]}, [4])
    assert "z = 1" in str(causes)
    assert pickle.loads(pickle.dumps(table)).equals(table)
    assert "trt" not in str(table.with_columns(profile=1 - pl.col("profile")))


@small_samples
@pytest.mark.parametrize("estimator", ["competing_cox", "fine_gray", "copula_cox", "recurrent_cox"])
def test_an_offset_moves_its_term_s_coefficient(estimator, eyes):
    data, outcome, options = {
        "competing_cox": (with_causes(1, 200), FATE, {}),
        "fine_gray": (with_causes(1, 200), FATE, {"cause": 1}),
        "copula_cox": (eyes.with_columns(x="risk"), EYE, {"cluster": "id"}),
        "recurrent_cox": (ch.datasets.bladder().with_columns(x="size"), VISITS, {"subject": "id"}),
    }[estimator]
    plain, moved = (
        getattr(ch, estimator)(data, outcome, "x", offset=offset, **options).tidy()
        for offset in (None, pl.col("x") / 4)
    )
    close(moved["estimate"], plain["estimate"] - (plain["term"] == "x") / 4, 1e-7)
    close(moved["std_error"], plain["std_error"], 1e-6)


@small_samples
def test_accelerated_weights_are_copies():
    data = cohort(1, 200, tied=False).with_columns(w=1 + pl.col("s"))
    copies = pl.concat([data, data.filter(w=2)])
    weighted = ch.aft(data, ONE, "x", weights="w", cluster="id", weight="gehan")
    close(weighted.coef, ch.aft(copies, ONE, "x", cluster="id", weight="gehan").coef, 1e-6)


@small_samples
def test_strata_of_single_events_are_those_of_the_one_event_estimators():
    data = cohort(1, 200, tied=False).with_row_index("person")
    ids = {"subject": "person", "strata": "s"}
    close(ch.recurrent_aft(data, ONE, "x", **ids).coef, ch.aft(data, ONE, "x", strata="s").coef)
    means, table = (
        ch.mean_function(data, ONE, by="z", **ids),
        ch.kaplan_meier(data, ONE, by="z", strata="s"),
    )
    close(means.expected(), table.expected())
    assert means.equality_test().equals(means.test())
    assert means.equality_test(0, 1, seed=1).columns == ["statistic", "p_value", "from", "to"]
    tied = cohort(1, 200).with_row_index("person").with_columns(d0=False, left=pl.col("d1"))
    ends = ch.censoring_cox(tied, ONE, "x", dropout="left", ties="efron", **ids)
    close(ends.coef, ch.cox(tied, ch.Surv("t0", "left"), "x", strata="s", ties="efron").coef)


@small_samples
def test_copies_of_a_pair_in_one_cluster_add_no_precision_to_a_cross_ratio():
    pairs = ch.simulate.competing_risks(300, seed=1).with_row_index("family")
    members = [ch.Competing(f"time_{k}", f"cause_{k}") for k in (1, 2)]
    once = ch.cause_cross_ratio(pairs, members, causes=1).tidy()
    twice = ch.cause_cross_ratio(pl.concat([pairs] * 2), members, causes=1, cluster="family").tidy()
    close(twice["estimate"], once["estimate"])
    close(twice["std_error"], once["std_error"], 1e-2)
