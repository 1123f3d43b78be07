"""Input that would be read in another way than it was meant."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from support import EYE, EYES, VISITS, close, with_causes

EARLY = pl.col("id") < 200


@pytest.mark.parametrize("formula", ["age + age**2", "age^2", "np.log(age)^2", "I(age^2)"])
def test_a_power_in_the_wrong_spelling_is_refused(eyes, formula):
    with pytest.raises(ch.InputError, match=r"I\(.*\*\*2\)"):
        ch.cox(eyes, EYE, formula)


@pytest.mark.parametrize(
    ("formula", "hint"), [(".", "name the terms"), ("factor(risk)", r"C\(x\)")]
)
def test_other_spellings_from_r_get_a_hint(eyes, formula, hint):
    with pytest.raises(ch.InputError, match=hint):
        ch.cox(eyes, EYE, formula)


@pytest.mark.parametrize("mark", ["NA", "", "#N/A"])
def test_a_missing_id_written_as_text_is_refused(eyes, mark):
    data = eyes.with_columns(id=pl.when(EARLY).then(pl.lit(mark)).otherwise(pl.col("id").cast(str)))
    with pytest.raises(ch.InputError, match="is missing, written as"):
        ch.cox(data, EYE, "trt", cluster="id")
    declared = ch.cox(data.cast({"id": pl.Categorical}), EYE, "trt", cluster="id")
    assert declared.glance()["clusters"].item() == data["id"].n_unique()


@pytest.mark.parametrize("label", ["NA", "", "left "])
@pytest.mark.parametrize("option", ["formula", "strata"])
def test_a_stray_label_is_pointed_out(eyes, label, option):
    data = eyes.with_columns(eye=pl.when(EARLY).then(pl.lit(label)).otherwise("eye"))
    with pytest.warns(ch.MissingDataWarning, match="level of its own"):
        ch.cox(data, EYE, **{option: "eye"})


def test_a_function_of_one_time_is_refused_for_double_failures(eye_pairs):
    term = ch.Varying("age", np.log, name="v", part="treated:control")
    with pytest.raises(ch.InputError, match=r"function\(t1, t2\)"):
        ch.joint_cox(eye_pairs, EYES, varying=term)


def test_a_matched_design_is_told_about_pair_terms(eyes):
    with pytest.raises(ch.InputError, match="pair_formula='1'"):
        ch.pairwise_cox(eyes, EYE, "trt", cluster="id")


def test_a_lehmann_point_with_nobody_at_risk_warns(eye_pairs):
    with pytest.warns(ch.EmptyRiskSetWarning):
        ch.lehmann(eye_pairs, EYES, "age", at=[(500, 500)])


def test_a_column_is_never_overwritten():
    events = pl.DataFrame({"id": [1], "t": [8]})
    people = pl.DataFrame({"id": [1], "start": [7], "end": [9]})
    with pytest.raises(ch.InputError, match="own column 'start'"):
        ch.start_stop(events, people, subject="id", time="t", end="end")
    with pytest.raises(ch.InputError, match="own column 'prior_events'"):
        ch.event_history(ch.datasets.bladder().with_columns(prior_events=1), VISITS, subject="id")


@pytest.mark.parametrize(
    "option", [{"censoring": "prior_events"}, {"formula": "prior_events", "event_strata": 2}]
)
def test_a_baseline_column_with_a_history_name_is_refused(option):
    data = ch.datasets.bladder().with_columns(prior_events="number")
    with pytest.raises(ch.InputError, match="disagrees with the subject's events"):
        ch.recurrent_cox(data, VISITS, subject="id", **option)


def test_groups_made_from_the_history_have_no_mean():
    data, any_before = (
        ch.event_history(ch.datasets.bladder(), VISITS, subject="id"),
        pl.col("prior_events") > 0,
    )
    with pytest.raises(ch.InputError, match="no mean function"):
        ch.recurrent_cox(data, VISITS, subject="id", strata=any_before).mean({"prior_events": 1})
    with pytest.raises(ch.InputError, match="no mean function"):
        ch.mean_function(data, VISITS, subject="id", by=any_before)


@pytest.mark.filterwarnings("ignore::cohazard.errors.MissingDataWarning")
@pytest.mark.parametrize(("hole", "weights"), [(None, None), (0, "size")])
def test_censoring_weights_refuse_a_subject_with_a_hole(hole, weights):
    holed = pl.when(pl.col("start") == 0).then(hole).otherwise("size")
    data = ch.datasets.bladder().with_columns(size=holed)
    with pytest.raises(ch.InputError, match="all of a subject's rows"):
        ch.recurrent_cox(data, VISITS, "size", subject="id", censoring="number", weights=weights)


def test_gap_times_stay_tied_late_in_follow_up():
    data = ch.datasets.bladder()
    late = 1e6 * (1 + pl.col("id"))
    first = data.unique("id", maintain_order=True).with_columns(start=0.0, stop=late, event=1)
    later = data.with_columns(pl.col("start", "stop") + late)
    whole = pl.concat([first, later], how="vertical_relaxed")
    years = whole.with_columns(pl.col("start", "stop") / 365.25)
    fits = (
        ch.recurrent_cox(d, VISITS, "number", subject="id", timescale="gap") for d in (whole, years)
    )
    close(*(fit.coef for fit in fits))


def _fits_of_causes(data, **censored):
    first, second = (ch.Competing(f"t{k}", f"c{k}", **censored) for k in (0, 1))
    return [
        lambda: ch.cumulative_incidence(data, first),
        lambda: ch.fine_gray(data, first, "x", cause=2),
        lambda: ch.joint_incidence(data, [first, second], causes=2),
        lambda: ch.cause_cross_ratio(data, [first, second], causes=2),
    ]


@pytest.mark.parametrize("code", [-1, 9, 0.5])
def test_causes_without_the_censoring_code_are_named(code):
    recoded = pl.col("c0", "c1").cast(type(code)).replace(0, code)
    data = with_causes(1, 300).with_columns(recoded)
    for fit in _fits_of_causes(data):
        with pytest.warns(ch.AssumptionWarning, match="not the censoring code 0.*censored=None"):
            fit()
    for said in (code, None):
        assert all(fit().glance()["rows"][0] == 300 for fit in _fits_of_causes(data, censored=said))


@pytest.mark.parametrize("cause", [True, 1, 2.0])
def test_a_lone_cause_needs_no_censoring(cause):
    data = pl.DataFrame({"t": range(1, 41), "c": cause})
    close(ch.cumulative_incidence(data, ch.Competing("t", "c")).incidence([10])["estimate"], [0.25])


def test_one_member_of_a_cross_ratio_may_never_be_censored():
    data = with_causes(1, 300).filter(pl.col("c0") > 0)
    assert _fits_of_causes(data)[-1]().glance()["censored"][0] == (data["c1"] == 0).sum()
