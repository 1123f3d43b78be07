"""Tables for a paper. Counts are checked against the frames, and numbers against ``tidy``."""

import pickle
import random

import cohazard as ch
import polars as pl
import pytest
from entry_points import CLEAN, having
from support import COLON, EYE, EYES, VISITS, small_samples

DEATH, RATIO = COLON[1], "hazard ratio (95% CI)"
EXTENT = (pl.col("id") % 4 + 1).alias("extent")


def cell(row):
    return "{estimate:.2f} ({conf_low:.2f} to {conf_high:.2f})".format(**row)


def levels_of(table, variable):
    """The lines beneath a variable's own."""
    owner = pl.col("variable").replace("", None).forward_fill()
    return table.filter((owner == variable) & (pl.col("level") != ""))


def tally(data, by, events, subjects=None):
    count = pl.len() if subjects is None else pl.col(subjects).n_unique()
    return data.group_by(by).agg(n=count, events=events.sum()).sort(by).drop(by).rows()


def test_a_factor_has_its_reference_its_counts_and_a_joint_test(colon):
    data = colon.with_columns(EXTENT.alias("tumour.extent"))
    fit = ch.cox(data, DEATH, "C(`tumour.extent`) + rx + I(age / 10)")
    table, tidy = fit.table(), fit.tidy(exponentiate=True).rows(named=True)
    assert isinstance(table, pl.DataFrame)
    assert [own for own in table["variable"] if own] == ["All", "tumour.extent", "rx", "age / 10"]
    assert table.row(0)[2:4] == (929, 452)
    own = levels_of(table, "tumour.extent")
    assert own["level"].to_list() == ["1", "2", "3", "4"]
    assert own[RATIO].to_list() == ["1 (reference)", *map(cell, tidy[:3])]
    assert own["subjects", "events"].rows() == tally(data, "tumour.extent", pl.col("death_event"))
    assert table.filter(variable="rx")["p"][0] == f"{fit.wald_test('rx')['p_value'][0]:.3f}"
    assert table[RATIO][-1] == cell(tidy[-1])


def test_the_reference_level_and_the_labels_are_the_callers(colon):
    fit = ch.cox(colon, DEATH, "C(rx, contr.treatment('Obs')) + sex + lev5fu:node4 + np.log(age)")
    labels = {"rx": "Arm", "Obs": "Observation", ("sex", 1): "Men", "age": "Age"}
    table = fit.table(labels=labels)
    assert levels_of(table, "Arm")["level", RATIO].row(2) == ("Observation", "1 (reference)")
    assert levels_of(table, "sex")["level"].to_list() == ["0", "Men"]
    assert {"log(Age)", "lev5fu × node4"} <= {*table["variable"]}
    with pytest.raises(ch.InputError, match="Did you mean 'sex'"):
        fit.table(labels={"sexe": "Sex"})
    with pytest.raises(ch.InputError, match="Unknown argument 'label'"):
        fit.table(label={})


def test_a_spline_is_one_line_and_a_tiny_effect_keeps_its_digits(colon):
    fit = ch.cox(colon.with_columns(days=pl.col("sex") * 5000), DEATH, "ns(age, df=3) + days")
    spline, days = fit.table()[1:].rows(named=True)
    assert (spline["variable"], spline[RATIO]) == ("age", "spline, 3 df")
    assert spline["p"] == f"{fit.term_tests()['p_value'][0]:.3f}"
    low, high = days[RATIO].partition("(")[2].rstrip(")").split(" to ")
    assert low != high


@small_samples
def test_what_was_not_estimated_is_said(colon):
    data = colon.with_columns(pl.col("death_event") * (EXTENT != 2), EXTENT)
    table = ch.cox(
        data.filter((pl.col("rx") != "Obs") | (pl.col("sex") == 0)), DEATH, "C(extent) + rx * sex"
    ).table()
    assert levels_of(table, "extent")[RATIO][1] == "not converged"
    assert "not estimable" in levels_of(table, "rx × sex")[RATIO].to_list()
    assert table.filter(variable="extent")["p"][0] == ""


def test_parts_and_models_stand_side_by_side(colon):
    joint = ch.joint_cox(colon, COLON, {"single": "rx + age", "double": "rx"}, tau=1500)
    table, both = joint.table(), pl.lit(True)
    for name in ("recurrence", "death"):
        both &= (failed := (pl.col(f"{name}_event") == 1) & (pl.col(name) <= 1500))
        assert levels_of(table, "rx")["subjects", f"{name}: events"].rows() == tally(
            colon, "rx", failed
        )
    assert levels_of(table, "rx")["subjects", "recurrence:death: events"].rows() == tally(
        colon, "rx", both
    )
    assert table[f"recurrence:death: {RATIO}"][-1] == ""
    assert joint.table(part="death").columns == [
        "variable",
        "level",
        "subjects",
        "events",
        RATIO,
        "p",
    ]
    crude, adjusted = (ch.cox(colon, DEATH, own) for own in ("rx", "age + rx"))
    table = ch.table({"Crude": crude, "Adjusted": adjusted}, p_values=False)
    assert table.columns[2:] == ["subjects", "events", f"Crude: {RATIO}", f"Adjusted: {RATIO}"]
    assert table.row(-1)[-2:] == ("", cell(adjusted.tidy(exponentiate=True).row(0, named=True)))


