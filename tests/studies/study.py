"""A simulation study: seeded runs, their summaries, and the Monte Carlo error of each."""

import warnings
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import cohazard as ch
import numpy as np

PAIR = [ch.Surv("time_1", "event_1"), ch.Surv("time_2", "event_2")]
Z = 1.959963984540054


@dataclass(frozen=True)
class Cell:
    """One of our figures, beside the text of the figure that it should match, if any."""

    ours: float
    error: float
    runs: int
    target: str | None

    def distance(self, published_runs: float) -> float:
        """In Monte Carlo errors of the difference, after allowing for the target's rounding."""
        if self.target is None:
            return 0.0
        rounding = 0.5 * 10.0 ** -len(self.target.partition(".")[2])
        gap = max(abs(self.ours - float(self.target)) - rounding, 0)
        return gap and gap / (self.error * np.sqrt(1 + self.runs / published_runs))


def _known(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def mean(values: np.ndarray, target: str | None) -> Cell:
    values = _known(values)
    return Cell(values.mean(), values.std(ddof=1) / np.sqrt(len(values)), len(values), target)


def spread(values: np.ndarray, target: str | None) -> Cell:
    """The standard deviation. Its error allows for heavy tails."""
    values = _known(values)
    squares = mean((values - values.mean()) ** 2, None)
    return Cell(values.std(ddof=1), squares.error / 2 / values.std(), len(values), target)


def root_mean_square(values: np.ndarray, target: str | None) -> Cell:
    squares = mean(values**2, None)
    return Cell(
        np.sqrt(squares.ours), squares.error / 2 / np.sqrt(squares.ours), squares.runs, target
    )


def share(hits: np.ndarray, target: str | None, unit: float = 1) -> Cell:
    """The error is that of the larger of the two binomial variances, so it is never zero."""
    hits = _known(np.asarray(hits, dtype=float))
    variance = max(p * (1 - p) for p in (hits.mean(), float(target or 0) / unit))
    return Cell(hits.mean() * unit, np.sqrt(variance / len(hits)) * unit, len(hits), target)


def coverage(estimate: np.ndarray, error: np.ndarray, truth: float, target: str | None) -> Cell:
    return share(
        np.where(np.isfinite(error), np.abs(estimate - truth) <= Z * error, np.nan), target
    )


@dataclass(frozen=True)
class Table:
    title: str
    design: str
    header: Sequence[str]
    rows: Sequence[tuple[str, Sequence[Cell | None]]]
    published_runs: float
    """The paper's number of runs, or infinity where the targets are exact."""

    def marked(self) -> int:
        cells = (cell for _, cells in self.rows for cell in cells if cell)
        return sum(cell.distance(self.published_runs) > 3 for cell in cells)

    def _text(self, cell: Cell | None) -> str:
        if cell is None:
            return ""
        digits = 1 if abs(cell.ours) > 50 else 3
        text = f"{cell.ours:.{digits}f} ± {cell.error:.{digits}f}"
        text = text if cell.target is None else f"{cell.target} / {text}"
        return f"**{text}**" if cell.distance(self.published_runs) > 3 else text

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header)]
        lines += [[label, *map(self._text, cells)] for label, cells in self.rows]
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return "\n\n".join([f"## {self.title}", self.design, table])


def _batch(function: Callable, arguments: tuple, seeds: range) -> list:
    with warnings.catch_warnings(), ch.config(threads=1, progress=False):
        warnings.simplefilter("ignore", ch.CohazardWarning)
        return [np.asarray(function(seed, *arguments), dtype=float) for seed in seeds]


@dataclass(frozen=True)
class Runner:
    executor: Executor
    effort: float = 1.0
    """The share of each study's runs that is done."""

    def __call__(self, runs: int, function: Callable, *arguments: object) -> np.ndarray:
        """``function(seed, *arguments)`` for each run, with the runs on the last axis.

        The seeds follow from the function's name and its arguments, so nobody chooses them.
        """
        first = zlib.crc32(f"{function.__name__}{arguments}".encode()) << 20
        seeds = range(first, first + max(round(runs * self.effort), 8))
        size = -(-len(seeds) // 8)
        batches = [seeds[k : k + size] for k in range(0, len(seeds), size)]
        futures = [self.executor.submit(_batch, function, arguments, each) for each in batches]
        return np.stack([run for future in futures for run in future.result()], axis=-1)


def columns(table, *names: str) -> list[np.ndarray]:
    return [table[name].to_numpy() for name in names]


def cells(text: str) -> list[list[str | None]]:
    """Published figures, in rows that end at a line or a bar. A dash marks a lost one."""
    rows = text.strip().replace("|", "\n").splitlines()
    return [[None if c == "-" else c for c in row.split()] for row in rows]
