"""The specification of the multi-state models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cohazard import _core
from cohazard._checks import announce, some
from cohazard._formulas import Covariates, Design, Terms
from cohazard._formulas.indicators import Indicator
from cohazard._formulas.parsing import formula_by_part, parse
from cohazard._hazards.fit import refit
from cohazard._intake import Frame, Roles, per_axis
from cohazard._models import Built, Wording, build, fields, learn
from cohazard._models.parts import varying_by_part
from cohazard._specification import States, Varying
from cohazard._states.fit import MultiStateCoxFit
from cohazard._states.graph import Graph
from cohazard._states.histories import Histories, Needs
from cohazard._states.table import MultiState
from cohazard._types import Aliased, Column, Columns, Data, Formula, Mask, Missing, Ties, Times
from cohazard.errors import InputError

Pools = Mapping[str, Sequence[Any]]


def multi_state(
    data: Data,
    outcome: States,
    *,
    subject: Columns | None = None,
    by: Columns | None = None,
    cluster: Columns | None = None,
    weights: Column | None = None,
    start: Times = None,
    missing: Missing = "drop",
) -> MultiState:
    """Estimate the chance of being in each state (Aalen and Johansen 1978), with robust errors.

    The states and the transitions are those that the rows show. Subjects may enter late, in any
    state, and may leave and come back.

    Args:
        data: Start-stop rows, as from ``follow_up``.
        outcome: The times, and the states that are held and entered.
        subject: Identifies the person behind the rows.
        by: Groups with curves of their own.
        cluster: Subjects that may depend on each other.
        weights: Sampling weights.
        start: Where the curves begin, from the states of those under observation just then. By
            default it is the first entry. Choose a time by which many have entered.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    roles = Roles.of(locals())
    histories = Histories.read(Frame.open(data), outcome, roles)
    rows = histories.rows
    start = None if start is None else per_axis(start, 1, "start", rows.counts.in_days)[0]
    model = _core.StateTable.fit(histories.moves, rows.options, start)
    groups = model.counts()
    tally = {"rows": [group.rows for group in groups]}
    tally |= {"subjects": [group.subjects for group in groups]} if rows.units.subjects else {}
    return MultiState(
        _title="Multi-state estimate (Aalen-Johansen)",
        _model=model,
        _graph=histories.graph,
        _moves=[group.moves for group in groups],
        _by=rows.options.by and rows.options.by.without_rows(),
        _counts=rows.counts,
        _start=start,
        _tally=tally | {"events": [sum(group.moves) for group in groups]},
        _notes=announce(model.notices()),
    )


def _checked(pool: object) -> Pools:
    pools = {} if pool is None else pool
    if not isinstance(pools, Mapping) or not all(
        isinstance(name, str) and isinstance(members, list | tuple) and members
        for name, members in pools.items()
    ):
        raise InputError(
            "pool must map names to transitions, as in {'death': ['a->dead', 'b->dead']}."
        )
    return pools


def _needs(formula: Any, pools: Pools, names: Sequence[str]) -> Needs:
    """A column that only some transitions read may be missing in the rows of other states."""
    if not isinstance(formula, Mapping):
        return [(column, None) for column in parse(formula, names).columns]

    def origin(transition: Any) -> object:
        return (
            transition[0]
            if isinstance(transition, tuple)
            else str(transition).split("->")[0].strip()
        )

    return [
        (column, [origin(each) for each in pools.get(part, [part])])
        for part, own in formula.items()
        for column in parse(own, names).columns
    ]


def _parts(graph: Graph, pools: Pools) -> dict[str, list[str]]:
    """Each part's transitions, in the core's order."""
    pooled = {name: [graph.transition(each) for each in members] for name, members in pools.items()}
    listed = [each for members in pooled.values() for each in members]
    if twice := sorted({each for each in listed if listed.count(each) > 1}):
        raise InputError(f"{some(twice)} is pooled twice.")
    alone = {name: [name] for name in graph.names() if name not in listed}
    if taken := sorted(alone.keys() & pooled.keys()):
        raise InputError(f"The pool {some(taken)} has the name of a transition; rename it.")
    return alone | pooled


