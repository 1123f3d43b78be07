"""The design matrix as a page of the manual."""

from designs.matrix import DESIGNS, ROWS, RUNS

SIGNS = {"right": "✓", "refused": "R", "flagged": "F", "some": "~", "WRONG": "**✗**", "-": ""}
OPENING = f"""# Which method holds under which design

One simulated register is seen through each design below, {RUNS} times. It has 3,000 families
whose members share a gamma frailty, and an exposure. Every estimator gets every design that it
can be handed, valid or not, and each result is set against the truth. Curves are read 25 years
after the origin, and a chance from a state starts at 20.

The accelerated models get 600 families, for speed. Under delayed entry `frailty_cox` is told
`truncated=True` and gets 10,000: with 3,000, its check misses one run in eight of *apart*.

| Sign | Meaning |
|---|---|
| ✓ | right: silent in nine runs of ten or more |
| R | refused with an error |
| F | flagged: null, or with a warning |
| ~ | refused or flagged in some runs, and right in the others |

The silent runs of a cell are *wrong* if their bias is over a third of a standard error, or if
they spread more than their errors say, each at a level of 1 in 10,000. A wrong cell fails `make
validate`, and so does any change of sign. [Study designs](../designs.md) says what to do about a
flag.
"""


def _table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def page(outcomes):
    """``outcomes`` is by design and row."""
    designs = _table(["Design", "The register"], [[name, own[1]] for name, own in DESIGNS.items()])
    cells = [[row, *(SIGNS[own[row]] for own in outcomes.values())] for row in ROWS]
    return "\n".join([OPENING, designs, _table(["Estimator and quantity", *outcomes], cells)])
