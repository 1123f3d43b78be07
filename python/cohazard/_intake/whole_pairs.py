"""One row for each pair, from its start-stop rows."""

from collections.abc import Sequence

import numpy as np

from cohazard._intake import Causes, Counts, Frame, Roles, Table, Units, as_list
from cohazard._intake.columns import check_constant, flat
from cohazard._intake.sample import read_sample, require_events
from cohazard._specification import Competing, Surv


def whole_pairs(
    frame: Frame, outcomes: Sequence[Surv | Competing], roles: Roles
) -> tuple[Table, Counts, list[Causes]]:
    """Each subject's first row, and each outcome from its first entry to its end."""
    table, counts = read_sample(
        frame, outcomes, used=roles.used, identifiers=roles.ids, missing=roles.missing, cut=True
    )
    ids, members = table.labels(as_list(roles.subject)), []
    for outcome in outcomes:
        own = Causes.read(table, outcome)
        require_events(outcome.name, fails := own.followed.event)
        units = Units.read(table, own.followed, ids, None)
        units.require_first_events(table)
        assert units.order is not None
        gaps = (units.order.previous >= 0) & ~units.order.directly
        table.refuse(gaps, f"The follow-up of {outcome.name!r}", "has a gap", "End it there")
        codes = np.zeros(ids.count, dtype=np.uint32)
        codes[ids.codes[fails]] = own.codes[fails]
        members.append(Causes(units.whole(), codes, own.labels))
    for column in flat([*roles.used, roles.cluster]):
        check_constant(
            f"column {table[column].name!r}", [table], [ids], [table.labels(column).codes]
        )
    return table.take(np.unique(ids.codes, return_index=True)[1]), counts, members
