"""Times every public call and method at 1e5 and at 1e6 rows, on untied times and in days.

It prints the calls whose time grows more than 15 times or whose memory grows more than 11 times,
and those that are refused or slow at 1e6 rows. Arguments choose the families whose names contain
them. Each family and size runs in a process of its own.
"""

import contextlib
import inspect
import json
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cohazard as ch
from calls import FAMILIES, Family
from measuring import once

SIZES = (10**5, 10**6)
PATIENCE = 60
"""The seconds after which a call is stopped."""
SLOW, NOISE = 20, (0.5, 100)
"""The seconds from which a call is listed as slow; the seconds and megabytes that are too few to
judge growth by."""
Cost = list[float] | str


def methods(fit: object, family: Family, arguments: dict[str, Any]) -> Iterator[Any]:
    """Each method, given those of the family's arguments that it takes."""
    for name in family.methods.split() or [own for own in dir(fit) if not own.startswith("_")]:
        if callable(method := getattr(fit, name)):
            given = {"fit": fit, "other": fit} | arguments | arguments.get(name, {})
            taken = [*inspect.signature(method).parameters, *arguments.get(name, {})]
            yield name, partial(method, **{own: given[own] for own in taken if own in given})


def cost(call: Callable[[], object]) -> tuple[Any, Cost]:
    def stop(*_: object) -> None:
        raise TimeoutError(f"stopped after {PATIENCE} s")

    signal.signal(signal.SIGALRM, stop)
    signal.alarm(PATIENCE)
    try:
        result, seconds, megabytes = once(call)
        return result, [seconds, megabytes]
    except (ch.CohazardError, TimeoutError) as error:
        return None, str(error)
    finally:
        signal.alarm(0)


def sweep(name: str, rows: int, tied: bool) -> dict[str, Cost]:
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    warnings.simplefilter("ignore")
    family, costs = FAMILIES[name], {}
    data, arguments = family.prepare(rows, tied)
    with contextlib.suppress(ch.CohazardError):
        # Imports are paid on a small sample.
        plt.subplots()
        family.fit(family.prepare(2000, tied)[0])
    fit, costs[name] = cost(partial(family.fit, data))
    if type(fit).__module__.startswith("cohazard"):
        for method, call in methods(fit, family, arguments):
            costs[f"{name}: {method}"] = cost(call)[1]
            plt.close("all")
    return costs


def in_process(*task: object) -> dict[str, Cost]:
    command = [sys.executable, __file__, "--sweep", json.dumps(task)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def finding(small: Cost, large: Cost) -> str | None:
    if isinstance(large, str):
        return None if small == large else f" | | | {large}"
    if isinstance(small, str):
        return None
    time, memory = large[0] / small[0], large[1] / max(small[1], NOISE[1] / 11)
    if (time > 15 and large[0] > NOISE[0]) or memory > 11 or large[0] > SLOW:
        return f"{large[0]:.1f} | {time:.0f} | {large[1]:.0f} | {memory:.0f}"
    return None


def main(patterns: list[str]) -> None:
    print("| call | times | seconds | growth | peak MB | growth |\n|---|---|--:|--:|--:|--:|")
    count = 0
    for name in (own for own in FAMILIES if any(each in own for each in patterns or [""])):
        for tied in (False, True):
            small, large = (in_process(name, rows, tied) for rows in SIZES)
            count += sum(not isinstance(own, str) for own in large.values())
            for call in (own for own in large if own in small):
                if found := finding(small[call], large[call]):
                    print(f"| {call} | {'days' if tied else 'untied'} | {found} |", flush=True)
    print(f"\n{count} calls were measured.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--sweep"]:
        print(json.dumps(sweep(*json.loads(sys.argv[2]))))
    else:
        main(sys.argv[1:])
