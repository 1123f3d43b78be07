"""The time and memory of one call."""

import ctypes
import gc
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def resident(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6


def once(call: Callable[[], object]) -> tuple[Any, float, float]:
    """The result, the seconds, and the peak megabytes above the start, which need Linux."""
    gc.collect()
    if linux := sys.platform == "linux":
        # Memory that was freed earlier would otherwise be reused unseen.
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        before = resident("VmRSS")
    start = time.perf_counter()
    result = call()
    seconds = time.perf_counter() - start
    return result, seconds, resident("VmHWM") - before if linux else float("nan")
