"""Each fault of a register's tables gets its rule, or an error that names the column."""

from datetime import date, datetime, timedelta

import cohazard as ch
import duckdb
import numpy as np
import polars as pl
import pytest
from polars.io.plugins import register_io_source
from polars.testing import assert_frame_equal

c = pl.col
PEOPLE = pl.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "family": [1, 1, 2, 2],
        "born": [date(1950, 3, 4), date(1952, 1, 31), date(1960, 7, 1), date(1961, 2, 1)],
        "died": [None, date(2010, 5, 6), None, date(2015, 1, 2)],
    }
)
RECORDS = pl.DataFrame(
    {"id": [1, 3, 2], "date": [date(2005, 2, 3), date(2012, 11, 12), date(2001, 1, 31)]}
)
OPENS, CLOSES = date(2000, 1, 1), date(2020, 12, 31)


def study(people=PEOPLE, records=RECORDS, role="exposures", events=None, **options):
    given = {"subject": "id", "origin": "born", "start": OPENS, "end": CLOSES}
    given["outcomes"] = {"death": "died"}
    given[role] = {"ill": ch.Events(records, "date", **events or {})} | given.get(role, {})
    return ch.follow_up(people, **given | options)


def same(found, expected=None):
    made = ["entry", "exit", "to", "ill"]
    assert_frame_equal(found.rows[made], (expected or study()).rows[made], check_exact=True)


def count(found, step):
    return sum(each for _, name, each in found.flow().rows() if name == step)


def with_record(who, day):
    return pl.concat([RECORDS, pl.DataFrame([(who, day)], RECORDS.schema, orient="row")])


