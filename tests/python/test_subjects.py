"""A subject's rows may be cut anywhere without changing any estimate, error, count or picture."""

from dataclasses import replace

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from designs.register import Design, Register
from support import close

ILL, FATE = ch.Surv("time", "ill", entry="entry"), ch.Competing("time", "cause", entry="entry")
VISITS = ch.Surv("time", "event", entry="entry")
FORMULA, AT, BOTH = "x + bs(score, df=4)", [10, 25], [(10, 20)]
SETTINGS, PROFILE = {"x": [0, 1]}, {"x": 1, "score": 3}


def scored(rows):
    return rows.filter(pl.col("family") < 700).with_columns(
        score=(pl.col("family") * 7919 % 101) / 10
    )


def registers(window):
    whole = Register(Design(window=window, death=True), 1, effect=0.5)
    return whole, replace(whole, design=replace(whole.design, cut=True))


def regression(fit):
    return [fit.tidy(), fit.table()]


def hazards(fit):
    return [*regression(fit), fit.standardize(SETTINGS, AT), fit.c_index()]


def life_table(fit):
    ax = fit.plot(censoring=True, events=True)
    ax.figure.canvas.draw()
    drawn = [pl.DataFrame(line.get_xydata()) for line in ax.lines]
    written = pl.DataFrame([[text.get_text() for text in ax.texts]])
    return [fit.tidy(), fit.test(), fit.expected(), fit.glance().drop("rows"), written, *drawn]


def frailty(rows, **ids):
    fit = ch.frailty_cox(rows, ILL, FORMULA, truncated=False, **ids | {"cluster": "family"})
    return [fit.tidy(), fit.table(), fit.survival(PROFILE, AT)]


def pairwise(rows, **ids):
    fit = ch.pairwise_cox(rows, ILL, FORMULA, pair_formula="x", **ids | {"cluster": "family"})
    return [
        *regression(fit),
        fit.standardize(SETTINGS, BOTH),
        fit.survival(PROFILE, BOTH, errors=True),
    ]


CALLS = {
    "kaplan_meier": lambda rows, **ids: life_table(ch.kaplan_meier(rows, ILL, by="x", **ids)),
    "incidence": lambda rows, **ids: life_table(ch.cumulative_incidence(rows, FATE, by="x", **ids)),
    "cox": lambda rows, **ids: hazards(ch.cox(rows, ILL, FORMULA, ties="efron", **ids)),
    "competing_cox": lambda rows, **ids: hazards(ch.competing_cox(rows, FATE, FORMULA, **ids)),
    "fine_gray": lambda rows, **ids: hazards(ch.fine_gray(rows, FATE, FORMULA, cause=1, **ids)),
    "aft": lambda rows, **ids: [ch.aft(rows, ILL, "x", **ids).table()],
    "frailty_cox": frailty,
    "pairwise_cox": pairwise,
}


def same(found, expected, tolerance=1e-6):
    for a, b in zip(found, expected, strict=True):
        numbers = [name for name, kind in b.schema.items() if kind.is_float()]
        assert pl.DataFrame(a).drop(numbers).rows() == pl.DataFrame(b).drop(numbers).rows()
        close(pl.DataFrame(a).select(numbers), pl.DataFrame(b).select(numbers), tolerance)


@pytest.mark.parametrize("cluster", [None, "family"])
@pytest.mark.parametrize("window", [None, 40])
@pytest.mark.parametrize("name", CALLS)
def test_cutting_rows_changes_nothing(name, window, cluster):
    whole, cut = (
        CALLS[name](scored(r.people), subject="id", cluster=cluster) for r in registers(window)
    )
    same(cut, whole)


@pytest.mark.parametrize("name", [own for own in CALLS if own not in ("kaplan_meier", "incidence")])
def test_a_subject_of_one_row_is_that_row(name):
    rows = scored(registers(40)[0].people)
    same(CALLS[name](rows, subject="id"), CALLS[name](rows))


def test_cutting_recurrences_changes_nothing():
    def read(rows):
        means = ch.mean_function(rows, VISITS, subject="id", by="x", death="died")
        rates = ch.recurrent_cox(rows, VISITS, FORMULA, subject="id", death="died")
        ends = ch.censoring_cox(rows, VISITS, "bs(score, df=4)", subject="id")
        faster = ch.recurrent_aft(rows, VISITS, "x", subject="id")
        tests = [
            means.test(),
            means.joint_test(),
            means.glance(),
            means.mean(AT),
            rates.joint_test(),
        ]
        return [*tests, *hazards(rates), *regression(ends), faster.table()]

    whole, cut = (read(scored(own.recurrences)) for own in registers(40))
    same(cut, whole)


def cut_pairs(pairs):
    """Two rows for each pair, with null for an outcome that has ended."""
    middle = pl.col("entry_1") + 0.4 * (pl.max_horizontal("time_1", "time_2") - pl.col("entry_1"))
    early, late = pairs.with_columns(middle=middle), pairs.with_columns(middle=middle)
    for k in "12":
        time, beyond = pl.col(f"time_{k}"), pl.col(f"time_{k}") > pl.col("middle")
        early = early.with_columns(pl.min_horizontal(time, "middle"), pl.col(f"ill_{k}") & ~beyond)
        late = late.with_columns(pl.when(beyond).then(time), pl.col("middle").alias(f"entry_{k}"))
    return pl.concat([early, late])


