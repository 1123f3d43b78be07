"""The rows of a multi-state analysis, read and checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some
from cohazard._intake import Causes, Counts, Frame, Labels, Roles, Rows, Table, Units, stack
from cohazard._intake.columns import flat, is_missing
from cohazard._intake.expressions import key
from cohazard._intake.labels import TEXT, unnamed
from cohazard._intake.naming import from_enum, meaning
from cohazard._intake.sample import keep_complete, read_table
from cohazard._intake.units import naming
from cohazard._intake.values import from_values
from cohazard._specification import States
from cohazard._states.graph import Graph, choices
from cohazard._states.layers import depths
from cohazard._types import Codes, Column
from cohazard.errors import InputError

_HELD = "the state that is held"
Needs = Sequence[tuple[Column, Sequence[object] | None]]
"""Columns, each with the states in whose rows it is read, or ``None`` for all."""


@dataclass(frozen=True)
class Histories:
    rows: Rows
    """Its events are the moves."""
    graph: Graph
    moves: _core.Moves
    held: Codes
    reached: Codes
    """By row, the state just after it."""

    @staticmethod
    def read(frame: Frame, outcome: object, roles: Roles, needs: Needs = ()) -> "Histories":
        if not isinstance(outcome, States):
            raise InputError(
                f"outcome must be States(time, to, state=...); got {type(outcome).__name__}."
            )
        table, counts, state = _sample(frame, outcome, roles, needs)
        causes = Causes.read(table, outcome._moves())
        states, held, to = _states(table.labels(state), causes, table.orders.get(key(state)))
        reached = np.where(causes.followed.event, to, held)
        causes = replace(causes, followed=replace(causes.followed, event=reached != held))
        used = [state, *(column for column, _ in needs), *roles.used]
        rows, names = Rows.of(table, counts, causes, roles, used), states.names()
        if arrows := [name for name in names if "->" in name]:
            raise InputError(f"States name the transitions, so rename {some(arrows)} without '->'.")
        moves = _core.Moves(
            causes.followed.ranked(), held, reached, names, _absorbing(outcome, states)
        )
        graph = Graph(states, *moves.graph(rows.units.core, rows.options.weights))
        found = Histories(rows, graph, moves, held, reached)
        found._check(outcome)
        return found

    def _check(self, outcome: States) -> None:
        table, order, roles = self.rows.table, self.rows.units.order, self.rows.roles
        absorbing = np.array(self.graph.absorbing)
        ended, astray = absorbing[self.held], np.zeros(table.rows, dtype=bool)
        if order is not None:
            led_to = self.reached[order.previous]
            ended |= absorbing[led_to] & (order.previous >= 0)
            astray = order.directly & (led_to != self.held)
        if not (ended.any() or astray.any()):
            return
        subjects = table.labels_if(roles.subject or (roles.cluster if order else None))
        final = some(self.graph.states.levels[0][np.flatnonzero(absorbing)].to_list())
        remedy = f"Follow-up ends at {final}; if it does not, give States(..., absorbing=[...])"
        table.refuse(
            ended, "Follow-up", "goes on after an absorbing state", remedy + naming(subjects, ended)
        )
        remedy = "Correct those rows"
        if meaning(outcome.censored) in map(meaning, self.graph.states.levels[0]):
            remedy += f", or since {outcome.censored!r} is a state, give the censoring another code"
        problem = "is not the one that the subject's last row led to"
        table.refuse(astray, "The state", problem, remedy + naming(subjects, astray))


def _sample(
    frame: Frame, outcome: States, roles: Roles, needs: Needs
) -> tuple[Table, Counts, Column]:
    """The complete rows, and the column of their states."""
    moves, ids, state = outcome._moves(), flat(roles.ids), outcome.state
    needed = [*(column for column, _ in needs), *flat(roles.used)]
    table = read_table(frame, [*moves._columns, *flat([state]), *needed, *ids])
    if state is None:
        # A row that is dropped for a covariate still tells where its subject went.
        keep_complete(table, [moves], [], ids, "raise")
        state, held = _HELD, _led_to(table, outcome, roles).alias(_HELD)
        table = replace(table, columns=table.columns | {state: held})
    everywhere = {key(column) for column in (*moves._columns, state, *ids, *flat(roles.used))}
    filled = _filled(table, state, [need for need in needs if key(need[0]) not in everywhere])
    table = replace(table, columns=table.columns | filled)
    return *keep_complete(table, [moves], [state, *needed], ids, roles.missing), state


def _led_to(table: Table, outcome: States, roles: Roles) -> pl.Series:
    """Each row's state, if all begin in one."""
    causes = Causes.read(table, outcome._moves())
    ids = table.labels_if(roles.subject), table.labels_if(roles.cluster)
    order, level = (
        Units.read(table, causes.followed, *ids).order,
        from_enum(causes.labels.levels[0]),
    )
    first = "none" if level.dtype in TEXT else outcome.censored or 0
    source = np.full(table.rows, -1) if order is None else order.previous.copy()
    while (waiting := (source >= 0) & ~causes.followed.event[source]).any():
        source[waiting] = source[source[waiting]]
    names = stack([from_values("", [first]), unnamed(level)])
    return names[np.where(source < 0, 0, causes.codes[source] + 1)]