DATES = c(pl.Date)
FORMS = {
    "lazy": lambda frame: frame.lazy(),
    "pandas": lambda frame: frame.to_pandas(),
    "arrow": lambda frame: frame.to_arrow(),
    "duckdb": lambda frame: duckdb.from_arrow(frame.to_arrow()),
    "narrow ids": lambda frame: frame.cast({"id": pl.UInt8}),
    "float ids": lambda frame: frame.cast({"id": pl.Float64}),
    "text dates": lambda frame: frame.with_columns(DATES.cast(pl.String)),
    "midnights": lambda frame: frame.with_columns(DATES.cast(pl.Datetime("ns"))),
    "late evenings": lambda frame: frame.with_columns(
        DATES.cast(pl.Datetime) + timedelta(hours=23)
    ),
    "zoned": lambda frame: frame.with_columns(
        DATES.cast(pl.Datetime).dt.replace_time_zone("Pacific/Auckland")
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_another_form_of_either_table_gives_the_same_rows(form):
    same(study(people=form(PEOPLE)))
    same(study(records=form(RECORDS)))
    same(study(form(PEOPLE), form(RECORDS)))


def test_text_ids_match_categories():
    text = [frame.cast({"id": pl.String}) for frame in (PEOPLE, RECORDS)]
    same(study(text[0], text[1].cast({"id": pl.Categorical})))


@pytest.mark.parametrize(
    ("who", "day", "step"),
    [
        (1, date(2005, 2, 3), "repeated on one day"),
        (1, date(2007, 1, 1), "after the person's first"),
        (4, date(2016, 1, 1), "after follow-up"),
        (9, date(2007, 1, 1), "of nobody in the table"),
        (None, date(2007, 1, 1), "of nobody in the table"),
    ],
)
def test_a_record_that_changes_nothing_is_counted(who, day, step):
    found = study(records=with_record(who, day).reverse())
    same(found)
    assert count(found, step) == 1


def test_an_event_before_birth_is_counted_apart_and_holds_from_entry():
    found = study(records=with_record(4, date(1955, 1, 1)))
    assert count(found, "before the origin") == 1
    assert found.rows.filter(id=4)["ill"].to_list() == [True]


def test_death_on_the_day_of_entry_excludes_and_on_the_last_day_counts():
    found = study(start=date(2010, 5, 6), end=date(2015, 1, 2))
    assert count(found, "left out: death on or before entry") == 1
    assert found.rows.filter(c("id").is_in([2, 4]))["id", "to"].rows() == [(4, "death")]


def test_of_two_outcomes_on_one_day_the_first_listed_counts():
    found = study(records=with_record(4, date(2015, 1, 2)), role="outcomes")
    assert found.rows.filter(id=4)["to"].to_list() == ["ill"]
    assert count(found, "on the day of an outcome, which counts instead") == 1


def test_a_lag_follows_the_calendar():
    found = study(events={"lag": "1mo"}).rows.filter(id=2)
    assert found["exit"][0] == (date(2001, 2, 28) - date(1952, 1, 31)).days / 365.25
    same(study(events={"lag": timedelta(30)}), study(events={"lag": "30d"}))


def test_clock_times_are_kept_when_every_time_has_one():
    people = pl.DataFrame(
        {"id": [1], "in": [datetime(2020, 1, 1, 6)], "out": [datetime(2020, 1, 1, 18)]}
    )
    found = ch.follow_up(people, subject="id", origin="in", end="out")
    assert found.rows["exit"][0] == 0.5 / 365.25
    zoned = people.with_columns(c("out").dt.replace_time_zone("UTC"))
    with pytest.raises(ch.InputError, match=r"'out' .* has a time zone"):
        ch.follow_up(zoned, subject="id", origin="in", end="out")


def test_a_relative_counts_who_is_not_followed_or_not_listed():
    found = study(events={"among": "family"}, start=date(2011, 1, 1)).rows
    assert found.filter(id=1)["ill"].to_list() == [True]
    outsider = pl.DataFrame({"id": [77], "family": [2], "date": [date(1999, 1, 1)]})
    found = study(records=outsider, events={"among": "family"}).rows
    assert found["ill"].to_list() == [False, False, True, True]


def test_a_null_date_is_left_out_with_a_warning_or_refused():
    with pytest.warns(ch.MissingDataWarning, match="'date' .* missing in 1 record"):
        found = study(records=with_record(4, None))
    same(found)
    assert count(found, "without a date") == 1
    unborn = PEOPLE.with_columns(born=pl.when(c("id") != 2).then("born"))
    with pytest.warns(ch.MissingDataWarning, match="'born'"):
        assert count(study(unborn), "left out: no origin") == 1
    for tables in ({"people": unborn}, {"records": with_record(4, None)}):
        with pytest.raises(ch.InputError, match="is missing in 1 row"):
            study(**tables, missing="raise")


def test_records_that_match_nobody_at_all_warn():
    with pytest.warns(ch.MissingDataWarning, match="None of the 3 records"):
        study(records=RECORDS.with_columns(c("id") + 100))


def padded(width, frame):
    return frame.with_columns(c("id").cast(pl.String).str.zfill(width))


REFUSED = {
    r"'died'.*placeholder.*9999-12-31.*2 row": {
        "people": PEOPLE.with_columns(c("died").fill_null(date(9999, 12, 31)))
    },
    r"'date'.*placeholder.*1900-01-01.*1 row": {"records": with_record(1, date(1900, 1, 1))},
    r"'id'.*repeats a person": {"people": pl.concat([PEOPLE, PEOPLE[1]])},
    r"'id'.*String.*Int64": {"records": RECORDS.cast({"id": pl.String})},
    r"'id'.*leading zeros.*3 row": {"people": padded(4, PEOPLE), "records": padded(6, RECORDS)},
    r"'date'.*no date like.*03/02/2005": {
        "records": RECORDS.with_columns(c("date").dt.strftime("%d/%m/%Y"))
    },
    r"'date'.*no date like.*2005-13-02": {
        "records": pl.DataFrame({"id": [1], "date": ["2005-13-02"]})
    },
    r"'date'.*written as numbers": {"records": pl.DataFrame({"id": [1], "date": [20050203]})},
    r"holds dates, and .*'date'.* numbers": {"records": RECORDS.with_columns(date=1.5)},
    r"lag must be a timedelta": {"events": {"lag": 1}},
    r"as in '6mo'": {"events": {"lag": "6m"}},
    r"not negative": {"events": {"lag": "-1d"}},
    r"are for exposures": {"role": "outcomes", "events": {"lasts": "1y"}},
    r"differs between records of one person and day": {
        "records": with_record(1, date(2005, 2, 3)).with_row_index("v"),
        "events": {"value": "v"},
    },
    r"Text names a column": {"end": "2020-12-31"},
    r"end of follow-up is missing": {"end": "died"},
    r"origin= must": {"origin": None},
    r"Nobody is followed": {"end": date(1999, 1, 1)},
    r"own column 'entry'": {"people": PEOPLE.with_columns(entry=1)},
    r"each later than the last": {"bands": [60, 40]},
    r"Dates go in periods": {"bands": [OPENS]},
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_safely_is_refused(message):
    with pytest.raises(ch.InputError, match=message):
        study(**REFUSED[message])


def test_a_lazy_table_gets_its_filter_and_gives_only_the_columns_used():
    asked, schema = [], {"id": pl.Int64, "date": pl.Date, "code": pl.Int64, "note": pl.String}
    large = pl.DataFrame({"id": np.arange(10**5) + 10}).with_columns(date=OPENS, code=c("id") % 2)
    batches = [each.with_columns(note=pl.lit("")) for each in (large, RECORDS.with_columns(code=1))]

    def source(columns, predicate, rows, size):
        asked.append((columns, predicate is not None))
        for batch in batches:
            yield batch.cast(schema).filter(predicate).select(columns)

    found = study(records=register_io_source(source, schema=schema).filter(code=1))
    same(found)
    assert count(found, "of nobody in the table") == 50_000
    assert asked
    assert all(filtered and "note" not in columns for columns, filtered in asked)
