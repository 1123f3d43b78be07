"""Runs the simulation studies, and writes docs/validation.md and the pages beneath it."""

import argparse
import multiprocessing
import re
import sys
import time
import tomllib
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

import analytic
import awkward
import bandeen_roche_ning
import competing
import death
import dependence
import few_clusters
import prentice_zhao
import spiekerman_lin
import twins
import unpublished
from designs import matrix, page
from study import Runner

HERE = Path(__file__).parent
TEXT = tomllib.loads((HERE / "findings.toml").read_text("utf-8"))
SECTIONS = {
    "Prentice and Zhao (2021)": prentice_zhao,
    "Spiekerman and Lin (1998)": spiekerman_lin,
    "Bandeen-Roche and Ning (2005)": bandeen_roche_ning,
    "Estimators with no published table": unpublished,
    "Analytic errors for surfaces": analytic,
    "Life tables and competing risks": competing,
    "Twins, and pairs that enter together": twins,
    "Recurrences that end in death": death,
    "Models of the dependence": dependence,
    "Awkward designs": awkward,
    "Few clusters": few_clusters,
}


def section(heading: str, tables: dict[str, str]) -> str:
    """A page of tables, each under the name of its study, with the findings beneath it."""
    findings = TEXT.get(SECTIONS[heading].__name__, {})
    blocks = [
        own for name, table in tables.items() for own in (table, findings.get(name, "").strip())
    ]
    return "\n\n".join(filter(None, [f"# {heading}", TEXT["legend"].strip(), *blocks])) + "\n"


def path_of(heading: str) -> str:
    return f"validation/{SECTIONS[heading].__name__.replace('_', '-')}.md"


def summary(pages: dict[str, str]) -> str:
    """One line for each section, with its cells that have a known value and those that differ."""
    lines = ["| Studies | Cells | Bold | Finding |", "|---|--:|--:|---|"]
    for heading, text in pages.items():
        cells = re.findall(r"\| (\*\*)?-?[\d.]+ / ", text)
        finding = " ".join(TEXT["summaries"][SECTIONS[heading].__name__].split())
        bold = sum(map(bool, cells))
        lines.append(f"| [{heading}]({path_of(heading)}) | {len(cells)} | {bold} | {finding} |")
    blocks = [
        "# Validation",
        TEXT["introduction"].strip(),
        "\n".join(lines),
        TEXT["method"].strip(),
    ]
    return "\n\n".join(blocks) + "\n"


def validate(executor: Executor, effort: float = 1.0, only: str = "") -> dict[str, str]:
    """Each section's page. An executor on other machines needs this folder on its workers' path."""
    run, pages = Runner(executor, effort), {}
    for heading, module in SECTIONS.items():
        tables = {}
        for study in module.STUDIES:
            name, start = f"{module.__name__}.{study.__name__}", time.monotonic()
            if only in name:
                table = study(run)
                tables[study.__name__], seconds = table.markdown(), time.monotonic() - start
                print(f"{name}: {table.marked()} marked, {seconds:.0f} s", file=sys.stderr)
        if tables:
            pages[heading] = section(heading, tables)
    return pages


def write(pages: dict[str, str]) -> None:
    docs = HERE.parents[1] / "docs"
    (docs / "validation.md").write_text(summary(pages), "utf-8")
    for heading, text in pages.items():
        (docs / path_of(heading)).write_text(text, "utf-8")


def run_matrix(executor: Executor, quick: bool, accept: bool) -> list[str]:
    """Writes the design matrix's page, and gives the cells that are not as expected."""
    columns = matrix.run_all(executor, 3 if quick else matrix.RUNS)
    outcomes = {name: {row: own[row].outcome() for row in own} for name, own in columns.items()}
    if not quick:
        (HERE.parents[1] / "docs/validation/designs.md").write_text(page.page(outcomes), "utf-8")
        if accept:
            matrix.accept(outcomes)
    return [line for name, own in columns.items() for line in matrix.surprises(name, own)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="do a twentieth of the runs")
    parser.add_argument("--only", default="", help="run the studies whose names contain this")
    parser.add_argument("--workers", type=int, help="processes, by default one for each core")
    parser.add_argument("--accept", action="store_true", help="expect this design matrix from now")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as executor:
        pages = validate(executor, 0.05 if options.quick else 1.0, options.only)
        chosen = options.only in "designs"
        surprises = run_matrix(executor, options.quick, options.accept) if chosen else []
    if options.quick or options.only:
        print("\n".join(pages.values()))
    else:
        write(pages)
    sys.exit("\n".join(surprises) or None)


if __name__ == "__main__":
    main()
