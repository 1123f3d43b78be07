"""The records of one kind of event, matched to the people of a study."""

from dataclasses import KW_ONLY, dataclass
from typing import Self

import polars as pl

from cohazard import _core
from cohazard._checks import warn
from cohazard._intake import Frame, Table
from cohazard._intake.expressions import query, root_names
from cohazard._intake.labels import TEXT, unnamed
from cohazard._intake.naming import as_enum, from_enum
from cohazard._register.clock import Clock, Length, Stamps, check_length
from cohazard._specification import column_name
from cohazard._types import Column, Data
from cohazard.errors import InputError, MissingDataWarning

c = pl.col


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """A long table of dated events, such as diagnoses, prescriptions or measurements.

    Records may come in any order, and several of one person on one day are one event.

    Args:
        frame: The records. Filter it to the codes that you want. A lazy frame is streamed, and only
            the records of the study's people are kept.
        time: The column of each record's date.
        subject: The column of ids, by default that of the same name as the study's.
        lag: The event takes effect so long after its date. With dates it is a ``timedelta`` or
            polars' text, such as ``"90d"``, ``"6mo"`` or ``"1y"``; with numbers it is a number.
        lasts: An exposure holds for so long after it takes effect, and by default for good.
            Stretches that overlap or touch are merged.
        among: A column of the people, such as the family. The event is then that of any other
            member of the group, whether or not that member is followed. If ``frame`` has this
            column too, it also places those who are not among the people.
        value: For an exposure, the column whose last known value is carried forward.
    """

    frame: Data
    time: Column
    _: KW_ONLY
    subject: str | None = None
    lag: Length | None = None
    lasts: Length | None = None
    among: str | None = None
    value: Column | None = None

    def __post_init__(self) -> None:
        check_length("lag", self.lag, False)
        check_length("lasts", self.lasts, True)
        for column in (self.time, self.value):
            column_name("" if column is None else column)
        if not all(isinstance(name, str | None) for name in (self.subject, self.among)):
            raise InputError("subject= and among= of Events each name one column.")

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if name != "frame"}
        return f"Events({', '.join(f'{n}={v!r}' for n, v in given.items() if v is not None)})"


def _open(events: Events, name: str, subject: str) -> tuple[pl.LazyFrame, list[str]]:
    """The columns ``id`` and ``time``, and any of ``value`` and ``group``; and their own names."""
    frame = Frame.open(events.frame, f"The frame of {name!r}")
    wanted = {"id": events.subject or subject, "time": events.time, "value": events.value}
    wanted["group"] = events.among if events.among in frame.names else None
    columns = {role: frame.bind(column) for role, column in wanted.items() if column is not None}
    frame.require(root for column in columns.values() for root in root_names(column))
    names = [column_name(column) for column in columns.values()]
    if isinstance(events.frame, pl.LazyFrame):
        places = {n: pl.nth(k) for k, n in enumerate(frame.names)}
        chosen = {role: places[x] if isinstance(x, str) else x for role, x in columns.items()}
        return events.frame.select(**chosen), names
    table = frame.read(columns.values())
    read = {role: unnamed(table.decoded(column)) for role, column in columns.items()}
    if isinstance(events.value, str):
        read["value"] = as_enum(read["value"], table.orders.get(events.value))
    return pl.LazyFrame(read), names


def _common(ids: pl.Series, dtype: pl.DataType, label: str) -> type[pl.DataType] | pl.DataType:
    """The type in which the ids of two tables can be compared."""
    both = (ids.dtype, dtype)
    if all(kind in TEXT for kind in both):
        return pl.String
    if ids.dtype == dtype or dtype == pl.Null:
        return ids.dtype
    if all(kind.is_integer() or getattr(kind, "scale", None) == 0 for kind in both):
        return (
            pl.Int64
            if all(k.is_integer() and k not in (pl.UInt64, pl.Int128) for k in both)
            else pl.Int128
        )
    exact = 2 ** (24 if pl.Float32 in both else 53)
    if all(kind.is_numeric() for kind in both) and (ids.cast(pl.Float64).abs() < exact).all():
        return pl.Float64
    raise InputError(
        f"{label} is of type {dtype}, and {ids.name!r} of the people is of type {ids.dtype}. "
        "Read both as text, or both as integers, so that no id changes on its way."
    )


def _loosely(ids: pl.Expr) -> pl.Expr:
    return ids.str.strip_chars().str.strip_chars_start("0")


def _look_up(records: pl.LazyFrame, role: str, ids: pl.Series, label: str) -> pl.LazyFrame:
    """With ``{role}_row``, the first row of the people that has the same value; and with
    ``{role}_near``, whether some row has it but for spaces and leading zeros."""
    dtype = query(records.collect_schema)[role]
    ids = from_enum(ids) if dtype.is_numeric() else ids
    kind, near = _common(ids, dtype, label), f"{role}_near"
    known = pl.DataFrame({role: unnamed(ids).cast(kind)}).with_row_index(f"{role}_row")
    known = known if role == "id" else known.drop_nulls().unique(role, keep="first")
    records = records.with_columns(c(role).cast(kind)).join(known.lazy(), role, "left")
    if kind != pl.String:
        return records.with_columns(pl.lit(False).alias(near))
    loose = known.select(_loosely(c(role)).unique().alias("loose"), pl.lit(True).alias(near))
    records = records.with_columns(loose=_loosely(c(role))).join(loose.lazy(), "loose", "left")
    return records.drop("loose").with_columns(c(near).fill_null(False) & c(f"{role}_row").is_null())


