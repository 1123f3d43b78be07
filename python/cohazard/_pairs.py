"""From one row for each member to one for each pair."""

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some
from cohazard._curves import aligned
from cohazard._intake import Frame, as_list
from cohazard._intake.labels import Labels, naming_largest, unnamed
from cohazard._intake.naming import as_enum
from cohazard._intake.sample import keep_complete, read_table
from cohazard._types import Column, Columns, Data, Integers
from cohazard.errors import InputError


def _places(clusters: Labels, columns: int) -> tuple[Integers, Integers]:
    """Each pair's two positions in the rows, sorted by cluster. A lone row pairs with itself."""
    sizes = np.bincount(clusters.codes)
    with naming_largest(clusters):
        pairs = float((sizes * (sizes - 1.0)).sum()) / 2
        _core.require_memory("the pairs", (40 + 24 * columns) * pairs)
    rows = np.arange(sizes.sum())
    alone = np.repeat(sizes == 1, sizes)
    partners = np.repeat(np.cumsum(sizes), sizes) - rows - 1 + alone
    first = np.repeat(rows, partners)
    further = np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
    return first, first + further + ~alone[first]


def to_pairs(data: Data, *, cluster: Columns, member: Column | None = None) -> pl.DataFrame:
    """Turn one row for each member into one for each pair of members of a cluster.

    A column ``x`` becomes ``x_1`` and ``x_2``. One that is constant within every cluster is also
    kept as ``x``, and the cluster's id is kept as it is. A member who is alone gets one row, with
    nulls for the other. A cluster of three or more gives each of its pairs once, so pass it as
    ``cluster=`` to the estimator. A category of numbers stays a factor, as an ``Enum``.

    Args:
        data: One row for each member.
        cluster: The twin pair, family or litter.
        member: What orders the members of a cluster, by default the order of the rows. If it has
            two values, such as left and right, a member who is alone stays on its own side.
    """
    frame, ids = Frame.open(data), as_list(cluster)
    if not ids:
        raise InputError("cluster= must name the column that identifies a cluster.")
    table = read_table(frame, [*ids, *as_list(member), *frame.names])
    keep_complete(table, [], [], [*ids, *as_list(member)], "raise")
    clusters, members = table.labels(cluster), table.labels_if(member)
    ranks = members.codes if members else np.arange(table.rows)
    order = np.lexsort((ranks, clusters.codes))
    same = clusters.codes[order[1:]] == clusters.codes[order[:-1]]
    repeated = np.zeros(table.rows, dtype=bool)
    repeated[order[1:]] = same & (ranks[order[1:]] == ranks[order[:-1]])
    table.refuse(repeated, "A member", "occurs twice in its cluster", "Give each member one row")
    first, second = (order[places] for places in _places(clusters, len(frame.names)))
    alone = first == second
    later = alone & (ranks[first] == 1) & bool(members and members.count == 2)
    columns = {level.name: level[clusters.codes[first]] for level in clusters.levels}
    named = {column for column in ids if isinstance(column, str)}
    by_member = {
        name: as_enum(table[name], table.orders.get(name))
        for name in frame.names
        if name not in named
    }
    sides = [
        aligned(
            {f"{name}_{k}": series[rows[present]] for name, series in by_member.items()}, present
        )
        for k, rows, present in ((1, first, ~later), (2, second, ~alone | later))
    ]
    if clash := sorted(columns.keys() & {*sides[0], *sides[1]}):
        raise InputError(f"The result would have two columns named {some(clash)}; rename one.")
    for name, series in by_member.items():
        taken = name in columns or name in sides[0] or name in sides[1]
        if not taken and unnamed(series)[first].equals(unnamed(series)[second]):
            columns[name] = series[first]
    return pl.DataFrame(columns | sides[0] | sides[1])