def _filled(table: Table, state: Column, needs: Needs) -> dict[str, pl.Series]:
    """The columns that lack values in states which do not read them, with any value there."""
    filled = {}
    for name in {key(column) for column, states in needs if states is not None}:
        readers = [states for column, states in needs if key(column) == name]
        gaps = is_missing(table.columns[name])
        if gaps is None or gaps.all() or None in readers:
            continue
        held = unnamed(table[state]).to_list()
        wanted = {meaning(each) for states in readers for each in states or ()}
        read = {value: meaning(value) in wanted for value in set(held)}
        idle = gaps & ~np.array([read[value] for value in held])
        filled[name] = table.columns[name][np.where(idle, gaps.argmin(), np.arange(table.rows))]
    return filled


def _states(held: Labels, causes: Causes, order: pl.Series | None) -> tuple[Labels, Codes, Codes]:
    """The states that are held or entered; and by row, the position of each of the two."""
    own, entered = unnamed(held.levels[0]), unnamed(causes.labels.levels[0])
    places = held.positions(causes.labels)
    new = np.flatnonzero(places < 0)
    places[new] = held.count + np.arange(len(new))
    is_factor = isinstance(own.dtype, pl.Enum) or order is not None
    if (own.dtype in TEXT) != (entered.dtype in TEXT):
        own, entered = from_enum(own), from_enum(entered)
    levels, to = stack([own, entered[new].alias(own.name)]), places[causes.codes % len(places)]
    rank = np.arange(len(levels))
    if levels.dtype.is_numeric() and not is_factor:
        rank = np.argsort(levels.to_numpy(), kind="stable")
    elif not is_factor:
        # Text has no order of its own, so the states stand as they are passed through.
        made = np.bincount((held.codes * len(levels) + to)[causes.followed.event])
        arrows = [divmod(int(pair), len(levels)) for pair in np.flatnonzero(made)]
        depth = depths(len(levels), arrows, int(np.bincount(held.codes).argmax()))
        rank = np.argsort(np.where(rank < held.count, depth, len(rank)), kind="stable")
    position = np.argsort(rank).astype(np.uint32)
    return choices("state", levels[rank]), position[held.codes], position[to]


def _absorbing(outcome: States, states: Labels) -> list[str] | None:
    """Those that were declared, and that occur."""
    if outcome.absorbing is None:
        return None
    if vars(outcome).get("_ends") is not None:
        return [name for name in states.names() if name in outcome.absorbing]
    return [states.names()[states.group(state, "state")] for state in outcome.absorbing]
