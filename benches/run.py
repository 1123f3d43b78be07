"""Times each row beside the yardstick Y. Arguments choose the rows whose names contain them.

Each row runs in a process of its own. Its time is the median over the repeats, after one call on
which imports are paid. Its memory is the peak resident size above that at the start of the first
call, which Linux alone can report.
"""

import json
import statistics
import subprocess
import sys
import timeit
import warnings
from typing import Any

import cohazard as ch
from measuring import once
from rows import GROWTH, RELATIVE, ROWS

LONG = 10
"""The seconds from which the first call is the only one."""


def measure(name: str) -> tuple[float, float]:
    """Seconds and megabytes."""
    call = ROWS[name].prepare()
    seconds, megabytes = once(call)[1:]
    if seconds < LONG:
        seconds = statistics.median(timeit.repeat(call, number=1, repeat=ROWS[name].repeats))
    return seconds, megabytes


def relative(name: str) -> float:
    """A row's time over that of the plain fit. They take turns, so that a drift cancels."""
    calls = [ROWS[own].prepare() for own in (name, "cox, stacked")]
    turns = [[timeit.timeit(call, number=1) for call in calls] for _ in range(8)]
    return statistics.median(own / plain for own, plain in turns[1:])


def in_process(name: str, job: str = "--measure") -> Any:
    command = [sys.executable, __file__, job, name]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main(patterns: list[str]) -> None:
    chosen = [
        name for name in ROWS if name == "Y" or any(each in name for each in patterns or [""])
    ]
    print(
        "| row | seconds | in Y | target | peak MB | target | met |\n|---|--:|--:|--:|--:|--:|---|"
    )
    results = {}
    for name in chosen:
        seconds, megabytes = results[name] = in_process(name)
        ratio, row = seconds / results["Y"][0], ROWS[name]
        missed = ratio > (row.target or ratio) or megabytes > (row.megabytes or megabytes)
        targets = f"{row.target:.3g}" if row.target else "", f"{row.megabytes or ''}"
        verdict = "NO" if missed else "yes" if any(targets) else ""
        cells = name, f"{seconds:.3f}", f"{ratio:.3f}", targets[0], f"{megabytes:.0f}", targets[1]
        print(f"| {' | '.join(cells)} | {verdict} |", flush=True)
    print("\n| ten times the rows | time (target 15) | memory (target 11) |\n|---|--:|--:|")
    for small, large in GROWTH:
        if small in results and large in results:
            growth = [
                after / before for before, after in zip(results[small], results[large], strict=True)
            ]
            print(f"| {large} | {growth[0]:.1f} | {growth[1]:.1f} |")
    print("\n| row | times the plain fit | target |\n|---|--:|--:|")
    for name in (own for own in RELATIVE if own in results):
        print(f"| {name} | {in_process(name, '--relative'):.2f} | {RELATIVE[name]} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ch.CohazardWarning)
    if job := {"--measure": measure, "--relative": relative}.get("".join(sys.argv[1:2])):
        print(json.dumps(job(sys.argv[2])))
    else:
        main(sys.argv[1:])
