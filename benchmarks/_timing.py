"""Time and peak memory of one call, in a process of its own."""

import ctypes
import multiprocessing
import platform
import re
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits


class Measured(NamedTuple):
    """``peak`` is the whole process, and ``rise`` what the call added to it, in MB."""

    seconds: float
    peak: float
    rise: float
    answer: Any


def _peak():
    if sys.platform == "linux":  # getrusage would remember the parent's peak
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _forget_peak():
    """Otherwise the call could hide in memory that its preparation used and freed."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")


def _run(prepare, arguments):
    call, seconds = prepare(*arguments), []
    _forget_peak()
    before = _peak()
    with threadpool_limits(1):
        while len(seconds) < 5 and sum(seconds) < 10:
            start = time.perf_counter()
            answer = call()
            seconds.append(time.perf_counter() - start)
            if len(seconds) == 1:
                peak = _peak()
    return Measured(min(seconds), peak, peak - before, answer)


def measure(prepare, *arguments):
    """The best of up to five runs of the call that ``prepare`` returns."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, prepare, arguments).result()