def test_cutting_pairs_in_one_frame_changes_nothing():
    both = [ch.Surv(f"time_{k}", f"ill_{k}", entry=f"entry_{k}") for k in "12"]
    pairs = scored(registers(None)[0].pairs)

    def read(rows, **subject):
        fit = ch.joint_cox(
            rows, both, {"single": FORMULA, "double": "x"}, cluster="family", **subject
        )
        path = ch.joint_survival(rows, both, method="path", by="x", cluster="family", **subject)
        return [
            *regression(fit),
            fit.standardize(SETTINGS, BOTH),
            path.glance(),
            path.survival(BOTH, errors=True),
        ]

    same(read(cut_pairs(pairs), subject="pair"), read(pairs))


def test_standardize_takes_each_subjects_first_row():
    rows = scored(registers(None)[1].people).with_columns(pl.col("score") + pl.col("entry") / 10)
    fit = ch.cox(rows, ILL, "x + score", subject="id")
    first = rows.filter(entry=0).with_columns(x=1)
    close(
        fit.standardize({"x": 1}, [20])["estimate"],
        [fit.survival(first, [20], errors=False)["estimate"].mean()],
    )


def test_the_likelihood_ratio_test_takes_subjects():
    def test(rows, **ids):
        return ch.cox(rows, ILL, "x", **ids).likelihood_ratio_test(ch.cox(rows, ILL, **ids))

    whole, cut = registers(40)
    close(test(cut.people, subject="id"), test(whole.people))


def yearly(rows):
    years = pl.DataFrame({"year": np.arange(80.0)})
    rows = rows.join(years, how="cross").filter(
        pl.col("year") < pl.col("time"), pl.col("year") + 1 > pl.col("entry")
    )
    last = pl.col("time") <= pl.col("year") + 1
    return rows.with_columns(
        pl.max_horizontal("entry", "year"),
        pl.min_horizontal("time", pl.col("year") + 1),
        pl.col("ill") & last,
    )


@pytest.mark.parametrize("cluster", [None, "family"])
@pytest.mark.parametrize("window", [None, 40])
def test_rows_that_look_cut_are_warned_of(window, cluster):
    whole, cut = (scored(own.people) for own in registers(window))
    for rows in (
        cut,
        cut.sort("id", "time"),
        yearly(whole).sample(fraction=1, shuffle=True, seed=1),
    ):
        with pytest.warns(ch.AssumptionWarning, match="subject="):
            fit = ch.cox(rows, ILL, "x", cluster=cluster)
        assert fit.table().columns[2] == ("clusters" if cluster else "rows")


@pytest.mark.parametrize("name", ["kaplan_meier", "cox", "fine_gray", "aft"])
def test_a_cluster_that_holds_one_follow_up_is_its_subject(name):
    cut = scored(registers(40)[1].people)
    same(CALLS[name](cut, cluster="id"), CALLS[name](cut, subject="id"))


@pytest.mark.parametrize("cluster", [None, "family", "centre"])
@pytest.mark.parametrize("unit", [1 / 365, 1 / 12, 1])
def test_whole_rows_on_coarse_times_do_not_look_cut(unit, cluster):
    rows = registers(40)[0].people.with_columns(
        (pl.col("entry") / unit).floor(),
        (pl.col("time") / unit).ceil(),
        centre=pl.col("entry") // 1,
    )
    for own in (rows, rows.sort("entry"), rows.head(200)):
        assert "start-stop" not in repr(ch.kaplan_meier(own, ILL, cluster=cluster))


HISTORY = pl.DataFrame(
    {"id": [1, 1, 2, 3], "entry": [0, 2, 0, 0], "time": [2, 5, 3, 4], "x": [0, 0, 1, 0]}
)


@pytest.mark.parametrize("name", ["kaplan_meier", "incidence", "competing_cox", "fine_gray", "aft"])
def test_rows_after_a_failure_are_refused(name):
    rows = HISTORY.with_columns(ill=1, cause=1, score=pl.col("id"))
    with pytest.raises(
        ch.InputError, match=r"followed by more rows of its subject in 1 row \(position 0"
    ):
        CALLS[name](rows, subject="id")


def test_survival_from_a_model_of_recurrences_is_warned_of():
    fit = ch.cox(scored(registers(None)[0].recurrences), VISITS, "x", subject="id")
    fit.cumulative_hazard({"x": 0}, AT)
    with pytest.warns(ch.AssumptionWarning, match="followed after a failure"):
        fit.survival({"x": 0}, AT)


def test_impossible_subjects_are_refused():
    rows = scored(registers(None)[1].people)
    with pytest.raises(ch.InputError, match="overlaps an earlier one"):
        ch.cox(rows, ILL, "x", subject="family")
    with pytest.raises(ch.InputError, match="cluster changes within a subject"):
        ch.cox(rows, ILL, "x", subject="id", cluster=pl.col("entry") > 9)
    with pytest.raises(ch.InputError, match=r"'entry'.*changes within a subject"):
        ch.fine_gray(rows, FATE, "entry", cause=1, subject="id")


def test_members_may_be_numbered_within_their_clusters():
    rows = scored(registers(40)[1].people).with_columns(
        member=pl.col("id").rank("dense").over("family")
    )
    same(*(CALLS["cox"](rows, subject=own, cluster="family") for own in ("member", "id")))