def _masks(histories: Histories, transitions: Sequence[str]) -> tuple[Mask, Mask]:
    """The rows that are at risk of some transitions, and those that make one."""
    graph, held = histories.graph, histories.held
    made = np.zeros((graph.states.count,) * 2, dtype=bool)
    for name in transitions:
        made[*graph.arrows[graph.names().index(name)]] = True
    return np.asarray(made.any(axis=1))[held], made[held, histories.reached]


def _spread(values: Any, rows: Mask) -> Any:
    """A column of some rows, with zeros in the others."""
    if isinstance(values, Indicator):
        return _spread(values[:], rows)
    spread = np.zeros(len(rows))
    spread[rows] = values
    return spread


def _built(
    histories: Histories,
    parts: Mapping[str, Sequence[str]],
    terms: Sequence[Terms],
    varying: Sequence[Sequence[Varying]],
) -> list[Built]:
    """A formula's levels and knots are learned from the rows that are at risk in its parts."""
    rows, built = histories.rows, []
    masks = [_masks(histories, members) for members in parts.values()]
    learned: dict[Terms, tuple[Mask, tuple[Design, Covariates]]] = {}
    for name, own, changing, (at_risk, made) in zip(parts, terms, varying, masks, strict=True):
        if own not in learned:
            users = [m[0] for m, other in zip(masks, terms, strict=True) if other == own]
            read = np.logical_or.reduce(users) | (len(users) == len(parts))
            learned[own] = read, learn(rows, own, compact=True, chosen=None if read.all() else read)
        read, (design, columns) = learned[own]
        spread = columns if read.all() else [(term, _spread(x, read)) for term, x in columns]
        one = build(rows, name, (design, spread), made, changing)
        census = replace(one.census, present=one.census.present & at_risk)
        built.append(replace(one, census=census if read.all() else census.take(read)))
    return built


def multi_state_cox(
    data: Data,
    outcome: States,
    formula: Formula | Mapping[Any, Formula] = None,
    *,
    subject: Columns | None = None,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    ties: Ties = "breslow",
    varying: Varying | Sequence[Varying] | None = None,
    pool: Pools | None = None,
    offset: Column | None = None,
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> MultiStateCoxFit:
    """Fit a Cox model to each transition, under one sandwich, and predict the chance of each state.

    Each transition is a part with a name like ``"well->ill"``. One with too few moves for its terms
    is fitted without them, with a warning. The arguments are those of ``cox``, except these.

    Args:
        data: Start-stop rows, as from ``follow_up``.
        outcome: The times, and the states that are held and entered.
        formula: One for all parts, or a mapping from each part to its own. A column may then be
            missing in the states that do not read it.
        varying: Terms that are a column times a function of time, in every part or a named one.
        pool: Names some lists of transitions. Each is one part, with one set of coefficients and
            proportional baselines. A transition after the first has a term under its own name,
            which is the log of its ratio to the first.
        offset: A term whose coefficient is one for every transition.
    """
    roles, again = Roles.of(locals()), refit(multi_state_cox, locals())
    frame, pools = Frame.open(data), _checked(pool)
    histories = Histories.read(frame, outcome, roles, _needs(formula, pools, frame.names))
    rows, graph = histories.rows, histories.graph
    parts = _parts(graph, pools)
    if isinstance(formula, Mapping):
        formula = {graph.named(part): own for part, own in formula.items()}
    terms = [parse(own, frame.names) for own in formula_by_part(formula, {p: p for p in parts})]
    changing = [
        t if t.part is None else replace(t, part=graph.named(t.part)) for t in roles.varying
    ]
    built = _built(histories, parts, terms, varying_by_part(changing, dict.fromkeys(parts, 1)))
    pooled = [(name, parts[name]) for name in pools]
    fit = _core.MultiStateFit.fit(histories.moves, [b.columns for b in built], pooled, rows.options)
    wording = Wording(title=f"Multi-state Cox model, {ties.title()} ties", explains_aliases=True)
    return MultiStateCoxFit(
        **fields(fit.model(), built, rows, wording),
        _refit={name: again for name in parts if name not in pools},
        _time=rows.followed.time,
        _fit=fit,
        _graph=graph,
        _members=list(parts.values()),
    )