def test_rows_that_take_no_part_are_not_counted(colon):
    data = colon.with_columns(
        w=pl.col("age") % 5, recurrence=pl.when(pl.col("sex") == 1).then("recurrence")
    )
    with pytest.warns(ch.MissingDataWarning):
        table = ch.joint_cox(data, COLON, "nodes", weights="w").table()
    kept = data.filter(pl.col("w") > 0, pl.col("nodes").is_not_null())
    assert table["recurrence: subjects", "death: subjects"].row(0) == (kept["sex"].sum(), len(kept))


def test_start_stop_rows_count_subjects_and_every_event():
    rows = ch.datasets.bladder().with_columns(late=pl.col("start") > 10)
    expected = tally(rows, "late", pl.col("event"), "id")
    fits = [
        ch.cox(rows, VISITS, "late", cluster="id"),
        ch.recurrent_cox(rows, VISITS, "late", subject="id"),
    ]
    for fit in fits:
        assert levels_of(fit.table(), "late")["subjects", "events"].rows() == expected
    both = ch.recurrent_cox(rows, VISITS, "thiotepa", subject="id", death="died").with_death()
    own = levels_of(both.table(), "thiotepa")
    assert own["subjects", "death: events"].rows() == tally(rows, "thiotepa", pl.col("died"), "id")
    assert {"stop: mean ratio (95% CI)", f"death: {RATIO}"} <= {*own.columns}


@pytest.mark.parametrize("pair_formula", [None, "type"])
def test_a_pair_counts_once(eyes, eye_pairs, pair_formula):
    table = ch.pairwise_cox(eyes, EYE, "type", cluster="id", pair_formula=pair_formula).table()
    found = levels_of(table, "type")["futime:futime: pairs", "futime:futime: events"].rows()
    assert (
        found == tally(eye_pairs, "adult", pl.col("treated_event") * pl.col("control_event"))[::-1]
    )
    mixed = ch.pairwise_cox(eyes, EYE, "eye", cluster="id", pair_formula="C(risk > 9)").table()
    assert levels_of(mixed, "risk > 9")["futime:futime: pairs"].to_list() == [None, None]


def test_the_dependence_stands_beneath_the_hazard_ratios(eyes, eye_pairs):
    copula, frailty = (
        fit(eyes, EYE, "trt", cluster="id") for fit in (ch.copula_cox, ch.frailty_cox)
    )
    assert copula.table()["variable", RATIO].row(-1) == (
        "Kendall's tau",
        cell(copula.kendall_tau().row(0, named=True)),
    )
    assert frailty.table()["variable", RATIO].row(-1) == (
        "Frailty variance",
        cell(frailty.tidy().row(-1, named=True)),
    )
    plain = ch.lehmann(eye_pairs, EYES, "adult", at=[(24, 24)], link="identity").table()
    assert plain["coefficient (95% CI)"][2] == "0 (reference)"


@pytest.mark.parametrize("entry", having("formula"), ids=lambda entry: entry.name)
def test_every_regression_has_a_table(entry):
    fit = entry.call(CLEAN)
    table = pickle.loads(pickle.dumps(fit)).table()
    shown = {own for row in levels_of(table, "z").rows() for own in row}
    assert {
        cell(row) for row in fit.tidy(exponentiate=True).filter(term="z").rows(named=True)
    } <= shown
    first = next(name for name in table.columns if name.endswith("subjects"))
    assert levels_of(table, "z")[first].sum() == table[first][0] > 200


def test_two_terms_of_one_column_keep_their_own_lines(colon):
    fit = ch.cox(colon, DEATH, "age + ns(age, df=3)")
    linear, spline = fit.table(counts=False).rows(named=True)
    assert linear[RATIO] == cell(fit.tidy(exponentiate=True).row(0, named=True))
    assert (spline["variable"], spline[RATIO]) == ("ns(age, df=3)", "spline, 2 df")
    other = ch.cox(colon, DEATH, "ns(age, df=3) + age", aliased="drop").table(counts=False)
    assert other["variable"].to_list() == ["age", "age, linear"]


def test_an_interaction_lines_up_in_either_order(colon):
    table = ch.table([ch.cox(colon, DEATH, own) for own in ("rx * sex", "sex * rx")])
    own = levels_of(table, "rx × sex")
    assert own["level"].to_list() == ["Lev+5FU × 1", "Obs × 1"]
    assert own[f"Model 1: {RATIO}"].to_list() == own[f"Model 2: {RATIO}"].to_list()
    assert (
        own["subjects", "events"].rows()
        == tally(colon.filter(sex=1), "rx", pl.col("death_event"))[1:]
    )