@dataclass(frozen=True, kw_only=True)
class Records:
    name: str
    role: str
    """``"outcome"``, ``"condition"``, ``"exposure"`` or ``"recurrence"``."""
    events: Events
    rows: pl.DataFrame
    """``row`` in the input, ``person``, and any ``value`` and ``group``, which is a person's
    row."""
    stamps: Stamps
    total: int
    """With those that matched nobody."""

    @classmethod
    def of_column(cls, name: str, role: str, column: Column, people: Table) -> Self:
        known = people[column].is_not_null().arg_true()
        label = f"Column {column_name(column)!r} ({role} {name!r})"
        stamps = Stamps.read(label, people.decoded(column)[known], known.to_numpy().astype("int64"))
        known, values = (
            each.filter(stamps.values.is_not_null()) for each in (known, stamps.values)
        )
        rows = pl.DataFrame({"row": known, "person": known})
        stamps = Stamps(label, values, known.to_numpy().astype("int64"))
        return cls(
            name=name,
            role=role,
            events=Events(None, column),
            rows=rows,
            stamps=stamps,
            total=len(rows),
        )

    @classmethod
    def of_table(cls, name: str, role: str, events: Events, people: Table, subject: str) -> Self:
        records, names = _open(events, name, subject)
        labels = [f"Column {column!r} ({role} {name!r})" for column in names]
        total = query(lambda: records.select(pl.len()).collect(engine="streaming")).item()
        records = _look_up(records.with_row_index("row"), "id", people[subject], labels[0])
        keys = ["id"]
        if events.among and "group" in records.collect_schema():
            records = _look_up(records, "group", people[events.among], labels[-1])
            keys.append("group")
        used = pl.any_horizontal(c(f"{key}_row").is_not_null() | c(f"{key}_near") for key in keys)
        rows = query(lambda: records.filter(used).collect(engine="streaming")).sort("row")
        stamps = Stamps.read(labels[1], rows["time"], rows["row"].to_numpy().astype("int64"))
        for key, label in zip(keys, (labels[0], labels[-1]), strict=False):
            Stamps(label, rows[key], stamps.origin).refuse(
                rows[f"{key}_near"],
                "differs from an id of the people only in spaces or leading zeros",
                "Write the ids alike in both tables",
            )
        if total and rows.is_empty():
            message = f"None of the {total:,} records of {name!r} is of one of the people."
            warn(f"{message} Check that both tables have the same ids.", MissingDataWarning)
        kept = rows.select("row", *{"value"} & {*rows.columns}, person="id_row")
        if "value" in kept.columns and kept["value"].dtype.is_float():
            kept = kept.with_columns(c("value").fill_nan(None))
        if events.among:
            listed = rows["group_row"] if keys[1:] else None
            group = pl.Series(first_of_group(people[events.among])).gather(kept["person"])
            kept = kept.with_columns(
                group=pl.when(c("person").is_null()).then(listed).otherwise(group)
            )
        return cls(name=name, role=role, events=events, rows=kept, stamps=stamps, total=total)

    @property
    def is_once(self) -> bool:
        """Whether a person's first record is all that counts."""
        return self.role != "recurrence" and self.events.lasts is None and self.events.value is None

    def dated(self, clock: Clock, missing: str) -> pl.DataFrame:
        """Those that are complete, with the ``day`` on which each takes effect and any
        ``until``."""
        lag, lasts, values = self.events.lag, self.events.lasts, self.stamps.values
        clock.check("lag", lag)
        clock.check("lasts", lasts)
        self.stamps.refuse(clock.read(values).is_infinite(), "is infinite", "Correct those rows")
        if missing == "raise":
            self.stamps.refuse(values.is_null(), "is missing", "Fill in or drop those records")
        elif lost := values.null_count():
            message = f"{self.stamps.label} is missing in {lost:,} record(s), which are left out."
            warn(f"{message} Pass missing='raise' to refuse such data.", MissingDataWarning)
        rows = self.rows.with_columns(day=clock.read(values, lag))
        rows = rows if lasts is None else rows.with_columns(until=clock.read(values, lag, lasts))
        return rows.drop_nulls(["day", *{"value"} & {*rows.columns}])


def first_of_group(groups: pl.Series) -> pl.Series:
    """For each person, the first row that has the same group. It is null for one who has none."""
    group = c("group").fill_nan(None) if groups.dtype.is_float() else c("group")
    first = pl.when(group.is_not_null()).then(c("row").first().over("group"))
    return pl.DataFrame({"group": unnamed(groups)}).with_row_index("row").select(first).to_series()


def for_relatives(records: pl.DataFrame, groups: pl.Series, once: bool) -> pl.DataFrame:
    """Each record once for every other member of its group, who becomes its ``person``."""
    records = records.drop_nulls("group").rename({"person": "source"})
    if once:
        # The first two members to have the event serve the whole group.
        records = records.sort("day").unique(["group", "source"], keep="first", maintain_order=True)
        records = records.filter(pl.int_range(pl.len()).over("group") < 2)
    members = pl.DataFrame({"group": groups}).with_row_index("person").drop_nulls()
    sizes = records.select("group").join(members.group_by("group").len(), "group")["len"]
    _core.require_memory("the events of relatives", 100 * float(sizes.cast(pl.Float64).sum()))
    return records.join(members, "group").filter(c("source").ne_missing(c("person")))
