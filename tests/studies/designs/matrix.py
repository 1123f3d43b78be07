"""Runs every probe on every design, judges each cell, and holds it to its expected outcome."""

import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import cohazard as ch
import numpy as np
from scipy.stats import chi2

from designs.probes import PROBES, distance
from designs.register import Design, Register

EXPECTED = Path(__file__).with_name("expected.txt")
RUNS = 60
RIGHT, REFUSED, FLAGGED, SOMETIMES, WRONG, ABSENT = (
    "right",
    "refused",
    "flagged",
    "some",
    "WRONG",
    "-",
)
DESIGNS = {
    "cohort": (Design(), "Everyone is followed from the origin, for 10 to 70 years."),
    "death": (Design(death=True), "The same, and people die of other things."),
    "w40": (Design(window=40), "It is open for 40 years, and enrols each person who is well."),
    "w10": (Design(window=10), "It is open for 10 years."),
    "w10-death": (Design(window=10, death=True), "As w10, with deaths."),
    "apart": (Design(window=10, entry="apart"), "As w10, with relatives of unrelated ages."),
    "lost": (Design(window=40, prevalent=False), "As w40, but a pair is lost with either member."),
    "pair40": (Design(window=40, entry="pair"), "As w40, with twins who enter if both are well."),
    "pair10": (Design(window=10, entry="pair"), "The same over 10 years."),
    "date": (Design(window=40, entry="date"), "As pair40, with couples of unequal ages."),
    "rare": (Design(rare=True, death=True), "As death, and the exposed expect about one case."),
    "later": (
        Design(window=40, staggered=True, death=True),
        "As w40 with deaths, and the exposed are first seen after 10 years.",
    ),
    "uneven": (
        Design(uneven=True, death=True),
        "As death, and the exposed are followed less long.",
    ),
    "matched": (Design(matched=True), "Matched pairs, which hazard ratios take as strata."),
    "size": (Design(informative=True), "Families of five have twice the hazard."),
    "coarse": (Design(times="coarse"), "Times are rounded up to visits every 5 years."),
    "heaped": (Design(times="heaped"), "All failures of the first 10 years are found at once."),
    "acute": (
        Design(window=10, death=True, acute=True),
        "As w10-death, and half of the ill die soon after onset, which is not Markov.",
    ),
    "incident": (
        Design(window=10, death=True, acute=True, prevalent=False),
        "As acute, but those who fell ill before entry are not in the data.",
    ),
    "cut": (Design(cut=True, death=True), "As death, with rows cut at random."),
    "cut-w40": (Design(cut=True, window=40, death=True), "The same, open for 40 years."),
}
ROWS = [f"{probe.name}: {quantity}" for probe in PROBES for quantity in probe.quantities]


def _said(call, *arguments):
    """A call's result, or None if refused, and whether it warned of more than missing values."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = call(*arguments)
        except (ch.InputError, ch.EstimationError):
            return None, False
    kinds = [own.category for own in caught if issubclass(own.category, ch.CohazardWarning)]
    return found, any(kind is not ch.MissingDataWarning for kind in kinds)


def run_once(name, run):
    """For each row: its distance from the truth if nothing was said, and else what happened."""
    design = DESIGNS[name][0]
    register, outcomes = Register(design, zlib.crc32(name.encode()) << 20 | run), []
    with ch.config(threads=1, progress=False):
        for probe in PROBES:
            fit, warned = _said(probe.fit, register) if probe.suits(design) else (ABSENT, False)
            for read, true in probe.quantities.values():
                table, also = (None, False) if fit is None or fit is ABSENT else _said(read, fit)
                if table is None:
                    outcomes.append(ABSENT if fit is ABSENT else REFUSED)
                    continue
                z = distance(table, true(design) if callable(true) else true)
                # A test's distance has no sign of its own.
                z *= (-1) ** run if true is None else 1
                outcomes.append(FLAGGED if warned or also or np.isnan(z) else z)
    return outcomes


@dataclass(frozen=True)
class Cell:
    runs: tuple

    @property
    def distances(self):
        return np.array([own for own in self.runs if not isinstance(own, str)])

    @property
    def said(self):
        """The share of the runs that were refused or flagged."""
        return 1 - len(self.distances) / len(self.runs)

    def is_wrong(self):
        """Whether the silent runs are biased by over a third of an error, or spread by over a tenth
        more than their errors say. Each is tested at a level of 1 in 10,000."""
        z, count = self.distances, len(self.distances)
        return count > 0 and bool(
            abs(z.mean()) > 1 / 3 + 3.9 / np.sqrt(count) or z @ z > 1.1**2 * chi2.isf(1e-4, count)
        )

    def outcome(self):
        if self.is_wrong():
            return WRONG
        if self.runs[0] == ABSENT:
            return ABSENT
        if self.said <= 0.1:
            return RIGHT
        if self.said < 0.9:
            return SOMETIMES
        return REFUSED if 2 * self.runs.count(REFUSED) > len(self.runs) else FLAGGED

    def agrees_with(self, expected):
        """A few runs cannot tell how often a cell is flagged, so its neighbours pass too."""
        found = self.outcome()
        if found == WRONG or len(self.runs) >= RUNS:
            return found == expected != WRONG
        if expected == SOMETIMES:
            return True
        return found == expected or (
            found == SOMETIMES and (self.said < 0.5) == (expected == RIGHT)
        )


def column(runs):
    """One design's cells by row, from its runs."""
    return dict(zip(ROWS, (Cell(own) for own in zip(*runs, strict=True)), strict=True))


def expected():
    """By design and row."""
    header, *lines = (line.split("|") for line in EXPECTED.read_text("utf-8").splitlines())
    cells = {line[0].strip(): line[1].split() for line in lines}
    return {
        name: {row: own[k] for row, own in cells.items()}
        for k, name in enumerate(header[1].split())
    }


def surprises(name, cells):
    known = expected()[name]
    return [
        f"{row} on {name}: {cell.outcome()}, not {known.get(row)}; {cell.said:.0%} flagged or "
        f"refused, the others off by {cell.distances.round(1)[:8]} errors"
        for row, cell in cells.items()
        if not cell.agrees_with(known.get(row))
    ]


def accept(outcomes):
    """Make these the expected outcomes."""
    lines = [
        ("", list(outcomes)),
        *((row, [own[row] for own in outcomes.values()]) for row in ROWS),
    ]
    width = max(map(len, ROWS))
    text = (f"{row:{width}} | {' '.join(f'{own:9}' for own in cells)}" for row, cells in lines)
    EXPECTED.write_text("".join(line.rstrip() + "\n" for line in text), "utf-8")


def run_all(executor, runs=RUNS):
    futures = {
        name: [executor.submit(run_once, name, run) for run in range(runs)] for name in DESIGNS
    }
    return {name: column([own.result() for own in each]) for name, each in futures.items()}
