"""The order in which a graph's states are passed through."""

from collections.abc import Sequence


def depths(count: int, arrows: Sequence[Sequence[int]], first: int = 0) -> list[int]:
    """For each state, the most moves that lead to it, leaving out those that lead back.

    A cycle is broken where a walk from ``first`` would close it.
    """
    entered, order, seen = {to for _, to in arrows}, list[int](), set[int]()

    def visit(state: int) -> None:
        if state not in seen:
            seen.add(state)
            for to in (to for origin, to in arrows if origin == state):
                visit(to)
            order.insert(0, state)

    for state in (*(k for k in range(count) if k not in entered), first, *range(count)):
        visit(state)
    found = [0] * count
    for origin, to in sorted(arrows, key=lambda arrow: order.index(arrow[0])):
        if order.index(origin) < order.index(to):
            found[to] = max(found[to], found[origin] + 1)
    return found
