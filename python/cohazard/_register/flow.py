"""Where every person and every record went."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from cohazard._publication.frame import PaperTable
from cohazard._register.clock import later
from cohazard._register.cohort import REASONS, Cohort
from cohazard._register.records import Records

c = pl.col
Step = tuple[str, str, int]


def _first_that_holds(frame: pl.DataFrame, tests: Mapping[str, pl.Expr]) -> dict[str, int]:
    """Each row is counted under the first test that it meets."""
    met = frame.select(
        k=pl.coalesce(pl.when(test).then(k) for k, test in enumerate(tests.values()))
    )
    counts = dict(met["k"].value_counts().iter_rows())
    return {label: counts.get(k, 0) for k, label in enumerate(tests)}


def of_people(cohort: Cohort, outcomes: Sequence[str]) -> Iterator[Step]:
    reasons = [*REASONS, *(f"{name} on or before entry" for name in outcomes)]
    ends = {f"ended by {name}": c("to") == k for k, name in enumerate(outcomes, 1)}
    lost = _first_that_holds(
        cohort.people, {why: c("reason") == k for k, why in enumerate(reasons)}
    )
    followed = cohort.people.filter(c("reason").is_null())
    yield "people", "in the table", len(cohort.people)
    yield from (("people", f"left out: {why}", count) for why, count in lost.items() if count)
    yield "people", "followed", len(followed)
    for label, count in _first_that_holds(followed, ends | {"censored": c("to") == 0}).items():
        yield "people", label, count


def of_records(
    source: Records, dated: pl.DataFrame, placed: pl.DataFrame, number: int
) -> Iterator[Step]:
    """``placed`` holds the complete records, or with ``among`` their copies for the relatives.
    ``number`` is that of an outcome, and else zero."""
    name, undated = f"{source.name} ({source.role})", source.stamps.values.null_count()
    counts = {
        "of nobody in the table": source.total - len(source.rows),
        "without a date": undated,
        "without a value": len(source.rows) - undated - len(dated),
    }
    if source.events.among:
        used = placed.filter(c("reason").is_null())["row"].n_unique()
        counts |= {"not needed for any relative": len(dated) - used, "used for a relative": used}
    else:
        counts |= _first_that_holds(placed.sort("person", "time"), _fates(source, number))
    yield name, "records", source.total
    yield from ((name, label, count) for label, count in counts.items() if count)


def _fates(source: Records, number: int) -> dict[str, pl.Expr]:
    time, again = c("time"), c("person") == c("person").shift()
    displaced = ~later(c("exit"), time) & (c("to") != number) & (c("to") > 0)
    return {
        "of someone left out": c("reason").is_not_null(),
        "repeated on one day": again & ~later(time, time.shift()),
        "after the person's first": again & source.is_once,
        "before the origin": later(pl.lit(0.0), time),
        "on or before entry": ~later(time, c("entry")),
        "after follow-up": later(time, c("exit")),
        "on the day of an outcome, which counts instead": displaced
        & (source.role in ("outcome", "condition")),
        "during follow-up": time.is_not_null(),
    }


def as_table(steps: Sequence[Step]) -> PaperTable:
    return PaperTable(
        steps, {"source": pl.String, "step": pl.String, "count": pl.Int64}, orient="row"
    )
