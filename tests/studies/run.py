"""Runs the simulation studies, and writes docs/validation.md."""

import argparse
import multiprocessing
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
from study import Runner

HERE = Path(__file__).parent
TEXT = tomllib.loads((HERE / "findings.toml").read_text())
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


def validate(executor: Executor, effort: float = 1.0, only: str = "") -> str:
    """The report. An executor on other machines needs this folder on its workers' path."""
    run, blocks = Runner(executor, effort), ["# Validation", TEXT["introduction"].strip()]
    for heading, module in SECTIONS.items():
        blocks.append(f"## {heading}")
        for study in module.STUDIES:
            name, start = f"{module.__name__}.{study.__name__}", time.monotonic()
            if only in name:
                table = study(run)
                findings = TEXT.get(module.__name__, {}).get(study.__name__, "").strip()
                blocks.append(table.markdown(findings))
                seconds = time.monotonic() - start
                print(f"{name}: {table.marked()} marked, {seconds:.0f} s", file=sys.stderr)
    return "\n\n".join(blocks) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="do a twentieth of the runs")
    parser.add_argument("--only", default="", help="run the studies whose names contain this")
    parser.add_argument("--workers", type=int, help="processes, by default one for each core")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as executor:
        report = validate(executor, 0.05 if options.quick else 1.0, options.only)
    if options.quick or options.only:
        print(report)
    else:
        (HERE.parents[1] / "docs" / "validation.md").write_text(report)


if __name__ == "__main__":
    main()