def test_the_label_of_a_part_renames_no_level(colon):
    fate = ch.Competing("death", pl.col("death_event") * (1 + pl.col("node4")))
    table = ch.competing_cox(colon, fate, "sex").table(labels={1: "Cancer", 2: "Other"})
    assert levels_of(table, "sex")["level"].to_list() == ["0", "1"]
    assert "Cancer: events" in table.columns


def test_a_reference_with_nobody_gives_way(colon):
    table = ch.cox(colon, DEATH, "rx", weights=pl.col("rx") != "Lev").table()
    direct = ch.cox(colon.filter(pl.col("rx") != "Lev"), DEATH, "lev5fu").table()
    assert levels_of(table, "rx")[RATIO].to_list() == [
        "not estimable",
        direct[RATIO][-1],
        "1 (reference)",
    ]


def test_rows_are_called_subjects_only_where_that_is_sure(eyes):
    spell, rows = ch.Surv("futime", "status", entry="entry"), eyes.with_row_index("who")
    apart = rows.with_columns(
        entry=100 * pl.col("trt"), futime=pl.col("futime") + 100 * pl.col("trt")
    )
    assert ch.cox(apart, spell, "risk", cluster="id").table()["rows"][0] == 394
    half = pl.col("futime") / 2
    cut = pl.concat(
        [rows.with_columns(futime=half, status=0, entry=0.0), rows.with_columns(entry=half)],
        how="vertical_relaxed",
    )
    with pytest.warns(ch.AssumptionWarning, match="start-stop"):
        assert ch.cox(cut, spell, "risk").table()["rows"][0] == 788
    with pytest.warns(ch.AssumptionWarning, match="start-stop"):
        assert ch.cox(cut, spell, "risk", cluster="id").table()["clusters"][0] == 197
    assert ch.cox(cut, spell, "risk", cluster="who").table()["subjects"][0] == 394
    assert (
        ch.frailty_cox(cut, spell, "risk", cluster="id", subject="who").table()["subjects"][0]
        == 394
    )


def test_it_prints_whole_and_is_typeset(colon):
    fits = [
        ch.cox(colon.with_columns(EXTENT), DEATH, own)
        for own in ("rx + C(extent) + sex + node4", "rx")
    ]
    table = pickle.loads(pickle.dumps(ch.table(fits, labels={"rx": "Arm & dose"})))
    assert len(str(table).splitlines()) == len(table) + 3 > 15
    assert "null" not in str(table)
    last = table[f"Model 1: {RATIO}"][-1]
    for text, escaped in [(table.style.as_raw_html(), "&amp;"), (table.style.as_latex(), r"\&")]:
        assert all(own in text for own in (last, "Model 2", f"Arm {escaped} dose"))


@pytest.mark.parametrize(
    "edit",
    [
        lambda own: own.drop("p"),
        lambda own: own.filter(pl.col("variable") != "All").rename({"variable": "Factor"}),
        lambda own: own.with_columns(note=pl.lit(None)).reverse(),
        lambda own: own[1:, ["level", "events"]],
        lambda own: own["variable", "subjects"],
    ],
)
def test_an_edited_table_keeps_its_empty_cells(colon, edit):
    edited = edit(ch.cox(colon, DEATH, "rx + age").table())
    assert isinstance(edited, ch.PaperTable)
    for text in (str(edited), edited.style.as_latex(), edited.style.as_raw_html()):
        assert "None" not in text
        assert "null" not in text


def test_no_row_of_latex_starts_with_what_would_join_the_last_command(colon):
    table = ch.cox(colon, DEATH, "age + sex").table(labels={"age": "*age", "sex": " [sex]"})
    rows = table.style.tab_options(table_font_size="9px").as_latex().splitlines()
    assert any(row.startswith("{}*age &") for row in rows)
    assert not any(row.lstrip().startswith(("*", "[")) for row in rows)


def test_each_typeset_table_has_its_own_id(colon):
    table, ids = ch.cox(colon, DEATH, "age").table(), set()
    for _ in range(3):
        random.seed(1)
        ids.add(table.style.as_raw_html().split('id="')[1].split('"')[0])
    assert len(ids) == 3


@pytest.mark.parametrize(
    ("name", "alike"),
    [
        ("年齢の値です", "abcdefghijkl"),
        ("a\u0302ge\u0301", "qqq"),
        ("\u1102\u1161\u110b\u1175", "qqqq"),
    ],
)
def test_wide_letters_and_combining_marks_line_up(colon, name, alike):
    def printed(own):
        fit = ch.cox(colon.rename({"age": own}), DEATH, [own, "sex"])
        return f"{fit}\n{ch.table({own: fit, own * 20: fit})}"

    assert printed(name).replace(name, alike) == printed(alike)
